//! The one helper that does all hashing and key derivation.

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use hkdf::Hkdf;
use rand_core::CryptoRng;
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use super::kind::Kind;
use super::writer::{Encode, Writer, encoded_len};
use crate::curve::{self, Scalar, Secret};
use crate::error::{Error, Result};

/// SHA-256 over the suite's name, a label and some fields, each behind its 64-bit length.
#[derive(Clone)]
pub(crate) struct Hasher(Sha256);

impl Hasher {
    pub(crate) fn new(label: &'static str) -> Self {
        Self(Sha256::new()).field(b"nicbe/1").field(label.as_bytes())
    }

    /// Starts from 32 fresh bytes. Hashing in the purpose keeps a stuck generator from giving one
    /// secret to two uses.
    pub(crate) fn random(label: &'static str, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        let mut fresh = Zeroizing::new([0; 32]);
        rng.fill_bytes(&mut *fresh);
        Self::new(label).field(&*fresh)
    }

    pub(crate) fn field(mut self, value: &(impl Encode + ?Sized)) -> Self {
        self.add(&value);
        self
    }

    #[inline(never)]
    fn add(&mut self, value: &dyn Encode) {
        let len = encoded_len(value) as u64;
        Writer::new(&mut |chunk| self.0.update(chunk)).put(&len).put(value);
    }

    /// Adds to a last field that comes in pieces, and so has no length before it. Gives the piece's
    /// length.
    #[cfg(any(feature = "file", feature = "flash"))]
    pub(crate) fn extend(&mut self, piece: &[u8]) -> usize {
        self.0.update(piece);
        piece.len()
    }

    /// One field for each item.
    pub(crate) fn fields(mut self, items: impl IntoIterator<Item: Encode>) -> Self {
        for item in items {
            self.add(&item);
        }
        self
    }

    /// A long field, for a state that is secret: only its MAC under that state is hashed.
    ///
    /// Without SHA instructions, hashing a plaintext would take longer than encrypting it. Finding
    /// two fields with one MAC takes the secret state, and an attacker who has that already has the
    /// keys derived from it.
    pub(crate) fn secret_mac_of(self, kind: Kind, bytes: &[u8]) -> Result<Self> {
        let key = self.clone().field(b"mac key").derive::<32>(&[]);
        let mac = ChaCha20Poly1305::new((&*key).into());
        let tag = mac.encrypt_inout_detached(&Default::default(), bytes, (&mut [][..]).into());
        Ok(self.field(&tag.map_err(|_| Error::TooLong(kind))?[..]))
    }

    pub(crate) fn digest(self) -> [u8; 32] {
        self.0.finalize().into()
    }

    /// The digest's first `N` bytes.
    pub(crate) fn short<const N: usize>(self) -> [u8; N] {
        prefix(&self.digest())
    }

    /// HKDF-SHA-256 of `secret`, with no salt and with the digest as its info.
    pub(crate) fn derive<const N: usize>(self, secret: &[u8]) -> Zeroizing<[u8; N]> {
        const { assert!(N <= 255 * 32) };
        let mut output = Zeroizing::new([0; N]);
        let info = Zeroizing::new(self.digest());
        let expanded = Hkdf::<Sha256>::new(None, secret).expand(&*info, &mut *output);
        assert!(expanded.is_ok(), "HKDF refuses only lengths that do not compile here");
        output
    }

    /// A uniform scalar, as secret as the fields were.
    pub(crate) fn scalar(self) -> Secret<Scalar> {
        Secret::new(curve::reduce(&self.derive::<64>(&[])))
    }
}

pub(crate) fn prefix<const N: usize, const M: usize>(bytes: &[u8; M]) -> [u8; N] {
    const { assert!(N <= M) };
    core::array::from_fn(|index| bytes[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_and_field_boundaries_change_the_digest() {
        let digest = Hasher::new("a").field(b"bc").field(b"d").digest();
        assert_ne!(digest, Hasher::new("a").field(b"b").field(b"cd").digest());
        assert_ne!(digest, Hasher::new("ab").field(b"c").field(b"d").digest());
        assert_ne!(digest, Hasher::new("b").field(b"bc").field(b"d").digest());
    }
}
