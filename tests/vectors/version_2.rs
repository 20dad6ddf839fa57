//! The vectors in `v2`. Its README tells their story.

use std::collections::BTreeSet;

use nicbe::Kind;

pub use crate::support::vectors::version_2 as first_use;
use crate::vectors::Table;
use crate::vectors::stored_channels::is_only_for_live_channels;
use first_use::{OBJECTS, first_use, object};

#[test]
fn every_kind_of_version_2_has_a_vector() {
    let in_version_2 = OBJECTS.keys().map(|name| object(name)).filter(|bytes| bytes[0] == 2);
    let mut sampled = BTreeSet::new();
    for bytes in in_version_2 {
        sampled.insert(Kind::of(&bytes).unwrap());
        // An endpoint is only ever inside an encrypted state, which has its kind at 42.
        if Kind::of(&bytes) == Ok(Kind::EncryptedState) {
            sampled.extend(Kind::of(&[2, bytes[42]]).ok().filter(|kind| *kind == Kind::Endpoint));
        }
    }
    let kinds = (0..=u8::MAX).filter_map(|code| Kind::of(&[2, code]).ok());
    // A control was only ever a frame, and nothing reads those of version 2.
    assert_eq!(sampled, kinds.filter(|kind| *kind != Kind::Control).collect());
}

#[test]
fn each_object_loads_works_and_is_written_back_unchanged() {
    for name in OBJECTS.keys() {
        let written = first_use(name, &object(name)).unwrap_or_else(|e| panic!("{name}: {e:?}"));
        assert!(written == object(name), "{name} is written differently");
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let files = [include_str!("v2/refusals.json"), include_str!("v2/endpoint/refusals.json")];
    let cases = files.map(|file| serde_json::from_str::<Vec<Table>>(file).unwrap());
    assert!(cases.iter().all(|cases| !cases.is_empty()));
    let wrong =
        cases.iter().flatten().filter(|case| !is_only_for_live_channels(case)).filter_map(|case| {
            let name = &case["in_place_of"];
            let why = &case["why"];
            let error = format!("{:?}", first_use(name, &hex::decode(&case["hex"]).unwrap()).err());
            (!error.contains(&case["error"])).then(|| format!("{name}: {why}: {error}"))
        });
    let wrong: Vec<_> = wrong.collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
