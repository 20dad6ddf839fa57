//! Reading the flash of format 3. The first write after that is a snapshot in today's layout.
//!
//! ```text
//! page  = erased mark | label | whole mark | body
//! entry = block | commit mark
//! ```

use embedded_storage::nor_flash::NorFlash;

use super::chip::{BLANK, Chip, Mark, Page};
use super::error::FlashResult;
use super::geometry::{Geometry, MARK_LEN};
use super::label::Label;
use super::region::Pages;
use crate::crypto::StorageKey;
use crate::endpoint::storage::Loaded;
use crate::endpoint::tiers::{Medium, Tiers, damaged};
use crate::error::Flaw;

const ERASED_MARK: Mark = *b"nicbe/3e";
const WHOLE_MARK: Mark = *b"nicbe/3w";
const LABEL_LEN: usize = 24;
const VERSION: u8 = 3;

pub(super) fn geometry(mut geometry: Geometry) -> Geometry {
    geometry.body_at = 2 * geometry.unit() + geometry.padded(LABEL_LEN);
    geometry.lead = 0;
    geometry
}

/// A page's label, and whether it has the whole mark.
pub(super) fn read_head<F: NorFlash>(
    chip: &mut Chip<F>,
    page: Page,
) -> FlashResult<(Option<Label>, bool), F> {
    let unit = chip.geometry.unit();
    let mut bytes = [0; LABEL_LEN];
    let is_read = chip.read(page, unit, &mut bytes)?;
    let (fields, inverse) = bytes.split_at(LABEL_LEN / 2);
    let is_good = is_read && fields.iter().zip(inverse).all(|(byte, inverse)| *byte == !inverse);
    let is_whole = (is_good || chip.has(page, 0, &ERASED_MARK)?)
        && chip.has(page, geometry(chip.geometry).body_at - unit, &WHOLE_MARK)?;
    Ok((is_good.then(|| Label::unchecked(fields)), is_whole))
}

pub(super) fn load<F: NorFlash>(
    pages: &mut Pages<'_, F>,
    key: &StorageKey,
) -> FlashResult<Loaded, F> {
    let unit = pages.unit();
    let (mut tiers, mut state) = Tiers::read(pages, VERSION, key)?;
    while let Some(records) = tiers.read_block(pages)? {
        state.replay(&records)?;
        tiers.move_to(tiers.end() + unit);
    }

    // To drop an entry that was committed would undo what has been acted on. Its mark is later in
    // the file, or in a page that has lost its label.
    let mark = tiers.commit_mark();
    let mut is_committed = false;
    let visit = &mut |_, bytes: Option<&[u8]>| {
        is_committed |= bytes.is_some_and(|bytes| bytes.starts_with(&mark));
    };
    pages.scan(tiers.end(), visit)?;
    let body_at = pages.files.geometry.body_at;
    for page in pages.chip().pages_after(None) {
        // A page that has never had a label has never had a body.
        let is_skipped = pages.files.contains(page)
            || pages.chip().has(page, unit, &[BLANK; MARK_LEN])?
                && pages.chip().has(page, body_at, &[BLANK; MARK_LEN])?;
        if !is_skipped {
            pages.chip().scan(page, body_at..F::ERASE_SIZE, visit)?;
        }
    }
    if is_committed {
        return Err(damaged(Flaw::Authentication).into());
    }
    Ok(state)
}
