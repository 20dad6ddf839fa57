//! The channels that others send on, as they are saved.

use alloc::vec::Vec;

use super::chain::Chain;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::{CHANNEL_LIFE, Instant};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{ChannelAddress, Counter};
use crate::map::SortedMap;
use crate::names::{Capacity, Party, Period};

/// The channels that a reader keeps for one sender. The sender counts them for each reader in the
/// same way, so it never uses one that has been evicted.
pub(super) const CHANNELS_PER_READER: usize = 8;

pub(crate) struct InboundChannel {
    pub(crate) number: Counter,
    pub(crate) chain: Chain,
    pub(crate) terms: ReaderTerms,
    /// Nothing on it is delivered from then on. It is kept all the same, so that its opening cannot
    /// start it again.
    pub(crate) ends: Instant,
}

fields!(InboundChannel { number, chain, terms, ends });

/// What a reader keeps of a channel's terms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ReaderTerms {
    pub(super) is_signed: bool,
    pub(super) address: ChannelAddress,
    pub(super) anchor: MessageId,
    /// Its place among the readers, and so its turn for confirming.
    pub(super) rank: u16,
}

fields!(ReaderTerms { is_signed, address, anchor, rank });

/// Each sender's channels, in ascending order of number.
#[derive(Default)]
pub(crate) struct SavedInbound(SortedMap<Party, Vec<InboundChannel>>);

pub(crate) enum InboundChange {
    /// In place of one with its id, or else of the lowest if there is no room.
    Add(Party, InboundChannel),
    Remove(Party),
    Clear,
    ForgetBefore(Period),
    Postpone(Postponement),
}

forms!(InboundChange {
    1 => Add(party, channel),
    2 => Remove(party),
    3 => Clear,
    4 => ForgetBefore(period),
    5 => Postpone(postponement),
});

impl SavedInbound {
    pub(super) fn of(&self, party: Party) -> &[InboundChannel] {
        self.0.get(&party).map_or(&[], Vec::as_slice)
    }

    /// Whether a channel with this number would be kept. So replayed openings cannot push out those
    /// in use.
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
            InboundChange::Postpone(postponement) => {
                for channel in self.0.iter_mut().flat_map(|(_, held)| held) {
                    postponement.apply_to_life(&mut channel.ends, CHANNEL_LIFE);
                }
            }
            InboundChange::Clear => self.0.clear(),
            InboundChange::ForgetBefore(earliest) => {
                for (_, held) in &mut self.0 {
                    held.retain_mut(|channel| channel.chain.forget_before(earliest));
                }
                self.0.retain(|_, held| !held.is_empty());
            }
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
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let sender = |input: &mut Reader<'_>| {
            Ok((input.get()?, input.list(CHANNELS_PER_READER, Reader::get)?))
        };
        input.map(Capacity::MAX.len() + Party::MAX_SENDERS, sender).map(Self)
    }
}
