//! The one authenticated cipher.

use alloc::vec;
use alloc::vec::Vec;

use chacha20poly1305::aead::inout::InOutBuf;
use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use zeroize::Zeroizing;

use crate::curve::Secret;
use crate::encoding::{Encode, Kind, Writer};
use crate::error::{Error, Flaw, Result};

pub(crate) const TAG_LEN: usize = 16;

/// Decrypted bytes, which are wiped when dropped.
pub(crate) type Plaintext = Zeroizing<Vec<u8>>;

/// ChaCha20-Poly1305.
pub(crate) struct Cipher(pub(crate) Secret<[u8; 32]>);

#[derive(Clone, Copy)]
pub(crate) struct Nonce([u8; 12]);

impl Nonce {
    /// For messages, packets and saved records.
    pub(crate) fn counter(counter: u32) -> Self {
        let mut nonce = [0; 12];
        nonce[8..].copy_from_slice(&counter.to_be_bytes());
        Self(nonce)
    }

    /// For the blocks of a store's files.
    #[cfg(any(feature = "file", feature = "flash"))]
    pub(crate) fn salted(salt: [u8; 8], counter: u32) -> Self {
        let mut nonce = Self::counter(counter);
        nonce.0[..8].copy_from_slice(&salt);
        nonce
    }

    /// For a parcel's chunks. Marking the last one is what shows that a stream was not cut short.
    pub(crate) fn chunk(index: u64, is_last: bool) -> Self {
        let mut nonce = [0; 12];
        nonce[3..11].copy_from_slice(&index.to_be_bytes());
        nonce[11] = is_last.into();
        Self(nonce)
    }
}

impl Encode for Nonce {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0);
    }
}

impl Cipher {
    fn aead(&self) -> ChaCha20Poly1305 {
        ChaCha20Poly1305::new((&*self.0).into())
    }

    /// Appends the ciphertext and tag to `bytes`, which are the associated data and have room.
    pub(crate) fn seal(
        &self,
        kind: Kind,
        counter: u32,
        plaintext: &[u8],
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let start = bytes.len();
        bytes.extend_from_slice(plaintext);
        let (associated, buffer) = bytes.split_at_mut(start);
        let tag = self.seal_in_place(kind, Nonce::counter(counter), associated, buffer)?;
        bytes.extend(tag);
        Ok(())
    }

    /// Encrypts `buffer`, and gives the tag.
    pub(crate) fn seal_in_place(
        &self,
        kind: Kind,
        nonce: Nonce,
        associated: &[u8],
        buffer: &mut [u8],
    ) -> Result<[u8; TAG_LEN]> {
        let tag = self.aead().encrypt_inout_detached(&nonce.0.into(), associated, buffer.into());
        tag.map(Into::into).map_err(|_| Error::TooLong(kind))
    }

    pub(crate) fn open(
        &self,
        kind: Kind,
        counter: u32,
        associated: &[u8],
        sealed: &[u8],
    ) -> Result<Plaintext> {
        let mut plaintext = Zeroizing::new(vec![0; sealed.len().saturating_sub(TAG_LEN)]);
        self.open_into(kind, Nonce::counter(counter), associated, sealed, &mut plaintext)?;
        Ok(plaintext)
    }

    /// Decrypts into `plaintext`, which is shorter than `sealed` by a tag.
    pub(crate) fn open_into(
        &self,
        kind: Kind,
        nonce: Nonce,
        associated: &[u8],
        sealed: &[u8],
        plaintext: &mut [u8],
    ) -> Result<()> {
        let refusal = || kind.damaged(Flaw::Authentication);
        let (ciphertext, tag) = sealed.split_last_chunk::<TAG_LEN>().ok_or_else(refusal)?;
        let buffer = InOutBuf::new(ciphertext, plaintext).map_err(|_| refusal())?;
        self.open_detached(kind, nonce, associated, buffer, tag)
    }

    /// `buffer` may be one slice, which is then decrypted in place.
    pub(crate) fn open_detached(
        &self,
        kind: Kind,
        nonce: Nonce,
        associated: &[u8],
        buffer: InOutBuf<'_, '_, u8>,
        tag: &[u8; TAG_LEN],
    ) -> Result<()> {
        let opened =
            self.aead().decrypt_inout_detached(&nonce.0.into(), associated, buffer, tag.into());
        opened.map_err(|_| kind.damaged(Flaw::Authentication))
    }
}
