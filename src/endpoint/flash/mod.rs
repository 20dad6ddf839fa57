//! An endpoint's state in NOR flash. `docs/spec/saved-state.md` has the layout.
//!
//! The state is two files. The lasting one has the parameters, roster, shares and distant period
//! keys, and is written only when they change. The hourly one has the rest, and then the journal.

mod blocks;
mod geometry;
mod region;

use core::fmt;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use rand_core::{CryptoRng, Rng};

use super::api::Endpoint;
use super::driver::{Snapshot, Start, Store, Written};
use super::journal::Records;
use super::random::SecretRng;
use super::storage::{Format, Loaded};
use super::types::{Config, Output, Time};
use crate::crypto::StorageKey;
use crate::encoding::{self, Hasher, Tier};
use crate::error::{Error, Flaw};
use crate::names::Capacity;

use blocks::{Blocks, NonceSalt, damaged};
use geometry::Geometry;
use region::{File, FileName, Files, FlashResult, Region, Survey};

/// A journal takes no further page once it is this long, and as long as its snapshot. Every start
/// replays it.
const JOURNAL_LEN: usize = 8 * 1024;

/// Why a call of a [`FlashStore`] failed. Whatever it was, the flash has a state that is safe to
/// resume.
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
/// The power may fail at any moment. Wear is spread over the region, and a page that holds a
/// forgotten key is erased before the endpoint says anything more. `docs/storage.md` has an example
/// and the sizes.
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
    /// [`Error::OutOfRange`] for any other region, for words of over 32 bytes, or for pages of
    /// under 256.
    pub fn new(flash: F, region: Range<u32>) -> Result<Self, FlashError<F::Error>> {
        Ok(Self { region: Region::new(flash, region)?, open: None })
    }

    /// The bytes of the smallest region that is accepted for a group of this `capacity`. A larger
    /// one wears more slowly, and holds more waiting messages.
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new).
    pub fn region_needed(capacity: Capacity) -> Result<usize, FlashError<F::Error>> {
        Ok(Geometry::of::<F>()?.pages_needed(capacity) * F::ERASE_SIZE)
    }

    /// The longest message that an endpoint in this region receives, in a group of this `capacity`.
    /// Its own confirmed messages that are under way may take as much together, with 128 bytes
    /// added for each.
    #[must_use]
    pub fn message_room(&self, capacity: Capacity) -> usize {
        self.region.geometry().message_room(capacity, self.region.page_count())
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
    /// The driver's; [`Error::WrongStorageKey`]; or a [decoding error](Error#decoding-errors) for
    /// damage that no power cut explains. With either of those two, nothing has been changed.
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
        let (Loaded { state, format }, mut open, is_clean) =
            match loaded.and_then(|files| self.load(files, storage)) {
                // The first save was never finished.
                Err(FlashError::Refused(_)) if !has_whole_mark => return Ok(None),
                loaded => loaded?,
            };
        self.region.sweep(&open.files())?;

        // Nothing may follow a write that lost power, and no record may follow one of another
        // format.
        let start = if is_clean && format == Format::Current {
            Start::ResumedInPlace
        } else {
            Start::Resumed
        };
        let mut random = state.randomness(now, rng);
        random.secret.fill_bytes(&mut open.nonce_salt);
        let mut endpoint = Endpoint::start(*state, start, config, storage, random, now);
        endpoint.driver.env.message_room = self.message_room(endpoint.driver.env.view.capacity());
        endpoint.blob.move_to_store(open.hourly.link());
        self.open = Some(open);
        Ok(Some(endpoint))
    }

    /// Also says whether the files end just as a finished write leaves them.
    // Inlined, it would add to a frame that is on the stack while the endpoint starts.
    #[inline(never)]
    fn load(&mut self, files: Files, key: &StorageKey) -> FlashResult<(Loaded, Open, bool), F> {
        let region = &mut self.region;
        let mut is_clean = region.is_whole(&files.hourly)?;
        let mut lasting = Blocks::open(region, files.lasting, key, None)?;
        let mut hourly = Blocks::open(region, files.hourly, key, Some(&lasting))?;
        let mut state: Loaded = blocks::read_tiers(region, [&mut lasting, &mut hourly])?;
        let journal_from = hourly.end();
        while let Some((records, is_committed)) = hourly.read_entry(region)? {
            state.replay(&records)?;
            is_clean &= is_committed;
        }
        let end = hourly.end();
        let mark = hourly.commit_mark();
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
    /// An endpoint that did not come from this store is saved whole, in place of any other. That is
    /// how a new one starts, and how one that [`Endpoint::resume`] loaded moves over.
    ///
    /// # Errors
    ///
    /// The driver's, or [`FlashError::RegionTooSmall`]. The endpoint gives nothing until a later
    /// call has saved it.
    pub fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, FlashError<F::Error>> {
        let Endpoint { driver, blob } = endpoint;
        if !self.open.as_ref().is_some_and(|open| blob.is_in_store(open.hourly.link())) {
            driver.journal.request_snapshot();
        }
        driver.advance_time(now);
        let capacity = driver.env.view.capacity();
        let output = driver.poll(&mut FlashWriter { store: self, key: blob.key(), capacity })?;
        if let Some(open) = &self.open {
            blob.move_to_store(open.hourly.link());
        }
        Ok(output)
    }

    /// Gives the bytes written, or none if it is time for a snapshot.
    fn append(
        &mut self,
        open: &mut Open,
        records: &Records,
        capacity: Capacity,
    ) -> FlashResult<Option<usize>, F> {
        let geometry = self.region.geometry();
        let (block, len) = blocks::entry_block(records);
        let len = geometry.block_len(len) + geometry.unit();
        let end = open.hourly.end();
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
        rng: &mut SecretRng,
    ) -> FlashResult<(Open, usize), F> {
        let region = &mut self.region;
        let capacity = state.role.group().params().capacity();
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

        // A lasting file's salt follows from its plaintext alone, and so shows whether that has
        // changed.
        let salt = |seed: Hasher, tier| {
            let mut seed = seed.field(key.expose_secret());
            let mut len = 0;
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

        let mut write = |name, salt, tier, lasting: Option<&Blocks>| {
            let mut blocks = Blocks::create(region, File::new(name), key, salt, lasting)?;
            blocks.write_tier(region, state, tier).map(|()| blocks)
        };
        let (len, lasting) = match kept {
            Some(kept) => (0, kept),
            None => {
                let name = FileName { number: number - 1, lasting: 0 };
                write(name, lasting_salt, Tier::Lasting, None).map(|new| (new.end(), new))?
            }
        };
        let name = FileName { number, lasting: lasting.file().name.number };
        let hourly = write(name, hourly_salt, Tier::Hourly, Some(&lasting))?;
        region.mark_whole(hourly.file())?;

        let journal_from = hourly.end();
        let mut nonce_salt = NonceSalt::default();
        rng.fill_bytes(&mut nonce_salt);
        let open = Open { lasting, hourly, nonce_salt, journal_from };
        region.sweep(&open.files())?;
        Ok((open, len + journal_from))
    }
}

/// A store, while one endpoint is polled through it.
struct FlashWriter<'a, F> {
    store: &'a mut FlashStore<F>,
    key: &'a StorageKey,
    capacity: Capacity,
}

impl<F: NorFlash> FlashWriter<'_, F> {
    fn written(&self, len: usize) -> Written {
        Written { len, output: None, message_room: self.store.message_room(self.capacity) }
    }
}

/// The files count as open again only once a write has succeeded.
impl<F: NorFlash> Store for FlashWriter<'_, F> {
    type Error = FlashError<F::Error>;

    fn append(&mut self, records: &Records) -> FlashResult<Option<Written>, F> {
        let Some(mut open) = self.store.open.take() else { return Ok(None) };
        let len = self.store.append(&mut open, records, self.capacity)?;
        self.store.open = Some(open);
        Ok(len.map(|len| self.written(len)))
    }

    fn save(&mut self, state: &Snapshot<'_>, rng: &mut SecretRng) -> FlashResult<Written, F> {
        let old = self.store.open.take();
        let (open, len) = self.store.save(old, state, self.key, rng)?;
        self.store.open = Some(open);
        Ok(self.written(len))
    }
}

impl<F> fmt::Debug for FlashStore<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlashStore").finish_non_exhaustive()
    }
}
