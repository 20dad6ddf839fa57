#![no_main]

use nicbe_fuzz::{parcels, plant_seeds};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("parcels", parcels::seeds()),
    |input: &[u8]| parcels::run(input)
);
