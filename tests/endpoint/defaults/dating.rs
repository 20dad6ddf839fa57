//! A dated and an undated endpoint pass no messages, and both say why.

use super::*;

const ODD: usize = 2;
/// The kits of devices 0 and 1, and of the odd one.
const MIXES: [(Dating, Dating); 3] = [
    (Dating::Guarded, Dating::Undated),
    (Dating::Default, Dating::Undated),
    (Dating::Undated, Dating::Guarded),
];

fn mixed((most, odd): (Dating, Dating)) -> Site {
    founders(&[(most, START), (most, START), (odd, START)])
}

fn mismatches(site: &Site, device: usize, with: usize) -> usize {
    let peer = &site.net.devices[with].user;
    site.count(device, |event| matches!(event, Event::DatingMismatch { user, .. } if user == peer))
}

#[track_caller]
fn expect_both_told(site: &Site, one: usize, other: usize) {
    for (device, with) in [(one, other), (other, one)] {
        assert!(mismatches(site, device, with) > 0, "device {device} is not told of {with}");
        let blames_clocks = |event: &Event| matches!(event, Event::ClockMismatch { .. });
        assert_eq!(site.count(device, blames_clocks), 0, "device {device} blames a clock");
    }
}

#[test]
fn no_message_passes_between_the_two_kinds_and_both_are_told() {
    let cases = MIXES.into_iter().flat_map(|mix| [(mix, 0, ODD), (mix, ODD, 0)]);
    check_each(cases, |&(mix, from, to)| {
        let mut site = mixed(mix);
        let alike: &[usize] = if from == ODD { &[] } else { &[1] };
        let id = site.send(from, &[to], &[], b"confirmed", HOUR, plainly);
        send_once(&mut site, from, &[to], &[], b"once", plainly);
        site.net.send(from, To::Everyone, alike, b"to everyone", Some(HOUR)).unwrap();
        site.net.offer(from, &[to], &[7; 100].into(), HOUR).unwrap();
        site.net.run_for(HOUR + MINUTE);

        let is_read = |event: &Event| matches!(event, Event::Message(_) | Event::Offered(_));
        assert_eq!(site.count(to, is_read), 0);
        assert_eq!(site.net.ledger().outcome(from, id, to), Some(Outcome::Unconfirmed));
        assert!(site.net.is_finished(), "those of one kind still hear each other");
        expect_both_told(&site, from, to);
        assert_eq!(mismatches(&site, 0, 1) + mismatches(&site, 1, 0), 0);
    });
}

#[test]
fn the_two_kinds_are_told_though_neither_sends_a_message() {
    check_each(MIXES, |mix| {
        let mut site = mixed(*mix);
        site.net.power_off(1);
        site.net.run_for(6 * HOUR);
        expect_both_told(&site, 0, ODD);
        assert!(mismatches(&site, 0, ODD) <= 7, "it is told more than hourly");
    });
}

#[test]
fn an_outside_sender_of_the_other_kind_is_not_obeyed_and_is_told() {
    check_each([Start::Kits, Start::Dated], |start| {
        let mut site = Site::new(2, *start, wired(), 0.0, 1);
        site.factory.dated = site.factory.dated.xor(Some(START));
        let cloud = site.add_sender("cloud", None).unwrap();
        site.send(cloud, &[1], &[], b"on", HOUR, plainly);
        site.expect_delivered(2 * HOUR);
        expect_both_told(&site, cloud, 1);
    });
}

#[test]
fn a_revocation_passes_between_the_two_kinds() {
    let cases = MIXES.into_iter().flat_map(|mix| [(mix, 0, ODD), (mix, ODD, 0)]);
    check_each(cases, |&(mix, from, to)| {
        let mut site = mixed(mix);
        site.net.power_off(1);
        // It misses the first telling, so beacons must show it that it is behind.
        site.withhold(|site| {
            site.revoke(1, from).unwrap();
            site.net.run_for(HOUR);
        });
        site.expect("the other kind hears of it", 2 * HOUR, |net| knows_is_out(net, to, 1));
    });
}
