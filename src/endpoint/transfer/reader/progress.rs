//! What a reader has of the last object that it accepted: the blocks that its application has been
//! given, and the shards of one more.
//!
//! This belongs to the object's hash and outlives the transfer, so a later offer goes on from it.

use alloc::vec;
use alloc::vec::Vec;
use core::mem;

use crate::crypto::Plaintext;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, forms};
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::types::Payload;
use crate::endpoint::wire::{BlockIndex, Layout, ObjectHash, erasure};

/// A shard that has been decrypted.
pub(crate) struct PlainShard {
    pub(super) index: u8,
    pub(super) bytes: Payload,
    /// If not, it is only in memory. Those that are saved come first.
    pub(super) is_saved: bool,
}

impl Encode for PlainShard {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.index).put(&self.bytes);
    }
}

impl Decode for PlainShard {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { index: input.get()?, bytes: input.get()?, is_saved: true })
    }
}

/// The parts of one block, end to end, where the block will be rebuilt.
#[derive(Default)]
struct Gathered {
    block: BlockIndex,
    indices: Vec<u8>,
    bytes: Plaintext,
    /// How many of the first are saved.
    saved: usize,
}

impl Gathered {
    fn new(block: BlockIndex) -> Self {
        Self { block, ..Self::default() }
    }
}

pub(crate) struct Progress {
    /// Absent only after a migration, until the transfer is offered again.
    hash: Option<ObjectHash>,
    layout: Layout,
    /// A bit for each block.
    held: Vec<u8>,
    gathered: Gathered,
}

impl Progress {
    fn new(hash: Option<ObjectHash>, layout: Layout) -> Self {
        let held = vec![0; layout.blocks().div_ceil(8).into()];
        Self { hash, layout, held, gathered: Gathered::default() }
    }

    fn holds(&self, BlockIndex(block): BlockIndex) -> bool {
        self.held.get(usize::from(block / 8)).is_some_and(|byte| byte >> (block % 8) & 1 == 1)
    }

    fn hold(&mut self, BlockIndex(block): BlockIndex) {
        if let Some(byte) = self.held.get_mut(usize::from(block / 8)) {
            *byte |= 1 << (block % 8);
        }
    }

    /// The blocks of `layout` of which it holds every byte. That may not be its own layout, since a
    /// later offer can cut the same object differently.
    fn held_in(&self, layout: Layout) -> impl Iterator<Item = BlockIndex> {
        let blocks = (0..layout.blocks()).map(BlockIndex);
        blocks.filter(move |block| {
            let range = layout.range(*block);
            let [first, last] = [range.start, range.end - 1].map(|at| self.layout.block_at(at).0);
            layout.len() == self.layout.len() && (first..=last).all(|it| self.holds(BlockIndex(it)))
        })
    }

    pub(super) fn blocks_held(&self) -> u16 {
        self.held.iter().map(|byte| byte.count_ones() as u16).sum()
    }

    pub(super) fn is_whole(&self) -> bool {
        self.blocks_held() >= self.layout.blocks()
    }

    /// The first block that is lacking, from this one on and then from the start.
    pub(super) fn first_lacking(&self, BlockIndex(from): BlockIndex) -> Option<BlockIndex> {
        let count = self.layout.blocks();
        (from..count).chain(0..count).map(BlockIndex).find(|block| !self.holds(*block))
    }

    /// Goes on to the block that the sender is likely to send next.
    fn gather_from(&mut self, block: BlockIndex) {
        self.gathered = Gathered::new(self.first_lacking(block).unwrap_or(block));
    }

    /// The block that is being gathered.
    pub(super) fn block(&self) -> BlockIndex {
        self.gathered.block
    }

    pub(super) fn has_parts(&self) -> bool {
        !self.gathered.indices.is_empty()
    }

    pub(super) fn parts_lacking(&self) -> usize {
        self.layout.shards(self.block()) - self.gathered.indices.len()
    }

    pub(super) fn are_parts_saved(&self) -> bool {
        self.gathered.saved == self.gathered.indices.len()
    }

    /// The bytes of storage that so many parts take.
    fn len_of_parts(&self, count: usize) -> usize {
        count * (1 + self.layout.shard_len())
    }

    /// Whether the next part can be saved in so much `room`. The last is not, since the block is
    /// then rebuilt.
    pub(super) fn can_save_next(&self, room: usize) -> bool {
        self.are_parts_saved()
            && self.parts_lacking() > 1
            && self.len_of_parts(self.gathered.saved + 1) <= room
    }

    pub(super) fn fits_in(&self, room: usize) -> bool {
        self.len_of_parts(self.gathered.saved) <= room
    }

    pub(super) fn is_new(&self, part: &PlainShard) -> bool {
        part.bytes.0.len() == self.layout.shard_len()
            && self.parts_lacking() > 0
            && !self.gathered.indices.contains(&part.index)
    }

    fn add(&mut self, part: &PlainShard) {
        if self.is_new(part) {
            let room = self.parts_lacking() * self.layout.shard_len();
            self.gathered.bytes.reserve_exact(room);
            self.gathered.bytes.extend(&*part.bytes.0);
            self.gathered.indices.push(part.index);
            self.gathered.saved += usize::from(part.is_saved);
        }
    }
}

#[derive(Default)]
pub(crate) struct SavedProgress(Option<Progress>);

pub(crate) enum ProgressChange {
    /// This object is accepted. What is held of it stays, and what is held of any other goes.
    Start(Option<ObjectHash>, Layout),
    /// Drops the parts, and gathers the first block that is lacking from this one on.
    Gather(BlockIndex),
    Add(PlainShard),
    /// The application has been given this block.
    Hold(BlockIndex),
    Clear,
}

forms!(ProgressChange {
    1 => Start(hash, layout),
    2 => Gather(block),
    3 => Add(part),
    4 => Hold(block),
    5 => Clear,
});

impl SavedProgress {
    pub(super) fn get(&self) -> Option<&Progress> {
        self.0.as_ref()
    }

    /// How many bytes it holds of this object.
    pub(super) fn bytes_of(&self, hash: Option<ObjectHash>, layout: Layout) -> usize {
        let same = self.get().filter(|progress| progress.hash == hash);
        same.map_or(0, |it| it.held_in(layout).map(|block| layout.range(block).len()).sum())
    }

    /// Rebuilds the packed block where its parts lie, once none is lacking, and takes it out.
    pub(super) fn take_block(&mut self) -> Option<Plaintext> {
        let progress = self.0.as_mut().filter(|progress| progress.parts_lacking() == 0)?;
        let empty = Gathered::new(progress.block());
        let Gathered { mut indices, mut bytes, .. } = mem::replace(&mut progress.gathered, empty);
        erasure::recover_in_place(&mut indices, &mut bytes, progress.layout.shard_len());
        Some(bytes)
    }
}

impl Saved for SavedProgress {
    type Change = ProgressChange;
    const SECTION: Section = Section::Progress;

    fn apply(&mut self, change: ProgressChange) {
        match (change, &mut self.0) {
            (ProgressChange::Start(hash, layout), old) => {
                let mut new = Progress::new(hash, layout);
                if let Some(old) = old.as_ref().filter(|old| old.hash.is_none() || old.hash == hash)
                {
                    old.held_in(layout).for_each(|block| new.hold(block));
                }
                new.gather_from(BlockIndex(0));
                *old = Some(new);
            }
            (ProgressChange::Gather(block), Some(progress)) => progress.gather_from(block),
            (ProgressChange::Add(part), Some(progress)) => progress.add(&part),
            (ProgressChange::Hold(block), Some(progress)) => {
                progress.hold(block);
                progress.gather_from(block);
            }
            (ProgressChange::Clear, old) => *old = None,
            (_, None) => {}
        }
    }

    fn is_transient(&self, change: &ProgressChange) -> bool {
        matches!(change, ProgressChange::Add(part) if !part.is_saved)
    }
}

impl Encode for Progress {
    fn encode(&self, out: &mut Writer<'_>) {
        let Gathered { block, indices, bytes, saved } = &self.gathered;
        out.put(&self.hash).put(&self.layout).put(&self.held[..]).put(block).put(&(*saved as u8));
        out.each(indices.iter().zip(bytes.chunks(self.layout.shard_len())).take(*saved));
    }
}

impl Decode for Progress {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut progress = Self::new(input.get()?, input.get()?);
        input.fill(&mut progress.held)?;
        progress.gathered.block = input.get()?;
        let count: u8 = input.get()?;
        input.require(progress.block().0 < progress.layout.blocks(), "block")?;
        input.require(usize::from(count) < progress.parts_lacking(), "count")?;
        for _ in 0..count {
            let bytes = Payload(vec![0; progress.layout.shard_len()].into());
            let mut part = PlainShard { index: input.get()?, bytes, is_saved: true };
            input.fill(&mut part.bytes.0)?;
            input.require(progress.is_new(&part), "index")?;
            progress.add(&part);
        }
        Ok(progress)
    }
}

impl Encode for SavedProgress {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0);
    }
}

impl Decode for SavedProgress {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.get().map(Self)
    }
}
