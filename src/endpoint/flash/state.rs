//! Loading the state in a region, adding to it, and replacing it.

use alloc::vec::Vec;

use embedded_storage::nor_flash::NorFlash;

use super::error::{FlashError, FlashResult};
use super::label::FileName;
use super::region::{File, Files, FlashRegion};
use super::survey::{Labelled, Survey};
use super::{journal, migrate};
use crate::crypto::StorageKey;
use crate::encoding::Tier;
use crate::endpoint::driver::Snapshot;
use crate::endpoint::journal::Records;
use crate::endpoint::random::SecretRng;
use crate::endpoint::storage::Loaded;
use crate::endpoint::tiers::{Block, Draft, TierStore, Tiers, damaged};
use crate::error::{Error, Flaw};
use crate::names::Capacity;

/// A journal takes no further page once it is this long, and as long as its snapshot. Every start
/// replays it.
const JOURNAL_LEN: usize = 8 * 1024;

pub(super) struct StateInFlash<F> {
    pub(super) region: FlashRegion<F>,
    /// Those of the state that was last loaded or saved.
    files: Option<Files>,
    /// Present while they can be added to.
    tiers: Option<Tiers>,
}

impl<F: NorFlash> StateInFlash<F> {
    pub(super) fn new(region: FlashRegion<F>) -> Self {
        Self { region, files: None, tiers: None }
    }

    // Inlined, it would add to a frame that is on the stack while the endpoint starts.
    #[inline(never)]
    pub(super) fn load(&mut self, key: &StorageKey) -> FlashResult<Option<Loaded>, F> {
        self.files = None;
        self.tiers = None;
        let survey = Survey::of(&mut self.region.chip)?;
        let mut refusal = None;
        for first in survey.candidates() {
            match self.load_from(first, &survey, key) {
                Err(FlashError::Refused(error)) => _ = refusal.get_or_insert(error),
                loaded => return loaded.map(Some),
            }
        }
        match refusal {
            // The first save was never finished.
            _ if !survey.has_state => Ok(None),
            refusal => Err(refusal.unwrap_or(damaged(Flaw::Truncated)).into()),
        }
    }

    fn load_from(
        &mut self,
        first: Labelled,
        survey: &Survey,
        key: &StorageKey,
    ) -> FlashResult<Loaded, F> {
        let mut files = survey.files(first);
        let pages = &mut self.region.medium(&mut files);
        let (state, tiers) = match first.is_format_3 {
            true => (migrate::load(pages, key)?, None),
            false => journal::load(pages, key)?,
        };
        // Where two states are, an earlier start may have begun to erase this one. Then it is all
        // written afresh, since such a page can read well today and not tomorrow.
        let chip = &self.region.chip;
        let is_alone =
            survey.labelled.iter().all(|it| files.contains(it.page) || chip.is_retired(it.page));
        if tiers.is_some() && first.is_whole && is_alone {
            // A page that this retires must be listed in a snapshot.
            let fault = self.region.gather(Some(&files), true)?;
            self.tiers = tiers.filter(|_| fault.is_none());
        }
        self.files = Some(files);
        Ok(state)
    }

    /// Writes `draft` beside the old state, and then erases that. Gives the bytes written.
    ///
    /// If a page fails on the way, this does too, and that page is retired.
    fn try_save(&mut self, draft: Draft<'_>, capacity: Capacity) -> FlashResult<usize, F> {
        let region = &mut self.region;
        let geometry = region.chip.geometry;
        let has_state = self.files.is_some() || {
            let survey = Survey::of(&mut region.chip)?;
            let first = survey.candidates().next().filter(|_| survey.has_state);
            self.files = first.map(|first| survey.files(first));
            survey.has_state
        };
        if !has_state && region.chip.page_count() < geometry.pages_needed(capacity) {
            return Err(too_small::<F>(geometry.pages_needed(capacity)));
        }
        let fault = region.gather(self.files.as_ref(), has_state)?;

        let first_block = journal::first_block(&region.chip.retired);
        let [lasting_len, hourly_len] = draft.lens().map(|len| geometry.file_len(len));
        let lasting_pages = geometry.pages_for(lasting_len);
        let hourly_pages = geometry.pages_for(hourly_len + geometry.padded(first_block.len()));
        let kept = self.files.as_ref().filter(|_| draft.keeps_lasting()).map(|it| &it.lasting);
        let pages = hourly_pages + if kept.is_some() { 0 } else { lasting_pages };
        if let Some(lack) = pages.checked_sub(region.spare_count()).filter(|lack| *lack > 0) {
            let needed = (region.chip.page_count() + lack).max(2 * (lasting_pages + hourly_pages));
            return Err(match fault {
                _ if region.chip.erases_to_zeros()? => {
                    Error::OutOfRange("flash that erases to ff").into()
                }
                Some(fault) => fault,
                None if lack <= region.chip.retired_count() => FlashError::WornOut,
                None => too_small::<F>(needed),
            });
        }

        // A page that will not erase may still have any number.
        let last_number = Survey::of(&mut region.chip)?.last_number();
        let number = last_number.checked_add(2).ok_or(damaged(Flaw::Field("label")))?;
        let file = |number, lasting| File { name: FileName { number, lasting }, pages: Vec::new() };
        let lasting_len = if kept.is_some() { 0 } else { lasting_len };
        let lasting = kept.cloned().unwrap_or_else(|| file(number - 1, 0));
        let mut files = Files { hourly: file(number, lasting.name.number), lasting, geometry };
        let pages = &mut region.medium(&mut files);
        let mut tiers = draft.write(pages)?;
        tiers.write_block(pages, first_block)?;
        region.mark_whole(&files)?;

        let files = self.files.insert(files);
        if !has_state {
            region.mark_all(files)?;
        }
        let fault = region.sweep(files)?;
        let len = lasting_len + self.tiers.insert(tiers).end();
        fault.map_or(Ok(len), Err)
    }
}

fn too_small<F: NorFlash>(pages: usize) -> FlashError<F::Error> {
    FlashError::RegionTooSmall { needed: pages.saturating_mul(F::ERASE_SIZE) }
}

impl<F: NorFlash> TierStore for StateInFlash<F> {
    type Error = FlashError<F::Error>;

    fn tiers(&mut self) -> Option<&mut Tiers> {
        self.tiers.as_mut()
    }

    fn append(&mut self, records: &Records, capacity: Capacity) -> FlashResult<Option<usize>, F> {
        let Self { region, files: Some(files), tiers: Some(tiers) } = self else { return Ok(None) };
        let geometry = files.geometry;
        let block = Block::of(records);
        let len = geometry.padded(block.len()) + 2 * geometry.unit();
        let pages = geometry.pages_for(tiers.end() + len);
        let further = pages - files.hourly.pages.len();
        // The next snapshot must fit beside these files, and may be as long as they are.
        let [lasting, hourly] = geometry.allowances(capacity);
        let reserve = lasting.max(files.lasting.pages.len()) + hourly.max(pages);
        let is_long = tiers.journal_len() >= JOURNAL_LEN.max(tiers.snapshot_len(Tier::Hourly));
        if further > 0 && (is_long || further + reserve > region.spare_count()) {
            return Ok(None);
        }
        let retired = region.chip.retired.len();
        let Err(error) = journal::append(&mut region.medium(files), tiers, block) else {
            return Ok(Some(len));
        };
        self.tiers = None;
        if region.chip.retired.len() > retired { Ok(None) } else { Err(error) }
    }

    /// It tries again for as long as pages are retired. So each is listed in a snapshot, and one
    /// that the driver would not erase is tried again once the driver has been seen to work.
    fn save(
        &mut self,
        state: &Snapshot<'_>,
        key: &StorageKey,
        rng: &mut SecretRng,
    ) -> FlashResult<usize, F> {
        let capacity = state.role.group().params().capacity();
        let mut draft = Draft::new(state, self.tiers.take(), key, rng);
        if !draft.keeps_lasting() {
            self.region.chip.retry_refused();
        }
        let mut driver_error = None;
        loop {
            let retired = self.region.chip.retired.len();
            let error = match self.try_save(draft, capacity) {
                Ok(len) => return Ok(len),
                Err(error) => error,
            };
            if self.region.chip.retired.len() == retired {
                let is_worn = matches!(error, FlashError::WornOut);
                return Err(driver_error.filter(|_| is_worn).unwrap_or(error));
            } else if matches!(error, FlashError::Driver(_)) {
                driver_error = Some(error);
            }
            draft = Draft::new(state, self.tiers.take(), key, rng);
        }
    }

    /// Retired pages count against what the region has beyond the least that is accepted.
    fn room(&self, capacity: Capacity) -> usize {
        let chip = &self.region.chip;
        let least = chip.page_count().min(chip.geometry.pages_needed(capacity));
        chip.geometry.message_room(capacity, least.max(chip.page_count() - chip.retired_count()))
    }
}
