//! The right to join one closed group.

use alloc::vec::Vec;
use core::fmt;

use super::certificate::UncheckedCertificate;
use crate::crypto::{AuthorityKey, Signature, SigningKey};
use crate::encoding::{self, Decoded, Encode, Hasher, Kind, Reader, Writer, fields};
use crate::error::{Error, Result};
use crate::names::{Fingerprint, GroupDigest};

/// An authority's word that one key may join one [closed](crate::GroupId::closed) group.
///
/// It comes from [`Authority::grant`](crate::Authority::grant), and is checked when it is
/// [attached](crate::PublicKey::with_grant) to the key. It is public, and it adds 64 bytes to a
/// Join. A user's next key needs a new one.
#[derive(Clone, PartialEq, Eq)]
pub struct Grant {
    pub(super) group: GroupDigest,
    pub(super) fingerprint: Fingerprint,
    pub(super) signature: Signature,
}

fields!(Grant { group, fingerprint, signature });
#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Grant);

fn signed(group: GroupDigest, fingerprint: Fingerprint) -> Hasher {
    Hasher::new("grant").field(&group).field(&fingerprint)
}

impl Grant {
    /// The key that it is for.
    #[must_use]
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Grant, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Grant, bytes)
    }

    pub(crate) fn sign(
        authority: &SigningKey,
        group: GroupDigest,
        fingerprint: Fingerprint,
    ) -> Self {
        Self { group, fingerprint, signature: authority.sign(signed(group, fingerprint)) }
    }

    pub(super) fn check(&self, authority: AuthorityKey) -> Result<()> {
        if !authority.0.verifies(signed(self.group, self.fingerprint), &self.signature) {
            return Err(Error::BadSignature(Kind::Grant));
        }
        Ok(())
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grant")
            .field("group", &self.group.tag())
            .field("fingerprint", &self.fingerprint)
            .finish_non_exhaustive()
    }
}

/// A certificate as it travels inside one group's objects, with its grant if that group is closed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct GroupCertificate<B = UncheckedCertificate> {
    pub(crate) body: B,
    pub(crate) grant: Option<Signature>,
}

impl GroupCertificate {
    pub(crate) fn read(input: &mut Reader<'_>, has_grant: bool) -> Decoded<Self> {
        Ok(Self { body: input.get()?, grant: has_grant.then(|| input.get()).transpose()? })
    }
}

impl<B: Encode> Encode for GroupCertificate<B> {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.body).each(self.grant);
    }
}
