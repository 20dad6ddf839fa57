//! What the flash store and the file store share: a state as two encrypted files.
//!
//! The lasting file has the parameters, roster, shares and distant period keys, and is written
//! only when they change. The hourly one has the rest, and then the journal. Each store has its own
//! way to replace them atomically, and to tell a torn append from damage.

mod blocks;
mod chunks;
mod store;

use rand_core::Rng;

use super::driver::Snapshot;
use super::random::SecretRng;
use super::storage::Loaded;
use crate::crypto::{Plaintext, StorageKey};
use crate::encoding::{self, Hasher, Tier};

#[cfg(feature = "flash")]
pub(crate) use blocks::{BLOCK_HEAD_LEN, CHUNK_LEN, FILE_HEAD_LEN};
pub(crate) use blocks::{Block, Medium, VERSION, damaged};
use blocks::{Blocks, NonceSalt, Salt};
pub(crate) use store::{TierStore, poll, start};

/// Files that have just been read or written, and so are known to be good.
pub(crate) struct Tiers {
    lasting: Blocks,
    hourly: Blocks,
    nonce_salt: NonceSalt,
    journal_from: usize,
}

impl Tiers {
    /// Reads the snapshot, from files that start with this `version`.
    pub(crate) fn read<M: Medium>(
        medium: &mut M,
        version: u8,
        key: &StorageKey,
    ) -> Result<(Self, Loaded), M::Error> {
        let mut lasting = Blocks::open(medium, version, key, None)?;
        let mut hourly = Blocks::open(medium, version, key, Some(&lasting))?;
        let state = chunks::read(medium, [&mut lasting, &mut hourly])?;
        let journal_from = hourly.end;
        Ok((Self { lasting, hourly, nonce_salt: NonceSalt::default(), journal_from }, state))
    }

    /// The plaintext of the hourly file's next block, if that is good.
    pub(crate) fn read_block<M: Medium>(
        &mut self,
        medium: &mut M,
    ) -> Result<Option<Plaintext>, M::Error> {
        self.hourly.read(medium, usize::MAX)
    }

    pub(crate) fn write_block<M: Medium>(
        &mut self,
        medium: &mut M,
        mut block: Block,
    ) -> Result<(), M::Error> {
        self.hourly.write(medium, self.nonce_salt, &mut block)
    }

    /// Where the hourly file's next block goes.
    pub(crate) fn end(&self) -> usize {
        self.hourly.end
    }

    /// The bytes of this tier's part of the snapshot.
    pub(crate) fn snapshot_len(&self, tier: Tier) -> usize {
        match tier {
            Tier::Lasting => self.lasting.end,
            Tier::Hourly => self.journal_from,
        }
    }

    pub(crate) fn journal_len(&self) -> usize {
        self.hourly.end - self.journal_from
    }
}

/// Flash puts marks between the blocks.
#[cfg(feature = "flash")]
impl Tiers {
    pub(crate) fn move_to(&mut self, end: usize) {
        self.hourly.end = end;
    }

    /// The mark that follows each whole entry in flash. It differs for each hourly file, so that no
    /// mark that an old file has left can pass for it.
    pub(crate) fn commit_mark(&self) -> [u8; 8] {
        encoding::hash::prefix(&self.hourly.salt)
    }
}

/// A snapshot that is about to be written.
pub(crate) struct Draft<'a> {
    state: &'a Snapshot<'a>,
    key: &'a StorageKey,
    /// By tier.
    salts: [Salt; 2],
    lens: [usize; 2],
    /// The lasting file, if the old one will do.
    kept: Option<Blocks>,
    nonce_salt: NonceSalt,
}

impl<'a> Draft<'a> {
    /// `old` are the files that it replaces, if they can be trusted.
    pub(crate) fn new(
        state: &'a Snapshot<'a>,
        old: Option<Tiers>,
        key: &'a StorageKey,
        rng: &mut SecretRng,
    ) -> Self {
        let mut lens = [0; 2];
        let mut salt = |seed: Hasher, tier: Tier| {
            let mut seed = seed.field(key.expose_secret());
            encoding::write_tier(state, tier, &mut |bytes| {
                lens[tier as usize] += seed.extend(bytes)
            });
            seed.digest()
        };
        // A lasting file's salt follows from its plaintext alone, and so shows whether that has
        // changed.
        let lasting = salt(Hasher::new("lasting salt"), Tier::Lasting);
        let last_block = old.as_ref().map(|old| old.hourly.chain_tag);
        let seed = Hasher::random("hourly salt", rng).field(&last_block).field(&lasting);
        let salts = [lasting, salt(seed, Tier::Hourly)];
        let kept = old.map(|old| old.lasting).filter(|old| old.salt == lasting);
        let mut nonce_salt = NonceSalt::default();
        rng.fill_bytes(&mut nonce_salt);
        Self { state, key, salts, lens, kept, nonce_salt }
    }

    /// The length of each tier's plaintext.
    pub(crate) fn lens(&self) -> [usize; 2] {
        self.lens
    }

    pub(crate) fn keeps_lasting(&self) -> bool {
        self.kept.is_some()
    }

    /// Writes the lasting file unless that is kept, and then the hourly one.
    pub(crate) fn write<M: Medium>(self, medium: &mut M) -> Result<Tiers, M::Error> {
        let Self { state, key, salts, kept, nonce_salt, .. } = self;
        let lasting = match kept {
            Some(kept) => kept,
            None => Blocks::create(medium, state, key, salts[0], None)?,
        };
        let hourly = Blocks::create(medium, state, key, salts[1], Some(&lasting))?;
        Ok(Tiers { lasting, journal_from: hourly.end, hourly, nonce_salt })
    }
}
