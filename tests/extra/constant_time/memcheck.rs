//! Valgrind's client requests, as `valgrind.h` and `memcheck.h` define them for x86-64.

use std::arch::asm;

const RUNNING_ON_VALGRIND: usize = 0x1001;
const COUNT_ERRORS: usize = 0x1201;
const MEMCHECK: usize = (b'M' as usize) << 24 | (b'C' as usize) << 16;
const MAKE_MEM_UNDEFINED: usize = MEMCHECK + 1;
const GET_VBITS: usize = MEMCHECK + 8;

#[cfg(not(target_arch = "x86_64"))]
compile_error!("the client requests are written for x86-64 only");

/// The answer, or 0 without valgrind.
fn request(words: [usize; 6]) -> usize {
    let mut answer = 0;
    // SAFETY: on a real processor this rotates rdi through 128 bits and changes only the flags.
    // Valgrind recognises the sequence, and writes only to a buffer that the request names.
    unsafe {
        asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") words.as_ptr(),
            inout("rdx") answer,
            options(nostack),
        );
    }
    answer
}

pub fn is_running() -> bool {
    request([RUNNING_ON_VALGRIND, 0, 0, 0, 0, 0]) != 0
}

/// How many branches and addresses have depended on a secret so far.
pub fn reports() -> usize {
    request([COUNT_ERRORS, 0, 0, 0, 0, 0])
}

/// `value`, marked undefined, as memcheck will mark all that is computed from it.
pub fn secret<T: Copy>(mut value: T) -> T {
    request([MAKE_MEM_UNDEFINED, (&raw mut value).expose_provenance(), size_of::<T>(), 0, 0, 0]);
    value
}

/// Whether any bit of `value` was computed from a secret.
pub fn is_secret<T>(value: &T) -> bool {
    let mut bits = vec![0u8; size_of::<T>()];
    let (from, to) =
        ((&raw const *value).expose_provenance(), bits.as_mut_ptr().expose_provenance());
    request([GET_VBITS, from, to, bits.len(), 0, 0]);
    bits.iter().any(|byte| *byte != 0)
}
