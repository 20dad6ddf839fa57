//! What a party reports when it applies a piece.

use alloc::vec::Vec;

use crate::error::Result;
use crate::keys::{Certificate, Credential};
use crate::names::{Party, Serial, Slot, Standing, UserId};

/// What applying a [`Piece`](crate::net::Piece) changed. A piece that is repeated or out of date
/// changes nothing, and gives no event but [`Refused`](Self::Refused).
///
/// The authority numbers each slot's keys with a serial. When two pieces about one slot disagree,
/// the later state in this order wins, whichever arrives first:
///
/// ```text
/// unseen < (s, present) < (s, left) < (s + 1, present)
/// ```
///
/// So a user that has left needs a new key to come back. A party keeps only the evidence for each
/// slot's state, and does not grow with the number of changes. Outside senders' credentials and
/// revocations merge in the same way.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A member took a vacant slot.
    Joined(Certificate),
    /// A newer key superseded a member's: a rotation if the user is the same, or else a
    /// reassignment.
    Replaced {
        /// The key that is out.
        old: Certificate,
        /// The key that is in.
        new: Certificate,
    },
    /// This member is out, by a Leave for its own or a later key of its slot.
    Left(Certificate),
    /// This member is out, by the authority's word.
    Revoked(Certificate),
    /// This member is out, because the authority issued its serial twice. The slot stays vacant
    /// until a higher serial joins.
    Conflict(Certificate),
    /// The slot was vacant and still is, but no key up to this serial can join any more.
    Barred {
        /// The vacant slot.
        slot: Slot,
        /// The highest serial that is barred.
        serial: Serial,
    },
    /// A share of the member in this slot was checked and stored.
    ShareStored(Slot),
    /// The share that came with this slot's Join is bad. The Join counts, and a summary will ask
    /// for the share again.
    ShareRefused(Slot),
    /// An outside sender may now sign, in place of any earlier one in its slot.
    SenderAdmitted(Credential),
    /// No sender with up to this serial may sign any more: the authority has revoked it, or has
    /// issued one serial twice.
    #[non_exhaustive]
    SenderRevoked {
        /// The slot among senders.
        slot: Slot,
        /// The highest serial that is out.
        serial: Serial,
        /// The sender that was in the slot, if one was known.
        credential: Option<Credential>,
    },
    /// A closed group ignored a true Join or credential, because its key is out. Nothing changed.
    #[non_exhaustive]
    Refused {
        /// Whose key it is.
        user: UserId,
        /// The place that it claimed.
        party: Party,
        /// Why it was refused.
        standing: Standing,
    },
}

/// Joins the events of a piece's announcement and of its share. A bad share never undoes or
/// hides a good Join: it is an error only if there is nothing else to report.
pub(super) fn report(
    announced: Option<Event>,
    slot: Slot,
    stored: Result<bool>,
) -> Result<Vec<Event>> {
    let share = match stored {
        Ok(stored) => stored.then_some(Event::ShareStored(slot)),
        Err(_) if announced.is_some() => Some(Event::ShareRefused(slot)),
        Err(error) => return Err(error),
    };
    Ok(announced.into_iter().chain(share).collect())
}
