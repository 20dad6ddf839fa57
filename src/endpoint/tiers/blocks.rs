//! One tier's file as encrypted blocks, each of which vouches for the one before it.
//!
//! ```text
//! file  = head | block | block | …
//! block = length | the nonce's salt | ciphertext | tag
//! ```

use alloc::vec;
use alloc::vec::Vec;

use zeroize::Zeroizing;

use crate::crypto::{Cipher, Nonce, Plaintext, StorageKey, TAG_LEN};
use crate::encoding::{self, Encode, Kind, Tier, hash};
use crate::error::{Error, Flaw};

/// A file's version, kind, salt and check.
pub(crate) const FILE_HEAD_LEN: usize = 42;
/// A block's length and the salt of its nonce.
pub(crate) const BLOCK_HEAD_LEN: usize = 12;
/// The most of a snapshot that is in memory at once, for each tier. Its block then takes 1 KiB.
pub(crate) const CHUNK_LEN: usize = 1024 - BLOCK_HEAD_LEN - TAG_LEN;
/// A file's first byte.
pub(crate) const VERSION: u8 = 4;

/// A file's key is derived from the storage key and this.
pub(crate) type Salt = [u8; 32];
/// Each start has its own, so that two copies of one file never go on under the same nonces.
pub(super) type NonceSalt = [u8; 8];
/// The tag of the last block, which the next one covers.
pub(super) type ChainTag = [u8; TAG_LEN];

pub(crate) fn damaged(flaw: Flaw) -> Error {
    Kind::EncryptedState.damaged(flaw)
}

/// The two files of a state, wherever they are.
pub(crate) trait Medium {
    type Error: From<Error>;

    /// Everything starts at a multiple of this.
    fn unit(&self) -> usize;

    fn len(&self, tier: Tier) -> usize;

    /// Fills `bytes`, and says whether they are all there.
    fn read(&mut self, tier: Tier, at: usize, bytes: &mut [u8]) -> Result<bool, Self::Error>;

    /// Adds to a file. `at` is past all that it has.
    fn write(&mut self, tier: Tier, at: usize, bytes: &[u8]) -> Result<(), Self::Error>;
}

/// A block before it is encrypted: room for its head, its plaintext, and capacity for its tag.
pub(crate) struct Block(Plaintext);

impl Block {
    pub(crate) fn of(fields: &impl Encode) -> Self {
        let mut bytes = Zeroizing::new(vec![0; BLOCK_HEAD_LEN]);
        encoding::append_authenticated(&mut bytes, fields, TAG_LEN);
        Self(bytes)
    }

    /// Its length once it is encrypted.
    pub(crate) fn len(&self) -> usize {
        self.0.len() + TAG_LEN
    }
}

/// A file, as far as it has been read or written.
pub(super) struct Blocks {
    tier: Tier,
    pub(super) salt: Salt,
    cipher: Cipher,
    pub(super) chain_tag: ChainTag,
    next_number: u32,
    pub(super) end: usize,
}

impl Blocks {
    /// An hourly file is given its `lasting` file. Its chain of tags starts from that file's salt,
    /// so no other lasting file can be put in that one's place.
    fn new(salt: Salt, cipher: Cipher, lasting: Option<&Self>, unit: usize) -> Self {
        let chain_tag = lasting.map_or(ChainTag::default(), |lasting| hash::prefix(&lasting.salt));
        let end = FILE_HEAD_LEN.next_multiple_of(unit);
        Self { tier: Self::tier(lasting), salt, cipher, chain_tag, next_number: 0, end }
    }

    fn tier(lasting: Option<&Self>) -> Tier {
        lasting.map_or(Tier::Lasting, |_| Tier::Hourly)
    }

    /// Writes a file with its tier of `state`, a chunk at a time.
    pub(super) fn create<M: Medium>(
        medium: &mut M,
        state: &dyn Encode,
        key: &StorageKey,
        salt: Salt,
        lasting: Option<&Self>,
    ) -> Result<Self, M::Error> {
        const FULL: usize = BLOCK_HEAD_LEN + CHUNK_LEN;
        let (cipher, check) = key.derive(&salt);
        let mut file = Self::new(salt, cipher, lasting, medium.unit());
        let head = encoding::bare(&([VERSION, Kind::Endpoint.code()], (salt, check)));
        let mut outcome = medium.write(file.tier, 0, &head);

        let mut block = Block(Zeroizing::new(Vec::with_capacity(FULL + TAG_LEN)));
        block.0.resize(BLOCK_HEAD_LEN, 0);
        encoding::write_tier(state, file.tier, &mut |mut bytes| {
            while outcome.is_ok() && !bytes.is_empty() {
                let (part, rest) = bytes.split_at(bytes.len().min(FULL - block.0.len()));
                block.0.extend_from_slice(part);
                bytes = rest;
                if block.0.len() == FULL {
                    outcome = file.write(medium, NonceSalt::default(), &mut block);
                    block.0.truncate(BLOCK_HEAD_LEN);
                }
            }
        });
        outcome?;
        if block.0.len() > BLOCK_HEAD_LEN {
            file.write(medium, NonceSalt::default(), &mut block)?;
        }
        Ok(file)
    }

    pub(super) fn open<M: Medium>(
        medium: &mut M,
        version: u8,
        key: &StorageKey,
        lasting: Option<&Self>,
    ) -> Result<Self, M::Error> {
        let mut head = [0; FILE_HEAD_LEN];
        if !medium.read(Self::tier(lasting), 0, &mut head)? {
            return Err(damaged(Flaw::Truncated).into());
        }
        let ([found, code], (salt, check)): ([u8; 2], _) = encoding::read_authenticated(&head)?;
        if code != Kind::Endpoint.code() {
            return Err(Error::NotAnObject.into());
        } else if found != version {
            return Err(Error::UnsupportedVersion(Kind::Endpoint).into());
        }
        Ok(Self::new(salt, key.cipher(&salt, &check)?, lasting, medium.unit()))
    }

    /// The nonce and the associated data of the next block.
    fn context(&self, head: &[u8; BLOCK_HEAD_LEN]) -> (Nonce, [u8; TAG_LEN + 4]) {
        let salt = core::array::from_fn(|at| head[4 + at]);
        let covered = |at| self.chain_tag.get(at).copied().unwrap_or_else(|| head[at - TAG_LEN]);
        (Nonce::salted(salt, self.next_number), core::array::from_fn(covered))
    }

    fn advance(&mut self, tag: ChainTag, len: usize, unit: usize) {
        self.chain_tag = tag;
        self.next_number += 1;
        self.end += len.next_multiple_of(unit);
    }

    pub(super) fn write<M: Medium>(
        &mut self,
        medium: &mut M,
        salt: NonceSalt,
        Block(block): &mut Block,
    ) -> Result<(), M::Error> {
        let (head, plaintext) = block.split_first_chunk_mut().ok_or(damaged(Flaw::Truncated))?;
        head[..4].copy_from_slice(&(plaintext.len() as u32).to_be_bytes());
        head[4..].copy_from_slice(&salt);
        let (nonce, covered) = self.context(head);
        let tag = self.cipher.seal_in_place(Kind::Endpoint, nonce, &covered, plaintext)?;
        block.extend_from_slice(&tag);
        medium.write(self.tier, self.end, block)?;
        self.advance(tag, block.len(), medium.unit());
        Ok(())
    }

    /// The next block's plaintext, unless it is longer than `max_len`, absent or bad.
    pub(super) fn read<M: Medium>(
        &mut self,
        medium: &mut M,
        max_len: usize,
    ) -> Result<Option<Plaintext>, M::Error> {
        let mut head = [0; BLOCK_HEAD_LEN];
        let has_head = medium.read(self.tier, self.end, &mut head)?;
        let len = u32::from_be_bytes(hash::prefix(&head)) as usize;
        if !has_head || len > max_len.min(medium.len(self.tier) - self.end) {
            return Ok(None);
        }
        let mut block = Zeroizing::new(vec![0; BLOCK_HEAD_LEN + len + TAG_LEN]);
        let is_there = medium.read(self.tier, self.end, &mut block)?;
        let Some((body, tag)) = block[BLOCK_HEAD_LEN..].split_last_chunk_mut().filter(|_| is_there)
        else {
            return Ok(None);
        };
        let (nonce, covered) = self.context(&head);
        let opened =
            self.cipher.open_detached(Kind::EncryptedState, nonce, &covered, body.into(), tag);
        if opened.is_err() {
            return Ok(None);
        }
        self.advance(*tag, BLOCK_HEAD_LEN + len + TAG_LEN, medium.unit());
        block.truncate(BLOCK_HEAD_LEN + len);
        block.drain(..BLOCK_HEAD_LEN);
        Ok(Some(block))
    }
}
