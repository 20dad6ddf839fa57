//! The vectors in `tests/vectors/v4/registry`.

use super::super::directory::{Directory, load_invitation};
use super::super::encrypted::decrypt;
use super::super::ledger::Kit;
use super::*;
use crate::primitives::Result;

static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../../vectors/v4/registry/objects.json")).unwrap()
});
const REFUSALS: &str = include_str!("../../../../vectors/v4/registry/refusals.json");

fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

fn load_directory(bytes: &[u8]) -> Result<Directory> {
    let seed = object("authority_seed").try_into().unwrap();
    Directory::load(bytes, SigningKey::from_bytes(&seed).verifying_key())
}

#[test]
fn the_directory_gives_the_pieces_and_departed_keys_of_each_kit() {
    let directory = load_directory(&object("directory")).unwrap();
    assert!(directory.holders().map(|key| &key.user[..]).eq([&b"pump"[..], b"valve", b"cloud"]));
    for name in ["pump", "cloud"] {
        let user = directory.holders().find(|key| key.user == name.as_bytes()).unwrap();
        let kit = object(&format!("kit_{name}"));
        assert!(kit[..kit.len() - 16].ends_with(&directory.end_of_kit(user)), "{name}");
    }
    assert_eq!(load_directory(&object("directory_restored")).unwrap().restores, 1);
}

#[test]
fn each_kit_loads_with_its_dating() {
    let datings =
        [("kit_pump", true), ("kit_cloud", true), ("kit_guarded", true), ("kit_undated", false)];
    for (name, is_dated) in datings {
        let kit = Kit::load(&object(name)).expect(name);
        assert_eq!(holders(&kit.observer.view), "pump valve cloud");
        assert_eq!(kit.is_dated, is_dated, "{name}");
    }
}

#[test]
fn the_secret_names_the_directorys_head_and_the_invitation() {
    let bytes = object("directory");
    let directory = load_directory(&bytes).unwrap();
    let invitation = object("invitation");
    let (slot, user) = load_invitation(&invitation).unwrap();
    assert_eq!(user, b"gate");
    let length = (bytes.len() as u64).to_be_bytes();
    let head = [&directory.name.digest[..], &length, &directory.hash, &[0; 4]].concat();
    let invited = [&[0, 0, 0, 1][..], &slot.to_be_bytes(), &[4], user].concat();
    let state = decrypt(&STORAGE_KEY, 0x54, &object("registry")).unwrap();
    assert!(state.ends_with(&[head, invited].concat()));
}

#[test]
fn each_refusal_is_refused() {
    for case in serde_json::from_str::<Vec<Table>>(REFUSALS).unwrap() {
        let bytes = hex::decode(&case["hex"]).unwrap();
        let is_refused = match bytes[1] {
            0x50 => Kit::load(&bytes).is_err(),
            0x53 => load_directory(&bytes).is_err(),
            _ => load_invitation(&bytes).is_err(),
        };
        assert!(is_refused, "{}", case["why"]);
    }
}
