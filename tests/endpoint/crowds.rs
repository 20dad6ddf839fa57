//! Many sensors that cannot hear each other, and that all report at once. `NICBE_HOURS=12` runs
//! the largest crowds for longer.

use std::collections::BTreeSet;

use nicbe::endpoint::{Link, To};

use crate::*;

/// Sensors, each with its gateway.
type Sensors = Vec<(usize, usize)>;

fn star(plan: Plan) -> (Site, Sensors) {
    let mut site = plan.build().unwrap();
    site.net.link.reaches = topology::star();
    let sensors = (1..site.net.devices.len()).map(|sensor| (sensor, 0)).collect();
    (site, sensors)
}

/// In an hour, each sensor reports once, at some moment in the first `spread` of it.
fn report(site: &mut Site, sensors: &Sensors, spread: Duration, timeout: Option<Duration>) {
    let net = &mut site.net;
    let start = net.now();
    let moments = sensors.iter().map(|pair| (spread.mul_f64(uniform(&mut net.rng)), *pair));
    for (moment, (sensor, gateway)) in moments.collect::<BTreeSet<_>>() {
        if !spread.is_zero() {
            net.run_for((start + moment).since(net.now()));
        }
        let reading = [&b"temp"[..], &start.as_millis().to_be_bytes()].concat();
        net.send(sensor, To::Only(&net.users(&[gateway])), &[gateway], &reading, timeout).unwrap();
    }
    net.run_for((start + HOUR).since(net.now()));
}

fn percent_arrived(site: &Site) -> usize {
    let score = site.net.ledger().score();
    println!("{score}, {} bytes, {:?} in an hour", site.net.bytes(), site.net.worst_airtime());
    100 * score.delivered / score.intended
}

fn heard_from(site: &Site, gateway: usize) -> usize {
    let senders = site.net.devices[gateway].events.iter().filter_map(|event| match event {
        Event::Message(message) => Some(message.user()),
        _ => None,
    });
    senders.collect::<BTreeSet<_>>().len()
}

#[test]
fn fifty_new_sensors_at_sf9_are_all_heard_within_3_hours() {
    for seed in seeds(2) {
        let spread = if seed % 2 == 0 { Duration::ZERO } else { MINUTE };
        let plan = Plan { is_slow: seed % 4 > 1, ..lora(51, 9, 0.01, seed) };
        let (mut site, sensors) = star(plan);
        for hour in 1..=setting("NICBE_HOURS", 4) {
            report(&mut site, &sensors, spread, Some(DAY));
            println!("hour {hour}: {} heard, {}%", heard_from(&site, 0), percent_arrived(&site));
            assert!(hour < 3 || heard_from(&site, 0) == 50, "{} heard", heard_from(&site, 0));
        }
        assert!(percent_arrived(&site) >= 99);
    }
}

#[test]
fn ten_groups_of_twenty_share_a_mast_through_a_power_cut() {
    const GROUP: usize = 21;
    for seed in seeds(1) {
        let mast = Link::lora(7, 51).unwrap().duty_cycle(0.01).unwrap().shared();
        let plan = lora(GROUP as u16, 7, 0.01, seed);
        let mut site = Plan { gateway: Some(Config::for_link(mast)), ..plan }.build().unwrap();
        for _ in 1..10 {
            let gateway = site.add_neighbours().unwrap().start;
            site.net.share_radio(gateway, 0);
        }
        site.net.link.reaches = Box::new(|a, b| a.min(b) == 0 && a.max(b) % GROUP != 0);
        let devices = 0..site.net.devices.len();
        let sensors = devices.clone().filter(|device| device % GROUP != 0);
        let sensors: Sensors = sensors.map(|sensor| (sensor, sensor - sensor % GROUP)).collect();
        for hour in 1..=setting("NICBE_HOURS", 5) {
            if hour == 4 {
                devices.clone().for_each(|device| site.net.restart(device).unwrap());
            }
            let before = site.net.bytes();
            report(&mut site, &sensors, MINUTE, Some(DAY));
            let each = (site.net.bytes() - before) / 200;
            println!("hour {hour}: {each} bytes a report, {}%", percent_arrived(&site));
            assert!(hour < 3 || each <= 250, "{each} bytes a report in hour {hour}");
        }
        assert!(percent_arrived(&site) >= 99);
    }
}

#[test]
fn sensors_that_send_once_on_the_hour_are_heard_from_their_first_report() {
    for (seed, count) in seeds(2).flat_map(|seed| [(seed, 10), (seed, 20)]) {
        let (mut site, sensors) = star(lora(count + 1, 7, 0.01, seed));
        (0..12).for_each(|_| report(&mut site, &sensors, Duration::ZERO, None));
        assert!(percent_arrived(&site) >= 95, "of {count}");
    }
}

/// Forgetting an hour takes seconds, and starts at the very time that they report.
#[test]
fn slow_sensors_that_send_once_as_they_forget_an_hour_keep_their_turns() {
    for seed in seeds(2) {
        let plan = Plan { is_slow: true, start: Start::Dated, ..lora(8, 7, 0.01, seed) };
        let (mut site, sensors) = star(plan);
        site.net.devices[0].processor = None;
        (0..24).for_each(|_| report(&mut site, &sensors, Duration::ZERO, None));
        assert!(percent_arrived(&site) >= 95);
    }
}

#[test]
fn eleven_slow_readers_confirm_a_command_with_no_collision() {
    for seed in seeds(2) {
        let mut site = Plan { is_slow: true, ..lora(12, 7, 0.01, seed) }.build().unwrap();
        let readers = Vec::from_iter(1..12);
        let collisions = |site: &Site| site.net.air.as_ref().unwrap().collisions;
        for number in 0..10u64 {
            let frames = site.record(|site| {
                let before = collisions(site);
                site.net.command(0, &readers, &number.to_be_bytes()).unwrap();
                site.expect_confirmed_within(MINUTE);
                assert_eq!(collisions(site), before, "command {number}");
            });
            assert!(number == 0 || frames.concat().len() <= 250, "{}", frames.concat().len());
            site.net.run_for(MINUTE);
        }
    }
}

#[test]
fn a_channels_first_message_waits_while_slow_readers_read_its_opening() {
    for (seed, readers) in seeds(1).flat_map(|seed| [(seed, &[1][..]), (seed, &[1, 2, 3])]) {
        for lengths in [&[12][..], &[100], &[400], &[2000], &[12; 8]] {
            let mut site = Plan { is_slow: true, ..lora(4, 7, 0.01, seed) }.build().unwrap();
            let users = site.net.users(readers);
            for (number, len) in lengths.iter().enumerate() {
                site.net
                    .send(0, To::Only(&users), readers, &vec![number as u8; *len], None)
                    .unwrap();
            }
            site.expect_delivered(MINUTE);
        }
    }
}
