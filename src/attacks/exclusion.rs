//! Whoever is not a recipient runs Decrypt anyway, with the recipient check out of the way.

use alloc::vec::Vec;

use super::*;
use crate::encoding::Sum;
use crate::names::SlotSet;

/// Whether the holder of `own` finds the k of a header for `recipients`, in the group of `members`.
///
/// It is given that group's dk̂ for its slot, and tries every set of placeholders on top of that.
fn finds_k(lab: &mut Lab, own: &Keys, members: &[&Keys], recipients: &[&Keys]) -> bool {
    let group = lab.group(members);
    let slots = recipients.iter().map(|keys| keys.0.certificate().slot());
    let (header, k) = lab.encapsulate(&group.everyone().unwrap().only_slots(slots).unwrap());

    let attacker = lab.member(own, &[]);
    let own_address = attacker.group().everyone().unwrap().address();
    let mut roster_key = attacker.roster_key(&own_address, &[]).unwrap();
    let all: Vec<_> = lab.params.capacity().slots().collect();
    roster_key.sums.occupied = all.iter().copied().collect();
    roster_key.sums.dk_hat = Sum(lab.dk_hat(members, attacker.slot()).to_affine());
    (0..1 << all.len()).any(|bits: u32| {
        let claimed: SlotSet = all.iter().copied().filter(|s| bits >> s.index() & 1 == 1).collect();
        attacker.decapsulate(&roster_key, &claimed, &header).unwrap() == k
    })
}

#[test]
fn an_excluded_member_gets_another_key() {
    let (mut lab, [pump, valve, meter]) = three();
    let members = [&pump, &valve, &meter];
    assert!(finds_k(&mut lab, &valve, &members, &[&pump, &valve]));
    assert!(!finds_k(&mut lab, &valve, &members, &[&pump, &meter]));
    assert!(!finds_k(&mut lab, &valve, &members, &[&pump]));
}

#[test]
fn a_leaver_and_a_later_joiner_get_another_key() {
    let (mut lab, [pump, valve, meter]) = three();
    let with = [&pump, &valve, &meter];
    let without = [&pump, &meter];
    assert!(finds_k(&mut lab, &valve, &with, &with));
    assert!(!finds_k(&mut lab, &valve, &without, &without));

    // The same with the states that the updates really leave.
    let mut group = lab.group(&with);
    let mut leaver = lab.member(&valve, &with);
    let address = group.everyone().unwrap().address();
    group.key_update(KeyUpdate::Leave(leaver.slot())).unwrap();
    leaver.key_update(KeyUpdate::Leave(leaver.slot())).unwrap();
    let (header, k) = lab.encapsulate(&group.everyone().unwrap());
    let joiner = Member::join(&lab.params, &group, &valve.1, [&pump.0, &meter.0], &mut lab.rng);
    for attacker in [leaver, joiner.unwrap()] {
        let roster_key = attacker.roster_key(&address, &[]).unwrap();
        assert_ne!(
            attacker.decapsulate(&roster_key, &group.roster().occupied, &header).unwrap(),
            k
        );
    }
}

#[test]
fn a_slots_previous_owner_and_its_next_get_another_key() {
    let (mut lab, [pump, valve, _]) = three();
    lab.authority.release(slot(2)).unwrap();
    let heir = lab.register("heir");
    let before = [&pump, &valve];
    let after = [&pump, &heir];
    assert!(finds_k(&mut lab, &heir, &after, &after));
    assert!(!finds_k(&mut lab, &valve, &after, &after));
    assert!(!finds_k(&mut lab, &heir, &before, &before));
}

#[test]
fn a_stolen_key_gets_another_key_after_rotation() {
    let (mut lab, [pump, stolen, _]) = three();
    let user = stolen.0.certificate().user().clone();
    let rotated = lab.authority.key_regis_at(slot(2), user, &mut lab.rng).unwrap();
    let before = [&pump, &stolen];
    let after = [&pump, &rotated];
    assert!(finds_k(&mut lab, &stolen, &before, &before));
    assert!(!finds_k(&mut lab, &stolen, &after, &after));
}
