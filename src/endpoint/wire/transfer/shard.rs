//! The frames that carry a block, and the key that they are encrypted under.
//!
//! Each shard is encrypted by itself, so those of one block add up whichever hours they were sent
//! in. As in a packet, the keystream depends on the MAC, and so on the data.

use alloc::vec::Vec;
use core::iter;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use subtle::ConstantTimeEq;

use super::BlockIndex;
use super::layout::MAX_SHARD_LEN;
use crate::crypto::Plaintext;
use crate::curve::{Secret, wiping_stack};
use crate::encoding::{Hasher, Kind, Reader, fields};
use crate::endpoint::wire::ratchet_steps;
use crate::error::Result;
use crate::names::Period;

pub(crate) const FIRST_SHARD: u8 = 0x08;
pub(crate) const LAST_SHARD: u8 = 0x0f;

/// Encrypts or decrypts under a key that is used for nothing else.
pub(crate) fn apply_keystream(key: &[u8; 32], bytes: &mut [u8]) {
    ChaCha20::new(key.into(), &[0; 12].into()).apply_keystream(bytes);
}

/// A public name for a key, by which a reader knows that it has an old one. It stays the same as
/// the key moves on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyTag(pub(crate) [u8; 4]);

fields!(KeyTag { 0 });

/// What the sender and every reader share. In a dated group it is for one period, and those of
/// later periods follow by hashing.
#[derive(Clone)]
pub(crate) struct TransferKey {
    pub(crate) tag: KeyTag,
    pub(crate) period: Option<Period>,
    pub(crate) secret: Secret<[u8; 32]>,
}

fields!(TransferKey { tag, period, secret });

impl TransferKey {
    fn next(&self) -> Option<Self> {
        let period = Some(Period::new(self.period?.get() + 1).ok()?);
        let secret = wiping_stack(|| {
            Secret::new(Hasher::new("transfer ratchet").field(&self.secret).digest())
        });
        Some(Self { tag: self.tag, period, secret })
    }

    /// The key as it is in `period`, unless that is earlier or too far ahead.
    pub(crate) fn at(&self, period: Option<Period>) -> Option<Self> {
        (0..ratchet_steps(self.period, period)?).try_fold(self.clone(), |key, _| key.next())
    }

    /// The keys that it can give of `period` and the two beside it, since clocks differ.
    pub(crate) fn around(&self, period: Option<Period>) -> impl Iterator<Item = Self> {
        let before = period.and_then(|period| Period::new(period.get().saturating_sub(1)).ok());
        let last = period.map(|period| period.get() + 1);
        iter::successors(self.at(before.max(self.period)), Self::next)
            .take_while(move |key| key.period.map(Period::get) <= last)
    }
}

/// One coded part of a block. Only its MAC says which transfer, block and period it is of.
pub(crate) struct Shard<'a> {
    /// How many more follow straight away, or 7 if more do.
    pub(crate) left: u8,
    pub(crate) index: u8,
    mac: [u8; 4],
    ciphertext: &'a [u8],
}

impl<'a> Shard<'a> {
    pub(super) const HEAD_LEN: usize = 6;

    pub(crate) fn write(
        key: &TransferKey,
        block: BlockIndex,
        index: u8,
        left: usize,
        part: &[u8],
    ) -> Vec<u8> {
        let left = left.min((LAST_SHARD - FIRST_SHARD).into()) as u8;
        let mut shard = Shard { left, index, mac: [0; 4], ciphertext: &[] };
        wiping_stack(|| {
            shard.mac = shard.mac_of(key, block, part);
            let mut frame = [&shard.head()[..], &shard.mac, part].concat();
            shard.apply_keystream(key, block, &mut frame[Self::HEAD_LEN..]);
            frame
        })
    }

    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self> {
        Reader::new(Kind::Packet, bytes).finish(|input| {
            let ((first, index), mac): ((u8, _), _) = input.get()?;
            input.expect(1)?;
            let ciphertext = input.rest();
            input.require(ciphertext.len() <= MAX_SHARD_LEN, "length")?;
            Ok(Self { left: first - FIRST_SHARD, index, mac, ciphertext })
        })
    }

    pub(crate) fn frame_len(&self) -> usize {
        Self::HEAD_LEN + self.ciphertext.len()
    }

    /// Its part, if it is of this block under this key. That keeps strangers' frames out of a
    /// block. Another reader's are caught by the block's signature.
    pub(crate) fn open(&self, key: &TransferKey, block: BlockIndex) -> Option<Plaintext> {
        let mut part = Plaintext::new(self.ciphertext.to_vec());
        let mac = wiping_stack(|| {
            self.apply_keystream(key, block, &mut part);
            self.mac_of(key, block, &part)
        });
        bool::from(mac.ct_eq(&self.mac)).then_some(part)
    }

    fn head(&self) -> [u8; 2] {
        [FIRST_SHARD + self.left, self.index]
    }

    fn mac_of(&self, key: &TransferKey, block: BlockIndex, part: &[u8]) -> [u8; 4] {
        *Hasher::new("shard mac").field(&block).field(&self.head()).field(part).derive(&*key.secret)
    }

    fn apply_keystream(&self, key: &TransferKey, block: BlockIndex, bytes: &mut [u8]) {
        let info = Hasher::new("shard key").field(&block).field(&self.head()).field(&self.mac);
        apply_keystream(&info.derive(&*key.secret), bytes);
    }
}
