//! Whether each recipient is listening, and when to ask it next. None of this is saved.

use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::timers::{Backoff, Schedule};
use crate::endpoint::wire::{Missing, Shortfall};
use crate::map::SortedMap;
use crate::names::{Party, Slot, SlotSet};

/// A recipient that has left this many tries in a row unanswered is taken to be away.
const SILENT_AFTER: u32 = 3;

#[derive(Clone, Copy, Default)]
struct Recipient {
    /// They are shared by all its messages, so one that is away is asked about one message only.
    retries: Backoff,
    /// It has been heard after a time away, and may be listening only until then.
    awake_until: Steady,
    /// Until then the way to it is taken to be congested, and the next try is not before the other time.
    congested_until: Steady,
    paced_at: Steady,
    /// What it last asked for.
    lack: Option<(MessageId, Missing, Shortfall)>,
}

pub(super) struct Recipients {
    all: SortedMap<Slot, Recipient>,
    /// Those who may have had messages from a later copy of this endpoint's state.
    unchecked: SlotSet,
    /// Those who have shown that they did, and the highest id that each then had.
    ahead: SortedMap<Slot, MessageId>,
}

impl Recipients {
    pub(super) fn new(unchecked: SlotSet) -> Self {
        Self { all: SortedMap::new(), unchecked, ahead: SortedMap::new() }
    }

    fn get(&self, slot: Slot) -> Recipient {
        self.all.get(&slot).copied().unwrap_or_default()
    }

    pub(super) fn tries(&self, slot: Slot) -> u32 {
        self.get(slot).retries.tries()
    }

    /// It has come back, and may soon be gone again.
    pub(super) fn has_just_woken(&self, slot: Slot, base: &Base) -> bool {
        base.now() < self.get(slot).awake_until
    }

    /// It has said that it sleeps, and has not been heard lately.
    pub(super) fn is_asleep(&self, slot: Slot, base: &Base) -> bool {
        base.peers.sleeps(Party::Member(slot)) && !self.has_just_woken(slot, base)
    }

    pub(super) fn is_away(&self, slot: Slot, base: &Base) -> bool {
        self.tries(slot) >= SILENT_AFTER || self.is_asleep(slot, base)
    }

    /// When it may be asked, no sooner than `from`. A sleeper is not called until it has been heard.
    pub(super) fn ask_at(&self, slot: Slot, from: Steady, base: &Base) -> Option<Steady> {
        let recipient = self.get(slot);
        let at = recipient.retries.next().max(recipient.paced_at).max(from);
        (!base.peers.sleeps(Party::Member(slot)) || at.max(base.now()) < recipient.awake_until)
            .then_some(at)
    }

    /// A try that it should answer has ended at `time`.
    pub(super) fn tried(&mut self, slot: Slot, time: Steady, schedule: Schedule, base: &mut Base) {
        let (recipient, (pace, span)) =
            (self.all.entry(slot).or_default(), base.timing.congestion());
        recipient.retries.advance(time, schedule, &mut base.rng);
        if recipient.retries.tries() >= SILENT_AFTER && !base.peers.sleeps(Party::Member(slot)) {
            recipient.congested_until = time.after(span);
        }
        if time < recipient.congested_until && !pace.is_zero() {
            recipient.paced_at = time.after(pace / 2 + base.rng.jitter(pace));
        }
    }

    /// A fresh and authentic frame has come from it. Says whether it had been away.
    pub(super) fn hear(&mut self, slot: Slot, base: &Base) -> bool {
        let was_away = self.is_away(slot, base);
        if was_away || self.has_just_woken(slot, base) {
            self.all.entry(slot).or_default().awake_until =
                base.now().after(base.timing.listening());
        }
        self.all.entry(slot).and_modify(|recipient| recipient.retries.restart(base.now()));
        was_away
    }

    /// Notes what it lacks, and says whether that shows any progress.
    pub(super) fn lacks(&mut self, slot: Slot, lack: (MessageId, Missing, Shortfall)) -> bool {
        let before = self.all.entry(slot).or_default().lack.replace(lack);
        before.is_none_or(|(id, missing, shortfall)| {
            (id, missing) != (lack.0, lack.1) || lack.2 < shortfall
        })
    }

    /// Nothing can reach it for now.
    pub(super) fn leave_alone(&mut self, slot: Slot, until: Steady) {
        self.all.entry(slot).or_default().retries = Backoff::starting_at(until);
    }

    pub(super) fn any_unchecked(&self, slots: &SlotSet) -> bool {
        !self.unchecked.and(slots).is_empty()
    }

    /// It has confirmed a message with a salt, and would have said if it had higher ids.
    pub(super) fn check(&mut self, slot: Slot) {
        self.unchecked.remove(slot);
    }

    pub(super) fn note_ahead(&mut self, slot: Slot, highest: MessageId) {
        self.ahead.insert(slot, highest);
    }

    /// Whether another copy of this state has taken it as far as `id`.
    pub(super) fn is_ahead(&self, slot: Slot, id: MessageId) -> bool {
        self.ahead.get(&slot).is_some_and(|highest| id <= *highest)
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.all.remove(&slot);
        self.ahead.remove(&slot);
    }
}
