//! An endpoint's state in NOR flash. `docs/spec/saved-state.md` has the layout.
//!
//! The state is two files. The lasting one has the parameters, roster, shares and distant period keys, and
//! is written only when they change. The hourly one has the rest, and then the journal.

mod blocks;
mod geometry;
mod region;

use core::fmt;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use rand_core::{CryptoRng, Rng};

use super::{Journal, Records, Snapshot, State, Write};
use crate::crypto::StorageKey;
use crate::encoding::{self, Hasher, Tier};
use crate::endpoint::parts::Start;
use crate::endpoint::random::Ratchet;
use crate::endpoint::schedule::{self, Step};
use crate::endpoint::{Config, Endpoint, Output, Time};
use crate::error::{Error, Flaw};
use crate::names::Capacity;
pub(in crate::endpoint) use blocks::Link;
use blocks::{Blocks, NonceSalt, damaged};
use geometry::Geometry;
use region::{File, FileName, Files, Outcome, Region, Survey};

/// A journal takes no further page once it is this long, and as long as its snapshot. Every start replays it.
const JOURNAL_LEN: usize = 8 * 1024;

/// Why a call of a [`FlashStore`] failed. Whatever it was, the flash has a state that is safe to resume.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FlashError<E> {
    /// The driver's own error.
    #[error("the flash driver failed with {0:?}; try again")]
    Driver(E),
    /// The region is too small for the group's capacity, or for all that the endpoint now holds.
    #[error("the flash region is too small; give {needed} bytes")]
    #[non_exhaustive]
    RegionTooSmall {
        /// The bytes that would do.
        needed: usize,
    },
    /// The flash, the region, the key or the saved state is refused.
    #[error(transparent)]
    Refused(#[from] Error),
}

/// Keeps one [`Endpoint`]'s state in a region of NOR flash. It needs the `flash` feature.
///
/// The power may fail at any moment. Wear is spread over the region, and a page that holds a forgotten
/// key is erased before the endpoint says anything more. `docs/storage.md` has an example and the sizes.
pub struct FlashStore<F> {
    region: Region<F>,
    /// Absent until a state has been loaded or saved, and after any failure.
    open: Option<Open>,
}

/// Files that this store has just read or written, and so knows to be good.
struct Open {
    lasting: Blocks,
    hourly: Blocks,
    nonce_salt: NonceSalt,
    journal_from: usize,
}

impl Open {
    fn files(&self) -> [&File; 2] {
        [self.lasting.file(), self.hourly.file()]
    }
}

impl<F: NorFlash> FlashStore<F> {
    /// Takes over `region`, which is whole pages of `flash`. Whatever else is there will be erased.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] for any other region, for words of over 32 bytes, or for pages of under 256.
    pub fn new(flash: F, region: Range<u32>) -> Result<Self, FlashError<F::Error>> {
        Ok(Self { region: Region::new(flash, region)?, open: None })
    }

    /// The bytes of the smallest region that is accepted for a group of this `capacity`. A larger one
    /// wears more slowly, and holds more waiting messages.
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new).
    pub fn region_needed(capacity: Capacity) -> Result<usize, FlashError<F::Error>> {
        Ok(Geometry::of::<F>()?.pages_needed(capacity) * F::ERASE_SIZE)
    }

    /// The longest message that an endpoint in this region receives, in a group of this `capacity`. Its own
    /// confirmed messages that are under way may take as much together, with 128 bytes added for each.
    #[must_use]
    pub fn message_room(&self, capacity: Capacity) -> usize {
        self.region.geometry().message_room(capacity, self.region.page_count())
    }

    /// Notes in `endpoint` where its state is, and how much that can grow.
    fn adopt(&mut self, endpoint: &mut Endpoint, open: Open) {
        endpoint.parts.base.message_room = self.message_room(endpoint.group().params().capacity());
        endpoint.entries.move_to_flash(open.hourly.link());
        self.open = Some(open);
    }

    /// The driver, for the flash outside the region.
    pub fn flash(&mut self) -> &mut F {
        self.region.driver()
    }

    /// Gives the driver back.
    pub fn into_flash(self) -> F {
        self.region.into_driver()
    }

    /// Goes on from the saved state, as [`Endpoint::resume`] does, or gives `None` if none has been
    /// saved here. It also finishes any erase that lost power.
    ///
    /// # Errors
    ///
    /// The driver's; [`Error::WrongStorageKey`]; or a [decoding error](Error#decoding-errors) for damage
    /// that no power cut explains. With either of those two, nothing has been changed.
    pub fn resume(
        &mut self,
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Option<Endpoint>, FlashError<F::Error>> {
        self.open = None;
        let Survey { files, has_whole_mark } = self.region.survey()?;
        let loaded = files.ok_or(damaged(Flaw::Truncated).into());
        let (state, mut open, is_clean) = match loaded.and_then(|files| self.load(files, storage)) {
            // The first save was never finished.
            Err(FlashError::Refused(_)) if !has_whole_mark => return Ok(None),
            loaded => loaded?,
        };
        self.region.sweep(&open.files())?;

        // Nothing may follow a write that lost power, so the journal then wants a snapshot.
        let mut journal = Journal::default();
        if is_clean {
            journal.note_snapshot();
        }
        let mut rng = state.generator(now, rng);
        rng.fill_bytes(&mut open.nonce_salt);
        let mut endpoint =
            Endpoint::start(state, Start::Resumed, config, storage, now, (journal, rng));
        self.adopt(&mut endpoint, open);
        Ok(Some(endpoint))
    }

    /// Also says whether the files end just as a finished write leaves them.
    // Inlined, it would add to a frame that is on the stack while the endpoint starts.
    #[inline(never)]
    fn load(&mut self, files: Files, key: &StorageKey) -> Outcome<(State, Open, bool), F> {
        let region = &mut self.region;
        let mut is_clean = region.is_whole(&files.hourly)?;
        let mut lasting = Blocks::open(region, files.lasting, key, None)?;
        let mut hourly = Blocks::open(region, files.hourly, key, Some(&lasting))?;
        let mut state: State = blocks::read_tiers(region, [&mut lasting, &mut hourly])?;
        let journal_from = hourly.end();
        while let Some((records, is_committed)) = hourly.read_entry(region)? {
            state.replay(&records)?;
            is_clean &= is_committed;
        }
        let (end, mark) = (hourly.end(), hourly.commit_mark());
        let open = Open { lasting, hourly, nonce_salt: NonceSalt::default(), journal_from };
        // To drop an entry that was committed would undo what has been acted on.
        if region.has_mark_after(open.files(), end, &mark)? {
            return Err(damaged(Flaw::Authentication).into());
        }
        is_clean &= region.ends_at(open.hourly.file(), end)?;
        Ok((state, open, is_clean))
    }

    /// Call this in place of [`Endpoint::poll`]. It makes each write itself, and so gives only
    /// [`Output::Transmit`] and [`Output::Event`].
    ///
    /// An endpoint that did not come from this store is saved whole, in place of any other. That is how
    /// a new one starts, and how one that [`Endpoint::resume`] loaded moves over.
    ///
    /// # Errors
    ///
    /// The driver's, or [`FlashError::RegionTooSmall`]. The endpoint gives nothing until a later call
    /// has saved it.
    pub fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, FlashError<F::Error>> {
        if !self.open.as_ref().is_some_and(|open| endpoint.entries.is_in_flash(open.hourly.link()))
        {
            endpoint.parts.base.journal.request_snapshot();
        }
        endpoint.parts.advance_time(now);
        loop {
            match schedule::step(&mut endpoint.parts) {
                None => return Ok(None),
                Some(Step::Output(output)) => return Ok(Some(output)),
                Some(Step::Write(write)) => self
                    .write(endpoint, &write)
                    .inspect_err(|_| endpoint.parts.base.journal.request_snapshot())?,
            }
        }
    }

    fn write(&mut self, endpoint: &mut Endpoint, write: &Write) -> Outcome<(), F> {
        let (capacity, mut open) = (endpoint.group().params().capacity(), self.open.take());
        let Endpoint { parts, entries } = endpoint;
        let appended = match (write, &mut open) {
            (Write::Records(records), Some(open)) => self.append(open, records, capacity)?,
            _ => None,
        };
        let (open, len) = match (open, appended) {
            (Some(open), Some(len)) => (open, len),
            (old, _) => parts.save(|state, rng| self.save(old, state, entries.key(), rng))?,
        };
        parts.base.report.status.bytes_saved += len as u64;
        self.adopt(endpoint, open);
        Ok(())
    }

    /// Gives the bytes written, or none if it is time for a snapshot.
    fn append(
        &mut self,
        open: &mut Open,
        records: &Records,
        capacity: Capacity,
    ) -> Outcome<Option<usize>, F> {
        let (geometry, (block, len)) = (self.region.geometry(), blocks::entry_block(records));
        let (len, end) = (geometry.block_len(len) + geometry.unit(), open.hourly.end());
        let pages = geometry.pages_for(end + len);
        let further = pages - open.hourly.file().page_count();
        // The next snapshot must fit beside these files, and may be as long as they are.
        let [lasting, hourly] = geometry.allowances(capacity);
        let reserve = lasting.max(open.lasting.file().page_count()) + hourly.max(pages);
        let is_long = end - open.journal_from >= JOURNAL_LEN.max(open.journal_from);
        if further > 0 && (is_long || further + reserve > self.region.spare_count()) {
            return Ok(None);
        }
        open.hourly.write_entry(&mut self.region, open.nonce_salt, block).map(|()| Some(len))
    }

    /// Writes `state` beside the old one, and then erases that. Also gives the bytes written.
    fn save(
        &mut self,
        old: Option<Open>,
        state: &Snapshot<'_>,
        key: &StorageKey,
        rng: &mut Ratchet,
    ) -> Outcome<(Open, usize), F> {
        let (region, capacity) = (&mut self.region, state.role.group().params().capacity());
        let geometry = region.geometry();
        if region.page_count() < geometry.pages_needed(capacity) {
            return Err(region.too_small(geometry.pages_needed(capacity)));
        }
        let last_number = match &old {
            Some(old) => old.hourly.file().name.number,
            None => match region.survey()?.files {
                Some(Files { lasting, hourly }) => {
                    region.sweep(&[&lasting, &hourly]).map(|()| hourly.name.number)?
                }
                None => region.sweep(&[]).map(|()| 0)?,
            },
        };
        let number = last_number.checked_add(2).ok_or(damaged(Flaw::Field("label")))?;

        // A lasting file's salt follows from its plaintext alone, and so shows whether that has changed.
        let salt = |seed: Hasher, tier| {
            let (mut seed, mut len) = (seed.field(key.expose_secret()), 0);
            encoding::write_tier(state, tier, &mut |bytes| len += seed.extend(bytes));
            (seed.digest(), geometry.pages_for_tier(len))
        };
        let (lasting_salt, lasting_pages) = salt(Hasher::new("lasting salt"), Tier::Lasting);
        let seed = Hasher::random("hourly salt", rng).field(&number).field(&lasting_salt);
        let (hourly_salt, hourly_pages) = salt(seed, Tier::Hourly);
        let kept = old.map(|old| old.lasting).filter(|old| *old.salt() == lasting_salt);
        let pages = hourly_pages + if kept.is_some() { 0 } else { lasting_pages };
        if pages > region.spare_count() {
            let needed = region.page_count() + pages - region.spare_count();
            return Err(region.too_small(needed.max(2 * (lasting_pages + hourly_pages))));
        }

        let mut write = |name, (salt, tier), lasting: Option<&Blocks>| {
            let mut blocks = Blocks::create(region, File::new(name), (key, salt), lasting)?;
            blocks.write_tier(region, state, tier).map(|()| blocks)
        };
        let (len, lasting) = match kept {
            Some(kept) => (0, kept),
            None => {
                let name = FileName { number: number - 1, lasting: 0 };
                write(name, (lasting_salt, Tier::Lasting), None).map(|new| (new.end(), new))?
            }
        };
        let name = FileName { number, lasting: lasting.file().name.number };
        let hourly = write(name, (hourly_salt, Tier::Hourly), Some(&lasting))?;
        region.mark_whole(hourly.file())?;

        let (journal_from, mut nonce_salt) = (hourly.end(), NonceSalt::default());
        rng.fill_bytes(&mut nonce_salt);
        let open = Open { lasting, hourly, nonce_salt, journal_from };
        region.sweep(&open.files())?;
        Ok((open, len + journal_from))
    }
}

impl<F> fmt::Debug for FlashStore<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlashStore").finish_non_exhaustive()
    }
}
