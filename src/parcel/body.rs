//! The body, a chunk at a time.
//!
//! Each chunk's nonce has its place and whether it is the last, so a body that is cut short,
//! reordered or extended fails. Every recipient has the body's key, so in a signed parcel each
//! chunk is signed too: otherwise one recipient could forge chunks for another.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::mem;

use zeroize::Zeroizing;

use super::head::Head;
use super::manifest::{Contents, Manifest};
use super::repair::RepairSource;
use super::wrap::{Commitment, ContentKey, ParcelBinding};
use super::{CHUNK_LEN, Parcel};
use crate::crypto::{Cipher, Nonce, Plaintext, Signature, SigningKey, TAG_LEN};
use crate::encoding::Hasher;
use crate::error::{Error, Flaw, Result};

/// What follows each chunk's ciphertext.
pub(super) fn trailer_len(is_signed: bool) -> usize {
    TAG_LEN + if is_signed { Signature::LEN } else { 0 }
}

/// What both ends derive from the content key.
pub(crate) struct BodyKeys {
    pub(crate) binding: ParcelBinding,
    pub(crate) commitment: Commitment,
    pub(crate) cipher: Cipher,
}

impl BodyKeys {
    pub(crate) fn new(binding: ParcelBinding, key: &ContentKey) -> Self {
        Self {
            commitment: binding.commit(key),
            cipher: Cipher(binding.derive("parcel body", key)),
            binding,
        }
    }

    fn trailer_len(&self) -> usize {
        trailer_len(self.binding.signer.is_some())
    }

    fn signed(&self, nonce: Nonce, sealed: &[u8]) -> Hasher {
        self.binding.hasher("parcel signature").field(&self.commitment).field(&nonce).field(sealed)
    }
}

/// Encrypts a parcel's body. It comes from [`Draft::stream`](crate::parcel::Draft::stream), and
/// cannot be cloned, since a second copy would repeat a nonce.
pub struct Sealer {
    keys: BodyKeys,
    signing: Option<SigningKey>,
    /// Absent once the last chunk is sealed.
    next: Option<u64>,
}

impl Sealer {
    pub(crate) fn new(keys: BodyKeys, signing: Option<SigningKey>) -> Self {
        Self { keys, signing, next: Some(0) }
    }

    /// Appends the next chunk to `output`. Give it [`CHUNK_LEN`](super::CHUNK_LEN) bytes at a time,
    /// and then fewer once, which ends the body. That last chunk may be empty.
    ///
    /// # Errors
    ///
    /// [`Error::BadChunk`] if `plaintext` is longer than that, or the body has ended.
    pub fn seal_chunk(&mut self, plaintext: &[u8], output: &mut Vec<u8>) -> Result<()> {
        let index = self.next.filter(|_| plaintext.len() <= CHUNK_LEN).ok_or(Error::BadChunk)?;
        let is_last = plaintext.len() < CHUNK_LEN;
        let nonce = Nonce::chunk(index, is_last);
        let start = output.len();
        self.next = index.checked_add(1).filter(|_| !is_last);

        output.reserve(plaintext.len() + self.keys.trailer_len());
        output.extend_from_slice(plaintext);
        let tag = self.keys.cipher.seal_in_place(
            self.keys.binding.kind,
            nonce,
            &[],
            &mut output[start..],
        )?;
        output.extend(tag);
        if let Some(key) = &self.signing {
            output.extend(key.sign(self.keys.signed(nonce, &output[start..])).0);
        }
        Ok(())
    }

    /// The parcel with this `head` and the whole of `plaintext`.
    pub(crate) fn seal_all(mut self, head: Head, plaintext: &[u8]) -> Result<Parcel> {
        let trailers = (plaintext.len() / CHUNK_LEN + 1) * self.keys.trailer_len();
        let mut bytes = Vec::with_capacity(head.as_bytes().len() + plaintext.len() + trailers);
        bytes.extend_from_slice(head.as_bytes());
        let (full, last) = plaintext.as_chunks::<CHUNK_LEN>();
        full.iter().try_for_each(|chunk| self.seal_chunk(chunk, &mut bytes))?;
        self.seal_chunk(last, &mut bytes)?;
        Ok(Parcel { head, bytes })
    }
}

impl fmt::Debug for Sealer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sealer").field("next", &self.next).finish_non_exhaustive()
    }
}

/// Decrypts a parcel's body. It comes from [`Member::unwrap_parcel`](crate::Member::unwrap_parcel),
/// and is wiped when dropped.
///
/// It holds the content key, so drop it before you count its period as forgotten.
pub struct Opener {
    pub(crate) keys: BodyKeys,
    pub(crate) source: RepairSource,
    pub(crate) manifest: Manifest,
    /// Absent once the last chunk is opened.
    next: Option<u64>,
    is_verified: bool,
    plaintext: Plaintext,
}

impl Opener {
    pub(crate) fn new(keys: BodyKeys, source: RepairSource, manifest: Manifest) -> Self {
        Self {
            keys,
            source,
            manifest,
            next: Some(0),
            is_verified: false,
            plaintext: Vec::new().into(),
        }
    }

    /// Who signed the parcel, and for whom. It is absent until a chunk has opened, because until
    /// then the signer is only a claim.
    #[must_use]
    pub fn manifest(&self) -> Option<&Manifest> {
        self.is_verified.then_some(&self.manifest)
    }

    /// The length of every chunk but the last, as it is sent. Chunk k starts k times this far into
    /// the body.
    #[must_use]
    pub fn sealed_chunk_len(&self) -> usize {
        CHUNK_LEN + self.keys.trailer_len()
    }

    /// Makes the chunk with this number, from 0, the next to open: to resume a download.
    pub fn seek(&mut self, chunk: u64) {
        self.next = Some(chunk);
    }

    /// The plaintext of the next chunk. Give it [`sealed_chunk_len`](Self::sealed_chunk_len) bytes
    /// at a time, or all that is left, and at the end call [`finish`](Self::finish).
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] or [`Error::BadSignature`] if it is not the next chunk, whole and
    /// unchanged; [`Error::BadChunk`] if it is too long. The chunk can then be tried again.
    pub fn open_chunk(&mut self, sealed: &[u8]) -> Result<&[u8]> {
        let len = self.plaintext_len(sealed)?;
        let mut plaintext = mem::take(&mut self.plaintext);
        if plaintext.len() < len {
            plaintext = vec![0; len].into();
        }
        let opened = self.open_into(sealed, &mut plaintext[..len]);
        self.plaintext = plaintext;
        opened.map(|()| &self.plaintext[..len])
    }

    /// Checks that the last chunk has been opened.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] if not: the parcel was cut short.
    pub fn finish(&self) -> Result<()> {
        match self.next {
            Some(_) => Err(self.keys.binding.kind.damaged(Flaw::Truncated)),
            None => Ok(()),
        }
    }

    /// Opens the whole body of the `parcel` whose head gave this opener.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] or [`Error::BadSignature`] if any of it was changed. The opener then
    /// stands at the chunk that failed.
    pub fn open_all(&mut self, parcel: &Parcel) -> Result<Contents> {
        let chunks = parcel.body().chunks(self.sealed_chunk_len());
        let len = parcel.body().len().saturating_sub(chunks.len() * self.keys.trailer_len());
        let mut plaintext = Zeroizing::new(vec![0; len]);
        self.seek(0);
        for (start, sealed) in (0..).step_by(CHUNK_LEN).zip(chunks) {
            let chunk = plaintext.get_mut(start..start + self.plaintext_len(sealed)?);
            self.open_into(sealed, chunk.ok_or(self.keys.binding.kind.damaged(Flaw::Truncated))?)?;
        }
        self.finish()?;
        Ok(Contents { plaintext, manifest: self.manifest.clone() })
    }

    fn plaintext_len(&self, sealed: &[u8]) -> Result<usize> {
        match sealed.len().checked_sub(self.keys.trailer_len()) {
            Some(len) if len <= CHUNK_LEN => Ok(len),
            Some(_) => Err(Error::BadChunk),
            None => Err(self.keys.binding.kind.damaged(Flaw::Truncated)),
        }
    }

    fn open_into(&mut self, chunk: &[u8], plaintext: &mut [u8]) -> Result<()> {
        let kind = self.keys.binding.kind;
        let index = self.next.ok_or(kind.damaged(Flaw::TrailingBytes))?;
        let is_last = plaintext.len() < CHUNK_LEN;
        let nonce = Nonce::chunk(index, is_last);
        let (sealed, signature) = chunk.split_at(plaintext.len() + TAG_LEN);
        if let Some(signer) = self.keys.binding.signer {
            let verifies =
                |signature| signer.verifies(self.keys.signed(nonce, sealed), &Signature(signature));
            if !signature.try_into().is_ok_and(verifies) {
                return Err(Error::BadSignature(kind));
            }
        }
        self.keys.cipher.open_into(kind, nonce, &[], sealed, plaintext)?;
        self.next = (!is_last).then(|| index.saturating_add(1));
        self.is_verified = true;
        Ok(())
    }

    /// The plaintext that [`open_chunk`](Self::open_chunk) gave last starts this buffer.
    #[cfg(feature = "std")]
    pub(super) fn buffer(&self) -> &[u8] {
        &self.plaintext
    }
}

impl fmt::Debug for Opener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Opener").field("next", &self.next).finish_non_exhaustive()
    }
}
