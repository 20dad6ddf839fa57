//! The fuzz targets' logic. `docs/testing.md` says how to run them.

pub mod announcements;
pub mod decode;
pub mod open;

mod catalogue;
mod exercise;
mod history;
mod party;
#[path = "../../support/mod.rs"]
mod support;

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
