//! Where one outgoing transfer has got to. None of this is saved: after a restart, a call finds out.
//!
//! The sender goes round the blocks. It stays on one, sending as many shards as the worst-off reader lacks
//! and then calling those who lacked any, until none does. Then it skips to the next that is wanted.

use alloc::vec::Vec;
use core::mem;

use super::block::Terms;
use super::readers::Readers;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Finished, Lane, Purpose, Transmission};
use crate::endpoint::output::Event;
use crate::endpoint::wire::{
    BlockIndex, Body, Call, Challenge, Layout, Shard, Stance, Version, erasure,
};
use crate::error::{Error, Result};
use crate::names::{Party, Slot, SlotSet};

/// After this many shards the sender leaves a gap, in which others can speak.
const RUN: usize = 32;

enum Phase {
    /// The offer is on its way. A reader that misses a block costs all of it again, so the first waits.
    Gathering(Steady),
    /// At this time it chooses what to do next.
    Deciding(Steady),
    /// This many shards are to go to these readers, of which the last went at that time.
    Sending(usize, Steady),
    /// A call is leaving.
    Calling,
}

/// The present block's bytes.
enum Source {
    Absent,
    /// The application has been asked for them.
    Wanted,
    /// With the index of the next shard.
    Sealed(Vec<u8>, u8),
}

pub(super) struct Sending {
    readers: Readers,
    phase: Phase,
    block: BlockIndex,
    source: Source,
    challenge: Challenge,
    /// Those who have said that they lack the key.
    keyless: SlotSet,
}

fn challenge(base: &mut Base) -> Challenge {
    Challenge(base.rng.roll(u32::MAX))
}

impl Sending {
    pub(super) fn new(readers: &SlotSet, base: &mut Base) -> Self {
        Self {
            readers: Readers::new(readers),
            phase: Phase::Deciding(base.now().after(base.rng.jitter(base.timing.round_trip()))),
            block: BlockIndex(0),
            source: Source::Absent,
            challenge: challenge(base),
            keyless: SlotSet::EMPTY,
        }
    }

    /// A new key is being offered to so many readers. Nothing that was sealed under the last may leave.
    pub(super) fn gather(&mut self, readers: usize, base: &mut Base) {
        self.phase = Phase::Gathering(base.now().after(base.timing.offer_patience(readers)));
        if let Source::Sealed(..) = self.source {
            self.source = Source::Absent;
        }
        (self.challenge, self.keyless) = (challenge(base), SlotSet::EMPTY);
        self.readers.forget_wants();
    }

    /// Frames that were made under any other are no longer wanted.
    pub(super) fn challenge(&self) -> Challenge {
        self.challenge
    }

    pub(super) fn block(&self) -> BlockIndex {
        self.block
    }

    pub(super) fn held(&self, slot: Slot) -> Option<u16> {
        self.readers.held(slot)
    }

    pub(super) fn hear(&mut self, slot: Slot, now: Steady) {
        self.readers.hear(slot, now);
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.readers.remove(slot);
        self.keyless.remove(slot);
    }

    fn has_requests(&self) -> bool {
        !self.keyless.is_empty() || self.readers.next_wanted(self.block).is_some()
    }

    /// When it next has something to do. The `offered` have yet to confirm the offer.
    pub(super) fn due(&self, offered: &SlotSet) -> Option<Steady> {
        match self.phase {
            _ if matches!(self.source, Source::Wanted) => None,
            Phase::Gathering(_) if offered.is_empty() => Some(Steady::default()),
            Phase::Deciding(at) if !self.has_requests() => {
                Some(self.readers.next_call(offered)?.max(at))
            }
            Phase::Gathering(at) | Phase::Deciding(at) | Phase::Sending(_, at) => Some(at),
            Phase::Calling => None,
        }
    }

    /// Whether it has a reader that is listening.
    pub(super) fn is_busy(&self, offered: &SlotSet, now: Steady) -> bool {
        matches!(self.phase, Phase::Sending(..))
            || self.has_requests()
            || self.readers.is_awaiting(offered, now)
    }

    /// Those who must be sent the offer again.
    pub(super) fn take_keyless(&mut self, base: &mut Base) -> Option<SlotSet> {
        let keyless = Some(mem::replace(&mut self.keyless, SlotSet::EMPTY));
        // A replay of what they said must not draw yet another offer.
        keyless.filter(|slots| !slots.is_empty()).inspect(|_| self.challenge = challenge(base))
    }

    /// The next shard or call, unless it must first have a block's bytes. They go to the `waiting`.
    pub(super) fn start(
        &mut self,
        terms: &Terms,
        (waiting, offered): (&SlotSet, &SlotSet),
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let (now, layout) = (base.now(), terms.layout());
        if let Phase::Sending(left, _) = self.phase {
            return Ok(self.shard(terms, left, waiting, base));
        }
        self.phase = Phase::Deciding(now);
        let lacking = self.readers.lacking(self.block);
        match (lacking, &self.source, self.readers.next_wanted(self.block)) {
            (Some(lacking), Source::Sealed(..), _) => {
                self.readers.serve(self.block, layout, base);
                (self.phase, self.challenge) = (Phase::Sending(lacking, now), challenge(base));
            }
            (Some(_), ..) => {
                let range = layout.range(self.block);
                let (id, offset, len) = (terms.id, range.start, range.len());
                base.report.push(Event::BlockWanted { id, offset, len });
                self.source = Source::Wanted;
            }
            (None, _, Some(next)) if !self.readers.is_awaiting(offered, now) => {
                (self.block, self.source) = (next, Source::Absent);
            }
            (None, ..) => return self.call(terms, offered, base),
        }
        Ok(None)
    }

    fn transmission(&self, bytes: Vec<u8>, to: &SlotSet, amount: Amount) -> Transmission {
        let (purpose, to) = (Purpose::Transfer(self.challenge), to.iter().map(Party::Member));
        Transmission::new(purpose, Lane::Transfer, Version::Three, bytes, to.collect(), amount)
    }

    fn shard(
        &mut self,
        terms: &Terms,
        left: usize,
        to: &SlotSet,
        base: &Base,
    ) -> Option<Transmission> {
        let (left, now) = (left.saturating_sub(1), base.now());
        self.phase = if left == 0 { Phase::Deciding(now) } else { Phase::Sending(left, now) };
        let Source::Sealed(sealed, index) = &mut self.source else { return None };
        let data = erasure::fragment(sealed, terms.layout().shard_len(), *index);
        let bytes = Shard::write((&terms.key, self.block), (*index, left % RUN), &data);
        *index = index.wrapping_add(1);
        let slots = if left % RUN == 0 { base.timing.transfer_gap() } else { Default::default() };
        Some(Transmission { slots, ..self.transmission(bytes, to, Amount::Exact) })
    }

    fn call(
        &mut self,
        terms: &Terms,
        offered: &SlotSet,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        // Unless a reply is outstanding, nothing suggests that frames are being lost.
        let amount = if self.readers.have_replied() { Amount::Exact } else { Amount::WithSpares };
        let called = self.readers.call(offered, base);
        if called.is_empty() {
            return Ok(None);
        }
        let Self { block, challenge, .. } = *self;
        let call = Call { id: terms.id, key: terms.key.tag(), block, challenge };
        let bytes = base.sign(Version::Three, |_| Body::Call(call, called))?;
        self.phase = Phase::Calling;
        let slots = base.timing.reply_slots(called.len());
        Ok(Some(Transmission { slots, ..self.transmission(bytes, &called, amount) }))
    }

    /// A shard or a call has left.
    pub(super) fn on_sent(&mut self, finished: &Finished, base: &Base) {
        if let Phase::Calling = self.phase {
            self.phase = Phase::Deciding(finished.answered_at.after(base.timing.round_trip()));
        }
    }

    /// Takes an authentic reply, and says whether it was the first to the latest call.
    pub(super) fn on_reply(
        &mut self,
        (slot, stance): (Slot, Stance),
        layout: Layout,
        base: &mut Base,
    ) -> bool {
        if !self.readers.on_reply((slot, stance), layout, base) {
            return false;
        }
        if stance == Stance::LacksKey {
            self.keyless.insert(slot);
        }
        if matches!(self.phase, Phase::Deciding(_)) && self.readers.have_replied() {
            self.phase = Phase::Deciding(base.now());
        }
        true
    }

    /// Takes the bytes that the application was asked for.
    pub(super) fn supply(
        &mut self,
        terms: &Terms,
        (offset, data): (usize, &[u8]),
        base: &mut Base,
    ) -> Result<()> {
        let (range, count) = (terms.layout().range(self.block), terms.layout().shards(self.block));
        if !matches!(self.source, Source::Wanted)
            || (range.start, range.len()) != (offset, data.len())
        {
            return Err(Error::OutOfRange("the offset and length of the block that is wanted"));
        }
        // Readers that have some shards already are least likely to have the coded ones.
        let is_begun = self.readers.lacking(self.block).is_some_and(|lacking| lacking < count);
        let first = if is_begun { count as u32 + base.rng.roll(256 - count as u32) } else { 0 };
        let sealed = terms.seal(self.block, data, base.roster.signing_key());
        self.source = Source::Sealed(sealed, first as u8);
        Ok(())
    }
}
