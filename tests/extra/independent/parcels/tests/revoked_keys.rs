//! The vectors in `tests/vectors/v4/revoked-keys`.

use super::*;

const OBJECTS: &str = include_str!("../../../../vectors/v4/revoked-keys/objects.json");
const REFUSALS: &str = include_str!("../../../../vectors/v4/revoked-keys/refusals.json");

#[test]
fn a_later_credential_for_a_revoked_key_is_out() {
    let objects: Table = serde_json::from_str(OBJECTS).unwrap();
    let bytes = |name: &str| hex::decode(&objects[name]).unwrap();
    let before = &DEVICES["member"].view;
    let mut renewal = before.holders.values().find(|key| key.user == b"cloud").unwrap().clone();
    renewal.serial += 100;
    assert_eq!(before.require_not_replaced(&renewal), Ok(()));
    for view in [View::load(&bytes("group")).unwrap(), Device::load(&bytes("member")).unwrap().view]
    {
        assert_eq!(view.require_not_replaced(&renewal), Err("revoked"));
    }
}

#[test]
fn each_refusal_is_refused() {
    for case in serde_json::from_str::<Vec<Table>>(REFUSALS).unwrap() {
        assert!(View::load(&hex::decode(&case["hex"]).unwrap()).is_err(), "{}", case["why"]);
    }
}
