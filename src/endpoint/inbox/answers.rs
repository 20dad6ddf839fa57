//! The confirmations and other answers that are owed, each with its turn.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use crate::endpoint::env::Env;
use crate::endpoint::link::{Due, Lane, Transmission};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{Confirmation, Delivered, Note, Receipt, Unsigned};
use crate::map::SortedMap;
use crate::names::{Capacity, Party};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Confirmation(Receipt),
    Note(Note),
}

struct OwedAnswer {
    to: Party,
    /// There is one answer at a time about each message, and the latest stands.
    about: Option<MessageId>,
    answer: Answer,
    at: Instant,
}

pub(crate) struct Answers {
    owed: Vec<OwedAnswer>,
    room: usize,
    /// The last message confirmed to each party, and until when a copy of it is only the link's
    /// repeat.
    echoes: SortedMap<Party, (MessageId, Instant)>,
}

impl Answers {
    pub(super) fn new(capacity: Capacity, batch: usize) -> Self {
        Self { owed: Vec::new(), room: 63 + batch + 3 * capacity.len(), echoes: SortedMap::new() }
    }

    /// If there is no room the oldest is dropped. Its sender will ask again.
    pub(super) fn owe(&mut self, to: Party, about: Option<MessageId>, answer: Answer, at: Instant) {
        self.owed.retain(|owed| (owed.to, owed.about) != (to, about));
        self.owed.drain(..self.owed.len().saturating_sub(self.room - 1));
        self.owed.push(OwedAnswer { to, about, answer, at });
    }

    /// Whether a confirmation of this message is about to leave, or has only just.
    pub(super) fn is_confirming(&self, to: Party, id: MessageId, now: Instant) -> bool {
        self.owed.iter().any(|owed| (owed.to, owed.about) == (to, Some(id)))
            || self.echoes.get(&to).is_some_and(|(last, until)| *last == id && now < *until)
    }

    pub(super) fn remove(&mut self, to: Party) {
        self.owed.retain(|owed| owed.to != to);
    }

    pub(crate) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.owed.iter().map(|owed| Due { lane: Lane::Answer, at: owed.at, job: owed.to })
    }

    /// The first answer that is due to a party. `has_more` says that a message is waiting for it,
    /// and `highest` is the highest id that it has delivered here.
    pub(super) fn start(
        &mut self,
        to: Party,
        has_more: bool,
        highest: Option<MessageId>,
        env: &Env,
    ) -> Option<Transmission> {
        let now = env.now();
        let first = self.owed.iter().position(|owed| owed.to == to && owed.at <= now)?;
        if let Answer::Note(note) = self.owed[first].answer {
            self.owed.remove(first);
            let answer_time = match &note {
                Note::Lacks(lack) => env.timing.resend_time(lack),
                _ => Duration::ZERO,
            };
            return Some(Transmission {
                answer_time,
                ..Transmission::note(Lane::Answer, to, note)
            });
        }
        let mut messages = Vec::new();
        self.owed.retain(|owed| match (owed.about, owed.answer) {
            (Some(id), Answer::Confirmation(receipt))
                if owed.to == to
                    && owed.at <= now
                    && messages.len() < Confirmation::MAX_MESSAGES =>
            {
                messages.push(Delivered { id, receipt });
                false
            }
            _ => true,
        });
        if let Some(last) = messages.last() {
            self.echoes.insert(to, (last.id, now.after(env.timing.echo())));
        }
        // If it has had a higher id, a restored sender must not conclude that it is up to date.
        let has_more = has_more || messages.iter().all(|message| Some(message.id) < highest);
        Some(Transmission::new(
            Lane::Answer,
            vec![to],
            Unsigned::Confirmation { to, has_more, messages },
        ))
    }
}
