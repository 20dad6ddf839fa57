//! What every firmware here shares: a heap, storage, and measurements on QEMU's MPS2 AN386 board.
//!
//! nicbe itself needs only the heap.

#![no_std]

extern crate alloc;

mod copy;
mod recording;
mod storage;
pub mod update;

use core::alloc::{GlobalAlloc, Layout};
use core::fmt;
use core::mem::MaybeUninit;
use core::panic::PanicInfo;
use core::sync::atomic::{AtomicUsize, Ordering};

// Nothing here calls this crate, but it supplies the heap's critical section.
use cortex_m as _;
use embedded_alloc::LlffHeap;
pub use recording::load_recording;
use semihosting::{println, process};
pub use storage::Storage;

/// The endpoint's peak, and room for the gaps between blocks.
const HEAP_SIZE: usize = 112 * 1024;

/// The registers of the board's first timer, which counts down at 25 MHz.
const TIMER_CONTROL: *mut u32 = 0x4000_0000 as _;
const TIMER_VALUE: *mut u32 = 0x4000_0004 as _;
const TIMER_RELOAD: *mut u32 = 0x4000_0008 as _;
/// A tick lasts 40 ns, and QEMU is told to run one instruction in each nanosecond.
const INSTRUCTIONS_PER_TICK: u64 = 40;

/// The bytes of a file that the host program wrote.
#[macro_export]
macro_rules! input {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/", $name))
    };
}

/// A heap that remembers the most that was ever in use.
struct MeasuredHeap {
    heap: LlffHeap,
    peak: AtomicUsize,
}

#[global_allocator]
static HEAP: MeasuredHeap = MeasuredHeap { heap: LlffHeap::empty(), peak: AtomicUsize::new(0) };

// SAFETY: every call is passed unchanged to an allocator.
unsafe impl GlobalAlloc for MeasuredHeap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        let block = unsafe { self.heap.alloc(layout) };
        self.peak.fetch_max(self.heap.used(), Ordering::Relaxed);
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.heap.dealloc(block, layout) }
    }
}

/// Sets up the heap and starts the timer. Call it once, before anything allocates.
pub fn init() {
    static mut MEMORY: [MaybeUninit<u8>; HEAP_SIZE] = [MaybeUninit::uninit(); HEAP_SIZE];
    // SAFETY: nothing else can name `MEMORY`, and the heap panics if it is set up twice.
    unsafe { HEAP.heap.init(&raw mut MEMORY as usize, HEAP_SIZE) };
    // SAFETY: the board has these registers, and only this module uses them.
    unsafe {
        TIMER_RELOAD.write_volatile(u32::MAX);
        TIMER_CONTROL.write_volatile(1);
    }
}

/// Ends the run, and with the `explain` feature says why.
pub fn fail(reason: &impl fmt::Display) -> ! {
    if cfg!(feature = "explain") {
        println!("failed: {reason}");
    } else {
        println!("failed; run it with `--features explain` to see why");
    }
    process::exit(1)
}

#[panic_handler]
fn panic(info: &PanicInfo<'_>) -> ! {
    fail(info)
}

/// Runs `work`, and gives its result and the number of instructions that it took.
pub fn count_instructions<T>(work: impl FnOnce() -> T) -> (T, u64) {
    // SAFETY: the board has this register, and reading it changes nothing.
    let ticks_left = || unsafe { TIMER_VALUE.read_volatile() };
    let before = ticks_left();
    let result = core::hint::black_box(work());
    (result, u64::from(before.wrapping_sub(ticks_left())) * INSTRUCTIONS_PER_TICK)
}

/// The size of the image with its inputs, and the peak use of the heap and stack, in bytes.
pub struct Usage {
    flash: usize,
    heap: usize,
    stack: usize,
}

// cortex-m-rt's linker script defines these addresses.
unsafe extern "C" {
    static __vector_table: u32;
    static __sidata: u32;
    static __sdata: u32;
    static __edata: u32;
    static _stack_start: u32;
    static _stack_end: u32;
}

impl Usage {
    /// The usage since reset.
    pub fn so_far() -> Self {
        // The image runs from the vector table to the end of the statics' initial values.
        let code = (&raw const __sidata).addr() - (&raw const __vector_table).addr();
        let statics = (&raw const __edata).addr() - (&raw const __sdata).addr();
        Self { flash: code + statics, heap: HEAP.peak.load(Ordering::Relaxed), stack: peak_stack() }
    }

    /// The peaks of the heap and the stack together.
    pub fn ram(&self) -> usize {
        self.heap + self.stack
    }
}

/// The stack is painted at reset and grows down, so the lowest changed word marks its peak.
fn peak_stack() -> usize {
    let mut word = &raw const _stack_end;
    let top = &raw const _stack_start;
    // SAFETY: every word between the two ends of the stack is in RAM.
    while word < top && unsafe { word.read_volatile() } == cortex_m_rt::STACK_PAINT_VALUE {
        word = word.wrapping_add(1);
    }
    top.addr() - word.addr()
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "flash={} heap={} stack={}", self.flash, self.heap, self.stack)
    }
}
