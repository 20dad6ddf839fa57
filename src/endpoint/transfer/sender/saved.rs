//! The transfers that an endpoint sends, as they are saved.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::transfer::Ended;
use crate::endpoint::types::{MessageId, TransferId};
use crate::endpoint::wire::{
    Description, Layout, MAX_TRANSFERS, ObjectHash, TransferKey, read_few,
};
use crate::names::{Slot, SlotSet};

/// What an offer has beside its description.
#[derive(Clone)]
pub(crate) struct Terms {
    pub(crate) hash: ObjectHash,
    /// In a dated group, this is the present period's.
    pub(crate) key: TransferKey,
}

fields!(Terms { hash, key });

#[derive(Clone)]
pub(crate) struct OutgoingTransfer {
    pub(crate) id: TransferId,
    pub(crate) description: Description,
    /// Absent until the object has been hashed.
    pub(crate) terms: Option<Terms>,
    /// The one id by which the outbox knows all of this transfer's notices.
    pub(crate) notices: MessageId,
    pub(crate) ends: Instant,
    /// Those who may have its key, and those of them for whom it has not ended.
    pub(crate) holders: SlotSet,
    pub(crate) waiting: SlotSet,
}

fields!(OutgoingTransfer { id, description, terms, notices, ends, holders, waiting });

impl OutgoingTransfer {
    pub(super) fn layout(&self) -> Layout {
        self.description.layout
    }
}

#[derive(Default)]
pub(crate) struct SavedOutgoing {
    transfers: Vec<OutgoingTransfer>,
    /// Oldest first.
    endings: Vec<Ended>,
}

pub(crate) enum OutgoingChange {
    /// It takes the place of any with its id.
    Put(Box<OutgoingTransfer>),
    /// A reader stops waiting. The transfer goes when none is left.
    Settle(Slot, Ended),
    /// The application has been given this many endings.
    Reported(u32),
    Postpone(Postponement),
}

forms!(OutgoingChange {
    1 => Put(transfer),
    2 => Settle(slot, ended),
    3 => Reported(count),
    4 => Postpone(postponement),
});

impl SavedOutgoing {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &OutgoingTransfer> {
        self.transfers.iter()
    }

    pub(crate) fn get(&self, id: TransferId) -> Option<&OutgoingTransfer> {
        self.iter().find(|it| it.id == id)
    }

    pub(crate) fn endings(&self) -> &[Ended] {
        &self.endings
    }
}

impl Saved for SavedOutgoing {
    type Change = OutgoingChange;
    const SECTION: Section = Section::Outgoing;

    fn apply(&mut self, change: OutgoingChange) {
        match change {
            OutgoingChange::Put(new) => {
                match self.transfers.iter_mut().find(|it| it.id == new.id) {
                    Some(old) => *old = *new,
                    None => self.transfers.push(*new),
                }
            }
            OutgoingChange::Settle(slot, ended) => {
                self.transfers.retain_mut(|it| {
                    !(it.id == ended.id && it.waiting.remove(slot) && it.waiting.is_empty())
                });
                self.endings.push(ended);
            }
            OutgoingChange::Reported(count) => {
                self.endings.drain(..self.endings.len().min(count as usize));
            }
            OutgoingChange::Postpone(postponement) => {
                self.transfers.iter_mut().for_each(|it| postponement.apply_to(&mut it.ends));
            }
        }
    }

    /// A transfer's key goes when the transfer ends, or when another replaces it.
    fn erases_secret(&self, change: &OutgoingChange) -> bool {
        match change {
            OutgoingChange::Put(new) => self.get(new.id).is_some_and(|old| old.terms.is_some()),
            OutgoingChange::Settle(_, ended) => {
                self.get(ended.id).is_some_and(|it| it.waiting.len() == 1)
            }
            OutgoingChange::Reported(_) | OutgoingChange::Postpone(_) => false,
        }
    }
}

impl Encode for SavedOutgoing {
    fn encode(&self, out: &mut Writer<'_>) {
        out.varint(self.transfers.len() as u64).each(&self.transfers);
        out.list(&self.endings);
    }
}

impl Decode for SavedOutgoing {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            transfers: read_few(input, MAX_TRANSFERS)?,
            endings: input.list(usize::MAX, Reader::get)?,
        })
    }
}

mod migrate {
    use super::{Ended, SavedOutgoing};

    impl SavedOutgoing {
        /// For a migration, whose format has one list of endings for both sides.
        pub(crate) fn add_ending(&mut self, ended: Ended) {
            self.endings.push(ended);
        }
    }
}
