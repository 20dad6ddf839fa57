//! Endpoints on simulated links. The simulator is the `radio` example's, and it checks every run
//! against the promises of `docs/endpoint.md`. A test that fails prints its seed and last steps.

#[allow(dead_code, reason = "the tests of flash use the rest")]
#[path = "../vectors/saved.rs"]
mod saved;
#[path = "../../examples/radio/sim/mod.rs"]
mod sim;
#[path = "../support/mod.rs"]
mod support;

mod airtime;
mod application;
mod channels;
mod chaos;
mod clocks;
mod costs;
mod dated;
mod delivery;
#[cfg(feature = "flash")]
mod flash;
mod frames;
mod frozen;
mod links;
mod membership;
mod outcomes;
mod revocation;
mod saving;
mod simulator;
mod strangers;
mod transfers;

use std::time::Duration;

use frames::*;
use nicbe::endpoint::{Config, Event};
use nicbe::*;
use sim::*;
use support::{rng, user};

/// The defaults for the ideal link, with frames of up to `frame_len` bytes.
fn broker(frame_len: usize) -> Config {
    Config::for_link(endpoint::Link::broker(frame_len).unwrap())
}

/// Most objects take several of these frames.
fn radio() -> Config {
    broker(51)
}

/// Most objects fit in one of these frames.
fn wired() -> Config {
    broker(1200)
}

impl Site {
    /// On the ideal link.
    fn new(members: u16, start: Start, config: Config, loss: f64, seed: u64) -> Self {
        Plan { start, loss, ..Plan::new(members, config, seed) }.build().unwrap()
    }

    /// Runs until `is_so`, and fails if that takes longer than `limit` or a promise is broken.
    #[track_caller]
    fn expect(&mut self, what: &str, limit: Duration, is_so: impl Fn(&Network) -> bool) {
        assert!(self.net.run_until(limit, is_so), "not within {limit:?}: {what}");
        assert_eq!(self.net.faults(), [""; 0]);
    }

    /// Every message reaches its readers, once, and each recipient is reported one way or the other.
    #[track_caller]
    fn expect_delivered(&mut self, limit: Duration) {
        self.expect("every message is delivered and reported", limit, Network::is_finished);
        assert!(self.net.ledger().score().is_perfect());
    }

    /// The same, and each reader of a confirmed message is reported as confirmed.
    #[track_caller]
    fn expect_confirmed_within(&mut self, limit: Duration) {
        self.expect_delivered(limit);
        assert_eq!(
            self.net.ledger().unconfirmed_readers(),
            0,
            "readers are reported as unconfirmed"
        );
    }

    /// The same within a day, after which no endpoint is waiting for anyone.
    #[track_caller]
    fn expect_confirmed(&mut self) {
        self.expect_confirmed_within(DAY);
        let is_idle = |net: &Network| net.endpoints().all(|e| e.status().unconfirmed.is_empty());
        self.expect("no message is under way", DAY, is_idle);
    }

    fn statuses(&self) -> Vec<endpoint::Status> {
        self.net.endpoints().map(|endpoint| endpoint.status()).collect()
    }

    fn status(&self, device: usize) -> endpoint::Status {
        self.net.devices[device].endpoint().unwrap().status()
    }

    fn count(&self, device: usize, is_it: impl Fn(&Event) -> bool) -> usize {
        self.net.devices[device].events.iter().filter(|event| is_it(event)).count()
    }

    /// Gives one device these frames, as a stranger could.
    fn inject<'a>(&mut self, device: usize, frames: impl IntoIterator<Item = &'a Vec<u8>>) {
        frames.into_iter().for_each(|frame| self.net.inject(device, frame));
    }

    /// The frames that are sent during `scene`.
    fn record(&mut self, scene: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        self.net.recording = Some(Vec::new());
        scene(self);
        self.net.recording.take().unwrap().into_iter().map(|(_, frame)| frame).collect()
    }
}

fn is_message(event: &Event) -> bool {
    matches!(event, Event::Message(_))
}

fn is_unconfirmed(event: &Event) -> bool {
    matches!(event, Event::Unconfirmed { .. })
}

/// The seeds to run: a `few`, or as many as `NICBE_SEEDS` says, after skipping `NICBE_SKIP`.
fn seeds(few: u64) -> std::ops::RangeInclusive<u64> {
    let skipped = setting("NICBE_SKIP", 0);
    skipped + 1..=skipped + setting("NICBE_SEEDS", few)
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.trim().parse().expect(name))
}

/// LoRa with frames of 51 bytes, collisions and no carrier sense. A `duty` of 1 is no limit.
fn lora(members: u16, spreading_factor: u8, duty: f64, seed: u64) -> Plan {
    Scenario { spreading_factor, duty, ..Scenario::new(members, seed) }.plan().unwrap()
}

/// Whether a device knows that another's user is out of the group.
fn knows_is_out(net: &Network, device: usize, out: usize) -> bool {
    let group = net.devices[device].endpoint().unwrap().group();
    group.slots_of(&net.devices[out].user).next().is_none()
}

impl Site {
    /// The frames that are sent in `scene` and the 5 seconds after it, which nobody hears.
    fn withhold(&mut self, scene: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        let loss = std::mem::replace(&mut self.net.link.loss, 1.0);
        let frames = self.record(|site| {
            scene(site);
            site.net.run_for(5 * SECOND);
        });
        self.net.link.loss = loss;
        frames
    }

    /// The messages that someone reads in `frames`, with this saved state of a device and the true time.
    fn read_with(&self, device: usize, saved: &[u8], frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let (device, now) = (&self.net.devices[device], self.net.now());
        let (config, key) = (device.config.clone(), &device.storage_key);
        let mut thief = endpoint::Endpoint::resume(saved, config, key, now, &mut rng(1)).unwrap();
        thief.confirm_clock(now);
        let mut read = Vec::new();
        for frame in frames {
            thief.handle_frame(frame, now);
            while let Some(output) = thief.poll(now) {
                if let endpoint::Output::Event(Event::Message(message)) = output {
                    read.push(message.plaintext().to_vec());
                }
            }
        }
        read
    }

    /// Moves a founder to a new key.
    fn rotate(&mut self, device: usize) {
        let Factory { authority, id, rng, members, .. } = &mut self.factory;
        let (slot, user) =
            (members[device].certificate().slot(), self.net.devices[device].user.clone());
        let (public, secret) = authority.key_regis_at(slot, user, rng).unwrap();
        members[device] =
            public.with_grant(&authority.grant(id, public.certificate()).unwrap()).unwrap();
        let (endpoint, now) = self.net.endpoint(device);
        endpoint.rotate(&members[device], secret, now, rng).unwrap();
    }

    /// Sends a confirmed message to `to`, which only `readers` should get.
    fn send(
        &mut self,
        (from, to, readers): (usize, &[usize], &[usize]),
        plaintext: &[u8],
        timeout: Duration,
        refine: impl FnOnce(endpoint::Delivery) -> endpoint::Delivery,
    ) -> endpoint::MessageId {
        let (users, delivery) =
            (self.net.users(to), refine(endpoint::Delivery::confirmed(timeout)));
        let to = endpoint::To::Only(&users);
        let call =
            |endpoint: &mut endpoint::Endpoint, now| endpoint.send(to, plaintext, delivery, now);
        self.net.submit(from, to, readers, Some(plaintext), Some(timeout), call).unwrap()
    }
}
