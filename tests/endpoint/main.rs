//! Endpoints on simulated links. The simulator is the `radio` example's, and it checks every run
//! against the promises of `docs/networks.md`. A test that fails prints its seed and last steps.

#[path = "../../examples/radio/sim/mod.rs"]
mod sim;
#[path = "../support/mod.rs"]
mod support;

mod dated;
mod delivery;
mod links;
mod membership;
mod saving;
mod simulator;
mod strangers;

use std::time::Duration;

use nicbe::endpoint::{Config, Event};
use nicbe::*;
use sim::*;
use support::{rng, user};

fn radio() -> Config {
    Config::new(51).unwrap()
}

fn wired() -> Config {
    Config::new(1200).unwrap()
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
