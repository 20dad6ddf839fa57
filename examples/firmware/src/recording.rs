//! A stand-in for a radio's traffic that is too long to build into the firmware.
//!
//! QEMU reads it from the host into its board's external RAM, outside `memory.x`.

use core::ffi::CStr;
use core::slice;
use core::sync::atomic::{AtomicUsize, Ordering};

use semihosting::fs::File;
use semihosting::io::Read;

const START: *mut u8 = 0x2180_0000 as _;
const SIZE: usize = 8 * 1024 * 1024;

/// The bytes of a file that the host program wrote, which take none of the device's flash or RAM.
#[macro_export]
macro_rules! recording {
    ($name:literal) => {
        $crate::load_recording(concat!(env!("OUT_DIR"), "/", $name, "\0"))
    };
}

/// Reads the host's file at `path`, which ends in a zero byte. It panics if it cannot.
pub fn load_recording(path: &str) -> &'static [u8] {
    static USED: AtomicUsize = AtomicUsize::new(0);
    let path = CStr::from_bytes_with_nul(path.as_bytes()).ok();
    let mut file = path.and_then(|path| File::open(path).ok()).expect("no recording");
    let len = file.metadata().map_or(0, |metadata| metadata.len() as usize);
    let start = USED.fetch_add(len, Ordering::Relaxed);
    assert!(start + len <= SIZE);
    // SAFETY: the board has this memory, nothing else uses it, and each call takes its own part.
    let bytes = unsafe { slice::from_raw_parts_mut(START.add(start), len) };
    assert!(file.read_exact(bytes).is_ok());
    bytes
}
