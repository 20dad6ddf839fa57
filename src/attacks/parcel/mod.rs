//! Attacks on parcels: by outsiders, on a generator that repeats, and by senders and recipients
//! that have the content key.

mod hedging;
mod insiders;
mod strict;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;

use super::*;
use crate::curve::Secret;
use crate::encoding::hash;
use crate::keys::Identity;
use crate::parcel::addressees::keys_digest;
use crate::parcel::head::HeadFields;
use crate::parcel::wrap::Commitment;
use crate::parcel::*;
use crate::scheme::Row;

const WRONG_COMMITMENT: Error = Error::Damaged { kind: Kind::Parcel, flaw: Flaw::Commitment };
const BAD_SIGNATURE: Error = Error::BadSignature(Kind::Parcel);

fn context() -> Context<'static> {
    Context::new("commands")
}

fn hour(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

fn content_key(byte: u8) -> ContentKey {
    ContentKey(Secret::new([byte; 32]))
}

fn other_group(lab: &Lab, members: &[&Keys]) -> Group {
    let id = GroupId::new("yard").unwrap();
    let keys = members.iter().map(|keys| &keys.0);
    Group::new(&lab.params, lab.authority.key(), id, keys).unwrap()
}

fn to<'a>(group: &'a Group, slots: &[u16]) -> Draft<'a> {
    Draft::to(group.everyone().unwrap().only_slots(slots.iter().copied().map(slot)).unwrap())
}

fn part(head: &Head, group: &Group, reader: u16) -> GroupPart {
    head.parts_for(group.tag(), slot(reader)).unwrap().remove(0).1
}

fn c1(wrap: &Wrap) -> [u8; 48] {
    hash::prefix(&wrap.points(Kind::Parcel).unwrap().0.to_bytes())
}

fn body(parcel: &Parcel) -> &[u8] {
    &parcel.as_bytes()[parcel.head().as_bytes().len()..]
}

#[track_caller]
fn assert_distinct<T: Ord>(values: impl IntoIterator<Item = T>) {
    let mut seen = BTreeSet::new();
    for (case, value) in values.into_iter().enumerate() {
        assert!(seen.insert(value), "case {case} repeats an earlier one");
    }
}

/// Two groups with the same name, slots and serials, whose keys differ and have one 4-byte tag.
fn groups_with_one_tag() -> [Group; 2] {
    const SLOTS: usize = 19;
    let mut lab = Lab::new(SLOTS as u16);
    let twins = [(); 2].map(|()| {
        lab.authority = Authority::new(&lab.params, &mut rng(Lab::AUTHORITY_SEED));
        (0..SLOTS).map(|n| lab.register(&alloc::format!("node-{n}"))).collect::<Vec<_>>()
    });
    let pick = |bits: usize| (0..SLOTS).map(|n| &twins[bits >> n & 1][n]).collect::<Vec<_>>();
    let mut seen = BTreeMap::<[u8; 4], usize>::new();
    let collision = (0..1 << SLOTS).find_map(|bits| {
        let digest = keys_digest(pick(bits).iter().map(|keys| keys.0.certificate()));
        seen.insert(hash::prefix(&digest), bits).map(|earlier| [earlier, bits])
    });
    collision.unwrap().map(|bits| lab.group(&pick(bits)))
}

#[test]
fn public_shares_open_a_header_that_lacks_a_row_and_no_part_lacks_one() {
    let (mut lab, [pump, valve, meter]) = three();
    let members = [&pump, &valve, &meter];
    let group = lab.group(&members);
    let reader = lab.member(&pump, &members);
    let pump_key = pump.0.certificate();

    // The k that public shares give for each slot but the pump's, with each set of placeholders.
    let guesses = |header: &Header| {
        let guess = |j: Slot, bits: usize| {
            let others = (2..=4).map(slot).filter(|l| *l != j && bits >> (l.index() - 1) & 1 == 1);
            let shares = others.map(|l| lab.params.placeholder_share(l, j).unwrap());
            let d_hat = shares.chain([pump.0.share(j).unwrap()]).map(|k| k.to_curve()).sum();
            lab.equation(header, d_hat, j)
        };
        let cases = (2..=4).flat_map(|j| (0..8).map(move |bits| (slot(j), bits)));
        cases.map(|(j, bits)| guess(j, bits)).collect::<Vec<_>>()
    };

    let [second, third] = [2, 3].map(|l| lab.params.placeholder(slot(l)).unwrap());
    let without_fourth = Row::sum([pump_key.row(), second, third]);
    let (header, k) =
        paper::encrypt::encapsulate(lab.params.generators(), without_fourth, &7.into()).unwrap();
    assert!(guesses(&header).contains(&k));

    let Started { head, key, .. } =
        to(&group, &[1]).start(Kind::Parcel, context(), Hasher::new("test")).unwrap();
    let wrap = part(&head, &group, 1).wrap;
    let commitment = head.commitment;
    let target = WrapTarget { scope: group.scope(), keys: &[pump_key], period: None, commitment };
    let header = wrap.points(Kind::Parcel).unwrap().0;
    let opens = |k: &GtBytes| *wrap.unwrap_key(target, k).0 == *key.0;
    assert!(!guesses(&header).iter().any(opens));

    let d_hat = lab.dk_hat(&[&pump], slot(1)) + diagonal(reader.secret_key());
    assert!(opens(&lab.equation(&header, d_hat, slot(1))));
}
