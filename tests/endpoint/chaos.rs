//! Everything at once. The ledger checks each promise as the run goes.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use crate::*;

const HONEST: usize = 4;
const THIEF: usize = 4;

#[test]
fn kills_restores_clock_steps_and_a_thief_break_no_promise() {
    for seed in seeds(2) {
        let mut dice = rng(seed);
        let mut roll = move |sides: usize| dice.next_u32() as usize % sides;
        let plan = match roll(2) {
            0 => lora(5, 7, 0.1, seed),
            _ => Plan::new(5, broker([51, 222][roll(2)]), seed),
        };
        let store = |seed| Box::new(Banks::<8>::new(32, seed)) as Box<dyn Store>;
        let start = [Start::Kits, Start::Dated][seed as usize % 2];
        let mut site = Plan { start, store, loss: 0.15, ..plan }.build().unwrap();
        let mut backups = Vec::from_iter((0..HONEST).map(|device| site.net.back_up(device)));
        let loot = site.net.steal(THIEF);
        let revocation = site.factory.revoke(&user("d4")).unwrap().remove(0);
        let honest = Vec::from_iter(0..HONEST);
        let everyone = To::Everyone;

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
                    let users = site.net.users(&to);
                    let plaintext = round.to_be_bytes().repeat([1, 3, 600][roll(3)]);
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
                others
                    .iter()
                    .all(|to| net.ledger().outcome(from, id, *to) == Some(Outcome::Confirmed))
            });
        }
    }
}
