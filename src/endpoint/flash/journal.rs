//! What follows the snapshot in an hourly file.
//!
//! ```text
//! journal = the retired pages, as a block | entry | entry | …
//! entry   = claim | block | commit mark
//! ```
//!
//! The commit mark says that the block was once whole, and so may have been acted on.

use alloc::vec::Vec;

use embedded_storage::nor_flash::NorFlash;

use super::chip::{BLANK, Retired};
use super::error::FlashResult;
use super::geometry::MARK_LEN;
use super::region::{FOLLOWED_MARK, Pages};
use crate::crypto::StorageKey;
use crate::encoding::{self, Decode, Decoded, Encode, Reader, Tier, Writer};
use crate::endpoint::storage::Loaded;
use crate::endpoint::tiers::{BLOCK_HEAD_LEN, Block, Medium, Tiers, VERSION, damaged};
use crate::error::Flaw;

struct RetiredList(Vec<Retired>);

impl Encode for RetiredList {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}

impl Decode for RetiredList {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.list(usize::MAX, Reader::get).map(Self)
    }
}

pub(super) fn first_block(retired: &[Retired]) -> Block {
    Block::of(&RetiredList(retired.into()))
}

pub(super) fn append<F: NorFlash>(
    pages: &mut Pages<'_, F>,
    tiers: &mut Tiers,
    block: Block,
) -> FlashResult<(), F> {
    let unit = pages.unit();
    pages.claim(tiers.end())?;
    tiers.move_to(tiers.end() + unit);
    tiers.write_block(pages, block)?;
    pages.write(Tier::Hourly, tiers.end(), &tiers.commit_mark())?;
    tiers.move_to(tiers.end() + unit);
    Ok(())
}

/// Reads a state. Also gives its files if they end just as a finished write leaves them, since
/// nothing may follow one that lost power.
pub(super) fn load<F: NorFlash>(
    pages: &mut Pages<'_, F>,
    key: &StorageKey,
) -> FlashResult<(Loaded, Option<Tiers>), F> {
    let geometry = pages.files.geometry;
    let (mut tiers, mut state) = Tiers::read(pages, VERSION, key)?;
    let list = tiers.read_block(pages)?.ok_or(damaged(Flaw::Authentication))?;
    let RetiredList(retired) = encoding::read_authenticated(&list)?;
    if let Some(&last) = pages.files.hourly.pages.last()
        && pages.chip().has(last, geometry.followed_mark_at(), &FOLLOWED_MARK)?
    {
        return Err(damaged(Flaw::Truncated).into());
    }

    let mut is_clean = true;
    loop {
        let start = tiers.end();
        tiers.move_to(start + geometry.unit());
        let Some(records) = tiers.read_block(pages)? else {
            tiers.move_to(start);
            break;
        };
        state.replay(&records)?;
        is_clean &= pages.has_mark(tiers.end(), &tiers.commit_mark())?;
        tiers.move_to(tiers.end() + geometry.unit());
    }
    is_clean &= check_end(pages, &tiers)?;
    pages.chip().retired = retired;
    Ok((state, is_clean.then_some(tiers)))
}

/// Says whether nothing follows the last good entry, not even a label. Refuses more than one append
/// that lost power can leave.
fn check_end<F: NorFlash>(pages: &mut Pages<'_, F>, tiers: &Tiers) -> FlashResult<bool, F> {
    let geometry = pages.files.geometry;
    let end = tiers.end();
    let mark = tiers.commit_mark();
    let mut is_committed = false;
    let mut last_written = None;
    pages.scan(end, &mut |at, bytes| {
        is_committed |= bytes.is_some_and(|bytes| bytes.starts_with(&mark));
        last_written = Some(at);
    })?;
    let Some(last_written) = last_written else {
        return Ok(pages.files.hourly.pages.len() == geometry.pages_for(end));
    };

    // Where no append was begun, anything but a commit mark is a stray bit.
    let is_begun = !pages.has_mark(end, &[BLANK; MARK_LEN])?;
    let block_at = end + geometry.unit();
    let mut len = [0; 4];
    let has_len = pages.read(Tier::Hourly, block_at, &mut len)?;
    let len = u32::from_be_bytes(len) as usize;
    let is_possible = has_len && (1..pages.chip().page_count() * F::ERASE_SIZE).contains(&len);
    let reach = if is_possible { geometry.block_len(len) } else { geometry.padded(BLOCK_HEAD_LEN) };
    if is_committed || is_begun && last_written >= block_at + reach {
        return Err(damaged(Flaw::Authentication).into());
    }
    Ok(false)
}
