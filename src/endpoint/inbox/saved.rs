//! What has been delivered, as it is saved.

use alloc::vec::Vec;

use crate::channel::ReplayFilter;
use crate::encoding::{Decode, Encode, Reader, Writer, forms};
use crate::endpoint::store::{Saved, Section};
use crate::endpoint::wire::{Receipt, Version};
use crate::endpoint::{Message, MessageId};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Capacity, Party};

/// A message is given up once this many gaps have opened in its sender's later ids.
const MAX_GAPS: usize = 128;
/// As many as a sender can have waiting for one recipient.
const MAX_RECEIPTS: usize = 64;

/// Messages are told from replays by id, so it does not matter which channel brings one.
#[derive(Default)]
struct Delivered {
    ids: ReplayFilter<u64, MAX_GAPS>,
    /// Of the latest messages in version 3, oldest first.
    receipts: Vec<(MessageId, Receipt)>,
}

#[derive(Default)]
pub(in crate::endpoint) struct SavedInbox {
    senders: SortedMap<Party, Delivered>,
    handing_over: Option<Message>,
}

pub(in crate::endpoint) enum InboxChange {
    /// Marks its id as delivered, and makes it the one that the application is being given.
    HandingOver(Message),
    HandedOver,
    /// These ids are delivered, and no others.
    Delivered(Party, ReplayFilter<u64, MAX_GAPS>),
}

forms!(InboxChange { 1 => HandingOver(message), 2 => HandedOver, 3 => Delivered(party, ids) });

impl SavedInbox {
    /// Refuses an id that has been, or may have been, delivered.
    pub(super) fn check(&self, party: Party, id: MessageId) -> Result<()> {
        self.senders.get(&party).map_or(Ok(()), |sender| sender.ids.check(id.0).map(drop))
    }

    pub(super) fn receipt(&self, party: Party, id: MessageId) -> Option<Receipt> {
        let mut receipts = self.senders.get(&party)?.receipts.iter();
        receipts.find(|(held, _)| *held == id).map(|(_, receipt)| *receipt)
    }

    pub(super) fn highest(&self, party: Party) -> Option<MessageId> {
        self.senders.get(&party)?.ids.highest().map(MessageId)
    }

    pub(super) fn handing_over(&self) -> Option<&Message> {
        self.handing_over.as_ref()
    }
}

impl Saved for SavedInbox {
    type Change = InboxChange;
    const SECTION: Section = Section::Inbox;

    fn apply(&mut self, change: InboxChange) {
        match change {
            InboxChange::HandingOver(message) => {
                let (sender, envelope) =
                    (self.senders.entry(message.party).or_default(), message.envelope);
                if sender.ids.insert(envelope.id.0).is_ok() && envelope.version == Version::Three {
                    sender.receipts.drain(..sender.receipts.len().saturating_sub(MAX_RECEIPTS - 1));
                    sender.receipts.push((envelope.id, envelope.receipt));
                }
                self.handing_over = Some(message);
            }
            InboxChange::HandedOver => self.handing_over = None,
            InboxChange::Delivered(party, ids) => {
                self.senders.insert(party, Delivered { ids, receipts: Vec::new() });
            }
        }
    }
}

impl Encode for Delivered {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.ids).list(&self.receipts);
    }
}

impl Decode for Delivered {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { ids: input.get()?, receipts: input.list(MAX_RECEIPTS, Reader::get)? })
    }
}

impl Encode for SavedInbox {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.senders).put(&self.handing_over);
    }
}

impl Decode for SavedInbox {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let senders = input.map(Capacity::MAX.len() + Party::MAX_SENDERS, Reader::get)?;
        Ok(Self { senders, handing_over: input.get()? })
    }
}
