//! The bytes that an endpoint spends, and the `radio` example's scenarios.

use crate::*;

#[test]
fn a_message_adds_14_bytes_for_one_reader_and_70_for_many_in_every_hour() {
    for start in [Start::Kits, Start::Dated] {
        for (readers, added) in [(&[1][..], 14), (&[1, 2, 3], 70)] {
            let mut site = Site::new(4, start, wired(), 0.0, 1);
            site.net.command(0, readers, b"opens the channel").unwrap();
            site.expect_confirmed();
            for hour in 0..12 {
                // Neither forgetting nor a restart costs an opening.
                let mut frames = site.record(|site| {
                    site.net.run_for(HOUR);
                    site.net.restart(hour % 2).unwrap();
                    site.net.command(0, readers, &[hour as u8; 12]).unwrap();
                    site.expect_confirmed();
                });
                frames.retain(|frame| !is_beacon(frame));
                let (packet, confirmations) = frames.split_first().unwrap();
                // The first message after its sender's restart has a salt.
                let salt = if hour % 2 == 0 { 5 } else { 0 };
                assert!(is_packet(packet) && packet.len() == 12 + added + salt, "{packet:02x?}");
                assert_eq!(confirmations.len(), readers.len());
                assert!(
                    confirmations.iter().all(|frame| is_confirmation(frame) && frame.len() <= 12)
                );
            }
        }
    }
}

/// The manual's figures are for `NICBE_STAR=51`, which takes minutes.
fn star(seed: u64) -> Scenario {
    slow(setting("NICBE_STAR", 11) as u16, seed)
}

/// Every device is a Cortex-M4.
fn slow(members: u16, seed: u64) -> Scenario {
    Scenario { is_slow: true, ..Scenario::new(members, seed) }
}

#[track_caller]
fn assert_costs(run: Result<Run>, most: u64) {
    let run = run.unwrap();
    println!("{run}");
    assert!(run.is_perfect() && run.bytes_per_message() <= most, "{run}");
}

#[test]
fn a_report_takes_55_bytes_all_told() {
    seeds(1).for_each(|seed| assert_costs(star(seed).reports(), 55));
}

#[test]
fn a_dated_report_takes_60() {
    let dated = |seed| Scenario { is_dated: true, ..star(seed) };
    seeds(1).for_each(|seed| assert_costs(dated(seed).reports(), 60));
}

#[test]
fn a_sleepers_report_takes_60() {
    seeds(1).for_each(|seed| assert_costs(star(seed).sleepers(), 60));
}

#[test]
fn a_command_to_eleven_takes_250() {
    seeds(2).for_each(|seed| assert_costs(slow(12, seed).command(), 250));
}

#[test]
fn a_mesh_of_40_spends_500_kb_an_hour_within_its_duty_cycle() {
    for seed in seeds(1) {
        let run = Scenario { span: 12 * HOUR, ..slow(40, seed) }.mesh().unwrap();
        println!("{run}");
        assert!(run.is_perfect() && run.bytes_per_hour.unwrap() <= 500_000, "{run}");
    }
}

#[test]
fn a_backlog_drains_after_the_urgent_message_behind_it() {
    for seed in seeds(1) {
        let run = slow(12, seed).backlog().unwrap();
        assert!(run.is_perfect(), "{run}");
        let first = run.site.net.devices[1].events.iter().find(|event| is_message(event));
        assert!(matches!(first, Some(Event::Message(message)) if message.plaintext() == b"alarm"));
    }
}

/// The back end runs one endpoint for each 20 devices. `NICBE_FLEET=1000` runs a thousand devices.
#[test]
fn a_back_end_keeps_a_channel_with_each_device_of_its_fleet() {
    const GROUP: usize = 21;
    let fleet = setting("NICBE_FLEET", 40) as usize;
    let mut site = Site::new(GROUP as u16, Start::Kits, wired(), 0.0, 1);
    (1..fleet / (GROUP - 1)).for_each(|_| assert!(site.add_neighbours().is_ok()));
    // The link's own addresses say which endpoint a device's frames are for.
    let back_end = |device: usize| device - device % GROUP;
    site.net.link.reaches = Box::new(move |a, b| a == back_end(b) || b == back_end(a));
    site.net.link.is_addressed = true;
    let (ends, devices): (Vec<_>, Vec<_>) =
        (0..site.net.devices.len()).partition(|n| n % GROUP == 0);
    for round in 0..2 {
        let frames = site.record(|site| {
            for device in devices.iter().copied() {
                site.net.command(device, &[back_end(device)], &[round; 12]).unwrap();
                site.net.command(back_end(device), &[device], &[round; 8]).unwrap();
                site.net.run_for(SECOND / 10);
            }
            site.expect_confirmed_within(10 * MINUTE);
        });
        let openings = frames.iter().filter(|frame| is_opening(frame)).count();
        assert_eq!(openings, if round == 0 { 2 * fleet } else { 0 });
        // A standby takes over from the same storage.
        ends.iter().for_each(|end| site.net.restart(*end).unwrap());
    }
}
