//! Nobody can keep a revocation from a member that an informed member's frames reach.

use nicbe::endpoint::To;

use crate::*;

const STALE: usize = 2;
const THIEF: usize = 3;

/// Devices 0 and 1 know that the thief is revoked, and have gone quiet. It gives what they sent.
fn missed(seed: u64) -> (Site, Vec<Vec<u8>>) {
    let mut site = Site::new(4, Start::Kits, radio(), 0.0, seed);
    site.net.link.reaches = Box::new(|from, to| from < STALE && to < STALE);
    let frames = site.record(|site| {
        site.revoke(THIEF, 0).unwrap();
        site.net.run_for(3 * HOUR);
    });
    assert!(knows_is_out(&site.net, 1, THIEF) && !knows_is_out(&site.net, STALE, THIEF));
    site.net.link.reaches = Box::new(|from, to| to != THIEF && (from != THIEF || to == STALE));
    (site, frames)
}

/// Repeats `attack`, which must pass some time. From an informed member's first frame, the stale
/// one has ten minutes.
#[track_caller]
fn expect_to_learn(site: &mut Site, mut attack: impl FnMut(&mut Site)) {
    let informed = |site: &Site| site.net.devices[0].bytes + site.net.devices[1].bytes;
    let before = informed(site);
    let mut deadline = site.net.now() + DAY;
    while !knows_is_out(&site.net, STALE, THIEF) {
        assert!(site.net.now() < deadline, "it has not learned of the revocation");
        attack(site);
        if informed(site) > before {
            deadline = deadline.min(site.net.now() + 10 * MINUTE);
        }
    }
}

#[test]
fn forged_fragments_silence_nobody() {
    for seed in seeds(2) {
        let (mut site, frames) = missed(seed);
        let real = frames[0].clone();
        assert!(is_fragment(&real), "the revocation is cut into fragments");
        let made_up = [&real[..6], &[0]].concat();
        expect_to_learn(&mut site, |site| {
            (0..STALE).for_each(|informed| site.inject(informed, [&made_up, &real]));
            site.net.run_for(SECOND / 10);
        });
    }
}

#[test]
fn a_revoked_devices_beacons_silence_nobody() {
    for seed in seeds(2) {
        let (mut site, _) = missed(seed);
        site.net.steal(THIEF);
        site.net.devices[THIEF].config = radio().round_trip(SECOND / 10);
        expect_to_learn(&mut site, |site| {
            let before = site.net.devices[THIEF].bytes;
            site.net.restart(THIEF).unwrap();
            let (thief, now) = site.net.endpoint(THIEF);
            thief.catch_up(now);
            site.net.run_for(3 * SECOND);
            assert!(site.net.devices[THIEF].bytes > before, "the thief sends a fresh beacon");
        });
    }
}

#[test]
fn an_expired_sender_is_not_obeyed_after_days_switched_off() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Dated, wired(), 0.0, seed);
        let cloud = site.add_sender("cloud", Some((START + 2 * DAY).into())).unwrap();
        site.net.command(cloud, &[1], b"good").unwrap();
        site.expect_confirmed();
        let frames = site.withhold(|site| {
            site.net.send(cloud, To::Only(&[user("d1")]), &[], b"late", None).unwrap();
        });
        assert_eq!(site.read_with(1, &site.net.devices[1].store.load(), &frames), [b"late"]);

        site.net.power_off(1);
        site.net.run_for(8 * DAY);
        site.net.restart(1).unwrap();
        site.inject(1, &frames);
        site.net.run_for(MINUTE);
        assert_eq!(site.count(1, is_message), 1);
    }
}
