//! Ed25519, always over a labelled digest and always verified strictly.

use alloc::boxed::Box;
use core::fmt;
use core::str::FromStr;

use ed25519_dalek::{Signer as _, Verifier as _};
use zeroize::Zeroizing;

use crate::curve::Secret;
use crate::encoding::text::{self, text_value};
use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer, fields};
use crate::error::{Error, Flaw, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Signature(pub(crate) [u8; Self::LEN]);

impl Signature {
    pub(crate) const LEN: usize = 64;

    /// Whether S is below the group's order ℓ. Otherwise S + ℓ would be a second valid signature.
    fn has_reduced_s(&self) -> bool {
        /// ℓ = 2²⁵² + 27742317777372353535851937790883648493, as its high and low halves.
        const ORDER: [u128; 2] = [1 << 124, 0x14def9de_a2f79cd6_5812631a_5cf5d3ed];
        let (words, _) = self.0.as_chunks();
        [words[3], words[2]].map(u128::from_le_bytes) < ORDER
    }
}

fields!(Signature { 0 });

/// Wiped on drop, and boxed so that a move leaves no copy behind.
#[derive(Clone)]
pub(crate) struct SigningKey(Box<ed25519_dalek::SigningKey>);

impl SigningKey {
    /// The key that a secret hash state determines.
    pub(crate) fn derive(seed: Hasher) -> Self {
        Self::from_seed(&seed.field(b"signing key").derive(&[]))
    }

    fn from_seed(seed: &Zeroizing<[u8; 32]>) -> Self {
        Self(Box::new(ed25519_dalek::SigningKey::from_bytes(seed)))
    }

    pub(crate) fn verifying_key(&self) -> VerifyingKey {
        VerifyingKey(self.0.verifying_key().to_bytes())
    }

    /// The X25519 secret that this key shares with `other`. That key has prime order, so neither
    /// side can force the result.
    pub(crate) fn agree(&self, other: &VerifyingKey) -> Option<Secret<[u8; 32]>> {
        let other = ed25519_dalek::VerifyingKey::from_bytes(&other.0).ok()?.to_montgomery();
        let scalar = Zeroizing::new(self.0.to_scalar_bytes());
        Some(Secret::new(other.mul_clamped(*scalar).to_bytes()))
    }

    pub(crate) fn sign(&self, message: Hasher) -> Signature {
        Signature(self.0.sign(&message.digest()).to_bytes())
    }
}

impl Encode for SigningKey {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(self.0.as_bytes());
    }
}

impl Decode for SigningKey {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self::from_seed(&Zeroizing::new(input.get()?)))
    }
}

/// A canonical point of prime order. It is kept compressed, in a sixth of the size of dalek's key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct VerifyingKey([u8; 32]);

impl VerifyingKey {
    pub(crate) fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    pub(crate) fn new(bytes: [u8; 32]) -> Option<Self> {
        let key = ed25519_dalek::VerifyingKey::from_bytes(&bytes).ok()?;
        let point = key.to_edwards();
        // dalek itself takes any encoding of any point on the curve.
        let valid = point.compress().0 == bytes && !key.is_weak() && point.is_torsion_free();
        valid.then_some(Self(bytes))
    }

    pub(crate) fn parse(text: &str, what: &'static str) -> Result<Self> {
        Self::new(text::parse_hex(text, what)?).ok_or(Error::InvalidText(what))
    }

    pub(crate) fn verifies(&self, message: Hasher, signature: &Signature) -> bool {
        self.expand().verifies(message, signature)
    }

    pub(crate) fn expand(&self) -> Verifier {
        Verifier(ed25519_dalek::VerifyingKey::from_bytes(&self.0).ok().filter(|key| !key.is_weak()))
    }
}

/// A [`VerifyingKey`] with its point decompressed. Keeping one saves a tenth of the work of
/// checking each signature.
#[derive(Clone, Copy)]
pub(crate) struct Verifier(Option<ed25519_dalek::VerifyingKey>);

impl Verifier {
    /// The encoding of the point (0, 1).
    const IDENTITY: [u8; 32] = {
        let mut bytes = [0; 32];
        bytes[0] = 1;
        bytes
    };

    pub(crate) fn is_for(&self, key: &VerifyingKey) -> bool {
        self.0.is_some_and(|own| *own.as_bytes() == key.0)
    }

    /// Verifies strictly: S is reduced, and R is canonical and not of small order.
    ///
    /// dalek's `verify` requires R to be the canonical encoding of S·B − k·A. B and A have prime
    /// order, so the only R of small order that can pass is the identity. Refusing that here saves
    /// the decompression of R that `verify_strict` makes.
    ///
    /// dalek stops checking S if any crate in the build turns on its `legacy_compatibility`.
    pub(crate) fn verifies(&self, message: Hasher, signature: &Signature) -> bool {
        let parsed = ed25519_dalek::Signature::from_bytes(&signature.0);
        signature.has_reduced_s()
            && *parsed.r_bytes() != Self::IDENTITY
            && self.0.is_some_and(|key| key.verify(&message.digest(), &parsed).is_ok())
    }
}

impl Encode for VerifyingKey {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0);
    }
}

impl Decode for VerifyingKey {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_authenticated() {
            return input.get().map(Self);
        }
        Self::new(input.get()?).ok_or_else(|| input.damaged(Flaw::Point))
    }
}

/// The public key of an [`Authority`](crate::Authority). All trust starts here, so get it over a
/// path you trust.
///
/// It prints as hex, and parses back in either case, with any quotes, separators or `0x`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct AuthorityKey(pub(crate) VerifyingKey);

impl AuthorityKey {
    const WHAT: &str = "an authority key: a valid Ed25519 key, in 64 hex digits as text";

    /// The raw Ed25519 key.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0.0
    }

    /// Refuses any authority but this one.
    pub(crate) fn expect(self, found: Self) -> Result<()> {
        if found != self {
            return Err(Error::ForeignAuthority);
        }
        Ok(())
    }
}

impl TryFrom<[u8; 32]> for AuthorityKey {
    type Error = Error;

    fn try_from(bytes: [u8; 32]) -> Result<Self> {
        VerifyingKey::new(bytes).map(Self).ok_or(Error::OutOfRange(Self::WHAT))
    }
}

impl fmt::Display for AuthorityKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::write_hex(self.as_bytes(), f)
    }
}

impl FromStr for AuthorityKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        VerifyingKey::parse(text, Self::WHAT).map(Self)
    }
}

text_value!(AuthorityKey);
fields!(AuthorityKey { 0 });

#[cfg(test)]
mod tests {
    use super::*;

    /// ℓ, lowest byte first, from RFC 8032.
    const ORDER: &str = "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010";

    fn add_order_to_s(mut signature: Signature) -> Signature {
        let mut carry = 0;
        for (byte, addend) in signature.0[32..].iter_mut().zip(hex::decode(ORDER).unwrap()) {
            [carry, *byte] =
                (u16::from(*byte) + u16::from(addend) + u16::from(carry)).to_be_bytes();
        }
        signature
    }

    #[test]
    fn an_unreduced_s_is_refused_even_where_dalek_accepts_it() {
        let key = SigningKey::derive(Hasher::new("key"));
        let message = || Hasher::new("message");
        let good = key.sign(message());
        let unreduced = add_order_to_s(good);

        let parsed = ed25519_dalek::Signature::from_bytes(&unreduced.0);
        let by_dalek = key.0.verifying_key().verify(&message().digest(), &parsed);
        assert!(by_dalek.is_ok(), "the tests are built with dalek's `legacy_compatibility`");
        assert!(key.verifying_key().verifies(message(), &good));
        assert!(!key.verifying_key().verifies(message(), &unreduced));
    }

    #[test]
    fn the_largest_reduced_s_is_one_below_the_order() {
        let mut signature = add_order_to_s(Signature([0; 64]));
        assert!(!signature.has_reduced_s());
        signature.0[32] -= 1;
        assert!(signature.has_reduced_s());
    }
}
