//! A default kit forgets the past, and does so only by a clock that something vouches for.

use super::*;

/// How many hours before this one a member can still read.
fn hours_held(site: &Site, device: usize) -> u64 {
    let member = site.net.devices[device].endpoint().unwrap().as_member().unwrap();
    let earliest = member.earliest_period().map_or(0, Period::get);
    Period::containing(site.net.now().into()).unwrap().get().saturating_sub(earliest)
}

#[test]
fn a_device_with_a_default_kit_gives_up_no_past_day_to_its_thief() {
    let mut site = founders(&[(Dating::Default, START); 2]);
    let mut days = Vec::new();
    let is_read = |site: &Site, (time, frames): &(Time, Vec<Vec<u8>>)| {
        let device = &site.net.devices[1];
        stolen_events(device, &device.store.load(), frames, *time).iter().any(is_message)
    };
    for day in 0..10 {
        site.net.command(0, &[1], &[day]).unwrap();
        site.expect_confirmed();
        // One that it had delivered would be refused as a repeat, which does not stop a thief.
        let frames = site.withhold(|site| _ = send_once(site, 0, &[1], &[], b"secret", plainly));
        let recording = (site.net.now(), frames);
        assert!(is_read(&site, &recording), "a theft in the same hour reads it");
        days.push(recording);
        site.net.skip(21 * HOUR);
        site.net.run_for(3 * HOUR);
    }
    assert_eq!(days.iter().filter(|day| is_read(&site, day)).count(), 0);
    assert!(hours_held(&site, 1) <= 2, "it holds {} hours", hours_held(&site, 1));
}

#[test]
fn with_no_guard_nothing_is_forgotten_until_a_peer_agrees_or_the_clock_is_confirmed() {
    check_each(["a peer", "confirm_clock"], |witness| {
        let mut site = founders(&[(Dating::Default, START); 2]);
        site.net.link.loss = 1.0;
        for _ in 0..2 {
            site.net.run_for(3 * HOUR);
            site.net.restart(1).unwrap();
        }
        assert!(hours_held(&site, 1) >= 6, "it holds only {} hours", hours_held(&site, 1));

        if *witness == "a peer" {
            site.net.link.loss = 0.0;
        } else {
            let (endpoint, now) = site.net.endpoint(1);
            endpoint.confirm_clock(now);
        }
        site.net.run_for(2 * HOUR);
        assert!(hours_held(&site, 1) <= 2, "it holds {} hours", hours_held(&site, 1));
    });
}

#[test]
fn a_wrong_clock_at_the_first_boot_loses_nothing_once_it_is_set() {
    let in_2045 = START + 15 * YEAR;
    let clocks = [[START, IN_1970], [START, in_2045], [START, START + 2 * DAY], [IN_1970, IN_1970]];
    let cases = clocks.into_iter().flat_map(|clocks| [(clocks, false), (clocks, true)]);
    check_each(cases, |&(clocks, restarts)| {
        let mut site = founders(&clocks.map(|reading| (Dating::Default, reading)));
        site.net.command(0, &[1], b"sent to it too soon").unwrap();
        site.net.command(1, &[0], b"sent by it too soon").unwrap();
        site.net.run_for(3 * HOUR);
        if restarts {
            site.net.restart(1).unwrap();
            site.net.run_for(MINUTE);
        }
        (0..2).for_each(|device| correct_clock(&mut site, device));

        site.net.command(0, &[1], b"there").unwrap();
        site.net.command(1, &[0], b"and back").unwrap();
        site.expect_confirmed_within(2 * HOUR);
        assert_eq!(site.count(1, |event| matches!(event, Event::ForgotTooSoon { .. })), 0);
        site.net.run_for(3 * HOUR);
        assert!(hours_held(&site, 1) <= 2, "it holds {} hours", hours_held(&site, 1));
    });
}

/// The most hours of keys that a sleeper powers off with, over three days of reports.
fn most_held_by_a_sleeper(plan: &Plan, gap: Duration, timeout: Option<Duration>) -> u64 {
    let gateway = Some(plan.config.clone());
    let config = plan.config.clone().sleeps();
    let mut site = Plan { gateway, config, start: Start::Dated, ..plan.clone() }.build().unwrap();
    let mut most = 0;
    while site.net.now() < START + 3 * DAY {
        let report = site.net.now().as_millis().to_be_bytes();
        wake_to(&mut site, 1, |site| {
            site.net.send(1, To::Only(&[user("d0")]), &[0], &report, timeout).unwrap();
        });
        // This is what it has saved. It is not polled, so it writes and sends nothing.
        site.net.restart(1).unwrap();
        most = most.max(hours_held(&site, 1));
        site.net.power_off(1);
        site.net.run_for(gap);
    }
    site.expect_delivered(MINUTE);
    most
}

#[test]
fn a_sleeper_that_sends_once_holds_no_more_keys_than_one_that_confirms() {
    let cases = [("LoRa", 6 * HOUR), ("LoRa", 2 * HOUR), ("broker", 6 * HOUR), ("broker", DAY)];
    check_each(cases, |&(link, gap)| {
        let plan = if link == "LoRa" { lora(2, 7, 0.01, 1) } else { Plan::new(2, wired(), 1) };
        let confirming = most_held_by_a_sleeper(&plan, gap, Some(HOUR));
        let once = most_held_by_a_sleeper(&plan, gap, None);
        assert!(once <= confirming && confirming <= 2, "{once} hours, against {confirming}");
    });
}

#[test]
fn a_new_endpoint_has_no_key_of_a_past_hour_even_before_its_first_poll() {
    let (mut factory, mut secrets) = Factory::stocked(3, 2, "d", rng(1)).unwrap();
    factory.dated = Some(START);
    let kit = factory.kit(Some(&factory.members[0]), &factory.members).unwrap();
    let key = StorageKey::new(&mut rng(1));
    let endpoint =
        endpoint::Endpoint::member(&kit, secrets.remove(0), wired(), &key, START, &mut rng(1));
    let earliest = endpoint.unwrap().as_member().unwrap().secret_key().earliest_period();
    assert!(earliest.unwrap().get() + 1 >= Period::containing(START.into()).unwrap().get());
}
