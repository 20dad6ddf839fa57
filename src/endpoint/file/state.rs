//! An endpoint's two files in a folder. `docs/spec/stores.md` has the layout.
//!
//! A snapshot takes effect when `state.new` is renamed. A `lasting.new` belongs to `state.new`
//! while that is there, and to `state` from then on.

use alloc::vec;
use alloc::vec::Vec;

use super::error::{FileError, FileResult};
use super::folder::{Access, Folder, OpenFile};
use crate::crypto::StorageKey;
use crate::encoding::{Tier, hash};
use crate::endpoint::driver::Snapshot;
use crate::endpoint::journal::Records;
use crate::endpoint::random::SecretRng;
use crate::endpoint::storage::Loaded;
use crate::endpoint::tiers::{Block, Draft, Medium, TierStore, Tiers, VERSION, damaged};
use crate::error::{Error, Flaw};
use crate::names::Capacity;

const STATE: &str = "state";
const LASTING: &str = "lasting";
const NEW_STATE: &str = "state.new";
const NEW_LASTING: &str = "lasting.new";
pub(super) const NAMES: [&str; 4] = [STATE, LASTING, NEW_STATE, NEW_LASTING];

const MAGIC: &[u8; 8] = b"nicbe/4s";
/// The magic, and the hourly file's durable length.
const HEAD_LEN: usize = 24;
/// A snapshot, which hashes the whole state, replaces the journal once that is this many times as
/// long.
const JOURNAL_RATIO: usize = 4;

pub(super) struct StateFiles {
    pub(super) folder: Folder,
    /// The folder came with a state, from which no endpoint has been resumed.
    pub(super) is_occupied: bool,
    /// Absent until a state has been loaded or saved, and after any failure.
    open: Option<(Tiers, OpenFile)>,
}

/// What a folder has.
pub(super) enum Found {
    Nothing,
    /// The bytes of a `Save` and its `Append`s.
    Blob(Vec<u8>),
    Tiers(Loaded),
}

/// A length, and then its inverse.
fn length_field(len: usize) -> [u8; 16] {
    let halves = [len as u64, !(len as u64)].map(u64::to_be_bytes);
    core::array::from_fn(|at| halves.as_flattened()[at])
}

impl StateFiles {
    pub(super) fn new(folder: Folder) -> FileResult<Self> {
        let files = Self { is_occupied: folder.has(STATE)?, folder, open: None };
        files.settle().map(|()| files)
    }

    /// Finishes a snapshot that has taken effect, or deletes one that has not.
    fn settle(&self) -> FileResult<()> {
        if self.folder.has(NEW_STATE)? {
            self.folder.remove(NEW_LASTING)?;
            self.folder.remove(NEW_STATE)
        } else if self.folder.has(NEW_LASTING)? {
            self.folder.sync()?;
            self.folder.rename(NEW_LASTING, LASTING)
        } else {
            Ok(())
        }
    }

    pub(super) fn load(&mut self, key: &StorageKey) -> FileResult<Found> {
        self.open = None;
        self.settle()?;
        let read = |name| Ok::<_, FileError>(self.folder.read(name)?.map(take));
        let (mut hourly, lasting) = match (read(STATE)?, read(LASTING)?) {
            (None, None) => return Ok(Found::Nothing),
            (Some(state), _) if !state.starts_with(MAGIC) => return Ok(Found::Blob(state)),
            (Some(state), Some(lasting)) if state.len() >= HEAD_LEN => (state, lasting),
            _ => return Err(damaged(Flaw::Truncated).into()),
        };
        let field: [u8; 16] = core::array::from_fn(|at| hourly[MAGIC.len() + at]);
        hourly.drain(..HEAD_LEN);
        let len = hourly.len();
        let claimed = usize::try_from(u64::from_be_bytes(hash::prefix(&field))).ok();
        let durable = claimed.filter(|claimed| length_field(*claimed) == field);

        let mut medium = Buffers([lasting, hourly]);
        let (mut tiers, mut state) = Tiers::read(&mut medium, VERSION, key)?;
        while let Some(records) = tiers.read_block(&mut medium)? {
            state.replay(&records)?;
        }
        // To drop an entry that was durable would undo what has been acted on.
        if tiers.end() < durable.unwrap_or(len) {
            let flaw = if durable > Some(len) { Flaw::Truncated } else { Flaw::Authentication };
            return Err(damaged(flaw).into());
        } else if tiers.snapshot_len(Tier::Lasting) < medium.len(Tier::Lasting) {
            return Err(damaged(Flaw::TrailingBytes).into());
        }
        // Nothing may follow an append that is not known to have reached the disk.
        if durable == Some(len) {
            self.open = Some((tiers, self.folder.edit(STATE)?));
        }
        Ok(Found::Tiers(state))
    }

    fn replace(&self, lasting: Option<&[u8]>, state: &[u8]) -> FileResult<()> {
        self.folder.create(NEW_STATE, state, Access::Owner)?;
        if let Some(lasting) = lasting {
            self.folder.sync()?;
            self.folder.create(NEW_LASTING, lasting, Access::Owner)?;
            self.folder.sync()?;
        }
        self.folder.rename(NEW_STATE, STATE)?;
        lasting.map_or(Ok(()), |_| self.folder.rename(NEW_LASTING, LASTING))
    }
}

/// These bytes are encrypted, and need no wiping.
fn take(mut bytes: zeroize::Zeroizing<Vec<u8>>) -> Vec<u8> {
    core::mem::take(&mut bytes)
}

impl TierStore for StateFiles {
    type Error = FileError;

    fn tiers(&mut self) -> Option<&mut Tiers> {
        self.open.as_mut().map(|(tiers, _)| tiers)
    }

    fn append(&mut self, records: &Records, _: Capacity) -> FileResult<Option<usize>> {
        let block = Block::of(records);
        let has_room = |(tiers, _): &mut (Tiers, OpenFile)| {
            let snapshot = tiers.snapshot_len(Tier::Lasting) + tiers.snapshot_len(Tier::Hourly);
            tiers.journal_len() + block.len() <= JOURNAL_RATIO * snapshot
        };
        let Some((mut tiers, mut file)) = self.open.take_if(has_room) else { return Ok(None) };
        let at = HEAD_LEN + tiers.end();
        let mut medium = Buffers::default();
        tiers.write_block(&mut medium, block)?;
        let [_, entry] = &medium.0;
        file.write_at(at as u64, entry)?;
        file.sync()?;
        // This goes to the disk with the next sync, or sooner. So it is never ahead of the entries.
        let field = length_field(tiers.end());
        file.write_at(MAGIC.len() as u64, &field)?;
        self.open = Some((tiers, file));
        Ok(Some(entry.len() + field.len()))
    }

    fn save(
        &mut self,
        state: &Snapshot<'_>,
        key: &StorageKey,
        rng: &mut SecretRng,
    ) -> FileResult<usize> {
        let old = self.open.take().map(|(tiers, _)| tiers);
        self.settle()?;
        let draft = Draft::new(state, old, key, rng);
        let is_lasting_new = !draft.keeps_lasting();
        let mut medium = Buffers([Vec::new(), vec![0; HEAD_LEN]]);
        medium.0[Tier::Hourly as usize].reserve(draft.lens()[Tier::Hourly as usize]);
        let tiers = draft.write(&mut medium)?;
        let [lasting, mut hourly] = medium.0;
        hourly[..MAGIC.len()].copy_from_slice(MAGIC);
        hourly[MAGIC.len()..HEAD_LEN].copy_from_slice(&length_field(tiers.end()));
        // A full disk gets back the room that this took.
        self.replace(is_lasting_new.then_some(&lasting), &hourly)
            .inspect_err(|_| _ = self.settle())?;
        self.open = Some((tiers, self.folder.edit(STATE)?));
        Ok(lasting.len() + hourly.len())
    }

    fn room(&self, _: Capacity) -> usize {
        usize::MAX
    }
}

/// By tier, a whole file that has been read, or what is to be added to one.
#[derive(Default)]
struct Buffers([Vec<u8>; 2]);

impl Medium for Buffers {
    type Error = Error;

    fn unit(&self) -> usize {
        1
    }

    fn len(&self, tier: Tier) -> usize {
        self.0[tier as usize].len()
    }

    fn read(&mut self, tier: Tier, at: usize, bytes: &mut [u8]) -> Result<bool, Error> {
        let found = self.0[tier as usize].get(at..at + bytes.len());
        Ok(found.map(|found| bytes.copy_from_slice(found)).is_some())
    }

    fn write(&mut self, tier: Tier, _: usize, bytes: &[u8]) -> Result<(), Error> {
        self.0[tier as usize].extend_from_slice(bytes);
        Ok(())
    }
}
