//! The vectors in `tests/vectors/v4/registry`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nicbe::registry::Invitation;
use nicbe::*;

type Table = BTreeMap<String, String>;

pub static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../vectors/v4/registry/objects.json")).unwrap()
});
pub static REFUSALS: LazyLock<Vec<Table>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../vectors/v4/registry/refusals.json")).unwrap()
});

pub fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

pub fn storage_key() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

pub fn pump_key() -> SecretKey {
    SecretKey::from_secret_bytes(&object("pump_key")).unwrap()
}

pub fn authority_key() -> AuthorityKey {
    static KEY: LazyLock<AuthorityKey> = LazyLock::new(|| pump_key().certificate().authority());
    *KEY
}

/// Loads a kit, a directory or an invitation, and writes it again.
pub fn rewrite(bytes: &[u8]) -> Result<Vec<u8>> {
    Ok(match Kind::of(bytes)? {
        Kind::Kit => Kit::from_bytes(bytes)?.to_bytes(),
        Kind::Invitation => Invitation::from_bytes(bytes)?.to_bytes(),
        _ => Directory::from_bytes(bytes, authority_key())?.to_bytes(),
    })
}
