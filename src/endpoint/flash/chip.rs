//! The driver, and its faults: words that cannot be read, and pages that do not take a write or an
//! erase.

use alloc::vec::Vec;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::error::{FlashError, FlashResult};
use super::geometry::{Geometry, MARK_LEN};
use crate::encoding::fields;
use crate::error::Error;

pub(super) const BLANK: u8 = 0xff;
const BUFFER_LEN: usize = 256;
/// A wiped page may have this many bytes with stuck bits. That is too few to hold a key.
const STUCK_BYTES: usize = 8;

/// Bytes that a spoiled write is most unlikely to leave.
pub(super) type Mark = [u8; MARK_LEN];

/// Drivers that use DMA want this alignment.
#[repr(align(4))]
struct Buffer([u8; BUFFER_LEN]);

/// A page's number in the whole flash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Page(u32);

fields!(Page { 0 });

/// A page that is no longer used.
#[derive(Clone, Copy)]
pub(super) struct Retired {
    page: Page,
    /// It read back wrong. Otherwise the driver refused it, and may only have been busy.
    is_proven: bool,
}

fields!(Retired { page, is_proven });

pub(super) struct Chip<F> {
    pub(super) flash: F,
    pages: Range<u32>,
    pub(super) geometry: Geometry,
    pub(super) retired: Vec<Retired>,
}

fn is_blank(bytes: &[u8]) -> bool {
    static BLANKS: [u8; BUFFER_LEN] = [BLANK; BUFFER_LEN];
    *bytes == BLANKS[..bytes.len()]
}

impl<F: NorFlash> Chip<F> {
    pub(super) fn new(flash: F, region: Range<u32>) -> FlashResult<Self, F> {
        let geometry = Geometry::of::<F>()?;
        let page_len = F::ERASE_SIZE as u32;
        let is_aligned =
            region.start.is_multiple_of(page_len) && region.end.is_multiple_of(page_len);
        if !is_aligned || region.start > region.end || region.end as usize > flash.capacity() {
            return Err(Error::OutOfRange("a region of whole pages, inside the flash").into());
        }
        let pages = region.start / page_len..region.end / page_len;
        Ok(Self { flash, pages, geometry, retired: Vec::new() })
    }

    pub(super) fn page_count(&self) -> usize {
        self.pages.len()
    }

    /// Every page, from the one after `last` and round the region.
    pub(super) fn pages_after(&self, last: Option<Page>) -> impl Iterator<Item = Page> + use<F> {
        let first = last.map_or(self.pages.start, |last| last.0 + 1);
        (first..self.pages.end).chain(self.pages.start..first).map(Page)
    }

    fn address(page: Page, offset: usize) -> u32 {
        page.0 * F::ERASE_SIZE as u32 + offset as u32
    }

    /// The most that one call of the driver is given.
    fn stride(&self) -> usize {
        BUFFER_LEN - BUFFER_LEN % self.geometry.unit()
    }

    /// Passes on the driver's `error` if nothing at all can be read, as when the power or the bus
    /// has failed. Otherwise the fault is in one place.
    fn check_alive(&mut self, error: F::Error) -> FlashResult<F::Error, F> {
        let word = &mut Buffer([0; BUFFER_LEN]).0[..F::READ_SIZE];
        if self.pages_after(None).any(|page| self.flash.read(Self::address(page, 0), word).is_ok())
        {
            return Ok(error);
        }
        Err(FlashError::Driver(error))
    }

    /// Fills `bytes` from the start of a unit, unless one of their words is torn. Flash with ECC
    /// shows that by failing each time that the word is read.
    pub(super) fn read(&mut self, page: Page, at: usize, bytes: &mut [u8]) -> FlashResult<bool, F> {
        let mut buffer = Buffer([0; BUFFER_LEN]);
        let mut address = Self::address(page, at);
        for part in bytes.chunks_mut(self.stride()) {
            let words = &mut buffer.0[..part.len().next_multiple_of(F::READ_SIZE)];
            if let Err(error) = self.flash.read(address, words) {
                self.check_alive(error)?;
                if let Err(error) = self.flash.read(address, words) {
                    return self.check_alive(error).map(|_| false);
                }
            }
            part.copy_from_slice(&words[..part.len()]);
            address += part.len() as u32;
        }
        Ok(true)
    }

    /// Whether the bytes at `at` can be read, and are the `expected` ones.
    pub(super) fn has(&mut self, page: Page, at: usize, expected: &[u8]) -> FlashResult<bool, F> {
        let found = &mut [0; BUFFER_LEN][..expected.len()];
        Ok(self.read(page, at, found)? && found == expected)
    }

    /// Gives `visit` each unit in `range` that is not blank: its offset, and its bytes unless it is
    /// torn.
    pub(super) fn scan(
        &mut self,
        page: Page,
        range: Range<usize>,
        visit: &mut dyn FnMut(usize, Option<&[u8]>),
    ) -> FlashResult<(), F> {
        let mut buffer = [0; BUFFER_LEN];
        let unit = self.geometry.unit();
        let stride = self.stride();
        for start in range.clone().step_by(stride) {
            let words = &mut buffer[..stride.min(range.end - start)];
            let is_read = self.read(page, start, words)?;
            if is_read && is_blank(words) {
                continue;
            }
            for (number, bytes) in words.chunks_mut(unit).enumerate() {
                let at = start + number * unit;
                if !is_read && !self.read(page, at, bytes)? {
                    visit(at, None);
                } else if !is_blank(bytes) {
                    visit(at, Some(bytes));
                }
            }
        }
        Ok(())
    }

    pub(super) fn is_blank(&mut self, page: Page, range: Range<usize>) -> FlashResult<bool, F> {
        let mut is_blank = true;
        self.scan(page, range, &mut |_, _| is_blank = false).map(|()| is_blank)
    }

    fn program(&mut self, page: Page, at: usize, bytes: &[u8]) -> Result<(), F::Error> {
        let mut buffer = Buffer([BLANK; BUFFER_LEN]);
        buffer.0[..bytes.len()].copy_from_slice(bytes);
        let words = &buffer.0[..bytes.len().next_multiple_of(F::WRITE_SIZE)];
        self.flash.write(Self::address(page, at), words)
    }

    /// Writes from the start of a unit, and reads that back. A page that fails is retired.
    pub(super) fn write(&mut self, page: Page, mut at: usize, bytes: &[u8]) -> FlashResult<(), F> {
        for part in bytes.chunks(self.stride()) {
            self.program(page, at, part).map_err(|error| self.refused(page, error))?;
            if !self.has(page, at, part)? {
                return Err(self.misread(page));
            }
            at += part.len();
        }
        Ok(())
    }

    /// Writes zeros in a unit that reads as blank, before anything is written after it.
    ///
    /// A word whose write lost power can read as blank, and then spoil whatever is written over it.
    /// If a claim still reads as blank, nothing after it was begun, so only the claim itself can be
    /// such a word. That does no harm, since nothing relies on its value.
    pub(super) fn claim(&mut self, page: Page, at: usize) -> FlashResult<(), F> {
        self.program(page, at, &Mark::default()).map_err(|error| self.refused(page, error))?;
        if self.has(page, at, &[BLANK; MARK_LEN])? {
            return Err(self.misread(page));
        }
        Ok(())
    }

    /// Erases a page, and reads it back. One that fails is retired.
    pub(super) fn erase(&mut self, page: Page) -> FlashResult<(), F> {
        let erased = self.flash.erase(Self::address(page, 0), Self::address(page, F::ERASE_SIZE));
        erased.map_err(|error| self.refused(page, error))?;
        if !self.is_blank(page, 0..F::ERASE_SIZE)? {
            return Err(self.misread(page));
        }
        Ok(())
    }

    /// Whether every page has been retired, and starts with zeros.
    pub(super) fn erases_to_zeros(&mut self) -> FlashResult<bool, F> {
        let mut is_so = self.retired_count() == self.page_count();
        for page in self.pages_after(None) {
            is_so = is_so && self.has(page, 0, &Mark::default())?;
        }
        Ok(is_so)
    }

    /// Whether a retired page has more in it than blanks, zeros and stuck bits.
    fn has_data(&mut self, page: Page) -> FlashResult<bool, F> {
        let mut count = 0;
        let is_data = |byte: &&u8| ![0, BLANK].contains(byte);
        self.scan(page, 0..F::ERASE_SIZE, &mut |_, bytes| {
            count += bytes.map_or(MARK_LEN, |bytes| bytes.iter().filter(is_data).count());
        })?;
        Ok(count > STUCK_BYTES)
    }

    /// Takes what it can out of a retired page, which may have keys that are to be forgotten. One
    /// that will not erase is written over with zeros.
    pub(super) fn wipe(&mut self, page: Page) -> FlashResult<(), F> {
        if !self.has_data(page)? || self.erase(page).is_ok() || !self.has_data(page)? {
            return Ok(());
        }
        let stride = self.stride();
        for at in (0..F::ERASE_SIZE).step_by(stride) {
            let zeros = &[0; BUFFER_LEN][..stride.min(F::ERASE_SIZE - at)];
            if let Err(error) = self.program(page, at, zeros) {
                self.check_alive(error)?;
            }
        }
        Ok(())
    }

    pub(super) fn is_retired(&self, page: Page) -> bool {
        self.retired.iter().any(|retired| retired.page == page)
    }

    pub(super) fn retired_count(&self) -> usize {
        self.retired.iter().filter(|retired| self.pages.contains(&retired.page.0)).count()
    }

    /// Gives another chance to the pages that the driver refused.
    pub(super) fn retry_refused(&mut self) {
        self.retired.retain(|retired| retired.is_proven);
    }

    fn retire(&mut self, page: Page, is_proven: bool) {
        if !self.is_retired(page) {
            self.retired.push(Retired { page, is_proven });
        }
    }

    fn misread(&mut self, page: Page) -> FlashError<F::Error> {
        self.retire(page, true);
        FlashError::WornOut
    }

    fn refused(&mut self, page: Page, error: F::Error) -> FlashError<F::Error> {
        let checked = self.check_alive(error).inspect(|_| self.retire(page, false));
        checked.map_or_else(|dead| dead, FlashError::Driver)
    }
}
