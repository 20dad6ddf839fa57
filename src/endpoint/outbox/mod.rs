//! The messages that an endpoint has been given to send, until each recipient has an outcome.
//!
//! This file has what becomes of a message. [`Dispatcher`] has when and how it is sent.

mod admission;
mod compose;
mod dispatch;
mod flight;
mod recipients;
mod saved;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::time::Duration;

use super::base::Base;
use super::channels::Outbound;
use super::clock::Steady;
use super::delivery::{Delivery, To};
use super::link::{Due, Finished, Lane, Purpose, Transmission};
use super::message::MessageId;
use super::output::Event;
use super::store::Durable;
use super::wire::{Confirmation, Content, Envelope, Missing, Shortfall, Used, Version};
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::{Certificate, Identity};
use crate::names::{Party, Slot, SlotSet, UserId};
pub(super) use admission::audience;
use dispatch::Dispatcher;
pub(super) use dispatch::MessageJob;
use saved::{MAX_SEALS, Seal};
pub(super) use saved::{OutboxChange, Outcome, Outgoing, SavedOutbox};

/// What a confirmation in version 3 has shown.
pub(super) struct Confirmed {
    /// Whether its writer seems to have this endpoint's view, if that can be told.
    pub(super) agrees: Option<bool>,
}

pub(super) struct Outbox {
    saved: Durable<SavedOutbox>,
    dispatcher: Dispatcher,
    /// How many of the saved outcomes are with the application, or on their way to it.
    given: u32,
}

impl Outbox {
    pub(super) fn new(saved: Durable<SavedOutbox>, is_resumed: bool, base: &mut Base) -> Self {
        Self { dispatcher: Dispatcher::new(&saved, is_resumed, base), saved, given: 0 }
    }

    pub(super) fn saved(&self) -> &SavedOutbox {
        &self.saved
    }

    /// Takes a message on, or else changes nothing.
    pub(super) fn send(
        &mut self,
        (to, content, plaintext): (To<'_>, Content, &[u8]),
        delivery: Delivery,
        outbound: &Outbound,
        base: &mut Base,
    ) -> Result<MessageId> {
        let (audience, version) = (admission::audience(to, plaintext, base)?, base.config.version);
        if version == Version::Two
            && (delivery.lifetime.is_some() || content != Content::Application)
        {
            return Err(Error::NeedsVersion3);
        }
        let is_away = |slot| self.dispatcher.is_away(slot, base);
        let full = admission::full_recipients(
            &self.saved,
            (&audience, plaintext.len()),
            delivery.replaces,
            is_away,
        )?;
        // A revocation must get out however many reports are waiting.
        if content == Content::Application {
            admission::check_room(&self.saved, (plaintext.len(), &delivery), base.message_room)?;
        }
        self.end_where(|message| Some(message.known_as) == delivery.replaces, base);

        let is_unchecked = self.dispatcher.any_unchecked(&audience);
        let message =
            admission::outgoing((audience, content, plaintext), delivery, is_unchecked, base);
        let (id, wants_confirmation) = (message.known_as, message.envelope.wants_confirmation);
        self.add(message, outbound, base);
        full.iter()
            .filter(|_| wants_confirmation)
            .for_each(|slot| self.settle(id, slot, false, base));
        Ok(id)
    }

    /// Takes on a message about a transfer, which has no outcomes. It leaves out those who have no room.
    pub(super) fn send_notice(
        &mut self,
        (known_as, audience, plaintext): (MessageId, SlotSet, &[u8]),
        timeout: Duration,
        outbound: &Outbound,
        base: &mut Base,
    ) -> Result<()> {
        if base.config.version == Version::Two {
            return Err(Error::NeedsVersion3);
        }
        let is_away = |slot| self.dispatcher.is_away(slot, base);
        let load = (&audience, plaintext.len());
        let full = admission::full_recipients(&self.saved, load, None, is_away)?;
        let is_unchecked = self.dispatcher.any_unchecked(&audience);
        let notice = (audience.without(&full), Content::Transfer, plaintext);
        let message = admission::outgoing(notice, Delivery::confirmed(timeout), is_unchecked, base);
        self.add(Outgoing { known_as, ..message }, outbound, base);
        Ok(())
    }

    /// Those who have yet to confirm a message that is known as this.
    pub(super) fn waiting(&self, known_as: MessageId) -> SlotSet {
        let messages = self.saved.iter().filter(|message| message.known_as == known_as);
        messages.fold(SlotSet::EMPTY, |all, message| all.or(&message.waiting))
    }

    fn add(&mut self, message: Outgoing, outbound: &Outbound, base: &mut Base) {
        self.dispatcher.add(&message, outbound, base);
        self.saved.commit(OutboxChange::Add(message.into()), &mut base.journal);
    }

    fn settle(&mut self, id: MessageId, slot: Slot, is_confirmed: bool, base: &mut Base) {
        let user = base.roster.group().member(slot).map(|key| key.user().clone());
        self.settle_as(id, slot, user.map(|user| (user, is_confirmed)), base);
    }

    /// Ends the wait for one recipient. The outcome is saved before it is reported, so it is final.
    fn settle_as(
        &mut self,
        id: MessageId,
        slot: Slot,
        outcome: Option<(UserId, bool)>,
        base: &mut Base,
    ) {
        let Some(message) = self.saved.get(id).filter(|message| message.waiting.contains(slot))
        else {
            return;
        };
        let outcome = outcome.filter(|_| message.has_outcomes());
        let outcome = outcome.map(|(user, is_confirmed)| Outcome {
            id: message.known_as,
            user,
            is_confirmed,
        });
        self.saved.commit(OutboxChange::Settle(id, slot, outcome), &mut base.journal);
        if self.saved.get(id).is_none() {
            self.dispatcher.remove(id);
        }
    }

    /// Ends each message of which this is true, and says whether there was one.
    fn end_where(&mut self, is_ended: impl Fn(&Outgoing) -> bool, base: &mut Base) -> bool {
        let ended = self.saved.iter().filter(|message| is_ended(message));
        let ended: Vec<_> = ended.map(|message| (message.envelope.id, message.waiting)).collect();
        for (id, waiting) in &ended {
            waiting.iter().for_each(|slot| self.settle(*id, slot, false, base));
        }
        !ended.is_empty()
    }

    pub(super) fn cancel(&mut self, id: MessageId, base: &mut Base) -> bool {
        self.end_where(|message| message.known_as == id, base)
    }

    pub(super) fn expire(&mut self, base: &mut Base) {
        let now = base.now();
        self.end_where(|message| message.ends.is_some_and(|ends| ends <= now), base);
    }

    pub(super) fn next_expiry(&self) -> Option<Steady> {
        self.saved.iter().filter_map(|message| message.ends).min()
    }

    /// Its own key has changed. Readers tell repeats apart by key, so a message that was sent again under
    /// the new one could be delivered twice.
    pub(super) fn abandon(&mut self, base: &mut Base) {
        self.end_where(|_| true, base);
    }

    /// A recipient's key is out. If its user `keeps_slot` with a new key, its messages are sealed again to that.
    pub(super) fn retire(&mut self, old: &Certificate, keeps_slot: bool, base: &mut Base) {
        self.dispatcher.retire(old.slot());
        if !keeps_slot {
            for id in self.saved.iter().map(|message| message.envelope.id).collect::<Vec<_>>() {
                self.settle_as(id, old.slot(), Some((old.user().clone(), false)), base);
            }
            self.saved.commit(OutboxChange::Exclude(old.slot()), &mut base.journal);
        }
    }

    pub(super) fn has_outcomes(&self) -> bool {
        !self.saved.outcomes().is_empty()
    }

    /// Finishes with the last outcomes, and reports the next. Call it only when the application has been
    /// given every event.
    pub(super) fn report(&mut self, base: &mut Base) {
        if self.given > 0 {
            self.saved.commit(OutboxChange::Reported(self.given), &mut base.journal);
        }
        self.given = self.saved.outcomes().len() as u32;
        for Outcome { id, user, is_confirmed } in self.saved.outcomes().iter().cloned() {
            base.report.push(if is_confirmed {
                Event::Confirmed { id, user }
            } else {
                Event::Unconfirmed { id, user }
            });
        }
    }

    /// The messages in this version that `slot` has yet to confirm.
    fn waiting_for(&self, slot: Slot, version: Version) -> impl Iterator<Item = &Outgoing> {
        let is_it = move |Outgoing { envelope, waiting, .. }: &&Outgoing| {
            envelope.version == version && envelope.wants_confirmation && waiting.contains(slot)
        };
        self.saved.iter().filter(is_it)
    }

    pub(super) fn has_waiting(&self, party: Party) -> bool {
        matches!(party, Party::Member(slot) if self.saved.iter().any(|message| message.waiting.contains(slot)))
    }

    /// Each message that is to be confirmed, with each recipient that has yet to.
    pub(super) fn unconfirmed(&self) -> impl Iterator<Item = (MessageId, Slot)> {
        let confirmable = self.saved.iter().filter(|message| message.has_outcomes());
        confirmable.flat_map(|message| message.waiting.iter().map(|slot| (message.known_as, slot)))
    }

    fn confirm(
        &mut self,
        (id, seal): (MessageId, Seal),
        slot: Slot,
        outbound: &mut Outbound,
        base: &mut Base,
    ) {
        // A reader takes nothing that is more than a period ahead of its clock.
        seal.period.into_iter().for_each(|period| base.clock.hear(period));
        self.hear(slot, base);
        self.saved
            .get(id)
            .into_iter()
            .for_each(|message| self.dispatcher.on_confirmed(message, slot, outbound, base));
        self.settle(id, slot, true, base);
    }

    /// A confirmation in version 2. It names only an id, so it counts for no message of version 3.
    pub(super) fn on_delivered(
        &mut self,
        slot: Slot,
        id: MessageId,
        outbound: &mut Outbound,
        base: &mut Base,
    ) {
        if self.waiting_for(slot, Version::Two).any(|message| message.envelope.id == id) {
            self.confirm((id, Seal::default()), slot, outbound, base);
        }
    }

    pub(super) fn on_confirmation(
        &mut self,
        confirmation: &Confirmation<'_>,
        reader: &Identity,
        outbound: &mut Outbound,
        base: &mut Base,
    ) -> Result<Confirmed> {
        let Party::Member(slot) = reader.party() else { return Err(Error::WrongRole) };
        let key = base.peers.link_key(&base.roster, reader)?;
        let find = |message: &Outgoing| {
            let id = message.envelope.id;
            message
                .seals
                .iter()
                .find_map(|seal| Some((confirmation.position(key, (id, seal.receipt))?, id, *seal)))
        };
        let found: Vec<_> = self.waiting_for(slot, Version::Three).filter_map(find).collect();
        if found.is_empty() {
            return Err(Kind::Control.damaged(Flaw::Authentication));
        }
        let first = found.iter().find(|(place, ..)| *place == 0);
        let agrees =
            first.map(|(_, id, seal)| confirmation.agrees(base.roster.view(), (*id, seal.receipt)));
        // A message that it cannot place may be one that a later copy of this state sent.
        let has_nothing_later =
            !confirmation.has_more && found.len() == confirmation.message_count();
        for (_, id, seal) in found {
            if let Some(message) = self.saved.get(id).filter(|_| has_nothing_later) {
                self.dispatcher.on_latest(message, slot);
            }
            self.confirm((id, seal), slot, outbound, base);
        }
        Ok(Confirmed { agrees })
    }

    /// Whether a reader says that it has another message under the id of one that waits for it.
    pub(super) fn is_contradicted(&self, slot: Slot, used: &Used) -> bool {
        let Some((id, Some(receipt))) = used.message else { return false };
        let mut same_id =
            self.waiting_for(slot, Version::Three).filter(|message| message.envelope.id == id);
        same_id.any(|message| {
            message.seals.len() < MAX_SEALS
                && message.seals.iter().all(|seal| seal.receipt != receipt)
        })
    }

    /// A reader says that an id is used. `is_ahead` says that it has had more than this state has sent.
    pub(super) fn on_used(
        &mut self,
        slot: Slot,
        used: &Used,
        is_ahead: bool,
        outbound: &mut Outbound,
        base: &mut Base,
    ) {
        if is_ahead {
            self.dispatcher.note_ahead(slot, used.highest_id);
        }
        let Some((id, receipt)) = used.message else { return };
        let Some(message) =
            self.waiting_for(slot, Version::Three).find(|message| message.envelope.id == id)
        else {
            return;
        };
        if let Some(seal) = message.seals.iter().find(|seal| Some(seal.receipt) == receipt) {
            return self.confirm((id, *seal), slot, outbound, base);
        }
        // A message from before the restart may be the very one that another copy of this state sent.
        let is_another = self.is_contradicted(slot, used)
            || (receipt.is_none() && self.dispatcher.is_ahead(slot, id));
        if !is_another || !self.dispatcher.is_new(id) || base.sequences.next_id() <= used.highest_id
        {
            return self.settle(id, slot, false, base);
        }
        // It goes again to this reader alone, since the others may have had it under its first id.
        let is_twin = |other: &&Outgoing| {
            other.known_as == message.known_as && other.envelope.id > used.highest_id.max(id)
        };
        let twin = self.saved.iter().find(is_twin).map(|twin| twin.envelope.id);
        match twin {
            Some(twin) => self.saved.commit(OutboxChange::Include(twin, slot), &mut base.journal),
            None => {
                let envelope =
                    Envelope { id: base.sequences.take_id(&mut base.journal), ..message.envelope };
                let twin = Outgoing {
                    envelope,
                    audience: slot.into(),
                    waiting: slot.into(),
                    seals: Vec::new(),
                    ..message.clone()
                };
                self.add(twin, outbound, base);
            }
        }
        self.settle_as(id, slot, None, base);
    }

    /// Gives the lane and time for anything else that the reader needs first.
    pub(super) fn on_lacks(
        &mut self,
        (slot, version): (Slot, Version),
        (id, missing, shortfall): (MessageId, Missing, Shortfall),
        base: &mut Base,
    ) -> Option<(Lane, Steady)> {
        let message = self.saved.get(id).filter(|message| {
            message.envelope.version == version && message.waiting.contains(slot)
        })?;
        self.dispatcher.on_lacks(message, slot, (missing, shortfall), base)
    }

    /// A fresh and authentic frame has come from this recipient.
    pub(super) fn hear(&mut self, slot: Slot, base: &Base) {
        self.dispatcher.hear(&self.saved, slot, base);
    }

    /// This recipient cannot read the present period.
    pub(super) fn on_clock_mismatch(&mut self, slot: Slot, base: &Base) {
        self.dispatcher.leave_alone(slot, base);
    }

    pub(super) fn jobs<'a>(
        &'a self,
        outbound: &'a Outbound,
        base: &'a Base,
    ) -> impl Iterator<Item = Due<MessageJob>> {
        self.dispatcher.jobs(&self.saved, outbound, base)
    }

    pub(super) fn start(
        &mut self,
        job: Due<MessageJob>,
        outbound: &mut Outbound,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let Some(message) = self.saved.get(job.job.id()) else { return Ok(None) };
        let (id, is_once) = (message.envelope.id, !message.envelope.wants_confirmation);
        match self.dispatcher.start(message, job, outbound, base) {
            Ok((transmission, seal)) => {
                if let Some(seal) = seal.filter(|seal| !message.seals.contains(seal)) {
                    self.saved.commit(OutboxChange::Sealed(id, seal), &mut base.journal);
                }
                Ok(transmission)
            }
            Err(error) => {
                self.dispatcher.postpone(id, base);
                self.end_where(|message| is_once && message.envelope.id == id, base);
                Err(error)
            }
        }
    }

    pub(super) fn is_wanted(&self, purpose: Purpose, base: &Base) -> bool {
        self.dispatcher.is_wanted(purpose, base)
    }

    /// What was leaving for this message has been dropped.
    pub(super) fn interrupt(&mut self, id: MessageId, base: &Base) {
        self.dispatcher.interrupt(id, base);
    }

    /// A segment of this message, or a question about it, has left.
    pub(super) fn on_sent(
        &mut self,
        id: MessageId,
        finished: &Finished,
        outbound: &Outbound,
        base: &mut Base,
    ) {
        let Some(message) = self.saved.get(id) else { return };
        if self.dispatcher.on_sent(message, finished, outbound, base)
            && !message.envelope.wants_confirmation
        {
            self.saved.commit(OutboxChange::Remove(id), &mut base.journal);
            self.dispatcher.remove(id);
        }
    }

    /// Whether a message has yet to leave, or is waiting for a recipient that may well answer.
    pub(super) fn is_busy(&self, base: &Base) -> bool {
        self.saved.iter().any(|message| self.dispatcher.is_busy(message, base))
    }

    pub(super) fn is_awaiting_slots(&self, base: &Base) -> bool {
        self.dispatcher.is_awaiting_slots(base)
    }

    pub(super) fn bytes_due(&self) -> usize {
        self.saved.iter().map(|message| self.dispatcher.bytes_due(message)).sum()
    }
}
