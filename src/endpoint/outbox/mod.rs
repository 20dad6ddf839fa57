//! The messages that an endpoint has been given to send, until each recipient has an outcome.
//!
//! [`Intake`] takes a message on, [`Dispatcher`] decides when and how it is sent, and this file has
//! what becomes of it.

mod admission;
mod compose;
mod dispatch;
mod flight;
mod index;
mod intake;
mod message;
mod reachability;
mod records;
mod saved;
#[cfg(test)]
mod tests;
mod timetable;

use alloc::vec::Vec;
use core::time::Duration;

use super::channels::{ChannelWriter, Outbound};
use super::clock::Postponement;
use super::env::Env;
use super::events::Events;
use super::journal::{Durable, Journal};
use super::link::{Due, Finished, Transmission};
use super::random::Dice;
use super::timing::Instant;
use super::types::{Event, MessageId};
use super::wire::{Confirmation, Delivered, Lack, LinkKey};
use crate::encoding::Kind;
use crate::error::{Flaw, Result};
use crate::keys::Certificate;
use crate::names::{Party, Period, Slot, SlotSet, UserId};
pub(crate) use admission::audience;
use dispatch::Dispatcher;
pub(crate) use dispatch::MessageJob;
pub(crate) use intake::{Intake, NewMessage};
pub(crate) use message::{MAX_SENT, OutgoingMessage, SentPacket};
use records::ReaderRecords;
pub(crate) use saved::{OutboxChange, Outcome, SavedOutbox};

/// So many of the latest confirmed messages are remembered, to know a second confirmation by.
const RECENT: usize = 8;

/// What an authentic confirmation has shown, beside that its messages arrived.
#[derive(Default)]
pub(crate) struct Confirmed {
    /// Whether its writer seems to have this endpoint's view of the group, if that can be told.
    pub(crate) agrees: Option<bool>,
    /// The periods that the messages were dated to.
    pub(crate) periods: Vec<Period>,
    /// The latest of the messages that had a salt.
    pub(crate) latest_salted: Option<MessageId>,
    /// Its writer has had nothing from this key that is later than these messages.
    pub(crate) has_nothing_later: bool,
}

pub(crate) struct Outbox {
    saved: Durable<SavedOutbox>,
    pub(crate) dispatcher: Dispatcher,
    /// How many of the saved outcomes are with the application, or on their way to it.
    given: u32,
    pub(crate) records: ReaderRecords,
    /// The latest messages that were confirmed, oldest first.
    recent: Vec<Delivered>,
}

impl Outbox {
    pub(crate) fn new(saved: SavedOutbox, env: &Env, dice: &mut Dice) -> Self {
        let dispatcher = Dispatcher::new(&saved, env, dice);
        let mut records = ReaderRecords::default();
        saved.iter().for_each(|message| records.on_message(&message.waiting));
        Self { dispatcher, saved: Durable::new(saved), given: 0, records, recent: Vec::new() }
    }

    pub(crate) fn saved(&self) -> &SavedOutbox {
        &self.saved
    }

    /// The most messages that this reader can have been given since the last restart.
    pub(crate) fn messages_since_restart(&self, reader: Slot) -> usize {
        self.records.get(reader).map_or(0, |record| record.messages.into())
    }

    pub(crate) fn is_for_several(&self, id: MessageId) -> bool {
        self.saved.get(id).is_some_and(OutgoingMessage::is_for_several)
    }

    pub(crate) fn has_any_for_several(&self) -> bool {
        self.saved.index.for_several > 0
    }

    /// Those who have yet to confirm a message that is known as this.
    pub(crate) fn waiting(&self, known_as: MessageId) -> SlotSet {
        self.saved.known_as(known_as).fold(SlotSet::EMPTY, |all, message| all.or(&message.waiting))
    }

    pub(crate) fn has_waiting(&self, party: Party) -> bool {
        let Party::Member(slot) = party else { return false };
        !self.saved.index.queue(slot).is_empty()
    }

    /// Each message that is to be confirmed, with each recipient that has yet to.
    pub(crate) fn unconfirmed(&self) -> impl Iterator<Item = (MessageId, Slot)> {
        let confirmable = self.saved.iter().filter(|message| message.has_outcomes());
        confirmable.flat_map(|message| message.waiting.iter().map(|slot| (message.known_as, slot)))
    }

    /// Gives a message its outcome for the present holder of `slot`.
    pub(crate) fn settle(
        &mut self,
        id: MessageId,
        slot: Slot,
        is_confirmed: bool,
        env: &Env,
        journal: &mut Journal,
    ) {
        let user = env.view.group().member(slot).map(Certificate::user);
        self.stop_waiting(id, slot, user.map(|user| (user, is_confirmed)), journal);
    }

    /// An `outcome` is a user, and whether it confirmed. That is saved before it is reported, so it
    /// is final.
    fn stop_waiting(
        &mut self,
        id: MessageId,
        slot: Slot,
        outcome: Option<(&UserId, bool)>,
        journal: &mut Journal,
    ) {
        let Some(message) = self.saved.get(id).filter(|message| message.waiting.contains(slot))
        else {
            return;
        };
        let outcome = outcome.filter(|_| message.has_outcomes()).map(|(user, is_confirmed)| {
            Outcome { id: message.known_as, user: user.clone(), is_confirmed }
        });
        self.saved.commit(OutboxChange::Settle(id, slot, outcome), journal);
        if self.saved.get(id).is_none() {
            self.dispatcher.remove(id);
        }
    }

    /// Gives up a message for all who have yet to confirm it.
    fn end(&mut self, id: MessageId, env: &Env, journal: &mut Journal) {
        for slot in self.saved.get(id).map_or(SlotSet::EMPTY, |message| message.waiting).iter() {
            self.settle(id, slot, false, env, journal);
        }
    }

    /// Says whether there was such a message.
    pub(crate) fn cancel(&mut self, name: MessageId, env: &Env, journal: &mut Journal) -> bool {
        let ids: Vec<_> = self.saved.known_as(name).map(|message| message.metadata.id).collect();
        ids.iter().for_each(|id| self.end(*id, env, journal));
        !ids.is_empty()
    }

    pub(crate) fn expire(&mut self, env: &Env, journal: &mut Journal) {
        while let Some((ends, id)) = self.next_ending(env)
            && ends <= env.now()
        {
            self.end(id, env, journal);
        }
    }

    fn next_ending(&self, env: &Env) -> Option<(Instant, MessageId)> {
        self.saved.index.endings.iter().copied().find(|(ends, _)| !env.clock.is_in_doubt(*ends))
    }

    /// When a message is to be given up, or may have a [job](Self::jobs) that it has not yet.
    pub(crate) fn next_wake(&self, env: &Env) -> Option<Instant> {
        let expiry = self.next_ending(env).map(|(ends, _)| ends);
        expiry.into_iter().chain(self.dispatcher.timetable.next_review()).min()
    }

    pub(crate) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.saved.commit(OutboxChange::Postpone(postponement), journal);
    }

    /// Readers tell repeats apart by their sender's key, so a message that was sent again under the
    /// new one could be delivered twice.
    pub(crate) fn on_own_key_changed(&mut self, env: &Env, journal: &mut Journal) {
        for id in self.saved.iter().map(|message| message.metadata.id).collect::<Vec<_>>() {
            self.end(id, env, journal);
        }
    }

    /// A recipient's key is out. If its user `keeps_slot` with a new key, its messages are sealed
    /// again to that.
    pub(crate) fn on_key_out(
        &mut self,
        old: &Certificate,
        keeps_slot: bool,
        journal: &mut Journal,
    ) {
        self.dispatcher.reachability.remove(old.slot());
        self.on_listening_changed(old.slot());
        if !keeps_slot {
            self.records.remove(old.slot());
            for id in self.saved.index.queue(old.slot()).to_vec() {
                self.stop_waiting(id, old.slot(), Some((old.user(), false)), journal);
            }
            self.saved.commit(OutboxChange::Exclude(old.slot()), journal);
        }
    }

    /// This recipient has said whether it sleeps, or its key has changed, so its messages may be
    /// due sooner.
    pub(crate) fn on_listening_changed(&mut self, slot: Slot) {
        self.dispatcher.wake_all_for(&self.saved, slot);
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.saved.outcomes().is_empty()
    }

    /// Finishes with the last outcomes, and reports the next. Call it only when the application has
    /// been given every event.
    pub(crate) fn hand_over(&mut self, journal: &mut Journal, events: &mut Events) {
        if self.given > 0 {
            self.saved.commit(OutboxChange::Reported(self.given), journal);
        }
        self.given = self.saved.outcomes().len() as u32;
        for Outcome { id, user, is_confirmed } in self.saved.outcomes().iter().cloned() {
            events.push(match is_confirmed {
                true => Event::Confirmed { id, user },
                false => Event::Unconfirmed { id, user },
            });
        }
    }

    /// `slot` has shown that it has delivered this message.
    pub(crate) fn confirm(
        &mut self,
        id: MessageId,
        slot: Slot,
        outbound: &mut Outbound,
        env: &Env,
        journal: &mut Journal,
    ) {
        self.dispatcher.on_heard(&self.saved, slot, env);
        if let Some(message) = self.saved.get(id)
            && let Some(sample) = self.dispatcher.on_confirmed(message, slot, outbound, env)
        {
            self.records.on_round_trip(slot, sample);
        }
        self.settle(id, slot, true, env, journal);
        if env.timing.is_unmetered() {
            self.dispatcher.reachability.add_credit(slot, self.saved.index.queue(slot).len());
        }
    }

    /// A confirmation names no message. Its MACs are tried against each that waits for its writer.
    /// Gives none if it only repeats an earlier confirmation.
    pub(crate) fn on_confirmation(
        &mut self,
        confirmation: &Confirmation<'_>,
        key: &LinkKey,
        outbound: &mut Outbound,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<Option<Confirmed>> {
        let slot = confirmation.from.slot();
        let mut confirmed = Confirmed::default();
        let mut ids = Vec::new();
        for message in self.saved.queue(slot).filter(|message| message.awaits(slot)) {
            let id = message.metadata.id;
            let find = |sent: &SentPacket| {
                Some((confirmation.position(key, Delivered { id, receipt: sent.receipt })?, *sent))
            };
            let Some((place, SentPacket { receipt, period })) = message.sent.iter().find_map(find)
            else {
                continue;
            };
            if place == 0 {
                confirmed.agrees =
                    Some(confirmation.agrees(env.view.hash(), Delivered { id, receipt }));
            }
            if message.metadata.salt.is_some() {
                confirmed.latest_salted = Some(id);
            }
            confirmed.periods.extend(period);
            ids.push(id);
            self.recent.drain(..self.recent.len().saturating_sub(RECENT - 1));
            self.recent.push(Delivered { id, receipt });
            if ids.len() == confirmation.message_count() {
                break;
            }
        }
        if ids.is_empty() {
            let is_repeat = self.recent.iter().any(|it| confirmation.position(key, *it).is_some());
            return if is_repeat {
                Ok(None)
            } else {
                Err(Kind::Control.damaged(Flaw::Authentication))
            };
        }
        // A MAC that fits no message may be for one that a later copy of this state sent.
        confirmed.has_nothing_later =
            !confirmation.has_more && ids.len() == confirmation.message_count();
        for id in ids {
            self.confirm(id, slot, outbound, env, journal);
        }
        Ok(Some(confirmed))
    }

    /// A reader has said what it lacks. Gives when that will be sent, if the message still waits.
    pub(crate) fn on_lack(&mut self, slot: Slot, lack: Lack, env: &Env) -> Option<Due> {
        let message = self.saved.get(lack.id).filter(|message| message.waiting.contains(slot))?;
        self.dispatcher.on_lack(message, slot, lack, env)
    }

    /// A fresh and authentic frame has come from this recipient.
    pub(crate) fn on_heard(&mut self, slot: Slot, env: &Env) {
        self.dispatcher.on_heard(&self.saved, slot, env);
    }

    /// Brings its [jobs](Self::jobs) up to the present time.
    pub(crate) fn review(&mut self, env: &Env) {
        self.dispatcher.review(&self.saved, env);
    }

    /// This recipient has sent a beacon, which everyone has heard.
    pub(crate) fn on_broadcast(
        &mut self,
        slot: Slot,
        outbound: &Outbound,
        env: &Env,
        dice: &mut Dice,
    ) {
        if let Some(message) =
            self.saved.index.queue(slot).first().and_then(|id| self.saved.get(*id))
        {
            let channel = outbound.find(&slot.into(), env);
            let needs_opening = channel.is_none_or(|number| outbound.is_unconfirmed(number));
            self.dispatcher.on_broadcast(message, needs_opening, slot, env, dice);
        }
    }

    /// On class A, when a confirmation can come depends on this device's other uplinks.
    pub(crate) fn expect_confirmation(&mut self, id: MessageId, wait: Duration, env: &Env) {
        if let Some(message) = self.saved.get(id) {
            self.dispatcher.expect_confirmation(message, wait, env);
        }
    }

    /// A packet of this message has gone stale in a back end's queue for `reader`.
    pub(crate) fn reseal(&mut self, id: MessageId, reader: Slot, env: &Env) {
        if let Some(message) = self.saved.awaiting(id, reader) {
            self.dispatcher.reseal(message, reader, env);
        }
    }

    pub(crate) fn jobs<'a>(
        &'a self,
        outbound: &'a Outbound,
        env: &'a Env,
    ) -> impl Iterator<Item = Due<MessageJob>> {
        self.dispatcher.jobs(&self.saved, outbound, env)
    }

    pub(crate) fn start(
        &mut self,
        due: Due<MessageJob>,
        writer: &mut ChannelWriter<'_>,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) -> Result<Option<Transmission>> {
        let id = due.job.id();
        let Some(message) = self.saved.get(id) else { return Ok(None) };
        let started = match due.job {
            MessageJob::Ask(_) => {
                self.dispatcher.ask(message, due.lane, writer.channels(), env, dice)
            }
            MessageJob::Send(_) => {
                let awaited = self.saved.awaited(message);
                let is_resend = self.dispatcher.is_resend(message);
                match self.dispatcher.send(message, due.lane, awaited, writer, env, journal) {
                    Ok(Some((transmission, sent))) => {
                        for reader in transmission.to.iter().filter(|_| is_resend) {
                            self.records.on_resend(reader.slot());
                        }
                        if !message.sent.contains(&sent) {
                            self.saved.commit(OutboxChange::Sent(id, sent), journal);
                        }
                        Ok(Some(transmission))
                    }
                    other => other.map(|_| None),
                }
            }
        };
        started.inspect_err(|_| self.on_failure(id, env, journal))
    }

    /// A message could not be sealed or asked about. It is left for a while, or if it was to be
    /// sent once, dropped.
    pub(crate) fn on_failure(&mut self, id: MessageId, env: &Env, journal: &mut Journal) {
        self.dispatcher.back_off(id, env);
        if self.saved.get(id).is_some_and(|message| !message.metadata.wants_confirmation) {
            self.end(id, env, journal);
        }
    }

    /// A segment of this message, or a question about it, has left.
    pub(crate) fn on_sent(
        &mut self,
        id: MessageId,
        finished: &Finished,
        outbound: &Outbound,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) {
        let Some(message) = self.saved.get(id) else { return };
        let has_round_ended = self.dispatcher.on_sent(message, finished, outbound, env, dice);
        if has_round_ended && !message.metadata.wants_confirmation {
            self.saved.commit(OutboxChange::Remove(id), journal);
            self.dispatcher.remove(id);
        }
    }

    /// Whether a message has yet to leave, or is waiting for a recipient that may well answer.
    pub(crate) fn is_busy(&self, env: &Env) -> bool {
        let mut lively = self.dispatcher.timetable.lively().filter_map(|id| self.saved.get(id));
        lively.any(|message| self.dispatcher.is_busy(message, env))
    }

    pub(crate) fn bytes_due(&self, env: &Env) -> usize {
        self.saved.iter().map(|message| self.dispatcher.bytes_due(message, env)).sum()
    }
}
