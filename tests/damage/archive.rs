//! The vectors in `tests/vectors/v4/archive` load and open, and no damaged copy of them does.

use std::collections::BTreeMap;

use nicbe::parcel::{Contents, Parcel, Repair};
use nicbe::*;

use super::sweep::{refused_at_load, refused_by};
use crate::support::context;

type Table = BTreeMap<String, String>;

fn object(name: &str) -> Vec<u8> {
    let objects = include_str!("../vectors/v4/archive/objects.json");
    hex::decode(&serde_json::from_str::<Table>(objects).unwrap()[name]).unwrap()
}

fn member() -> Member {
    Member::from_secret_bytes(&object("archive_member")).unwrap()
}

fn parcel(name: &str) -> Parcel {
    Parcel::from_bytes(&object(name)).unwrap()
}

fn open(reader: &Member, parcel: &Parcel, repair: Option<&Repair>) -> Result<Contents> {
    reader.unwrap_parcel_from_any_signer(parcel.head(), context(), repair)?.open_all(parcel)
}

#[test]
fn each_parcel_opens_with_its_signer_and_recipients() {
    let values = include_str!("../vectors/v4/archive/values.json");
    let values: Table = serde_json::from_str(values).unwrap();
    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let decrypted = Member::from_encrypted_bytes(&object("archive_member_encrypted"), &key);
    for reader in [member(), decrypted.unwrap()] {
        assert!(*reader.to_secret_bytes() == object("archive_member"));
        for name in values.keys().filter_map(|fact| fact.strip_suffix(".signer")) {
            let contents = open(&reader, &parcel(name), None).unwrap();
            let manifest = contents.manifest();
            let recipients = manifest.recipients().iter();
            let named =
                Vec::from_iter(recipients.map(|to| format!("{}:{}", to.slot(), to.serial())));
            assert_eq!(named.join(" "), values[&format!("{name}.recipients")]);
            assert_eq!(
                manifest.sender().user().unwrap().to_string(),
                values[&format!("{name}.signer")]
            );
            assert_eq!(contents.plaintext(), b"open 30%");
        }
        let repair = Repair::from_bytes(&object("archive_repair")).unwrap();
        open(&reader, &parcel("archive_parcel_seated"), Some(&repair)).unwrap();
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let refusals = include_str!("../vectors/v4/archive/refusals.json");
    for case in serde_json::from_str::<Vec<Table>>(refusals).unwrap() {
        let bytes = hex::decode(&case["hex"]).unwrap();
        let error = match Kind::of(&bytes).unwrap() {
            Kind::Parcel => Parcel::from_bytes(&bytes).err(),
            _ => Member::from_secret_bytes(&bytes).err(),
        };
        assert!(format!("{error:?}").contains(&case["error"]), "{}: {error:?}", case["why"]);
    }
}

/// Loading does not test an archived key, so its first use must.
#[test]
fn an_archived_key_that_was_changed_under_a_new_checksum_fails_at_first_use() {
    let cases = include_str!("../vectors/v4/archive/first-use.json");
    for case in serde_json::from_str::<Vec<Table>>(cases).unwrap() {
        let reader = Member::from_secret_bytes(&hex::decode(&case["hex"]).unwrap()).unwrap();
        let error = open(&reader, &parcel(&case["parcel"]), None).err();
        assert!(format!("{error:?}").contains(&case["error"]), "{}: {error:?}", case["why"]);
    }
}

#[test]
fn no_damaged_copy_is_accepted() {
    let reader = member();
    refused_at_load(&reader);
    refused_by(&parcel("archive_parcel_wide"), |parcel| open(&reader, parcel, None));
}
