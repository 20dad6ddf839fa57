//! The flash that a new firmware image is received into.
//!
//! The first page has the image's length and hash, for a boot loader, and the image follows.

use alloc::vec;
use alloc::vec::Vec;

use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind, ReadNorFlash};
use nicbe::endpoint::{Block, Transfer};

use crate::Storage;

const START: u32 = 512 * 1024;
const IMAGE: u32 = START + Storage::ERASE_SIZE as u32;
const END: u32 = 1024 * 1024;

type Result<T> = core::result::Result<T, NorFlashErrorKind>;

/// Whether this can be an image for the device.
pub fn fits(offer: &Transfer) -> bool {
    offer.size() <= (END - IMAGE) as usize && offer.size().is_multiple_of(Storage::WRITE_SIZE)
}

/// Makes room for an image that [fits], unless part of it is there. Do this before accepting it,
/// since blocks come in any order.
pub fn begin(flash: &mut Storage, offer: &Transfer) -> Result<()> {
    if offer.kept() > 0 {
        return Ok(());
    }
    flash.erase(START, END)?;
    flash.write(START, &(offer.size() as u32).to_le_bytes())?;
    flash.write(START + 4, &offer.hash().unwrap_or_default())
}

/// A block that is given again after a power cut has the same bits, so it needs no erase.
pub fn store(flash: &mut Storage, block: &Block) -> Result<()> {
    flash.write(IMAGE + block.offset() as u32, block.data())
}

/// Reads a part back, for the endpoint to check the image's hash.
pub fn read(flash: &mut Storage, offset: usize, len: usize) -> Result<Vec<u8>> {
    let mut part = vec![0; len];
    flash.read(IMAGE + offset as u32, &mut part).map(|()| part)
}

pub fn len(flash: &mut Storage) -> Result<usize> {
    let mut len = [0; 4];
    flash.read(START, &mut len).map(|()| u32::from_le_bytes(len) as usize)
}
