//! The sender's side: what becomes of each transfer and of its key. [`Session`] has how its blocks
//! move.

mod readers;
mod saved;
mod session;

use alloc::vec::Vec;
use core::time::Duration;

use super::block::transfer_id;
use super::endings::{self, Ended};
use crate::crypto::SigningKey;
use crate::curve::Secret;
use crate::encoding::{Hasher, Kind};
use crate::endpoint::clock::Postponement;
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::link::{Due, Finished, Lane, Transmission};
use crate::endpoint::outbox::{self, Intake, NewMessage, Outbox};
use crate::endpoint::random::{Dice, Randomness, SecretRng};
use crate::endpoint::sequences::Sequences;
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{Ending, Payload, To, Transfer, TransferId};
use crate::endpoint::wire::{
    Challenge, Description, KeyTag, Layout, LinkKey, MAX_TRANSFERS, Note, Notice, ObjectHash,
    Offer, ReaderStatus, Reply, Shard, TransferKey, Vouching,
};
use crate::error::{Error, Flaw, Limit, Result};
use crate::keys::Certificate;
use crate::map::SortedMap;
use crate::names::{Party, Slot, SlotSet, UserId};
use saved::Terms;
pub(crate) use saved::{OutgoingChange, OutgoingTransfer, SavedOutgoing};
use session::{Session, Step};

/// An object that the application wants to send.
pub(crate) struct NewTransfer<'a> {
    pub(crate) to: To<'a>,
    pub(crate) len: usize,
    pub(crate) label: &'a [u8],
    pub(crate) timeout: Duration,
}

pub(crate) struct TransferSender {
    saved: Durable<SavedOutgoing>,
    /// One for each saved transfer.
    sessions: SortedMap<TransferId, Session>,
    /// How many of the saved endings are with the application, or on their way to it.
    given: u32,
}

/// The old key goes into the hash. So even if the generator repeats, the new key differs from the
/// one that a revoked reader has.
fn new_key(it: &OutgoingTransfer, env: &Env, rng: &mut SecretRng) -> TransferKey {
    let secret = Secret::new(Hasher::random("transfer key", rng).field(it).digest());
    let tag = KeyTag(Hasher::new("transfer key tag").field(&secret).short());
    TransferKey { tag, period: env.clock.last_believed_period(), secret }
}

/// Sends the offer to the readers in `to`. If that fails, they say at the next roll call that they
/// lack the key, and are sent it then.
fn send_offer(
    it: &OutgoingTransfer,
    to: SlotSet,
    intake: &mut Intake<'_>,
    env: &Env,
    journal: &mut Journal,
    random: &mut Randomness,
) -> Result<()> {
    let Some(Terms { hash, key }) = it.terms.clone().filter(|_| !to.is_empty()) else {
        return Ok(());
    };
    let left = it.ends.since(env.now());
    let seconds = left.as_secs().saturating_add(1).try_into().unwrap_or(u32::MAX);
    let offer = Offer { description: it.description.clone(), hash, key, seconds };
    let plaintext = Notice::Offer(offer).to_plaintext();
    intake.send_notice(it.notices, &NewMessage::notice(to, &plaintext, left), env, journal, random)
}

impl TransferSender {
    pub(crate) fn new(saved: SavedOutgoing, env: &Env, dice: &mut Dice) -> Self {
        let mut sessions = SortedMap::new();
        for it in saved.iter() {
            sessions.insert(it.id, Session::new(it, env, dice));
        }
        Self { saved: Durable::new(saved), sessions, given: 0 }
    }

    pub(crate) fn saved(&self) -> &SavedOutgoing {
        &self.saved
    }

    fn all(&self) -> impl Iterator<Item = (&OutgoingTransfer, &Session)> {
        self.saved.iter().filter_map(|it| Some((it, self.sessions.get(&it.id)?)))
    }

    fn get_mut(&mut self, id: TransferId) -> Option<(&OutgoingTransfer, &mut Session)> {
        self.saved.get(id).zip(self.sessions.get_mut(&id))
    }

    /// Copies of the transfers of which this is true, to go through while they change.
    fn select(&self, is_chosen: &dyn Fn(&OutgoingTransfer) -> bool) -> Vec<OutgoingTransfer> {
        let mut chosen = Vec::with_capacity(self.saved.iter().filter(|it| is_chosen(it)).count());
        chosen.extend(self.saved.iter().filter(|it| is_chosen(it)).cloned());
        chosen
    }

    // The start of a transfer, and its keys.

    /// Takes a transfer on, or else changes nothing. Its offer goes once its object is hashed.
    pub(crate) fn add(
        &mut self,
        new: &NewTransfer<'_>,
        sequences: &mut Sequences,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<TransferId> {
        let readers = outbox::audience(new.to, env)?;
        env.timing.check_opening_fits()?;
        // A sleeper must save most of a block between its wakes, and its flash may be small.
        let has_sleeper = readers.iter().any(|slot| env.peers.sleeps(Party::Member(slot)));
        let cut = if has_sleeper { Layout::short } else { Layout::new };
        let layout = cut(new.len, env.config.link.payload_len())
            .ok_or(Error::OutOfRange("an object of 1 byte to 16 MiB"))?;
        if new.label.len() > Transfer::MAX_LABEL_LEN {
            return Err(Error::OutOfRange("a label of at most 96 bytes"));
        } else if self.sessions.len() >= MAX_TRANSFERS {
            return Err(Error::Limit(Limit::Transfers));
        }
        let own = env.view.own()?;
        let notices = sequences.take_id(journal);
        let salt = Hasher::random("transfer salt", &mut random.secret).field(&notices).short();
        let description = Description { salt, layout, label: Payload(new.label.to_vec().into()) };
        let id = transfer_id(env.view.digest(), &own, &description);
        let it = OutgoingTransfer {
            id,
            description,
            terms: None,
            notices,
            ends: env.now().after(new.timeout),
            holders: readers,
            waiting: readers,
        };
        self.sessions.insert(id, Session::new(&it, env, &mut random.dice));
        self.saved.commit(OutgoingChange::Put(it.into()), journal);
        Ok(id)
    }

    /// Takes the bytes that the application was asked for. If they finish the object's hash, it
    /// gives that, to be [offered](Self::offer).
    pub(crate) fn supply(
        &mut self,
        id: TransferId,
        offset: usize,
        data: &[u8],
        signer: &SigningKey,
    ) -> Result<Option<ObjectHash>> {
        let Some((it, session)) = self.get_mut(id) else { return Ok(None) };
        session.supply(it, offset, data, signer)
    }

    /// Offers a transfer under a new key, to every reader for whom it has not ended.
    pub(crate) fn offer(
        &mut self,
        id: TransferId,
        hash: ObjectHash,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<()> {
        let Some((old, session)) = self.get_mut(id) else { return Ok(()) };
        let terms = Some(Terms { hash, key: new_key(old, env, &mut random.secret) });
        let new = OutgoingTransfer { terms, holders: old.waiting, ..old.clone() };
        session.on_new_key(new.waiting.len(), env, &mut random.dice);
        intake.outbox().cancel(new.notices, env, journal);
        self.saved.commit(OutgoingChange::Put(new.clone().into()), journal);
        send_offer(&new, new.waiting, intake, env, journal, random)
    }

    /// Brings each key to the present period. An offer that is still on its way is made again,
    /// since a thief who read it in this period would have the last period's key.
    pub(crate) fn move_keys_on(
        &mut self,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<()> {
        let period = env.clock.last_believed_period();
        let mut outcome = Ok(());
        for mut it in self.select(&|it| it.terms.as_ref().is_some_and(|it| it.key.period != period))
        {
            let Some(Terms { hash, key }) = it.terms.take() else { continue };
            let Some(key) = key.at(period) else {
                outcome = self.offer(it.id, hash, intake, env, journal, random).and(outcome);
                continue;
            };
            it.terms = Some(Terms { hash, key });
            let unconfirmed = intake.outbox().waiting(it.notices).and(&it.waiting);
            intake.outbox().cancel(it.notices, env, journal);
            outcome = send_offer(&it, unconfirmed, intake, env, journal, random).and(outcome);
            self.saved.commit(OutgoingChange::Put(it.into()), journal);
        }
        outcome
    }

    /// A member's key is out, so each transfer that it could read gets a new key. If its user
    /// `keeps_slot` with a new key, that user goes on reading.
    pub(crate) fn on_key_out(
        &mut self,
        old: &Certificate,
        keeps_slot: bool,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<()> {
        let mut outcome = Ok(());
        for it in self.select(&|it| it.holders.contains(old.slot())) {
            if !keeps_slot {
                self.settle(it.id, old.slot(), old.user(), Ending::KeyOut, journal);
            }
            if let Some(Terms { hash, .. }) = it.terms {
                outcome = self.offer(it.id, hash, intake, env, journal, random).and(outcome);
            }
        }
        outcome
    }

    // Its end.

    /// Ends the wait for one reader.
    fn settle(
        &mut self,
        id: TransferId,
        slot: Slot,
        user: &UserId,
        ending: Ending,
        journal: &mut Journal,
    ) {
        let Some((it, session)) = self.get_mut(id).filter(|(it, _)| it.waiting.contains(slot))
        else {
            return;
        };
        session.readers.remove(slot);
        if it.waiting.len() == 1 {
            self.sessions.remove(&id);
        }
        let ended = Ended { id, user: user.clone(), ending };
        self.saved.commit(OutgoingChange::Settle(slot, ended), journal);
    }

    fn end_where(
        &mut self,
        is_ended: &dyn Fn(&OutgoingTransfer) -> bool,
        ending: Ending,
        outbox: &mut Outbox,
        env: &Env,
        journal: &mut Journal,
    ) {
        for it in self.select(&is_ended) {
            outbox.cancel(it.notices, env, journal);
            for reader in it.waiting.iter().filter_map(|slot| env.view.group().member(slot)) {
                self.settle(it.id, reader.slot(), reader.user(), ending, journal);
            }
        }
    }

    /// Says whether it was under way. After an error it has ended all the same, but its readers
    /// are not told.
    pub(crate) fn cancel(
        &mut self,
        id: TransferId,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<bool> {
        let Some(&OutgoingTransfer { notices, waiting, ends, .. }) = self.saved.get(id) else {
            return Ok(false);
        };
        self.end_where(&|it| it.id == id, Ending::Cancelled, intake.outbox(), env, journal);
        let plaintext = Notice::Cancel(id).to_plaintext();
        let notice = NewMessage::notice(waiting, &plaintext, ends.since(env.now()));
        intake.send_notice(notices, &notice, env, journal, random).map(|()| true)
    }

    pub(super) fn expire(&mut self, outbox: &mut Outbox, env: &Env, journal: &mut Journal) {
        let is_over = |it: &OutgoingTransfer| env.clock.has_surely_passed(it.ends);
        self.end_where(&is_over, Ending::TimedOut, outbox, env, journal);
    }

    pub(super) fn ends(&self) -> impl Iterator<Item = Instant> {
        self.saved.iter().map(|it| it.ends)
    }

    pub(super) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.saved.commit(OutgoingChange::Postpone(postponement), journal);
    }

    /// Everything ends, since readers check blocks against the key that made the offer.
    pub(super) fn on_own_key_changed(
        &mut self,
        outbox: &mut Outbox,
        env: &Env,
        journal: &mut Journal,
    ) {
        self.end_where(&|_| true, Ending::KeyOut, outbox, env, journal);
    }

    // What arrives.

    /// A mesh repeats a sender's shards to it, and it must not wait for their end.
    pub(crate) fn is_echo(&self, shard: &Shard<'_>) -> bool {
        self.all().any(|(it, session)| {
            it.terms.as_ref().is_some_and(|terms| shard.open(&terms.key, session.block()).is_some())
        })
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
            self.all().find(|(it, session)| reply.answers(key, it.id, session.challenge()));
        let (it, session) = called
            .map(|(it, _)| it.id)
            .and_then(|id| self.get_mut(id))
            .ok_or(Kind::Control.damaged(Flaw::Authentication))?;
        let id = it.id;
        session.on_reply(slot, reply.status, env, dice)?;
        if let ReaderStatus::Ended(ending) = reply.status {
            self.settle(id, slot, env.view.peer(reply.from)?.user(), ending, journal);
        }
        Ok(())
    }

    /// A fresh and authentic frame has come from this member.
    pub(crate) fn on_heard(&mut self, slot: Slot, env: &Env) {
        self.sessions.iter_mut().for_each(|(_, session)| session.readers.on_heard(slot, env));
    }

    // What leaves.

    pub(super) fn jobs<'a>(
        &'a self,
        outbox: &'a Outbox,
        env: &'a Env,
    ) -> impl Iterator<Item = Due<TransferId>> {
        self.all().filter(|(it, _)| !env.clock.is_in_doubt(it.ends)).filter_map(|(it, session)| {
            let at = session.due(&outbox.waiting(it.notices), env)?;
            Some(Due { lane: Lane::Transfer, at, job: it.id })
        })
    }

    pub(crate) fn start(
        &mut self,
        id: TransferId,
        intake: &mut Intake<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
        events: &mut Events,
    ) -> Result<Option<Transmission>> {
        let Some((it, session)) = self.get_mut(id) else { return Ok(None) };
        let unconfirmed = intake.outbox().waiting(it.notices);
        match session.step(it, &unconfirmed, env, &mut random.dice, events) {
            None => Ok(None),
            Some(Step::Transmit(transmission)) => Ok(Some(transmission)),
            Some(Step::OfferAgain(to)) => {
                send_offer(it, to, intake, env, journal, random).map(|()| None)
            }
            Some(Step::Vouch(slot, nonce)) => {
                let offered = self.saved.iter().filter(|it| it.waiting.contains(slot));
                let note = Note::Vouching(Vouching::new(nonce, offered.map(|it| it.id)));
                Ok(Some(Transmission::note(Lane::Transfer, Party::Member(slot), note)))
            }
        }
    }

    /// Whether a frame that was made under this challenge may still leave.
    pub(crate) fn is_wanted(&self, challenge: Challenge) -> bool {
        self.sessions.values().any(|session| session.challenge() == challenge)
    }

    pub(crate) fn on_sent(&mut self, challenge: Challenge, finished: &Finished, env: &Env) {
        let own = self.sessions.iter_mut().filter(|(_, session)| session.challenge() == challenge);
        own.for_each(|(_, session)| session.on_sent(finished, env));
    }

    // What the driver and the application are told.

    pub(crate) fn is_sending(&self) -> bool {
        !self.sessions.is_empty()
    }

    pub(crate) fn has_waiting(&self, party: Party) -> bool {
        matches!(party, Party::Member(slot) if self.saved.iter().any(|it| it.waiting.contains(slot)))
    }

    pub(super) fn is_busy(&self, outbox: &Outbox, env: &Env) -> bool {
        self.all().any(|(it, session)| {
            !env.clock.is_in_doubt(it.ends) && session.is_busy(&outbox.waiting(it.notices), env)
        })
    }

    pub(super) fn has_work(&self) -> bool {
        !self.saved.endings().is_empty() || self.sessions.values().any(Session::must_ask)
    }

    pub(super) fn hand_over(&mut self, journal: &mut Journal, events: &mut Events) {
        if self.given > 0 {
            self.saved.commit(OutgoingChange::Reported(self.given), journal);
        }
        self.given = endings::report(self.saved.endings(), events);
        self.sessions.iter_mut().for_each(|(id, session)| session.ask_for_hashing(*id, events));
    }

    /// Each transfer, once for each reader for whom it has not ended.
    pub(crate) fn list<'a>(&'a self, env: &'a Env) -> impl Iterator<Item = Transfer> {
        self.all().flat_map(move |(it, session)| {
            let readers = it.waiting.iter().filter_map(|slot| env.view.group().member(slot));
            readers.map(move |reader| Transfer {
                id: it.id,
                party: Party::Member(reader.slot()),
                user: reader.user().clone(),
                is_incoming: false,
                size: it.layout().len(),
                label: it.description.label.clone(),
                hash: it.terms.as_ref().map(|terms| terms.hash),
                kept: 0,
                progress: session.readers.held(reader.slot()).map(|held| it.layout().len_of(held)),
            })
        })
    }
}
