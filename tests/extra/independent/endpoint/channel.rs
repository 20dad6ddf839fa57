//! Channels: what an opening says, and the chain of keys that follows from it.

use super::fields::flags;
use crate::parcels::closed::Identity;
use crate::primitives::{Digest, Result, hash, kdf, require};
use crate::wire::{Reader, Set, set_bytes};

pub const CONTEXT: &[u8] = b"nicbe endpoint 3";

/// An opening's plaintext.
#[derive(Clone, Default)]
pub struct Terms {
    pub is_signed: bool,
    pub sleeps: bool,
    pub salt: [u8; 8],
    pub number: u64,
    pub first_id: u64,
    pub readers: Set,
    pub chain: [u8; 32],
}

impl Terms {
    pub fn bytes(&self) -> Vec<u8> {
        let number = self.number.to_be_bytes();
        let first_id = self.first_id.to_be_bytes();
        let flags = [flags(&[self.is_signed, self.sleeps])];
        [&flags[..], &self.salt, &number, &first_id, &set_bytes(&self.readers), &self.chain]
            .concat()
    }

    pub fn load(plaintext: &[u8]) -> Result<Self> {
        let mut reader = Reader(plaintext);
        let flags = reader.u8()?;
        require(flags <= 3, "flag")?;
        let terms = Self {
            is_signed: flags & 1 != 0,
            sleeps: flags & 2 != 0,
            salt: reader.array()?,
            number: reader.u64()?,
            first_id: reader.u64()?,
            readers: reader.set()?,
            chain: reader.array()?,
        };
        reader.end().map(|()| terms)
    }
}

#[derive(Clone)]
pub struct Channel {
    pub id: Digest,
    pub sender: Identity,
    pub terms: Terms,
    /// The period of the chain key in `terms`.
    pub period: Option<u32>,
    /// Of the sender and the one reader, unless packets are signed.
    pub link_key: Option<[u8; 32]>,
}

impl Channel {
    pub fn new(
        group: &Digest,
        sender: Identity,
        terms: Terms,
        period: Option<u32>,
        link_key: [u8; 32],
    ) -> Self {
        let id = hash(
            "compact channel",
            &[
                group,
                &sender.fingerprint,
                &[terms.is_signed.into()],
                &terms.salt,
                &terms.number.to_be_bytes(),
                &set_bytes(&terms.readers),
            ],
        );
        Self { id, sender, link_key: (!terms.is_signed).then_some(link_key), terms, period }
    }

    pub fn address(&self) -> u64 {
        match Vec::from_iter(&self.terms.readers)[..] {
            [&slot] => 1024 + u64::from(slot - 1),
            _ => self.terms.number % 1024,
        }
    }

    /// The channel with every chain key before `period` erased.
    pub fn at(&self, period: u32) -> Self {
        let mut later = self.clone();
        while let Some(own) = later.period.as_mut().filter(|own| **own < period) {
            later.terms.chain = hash("channel ratchet", &[&self.id, &later.terms.chain]);
            *own += 1;
        }
        later
    }

    /// `mac_key` and `cipher_key`.
    pub fn keys(&self, period: u32) -> [[u8; 32]; 2] {
        let secret =
            self.at(period).terms.chain.into_iter().chain(self.link_key.into_iter().flatten());
        let keys = kdf::<64>(&Vec::from_iter(secret), hash("packet keys", &[&self.id]));
        keys.as_chunks().0.try_into().unwrap()
    }
}
