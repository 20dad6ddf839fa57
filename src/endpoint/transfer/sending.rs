//! Where one outgoing transfer has got to. None of this is saved: after a restart, a call finds
//! out.
//!
//! The sender goes round the blocks. It stays on one, sending as many shards as the worst-off
//! reader lacks and then calling those who lacked any, until none does. Then it skips to the next
//! that is wanted.

use alloc::vec::Vec;
use core::mem;

use super::block::TransferTerms;
use super::readers::Readers;
use crate::crypto::SigningKey;
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::link::{Amount, Finished, Lane, Purpose, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::Instant;
use crate::endpoint::types::Event;
use crate::endpoint::wire::{
    BlockIndex, Body, Challenge, Layout, ReaderStatus, RollCall, Shard, Unsigned, erasure,
};
use crate::error::{Error, Result};
use crate::names::{Party, Slot, SlotSet};

/// After this many shards the sender leaves a gap, in which others can speak.
const RUN: usize = 32;

enum Phase {
    /// The offer is on its way. A reader that misses a block costs all of it again, so the first
    /// waits.
    Gathering(Instant),
    /// At this time it chooses what to do next.
    Deciding(Instant),
    /// This many shards are still to go. The last one went at that time.
    Sending(usize, Instant),
    /// A call is leaving.
    Calling,
}

/// The present block's bytes.
enum BlockBytes {
    Absent,
    /// The application has been asked for them.
    Wanted,
    /// With the index of the next shard.
    Sealed(Vec<u8>, u8),
}

pub(super) struct Sending {
    pub(super) readers: Readers,
    phase: Phase,
    block: BlockIndex,
    bytes: BlockBytes,
    challenge: Challenge,
    /// Those who have said that they lack the key.
    keyless: SlotSet,
}

fn challenge(dice: &mut Dice) -> Challenge {
    Challenge(dice.roll(u32::MAX))
}

impl Sending {
    pub(super) fn new(readers: &SlotSet, env: &Env, dice: &mut Dice) -> Self {
        Self {
            readers: Readers::new(readers),
            phase: Phase::Deciding(env.now().after(dice.jitter(env.timing.round_trip()))),
            block: BlockIndex(0),
            bytes: BlockBytes::Absent,
            challenge: challenge(dice),
            keyless: SlotSet::EMPTY,
        }
    }

    /// A new key is being offered to so many readers. Nothing that was sealed under the last may
    /// leave.
    pub(super) fn gather(&mut self, readers: usize, env: &Env, dice: &mut Dice) {
        self.phase = Phase::Gathering(env.now().after(env.timing.offer_patience(readers)));
        if let BlockBytes::Sealed(..) = self.bytes {
            self.bytes = BlockBytes::Absent;
        }
        self.challenge = challenge(dice);
        self.keyless = SlotSet::EMPTY;
        self.readers.forget_wants();
    }

    /// A frame that was made under any other challenge is no longer wanted.
    pub(super) fn challenge(&self) -> Challenge {
        self.challenge
    }

    pub(super) fn block(&self) -> BlockIndex {
        self.block
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.readers.remove(slot);
        self.keyless.remove(slot);
    }

    fn has_requests(&self) -> bool {
        !self.keyless.is_empty() || self.readers.next_wanted(self.block).is_some()
    }

    /// When it next has something to do. The `offered` have yet to confirm the offer.
    pub(super) fn due(&self, offered: &SlotSet) -> Option<Instant> {
        match self.phase {
            _ if matches!(self.bytes, BlockBytes::Wanted) => None,
            Phase::Gathering(_) if offered.is_empty() => Some(Instant::default()),
            Phase::Deciding(at) if !self.has_requests() => {
                Some(self.readers.next_call(offered)?.max(at))
            }
            Phase::Gathering(at) | Phase::Deciding(at) | Phase::Sending(_, at) => Some(at),
            Phase::Calling => None,
        }
    }

    /// Whether it has a reader that is listening.
    pub(super) fn is_busy(&self, offered: &SlotSet, now: Instant) -> bool {
        matches!(self.phase, Phase::Sending(..))
            || self.has_requests()
            || self.readers.is_awaiting(offered, now)
    }

    /// Those who must be sent the offer again.
    pub(super) fn take_keyless(&mut self, dice: &mut Dice) -> Option<SlotSet> {
        let keyless = Some(mem::replace(&mut self.keyless, SlotSet::EMPTY));
        // A replay of what they said must not draw yet another offer.
        keyless.filter(|slots| !slots.is_empty()).inspect(|_| self.challenge = challenge(dice))
    }

    /// The next shard or call, unless it must first have a block's bytes. They go to the `waiting`.
    pub(super) fn start(
        &mut self,
        terms: &TransferTerms,
        waiting: &SlotSet,
        offered: &SlotSet,
        env: &Env,
        dice: &mut Dice,
        events: &mut Events,
    ) -> Option<Transmission> {
        let now = env.now();
        let layout = terms.layout();
        if let Phase::Sending(left, _) = self.phase {
            return self.shard(terms, left, waiting, env);
        }
        self.phase = Phase::Deciding(now);
        let lacking = self.readers.lacking(self.block);
        match (lacking, &self.bytes, self.readers.next_wanted(self.block)) {
            (Some(lacking), BlockBytes::Sealed(..), _) => {
                self.readers.serve(self.block, layout, env, dice);
                self.phase = Phase::Sending(lacking, now);
                self.challenge = challenge(dice);
            }
            (Some(_), ..) => {
                let range = layout.range(self.block);
                events.push(Event::BlockWanted {
                    id: terms.id,
                    offset: range.start,
                    len: range.len(),
                });
                self.bytes = BlockBytes::Wanted;
            }
            (None, _, Some(next)) if !self.readers.is_awaiting(offered, now) => {
                self.block = next;
                self.bytes = BlockBytes::Absent;
            }
            (None, ..) => return self.roll_call(terms, offered, env, dice),
        }
        None
    }

    fn transmission(&self, object: Unsigned, to: &SlotSet, amount: Amount) -> Transmission {
        let plain =
            Transmission::new(Lane::Transfer, to.iter().map(Party::Member).collect(), object);
        Transmission { purpose: Purpose::Transfer(self.challenge), amount, ..plain }
    }

    fn shard(
        &mut self,
        terms: &TransferTerms,
        left: usize,
        to: &SlotSet,
        env: &Env,
    ) -> Option<Transmission> {
        let left = left.saturating_sub(1);
        let now = env.now();
        self.phase = if left == 0 { Phase::Deciding(now) } else { Phase::Sending(left, now) };
        let BlockBytes::Sealed(sealed, index) = &mut self.bytes else { return None };
        let data = erasure::fragment(sealed, terms.layout().shard_len(), *index);
        let bytes = Shard::write(&terms.key, self.block, *index, left % RUN, &data);
        *index = index.wrapping_add(1);
        let answer_time =
            if left.is_multiple_of(RUN) { env.timing.transfer_gap() } else { Default::default() };
        Some(Transmission {
            answer_time,
            ..self.transmission(Unsigned::Bytes(bytes), to, Amount::Exact)
        })
    }

    fn roll_call(
        &mut self,
        terms: &TransferTerms,
        offered: &SlotSet,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Transmission> {
        // Unless a reply is outstanding, nothing suggests that frames are being lost.
        let amount = if self.readers.have_replied() { Amount::Exact } else { Amount::WithSpares };
        let called = self.readers.call(offered, env, dice);
        if called.is_empty() {
            return None;
        }
        let Self { block, challenge, .. } = *self;
        let call = RollCall { id: terms.id, key: terms.key.tag(), block, challenge };
        let object = Unsigned::Control(Body::RollCall(call, called));
        self.phase = Phase::Calling;
        let answer_time = env.timing.reply_turns(called.len());
        Some(Transmission { answer_time, ..self.transmission(object, &called, amount) })
    }

    /// A shard or a call has left.
    pub(super) fn on_sent(&mut self, finished: &Finished, env: &Env) {
        if let Phase::Calling = self.phase {
            self.phase = Phase::Deciding(finished.answers_end.after(env.timing.round_trip()));
        }
    }

    /// Takes an authentic reply, and says whether it was the first to the latest call.
    pub(super) fn on_reply(
        &mut self,
        slot: Slot,
        status: ReaderStatus,
        layout: Layout,
        env: &Env,
        dice: &mut Dice,
    ) -> bool {
        if !self.readers.on_reply(slot, status, layout, env, dice) {
            return false;
        }
        if status == ReaderStatus::LacksKey {
            self.keyless.insert(slot);
        }
        if matches!(self.phase, Phase::Deciding(_)) && self.readers.have_replied() {
            self.phase = Phase::Deciding(env.now());
        }
        true
    }

    /// Takes the bytes that the application was asked for.
    pub(super) fn supply(
        &mut self,
        terms: &TransferTerms,
        offset: usize,
        data: &[u8],
        signer: &SigningKey,
        dice: &mut Dice,
    ) -> Result<()> {
        let range = terms.layout().range(self.block);
        let count = terms.layout().shards(self.block);
        if !matches!(self.bytes, BlockBytes::Wanted)
            || (range.start, range.len()) != (offset, data.len())
        {
            return Err(Error::OutOfRange("the offset and length of the block that is wanted"));
        }
        // Readers that have some shards already are least likely to have the coded ones.
        let is_begun = self.readers.lacking(self.block).is_some_and(|lacking| lacking < count);
        let first = if is_begun { count as u32 + dice.roll(256 - count as u32) } else { 0 };
        let sealed = terms.seal(self.block, data, signer);
        self.bytes = BlockBytes::Sealed(sealed, first as u8);
        Ok(())
    }
}
