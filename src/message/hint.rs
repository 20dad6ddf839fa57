//! Asking for, and receiving, what opens one message under an unknown roster.

use alloc::boxed::Box;
use core::fmt;

use crate::encoding::{Decode, Encode, Reader, Sum, Writer, fields, object};
use crate::group::{GroupTag, Roster, RosterTag, Scope};
use crate::keys::UncheckedCertificate;
use crate::{Address, Result, Serial, Slot};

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

object!(HintRequest);

impl HintRequest {
    pub(crate) fn for_roster(address: &Address, slot: Slot) -> Self {
        Self { group: address.group, roster: Some((address.roster, slot)), signer: None }
    }

    pub(super) fn for_signer(scope: &Scope, slot: Slot, serial: Serial) -> Self {
        Self { group: scope.tag(), roster: None, signer: Some((slot, serial)) }
    }

    pub(super) fn and(self, other: &Self) -> Self {
        Self { roster: self.roster.or(other.roster), signer: self.signer.or(other.signer), ..self }
    }
}

impl Encode for HintRequest {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group).put(&self.roster).put(&self.signer);
    }
}

impl Decode for HintRequest {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let request = Self { group: input.get()?, roster: input.get()?, signer: input.get()? };
        input.require(request.roster.is_some() || request.signer.is_some(), "flag")?;
        Ok(request)
    }
}

/// A relay's answer to a [`HintRequest`]: a roster's key and one slot's dk̂, or a signer's certificate.
///
/// Anyone can make one, so it serves only to [open](crate::Member::open_with_hints) messages. It
/// never becomes state, and nothing can be sealed to it.
#[derive(Clone, PartialEq, Eq)]
pub struct Hint {
    group: GroupTag,
    body: Body,
}

#[derive(Clone, PartialEq, Eq)]
enum Body {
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
object!(Hint);

impl Hint {
    pub(crate) fn for_roster(scope: &Scope, hint: RosterHint) -> Self {
        Self { group: scope.tag(), body: Body::Roster(hint.into()) }
    }

    pub(crate) fn for_signer(scope: &Scope, certificate: UncheckedCertificate) -> Self {
        Self { group: scope.tag(), body: Body::Signer(certificate.into()) }
    }

    pub(crate) fn roster(&self, scope: &Scope) -> Option<&RosterHint> {
        match &self.body {
            Body::Roster(hint) if self.group == scope.tag() => Some(hint),
            _ => None,
        }
    }

    pub(super) fn signer(&self, scope: &Scope) -> Option<&UncheckedCertificate> {
        match &self.body {
            Body::Signer(certificate) if self.group == scope.tag() => Some(certificate),
            _ => None,
        }
    }
}

impl Encode for Body {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Roster(hint) => out.put(&0u8).put(&**hint),
            Self::Signer(certificate) => out.put(&1u8).put(&**certificate),
        };
    }
}

impl Decode for Body {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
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
            Body::Roster(hint) => write!(f, "Hint(roster, for slot {})", hint.slot),
            Body::Signer(certificate) => write!(f, "Hint(signer {})", certificate.claim.user),
        }
    }
}
