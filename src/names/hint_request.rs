//! What a member asks a relay for. Errors carry it.

use alloc::vec::Vec;

use super::number::{Serial, Slot};
use super::tag::{GroupTag, RosterTag};
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer};
use crate::error::Result;

/// What a member lacks to open one message, in at most 22 bytes. Send it to a
/// [relay](crate::net::Relay::hints).
///
/// It comes inside [`Error::UnknownRoster`](crate::Error::UnknownRoster) and
/// [`Error::UnknownSigner`](crate::Error::UnknownSigner).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HintRequest {
    pub(crate) group: GroupTag,
    /// The roster, and the asker's slot.
    pub(crate) roster: Option<(RosterTag, Slot)>,
    pub(crate) signer: Option<(Slot, Serial)>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(HintRequest);

impl HintRequest {
    pub(crate) fn for_roster(group: GroupTag, roster: RosterTag, slot: Slot) -> Self {
        Self { group, roster: Some((roster, slot)), signer: None }
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::HintRequest, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::HintRequest, bytes)
    }

    pub(crate) fn for_signer(group: GroupTag, slot: Slot, serial: Serial) -> Self {
        Self { group, roster: None, signer: Some((slot, serial)) }
    }

    pub(crate) fn and(self, other: &Self) -> Self {
        Self { roster: self.roster.or(other.roster), signer: self.signer.or(other.signer), ..self }
    }
}

impl Encode for HintRequest {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group).put(&self.roster).put(&self.signer);
    }
}

impl Decode for HintRequest {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let request = Self { group: input.get()?, roster: input.get()?, signer: input.get()? };
        input.require(request.roster.is_some() || request.signer.is_some(), "flag")?;
        Ok(request)
    }
}
