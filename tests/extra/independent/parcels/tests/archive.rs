//! The vectors in `tests/vectors/v4/archive`.

use nicbe::Member;
use nicbe::parcel::Parcel;

use super::*;
use crate::TEXT;
use crate::parcels::head::{Head, PARCEL};
use crate::parcels::sealing::Draft;
use crate::support::context;

fn object(name: &str) -> Vec<u8> {
    let objects = include_str!("../../../../vectors/v4/archive/objects.json");
    hex::decode(&serde_json::from_str::<Table>(objects).unwrap()[name]).unwrap()
}

fn device() -> Device {
    Device { is_strict: true, ..Device::load(&object("archive_member")).unwrap() }
}

#[test]
fn parcels_to_archived_keys_open_in_both_forms_and_with_a_repair() {
    let device = device();
    let repair = object("archive_repair");
    for (name, serial, repair) in [
        ("archive_parcel_wide", 4, None),
        ("archive_parcel_inexact", 4, None),
        ("archive_parcel_seated", 5, None),
        ("archive_parcel_seated", 5, Some(&repair[..])),
    ] {
        let bytes = object(name);
        let (opened, plaintext) = device.open(PARCEL, &bytes, CONTEXT, repair).unwrap();
        assert_eq!((opened.serials[&2], &plaintext[..]), (serial, TEXT));
        assert!(bytes.starts_with(&Head::load(&bytes, PARCEL).unwrap().0.bytes()));
    }
    for name in ["archive_parcel_from_departed", "archive_parcel_from_superseded_sender"] {
        assert_eq!(device.open(PARCEL, &object(name), CONTEXT, None).err(), Some("superseded"));
    }
}

#[test]
fn the_crate_opens_a_wide_parcel_from_here() {
    let device = device();
    let key = Some(&device.own[0].signing);
    let audiences = vec![(&device.view, &[1, 2][..])];
    let draft = Draft { audiences, key, attaches_signer: false, period: None };
    let made = draft.seal(PARCEL, CONTEXT, TEXT, 1).0;
    assert_eq!(made[0], 4);
    let member = Member::from_secret_bytes(&object("archive_member")).unwrap();
    let contents = member.open_parcel(&Parcel::from_bytes(&made).unwrap(), context()).unwrap();
    assert_eq!(contents.plaintext(), TEXT);
}

#[test]
fn each_refusal_is_refused() {
    let refusals = include_str!("../../../../vectors/v4/archive/refusals.json");
    for case in serde_json::from_str::<Vec<Table>>(refusals).unwrap() {
        let bytes = hex::decode(&case["hex"]).unwrap();
        let is_refused = match bytes[1] {
            PARCEL => Head::load(&bytes, PARCEL).is_err(),
            _ => Device::load(&bytes).is_err(),
        };
        assert!(is_refused, "{}", case["why"]);
    }
}
