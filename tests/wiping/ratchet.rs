//! Whoever captures a version 3 sender or reader finds no chain key or message of a forgotten hour,
//! in its saved state or on its heap.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time, To};
use nicbe::migrate::StoredChannel;
use nicbe::*;

use super::PLAINTEXT;
use super::detector::{Secrets, leaks};
use super::forgetting::{FIRST, STORAGE_KEY, decrypted, expand};
use crate::support::site::closed;
use crate::support::{World, hash, rng, user};

const HOUR: Duration = Duration::from_secs(3600);

/// The pump sends, the valve reads, and the meter is away.
struct Pair {
    endpoints: [Endpoint; 2],
    saved: [Vec<u8>; 2],
    now: Time,
    opening: Vec<u8>,
    delivered: usize,
}

fn config() -> Config {
    Config::for_link(Link::broker(1200).unwrap()).forget_after(Duration::ZERO)
}

impl Pair {
    fn new(world: &mut World) -> Self {
        let now = Time::from_millis(FIRST * 3_600_000);
        let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.admit(name));
        let publics = [&pump, &valve, &meter].map(|keys| keys.public.clone());
        let World { params, authority, rng } = world;
        let storage = StorageKey::from_secret_bytes(STORAGE_KEY);
        let endpoints = [pump, valve].map(|keys| {
            let kit = Kit::for_member(authority, params, &closed(), &keys.public, &publics);
            Endpoint::member(&kit.unwrap().dated(now), keys.secret, config(), &storage, now, rng)
                .unwrap()
        });
        Self { endpoints, saved: Default::default(), now, opening: Vec::new(), delivered: 0 }
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            while self.poll(0) | self.poll(1) {}
            if self.now == end {
                return;
            }
            self.now = self.endpoints.iter().map(Endpoint::next_wake).fold(end, Time::min);
        }
    }

    fn poll(&mut self, own: usize) -> bool {
        match self.endpoints[own].poll(self.now) {
            Some(Output::Transmit { frame, .. }) => {
                self.endpoints[1 - own].handle_frame(&frame, self.now);
                if frame[0] == 6 {
                    assert!(self.opening.is_empty(), "one opening serves every hour");
                    self.opening = frame;
                }
            }
            Some(Output::Save(bytes)) => self.saved[own] = bytes,
            Some(Output::Append(bytes)) => self.saved[own].extend(bytes),
            Some(Output::Event(event)) => {
                self.delivered += usize::from(matches!(event, Event::Message(_)));
            }
            None => return false,
        }
        true
    }

    /// The channel's id and its first chain key, by the specification.
    fn channel(&self) -> [[u8; 32]; 2] {
        let parcel = &self.opening[5..];
        let valve = self.endpoints[1].as_member().unwrap();
        let head = StoredChannel::opening_head(parcel).unwrap().unwrap();
        let mut opener =
            valve.unwrap_parcel(&head, Context::new("nicbe endpoint 3"), None).unwrap();
        let plaintext = opener.open_chunk(&parcel[head.as_bytes().len()..]).unwrap();
        let (terms, chain) = plaintext.split_last_chunk().unwrap();

        let group = valve.group();
        let issuer = [*group.params().id().as_bytes(), *group.authority().as_bytes()].concat();
        let digest = hash("group", &[&issuer, b"\x85plant"]);
        let sender = group.members().next().unwrap().fingerprint();
        let signed = &terms[..1];
        let salt = &terms[1..9];
        let number = &terms[9..17];
        let readers = &terms[25..];
        [
            hash("compact channel", &[&digest, sender.as_bytes(), signed, salt, number, readers]),
            *chain,
        ]
    }

    /// What the sender's saved state and the reader's have, once they are decrypted.
    fn captured(&self, secrets: &Secrets) -> [Vec<&'static str>; 2] {
        self.saved.each_ref().map(|saved| secrets.found_in(&decrypted(saved)))
    }
}

/// Sends a message an hour, and gives what is left on the heap. The present hour's key is among the
/// secrets, which shows that the search would find the others.
fn forget_hourly(to: To<'_>) -> Vec<&'static str> {
    leaks(|world, secrets| {
        let mut pair = Pair::new(world);
        let mut channel = None;
        secrets.add("message", PLAINTEXT);
        for hour in 0..4 {
            pair.endpoints[0].send_confirmed(to, PLAINTEXT, HOUR / 60, pair.now).unwrap();
            pair.run_for(HOUR / 2);
            assert_eq!(pair.delivered, hour + 1);
            let [id, chain] = channel.get_or_insert_with(|| pair.channel());
            secrets.add("chain key", chain);
            assert!(pair.captured(secrets).iter().all(|found| found.contains(&"chain key")));
            // On a stack of its own, or padding in the endpoints' blocks could carry these copies
            // away.
            let step = || {
                // Only a signed channel's keys follow from the chain alone.
                secrets.add("packet keys", &expand::<64>(chain, hash("packet keys", &[id])));
                *chain = hash("channel ratchet", &[id, chain]);
            };
            std::thread::scope(|scope| drop(scope.spawn(step)));

            // Each side is restarted once, so that it forgets what it has loaded too.
            if let Some(saved) = pair.saved.get(hour) {
                let storage = StorageKey::from_secret_bytes(STORAGE_KEY);
                pair.endpoints[hour] =
                    Endpoint::resume(saved, config(), &storage, pair.now, &mut rng(2)).unwrap();
            }
            pair.run_for(HOUR / 2);
            assert_eq!(pair.captured(secrets), [[""; 0]; 2], "after hour {hour}");
        }
        secrets.add("the present key", &channel.unwrap()[1]);
        assert_eq!(pair.captured(secrets), [["the present key"]; 2]);
        pair
    })
}

#[test]
fn a_channel_with_short_tags_leaves_only_the_present_key() {
    assert_eq!(forget_hourly(To::Only(&[user("valve")])), ["the present key"]);
}

#[test]
fn a_signed_channel_leaves_only_the_present_key_though_a_reader_never_confirmed() {
    assert_eq!(forget_hourly(To::Everyone), ["the present key"]);
}
