//! In an undated group, a clock that is far ahead for a while costs no message and no airtime.

use super::*;

/// Device 0 has a message for device 1, which is off.
fn waiting(timeout: Duration, readers: &[usize]) -> (Site, MessageId) {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    site.net.power_off(1);
    let id = site.send(0, &[1], readers, b"on", timeout, plainly);
    site.net.run_for(MINUTE);
    (site, id)
}

fn boot_ahead(site: &mut Site, ahead: Duration) {
    boot_at(site, 0, site.net.now() + ahead);
}

#[test]
fn messages_that_wait_survive_a_wrong_clock_that_is_corrected() {
    let hows = ["boots", "boots twice", "steps", "boots, and restarts once it is right"];
    let cases = hows.into_iter().flat_map(|how| [(how, 15 * YEAR), (how, 30 * DAY)]);
    check_each(
        cases.chain([("boots", 2 * DAY), ("boots twice", 2 * DAY), ("boots", Duration::ZERO)]),
        |&(how, ahead)| {
            let (mut site, _) = waiting(DAY, &[1]);
            if how == "steps" {
                let reading = site.net.now() + ahead;
                move_clock(&mut site, 0, reading);
            } else {
                boot_ahead(&mut site, ahead);
            }
            site.net.run_for(MINUTE);
            if how == "boots twice" {
                site.net.restart(0).unwrap();
                site.net.run_for(MINUTE);
            }
            correct_clock(&mut site, 0);
            if how == "boots, and restarts once it is right" {
                site.net.restart(0).unwrap();
            }
            site.net.run_for(MINUTE);
            assert_eq!(site.count(0, is_unconfirmed), 0);
            site.net.restart(1).unwrap();
            site.expect_confirmed();
        },
    );
}

#[test]
fn a_readers_wrong_clock_does_not_end_its_channels_early() {
    check_each([20 * DAY, 15 * YEAR], |ahead| {
        let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
        site.net.command(1, &[0], b"opens a channel").unwrap();
        site.expect_confirmed();
        boot_ahead(&mut site, *ahead);
        site.net.run_for(MINUTE);
        correct_clock(&mut site, 0);
        for _ in 0..3 {
            pass(&mut site, 5 * DAY);
        }
        send_once(&mut site, 1, &[0], &[0], b"report", plainly);
        site.expect_delivered(MINUTE);
    });
}

#[test]
fn a_channel_that_is_first_heard_while_the_clock_is_wrong_lasts_no_longer() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    boot_ahead(&mut site, 20 * DAY);
    site.net.command(1, &[0], b"opens a channel").unwrap();
    site.expect_confirmed();
    let held_back = site.withhold(|site| _ = send_once(site, 1, &[0], &[], b"open", plainly));
    correct_clock(&mut site, 0);
    assert_eq!(site.read_with(0, &site.net.devices[0].store.load(), &held_back), [b"open"]);
    pass(&mut site, 31 * DAY);
    site.inject(0, &held_back);
    assert_eq!(times_given(&site, 0, b"open"), 0);
}

#[test]
fn a_message_that_is_sent_while_the_clock_is_wrong_keeps_its_timeout() {
    let (mut site, _) = waiting(DAY, &[]);
    boot_ahead(&mut site, 15 * YEAR);
    let sent = site.net.now();
    let id = site.send(0, &[1], &[], b"meanwhile", 2 * HOUR, plainly);
    site.net.run_for(MINUTE);
    correct_clock(&mut site, 0);
    site.expect("it times out", DAY, |net| net.ledger().outcome(0, id, 1).is_some());
    assert_eq!(site.net.now().since(sent).as_secs() / 60, 120);
}

#[test]
fn the_true_time_switched_off_counts_once_the_clock_is_corrected() {
    // How long it is off, and the minute in which a timeout of two hours is then reported.
    check_each([(HOUR, 120), (3 * HOUR, 182)], |&(off, minute)| {
        let (mut site, _) = waiting(2 * HOUR, &[]);
        site.net.power_off(0);
        site.net.run_for(off);
        boot_ahead(&mut site, 15 * YEAR);
        site.net.run_for(MINUTE);
        correct_clock(&mut site, 0);
        site.expect_delivered(DAY);
        assert_eq!(site.net.now().since(START).as_secs() / 60, minute);
    });
}

#[test]
fn if_a_long_step_is_never_corrected_what_it_outdates_is_not_sent_and_ends_in_an_hour() {
    check_each([8 * DAY, 15 * YEAR], |off| {
        let (mut site, id) = waiting(DAY, &[]);
        site.net.power_off(0);
        site.net.restart(1).unwrap();
        pass(&mut site, *off);
        site.net.restart(0).unwrap();
        // The ledger would have the outcome on time, which the device cannot yet be sure of.
        site.net.skew_clock(0, 0);
        site.net.command(0, &[1], b"new").unwrap();
        site.expect("a new message arrives", MINUTE, |net| net.ledger().is_all_delivered());
        site.expect_delivered(70 * MINUTE);
        assert_eq!(site.net.ledger().outcome(0, id, 1), Some(Outcome::Unconfirmed));
        site.net.run_for(HOUR);
        assert_eq!(times_given(&site, 1, b"on"), 0);
    });
}

#[test]
fn a_message_whose_timeout_outlasts_a_long_step_is_still_sent() {
    let (mut site, _) = waiting(30 * DAY, &[1]);
    site.net.power_off(0);
    site.net.restart(1).unwrap();
    pass(&mut site, 8 * DAY);
    site.net.restart(0).unwrap();
    site.expect_confirmed_within(5 * MINUTE);
}

#[test]
fn booting_with_a_wrong_clock_again_and_again_keeps_the_duty_cycle() {
    // A new backlog at each boot does not depend on the old one's surviving.
    let cases = [Duration::ZERO, 2 * HOUR, 2 * DAY, 30 * DAY, 15 * YEAR]
        .map(|ahead| [(ahead, false), (ahead, true)]);
    check_each(cases.concat(), |&(ahead, sends_at_each_boot)| {
        let mut site = lora(2, 7, 0.01, 1).build().unwrap();
        let mut sent = 0;
        for boot in 0..24 {
            boot_ahead(&mut site, ahead);
            let count = if sends_at_each_boot { 1 } else { 10 * u8::from(boot == 0) };
            for _ in 0..count {
                site.send(0, &[1], &[1], &[sent; 8000], 20 * YEAR, plainly);
                sent += 1;
            }
            site.net.run_for(MINUTE);
            correct_clock(&mut site, 0);
            site.net.run_for(4 * MINUTE);
        }
        let airtime = site.net.worst_airtime();
        assert!((25 * SECOND..=36 * SECOND).contains(&airtime), "{airtime:?} in an hour");
    });
}

/// Together its reports take more than one hour's airtime.
#[test]
fn a_device_that_really_sleeps_for_8_days_is_not_held_up() {
    let longest_waking = |gap: Duration, timeout: Option<Duration>| {
        let plan = lora(2, 7, 0.01, 1);
        let gateway = Some(plan.config.clone());
        let config = plan.config.clone().sleeps();
        let mut site = Plan { gateway, config, ..plan }.build().unwrap();
        let mut longest = Duration::ZERO;
        for report in 0..14 {
            // One report goes unheard, and is still waiting at the next boot.
            let is_heard = report != 5;
            let readers: &[usize] = if is_heard { &[0] } else { &[] };
            let send = |site: &mut Site| {
                site.net.send(1, To::Everyone, readers, &[report; 1500], timeout).unwrap();
                // The device cannot be sure of the time, so the unheard one's outcome may be late.
                site.net.skew_clock(1, 0);
            };
            if is_heard {
                longest = longest.max(wake_to(&mut site, 1, send));
            } else {
                site.net.restart(1).unwrap();
                site.withhold(send);
                site.net.power_off(1);
            }
            pass(&mut site, gap);
            assert!(site.net.ledger().is_all_delivered(), "report {report} is lost");
        }
        assert!(site.net.ledger().is_all_reported(), "the unheard report has no outcome");
        longest
    };
    check_each([None, Some(HOUR)], |timeout| {
        let daily = longest_waking(DAY, *timeout);
        let rarely = longest_waking(8 * DAY, *timeout);
        assert!(rarely <= daily + 10 * SECOND, "it is on for {rarely:?}, against {daily:?}");
    });
}
