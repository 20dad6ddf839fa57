use alloc::vec::Vec;

use super::*;
use crate::attacks::rng;
use crate::endpoint::parts::Parts;
use crate::endpoint::testing::{Device, START, broker, group, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::View;

/// A beacon with this device's view and summary.
fn beacon(device: &mut Device, has_summary: bool) -> Beacon {
    let roster = &device.parts().base.roster;
    let pages = if has_summary { roster.announcements().summary(&mut rng(1)) } else { Vec::new() };
    let (view, shortfall) =
        (roster.view().in_beacon(Version::Three, Counter(1)), Shortfall::EVERYTHING);
    Beacon {
        serial: Serial::MIN,
        view,
        shortfall,
        pages,
        group: None,
        wants_answer: false,
        period: None,
    }
}

fn hear(parts: &mut Parts, from: u16, beacon: &Beacon) {
    let from = (Party::Member(crate::attacks::slot(from + 1)), Version::Three, Counter(1));
    parts.membership.on_beacon(from, beacon, &mut parts.base).unwrap();
}

fn is_due(parts: &Parts, is_it: impl Fn(MembershipJob) -> bool) -> bool {
    parts.membership.jobs().any(|due| is_it(due.job))
}

/// Device 0 has heard that device 2 is revoked, and device 1 has not.
fn after_a_revocation() -> (Piece, [Device; 3]) {
    let (mut factory, mut devices) = group(&broker(), false);
    let revocation =
        factory.lab.authority.revoke(devices[0].endpoint.group(), &user(2)).unwrap().remove(0);
    devices[0].parts().merge(&revocation).unwrap();
    (revocation, devices)
}

/// The seconds for which device 1 keeps quiet, while the thief agrees with it all the time.
fn silence(stale: &mut Device, thief: &mut Device) -> Option<u32> {
    let agreement = beacon(thief, false);
    (0..86_400).find(|second| {
        hear(stale.parts(), 2, &agreement);
        stale.parts().advance_time(START + *second * HOUR / 3600);
        is_due(stale.parts(), |job| job == MembershipJob::Beacon)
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
    hear(stale.parts(), 0, &beacon(&mut informed, false));
    assert!(silence(&mut stale, &mut thief).is_some_and(|seconds| seconds < 60));
}

#[test]
fn a_removal_is_left_to_another_only_for_the_whole_piece_and_only_a_few_times() {
    let (revocation, [mut informed, mut stale, _]) = after_a_revocation();
    let (summary, parts) = (beacon(&mut stale, true), informed.parts());
    let name = ObjectName::new(Version::Three, parts.base.roster.digest(), &revocation.to_bytes());
    let is_offered = [(); 4].map(|()| {
        hear(parts, 1, &summary);
        parts.membership.hear_fragment(name);
        assert!(is_due(parts, |job| matches!(job, MembershipJob::Offer(_))));
        parts.membership.hear_piece(&revocation, &mut parts.base).unwrap();
        is_due(parts, |job| matches!(job, MembershipJob::Offer(_)))
    });
    assert!(!is_offered[0] && is_offered[3]);
}

#[test]
fn views_that_collide_do_so_for_one_beacon_and_never_hide_a_summary() {
    let [one, other] =
        [0, 1].map(|last| View(core::array::from_fn(|at| if at == 31 { last } else { 7 })));
    assert_eq!(one.in_beacon(Version::Two, Counter(1)), other.in_beacon(Version::Two, Counter(2)));
    assert_ne!(
        one.in_beacon(Version::Three, Counter(1)),
        other.in_beacon(Version::Three, Counter(1))
    );
    assert_ne!(
        one.in_beacon(Version::Three, Counter(1)),
        one.in_beacon(Version::Three, Counter(2))
    );

    let (_, [mut informed, mut stale, _]) = after_a_revocation();
    let colliding = Beacon { view: beacon(&mut informed, false).view, ..beacon(&mut stale, true) };
    hear(informed.parts(), 1, &colliding);
    assert!(is_due(informed.parts(), |job| matches!(job, MembershipJob::Offer(_))));
}
