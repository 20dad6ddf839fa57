//! Processor time, in units of one Ed25519 signature check.
//!
//! Other load slows a core even while this thread has it. A check is timed straight after each
//! piece of work and is slowed with it, so their ratio holds on a busy machine.

use std::hint::black_box;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use ed25519_dalek::{Signature, Signer, SigningKey, Verifier, VerifyingKey};
use rustix::time::{ClockId, clock_gettime};

const MESSAGE: &[u8] = &[0; 32];
/// A prime, so that every step meets every depth.
const DEPTHS: usize = 127;

static SIGNED: LazyLock<(VerifyingKey, Signature)> = LazyLock::new(|| {
    let key = SigningKey::from_bytes(&[1; 32]);
    (key.verifying_key(), key.sign(MESSAGE))
});

/// Gives what `work` does, and how many checks could have been made in its time.
pub fn time<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let (output, spent) = nanoseconds(work);
    let (key, signature) = &*SIGNED;
    let check = median(|| key.verify(black_box(MESSAGE), signature).unwrap());
    let reading_the_clock = median(|| ());
    (output, (spent - reading_the_clock).max(0.0) / (check - reading_the_clock))
}

fn median(work: impl Fn()) -> f64 {
    let mut times = [(); 7].map(|()| nanoseconds(&work).1);
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Where the stack lies in its page changes a signature check's time by a tenth either way, and
/// each process starts it somewhere else. So each timing is made at another depth.
fn nanoseconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    static TIMINGS: AtomicUsize = AtomicUsize::new(0);
    let mut work = Some(work);
    let mut timed = None;
    deeper(TIMINGS.fetch_add(1, Ordering::Relaxed) * 37 % DEPTHS, &mut || {
        let work = work.take().unwrap();
        let start = clock_gettime(ClockId::ThreadCPUTime);
        let output = black_box(work());
        let spent = clock_gettime(ClockId::ThreadCPUTime) - start;
        timed = Some((output, spent.tv_sec as f64 * 1e9 + spent.tv_nsec as f64));
    });
    timed.unwrap()
}

#[inline(never)]
fn deeper(frames: usize, work: &mut dyn FnMut()) {
    let padding = black_box([0u8; 64]);
    if frames == 0 {
        work()
    } else {
        deeper(frames - 1, work)
    }
    black_box(&padding);
}
