#![no_main]

use nicbe_fuzz::{plant_seeds, transfers};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("transfers", transfers::seeds()),
    |input: &[u8]| transfers::run(input)
);
