//! One message that is under way, as it is saved.

use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{MessageId, Payload};
use crate::endpoint::wire::{Content, Metadata, Position, Receipt, Segment};
use crate::names::{Period, Slot, SlotSet};

/// The receipts that are kept for one message. It gets a new one in each period and on each
/// channel.
pub(crate) const MAX_SENT: usize = 16;

// The flags of a saved message.
const URGENT: u8 = 1;
const PASSED: u8 = 2;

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
    /// For each reader that it waits for, how many later confirmed messages have overtaken it,
    /// counted up to the next message that still waits. The reader must keep a receipt for each of
    /// those.
    pub(crate) passed: Vec<(Slot, u16)>,
}

impl OutgoingMessage {
    /// What a message is taken to need in storage beside its plaintext.
    pub(super) const STORED_OVERHEAD: usize = 128;

    /// Reads the fields that follow `metadata`.
    pub(crate) fn read_after(metadata: Metadata, input: &mut Reader<'_>) -> Decoded<Self> {
        let known_as = input.get::<Option<_>>()?.unwrap_or(metadata.id);
        let plaintext = input.get()?;
        let segment_len = input.get()?;
        let flags: u8 = input.get()?;
        input.require(flags <= URGENT | PASSED, "flag")?;
        let mut message = Self {
            metadata,
            known_as,
            plaintext,
            segment_len,
            is_urgent: flags & URGENT != 0,
            ends: input.get()?,
            audience: input.get()?,
            waiting: input.get()?,
            sent: input.list(MAX_SENT, Reader::get)?,
            passed: Vec::new(),
        };
        if flags & PASSED != 0 {
            message.passed = input.list(message.waiting.len(), Reader::get)?;
            input.require(!message.passed.is_empty(), "count")?;
        }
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

    pub(crate) fn is_for_several(&self) -> bool {
        self.audience.only().is_none()
    }

    /// Whether it is confirmed and for one reader, as the messages of a stream are. `admission`
    /// says what a stream is.
    pub(super) fn is_streamed(&self) -> bool {
        self.metadata.wants_confirmation && !self.is_for_several()
    }

    pub(crate) fn len(&self) -> usize {
        self.plaintext.0.len()
    }

    /// What it takes of the store's room for the application's messages.
    pub(super) fn stored_len(&self) -> usize {
        if self.has_outcomes() { self.len() + Self::STORED_OVERHEAD } else { 0 }
    }

    pub(super) fn passed(&self, reader: Slot) -> u16 {
        self.passed.iter().find(|(slot, _)| *slot == reader).map_or(0, |(_, count)| *count)
    }

    pub(super) fn set_passed(&mut self, reader: Slot, count: u16) {
        self.passed.retain(|(slot, _)| *slot != reader);
        self.passed.extend((count > 0).then_some((reader, count)));
    }

    pub(crate) fn segment_count(&self) -> u16 {
        self.len().div_ceil(self.segment_len.into()).max(1) as u16
    }

    pub(crate) fn segment(&self, index: u16, awaited: Option<MessageId>) -> Segment {
        let data =
            self.plaintext.0.chunks(self.segment_len.into()).nth(index.into()).unwrap_or_default();
        let position = Position { index, count: self.segment_count() };
        Segment { metadata: self.metadata, position, awaited, data: data.to_vec().into() }
    }
}

impl Encode for OutgoingMessage {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.metadata).put(&(self.known_as != self.metadata.id).then_some(self.known_as));
        let has_passed = !self.passed.is_empty();
        let flags = u8::from(self.is_urgent) * URGENT + u8::from(has_passed) * PASSED;
        out.put(&self.plaintext).put(&self.segment_len).put(&flags).put(&self.ends);
        out.put(&self.audience).put(&self.waiting).list(&self.sent);
        if has_passed {
            out.list(&self.passed);
        }
    }
}

impl Decode for OutgoingMessage {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Self::read_after(input.get()?, input)
    }
}
