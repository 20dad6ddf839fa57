//! Places in a group, and what has become of those who held them.

use core::cmp::Ordering;
use core::fmt;

use super::number::{Capacity, Slot};
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::error::{Error, Result};

/// A place in a group. Members and outside senders each have slots of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Party {
    /// The member in this slot.
    Member(Slot),
    /// The outside sender in this slot, from 1 to 32.
    Sender(Slot),
}

/// Set in the encoding of a sender's slot.
const SENDER: u16 = 0x0800;

impl Party {
    /// The most outside senders that a group can have at once.
    pub const MAX_SENDERS: usize = 32;

    /// The slot, among members or among senders.
    #[must_use]
    pub fn slot(self) -> Slot {
        let (Self::Member(slot) | Self::Sender(slot)) = self;
        slot
    }

    pub(crate) fn sender_slots() -> impl Iterator<Item = Slot> + Clone {
        Capacity::MAX.slots().take(Self::MAX_SENDERS)
    }

    pub(crate) fn read_sender_slot(input: &mut Reader<'_>) -> Decoded<Slot> {
        let slot: Slot = input.get()?;
        input.require(slot.index() < Self::MAX_SENDERS, "Slot").map(|()| slot)
    }

    /// The party in 12 bits.
    pub(crate) fn code(self) -> u16 {
        match self {
            Self::Member(slot) => slot.get(),
            Self::Sender(slot) => slot.get() | SENDER,
        }
    }

    pub(crate) fn from_code(code: u16) -> Option<Self> {
        let slot = Slot::new(code & !SENDER).ok()?;
        match code & SENDER {
            0 => Some(Self::Member(slot)),
            _ => (slot.index() < Self::MAX_SENDERS).then_some(Self::Sender(slot)),
        }
    }
}

/// Members come before senders. One comparison takes less flash than the two that would be derived.
impl Ord for Party {
    fn cmp(&self, other: &Self) -> Ordering {
        self.code().cmp(&other.code())
    }
}

impl PartialOrd for Party {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Member(slot) => write!(f, "member {slot}"),
            Self::Sender(slot) => write!(f, "sender {slot}"),
        }
    }
}

impl Encode for Party {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.code());
    }
}

impl Decode for Party {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Self::from_code(input.get()?).ok_or_else(|| input.invalid("party"))
    }
}

/// What a party knows of a key. One that has yet to hear of a revocation cannot report it.
///
/// A reader opens or refuses a message by its signer's standing. The calls that end in
/// `from_any_signer` open it all the same, and report the standing.
///
/// | the signer | in a closed group | in an open group |
/// |---|---|---|
/// | none | [`Error::Unsigned`] | opens |
/// | `Member` or `Sender` | opens | opens |
/// | `Revoked`, `Superseded` or `Expired` | [`Error::SignerOut`] | [`Error::SignerOut`] |
/// | `Unknown`, of a parcel | opens if the parcel carries the key's grant | opens |
/// | `Unknown`, of a sealed message | [`Error::NoGrant`] or [`Error::UnknownSigner`] | opens |
/// | a credential that expires, if the time is unknown or before 2001 | [`Error::TimeNeeded`] | |
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Standing {
    /// The key is a member's.
    Member,
    /// The key is an outside sender's, with a good credential.
    Sender,
    /// The key's owner has left, or a later key has its slot. That includes a revoked key whose
    /// slot has been filled again, so test [`is_out`](Self::is_out) to decide whom to trust.
    Superseded,
    /// The authority has revoked the key. For a member's key this lasts while its slot is vacant.
    Revoked,
    /// The key's credential has expired.
    Expired,
    /// The authority certified the key, but it is not known to be in the group or to be out. A
    /// credential that expires is unknown too, until the reader is [told the
    /// time](crate::Member::set_time).
    Unknown,
}

impl Standing {
    /// Whether the key is known to be superseded, revoked or expired.
    #[must_use]
    pub fn is_out(self) -> bool {
        matches!(self, Self::Superseded | Self::Revoked | Self::Expired)
    }

    /// Refuses the key that `party` had, if it is out.
    pub(crate) fn refuse_if_out(self, party: Party) -> Result<()> {
        if self.is_out() {
            return Err(Error::SignerOut { party, standing: self });
        }
        Ok(())
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Member => "a member",
            Self::Sender => "a sender",
            Self::Superseded => "superseded",
            Self::Revoked => "revoked",
            Self::Expired => "expired",
            Self::Unknown => "unknown",
        })
    }
}
