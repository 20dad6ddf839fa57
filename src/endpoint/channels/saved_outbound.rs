//! The channels that an endpoint sends on, as they are saved.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::chain::Chain;
use super::saved_inbound::CHANNELS_PER_READER;
use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer, fields, forms};
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{ChannelAddress, ChannelTerms, Counter};
use crate::map::SortedMap;
use crate::names::{Capacity, Period, Slot, SlotSet};

/// A hash of the fingerprints of a channel's sender and readers, and of whether its opening said
/// that the sender sleeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct KeysDigest([u8; 16]);

fields!(KeysDigest { 0 });

impl KeysDigest {
    /// Of the keys that the group has now, or none if it lacks one.
    pub(super) fn new(Env { view, config, .. }: &Env, readers: &SlotSet) -> Option<Self> {
        let own = Hasher::new("channel holders")
            .field(&view.own().ok()?.fingerprint())
            .fields(config.sleeps.then_some(true));
        let add =
            |hasher: Hasher, slot| Some(hasher.field(&view.group().member(slot)?.fingerprint()));
        readers.iter().try_fold(own, add).map(|hasher| Self(hasher.short()))
    }
}

pub(crate) struct OutboundChannel {
    pub(super) terms: ChannelTerms,
    pub(super) chain: Chain,
    pub(super) keys: KeysDigest,
    pub(super) ends: Instant,
}

fields!(OutboundChannel { terms, chain, keys, ends });

#[derive(Default)]
pub(crate) struct SavedOutbound {
    channels: SortedMap<Counter, Box<OutboundChannel>>,
    /// The numbers of the channels that each reader still has, closed or not.
    kept: SortedMap<Slot, Vec<Counter>>,
}

pub(crate) enum OutboundChange {
    Open(Box<OutboundChannel>),

    Anchor(Counter, MessageId),
    Close(Counter),
    ForgetBefore(Period),
}

forms!(OutboundChange {
    1 => Open(channel),

    3 => Anchor(number, id),
    4 => Close(number),
    5 => ForgetBefore(period),
});

impl SavedOutbound {
    pub(super) fn get(&self, number: Counter) -> Option<&OutboundChannel> {
        self.channels.get(&number).map(Box::as_ref)
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &OutboundChannel> {
        self.channels.values().map(Box::as_ref)
    }

    /// The number of the last channel that it opened.
    pub(super) fn last_number(&self) -> Option<Counter> {
        self.kept.values().filter_map(|kept| kept.last()).max().copied()
    }

    /// Whether one of several `readers` may hold another channel with the address that this one
    /// would have.
    pub(super) fn shares_address(&self, number: Counter, readers: &SlotSet) -> bool {
        let mut kept = readers.iter().filter_map(|slot| self.kept.get(&slot)).flatten();
        readers.only().is_none()
            && kept.any(|other| {
                ChannelAddress::new(*other, readers) == ChannelAddress::new(number, readers)
            })
    }

    /// Each of these readers has been sent a channel, and may evict its oldest to make room.
    pub(crate) fn add_to_readers(&mut self, number: Counter, readers: &SlotSet) {
        for slot in readers.iter() {
            let kept = self.kept.entry(slot).or_default();
            if kept.len() == CHANNELS_PER_READER {
                self.channels.remove(&kept.remove(0));
            }
            kept.push(number);
        }
    }
}

impl Saved for SavedOutbound {
    type Change = OutboundChange;
    const SECTION: Section = Section::Outbound;

    fn apply(&mut self, change: OutboundChange) {
        match change {
            OutboundChange::Open(channel) => {
                self.add_to_readers(channel.terms.number, &channel.terms.readers);
                self.channels.insert(channel.terms.number, channel);
            }

            OutboundChange::Anchor(number, id) => {
                self.channels.entry(number).and_modify(|channel| channel.terms.anchor = id);
            }
            OutboundChange::Close(number) => drop(self.channels.remove(&number)),
            OutboundChange::ForgetBefore(earliest) => {
                for (_, channel) in &mut self.channels {
                    channel.chain.forget_before(earliest);
                }
                self.channels.retain(|_, channel| channel.chain.period >= Some(earliest));
            }
        }
    }
}

impl Encode for SavedOutbound {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.channels).put(&(self.kept.len() as u32));
        for (slot, kept) in &self.kept {
            out.put(slot).list(kept);
        }
    }
}

impl Decode for SavedOutbound {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let channels = input.map(CHANNELS_PER_READER * Capacity::MAX.len(), Reader::get)?;
        let reader = |input: &mut Reader<'_>| {
            Ok((input.get()?, input.list(CHANNELS_PER_READER, Reader::get)?))
        };
        Ok(Self { channels, kept: input.map(Capacity::MAX.len(), reader)? })
    }
}
