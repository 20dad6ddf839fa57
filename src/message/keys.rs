//! From the paper's k to a message's keys, and the cipher that uses them.

use super::Context;
use super::envelope::MessageCommitment;
use crate::crypto::Cipher;
use crate::curve::{GtBytes, Secret};
use crate::encoding::{Hasher, Kind};
use crate::keys::Certificate;
use crate::names::Fingerprint;
use crate::paper::Session;

/// What a message's keys and signature are bound to.
#[derive(Clone)]
pub(crate) struct Binding<'a> {
    pub(crate) session: Session,
    pub(crate) kind: Kind,
    pub(crate) context: Context<'a>,
    /// With the signer in the key, a signature cannot be stripped or swapped for another's.
    pub(crate) signer: Option<Fingerprint>,
}

pub(crate) struct MessageKeys {
    pub(crate) cipher: Cipher,
    /// A dishonest sender can give each recipient a different k, and Poly1305 alone can accept one
    /// ciphertext under two keys. This cannot match both.
    pub(crate) commitment: MessageCommitment,
}

impl<'a> Binding<'a> {
    pub(crate) fn new(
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

    pub(crate) fn keys(&self, k: &GtBytes) -> MessageKeys {
        MessageKeys {
            cipher: Cipher(Secret::new(*self.hasher("message key").derive(&**k))),
            commitment: *self.hasher("message commitment").derive(&**k),
        }
    }

    /// The root of a [stored channel's](crate::migrate::StoredChannel) key.
    pub(crate) fn export(&self, k: &GtBytes) -> Secret<[u8; 32]> {
        Secret::new(*self.hasher("message export").derive(&**k))
    }

    /// What is signed. `bytes` run from the version to the end of the tag.
    pub(crate) fn signed(&self, bytes: &[u8]) -> Hasher {
        self.hasher("message signature").field(bytes)
    }
}
