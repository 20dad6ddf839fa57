//! Clocks that are set, slow, or wrong for a moment.

use nicbe::endpoint::To;

use crate::*;

const MILLIS_PER_HOUR: i64 = 3_600_000;

#[test]
fn a_timeout_keeps_its_length_when_the_clock_is_set() {
    for seed in seeds(2) {
        for (hours, restarts) in [(1, false), (-1, false), (1, true), (-1, true)] {
            let mut site = Site::new(2, Start::Kits, radio(), 1.0, seed);
            site.net.send(0, To::Everyone, &[], b"on", Some(600 * SECOND)).unwrap();
            site.net.run_for(30 * SECOND);
            let (from, to) = site.net.skew_clock(0, hours * MILLIS_PER_HOUR);
            site.net.endpoint(0).0.clock_was_set(from, to);
            site.net.run_for(SECOND);
            if restarts {
                site.net.restart(0).unwrap();
            }
            site.expect_delivered(2 * HOUR);
            assert_eq!(site.net.now().since(START).as_secs(), 600, "a step of {hours} hours");
        }
    }
}

#[test]
fn a_slow_senders_messages_cost_little() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Dated, radio(), 0.0, seed);
        site.net.power_off(0);
        site.net.run_for(3 * HOUR + 10 * MINUTE);
        site.net.skew_clock(0, -3 * MILLIS_PER_HOUR);
        site.net.restart(0).unwrap();
        let before = site.net.bytes();
        site.net.send(0, To::Everyone, &[], b"on", Some(30 * MINUTE)).unwrap();
        site.expect_delivered(30 * MINUTE);
        assert!(site.net.bytes() - before <= 7000, "it took {}", site.net.bytes() - before);
        let is_why = |event: &Event| matches!(event, Event::ClockMismatch { user: who, .. } if *who == user("d1"));
        assert!(site.count(0, is_why) > 0);
    }
}

#[test]
fn a_member_that_forgot_too_soon_says_so() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Dated, radio(), 0.0, seed);
        for hours in [48, 0] {
            site.net.run_for(MINUTE);
            site.net.skew_clock(1, hours * MILLIS_PER_HOUR);
        }
        site.net.send(0, To::Only(&[user("d1")]), &[1], b"on", Some(3 * DAY)).unwrap();
        let is_deaf = !site.net.run_until(5 * MINUTE, Network::is_finished);
        assert_eq!(
            site.count(1, |event| matches!(event, Event::ForgotTooSoon { .. })) > 0,
            is_deaf
        );
        site.expect_confirmed_within(70 * MINUTE);
    }
}
