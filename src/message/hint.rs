//! What opens one message under an unknown roster.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;

use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Sum, Writer, fields};
use crate::error::Result;
use crate::keys::UncheckedCertificate;
use crate::names::{GroupTag, Serial, Slot};
use crate::roster::{Roster, Scope};

/// A relay's answer to a [`HintRequest`](crate::net::HintRequest): a roster's key and one slot's
/// dk̂, or a signer's certificate.
///
/// Anyone can make one, so it serves only to [open](crate::Member::open_with_hints) messages. It
/// never becomes state, and nothing can be sealed to it.
#[derive(Clone, PartialEq, Eq)]
pub struct Hint {
    group: GroupTag,
    body: HintBody,
}

#[derive(Clone, PartialEq, Eq)]
enum HintBody {
    Roster(Box<RosterHint>),
    Signer(Box<UncheckedCertificate>),
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct RosterHint {
    pub(crate) roster: Roster,
    pub(crate) slot: Slot,
    /// Which of the slot's keys the roster has.
    pub(crate) serial: Serial,
    pub(crate) dk_hat: Sum,
}

fields!(RosterHint { roster, slot, serial, dk_hat });
fields!(Hint { group, body });
#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Hint);

impl Hint {
    pub(crate) fn for_roster(scope: &Scope, hint: RosterHint) -> Self {
        Self { group: scope.tag(), body: HintBody::Roster(hint.into()) }
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Hint, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Hint, bytes)
    }

    pub(crate) fn for_signer(scope: &Scope, certificate: UncheckedCertificate) -> Self {
        Self { group: scope.tag(), body: HintBody::Signer(certificate.into()) }
    }

    pub(crate) fn roster(&self, scope: &Scope) -> Option<&RosterHint> {
        match &self.body {
            HintBody::Roster(hint) if self.group == scope.tag() => Some(hint),
            _ => None,
        }
    }

    pub(crate) fn signer(&self, scope: &Scope) -> Option<&UncheckedCertificate> {
        match &self.body {
            HintBody::Signer(certificate) if self.group == scope.tag() => Some(certificate),
            _ => None,
        }
    }
}

impl Encode for HintBody {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Roster(hint) => out.put(&0u8).put(&**hint),
            Self::Signer(certificate) => out.put(&1u8).put(&**certificate),
        };
    }
}

impl Decode for HintBody {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        match input.get::<u8>()? {
            0 => Ok(Self::Roster(Box::new(input.get()?))),
            1 => Ok(Self::Signer(Box::new(input.get()?))),
            _ => Err(input.invalid("form")),
        }
    }
}

impl fmt::Debug for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.body {
            HintBody::Roster(hint) => write!(f, "Hint(roster, for slot {})", hint.slot),
            HintBody::Signer(certificate) => write!(f, "Hint(signer {})", certificate.claim.user),
        }
    }
}
