//! What someone without a key, or with only a member's, can make an endpoint do.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use crate::*;

/// A group, and all that it sent while it formed and worked.
fn recorded(config: Config, seed: u64) -> (Site, Vec<Vec<u8>>) {
    let mut site = Site::new(4, Start::Bare, config, 0.3, seed);
    let frames = site.record(|site| {
        assert!(site.net.run_until(HOUR, |net| net.is_formed(4)));
        for n in 0..12 {
            site.net.command(n % 2, &[2, 3][..1 + n / 6], &[n as u8; 300]).unwrap();
            site.expect_confirmed();
        }
    });
    site.net.link.loss = 0.0;
    (site, frames)
}

#[test]
fn replays_deliver_nothing_and_draw_less_than_three_times_their_bytes() {
    for seed in seeds(2) {
        for frame_len in [51, 1200] {
            let (mut site, frames) = recorded(broker(frame_len), seed);
            // Old summaries and requests would now draw real answers.
            site.add_member("d4").unwrap();
            site.net.run_for(HOUR);
            (0..4).for_each(|device| site.net.restart(device).unwrap());
            site.net.run_for(3 * HOUR);

            let before = site.net.bytes();
            for frame in &frames {
                (0..4).for_each(|device| site.inject(device, [frame]));
                site.net.run_for(SECOND / 10);
            }
            site.net.run_for(MINUTE);
            let replayed: usize = frames.iter().map(Vec::len).sum();
            assert!(
                site.net.bytes() - before < replayed as u64 / 4,
                "{} for {replayed}",
                site.net.bytes() - before
            );
            site.expect_confirmed();
        }
    }
}

#[test]
fn one_request_replayed_across_restarts_is_never_answered_again() {
    for seed in seeds(2) {
        let (mut site, frames) = recorded(wired(), seed);
        let requests: Vec<_> =
            frames.iter().filter(|f| is_share_request(f) || is_beacon(f)).collect();
        assert!(requests.iter().any(|frame| is_share_request(frame)));
        site.net.run_for(2 * HOUR);
        (0..4).for_each(|device| site.inject(device, requests.iter().copied()));
        site.net.run_for(MINUTE);
        for device in 0..4 {
            site.net.restart(device).unwrap();
            site.inject(device, requests.iter().copied());
            let status = site.status(device);
            // It may tell each writer that its counter is used, in case it has been restored.
            let notices = 3 * 46;
            assert!(status.bytes_sent <= notices && status.queued_bytes == 0, "{status:?}");
        }
    }
}

#[test]
fn no_changed_frame_is_acted_on() {
    for seed in seeds(2) {
        let (mut site, frames) = recorded(wired(), seed);
        let message = site.record(|site| {
            site.net.link.loss = 1.0;
            site.net.command(0, &[1, 2, 3], b"never arrives whole").unwrap();
            site.net.run_for(3 * SECOND);
        });
        let events = site.net.devices[1].events.len();
        let kinds: std::collections::BTreeMap<_, _> =
            frames.iter().chain(&message).map(|f| ((f[0], f.len()), f)).collect();
        for frame in kinds.values() {
            for place in 0..frame.len() {
                let mut changed = frame.to_vec();
                changed[place] ^= 1;
                site.inject(1, [&changed, &frame[..place].to_vec()]);
                site.net.skip(SECOND / 4);
            }
        }
        assert_eq!(site.net.devices[1].events.len(), events);
        site.net.link.loss = 0.0;
        site.expect_confirmed();
    }
}

#[test]
fn a_confirmation_counts_only_from_its_recipient() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Kits, wired(), 0.0, seed);
        site.net.sleep(2);
        let frames = site.record(|site| {
            site.net.command(0, &[1, 2], b"on").unwrap();
            site.net.run_for(2 * SECOND);
        });
        let mut ack = frames.into_iter().find(|f| is_confirmation(f)).unwrap();
        // The sender's place: member 2 becomes member 3.
        ack[2] ^= 3 << 3;
        site.inject(0, [&ack]);
        assert_eq!(site.status(0).unconfirmed.len(), 1);
        assert!(matches!(
            site.status(0).last_refusal,
            Some(Error::Damaged { flaw: Flaw::Authentication, .. })
        ));
    }
}

#[test]
fn a_forged_beacon_cannot_silence_or_wake_the_group() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Kits, wired(), 1.0, seed);
        let mut beacon = site.record(|site| site.net.run_for(HOUR)).remove(0);
        // The view's hash follows the sender, the form, the serial and the counter.
        beacon[16] ^= 1;
        let listener = 2 - usize::from(beacon[4]);
        site.inject(listener, [&beacon]);
        assert_eq!(site.status(listener).last_refusal, Some(Error::BadSignature(Kind::Control)));
    }
}

#[test]
fn forged_openings_cost_a_bounded_rate_of_pairings() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Kits, wired(), 1.0, seed);
        let opening = site.record(|site| drop(site.net.command(0, &[1], b"on"))).remove(0);
        for n in 0..1000u32 {
            let mut forged = opening.clone();
            // In the commitment, so that each looks like a new channel.
            forged[15..19].copy_from_slice(&n.to_be_bytes());
            site.inject(1, [&forged]);
            site.net.skip(SECOND / 100);
        }
        // The first burst at capacity 3, and 4 a second.
        assert!((22..=22 + 40).contains(&site.status(1).costly_checks));
        site.net.link.loss = 0.0;
        site.expect_confirmed();
    }
}

#[test]
fn made_up_packets_and_beacons_draw_less_than_three_times_their_bytes_from_the_whole_group() {
    for seed in seeds(2) {
        let mut site = Site::new(8, Start::Kits, wired(), 0.0, seed);
        let mut dice = rng(seed);
        let beacon = site.record(|site| site.net.run_for(HOUR)).remove(0);
        for form in 0..2 {
            let before = site.net.bytes();
            let mut injected = 0;
            for _ in 0..200 {
                let mut frame = vec![0; if form == 0 { 90 } else { 84 }];
                dice.fill_bytes(&mut frame);
                if form == 0 {
                    // A packet on an unknown channel of member 1, with the group's bits from a
                    // beacon.
                    frame[..3].copy_from_slice(&[0x40, 0, 0]);
                    frame[3] = frame[3] & 0xc0 | beacon[1] >> 5;
                    frame[4] = frame[4] & 0x3f | beacon[1] << 3 & 0xc0;
                } else {
                    frame.clone_from(&beacon);
                    // It is from the vacant slot.
                    frame[4] = 9;
                }
                (0..8).for_each(|device| site.inject(device, [&frame]));
                injected += frame.len() as u64;
                site.net.run_for(20 * SECOND);
            }
            let drawn = site.net.bytes() - before;
            assert!(drawn > 400 && drawn <= 3 * injected + 1000, "{drawn} for {injected}");
        }
    }
}

#[test]
fn a_forged_fragment_spoils_one_try_and_a_flood_of_them_none_after_it() {
    let mut site = Site::new(2, Start::Kits, radio(), 1.0, 6);
    let frames =
        site.record(|site| drop(site.net.send(0, To::Everyone, &[1], &[7; 200], Some(HOUR))));
    let mut forged = frames.last().unwrap().clone();
    assert!(is_fragment(&forged));
    *forged.last_mut().unwrap() ^= 1;
    site.inject(1, [&forged]);
    site.inject(1, &frames[..frames.len() - 1]);
    assert_eq!(
        (site.count(1, is_message), site.status(1).last_refusal),
        (0, Some(Error::NotAnObject))
    );

    let mut dice = rng(6);
    for _ in 0..20_000 {
        let mut noise = vec![0; 1 + dice.next_u32() as usize % 60];
        dice.fill_bytes(&mut noise);
        site.inject(1, [&noise]);
    }
    site.net.link.loss = 0.0;
    site.expect_confirmed();
}

#[test]
fn replayed_openings_push_out_no_channel_that_is_in_use() {
    let mut site = Site::new(7, Start::Kits, wired(), 0.0, 7);
    // Each audience has device 1 in it, and needs a channel of its own.
    let audience =
        |round: usize| Vec::from_iter((1..7).filter(|to| (2 * round + 1) >> (to - 1) & 1 == 1));
    let frames = site.record(|site| {
        for round in 0..17 {
            site.net.command(0, &audience(round), &[round as u8]).unwrap();
            site.expect_confirmed();
        }
    });
    site.inject(1, frames.iter().filter(|frame| is_opening(frame)).take(9));
    assert_eq!(site.status(1).last_refusal, Some(Error::ChannelClosed));
    let last = audience(16);
    site.net.send(0, To::Only(&site.net.users(&last)), &last, b"at once", None).unwrap();
    site.net.run_for(SECOND / 5);
    assert!(site.net.ledger().score().is_perfect());
}

#[test]
fn a_packet_counts_only_with_its_senders_tag_or_signature() {
    let bad_tag = Error::Damaged { kind: Kind::Packet, flaw: Flaw::Authentication };
    for (readers, refusal) in [(&[1][..], bad_tag), (&[1, 2], Error::BadSignature(Kind::Packet))] {
        let mut site = Site::new(3, Start::Kits, wired(), 0.0, 9);
        let mut frames = site.withhold(|site| assert!(site.net.command(0, readers, b"on").is_ok()));
        frames.truncate(2);
        *frames[1].last_mut().unwrap() ^= 1;
        site.inject(1, &frames);
        assert_eq!(site.status(1).last_refusal, Some(refusal));
        assert_eq!(site.count(1, is_message), 0);
    }
}
