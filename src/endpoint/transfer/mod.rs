//! Objects that are too large for memory, block by block.
//!
//! A confirmed message offers one, with its key. Each block is signed, and goes out as
//! erasure-coded shards: any k of them rebuild a block of k. The sender then calls the roll of
//! readers, who say how many they lack.
//!
//! This file has what becomes of a transfer. [`Sending`] and [`Receiving`] have how its blocks
//! move.

mod block;
mod readers;
mod receiving;
mod saved;
mod sending;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::time::Duration;

use super::clock::Postponement;
use super::env::Env;
use super::events::Events;
use super::inbox::Received;
use super::journal::{Durable, Journal};
use super::link::{Due, Finished, Lane, Transmission};
use super::outbox::{self, Intake, NewMessage, Outbox};
use super::random::{Dice, Randomness, SecretRng};
use super::timing::Instant;
use super::types::{Ending, Event, Payload, To, Transfer, TransferId};
use super::view::Keys;
use super::wire::{
    Challenge, Description, Layout, LinkKey, Notice, ReaderStatus, Reply, Shard, TransferKey,
};
use crate::crypto::SigningKey;
use crate::curve::Secret;
use crate::encoding::{Hasher, Kind};
use crate::error::{Error, Flaw, Limit, Result};
use crate::keys::Identity;
use crate::names::{Party, Slot, SlotSet, UserId};
use block::TransferTerms;
use receiving::Receiving;
pub(crate) use saved::SavedTransfers;
use saved::{
    Ended, IncomingTransfer, MAX_TRANSFERS, OutgoingTransfer, PastTransfer, TransferChange,
};
use sending::Sending;

/// An object that the application wants to send.
pub(crate) struct NewTransfer<'a> {
    pub(crate) to: To<'a>,
    pub(crate) len: usize,
    pub(crate) label: &'a [u8],
    pub(crate) timeout: Duration,
}

#[derive(Clone, Copy)]
pub(crate) enum TransferJob {
    Reply,
    Send(TransferId),
}

pub(crate) struct Transfers {
    saved: Durable<SavedTransfers>,
    /// One for each outgoing transfer.
    sending: Vec<(TransferId, Sending)>,
    pub(crate) receiving: Receiving,
    /// How many of the saved endings are with the application, or on their way to it.
    given: u32,
}

/// Should the generator repeat, a key still differs from the `last`, which a revoked reader has.
fn new_key(last: Option<&TransferKey>, rng: &mut SecretRng) -> TransferKey {
    TransferKey(Secret::new(Hasher::random("transfer key", rng).field(&last).digest()))
}

fn send_offer(
    it: &OutgoingTransfer,
    to: SlotSet,
    intake: &mut Intake<'_>,
    env: &Env,
    journal: &mut Journal,
    random: &mut Randomness,
) -> Result<()> {
    let TransferTerms { description, key, .. } = it.terms.clone();
    let left = it.ends.since(env.now());
    let seconds = left.as_secs().saturating_add(1).try_into().unwrap_or(u32::MAX);
    let offer = Notice::Offer(description, key, seconds).to_plaintext();
    intake.send_notice(it.notices, &NewMessage::notice(to, &offer, left), env, journal, random)
}

impl Transfers {
    pub(crate) fn new(
        saved: SavedTransfers,
        env: &Env,
        dice: &mut Dice,
        events: &mut Events,
    ) -> Self {
        receiving::repeat_offers(&saved, events);
        let sending = saved.all_outgoing().iter();
        let sending =
            sending.map(|it| (it.terms.id, Sending::new(&it.waiting, env, dice))).collect();
        Self { saved: Durable::new(saved), sending, receiving: Receiving::default(), given: 0 }
    }

    pub(crate) fn saved(&self) -> &SavedTransfers {
        &self.saved
    }

    fn outgoing(&self) -> impl Iterator<Item = (&OutgoingTransfer, &Sending)> {
        self.sending.iter().filter_map(|(id, sending)| Some((self.saved.outgoing(*id)?, sending)))
    }

    fn outgoing_mut(&mut self, id: TransferId) -> Option<(&OutgoingTransfer, &mut Sending)> {
        let (_, sending) = self.sending.iter_mut().find(|(own, _)| *own == id)?;
        Some((self.saved.outgoing(id)?, sending))
    }

    /// Takes a transfer on, or else changes nothing.
    pub(crate) fn offer(
        &mut self,
        new: &NewTransfer<'_>,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<TransferId> {
        let layout = Layout::new(new.len, env.config.link.payload_len())
            .ok_or(Error::OutOfRange("an object of 1 byte to 16 MiB"))?;
        if new.label.len() > Transfer::MAX_LABEL_LEN {
            return Err(Error::OutOfRange("a label of at most 96 bytes"));
        } else if self.sending.len() == MAX_TRANSFERS {
            return Err(Error::Limit(Limit::Transfers));
        }
        let readers = outbox::audience(new.to, env)?;
        let notices = intake.next_id();
        let salt = Hasher::random("transfer salt", &mut random.secret).field(&notices).short();
        let description = Description { salt, layout, label: Payload(new.label.to_vec().into()) };
        let key = new_key(None, &mut random.secret);
        let terms = TransferTerms::new(env.view.digest(), &env.view.own()?, description, key);
        let id = terms.id;
        let ends = env.now().after(new.timeout);
        let outgoing =
            OutgoingTransfer { terms, notices, ends, holders: readers, waiting: readers };
        send_offer(&outgoing, readers, intake, env, journal, random)?;
        self.saved.commit(TransferChange::Send(outgoing.into()), journal);
        let mut sending = Sending::new(&readers, env, &mut random.dice);
        sending.gather(readers.len(), env, &mut random.dice);
        self.sending.push((id, sending));
        Ok(id)
    }

    pub(crate) fn supply(
        &mut self,
        id: TransferId,
        offset: usize,
        data: &[u8],
        signer: &SigningKey,
        dice: &mut Dice,
    ) -> Result<()> {
        let Some((it, sending)) = self.outgoing_mut(id) else { return Ok(()) };
        sending.supply(&it.terms, offset, data, signer, dice)
    }

    pub(crate) fn accept(&mut self, id: TransferId, journal: &mut Journal) -> Result<()> {
        self.saved.incoming(id).ok_or(Error::UnknownTransfer)?;
        match self.saved.accepted() {
            Some(accepted) if accepted.terms.id == id => {}
            Some(_) => return Err(Error::Limit(Limit::Transfers)),
            None => self.saved.commit(TransferChange::Accept(id), journal),
        }
        Ok(())
    }

    /// Ends the wait for one reader. The ending is saved before it is reported, so it is final.
    fn settle(
        &mut self,
        id: TransferId,
        slot: Slot,
        user: &UserId,
        ending: Ending,
        journal: &mut Journal,
    ) {
        let Some((it, sending)) = self.outgoing_mut(id).filter(|(it, _)| it.waiting.contains(slot))
        else {
            return;
        };
        sending.remove(slot);
        if it.waiting.len() == 1 {
            self.sending.retain(|(own, _)| *own != id);
        }
        self.saved.commit(TransferChange::Settle(id, slot, user.clone(), ending), journal);
    }

    fn end_outgoing(
        &mut self,
        is_ended: &dyn Fn(&OutgoingTransfer) -> bool,
        ending: Ending,
        outbox: &mut Outbox,
        env: &Env,
        journal: &mut Journal,
    ) {
        let ended = self.saved.all_outgoing().iter().filter(|it| is_ended(it));
        let ended: Vec<_> = ended.map(|it| (it.terms.id, it.notices, it.waiting)).collect();
        for (id, notices, waiting) in ended {
            outbox.cancel(notices, env, journal);
            for reader in waiting.iter().filter_map(|slot| env.view.group().member(slot)) {
                self.settle(id, reader.slot(), reader.user(), ending, journal);
            }
        }
    }

    fn end_incoming(
        &mut self,
        is_ended: &dyn Fn(&IncomingTransfer) -> bool,
        ending: Ending,
        env: &Env,
        journal: &mut Journal,
    ) {
        let ended = self.saved.all_incoming().iter().filter(|it| is_ended(it));
        let ended = ended.map(|it| PastTransfer { party: it.party, id: it.terms.id, ending });
        for past in ended.collect::<Vec<_>>() {
            self.receiving.end(past, &mut self.saved, env, journal);
        }
    }

    /// Says whether it was under way. After an error it has ended all the same, but its readers
    /// find out only when its time is up.
    pub(crate) fn cancel(
        &mut self,
        id: TransferId,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<bool> {
        let Some(&OutgoingTransfer { notices, waiting, ends, .. }) = self.saved.outgoing(id) else {
            let was_under_way = self.saved.incoming(id).is_some();
            self.end_incoming(&|it| it.terms.id == id, Ending::Cancelled, env, journal);
            return Ok(was_under_way);
        };
        self.end_outgoing(
            &|it| it.terms.id == id,
            Ending::Cancelled,
            intake.outbox(),
            env,
            journal,
        );
        let plaintext = Notice::Cancel(id).to_plaintext();
        let notice = NewMessage::notice(waiting, &plaintext, ends.since(env.now()));
        intake.send_notice(notices, &notice, env, journal, random).map(|()| true)
    }

    pub(crate) fn expire(&mut self, outbox: &mut Outbox, env: &Env, journal: &mut Journal) {
        self.end_outgoing(
            &|it| env.clock.has_surely_passed(it.ends),
            Ending::TimedOut,
            outbox,
            env,
            journal,
        );
        self.end_incoming(
            &|it| env.clock.has_surely_passed(it.ends),
            Ending::TimedOut,
            env,
            journal,
        );
    }

    pub(crate) fn next_expiry(&self, env: &Env) -> Option<Instant> {
        let incoming = self.saved.all_incoming().iter().map(|it| it.ends);
        self.saved
            .all_outgoing()
            .iter()
            .map(|it| it.ends)
            .chain(incoming)
            .filter(|ends| !env.clock.is_in_doubt(*ends))
            .min()
    }

    pub(crate) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.saved.commit(TransferChange::Postpone(postponement), journal);
    }

    pub(crate) fn is_sending(&self) -> bool {
        !self.sending.is_empty()
    }

    /// A key is out, so each transfer that it could read gets a new transfer key. If its user
    /// `keeps_slot` with a new key, that user goes on reading.
    ///
    /// An error says that some new offer could not be sent. Its readers will then say that they
    /// lack the key when they are next called.
    pub(crate) fn on_key_out(
        &mut self,
        old: &Identity,
        keeps_slot: bool,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<()> {
        self.end_incoming(&|it| it.party == old.party(), Ending::KeyOut, env, journal);
        self.saved.commit(TransferChange::Forget(old.party()), journal);
        let Party::Member(slot) = old.party() else { return Ok(()) };
        let mut outcome = Ok(());
        let exposed = self.saved.all_outgoing().iter().filter(|it| it.holders.contains(slot));
        for (id, notices) in exposed.map(|it| (it.terms.id, it.notices)).collect::<Vec<_>>() {
            intake.outbox().cancel(notices, env, journal);
            if !keeps_slot {
                self.settle(id, slot, old.user(), Ending::KeyOut, journal);
            }
            let Some((it, sending)) = self.outgoing_mut(id) else { continue };
            let mut next = OutgoingTransfer { holders: it.waiting, ..it.clone() };
            next.terms.key = new_key(Some(&it.terms.key), &mut random.secret);
            sending.gather(next.waiting.len(), env, &mut random.dice);
            outcome = send_offer(&next, next.waiting, intake, env, journal, random).and(outcome);
            self.saved.commit(TransferChange::Send(next.into()), journal);
        }
        outcome
    }

    /// What it was sending ends, since readers check blocks against the key that made the offer.
    /// What it was receiving goes on, unless it is now out of the group.
    pub(crate) fn on_own_key_changed(
        &mut self,
        outbox: &mut Outbox,
        env: &Env,
        journal: &mut Journal,
    ) {
        self.end_outgoing(&|_| true, Ending::KeyOut, outbox, env, journal);
        self.end_incoming(&|_| env.view.party().is_none(), Ending::KeyOut, env, journal);
    }

    pub(crate) fn on_notice(
        &mut self,
        message: &Received,
        env: &Env,
        journal: &mut Journal,
        events: &mut Events,
    ) -> Result<()> {
        self.receiving.on_notice(message, &mut self.saved, env, journal, events)
    }

    /// A mesh repeats a sender's shards to it, and it must not wait for their end.
    pub(crate) fn is_echo(&self, shard: &Shard<'_>) -> bool {
        self.outgoing().any(|(it, sending)| shard.is_of(&it.terms.key, sending.block()))
    }

    pub(crate) fn on_shard(
        &mut self,
        shard: &Shard<'_>,
        env: &Env,
        keys: &mut Keys<'_>,
    ) -> Result<()> {
        self.receiving.on_shard(shard, &self.saved, env, keys)
    }

    /// A reply names no transfer. Its MAC is tried against the latest roll call of each.
    pub(crate) fn on_reply(
        &mut self,
        reply: &Reply,
        key: &LinkKey,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) -> Result<()> {
        let slot = reply.from.slot();
        let called =
            self.sending.iter().find(|(id, sending)| reply.answers(key, *id, sending.challenge()));
        let (it, sending) = called
            .map(|(id, _)| *id)
            .and_then(|id| self.outgoing_mut(id))
            .ok_or(Kind::Control.damaged(Flaw::Authentication))?;
        let id = it.terms.id;
        let layout = it.terms.layout();
        if let ReaderStatus::Wants(want, held) = reply.status
            && (want.block.0.max(held) >= layout.blocks()
                || usize::from(want.shards) > layout.shards(want.block))
        {
            return Err(Kind::Control.damaged(Flaw::Field("block")));
        }
        if !sending.on_reply(slot, reply.status, layout, env, dice) {
            return Err(Error::Replayed);
        }
        let ending = match reply.status {
            ReaderStatus::Complete => Ending::Complete,
            ReaderStatus::Declined => Ending::Cancelled,
            _ => return Ok(()),
        };
        self.settle(id, slot, env.view.peer(reply.from)?.user(), ending, journal);
        Ok(())
    }

    /// A fresh and authentic frame has come from this member.
    pub(crate) fn on_heard(&mut self, slot: Slot, env: &Env) {
        for (_, sending) in &mut self.sending {
            sending.readers.on_heard(slot, env.now());
        }
    }

    pub(crate) fn has_waiting(&self, party: Party) -> bool {
        matches!(party, Party::Member(slot) if self.outgoing().any(|(it, _)| it.waiting.contains(slot)))
    }

    pub(crate) fn has_work(&self) -> bool {
        self.receiving.has_work() || !self.saved.endings().is_empty()
    }

    /// Finishes with the last block and endings, and hands over the next. Call it only when the
    /// application has been given every event.
    pub(crate) fn hand_over(&mut self, env: &Env, journal: &mut Journal, events: &mut Events) {
        if self.given > 0 {
            self.saved.commit(TransferChange::Reported(self.given), journal);
        }
        self.receiving.hand_over(&mut self.saved, env, journal, events);
        self.given = self.saved.endings().len() as u32;
        for Ended { id, user, ending } in self.saved.endings().iter().cloned() {
            events.push(Event::TransferEnded { id, user, ending });
        }
        // After the endings, since the application may put the next object where the last one was.
        if self.receiving.take_became_free() {
            receiving::repeat_offers(&self.saved, events);
        }
    }

    pub(crate) fn jobs<'a>(
        &'a self,
        outbox: &'a Outbox,
        env: &'a Env,
    ) -> impl Iterator<Item = Due<TransferJob>> {
        let sends = self.outgoing().filter_map(|(it, sending)| {
            let at = sending
                .due(&outbox.waiting(it.notices))
                .filter(|_| !env.clock.is_in_doubt(it.ends))?;
            Some(Due { lane: Lane::Transfer, at, job: TransferJob::Send(it.terms.id) })
        });
        let reply = |at| Due { lane: Lane::Answer, at, job: TransferJob::Reply };
        sends.chain(self.receiving.due().map(reply))
    }

    pub(crate) fn start(
        &mut self,
        job: TransferJob,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
        events: &mut Events,
    ) -> Result<Option<Transmission>> {
        let TransferJob::Send(id) = job else { return Ok(self.receiving.start(&self.saved, env)) };
        let Some((it, sending)) = self.outgoing_mut(id) else { return Ok(None) };
        if let Some(keyless) = sending.take_keyless(&mut random.dice) {
            return send_offer(it, keyless, intake, env, journal, random).map(|()| None);
        }
        let offered = intake.outbox().waiting(it.notices);
        Ok(sending.start(&it.terms, &it.waiting, &offered, env, &mut random.dice, events))
    }

    /// Whether a frame that was made under this challenge may still leave.
    pub(crate) fn is_wanted(&self, challenge: Challenge) -> bool {
        self.sending.iter().any(|(_, sending)| sending.challenge() == challenge)
    }

    pub(crate) fn on_sent(&mut self, challenge: Challenge, finished: &Finished, env: &Env) {
        let own = self.sending.iter_mut().filter(|(_, sending)| sending.challenge() == challenge);
        own.for_each(|(_, sending)| sending.on_sent(finished, env));
    }

    /// When it may power off, unless that must wait for something to be sent or answered.
    pub(crate) fn busy_until(&self, outbox: &Outbox, env: &Env) -> Option<Instant> {
        let is_busy = |(it, sending): (&OutgoingTransfer, &Sending)| {
            !env.clock.is_in_doubt(it.ends)
                && sending.is_busy(&outbox.waiting(it.notices), env.now())
        };
        self.receiving.busy_until().filter(|_| !self.outgoing().any(is_busy))
    }

    pub(crate) fn list(&self, env: &Env) -> Vec<Transfer> {
        let mut list: Vec<_> = self.saved.all_incoming().iter().map(receiving::describe).collect();
        for (OutgoingTransfer { terms, waiting, .. }, sending) in self.outgoing() {
            for key in waiting.iter().filter_map(|slot| env.view.group().member(slot)) {
                list.push(Transfer {
                    id: terms.id,
                    party: Party::Member(key.slot()),
                    user: key.user().clone(),
                    is_incoming: false,
                    size: terms.layout().len(),
                    label: terms.description.label.clone(),
                    progress: sending
                        .readers
                        .held(key.slot())
                        .map(|held| terms.layout().len_of(held)),
                });
            }
        }
        list
    }
}
