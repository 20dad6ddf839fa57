//! The outer layer of an encrypted state.

use crate::primitives::{Result, aead_open, aead_seal, hash, kdf, require};
use crate::wire::Reader;

pub fn state_key(storage_key: &[u8], salt: &[u8]) -> [u8; 32] {
    kdf(storage_key, hash("storage key", &[salt]))
}

fn check(storage_key: &[u8], salt: &[u8]) -> [u8; 8] {
    kdf(storage_key, hash("storage check", &[salt]))
}

pub fn encrypt(storage_key: &[u8], salt: &[u8; 32], kind: u8, state: &[u8]) -> Vec<u8> {
    let len = (state.len() as u32).to_be_bytes();
    let mut object = [&[2, 0x0d][..], salt, &check(storage_key, salt), &[kind], &len].concat();
    object.extend(aead_seal(state_key(storage_key, salt), 0, &object, state));
    object
}

pub fn decrypt(storage_key: &[u8], kind: u8, object: &[u8]) -> Result<Vec<u8>> {
    let [2 | 4, 0x0d, body @ ..] = object else { return Err("version and kind") };
    let mut reader = Reader(body);
    let salt = reader.take(32)?;
    require(reader.array()? == check(storage_key, salt), "storage key")?;
    let found = reader.u8()?;
    let len = reader.u32()? as usize;
    let state = aead_open(state_key(storage_key, salt), 0, &object[..47], reader.take(len + 16)?)?;
    require(found == kind, "kind")?;
    reader.end().map(|()| state)
}
