//! The vectors in `v4/registry`.

use nicbe::registry::Invitation;
use nicbe::*;

use crate::support::sim::START;
use crate::support::vectors::registry::*;
use crate::support::{rng, user};

#[test]
fn each_public_object_is_written_back_unchanged() {
    let is_public = |name: &&String| {
        ["kit", "directory", "invitation"].iter().any(|start| name.starts_with(start))
    };
    assert_eq!(OBJECTS.keys().filter(is_public).count(), 7);
    for name in OBJECTS.keys().filter(is_public) {
        assert!(rewrite(&object(name)).unwrap() == object(name), "{name}");
    }
}

#[test]
fn the_directory_makes_the_kits_and_the_pump_starts_from_its_own() {
    let directory = Directory::from_bytes(&object("directory"), authority_key()).unwrap();
    assert!(directory.users().map(UserId::to_string).eq(["pump", "valve", "cloud"]));
    let kit = directory.kit(&user("pump")).unwrap();
    assert!(kit.to_bytes() == object("kit_pump"));
    assert!(kit.clone().dated(START).to_bytes() == object("kit_guarded"));
    assert!(kit.clone().undated().to_bytes() == object("kit_undated"));
    assert!(directory.kit(&user("cloud")).unwrap().to_bytes() == object("kit_cloud"));
    assert!(kit.start_member(&pump_key(), &mut rng(1)).unwrap().is_ready());
}

#[test]
fn the_secrets_load_and_restore() {
    let directory = object("directory");
    let mut registry = Registry::load(&object("registry"), &directory, &storage_key()).unwrap();
    let invitation = Invitation::from_bytes(&object("invitation")).unwrap();
    let (request, _) = invitation.request_key(&mut rng(1)).unwrap();
    registry.enrol_request(&user("gate"), &request, &mut rng(2)).unwrap();

    let restored = Registry::restore(&object("registry_backup"), &directory, &storage_key());
    assert!(restored.unwrap().directory().to_bytes() == object("directory_restored"));
    let authority = Authority::from_encrypted_bytes(&object("authority_encrypted"), &storage_key());
    assert_eq!(authority.unwrap().key(), authority_key());
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    assert!(!REFUSALS.is_empty());
    for case in &*REFUSALS {
        let error = rewrite(&hex::decode(&case["hex"]).unwrap()).err();
        assert!(format!("{error:?}").contains(&case["error"]), "{}: {error:?}", case["why"]);
    }
}
