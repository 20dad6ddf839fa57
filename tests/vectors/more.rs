//! The refusals in `v1-more`. Each has a control, which keeps the broken rule and must be accepted.

use nicbe::migrate::StoredChannel;
use nicbe::{AuthorityKey, Certificate, Error, Member, Result};

use super::first_use::first_use;
use super::{Table, object};
use crate::support::context;

fn cases() -> Vec<Table> {
    serde_json::from_str(include_str!("v1-more/refusals.json")).unwrap()
}

/// Loads and uses one of a case's objects. New objects cannot be compared with the frozen values.
fn load_and_use(case: &Table, field: &str) -> Result<()> {
    let bytes = |field: &str| hex::decode(&case[field]).unwrap();
    let pump = Member::from_secret_bytes(&object("member")).unwrap();
    let channel = |field| StoredChannel::from_opening(&pump, &bytes(field), context(), &[], None);
    match case["in_place_of"].as_str() {
        "certificate" => Certificate::from_bytes(&bytes(field)).map(drop),
        "opening" => channel(field).map(drop),
        "packet_after_opening" => channel("opening").unwrap().open_packet(&bytes(field)).map(drop),
        name => first_use(name, &bytes(field)).map(drop),
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let wrong = cases().into_iter().filter_map(|case| {
        let outcome = format!("{:?}", load_and_use(&case, "hex"));
        let name = &case["in_place_of"];
        let why = &case["why"];
        (!outcome.contains(&case["error"])).then(|| format!("{name}: {why}: {outcome}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_control_is_accepted() {
    for case in cases() {
        let name = &case["in_place_of"];
        let why = &case["why"];
        assert_eq!(load_and_use(&case, "control"), Ok(()), "{name}: {why}");
    }
}

#[test]
fn an_authority_key_with_a_component_of_small_order_is_refused() {
    let good = ed25519_dalek::SigningKey::from_bytes(&[7; 32]).verifying_key();
    let order_4 = ed25519_dalek::VerifyingKey::from_bytes(&[0; 32]).unwrap().to_edwards();
    let mut point = good.to_edwards();
    for _ in 1..4 {
        point += order_4;
        let bytes = point.compress().to_bytes();
        assert!(matches!(AuthorityKey::try_from(bytes), Err(Error::OutOfRange(_))));
        assert!(matches!(hex::encode(bytes).parse::<AuthorityKey>(), Err(Error::InvalidText(_))));
    }
    assert!(AuthorityKey::try_from((point + order_4).compress().to_bytes()).is_ok());
}
