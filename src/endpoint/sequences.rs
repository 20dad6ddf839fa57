//! The numbers that an endpoint never uses twice: message ids, and counters.

use super::journal::{Durable, Journal, MAX_RECORDS, Saved, Section};
use super::types::{MessageId, Time};
use super::wire::Counter;
use crate::encoding::{fields, forms};
use crate::names::Timestamp;

/// One record reserves this many counters. Each second on the clock also adds this much to the
/// first counter after a start, so counters keep rising even if the state is lost or rolled back.
const RESERVATION: u64 = 1 << 20;
/// A peer can move a sequence on by no more at once, so that a thief cannot use it up.
const LONGEST_JUMP: u64 = 1 << 32;

/// No number at or above its limit has been used.
#[derive(Default)]
pub(crate) struct SavedSequences {
    ids: u64,
    counters: u64,
}

fields!(SavedSequences { ids, counters });

pub(crate) enum SequencesChange {
    Ids(u64),
    Counters(u64),
}

forms!(SequencesChange { 1 => Ids(limit), 2 => Counters(limit) });

impl Saved for SavedSequences {
    type Change = SequencesChange;
    const SECTION: Section = Section::Sequences;

    fn apply(&mut self, change: SequencesChange) {
        match change {
            SequencesChange::Ids(limit) => self.ids = limit,
            SequencesChange::Counters(limit) => self.counters = limit,
        }
    }
}

/// Whether a party has most likely restarted between using these two counters.
pub(crate) fn has_restarted(earlier: Counter, later: Counter) -> bool {
    later.0 / RESERVATION > earlier.0 / RESERVATION
}

pub(crate) struct Sequences {
    limits: Durable<SavedSequences>,
    next_id: u64,
    next_counter: u64,
}

impl Sequences {
    pub(crate) fn new(limits: SavedSequences, now: Time) -> Self {
        // It is never 0, which is what a peer says when it has had none.
        let by_time = Timestamp::from(now).as_secs().clamp(1, 1 << 40) * RESERVATION;
        Self {
            next_id: if limits.ids == 0 { by_time } else { limits.ids },
            next_counter: limits.counters.max(by_time),
            limits: Durable::new(limits),
        }
    }

    pub(crate) fn saved(&self) -> &SavedSequences {
        &self.limits
    }

    /// Skips whatever one lost entry of the journal may have reserved.
    pub(crate) fn skip_lost_entry(&mut self, journal: &mut Journal) {
        self.move_to(
            self.next_id.saturating_add(MAX_RECORDS as u64),
            self.next_counter.saturating_add(2 * RESERVATION),
            journal,
        );
    }

    fn move_to(&mut self, id: u64, counter: u64, journal: &mut Journal) {
        self.next_id = self.next_id.max(id);
        self.next_counter = self.next_counter.max(counter);
        self.limits.commit(SequencesChange::Ids(self.limits.ids.max(self.next_id)), journal);
        self.limits.commit(
            SequencesChange::Counters(self.limits.counters.max(self.next_counter)),
            journal,
        );
    }

    pub(crate) fn next_id(&self) -> MessageId {
        MessageId(self.next_id)
    }

    /// Each id is reserved alone. A restart then skips none, so that 14 bits can name one.
    pub(crate) fn take_id(&mut self, journal: &mut Journal) -> MessageId {
        let id = self.next_id;
        if id >= self.limits.ids {
            self.limits.commit(SequencesChange::Ids(id.saturating_add(1)), journal);
        }
        self.next_id = id.saturating_add(1);
        MessageId(id)
    }

    pub(crate) fn take_counter(&mut self, journal: &mut Journal) -> Counter {
        let counter = self.next_counter;
        if counter >= self.limits.counters {
            self.limits
                .commit(SequencesChange::Counters(counter.saturating_add(RESERVATION)), journal);
        }
        self.next_counter = counter.saturating_add(1);
        Counter(counter)
    }

    /// Skips to the next counter that is `rest` modulo a power of two.
    pub(crate) fn skip_counters_to(&mut self, rest: u64, modulus: u64) {
        let skipped = rest.wrapping_sub(self.next_counter) % modulus;
        self.next_counter = self.next_counter.saturating_add(skipped);
    }

    /// Whether this id or this counter, which a peer has had from this key, is yet to be used here.
    pub(crate) fn is_behind(&self, id: MessageId, counter: Counter) -> bool {
        id.0 >= self.next_id || counter.0 >= self.next_counter
    }

    pub(crate) fn move_past(&mut self, id: MessageId, counter: Counter, journal: &mut Journal) {
        let past =
            |used: u64, next: u64| used.saturating_add(1).min(next.saturating_add(LONGEST_JUMP));
        self.move_to(past(id.0, self.next_id), past(counter.0, self.next_counter), journal);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resume(before: &SavedSequences) -> Sequences {
        Sequences::new(SavedSequences { ..*before }, Time::from_millis(5000))
    }

    #[test]
    fn it_resumes_at_the_next_id_and_past_every_counter() {
        let journal = &mut Journal::default();
        let mut first = resume(&Default::default());
        let id = first.take_id(journal);
        let counter = first.take_counter(journal);
        let mut second = resume(first.saved());
        assert_eq!(second.take_id(journal).0, id.0 + 1);
        assert!(second.take_counter(journal) > counter);
        second.skip_lost_entry(journal);
        assert_eq!(resume(second.saved()).next_id().0, id.0 + 66);
    }

    #[test]
    fn a_peer_moves_it_only_forward_and_not_to_its_end() {
        let journal = &mut Journal::default();
        let mut own = resume(&Default::default());
        let id = own.take_id(journal);
        let counter = own.take_counter(journal);
        assert!(!own.is_behind(id, counter) && own.is_behind(MessageId(id.0 + 1), counter));
        own.move_past(MessageId(id.0 + 9), Counter(0), journal);
        assert_eq!(own.next_id().0, id.0 + 10);
        own.move_past(MessageId(u64::MAX), Counter(u64::MAX), journal);
        assert_eq!(own.next_id().0, id.0 + 10 + LONGEST_JUMP);
    }
}
