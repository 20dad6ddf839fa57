//! When each message next needs looking at, so that a call costs no more for those that only wait.
//!
//! A message *rests* until the earliest time that it could be due. Whatever could make it due
//! sooner must [wake](super::dispatch::Dispatcher::wake) it.

use alloc::vec::Vec;

use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::map::SortedSet;

/// A message's entry. The default is that of one that is awake.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Rest {
    pub(super) until: Instant,
    /// All who have yet to confirm it are away.
    pub(super) is_dormant: bool,
}

#[derive(Default)]
pub(super) struct Timetable {
    lively: SortedSet<(Instant, MessageId)>,
    dormant: SortedSet<(Instant, MessageId)>,
}

impl Timetable {
    fn table(&mut self, rest: Rest) -> &mut SortedSet<(Instant, MessageId)> {
        if rest.is_dormant { &mut self.dormant } else { &mut self.lively }
    }

    pub(super) fn add(&mut self, id: MessageId, rest: Rest) {
        self.table(rest).insert((rest.until, id));
    }

    pub(super) fn remove(&mut self, id: MessageId, rest: Rest) {
        self.table(rest).remove(&(rest.until, id));
    }

    /// Changes a message's entry, of which it has a copy in `rest`.
    pub(super) fn change(&mut self, id: MessageId, rest: &mut Rest, new: Rest) {
        if *rest != new {
            self.remove(id, *rest);
            self.add(id, new);
            *rest = new;
        }
    }

    fn awake_count(&self) -> usize {
        self.lively.partition_point(|(until, _)| *until == Instant::default())
    }

    /// In order of id.
    pub(super) fn awake(&self) -> impl Iterator<Item = MessageId> {
        self.lively().take(self.awake_count())
    }

    /// All but the dormant.
    pub(super) fn lively(&self) -> impl Iterator<Item = MessageId> {
        self.lively.iter().map(|(_, id)| *id)
    }

    /// Those that are awake, or whose rest is over.
    pub(super) fn to_review(&self, now: Instant) -> Vec<MessageId> {
        let mut ids = Vec::new();
        for table in [&self.lively, &self.dormant] {
            ids.extend(table.iter().take_while(|(until, _)| *until <= now).map(|(_, id)| *id));
        }
        ids
    }

    /// When the first rest ends.
    pub(super) fn next_review(&self) -> Option<Instant> {
        let firsts = self.lively.get(self.awake_count()).into_iter().chain(self.dormant.first());
        firsts.map(|(until, _)| *until).min()
    }
}
