//! The numbers that an endpoint never uses twice: message ids, and counters.

use super::message::MessageId;
use super::random::Ratchet;
use super::store::{Durable, Journal, MAX_RECORDS, Saved, Section};
use super::time::Time;
use super::wire::{Counter, Version};
use crate::encoding::{fields, forms};
use crate::names::Timestamp;

/// One record reserves this many counters, or in version 2 ids. It is also what each second adds to
/// where a start begins, which keeps them rising even if the saved state is lost or rolled back.
const RESERVATION: u64 = 1 << 20;
/// Version 2 cannot notice a restored backup. The clock may be no help, so it skips up to this many ids at
/// random, so that two copies of one state are unlikely to meet.
const RANDOM_SKIP: u32 = 1 << 28;
/// In version 2, counters follow the clock in steps of ten minutes, since each step takes a record.
const CLOCK_STEP: u64 = 600 * RESERVATION;
/// A peer can move a sequence on by no more at once, so that a thief cannot use it up.
const LONGEST_JUMP: u64 = 1 << 32;

/// No number at or above its limit has been used.
#[derive(Default)]
pub(super) struct SavedSequences {
    ids: u64,
    counters: u64,
}

fields!(SavedSequences { ids, counters });

pub(super) enum SequencesChange {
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

pub(super) struct Sequences {
    limits: Durable<SavedSequences>,
    next_id: u64,
    next_counter: u64,
    /// Version 3 reserves each id alone. A restart then skips none, so that 14 bits can name one.
    id_reservation: u64,
}

/// It is never 0, which a peer says when it has had none.
fn by_time(now: Time) -> u64 {
    Timestamp::from(now).as_secs().clamp(1, 1 << 40) * RESERVATION
}

impl Sequences {
    pub(super) fn new(
        limits: Durable<SavedSequences>,
        version: Version,
        now: Time,
        rng: &mut Ratchet,
    ) -> Self {
        let by_time = by_time(now);
        let (next_id, id_reservation) = match (version, limits.ids) {
            (Version::Two, limit) => {
                (limit.max(by_time).saturating_add(rng.roll(RANDOM_SKIP).into()), RESERVATION)
            }
            (Version::Three, 0) => (by_time, 1),
            (Version::Three, limit) => (limit, 1),
        };
        Self { next_id, next_counter: limits.counters.max(by_time), id_reservation, limits }
    }

    pub(super) fn saved(&self) -> &SavedSequences {
        &self.limits
    }

    /// Peers ignore a restored copy whose earlier life started by a later clock. Version 2 cannot be told
    /// of that, so its counters keep up with the clock, and pass the old ones when the time does.
    pub(super) fn follow_clock(&mut self, now: Time) {
        if by_time(now) >= self.next_counter.saturating_add(CLOCK_STEP) {
            self.next_counter = by_time(now);
        }
    }

    /// Skips whatever one lost entry of the journal may have reserved.
    pub(super) fn skip_lost_entry(&mut self, journal: &mut Journal) {
        let ids = self.id_reservation.max(MAX_RECORDS as u64);
        self.move_to(
            self.next_id.saturating_add(ids),
            self.next_counter.saturating_add(2 * RESERVATION),
            journal,
        );
    }

    fn move_to(&mut self, id: u64, counter: u64, journal: &mut Journal) {
        (self.next_id, self.next_counter) = (self.next_id.max(id), self.next_counter.max(counter));
        self.limits.commit(SequencesChange::Ids(self.limits.ids.max(self.next_id)), journal);
        self.limits.commit(
            SequencesChange::Counters(self.limits.counters.max(self.next_counter)),
            journal,
        );
    }

    pub(super) fn next_id(&self) -> MessageId {
        MessageId(self.next_id)
    }

    pub(super) fn take_id(&mut self, journal: &mut Journal) -> MessageId {
        let id = self.next_id;
        if id >= self.limits.ids {
            self.limits
                .commit(SequencesChange::Ids(id.saturating_add(self.id_reservation)), journal);
        }
        self.next_id = id.saturating_add(1);
        MessageId(id)
    }

    pub(super) fn take_counter(&mut self, journal: &mut Journal) -> Counter {
        let counter = self.next_counter;
        if counter >= self.limits.counters {
            self.limits
                .commit(SequencesChange::Counters(counter.saturating_add(RESERVATION)), journal);
        }
        self.next_counter = counter.saturating_add(1);
        Counter(counter)
    }

    /// Whether a peer that has had these from this key has had what is still to come.
    pub(super) fn is_behind(&self, id: MessageId, counter: Counter) -> bool {
        id.0 >= self.next_id || counter.0 >= self.next_counter
    }

    pub(super) fn move_past(&mut self, id: MessageId, counter: Counter, journal: &mut Journal) {
        let past =
            |used: u64, next: u64| used.saturating_add(1).min(next.saturating_add(LONGEST_JUMP));
        self.move_to(past(id.0, self.next_id), past(counter.0, self.next_counter), journal);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::Hasher;

    const BOOT: Time = Time::from_millis(5000);

    fn resume(before: &SavedSequences, version: Version, seed: u8) -> Sequences {
        let limits = Durable::new(SavedSequences { ..*before });
        Sequences::new(limits, version, BOOT, &mut Ratchet::new(Hasher::new("test").field(&seed)))
    }

    #[test]
    fn version_3_resumes_at_the_next_id_and_past_every_counter() {
        let (mut first, journal) =
            (resume(&Default::default(), Version::Three, 0), &mut Journal::default());
        let (id, counter) = (first.take_id(journal), first.take_counter(journal));
        let mut second = resume(first.saved(), Version::Three, 0);
        assert_eq!(second.take_id(journal).0, id.0 + 1);
        assert!(second.take_counter(journal) > counter);
        second.skip_lost_entry(journal);
        assert_eq!(resume(second.saved(), Version::Three, 0).next_id().0, id.0 + 66);
    }

    #[test]
    fn two_copies_of_a_version_2_state_with_no_clock_use_different_ids() {
        let mut first = resume(&Default::default(), Version::Two, 0);
        let used = first.take_id(&mut Journal::default());
        let [one, other] = [1, 2].map(|seed| resume(first.saved(), Version::Two, seed).next_id());
        assert!(one.min(other) > used && one.0.abs_diff(other.0) > 1000);
    }

    #[test]
    fn a_peer_moves_it_only_forward_and_not_to_its_end() {
        let (mut own, journal) =
            (resume(&Default::default(), Version::Three, 0), &mut Journal::default());
        let (id, counter) = (own.take_id(journal), own.take_counter(journal));
        assert!(!own.is_behind(id, counter) && own.is_behind(MessageId(id.0 + 1), counter));
        own.move_past(MessageId(id.0 + 9), Counter(0), journal);
        assert_eq!(own.next_id().0, id.0 + 10);
        own.move_past(MessageId(u64::MAX), Counter(u64::MAX), journal);
        assert_eq!(own.next_id().0, id.0 + 10 + LONGEST_JUMP);
    }
}
