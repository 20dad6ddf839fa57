//! A member's endpoint in a dated group, beside its gateway.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Time, To};
use nicbe::rand_core::Rng;
use nicbe::{Kit, UserId};
use nicbe_testkit::ChaCha20Rng;
use nicbe_testkit::sim::{HOUR, MINUTE};

use crate::plant::{Plant, storage, user};
use crate::sheet::{Job, Sheet, Stopwatch};
use crate::stores;
use crate::support::fixture::rng;

const START: Time = Time::from_millis(1_893_456_000_000);
const PAYLOAD: &[u8] = &[7; 32];
const COMMANDS_A_DAY: usize = 20;

pub fn config() -> Config {
    Config::for_link(Link::broker(2048).unwrap())
}

fn start(plant: &Plant, member: usize, kit: &Kit) -> Endpoint {
    Endpoint::member(kit, plant.secret_key(member), config(), &storage(), START, &mut rng())
        .unwrap()
}

pub fn measure(sheet: &mut Sheet, plant: &Plant) {
    let rng = &mut rng();
    let key = storage();
    let kit = |member| plant.kit(member).dated(START).founding();
    // A dated member also trades its key for period keys.
    for (name, kit) in [("Endpoint::member", kit(0).undated()), ("Endpoint::member, dated", kit(0))]
    {
        let bytes = kit.to_bytes();
        sheet.rounds(name, Job::Linear, |watch| {
            let kit = Kit::from_bytes(&bytes).unwrap();
            let own = plant.secret_key(0);
            watch.time(|| Endpoint::member(&kit, own, config(), &key, START, rng).unwrap());
        });
    }
    let bytes = plant.directory.kit(&user("cloud")).unwrap().to_bytes();
    sheet.rounds("Endpoint::sender", Job::Linear, |watch| {
        let kit = Kit::from_bytes(&bytes).unwrap();
        let own = Plant::sender_key();
        watch.time(|| Endpoint::sender(&kit, own, config(), &key, START, rng).unwrap());
    });

    let mut pair = Pair {
        member: start(plant, 0, &kit(0)),
        gateway: start(plant, 1, &kit(1)),
        saved: Vec::new(),
        delivered: [0; 2],
        now: START,
    };
    pair.run_for(HOUR, &mut Stopwatch::default());
    traffic(sheet, plant, &mut pair);
    sheet.call("Endpoint::resume", || {
        Endpoint::resume(&pair.saved, config(), &key, pair.now, rng).unwrap()
    });
    sheet.call("Endpoint::status", || pair.member.status());
    stores::measure(sheet, plant, &pair.saved, pair.now);
    news(sheet, plant, &mut pair);
}

fn traffic(sheet: &mut Sheet, plant: &Plant, pair: &mut Pair) {
    let rng = &mut rng();
    let gateway = &plant.users[1..2];
    sheet.rounds("an endpoint's idle day", Job::Linear, |watch| pair.run_for(24 * HOUR, watch));
    sheet.rounds("a report to one reader", Job::Linear, |watch| pair.report(gateway, watch));
    sheet.rounds("a message to a new half, sent", Job::Linear, |watch| {
        pair.report(&half(plant, 1, true, rng), watch);
    });
    sheet.rounds("a message to a new half, received", Job::Linear, |watch| {
        pair.command(&half(plant, 0, true, rng), true, watch);
    });
    sheet.rounds(
        "a member's day: hourly reports, and 20 commands to halves",
        Job::Linear,
        |watch| {
            for hour in 0..24 {
                let end = pair.now + HOUR;
                pair.report(gateway, watch);
                if hour < COMMANDS_A_DAY {
                    let is_included = hour % 2 == 0;
                    pair.command(&half(plant, 0, is_included, rng), is_included, watch);
                }
                pair.run_for(end.since(pair.now), watch);
            }
        },
    );
}

/// A random half of the members, with at most this `reader` of the pair.
fn half(plant: &Plant, reader: usize, is_included: bool, rng: &mut ChaCha20Rng) -> Vec<UserId> {
    let mut users = plant.users[2..].to_vec();
    users.sort_by_cached_key(|_| rng.next_u64());
    users.truncate(plant.users.len() / 2 - usize::from(is_included));
    users.extend(is_included.then(|| plant.users[reader].clone()));
    users
}

fn news(sheet: &mut Sheet, plant: &Plant, pair: &mut Pair) {
    let rng = &mut rng();
    let mut registry = plant.registry();
    let other = &plant.users[2];
    sheet.rounds("Endpoint::apply_kit, one replacement, saved", Job::Linear, |watch| {
        registry.replace(other, rng).unwrap();
        let kit = registry.directory().kit(&plant.users[0]).unwrap();
        watch.time(|| pair.member.apply_kit(&kit, pair.now).unwrap());
        pair.run_for(2 * MINUTE, watch);
    });
}

/// Only the member's calls are timed.
struct Pair {
    member: Endpoint,
    gateway: Endpoint,
    /// The member's state.
    saved: Vec<u8>,
    /// How many messages the member and the gateway have been given.
    delivered: [usize; 2],
    now: Time,
}

impl Pair {
    /// The member sends to `readers`, of whom the gateway is one.
    fn report(&mut self, readers: &[UserId], watch: &mut Stopwatch) {
        let before = self.delivered[1];
        watch.time(|| self.member.send_once(To::Only(readers), PAYLOAD, self.now).unwrap());
        self.run_for(MINUTE, watch);
        assert_eq!(self.delivered[1], before + 1);
    }

    fn command(&mut self, readers: &[UserId], is_for_member: bool, watch: &mut Stopwatch) {
        let before = self.delivered[0];
        self.gateway.send_once(To::Only(readers), PAYLOAD, self.now).unwrap();
        self.run_for(MINUTE, watch);
        assert_eq!(self.delivered[0], before + usize::from(is_for_member));
    }

    fn run_for(&mut self, span: Duration, watch: &mut Stopwatch) {
        let end = self.now + span;
        loop {
            let now = self.now;
            while let Some(output) = watch.time(|| self.member.poll(now)) {
                match output {
                    Output::Save(bytes) => self.saved = bytes,
                    Output::Append(bytes) => self.saved.extend(bytes),
                    Output::Transmit { frame, .. } => self.gateway.handle_frame(&frame, now),
                    Output::Event(Event::Message(_)) => self.delivered[0] += 1,
                    _ => {}
                }
            }
            let mut has_heard = false;
            while let Some(output) = self.gateway.poll(now) {
                match output {
                    Output::Transmit { frame, .. } => {
                        watch.time(|| self.member.handle_frame(&frame, now));
                        has_heard = true;
                    }
                    Output::Event(Event::Message(_)) => self.delivered[1] += 1,
                    _ => {}
                }
            }
            if !has_heard {
                if now == end {
                    return;
                }
                let next = watch.time(|| self.member.next_wake()).min(self.gateway.next_wake());
                self.now = next.clamp(now, end);
            }
        }
    }
}
