//! A channel's keys, and the sealing of its packets.
//!
//! ```text
//! m     = HMAC(mac key; channel id, message id, period, head, plaintext)
//! tag   = m[..8] for one reader, or else the sender's signature on m
//! nonce = H(message id, tag)
//! ```
//!
//! This is the SIV construction. The nonce depends on the plaintext, so a sender that is restored
//! from a backup repeats no keystream, and may save its channels.

use alloc::vec::Vec;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::crypto::{Plaintext, Signature, SigningKey, Verifier};
use crate::curve::{Secret, wiping_stack};
use crate::encoding::{self, Hasher, Kind, Writer, fields, hash};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{ChannelId, LinkKey, Packet, PacketHead, Receipt, ratchet_steps};
use crate::error::{Error, Flaw, Result};
use crate::names::Period;

const SHORT_TAG_LEN: usize = 8;

/// A channel's key for the earliest period that has not been forgotten. Later ones follow by
/// hashing.
#[derive(Clone)]
pub(crate) struct Chain {
    pub(super) id: ChannelId,
    pub(super) period: Option<Period>,
    pub(super) key: Secret<[u8; 32]>,
}

fields!(Chain { id, period, key });

impl Chain {
    /// Whether it can give the key of `period`.
    pub(super) fn reaches(&self, period: Option<Period>) -> bool {
        ratchet_steps(self.period, period).is_some()
    }

    /// The chain as it is in `period`. This one is left as it was, so looking ahead erases nothing.
    pub(super) fn at(&self, period: Option<Period>) -> Option<Self> {
        let next = |key: Secret<[u8; 32]>, _| {
            wiping_stack(|| {
                Secret::new(Hasher::new("channel ratchet").field(&self.id).field(&key).digest())
            })
        };
        let key = (0..ratchet_steps(self.period, period)?).fold(self.key.clone(), next);
        Some(Self { id: self.id, period, key })
    }

    /// Erases the keys of the periods before `earliest`, and says whether any key is left.
    pub(super) fn forget_before(&mut self, earliest: Period) -> bool {
        self.period.is_some_and(|own| own >= earliest)
            || self.at(Some(earliest)).map(|next| *self = next).is_some()
    }

    /// The keys of its own period. A short tag needs the two parties' `link_key` as well: whoever
    /// kept setup's secrets can read the opening, and must not be able to write as its sender.
    pub(super) fn packet_keys(&self, link_key: Option<&LinkKey>) -> PacketKeys {
        let link_key = link_key.map_or(&[][..], |key| key.expose_secret());
        let secret = Zeroizing::new([&self.key[..], link_key].concat());
        PacketKeys { channel: self.id, period: self.period, secret }
    }
}

pub(super) struct PacketKeys {
    channel: ChannelId,
    period: Option<Period>,
    secret: Zeroizing<Vec<u8>>,
}

/// The keys themselves, which exist only on a stack that is about to be wiped.
struct Derived {
    channel: ChannelId,
    period: Option<Period>,
    /// The MAC's key, and then the cipher's.
    keys: Zeroizing<[u8; 64]>,
}

fn signed(mac: &[u8; 32]) -> Hasher {
    Hasher::new("compact packet").field(mac)
}

impl PacketKeys {
    fn derive(&self) -> Derived {
        let keys = Hasher::new("packet keys").field(&self.channel).derive(&self.secret);
        Derived { channel: self.channel, period: self.period, keys }
    }

    /// The receipt is the start of the tag.
    pub(super) fn seal(
        &self,
        head: PacketHead,
        id: MessageId,
        plaintext: &[u8],
        signer: Option<&SigningKey>,
    ) -> (Packet, Receipt) {
        wiping_stack(|| self.derive().seal(head, id, plaintext, signer))
    }

    /// Gives nothing of the plaintext unless the tag is good for this whole id.
    pub(super) fn open(
        &self,
        packet: &Packet,
        id: MessageId,
        signer: Option<&Verifier>,
    ) -> Result<(Plaintext, Receipt)> {
        wiping_stack(|| self.derive().open(packet, id, signer))
    }
}

impl Derived {
    /// It covers the whole channel id, message id and period, of which the head has only a few
    /// bits.
    fn mac(&self, head: &PacketHead, id: MessageId, plaintext: &[u8]) -> Zeroizing<[u8; 32]> {
        // HMAC pads a shorter key with zeros to this length, and this constructor cannot fail.
        let mut key = Zeroizing::new([0; 64]);
        key[..32].copy_from_slice(&self.keys[..32]);
        let mut mac = <Hmac<Sha256> as KeyInit>::new((&*key).into());
        let head = encoding::bare(head);
        let period = self.period.map_or(0, Period::get) as u32;
        Writer::new(&mut |chunk| mac.update(chunk))
            .put(&(self.channel, (id, period)))
            .put(&(head.len() as u8, (&head[..], plaintext)));
        Zeroizing::new(mac.finalize().into_bytes().into())
    }

    fn apply_keystream(&self, id: MessageId, tag: &[u8], bytes: &mut [u8]) {
        let nonce: [u8; 12] = Hasher::new("packet nonce").field(&id).field(tag).short();
        let mut key = Zeroizing::new([0; 32]);
        key.copy_from_slice(&self.keys[32..]);
        ChaCha20::new((&*key).into(), &nonce.into()).apply_keystream(bytes);
    }

    fn seal(
        &self,
        head: PacketHead,
        id: MessageId,
        plaintext: &[u8],
        signer: Option<&SigningKey>,
    ) -> (Packet, Receipt) {
        let mac = self.mac(&head, id, plaintext);
        let signature = signer.map(|key| key.sign(signed(&mac)).0);
        let receipt = Receipt(signature.as_ref().map_or(hash::prefix(&mac), hash::prefix));
        let tag = signature.as_ref().map_or(&receipt.0[..], |signature| signature);
        let mut sealed = Vec::with_capacity(plaintext.len() + tag.len());
        sealed.extend(plaintext);
        self.apply_keystream(id, tag, &mut sealed);
        sealed.extend(tag);
        (Packet { head, sealed }, receipt)
    }

    fn open(
        &self,
        packet: &Packet,
        id: MessageId,
        signer: Option<&Verifier>,
    ) -> Result<(Plaintext, Receipt)> {
        let tag_len = if signer.is_some() { Signature::LEN } else { SHORT_TAG_LEN };
        let len = packet
            .sealed
            .len()
            .checked_sub(tag_len)
            .ok_or(Kind::Packet.damaged(Flaw::Truncated))?;
        let (ciphertext, tag) = packet.sealed.split_at(len);
        let mut plaintext = Zeroizing::new(ciphertext.to_vec());
        self.apply_keystream(id, tag, &mut plaintext);
        let mac = self.mac(&packet.head, id, &plaintext);
        let verifies = |key: &Verifier| {
            tag.try_into().is_ok_and(|tag| key.verifies(signed(&mac), &Signature(tag)))
        };
        match signer {
            Some(key) if !verifies(key) => Err(Error::BadSignature(Kind::Packet)),
            None if !bool::from(mac[..SHORT_TAG_LEN].ct_eq(tag)) => {
                Err(Kind::Packet.damaged(Flaw::Authentication))
            }
            _ => Ok((plaintext, Receipt(core::array::from_fn(|at| tag[at])))),
        }
    }
}
