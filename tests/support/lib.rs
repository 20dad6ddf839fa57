//! What the tests, benchmarks, fuzzers and firmware share: a seeded [`World`] that builds groups,
//! the fixtures made with it, the [simulator](sim), and the players of the [vectors].

mod plant;
pub mod sim;
pub mod site;
pub mod vectors;
mod world;

use nicbe::rand_core::SeedableRng;
use nicbe::*;
pub use rand_chacha::ChaCha20Rng;
use sha2::{Digest, Sha256};

pub use plant::{METER, PUMP, Plant, VALVE};
pub use world::{Keys, World};

pub const CHECKSUM_LEN: usize = 16;

pub fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

pub fn user(name: &str) -> UserId {
    UserId::new(name).unwrap()
}

pub fn slot(number: u16) -> Slot {
    Slot::new(number).unwrap()
}

pub fn plant() -> GroupId {
    GroupId::new("plant").unwrap()
}

pub fn context() -> Context<'static> {
    Context::new("commands")
}

/// The specification's H.
pub fn hash(label: &str, fields: &[&[u8]]) -> [u8; 32] {
    let mut hash = Sha256::new();
    for field in [&b"nicbe/1"[..], label.as_bytes()].iter().chain(fields) {
        hash.update((field.len() as u64).to_be_bytes());
        hash.update(field);
    }
    hash.finalize().into()
}

/// Edits a stored object and mends its checksum, so that the checks behind that are reached.
pub fn edited(object: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = object[..object.len() - CHECKSUM_LEN].to_vec();
    edit(&mut bytes);
    bytes.extend(&hash("checksum", &[&bytes])[..CHECKSUM_LEN]);
    bytes
}
