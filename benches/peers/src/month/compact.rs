//! The leanest scheme that can be put together by hand, in nicbe's own framing. One key serves the
//! whole fleet, and the controller wraps it for each member. Each pair has a key too, from their
//! public keys.
//!
//! ```text
//! head:      sender, 2 bytes | counter, 4 bytes
//! for many:  head | ciphertext | Ed25519 signature, which also stands for the cipher's tag
//! for one:   head | ciphertext | 8 bytes of HMAC-SHA-256
//! a wrap:    head | the scheme's keys | ciphertext | Ed25519 signature
//! ```

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use ed25519_dalek::{PUBLIC_KEY_LENGTH, Signature, Signer, SigningKey, Verifier, VerifyingKey};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::audiences;
use crate::PAYLOAD;
use crate::fixture::rng;
use crate::fleet::sheet::Steps;
use crate::wrapping::Wrapping;

const SHORT_TAG_LEN: usize = 8;

type Head = [u8; 6];

fn head(counter: u32) -> Head {
    let [a, b, c, d] = counter.to_be_bytes();
    [0, 1, a, b, c, d]
}

/// Encrypts and decrypts alike. The head is the nonce.
fn crypt(key: &[u8; 32], head: &Head, text: &[u8]) -> Vec<u8> {
    let mut nonce = [0; 12];
    let mut text = text.to_vec();
    nonce[..head.len()].copy_from_slice(head);
    ChaCha20::new(key.into(), &nonce.into()).apply_keystream(&mut text);
    text
}

struct Signatures(SigningKey, VerifyingKey);

impl Signatures {
    fn new() -> Self {
        let key = SigningKey::from_bytes(&[1; 32]);
        Self(key.clone(), key.verifying_key())
    }

    fn sign(&self, head: &Head, body: &[u8]) -> Vec<u8> {
        let mut message = [head, body].concat();
        message.extend(self.0.sign(&message).to_bytes());
        message
    }

    /// Gives the head and the body.
    fn verify<'a>(&self, message: &'a [u8]) -> (&'a Head, &'a [u8]) {
        let (signed, signature) = message.split_last_chunk().unwrap();
        self.1.verify(signed, &Signature::from_bytes(signature)).unwrap();
        signed.split_first_chunk().unwrap()
    }
}

/// Signed packets under the fleet's key.
pub struct Packets {
    key: [u8; 32],
    signatures: Signatures,
}

impl Packets {
    pub fn new(key: &[u8; 32]) -> Self {
        Self { key: *key, signatures: Signatures::new() }
    }

    pub fn seal(&self, counter: u32, payload: &[u8]) -> Vec<u8> {
        let head = head(counter);
        self.signatures.sign(&head, &crypt(&self.key, &head, payload))
    }

    pub fn open(&self, message: &[u8]) -> Vec<u8> {
        let (head, ciphertext) = self.signatures.verify(message);
        crypt(&self.key, head, ciphertext)
    }
}

/// Packets under a pair's keys.
struct ShortPackets {
    key: [u8; 32],
    mac: Hmac<Sha256>,
}

impl ShortPackets {
    fn seal(&self, counter: u32, payload: &[u8]) -> Vec<u8> {
        let head = head(counter);
        let mut message = [&head[..], &crypt(&self.key, &head, payload)].concat();
        let tag = self.mac.clone().chain_update(&message).finalize().into_bytes();
        message.extend(&tag[..SHORT_TAG_LEN]);
        message
    }

    fn open(&self, message: &[u8]) -> Vec<u8> {
        let (tagged, tag) = message.split_last_chunk::<SHORT_TAG_LEN>().unwrap();
        self.mac.clone().chain_update(tagged).verify_truncated_left(tag).unwrap();
        let (head, ciphertext) = tagged.split_first_chunk().unwrap();
        crypt(&self.key, head, ciphertext)
    }
}

/// Times a report from the holder of one copy of a key to the holder of another.
pub fn report(steps: &mut Steps, sender: &Packets, reader: &Packets) {
    let mut counters = 0..;
    steps.message(
        "report",
        || sender.seal(counters.next().unwrap(), PAYLOAD),
        |bytes| reader.open(bytes),
    );
}

pub fn run_packets(steps: &mut Steps) {
    let packets = Packets::new(&[2; 32]);
    report(steps, &packets, &packets);
    let pair = ShortPackets { key: [3; 32], mac: Hmac::new_from_slice(&[4; 32]).unwrap() };
    let mut counters = 0..;
    steps.message(
        "report_to_one",
        || pair.seal(counters.next().unwrap(), PAYLOAD),
        |bytes| pair.open(bytes),
    );
}

/// The payload is as long as a key, so a message to everyone stands for the fleet's next key.
pub fn run_wrapping<W: Wrapping>(steps: &mut Steps) {
    let scheme = W::new(steps.members);
    let signatures = Signatures::new();
    let mut rng = rng();
    steps.step("public_key").size(scheme.public_key_len() + PUBLIC_KEY_LENGTH);
    for (name, count) in [("fleet_key", steps.members), ("command", steps.members / 2)] {
        steps.message(
            name,
            || signatures.sign(&head(0), &scheme.seal_for_signing(count, PAYLOAD, &mut rng)),
            |bytes| scheme.open_signed(count, signatures.verify(bytes).1),
        );
    }
    audiences::run(
        steps,
        "wrap",
        |count| scheme.seal(count, PAYLOAD, &mut rng),
        |count, bytes| scheme.open(count, bytes),
    );
}
