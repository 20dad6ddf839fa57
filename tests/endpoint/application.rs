//! What an application can ask of its endpoint, beyond sending.

use nicbe::endpoint::{Delivery, Endpoint, Route, To};

use crate::*;

#[test]
fn a_cancelled_message_is_unconfirmed_and_never_arrives() {
    for seed in seeds(2) {
        let mut site = lora(3, 7, 0.01, seed).build().unwrap();
        site.net.sleep(2);
        let id = site.send(0, &[1, 2], &[1], b"open", DAY, |delivery| delivery);
        site.net.run_for(10 * MINUTE);
        let (endpoint, now) = site.net.endpoint(0);
        assert!(endpoint.cancel(id, now) && !endpoint.cancel(id, now));
        site.expect_confirmed_within(Duration::ZERO);
        assert_eq!(site.net.ledger().outcome(0, id, 2), Some(Outcome::Unconfirmed));

        site.net.restart(0).unwrap();
        site.net.wake(2);
        site.net.command(2, &[0], b"awake").unwrap();
        site.net.run_for(3 * HOUR);
        assert_eq!(site.count(2, is_message), 0);
    }
}

#[test]
fn an_urgent_message_passes_a_backlog() {
    for seed in seeds(2) {
        let mut site = lora(3, 7, 0.01, seed).build().unwrap();
        (0..10).for_each(|number| assert!(site.net.command(0, &[1], &[number; 8000]).is_ok()));
        site.net.run_for(90 * MINUTE);
        let id = site.send(0, &[1], &[1], b"alarm", DAY, Delivery::urgent);
        site.expect("the alarm arrives", 2 * MINUTE, |net| net.ledger().has_arrived(0, id, 1));
        assert!(site.count(1, is_message) < 6);
    }
}

#[test]
fn only_the_newest_set_point_reaches_a_sleeper() {
    for seed in seeds(2) {
        let mut site = lora(2, 7, 0.01, seed).build().unwrap();
        site.net.sleep(1);
        let mut id = site.send(0, &[1], &[], &[0], DAY, |delivery| delivery);
        // More than the outbox holds.
        for point in 1..=100 {
            site.net.run_for(MINUTE);
            let readers = if point == 100 { &[1][..] } else { &[] };
            id = site.send(0, &[1], readers, &[point], DAY, |delivery| delivery.replacing(id));
        }
        site.net.wake(1);
        site.expect_confirmed();
        assert_eq!((site.count(1, is_message), site.count(0, is_unconfirmed)), (1, 100));
    }
}

#[test]
fn a_device_may_power_off_once_its_report_is_done_and_not_before() {
    for seed in seeds(3) {
        let plan = lora(2, 7, 0.01, seed);
        let gateway = Some(plan.config.clone());
        let config = plan.config.clone().sleeps();
        let mut site = Plan { gateway, config, ..plan }.build().unwrap();
        let may = |net: &Network| net.devices[1].endpoint().is_some_and(Endpoint::may_power_off);
        for (round, timeout) in [None, Some(HOUR), None, Some(HOUR)].into_iter().enumerate() {
            site.net.send(1, To::Everyone, &[0], &[round as u8; 12], timeout).unwrap();
            assert!(!may(&site.net));
            site.expect("it may power off", 30 * SECOND, may);
            site.net.power_off(1);
            site.expect_confirmed_within(SECOND);
            site.net.run_for(10 * MINUTE);
            site.net.restart(1).unwrap();
        }
    }
}

#[test]
fn nothing_is_transmitted_while_the_radio_is_held() {
    for seed in seeds(2) {
        let mut site = lora(2, 7, 0.01, seed).build().unwrap();
        let (endpoint, now) = site.net.endpoint(0);
        endpoint.hold_until(now + HOUR);
        site.net.command(0, &[1], b"on").unwrap();
        site.net.command(1, &[0], b"report").unwrap();
        site.net.run_for(HOUR - SECOND);
        assert_eq!((site.net.devices[0].bytes, site.count(0, is_message)), (0, 1));
        site.expect_confirmed_within(10 * MINUTE);
    }
}

#[test]
fn a_device_is_told_that_it_has_caught_up_only_once_it_has() {
    for seed in seeds(3) {
        let mut site = lora(4, 7, 0.01, seed).build().unwrap();
        site.net.power_off(1);
        site.revoke(3, 0).unwrap();
        site.net.run_for(3 * HOUR);
        let is_told =
            |net: &Network| net.devices[1].events.iter().any(|e| matches!(e, Event::CaughtUp));

        site.net.link.loss = 1.0;
        site.net.restart(1).unwrap();
        let (endpoint, now) = site.net.endpoint(1);
        endpoint.catch_up(now);
        assert!(!site.net.run_until(MINUTE, is_told), "it has heard nobody");
        site.net.link.loss = 0.0;
        site.expect("it catches up", 10 * MINUTE, is_told);
        assert!(knows_is_out(&site.net, 1, 3));
    }
}

#[test]
fn an_operator_learns_which_members_have_saved_a_revocation() {
    for seed in seeds(3) {
        let mut site = lora(5, 7, 0.01, seed).build().unwrap();
        [3, 4].into_iter().for_each(|device| site.net.power_off(device));
        let piece = site.factory.revoke(&user("d4")).unwrap().remove(0);
        let apply = |endpoint: &mut Endpoint, now| endpoint.apply_confirmed(&piece, HOUR, now);
        let id = site.net.submit(0, To::Everyone, &[1, 2], None, Some(HOUR), apply).unwrap();
        for member in [1, 2] {
            let is_confirmed =
                |net: &Network| net.ledger().outcome(0, id, member) == Some(Outcome::Confirmed);
            site.expect("a member confirms", 10 * MINUTE, is_confirmed);
            site.net.restart(member).unwrap();
            assert!(knows_is_out(&site.net, member, 4));
        }
        site.expect_confirmed_within(HOUR);
        assert_eq!(site.net.ledger().outcome(0, id, 3), Some(Outcome::Unconfirmed));
        assert_eq!(site.count(1, is_message) + site.count(2, is_message), 0);
    }
}

#[test]
fn a_forwarder_with_no_keys_learns_how_far_each_frame_must_go() {
    for frame_len in [51, 222] {
        let mut site =
            Scenario { frame_len, ..Scenario::new(3, 1) }.plan().unwrap().build().unwrap();
        let to = |device: usize| Some(Route::To(Party::Member(support::slot(device as u16 + 1))));
        let mut routes = |readers: &[usize]| {
            site.net.recording = Some(Vec::new());
            site.net.command(0, readers, &[7; 300]).unwrap();
            site.expect_confirmed_within(10 * MINUTE);
            let frames = site.net.recording.take().unwrap();
            Vec::from_iter(frames.into_iter().map(|(from, frame)| (from, Route::of(&frame))))
        };
        for (from, route) in routes(&[1]) {
            assert_eq!(route, to(1 - from), "openings too name their one reader");
        }
        let many = routes(&[1, 2]);
        assert_eq!(many[0], (0, Some(Route::Everyone)));
        assert!(many.iter().all(|(from, route)| *from == 0 || *route == to(0)), "{many:?}");

        let membership = site.record(|site| {
            site.revoke(2, 0).unwrap();
            site.net.run_for(DAY);
        });
        assert!(membership.len() > 3);
        assert!(membership.iter().all(|frame| Route::of(frame) == Some(Route::Neighbours)));
    }
    assert_eq!(Route::of(&[]), None);
}

#[test]
fn a_message_that_is_held_back_past_its_deadline_is_not_obeyed() {
    for (delay, readers) in [(30 * SECOND, &[1][..]), (2 * MINUTE, &[]), (30 * DAY, &[])] {
        let mut site = Site::new(2, Start::Kits, wired(), 1.0, 1);
        let frames = site.withhold(|site| {
            site.send(0, &[1], readers, b"unlock", MINUTE, |delivery| {
                delivery.expires_after(MINUTE)
            });
        });
        site.net.run_for(delay);
        site.inject(1, &frames);
        assert_eq!(site.count(1, is_message), readers.len());
        let is_stamped =
            |event: &Event| matches!(event, Event::Message(m) if m.sent_at() == Some(START));
        assert_eq!(site.count(1, is_stamped), readers.len());
    }
}

#[test]
fn more_audiences_than_a_reader_has_channels_may_wait_at_once() {
    let mut site = Site::new(6, Start::Kits, radio(), 0.1, 1);
    let (endpoint, now) = site.net.endpoint(0);
    endpoint.hold_until(now + MINUTE);
    for subset in 0..16 {
        let readers = Vec::from_iter((1..6).filter(|to| (2 * subset + 1) >> (to - 1) & 1 == 1));
        site.net.command(0, &readers, b"on").unwrap();
    }
    site.expect_confirmed_within(HOUR);
}

#[test]
fn a_sleeper_saves_a_join_before_it_may_power_off() {
    let mut site = Site::new(2, Start::Kits, radio().sleeps(), 0.0, 1);
    site.add_member("d2").unwrap();
    let members = |net: &Network| net.devices[1].endpoint().unwrap().group().members().count();
    site.expect("it hears of the newcomer", HOUR, |net| members(net) == 3);
    let may_power_off = |net: &Network| net.devices[1].endpoint().unwrap().may_power_off();
    site.expect("it may power off", MINUTE / 2, may_power_off);
    site.net.restart(1).unwrap();
    assert_eq!(members(&site.net), 3);
}
