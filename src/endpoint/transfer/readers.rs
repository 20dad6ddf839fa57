//! What a sender knows of each reader of one transfer, and when to call it next. None of this is
//! saved.

use alloc::vec::Vec;

use crate::endpoint::env::Env;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Backoff, Instant, TRANSFER_RESTS};
use crate::endpoint::wire::{BlockIndex, Layout, ReaderStatus, Want};
use crate::names::{Party, Slot, SlotSet};

/// The other readers wait while one leaves this many roll calls unanswered. A reader that is left
/// behind in the middle of a block costs the whole block again. At 20% loss each way, ten
/// calls in a row fail for one reader in 27,000.
const PATIENCE: u32 = 10;
/// A reader that has been sent this many blocks' worth, and has no more blocks than before, is made
/// to rest. That bounds what a liar, or one whose blocks another reader spoils, can cost.
const ALLOWANCE: usize = 4;
/// What a burst is charged beyond its shards, for the calls that follow it.
const CALLS_CHARGE: usize = 2;

struct ReaderProgress {
    slot: Slot,
    /// Absent while it has to be asked.
    want: Option<Want>,
    /// The most blocks that it has said that it has.
    held: Option<u16>,
    /// It has been called, and has yet to reply.
    is_called: bool,
    /// The calls in a row that have brought no want, and when the next is due, if ever.
    tries: u32,
    call_at: Option<Instant>,
    /// The shards that have been sent for it since it last gained a block.
    charged: usize,
    rests: Backoff,
}

impl ReaderProgress {
    fn call_at(&self) -> Option<Instant> {
        Some(self.call_at.filter(|_| self.want.is_none())?.max(self.rests.next()))
    }

    /// Says whether it may be sent this much more.
    fn charge(&mut self, shards: usize, layout: Layout, env: &Env, dice: &mut Dice) -> bool {
        self.charged += shards;
        let is_allowed = self.charged <= ALLOWANCE * (layout.most_shards() + CALLS_CHARGE);
        if !is_allowed {
            self.rests.advance(env.now(), TRANSFER_RESTS, dice);
            self.charged = 0;
            self.want = None;
        }
        is_allowed
    }
}

pub(super) struct Readers(Vec<ReaderProgress>);

impl Readers {
    pub(super) fn new(slots: &SlotSet) -> Self {
        let reader = |slot| ReaderProgress {
            slot,
            want: None,
            held: None,
            is_called: false,
            tries: 0,
            call_at: Some(Instant::default()),
            charged: 0,
            rests: Backoff::default(),
        };
        Self(slots.iter().map(reader).collect())
    }

    fn get(&mut self, slot: Slot) -> Option<&mut ReaderProgress> {
        self.0.iter_mut().find(|reader| reader.slot == slot)
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.0.retain(|reader| reader.slot != slot);
    }

    pub(super) fn held(&self, slot: Slot) -> Option<u16> {
        self.0.iter().find(|reader| reader.slot == slot)?.held
    }

    fn wants(&self) -> impl Iterator<Item = Want> {
        self.0.iter().filter_map(|reader| reader.want)
    }

    /// The most shards of this block that any reader lacks.
    pub(super) fn lacking(&self, block: BlockIndex) -> Option<usize> {
        self.wants().filter(|want| want.block == block).map(|want| want.shards.into()).max()
    }

    /// The first block that is wanted, from this one on and then from the start.
    pub(super) fn next_wanted(&self, from: BlockIndex) -> Option<BlockIndex> {
        self.wants().map(|want| want.block).min_by_key(|block| block.0.wrapping_sub(from.0))
    }

    /// Those whose offer is still on its way would have nothing to say.
    fn callable<'a>(
        &'a self,
        offered: &'a SlotSet,
    ) -> impl Iterator<Item = (&'a ReaderProgress, Instant)> {
        let readers = self.0.iter().filter(|reader| !offered.contains(reader.slot));
        readers.filter_map(|reader| Some((reader, reader.call_at()?)))
    }

    pub(super) fn next_call(&self, offered: &SlotSet) -> Option<Instant> {
        self.callable(offered).map(|(_, at)| at).min()
    }

    /// Whether the others should wait for a reader that has yet to say what it lacks.
    pub(super) fn is_awaiting(&self, offered: &SlotSet, now: Instant) -> bool {
        self.callable(offered).any(|(reader, at)| at <= now && reader.tries < PATIENCE)
    }

    /// Calls all who are due.
    pub(super) fn call(&mut self, offered: &SlotSet, env: &Env, dice: &mut Dice) -> SlotSet {
        let now = env.now();
        let due = self.callable(offered).filter(|(_, at)| *at <= now);
        let called: SlotSet = due.map(|(reader, _)| reader.slot).collect();
        let policy = env.timing.retries(env.timing.round_trip());
        for reader in self.0.iter_mut().filter(|reader| called.contains(reader.slot)) {
            reader.is_called = true;
            reader.tries = reader.tries.saturating_add(1);
            if let Some(tries) = reader.tries.checked_sub(PATIENCE) {
                let wait = policy.wait(tries, dice);
                let sleeps = env.peers.sleeps(Party::Member(reader.slot));
                reader.call_at = (!sleeps).then(|| now.after(wait));
            }
        }
        called
    }

    /// Takes a reader's one reply to a call, and says whether to act on it.
    pub(super) fn on_reply(
        &mut self,
        slot: Slot,
        status: ReaderStatus,
        layout: Layout,
        env: &Env,
        dice: &mut Dice,
    ) -> bool {
        let Some(reader) = self.get(slot).filter(|reader| reader.is_called) else { return false };
        reader.is_called = false;
        match status {
            ReaderStatus::Wants(want, held) => {
                if Some(held) > reader.held {
                    reader.held = Some(held);
                    reader.charged = 0;
                    reader.rests = Backoff::default();
                }
                reader.want = Some(want);
                reader.tries = 0;
                reader.call_at = Some(env.now());
            }
            ReaderStatus::Undecided => reader.tries = reader.tries.max(PATIENCE),
            ReaderStatus::LacksKey => {
                return reader.charge(layout.most_shards(), layout, env, dice);
            }
            ReaderStatus::Declined | ReaderStatus::Complete => {}
        }
        true
    }

    /// Whether every reader that the others wait for has replied.
    pub(super) fn have_replied(&self) -> bool {
        !self.0.iter().any(|reader| reader.is_called && reader.tries <= PATIENCE)
    }

    /// Shards of this block are being sent, so the readers that wanted it must be asked again.
    pub(super) fn serve(&mut self, block: BlockIndex, layout: Layout, env: &Env, dice: &mut Dice) {
        for reader in &mut self.0 {
            reader.is_called = false;
            if let Some(want) = reader.want.take_if(|want| want.block == block) {
                reader.charge(usize::from(want.shards) + CALLS_CHARGE, layout, env, dice);
            }
        }
    }

    /// The key has changed, and with it every shard.
    pub(super) fn forget_wants(&mut self) {
        for reader in &mut self.0 {
            reader.want = None;
            reader.is_called = false;
        }
    }

    /// A fresh and authentic frame has come from it, so one call is worth making now.
    pub(super) fn on_heard(&mut self, slot: Slot, now: Instant) {
        if let Some(reader) = self.get(slot) {
            reader.call_at = Some(now);
        }
    }
}
