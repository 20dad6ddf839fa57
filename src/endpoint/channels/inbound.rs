//! Learning the channels that others send on, and opening their packets.

use alloc::vec::Vec;

use super::CONTEXT_2;
use super::openings::Claim;
use super::packets::{self, AnyPacket};
use super::requests::{Need, Requests};
use super::saved_inbound::{InboundChange, InboundChannel, SavedInbound};
use crate::channel::{ChannelTag, Opening, Packet};
use crate::crypto::Signature;
use crate::encoding::Kind;
use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::link::{Due, Transmission};
use crate::endpoint::store::Durable;
use crate::endpoint::timing::IGNORE_OTHERS_CHANNEL;
use crate::endpoint::wire::{
    ChannelName, CompactOpening, CompactPacket, Counter, Segment, Shortfall, Version,
};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::{Party, Period};
use crate::parcel::Repair;

/// How many packets wait for their openings, and openings for their repairs.
const MAX_HELD: usize = 4;
/// An authentic segment.
pub(in crate::endpoint) struct Arrival {
    pub(in crate::endpoint) sender: Identity,
    pub(in crate::endpoint) segment: Segment,
    /// This member's place among the channel's readers, in version 3.
    pub(in crate::endpoint) rank: usize,
}

pub(in crate::endpoint) struct Inbound {
    saved: Durable<SavedInbound>,
    requests: Requests,
    /// What has arrived ahead of what opens it. None of it is authenticated.
    packets: Vec<AnyPacket>,
    openings: Vec<Opening>,
}

fn hold<T: PartialEq>(held: &mut Vec<T>, item: T) {
    held.retain(|other| *other != item);
    held.push(item);
    held.drain(..held.len().saturating_sub(MAX_HELD));
}

impl Inbound {
    pub(in crate::endpoint) fn new(saved: Durable<SavedInbound>) -> Self {
        let (requests, packets, openings) = Default::default();
        Self { saved, requests, packets, openings }
    }

    pub(in crate::endpoint) fn saved(&self) -> &SavedInbound {
        &self.saved
    }

    pub(in crate::endpoint) fn has(
        &self,
        party: Party,
        tag: ChannelTag,
        period: Option<Period>,
    ) -> bool {
        self.saved
            .of(party)
            .iter()
            .any(|held| held.chain.id.tag() == tag && held.chain.reaches(period))
    }

    pub(in crate::endpoint) fn highest_number(&self, party: Party) -> Counter {
        self.saved.of(party).last().map_or(Counter(0), |channel| channel.number)
    }

    /// A packet or opening of `len` bytes has been heard, which pays for asking about unknown channels.
    pub(in crate::endpoint) fn earn(&mut self, len: usize, base: &Base) {
        self.requests.earn(len, base);
    }

    /// `party` has asked in version 2 about a message that is not here.
    pub(in crate::endpoint) fn expect(&mut self, party: Party) {
        self.requests.expect(party);
    }

    /// Takes a version 2 opening, and gives the packets that were waiting for it.
    pub(in crate::endpoint) fn on_opening(
        &mut self,
        opening: &Opening,
        repair: Option<&Repair>,
        base: &mut Base,
    ) -> Result<Vec<AnyPacket>> {
        let Some(claim) = Claim::new(opening, base)? else { return Ok(Vec::new()) };
        let (party, id) = (claim.sender.party(), opening.id(CONTEXT_2));
        let name = ChannelName::Two(id.tag());
        if self.saved.of(party).iter().any(|held| held.chain.id == id) {
            return Ok(Vec::new());
        }
        if !claim.is_for_this_member {
            self.requests.ignore(party, name, base.now().after(IGNORE_OTHERS_CHANNEL));
            return Ok(Vec::new());
        }
        match claim.read_counting(opening, repair, base) {
            Ok(channel) => {
                self.openings.retain(|held| held.id(CONTEXT_2) != id);
                self.add(party, name, channel, base)
            }
            Err(Error::MissingKeys { .. }) => {
                hold(&mut self.openings, opening.clone());
                self.requests.want(party, name, Need::Repair, base);
                Ok(Vec::new())
            }
            Err(error @ (Error::Forgotten { .. } | Error::Undated)) => {
                self.requests.ignore_forgotten(party, name, base.now());
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    /// Any of the copies that are held may be the undamaged one.
    pub(in crate::endpoint) fn on_repair(
        &mut self,
        repair: &Repair,
        base: &mut Base,
    ) -> Result<Vec<AnyPacket>> {
        let request = repair.request();
        let is_own = base.roster.member().is_some_and(|own| own.slot() == request.slot);
        let is_it = |held: &&Opening| {
            is_own && held.head().is_some_and(|head| head.commitment.tag() == request.parcel)
        };
        let mut outcome = Ok(Vec::new());
        for opening in self.openings.iter().rev().filter(is_it).cloned().collect::<Vec<_>>() {
            outcome = self.on_opening(&opening, Some(repair), base);
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Takes a version 3 opening, and gives the packets that were waiting for it.
    pub(in crate::endpoint) fn on_compact_opening(
        &mut self,
        opening: &CompactOpening,
        base: &mut Base,
    ) -> Result<Vec<AnyPacket>> {
        let Some(claim) = Claim::new(&opening.opening, base)? else { return Ok(Vec::new()) };
        let party = claim.sender.party();
        if !claim.is_for_this_member {
            // One that is for a single late reader says nothing of who else reads the channel.
            if opening.to.is_none() {
                self.requests.ignore(
                    party,
                    ChannelName::Three(opening.address),
                    base.now().after(IGNORE_OTHERS_CHANNEL),
                );
            }
            return Ok(Vec::new());
        }
        let (mut channel, sleeps) = claim.read_compact(base)?;
        let name =
            ChannelName::Three(channel.compact.map_or(opening.address, |terms| terms.address));
        if channel.number >= self.highest_number(party) {
            base.peers.set_sleeps(&claim.sender, sleeps, &mut base.journal);
        }
        if let Some(held) =
            self.saved.of(party).iter().find(|held| held.chain.id == channel.chain.id)
        {
            if held.chain.reaches(channel.chain.period) {
                channel.chain = held.chain.clone();
            }
            if (held.chain.period, held.compact) == (channel.chain.period, channel.compact) {
                return Ok(self.release(party, name));
            }
        }
        self.add(party, name, channel, base)
    }

    fn add(
        &mut self,
        party: Party,
        name: ChannelName,
        channel: InboundChannel,
        base: &mut Base,
    ) -> Result<Vec<AnyPacket>> {
        let is_held = self.saved.of(party).iter().any(|held| held.chain.id == channel.chain.id);
        if !is_held && !self.saved.has_room(party, channel.number) {
            return Err(Error::ChannelClosed);
        }
        base.peers.set_version(party, name.version());
        self.saved.commit(InboundChange::Add(party, channel), &mut base.journal);
        Ok(self.release(party, name))
    }

    fn release(&mut self, party: Party, name: ChannelName) -> Vec<AnyPacket> {
        self.requests.settle(party, name);
        self.packets.extract_if(.., |packet| packet.channel() == name).collect()
    }

    /// `anchors` are ids that its sender may be near. A failure changes nothing that is saved.
    pub(in crate::endpoint) fn on_packet(
        &mut self,
        packet: AnyPacket,
        anchors: [Option<MessageId>; 2],
        base: &mut Base,
    ) -> Result<Option<Arrival>> {
        let party = packet.sender().ok_or(Error::UnknownChannel)?;
        let Some(own) =
            base.roster.member().map(|own| own.slot()).filter(|own| party != Party::Member(*own))
        else {
            return Ok(None);
        };
        if let AnyPacket::Three(CompactPacket { head, .. }) = &packet
            && !(head.may_be_in(base.roster.digest())
                && head.address.reader().is_none_or(|reader| reader == own))
        {
            return Ok(None);
        }
        let (sender, held) = (base.roster.peer(party)?, self.saved.of(party));
        let opened = match &packet {
            AnyPacket::Two(packet) => packets::open_counting(held, packet, &sender, base),
            AnyPacket::Three(packet) => packets::open_compact(held, packet, &sender, anchors, base),
        };
        match opened {
            Ok((segment, terms)) => {
                base.peers.set_version(party, segment.envelope.version);
                if base.config.requires_signatures && terms.is_some_and(|terms| !terms.is_signed) {
                    self.requests.want(party, packet.channel(), Need::Signatures, base);
                    return Err(Kind::Packet.damaged(Flaw::Field("signature")));
                }
                Ok(Some(Arrival {
                    sender,
                    segment,
                    rank: terms.map_or(0, |terms| terms.rank.into()),
                }))
            }
            Err(Error::UnknownChannel) => self.hold_packet(party, packet, base).map(|()| None),
            // A version 3 address can be that of a later channel, whose opening is missing.
            Err(error) if matches!(packet, AnyPacket::Three(_)) => {
                self.hold_packet(party, packet, base).and(Err(error))
            }
            Err(error) => Err(error),
        }
    }

    fn hold_packet(&mut self, party: Party, packet: AnyPacket, base: &mut Base) -> Result<()> {
        let name = packet.channel();
        if self.requests.is_ignored(party, name, base.now()) {
            return Ok(());
        }
        let need = match &packet {
            AnyPacket::Two(packet)
                if packet.as_bytes().len() < Packet::OVERHEAD + Signature::LEN =>
            {
                return Err(Kind::Packet.damaged(Flaw::Truncated));
            }
            AnyPacket::Two(packet)
                if self.openings.iter().any(|held| held.id(CONTEXT_2).tag() == packet.channel) =>
            {
                Some(Need::Repair)
            }
            // It is most likely from another group, unless its sender speaks version 2.
            AnyPacket::Two(_) => (base.peers.version(party).unwrap_or(base.config.version)
                == Version::Two)
                .then_some(Need::Opening),
            // Its sender will ask about one that is to be confirmed, and that question is authentic.
            AnyPacket::Three(packet) => (!packet.head.wants_confirmation).then_some(Need::Opening),
        };
        need.into_iter().for_each(|need| self.requests.want(party, name, need, base));
        hold(&mut self.packets, packet);
        Ok(())
    }

    /// The senders whom it is asking for an opening, and when it next does.
    pub(in crate::endpoint) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.requests.jobs()
    }

    pub(in crate::endpoint) fn start(
        &mut self,
        party: Party,
        shortfall: Shortfall,
        base: &mut Base,
    ) -> Option<Transmission> {
        self.requests.start(party, shortfall, base)
    }

    /// The key that had this place is out.
    pub(in crate::endpoint) fn remove(&mut self, party: Party, base: &mut Base) {
        self.requests.remove(party);
        self.saved.commit(InboundChange::Remove(party), &mut base.journal);
    }

    /// This member's key has changed. What was sealed to the old one must be out of a thief's reach.
    pub(in crate::endpoint) fn clear(&mut self, base: &mut Base) {
        self.saved.commit(InboundChange::Clear, &mut base.journal);
    }

    /// Says whether there was anything to forget.
    pub(in crate::endpoint) fn forget_before(&mut self, earliest: Period, base: &mut Base) -> bool {
        let has_old_keys = self.saved.has_keys_before(earliest);
        if has_old_keys {
            self.saved.commit(InboundChange::ForgetBefore(earliest), &mut base.journal);
        }
        has_old_keys
    }
}
