//! A real radio: time on air, collisions, duty cycles, drivers and sleepers.

use nicbe::endpoint::To;

use crate::*;

#[test]
fn twelve_form_from_bare_keys_within_an_hour_and_80_kb() {
    for seed in seeds(2) {
        let mut site = Plan { start: Start::Bare, ..lora(12, 7, 1.0, seed) }.build().unwrap();
        site.expect("the group forms", HOUR, |net| net.is_formed(12));
        assert!(site.net.bytes() <= 80_000, "forming took {}", site.net.bytes());
    }
}

/// How long each of `count` commands to eleven others takes to be confirmed by all.
fn command_times(spreading_factor: u8, count: u64, seed: u64) -> (Site, Vec<Duration>) {
    let mut site = lora(12, spreading_factor, 1.0, seed).build().unwrap();
    let times = (0..count).map(|number| {
        site.net.run_for(10 * MINUTE);
        let start = site.net.now();
        let others = Vec::from_iter(1..12);
        site.net.send(0, To::Everyone, &others, &number.to_be_bytes(), Some(HOUR)).unwrap();
        site.expect_confirmed_within(HOUR);
        site.net.now().since(start)
    });
    let times = times.collect();
    (site, times)
}

#[test]
fn eleven_confirm_a_command_at_sf7_usually_within_10_seconds() {
    for seed in seeds(2) {
        let (_site, times) = command_times(7, 10, seed);
        assert!(times.iter().filter(|time| **time <= 10 * SECOND).count() >= 8, "{times:?}");
    }
}

#[test]
fn eleven_confirm_a_command_at_sf10() {
    seeds(2).for_each(|seed| drop(command_times(10, 5, seed)));
}

#[test]
fn hidden_sensors_that_report_at_the_same_instant_are_both_heard() {
    for seed in seeds(3) {
        let mut site = lora(3, 7, 0.01, seed).build().unwrap();
        site.net.link.reaches = topology::star();
        for round in 0..36 {
            for sensor in [1, 2] {
                let gateway = To::Only(&[user("d0")]);
                site.net.send(sensor, gateway, &[0], &[round; 12], Some(10 * MINUTE)).unwrap();
            }
            site.net.run_for(10 * MINUTE);
            site.expect_confirmed_within(Duration::ZERO);
        }
    }
}

#[test]
fn ten_long_messages_drain_in_125_kb_and_7_hours() {
    for seed in seeds(2) {
        let mut site = lora(3, 7, 0.01, seed).build().unwrap();
        (0..10).for_each(|number| assert!(site.net.command(0, &[1], &[number; 8000]).is_ok()));
        site.expect_confirmed_within(7 * HOUR);
        assert!(site.net.bytes() <= 125_000, "it took {}", site.net.bytes());
    }
}

#[test]
fn a_dated_message_that_outlasts_its_period_takes_at_most_half_as_long_again() {
    for seed in seeds(2) {
        let [undated, dated] = [Start::Kits, Start::Dated].map(|start| {
            let plan = lora(2, 7, 1.0, seed);
            let config = plan.config.clone().bytes_per_hour(1000);
            let mut site = Plan { start, config, ..plan }.build().unwrap();
            site.net.command(0, &[1], &[7; 2000]).unwrap();
            site.expect_confirmed();
            site.net.now().since(START)
        });
        assert!(dated <= undated * 3 / 2, "seed {seed}: {dated:?} against {undated:?}");
    }
}

#[test]
fn no_sliding_hour_passes_the_duty_cycle_whatever_the_restarts() {
    for (seed, clock) in seeds(2).flat_map(|seed| [(seed, Clock::RIGHT), (seed, Clock::FROM_ZERO)])
    {
        for between in [3 * MINUTE, 25 * MINUTE, 3 * HOUR] {
            let mut site = Plan { clock, ..lora(2, 7, 0.01, seed) }.build().unwrap();
            // An idle sender has saved up all that it can.
            site.net.run_for(2 * HOUR);
            (0..40).for_each(|number| assert!(site.net.command(0, &[1], &[number; 1500]).is_ok()));
            while site.net.now() < START + 5 * HOUR {
                site.net.run_for(between);
                site.net.restart(0).unwrap();
            }
            let worst = site.net.worst_airtime();
            assert!(
                (12 * SECOND..=36 * SECOND).contains(&worst),
                "{worst:?}, restarts every {between:?}"
            );
        }
    }
}

#[test]
fn a_long_message_sent_once_passes_a_driver_of_16_frames() {
    for seed in seeds(3) {
        let mut site = lora(2, 7, 1.0, seed).build().unwrap();
        site.net.send(0, To::Everyone, &[1], &[7; 2000], None).unwrap();
        site.expect_delivered(MINUTE);
        assert_eq!(site.net.air.as_ref().unwrap().dropped(0), 0);
    }
}

#[test]
fn a_device_that_is_on_for_10_seconds_an_hour_gets_every_report_through() {
    for (seed, timeout) in seeds(2).flat_map(|seed| [(seed, None), (seed, Some(HOUR / 2))]) {
        let plan = lora(2, 7, 1.0, seed);
        let config = plan.config.clone().bytes_per_hour(4000);
        let mut site = Plan { config, ..plan }.build().unwrap();
        for hour in 0..12u64 {
            site.net.power_off(1);
            site.net.run_for(HOUR - 10 * SECOND);
            site.net.restart(1).unwrap();
            site.net.send(1, To::Everyone, &[0], &hour.to_be_bytes(), timeout).unwrap();
            site.net.run_for(10 * SECOND);
            assert!(site.net.ledger().is_all_delivered(), "hour {hour}");
        }
    }
}

#[test]
fn a_waiting_command_arrives_in_the_5_seconds_after_a_sleepers_report() {
    for seed in seeds(2) {
        let plan = lora(2, 7, 0.01, seed);
        let gateway = Some(plan.config.clone());
        let config = plan.config.clone().sleeps();
        let mut site = Plan { gateway, config, ..plan }.build().unwrap();
        site.net.air.as_mut().unwrap().listen_briefly(1, 5 * SECOND);
        for round in 0..40u64 {
            site.net.sleep(1);
            let command = site.net.command(0, &[1], &round.to_be_bytes()).unwrap();
            site.net.run_for(10 * MINUTE);
            site.net.wake(1);
            let woke = site.net.now();
            site.net.command(1, &[0], &[round as u8; 12]).unwrap();
            let has_stopped_listening = |net: &Network| {
                let quiet = net.air.as_ref().unwrap().quiet_since(1, net.now());
                quiet.is_some_and(|since| since.max(woke) + 5 * SECOND <= net.now())
            };
            while !site.net.run_until(SECOND / 10, has_stopped_listening) {
                assert!(site.net.now() < woke + MINUTE, "it never falls quiet");
            }
            assert!(site.net.ledger().has_arrived(0, command, 1), "round {round}");
        }
    }
}

#[test]
fn messages_for_a_dead_member_hold_up_nobody_else() {
    for seed in seeds(2) {
        let mut site = lora(3, 7, 0.01, seed).build().unwrap();
        site.net.power_off(2);
        for number in 0..64 {
            let sent = site.net.send(0, To::Only(&[user("d2")]), &[], &[number; 8], Some(DAY));
            assert!(matches!(sent, Ok(_) | Err(Error::Limit(_))), "{sent:?}");
        }
        site.net.run_for(10 * MINUTE);
        for number in 0..20 {
            let id = site.net.command(0, &[1], &[number; 8]).unwrap();
            let is_confirmed =
                |net: &Network| net.ledger().outcome(0, id, 1) == Some(Outcome::Confirmed);
            site.expect("the living member confirms", MINUTE, is_confirmed);
            site.net.run_for(10 * MINUTE);
        }
    }
}

#[test]
fn another_group_on_the_frequency_costs_at_most_a_tenth_more() {
    for seed in seeds(1) {
        let [alone, shared] = [false, true].map(|has_neighbours| {
            let plan = Scenario { frame_len: 222, ..Scenario::new(6, seed) }.plan().unwrap();
            let mut site = plan.build().unwrap();
            let neighbours = has_neighbours.then(|| site.add_neighbours().unwrap());
            // Several days even out the beacons' jitter.
            for hour in 0..8 * 24u64 {
                if let Some(theirs) = &neighbours {
                    let readers = Vec::from_iter(theirs.clone().skip(1));
                    site.net.command(theirs.start, &readers, &hour.to_be_bytes()).unwrap();
                }
                site.net.run_for(HOUR);
            }
            site.expect_confirmed();
            site.net.devices[..6].iter().map(|device| device.bytes).sum::<u64>()
        });
        assert!(shared <= alone + alone / 10, "seed {seed}: {shared} against {alone}");
    }
}

#[test]
fn a_modem_may_pad_frames_once_the_link_says_so() {
    for seed in seeds(2) {
        let scenario = Scenario::new(3, seed);
        let config = Config::for_link(scenario.link().unwrap().padded());
        let mut plan = Plan { start: Start::Bare, config, ..scenario.plan().unwrap() };
        plan.lora.as_mut().unwrap().pads_to = 51;
        let mut site = plan.build().unwrap();
        site.expect("the group forms", HOUR, |net| net.is_formed(3));
        // A plaintext's own zeros are not padding.
        for (len, to) in
            [0, 1, 12, 37, 38, 300].into_iter().flat_map(|len| [(len, &[1][..]), (len, &[1, 2])])
        {
            site.net.command(0, to, &vec![0; len]).unwrap();
            site.expect_confirmed_within(HOUR);
        }
        site.revoke(2, 0).unwrap();
        site.expect("the revocation spreads", HOUR, |net| knows_is_out(net, 1, 2));
    }
}
