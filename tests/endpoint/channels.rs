//! Channels recover from damage, agree on both sides, and are readable by nobody who has no need.

use nicbe::endpoint::To;

use crate::*;

#[test]
fn a_damaged_opening_is_made_good_in_a_few_frames() {
    for seed in seeds(2) {
        for place in [5, 20, 41, 70, 120, 190] {
            let mut site = Site::new(3, Start::Kits, wired(), 0.0, seed);
            let mut frames =
                site.withhold(|site| assert!(site.net.command(0, &[1], b"on").is_ok()));
            // The opening and the packet, with no resend.
            frames.truncate(2);
            frames[0][place] ^= 1;
            site.inject(1, &frames);
            let after = site.record(|site| site.expect_confirmed_within(5 * MINUTE));
            assert!(after.len() <= 12, "byte {place} took {} frames", after.len());
        }
    }
}

#[test]
fn a_channel_outlives_many_others_of_its_sender() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Kits, wired(), 0.0, seed);
        site.net.command(0, &[1], b"first").unwrap();
        for round in 0..8 {
            site.net.send(0, To::Everyone, &[1, 2], &[round], Some(HOUR)).unwrap();
            site.expect_confirmed();
            site.rotate(2);
            site.net.run_for(5 * MINUTE);
        }
        site.net.command(0, &[1], b"last").unwrap();
        site.expect_confirmed_within(5 * MINUTE);
    }
}

#[test]
fn a_rotated_member_reads_nothing_that_was_sealed_to_its_old_key() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Kits, wired(), 0.0, seed);
        site.net.command(0, &[1], b"opens a channel").unwrap();
        site.expect_confirmed();
        let frames = site.withhold(|site| {
            site.net.send(0, To::Only(&[user("d1")]), &[], b"on that channel", None).unwrap();
            site.net.send(0, To::Everyone, &[], b"on a new one", None).unwrap();
        });
        let read =
            |site: &Site| site.read_with(1, &site.net.devices[1].store.load(), &frames).len();
        assert_eq!(read(&site), 2);
        site.rotate(1);
        site.net.run_for(DAY);
        assert_eq!(read(&site), 0);
    }
}

#[test]
fn a_message_is_sealed_again_only_to_those_who_are_waiting() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Dated, wired(), 0.0, seed);
        site.net.command(0, &[1, 2], b"opens a channel").unwrap();
        site.expect_confirmed();
        site.net.run_for(MINUTE);
        // A thief ignores the record of what was delivered. These have the same keys, and no such
        // record.
        let [prompt, sleeper] = [1, 2].map(|device| site.net.devices[device].store.load());
        site.net.sleep(2);
        site.net.send(0, To::Everyone, &[1, 2], b"secret", Some(3 * DAY)).unwrap();
        site.net.run_for(47 * HOUR + 30 * MINUTE);
        let frames = site.record(|site| {
            site.net.run_for(30 * MINUTE);
            site.net.wake(2);
            let (endpoint, now) = site.net.endpoint(2);
            endpoint.confirm_clock(now);
            site.expect_confirmed();
        });
        assert_eq!(site.read_with(2, &sleeper, &frames), [b"secret"]);
        assert_eq!(site.read_with(1, &prompt, &frames).len(), 0);
    }
}

#[test]
#[ignore = "460 keys take minutes to make"]
fn a_repair_arrives_among_460_members_whose_serials_are_far_apart() {
    for seed in seeds(2) {
        let mut factory = Factory::new(Capacity::new(460).unwrap(), rng(seed)).unwrap();
        let mut keys = Vec::new();
        for number in 1..=460 {
            let Factory { authority, id, rng, .. } = &mut factory;
            // A repair takes 143 bytes, and 6 for each of the 458 serials that this puts far above
            // the reader's.
            if number == 3 {
                authority.resume_from_backup().unwrap();
            }
            let name = user(&format!("d{number}"));
            let (public, secret) =
                authority.key_regis_at(support::slot(number), name, rng).unwrap();
            authority.grant(id, public.certificate()).unwrap();
            // Nobody has anybody's share, so the reader needs a repair.
            factory.members.push(public.sender_part());
            keys.extend((number <= 2).then_some((public, secret)));
        }
        let mut net = Network::new(None, 0.0, seed);
        for (public, secret) in keys {
            let name = public.certificate().user();
            let kit = factory.kit(Some(&public), &factory.members);
            net.add(name.clone(), &kit.unwrap(), Key::Member(secret), &radio(), Clock::RIGHT)
                .unwrap();
        }
        net.send(0, To::Everyone, &[1], b"on", Some(DAY)).unwrap();
        assert!(net.run_until(HOUR, |net| net.ledger().is_all_delivered()));
    }
}
