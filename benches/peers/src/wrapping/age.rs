//! An age file with one X25519 stanza for each recipient, unarmoured.

#![allow(
    deprecated,
    reason = "age prefers its post-quantum keys, but no other scheme here has any"
)]

use std::io::{Read, Write};
use std::iter;

use age::x25519::{Identity, Recipient};
use age::{Decryptor, Encryptor};
use rand_chacha::ChaCha20Rng;

use super::{Wrapping, reader};
use crate::stateless::Stateless;

pub struct Age {
    identities: Vec<Identity>,
    recipients: Vec<Recipient>,
}

impl Wrapping for Age {
    fn new(members: usize) -> Self {
        let identities: Vec<_> = iter::repeat_with(Identity::generate).take(members).collect();
        Self { recipients: identities.iter().map(Identity::to_public).collect(), identities }
    }

    fn public_key_len(&self) -> usize {
        self.recipients[0].to_string().len()
    }
}

impl Stateless for Age {
    /// The crate adds a stanza of random length to every header.
    const LENGTH_SAMPLES: usize = 5;

    /// The crate draws its own randomness.
    fn seal(&self, recipients: usize, payload: &[u8], _: &mut ChaCha20Rng) -> Vec<u8> {
        let recipients = self.recipients[..recipients].iter().map(|recipient| recipient as _);
        let encryptor = Encryptor::with_recipients(recipients).unwrap();
        let mut writer = encryptor.wrap_output(Vec::new()).unwrap();
        writer.write_all(payload).unwrap();
        writer.finish().unwrap()
    }

    fn open(&self, recipients: usize, message: &[u8]) -> Vec<u8> {
        let identity = iter::once(&self.identities[reader(recipients)] as _);
        let mut stream = Decryptor::new_buffered(message).unwrap().decrypt(identity).unwrap();
        let mut payload = Vec::new();
        stream.read_to_end(&mut payload).unwrap();
        payload
    }
}
