//! What has been delivered, as it is saved.

use alloc::vec::Vec;

use super::dedup::Dedup;
use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::types::{Message, MessageId, Payload};
use crate::endpoint::wire::{Counter, Delivered, Metadata, Receipt, Series, Used};
use crate::error::{Error, Result};
use crate::map::SortedMap;
use crate::names::{Capacity, Party, UserId};

/// As many as a sender can have waiting for one recipient.
pub(crate) const MAX_RECEIPTS: usize = 64;
/// The series of replacements that are remembered for each sender.
const MAX_SERIES: usize = 32;

/// A whole message, with all that its confirmation needs.
#[derive(Clone)]
pub(crate) struct Received {
    pub(crate) party: Party,
    pub(crate) user: UserId,
    pub(crate) metadata: Metadata,
    pub(crate) plaintext: Payload,
}

fields!(Received { party, user, metadata, plaintext });

impl From<Received> for Message {
    fn from(Received { party, user, metadata, plaintext }: Received) -> Self {
        let sent_at = metadata.deadline.map(|deadline| deadline.sent);
        Self { party, user, id: metadata.id, sent_at, plaintext }
    }
}

/// What has been delivered from one sender. Replays are told by id, so it does not matter which
/// channel brings a message.
#[derive(Default)]
pub(crate) struct History {
    ids: Dedup,
    /// Of the latest messages, oldest first.
    receipts: Vec<Delivered>,
    /// The latest message that has been delivered of each series, in order of that message.
    series: Vec<Series>,
    /// Series that ended below this have been forgotten, so any replacement below it is refused.
    series_floor: Option<MessageId>,
}

impl History {
    /// Reads the ids and the receipts, which are all that format 3 has.
    pub(crate) fn read_format_3(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            ids: input.get()?,
            receipts: input.list(MAX_RECEIPTS, Reader::get)?,
            ..Self::default()
        })
    }

    fn is_replaced(&self, id: MessageId, first: MessageId) -> bool {
        Some(id) < self.series_floor
            || self.series.iter().any(|series| series.first == first && id < series.latest)
    }

    fn on_replacement(&mut self, series: Series) {
        // The series' first message was sent with no mark of it. Marking its id as delivered stops
        // it.
        self.ids.insert(series.first.0).ok();
        self.series.retain(|old| old.first != series.first);
        self.series.insert(self.series.partition_point(|old| old.latest < series.latest), series);
        if self.series.len() > MAX_SERIES {
            self.series_floor = Some(self.series.remove(0).latest);
        }
    }
}

#[derive(Default)]
pub(crate) struct SavedInbox {
    senders: SortedMap<Party, History>,
    handing_over: Option<Received>,
}

pub(crate) enum InboxChange {
    /// Marks its id as delivered, and makes it the one that the application is being given.
    HandingOver(Received),
    HandedOver,
    /// These ids are delivered, and no others.
    ResetHistory(Party, Dedup),
}

forms!(InboxChange { 1 => HandingOver(message), 2 => HandedOver, 3 => ResetHistory(party, ids) });

impl SavedInbox {
    /// The highest id and counter that a sender has used, and what was delivered under `id`.
    pub(crate) fn used(
        &self,
        party: Party,
        id: Option<MessageId>,
        highest_counter: Counter,
    ) -> Used {
        Used {
            message: id.map(|id| (id, self.receipt(party, id))),
            highest_id: self.highest(party).unwrap_or(MessageId(0)),
            highest_counter,
        }
    }

    /// Reads each sender's `history`, and then any `message` that is being handed over.
    pub(crate) fn read(
        input: &mut Reader<'_>,
        history: fn(&mut Reader<'_>) -> Result<History>,
        message: fn(&mut Reader<'_>) -> Result<Received>,
    ) -> Result<Self> {
        let senders = input.map(Capacity::MAX.len() + Party::MAX_SENDERS, |input| {
            Ok((input.get()?, history(input)?))
        })?;
        Ok(Self { senders, handing_over: input.optional(message)? })
    }

    /// Refuses an id that has been, or may have been, delivered.
    pub(crate) fn check(&self, party: Party, id: MessageId) -> Result<()> {
        self.senders.get(&party).map_or(Ok(()), |sender| sender.ids.check(id.0).map(drop))
    }

    /// The same, and also refuses a message whose replacement has been delivered.
    pub(crate) fn check_message(&self, party: Party, metadata: &Metadata) -> Result<()> {
        self.check(party, metadata.id)?;
        match self.senders.get(&party).zip(metadata.series) {
            Some((sender, first)) if sender.is_replaced(metadata.id, first) => Err(Error::Replaced),
            _ => Ok(()),
        }
    }

    pub(crate) fn receipt(&self, party: Party, id: MessageId) -> Option<Receipt> {
        let mut receipts = self.senders.get(&party)?.receipts.iter();
        receipts.find(|held| held.id == id).map(|held| held.receipt)
    }

    pub(crate) fn highest(&self, party: Party) -> Option<MessageId> {
        self.senders.get(&party)?.ids.highest().map(MessageId)
    }

    pub(crate) fn handing_over(&self) -> Option<&Received> {
        self.handing_over.as_ref()
    }
}

impl Saved for SavedInbox {
    type Change = InboxChange;
    const SECTION: Section = Section::Inbox;

    fn apply(&mut self, change: InboxChange) {
        match change {
            InboxChange::HandingOver(message) => {
                let Metadata { id, receipt, series, .. } = message.metadata;
                let sender = self.senders.entry(message.party).or_default();
                if sender.ids.insert(id.0).is_ok() {
                    sender.receipts.drain(..sender.receipts.len().saturating_sub(MAX_RECEIPTS - 1));
                    sender.receipts.push(Delivered { id, receipt });
                }
                if let Some(first) = series {
                    sender.on_replacement(Series { first, latest: id });
                }
                self.handing_over = Some(message);
            }
            InboxChange::HandedOver => self.handing_over = None,
            InboxChange::ResetHistory(party, ids) => {
                self.senders.insert(party, History { ids, ..History::default() });
            }
        }
    }
}

impl Encode for History {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.ids).list(&self.receipts).list(&self.series).put(&self.series_floor);
    }
}

impl Decode for History {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let start = Self::read_format_3(input)?;
        Ok(Self {
            series: input.list(MAX_SERIES, Reader::get)?,
            series_floor: input.get()?,
            ..start
        })
    }
}

impl Encode for SavedInbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.senders).put(&self.handing_over);
    }
}

impl Decode for SavedInbox {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Self::read(input, History::decode, Received::decode)
    }
}
