//! The flash that a new firmware image is received into. An offer's label is the image's SHA-256.
//!
//! The first page has the image's length and that hash, and the image follows.

use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind, ReadNorFlash};
use nicbe::endpoint::{Block, Transfer};
use sha2::{Digest, Sha256};

use crate::Storage;

const START: u32 = 512 * 1024;
const IMAGE: u32 = START + Storage::ERASE_SIZE as u32;
const END: u32 = 1024 * 1024;

type Result<T> = core::result::Result<T, NorFlashErrorKind>;

/// Whether this can be an image for the device.
pub fn fits(offer: &Transfer) -> bool {
    offer.size() <= (END - IMAGE) as usize
        && offer.size().is_multiple_of(Storage::WRITE_SIZE)
        && offer.label().len() == 32
}

/// Makes room for an image that [fits]. Do this before accepting it, since blocks come in any
/// order.
pub fn begin(flash: &mut Storage, offer: &Transfer) -> Result<()> {
    flash.erase(START, END)?;
    flash.write(START, &(offer.size() as u32).to_le_bytes())?;
    flash.write(START + 4, offer.label())
}

/// A block that is given again after a power cut has the same bits, so it needs no erase.
pub fn store(flash: &mut Storage, block: &Block) -> Result<()> {
    flash.write(IMAGE + block.offset() as u32, block.data())
}

/// The image's length, if all of it is there.
pub fn check(flash: &mut Storage) -> Result<Option<usize>> {
    let mut len = [0; 4];
    let mut hash = [0; 32];
    let mut buffer = [0; 256];
    flash.read(START, &mut len)?;
    flash.read(START + 4, &mut hash)?;
    let len = u32::from_le_bytes(len) as usize;
    let mut hasher = Sha256::new();
    for offset in (0..len).step_by(buffer.len()) {
        let part = &mut buffer[..(len - offset).min(256)];
        flash.read(IMAGE + offset as u32, part)?;
        hasher.update(part);
    }
    Ok((hasher.finalize() == hash).then_some(len))
}
