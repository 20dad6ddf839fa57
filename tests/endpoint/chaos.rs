//! Everything at once. The ledger checks each promise as the run goes.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use crate::*;

in_both_versions!(kills_restores_clock_steps_and_a_thief_break_no_promise);

const HONEST: usize = 4;
const THIEF: usize = 4;

fn kills_restores_clock_steps_and_a_thief_break_no_promise(version: Version, seed: u64) {
    let mut dice = rng(seed);
    let mut roll = move |sides: usize| dice.next_u32() as usize % sides;
    let plan = match version {
        Version::Three if roll(2) == 0 => lora(5, 7, 0.1, seed),
        _ => Plan::new(5, version.config([51, 222][roll(2)]), seed),
    };
    let store = |seed| Box::new(Banks::<8>::new(32, seed)) as Box<dyn Store>;
    let start = [Start::Kits, Start::Dated][seed as usize % 2];
    let mut site = Plan { start, store, loss: 0.15, ..plan }.build().unwrap();
    let mut backups = Vec::from_iter((0..HONEST).map(|device| site.net.back_up(device)));
    let loot = site.net.steal(THIEF);
    let revocation = site.factory.revoke(&user("d4")).unwrap().remove(0);
    let (honest, everyone) = (Vec::from_iter(0..HONEST), To::Everyone);

    for round in 0..80u32 {
        let device = roll(HONEST);
        if !site.net.devices[device].is_running() {
            site.net.restart(device).unwrap();
        }
        match roll(10) {
            0 | 1 => site.net.devices[device].kill = Some(Kill::AfterOutputs(roll(8))),
            2 => backups[device] = site.net.back_up(device),
            3 => site.net.restore(&backups[device]).unwrap(),
            4 => {
                let (from, to) = site.net.skew_clock(device, (roll(41) as i64 - 20) * 60_000);
                if roll(2) == 0 {
                    site.net.endpoint(device).0.clock_was_set(from, to);
                }
            }
            5 => {
                // Whoever has yet to hear of the revocation may obey.
                site.net.restore(&loot).unwrap();
                site.net
                    .send(THIEF, everyone, &honest, &round.to_be_bytes(), Some(MINUTE))
                    .unwrap();
            }
            6 if round > 30 => {
                let (endpoint, now) = site.net.endpoint(device);
                endpoint.apply(&revocation, now).unwrap();
            }
            _ => {
                let to = Vec::from_iter((0..HONEST).filter(|to| *to != device && roll(3) > 0));
                let (users, plaintext) =
                    (site.net.users(&to), round.to_be_bytes().repeat([1, 3, 600][roll(3)]));
                let timeout = [None, Some(MINUTE), Some(HOUR), Some(HOUR)][roll(4)];
                let sent = site.net.send(device, To::Only(&users), &to, &plaintext, timeout);
                assert!(sent.is_ok() || to.is_empty(), "{sent:?}");
            }
        }
        site.net.run_for(SECOND * roll(60) as u32);
    }

    for device in 0..HONEST {
        site.net.skew_clock(device, 0);
        site.net.restart(device).unwrap();
    }
    let (endpoint, now) = site.net.endpoint(0);
    endpoint.apply(&revocation, now).unwrap();
    site.expect("all know of the theft", 3 * HOUR, |net| {
        (0..HONEST).all(|d| knows_is_out(net, d, THIEF))
    });
    site.expect("every recipient is reported", 3 * HOUR, |net| net.ledger().is_all_reported());

    // The group still works, and the thief is out of it.
    site.net.restore(&loot).unwrap();
    let (thief, now) = site.net.endpoint(THIEF);
    thief.confirm_clock(now);
    site.net.send(THIEF, everyone, &[], b"sabotage", Some(MINUTE)).unwrap();
    for from in 0..HONEST {
        let others = Vec::from_iter((0..HONEST).filter(|to| *to != from));
        let id = site.net.send(from, everyone, &others, b"all clear", Some(DAY)).unwrap();
        site.expect("the others confirm", 3 * HOUR, |net| {
            others.iter().all(|to| net.ledger().outcome(from, id, *to) == Some(Outcome::Confirmed))
        });
    }
}

#[test]
fn a_fleet_switches_to_version_3_one_device_at_a_time_with_messages_under_way() {
    for (seed, start) in seeds(2).flat_map(|seed| [(seed, Start::Kits), (seed, Start::Dated)]) {
        let mut site = Site::new(4, start, radio(), 0.2, seed);
        for switched in 0..4 {
            for from in 0..4 {
                let others = Vec::from_iter((0..4).filter(|to| *to != from));
                site.net.command(from, &others, &[switched as u8; 300]).unwrap();
                site.net.command(from, &others[..1], &[switched as u8; 8]).unwrap();
            }
            // Some have arrived and are not yet confirmed, and some have not arrived.
            site.net.run_for(SECOND / 8);
            assert!(!site.net.ledger().is_all_reported());
            site.net.devices[switched].config = Version::Three.config(51);
            site.net.restart(switched).unwrap();
            // These have the same readers as those that are waiting in version 2.
            let others = Vec::from_iter((0..4).filter(|to| *to != switched));
            site.net.command(switched, &others[..1], b"new").unwrap();
            site.net.command(switched, &others, b"new").unwrap();
            site.net.run_for([2, 20][seed as usize % 2] * SECOND);
        }
        site.expect_confirmed();
        site.net.command(0, &[1], b"opens a channel").unwrap();
        site.expect_confirmed();
        let frames = site.withhold(|site| assert!(site.net.command(0, &[1], &[7; 12]).is_ok()));
        assert!(frames.iter().any(|frame| frame.len() == 12 + 14));
        site.expect_confirmed();
    }
}
