#![no_main]

use nicbe_fuzz::{plant_seeds, saved};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("saved", saved::seeds()),
    |input: &[u8]| saved::run(input)
);
