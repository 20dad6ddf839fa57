//! Where one outgoing transfer has got to. None of this is saved: after a restart, a call finds
//! out.
//!
//! The sender goes round the blocks. It stays on one, sending as many shards as the worst-off
//! reader lacks and then calling those who lacked any, until none does. Then it skips to the next
//! that is wanted.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::readers::{Readers, ShardBurst};
use super::saved::OutgoingTransfer;
use crate::crypto::{Plaintext, SigningKey};
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::link::{Amount, Finished, Lane, Purpose, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::Instant;
use crate::endpoint::transfer::block::BlockName;
use crate::endpoint::transfer::hashing::{Hashing, NOT_WANTED};
use crate::endpoint::types::{Event, TransferId};
use crate::endpoint::wire::{
    BlockIndex, Body, Challenge, Nonce, Note, ObjectHash, ReaderStatus, RollCall, Shard, Unsigned,
    erasure,
};
use crate::error::Result;
use crate::names::{Party, Slot, SlotSet};

/// After this many shards the sender leaves a gap, in which others can speak.
const RUN: usize = 32;

enum Phase {
    Hashing(Hashing),
    /// The offer is on its way. A reader that misses a block costs all of it again, so the first
    /// waits, until this time at most.
    Offering(Instant),
    /// At this time it chooses what to do next.
    Deciding(Instant),
    /// What is left of a burst, and when its last shard went.
    Sending(ShardBurst, Instant),
    /// A call is leaving.
    Calling,
}

/// The present block's bytes.
enum BlockBytes {
    Absent,
    /// The application has been asked for them.
    Wanted,
    Packed(Plaintext),
}

/// What a session needs to have sent.
pub(super) enum Step {
    Transmit(Transmission),
    OfferAgain(SlotSet),
    Vouch(Slot, Nonce),
}

pub(super) struct Session {
    pub(super) readers: Readers,
    phase: Phase,
    block: BlockIndex,
    bytes: BlockBytes,
    /// The index of each block's next shard, so that a reader which comes back gets new ones.
    next_shards: Vec<u8>,
    challenge: Challenge,
}

fn challenge(dice: &mut Dice) -> Challenge {
    Challenge(dice.roll(u32::MAX))
}

impl Session {
    pub(super) fn new(it: &OutgoingTransfer, env: &Env, dice: &mut Dice) -> Self {
        let phase = match it.terms {
            None => Phase::Hashing(Hashing::new(it.layout().len())),
            Some(_) => Phase::Deciding(env.now().after(dice.jitter(env.timing.round_trip()))),
        };
        Self {
            readers: Readers::new(&it.waiting, it.layout()),
            phase,
            block: BlockIndex(0),
            bytes: BlockBytes::Absent,
            next_shards: vec![0; it.layout().blocks().into()],
            challenge: challenge(dice),
        }
    }

    /// A new key is being offered to so many readers. No shard that was made under the last may
    /// leave.
    pub(super) fn on_new_key(&mut self, readers: usize, env: &Env, dice: &mut Dice) {
        self.phase = Phase::Offering(env.now().after(env.timing.offer_patience(readers)));
        self.challenge = challenge(dice);
        self.readers.forget_needs();
    }

    /// A frame that was made under any other challenge is no longer wanted.
    pub(super) fn challenge(&self) -> Challenge {
        self.challenge
    }

    pub(super) fn block(&self) -> BlockIndex {
        self.block
    }

    pub(super) fn must_ask(&self) -> bool {
        matches!(&self.phase, Phase::Hashing(hashing) if hashing.must_ask())
    }

    pub(super) fn ask_for_hashing(&mut self, id: TransferId, events: &mut Events) {
        if let Phase::Hashing(hashing) = &mut self.phase {
            hashing.ask(id, events);
        }
    }

    /// Takes the bytes that the application was asked for, and gives the hash if they finish it.
    pub(super) fn supply(
        &mut self,
        it: &OutgoingTransfer,
        offset: usize,
        data: &[u8],
        signer: &SigningKey,
    ) -> Result<Option<ObjectHash>> {
        if let Phase::Hashing(hashing) = &mut self.phase {
            return hashing.supply(offset, data);
        }
        let range = it.layout().range(self.block);
        let is_wanted = matches!(self.bytes, BlockBytes::Wanted)
            && offset == range.start
            && data.len() == range.len();
        let terms = it.terms.as_ref().filter(|_| is_wanted).ok_or(NOT_WANTED)?;
        let name = BlockName { id: it.id, hash: terms.hash, index: self.block };
        self.bytes = BlockBytes::Packed(name.pack(data, it.layout(), signer));
        Ok(None)
    }

    /// When it next has something to do. The `unconfirmed` have yet to confirm the offer.
    pub(super) fn due(&self, unconfirmed: &SlotSet, env: &Env) -> Option<Instant> {
        match self.phase {
            _ if matches!(self.bytes, BlockBytes::Wanted) => None,
            Phase::Hashing(_) | Phase::Calling => None,
            Phase::Offering(_) if unconfirmed.is_empty() => Some(Instant::default()),
            Phase::Deciding(at) if !self.readers.has_needs(env) => {
                Some(self.readers.next_call(unconfirmed, env)?.max(at))
            }
            Phase::Offering(at) | Phase::Deciding(at) | Phase::Sending(_, at) => Some(at),
        }
    }

    /// Whether it has an offer to make, or a reader that is listening.
    pub(super) fn is_busy(&self, unconfirmed: &SlotSet, env: &Env) -> bool {
        matches!(self.phase, Phase::Hashing(_) | Phase::Sending(..))
            || self.readers.has_needs(env)
            || self.readers.may_answer(unconfirmed, env)
    }

    /// Takes the next step, which may be only to ask the application for a block.
    pub(super) fn step(
        &mut self,
        it: &OutgoingTransfer,
        unconfirmed: &SlotSet,
        env: &Env,
        dice: &mut Dice,
        events: &mut Events,
    ) -> Option<Step> {
        // After a wait for airtime, readers that listen only briefly have gone.
        if let Phase::Sending(burst, last) = self.phase
            && !(burst.is_brief && env.now().since(last) > env.timing.listening())
        {
            return self.shard(it, burst, env).map(Step::Transmit);
        }
        self.phase = Phase::Deciding(env.now());
        let offer = self.readers.take_keyless().map(Step::OfferAgain);
        let vouch = || self.readers.take_doubt().map(|(slot, nonce)| Step::Vouch(slot, nonce));
        if let Some(step) = offer.or_else(vouch) {
            // A replay of the reply must not draw the same again.
            self.challenge = challenge(dice);
            return Some(step);
        }
        match self.readers.next_wanted(self.block, env) {
            Some(next) if next == self.block && !self.readers.is_starting(unconfirmed, env) => {
                self.serve(it, env, dice, events)
            }
            Some(next) if !self.readers.is_awaiting(unconfirmed, env) => {
                self.block = next;
                self.bytes = BlockBytes::Absent;
            }
            _ => return self.roll_call(it, unconfirmed, env, dice).map(Step::Transmit),
        }
        None
    }

    /// Starts a burst of the present block, or first asks for its bytes.
    fn serve(&mut self, it: &OutgoingTransfer, env: &Env, dice: &mut Dice, events: &mut Events) {
        if let BlockBytes::Packed(_) = self.bytes {
            self.phase = Phase::Sending(self.readers.serve(self.block, env, dice), env.now());
            self.challenge = challenge(dice);
            return;
        }
        let range = it.layout().range(self.block);
        events.push(Event::BlockWanted { id: it.id, offset: range.start, len: range.len() });
        self.bytes = BlockBytes::Wanted;
        // After a restart, the sender does not know which shards its readers have. A random coded
        // shard is the least likely to be one of those.
        if let Some(next @ 0) = self.next_shards.get_mut(usize::from(self.block.0))
            && self.readers.have_begun(self.block, env)
        {
            let count = it.layout().shards(self.block) as u32;
            *next = (count + dice.roll(256 - count)) as u8;
        }
    }

    fn transmission(&self, object: Unsigned, to: &SlotSet) -> Transmission {
        let to = to.iter().map(Party::Member).collect();
        let plain = Transmission::new(Lane::Transfer, to, object);
        Transmission { purpose: Purpose::Transfer(self.challenge), ..plain }
    }

    fn shard(
        &mut self,
        it: &OutgoingTransfer,
        burst: ShardBurst,
        env: &Env,
    ) -> Option<Transmission> {
        let left = burst.shards.saturating_sub(1);
        self.phase = match left {
            0 => Phase::Deciding(env.now()),
            shards => Phase::Sending(ShardBurst { shards, ..burst }, env.now()),
        };
        let BlockBytes::Packed(packed) = &self.bytes else { return None };
        let next = self.next_shards.get_mut(usize::from(self.block.0))?;
        let index = core::mem::replace(next, next.wrapping_add(1));
        let part = Plaintext::new(erasure::fragment(packed, it.layout().shard_len(), index));
        let frame = Shard::write(&it.terms.as_ref()?.key, self.block, index, left % RUN, &part);
        let answer_time =
            if left.is_multiple_of(RUN) { env.timing.transfer_gap() } else { Duration::ZERO };
        Some(Transmission { answer_time, ..self.transmission(Unsigned::Bytes(frame), &it.waiting) })
    }

    fn roll_call(
        &mut self,
        it: &OutgoingTransfer,
        unconfirmed: &SlotSet,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Transmission> {
        // Unless a reply is outstanding, nothing suggests that frames are being lost.
        let amount =
            if self.readers.have_replied(env) { Amount::Exact } else { Amount::WithSpares };
        let called = self.readers.call(unconfirmed, env, dice)?;
        let key = it.terms.as_ref()?.key.tag;
        let call = RollCall { id: it.id, key, block: self.block, challenge: self.challenge };
        // A note needs no signature, and so fits one frame.
        let body = match called.only() {
            Some(slot) => Body::Note(Party::Member(slot), Note::RollCall(call)),
            None => Body::RollCall(call, called),
        };
        self.phase = Phase::Calling;
        let answer_time = env.timing.reply_turns(called.len());
        let plain = self.transmission(Unsigned::Control(body), &called);
        Some(Transmission { amount, answer_time, ..plain })
    }

    /// A shard or a call has left.
    pub(super) fn on_sent(&mut self, finished: &Finished, env: &Env) {
        if let Phase::Calling = self.phase {
            self.phase = Phase::Deciding(finished.answers_end.after(env.timing.round_trip()));
        }
    }

    /// Takes an authentic reply to the latest call.
    pub(super) fn on_reply(
        &mut self,
        slot: Slot,
        status: ReaderStatus,
        env: &Env,
        dice: &mut Dice,
    ) -> Result<()> {
        self.readers.on_reply(slot, status, env, dice)?;
        if matches!(self.phase, Phase::Deciding(_)) && self.readers.have_replied(env) {
            self.phase = Phase::Deciding(env.now());
        }
        Ok(())
    }
}
