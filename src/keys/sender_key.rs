//! An outside sender's own key.

use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use crate::crypto::{SigningKey, VerifyingKey};
use crate::encoding::text::{self, text_value};
use crate::encoding::{self, Hasher, Kind, fields};
use crate::error::{Error, Result};

/// The signing key of a sender from outside the group. It is wiped when dropped.
///
/// The sender makes it, and an authority gives its [public half](Self::public_key) a
/// [`Credential`](crate::Credential). One key can hold credentials in any number of groups. It
/// cannot read anything.
pub struct SenderKey(pub(crate) SigningKey);

fields!(SenderKey { 0 });

impl SenderKey {
    /// A new key.
    pub fn new(rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self(SigningKey::derive(Hasher::random("sender key", rng)))
    }

    /// What the authority needs, to give it a [credential](crate::Authority::credential).
    #[must_use]
    pub fn public_key(&self) -> SenderPublicKey {
        SenderPublicKey(self.0.verifying_key())
    }

    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::SenderKey, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes, or the error of the
    /// check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::SenderKey, bytes)
    }
}

impl fmt::Debug for SenderKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SenderKey").field("public_key", &self.public_key()).finish_non_exhaustive()
    }
}

/// The public half of a [`SenderKey`].
///
/// It prints as hex, and parses back in either case, with any quotes, separators or `0x`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SenderPublicKey(pub(crate) VerifyingKey);

text_value!(SenderPublicKey);
fields!(SenderPublicKey { 0 });

impl SenderPublicKey {
    const WHAT: &str = "a sender's key: a valid Ed25519 key, in 64 hex digits as text";

    /// The raw Ed25519 key.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }
}

impl TryFrom<[u8; 32]> for SenderPublicKey {
    type Error = Error;

    fn try_from(bytes: [u8; 32]) -> Result<Self> {
        VerifyingKey::new(bytes).map(Self).ok_or(Error::OutOfRange(Self::WHAT))
    }
}

impl fmt::Display for SenderPublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::write_hex(self.as_bytes(), f)
    }
}

impl FromStr for SenderPublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        VerifyingKey::parse(text, Self::WHAT).map(Self)
    }
}
