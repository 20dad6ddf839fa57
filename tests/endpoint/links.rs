//! Every kind of bad link ends with everything delivered once, and to nobody else.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use crate::*;

/// Random messages between devices in range, with kills at random points, forged frames and
/// replays.
fn storm(site: &mut Site, seed: u64) {
    let mut dice = rng(seed);
    let count = site.net.devices.len();
    let mut roll = move |sides: usize| dice.next_u32() as usize % sides;
    let mut heard = Vec::<Vec<u8>>::new();
    let mut refused = 0;
    for round in 0..25u32 {
        let from = roll(count);
        let to: Vec<_> = (0..count)
            .filter(|to| *to != from && (site.net.link.reaches)(from, *to) && roll(3) > 0)
            .collect();
        let plaintext = round.to_be_bytes().repeat([0, 2, 40, 700][roll(4)]);
        heard.extend(site.record(|site| {
            if !to.is_empty() {
                site.net.command(from, &to, &plaintext).unwrap();
            }
            let victim = roll(count);
            site.net.devices[victim].kill = Some(Kill::AfterOutputs(roll(6)));
            site.net.run_for(SECOND * roll(30) as u32);
            site.net.restart(victim).unwrap();
        }));
        for _ in 0..10.min(heard.len()) {
            let mut frame = heard[roll(heard.len())].clone();
            let listener = roll(count);
            if roll(2) == 0 {
                let place = roll(frame.len());
                frame[place] ^= 1 << roll(8);
            }
            let before = site.status(listener).refused;
            site.inject(listener, [&frame]);
            refused += site.status(listener).refused - before;
        }
    }
    site.expect_confirmed();
    assert!(
        refused > 0 && site.net.ledger().score().delivered > 15,
        "{}",
        site.net.ledger().score()
    );
    assert!((0..count).all(|device| site.count(device, is_unconfirmed) == 0));
}

fn formed(
    members: u16,
    config: Config,
    loss: f64,
    seed: u64,
    shape: impl FnOnce(&mut Medium),
) -> Site {
    let mut site = Site::new(members, Start::Bare, config, loss, seed);
    shape(&mut site.net.link);
    let knows_all = |net: &Network| {
        net.endpoints().all(|e| e.group().members().count() == usize::from(members))
    };
    assert!(site.net.run_until(DAY, knows_all));
    site.net.run_for(2 * MINUTE);
    site
}

#[test]
fn one_medium_with_bursts_repeats_and_reordering() {
    for seed in 1..=2 {
        let mut site = formed(5, radio(), 0.3, seed, |link| {
            link.burst = 5.0;
            link.duplication = 0.1;
            link.jitter = SECOND;
        });
        storm(&mut site, seed);
    }
}

#[test]
fn half_of_all_frames_lost() {
    storm(&mut formed(4, radio(), 0.5, 3, |_| {}), 3);
}

/// Neighbours never get the shares of those beyond them, so messages to both sides need repairs.
#[test]
fn a_line_with_no_routing() {
    let mut site = formed(5, radio(), 0.2, 4, |link| link.reaches = topology::line());
    assert!(!site.status(0).missing_shares.is_empty());
    storm(&mut site, 4);
}

#[test]
fn a_star_of_peers_with_whole_frames() {
    let mut site = formed(5, wired(), 0.2, 5, |link| {
        link.reaches = topology::star();
        link.is_addressed = true;
        link.jitter = SECOND / 2;
    });
    storm(&mut site, 5);
}

#[test]
fn a_dated_group_with_skewed_clocks() {
    let mut site = Site::new(4, Start::Dated, broker(222), 0.2, 6);
    for (device, minutes) in [0, 25, -20, 7].into_iter().enumerate() {
        site.net.skew_clock(device, minutes * 60_000);
    }
    site.net.run_for(30 * MINUTE);
    storm(&mut site, 6);
}

#[test]
fn every_frame_length_carries_every_message_length() {
    for frame_len in [51, 52, 106, 107, 108, 231, 2879, 65_535] {
        let mut site = Site::new(2, Start::Kits, broker(frame_len), 0.1, 7);
        let frames = site.record(|site| {
            for len in [0, 1, 2047, 2048, 2049, 4096] {
                site.net.command(0, &[1], &vec![len as u8; len]).unwrap();
            }
            site.expect_confirmed();
        });
        assert!(frames.iter().all(|frame| frame.len() <= frame_len));
    }
    assert!(matches!(endpoint::Link::broker(50), Err(Error::OutOfRange(_))));
}

#[test]
fn halves_that_formed_apart_find_each_other() {
    let mut site = Site::new(4, Start::Bare, radio(), 1.0, 8);
    site.net.link.loss = 0.2;
    site.net.link.reaches = Box::new(|a, b| a / 2 == b / 2);
    site.net.run_for(3 * HOUR);
    assert!(site.net.is_formed(2));
    site.net.link.reaches = topology::all();
    assert!(site.net.run_until(6 * HOUR, |net| net.is_formed(4)));
}

#[test]
fn airtime_is_kept_to_and_a_revocation_goes_first() {
    let mut site =
        Site::new(3, Start::Kits, radio().bytes_per_hour(3600).round_trip(MINUTE), 0.0, 9);
    site.net.send(0, To::Only(&[user("d1")]), &[1], &[7; 6000], Some(DAY)).unwrap();
    site.net.run_for(10 * MINUTE);
    let status = site.status(0);
    assert!((3000..=3600).contains(&status.bytes_sent) && status.queued_bytes > 1000, "{status:?}");

    site.revoke(2, 0).unwrap();
    assert!(
        site.net
            .run_until(2 * MINUTE, |net| net.endpoints().all(|e| e.group().members().count() == 2))
    );
    let mut sent_by_minute = Vec::new();
    while !site.net.is_finished() && site.net.now() < START + DAY {
        sent_by_minute.push(site.status(0).bytes_sent);
        site.net.run_for(MINUTE);
    }
    site.expect_confirmed();
    assert!(sent_by_minute.len() > 61);
    assert!(sent_by_minute.windows(61).all(|hour| hour[60] - hour[0] <= 3600));
}

/// The costs that `docs/endpoint.md` gives, with room for the seed.
#[test]
fn twelve_on_the_slowest_radio_keep_to_their_costs() {
    let mut site = Site::new(12, Start::Bare, radio(), 0.2, 10);
    assert!(site.net.run_until(HOUR, |net| net.is_formed(12)));
    assert!(site.net.bytes() <= 40_000, "forming took {}", site.net.bytes());
    site.net.run_for(2 * HOUR);

    let before = site.net.bytes();
    for command in 0..100u64 {
        site.net.command(0, &[1, 3, 5, 7, 9, 11], &command.to_be_bytes()).unwrap();
        site.expect_confirmed();
    }
    assert!(site.net.bytes() - before <= 100 * 600, "commands took {}", site.net.bytes() - before);
    let before = site.net.bytes();
    site.net.run_for(DAY);
    assert!(site.net.bytes() - before <= 24 * 1000, "a day took {}", site.net.bytes() - before);
}

#[test]
fn echoes_of_its_own_frames_change_nothing() {
    let mut site = Site::new(3, Start::Bare, wired(), 0.0, 1);
    let frames = site.record(|site| {
        assert!(site.net.run_until(DAY, |net| net.is_formed(3)));
        site.net.send(0, To::Everyone, &[1, 2], b"open", Some(DAY)).unwrap();
        site.expect_confirmed();
    });
    site.inject(0, &frames);
    site.net.command(0, &[1], b"close").unwrap();
    site.expect_confirmed();
    assert_eq!(site.count(0, |event| matches!(event, Event::Message(_))), 0);
}
