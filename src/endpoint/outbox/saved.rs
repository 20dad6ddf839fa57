//! The messages that are under way, and the outcomes that have yet to be reported, as they are saved.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::endpoint::MessageId;
use crate::endpoint::clock::Steady;
use crate::endpoint::message::Payload;
use crate::endpoint::store::{Saved, Section};
use crate::endpoint::wire::{Content, Envelope, Position, Receipt, Segment};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Period, Slot, SlotSet, UserId};

/// The receipts that are kept for one message. It gets a new one in each period and on each channel.
pub(super) const MAX_SEALS: usize = 16;

/// One form in which a message has left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::endpoint) struct Seal {
    pub(super) receipt: Receipt,
    pub(super) period: Option<Period>,
}

fields!(Seal { receipt, period });

#[derive(Clone)]
pub(in crate::endpoint) struct Outgoing {
    /// Its receipt is the name of its segments, if it has several.
    pub(super) envelope: Envelope,
    /// The id that the application has for it. It differs from the envelope's only after a restore.
    pub(super) known_as: MessageId,
    pub(super) plaintext: Payload,
    pub(super) segment_len: u16,
    pub(super) is_urgent: bool,
    /// When it is given up. One that is sent once may have no such time.
    pub(super) ends: Option<Steady>,
    /// The recipients whose keys are still in the group, and those of them that have no outcome yet.
    pub(super) audience: SlotSet,
    pub(super) waiting: SlotSet,
    /// The first, and the latest after it.
    pub(super) seals: Vec<Seal>,
}

impl Outgoing {
    /// A message from a state that version 2 saved, which may have been sent in any period.
    pub(in crate::endpoint) fn of_version_2(
        id: MessageId,
        plaintext: Payload,
        ends: Steady,
        audience: SlotSet,
        waiting: SlotSet,
    ) -> Self {
        let (envelope, segment_len) = (Envelope::of_version_2(id, true), Segment::MAX_LEN as u16);
        let (ends, seals) = (Some(ends), vec![Seal::default()]);
        Self {
            envelope,
            known_as: id,
            plaintext,
            segment_len,
            is_urgent: false,
            ends,
            audience,
            waiting,
            seals,
        }
    }

    /// Whether the application is told what becomes of it.
    pub(super) fn has_outcomes(&self) -> bool {
        self.envelope.wants_confirmation && self.envelope.content != Content::Transfer
    }

    pub(super) fn len(&self) -> usize {
        self.plaintext.0.len()
    }

    pub(super) fn segment_count(&self) -> u16 {
        self.len().div_ceil(self.segment_len.into()).max(1) as u16
    }

    pub(super) fn segment(&self, index: u16) -> Segment {
        let data =
            self.plaintext.0.chunks(self.segment_len.into()).nth(index.into()).unwrap_or_default();
        let position = Position { index, count: self.segment_count() };
        Segment { envelope: self.envelope, position, data: data.to_vec().into() }
    }
}

impl Encode for Outgoing {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.envelope).put(&(self.known_as != self.envelope.id).then_some(self.known_as));
        out.put(&self.plaintext).put(&self.segment_len).put(&self.is_urgent).put(&self.ends);
        out.put(&self.audience).put(&self.waiting).list(&self.seals);
    }
}

impl Decode for Outgoing {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let ((envelope, known_as), (plaintext, segment_len)): ((Envelope, Option<_>), _) =
            input.get()?;
        input.require((256..=Segment::MAX_LEN as u16).contains(&segment_len), "segment")?;
        let (known_as, (is_urgent, ends), (audience, waiting)) =
            (known_as.unwrap_or(envelope.id), input.get()?, input.get()?);
        let seals = input.list(MAX_SEALS, Reader::get)?;
        Ok(Self {
            envelope,
            known_as,
            plaintext,
            segment_len,
            is_urgent,
            ends,
            audience,
            waiting,
            seals,
        })
    }
}

/// What became of a message for one recipient.
#[derive(Clone)]
pub(in crate::endpoint) struct Outcome {
    pub(in crate::endpoint) id: MessageId,
    pub(in crate::endpoint) user: UserId,
    pub(in crate::endpoint) is_confirmed: bool,
}

fields!(Outcome { id, user, is_confirmed });

#[derive(Default)]
pub(in crate::endpoint) struct SavedOutbox {
    /// Those that are sent once are here too, but are left out of snapshots and the journal.
    messages: SortedMap<MessageId, Box<Outgoing>>,
    /// Oldest first.
    outcomes: Vec<Outcome>,
}

pub(in crate::endpoint) enum OutboxChange {
    Add(Box<Outgoing>),
    Sealed(MessageId, Seal),
    /// A recipient stops waiting. The message goes when none is left.
    Settle(MessageId, Slot, Option<Outcome>),
    /// A recipient starts waiting.
    Include(MessageId, Slot),
    /// A slot's user has left every audience.
    Exclude(Slot),
    Remove(MessageId),
    /// The application has been given this many outcomes.
    Reported(u32),
}

forms!(OutboxChange {
    1 => Add(outgoing),
    2 => Sealed(id, seal),
    3 => Settle(id, slot, outcome),
    4 => Include(id, slot),
    5 => Exclude(slot),
    6 => Remove(id),
    7 => Reported(count),
});

impl SavedOutbox {
    pub(super) fn get(&self, id: MessageId) -> Option<&Outgoing> {
        self.messages.get(&id).map(Box::as_ref)
    }

    /// In order of id.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Outgoing> + Clone {
        self.messages.values().map(Box::as_ref)
    }

    pub(super) fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    fn change(&mut self, id: MessageId, change: impl FnOnce(&mut Outgoing)) {
        let Some(message) = self.messages.get_mut(&id) else { return };
        change(message);
        if message.waiting.is_empty() {
            self.messages.remove(&id);
        }
    }
}

impl Saved for SavedOutbox {
    type Change = OutboxChange;
    const SECTION: Section = Section::Outbox;

    fn apply(&mut self, change: OutboxChange) {
        match change {
            OutboxChange::Add(message) if message.waiting.is_empty() => {}
            OutboxChange::Add(message) => drop(self.messages.insert(message.envelope.id, message)),
            OutboxChange::Sealed(id, seal) => self.change(id, |message| {
                if message.seals.len() == MAX_SEALS {
                    message.seals.remove(1);
                }
                message.seals.push(seal);
            }),
            OutboxChange::Settle(id, slot, outcome) => {
                self.change(id, |message| _ = message.waiting.remove(slot));
                self.outcomes.extend(outcome);
            }
            OutboxChange::Include(id, slot) => self.change(id, |message| {
                message.audience.insert(slot);
                message.waiting.insert(slot);
            }),
            OutboxChange::Exclude(slot) => {
                self.messages.values_mut().for_each(|message| _ = message.audience.remove(slot))
            }
            OutboxChange::Remove(id) => drop(self.messages.remove(&id)),
            OutboxChange::Reported(count) => {
                drop(self.outcomes.drain(..self.outcomes.len().min(count as usize)))
            }
        }
    }

    fn is_transient(&self, change: &OutboxChange) -> bool {
        let message = match change {
            // An undated seal in version 2 says only that the message has left, which a restart can do without.
            OutboxChange::Sealed(_, seal) if *seal == Seal::default() => return true,
            OutboxChange::Add(message) => Some(&**message),
            OutboxChange::Sealed(id, _)
            | OutboxChange::Settle(id, ..)
            | OutboxChange::Remove(id) => self.get(*id),
            _ => None,
        };
        message.is_some_and(|message| !message.envelope.wants_confirmation)
    }
}

impl Encode for SavedOutbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(self.iter().filter(|message| message.envelope.wants_confirmation))
            .list(&self.outcomes);
    }
}

impl Decode for SavedOutbox {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let message = |input: &mut Reader<'_>| {
            input.get().map(|message: Box<Outgoing>| (message.envelope.id, message))
        };
        Ok(Self {
            messages: input.map(usize::MAX, message)?,
            outcomes: input.list(usize::MAX, Reader::get)?,
        })
    }
}
