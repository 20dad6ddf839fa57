//! From segments to messages, handing each to the application once, and saying so to its sender.
//!
//! A message is saved as seen, then given, then saved as given, and only then confirmed. So a kill at
//! any point neither lets its frames deliver it again, nor confirms what was not given.

mod answers;
mod assembly;
mod saved;
#[cfg(test)]
mod tests;

use alloc::collections::VecDeque;

use super::base::Base;
use super::channels::Arrival;
use super::clock::Steady;
use super::link::{Due, Transmission};
use super::message::{Message, MessageId, Payload};
use super::output::Event;
use super::peers::Occasion;
use super::store::Durable;
use super::timing::NOTICE_GAP;
use super::wire::{Content, Counter, Envelope, Note, Question, Shortfall, Used, Version};
use crate::error::{Error, Limit, Result};
use crate::keys::Identity;
use crate::map::SortedMap;
use crate::names::{Party, Period};
use answers::{Answer, Answers};
use assembly::Assembly;
pub(super) use saved::{InboxChange, SavedInbox};

/// The messages that wait for the application to poll.
const MAX_READY: usize = 64;
const MAX_READY_BYTES: usize = 2 * Message::MAX_LEN;

/// A message that is whole, and when its confirmation is due.
pub(super) struct Whole {
    pub(super) message: Message,
    confirm_at: Steady,
}

/// What the other parts know that bears on the answer to a sender.
#[derive(Clone, Copy)]
pub(super) struct Knowledge {
    /// When the sender's frames end, and the slots for answers start.
    pub(super) slots_from: Steady,
    /// The highest counter or channel number that the sender has used.
    pub(super) highest_counter: Counter,
}

pub(super) struct Inbox {
    saved: Durable<SavedInbox>,
    assembly: Assembly,
    ready: VecDeque<Whole>,
    /// When to confirm the message that is being handed over.
    confirm_at: Steady,
    answers: Answers,
    /// The last id that each sender has asked about in vain.
    asked: SortedMap<Party, MessageId>,
}

impl Inbox {
    pub(super) fn new(saved: Durable<SavedInbox>, base: &mut Base) -> Self {
        let interrupted =
            saved.handing_over().filter(|message| message.envelope.content == Content::Application);
        interrupted
            .into_iter()
            .for_each(|message| base.report.push(Event::MaybeDelivered(message.clone())));
        let capacity = base.roster.group().params().capacity();
        let (assembly, answers) = (Assembly::new(capacity), Answers::new(capacity));
        Self {
            saved,
            assembly,
            ready: VecDeque::new(),
            confirm_at: base.now(),
            answers,
            asked: SortedMap::new(),
        }
    }

    pub(super) fn saved(&self) -> &SavedInbox {
        &self.saved
    }

    /// The ids that a sender's next is likely to be near.
    pub(super) fn anchors(&self, party: Party) -> [Option<MessageId>; 2] {
        [self.saved.highest(party), self.asked.get(&party).copied()]
    }

    fn is_on_its_way(&self, party: Party, id: MessageId) -> bool {
        let mut messages =
            self.ready.iter().map(|whole| &whole.message).chain(self.saved.handing_over());
        messages.any(|message| (message.party, message.id()) == (party, id))
    }

    /// Takes an authentic segment, and gives the message if it is now whole.
    pub(super) fn on_arrival(
        &mut self,
        arrival: Arrival,
        knowledge: Knowledge,
        base: &mut Base,
    ) -> Result<Option<Whole>> {
        let Arrival { sender, segment, rank } = arrival;
        let (party, envelope) = (sender.party(), segment.envelope);
        let confirm_at = match envelope.version {
            Version::Two => base.now().after(base.rng.jitter(base.timing.confirmation_spread())),
            Version::Three => knowledge.slots_from.after(base.timing.confirmation_slot(rank)),
        };
        if self.is_on_its_way(party, envelope.id) {
            return Err(Error::Replayed);
        }
        if let Err(used) = self.saved.check(party, envelope.id) {
            if self.saved.receipt(party, envelope.id) == Some(envelope.receipt) {
                // Its sender has missed the confirmation. A long message is asked about instead.
                if segment.position.count == 1
                    && !self.answers.is_confirming(party, envelope.id, base.now())
                {
                    self.confirm(party, &envelope, confirm_at);
                }
            } else if envelope.version == Version::Three {
                self.notify(
                    party,
                    Some(envelope.id),
                    Knowledge { slots_from: confirm_at, ..knowledge },
                    base,
                );
            }
            return Err(used);
        }
        check_deadline(&envelope, base)?;
        // A salt says that its sender has resumed, and a higher id that it may be an old copy.
        if envelope.salt.is_some() && self.saved.highest(party) > Some(envelope.id) {
            self.notify(party, None, Knowledge { slots_from: confirm_at, ..knowledge }, base);
        }
        let plaintext =
            self.assembly.add(party, (segment, base.message_room), base.now(), &base.timing)?;
        let message = |plaintext| Message {
            party,
            user: sender.user().clone(),
            envelope,
            plaintext: Payload(plaintext),
        };
        Ok(plaintext.map(|plaintext| Whole { message: message(plaintext), confirm_at }))
    }

    pub(super) fn accept(&mut self, whole: Whole) -> Result<()> {
        let messages = self.ready.iter().chain([&whole]);
        let bytes: usize = messages.map(|whole| whole.message.plaintext().len()).sum();
        if self.ready.len() == MAX_READY || bytes > MAX_READY_BYTES {
            return Err(Error::Limit(Limit::Arrivals));
        }
        self.ready.push_back(whole);
        Ok(())
    }

    pub(super) fn has_work(&self) -> bool {
        !self.ready.is_empty() || self.saved.handing_over().is_some()
    }

    /// Finishes with the last message, and starts to hand over the next. Call it only when the
    /// application has been given every event.
    pub(super) fn hand_over(&mut self, base: &mut Base) {
        loop {
            if let Some((party, envelope)) =
                self.saved.handing_over().map(|given| (given.party, given.envelope))
            {
                self.saved.commit(InboxChange::HandedOver, &mut base.journal);
                self.confirm(party, &envelope, self.confirm_at);
            }
            let Some(Whole { message, confirm_at }) = self.ready.pop_front() else { return };
            // Its sender may have gone out, or its deadline passed, since it arrived.
            let checks =
                base.roster.peer(message.party).and(check_deadline(&message.envelope, base));
            if let Err(error) = checks.and(self.saved.check(message.party, message.id())) {
                base.report.refuse(error);
                continue;
            }
            self.confirm_at = confirm_at;
            self.saved.commit(InboxChange::HandingOver(message.clone()), &mut base.journal);
            if message.envelope.content == Content::Application {
                base.report.status.delivered += 1;
                return base.report.push(Event::Message(message));
            }
        }
    }

    fn confirm(&mut self, party: Party, envelope: &Envelope, at: Steady) {
        let answer = match envelope.version {
            Version::Two => Answer::Note(Version::Two, Note::Delivered(envelope.id)),
            Version::Three => Answer::Confirmation(envelope.receipt),
        };
        if envelope.wants_confirmation {
            self.answers.owe(party, Some(envelope.id), answer, at);
        }
    }

    fn used(&self, party: Party, id: Option<MessageId>, knowledge: Knowledge) -> Answer {
        let (message, highest_id) =
            (id.map(|id| (id, self.saved.receipt(party, id))), self.saved.highest(party));
        let highest_id = highest_id.unwrap_or(MessageId(0));
        Answer::Note(
            Version::Three,
            Note::Used(Used { message, highest_id, highest_counter: knowledge.highest_counter }),
        )
    }

    /// Tells a sender what it has used, in case it has been restored from a backup. Any replay can
    /// draw this, so it is rationed.
    pub(super) fn notify(
        &mut self,
        party: Party,
        id: Option<MessageId>,
        knowledge: Knowledge,
        base: &mut Base,
    ) {
        if base.peers.allow(party, Occasion::Notice, base.clock.now(), NOTICE_GAP) {
            self.answers.owe(party, id, self.used(party, id, knowledge), knowledge.slots_from);
        }
    }

    /// Confirms a message that has been delivered, or asks for what is missing of it and says so.
    pub(super) fn on_question(
        &mut self,
        (sender, version): (&Identity, Version),
        question: Question,
        (shortfall, has_channel): (Shortfall, bool),
        knowledge: Knowledge,
        base: &mut Base,
    ) -> Result<bool> {
        let (party, id) = (sender.party(), question.id);
        if self.is_on_its_way(party, id) {
            return Ok(false);
        }
        let answer = match (self.saved.check(party, id), version, self.saved.receipt(party, id)) {
            (Err(Error::Replayed), Version::Two, None) => {
                Answer::Note(version, Note::Delivered(id))
            }
            (Err(used), Version::Two, _) => return Err(used),
            (Err(_), _, Some(receipt)) if receipt.0.starts_with(&question.receipt) => {
                Answer::Confirmation(receipt)
            }
            (Err(_), ..) => self.used(party, Some(id), knowledge),
            (Ok(()), Version::Three, _) if base.check_period(version, question.period).is_err() => {
                let now = Period::new(base.clock.last_readable() - 1)?;
                let earliest = base.roster.member().and_then(|own| own.earliest_period());
                Answer::Note(
                    version,
                    Note::Clock(earliest.map_or(now, |earliest| earliest.max(now))),
                )
            }
            (Ok(()), ..) => {
                self.asked.insert(party, id);
                let Some(missing) = self.assembly.missing(party, id, base.now(), &base.timing)
                else {
                    return Ok(false);
                };
                Answer::Note(
                    version,
                    Note::Lacks(id, missing, shortfall, (!has_channel).then_some(question.channel)),
                )
            }
        };
        self.answers.owe(party, Some(id), answer, knowledge.slots_from);
        Ok(matches!(answer, Answer::Note(_, Note::Lacks(..))))
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.answers.jobs()
    }

    /// `has_more` says that a message is waiting for that party.
    pub(super) fn start(
        &mut self,
        to: Party,
        has_more: bool,
        base: &mut Base,
    ) -> Option<Transmission> {
        self.answers.start(to, (has_more, self.saved.highest(to)), base)
    }

    /// The key that had this place is out. Its next holder's ids are its own.
    pub(super) fn remove(&mut self, party: Party, base: &mut Base) {
        self.assembly.remove(party);
        self.answers.remove(party);
        self.asked.remove(&party);
        self.ready.retain(|whole| whole.message.party != party);
        self.saved.commit(InboxChange::Delivered(party, Default::default()), &mut base.journal);
    }

    pub(super) fn drop_stale(&mut self, base: &Base) {
        self.assembly.drop_stale(base.now(), &base.timing);
    }
}

fn check_deadline(envelope: &Envelope, base: &Base) -> Result<()> {
    match envelope.stamp {
        Some(_) if base.clock.has_jumped() => Err(Error::ClockJump),
        Some(stamp) if !stamp.allows(base.clock.trusted()) => Err(Error::PastDeadline),
        _ => Ok(()),
    }
}
