//! What has been sent to each reader since the last restart, and how that went.

use core::time::Duration;

use crate::map::SortedMap;
use crate::names::{Slot, SlotSet};

/// One reader's counters. They are narrow, since a microcontroller may have a record for each
/// member.
#[derive(Clone, Copy, Default)]
pub(crate) struct ReaderRecord {
    /// How many messages it has had waiting, up to 255.
    pub(crate) messages: u8,
    pub(crate) resends: u32,
    is_timed: bool,
    round_trip_millis: u32,
}

impl ReaderRecord {
    pub(crate) fn round_trip(self) -> Option<Duration> {
        self.is_timed.then(|| Duration::from_millis(self.round_trip_millis.into()))
    }
}

#[derive(Default)]
pub(crate) struct ReaderRecords(SortedMap<Slot, ReaderRecord>);

impl ReaderRecords {
    pub(crate) fn get(&self, reader: Slot) -> Option<ReaderRecord> {
        self.0.get(&reader).copied()
    }

    pub(super) fn on_message(&mut self, readers: &SlotSet) {
        for reader in readers.iter() {
            let record = self.0.entry(reader).or_default();
            record.messages = record.messages.saturating_add(1);
        }
    }

    pub(super) fn on_resend(&mut self, reader: Slot) {
        let record = self.0.entry(reader).or_default();
        record.resends = record.resends.saturating_add(1);
    }

    /// It is smoothed as in RFC 6298.
    pub(super) fn on_round_trip(&mut self, reader: Slot, sample: Duration) {
        let record = self.0.entry(reader).or_default();
        let sample = sample.as_millis().min(u32::MAX.into()) as u64;
        let mean = if record.is_timed { record.round_trip_millis.into() } else { sample };
        record.round_trip_millis = ((7 * mean + sample + 4) / 8) as u32;
        record.is_timed = true;
    }

    pub(super) fn remove(&mut self, reader: Slot) {
        self.0.remove(&reader);
    }
}
