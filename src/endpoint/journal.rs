//! What an endpoint saves: a snapshot, and then a journal of small records.
//!
//! Each part keeps what must survive a restart in a [`Durable`], which changes only by applying a
//! record. The same function applies it when the journal is replayed.
//!
//! Forgetting a period asks for a new snapshot, so that no record with its keys or plaintexts
//! stays.

use alloc::vec::Vec;
use core::mem;
use core::ops::Deref;

use super::timing::Instant;
use crate::crypto::Plaintext;
use crate::encoding::{self, Decode, Encode, Writer, forms};

/// More records than this are written as a snapshot, which bounds what one lost entry can have
/// held. A batch may have more, but not of those that reserve ids and counters.
pub(crate) const MAX_RECORDS: usize = 64;
/// The records that a message of a batch may add, such as its arrival, its answer and the outcome.
const RECORDS_PER_MESSAGE: usize = 4;

/// The part of the state that a record changes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    Clock,
    Airtime,
    Sequences,
    Peers,
    Membership,
    Outbound,
    Inbound,
    Outbox,
    Inbox,
    Outgoing,
    Incoming,
    Progress,
    Repeats,
}

forms!(Section {
    1 => Clock, 2 => Airtime, 3 => Sequences, 4 => Peers, 5 => Membership,
    6 => Outbound, 7 => Inbound, 8 => Outbox, 9 => Inbox, 10 => Outgoing,
    11 => Incoming, 12 => Progress, 13 => Repeats,
});

/// The state of one part that survives a restart.
pub(crate) trait Saved {
    type Change: Encode + Decode;
    const SECTION: Section;

    fn apply(&mut self, change: Self::Change);

    /// Whether `change` is to something that snapshots leave out, and so needs no record either.
    fn is_transient(&self, _change: &Self::Change) -> bool {
        false
    }

    /// Whether `change` drops a secret. Storage still has that until a snapshot replaces it, so
    /// such a change asks for one.
    fn erases_secret(&self, _change: &Self::Change) -> bool {
        false
    }
}

/// A state that can be read freely, and changed only through the journal.
#[derive(Default)]
pub(crate) struct Durable<T>(T);

impl<T: Saved> Durable<T> {
    pub(crate) fn new(state: T) -> Self {
        Self(state)
    }

    pub(crate) fn commit(&mut self, change: T::Change, journal: &mut Journal) {
        if self.0.erases_secret(&change) {
            journal.request_snapshot();
        } else if !self.0.is_transient(&change) {
            journal.record(T::SECTION, &change);
        }
        self.0.apply(change);
    }

    /// Takes something out that is too large to copy. Storage keeps it until a record drops it, so
    /// it must do no harm for a restart to bring it back.
    pub(crate) fn take_unrecorded<R>(&mut self, take: fn(&mut T) -> R) -> R {
        take(&mut self.0)
    }
}

impl<T> Deref for Durable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// What must be written before anything else happens. A new one wants a snapshot.
#[derive(Default)]
pub(crate) struct Journal {
    /// The records since the last write, or none if the next must be a snapshot.
    records: Option<Records>,
    /// When a snapshot is due for Joins and shares that have yet to be saved.
    view_due: Option<Instant>,
    /// How many of the records reserve ids or counters.
    reservations: usize,
    /// How many records a write may have beyond the usual.
    extra_room: usize,
}

/// Each has a buffer of its own, so that no secret is left behind when the list grows.
#[derive(Default)]
pub(crate) struct Records(Vec<Plaintext>);

impl Encode for Records {
    fn encode(&self, out: &mut Writer<'_>) {
        out.each(self.0.iter().map(|record| &record[..]));
    }
}

/// One write.
pub(crate) enum Write {
    Snapshot,
    Records(Records),
}

impl Journal {
    /// One whose writes have room for a batch of this many messages.
    pub(crate) fn for_batch(messages: usize) -> Self {
        Self { extra_room: RECORDS_PER_MESSAGE * (messages - 1), ..Self::default() }
    }

    fn record(&mut self, section: Section, change: &dyn Encode) {
        // Messages and channels name keys that the saved view of the group must have.
        let names_keys = matches!(
            section,
            Section::Outbound
                | Section::Inbound
                | Section::Outbox
                | Section::Inbox
                | Section::Outgoing
                | Section::Incoming
        );
        let needs_view = names_keys && self.view_due.is_some();
        self.reservations += usize::from(section == Section::Sequences);
        let is_full = |Records(records): &Records| {
            records.len() == MAX_RECORDS + self.extra_room || self.reservations > MAX_RECORDS
        };
        self.records.take_if(|records| needs_view || is_full(records));
        if let Some(Records(records)) = &mut self.records {
            let mut record = Plaintext::default();
            encoding::append_authenticated(&mut record, &(section, change), 0);
            records.push(record);
        }
    }

    /// Only a snapshot saves the view, or takes old keys and plaintexts out of storage.
    pub(crate) fn request_snapshot(&mut self) {
        self.records = None;
    }

    pub(crate) fn request_snapshot_by(&mut self, time: Instant) {
        self.view_due.get_or_insert(time);
    }

    pub(crate) fn is_due(&self, now: Instant) -> bool {
        self.next_due(now).is_some_and(|time| time <= now)
    }

    pub(crate) fn next_due(&self, now: Instant) -> Option<Instant> {
        let has_news = self.records.as_ref().is_none_or(|Records(records)| !records.is_empty());
        has_news.then_some(now).or(self.view_due)
    }

    /// Takes what is due. If it cannot be written, [request a snapshot](Self::request_snapshot).
    pub(crate) fn take(&mut self, now: Instant) -> Write {
        self.reservations = 0;
        match self.records.as_mut().filter(|_| self.view_due.is_none_or(|time| time > now)) {
            Some(records) => Write::Records(mem::take(records)),
            None => {
                self.on_snapshot();
                Write::Snapshot
            }
        }
    }

    /// The whole state is being written.
    pub(crate) fn on_snapshot(&mut self) {
        *self =
            Self { records: Some(Records::default()), view_due: None, reservations: 0, ..*self };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::timing::HOUR;

    fn records(journal: &mut Journal, now: Instant) -> Option<usize> {
        assert!(journal.is_due(now));
        match journal.take(now) {
            Write::Snapshot => None,
            Write::Records(Records(records)) => Some(records.len()),
        }
    }

    #[test]
    fn it_starts_with_a_snapshot_and_goes_back_to_one_past_its_limit() {
        let mut journal = Journal::default();
        let now = Instant::default();
        assert_eq!(records(&mut journal, now), None);
        assert!(!journal.is_due(now));
        for (count, expected) in [(MAX_RECORDS, Some(MAX_RECORDS)), (MAX_RECORDS + 1, None)] {
            (0..count).for_each(|_| journal.record(Section::Peers, &0u8));
            assert_eq!(records(&mut journal, now), expected);
        }
    }

    #[test]
    fn a_batch_has_more_records_but_no_more_reservations() {
        let mut journal = Journal::for_batch(100);
        journal.on_snapshot();
        for (reservations, expected) in [(MAX_RECORDS, Some(364)), (MAX_RECORDS + 1, None)] {
            (0..300).for_each(|_| journal.record(Section::Inbox, &0u8));
            (0..reservations).for_each(|_| journal.record(Section::Sequences, &0u8));
            assert_eq!(records(&mut journal, Instant::default()), expected);
        }
    }

    #[test]
    fn an_unsaved_view_is_saved_in_time_and_before_any_record_that_names_its_keys() {
        let mut journal = Journal::default();
        let now = Instant::default();
        journal.on_snapshot();
        journal.request_snapshot_by(now.after(HOUR));
        journal.record(Section::Airtime, &0u8);
        assert_eq!(records(&mut journal, now), Some(1));
        journal.record(Section::Inbound, &0u8);
        assert_eq!(records(&mut journal, now), None);

        journal.request_snapshot_by(now.after(HOUR));
        assert!(!journal.is_due(now));
        assert_eq!(records(&mut journal, now.after(HOUR)), None);
    }
}
