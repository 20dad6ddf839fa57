//! The transfers' vectors, for the `endpoint` target. They publish a transfer's key, so the target
//! can forge shards as another reader of that transfer could.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use hkdf::Hkdf;
use sha2::{Digest, Sha256};

type Table = BTreeMap<String, String>;

pub static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../vectors/v3/transfers/objects.json")).unwrap()
});
static KEY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let values: Table =
        serde_json::from_str(include_str!("../../vectors/v3/transfers/values.json")).unwrap();
    hex::decode(&values["small.key"]).unwrap()
});
const SHARD_LEN: usize = 45;

pub fn scripts() -> impl Iterator<Item = String> {
    let samples: Vec<Table> =
        serde_json::from_str(include_str!("../../vectors/v3/transfers/samples.json")).unwrap();
    samples.into_iter().map(|sample| sample["script"].clone())
}

/// Part of a transferred object. In every object, byte i is i mod 251.
pub fn content(offset: usize, len: usize) -> Vec<u8> {
    (offset..offset + len).map(|at| (at % 251) as u8).collect()
}

/// A shard of the transfer `small` with a true MAC, whose part starts with `start`.
pub fn shard(index: u8, start: &[u8]) -> Vec<u8> {
    let head = [0x08, index];
    let mut part = start.to_vec();
    let mut mac = [0; 4];
    part.resize(start.len().max(SHARD_LEN), 0);
    let mut info = Sha256::new();
    for field in [&b"nicbe/1"[..], b"shard", &[0, 0], &head, &part] {
        info.update((field.len() as u64).to_be_bytes());
        info.update(field);
    }
    Hkdf::<Sha256>::new(None, &KEY).expand(&info.finalize(), &mut mac).unwrap();
    [&head[..], &mac, &part].concat()
}
