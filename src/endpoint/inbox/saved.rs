//! What has been delivered, as it is saved.

use alloc::vec::Vec;

use super::dedup::Dedup;
use super::history::History;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::types::{Config, Message, MessageId, Payload};
use crate::endpoint::wire::{Counter, Metadata, Receipt, Used};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Capacity, Party, UserId};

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

#[derive(Default)]
pub(crate) struct SavedInbox {
    senders: SortedMap<Party, History>,
    /// The batch that the application is being given.
    handing_over: Vec<Received>,
}

pub(crate) enum InboxChange {
    /// Marks its id as delivered, and adds it to the batch that the application is being given.
    HandingOver(Received),
    HandedOver,
    /// These ids are delivered, and no others.
    ResetHistory(Party, Dedup),
    /// As `HandingOver`, for a message whose sender still awaits this much older one.
    HandingOverAhead(Received, MessageId),
}

forms!(InboxChange {
    1 => HandingOver(message),
    2 => HandedOver,
    3 => ResetHistory(party, ids),
    4 => HandingOverAhead(message, awaited),
});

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

    /// Reads each sender's `history`, and then each `message` that is being handed over.
    pub(crate) fn read(
        input: &mut Reader<'_>,
        history: fn(&mut Reader<'_>) -> Decoded<History>,
        message: fn(&mut Reader<'_>) -> Decoded<Received>,
    ) -> Decoded<Self> {
        let senders = input.map(Capacity::MAX.len() + Party::MAX_SENDERS, |input| {
            Ok((input.get()?, history(input)?))
        })?;
        let mut handing_over = Vec::new();
        for _ in 0..input.size(Config::MAX_BATCH, "count")? {
            handing_over.push(message(input)?);
        }
        Ok(Self { senders, handing_over })
    }

    /// Refuses the id of a confirmed message that has been, or may have been, delivered.
    pub(crate) fn check(&self, party: Party, id: MessageId) -> Result<()> {
        self.senders.get(&party).map_or(Ok(()), |sender| sender.check_confirmed(id))
    }

    /// Refuses a message that has been or may have been delivered, or whose replacement has.
    pub(crate) fn check_message(&self, party: Party, metadata: &Metadata) -> Result<()> {
        self.senders.get(&party).map_or(Ok(()), |sender| sender.check(metadata))
    }

    pub(super) fn history(&self, party: Party) -> Option<&History> {
        self.senders.get(&party)
    }

    pub(crate) fn receipt(&self, party: Party, id: MessageId) -> Option<Receipt> {
        self.senders.get(&party)?.receipt(id)
    }

    pub(crate) fn highest(&self, party: Party) -> Option<MessageId> {
        self.senders.get(&party)?.highest()
    }

    fn start_handing_over(&mut self, message: Received, awaited: Option<MessageId>) {
        self.senders.entry(message.party).or_default().add(&message.metadata, awaited);
        // Most endpoints have one at a time.
        self.handing_over.reserve_exact(usize::from(self.handing_over.is_empty()));
        self.handing_over.push(message);
    }

    pub(crate) fn handing_over(&self) -> &[Received] {
        &self.handing_over
    }
}

impl Saved for SavedInbox {
    type Change = InboxChange;
    const SECTION: Section = Section::Inbox;

    fn apply(&mut self, change: InboxChange) {
        match change {
            InboxChange::HandingOver(message) => self.start_handing_over(message, None),
            InboxChange::HandingOverAhead(message, awaited) => {
                self.start_handing_over(message, Some(awaited))
            }
            InboxChange::HandedOver => self.handing_over = Vec::new(),
            InboxChange::ResetHistory(party, ids) => {
                self.senders.insert(party, History::of_ids(ids));
            }
        }
    }
}

impl Encode for SavedInbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.senders).varint(self.handing_over.len() as u64).each(&self.handing_over);
    }
}

impl Decode for SavedInbox {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Self::read(input, History::decode, Received::decode)
    }
}
