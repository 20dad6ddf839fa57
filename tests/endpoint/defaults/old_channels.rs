//! A reader with a clock ends a channel 30 days after it first hears of it.

use super::*;

/// Whether a message that was recorded on a channel's first day is delivered after `meanwhile`.
fn is_delivered_after(to: &[usize], meanwhile: impl FnOnce(&mut Site, &[Vec<u8>])) -> bool {
    let mut site = Site::new(3, Start::Kits, wired(), 0.0, 1);
    let mut opening = site.record(|site| {
        site.net.command(0, to, b"opens a channel").unwrap();
        site.expect_confirmed();
    });
    opening.retain(|frame| is_opening(frame));
    let held_back = site.withhold(|site| _ = send_once(site, 0, to, &[1], b"open", plainly));
    meanwhile(&mut site, &opening);
    site.inject(1, held_back.iter().chain(&opening).chain(&held_back));
    site.net.run_for(MINUTE);

    let fresh = site.net.command(0, to, b"fresh").unwrap();
    site.expect("a new message arrives", MINUTE, |net| net.ledger().has_arrived(0, fresh, 1));
    times_given(&site, 1, b"open") > 0
}

#[test]
fn a_message_that_is_held_back_for_over_30_days_is_not_delivered() {
    let waits = [(29 * DAY, true), (30 * DAY + HOUR, false), (YEAR, false)];
    let cases = waits.into_iter().flat_map(|wait| [(wait, &[1][..]), (wait, &[1, 2])]);
    check_each(cases, |&((wait, is_delivered), to)| {
        assert_eq!(is_delivered_after(to, |site, _| pass(site, wait)), is_delivered);
    });
}

#[test]
fn neither_restarts_nor_replays_of_its_opening_make_a_channel_last_longer() {
    check_each([false, true], |&restarts| {
        let is_delivered = is_delivered_after(&[1], |site, opening| {
            for _ in 0..7 {
                pass(site, 5 * DAY);
                if restarts {
                    site.net.restart(1).unwrap();
                }
                site.inject(1, opening);
            }
        });
        assert!(!is_delivered);
    });
}

#[test]
fn time_switched_off_counts_towards_a_channels_end() {
    let is_delivered = is_delivered_after(&[1], |site, _| {
        site.net.power_off(1);
        pass(site, 40 * DAY);
        site.net.restart(1).unwrap();
    });
    assert!(!is_delivered);
}

#[test]
fn a_channel_that_has_ended_stays_ended_when_the_clock_goes_back() {
    let is_delivered = is_delivered_after(&[1], |site, _| {
        pass(site, 31 * DAY);
        site.net.run_for(3 * HOUR);
        boot_at(site, 1, START + HOUR);
    });
    assert!(!is_delivered);
}

#[derive(Debug)]
struct Sensor {
    is_member: bool,
    to: &'static [usize],
    timeout: Option<Duration>,
    days_apart: u32,
}

/// Its own count of the channel's age hardly moves, since it is nearly always off.
#[test]
fn a_sensor_with_no_clock_loses_no_report_when_its_channel_ends() {
    let daily = Sensor { is_member: true, to: &[0], timeout: None, days_apart: 1 };
    let cases = [
        Sensor { timeout: Some(HOUR), ..daily },
        Sensor { is_member: false, ..daily },
        Sensor { to: &[0, 1], ..daily },
        Sensor { timeout: Some(HOUR), days_apart: 20, ..daily },
        daily,
    ];
    check_each(cases, |case| {
        let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
        site.plan.clock = Clock::FROM_ZERO;
        site.plan.config = wired().sleeps();
        let sensor = match case.is_member {
            true => site.add_member("sensor").unwrap(),
            false => site.add_sender("sensor", None).unwrap(),
        };
        site.net.run_for(10 * MINUTE);
        let users = site.net.users(case.to);
        for report in 0..=64 / case.days_apart {
            wake_to(&mut site, sensor, |site| {
                let plaintext = report.to_be_bytes();
                site.net.send(sensor, To::Only(&users), case.to, &plaintext, case.timeout).unwrap();
            });
            pass(&mut site, case.days_apart * DAY);
            assert!(site.net.is_finished(), "report {report} is lost");
        }
        site.expect_confirmed();
    });
}
