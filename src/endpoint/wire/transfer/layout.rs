//! How an object is cut into blocks, and each block into shards.

use core::ops::Range;

use super::Shard;
use crate::crypto::Signature;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields};
use crate::endpoint::types::Transfer;

/// A block, its signature and its padding. This is most of a reader's memory.
const MAX_SEALED_LEN: usize = 16_384;
/// It leaves half of the code's indices for mending.
pub(super) const MAX_SHARDS: usize = 128;
pub(super) const MAX_SHARD_LEN: usize = 2048;
/// With this, the longest object has at most 2¹² blocks.
const MIN_BLOCK_LEN: usize = 4096;
/// Blocks start at multiples of the longest word that flash is written in.
const ALIGNMENT: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BlockIndex(pub(crate) u16);

fields!(BlockIndex { 0 });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    len: u32,
    block_len: u16,
    shard_len: u16,
}

impl Layout {
    /// The longest blocks for frames of `frame_len` bytes, if an object can be this long.
    pub(crate) fn new(len: usize, frame_len: usize) -> Option<Self> {
        Self::with(len, frame_len, |shard_len| (MAX_SEALED_LEN / shard_len).min(MAX_SHARDS))
    }

    /// The shortest blocks that fill their shards.
    pub(crate) fn short(len: usize, frame_len: usize) -> Option<Self> {
        Self::with(len, frame_len, |shard_len| (MIN_BLOCK_LEN + Signature::LEN).div_ceil(shard_len))
    }

    fn with(len: usize, frame_len: usize, shards: fn(usize) -> usize) -> Option<Self> {
        let shard_len = (frame_len - Shard::HEAD_LEN).min(MAX_SHARD_LEN);
        let room = shards(shard_len) * shard_len - Signature::LEN;
        let block_len = (room - room % ALIGNMENT) as u16;
        let shard_len = shard_len as u16;
        Some(Self { len: len.try_into().ok()?, block_len, shard_len }).filter(Self::is_in_range)
    }

    fn is_in_range(&self) -> bool {
        let block_len = usize::from(self.block_len);
        (1..=Transfer::MAX_LEN).contains(&self.len())
            && (block_len >= MIN_BLOCK_LEN && block_len % ALIGNMENT == 0)
            && (1..=MAX_SHARD_LEN).contains(&self.shard_len())
            && self.most_shards() <= MAX_SHARDS.min(MAX_SEALED_LEN / self.shard_len())
    }

    pub(crate) fn len(self) -> usize {
        self.len as usize
    }

    pub(crate) fn shard_len(self) -> usize {
        self.shard_len.into()
    }

    pub(crate) fn blocks(self) -> u16 {
        self.len.div_ceil(self.block_len.into()) as u16
    }

    /// Where a block lies in the object. Past the last block, that is empty.
    pub(crate) fn range(self, BlockIndex(block): BlockIndex) -> Range<usize> {
        self.len_of(block)..self.len_of(block.saturating_add(1))
    }

    /// The block that has the byte at `offset`.
    pub(crate) fn block_at(self, offset: usize) -> BlockIndex {
        BlockIndex((offset / usize::from(self.block_len)) as u16)
    }

    /// The length of the first `blocks`.
    pub(crate) fn len_of(self, blocks: u16) -> usize {
        self.len().min(usize::from(blocks) * usize::from(self.block_len))
    }

    /// How many shards rebuild a block.
    pub(crate) fn shards(self, block: BlockIndex) -> usize {
        (self.range(block).len() + Signature::LEN).div_ceil(self.shard_len())
    }

    /// The same for a block of the full length.
    pub(crate) fn most_shards(self) -> usize {
        (usize::from(self.block_len) + Signature::LEN).div_ceil(self.shard_len())
    }
}

impl Encode for Layout {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.len).put(&self.block_len).put(&self.shard_len);
    }
}

impl Decode for Layout {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let layout = Self { len: input.get()?, block_len: input.get()?, shard_len: input.get()? };
        input.require(layout.is_in_range(), "layout").map(|()| layout)
    }
}
