//! The vectors in `tests/vectors/v4/revoked-keys` load, and no damaged copy of them does.

use std::collections::BTreeMap;

use nicbe::*;

use super::sweep::{damaged_copies, refused_at_load};
use crate::support::site::out;
use crate::vectors::version_2::first_use::{self as version_2, authority_key};

type Table = BTreeMap<String, String>;

fn object(name: &str) -> Vec<u8> {
    let objects = include_str!("../vectors/v4/revoked-keys/objects.json");
    hex::decode(&serde_json::from_str::<Table>(objects).unwrap()[name]).unwrap()
}

fn decrypt(bytes: &[u8]) -> Result<Member> {
    Member::from_encrypted_bytes(bytes, &StorageKey::from_secret_bytes(&[7; 32]))
}

#[test]
fn each_object_is_what_revoking_the_cloud_gives() {
    let credential = Credential::from_bytes(&version_2::object("credential")).unwrap();
    let mut revoker = version_2::member("member");
    revoker.key_update(KeyUpdate::RevokeSender(credential.slot())).unwrap();
    assert!(revoker.group().to_bytes() == object("group"));

    let plain = Member::from_secret_bytes(&object("member")).unwrap();
    for mut member in [plain, decrypt(&object("member_encrypted")).unwrap()] {
        assert!(member.to_secret_bytes() == revoker.to_secret_bytes());
        assert_eq!(out(member.key_update(KeyUpdate::AdmitSender(&credential))), Standing::Revoked);
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let refusals = include_str!("../vectors/v4/revoked-keys/refusals.json");
    for case in serde_json::from_str::<Vec<Table>>(refusals).unwrap() {
        let error = Group::from_bytes(&hex::decode(&case["hex"]).unwrap(), authority_key()).err();
        assert!(format!("{error:?}").contains(&case["error"]), "{}: {error:?}", case["why"]);
    }
}

#[test]
fn no_damaged_copy_loads() {
    refused_at_load(&Group::from_bytes(&object("group"), authority_key()).unwrap());
    refused_at_load(&Member::from_secret_bytes(&object("member")).unwrap());
    let mut encrypted = object("member_encrypted");
    for (copy, damage) in damaged_copies(&encrypted) {
        assert!(decrypt(&copy).is_err(), "{damage}");
    }
    encrypted[0] = 2;
    assert!(decrypt(&encrypted).is_err(), "the version is authenticated");
}
