//! A region of flash as pages, and the files that they make up. Nothing here needs a key.
//!
//! ```text
//! page = erased mark | label | whole mark | body
//! ```
//!
//! Each of those is written by itself, since a write that loses power spoils every word in it.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::FlashError;
use super::geometry::{Geometry, LABEL_LEN, MARK_LEN};
use crate::error::Error;

/// An erase that lost power can leave a page that reads as blank and holds no write. So a page is
/// used only if this was written after its erase.
const ERASED_MARK: Mark = *b"nicbe/3e";
/// In the first page of an hourly file, once it and its lasting file are written.
const WHOLE_MARK: Mark = *b"nicbe/3w";
const BLANK: u8 = 0xff;
const BUFFER_LEN: usize = 256;

/// Bytes that a spoiled write is most unlikely to leave.
pub(super) type Mark = [u8; MARK_LEN];
pub(super) type FlashResult<T, F> =
    Result<T, FlashError<<F as embedded_storage::nor_flash::ErrorType>::Error>>;

/// Drivers that use DMA want this alignment.
#[repr(align(4))]
struct Buffer([u8; BUFFER_LEN]);

/// A page's place in the region.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Page(usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FileName {
    /// Each file's is higher than the last one's.
    pub(super) number: u32,
    /// The number of an hourly file's lasting file, and 0 in a lasting file.
    pub(super) lasting: u32,
}

impl FileName {
    /// The second half is the first inverted, which no unfinished write or erase leaves it.
    fn label(self, index: usize) -> [u8; LABEL_LEN] {
        let fields = [self.number, self.lasting, index as u32].map(u32::to_be_bytes);
        let half = fields.as_flattened();
        core::array::from_fn(|at| half.get(at).copied().unwrap_or_else(|| !half[at - half.len()]))
    }

    fn of_label(label: &[u8; LABEL_LEN]) -> Option<(Self, usize)> {
        let field = |place: usize| u32::from_be_bytes(label.as_chunks().0[place]);
        let (name, index) = (Self { number: field(0), lasting: field(1) }, field(2) as usize);
        (name.label(index) == *label).then_some((name, index))
    }
}

/// The bodies of some pages, end to end.
pub(super) struct File {
    pub(super) name: FileName,
    pages: Vec<Page>,
}

impl File {
    pub(super) fn new(name: FileName) -> Self {
        Self { name, pages: Vec::new() }
    }

    pub(super) fn page_count(&self) -> usize {
        self.pages.len()
    }
}

/// The files of one saved state.
pub(super) struct Files {
    pub(super) lasting: File,
    pub(super) hourly: File,
}

/// What the pages' heads say.
pub(super) struct Survey {
    /// Those of the latest whole state, or if there is none, of the earliest that may be whole.
    pub(super) files: Option<Files>,
    /// Some page has a whole mark, so a state was once saved here.
    pub(super) has_whole_mark: bool,
}

pub(super) struct Region<F> {
    flash: F,
    start: u32,
    page_count: usize,
    geometry: Geometry,
    /// The erased pages, in the order of their use. Only a [sweep](Self::sweep) finds them.
    spare: VecDeque<Page>,
}

impl<F: NorFlash> Region<F> {
    pub(super) fn new(flash: F, range: Range<u32>) -> FlashResult<Self, F> {
        let geometry = Geometry::of::<F>()?;
        let (start, end) = (range.start as usize, range.end as usize);
        let is_aligned = start % F::ERASE_SIZE == 0 && end % F::ERASE_SIZE == 0;
        if !is_aligned || start > end || end > flash.capacity() {
            return Err(Error::OutOfRange("a region of whole pages, inside the flash").into());
        }
        let page_count = (end - start) / F::ERASE_SIZE;
        Ok(Self { flash, start: range.start, page_count, geometry, spare: VecDeque::new() })
    }

    pub(super) fn driver(&mut self) -> &mut F {
        &mut self.flash
    }

    pub(super) fn into_driver(self) -> F {
        self.flash
    }

    pub(super) fn geometry(&self) -> Geometry {
        self.geometry
    }

    pub(super) fn page_count(&self) -> usize {
        self.page_count
    }

    pub(super) fn spare_count(&self) -> usize {
        self.spare.len()
    }

    pub(super) fn len_of(&self, file: &File) -> usize {
        file.pages.len() * self.geometry.body_len()
    }

    fn address(&self, page: Page, offset: usize) -> u32 {
        self.start + (page.0 * F::ERASE_SIZE + offset) as u32
    }

    /// The most that one call of the driver is given.
    fn stride(&self) -> usize {
        BUFFER_LEN - BUFFER_LEN % self.geometry.unit()
    }

    fn read_page(&mut self, page: Page, offset: usize, bytes: &mut [u8]) -> FlashResult<(), F> {
        let (mut buffer, stride) = (Buffer([0; BUFFER_LEN]), self.stride());
        for (number, part) in bytes.chunks_mut(stride).enumerate() {
            let words = &mut buffer.0[..part.len().next_multiple_of(F::READ_SIZE)];
            let address = self.address(page, offset + number * stride);
            self.flash.read(address, words).map_err(FlashError::Driver)?;
            part.copy_from_slice(&words[..part.len()]);
        }
        Ok(())
    }

    fn write_page(&mut self, page: Page, offset: usize, bytes: &[u8]) -> FlashResult<(), F> {
        let stride = self.stride();
        for (number, part) in bytes.chunks(stride).enumerate() {
            let mut buffer = Buffer([BLANK; BUFFER_LEN]);
            buffer.0[..part.len()].copy_from_slice(part);
            let words = &buffer.0[..part.len().next_multiple_of(F::WRITE_SIZE)];
            let address = self.address(page, offset + number * stride);
            self.flash.write(address, words).map_err(FlashError::Driver)?;
        }
        Ok(())
    }

    /// Whether `is_it` holds for any stretch of whole units, from `offset` to the page's end.
    fn any_from(
        &mut self,
        page: Page,
        offset: usize,
        is_it: &dyn Fn(&[u8]) -> bool,
    ) -> FlashResult<bool, F> {
        let (mut buffer, stride) = (Buffer([0; BUFFER_LEN]), self.stride());
        for offset in (offset..F::ERASE_SIZE).step_by(stride) {
            let words = &mut buffer.0[..stride.min(F::ERASE_SIZE - offset)];
            let address = self.address(page, offset);
            self.flash.read(address, words).map_err(FlashError::Driver)?;
            if is_it(words) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn is_blank_from(&mut self, page: Page, offset: usize) -> FlashResult<bool, F> {
        static BLANKS: [u8; BUFFER_LEN] = [BLANK; BUFFER_LEN];
        Ok(!self.any_from(page, offset, &|words| *words != BLANKS[..words.len()])?)
    }

    fn has_mark_from(&mut self, page: Page, offset: usize, mark: &Mark) -> FlashResult<bool, F> {
        let unit = self.geometry.unit();
        self.any_from(page, offset, &|words| words.chunks(unit).any(|it| it.starts_with(mark)))
    }

    fn is_marked(&mut self, page: Page, offset: usize, mark: &Mark) -> FlashResult<bool, F> {
        let mut found = Mark::default();
        self.read_page(page, offset, &mut found).map(|()| found == *mark)
    }

    fn is_erased(&mut self, page: Page) -> FlashResult<bool, F> {
        Ok(self.is_marked(page, 0, &ERASED_MARK)?
            && self.is_blank_from(page, self.geometry.label_at())?)
    }

    /// Where a file's byte `at` is.
    fn locate(&self, at: usize) -> (usize, usize) {
        let body_len = self.geometry.body_len();
        (at / body_len, self.geometry.body_at() + at % body_len)
    }

    /// How many of `len` bytes from `at` on are in one page.
    fn in_page(&self, at: usize, len: usize) -> usize {
        len.min(self.geometry.body_len() - at % self.geometry.body_len())
    }

    /// Fills `bytes` from the start of a unit, and says whether the file is that long.
    pub(super) fn read(
        &mut self,
        file: &File,
        mut at: usize,
        mut bytes: &mut [u8],
    ) -> FlashResult<bool, F> {
        while !bytes.is_empty() {
            let (index, offset) = self.locate(at);
            let Some(page) = file.pages.get(index) else { return Ok(false) };
            let (part, rest) = bytes.split_at_mut(self.in_page(at, bytes.len()));
            self.read_page(*page, offset, part)?;
            (at, bytes) = (at + part.len(), rest);
        }
        Ok(true)
    }

    /// Writes from the start of a unit, and adds spare pages to the file as it needs them.
    pub(super) fn write(
        &mut self,
        file: &mut File,
        mut at: usize,
        mut bytes: &[u8],
    ) -> FlashResult<(), F> {
        while !bytes.is_empty() {
            let (index, offset) = self.locate(at);
            if index == file.pages.len() {
                let page = self.spare.pop_front().ok_or(self.too_small(self.page_count + 1))?;
                self.write_page(page, self.geometry.label_at(), &file.name.label(index))?;
                file.pages.push(page);
            }
            let (part, rest) = bytes.split_at(self.in_page(at, bytes.len()));
            self.write_page(file.pages[index], offset, part)?;
            (at, bytes) = (at + part.len(), rest);
        }
        Ok(())
    }

    pub(super) fn too_small(&self, pages: usize) -> FlashError<F::Error> {
        FlashError::RegionTooSmall { needed: pages.saturating_mul(F::ERASE_SIZE) }
    }

    /// From here on, a load takes this hourly file in place of any earlier one.
    pub(super) fn mark_whole(&mut self, file: &File) -> FlashResult<(), F> {
        let offset = self.geometry.whole_mark_at();
        file.pages.iter().take(1).try_for_each(|page| self.write_page(*page, offset, &WHOLE_MARK))
    }

    pub(super) fn is_whole(&mut self, file: &File) -> FlashResult<bool, F> {
        let offset = self.geometry.whole_mark_at();
        file.pages.first().map_or(Ok(false), |page| self.is_marked(*page, offset, &WHOLE_MARK))
    }

    /// Whether nothing has been written to the file from `at` on, not even a label.
    pub(super) fn ends_at(&mut self, file: &File, at: usize) -> FlashResult<bool, F> {
        let (index, offset) = self.locate(at);
        let is_last = file.pages.len() == self.geometry.pages_for(at);
        Ok(is_last
            && file.pages.get(index).map_or(Ok(true), |it| self.is_blank_from(*it, offset))?)
    }

    /// Whether `mark` is in the hourly file from `at` on, or in a page that may have lost its
    /// label.
    pub(super) fn has_mark_after(
        &mut self,
        [lasting, hourly]: [&File; 2],
        at: usize,
        mark: &Mark,
    ) -> FlashResult<bool, F> {
        let ((last, offset), body_at) = (self.locate(at), self.geometry.body_at());
        for page in (0..self.page_count).map(Page).filter(|page| !lasting.pages.contains(page)) {
            let from = match hourly.pages.iter().position(|own| *own == page) {
                Some(index) if index < last => continue,
                Some(index) if index == last => offset,
                // A page that has never had a label has never had a body.
                None if self.is_marked(page, self.geometry.label_at(), &[BLANK; MARK_LEN])?
                    && self.is_marked(page, body_at, &[BLANK; MARK_LEN])? =>
                {
                    continue;
                }
                _ => body_at,
            };
            if self.has_mark_from(page, from, mark)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn survey(&mut self) -> FlashResult<Survey, F> {
        let (mut labels, mut has_whole_mark) = (Vec::new(), false);
        let (mut latest_whole, mut earliest): (Option<FileName>, Option<FileName>) = (None, None);
        for page in (0..self.page_count).map(Page) {
            let is_whole = self.is_marked(page, self.geometry.whole_mark_at(), &WHOLE_MARK)?;
            has_whole_mark |= is_whole;
            let mut label = [0; LABEL_LEN];
            self.read_page(page, self.geometry.label_at(), &mut label)?;
            let Some((name, index)) = FileName::of_label(&label) else { continue };
            labels.push((page, name, index));
            if index == 0 && name.lasting != 0 {
                let is_later = |other: FileName| name.number > other.number;
                if is_whole && latest_whole.is_none_or(is_later) {
                    latest_whole = Some(name);
                }
                earliest = earliest.filter(|other| is_later(*other)).or(Some(name));
            }
        }
        let file = |name| {
            let page = |index| labels.iter().find(|it| (it.1, it.2) == (name, index));
            File { name, pages: (0..).map_while(page).map(|(page, ..)| *page).collect() }
        };
        let files = latest_whole.or(earliest).map(|name| Files {
            lasting: file(FileName { number: name.lasting, lasting: 0 }),
            hourly: file(name),
        });
        Ok(Survey { files, has_whole_mark })
    }

    /// Erases every page that is neither in the `kept` files nor erased already. They are then used
    /// in turn, from the last file's end and round the region, which spreads the wear.
    pub(super) fn sweep(&mut self, kept: &[&File]) -> FlashResult<(), F> {
        let first = kept.last().and_then(|file| file.pages.last()).map_or(0, |page| page.0 + 1);
        self.spare.clear();
        for page in (first..self.page_count).chain(0..first).map(Page) {
            if kept.iter().any(|file| file.pages.contains(&page)) {
                continue;
            }
            if !self.is_erased(page)? {
                let (from, to) = (self.address(page, 0), self.address(page, F::ERASE_SIZE));
                self.flash.erase(from, to).map_err(FlashError::Driver)?;
                self.write_page(page, 0, &ERASED_MARK)?;
            }
            self.spare.push_back(page);
        }
        Ok(())
    }
}
