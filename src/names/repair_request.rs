//! What a reader asks another recipient for. Errors carry it.

use alloc::vec::Vec;

use super::number::Slot;
use super::tag::GroupTag;
use crate::encoding::{self, Kind, fields};
use crate::error::Result;

/// A reader's request for a [`Repair`](crate::parcel::Repair), in 13 bytes. It comes inside
/// [`Error::MissingKeys`](crate::Error::MissingKeys).
///
/// It is not signed. The answer opens only for the key that the parcel was for, but it costs a
/// pairing, so limit how often you answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RepairRequest {
    pub(crate) group: GroupTag,
    /// The start of the parcel's commitment.
    pub(crate) parcel: [u8; 4],
    pub(crate) slot: Slot,
    pub(crate) needs_signer: bool,
}

fields!(RepairRequest { group, parcel, slot, needs_signer });
#[cfg(feature = "serde")]
encoding::serde::as_bytes!(RepairRequest);

impl RepairRequest {
    /// The reader's slot.
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.slot
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::RepairRequest, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::RepairRequest, bytes)
    }
}
