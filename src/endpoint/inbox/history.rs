//! What has been delivered from one sender. Replays are told by id, so it does not matter which
//! channel brings a message.
//!
//! Each table here is bounded, and none may drop what a sender still waits to have confirmed. So
//! messages that are sent once never push out the receipts of confirmed ones, and a packet that is
//! far ahead of a waiting message says which one is [awaited](crate::endpoint::wire::Segment).

use alloc::vec::Vec;

use super::dedup::Dedup;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{Delivered, Metadata, Receipt, Series};
use crate::error::{Error, Result};

/// The receipts that a reader in flash can be asked to keep: a full queue, and the urgent messages
/// that pass it.
const SMALL_ROOM: usize = 80;
/// The receipts that a sender can ask for, and three sets that are kept unasked: those just below
/// and just above them, and those of the latest deliveries.
const MAX_RECEIPTS: usize = Delivered::ROOM + 3 * Delivered::KEPT;
/// However many confirmed messages there are, this many that were sent once keep their receipts.
const LEAST_ONCE: usize = 8;

// Which of a saved history's last fields are present.
const SERIES_FLOOR: u8 = 1;
const CONFIRMED_FLOOR: u8 = 2;
const ONCE: u8 = 4;

#[derive(Default)]
pub(crate) struct History {
    ids: Dedup,
    /// Of confirmed messages, in order of delivery.
    receipts: Vec<Delivered>,
    /// A confirmed message above this that has no receipt is new, even if `ids` has lost track.
    confirmed_floor: Option<MessageId>,
    /// The receipts of messages that were sent once. They tell a link's repeat from a reused id.
    once: Vec<Delivered>,
    /// The latest message that has been delivered of each series, in order of that message.
    series: Vec<Series>,
    /// Series that ended below this have been forgotten, so any replacement below it is refused.
    series_floor: Option<MessageId>,
}

/// Adds to a list whose length is usually steady. It grows in small steps and shrinks again, to
/// save a microcontroller's memory.
fn push(list: &mut Vec<Delivered>, delivered: Delivered) {
    list.shrink_to(list.len() + 2 * LEAST_ONCE);
    if list.len() == list.capacity() {
        list.reserve_exact(LEAST_ONCE.min(list.len() + 1));
    }
    list.push(delivered);
}

impl History {
    /// Nothing is known of these ids but that they are used.
    pub(super) fn of_ids(ids: Dedup) -> Self {
        Self { confirmed_floor: ids.highest().map(MessageId), ids, ..Self::default() }
    }

    pub(super) fn highest(&self) -> Option<MessageId> {
        self.ids.highest().map(MessageId)
    }

    pub(super) fn receipt(&self, id: MessageId) -> Option<Receipt> {
        self.receipts.iter().chain(&self.once).find(|held| held.id == id).map(|held| held.receipt)
    }

    /// Refuses the id of a confirmed message that has been, or may have been, delivered.
    pub(super) fn check_confirmed(&self, id: MessageId) -> Result<()> {
        match self.ids.check(id.0) {
            Err(Error::TooOld)
                if Some(id) > self.confirmed_floor
                    && self.receipt(id).is_none()
                    && self.series.iter().all(|series| series.first != id) =>
            {
                Ok(())
            }
            checked => checked.map(drop),
        }
    }

    fn check_id(&self, Metadata { id, wants_confirmation, .. }: &Metadata) -> Result<()> {
        if *wants_confirmation { self.check_confirmed(*id) } else { self.ids.check(id.0).map(drop) }
    }

    /// Refuses a message that has been or may have been delivered, or whose replacement has.
    pub(super) fn check(&self, metadata: &Metadata) -> Result<()> {
        self.check_id(metadata)?;
        let Metadata { id, series: Some(first), .. } = *metadata else { return Ok(()) };
        let is_replaced = Some(id) < self.series_floor
            || self.series.iter().any(|series| series.first == first && id < series.latest);
        if is_replaced { Err(Error::Replaced) } else { Ok(()) }
    }

    /// Whether a confirmed message's receipt can be kept beside those that may be needed. The
    /// oldest that an honest sender awaits always finds room.
    pub(super) fn has_room(
        &self,
        id: MessageId,
        awaited: Option<MessageId>,
        is_store_small: bool,
    ) -> bool {
        let room = if is_store_small { SMALL_ROOM } else { Delivered::ROOM };
        let from = awaited.unwrap_or(id);
        let needed = self.receipts.iter().filter(|held| held.id >= from).count();
        needed < if awaited.is_some() { room } else { room + Delivered::KEPT }
    }

    /// Marks a message as delivered. Its packet said that its sender `awaited` that older one.
    pub(super) fn add(&mut self, metadata: &Metadata, awaited: Option<MessageId>) {
        let Metadata { id, receipt, wants_confirmation, series, .. } = *metadata;
        if self.check_id(metadata).is_ok() {
            self.ids.insert(id.0).ok();
            if wants_confirmation {
                self.drop_spare_receipts(id, awaited);
                push(&mut self.receipts, Delivered { id, receipt });
            }
            let room = Delivered::KEPT.saturating_sub(self.receipts.len()).max(LEAST_ONCE);
            let len = self.once.len() + usize::from(!wants_confirmation);
            self.once.drain(..len.saturating_sub(room));
            if !wants_confirmation {
                push(&mut self.once, Delivered { id, receipt });
            }
        }
        if let Some(first) = series {
            self.on_replacement(Series { first, latest: id }, awaited);
        }
    }

    /// Makes way for the receipt of `id`. Those of the latest deliveries stay in any case, which is
    /// what a restored sender counts on.
    fn drop_spare_receipts(&mut self, id: MessageId, awaited: Option<MessageId>) {
        let mut place = 0;
        while place + Delivered::KEPT <= self.receipts.len() {
            let old = self.receipts[place].id;
            let is_spare = match awaited {
                Some(awaited) => old < awaited,
                // Had its sender still awaited one so far back, it would have said so.
                None => {
                    let between = self.receipts.iter().filter(|it| old < it.id && it.id < id);
                    between.take(Delivered::KEPT - 1).count() == Delivered::KEPT - 1
                }
            };
            if is_spare || self.receipts.len() == MAX_RECEIPTS {
                self.receipts.remove(place);
                self.confirmed_floor = self.confirmed_floor.max(Some(old));
            } else {
                place += 1;
            }
        }
    }

    fn on_replacement(&mut self, series: Series, awaited: Option<MessageId>) {
        // The series' first message was sent with no mark of it. Marking its id as delivered stops
        // it.
        self.ids.insert(series.first.0).ok();
        self.series.retain(|old| old.first != series.first);
        let place = self.series.partition_point(|old| old.latest < series.latest);
        self.series.insert(place, series);
        let spare = match awaited {
            Some(awaited) => self.series.partition_point(|old| old.latest < awaited),
            None => place.saturating_sub(Series::KEPT - 1),
        };
        let over = |limit| self.series.len().saturating_sub(limit);
        for old in self.series.drain(..spare.clamp(over(Series::MAX), over(Series::KEPT))) {
            self.series_floor = Some(old.latest);
            self.confirmed_floor = self.confirmed_floor.max(Some(old.first));
        }
    }
}

impl Encode for History {
    fn encode(&self, out: &mut Writer<'_>) {
        let flags = u8::from(self.series_floor.is_some()) * SERIES_FLOOR
            + u8::from(self.confirmed_floor.is_some()) * CONFIRMED_FLOOR
            + u8::from(!self.once.is_empty()) * ONCE;
        out.put(&self.ids).list(&self.receipts).list(&self.series).put(&flags);
        out.each(self.series_floor).each(self.confirmed_floor);
        if !self.once.is_empty() {
            out.list(&self.once);
        }
    }
}

impl Decode for History {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let ids = input.get()?;
        let receipts = input.list(MAX_RECEIPTS, Reader::get)?;
        let series = input.list(Series::MAX, Reader::get)?;
        let flags: u8 = input.get()?;
        input.require(flags <= SERIES_FLOOR | CONFIRMED_FLOOR | ONCE, "flag")?;
        let series_floor = (flags & SERIES_FLOOR != 0).then(|| input.get()).transpose()?;
        let confirmed_floor = (flags & CONFIRMED_FLOOR != 0).then(|| input.get()).transpose()?;
        let mut once = Vec::new();
        if flags & ONCE != 0 {
            once = input.list(Delivered::KEPT, Reader::get)?;
            input.require(!once.is_empty(), "count")?;
        }
        Ok(Self { ids, receipts, confirmed_floor, once, series, series_floor })
    }
}

mod migrate {
    use super::{Decoded, Delivered, History, Reader};

    impl History {
        /// Reads the ids and the receipts, which are all that format 3 has.
        pub(crate) fn read_format_3(input: &mut Reader<'_>) -> Decoded<Self> {
            let start = Self::of_ids(input.get()?);
            Ok(Self { receipts: input.list(Delivered::KEPT, Reader::get)?, ..start })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::testing::metadata;

    fn once(id: u64) -> Metadata {
        Metadata { wants_confirmation: false, ..metadata(id) }
    }

    /// Has more gaps than are tracked, all above 1,000.
    fn flood(history: &mut History) {
        (0..200).for_each(|number| history.add(&once(1000 + 2 * number), None));
    }

    #[test]
    fn an_old_confirmed_message_is_taken_once_however_many_gaps_follow_it() {
        let mut history = History::default();
        history.add(&metadata(10), None);
        history.add(&Metadata { series: Some(MessageId(20)), ..once(30) }, None);
        flood(&mut history);
        assert_eq!(history.check(&metadata(15)), Ok(()));
        history.add(&metadata(15), None);
        // These were delivered, delivered, and replaced.
        for id in [10, 15, 20] {
            assert_eq!(history.check(&metadata(id)), Err(Error::TooOld));
        }
        assert_eq!(history.check(&once(16)), Err(Error::TooOld));
    }

    #[test]
    fn what_is_forgotten_is_still_never_delivered_again() {
        let mut history = History::default();
        (1..=100).for_each(|id| history.add(&metadata(id), None));
        assert_eq!(history.receipts.len(), Delivered::KEPT);
        for first in (200..300).step_by(2) {
            history.add(&Metadata { series: Some(MessageId(first)), ..once(first + 1) }, None);
        }
        assert_eq!(history.series.len(), Series::KEPT);
        let mut migrated = History::of_ids(Dedup::default());
        (1..=100).for_each(|id| migrated.ids.insert(id).unwrap());
        migrated = History::of_ids(migrated.ids);
        flood(&mut history);
        flood(&mut migrated);
        assert!((1..=100).chain([200]).all(|id| history.check(&metadata(id)).is_err()));
        assert!((1..=100).all(|id| migrated.check(&metadata(id)).is_err()));
    }

    #[test]
    fn receipts_are_kept_while_they_are_awaited_and_only_as_far_as_there_is_room() {
        let awaited = Some(MessageId(1));
        for (is_small, room) in [(true, SMALL_ROOM), (false, Delivered::ROOM)] {
            let mut history = History::default();
            let mut id = 2;
            while history.has_room(MessageId(id), awaited, is_small) {
                history.add(&metadata(id), awaited.filter(|_| id > 64));
                id += 1;
            }
            assert!(history.receipts.len() == room && history.receipt(MessageId(2)).is_some());
            assert!(history.has_room(MessageId(1), None, is_small));
            history.add(&metadata(1), None);
            (id..id + 64).for_each(|id| history.add(&metadata(id), None));
            assert!(history.receipts.len() == 64 && history.receipts.capacity() <= 80);
        }
    }

    #[test]
    fn falling_ids_cannot_make_the_table_grow_without_end() {
        let mut history = History::default();
        for id in (1..1000).rev() {
            if history.has_room(MessageId(id), None, true) {
                history.add(&metadata(id), None);
            }
        }
        assert_eq!(history.receipts.len(), SMALL_ROOM + Delivered::KEPT);
    }
}
