//! The vectors in `v3/strict`, and what a strict reader makes of those in `v2`.

use std::sync::LazyLock;

use nicbe::migrate::StoredChannel;
use nicbe::parcel::{Head, Opener, Parcel, Repair};
use nicbe::{Context, Error, Flaw, Kind, Member, Result};

use super::Table;
use super::version_2::first_use::{self as v2, TEXT, member};
use crate::support::context;

static OBJECTS: LazyLock<Table> =
    LazyLock::new(|| serde_json::from_str(include_str!("v3/strict/objects.json")).unwrap());
static VALUES: LazyLock<Table> =
    LazyLock::new(|| serde_json::from_str(include_str!("v3/strict/values.json")).unwrap());

type Unwrap = fn(&Member, &Head, Context<'_>, Option<&Repair>) -> Result<Opener>;
const LENIENT: Unwrap = Member::unwrap_legacy_parcel;
// Some of the vectors are unsigned, and their group is closed.
const STRICT: Unwrap = Member::unwrap_parcel_from_any_signer;

fn object(name: &str) -> Vec<u8> {
    hex::decode(OBJECTS.get(name).unwrap_or_else(|| &v2::OBJECTS[name])).unwrap()
}

fn fact(name: &str, fact: &str) -> Option<&'static str> {
    let key = format!("{name}.{fact}");
    VALUES.get(&key).or_else(|| v2::VALUES.get(&key)).map(String::as_str)
}

fn readers(name: &str) -> impl Iterator<Item = Member> {
    fact(name, "readers").unwrap_or("member_waiting").split(' ').map(member)
}

/// The plaintext, with `bytes` in place of the object `name`.
fn open(unwrap: Unwrap, reader: &Member, name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    let (bytes, repair) = match fact(name, "parcel") {
        Some(parcel) => (&object(parcel)[..], Some(Repair::from_bytes(bytes)?)),
        None => (bytes, None),
    };
    if Kind::of(bytes)? == Kind::Opening {
        let head = StoredChannel::opening_head(bytes)?.unwrap();
        let mut opener = unwrap(reader, &head, context(), None)?;
        return opener.open_chunk(&bytes[head.as_bytes().len()..]).map(<[u8]>::to_vec);
    }
    let parcel = Parcel::from_bytes(bytes)?;
    let mut opener = unwrap(reader, parcel.head(), context(), repair.as_ref())?;
    Ok(opener.open_all(&parcel)?.plaintext().to_vec())
}

#[track_caller]
fn assert_only_opens_leniently(name: &str, bytes: &[u8]) {
    open(LENIENT, &readers(name).next().unwrap(), name, bytes).expect(name);
    for reader in readers(name) {
        let outcome = open(STRICT, &reader, name, bytes);
        let is_refused = matches!(outcome, Err(Error::Damaged { flaw: Flaw::Commitment, .. }));
        assert!(is_refused, "{name}: {outcome:?}");
    }
}

#[test]
fn each_object_opens_strictly_and_leniently() {
    for name in OBJECTS.keys() {
        let text = if name == "strict_opening" { &[0] } else { TEXT };
        for reader in readers(name) {
            for unwrap in [STRICT, LENIENT] {
                assert_eq!(open(unwrap, &reader, name, &object(name)).expect(name), text);
            }
        }
    }
}

#[test]
fn the_repairs_are_the_ones_that_the_crate_writes() {
    for name in ["strict_repair", "strict_repair_dated"] {
        let helper = member("member");
        let repair = Repair::from_bytes(&object(name)).unwrap();
        let parcel = Parcel::from_bytes(&object(fact(name, "parcel").unwrap())).unwrap();
        let opener = STRICT(&helper, parcel.head(), context(), None).unwrap();
        assert_eq!(helper.repair_parcel(&opener, &repair.request()), Ok(repair));
    }
}

#[test]
fn each_refusal_only_opens_leniently() {
    let cases: Vec<Table> = serde_json::from_str(include_str!("v3/strict/refusals.json")).unwrap();
    assert!(!cases.is_empty());
    for case in cases {
        assert_only_opens_leniently(&case["in_place_of"], &hex::decode(&case["hex"]).unwrap());
    }
}

#[test]
fn each_parcel_opening_and_repair_of_version_2_only_opens_leniently() {
    let has_wrap = |name: &&String| {
        matches!(Kind::of(&object(name)), Ok(Kind::Parcel | Kind::Opening | Kind::Repair))
    };
    let names = v2::OBJECTS.keys().filter(has_wrap).filter(|name| !name.starts_with("endpoint"));
    assert!(names.clone().count() > 20);
    names.for_each(|name| assert_only_opens_leniently(name, &object(name)));
}

#[test]
fn the_plain_call_refuses_a_legacy_parcel_and_its_error_names_the_migration() {
    let parcel = Parcel::from_bytes(&object("parcel_from_sender")).unwrap();
    let error = member("member").open_parcel(&parcel, context()).unwrap_err();
    assert_eq!(error, Error::Damaged { kind: Kind::Parcel, flaw: Flaw::Commitment });
    for advice in ["unwrap_legacy_parcel", "own archive", "received input", "rotate"] {
        assert!(error.to_string().contains(advice), "{error}");
    }
}

#[test]
fn a_strict_reader_refuses_a_change_to_any_byte() {
    for name in ["strict_parcel_dated", "strict_repair"] {
        let reader = readers(name).next().unwrap();
        for place in 0..object(name).len() {
            let mut changed = object(name);
            changed[place] ^= 1 << (place % 8);
            assert!(open(STRICT, &reader, name, &changed).is_err(), "{name}, byte {place}");
        }
    }
}
