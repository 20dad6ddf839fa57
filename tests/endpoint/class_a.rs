//! LoRaWAN's class A, on which a device hears one frame for each that it sends.

mod queue;

use std::rc::Rc;

use nicbe::endpoint::{Endpoint, Link, Region, To};

use crate::*;

/// A back end and its devices in Europe. `refine` is applied to the settings of them all.
fn site(
    devices: u16,
    data_rate: u8,
    is_late: bool,
    seed: u64,
    refine: fn(Config) -> Config,
) -> Site {
    let link = Link::lorawan(Region::Eu868, data_rate).unwrap();
    let plan = Plan {
        gateway: Some(refine(Config::for_link(link.clone().back_end()))),
        lora: Some(Lora { header: 13, ..Lora::new(12 - data_rate).unwrap() }),
        duty: Some(0.01),
        start: if seed.is_multiple_of(2) { Start::Dated } else { Start::Kits },
        is_slow: true,
        ..Plan::new(devices + 1, refine(Config::for_link(link)), seed)
    };
    let mut site = plan.build().unwrap();
    site.net.devices[0].processor = None;
    site.net.use_lorawan(NetworkServer::new(is_late));
    site
}

fn server(site: &Site) -> &NetworkServer {
    site.net.lorawan.as_ref().unwrap()
}

/// In ten minutes, each device sends a reading in its turn. One that `powers_off` does so as soon
/// as it may.
fn read(site: &mut Site, timeout: Option<Duration>, powers_off: bool) {
    let net = &mut site.net;
    let count = net.devices.len() as u32 - 1;
    for device in 1..net.devices.len() {
        let end = net.now() + 10 * MINUTE / count;
        if !net.devices[device].is_running() {
            net.restart(device).unwrap();
        }
        let reading = [&b"temp"[..], &net.now().as_millis().to_be_bytes()].concat();
        net.send(device, To::Only(&[user("d0")]), &[0], &reading, timeout).unwrap();
        let is_idle = |net: &Network| {
            let device = &net.devices[device];
            !device.is_computing(net.now())
                && device.endpoint().is_some_and(Endpoint::may_power_off)
        };
        if powers_off && net.run_until(end.since(net.now()), is_idle) {
            net.power_off(device);
        }
        net.run_for(end.since(net.now()));
    }
}

/// Three days of readings, with a command every 6 hours. It gives how many commands arrived within
/// an hour.
fn three_days(site: &mut Site, timeout: Option<Duration>, powers_off: bool) -> usize {
    let in_time = (0..12u64).filter(|number| {
        let id = site.net.command(0, &[1], &number.to_be_bytes()).unwrap();
        (0..6).for_each(|_| read(site, timeout, powers_off));
        let has_arrived = site.net.ledger().has_arrived(0, id, 1);
        (6..36).for_each(|_| read(site, timeout, powers_off));
        has_arrived
    });
    in_time.count()
}

#[test]
fn commands_arrive_and_readings_are_confirmed_for_few_more_uplinks() {
    for (seed, case) in seeds(1).flat_map(|seed| (0..8).map(move |case| (seed + case / 2, case))) {
        let [is_late, powers_off, is_confirmed] = [1, 2, 4].map(|bit| case & bit != 0);
        let data_rate = if seed % 3 == 0 { 5 } else { 2 };
        let mut site = site(1, data_rate, is_late, seed, |config| config);
        let in_time = three_days(&mut site, is_confirmed.then_some(DAY), powers_off);
        let NetworkServer { uplinks, replaced, .. } = *server(&site);
        println!("case {case}: {in_time} of 12 commands, {uplinks} uplinks, {replaced} replaced");
        assert!(in_time >= 11 && uplinks <= 432 * 13 / 10 && replaced == 0, "case {case}");
        if powers_off {
            site.net.restart(1).unwrap();
        }
        site.expect_confirmed_within(2 * HOUR);
    }
}

#[test]
fn with_a_tenth_of_frames_lost_each_way_all_is_confirmed_in_the_end() {
    for (seed, is_late) in seeds(2).flat_map(|seed| [(seed, false), (seed, true)]) {
        let mut site = site(3, 5, is_late, seed, |config| config);
        site.net.link.loss = 0.1;
        let in_time = three_days(&mut site, Some(DAY), false);
        let uplinks = server(&site).uplinks;
        println!("{in_time} of 12 commands, {uplinks} uplinks");
        assert!(in_time >= 9 && uplinks <= 3 * 432 * 17 / 10);
        site.expect_confirmed_within(6 * HOUR);
    }
}

#[test]
fn a_message_for_all_and_a_revocation_reach_each_device_that_reports() {
    for (seed, is_late) in seeds(2).flat_map(|seed| [(seed, false), (seed, true)]) {
        let mut site = site(4, 3, is_late, seed, |config| config);
        site.net.send(0, To::Everyone, &[1, 2, 3, 4], b"open", Some(DAY)).unwrap();
        site.net.send(0, To::Only(&[user("d1")]), &[1], b"once", None).unwrap();
        (0..6).for_each(|_| read(&mut site, None, false));
        site.expect_confirmed_within(Duration::ZERO);

        // What waits for the stolen device when it is revoked must never leave.
        site.net.send(0, To::Everyone, &[1, 2, 3], b"close", Some(DAY)).unwrap();
        site.revoke(4, 0).unwrap();

        for _ in 0..6 {
            for device in 1..=4 {
                let readers = if device == 4 { &[][..] } else { &[0] };
                _ = site.net.send(device, To::Only(&[user("d0")]), readers, b"temp", None);
                site.net.run_for(2 * MINUTE);
            }
        }
        assert!((1..=3).all(|device| knows_is_out(&site.net, device, 4)));
        site.expect_confirmed_within(Duration::ZERO);
    }
}

#[test]
fn a_device_whose_revocation_was_lost_with_a_restart_learns_it_from_its_own_beacon() {
    for seed in seeds(2) {
        let mut site = site(2, 5, true, seed, |config| config);
        site.net.power_off(2);
        site.revoke(2, 0).unwrap();
        site.net.run_for(MINUTE);
        site.net.restart(0).unwrap();
        for number in 0..14 * 6u8 {
            site.net.send(1, To::Only(&[user("d0")]), &[0], &[number], None).unwrap();
            site.net.run_for(10 * MINUTE);
        }
        assert!(knows_is_out(&site.net, 1, 2));
    }
}

#[test]
fn ten_downlinks_a_day_hold_through_restarts_and_leave_room_for_commands() {
    for seed in seeds(2) {
        let mut site = site(1, 5, false, seed, |config| config.downlinks_per_day(10));
        for day in 0..3u8 {
            for round in 0..144 {
                let command = (round == 100).then(|| site.net.command(0, &[1], &[day]).unwrap());
                // Confirmed readings ask for far more downlinks than there are.
                read(&mut site, Some(HOUR), false);
                assert!(command.is_none_or(|id| site.net.ledger().has_arrived(0, id, 1)), "{day}");
                if round % 20 == 0 {
                    site.net.restart(0).unwrap();
                }
            }
        }
        let downlinks = &server(&site).downlinks;
        assert!(downlinks.len() > 12 && downlinks.windows(11).all(|it| it[0].0 + DAY < it[10].0));
    }
}

#[test]
fn daily_limits_that_cannot_carry_an_opening_refuse_what_needs_one() {
    let is_refusal = |error| matches!(error, Error::OutOfRange(text) if text.contains("opening"));
    let limits: fn(Config) -> Config =
        |config| config.airtime_per_day(30 * SECOND).downlinks_per_day(10);
    // Each with whether a command fits the downlinks, and whether a reading fits the airtime.
    for (data_rate, has_commands, has_readings) in
        [(3, true, true), (2, false, true), (0, false, false)]
    {
        let mut site = site(1, data_rate, false, 2, limits);
        let command = site.net.command(0, &[1], b"open");
        assert_eq!(command.err().map(is_refusal), (!has_commands).then_some(true), "{data_rate}");
        let reading = site.net.send(1, To::Only(&[user("d0")]), &[0], b"first", None);
        assert_eq!(reading.err().map(is_refusal), (!has_readings).then_some(true), "{data_rate}");
        if has_readings {
            (0..6).for_each(|_| read(&mut site, None, false));
            assert_eq!(site.count(1, is_message), usize::from(has_commands));
            assert_eq!(site.count(0, is_message), 7);
        }
        if !has_commands {
            assert!(site.net.offer(0, &[1], &vec![7; 100].into(), DAY).is_err_and(is_refusal));
        }
    }
}

#[test]
fn a_device_that_is_moved_to_such_a_rate_goes_on_with_the_channel_that_it_has() {
    let mut site = site(1, 5, false, 2, |config| config.airtime_per_day(30 * SECOND));
    read(&mut site, None, false);
    let (device, now) = site.net.endpoint(1);
    device.set_link(Link::lorawan(Region::Eu868, 0).unwrap(), now);
    read(&mut site, None, false);
    assert_eq!(site.count(0, is_message), 2);
}

#[test]
fn thirty_seconds_of_airtime_a_day_hold_for_a_device_that_powers_off() {
    // A reading takes 412 ms at SF10, so 144 a day would take twice the limit.
    let mut site = site(1, 2, false, 1, |config| config.airtime_per_day(30 * SECOND));
    for _ in 0..3 * 144 {
        read(&mut site, None, true);
        site.net.power_off(1);
    }
    let busiest = site.net.air.as_ref().unwrap().airtime(1).days.worst();
    assert!((24 * SECOND..=30 * SECOND).contains(&busiest), "{busiest:?}");
}

#[test]
fn a_transfer_reaches_a_device() {
    for (seed, is_late) in seeds(1).flat_map(|seed| [(seed, false), (seed, true)]) {
        let mut site = site(1, 5, is_late, seed, |config| config);
        site.net.offer(0, &[1], &Rc::from(vec![7; 20_000]), DAY).unwrap();
        (0..36).for_each(|_| read(&mut site, None, false));
        assert!(site.net.ledger().objects().is_all_complete());
        assert!(
            server(&site).downlinks.len() < 2 * 20_000 / 222,
            "{}",
            server(&site).downlinks.len()
        );
    }
}

#[test]
fn each_end_refuses_the_others_call() {
    let mut site = site(1, 5, false, 1, |config| config);
    let (back_end, now) = site.net.endpoint(0);
    back_end.handle_frame(&[0], now);
    let party = back_end.party().unwrap();
    site.net.endpoint(1).0.handle_uplink(party, &[0], now);
    assert!(site.statuses().iter().all(|status| status.last_refusal == Some(Error::WrongLinkEnd)));
}

#[test]
fn an_object_reaches_devices_that_power_off_between_their_readings() {
    for seed in seeds(2) {
        let mut site = site(2, 5, seed % 2 == 0, seed, |config| config);
        read(&mut site, None, true);
        site.net.offer(0, &[1, 2], &vec![7; 20_000].into(), 30 * DAY).unwrap();
        while !site.net.ledger().objects().is_all_complete() {
            assert!(site.net.now() < START + 7 * DAY, "it has stalled");
            read(&mut site, None, true);
        }
        println!(
            "{} hours, {} bytes",
            site.net.now().since(START).as_secs() / 3600,
            site.net.bytes()
        );
    }
}
