#![no_main]

use nicbe_fuzz::{endpoint, plant_seeds};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("endpoint", endpoint::seeds()),
    |input: &[u8]| endpoint::run(input)
);
