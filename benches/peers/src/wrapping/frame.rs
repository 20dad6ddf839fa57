//! The least framing that lets a reader go straight to its own wrapped key:
//!
//! ```text
//! 0, or 1 and a bit for each member | the scheme's keys | payload and tag
//! ```

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};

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

/// Appends the payload, with `head` authenticated. Each key is used once, so the nonce is zero.
pub fn seal(mut head: Vec<u8>, key: &[u8; 32], payload: &[u8]) -> Vec<u8> {
    let payload = Payload { msg: payload, aad: &head };
    head.extend(ChaCha20Poly1305::new(key.into()).encrypt(&Nonce::default(), payload).unwrap());
    head
}

pub fn open(message: &[u8], head_len: usize, key: &[u8; 32]) -> Vec<u8> {
    let (aad, msg) = message.split_at(head_len);
    ChaCha20Poly1305::new(key.into()).decrypt(&Nonce::default(), Payload { msg, aad }).unwrap()
}
