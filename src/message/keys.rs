//! From the paper's k to a message's keys, and the cipher that uses them.

use alloc::vec;
use alloc::vec::Vec;

use chacha20poly1305::aead::inout::InOutBuf;
use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce};
use zeroize::Zeroizing;

use super::Context;
use super::envelope::Commitment;
use crate::curve::{GtBytes, Secret};
use crate::hash::Hasher;
use crate::paper::encrypt::Session;
use crate::{Certificate, Error, Fingerprint, Flaw, Kind, Result};

pub(crate) const TAG_LEN: usize = 16;

/// What a message's keys and signature are bound to.
#[derive(Clone)]
pub(super) struct Binding<'a> {
    pub(super) session: Session,
    pub(super) kind: Kind,
    pub(super) context: Context<'a>,
    /// With the signer in the key, a signature cannot be stripped or swapped for another's.
    pub(super) signer: Option<Fingerprint>,
}

pub(super) struct MessageKeys {
    pub(super) cipher: Cipher,
    /// A dishonest sender can give each recipient a different k, and Poly1305 alone can accept one
    /// ciphertext under two keys. This cannot match both.
    pub(super) commitment: Commitment,
    /// The root of a channel's key.
    pub(super) export: Secret<[u8; 32]>,
}

impl<'a> Binding<'a> {
    pub(super) fn new(
        session: Session,
        kind: Kind,
        context: Context<'a>,
        signer: Option<&Certificate>,
    ) -> Self {
        Self { session, kind, context, signer: signer.map(Certificate::fingerprint) }
    }

    fn hasher(&self, label: &'static str) -> Hasher {
        self.session.hasher(label).field(&self.kind.code()).field(&self.context).field(&self.signer)
    }

    pub(super) fn keys(&self, k: &GtBytes) -> MessageKeys {
        MessageKeys {
            cipher: Cipher(Secret::new(*self.hasher("message key").derive(&**k))),
            commitment: *self.hasher("message commitment").derive(&**k),
            export: Secret::new(*self.hasher("message export").derive(&**k)),
        }
    }

    /// What is signed. `bytes` run from the version to the end of the tag.
    pub(super) fn signed(&self, bytes: &[u8]) -> Hasher {
        self.hasher("message signature").field(bytes)
    }
}

/// ChaCha20-Poly1305, with a counter as its nonce.
pub(crate) struct Cipher(pub(crate) Secret<[u8; 32]>);

impl Cipher {
    fn start(&self, counter: u32) -> (ChaCha20Poly1305, Nonce) {
        let mut nonce = Nonce::default();
        nonce[8..].copy_from_slice(&counter.to_be_bytes());
        (ChaCha20Poly1305::new((&*self.0).into()), nonce)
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
        let (cipher, nonce) = self.start(counter);
        let tag = cipher.encrypt_inout_detached(&nonce, associated, buffer.into());
        bytes.extend(tag.map_err(|_| Error::TooLong(kind))?);
        Ok(())
    }

    pub(crate) fn open(
        &self,
        kind: Kind,
        counter: u32,
        associated: &[u8],
        sealed: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>> {
        let open = || {
            let (ciphertext, tag) = sealed.split_last_chunk::<TAG_LEN>()?;
            let mut plaintext = Zeroizing::new(vec![0; ciphertext.len()]);
            let buffer = InOutBuf::new(ciphertext, &mut plaintext).ok()?;
            let (cipher, nonce) = self.start(counter);
            cipher.decrypt_inout_detached(&nonce, associated, buffer, tag.into()).ok()?;
            Some(plaintext)
        };
        open().ok_or(kind.damaged(Flaw::Authentication))
    }
}
