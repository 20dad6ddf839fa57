//! The cases in `tests/vectors/v2/refusals.json`.

use super::vectors::{KINDS, first_use};
use super::*;

/// The checks here that answer to one of the crate's errors.
fn checks_for(error: &str) -> &'static [&'static str] {
    match error {
        "Authentication" => &["tag"],
        "BadShare" => &["share"],
        "Commitment" => &["commitment"],
        "Forgotten" => &["forgotten"],
        "ForeignGrant" => &["another key's grant"],
        "KeyMismatch" => &["key check"],
        "MissingKeys" => &["missing"],
        "NoGrant" => &["no grant", "lowest version"],
        "NotARecipient" => &["recipient", "missing"],
        "NotAnObject" | "UnsupportedVersion" => &["version and kind"],
        "Point" => &["point", "edkey"],
        "SignerOut" | "StaleKey" => &["superseded", "revoked"],
        "TooLong" => &["limit"],
        "TrailingBytes" | "Truncated" => &["length"],
        "Undated" => &["undated"],
        "UnknownChannel" => &["channel"],
        "WrongGroup" => &["group tag"],
        "WrongKind" => &["kind"],
        "WrongRepair" => &["repair"],
        "WrongStorageKey" => &["storage key"],
        "standing: Expired" => &["expired"],
        "standing: Revoked" => &["revoked"],
        "standing: Superseded" => &["superseded"],
        "varint" => &["varint"],
        _ if error.starts_with("BadSignature") => &["signature"],
        _ => match error.trim_start_matches("Field(\"").trim_end_matches("\")") {
            "Period" => &["period"],
            "Serial" => &["serial"],
            "Slot" => &["slot", "lowest version"],
            "author" => &["form", "attachment"],
            "conflict" => &["conflict"],
            "count" => &["count"],
            "entry" => &["entry"],
            "flag" => &["flag"],
            "form" => &["form", "lowest version"],
            "id length" => &["id"],
            "length" => &["length"],
            "mode" => &["opening"],
            "order" => &["order"],
            "part" => &["part"],
            "party" => &["party", "place", "bar"],
            "recipients" => &["recipients"],
            "signature" => &["signature"],
            "version" => &["lowest version"],
            _ => panic!("no check answers to {error}"),
        },
    }
}

#[test]
fn each_is_refused_by_the_rule_that_it_breaks() {
    let cases: Vec<Table> =
        serde_json::from_str(include_str!("../../../../vectors/v2/refusals.json")).unwrap();
    let mut kinds = Vec::new();
    let mut disagreements = Vec::new();
    for case in &cases {
        let [name, why, error] = ["in_place_of", "why", "error"].map(|field| &case[field]);
        let kind = object(name)[1];
        if KINDS.contains(&kind) {
            kinds.push(kind);
            let check = first_use(name, &hex::decode(&case["hex"]).unwrap()).err();
            if !check.is_some_and(|check| checks_for(error).contains(&check)) {
                disagreements.push(format!("{name}: {why}: {error}, and here {check:?}"));
            }
        }
    }
    assert!(disagreements.is_empty(), "{disagreements:#?}");
    assert!(KINDS.iter().all(|kind| kinds.contains(kind)));
}
