//! The messages that are under way, and the outcomes that have yet to be reported, as they are
//! saved.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{MessageId, Payload};
use crate::endpoint::wire::{Content, Metadata, Position, Receipt, Segment, Series};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Period, Slot, SlotSet, UserId};

/// The receipts that are kept for one message. It gets a new one in each period and on each
/// channel.
pub(crate) const MAX_SENT: usize = 16;

/// The series of replacements that are remembered. After that, the next of the oldest starts anew.
const MAX_SERIES: usize = 256;

/// One form in which a message has left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SentPacket {
    pub(crate) receipt: Receipt,
    pub(crate) period: Option<Period>,
}

fields!(SentPacket { receipt, period });

#[derive(Clone)]
pub(crate) struct OutgoingMessage {
    /// Its receipt is the name of its segments, if it has several.
    pub(crate) metadata: Metadata,
    /// The id that the application has for it. It differs from the metadata's only after a restore.
    pub(crate) known_as: MessageId,
    pub(crate) plaintext: Payload,
    pub(crate) segment_len: u16,
    pub(crate) is_urgent: bool,
    /// When it is given up. One that is sent once may have no such time.
    pub(crate) ends: Option<Instant>,
    /// The recipients whose keys are still in the group, and those of them that have no outcome
    /// yet.
    pub(crate) audience: SlotSet,
    pub(crate) waiting: SlotSet,
    /// The forms in which it has left: the first, and then the latest ones.
    pub(crate) sent: Vec<SentPacket>,
}

impl OutgoingMessage {
    /// Reads the fields that follow `metadata`.
    pub(crate) fn read_after(metadata: Metadata, input: &mut Reader<'_>) -> Result<Self> {
        let message = Self {
            metadata,
            known_as: input.get::<Option<_>>()?.unwrap_or(metadata.id),
            plaintext: input.get()?,
            segment_len: input.get()?,
            is_urgent: input.get()?,
            ends: input.get()?,
            audience: input.get()?,
            waiting: input.get()?,
            sent: input.list(MAX_SENT, Reader::get)?,
        };
        let is_in_range = (256..=Segment::MAX_LEN).contains(&message.segment_len.into());
        input.require(is_in_range, "segment").map(|()| message)
    }

    /// Whether the application is told what becomes of it.
    pub(crate) fn has_outcomes(&self) -> bool {
        self.metadata.wants_confirmation && self.metadata.content != Content::Transfer
    }

    pub(crate) fn awaits(&self, slot: Slot) -> bool {
        self.metadata.wants_confirmation && self.waiting.contains(slot)
    }

    pub(crate) fn len(&self) -> usize {
        self.plaintext.0.len()
    }

    pub(crate) fn segment_count(&self) -> u16 {
        self.len().div_ceil(self.segment_len.into()).max(1) as u16
    }

    pub(crate) fn segment(&self, index: u16) -> Segment {
        let data =
            self.plaintext.0.chunks(self.segment_len.into()).nth(index.into()).unwrap_or_default();
        let position = Position { index, count: self.segment_count() };
        Segment { metadata: self.metadata, position, data: data.to_vec().into() }
    }
}

impl Encode for OutgoingMessage {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.metadata).put(&(self.known_as != self.metadata.id).then_some(self.known_as));
        out.put(&self.plaintext).put(&self.segment_len).put(&self.is_urgent).put(&self.ends);
        out.put(&self.audience).put(&self.waiting).list(&self.sent);
    }
}

impl Decode for OutgoingMessage {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Self::read_after(input.get()?, input)
    }
}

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
    /// Reads each message with `message`, and then the outcomes. That is all that format 3 has.
    pub(crate) fn read_format_3(
        input: &mut Reader<'_>,
        message: &dyn Fn(&mut Reader<'_>) -> Result<OutgoingMessage>,
    ) -> Result<Self> {
        let entry = |input: &mut Reader<'_>| {
            message(input).map(|message| (message.metadata.id, message.into()))
        };
        Ok(Self {
            messages: input.map(usize::MAX, entry)?,
            outcomes: input.list(usize::MAX, Reader::get)?,
            series: Vec::new(),
        })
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

    /// The first id of the series that a replacement for this message would be in.
    pub(super) fn series_of(&self, id: MessageId) -> MessageId {
        self.series.iter().find(|series| series.latest == id).map_or(id, |series| series.first)
    }

    pub(crate) fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    fn change(&mut self, id: MessageId, change: impl FnOnce(&mut OutgoingMessage)) {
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
            OutboxChange::Add(message) => drop(self.messages.insert(message.metadata.id, message)),
            OutboxChange::Sent(id, sent) => self.change(id, |message| {
                if message.sent.len() == MAX_SENT {
                    message.sent.remove(1);
                }
                message.sent.push(sent);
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
                self.messages.iter_mut().for_each(|(_, message)| _ = message.audience.remove(slot))
            }
            OutboxChange::Remove(id) => drop(self.messages.remove(&id)),
            OutboxChange::Replaced(series) => {
                self.series.retain(|old| old.first != series.first);
                self.series.drain(..self.series.len().saturating_sub(MAX_SERIES - 1));
                self.series.push(series);
            }
            OutboxChange::Postpone(postponement) => {
                for ends in
                    self.messages.iter_mut().filter_map(|(_, message)| message.ends.as_mut())
                {
                    postponement.apply_to(ends);
                }
            }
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
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let start = Self::read_format_3(input, &OutgoingMessage::decode)?;
        Ok(Self { series: input.list(MAX_SERIES, Reader::get)?, ..start })
    }
}
