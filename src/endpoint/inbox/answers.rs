//! The confirmations and other answers that are owed, each with its slot.

use alloc::vec;
use alloc::vec::Vec;

use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::wire::{Confirmation, Note, Receipt, Version};
use crate::map::SortedMap;
use crate::names::{Capacity, Party};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// In version 3.
    Confirmation(Receipt),
    Note(Version, Note),
}

struct Owed {
    to: Party,
    /// There is one answer at a time about each message, and the latest stands.
    about: Option<MessageId>,
    answer: Answer,
    at: Steady,
}

pub(super) struct Answers {
    owed: Vec<Owed>,
    room: usize,
    /// The last message confirmed to each party, and until when a copy of it is only the link's repeat.
    echoes: SortedMap<Party, (MessageId, Steady)>,
}

impl Answers {
    pub(super) fn new(capacity: Capacity) -> Self {
        Self { owed: Vec::new(), room: 64 + 3 * capacity.len(), echoes: SortedMap::new() }
    }

    /// If there is no room the oldest is dropped. Its sender will ask again.
    pub(super) fn owe(&mut self, to: Party, about: Option<MessageId>, answer: Answer, at: Steady) {
        self.owed.retain(|owed| (owed.to, owed.about) != (to, about));
        self.owed.drain(..self.owed.len().saturating_sub(self.room - 1));
        self.owed.push(Owed { to, about, answer, at });
    }

    /// Whether a confirmation of this message is about to leave, or has only just.
    pub(super) fn is_confirming(&self, to: Party, id: MessageId, now: Steady) -> bool {
        self.owed.iter().any(|owed| (owed.to, owed.about) == (to, Some(id)))
            || self.echoes.get(&to).is_some_and(|(last, until)| *last == id && now < *until)
    }

    pub(super) fn remove(&mut self, to: Party) {
        self.owed.retain(|owed| owed.to != to);
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.owed.iter().map(|owed| Due { lane: Lane::Answer, at: owed.at, job: owed.to })
    }

    /// The first answer that is due to a party. `has_more` says that a message is waiting for it, and
    /// `highest` is the highest id that it has delivered here.
    pub(super) fn start(
        &mut self,
        to: Party,
        (has_more, highest): (bool, Option<MessageId>),
        base: &mut Base,
    ) -> Option<Transmission> {
        let now = base.now();
        let first = self.owed.iter().position(|owed| owed.to == to && owed.at <= now)?;
        if let Answer::Note(version, note) = self.owed[first].answer {
            self.owed.remove(first);
            return base.note(to, version, Lane::Answer, note);
        }
        let mut messages = Vec::new();
        self.owed.retain(|owed| match (owed.about, owed.answer) {
            (Some(id), Answer::Confirmation(receipt))
                if owed.to == to
                    && owed.at <= now
                    && messages.len() < Confirmation::MAX_MESSAGES =>
            {
                messages.push((id, receipt));
                false
            }
            _ => true,
        });
        self.echoes
            .extend(messages.last().map(|(id, _)| (to, (*id, now.after(base.timing.echo())))));
        let (own, peer) = (base.roster.party()?, base.roster.peer(to).ok()?);
        let key = base.peers.link_key(&base.roster, &peer).ok()?;
        // A restored sender must not take this for proof that it is up to date.
        let has_more = has_more || messages.iter().all(|(id, _)| Some(*id) < highest);
        let bytes = Confirmation::write(key, (own, to), (base.roster.view(), has_more), &messages);
        Some(Transmission::new(
            Purpose::Other,
            Lane::Answer,
            Version::Three,
            bytes,
            vec![to],
            Amount::Exact,
        ))
    }
}
