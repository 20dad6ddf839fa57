//! Finding the channel, period and id that a packet names, and opening it. Nothing here changes what is saved.

use alloc::vec::Vec;

use super::PACKET_COUNTER_BITS;
use super::saved_inbound::{InboundChannel, ReaderTerms};
use crate::channel::Packet;
use crate::crypto::Cipher;
use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::wire::{ChannelName, CompactPacket, Segment};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::names::{Party, Period};

/// A short name only looks things up, and each candidate is one more chance for a forger. So a packet is
/// tried with this many channels, and with the earliest period that fits and this many of the latest.
const CHANNELS_TRIED: usize = 2;
const LATEST_PERIODS_TRIED: usize = 3;

#[derive(PartialEq)]
pub(in crate::endpoint) enum AnyPacket {
    Two(Packet),
    Three(CompactPacket),
}

impl AnyPacket {
    /// Who it claims to be from.
    pub(in crate::endpoint) fn sender(&self) -> Option<Party> {
        match self {
            Self::Two(packet) => Party::from_code((packet.number.0 >> PACKET_COUNTER_BITS) as u16),
            Self::Three(packet) => Some(packet.head.from),
        }
    }

    pub(super) fn channel(&self) -> ChannelName {
        match self {
            Self::Two(packet) => ChannelName::Two(packet.channel),
            Self::Three(packet) => ChannelName::Three(packet.head.address),
        }
    }
}

pub(super) fn open_counting(
    held: &[InboundChannel],
    packet: &Packet,
    sender: &Identity,
    base: &mut Base,
) -> Result<(Segment, Option<ReaderTerms>)> {
    let is_it =
        |held: &&InboundChannel| held.compact.is_none() && held.chain.id.tag() == packet.channel;
    let chain = &held.iter().rfind(is_it).ok_or(Error::UnknownChannel)?.chain;
    let open = || packet.open(chain.id, &Cipher(chain.key.clone()), Some(sender));
    Ok((
        Segment::from_plaintext(&base.peers.ration(sender.party(), base.clock.now(), open)?)?,
        None,
    ))
}

pub(super) fn open_compact(
    held: &[InboundChannel],
    packet: &CompactPacket,
    sender: &Identity,
    anchors: [Option<MessageId>; 2],
    base: &mut Base,
) -> Result<(Segment, Option<ReaderTerms>)> {
    let (head, mut outcome) = (&packet.head, Err(Error::UnknownChannel));
    let held = held.iter().rev().filter_map(|held| Some((&held.chain, held.compact?)));
    for (chain, terms) in
        held.filter(|(_, terms)| terms.address == head.address).take(CHANNELS_TRIED)
    {
        let mut ids: Vec<_> = anchors
            .into_iter()
            .flatten()
            .chain([terms.anchor])
            .map(|near| head.id_near(near))
            .collect();
        ids.dedup();
        for chain in periods_to_try(chain.period, packet, base)
            .into_iter()
            .filter_map(|period| chain.at(period))
        {
            let link_key = (!terms.is_signed)
                .then(|| base.peers.link_key(&base.roster, sender))
                .transpose()?;
            let keys = chain.packet_keys(link_key);
            let signer = terms.is_signed.then(|| base.peers.verifier(sender));
            for id in &ids {
                let opened = match &signer {
                    Some(signer) => base.peers.ration(sender.party(), base.clock.now(), || {
                        keys.open((packet, *id), Some(signer))
                    }),
                    // A short tag costs little, so a forger cannot stop it from being checked.
                    None => keys.open((packet, *id), None),
                };
                outcome = opened.map(|(data, receipt)| {
                    let (envelope, position) = head.describe(*id, receipt);
                    (Segment { envelope, position, data }, Some(terms))
                });
                if outcome.is_ok() {
                    return outcome;
                }
            }
        }
    }
    outcome
}

/// The periods that fit a packet's head, on a channel whose key is of `earliest`. They stop one past this
/// clock's, and none moves the clock.
fn periods_to_try(
    earliest: Option<Period>,
    packet: &CompactPacket,
    base: &Base,
) -> Vec<Option<Period>> {
    let Some(earliest) = earliest else {
        return Vec::from_iter(packet.head.may_be_dated(None).then_some(None));
    };
    let periods = (earliest.get()..=base.clock.last_readable().min(Period::MAX.get()))
        .map(|hour| Period::new(hour).ok());
    let mut fitting = periods.filter(|period| packet.head.may_be_dated(*period));
    let mut tried: Vec<_> = fitting.by_ref().rev().take(LATEST_PERIODS_TRIED).collect();
    tried.extend(fitting.next());
    tried
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::testing::{START, broker, group};
    use crate::endpoint::wire::Object;

    #[test]
    fn a_packet_is_tried_with_four_periods_however_old_its_channel_is() {
        let (_, [mut sender, _]) = group(&broker(), true);
        let frame = sender.send(&[1], b"", START).1.pop().unwrap();
        let Ok(Object::CompactPacket(packet)) = Object::parse(&frame) else { panic!("no packet") };
        let base = &sender.parts().base;
        let long_ago = Period::new(base.clock.last_readable() - 700).ok();
        assert_eq!(periods_to_try(long_ago, &packet, base).len(), 4);
    }
}
