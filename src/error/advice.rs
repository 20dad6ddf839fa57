//! The parts of errors' messages that depend on their fields.

use alloc::string::String;
use alloc::vec::Vec;

use super::Flaw;
use crate::encoding::Kind;
use crate::names::{Party, Slot};

pub(super) fn list_missing(keys: &[Slot], shares: &[Slot], signer: Option<Party>) -> String {
    let list = |what, slots: &[Slot]| {
        let numbers: Vec<_> = slots.iter().map(|slot| alloc::format!("{slot}")).collect();
        (!slots.is_empty()).then(|| alloc::format!("the {what} of slots {}", numbers.join(", ")))
    };
    let signer = signer.map(|party| alloc::format!("the key of the signer, {party}"));
    let lists = [list("keys", keys), list("shares", shares), signer];
    alloc::format!("missing {}", lists.into_iter().flatten().collect::<Vec<_>>().join(" and "))
}

pub(super) fn missing_advice(has_departed: bool) -> &'static str {
    if has_departed {
        return "a key has left the group, so apply a fresh kit, or ask another recipient for a repair";
    }
    "catch up, or ask another recipient for a repair"
}

/// Nothing in a legacy parcel's bytes tells it from one with a forged header.
pub(super) fn damage_advice(kind: Kind, flaw: Flaw) -> &'static str {
    match (kind, flaw) {
        (Kind::Parcel, Flaw::Commitment) => {
            "check the context, or get a good copy. If release ca82c56 sealed it for your own \
             archive, open it with unwrap_legacy_parcel, seal it again, and then rotate the key. \
             Never do that with received input"
        }
        _ => "get a good copy",
    }
}

/// A message's signature covers its context, so the reader's own context may be what is wrong.
pub(super) fn signature_advice(kind: Kind) -> &'static str {
    match kind {
        Kind::Sealed | Kind::Opening | Kind::Parcel => {
            "check that the context is the sender's, or else discard it"
        }
        _ => "discard it",
    }
}
