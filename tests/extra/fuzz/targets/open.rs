#![no_main]

use nicbe_fuzz::{open, plant_seeds};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("open", open::seeds()),
    |input: &[u8]| open::run(input)
);
