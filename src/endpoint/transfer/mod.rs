//! Objects that are too large for memory, block by block.
//!
//! A confirmed message offers one, with its key. Each block is signed, and goes out as coded shards, of
//! which any that number enough rebuild it. The sender then calls the readers, who say how many they lack.
//!
//! This file has what becomes of a transfer. [`Sending`] and [`Receiving`] have how its blocks move.

mod block;
mod readers;
mod receiving;
mod saved;
mod sending;
#[cfg(test)]
mod tests;
mod types;

use alloc::vec::Vec;
use core::time::Duration;

use super::base::Base;
use super::channels::Outbound;
use super::clock::Steady;
use super::delivery::To;
use super::link::{Due, Finished, Lane, Transmission};
use super::message::{Message, Payload};
use super::outbox::{self, Outbox};
use super::output::Event;
use super::store::Durable;
use super::wire::{
    Call, Challenge, Layout, Manifest, Notice, Reply, Shard, Stance, TransferKey, Version,
};
use crate::curve::Secret;
use crate::encoding::{Hasher, Kind};
use crate::error::{Error, Flaw, Limit, Result};
use crate::keys::Identity;
use crate::names::{Party, Slot, SlotSet, UserId};
use block::Terms;
use receiving::Receiving;
pub(super) use saved::SavedTransfers;
use saved::{Ended, Incoming, MAX_TRANSFERS, Outgoing, Past, TransferChange};
use sending::Sending;
pub use types::{Block, Ending, Transfer, TransferId};

/// The parts that carry a transfer's notices.
pub(super) type Post<'a> = (&'a mut Outbox, &'a Outbound);

#[derive(Clone, Copy)]
pub(super) enum TransferJob {
    Reply,
    Send(TransferId),
}

pub(super) struct Transfers {
    saved: Durable<SavedTransfers>,
    /// One for each outgoing transfer.
    sending: Vec<(TransferId, Sending)>,
    receiving: Receiving,
    /// How many of the saved endings are with the application, or on their way to it.
    given: u32,
}

/// Should the generator repeat, a key still differs from the `last`, which a revoked reader has.
fn new_key(last: Option<&TransferKey>, base: &mut Base) -> TransferKey {
    TransferKey(Secret::new(Hasher::random("transfer key", &mut base.rng).field(&last).digest()))
}

fn send_offer(
    it: &Outgoing,
    to: SlotSet,
    (outbox, outbound): Post<'_>,
    base: &mut Base,
) -> Result<()> {
    let (left, Terms { manifest, key, .. }) = (it.ends.since(base.now()), it.terms.clone());
    let seconds = left.as_secs().saturating_add(1).try_into().unwrap_or(u32::MAX);
    let offer = Notice::Offer(manifest, key, seconds).to_plaintext();
    outbox.send_notice((it.notices, to, &offer), left, outbound, base)
}

impl Transfers {
    pub(super) fn new(saved: Durable<SavedTransfers>, base: &mut Base) -> Self {
        receiving::repeat_offers(&saved, base);
        let sending = saved.all_outgoing().iter();
        let sending = sending.map(|it| (it.terms.id, Sending::new(&it.waiting, base))).collect();
        Self { saved, sending, receiving: Receiving::default(), given: 0 }
    }

    pub(super) fn saved(&self) -> &SavedTransfers {
        &self.saved
    }

    fn outgoing(&self) -> impl Iterator<Item = (&Outgoing, &Sending)> {
        self.sending.iter().filter_map(|(id, sending)| Some((self.saved.outgoing(*id)?, sending)))
    }

    fn outgoing_mut(&mut self, id: TransferId) -> Option<(&Outgoing, &mut Sending)> {
        let (_, sending) = self.sending.iter_mut().find(|(own, _)| *own == id)?;
        Some((self.saved.outgoing(id)?, sending))
    }

    /// Takes a transfer on, or else changes nothing.
    pub(super) fn offer(
        &mut self,
        (to, len, label): (To<'_>, usize, &[u8]),
        timeout: Duration,
        post: Post<'_>,
        base: &mut Base,
    ) -> Result<TransferId> {
        let layout = Layout::new(len, base.config.link.payload_len())
            .ok_or(Error::OutOfRange("an object of 1 byte to 16 MiB"))?;
        if label.len() > Transfer::MAX_LABEL_LEN {
            return Err(Error::OutOfRange("a label of at most 96 bytes"));
        } else if base.config.version == Version::Two {
            return Err(Error::NeedsVersion3);
        } else if self.sending.len() == MAX_TRANSFERS {
            return Err(Error::Limit(Limit::Transfers));
        }
        let (readers, notices) = (outbox::audience(to, &[], base)?, base.sequences.next_id());
        let salt = Hasher::random("transfer salt", &mut base.rng).field(&notices).short();
        let manifest = Manifest { salt, layout, label: Payload(label.to_vec().into()) };
        let key = new_key(None, base);
        let terms = Terms::new((base.roster.digest(), &base.roster.own()?), manifest, key);
        let (id, ends) = (terms.id, base.now().after(timeout));
        let outgoing = Outgoing { terms, notices, ends, holders: readers, waiting: readers };
        send_offer(&outgoing, readers, post, base)?;
        self.saved.commit(TransferChange::Send(outgoing.into()), &mut base.journal);
        let mut sending = Sending::new(&readers, base);
        sending.gather(readers.len(), base);
        self.sending.push((id, sending));
        Ok(id)
    }

    pub(super) fn supply(
        &mut self,
        id: TransferId,
        block: (usize, &[u8]),
        base: &mut Base,
    ) -> Result<()> {
        self.outgoing_mut(id).map_or(Ok(()), |(it, sending)| sending.supply(&it.terms, block, base))
    }

    pub(super) fn accept(&mut self, id: TransferId, base: &mut Base) -> Result<()> {
        self.receiving.accept(id, &mut self.saved, base)
    }

    /// Ends the wait for one reader. The ending is saved before it is reported, so it is final.
    fn settle(&mut self, id: TransferId, reader: (Slot, &UserId), ending: Ending, base: &mut Base) {
        let (slot, user) = reader;
        let Some((it, sending)) = self.outgoing_mut(id).filter(|(it, _)| it.waiting.contains(slot))
        else {
            return;
        };
        sending.remove(slot);
        if it.waiting.len() == 1 {
            self.sending.retain(|(own, _)| *own != id);
            // That takes its key out of storage.
            base.journal.request_snapshot();
        }
        self.saved
            .commit(TransferChange::Settle(id, slot, user.clone(), ending), &mut base.journal);
    }

    fn end_outgoing(
        &mut self,
        is_ended: &dyn Fn(&Outgoing) -> bool,
        ending: Ending,
        outbox: &mut Outbox,
        base: &mut Base,
    ) {
        let ended = self.saved.all_outgoing().iter().filter(|it| is_ended(it));
        let ended: Vec<_> = ended.map(|it| (it.terms.id, it.notices, it.waiting)).collect();
        for (id, notices, waiting) in ended {
            outbox.cancel(notices, base);
            for slot in waiting.iter() {
                if let Some(user) = base.roster.group().member(slot).map(|key| key.user().clone()) {
                    self.settle(id, (slot, &user), ending, base);
                }
            }
        }
    }

    fn end_incoming(
        &mut self,
        is_ended: &dyn Fn(&Incoming) -> bool,
        ending: Ending,
        base: &mut Base,
    ) {
        let ended = self.saved.all_incoming().iter().filter(|it| is_ended(it));
        let ended: Vec<_> =
            ended.map(|it| Past { party: it.party, id: it.terms.id, ending }).collect();
        ended.into_iter().for_each(|past| self.receiving.end(past, &mut self.saved, base));
    }

    /// Says whether it was under way.
    pub(super) fn cancel(
        &mut self,
        id: TransferId,
        (outbox, outbound): Post<'_>,
        base: &mut Base,
    ) -> bool {
        let Some(&Outgoing { notices, waiting, ends, .. }) = self.saved.outgoing(id) else {
            let was_under_way = self.saved.incoming(id).is_some();
            self.end_incoming(&|it| it.terms.id == id, Ending::Cancelled, base);
            return was_under_way;
        };
        self.end_outgoing(&|it| it.terms.id == id, Ending::Cancelled, outbox, base);
        // Readers that this does not reach find out when the time is up.
        let (notice, left) = (Notice::Cancel(id).to_plaintext(), ends.since(base.now()));
        let sent = outbox.send_notice((notices, waiting, &notice), left, outbound, base);
        sent.unwrap_or_else(|error| base.report.refuse(error));
        true
    }

    pub(super) fn expire(&mut self, outbox: &mut Outbox, base: &mut Base) {
        let now = base.now();
        self.end_outgoing(&|it| it.ends <= now, Ending::TimedOut, outbox, base);
        self.end_incoming(&|it| it.ends <= now, Ending::TimedOut, base);
    }

    pub(super) fn next_expiry(&self) -> Option<Steady> {
        let incoming = self.saved.all_incoming().iter().map(|it| it.ends);
        self.saved.all_outgoing().iter().map(|it| it.ends).chain(incoming).min()
    }

    /// A key is out. If its user `keeps_slot` with a new key, it goes on reading with that.
    pub(super) fn on_key_out(
        &mut self,
        (old, keeps_slot): (&Identity, bool),
        (outbox, outbound): Post<'_>,
        base: &mut Base,
    ) {
        self.end_incoming(&|it| it.party == old.party(), Ending::KeyOut, base);
        self.saved.commit(TransferChange::Forget(old.party()), &mut base.journal);
        let Party::Member(slot) = old.party() else { return };
        let exposed = self.saved.all_outgoing().iter().filter(|it| it.holders.contains(slot));
        for (id, notices) in exposed.map(|it| (it.terms.id, it.notices)).collect::<Vec<_>>() {
            outbox.cancel(notices, base);
            if !keeps_slot {
                self.settle(id, (slot, old.user()), Ending::KeyOut, base);
            }
            let Some((it, sending)) = self.outgoing_mut(id) else { continue };
            let mut next = Outgoing { holders: it.waiting, ..it.clone() };
            next.terms.key = new_key(Some(&it.terms.key), base);
            sending.gather(next.waiting.len(), base);
            // If this fails, each reader says that it lacks the key when it is next called.
            let sent = send_offer(&next, next.waiting, (outbox, outbound), base);
            sent.unwrap_or_else(|error| base.report.refuse(error));
            self.saved.commit(TransferChange::Send(next.into()), &mut base.journal);
        }
    }

    /// Readers check blocks against the key that made the offer. A reader that has only moved to a new key
    /// goes on, and is offered a new transfer key.
    pub(super) fn on_own_key_changed(&mut self, outbox: &mut Outbox, base: &mut Base) {
        self.end_outgoing(&|_| true, Ending::KeyOut, outbox, base);
        let is_out = base.roster.party().is_none();
        self.end_incoming(&|_| is_out, Ending::KeyOut, base);
    }

    pub(super) fn on_notice(&mut self, message: &Message, base: &mut Base) -> Result<()> {
        self.receiving.on_notice(message, &mut self.saved, base)
    }

    /// A mesh repeats a sender's shards to it, and it must not wait for their end.
    pub(super) fn is_echo(&self, shard: &Shard<'_>) -> bool {
        self.outgoing().any(|(it, sending)| shard.is_of(&it.terms.key, sending.block()))
    }

    pub(super) fn on_shard(&mut self, shard: &Shard<'_>, base: &mut Base) -> Result<()> {
        self.receiving.on_shard(shard, &self.saved, base)
    }

    pub(super) fn on_call(&mut self, sender: Party, call: Call, slot_at: Steady) {
        self.receiving.on_call(sender, call, slot_at);
    }

    pub(super) fn on_reply(&mut self, reply: &Reply, base: &mut Base) -> Result<()> {
        if base.roster.party() != Some(reply.to) {
            return Ok(());
        }
        let reader = base.roster.peer(reply.from)?;
        let Party::Member(slot) = reply.from else { return Err(Error::WrongRole) };
        let key = base.peers.link_key(&base.roster, &reader)?;
        let mut ids = self.sending.iter().map(|(id, sending)| (*id, sending.challenge()));
        let id = ids.find(|call| reply.answers(key, *call)).map(|(id, _)| id);
        let (it, sending) = id
            .and_then(|id| self.outgoing_mut(id))
            .ok_or(Kind::Control.damaged(Flaw::Authentication))?;
        let (id, layout) = (it.terms.id, it.terms.layout());
        if let Stance::Wants(want, held) = reply.stance
            && (want.block.0.max(held) >= layout.blocks()
                || usize::from(want.shards) > layout.shards(want.block))
        {
            return Err(Kind::Control.damaged(Flaw::Field("block")));
        }
        let ending = match reply.stance {
            _ if !sending.on_reply((slot, reply.stance), layout, base) => {
                return Err(Error::Replayed);
            }
            Stance::Complete => Ending::Complete,
            Stance::Declined => Ending::Cancelled,
            _ => return Ok(()),
        };
        self.settle(id, (slot, reader.user()), ending, base);
        Ok(())
    }

    /// A fresh and authentic frame has come from this member.
    pub(super) fn hear(&mut self, slot: Slot, base: &Base) {
        self.sending.iter_mut().for_each(|(_, sending)| sending.hear(slot, base.now()));
    }

    pub(super) fn has_waiting(&self, party: Party) -> bool {
        matches!(party, Party::Member(slot) if self.outgoing().any(|(it, _)| it.waiting.contains(slot)))
    }

    pub(super) fn has_work(&self) -> bool {
        self.receiving.has_work() || !self.saved.endings().is_empty()
    }

    /// Finishes with the last block and endings, and hands over the next. Call it only when the
    /// application has been given every event.
    pub(super) fn hand_over(&mut self, base: &mut Base) {
        if self.given > 0 {
            self.saved.commit(TransferChange::Reported(self.given), &mut base.journal);
        }
        self.receiving.hand_over(&mut self.saved, base);
        self.given = self.saved.endings().len() as u32;
        for Ended { id, user, ending } in self.saved.endings().iter().cloned() {
            base.report.push(Event::TransferEnded { id, user, ending });
        }
        // After the endings, since the application may put the next object where the last one was.
        if self.receiving.take_became_free() {
            receiving::repeat_offers(&self.saved, base);
        }
    }

    pub(super) fn jobs<'a>(&'a self, outbox: &'a Outbox) -> impl Iterator<Item = Due<TransferJob>> {
        let sends = self.outgoing().filter_map(|(it, sending)| {
            let at = sending.due(&outbox.waiting(it.notices))?;
            Some(Due { lane: Lane::Transfer, at, job: TransferJob::Send(it.terms.id) })
        });
        let reply = |at| Due { lane: Lane::Answer, at, job: TransferJob::Reply };
        sends.chain(self.receiving.due().map(reply))
    }

    pub(super) fn start(
        &mut self,
        job: TransferJob,
        post: Post<'_>,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let TransferJob::Send(id) = job else { return Ok(self.receiving.start(&self.saved, base)) };
        let Some((it, sending)) = self.outgoing_mut(id) else { return Ok(None) };
        match sending.take_keyless(base) {
            Some(keyless) => send_offer(it, keyless, post, base).map(|()| None),
            None => sending.start(&it.terms, (&it.waiting, &post.0.waiting(it.notices)), base),
        }
    }

    /// Whether a frame that was made under this challenge may still leave.
    pub(super) fn is_wanted(&self, challenge: Challenge) -> bool {
        self.sending.iter().any(|(_, sending)| sending.challenge() == challenge)
    }

    pub(super) fn on_sent(&mut self, challenge: Challenge, finished: &Finished, base: &Base) {
        let own = self.sending.iter_mut().filter(|(_, sending)| sending.challenge() == challenge);
        own.for_each(|(_, sending)| sending.on_sent(finished, base));
    }

    /// When it may power off, unless that must wait for something to be sent or answered.
    pub(super) fn busy_until(&self, outbox: &Outbox, now: Steady) -> Option<Steady> {
        let is_busy = |(it, sending): (&Outgoing, &Sending)| {
            sending.is_busy(&outbox.waiting(it.notices), now)
        };
        self.receiving.busy_until().filter(|_| !self.outgoing().any(is_busy))
    }

    pub(super) fn list(&self, base: &Base) -> Vec<Transfer> {
        let mut list: Vec<_> = self.saved.all_incoming().iter().map(receiving::describe).collect();
        for (Outgoing { terms, waiting, .. }, sending) in self.outgoing() {
            for key in waiting.iter().filter_map(|slot| base.roster.group().member(slot)) {
                list.push(Transfer {
                    id: terms.id,
                    party: Party::Member(key.slot()),
                    user: key.user().clone(),
                    is_incoming: false,
                    size: terms.layout().len(),
                    label: terms.manifest.label.clone(),
                    progress: sending.held(key.slot()).map(|held| terms.layout().len_of(held)),
                });
            }
        }
        list
    }
}
