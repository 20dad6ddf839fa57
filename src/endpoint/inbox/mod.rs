//! From segments to messages, handing each to the application once, and saying so to its sender.
//!
//! A message is saved as seen, then given, then saved as given, and only then confirmed. So a kill
//! at any point neither lets its frames deliver it again, nor confirms what was not given.
//! The messages of a *batch* take each of those steps together.

mod answers;
mod assembly;
mod dedup;
mod history;
mod saved;
#[cfg(test)]
mod tests;

use alloc::collections::VecDeque;

use super::channels::Arrival;
use super::env::Env;
use super::events::Events;
use super::journal::{Durable, Journal};
use super::link::Transmission;
use super::timing::Instant;
use super::types::{Event, Message, MessageId, Payload};
use super::wire::{Content, Counter, Lack, Metadata, Note, Question, Shortfall, Used};
use crate::error::{Error, Limit, Result};
use crate::map::SortedMap;
use crate::names::Party;
use answers::{Answer, Answers};
use assembly::Assembly;
pub(crate) use history::History;
pub(crate) use saved::{InboxChange, Received, SavedInbox};

/// The messages that wait for the application to poll, unless a batch is more.
const MAX_READY: usize = 64;
/// The bytes that each of those may have on average, so that two of the longest fit.
const READY_BYTES: usize = 2 * Message::MAX_LEN / MAX_READY;
/// What a message in a batch is taken to need in storage beside its plaintext.
const STORED_OVERHEAD: usize = 128;

/// A message that is whole, and when its confirmation is due.
pub(crate) struct Ready {
    pub(crate) message: Received,
    confirm_at: Instant,
    /// What its last packet said that its sender awaits.
    awaited: Option<MessageId>,
}

/// An authentic question, with what the other parts know that goes into its answer.
pub(crate) struct IncomingQuestion {
    pub(crate) from: Party,
    pub(crate) question: Question,
    /// This reader's turn to answer.
    pub(crate) at: Instant,
    pub(crate) has_channel: bool,
    pub(crate) shortfall: Shortfall,
    /// The highest counter or channel number that the sender has used.
    pub(crate) highest_counter: Counter,
}

pub(crate) struct Inbox {
    saved: Durable<SavedInbox>,
    assembly: Assembly,
    ready: VecDeque<Ready>,
    /// When to confirm the batch that is being handed over.
    confirm_at: Instant,
    pub(crate) answers: Answers,
    /// The last id that each sender has asked about in vain.
    asked: SortedMap<Party, MessageId>,
}

impl Inbox {
    pub(crate) fn new(saved: SavedInbox, env: &Env, events: &mut Events) -> Self {
        for message in saved.handing_over() {
            if message.metadata.content == Content::Application {
                events.push(Event::MaybeDelivered(message.clone().into()));
            }
        }
        Self {
            saved: Durable::new(saved),
            assembly: Assembly::new(env.view.capacity()),
            ready: VecDeque::new(),
            confirm_at: env.now(),
            answers: Answers::new(env.view.capacity(), env.config.batch),
            asked: SortedMap::new(),
        }
    }

    pub(crate) fn saved(&self) -> &SavedInbox {
        &self.saved
    }

    /// The ids that a sender's next is likely to be near.
    pub(crate) fn anchors(&self, party: Party) -> [Option<MessageId>; 2] {
        [self.saved.highest(party), self.asked.get(&party).copied()]
    }

    /// Whether this message is whole, and the application has yet to finish with it.
    pub(crate) fn is_delivering(&self, party: Party, id: MessageId) -> bool {
        let ready = self.ready.iter().map(|ready| &ready.message);
        let mut messages = ready.chain(self.saved.handing_over());
        messages.any(|message| message.party == party && message.metadata.id == id)
    }

    /// Whether no message has come from this party with this id or a higher one.
    pub(crate) fn is_latest(&self, party: Party, id: MessageId) -> bool {
        let mut ready = self.ready.iter().map(|ready| &ready.message);
        self.saved.highest(party) < Some(id)
            && !ready.any(|message| message.party == party && message.metadata.id >= id)
    }

    /// Takes an authentic segment, and gives the message if it is now whole. Pass that to
    /// [`accept`](Self::accept), once any piece or notice in it has been acted on.
    pub(crate) fn on_arrival(
        &mut self,
        arrival: Arrival,
        confirm_at: Instant,
        env: &Env,
    ) -> Result<Option<Ready>> {
        let Arrival { sender, segment, .. } = arrival;
        let party = sender.party();
        let metadata = segment.metadata;
        if self.is_delivering(party, metadata.id) {
            return Err(Error::Replayed);
        }
        if let Err(error) = self.saved.check_message(party, &metadata) {
            // The sender has missed the confirmation, so it is sent again. A long message waits for
            // a question instead. If the receipts differ and there is no salt to suggest a restored
            // sender, this is the same message, sealed on another channel or in another period.
            if let Some(receipt) = self.saved.receipt(party, metadata.id)
                && (receipt == metadata.receipt || metadata.salt.is_none())
                && segment.position.count == 1
                && !self.answers.is_confirming(party, metadata.id, env.now())
            {
                self.confirm(party, &Metadata { receipt, ..metadata }, confirm_at);
            }
            return Err(error);
        }
        env.clock.check_deadline(metadata.deadline)?;
        // A message that can never be delivered must not hold up the rest.
        let awaited = segment.awaited.filter(|id| !self.assembly.is_too_long(party, *id));
        self.check_room(party, &metadata, awaited, env)?;
        let plaintext =
            self.assembly.add(party, segment, env.message_room, env.now(), &env.timing)?;
        Ok(plaintext.map(|plaintext| {
            let user = sender.user().clone();
            Ready {
                message: Received { party, user, metadata, plaintext: Payload(plaintext) },
                confirm_at,
                awaited,
            }
        }))
    }

    /// Queues a message for the application.
    pub(crate) fn accept(&mut self, ready: Ready, env: &Env) -> Result<()> {
        let all = self.ready.iter().chain([&ready]);
        let bytes: usize = all.map(|ready| ready.message.plaintext.0.len()).sum();
        let room = MAX_READY.max(env.config.batch);
        if self.ready.len() == room || bytes > room * READY_BYTES {
            return Err(Error::Limit(Limit::Arrivals));
        }
        self.ready.push_back(ready);
        Ok(())
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.ready.is_empty() || !self.saved.handing_over().is_empty()
    }

    /// Finishes with the last batch, and starts to hand over the next. Call it only when the
    /// application has been given every event.
    pub(crate) fn hand_over(&mut self, env: &Env, journal: &mut Journal, events: &mut Events) {
        while self.has_work() {
            for place in 0..self.saved.handing_over().len() {
                let Received { party, metadata, .. } = self.saved.handing_over()[place];
                self.confirm(party, &metadata, self.confirm_at);
            }
            if !self.saved.handing_over().is_empty() {
                self.saved.commit(InboxChange::HandedOver, journal);
            }
            if self.start_batch(env, journal, events) {
                return;
            }
        }
    }

    /// Says whether the batch has anything for the application.
    fn start_batch(&mut self, env: &Env, journal: &mut Journal, events: &mut Events) -> bool {
        let delivered = events.counters.delivered;
        let mut stored = 0;
        while let Some(next) = self.ready.front() {
            let count = self.saved.handing_over().len();
            stored += next.message.plaintext.0.len() + STORED_OVERHEAD;
            if count == env.config.batch || (count > 0 && stored > env.message_room) {
                break;
            }
            let Some(Ready { message, confirm_at, awaited }) = self.ready.pop_front() else {
                break;
            };
            if let Err(error) = self.check_again(&message, awaited, env) {
                events.refuse(error);
                continue;
            }
            self.confirm_at = confirm_at;
            let change = match awaited {
                Some(awaited) => InboxChange::HandingOverAhead(message.clone(), awaited),
                None => InboxChange::HandingOver(message.clone()),
            };
            self.saved.commit(change, journal);
            if message.metadata.content == Content::Application {
                events.counters.delivered += 1;
                events.push(Event::Message(message.into()));
            }
        }
        events.counters.delivered > delivered
    }

    /// A message's sender may have gone out, its deadline passed or its replacement been given,
    /// since it arrived.
    fn check_again(&self, message: &Received, awaited: Option<MessageId>, env: &Env) -> Result<()> {
        env.view.peer(message.party)?;
        env.clock.check_deadline(message.metadata.deadline)?;
        self.saved.check_message(message.party, &message.metadata)?;
        self.check_room(message.party, &message.metadata, awaited, env)
    }

    /// Refuses a message whose receipt there is no room for. Its sender will send it again.
    fn check_room(
        &self,
        party: Party,
        metadata: &Metadata,
        awaited: Option<MessageId>,
        env: &Env,
    ) -> Result<()> {
        let is_store_small = env.message_room < usize::MAX;
        let has_room = |history: &History| history.has_room(metadata.id, awaited, is_store_small);
        match !metadata.wants_confirmation || self.saved.history(party).is_none_or(has_room) {
            true => Ok(()),
            false => Err(Error::Limit(Limit::Arrivals)),
        }
    }

    fn confirm(&mut self, party: Party, metadata: &Metadata, at: Instant) {
        if metadata.wants_confirmation {
            self.answers.owe(party, Some(metadata.id), Answer::Confirmation(metadata.receipt), at);
        }
    }

    pub(crate) fn tell_used(&mut self, party: Party, used: Used, at: Instant) {
        let about = used.message.map(|(id, _)| id);
        self.answers.owe(party, about, Answer::Note(Note::Used(used)), at);
    }

    /// Confirms a message that has been delivered, or else says what stands in its way.
    pub(crate) fn on_question(&mut self, incoming: &IncomingQuestion, env: &Env) -> Result<()> {
        let IncomingQuestion { from, question, at, .. } = *incoming;
        let id = question.id;
        if self.is_delivering(from, id) {
            return Ok(());
        }
        let answer = if self.saved.check(from, id).is_err() {
            match self.saved.receipt(from, id) {
                Some(receipt) if receipt.0.starts_with(&question.receipt) => {
                    Answer::Confirmation(receipt)
                }
                _ => {
                    self.tell_used(
                        from,
                        self.saved.used(from, Some(id), incoming.highest_counter),
                        at,
                    );
                    return Ok(());
                }
            }
        } else if env.check_period(question.period).is_err() {
            Answer::Note(Note::Clock(
                env.clock.last_believed_period().max(env.view.earliest_period()),
            ))
        } else {
            self.asked.insert(from, id);
            let Some(segments) = self.assembly.missing(from, id, env.now(), &env.timing) else {
                return Ok(());
            };
            let channel = (!incoming.has_channel).then_some(question.channel);
            Answer::Note(Note::Lacks(Lack { id, segments, shortfall: incoming.shortfall, channel }))
        };
        self.answers.owe(from, Some(id), answer, at);
        Ok(())
    }

    /// The first answer that is due to a party. `has_more` says that a message is waiting for it.
    pub(crate) fn start(&mut self, to: Party, has_more: bool, env: &Env) -> Option<Transmission> {
        self.answers.start(to, has_more, self.saved.highest(to), env)
    }

    /// The key that had this place is out. Its next holder's ids are its own.
    pub(crate) fn remove(&mut self, party: Party, journal: &mut Journal) {
        self.assembly.remove(party);
        self.answers.remove(party);
        self.asked.remove(&party);
        self.ready.retain(|ready| ready.message.party != party);
        self.saved.commit(InboxChange::ResetHistory(party, Default::default()), journal);
    }

    /// A period has been forgotten.
    pub(crate) fn on_forgetting(&mut self, env: &Env) {
        self.assembly.drop_stale(env.now(), &env.timing);
    }
}
