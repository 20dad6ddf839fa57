//! The least framing that lets a reader go straight to its own wrapped key:
//!
//! ```text
//! 0, or 1 and a bit for each member | the scheme's keys | payload, and a tag unless it is signed
//! ```

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use rand_chacha::ChaCha20Rng;

use super::Wrapping;
use crate::stateless::Stateless;

const EVERYONE: u8 = 0;
const BITMAP: u8 = 1;

/// The start of a message to the first `recipients` members.
pub fn address(members: usize, recipients: usize) -> Vec<u8> {
    if recipients == members {
        return vec![EVERYONE];
    }
    let mut bytes = vec![0; 1 + members.div_ceil(8)];
    bytes[0] = BITMAP;
    (0..recipients).for_each(|member| bytes[1 + member / 8] |= 1 << (member % 8));
    bytes
}

/// Where things are in a message, for one reader.
pub struct Layout {
    pub address_len: usize,
    pub recipients: usize,
    /// How many recipients come before the reader.
    pub place: usize,
}

impl Layout {
    pub fn read(message: &[u8], members: usize, reader: usize) -> Self {
        if message[0] == EVERYONE {
            return Self { address_len: 1, recipients: members, place: reader };
        }
        let named = |member: &usize| message[1 + member / 8] >> (member % 8) & 1 == 1;
        let below = |end| (0..end).filter(named).count();
        let address_len = 1 + members.div_ceil(8);
        Self { address_len, recipients: below(members), place: below(reader) }
    }
}

/// A scheme that only wraps a content key, and is given this framing. Each key is used once, so the
/// nonce is zero.
pub trait KeyWrap {
    fn with_members(members: usize) -> Self;

    /// Gives the start of a message, and its content key.
    fn wrap(&self, recipients: usize, rng: &mut ChaCha20Rng) -> (Vec<u8>, [u8; 32]);

    /// Gives the length of that start, and the key.
    fn unwrap(&self, recipients: usize, message: &[u8]) -> (usize, [u8; 32]);
}

impl<W: KeyWrap> Stateless for W {
    fn seal(&self, recipients: usize, payload: &[u8], rng: &mut ChaCha20Rng) -> Vec<u8> {
        let (mut head, key) = self.wrap(recipients, rng);
        let payload = Payload { msg: payload, aad: &head };
        head.extend(
            ChaCha20Poly1305::new(&key.into()).encrypt(&Nonce::default(), payload).unwrap(),
        );
        head
    }

    fn open(&self, recipients: usize, message: &[u8]) -> Vec<u8> {
        let (head_len, key) = self.unwrap(recipients, message);
        let (aad, msg) = message.split_at(head_len);
        ChaCha20Poly1305::new(&key.into()).decrypt(&Nonce::default(), Payload { msg, aad }).unwrap()
    }
}

impl<W: KeyWrap> Wrapping for W {
    fn new(members: usize) -> Self {
        Self::with_members(members)
    }

    /// Both schemes have bare X25519 keys.
    fn public_key_len(&self) -> usize {
        size_of::<x25519_dalek::PublicKey>()
    }

    fn seal_for_signing(
        &self,
        recipients: usize,
        payload: &[u8],
        rng: &mut ChaCha20Rng,
    ) -> Vec<u8> {
        let (head, key) = self.wrap(recipients, rng);
        [head, crypt(key, payload)].concat()
    }

    fn open_signed(&self, recipients: usize, message: &[u8]) -> Vec<u8> {
        let (head_len, key) = self.unwrap(recipients, message);
        crypt(key, &message[head_len..])
    }
}

fn crypt(key: [u8; 32], text: &[u8]) -> Vec<u8> {
    let mut text = text.to_vec();
    ChaCha20::new(&key.into(), &Default::default()).apply_keystream(&mut text);
    text
}
