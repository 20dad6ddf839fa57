//! A file as encrypted blocks, each of which vouches for the one before it.
//!
//! ```text
//! file  = head | a snapshot's chunk | … | entry | entry | …
//! chunk = block
//! entry = block | commit mark
//! block = length | the nonce's salt | ciphertext | tag
//! ```

use alloc::vec;
use alloc::vec::Vec;

use embedded_storage::nor_flash::NorFlash;
use zeroize::Zeroizing;

use super::FlashError;
use super::geometry::{BLOCK_HEAD_LEN, CHUNK_LEN, FILE_HEAD_LEN};
use super::region::{File, FlashResult, Mark, Region};
use crate::crypto::{Cipher, Nonce, Plaintext, StorageKey, TAG_LEN};
use crate::encoding::{self, Decode, Encode, Kind, Source, Tier, hash};
use crate::error::{Error, Flaw, Result};

const VERSION: u8 = 3;

/// It decides a file's key.
pub(super) type Salt = [u8; 32];
/// Each start has its own, so that two copies of one file never go on under the same nonces.
pub(super) type NonceSalt = [u8; 8];
/// The tag of the last block, which the next one covers.
pub(super) type ChainTag = [u8; TAG_LEN];

pub(super) fn damaged(flaw: Flaw) -> Error {
    Kind::EncryptedState.damaged(flaw)
}

/// A file, as far as it has been read or written.
pub(super) struct Blocks {
    file: File,
    salt: Salt,
    cipher: Cipher,
    link: ChainTag,
    next_number: u32,
    end: usize,
}

impl Blocks {
    /// An hourly file names its `lasting` one, so that no other can be put in its place.
    fn new(file: File, salt: Salt, cipher: Cipher, lasting: Option<&Self>, end: usize) -> Self {
        let link = lasting.map_or(ChainTag::default(), |lasting| hash::prefix(&lasting.salt));
        Self { file, salt, cipher, link, next_number: 0, end }
    }

    pub(super) fn create<F: NorFlash>(
        region: &mut Region<F>,
        mut file: File,
        key: &StorageKey,
        salt: Salt,
        lasting: Option<&Self>,
    ) -> FlashResult<Self, F> {
        let (cipher, check) = key.derive(&salt);
        let head = encoding::bare(&([VERSION, Kind::Endpoint.code()], (salt, check)));
        region.write(&mut file, 0, &head)?;
        Ok(Self::new(file, salt, cipher, lasting, region.geometry().padded(FILE_HEAD_LEN)))
    }

    pub(super) fn open<F: NorFlash>(
        region: &mut Region<F>,
        file: File,
        key: &StorageKey,
        lasting: Option<&Self>,
    ) -> FlashResult<Self, F> {
        let mut head = [0; FILE_HEAD_LEN];
        if !region.read(&file, 0, &mut head)? {
            return Err(damaged(Flaw::Truncated).into());
        }
        let ([version, code], (salt, check)): ([u8; 2], _) = encoding::read_authenticated(&head)?;
        if code != Kind::Endpoint.code() {
            return Err(Error::NotAnObject.into());
        } else if version != VERSION {
            return Err(Error::UnsupportedVersion(Kind::Endpoint).into());
        }
        let cipher = key.cipher(&salt, &check)?;
        Ok(Self::new(file, salt, cipher, lasting, region.geometry().padded(FILE_HEAD_LEN)))
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    pub(super) fn salt(&self) -> &Salt {
        &self.salt
    }

    pub(super) fn link(&self) -> ChainTag {
        self.link
    }

    pub(super) fn end(&self) -> usize {
        self.end
    }

    pub(super) fn commit_mark(&self) -> Mark {
        hash::prefix(&self.salt)
    }

    /// The nonce and the associated data of the next block.
    fn context(&self, head: &[u8; BLOCK_HEAD_LEN]) -> (Nonce, [u8; TAG_LEN + 4]) {
        let salt = core::array::from_fn(|at| head[4 + at]);
        let covered = |at| self.link.get(at).copied().unwrap_or_else(|| head[at - TAG_LEN]);
        (Nonce::salted(salt, self.next_number), core::array::from_fn(covered))
    }

    fn advance(&mut self, tag: ChainTag, len: usize) {
        (self.link, self.next_number, self.end) = (tag, self.next_number + 1, self.end + len);
    }

    /// Encrypts and writes `block`, which has room for a head, then its plaintext, and capacity for
    /// a tag.
    fn write<F: NorFlash>(
        &mut self,
        region: &mut Region<F>,
        salt: NonceSalt,
        block: &mut Vec<u8>,
    ) -> FlashResult<(), F> {
        let (head, plaintext) = block.split_first_chunk_mut().ok_or(damaged(Flaw::Truncated))?;
        let len = plaintext.len();
        head[..4].copy_from_slice(&(len as u32).to_be_bytes());
        head[4..].copy_from_slice(&salt);
        let (nonce, covered) = self.context(head);
        let tag = self.cipher.seal_in_place(Kind::Endpoint, nonce, &covered, plaintext)?;
        block.extend_from_slice(&tag);
        region.write(&mut self.file, self.end, block)?;
        self.advance(tag, region.geometry().block_len(len));
        Ok(())
    }

    /// The next block's plaintext, unless it is longer than `max_len`, absent or bad.
    fn read<F: NorFlash>(
        &mut self,
        region: &mut Region<F>,
        max_len: usize,
    ) -> FlashResult<Option<Plaintext>, F> {
        let mut head = [0; BLOCK_HEAD_LEN];
        let has_head = region.read(&self.file, self.end, &mut head)?;
        let len = u32::from_be_bytes(hash::prefix(&head)) as usize;
        if !has_head || len > max_len.min(region.len_of(&self.file) - self.end) {
            return Ok(None);
        }
        let mut block = Zeroizing::new(vec![0; BLOCK_HEAD_LEN + len + TAG_LEN]);
        let is_there = region.read(&self.file, self.end, &mut block)?;
        let Some((body, tag)) = block[BLOCK_HEAD_LEN..].split_last_chunk_mut().filter(|_| is_there)
        else {
            return Ok(None);
        };
        let (nonce, covered) = self.context(&head);
        if self
            .cipher
            .open_detached(Kind::EncryptedState, nonce, &covered, body.into(), tag)
            .is_err()
        {
            return Ok(None);
        }
        self.advance(*tag, region.geometry().block_len(len));
        block.truncate(BLOCK_HEAD_LEN + len);
        block.drain(..BLOCK_HEAD_LEN);
        Ok(Some(block))
    }

    /// Writes one tier of `state`, a chunk at a time.
    pub(super) fn write_tier<F: NorFlash>(
        &mut self,
        region: &mut Region<F>,
        state: &dyn Encode,
        tier: Tier,
    ) -> FlashResult<(), F> {
        const FULL: usize = BLOCK_HEAD_LEN + CHUNK_LEN;
        let (mut block, mut outcome) = (Zeroizing::new(Vec::with_capacity(FULL + TAG_LEN)), Ok(()));
        block.resize(BLOCK_HEAD_LEN, 0);
        encoding::write_tier(state, tier, &mut |mut bytes| {
            while outcome.is_ok() && !bytes.is_empty() {
                let (part, rest) = bytes.split_at(bytes.len().min(FULL - block.len()));
                block.extend_from_slice(part);
                bytes = rest;
                if block.len() == FULL {
                    outcome = self.write(region, NonceSalt::default(), &mut block);
                    block.truncate(BLOCK_HEAD_LEN);
                }
            }
        });
        if outcome.is_err() || block.len() == BLOCK_HEAD_LEN {
            return outcome;
        }
        self.write(region, NonceSalt::default(), &mut block)
    }

    /// The mark says that the block before it was once whole, and so may have been acted on.
    pub(super) fn write_entry<F: NorFlash>(
        &mut self,
        region: &mut Region<F>,
        salt: NonceSalt,
        mut block: Plaintext,
    ) -> FlashResult<(), F> {
        self.write(region, salt, &mut block)?;
        let mark = self.commit_mark();
        region.write(&mut self.file, self.end, &mark)?;
        self.end += region.geometry().unit();
        Ok(())
    }

    /// The next entry's records, if it is good, and whether its commit mark is.
    pub(super) fn read_entry<F: NorFlash>(
        &mut self,
        region: &mut Region<F>,
    ) -> FlashResult<Option<(Plaintext, bool)>, F> {
        let Some(records) = self.read(region, usize::MAX)? else { return Ok(None) };
        let mut mark = Mark::default();
        let is_there = region.read(&self.file, self.end, &mut mark)?;
        self.end += region.geometry().unit();
        Ok(Some((records, is_there && mark == self.commit_mark())))
    }
}

/// A block for [`Blocks::write_entry`], and the length of its plaintext.
pub(super) fn entry_block(records: &impl Encode) -> (Plaintext, usize) {
    let mut block = Zeroizing::new(vec![0; BLOCK_HEAD_LEN]);
    encoding::append_authenticated(&mut block, records, TAG_LEN);
    let len = block.len() - BLOCK_HEAD_LEN;
    (block, len)
}

/// Reads a snapshot from its two files, with one chunk of each in memory.
pub(super) fn read_tiers<T: Decode, F: NorFlash>(
    region: &mut Region<F>,
    files: [&mut Blocks; 2],
) -> FlashResult<T, F> {
    let tiers = files.map(|blocks| Cursor { blocks, chunk: Plaintext::default(), used: 0 });
    let mut chunks = Chunks { region, tiers, failure: None };
    let state = encoding::read_tiers(&mut chunks);
    if let Some(failure) = chunks.failure {
        return Err(failure);
    }
    if state.is_ok() && chunks.tiers.iter().any(|tier| tier.used < tier.chunk.len()) {
        return Err(damaged(Flaw::TrailingBytes).into());
    }
    Ok(state?)
}

struct Cursor<'a> {
    blocks: &'a mut Blocks,
    chunk: Plaintext,
    used: usize,
}

struct Chunks<'a, F: NorFlash> {
    region: &'a mut Region<F>,
    tiers: [Cursor<'a>; 2],
    /// The driver's error, which a reader has no way to carry.
    failure: Option<FlashError<F::Error>>,
}

impl<F: NorFlash> Source for Chunks<'_, F> {
    fn fill(&mut self, tier: Tier, mut bytes: &mut [u8]) -> Result<()> {
        let Cursor { blocks, chunk, used } = &mut self.tiers[tier as usize];
        while !bytes.is_empty() {
            if *used == chunk.len() {
                let next = blocks.read(self.region, CHUNK_LEN).unwrap_or_else(|failure| {
                    self.failure = Some(failure);
                    None
                });
                (*chunk, *used) = (next.ok_or(damaged(Flaw::Authentication))?, 0);
            }
            let (part, rest) = bytes.split_at_mut(bytes.len().min(chunk.len() - *used));
            part.copy_from_slice(&chunk[*used..][..part.len()]);
            (*used, bytes) = (*used + part.len(), rest);
        }
        Ok(())
    }
}
