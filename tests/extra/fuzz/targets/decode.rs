#![no_main]

use nicbe_fuzz::{decode, plant_seeds};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("decode", decode::seeds()),
    |input: &[u8]| decode::run(input)
);
