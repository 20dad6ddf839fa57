//! nicbe's messages: the real frames between two endpoints of a dated group.
//!
//! A time covers all that the endpoint does, with the encryption of what it saves.

use std::collections::BTreeSet;
use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time, To};
use nicbe::rand_core::Rng;
use nicbe::{PublicKey, SecretKey, StorageKey, UserId};

use super::PAYLOAD;
use super::pieces::Replacement;
use super::plans::CHANNELS_KEPT;
use super::plant::{Plant, group_id, rng};
use super::sheet::{FEWEST_ROUNDS, Step, Steps};

const START: Time = Time::from_millis(1_893_456_000_000);
const DAY: Duration = Duration::from_secs(86_400);
/// Between messages, so that the reader's ration of pairings never runs out.
const PAUSE: Duration = Duration::from_secs(1);
/// The first byte of a note that asks for a share.
const SHARE_REQUEST: u8 = 0x12;

/// A link on which every object fits one frame, as every other scheme's does.
pub fn config() -> Config {
    Config::for_link(Link::broker(2048).unwrap())
}

pub fn run(steps: &mut Steps, plant: &Plant, last: Replacement) {
    let mut pair = Pair::new(plant);
    let mut rng = rng();
    pair.welcome(steps, last.join, last.share);
    pair.idle(steps);
    pair.catch_up();
    let revocation = [last.revocation];
    steps.repeat("known_revocation", |step| {
        step.size(revocation[0].len());
        assert!(step.receive(|| pair.read(&revocation)).is_empty());
    });

    // The reader, and then the others but the sender.
    let mut users: Vec<_> = plant.keys.iter().map(|key| key.certificate().user().clone()).collect();
    users.remove(1);
    let reader: [UserId; 1] = [users[0].clone()];
    users[1..].sort_by_cached_key(|_| rng.next_u64());
    let half = steps.members / 2;
    let mut halves = BTreeSet::new();
    for _ in 0..FEWEST_ROUNDS {
        // These push the reader's other channels out, so that those open again.
        for _ in 0..CHANNELS_KEPT {
            while !halves.insert(BTreeSet::from_iter(users[..half].to_vec())) {
                users[1..].sort_by_cached_key(|_| rng.next_u64());
            }
            pair.open(steps.step("opening_to_half"), To::Only(&users[..half]));
        }
        pair.open(steps.step("opening_to_all"), To::Everyone);
        pair.open(steps.step("opening_to_one"), To::Only(&reader));
    }

    for (name, to) in [("report", To::Everyone), ("report_to_one", To::Only(&reader))] {
        steps.repeat(name, |step| {
            let frames = step.make(|| pair.send(to));
            let [packet] = &frames[..] else { panic!("the channel should be open") };
            step.size(packet.len());
            assert_eq!(step.receive(|| pair.read(&frames)), [PAYLOAD]);
        });
    }
    // What every scheme does for a report: find the key, authenticate and decrypt. Saving is left
    // out.
    steps.repeat("check", |step| {
        let packet = pair.send(To::Everyone).remove(0);
        step.size(packet.len());
        step.receive(|| pair.reader.handle_frame(&packet, pair.now));
        assert_eq!(pair.read(&[]), [PAYLOAD]);
    });
}

struct Pair {
    sender: Endpoint,
    reader: Endpoint,
    now: Time,
}

/// Polls until there is nothing more, and gives the frames and the plaintexts.
fn drain(endpoint: &mut Endpoint, now: Time) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let mut frames = Vec::new();
    let mut plaintexts = Vec::new();
    while let Some(output) = endpoint.poll(now) {
        match output {
            Output::Transmit { frame, .. } => frames.push(frame),
            Output::Event(Event::Message(message)) => plaintexts.push(message.plaintext().to_vec()),
            _ => {}
        }
    }
    (frames, plaintexts)
}

/// Polls whenever the endpoint asks until `end`, and gives its frames.
fn run_to(endpoint: &mut Endpoint, end: Time) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    while endpoint.next_wake() <= end {
        frames.extend(drain(endpoint, endpoint.next_wake()).0);
    }
    frames
}

impl Pair {
    /// The reader has yet to hear of the last newcomer.
    fn new(plant: &Plant) -> Self {
        let Plant { params, authority, keys, .. } = plant;
        let mut rng = rng();
        let mut start = |own, key: &SecretKey, known: &[PublicKey]| {
            let kit = Kit::for_member(authority, params, &group_id(), own, known).unwrap();
            let key = SecretKey::from_secret_bytes(&key.to_secret_bytes()).unwrap();
            let kit = kit.dated(START);
            let storage = StorageKey::new(&mut rng);
            let mut endpoint =
                Endpoint::member(&kit, key, config(), &storage, START, &mut rng).unwrap();
            drain(&mut endpoint, START);
            endpoint
        };
        let reader = start(&keys[0], &plant.reader, &keys[..keys.len() - 1]);
        Self { sender: start(&keys[1], &plant.sender, keys), reader, now: START }
    }

    /// The reader hears a Join, and asks for the newcomer's share.
    fn welcome(&mut self, steps: &mut Steps, join: Vec<u8>, share: Vec<u8>) {
        self.read(&[join]);
        self.now = self.now + 10 * PAUSE;
        let frames = run_to(&mut self.reader, self.now);
        let request = frames.iter().find(|frame| frame[0] == SHARE_REQUEST).unwrap();
        steps.step("share_request").size(request.len());
        self.read(&[share]);
        assert!(self.reader.status().missing_shares.is_empty());
    }

    /// Days with no messages, in which each endpoint forgets every hour and sends its beacons.
    fn idle(&mut self, steps: &mut Steps) {
        let earliest = |endpoint: &Endpoint| endpoint.as_member().unwrap().earliest_period();
        for _ in 0..FEWEST_ROUNDS {
            let before = earliest(&self.reader).unwrap();
            self.now = self.now + DAY;
            let day = steps.step("day");
            day.size(0);
            day.make(|| run_to(&mut self.reader, self.now));
            let beacons = day.make(|| run_to(&mut self.sender, self.now));
            assert_eq!(earliest(&self.reader).unwrap().get(), before.get() + 24);

            // A day's time has the signing of these.
            let step = steps.step("beacon");
            let last = &beacons[beacons.len() - 1..];
            step.size(last[0].len());
            step.receive(|| self.read(last));
        }
        assert_eq!(self.reader.status().refused, 0);
    }

    /// The sender has heard nobody for days, so it compares views before its next message to
    /// several. In the month's fleet, members hear each other's beacons and never need to.
    fn catch_up(&mut self) {
        self.sender.send_once(To::Everyone, PAYLOAD, self.now).unwrap();
        let mut delivered = Vec::new();
        for _ in 0..120 {
            self.now = self.now + PAUSE;
            let frames = drain(&mut self.sender, self.now).0;
            frames.iter().for_each(|frame| self.reader.handle_frame(frame, self.now));
            let (answers, plaintexts) = drain(&mut self.reader, self.now);
            answers.iter().for_each(|frame| self.sender.handle_frame(frame, self.now));
            delivered.extend(plaintexts);
        }
        assert_eq!(delivered, [PAYLOAD]);
    }

    /// Any beacon that falls due is no part of the next message.
    fn pause(&mut self) {
        self.now = self.now + PAUSE;
        drain(&mut self.sender, self.now);
        drain(&mut self.reader, self.now);
    }

    fn send(&mut self, to: To<'_>) -> Vec<Vec<u8>> {
        self.sender.send_once(to, PAYLOAD, self.now).unwrap();
        drain(&mut self.sender, self.now).0
    }

    fn read(&mut self, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        frames.iter().for_each(|frame| self.reader.handle_frame(frame, self.now));
        drain(&mut self.reader, self.now).1
    }

    /// The first message to an audience. Its packet is sized and timed as a report, and is in the
    /// sender's time here too.
    fn open(&mut self, step: &mut Step, to: To<'_>) {
        self.pause();
        let frames = step.make(|| self.send(to));
        let [opening, _] = &frames[..] else { panic!("it should take an opening and a packet") };
        step.size(opening.len());
        step.receive(|| self.read(&frames[..1]));
        assert_eq!(self.read(&frames[1..]), [PAYLOAD]);
    }
}
