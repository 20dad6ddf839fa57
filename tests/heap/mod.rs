//! Counts the heap. A binary has one allocator, so this stands apart from `support`. It writes
//! every zeroed block, so keep it from the damage sweep, which asks for gigabytes that it never
//! reads.

mod claims;
mod transfer;

use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Runs the calling test again in a process of its own, since the heap is counted across threads.
pub fn alone(test: impl FnOnce()) {
    const IS_ALONE: &str = "NICBE_TEST_IS_ALONE";
    if std::env::var_os(IS_ALONE).is_some() {
        return test();
    }
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", std::thread::current().name().unwrap()]).env(IS_ALONE, "1");
    let report = String::from_utf8(command.output().unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
}

/// The result of `task`, and the most heap that it took. Call it inside [`alone`].
pub fn peak_heap<T>(task: impl FnOnce() -> T) -> (T, usize) {
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    (task(), HEAP.peak_usage().saturating_sub(before))
}
