//! The right to sign for one closed group, from outside it.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use super::sender_key::SenderPublicKey;
use crate::crypto::{Signature, SigningKey};
use crate::encoding::{self, Decode, Decoded, Encode, Hasher, Kind, Reader, Writer};
use crate::error::Result;
use crate::names::{Fingerprint, GroupDigest, GroupTag, Party, Serial, Slot, Timestamp, UserId};

/// What a credential says.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct SenderClaim {
    pub(crate) slot: Slot,
    pub(crate) serial: Serial,
    pub(crate) user: UserId,
    pub(crate) key: SenderPublicKey,
    pub(crate) expires: Option<Timestamp>,
}

impl SenderClaim {
    pub(crate) fn signed(&self, group: GroupDigest) -> Hasher {
        Hasher::new("credential").field(&group).field(self)
    }
}

impl Encode for SenderClaim {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.slot).put(&self.serial).put(&self.user).put(&self.key).put(&self.expires);
    }
}

impl Decode for SenderClaim {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let slot = Party::read_sender_slot(input)?;
        let serial = input.get()?;
        Ok(Self { slot, serial, user: input.get()?, key: input.get()?, expires: input.get()? })
    }
}

/// An authority's word that a [`SenderKey`](crate::SenderKey) may sign for one closed group, in at
/// most 182 bytes.
///
/// It comes from [`Authority::credential`](crate::Authority::credential), and spreads as a
/// [`Piece`](crate::net::Piece). It is checked when a group takes it, so it may come from anyone.
#[derive(Clone, PartialEq, Eq)]
pub struct Credential {
    pub(crate) group: GroupTag,
    pub(crate) claim: Arc<SenderClaim>,
    /// Not inline, because an enum's smaller variants would then have unused bytes, which could
    /// copy old secrets from the stack to the heap.
    pub(crate) signature: Arc<Signature>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Credential);

impl Credential {
    /// The sender's name.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.claim.user
    }

    /// Its slot among the group's senders. No member's slot is taken for it.
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.claim.slot
    }

    /// A credential with a higher serial in the same slot supersedes this one.
    #[must_use]
    pub fn serial(&self) -> Serial {
        self.claim.serial
    }

    /// The key that may sign.
    #[must_use]
    pub fn key(&self) -> SenderPublicKey {
        self.claim.key
    }

    /// The first moment at which it is no longer good, if there is one.
    #[must_use]
    pub fn expires(&self) -> Option<Timestamp> {
        self.claim.expires
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Credential, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Credential, bytes)
    }

    pub(crate) fn sign(authority: &SigningKey, group: GroupDigest, claim: SenderClaim) -> Self {
        Self {
            group: group.tag(),
            signature: authority.sign(claim.signed(group)).into(),
            claim: claim.into(),
        }
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        Hasher::new("credential fingerprint").field(&*self.claim).digest().into()
    }
}

impl Encode for Credential {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group).put(&*self.claim).put(&*self.signature);
    }
}

impl Decode for Credential {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            group: input.get()?,
            claim: Arc::new(input.get()?),
            signature: Arc::new(input.get()?),
        })
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credential")
            .field("user", self.user())
            .field("slot", &self.slot())
            .field("serial", &self.serial())
            .field("expires", &self.expires())
            .finish_non_exhaustive()
    }
}
