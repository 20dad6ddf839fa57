//! Readers that sleep, restart or reset.

use std::ops::Range;

use super::*;

const IMAGE_LEN: usize = 20_000;
const INTERVAL: Duration = Duration::from_secs(600);

fn sensors(plan: Plan) -> Site {
    equipped_sensors(plan, |_| {})
}

/// A gateway, and sensors that are off between their reports.
pub fn equipped_sensors(plan: Plan, equip: impl FnOnce(&mut Site)) -> Site {
    let gateway = Some(plan.config.clone());
    let config = plan.config.clone().sleeps();
    let mut site = Plan { gateway, config, ..plan }.build().unwrap();
    equip(&mut site);
    for sensor in 1..site.net.devices.len() {
        site.net.command(sensor, &[0], b"hello").unwrap();
        site.expect_confirmed();
        site.net.power_off(sensor);
    }
    site.net.run_for(2 * HOUR);
    site
}

/// Each sensor reports every 10 minutes, and stays on until it may power off or for `longest_wake`.
/// Gives how long they were on for in all, by the time that they have the image.
pub fn update(site: &mut Site, longest_wake: Duration) -> Duration {
    let sensors = Vec::from_iter(1..site.net.devices.len());
    let start = site.net.now();
    let bytes = site.net.bytes();
    site.net.offer(0, &sensors, &image(IMAGE_LEN), MONTH).unwrap();
    let mut awake = Duration::ZERO;
    for &sensor in sensors.iter().cycle() {
        if site.net.ledger().objects().is_all_complete() {
            break;
        }
        assert!(site.net.now() < start + 7 * DAY, "it has not arrived in a week");
        let woke = site.net.now();
        site.net.restart(sensor).unwrap();
        site.net.command(sensor, &[0], &woke.as_millis().to_be_bytes()).unwrap();
        let _ = site.net.run_until(longest_wake, |net| {
            net.devices[sensor].endpoint().unwrap().may_power_off()
                && net.air.iter().all(|air| air.quiet_since(sensor, net.now()).is_some())
        });
        awake += site.net.now().since(woke);
        site.net.power_off(sensor);
        site.net.run_for((woke + INTERVAL / sensors.len() as u32).since(site.net.now()));
    }
    site.expect_complete();
    let hours = site.net.now().since(start).as_secs() / 3600;
    println!("{hours} hours, {} bytes, awake for {awake:?}", site.net.bytes() - bytes);
    awake
}

#[test]
fn an_image_reaches_a_sensor_that_is_on_for_seconds_at_a_time() {
    for seed in seeds(1) {
        for (spreading_factor, seconds) in [(7, 10), (9, 30), (10, 30)] {
            update(&mut sensors(lora(2, spreading_factor, 0.01, seed)), seconds * SECOND);
        }
    }
}

#[test]
fn a_sleeper_is_sent_16_shards_at_a_time() {
    let mut site = sensors(lora(2, 7, 0.01, 1));
    let frames = site.record(|site| _ = update(site, 10 * SECOND));
    assert_eq!(frames.split(|frame| !is_shard(frame)).map(<[_]>::len).max(), Some(16));
}

#[test]
fn sleeping_sensors_keep_their_places_through_loss_and_forgotten_hours() {
    for seed in seeds(1) {
        let plan = Plan { start: Start::Dated, loss: 0.1, ..lora(3, 7, 0.01, seed) };
        update(&mut sensors(plan), 10 * SECOND);
    }
}

#[test]
fn a_sensor_with_no_bound_is_on_for_under_ten_times_the_airtime() {
    let plan = lora(2, 9, 0.01, 1);
    let airtime = plan.lora.unwrap().airtime(51) * (IMAGE_LEN / 45) as u32;
    let awake = update(&mut sensors(plan), DAY);
    assert!(awake < 10 * airtime, "{awake:?} for {airtime:?}");
}

/// Offers 100 kB to 7 readers, and lets them accept.
fn update_of_seven(seed: u64) -> (Site, TransferId) {
    let scenario = Scenario { frame_len: 184, loss: 0.1, ..Scenario::new(8, seed) };
    let mut site = scenario.plan().unwrap().build().unwrap();
    let id = site.net.offer(0, &Vec::from_iter(1..8), &image(100_000), MONTH).unwrap();
    site.expect("the last accepts", DAY, |net| !net.devices[7].events.is_empty());
    (site, id)
}

/// Does `upset` every 30 minutes until these readers have finished, and gives the time by then.
fn finish(
    site: &mut Site,
    id: TransferId,
    readers: Range<usize>,
    upset: impl Fn(&mut Site),
) -> Duration {
    let is_done = |net: &Network| {
        readers
            .clone()
            .all(|it| net.ledger().objects().endings(id, it) == [Some(Ending::Complete); 2])
    };
    while !site.net.run_until(30 * MINUTE, is_done) {
        assert!(site.net.now() < START + 3 * DAY, "it has stalled");
        upset(site);
    }
    println!("readers {readers:?}: {:?}, {} bytes", site.net.now().since(START), site.net.bytes());
    site.net.now().since(START)
}

#[test]
fn a_reader_that_keeps_restarting_finishes_and_hardly_delays_the_others() {
    for seed in seeds(1) {
        let (mut site, id) = update_of_seven(seed);
        let usual = finish(&mut site, id, 1..8, |_| {});

        let (mut site, id) = update_of_seven(seed);
        let restart = |site: &mut Site| site.net.restart(7).unwrap();
        assert!(finish(&mut site, id, 1..7, restart) <= 2 * usual);
        finish(&mut site, id, 1..8, restart);
        assert!(site.net.bytes() <= 400_000);
    }
}

#[test]
fn a_reader_that_keeps_losing_what_it_has_is_served_after_the_others() {
    for seed in seeds(1) {
        let (mut site, id) = update_of_seven(seed);
        let empty = site.net.back_up(7);
        assert!(finish(&mut site, id, 1..7, |site| site.net.restore(&empty).unwrap()) < 14 * HOUR);
        finish(&mut site, id, 1..8, |_| {});
    }
}

/// Switches a device on again after each of its resets, 50 times at most. Gives how many there
/// were.
fn resets(site: &mut Site, device: usize, on: fn(&Event) -> bool) -> usize {
    site.net.devices[device].resets_on = on;
    let mut resets = 0;
    while resets < 50 && site.net.run_until(HOUR, |net| !net.devices[device].is_running()) {
        site.net.restart(device).unwrap();
        resets += 1;
    }
    resets
}

#[test]
fn a_device_that_resets_on_an_ending_does_so_twice_at_most() {
    for device in [1, 0] {
        let mut site = site(4, Start::Kits, 0.0, 1);
        site.offer(&[1], 2);
        assert_eq!(resets(&mut site, device, |it| matches!(it, Event::TransferEnded { .. })), 2);
        site.expect_complete();
    }
}

#[test]
fn a_device_that_resets_on_a_message_or_on_its_outcomes_does_so_twice_for_each() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.command(0, &[1], b"reboot").unwrap();
    let is_command = |it: &Event| matches!(it, Event::Message(_) | Event::MaybeDelivered(_));
    assert_eq!(resets(&mut site, 1, is_command), 2);
    site.expect_confirmed();

    site.net.command(0, &[2], b"report").unwrap();
    assert_eq!(resets(&mut site, 0, |it| matches!(it, Event::Confirmed { .. })), 2);

    // Both outcomes wait at once, and the second must not be passed over for the first's resets.
    (2..4).for_each(|device| site.net.power_off(device));
    site.send(0, &[2, 3], &[], b"report", MINUTE, |delivery| delivery);
    assert_eq!(resets(&mut site, 0, is_unconfirmed), 3);
    site.expect_delivered(HOUR);
}
