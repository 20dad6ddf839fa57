//! What someone without a key, or with only a member's, can make an endpoint do.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use crate::*;

/// A group, and all that it sent while it formed and worked.
fn recorded(config: Config) -> (Site, Vec<Vec<u8>>) {
    let mut site = Site::new(4, Start::Bare, config, 0.3, 1);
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
    for config in [radio(), wired()] {
        let (mut site, frames) = recorded(config);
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

#[test]
fn one_request_replayed_across_restarts_is_never_answered_again() {
    let (mut site, frames) = recorded(wired());
    // After the version, kind and sender comes the form: 3 asks for a share, and 0 is a beacon.
    let requests: Vec<_> = frames
        .iter()
        .filter(|f| Kind::of(f) == Ok(Kind::Control) && [0, 3].contains(&f[4]))
        .collect();
    assert!(requests.iter().any(|frame| frame[4] == 3));
    site.net.run_for(2 * HOUR);
    (0..4).for_each(|device| site.inject(device, requests.iter().copied()));
    site.net.run_for(MINUTE);
    for device in 0..4 {
        site.net.restart(device).unwrap();
        site.inject(device, requests.iter().copied());
        let status = site.status(device);
        assert_eq!((status.bytes_sent, status.queued_bytes), (0, 0));
    }
}

#[test]
fn no_changed_frame_is_acted_on() {
    let (mut site, frames) = recorded(wired());
    let message = site.record(|site| {
        site.net.link.loss = 1.0;
        site.net.command(0, &[1, 2, 3], b"never arrives whole").unwrap();
        site.net.run_for(3 * SECOND);
    });
    let events = site.net.devices[1].events.len();
    let kinds: std::collections::BTreeMap<_, _> =
        frames.iter().chain(&message).map(|f| ((f[1], f.len()), f)).collect();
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

#[test]
fn a_confirmation_counts_only_from_its_recipient() {
    let mut site = Site::new(3, Start::Kits, wired(), 0.0, 2);
    site.net.sleep(2);
    let frames = site.record(|site| {
        site.net.command(0, &[1, 2], b"on").unwrap();
        site.net.run_for(2 * SECOND);
    });
    let mut ack =
        frames.into_iter().find(|f| Kind::of(f) == Ok(Kind::Control) && f[4] == 1).unwrap();
    // The sender's place: member 2 becomes member 3.
    ack[3] = 3;
    site.inject(0, [&ack]);
    assert_eq!(site.status(0).unconfirmed.len(), 1);
    assert!(matches!(
        site.status(0).last_refusal,
        Some(Error::Damaged { flaw: Flaw::Authentication, .. })
    ));
}

#[test]
fn a_forged_beacon_cannot_silence_or_wake_the_group() {
    let mut site = Site::new(2, Start::Kits, wired(), 1.0, 3);
    let mut beacon = site.record(|site| site.net.run_for(HOUR)).remove(0);
    // The view's hash follows the sender, the form, the serial and the counter.
    beacon[14] ^= 1;
    let listener = 2 - usize::from(beacon[3]);
    site.inject(listener, [&beacon]);
    assert_eq!(site.status(listener).last_refusal, Some(Error::BadSignature(Kind::Control)));
}

#[test]
fn forged_openings_cost_a_bounded_rate_of_pairings() {
    let mut site = Site::new(2, Start::Kits, wired(), 1.0, 4);
    let opening = site.record(|site| drop(site.net.command(0, &[1], b"on"))).remove(0);
    for n in 0..1000u32 {
        let mut forged = opening.clone();
        // In the commitment, so that each looks like a new channel.
        forged[10..14].copy_from_slice(&n.to_be_bytes());
        site.inject(1, [&forged]);
        site.net.skip(SECOND / 100);
    }
    // The first burst at capacity 3, and 4 a second.
    assert!((22..=22 + 40).contains(&site.status(1).costly_checks));
    site.net.link.loss = 0.0;
    site.expect_confirmed();
}

#[test]
fn made_up_packets_and_beacons_draw_less_than_three_times_their_bytes_from_the_whole_group() {
    let mut site = Site::new(8, Start::Kits, wired(), 0.0, 5);
    let mut dice = rng(5);
    for form in 0..2 {
        let (before, mut injected) = (site.net.bytes(), 0);
        for _ in 0..200 {
            let mut frame = vec![0; if form == 0 { 90 } else { 84 }];
            dice.fill_bytes(&mut frame);
            if form == 0 {
                // A packet on an unknown channel of member 1.
                frame[..2].copy_from_slice(&[1, 0x21]);
                frame[6..8].copy_from_slice(&[0, 0x10]);
            } else {
                // A beacon from the vacant slot.
                frame[..6].copy_from_slice(&[2, 0x51, 0, 9, 0, 1]);
                frame[19] = 0;
            }
            (0..8).for_each(|device| site.inject(device, [&frame]));
            injected += frame.len() as u64;
            site.net.run_for(20 * SECOND);
        }
        let drawn = site.net.bytes() - before;
        assert!(drawn > 400 && drawn <= 3 * injected + 1000, "{drawn} for {injected}");
    }
}

#[test]
fn a_forged_fragment_spoils_one_try_and_a_flood_of_them_none_after_it() {
    let mut site = Site::new(2, Start::Kits, radio(), 1.0, 6);
    let frames = site.record(|site| drop(site.net.send(0, To::Everyone, &[1], b"on", Some(HOUR))));
    let mut forged = frames.last().unwrap().clone();
    *forged.last_mut().unwrap() ^= 1;
    site.inject(1, [&forged]);
    site.inject(1, &frames[..frames.len() - 2]);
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
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 7);
    let frames = site.record(|site| {
        for round in 0..17 {
            site.net.restart(0).unwrap();
            site.net.command(0, &[1], &[round]).unwrap();
            site.expect_confirmed();
        }
    });
    site.inject(1, frames.iter().filter(|frame| Kind::of(frame) == Ok(Kind::Opening)).take(9));
    assert_eq!(site.status(1).last_refusal, Some(Error::ChannelClosed));
    site.net.send(0, To::Everyone, &[1], b"at once", None).unwrap();
    site.net.run_for(SECOND / 5);
    assert!(site.net.ledger().score().is_perfect());
}

/// Another group's part could name someone else, whose room the channel would then take.
#[test]
fn an_opening_with_parts_for_several_groups_is_refused() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 8);
    let key = site.factory.register_sender(user("cloud"), None).unwrap();
    let Factory { authority, id, members, params, .. } = &mut site.factory;
    let groups = [id.clone(), GroupId::closed("other").unwrap()].map(|id| {
        let member =
            members[1].with_grant(&authority.grant(&id, members[1].certificate()).unwrap());
        let credential = authority.credential(&id, user("cloud"), key.public_key(), None).unwrap();
        let mut group = Group::new(params, authority.key(), id, [&member.unwrap()]).unwrap();
        group.key_update(KeyUpdate::AdmitSender(&credential)).unwrap();
        (group, net::Piece::from(&credential).to_bytes())
    });
    let [own, other] = groups.each_ref().map(|(group, _)| group.everyone().unwrap());
    let draft = parcel::Draft::to(other).and_to(own).signed_by_sender(&key);
    let channel = channel::Channel::from_draft(&draft, Context::new("nicbe endpoint"), &mut rng(1));
    site.inject(1, [&groups[0].1, &channel.unwrap().opening().to_bytes()]);
    let refusal = Error::Damaged { kind: Kind::Opening, flaw: Flaw::Field("author") };
    assert_eq!((site.status(1).last_refusal, site.status(1).costly_checks), (Some(refusal), 0));
}

#[test]
fn a_packet_counts_only_with_its_senders_signature() {
    let mut site = Site::new(2, Start::Kits, wired(), 1.0, 9);
    let mut frames = site.record(|site| drop(site.net.command(0, &[1], b"on")));
    *frames[1].last_mut().unwrap() ^= 1;
    site.inject(1, &frames);
    assert_eq!(site.status(1).last_refusal, Some(Error::BadSignature(Kind::Packet)));
    assert_eq!(site.count(1, is_message), 0);
}
