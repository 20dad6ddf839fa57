//! The transfers that an endpoint has been offered, as they are saved.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::clock::Postponement;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::transfer::Ended;
use crate::endpoint::types::{Ending, MessageId, TransferId};
use crate::endpoint::wire::{
    Description, Layout, MAX_TRANSFERS, ObjectHash, TransferKey, read_few,
};
use crate::names::{Party, UserId};

/// The ended transfers that a reader can still answer for, from each sender.
const MAX_PAST: usize = 2 * MAX_TRANSFERS;
/// Offers are refused while this many endings have yet to be polled.
const MAX_ENDINGS: usize = 64;

/// What the application has had to do with an offer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OfferState {
    /// It may be a recording, so the application knows nothing of it, not even its end.
    Hidden,
    Offered,
    /// At most one is.
    Accepted,
}

forms!(OfferState { 0 => Hidden, 1 => Offered, 2 => Accepted });

#[derive(Clone)]
pub(crate) struct IncomingTransfer {
    pub(crate) id: TransferId,
    pub(crate) description: Description,
    /// Absent only after a migration, until it is offered again.
    pub(crate) hash: Option<ObjectHash>,
    /// For the earliest period that has not been forgotten. It is absent after a migration, or an
    /// absence that was too long to move it on over.
    pub(crate) key: Option<TransferKey>,
    pub(crate) party: Party,
    pub(crate) user: UserId,
    /// The message that brought its key.
    pub(crate) offer: MessageId,
    pub(crate) ends: Instant,
    pub(crate) state: OfferState,
    /// What was stored of it has once had the wrong hash.
    pub(crate) is_second_try: bool,
}

fields!(IncomingTransfer {
    id,
    description,
    hash,
    key,
    party,
    user,
    offer,
    ends,
    state,
    is_second_try
});

impl IncomingTransfer {
    pub(crate) fn layout(&self) -> Layout {
        self.description.layout
    }
}

/// An incoming transfer that has ended.
#[derive(Clone, Copy)]
pub(crate) struct PastTransfer {
    pub(crate) party: Party,
    pub(crate) id: TransferId,
    pub(crate) ending: Ending,
}

fields!(PastTransfer { party, id, ending });

/// Each list is oldest first.
#[derive(Default)]
pub(crate) struct SavedIncoming {
    transfers: Vec<IncomingTransfer>,
    past: Vec<PastTransfer>,
    endings: Vec<Ended>,
}

pub(crate) enum IncomingChange {
    /// It takes the place of any with its id, or if there is no room, of the first that is hidden.
    Put(Box<IncomingTransfer>),
    SetState(TransferId, OfferState),
    /// A transfer ends, whether or not its offer has come.
    End(PastTransfer),
    /// The key that had this place is out.
    Forget(Party),
    /// The application has been given this many endings.
    Reported(u32),
    Postpone(Postponement),
}

forms!(IncomingChange {
    1 => Put(transfer),
    2 => SetState(id, state),
    3 => End(past),
    4 => Forget(party),
    5 => Reported(count),
    6 => Postpone(postponement),
});

impl SavedIncoming {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &IncomingTransfer> {
        self.transfers.iter()
    }

    pub(crate) fn get(&self, id: TransferId) -> Option<&IncomingTransfer> {
        self.iter().find(|it| it.id == id)
    }

    pub(crate) fn accepted(&self) -> Option<&IncomingTransfer> {
        self.iter().find(|it| it.state == OfferState::Accepted)
    }

    pub(super) fn past(&self, party: Party, id: TransferId) -> Option<Ending> {
        self.past.iter().find(|past| past.party == party && past.id == id).map(|past| past.ending)
    }

    pub(crate) fn endings(&self) -> &[Ended] {
        &self.endings
    }

    /// Recordings must not keep a true offer out, so one that is hidden makes way. If it was true,
    /// its sender offers it again.
    pub(super) fn has_room(&self) -> bool {
        self.endings.len() < MAX_ENDINGS
            && self.iter().filter(|it| it.state != OfferState::Hidden).count() < MAX_TRANSFERS
    }

    /// The place of the transfer that a `Put` of this id drops.
    fn displaced_by(&self, id: TransferId) -> Option<usize> {
        let hidden = || self.iter().position(|it| it.state == OfferState::Hidden);
        let is_full = self.transfers.len() >= MAX_TRANSFERS;
        self.iter().position(|it| it.id == id).or_else(|| hidden().filter(|_| is_full))
    }

    fn end(&mut self, past: PastTransfer) {
        let PastTransfer { party, id, ending } = past;
        let place = self.iter().position(|it| it.party == party && it.id == id);
        if let Some(it) = place.map(|place| self.transfers.remove(place))
            && it.state != OfferState::Hidden
        {
            self.endings.push(Ended { id, user: it.user, ending });
        }
        let mut own = (0..self.past.len()).filter(|place| self.past[*place].party == party);
        if let Some(oldest) = own.nth_back(MAX_PAST - 1) {
            self.past.remove(oldest);
        }
        self.past.push(past);
    }
}

impl Saved for SavedIncoming {
    type Change = IncomingChange;
    const SECTION: Section = Section::Incoming;

    fn apply(&mut self, change: IncomingChange) {
        match change {
            IncomingChange::Put(new) => {
                if let Some(place) = self.displaced_by(new.id) {
                    self.transfers.remove(place);
                }
                self.transfers.push(*new);
            }
            IncomingChange::SetState(id, state) => {
                if let Some(it) = self.transfers.iter_mut().find(|it| it.id == id) {
                    it.state = state;
                }
            }
            IncomingChange::End(past) => self.end(past),
            IncomingChange::Forget(party) => self.past.retain(|past| past.party != party),
            IncomingChange::Reported(count) => {
                self.endings.drain(..self.endings.len().min(count as usize));
            }
            IncomingChange::Postpone(postponement) => {
                self.transfers.iter_mut().for_each(|it| postponement.apply_to(&mut it.ends));
            }
        }
    }

    /// A transfer's key goes when the transfer ends, or when another replaces it.
    fn erases_secret(&self, change: &IncomingChange) -> bool {
        match change {
            IncomingChange::Put(new) => self.displaced_by(new.id).is_some(),
            IncomingChange::End(past) => self.get(past.id).is_some_and(|it| it.party == past.party),
            _ => false,
        }
    }
}

impl Encode for SavedIncoming {
    fn encode(&self, out: &mut Writer<'_>) {
        out.varint(self.transfers.len() as u64).each(&self.transfers);
        out.list(&self.past);
        out.varint(self.endings.len() as u64).each(&self.endings);
    }
}

impl Decode for SavedIncoming {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            transfers: read_few(input, MAX_TRANSFERS)?,
            past: input.list(usize::MAX, Reader::get)?,
            endings: read_few(input, MAX_ENDINGS + MAX_TRANSFERS)?,
        })
    }
}
