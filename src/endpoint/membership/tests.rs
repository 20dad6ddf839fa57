use alloc::vec::Vec;

use super::*;
use crate::attacks::rng;
use crate::endpoint::driver::Driver;
use crate::endpoint::testing::{Device, START, broker, group, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::{ObjectName, ViewHash};

/// A beacon with this device's view and summary.
fn beacon(device: &mut Device, has_summary: bool) -> Beacon {
    let view = &device.driver().env.view;
    Beacon {
        serial: Serial::MIN,
        view: view.hash().salted(Counter(1)),
        shortfall: Shortfall::EVERYTHING,
        pages: if has_summary { view.announcements().summary(&mut rng(1)) } else { Vec::new() },
        group: [0; 2],
        wants_answer: false,
        period: None,
    }
}

fn hear(driver: &mut Driver, from: u16, beacon: &Beacon) {
    let Driver { membership, env, journal, random, .. } = driver;
    let from = Party::Member(crate::attacks::slot(from + 1));
    membership.on_beacon(from, Counter(1), beacon, env, journal, &mut random.dice).unwrap();
}

fn is_due(driver: &Driver, is_it: impl Fn(MembershipJob) -> bool) -> bool {
    driver.membership.jobs().any(|due| is_it(due.job))
}

/// Device 0 has heard that device 2 is revoked, and device 1 has not.
fn after_a_revocation() -> (Piece, [Device; 3]) {
    let (mut factory, mut devices) = group(&broker(), false);
    let revocation =
        factory.lab.authority.revoke(devices[0].endpoint.group(), &user(2)).unwrap().remove(0);
    devices[0].driver().merge(&revocation, None).unwrap();
    (revocation, devices)
}

/// The seconds for which device 1 keeps quiet, while the thief agrees with it all the time.
fn silence(stale: &mut Device, thief: &mut Device) -> Option<u32> {
    let agreement = beacon(thief, false);
    (0..86_400).find(|second| {
        hear(stale.driver(), 2, &agreement);
        stale.driver().advance_time(START + *second * HOUR / 3600);
        is_due(stale.driver(), |job| job == MembershipJob::Beacon)
    })
}

#[test]
fn agreement_keeps_an_endpoint_quiet_for_hours_at_most_and_for_a_minute_once_it_has_a_doubt() {
    let (_, [_, mut stale, mut thief]) = after_a_revocation();
    assert!(
        silence(&mut stale, &mut thief)
            .is_some_and(|seconds| (12 * 3600..13 * 3600).contains(&seconds))
    );
    let (_, [mut informed, mut stale, mut thief]) = after_a_revocation();
    hear(stale.driver(), 0, &beacon(&mut informed, false));
    assert!(silence(&mut stale, &mut thief).is_some_and(|seconds| seconds < 60));
}

#[test]
fn a_removal_is_left_to_another_only_for_the_whole_piece_and_only_a_few_times() {
    let (revocation, [mut informed, mut stale, _]) = after_a_revocation();
    let (summary, driver) = (beacon(&mut stale, true), informed.driver());
    let name = ObjectName::new(driver.env.view.digest(), &revocation.to_bytes());
    let is_offered = [(); 4].map(|()| {
        hear(driver, 1, &summary);
        driver.membership.gossip.on_fragment(name);
        assert!(is_due(driver, |job| matches!(job, MembershipJob::Piece(_))));
        driver.membership.on_piece(&revocation, &driver.env, &mut driver.pairings).unwrap();
        is_due(driver, |job| matches!(job, MembershipJob::Piece(_)))
    });
    assert!(!is_offered[0] && is_offered[3]);
}

#[test]
fn views_that_collide_do_so_for_one_beacon_and_never_hide_a_summary() {
    let [one, other] =
        [0, 1].map(|last| ViewHash(core::array::from_fn(|at| if at == 31 { last } else { 7 })));
    assert_ne!(one.salted(Counter(1)), other.salted(Counter(1)));
    assert_ne!(one.salted(Counter(1)), one.salted(Counter(2)));

    let (_, [mut informed, mut stale, _]) = after_a_revocation();
    let colliding = Beacon { view: beacon(&mut informed, false).view, ..beacon(&mut stale, true) };
    hear(informed.driver(), 1, &colliding);
    assert!(is_due(informed.driver(), |job| matches!(job, MembershipJob::Piece(_))));
}
