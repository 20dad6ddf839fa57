//! The pages that are spare, and the files that the others make up. Nothing here needs a key.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use embedded_storage::nor_flash::NorFlash;

use super::chip::{Chip, Mark, Page};
use super::error::{FlashError, FlashResult};
use super::geometry::Geometry;
use super::label::{FileName, Label};
use crate::encoding::Tier;
use crate::endpoint::tiers::{BLOCK_HEAD_LEN, Medium};

/// The first bytes of a page, written after its erase. They show two things:
///
/// - The erase was finished. One that lost power can leave a page that reads as blank, and yet
///   holds no write.
/// - The region has a state. So a region that has lost pages does not pass for a new one.
pub(super) const ERASED_MARK: Mark = *b"nicbe/4e";
/// It says that the file has a further page. Format 3 knows a saved state by these bytes in this
/// place, so its firmware refuses this flash, and does not take it for empty.
pub(super) const FOLLOWED_MARK: Mark = *b"nicbe/3w";
/// The first bytes of an hourly file's body. They are written last, once that file and its lasting
/// file are complete.
pub(super) const WHOLE_MARK: Mark = *b"nicbe/4w";

/// The bodies of some pages, end to end.
#[derive(Clone)]
pub(super) struct File {
    pub(super) name: FileName,
    pub(super) pages: Vec<Page>,
}

/// The files of one saved state.
#[derive(Clone)]
pub(super) struct Files {
    pub(super) lasting: File,
    pub(super) hourly: File,
    /// The page layout of the format that wrote them.
    pub(super) geometry: Geometry,
}

impl Files {
    pub(super) fn pages(&self) -> impl Iterator<Item = Page> {
        self.lasting.pages.iter().chain(&self.hourly.pages).copied()
    }

    pub(super) fn contains(&self, page: Page) -> bool {
        self.pages().any(|own| own == page)
    }

    fn of(&self, tier: Tier) -> &File {
        if tier == Tier::Lasting { &self.lasting } else { &self.hourly }
    }
}

pub(super) struct FlashRegion<F> {
    pub(super) chip: Chip<F>,
    /// The erased pages, in the order of their use. Only [`gather`](Self::gather) finds them.
    spare: VecDeque<Page>,
}

impl<F: NorFlash> FlashRegion<F> {
    pub(super) fn new(chip: Chip<F>) -> Self {
        Self { chip, spare: VecDeque::new() }
    }

    pub(super) fn spare_count(&self) -> usize {
        self.spare.len()
    }

    pub(super) fn medium<'a>(&'a mut self, files: &'a mut Files) -> Pages<'a, F> {
        Pages { region: self, files }
    }

    /// Erases every page that is neither in the `kept` files, nor retired, nor erased already. They
    /// are then used in turn, from the hourly file's end and round the region, which spreads the
    /// wear.
    ///
    /// Pages are marked only if the region `has_state`. Gives the error of the last page that it
    /// has retired.
    pub(super) fn gather(
        &mut self,
        kept: Option<&Files>,
        has_state: bool,
    ) -> FlashResult<Option<FlashError<F::Error>>, F> {
        let mut fault = None;
        self.spare.clear();
        for page in self.others(kept) {
            if !self.chip.is_retired(page) {
                match self.make_spare(page, has_state) {
                    Ok(()) => self.spare.push_back(page),
                    Err(error) if self.chip.is_retired(page) => fault = Some(error),
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(fault)
    }

    /// [Gathers](Self::gather) the spare pages and wipes the retired ones, so that nothing is left
    /// but the `kept` files.
    pub(super) fn sweep(&mut self, kept: &Files) -> FlashResult<Option<FlashError<F::Error>>, F> {
        let fault = self.gather(Some(kept), true)?;
        for page in self.others(Some(kept)) {
            if self.chip.is_retired(page) {
                self.chip.wipe(page)?;
            }
        }
        Ok(fault)
    }

    fn others<'a>(&self, kept: Option<&'a Files>) -> impl Iterator<Item = Page> + use<'a, F> {
        let pages = self.chip.pages_after(kept.and_then(|it| it.hourly.pages.last().copied()));
        pages.filter(move |page| !kept.is_some_and(|kept| kept.contains(*page)))
    }

    fn make_spare(&mut self, page: Page, has_state: bool) -> FlashResult<(), F> {
        let Self { chip, .. } = self;
        let head = chip.geometry.claim_at()..chip.geometry.body_at;
        if !has_state {
            chip.erase(page)
        } else if chip.has(page, 0, &ERASED_MARK)? && chip.is_blank(page, head)? {
            Ok(())
        } else {
            chip.erase(page)?;
            chip.write(page, 0, &ERASED_MARK)
        }
    }

    /// From here on, a load takes these files in place of any earlier ones.
    pub(super) fn mark_whole(&mut self, files: &Files) -> FlashResult<(), F> {
        let mut first = files.hourly.pages.iter().take(1);
        first.try_for_each(|page| self.chip.write(*page, files.geometry.body_at, &WHOLE_MARK))
    }

    /// Says in every page that the region has a state, once these first `files` are whole.
    pub(super) fn mark_all(&mut self, files: &Files) -> FlashResult<(), F> {
        let mut pages = files.pages().chain(self.spare.iter().copied());
        pages.try_for_each(|page| self.chip.write(page, 0, &ERASED_MARK))
    }
}

/// A state's files, to read or to write.
pub(super) struct Pages<'a, F> {
    region: &'a mut FlashRegion<F>,
    pub(super) files: &'a mut Files,
}

impl<F: NorFlash> Pages<'_, F> {
    pub(super) fn chip(&mut self) -> &mut Chip<F> {
        &mut self.region.chip
    }

    /// The page and the offset of a file's byte `at`, which may take a spare page.
    fn reach(&mut self, tier: Tier, at: usize) -> FlashResult<(Page, usize), F> {
        let Files { lasting, hourly, geometry } = self.files;
        let file = if tier == Tier::Lasting { lasting } else { hourly };
        let (index, offset) = geometry.locate(at);
        if index == file.pages.len() {
            let FlashRegion { chip, spare } = self.region;
            let page = spare.pop_front().ok_or(FlashError::WornOut)?;
            let label = Label { name: file.name, index: index as u32 };
            chip.claim(page, geometry.claim_at())?;
            chip.write(page, geometry.label_at(), &label.to_bytes())?;
            file.pages.push(page);
            if let [.., last, _] = file.pages[..] {
                chip.write(last, geometry.followed_mark_at(), &FOLLOWED_MARK)?;
            }
        }
        Ok((file.pages[index], offset))
    }

    /// [Claims](Chip::claim) the hourly file from `at` on.
    pub(super) fn claim(&mut self, at: usize) -> FlashResult<(), F> {
        let (page, offset) = self.reach(Tier::Hourly, at)?;
        self.region.chip.claim(page, offset)
    }

    /// [Scans](Chip::scan) the hourly file from `at` on, and gives offsets in that.
    pub(super) fn scan(
        &mut self,
        mut at: usize,
        visit: &mut dyn FnMut(usize, Option<&[u8]>),
    ) -> FlashResult<(), F> {
        let Files { hourly, geometry, .. } = &*self.files;
        for page in hourly.pages.iter().skip(geometry.locate(at).0) {
            let (_, start) = geometry.locate(at);
            let len = geometry.left_in_page(at);
            let visit = &mut |offset, bytes: Option<&[u8]>| visit(at + offset - start, bytes);
            self.region.chip.scan(*page, start..start + len, visit)?;
            at += len;
        }
        Ok(())
    }

    /// Whether the hourly file has `mark` at `at`.
    pub(super) fn has_mark(&mut self, at: usize, mark: &Mark) -> FlashResult<bool, F> {
        let mut found = Mark::default();
        Ok(self.read(Tier::Hourly, at, &mut found)? && found == *mark)
    }
}

impl<F: NorFlash> Medium for Pages<'_, F> {
    type Error = FlashError<F::Error>;

    fn unit(&self) -> usize {
        self.files.geometry.unit()
    }

    fn len(&self, tier: Tier) -> usize {
        let geometry = self.files.geometry;
        (self.files.of(tier).pages.len() * geometry.body_len()).saturating_sub(geometry.lead)
    }

    fn read(&mut self, tier: Tier, mut at: usize, mut bytes: &mut [u8]) -> FlashResult<bool, F> {
        let geometry = self.files.geometry;
        while !bytes.is_empty() {
            let (index, offset) = geometry.locate(at);
            let Some(page) = self.files.of(tier).pages.get(index) else { return Ok(false) };
            let (part, rest) = bytes.split_at_mut(bytes.len().min(geometry.left_in_page(at)));
            if !self.region.chip.read(*page, offset, part)? {
                return Ok(false);
            }
            at += part.len();
            bytes = rest;
        }
        Ok(true)
    }

    /// A block's head is a write of its own. So if anything follows it, its length is not torn.
    fn write(&mut self, tier: Tier, mut at: usize, bytes: &[u8]) -> FlashResult<(), F> {
        let geometry = self.files.geometry;
        let (head, rest) = bytes.split_at(bytes.len().min(geometry.padded(BLOCK_HEAD_LEN)));
        for mut bytes in [head, rest] {
            while !bytes.is_empty() {
                let (page, offset) = self.reach(tier, at)?;
                let (part, rest) = bytes.split_at(bytes.len().min(geometry.left_in_page(at)));
                self.region.chip.write(page, offset, part)?;
                at += part.len();
                bytes = rest;
            }
        }
        Ok(())
    }
}
