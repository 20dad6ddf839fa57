//! An endpoint's state in NOR flash. `docs/spec/stores.md` has the layout, and why it is safe.

// Lowest first.
mod error;
mod geometry;
mod label;

mod chip;

mod region;

mod journal;
mod migrate;

mod survey;

mod state;

use core::fmt;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use rand_core::CryptoRng;

use super::api::Endpoint;
use super::tiers::{self, TierStore};
use super::types::{Config, Output, Time};
use crate::crypto::StorageKey;
#[cfg(doc)]
use crate::error::Error;
use crate::names::Capacity;

use chip::Chip;
pub use error::FlashError;
use geometry::Geometry;
use region::FlashRegion;
use state::StateInFlash;

/// Keeps one [`Endpoint`]'s state in a region of NOR flash. It needs the `flash` feature.
///
/// The power may fail at any moment. Wear is spread over the region, a page that wears out is
/// retired, and a page that holds a forgotten key is erased before the endpoint says anything more.
/// `docs/storage.md` has an example, the sizes, and what a driver must do about ECC.
///
/// The store reads and writes 1 KB at a time. It takes a word to be half-written if reading it
/// fails twice while other words can be read. Such a word may also read differently at each start.
/// Data is written over only when a page will not erase, and then with zeros.
///
/// The roster and the keys for distant hours are rewritten only when they change, which in a dated
/// group is at least every 256 hours. The rest is rewritten hourly. An undated endpoint erases only
/// when its journal fills or its roster changes.
///
/// # Drivers
///
/// | driver | note |
/// |---|---|
/// | `embassy-nrf` 0.11, `Nvmc` | works as it is |
/// | `embassy-rp` 0.10 | writes from core 0 only, with interrupts off and core 1 paused |
/// | `embassy-stm32` 0.6, one flash region | erases with interrupts off |
/// | `embassy-stm32` 0.6, the whole `Flash` | leaves interrupts on, but its page is the largest sector |
///
/// `nrf-softdevice` 0.1 has only async writes. Write a wrapper whose `write` and `erase` call
/// `embassy_futures::block_on`. The SoftDevice's own task completes those, so run that task on an
/// `InterruptExecutor`. Turn on `usable-from-interrupts`, or its Bluetooth events panic there.
pub struct FlashStore<F>(StateInFlash<F>);

impl<F: NorFlash> FlashStore<F> {
    /// Takes over `region`, which is whole pages of `flash`. Whatever else is there will be erased.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] for any other region, for words of over 32 bytes, or for pages of
    /// under 256.
    pub fn new(flash: F, region: Range<u32>) -> Result<Self, FlashError<F::Error>> {
        Ok(Self(StateInFlash::new(FlashRegion::new(Chip::new(flash, region)?))))
    }

    /// The bytes of the smallest region that is accepted for a group of this `capacity`. A larger
    /// one wears more slowly, holds more waiting messages, and has pages to spare.
    ///
    /// It holds two copies of a full roster, with the longest names and 32 outside senders. It also
    /// has 7 KB, and 512 bytes a slot, in three equal parts: for outgoing messages, for one
    /// incoming message, and for channels and receipts.
    ///
    /// With sectors of 128 KB it is four sectors, up to capacity 64. One holds the roster and three
    /// take turns, so a dated endpoint reaches 10,000 erases in 3.4 years. The roster moves now and
    /// then, and a simulated month gives 3.9. Each further sector adds 1.1 years.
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
    ///
    /// Past that, `send` gives [`Error::Limit`], and a peer's message ends as unconfirmed.
    #[must_use]
    pub fn message_room(&self, capacity: Capacity) -> usize {
        self.0.room(capacity)
    }

    /// How many of the region's pages have failed an erase or a write, and are not used.
    #[must_use]
    pub fn retired_pages(&self) -> usize {
        self.0.region.chip.retired_count()
    }

    /// The driver, for the flash outside the region.
    pub fn flash(&mut self) -> &mut F {
        &mut self.0.region.chip.flash
    }

    /// Gives the driver back.
    pub fn into_flash(self) -> F {
        self.0.region.chip.flash
    }

    /// Goes on from the saved state, as [`Endpoint::resume`] does, or gives `None` if none has been
    /// saved here. Any erase that lost power is finished by this, or by the first poll.
    ///
    /// # Errors
    ///
    /// The driver's; [`Error::WrongStorageKey`]; or a [decoding error](Error#decoding-errors) for
    /// damage that no power cut explains, such as a lost page. With either of those two, nothing
    /// has been changed.
    pub fn resume(
        &mut self,
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Option<Endpoint>, FlashError<F::Error>> {
        let Some(state) = self.0.load(storage)? else { return Ok(None) };
        Ok(Some(tiers::start(&mut self.0, state, config, storage, now, rng)))
    }

    /// Call this in place of [`Endpoint::poll`]. It makes each write itself, and so gives only
    /// [`Output::Transmit`] and [`Output::Event`].
    ///
    /// An endpoint that did not come from this store is saved whole, in place of any other. That is
    /// how a new one starts, and how one that [`Endpoint::resume`] loaded moves over. Moving needs
    /// room for the old state twice. Erase the old state after the first poll.
    ///
    /// # Errors
    ///
    /// The driver's; [`FlashError::RegionTooSmall`] or [`FlashError::WornOut`]; or
    /// [`Error::OutOfRange`] for flash that erases to zeros. The endpoint gives nothing until a
    /// later call has saved it.
    pub fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, FlashError<F::Error>> {
        tiers::poll(&mut self.0, endpoint, now)
    }
}

impl<F> fmt::Debug for FlashStore<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlashStore").finish_non_exhaustive()
    }
}
