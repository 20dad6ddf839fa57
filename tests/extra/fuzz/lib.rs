//! The fuzz targets' logic. `docs/CONTRIBUTING.md` says how to run them.
//!
//! The targets are `decode`, `open`, `parcels`, `announcements`, `endpoint`, `transfers` and
//! `saved`. The last also needs the `file` and `flash` features. Each one's file says what must
//! hold. Leave out the `blst` feature to fuzz the default back end.
//!
//! A failing input is saved in `tests/extra/artifacts/`. To run it again, give its path after the
//! target's name.
//!
//! A fuzzer cannot sign or find a valid point, so behind those checks it sees only what the seeds
//! hold. The library keeps its overflow checks and debug assertions. But `-s none`, which stable
//! Rust needs, leaves out the sanitizers. A memory error in `blst`'s C code then shows only if it
//! crashes.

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
