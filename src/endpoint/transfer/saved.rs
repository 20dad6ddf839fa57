//! The transfers that are under way, and the endings that have yet to be reported, as they are
//! saved.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use super::block::TransferTerms;

use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{Ending, MessageId, TransferId};
use crate::endpoint::wire::BlockIndex;
use crate::error::Result;
use crate::names::{Party, Slot, SlotSet, UserId};

/// The transfers that an endpoint sends at once, and the offers that it holds.
pub(super) const MAX_TRANSFERS: usize = 4;
/// The ended transfers that a reader can still answer for, from each sender.
const MAX_PAST: usize = 2 * MAX_TRANSFERS;

#[derive(Clone)]
pub(crate) struct OutgoingTransfer {
    pub(super) terms: TransferTerms,
    /// What the outbox knows all its notices as.
    pub(super) notices: MessageId,
    pub(super) ends: Instant,
    /// Those who may have its key, and those of them for whom it has not ended.
    pub(super) holders: SlotSet,
    pub(super) waiting: SlotSet,
}

fields!(OutgoingTransfer { terms, notices, ends, holders, waiting });

#[derive(Clone)]
pub(crate) struct IncomingTransfer {
    pub(super) terms: TransferTerms,
    pub(super) party: Party,
    pub(super) user: UserId,
    /// The message that brought its key.
    pub(super) offer: MessageId,
    pub(super) ends: Instant,
    /// Absent until it is accepted.
    pub(super) held: Option<Held>,
}

fields!(IncomingTransfer { terms, party, user, offer, ends, held });

impl IncomingTransfer {
    /// The first block that is lacking, from this one on and then from the start.
    pub(super) fn first_lacking(&self, BlockIndex(from): BlockIndex) -> Option<BlockIndex> {
        let held = self.held.as_ref()?;
        let count = self.terms.layout().blocks();
        (from..count).chain(0..count).map(BlockIndex).find(|block| !held.contains(*block))
    }

    /// The block that the sender is likely to send next.
    pub(super) fn next_lacking(&self) -> Option<BlockIndex> {
        self.first_lacking(self.held.as_ref()?.latest)
    }
}

/// The blocks that the application has been given.
#[derive(Clone)]
pub(super) struct Held {
    bits: Vec<u8>,
    latest: BlockIndex,
}

impl Held {
    fn contains(&self, BlockIndex(block): BlockIndex) -> bool {
        self.bits.get(usize::from(block / 8)).is_some_and(|byte| byte >> (block % 8) & 1 == 1)
    }

    fn insert(&mut self, block: BlockIndex) {
        if let Some(byte) = self.bits.get_mut(usize::from(block.0 / 8)) {
            *byte |= 1 << (block.0 % 8);
        }
        self.latest = block;
    }

    pub(super) fn count(&self) -> u16 {
        self.bits.iter().map(|byte| byte.count_ones() as u16).sum()
    }
}

impl Encode for Held {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.bits).put(&self.latest);
    }
}

impl Decode for Held {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { bits: input.list(usize::MAX, Reader::get)?, latest: input.get()? })
    }
}

/// An incoming transfer that has ended.
#[derive(Clone, Copy)]
pub(crate) struct PastTransfer {
    pub(super) party: Party,
    pub(super) id: TransferId,
    pub(super) ending: Ending,
}

fields!(PastTransfer { party, id, ending });

/// How a transfer has ended with one other party.
#[derive(Clone)]
pub(super) struct Ended {
    pub(super) id: TransferId,
    pub(super) user: UserId,
    pub(super) ending: Ending,
}

fields!(Ended { id, user, ending });

#[derive(Default)]
pub(crate) struct SavedTransfers {
    outgoing: Vec<OutgoingTransfer>,
    incoming: Vec<IncomingTransfer>,
    /// These two are oldest first.
    past: Vec<PastTransfer>,
    endings: Vec<Ended>,
}

pub(crate) enum TransferChange {
    /// Each of these two takes the place of any with its id.
    Send(Box<OutgoingTransfer>),
    Offered(IncomingTransfer),
    /// A reader stops waiting. The transfer goes when none is left.
    Settle(TransferId, Slot, UserId, Ending),
    Accept(TransferId),
    Hold(TransferId, BlockIndex),
    /// An incoming transfer ends, whether or not its offer has come.
    End(PastTransfer),
    /// The key that had this place is out.
    Forget(Party),
    /// The application has been given this many endings.
    Reported(u32),
    Postpone(Postponement),
}

forms!(TransferChange {
    1 => Send(outgoing),
    2 => Offered(incoming),
    3 => Settle(id, slot, user, ending),
    4 => Accept(id),
    5 => Hold(id, block),
    6 => End(past),
    7 => Forget(party),
    8 => Reported(count),
    9 => Postpone(postponement),
});

impl SavedTransfers {
    pub(super) fn all_outgoing(&self) -> &[OutgoingTransfer] {
        &self.outgoing
    }

    pub(super) fn all_incoming(&self) -> &[IncomingTransfer] {
        &self.incoming
    }

    pub(super) fn outgoing(&self, id: TransferId) -> Option<&OutgoingTransfer> {
        self.outgoing.iter().find(|it| it.terms.id == id)
    }

    pub(super) fn incoming(&self, id: TransferId) -> Option<&IncomingTransfer> {
        self.incoming.iter().find(|it| it.terms.id == id)
    }

    /// There is at most one.
    pub(super) fn accepted(&self) -> Option<&IncomingTransfer> {
        self.incoming.iter().find(|it| it.held.is_some())
    }

    pub(super) fn past(&self, party: Party, id: TransferId) -> Option<Ending> {
        self.past.iter().find(|past| (past.party, past.id) == (party, id)).map(|past| past.ending)
    }

    pub(super) fn endings(&self) -> &[Ended] {
        &self.endings
    }

    fn incoming_mut(&mut self, id: TransferId) -> Option<&mut IncomingTransfer> {
        self.incoming.iter_mut().find(|it| it.terms.id == id)
    }

    fn end(&mut self, past: PastTransfer) {
        let PastTransfer { party, id, ending } = past;
        if let Some(place) =
            self.incoming.iter().position(|it| (it.party, it.terms.id) == (party, id))
        {
            self.endings.push(Ended { id, user: self.incoming.remove(place).user, ending });
        }
        let mut own = (0..self.past.len()).filter(|place| self.past[*place].party == party);
        if let Some(oldest) = own.nth_back(MAX_PAST - 1) {
            self.past.remove(oldest);
        }
        self.past.push(past);
    }
}

impl Saved for SavedTransfers {
    type Change = TransferChange;
    const SECTION: Section = Section::Transfers;

    fn apply(&mut self, change: TransferChange) {
        match change {
            TransferChange::Send(new) => {
                self.outgoing.retain(|old| old.terms.id != new.terms.id);
                self.outgoing.push(*new);
            }
            TransferChange::Offered(new) => match self.incoming_mut(new.terms.id) {
                Some(old) => *old = new,
                None => self.incoming.push(new),
            },
            TransferChange::Settle(id, slot, user, ending) => {
                self.outgoing.retain_mut(|it| {
                    !(it.terms.id == id && it.waiting.remove(slot) && it.waiting.is_empty())
                });
                self.endings.push(Ended { id, user, ending });
            }
            TransferChange::Accept(id) => {
                if let Some(it) = self.incoming_mut(id) {
                    let bits = vec![0; it.terms.layout().blocks().div_ceil(8).into()];
                    it.held = Some(Held { bits, latest: BlockIndex(0) });
                }
            }
            TransferChange::Hold(id, block) => {
                if let Some(held) = self.incoming_mut(id).and_then(|it| it.held.as_mut()) {
                    held.insert(block);
                }
            }
            TransferChange::End(past) => self.end(past),
            TransferChange::Forget(party) => self.past.retain(|past| past.party != party),
            TransferChange::Postpone(postponement) => {
                self.outgoing.iter_mut().for_each(|it| postponement.apply_to(&mut it.ends));
                self.incoming.iter_mut().for_each(|it| postponement.apply_to(&mut it.ends));
            }
            TransferChange::Reported(count) => {
                drop(self.endings.drain(..self.endings.len().min(count as usize)))
            }
        }
    }

    /// A transfer's key goes when the transfer ends, or when a new key replaces it.
    fn erases_secret(&self, change: &TransferChange) -> bool {
        match change {
            TransferChange::Settle(id, ..) => {
                self.outgoing(*id).is_some_and(|it| it.waiting.len() == 1)
            }
            TransferChange::End(past) => {
                self.incoming(past.id).is_some_and(|it| it.party == past.party)
            }
            TransferChange::Send(new) => self.outgoing(new.terms.id).is_some(),
            TransferChange::Offered(new) => self.incoming(new.terms.id).is_some(),
            _ => false,
        }
    }
}

impl Encode for SavedTransfers {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.outgoing).list(&self.incoming).list(&self.past).list(&self.endings);
    }
}

impl Decode for SavedTransfers {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            outgoing: input.list(MAX_TRANSFERS, Reader::get)?,
            incoming: input.list(MAX_TRANSFERS, Reader::get)?,
            past: input.list(usize::MAX, Reader::get)?,
            endings: input.list(usize::MAX, Reader::get)?,
        })
    }
}
