//! Long messages that are partly here. None of this is saved: their senders have had no
//! confirmation, and so will send them again.

use alloc::vec::Vec;

use crate::crypto::Plaintext;
use crate::encoding::Kind;
use crate::endpoint::timing::{Instant, Timing};
use crate::endpoint::types::{Message, MessageId};
use crate::endpoint::wire::{Metadata, Missing, Segment};
use crate::error::{Error, Limit, Result};
use crate::map::SortedMap;
use crate::names::{Capacity, Party};

struct PartialMessage {
    party: Party,
    metadata: Metadata,
    count: u16,
    segments: SortedMap<u16, Plaintext>,
    /// When its last new segment came.
    grown_at: Instant,
}

pub(super) struct Assembly {
    partials: Vec<PartialMessage>,
    room: usize,
    /// The last message of each sender that found no room.
    turned_away: SortedMap<Party, MessageId>,
    /// The last message of each sender that was longer than the store can hold.
    too_long: SortedMap<Party, MessageId>,
}

impl Assembly {
    pub(super) fn new(capacity: Capacity) -> Self {
        Self {
            partials: Vec::new(),
            room: 2 + capacity.len() / 64,
            turned_away: SortedMap::new(),
            too_long: SortedMap::new(),
        }
    }

    /// A message that has stopped growing, and so may make way. If every new one pushed out the
    /// last, none would finish.
    fn evictable(&self, party: Party, now: Instant, timing: &Timing) -> Option<usize> {
        self.partials.iter().position(|held| {
            let patience = if held.party == party {
                timing.segment_patience()
            } else {
                timing.message_patience()
            };
            now.since(held.grown_at) >= patience
        })
    }

    /// Adds a segment, and gives the plaintext if that was the last one missing.
    pub(super) fn add(
        &mut self,
        party: Party,
        segment: Segment,
        max_len: usize,
        now: Instant,
        timing: &Timing,
    ) -> Result<Option<Plaintext>> {
        let Segment { metadata, position, data, .. } = segment;
        if position.count == 1 {
            return Ok(Some(data));
        } else if self.is_too_long(party, metadata.id) {
            return Err(Error::Limit(Limit::MessageLength));
        }
        // The metadata has the message's random name, so two messages with one id are never mixed.
        let is_it = |held: &PartialMessage| {
            (held.party, held.metadata, held.count) == (party, metadata, position.count)
        };
        let place = match self.partials.iter().position(is_it) {
            Some(place) => place,
            None => {
                self.partials.retain(|held| (held.party, held.metadata.id) != (party, metadata.id));
                if self.partials.len() == self.room {
                    self.turned_away.insert(party, metadata.id);
                    let place =
                        self.evictable(party, now, timing).ok_or(Error::Limit(Limit::Arrivals))?;
                    self.partials.remove(place);
                }
                self.turned_away.remove(&party);

                self.partials.push(PartialMessage {
                    party,
                    metadata,
                    count: position.count,
                    segments: SortedMap::new(),
                    grown_at: now,
                });
                self.partials.len() - 1
            }
        };
        let partial = &mut self.partials[place];
        if partial.segments.insert(position.index, data).is_none() {
            partial.grown_at = now;
        }
        let len: usize = partial.segments.values().map(|segment| segment.len()).sum();
        if len > Message::MAX_LEN {
            self.partials.remove(place);
            return Err(Error::TooLong(Kind::Packet));
        } else if len > max_len {
            self.partials.remove(place);
            self.too_long.insert(party, metadata.id);
            return Err(Error::Limit(Limit::MessageLength));
        }
        if partial.segments.len() < partial.count.into() {
            return Ok(None);
        }
        let segments = self.partials.remove(place).segments;
        Ok(Some(segments.values().map(|segment| &segment[..]).collect::<Vec<_>>().concat().into()))
    }

    /// What to ask for of a message, or nothing if it would only be turned away again.
    pub(super) fn missing(
        &self,
        party: Party,
        id: MessageId,
        now: Instant,
        timing: &Timing,
    ) -> Option<Missing> {
        let Some(partial) =
            self.partials.iter().find(|held| (held.party, held.metadata.id) == (party, id))
        else {
            let is_full =
                self.partials.len() == self.room && self.evictable(party, now, timing).is_none();
            let has_no_room =
                is_full && self.turned_away.get(&party) == Some(&id) || self.is_too_long(party, id);
            return (!has_no_room).then_some(Missing { first: 0, bits: u32::MAX });
        };
        let is_missing = |index: u16| !partial.segments.contains_key(&index);
        let first = (0..partial.count).find(|index| is_missing(*index))?;
        Some(Missing {
            first,
            bits: (0..32).filter(|bit| is_missing(first + bit)).map(|bit| 1 << bit).sum(),
        })
    }

    /// Whether this message can never be delivered, since the store cannot hold it.
    pub(super) fn is_too_long(&self, party: Party, id: MessageId) -> bool {
        self.too_long.get(&party) == Some(&id)
    }

    pub(super) fn remove(&mut self, party: Party) {
        self.partials.retain(|held| held.party != party);
        self.too_long.remove(&party);
    }

    /// Plaintext that will never be delivered is wiped when a period is forgotten. A message that
    /// is still growing is kept, since on a link with an hourly limit it may take many periods.
    pub(super) fn drop_stale(&mut self, now: Instant, timing: &Timing) {
        self.partials.retain(|held| now.since(held.grown_at) < timing.message_patience());
    }
}
