//! What a back end needs: batches, where a frame came from, and a status to watch.

use nicbe::endpoint::{Endpoint, MessageId, Output, Time, To};
use nicbe::rand_core::Rng;

use crate::*;

/// Device 0 is the server. It has a channel to each device, and each has one to it.
fn fleet(devices: u16, batch: usize, seed: u64) -> Site {
    let gateway = Some(wired().batch(batch));
    let mut site = Plan { gateway, ..Plan::new(1 + devices, wired(), seed) }.build().unwrap();
    site.net.link.is_addressed = true;
    exchange(&mut site, 1);
    site.expect_confirmed();
    site
}

/// Each device sends this many reports, and is sent as many commands.
fn exchange(site: &mut Site, count: u8) {
    for device in 1..site.net.devices.len() {
        for number in 0..count {
            site.net.command(device, &[0], &[number]).unwrap();
            site.net.command(0, &[device], &[number]).unwrap();
        }
    }
}

fn report(site: &mut Site, count: u8) {
    for device in 1..site.net.devices.len() {
        (0..count).for_each(|number| _ = site.net.command(device, &[0], &[number]).unwrap());
    }
}

fn is_maybe(event: &Event) -> bool {
    match event {
        Event::Interrupted(event) => is_maybe(event),
        event => matches!(event, Event::MaybeDelivered(_)),
    }
}

#[test]
fn a_batch_shares_its_writes_and_the_default_is_one_at_a_time() {
    for (batch, expected) in [(1, 200..=210), (256, 2..=10)] {
        let mut site = fleet(4, batch, 1);
        let before = site.status(0).writes;
        // By default only 64 can wait to be polled.
        for _ in 0..if batch == 1 { 5 } else { 1 } {
            report(&mut site, if batch == 1 { 10 } else { 50 });
            site.expect_confirmed_within(SECOND / 2);
        }
        let writes = site.status(0).writes - before;
        assert!(expected.contains(&writes), "{writes} writes");
    }
}

#[test]
fn after_a_kill_the_whole_batch_returns_and_none_of_it_was_confirmed() {
    for given in [0, 1, 39, 40] {
        let mut site = fleet(2, 64, 1);
        let earlier = site.count(0, is_message);
        report(&mut site, 20);
        site.net.devices[0].kill = Some(Kill::AfterOutputs(1 + given));
        site.net.run_for(SECOND / 4);
        assert_eq!(site.count(0, is_message) - earlier, given);
        assert!([1, 2].iter().all(|device| site.status(*device).unconfirmed.len() == 20));

        // This kill comes after the restart's snapshot, so the batch is read from that.
        site.net.restart(0).unwrap();
        site.net.devices[0].kill = Some(Kill::AfterOutputs(1));
        site.net.poll(0);
        site.net.restart(0).unwrap();
        site.expect_confirmed();
        assert_eq!((site.count(0, is_maybe), site.count(0, is_message) - earlier), (40, given));
    }
}

#[test]
fn a_server_with_batches_breaks_no_promise_through_kills_and_loss() {
    for seed in seeds(2) {
        let mut site = fleet(3, 16, seed);
        site.net.link.loss = 0.1;
        for _ in 0..20 {
            exchange(&mut site, 3);
            let outputs = site.net.rng.next_u32() as usize % 30;
            site.net.devices[0].kill = Some(Kill::AfterOutputs(outputs));
            site.net.run_for(2 * SECOND);
            site.net.restart(0).unwrap();
        }
        site.expect_confirmed();
        assert!(site.count(0, is_maybe) > 0);
    }
}

/// Sends everyone 30 commands, and polls once, which gives their write.
fn send_batch(server: &mut Endpoint, timeout: Duration, now: Time) -> Vec<MessageId> {
    let send = |number| server.send_confirmed(To::Everyone, &[number], timeout, now).unwrap();
    let ids = (0..30).map(send).collect();
    assert!(matches!(server.poll(now), Some(Output::Append(_) | Output::Save(_))));
    ids
}

fn packets(server: &mut Endpoint, now: Time) -> usize {
    let outputs = std::iter::from_fn(|| server.poll(now));
    outputs.filter(|it| matches!(it, Output::Transmit { frame, .. } if is_packet(frame))).count()
}

#[test]
fn a_batch_of_commands_leaves_after_one_write_unless_it_is_no_longer_wanted() {
    let mut site = fleet(2, 64, 1);
    site.net.command(0, &[1, 2], b"opens the channel").unwrap();
    site.expect_confirmed();
    let revocation = site.factory.revoke(&user("d2")).unwrap().remove(0);
    let (server, now) = site.net.endpoint(0);
    let ids = send_batch(server, HOUR, now);
    let writes = server.status().writes;
    assert_eq!((packets(server, now), server.status().writes), (30, writes));
    ids.iter().for_each(|id| assert!(server.cancel(*id, now)));

    let ids = send_batch(server, HOUR, now);
    ids[10..].iter().for_each(|id| assert!(server.cancel(*id, now)));
    assert_eq!(packets(server, now), 10);
    ids[..10].iter().for_each(|id| assert!(server.cancel(*id, now)));

    send_batch(server, SECOND, now);
    let now = now + SECOND;
    assert_eq!(packets(server, now), 0);

    // The revoked key could read these.
    send_batch(server, HOUR, now);
    server.apply(&revocation, now).unwrap();
    assert_eq!(packets(server, now), 0);
    // The ledger knows nothing of these messages.
    site.net.power_off(0);
}

/// Gives the server these frames, and says where it thinks that each came from.
fn origins(site: &mut Site, frames: &[Vec<u8>]) -> Vec<Option<Party>> {
    let origin = |frame: &Vec<u8>| {
        site.net.inject(0, frame);
        site.net.devices[0].endpoint().unwrap().frame_origin()
    };
    frames.iter().map(origin).collect()
}

/// What device 1 sends in `scene`, which the server does not hear.
fn withheld(site: &mut Site, scene: impl FnOnce(&mut Site)) -> Vec<Vec<u8>> {
    site.net.sleep(0);
    let frames = site.withhold(scene);
    site.net.wake(0);
    frames
}

fn send_once(site: &mut Site) {
    site.net.send(1, To::Everyone, &[0], b"reading", None).unwrap();
}

#[test]
fn only_a_new_and_authentic_frame_has_an_origin() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    let device = site.net.endpoint(1).0.party();
    let frames = withheld(&mut site, send_once);
    assert!(frames.len() == 2 && is_opening(&frames[0]));
    let mut forged = frames[1].clone();
    *forged.last_mut().unwrap() ^= 1;
    let [opening, packet] = [frames[0].clone(), frames[1].clone()];
    assert_eq!(origins(&mut site, &[opening, forged, packet]), [None, None, device]);

    let mut recorded = frames;
    recorded.extend(site.record(|site| {
        exchange(site, 2);
        site.net.run_for(2 * HOUR);
    }));
    assert!(recorded.iter().any(|frame| is_beacon(frame)));
    for _ in 0..2 {
        assert!(origins(&mut site, &recorded).iter().all(Option::is_none));
        site.net.restart(0).unwrap();
    }
}

#[test]
fn a_frame_that_was_held_back_has_no_origin_once_a_later_one_has_come() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    let device = site.net.endpoint(1).0.party();
    // A packet that waited for its opening may have come from anywhere.
    let mut frames = withheld(&mut site, send_once);
    frames.reverse();
    assert_eq!((origins(&mut site, &frames), site.count(0, is_message)), (vec![None, None], 1));

    let mut packets = withheld(&mut site, |site| (0..4).for_each(|_| send_once(site)));
    assert_eq!(origins(&mut site, &[packets.remove(1), packets.remove(0)]), [device, None]);
    // The same holds while the later one has yet to be polled.
    let (server, now) = site.net.endpoint(0);
    let mut origin = |frame: &Vec<u8>| {
        server.handle_frame(frame, now);
        server.frame_origin()
    };
    assert_eq!([origin(&packets[1]), origin(&packets[0])], [device, None]);

    let beacons = withheld(&mut site, |site| site.net.run_for(2 * HOUR));
    let refused = site.status(0).refused;
    assert_eq!(origins(&mut site, &[beacons[1].clone(), beacons[0].clone()]), [device, None]);
    assert_eq!((site.status(0).refused, site.count(0, is_message)), (refused, 5));
}

#[test]
fn a_device_that_moves_before_its_confirmation_comes_shows_where_it_is() {
    let mut site = fleet(1, 1, 1);
    let first = withheld(&mut site, |site| _ = site.net.command(1, &[0], b"reading").unwrap());
    site.net.link.loss = 1.0;
    origins(&mut site, &first);
    let later = withheld(&mut site, |site| site.net.run_for(MINUTE));
    assert!(origins(&mut site, &later).iter().any(Option::is_some));
    site.net.link.loss = 0.0;
    site.expect_confirmed();
}

#[test]
fn the_status_has_each_peers_last_frame_round_trip_and_resends() {
    let mut site = fleet(2, 1, 1);
    exchange(&mut site, 1);
    site.expect_confirmed();
    let heard = site.net.now();
    site.net.power_off(2);
    site.net.command(0, &[2], b"command").unwrap();
    site.net.run_for(MINUTE);

    let [there, gone] = &site.status(0).peers[..] else { panic!("there are two peers") };
    assert_eq!((&there.user, &gone.user), (&user("d1"), &user("d2")));
    assert_eq!((there.round_trip, there.resends), (Some(SECOND / 5), 0));
    assert!(gone.last_heard == Some(heard) && gone.resends > 2, "{gone:?}");

    site.revoke(2, 0).unwrap();
    assert_eq!(site.status(0).peers.len(), 1);
}

#[cfg(feature = "serde")]
#[test]
fn a_status_serialises_under_its_fields_names() {
    let mut site = fleet(1, 1, 1);
    exchange(&mut site, 1);
    site.expect_confirmed();
    let heard = site.net.now().as_millis();
    let id = site.net.command(0, &[1], b"command").unwrap();
    site.net.inject(0, &[0; 20]);
    let status = site.status(0);
    let json = serde_json::to_value(&status).unwrap();
    let peer = serde_json::json!({
        "user": "d1", "party": "member 2", "last_heard": heard, "round_trip": 200, "resends": 0,
    });
    assert_eq!((&json["peers"][0], &json["alarms"]), (&peer, &1.into()));
    assert_eq!(json["unconfirmed"], serde_json::json!([[id.get(), "d1"]]));
    assert_eq!(json["last_alarm"], status.last_alarm.as_ref().unwrap().to_string());
    assert!(postcard::to_allocvec(&status).is_ok());
}

#[test]
fn an_honest_run_raises_no_alarm() {
    for seed in seeds(3) {
        let plan = match seed % 3 {
            0 => lora(4, 7, 0.1, seed),
            frames => Plan::new(4, broker([1200, 51][frames as usize - 1]), seed),
        };
        let start = [Start::Kits, Start::Dated, Start::Bare][seed as usize / 3 % 3];
        let mut site = Plan { start, loss: 0.2, ..plan }.build().unwrap();
        site.net.link.duplication = 0.2;
        site.net.link.jitter = 2 * SECOND;
        site.expect("the group forms", DAY, |net| net.is_formed(4));
        let mut dice = rng(seed);
        let mut roll = move |sides: usize| dice.next_u32() as usize % sides;
        let mut repeats = 0;
        let mut check = |site: &Site, device| {
            let status = site.status(device);
            assert_eq!((status.alarms, status.last_alarm), (0, None), "device {device}");
            repeats += status.repeats;
        };
        for round in 0..60u32 {
            let from = roll(4);
            let to = Vec::from_iter((0..4).filter(|to| *to != from && roll(2) == 0));
            let users = site.net.users(&to);
            let plaintext = round.to_be_bytes().repeat([1, 1, 600][roll(3)]);
            let timeout = [None, Some(SECOND), Some(HOUR), Some(HOUR)][roll(4)];
            let sent = site.net.send(from, To::Only(&users), &to, &plaintext, timeout);
            assert!(sent.is_ok() || to.is_empty(), "{sent:?}");
            site.net.run_for(SECOND * roll(60) as u32);
            match round {
                20 => _ = site.add_member("newcomer").unwrap(),
                30 => _ = site.net.offer(0, &[1, 2], &vec![7; 3000].into(), DAY).unwrap(),
                _ if roll(8) == 0 => {
                    check(&site, from);
                    site.net.restart(from).unwrap();
                }
                _ => {}
            }
        }
        site.net.run_for(2 * HOUR);
        (0..5).for_each(|device| check(&site, device));
        assert!(repeats > 0);
    }
}

#[test]
fn losing_the_opening_that_renews_a_channel_raises_no_alarm() {
    let mut site = fleet(1, 1, 1);
    site.net.run_for(30 * DAY);
    let frames = withheld(&mut site, |site| _ = site.net.command(1, &[0], b"reading").unwrap());
    assert!(is_opening(&frames[0]));
    site.inject(0, &frames[1..]);
    site.expect_confirmed();
    assert!(site.status(0).refused > 0 && site.status(0).alarms == 0);
}

#[test]
fn a_second_confirmation_is_a_repeat_and_no_refusal() {
    let mut site = fleet(1, 1, 1);
    let frames = site.record(|site| {
        site.net.command(0, &[1], b"open").unwrap();
        site.expect_confirmed();
    });
    let confirmation = frames.iter().find(|frame| frame.len() == 12).unwrap();
    let counts = |site: &mut Site, frame: &[u8]| {
        site.net.inject(0, frame);
        let status = site.status(0);
        (status.repeats, status.refused)
    };
    assert_eq!(counts(&mut site, confirmation), (1, 0));
    let mut forged = confirmation.clone();
    forged[11] ^= 1;
    assert_eq!(counts(&mut site, &forged), (2, 1));
}

#[test]
fn a_replay_is_a_repeat_and_a_forgery_or_a_revoked_key_is_an_alarm() {
    let mut site = fleet(2, 1, 1);
    let frames = site.record(|site| {
        site.net.command(1, &[0], b"reading").unwrap();
        site.expect_confirmed();
    });
    let counts = |site: &mut Site, frame: &[u8]| {
        site.net.inject(0, frame);
        let status = site.status(0);
        (status.repeats, status.alarms)
    };
    assert_eq!(counts(&mut site, &frames[0]), (1, 0));
    let mut forged = frames[0].clone();
    *forged.last_mut().unwrap() ^= 1;
    assert_eq!(counts(&mut site, &forged), (1, 1));
    site.revoke(1, 0).unwrap();
    assert_eq!(counts(&mut site, &frames[0]), (1, 2));
    assert!(matches!(site.status(0).last_alarm, Some(Error::SignerOut { .. })));
}
