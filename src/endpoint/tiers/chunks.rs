//! Reading a snapshot from its two files, with one chunk of each in memory.

use super::blocks::{Blocks, CHUNK_LEN, Medium, damaged};
use crate::crypto::Plaintext;
use crate::encoding::{self, Decode, Source, Tier};
use crate::error::{Flaw, Result};

pub(super) fn read<T: Decode, M: Medium>(
    medium: &mut M,
    files: [&mut Blocks; 2],
) -> Result<T, M::Error> {
    let tiers = files.map(|blocks| Cursor { blocks, chunk: Plaintext::default(), used: 0 });
    let mut chunks = Chunks { medium, tiers, failure: None };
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

struct Chunks<'a, M: Medium> {
    medium: &'a mut M,
    tiers: [Cursor<'a>; 2],
    /// The medium's error, which a reader has no way to carry.
    failure: Option<M::Error>,
}

impl<M: Medium> Source for Chunks<'_, M> {
    fn fill(&mut self, tier: Tier, mut bytes: &mut [u8]) -> Result<()> {
        let Cursor { blocks, chunk, used } = &mut self.tiers[tier as usize];
        while !bytes.is_empty() {
            if *used == chunk.len() {
                let next = blocks.read(self.medium, CHUNK_LEN).unwrap_or_else(|failure| {
                    self.failure = Some(failure);
                    None
                });
                *chunk = next.ok_or(damaged(Flaw::Authentication))?;
                *used = 0;
            }
            let (part, rest) = bytes.split_at_mut(bytes.len().min(chunk.len() - *used));
            part.copy_from_slice(&chunk[*used..][..part.len()]);
            *used += part.len();
            bytes = rest;
        }
        Ok(())
    }
}
