//! A directory's bytes: a preamble, and then a block for each change.
//!
//! Each block ends in the authority's signature on the head: the length and hash of all the bytes
//! so far. So a directory that ends after any block is one that the registry once had.

use alloc::vec::Vec;
use core::ops::Range;

use super::{Dating, Directory, Entry};
use crate::authority::Authority;
use crate::crypto::{AuthorityKey, Signature};
use crate::encoding::{self, Checks, Decoded, Encode, Hasher, Kind, Reader, Writer, fields};
use crate::error::{Error, Flaw, Limit, Result};
use crate::roster::Scope;
use crate::scheme::Part;

/// A block's length, and that length with its bits flipped.
const FRAME_LEN: usize = 8;
/// Admissions stop this far short of the greatest length, so that revocations always fit.
const RESERVE: usize = 16 << 20;

/// What names a directory as it stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::registry) struct Head {
    pub(in crate::registry) len: u64,
    hash: [u8; 32],
}

fields!(Head { len, hash });

impl Head {
    pub(super) fn of_preamble(bytes: &[u8]) -> Self {
        Self { len: bytes.len() as u64, hash: Hasher::new("directory").field(bytes).digest() }
    }

    fn after(self, body: &[u8]) -> Self {
        Self {
            len: self.len + (FRAME_LEN + body.len() + Signature::LEN) as u64,
            hash: Hasher::new("directory block").field(&self.hash).field(body).digest(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Block {
    /// How many times the registry had been restored.
    restores: u32,
    entries: Range<usize>,
    /// The directory's length at the end of this block.
    end: u64,
    signature: Signature,
}

/// What reading does with a last block that was only partly written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::registry) enum TornBlock {
    Refuse,
    Drop,
}

/// The fields before the first block.
pub(super) struct Preamble<'a>(pub(super) &'a Directory);

impl Encode for Preamble<'_> {
    fn encode(&self, out: &mut Writer<'_>) {
        let Directory { scope, params, dating, .. } = self.0;
        scope.write_with(params, out);
        out.put(&(*dating == Dating::Dated));
    }
}

/// What a block holds between its frame and its signature.
struct Body<'a> {
    scope: &'a Scope,
    restores: u32,
    entries: &'a [Entry],
}

impl Encode for Body<'_> {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.restores).put(&(self.entries.len() as u32));
        for entry in self.entries {
            entry.write(self.scope, out);
        }
    }
}

impl Directory {
    /// The canonical encoding. That of a later directory starts with the same bytes, so it can be
    /// saved by [appending](Self::bytes_after).
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = encoding::write(Kind::Directory, &Preamble(self));
        self.write_blocks(&self.blocks, &mut bytes);
        bytes
    }

    /// What to append to a copy that is `len` bytes long, to bring it up to date. Give the length
    /// of your file, which is 0 at first.
    ///
    /// # Errors
    ///
    /// [`Error::DirectoryMismatch`] if this directory was never that long, as after a write that
    /// was cut short. Replace that copy with [`to_bytes`](Self::to_bytes).
    pub fn bytes_after(&self, len: u64) -> Result<Vec<u8>> {
        if len == 0 {
            return Ok(self.to_bytes());
        }
        let last_saved = self.blocks.binary_search_by_key(&len, |block| block.end);
        let last_saved = last_saved.map_err(|_| Error::DirectoryMismatch)?;
        let mut bytes = Vec::new();
        self.write_blocks(&self.blocks[last_saved + 1..], &mut bytes);
        Ok(bytes)
    }

    /// What a copy that is `len` bytes long ends in, if this directory was ever that long. It signs
    /// all the bytes before it.
    #[cfg(feature = "file")]
    pub(crate) fn signature_before(&self, len: u64) -> Option<&Signature> {
        let last = self.blocks.binary_search_by_key(&len, |block| block.end).ok()?;
        Some(&self.blocks[last].signature)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, and checks it against the `authority` that
    /// you trust. Bytes from a stranger may be an older directory, or that of another of the
    /// authority's groups: look at [`id`](Self::id).
    ///
    /// # Errors
    ///
    /// [`Error::ForeignAuthority`]; [`Error::BadSignature`] or a
    /// [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8], authority: AuthorityKey) -> Result<Self> {
        Self::read(bytes, authority, Checks::All, TornBlock::Refuse)
    }

    /// Every head's signature is checked. `checks` is for the keys and pieces under them.
    pub(in crate::registry) fn read(
        bytes: &[u8],
        authority: AuthorityKey,
        checks: Checks,
        torn: TornBlock,
    ) -> Result<Self> {
        encoding::read(Kind::Directory, bytes, |input| {
            let (scope, params) = Scope::read(input, |part| part == Part::Whole)?;
            authority.expect(scope.issuer.authority).map_err(|error| input.refuse(error))?;
            input.require(scope.id.is_closed(), "flag")?;
            let dating = if input.get()? { Dating::Dated } else { Dating::Undated };
            let mut directory = Self::blank(scope, params, dating);
            while directory.blocks.is_empty() || !input.is_empty() {
                match input.run(read_block) {
                    Ok((body, signature)) => directory
                        .take_block(body, signature, checks)
                        .map_err(|error| input.refuse(error))?,
                    Err(Error::Damaged { flaw: Flaw::Truncated, .. })
                        if torn == TornBlock::Drop && !directory.blocks.is_empty() =>
                    {
                        input.rest();
                    }
                    Err(error) => return Err(input.refuse(error)),
                }
            }
            Ok(directory)
        })
    }

    /// Adds a block, and signs the new head.
    pub(in crate::registry) fn append(
        &mut self,
        entries: Vec<Entry>,
        restores: u32,
        authority: &Authority,
    ) {
        let body = encoding::bare(&Body { scope: &self.scope, restores, entries: &entries });
        let head = self.head.after(&body);
        let signature = authority.sign(self.signed(head));
        self.push_block(entries, restores, head, signature);
    }

    /// Refuses to admit more once the directory is nearly as long as one can be.
    pub(in crate::registry) fn check_room(&self) -> Result<()> {
        if self.head.len > (Kind::Directory.max_len() - RESERVE) as u64 {
            return Err(Error::Limit(Limit::Directory));
        }
        Ok(())
    }

    pub(in crate::registry) fn head(&self) -> Head {
        self.head
    }

    /// How many times its registry had been restored.
    pub(in crate::registry) fn restores(&self) -> u32 {
        self.blocks.last().map_or(0, |block| block.restores)
    }

    fn signed(&self, head: Head) -> Hasher {
        let is_dated = self.dating == Dating::Dated;
        let hasher = Hasher::new("directory head").field(&self.scope.digest).field(&is_dated);
        hasher.field(&head.len).field(&head.hash)
    }

    fn take_block(&mut self, body: &[u8], signature: Signature, checks: Checks) -> Result<()> {
        let head = self.head.after(body);
        if !self.authority().0.verifies(self.signed(head), &signature) {
            return Err(Error::BadSignature(Kind::Directory));
        }
        let (restores, entries) = Reader::new(Kind::Directory, body).finish(|input| {
            let restores = input.get()?;
            input.require(restores >= self.restores(), "order")?;
            let entries =
                input.list(usize::MAX, |input| Entry::read(input, &self.scope, checks))?;
            Ok((restores, entries))
        })?;
        self.push_block(entries, restores, head, signature);
        Ok(())
    }

    fn push_block(&mut self, entries: Vec<Entry>, restores: u32, head: Head, signature: Signature) {
        let first = self.entries.len();
        for entry in entries {
            self.push_entry(entry);
        }
        let entries = first..self.entries.len();
        self.blocks.push(Block { restores, entries, end: head.len, signature });
        self.head = head;
    }

    fn write_blocks(&self, blocks: &[Block], bytes: &mut Vec<u8>) {
        let mut sink = |chunk: &[u8]| bytes.extend_from_slice(chunk);
        let mut out = Writer::new(&mut sink);
        for block in blocks {
            let entries = &self.entries[block.entries.clone()];
            let body = Body { scope: &self.scope, restores: block.restores, entries };
            let len = encoding::encoded_len(&body) as u32;
            out.put(&len).put(&!len).put(&body).put(&block.signature);
        }
    }
}

/// A block's body and signature. The length comes twice, so that damage to it cannot pass for a
/// torn last block and hide all that follows.
fn read_block<'a>(input: &mut Reader<'a>) -> Decoded<(&'a [u8], Signature)> {
    let len: u32 = input.get()?;
    let flipped: u32 = input.get()?;
    input.require(flipped == !len, "length")?;
    Ok((input.bytes(len as usize)?, input.get()?))
}
