//! A stand-in for a flash driver, with the words and pages of an nRF52840.
//!
//! QEMU's board has no flash to write, so this is in its external RAM, outside `memory.x`.

use core::slice;
use core::sync::atomic::{AtomicBool, Ordering};

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

const START: *mut u8 = 0x2100_0000 as _;
const SIZE: usize = 1024 * 1024;
const ERASED: u8 = 0xff;

/// The flash.
pub struct Storage {
    bytes: &'static mut [u8],
    /// How many pages have been erased.
    pub erases: usize,
}

impl Storage {
    /// Blank flash, at whose start the factory has written `image`. It panics if it is taken twice.
    pub fn take(image: &[u8]) -> Self {
        static IS_TAKEN: AtomicBool = AtomicBool::new(false);
        assert!(!IS_TAKEN.swap(true, Ordering::Relaxed));
        // SAFETY: the board has this memory, nothing else uses it, and this runs only once.
        let bytes = unsafe { slice::from_raw_parts_mut(START, SIZE) };
        bytes.fill(ERASED);
        bytes[..image.len()].copy_from_slice(image);
        Self { bytes, erases: 0 }
    }
}

impl ErrorType for Storage {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Storage {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len())?;
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        SIZE
    }
}

impl NorFlash for Storage {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        self.bytes[from as usize..to as usize].fill(ERASED);
        self.erases += (to - from) as usize / Self::ERASE_SIZE;
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len())?;
        self.bytes[offset as usize..].iter_mut().zip(bytes).for_each(|(old, new)| *old &= new);
        Ok(())
    }
}
