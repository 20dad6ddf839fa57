//! Input that is cut, changed, too long or from elsewhere is refused, and changes nothing.

mod foreign;
mod kinds;
mod limits;
#[path = "../support/mod.rs"]
mod support;
mod sweep;
mod unchanged;

use sha2::{Digest, Sha256};

const CHECKSUM_LEN: usize = 16;

/// Edits a stored object and mends its checksum, so that the checks behind that are reached.
fn edited(object: &[u8], edit: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut bytes = object.to_vec();
    let (body, checksum) = bytes.split_last_chunk_mut::<CHECKSUM_LEN>().unwrap();
    edit(body);
    let mut hash = Sha256::new();
    for field in [&b"nicbe/1"[..], b"checksum", body] {
        hash.update((field.len() as u64).to_be_bytes());
        hash.update(field);
    }
    checksum.copy_from_slice(&hash.finalize()[..CHECKSUM_LEN]);
    bytes
}
