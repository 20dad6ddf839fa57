//! Learning the channels that others send on, and opening their packets.

use alloc::vec::Vec;

use super::openings::Claim;
use super::packets;
use super::requests::{Need, Requests};
use super::saved_inbound::{InboundChange, InboundChannel, SavedInbound};
use crate::encoding::Kind;
use crate::endpoint::clock::Postponement;
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{CHANNEL_RENEWAL, HOUR};
use crate::endpoint::types::MessageId;
use crate::endpoint::view::{Keys, PairingBudget};
use crate::endpoint::wire::{ChannelTag, Counter, Opening, Packet, Segment};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::{Party, Period};

/// How many packets wait for their openings.
const MAX_HELD: usize = 4;

/// An authentic opening for this member.
pub(crate) struct Opened {
    pub(crate) sender: Identity,
    /// Whether its sender sleeps, or none if a later opening has said.
    pub(crate) sleeps: Option<bool>,
    channel: InboundChannel,
}

/// An authentic segment.
pub(crate) struct Arrival {
    pub(crate) sender: Identity,
    pub(crate) segment: Segment,
    /// This member's place among the channel's readers, and so its turn to confirm.
    pub(crate) rank: usize,
}

pub(crate) struct Inbound {
    saved: Durable<SavedInbound>,
    pub(crate) requests: Requests,
    /// The packets that have arrived ahead of their openings. None is authenticated.
    held: Vec<Packet>,
}

/// Whether its sender may have moved on to the next channel, since this one is near its end.
fn may_be_renewed(channel: &InboundChannel, env: &Env) -> bool {
    let margin = if env.clock.is_dated() { 24 * HOUR } else { CHANNEL_RENEWAL };
    channel.ends.since(env.now()) < margin
}

impl Inbound {
    pub(crate) fn new(saved: SavedInbound) -> Self {
        Self { saved: Durable::new(saved), requests: Requests::default(), held: Vec::new() }
    }

    pub(crate) fn saved(&self) -> &SavedInbound {
        &self.saved
    }

    /// Whether it has the key of this channel for this period.
    pub(crate) fn has_key_for(
        &self,
        party: Party,
        tag: ChannelTag,
        period: Option<Period>,
    ) -> bool {
        let mut chains = self.saved.of(party).iter().map(|channel| &channel.chain);
        chains.any(|chain| chain.id.tag() == tag && chain.reaches(period))
    }

    pub(crate) fn highest_number(&self, party: Party) -> Counter {
        self.saved.of(party).last().map_or(Counter(0), |channel| channel.number)
    }

    /// Reads an opening, unless it is for others. Give the result to [`add`](Self::add).
    pub(crate) fn on_opening(
        &mut self,
        opening: &Opening,
        env: &Env,
        keys: &Keys<'_>,
        pairings: &mut PairingBudget,
    ) -> Result<Option<Opened>> {
        let Some(claim) = Claim::new(&opening.parcel, env)? else { return Ok(None) };
        let party = claim.sender.party();
        if !claim.is_for_this_member {
            // One that is for a single late reader says nothing of who else reads the channel.
            if opening.to.is_none() {
                self.requests.on_others_opening(party, opening.address, env);
            }
            return Ok(None);
        }
        let (channel, sleeps) = claim.open(env, keys, pairings)?;
        let sleeps = (channel.number >= self.highest_number(party)).then_some(sleeps);
        Ok(Some(Opened { sender: claim.sender, sleeps, channel }))
    }

    /// Keeps a channel, and gives the packets that were waiting for it.
    pub(crate) fn add(&mut self, opened: Opened, journal: &mut Journal) -> Result<Vec<Packet>> {
        let Opened { sender, mut channel, .. } = opened;
        let party = sender.party();
        let address = channel.terms.address;
        let is_news =
            match self.saved.of(party).iter().find(|held| held.chain.id == channel.chain.id) {
                Some(held) => {
                    channel.ends = held.ends;
                    // The key that it has also opens earlier periods.
                    if held.chain.reaches(channel.chain.period) {
                        channel.chain = held.chain.clone();
                    }
                    held.chain.period != channel.chain.period || held.terms != channel.terms
                }
                None if self.saved.has_room(party, channel.number) => true,
                None => return Err(Error::ChannelClosed),
            };
        if is_news {
            self.saved.commit(InboundChange::Add(party, channel), journal);
        }
        self.requests.on_opening(party, address);
        let is_released =
            |packet: &mut Packet| (packet.head.from, packet.head.address) == (party, address);
        Ok(self.held.extract_if(.., is_released).collect())
    }

    /// Opens a packet, or holds it for its opening. `anchors` are ids that its own may be near.
    pub(crate) fn on_packet(
        &mut self,
        packet: Packet,
        anchors: [Option<MessageId>; 2],
        env: &Env,
        keys: &mut Keys<'_>,
        dice: &mut Dice,
    ) -> Result<Option<Arrival>> {
        let head = packet.head;
        let is_for_this_member = env.view.reading_slot().is_some_and(|own| {
            head.from != Party::Member(own)
                && head.address.reader().is_none_or(|reader| reader == own)
        });
        if !is_for_this_member || !head.may_be_in(env.view.digest()) {
            return Ok(None);
        }
        let sender = env.view.peer(head.from)?;
        let channels = self.saved.of(head.from);
        let (segment, channel) = match packets::open(channels, &packet, &sender, anchors, env, keys)
        {
            Ok(opened) => opened,
            Err(error) => {
                // Even if it has a channel with this address, the packet may be of a later one.
                self.hold(packet, env, dice);
                let last =
                    self.saved.of(head.from).iter().rfind(|it| it.terms.address == head.address);
                return match error {
                    Error::UnknownChannel => Ok(None),
                    _ if last.is_some_and(|it| may_be_renewed(it, env)) => {
                        Err(Error::ChannelClosed)
                    }
                    _ => Err(error),
                };
            }
        };
        // This member's own keys could make a short tag, and a command must not be theirs to forge.
        let needs_signature =
            env.config.requires_signatures || matches!(head.from, Party::Sender(_));
        if needs_signature && !channel.terms.is_signed {
            self.requests.want(head.from, head.address, Need::Signatures, env, dice);
            return Err(Kind::Packet.damaged(Flaw::Field("signature")));
        }
        let left = channel.ends.since(env.now());
        let ends_soon = left < CHANNEL_RENEWAL && !env.clock.is_dated();
        if left.is_zero() || (ends_soon && self.requests.may_renew_early(head.from, env)) {
            let need = Need::NewChannel(channel.chain.id.tag());
            self.requests.want(head.from, head.address, need, env, dice);
        }
        if left.is_zero() {
            return Err(Error::ChannelClosed);
        }
        Ok(Some(Arrival { sender, segment, rank: channel.terms.rank.into() }))
    }

    fn hold(&mut self, packet: Packet, env: &Env, dice: &mut Dice) {
        let head = packet.head;
        if self.requests.is_for_others(head.from, head.address, env.now()) {
            return;
        }
        // Its sender will ask about one that is to be confirmed, and that question is authentic.
        if !head.wants_confirmation {
            self.requests.want(head.from, head.address, Need::Opening, env, dice);
        }
        self.held.retain(|other| *other != packet);
        self.held.push(packet);
        self.held.drain(..self.held.len().saturating_sub(MAX_HELD));
    }

    pub(crate) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.saved.commit(InboundChange::Postpone(postponement), journal);
    }

    /// The key that had this place is out.
    pub(crate) fn remove(&mut self, party: Party, journal: &mut Journal) {
        self.requests.remove(party);
        self.saved.commit(InboundChange::Remove(party), journal);
    }

    /// This member's key has changed. What was sealed to the old one must be out of a thief's
    /// reach.
    pub(crate) fn clear(&mut self, journal: &mut Journal) {
        self.saved.commit(InboundChange::Clear, journal);
    }

    /// Says whether there was anything to forget.
    pub(crate) fn forget_before(&mut self, earliest: Period, journal: &mut Journal) -> bool {
        let has_old_keys = self.saved.has_keys_before(earliest);
        if has_old_keys {
            self.saved.commit(InboundChange::ForgetBefore(earliest), journal);
        }
        has_old_keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::driver::Driver;
    use crate::endpoint::testing::{DAY, START, broker, group};

    #[test]
    fn another_opening_of_a_channel_does_not_put_off_its_end() {
        let (_, [mut sender, mut reader]) = group(&broker(), false);
        reader.hear(&sender.send(&[1], b"", START).1, START);
        let party = sender.driver().env.view.party().unwrap();
        let Driver { inbound, env, journal, .. } = reader.driver();
        let InboundChannel { number, ref chain, mut terms, ends } = inbound.saved.of(party)[0];
        terms.anchor.0 += 1;
        let channel = InboundChannel { number, chain: chain.clone(), terms, ends: ends.after(DAY) };
        let sender = env.view.peer(party).unwrap();
        inbound.add(Opened { sender, sleeps: None, channel }, journal).unwrap();
        let kept = &inbound.saved.of(party)[0];
        assert_eq!((kept.terms.anchor, kept.ends), (terms.anchor, ends));
    }
}
