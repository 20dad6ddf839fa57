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

/// Runs `work` with nothing reported or counted. What it computes from a secret is still marked.
#[cfg(feature = "nicbe")]
pub fn without_reports<T>(work: impl FnOnce() -> T) -> T {
    const CHANGE_ERR_DISABLEMENT: usize = 0x1801;
    request([CHANGE_ERR_DISABLEMENT, 1, 0, 0, 0, 0]);
    let result = work();
    request([CHANGE_ERR_DISABLEMENT, -1isize as usize, 0, 0, 0, 0]);
    result
}

/// Marks `value` undefined, as memcheck will mark all that is computed from it.
pub fn mark_secret<T: ?Sized>(value: &mut T) {
    let len = size_of_val(value);
    request([MAKE_MEM_UNDEFINED, (&raw mut *value).expose_provenance(), len, 0, 0, 0]);
}

/// `value`, marked secret.
pub fn secret<T: Copy>(mut value: T) -> T {
    mark_secret(&mut value);
    value
}

/// Whether any bit of `value` was computed from a secret.
pub fn is_secret<T>(value: &T) -> bool {
    let mut bits = vec![0u8; size_of::<T>()];
    let from = (&raw const *value).expose_provenance();
    let to = bits.as_mut_ptr().expose_provenance();
    request([GET_VBITS, from, to, bits.len(), 0, 0]);
    bits.iter().any(|byte| *byte != 0)
}
