//! A dated class A sensor under The Things Network's limits. It powers off between its readings,
//! and each downlink leaves one uplink late.

use nicbe::endpoint::{Endpoint, Link, Region, To};

use crate::*;

const SENSOR: usize = 1;

/// A back end at DR3, and a sensor whose kit is not a founder's. The back end's kit has the sensor
/// if it `is_known`.
fn farm(data_rate: u8, downlinks: u8, is_known: bool, seed: u64) -> Site {
    let link = |data_rate| Link::lorawan(Region::Eu868, data_rate).unwrap();
    let back_end = Config::for_link(link(data_rate.min(3)).back_end());
    let plan = Plan {
        gateway: Some(back_end.downlinks_per_day(downlinks)),
        lora: Some(Lora { header: 13, ..Lora::new(12 - data_rate).unwrap() }),
        start: Start::Dated,
        spare_slots: 3,
        ..Plan::new(1, Config::for_link(link(data_rate)).airtime_per_day(30 * SECOND), seed)
    };
    let mut site = plan.build().unwrap();
    site.add_member("d1").unwrap();
    site.net.use_lorawan(NetworkServer::new(true));
    if is_known {
        let members = &site.factory.members;
        let kit = site.factory.kit(Some(&members[0]), members).unwrap();
        let (back_end, now) = site.net.endpoint(0);
        back_end.apply_kit(&kit, now).unwrap();
    }
    site
}

/// The sensor sends a reading once, and stays on for up to `limit`. Then the rest of the `interval`
/// passes.
fn wake_for(site: &mut Site, limit: Duration, interval: Duration) {
    let net = &mut site.net;
    let end = net.now() + interval;
    if !net.devices[SENSOR].is_running() {
        net.restart(SENSOR).unwrap();
    }
    let reading = net.now().as_millis().to_be_bytes();
    net.send(SENSOR, To::Only(&[user("d0")]), &[0], &reading, None).unwrap();
    net.recording = Some(Vec::new());
    _ = net.run_until(limit, |net| {
        net.devices[SENSOR].endpoint().is_some_and(Endpoint::may_power_off)
    });
    let frames = net.recording.take().unwrap();
    let lengths: Vec<_> = frames.iter().map(|(from, frame)| (from, frame.len())).collect();
    println!("{} min: {lengths:?}", net.now().since(START).as_secs() / 60);
    net.power_off(SENSOR);
    net.run_for(end.since(net.now()));
}

fn wake(site: &mut Site, interval: Duration) {
    wake_for(site, 2 * MINUTE, interval);
}

fn uplinks(site: &Site) -> u64 {
    site.net.lorawan.as_ref().unwrap().uplinks
}

fn downlinks(site: &Site) -> usize {
    site.net.lorawan.as_ref().map_or(0, |server| server.downlinks.len())
}

fn command(site: &mut Site, plaintext: &[u8]) {
    site.net.send(0, To::Only(&[user("d1")]), &[SENSOR], plaintext, Some(2 * DAY)).unwrap();
    site.net.run_for(MINUTE);
}

/// How many wakes and downlinks it takes for all commands to be confirmed. The back end restarts
/// after each number of wakes in `restarts`.
fn deliver(site: &mut Site, interval: Duration, restarts: &[usize]) -> (usize, usize) {
    let before = downlinks(site);
    let mut wakes = 0;
    while !site.status(0).unconfirmed.is_empty() {
        if restarts.contains(&wakes) {
            site.net.restart(0).unwrap();
            site.net.run_for(MINUTE);
        }
        wake(site, interval);
        wakes += 1;
    }
    println!("{wakes} wakes, {} downlinks", downlinks(site) - before);
    for device in [0, SENSOR] {
        assert_eq!(site.count(device, |it| matches!(it, Event::ClockMismatch { .. })), 0);
    }
    assert_eq!(site.count(0, is_unconfirmed), 0);
    (wakes, downlinks(site) - before)
}

#[test]
fn a_first_reading_costs_its_opening_and_no_downlink() {
    for (data_rate, most_uplinks) in [(5, 4), (3, 6), (2, 14)] {
        let mut site = farm(data_rate, 10, true, 1);
        wake(&mut site, HOUR);
        assert!(uplinks(&site) <= most_uplinks, "{} uplinks", uplinks(&site));
        (1..30).for_each(|_| wake(&mut site, HOUR));
        assert_eq!((site.count(0, is_message), downlinks(&site)), (30, 0), "DR{data_rate}");
    }
}

#[test]
fn a_back_end_whose_kit_lacks_a_sensor_asks_who_it_is() {
    for seed in seeds(2) {
        let mut site = farm(5, 10, false, seed);
        (0..6).for_each(|_| wake(&mut site, HOUR));
        assert!(site.count(0, is_message) >= 4 && downlinks(&site) <= 5);
    }
}

#[test]
fn a_sensor_that_is_cut_off_in_its_first_opening_is_asked_for_it_once() {
    for data_rate in [5, 2] {
        let mut site = farm(data_rate, 10, true, 1);
        site.net.send(SENSOR, To::Only(&[user("d0")]), &[0], b"first", None).unwrap();
        assert!(site.net.run_until(MINUTE, |net| net.lorawan.as_ref().unwrap().uplinks > 0));
        site.net.power_off(SENSOR);
        site.net.run_for(HOUR);
        (0..6).for_each(|_| wake(&mut site, HOUR));
        assert_eq!((site.count(0, is_message), downlinks(&site)), (5, 1));
    }
}

#[test]
fn a_first_command_arrives_within_a_days_downlinks_through_restarts() {
    let cases: [(&[usize], _); 4] =
        [(&[], (2, 5)), (&[0], (2, 5)), (&[1], (2, 7)), (&[0, 1], (2, 7))];
    let costs = cases.map(|(restarts, most)| {
        let mut site = farm(5, 10, true, 1);
        (0..3).for_each(|_| wake(&mut site, HOUR));
        wake(&mut site, HOUR / 2);
        command(&mut site, b"first");
        site.net.run_for(HOUR / 2 - MINUTE);
        (deliver(&mut site, HOUR, restarts), most)
    });
    assert!(costs.iter().all(|(cost, most)| cost.0 <= most.0 && cost.1 <= most.1), "{costs:?}");
}

#[test]
fn a_message_for_several_is_sealed_again_for_a_sensor_that_is_heard_hours_after_another() {
    let mut site = farm(5, 10, true, 1);
    wake(&mut site, HOUR);
    let other = site.add_member("d2").unwrap();
    site.net.power_off(other);
    let members = &site.factory.members;
    for device in [0, SENSOR] {
        let kit = site.factory.kit(Some(&members[device]), members).unwrap();
        site.net.restart(device).unwrap();
        let (endpoint, now) = site.net.endpoint(device);
        endpoint.apply_kit(&kit, now).unwrap();
    }
    site.net.run_for(5 * MINUTE);
    site.net.power_off(SENSOR);
    let id = site.net.command(0, &[SENSOR, other], b"close").unwrap();
    site.net.run_for(5 * MINUTE);
    let party = site.net.devices[other].party.unwrap();
    let (back_end, now) = site.net.endpoint(0);
    back_end.handle_uplink(party, &[0], now);
    site.net.run_for(5 * HOUR);
    let before = downlinks(&site);
    (0..2).for_each(|_| wake(&mut site, HOUR));
    assert!(site.net.ledger().has_arrived(0, id, SENSOR) && downlinks(&site) - before <= 7);
}

#[test]
fn a_command_on_a_channel_whose_opening_a_restart_cut_short_takes_no_more_wakes() {
    let mut site = farm(5, 10, true, 1);
    wake(&mut site, HOUR);
    site.net.send(0, To::Only(&[user("d1")]), &[SENSOR], b"once", None).unwrap();
    wake(&mut site, HOUR);
    site.net.restart(0).unwrap();
    wake(&mut site, HOUR);
    command(&mut site, b"later");
    assert_eq!(deliver(&mut site, HOUR, &[]).0, 2);
}

#[test]
fn a_sensor_that_sleeps_for_hours_fetches_the_time_and_so_forgets() {
    let mut site = farm(5, 10, true, 1);
    (0..4).for_each(|_| wake(&mut site, 6 * HOUR));
    site.net.restart(SENSOR).unwrap();
    site.net.run_for(2 * MINUTE);
    let (sensor, now) = site.net.endpoint(SENSOR);
    let earliest = sensor.as_member().unwrap().earliest_period().unwrap();
    assert!(now.as_millis() / 3_600_000 - earliest.get() <= 1);
    assert_eq!(site.count(SENSOR, |it| matches!(it, Event::ClockMismatch { .. })), 0);
}

#[test]
fn a_first_command_takes_three_downlinks_at_the_fastest_rate() {
    let mut site = farm(5, 10, true, 1);
    let (back_end, now) = site.net.endpoint(0);
    back_end.set_link(Link::lorawan(Region::Eu868, 5).unwrap().back_end(), now);
    wake(&mut site, HOUR);
    command(&mut site, b"first");
    assert_eq!(deliver(&mut site, HOUR, &[]).1, 3);
}

#[test]
fn a_command_is_sealed_when_its_sensor_is_heard() {
    let mut site = farm(5, 10, true, 1);
    wake(&mut site, HOUR);
    site.net.send(0, To::Only(&[user("d1")]), &[SENSOR], b"once", None).unwrap();
    site.net.run_for(5 * HOUR);
    (0..2).for_each(|_| wake(&mut site, HOUR));
    assert_eq!(site.count(SENSOR, is_message), 1);

    wake(&mut site, HOUR / 2);
    command(&mut site, b"later");
    site.net.run_for(HOUR / 2);
    assert_eq!(deliver(&mut site, HOUR, &[]), (2, 1));
}

#[test]
fn what_waits_for_the_next_days_downlinks_is_sealed_again() {
    for spent in [6, 9] {
        let mut site = farm(5, 10, true, 1);
        wake(&mut site, HOUR);
        // Each wake is cut short and each restart costs a downlink, until no opening has room.
        command(&mut site, b"first");
        while downlinks(&site) < spent {
            wake_for(&mut site, 2 * SECOND + SECOND / 2, HOUR);
            site.net.restart(0).unwrap();
        }
        let (wakes, downlinks) = deliver(&mut site, HOUR, &[]);
        assert!(wakes <= 26 && downlinks <= 9, "{spent}");
    }
}

#[test]
fn a_downlink_that_waits_for_hours_at_the_network_server_is_sent_again_in_the_same_wake() {
    for restarts in [&[][..], &[0], &[1]] {
        let mut site = farm(5, 100, true, 1);
        for plaintext in [b"first", b"later", b"again"] {
            // It then has no reason to ask for the time, with uplinks that would fetch the command.
            (0..2).for_each(|_| wake(&mut site, 10 * MINUTE));
            command(&mut site, plaintext);
            assert!(deliver(&mut site, 6 * HOUR, restarts).0 <= 2, "{restarts:?}");
        }
    }
}

#[test]
fn a_clock_that_is_really_wrong_is_still_reported_at_both_ends() {
    for hours in [-5, 5] {
        let mut site = farm(5, 100, true, 1);
        wake(&mut site, HOUR);
        site.net.skew_clock(0, hours * 3_600_000);
        command(&mut site, b"first");
        (0..14).for_each(|_| wake(&mut site, HOUR));
        for device in [0, SENSOR] {
            let is_mismatch = |event: &Event| matches!(event, Event::ClockMismatch { .. });
            assert!(site.count(device, is_mismatch) > 0, "{hours} hours, device {device}");
        }
    }
}

#[test]
fn a_sleeper_on_a_plain_radio_gets_a_first_command_whose_opening_a_restart_cut_short() {
    for seed in seeds(3) {
        let mut plan = lora(2, 7, 1.0, seed);
        plan.gateway = Some(plan.config.clone());
        plan.config = plan.config.sleeps();
        let mut site = plan.build().unwrap();
        wake(&mut site, HOUR);
        command(&mut site, b"first");
        site.net.restart(SENSOR).unwrap();
        site.net.send(SENSOR, To::Only(&[user("d0")]), &[0], b"awake", None).unwrap();
        let before = site.net.devices[0].bytes;
        assert!(site.net.run_until(MINUTE, |net| net.devices[0].bytes > before + 150));
        site.net.power_off(SENSOR);
        assert_eq!(deliver(&mut site, HOUR, &[0]).0, 1);
    }
}
