//! What tests do to a [`Site`], and what they expect of it. These calls panic if anything fails.

use std::time::Duration;

use nicbe::endpoint::{Config, Delivery, Endpoint, Event, MessageId, Output, Status, To};

use super::{DAY, Factory, Network, Plan, SECOND, Site, Start};
use crate::rng;

impl Site {
    /// A group on the ideal link.
    pub fn new(members: u16, start: Start, config: Config, loss: f64, seed: u64) -> Self {
        Plan { start, loss, ..Plan::new(members, config, seed) }.build().unwrap()
    }

    /// Runs until `is_so`, and fails if that takes longer than `limit` or a promise is broken.
    #[track_caller]
    pub fn expect(&mut self, what: &str, limit: Duration, is_so: impl Fn(&Network) -> bool) {
        assert!(self.net.run_until(limit, is_so), "not within {limit:?}: {what}");
        assert_eq!(self.net.faults(), [""; 0]);
    }

    /// Every message reaches its readers, once, and each recipient is reported one way or the
    /// other.
    #[track_caller]
    pub fn expect_delivered(&mut self, limit: Duration) {
        self.expect("every message is delivered and reported", limit, Network::is_finished);
        assert!(self.net.ledger().score().is_perfect());
    }

    /// The same, and each reader of a confirmed message is reported as confirmed.
    #[track_caller]
    pub fn expect_confirmed_within(&mut self, limit: Duration) {
        self.expect_delivered(limit);
        assert_eq!(
            self.net.ledger().unconfirmed_readers(),
            0,
            "readers are reported as unconfirmed"
        );
    }

    /// The same within a day, after which no endpoint is waiting for anyone.
    #[track_caller]
    pub fn expect_confirmed(&mut self) {
        self.expect_confirmed_within(DAY);
        let is_idle = |net: &Network| net.endpoints().all(|e| e.status().unconfirmed.is_empty());
        self.expect("no message is under way", DAY, is_idle);
    }

    pub fn statuses(&self) -> Vec<Status> {
        self.net.endpoints().map(|endpoint| endpoint.status()).collect()
    }

    pub fn status(&self, device: usize) -> Status {
        self.net.devices[device].endpoint().unwrap().status()
    }

    pub fn count(&self, device: usize, is_it: impl Fn(&Event) -> bool) -> usize {
        self.net.devices[device].events.iter().filter(|event| is_it(event)).count()
    }

    /// Gives one device these frames, as a stranger could.
    pub fn inject<'a>(&mut self, device: usize, frames: impl IntoIterator<Item = &'a Vec<u8>>) {
        frames.into_iter().for_each(|frame| self.net.inject(device, frame));
    }

    /// The frames that are sent during `scene`.
    pub fn record(&mut self, scene: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        self.net.recording = Some(Vec::new());
        scene(self);
        self.net.recording.take().unwrap().into_iter().map(|(_, frame)| frame).collect()
    }

    /// The frames that are sent in `scene` and the 5 seconds after it, which nobody hears.
    pub fn withhold(&mut self, scene: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        let loss = std::mem::replace(&mut self.net.link.loss, 1.0);
        let frames = self.record(|site| {
            scene(site);
            site.net.run_for(5 * SECOND);
        });
        self.net.link.loss = loss;
        frames
    }

    /// The messages that a thief reads in `frames`, given this saved state of a device and the true
    /// time.
    pub fn read_with(&self, device: usize, saved: &[u8], frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let device = &self.net.devices[device];
        let now = self.net.now();
        let config = device.config.clone();
        let key = &device.storage_key;
        let mut thief = Endpoint::resume(saved, config, key, now, &mut rng(1)).unwrap();
        thief.confirm_clock(now);
        let mut read = Vec::new();
        for frame in frames {
            thief.handle_frame(frame, now);
            while let Some(output) = thief.poll(now) {
                if let Output::Event(Event::Message(message)) = output {
                    read.push(message.plaintext().to_vec());
                }
            }
        }
        read
    }

    /// Moves a founder to a new key.
    pub fn rotate(&mut self, device: usize) {
        let Factory { authority, id, rng, members, .. } = &mut self.factory;
        let slot = members[device].certificate().slot();
        let user = self.net.devices[device].user.clone();
        let (public, secret) = authority.key_regis_at(slot, user, rng).unwrap();
        members[device] =
            public.with_grant(&authority.grant(id, public.certificate()).unwrap()).unwrap();
        let (endpoint, now) = self.net.endpoint(device);
        endpoint.rotate(&members[device], secret, now, rng).unwrap();
    }

    /// Sends a confirmed message to `to`, which only `readers` should get.
    pub fn send(
        &mut self,
        from: usize,
        to: &[usize],
        readers: &[usize],
        plaintext: &[u8],
        timeout: Duration,
        refine: impl FnOnce(Delivery) -> Delivery,
    ) -> MessageId {
        let users = self.net.users(to);
        let delivery = refine(Delivery::confirmed(timeout));
        let to = To::Only(&users);
        let call = |endpoint: &mut Endpoint, now| endpoint.send(to, plaintext, delivery, now);
        self.net.submit(from, to, readers, Some(plaintext), Some(timeout), call).unwrap()
    }
}
