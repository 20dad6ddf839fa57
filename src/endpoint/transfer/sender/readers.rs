//! What a sender knows of each reader of one transfer, whom to serve, and when to call each next.
//! None of this is saved.
//!
//! Most readers are served together, and wait for each other. A *brief* reader cannot be counted on
//! to be there in a minute, because it sleeps or has failed to gain from what it was sent. It is
//! served after the others, in short bursts, and only while it has just been heard.

use alloc::vec::Vec;

use crate::encoding::Kind;
use crate::endpoint::env::Env;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Backoff, Instant, TRANSFER_RESTS};
use crate::endpoint::wire::{BlockIndex, Layout, Nonce, ReaderStatus, Want};
use crate::error::{Error, Flaw, Result};
use crate::names::{Party, Slot, SlotSet};

/// The other readers wait while one leaves this many roll calls unanswered. A reader that is left
/// behind in the middle of a block costs the whole block again. At 20% loss each way, ten
/// calls in a row fail for one reader in 27,000.
const PATIENCE: u32 = 10;
/// A brief reader that leaves this many unanswered has most likely gone.
const BRIEF_PATIENCE: u32 = 3;
/// The longest burst for brief readers, which is the most that is wasted when they go.
const BRIEF_BURST: usize = 16;
/// A reader that has been sent this many blocks' worth, and has no more blocks than before, is made
/// to rest. That bounds what a liar, or one whose blocks another reader spoils, can cost.
const ALLOWANCE: usize = 4;
/// What a burst is charged beyond its shards, for the calls that follow it.
const CALLS_CHARGE: usize = 2;

/// Shards of one block that go out with no call between them.
#[derive(Clone, Copy)]
pub(super) struct ShardBurst {
    pub(super) shards: usize,
    /// It is for brief readers alone.
    pub(super) is_brief: bool,
}

/// What a reader has asked for, and has yet to be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Offer,
    Vouching(Nonce),
    Shards(Want),
}

struct ReaderState {
    slot: Slot,
    need: Option<Need>,
    /// The most blocks that it has said that it has.
    held: Option<u16>,
    /// It has been called, and has yet to reply.
    is_called: bool,
    /// The calls in a row that have brought no need, and when the next is due.
    tries: u32,
    call_at: Instant,
    /// If it is brief, it may have gone after this.
    listens_until: Instant,
    /// The shards that have been sent for it since it last gained a block.
    charged: usize,
    rests: Backoff,
    has_rested: bool,
    /// It has gone back to the first block, as it may once if the hash was wrong.
    has_started_again: bool,
}

impl ReaderState {
    fn sleeps(&self, env: &Env) -> bool {
        env.peers.sleeps(Party::Member(self.slot))
    }

    fn is_brief(&self, env: &Env) -> bool {
        self.has_rested || self.sleeps(env)
    }

    fn patience(&self, env: &Env) -> u32 {
        if self.is_brief(env) { BRIEF_PATIENCE } else { PATIENCE }
    }

    fn need(&self, env: &Env) -> Option<Need> {
        self.need.filter(|_| !self.is_brief(env) || env.now() < self.listens_until)
    }

    fn want(&self, env: &Env) -> Option<Want> {
        if let Need::Shards(want) = self.need(env)? { Some(want) } else { None }
    }

    /// A sleeper is called only when it has just been heard.
    fn call_at(&self, env: &Env) -> Option<Instant> {
        let at = self.call_at.max(self.rests.next());
        let is_awake = at.max(env.now()) < self.listens_until && self.tries < BRIEF_PATIENCE;
        (self.need(env).is_none() && (is_awake || !self.sleeps(env))).then_some(at)
    }

    /// Counts what is sent for it. Past its allowance, it is left alone for a while.
    fn charge(&mut self, shards: usize, layout: Layout, env: &Env, dice: &mut Dice) {
        self.charged += shards;
        if self.charged > ALLOWANCE * (layout.most_shards() + CALLS_CHARGE) {
            self.rests.advance(env.now(), TRANSFER_RESTS, dice);
            self.has_rested = true;
            self.charged = 0;
            self.need = None;
        }
    }

    /// It needs something, and is to be called again as soon as that has been sent.
    fn on_need(&mut self, need: Need, env: &Env) {
        self.need = Some(need);
        self.tries = 0;
        self.call_at = env.now();
        self.listens_until = env.now().after(env.timing.transfer_listening());
    }
}

pub(super) struct Readers {
    all: Vec<ReaderState>,
    layout: Layout,
}

impl Readers {
    pub(super) fn new(slots: &SlotSet, layout: Layout) -> Self {
        let reader = |slot| ReaderState {
            slot,
            need: None,
            held: None,
            is_called: false,
            tries: 0,
            call_at: Instant::default(),
            listens_until: Instant::default(),
            charged: 0,
            rests: Backoff::default(),
            has_rested: false,
            has_started_again: false,
        };
        Self { all: slots.iter().map(reader).collect(), layout }
    }

    fn get(&mut self, slot: Slot) -> Option<&mut ReaderState> {
        self.all.iter_mut().find(|reader| reader.slot == slot)
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.all.retain(|reader| reader.slot != slot);
    }

    pub(super) fn held(&self, slot: Slot) -> Option<u16> {
        self.all.iter().find(|reader| reader.slot == slot)?.held
    }

    // Calling them.

    /// Those whose offer is still `unconfirmed` would have nothing to say.
    fn callable<'a>(
        &'a self,
        unconfirmed: &'a SlotSet,
        env: &'a Env,
    ) -> impl Iterator<Item = (&'a ReaderState, Instant)> {
        let readers = self.all.iter().filter(|reader| !unconfirmed.contains(reader.slot));
        readers.filter_map(|reader| Some((reader, reader.call_at(env)?)))
    }

    fn due<'a>(
        &'a self,
        unconfirmed: &'a SlotSet,
        env: &'a Env,
    ) -> impl Iterator<Item = &'a ReaderState> {
        self.callable(unconfirmed, env).filter(|(_, at)| *at <= env.now()).map(|(reader, _)| reader)
    }

    pub(super) fn next_call(&self, unconfirmed: &SlotSet, env: &Env) -> Option<Instant> {
        self.callable(unconfirmed, env).map(|(_, at)| at).min()
    }

    /// Whether a call is due to a reader that is likely to be listening.
    pub(super) fn may_answer(&self, unconfirmed: &SlotSet, env: &Env) -> bool {
        self.due(unconfirmed, env).any(|reader| reader.tries < reader.patience(env))
    }

    /// Those for whom the others wait, and who have yet to say what they lack.
    fn awaited<'a>(
        &'a self,
        unconfirmed: &'a SlotSet,
        env: &'a Env,
    ) -> impl Iterator<Item = &'a ReaderState> {
        self.due(unconfirmed, env).filter(|reader| !reader.is_brief(env) && reader.tries < PATIENCE)
    }

    /// Whether it is too soon to leave the present block.
    pub(super) fn is_awaiting(&self, unconfirmed: &SlotSet, env: &Env) -> bool {
        self.awaited(unconfirmed, env).next().is_some()
    }

    /// Whether it is too soon to send at all, because a reader is about to accept and would miss
    /// it.
    pub(super) fn is_starting(&self, unconfirmed: &SlotSet, env: &Env) -> bool {
        self.awaited(unconfirmed, env).any(|reader| reader.held.is_none())
    }

    /// Calls all who are due, if any is.
    pub(super) fn call(
        &mut self,
        unconfirmed: &SlotSet,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<SlotSet> {
        let called: SlotSet = self.due(unconfirmed, env).map(|reader| reader.slot).collect();
        let policy = env.timing.retries(env.timing.round_trip());
        for reader in self.all.iter_mut().filter(|reader| called.contains(reader.slot)) {
            reader.need = None;
            reader.is_called = true;
            reader.tries = reader.tries.saturating_add(1);
            if let Some(tries) = reader.tries.checked_sub(reader.patience(env)) {
                reader.call_at = env.now().after(policy.wait(tries, dice));
            }
        }
        Some(called).filter(|called| !called.is_empty())
    }

    /// Takes a reader's one reply to a call.
    pub(super) fn on_reply(
        &mut self,
        slot: Slot,
        status: ReaderStatus,
        env: &Env,
        dice: &mut Dice,
    ) -> Result<()> {
        let layout = self.layout;
        if let ReaderStatus::Wants(want, held) = status
            && (want.block.0.max(held) >= layout.blocks()
                || usize::from(want.shards) > layout.shards(want.block))
        {
            return Err(Kind::Control.damaged(Flaw::Field("block")));
        }
        let reader = self.get(slot).filter(|reader| reader.is_called).ok_or(Error::Replayed)?;
        reader.is_called = false;
        match status {
            ReaderStatus::LacksKey => {
                reader.on_need(Need::Offer, env);
                reader.charge(layout.most_shards(), layout, env, dice);
            }
            ReaderStatus::Doubts(nonce) => {
                if reader.held.is_some() && !reader.has_started_again {
                    reader.has_started_again = true;
                    reader.held = None;
                }
                reader.on_need(Need::Vouching(nonce), env);
                reader.charge(layout.most_shards().div_ceil(4), layout, env, dice);
            }
            ReaderStatus::Wants(want, held) => {
                if Some(held) > reader.held {
                    reader.held = Some(held);
                    reader.charged = 0;
                    reader.rests = Backoff::default();
                }
                reader.on_need(Need::Shards(want), env);
            }
            ReaderStatus::Waits => reader.tries = reader.tries.max(reader.patience(env)),
            ReaderStatus::Ended(_) => {}
        }
        Ok(())
    }

    /// Whether every reader that is likely to reply has.
    pub(super) fn have_replied(&self, env: &Env) -> bool {
        !self.all.iter().any(|reader| reader.is_called && reader.tries <= reader.patience(env))
    }

    /// A fresh and authentic frame has come from it, so a call is worth making now.
    pub(super) fn on_heard(&mut self, slot: Slot, env: &Env) {
        let Some(reader) = self.get(slot) else { return };
        reader.need = reader.need(env);
        reader.call_at = env.now();
        reader.listens_until = reader.listens_until.max(env.now().after(env.timing.listening()));
        if reader.sleeps(env) {
            reader.tries = 0;
        }
    }

    // Serving them.

    pub(super) fn has_needs(&self, env: &Env) -> bool {
        self.all.iter().any(|reader| reader.need(env).is_some())
    }

    /// The key has changed, so each must be asked again.
    pub(super) fn forget_needs(&mut self) {
        for reader in &mut self.all {
            reader.need = None;
            reader.is_called = false;
        }
    }

    /// Those who must be sent the offer again, if any must.
    pub(super) fn take_keyless(&mut self) -> Option<SlotSet> {
        let take = |reader: &mut ReaderState| {
            reader.need.take_if(|need| *need == Need::Offer).map(|_| reader.slot)
        };
        Some(self.all.iter_mut().filter_map(take).collect::<SlotSet>()).filter(|it| !it.is_empty())
    }

    /// A reader for whom the offer must be vouched for.
    pub(super) fn take_doubt(&mut self) -> Option<(Slot, Nonce)> {
        self.all.iter_mut().find_map(|reader| {
            let Some(Need::Vouching(nonce)) = reader.need else { return None };
            reader.need = None;
            Some((reader.slot, nonce))
        })
    }

    fn wants<'a>(&'a self, env: &'a Env) -> impl Iterator<Item = (&'a ReaderState, Want)> {
        self.all.iter().filter_map(|reader| Some((reader, reader.want(env)?)))
    }

    /// The first block that is wanted, from this one on and then from the start. Those that only
    /// brief readers want come last.
    pub(super) fn next_wanted(&self, from: BlockIndex, env: &Env) -> Option<BlockIndex> {
        let first = self
            .wants(env)
            .min_by_key(|(reader, want)| (reader.is_brief(env), want.block.0.wrapping_sub(from.0)));
        first.map(|(_, want)| want.block)
    }

    /// Whether a reader that wants this block has some of it.
    pub(super) fn have_begun(&self, block: BlockIndex, env: &Env) -> bool {
        let count = self.layout.shards(block);
        self.wants(env).any(|(_, want)| want.block == block && usize::from(want.shards) < count)
    }

    /// The burst for the readers that want this block. After it they must be asked again.
    pub(super) fn serve(&mut self, block: BlockIndex, env: &Env, dice: &mut Dice) -> ShardBurst {
        let most_lacking = |is_brief| {
            let wants = self.wants(env).filter(|(reader, _)| reader.is_brief(env) == is_brief);
            wants.filter(|(_, want)| want.block == block).map(|(_, want)| want.shards.into()).max()
        };
        let burst = match (most_lacking(false), most_lacking(true)) {
            (Some(shards), _) => ShardBurst { shards, is_brief: false },
            (None, shards) => {
                ShardBurst { shards: shards.unwrap_or(0).min(BRIEF_BURST), is_brief: true }
            }
        };
        let ends = env.now().after(env.timing.spacing(usize::MAX) * burst.shards as u32);
        for reader in &mut self.all {
            reader.is_called = false;
            if let Some(want) = reader.want(env).filter(|want| want.block == block) {
                reader.need = None;
                reader.listens_until = ends.after(env.timing.transfer_listening());
                let shards = burst.shards.min(want.shards.into());
                reader.charge(shards + CALLS_CHARGE, self.layout, env, dice);
            }
        }
        burst
    }
}
