//! The fuzz targets' logic. `docs/CONTRIBUTING.md` says how to run them.

#![cfg(feature = "std")]

pub mod announcements;
pub mod decode;
pub mod endpoint;
pub mod open;
pub mod parcels;
pub mod saved;

mod catalogue;
mod exercise;
mod exercise_closed;
#[cfg(feature = "flash")]
#[allow(dead_code, reason = "the endpoint's tests use the rest")]
#[path = "../../../examples/radio/sim/flash.rs"]
mod flash;
mod history;
mod party;
mod peer;
#[allow(dead_code, reason = "the vector tests use the rest")]
#[path = "../../vectors/saved.rs"]
mod saved_vectors;
#[allow(dead_code, reason = "the vector tests use the rest")]
#[path = "../../vectors/version_3/script.rs"]
mod script;
mod stored_channels;
#[path = "../../support/mod.rs"]
mod support;
mod transfers;
#[allow(dead_code, reason = "the vector tests use the rest")]
#[path = "../../vectors/version_2/first_use/mod.rs"]
mod vectors;

use std::fs;
use std::path::Path;

/// Puts `seeds` in the corpus that `cargo fuzz` is about to read for `target`.
pub fn plant_seeds(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
    }
}
