//! Taking new messages into the outbox, and giving them their ids.

use alloc::vec::Vec;
use core::time::Duration;

use super::message::OutgoingMessage;
use super::saved::OutboxChange;
use super::{Outbox, admission};
use crate::encoding::{Hasher, Kind};
use crate::endpoint::channels::Outbound;
use crate::endpoint::env::Env;
use crate::endpoint::journal::Journal;
use crate::endpoint::random::{Dice, Randomness};
use crate::endpoint::sequences::Sequences;
use crate::endpoint::types::{Delivery, Message, MessageId, Payload, To};
use crate::endpoint::wire::{Content, Deadline, Metadata, Receipt, Series};
use crate::error::{Error, Result};
use crate::names::{Slot, SlotSet};

/// A message that has no id yet.
pub(crate) struct NewMessage<'a> {
    pub(crate) audience: SlotSet,
    pub(crate) content: Content,
    pub(crate) plaintext: &'a [u8],
    pub(crate) delivery: Delivery,
}

impl<'a> NewMessage<'a> {
    pub(crate) fn new(
        to: To<'_>,
        content: Content,
        plaintext: &'a [u8],
        delivery: Delivery,
        env: &Env,
    ) -> Result<Self> {
        if plaintext.len() > Message::MAX_LEN {
            return Err(Error::TooLong(Kind::Packet));
        }
        Ok(Self { audience: admission::audience(to, env)?, content, plaintext, delivery })
    }

    /// A confirmed message about a transfer.
    pub(crate) fn notice(audience: SlotSet, plaintext: &'a [u8], timeout: Duration) -> Self {
        Self {
            audience,
            content: Content::Transfer,
            plaintext,
            delivery: Delivery::confirmed(timeout),
        }
    }
}

/// The outbox, with what it takes to add to it.
pub(crate) struct Intake<'a> {
    outbox: &'a mut Outbox,
    outbound: &'a Outbound,
    sequences: &'a mut Sequences,
    /// A confirmed message to any of these readers gets a salt. `recovery` says why.
    needs_salt: SlotSet,
}

impl<'a> Intake<'a> {
    pub(crate) fn new(
        outbox: &'a mut Outbox,
        outbound: &'a Outbound,
        sequences: &'a mut Sequences,
        needs_salt: SlotSet,
    ) -> Self {
        Self { outbox, outbound, sequences, needs_salt }
    }

    pub(crate) fn outbox(&mut self) -> &mut Outbox {
        self.outbox
    }

    /// Takes a message on, or else changes nothing.
    pub(crate) fn send(
        &mut self,
        new: &NewMessage<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<MessageId> {
        let Delivery { timeout, replaces, .. } = new.delivery;
        if let Err(error) = env.timing.check_opening_fits()
            && !self.outbound.may_have(&new.audience, env)
        {
            return Err(error);
        }
        let full = self.full_recipients(new, env)?;
        // One that is sent once is never saved, and a revocation must get out whatever is waiting.
        if timeout.is_some() && new.content == Content::Application {
            admission::check_room(&self.outbox.saved, new, env.message_room)?;
        }
        if let Some(earlier) = replaces {
            self.outbox.cancel(earlier, env, journal);
        }
        let left_out = if timeout.is_some() { full } else { SlotSet::EMPTY };
        let mut message = self.build_message(new, env, journal, random);
        let id = message.known_as;
        // Those who are left out must not be able to read it. Otherwise its receipt might push out,
        // at such a reader, the receipt of a message that still waits.
        message.audience = message.audience.without(&left_out);
        self.add(message, env, journal, &mut random.dice);
        for slot in left_out.iter() {
            self.outbox.settle(id, slot, false, env, journal);
        }
        Ok(id)
    }

    /// Takes on a [notice](NewMessage::notice), which has no outcomes. All the notices of one
    /// transfer are `known_as` one id. It leaves out the readers who have no room.
    pub(crate) fn send_notice(
        &mut self,
        known_as: MessageId,
        notice: &NewMessage<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Result<()> {
        let audience = notice.audience.without(&self.full_recipients(notice, env)?);
        let message = self.build_message(notice, env, journal, random);
        let message = OutgoingMessage { known_as, audience, waiting: audience, ..message };
        self.add(message, env, journal, &mut random.dice);
        Ok(())
    }

    /// Sends a message to one reader again, under an id above `used`. The other readers keep its
    /// first id, since they may already have had it under that.
    pub(crate) fn renumber(
        &mut self,
        id: MessageId,
        slot: Slot,
        used: MessageId,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) {
        let saved = &self.outbox.saved;
        let Some(message) = saved.get(id) else { return };
        let copies = saved.known_as(message.known_as);
        let copy = copies.map(|copy| copy.metadata.id).find(|copy| *copy > used.max(id));
        match copy {
            Some(copy) => {
                self.outbox.saved.commit(OutboxChange::Include(copy, slot), journal);
                self.outbox.dispatcher.wake(copy);
            }
            None => {
                let copy = OutgoingMessage {
                    metadata: Metadata {
                        id: self.sequences.take_id(journal),
                        // A replacement will know it by its first id.
                        series: message.metadata.series.or(Some(message.known_as)),
                        ..message.metadata
                    },
                    audience: slot.into(),
                    waiting: slot.into(),
                    sent: Vec::new(),
                    passed: Vec::new(),
                    ..message.clone()
                };
                self.add(copy, env, journal, dice);
            }
        }
        self.outbox.stop_waiting(id, slot, None, journal);
    }

    fn full_recipients(&self, new: &NewMessage<'_>, env: &Env) -> Result<SlotSet> {
        let Outbox { saved, dispatcher, .. } = &*self.outbox;
        let is_away = |slot| dispatcher.reachability.is_away(slot, env);
        admission::full_recipients(saved, new, is_away, env)
    }

    fn build_message(
        &mut self,
        new: &NewMessage<'_>,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> OutgoingMessage {
        let NewMessage { audience, content, plaintext, delivery } = *new;
        let id = self.sequences.take_id(journal);
        let wants_confirmation = delivery.timeout.is_some();
        let segment_len = env.timing.segment_len();
        // Should the generator repeat, two different plaintexts still get different names.
        let name = (plaintext.len() > segment_len).then(|| {
            Hasher::random("message name", &mut random.secret).field(&id).field(plaintext).short()
        });
        let needs_salt = wants_confirmation && !self.needs_salt.and(&audience).is_empty();
        let salt = needs_salt.then(|| random.dice.roll(u32::MAX).to_be_bytes());
        let deadline = delivery.lifetime.map(|span| Deadline::new(env.clock.trusted(), span));
        let earlier = delivery.replaces.filter(|earlier| *earlier < id);
        let series = earlier.map(|earlier| self.outbox.saved.series_of(earlier));
        if let Some(first) = series {
            self.outbox.saved.commit(OutboxChange::Replaced(Series { first, latest: id }), journal);
        }
        self.outbox.records.on_message(&audience);
        let receipt = Receipt(name.unwrap_or_default());
        let span = delivery.timeout.into_iter().chain(deadline.map(Deadline::lifetime)).min();
        OutgoingMessage {
            metadata: Metadata { id, wants_confirmation, content, deadline, receipt, salt, series },
            known_as: id,
            plaintext: Payload(plaintext.to_vec().into()),
            segment_len: segment_len as u16,
            is_urgent: delivery.is_urgent,
            ends: span.map(|span| env.now().after(span)),
            audience,
            waiting: audience,
            sent: Vec::new(),
            passed: Vec::new(),
        }
    }

    fn add(&mut self, message: OutgoingMessage, env: &Env, journal: &mut Journal, dice: &mut Dice) {
        self.outbox.dispatcher.add(&message, self.outbound, env, dice);
        self.outbox.saved.commit(OutboxChange::Add(message.into()), journal);
    }
}
