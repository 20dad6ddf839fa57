//! Seals and opens a message in a Linux program that has no `std`.
//!
//! Should `std` creep into any dependency, its panic handler clashes with this one and the build
//! fails.

#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::c_int;

use nicbe::rand_core::SeedableRng;
use nicbe::{Authority, Capacity, Context, GroupId, Member, Sealed, UserId};

#[link(name = "c")]
unsafe extern "C" {
    fn aligned_alloc(align: usize, size: usize) -> *mut u8;
    fn free(pointer: *mut u8);
    safe fn abort() -> !;
}

// The prebuilt `alloc` refers to the unwinder, though nothing here unwinds.
#[link(name = "gcc_s")]
unsafe extern "C" {}

#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() {}

struct Malloc;

// SAFETY: `aligned_alloc` gives null, or a block of the layout that lives until `free`.
unsafe impl GlobalAlloc for Malloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the alignment is a power of two, and the size a multiple of it.
        unsafe { aligned_alloc(layout.align(), layout.pad_to_align().size()) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, _: Layout) {
        // SAFETY: the caller had `pointer` from `alloc`.
        unsafe { free(pointer) }
    }
}

#[global_allocator]
static ALLOCATOR: Malloc = Malloc;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    abort()
}

fn round_trip() -> nicbe::Result<bool> {
    let mut rng = rand_chacha::ChaCha20Rng::seed_from_u64(1);
    let params = nicbe::globe_setup(Capacity::new(2)?, &mut rng);
    let (_, secret) =
        Authority::new(&params, &mut rng).key_regis(UserId::new("pump")?, &mut rng)?;
    let member = nicbe::key_derive(&params, GroupId::new("plant")?, &secret, [], &mut rng)?;
    let sealed = member.group().everyone()?.seal(b"stop", Context::default(), &mut rng)?;

    let restored = Member::from_secret_bytes(&member.to_secret_bytes())?;
    let opened = restored.open(&Sealed::from_bytes(sealed.as_bytes())?, Context::default())?;
    Ok(opened.plaintext() == b"stop")
}

#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    c_int::from(round_trip() != Ok(true))
}
