//! The channels that others send on, as they are saved.

use alloc::vec::Vec;

use super::CHANNELS_PER_READER;
use super::chain::Chain;
use crate::channel::ChannelId;
use crate::curve::Secret;
use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::endpoint::MessageId;
use crate::endpoint::store::{Saved, Section};
use crate::endpoint::wire::{Address, Counter};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Capacity, Party, Period};

pub(in crate::endpoint) struct InboundChannel {
    pub(super) number: Counter,
    /// In version 2 its key is the cipher's, and does not move on.
    pub(super) chain: Chain,
    /// Absent in version 2.
    pub(super) compact: Option<ReaderTerms>,
}

fields!(InboundChannel { number, chain, compact });

/// What a reader keeps of a version 3 channel's terms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ReaderTerms {
    pub(super) is_signed: bool,
    pub(super) address: Address,
    pub(super) anchor: MessageId,
    /// Its place among the readers, and so its slot for confirming.
    pub(super) rank: u16,
}

fields!(ReaderTerms { is_signed, address, anchor, rank });

impl InboundChannel {
    pub(in crate::endpoint) fn of_version_2(
        number: Counter,
        id: ChannelId,
        key: Secret<[u8; 32]>,
        period: Option<Period>,
    ) -> Self {
        Self { number, chain: Chain { id, period, key }, compact: None }
    }
}

/// Each sender's, in ascending order of number.
#[derive(Default)]
pub(in crate::endpoint) struct SavedInbound(SortedMap<Party, Vec<InboundChannel>>);

pub(in crate::endpoint) enum InboundChange {
    /// In place of one with its id, or else of the lowest if there is no room.
    Add(Party, InboundChannel),
    Remove(Party),
    Clear,
    ForgetBefore(Period),
}

forms!(InboundChange { 1 => Add(party, channel), 2 => Remove(party), 3 => Clear, 4 => ForgetBefore(period) });

impl SavedInbound {
    pub(super) fn of(&self, party: Party) -> &[InboundChannel] {
        self.0.get(&party).map_or(&[], Vec::as_slice)
    }

    /// Whether a channel with this number would be kept. So replayed openings cannot push out those in use.
    pub(super) fn has_room(&self, party: Party, number: Counter) -> bool {
        let held = self.of(party);
        held.len() < CHANNELS_PER_READER || held[0].number < number
    }

    pub(super) fn has_keys_before(&self, earliest: Period) -> bool {
        self.0.values().flatten().any(|channel| channel.chain.period < Some(earliest))
    }
}

impl Saved for SavedInbound {
    type Change = InboundChange;
    const SECTION: Section = Section::Inbound;

    fn apply(&mut self, change: InboundChange) {
        match change {
            InboundChange::Add(party, channel) => {
                let held = self.0.entry(party).or_default();
                held.retain(|other| other.chain.id != channel.chain.id);
                held.insert(held.partition_point(|other| other.number <= channel.number), channel);
                held.drain(..held.len().saturating_sub(CHANNELS_PER_READER));
            }
            InboundChange::Remove(party) => drop(self.0.remove(&party)),
            InboundChange::Clear => self.0.clear(),
            InboundChange::ForgetBefore(earliest) => self.0.retain(|_, held| {
                held.retain_mut(|channel| match channel.compact {
                    Some(_) => channel.chain.forget_before(earliest),
                    None => channel.chain.period >= Some(earliest),
                });
                !held.is_empty()
            }),
        }
    }
}

impl Encode for SavedInbound {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&(self.0.len() as u32));
        for (party, held) in &self.0 {
            out.put(party).list(held);
        }
    }
}

impl Decode for SavedInbound {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let sender = |input: &mut Reader<'_>| {
            Ok((input.get()?, input.list(CHANNELS_PER_READER, Reader::get)?))
        };
        input.map(Capacity::MAX.len() + Party::MAX_SENDERS, sender).map(Self)
    }
}
