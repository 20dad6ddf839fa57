//! What each format version stored and sent still loads, means the same, and is written the same.

mod first_use;
mod more;
mod registry;
mod stored_channels;
mod strict;
pub mod transfers;
pub mod version_2;
pub mod version_3;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use nicbe::Kind;
use sha2::{Digest, Sha256};

use first_use::first_use;

const FILES: [&str; 3] = [
    include_str!("v1/objects.json"),
    include_str!("v1/values.json"),
    include_str!("v1/refusals.json"),
];

type Table = BTreeMap<String, String>;

static OBJECTS: LazyLock<Table> = LazyLock::new(|| serde_json::from_str(FILES[0]).unwrap());
static VALUES: LazyLock<Table> = LazyLock::new(|| serde_json::from_str(FILES[1]).unwrap());

pub fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

#[test]
fn the_vectors_are_the_released_ones() {
    // A checkout may have changed the line ends.
    let digest = Sha256::digest(FILES.concat().replace('\r', ""));
    assert_eq!(
        hex::encode(digest),
        "fb8a823696ed81f313506b2d42be8a263c900833beecb76fdc162a3faa03c50c"
    );
}

#[test]
fn every_kind_of_version_1_has_a_vector() {
    let sampled: BTreeSet<_> =
        OBJECTS.keys().filter_map(|name| Kind::of(&object(name)).ok()).collect();
    let codes = [0x01..=0x09, 0x10..=0x12, 0x20..=0x21, 0x30..=0x34, 0x38..=0x3b];
    let kinds = codes.into_iter().flatten().map(|code| Kind::of(&[1, code]).unwrap()).collect();
    assert_eq!(sampled, kinds);
}

#[test]
fn each_object_loads_works_and_is_written_back_unchanged() {
    for name in OBJECTS.keys() {
        let written = first_use(name, &object(name)).unwrap_or_else(|e| panic!("{name}: {e}"));
        assert!(written == object(name), "{name} is written differently");
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let cases = serde_json::from_str::<Vec<Table>>(FILES[2]).unwrap();
    for case in cases.iter().filter(|case| !stored_channels::is_only_for_live_channels(case)) {
        let name = &case["in_place_of"];
        let why = &case["why"];
        let error = first_use(name, &hex::decode(&case["hex"]).unwrap()).err();
        assert!(format!("{error:?}").contains(&case["error"]), "{name}: {why}: {error:?}");
    }
}
