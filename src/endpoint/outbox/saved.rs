//! The messages that are under way, and the outcomes that have yet to be reported, as they are
//! saved.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::index::Index;
use super::message::{MAX_SENT, OutgoingMessage, SentPacket};
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{Delivered, Metadata, Series};
use crate::map::SortedMap;
use crate::names::{Slot, UserId};

/// What became of a message for one recipient.
#[derive(Clone)]
pub(crate) struct Outcome {
    pub(crate) id: MessageId,
    pub(crate) user: UserId,
    pub(crate) is_confirmed: bool,
}

fields!(Outcome { id, user, is_confirmed });

#[derive(Default)]
pub(crate) struct SavedOutbox {
    /// Those that are sent once are here too, but are left out of snapshots and the journal.
    messages: SortedMap<MessageId, Box<OutgoingMessage>>,
    /// Oldest first.
    outcomes: Vec<Outcome>,
    /// Least recently added to first.
    series: Vec<Series>,
    pub(super) index: Index,
}

pub(crate) enum OutboxChange {
    Add(Box<OutgoingMessage>),
    Sent(MessageId, SentPacket),
    /// A recipient stops waiting. The message goes when none is left.
    Settle(MessageId, Slot, Option<Outcome>),
    /// A recipient starts waiting.
    Include(MessageId, Slot),
    /// A slot's user has left every audience.
    Exclude(Slot),
    Remove(MessageId),
    /// The application has been given this many outcomes.
    Reported(u32),
    /// A series has started, or has a new latest message.
    Replaced(Series),
    Postpone(Postponement),
}

forms!(OutboxChange {
    1 => Add(outgoing),
    2 => Sent(id, sent),
    3 => Settle(id, slot, outcome),
    4 => Include(id, slot),
    5 => Exclude(slot),
    6 => Remove(id),
    7 => Reported(count),
    8 => Replaced(series),
    9 => Postpone(postponement),
});

impl SavedOutbox {
    /// Reads each message with `message`, and then the outcomes, but not the series that follow
    /// them.
    pub(crate) fn read_messages(
        input: &mut Reader<'_>,
        message: &dyn Fn(&mut Reader<'_>) -> Decoded<OutgoingMessage>,
    ) -> Decoded<Self> {
        let entry = |input: &mut Reader<'_>| {
            message(input).map(|message| (message.metadata.id, message.into()))
        };
        let mut outbox = Self {
            messages: input.map(usize::MAX, entry)?,
            outcomes: input.list(usize::MAX, Reader::get)?,
            ..Self::default()
        };
        outbox.messages.retain(|_, message| !message.waiting.is_empty());
        outbox.change_all(&|_| {});
        Ok(outbox)
    }

    /// The message with this id, if `slot` has yet to confirm it.
    pub(crate) fn awaiting(&self, id: MessageId, slot: Slot) -> Option<&OutgoingMessage> {
        self.get(id).filter(|message| message.awaits(slot))
    }

    pub(crate) fn get(&self, id: MessageId) -> Option<&OutgoingMessage> {
        self.messages.get(&id).map(Box::as_ref)
    }

    /// In order of id.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &OutgoingMessage> + Clone {
        self.messages.values().map(Box::as_ref)
    }

    pub(super) fn len(&self) -> usize {
        self.messages.len()
    }

    /// Those that wait for this reader, in order of id.
    pub(super) fn queue(&self, reader: Slot) -> impl DoubleEndedIterator<Item = &OutgoingMessage> {
        self.index.queue(reader).iter().filter_map(|id| self.get(*id))
    }

    /// Those that the application, or a transfer, knows by this id.
    pub(super) fn known_as(&self, name: MessageId) -> impl Iterator<Item = &OutgoingMessage> {
        let candidates = self.index.known_as(name).filter_map(|id| self.get(id));
        candidates.filter(move |message| message.known_as == name)
    }

    /// Those below `id` that this reader has yet to confirm.
    fn unconfirmed_before(
        &self,
        reader: Slot,
        id: MessageId,
    ) -> impl DoubleEndedIterator<Item = &OutgoingMessage> {
        let queue = self.index.queue(reader);
        let earlier = queue[..queue.partition_point(|other| *other < id)].iter();
        earlier.filter_map(move |id| self.awaiting(*id, reader))
    }

    /// Whether the receipt of a confirmed message with this `id` could push out, at this reader,
    /// that of an older one which still waits.
    pub(super) fn is_far_ahead(&self, reader: Slot, id: MessageId) -> bool {
        let mut count = 0;
        self.unconfirmed_before(reader, id).any(|message| {
            count += 1 + usize::from(message.passed(reader));
            count >= Delivered::KEPT
        })
    }

    /// The oldest message that any reader of `message` has yet to confirm, if `message` is so far
    /// ahead that a reader could forget the old one. The packet then names it, so that readers keep
    /// what they need.
    pub(super) fn awaited(&self, message: &OutgoingMessage) -> Option<MessageId> {
        let Metadata { id, wants_confirmation, series, .. } = message.metadata;
        let readers = message.audience.iter();
        let firsts = readers.clone().filter_map(|slot| self.unconfirmed_before(slot, id).next());
        let oldest = firsts.map(|message| message.metadata.id).min()?;
        let outruns_receipts =
            wants_confirmation && readers.into_iter().any(|slot| self.is_far_ahead(slot, id));
        let last_kept = self.series.iter().nth_back(Series::KEPT - 1);
        let outruns_series = series.is_some() && last_kept.is_some_and(|it| it.latest > oldest);
        (outruns_receipts || outruns_series).then_some(oldest)
    }

    /// The first id of the series that a replacement for this message would be in.
    pub(super) fn series_of(&self, id: MessageId) -> MessageId {
        self.series.iter().find(|series| series.latest == id).map_or(id, |series| series.first)
    }

    pub(crate) fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    fn add(&mut self, message: Box<OutgoingMessage>) {
        self.take(message.metadata.id);
        if !message.waiting.is_empty() {
            self.index.add(&message);
            self.messages.insert(message.metadata.id, message);
        }
    }

    fn take(&mut self, id: MessageId) -> Option<Box<OutgoingMessage>> {
        self.messages.remove(&id).inspect(|message| self.index.remove(message))
    }

    fn change_all(&mut self, change: &dyn Fn(&mut OutgoingMessage)) {
        self.index = Index::default();
        for (_, message) in &mut self.messages {
            change(message);
            self.index.add(message);
        }
    }

    fn settle(&mut self, id: MessageId, reader: Slot) {
        let Some(message) = self.messages.get_mut(&id) else { return };
        // If it has not left, it still may for its other readers.
        let may_arrive = message.metadata.wants_confirmation
            && message.audience.contains(reader)
            && (!message.sent.is_empty() || message.waiting.len() > 1);
        let passed = message.passed(reader).saturating_add(may_arrive.into());
        message.set_passed(reader, 0);
        message.waiting.remove(reader);
        self.index.dequeue(id, reader);
        if message.waiting.is_empty() {
            self.take(id);
        }
        let previous = self.unconfirmed_before(reader, id).next_back().map(|it| it.metadata.id);
        if let Some(previous) = previous.and_then(|id| self.messages.get_mut(&id)) {
            previous.set_passed(reader, previous.passed(reader).saturating_add(passed));
        }
    }
}

impl Saved for SavedOutbox {
    type Change = OutboxChange;
    const SECTION: Section = Section::Outbox;

    fn apply(&mut self, change: OutboxChange) {
        match change {
            OutboxChange::Add(message) => self.add(message),
            OutboxChange::Sent(id, sent) => {
                let Some(message) = self.messages.get_mut(&id) else { return };
                if message.sent.len() == MAX_SENT {
                    message.sent.remove(1);
                }
                message.sent.push(sent);
            }
            OutboxChange::Settle(id, slot, outcome) => {
                self.settle(id, slot);
                self.outcomes.extend(outcome);
            }
            OutboxChange::Include(id, slot) => {
                let Some(mut message) = self.take(id) else { return };
                message.audience.insert(slot);
                message.waiting.insert(slot);
                self.add(message);
            }
            OutboxChange::Exclude(slot) => {
                self.change_all(&|message| _ = message.audience.remove(slot))
            }
            OutboxChange::Remove(id) => drop(self.take(id)),
            OutboxChange::Replaced(series) => {
                self.series.retain(|old| old.first != series.first);
                self.series.drain(..self.series.len().saturating_sub(Series::MAX - 1));
                self.series.push(series);
            }
            OutboxChange::Postpone(postponement) => self.change_all(&|message| {
                if let Some(ends) = &mut message.ends {
                    postponement.apply_to(ends);
                }
            }),
            OutboxChange::Reported(count) => {
                drop(self.outcomes.drain(..self.outcomes.len().min(count as usize)))
            }
        }
    }

    fn is_transient(&self, change: &OutboxChange) -> bool {
        let message = match change {
            OutboxChange::Add(message) => Some(&**message),
            OutboxChange::Sent(id, _) | OutboxChange::Settle(id, ..) | OutboxChange::Remove(id) => {
                self.get(*id)
            }
            _ => None,
        };
        message.is_some_and(|message| !message.metadata.wants_confirmation)
    }
}

impl Encode for SavedOutbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(self.iter().filter(|message| message.metadata.wants_confirmation))
            .list(&self.outcomes)
            .list(&self.series);
    }
}

impl Decode for SavedOutbox {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let start = Self::read_messages(input, &OutgoingMessage::decode)?;
        Ok(Self { series: input.list(Series::MAX, Reader::get)?, ..start })
    }
}
