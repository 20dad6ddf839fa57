#![no_main]

use nicbe_fuzz::{announcements, plant_seeds};

libfuzzer_sys::fuzz_target!(
    init: plant_seeds("announcements", announcements::seeds()),
    |input: &[u8]| announcements::run(input)
);
