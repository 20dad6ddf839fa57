//! The fuzz targets' logic. `docs/CONTRIBUTING.md` says how to run them.

#![cfg(feature = "std")]

pub mod announcements;
pub mod decode;
pub mod endpoint;
pub mod open;
pub mod parcels;
pub mod saved;
pub mod transfers;

mod catalogue;
mod exercise;
mod exercise_closed;
mod history;
mod party;
mod peer;
mod registry;
mod stored_channels;

use std::fs;
use std::path::Path;

use nicbe_testkit as support;
use support::vectors::{saved as saved_vectors, script, version_2 as vectors};

/// Puts `seeds` in the corpus that `cargo fuzz` is about to read for `target`.
pub fn plant_seeds(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{index}")), seed).unwrap();
    }
}
