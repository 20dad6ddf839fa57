//! The bytes that version 3 spends, and the `radio` example's scenarios.

use nicbe::endpoint::To;

use crate::*;

const PACKET: std::ops::RangeInclusive<u8> = 0x40..=0x7f;
const CONFIRMATION: std::ops::RangeInclusive<u8> = 0x20..=0x3f;
const BEACON: u8 = 0x04;
const OPENING: u8 = 0x06;

#[test]
fn a_message_adds_14_bytes_for_one_reader_and_70_for_many_in_every_hour() {
    for start in [Start::Kits, Start::Dated] {
        for (readers, added) in [(&[1][..], 14), (&[1, 2, 3], 70)] {
            let mut site = Site::new(4, start, Version::Three.config(1200), 0.0, 1);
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
                frames.retain(|frame| frame[0] != BEACON);
                let (packet, confirmations) = frames.split_first().unwrap();
                // The first message after its sender's restart has a salt.
                let salt = if hour % 2 == 0 { 5 } else { 0 };
                assert!(
                    PACKET.contains(&packet[0]) && packet.len() == 12 + added + salt,
                    "{packet:02x?}"
                );
                assert_eq!(confirmations.len(), readers.len());
                assert!(
                    confirmations
                        .iter()
                        .all(|frame| CONFIRMATION.contains(&frame[0]) && frame.len() <= 12)
                );
            }
        }
    }
}

/// The manual's figures are for `NICBE_STAR=51`, which takes minutes.
fn star(seed: u64) -> Scenario {
    Scenario::new(setting("NICBE_STAR", 11) as u16, seed)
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
fn a_command_to_eleven_takes_350() {
    seeds(2).for_each(|seed| assert_costs(Scenario::new(12, seed).command(), 350));
}

#[test]
fn a_mesh_of_40_spends_500_kb_an_hour_within_its_duty_cycle() {
    for seed in seeds(1) {
        let run = Scenario { span: 12 * HOUR, ..Scenario::new(40, seed) }.mesh().unwrap();
        println!("{run}");
        assert!(run.is_perfect() && run.bytes_per_hour.unwrap() <= 500_000, "{run}");
    }
}

#[test]
fn a_backlog_drains_after_the_urgent_message_behind_it() {
    for seed in seeds(1) {
        let run = Scenario::new(12, seed).backlog().unwrap();
        assert!(run.is_perfect(), "{run}");
        let first = run.site.net.devices[1].events.iter().find(|event| is_message(event));
        assert!(matches!(first, Some(Event::Message(message)) if message.plaintext() == b"alarm"));
    }
}

/// Keys take time by the square of the group, so set `NICBE_FLEET=1000` to run the whole size.
#[test]
fn a_back_end_keeps_a_channel_with_each_device_of_its_fleet() {
    let fleet = setting("NICBE_FLEET", 39) as usize;
    let mut site = Site::new(fleet as u16 + 1, Start::Kits, Version::Three.config(1200), 0.0, 1);
    (site.net.link.reaches, site.net.link.is_addressed) = (topology::star(), true);
    for round in 0..2 {
        let frames = site.record(|site| {
            for device in 1..=fleet {
                site.net
                    .send(device, To::Only(&[user("d0")]), &[0], &[round; 12], Some(HOUR))
                    .unwrap();
                site.net.command(0, &[device], &[round; 8]).unwrap();
                site.net.run_for(SECOND);
            }
            site.expect_confirmed_within(10 * MINUTE);
        });
        let openings = frames.iter().filter(|frame| frame[0] == OPENING).count();
        assert_eq!(openings, if round == 0 { 2 * fleet } else { 0 });
        site.net.restart(0).unwrap();
    }
}
