//! Devices on one broadcast link. Nothing here names a type of the library, so that `tests/upgrade`
//! can put two releases of it on the same link.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

/// Milliseconds since 1970.
pub type Millis = u64;
pub const MINUTE: Millis = 60_000;
pub const HOUR: Millis = 60 * MINUTE;

/// An endpoint with its storage.
pub trait Device {
    fn poll(&mut self, now: Millis) -> Option<Step>;
    fn next_wake(&self) -> Millis;
    fn hear(&mut self, frame: &[u8], now: Millis);
    /// Sends to these users until they confirm, and gives the message's id.
    fn send(&mut self, to: &[&str], plaintext: &[u8], now: Millis) -> u64;
    fn apply(&mut self, piece: &[u8], now: Millis);
    fn members(&self) -> Vec<String>;
    fn saved(&self) -> &[u8];
}

pub enum Step {
    Transmit(Vec<u8>),
    /// What the application is told of a message, such as a [`delivery`] or a [`confirmation`].
    Outcome(String),
}

pub fn delivery(to: &str, from: &str, id: u64, plaintext: &[u8]) -> String {
    format!("{to} received {from}:{id} {}", hex::encode(&Sha256::digest(plaintext)[..8]))
}

pub fn confirmation(to: &str, from: &str, id: u64) -> String {
    format!("{from} heard that {to} has {id}")
}

pub struct Frame {
    pub at: Millis,
    pub from: String,
    pub heard_by: Vec<String>,
    pub bytes: Vec<u8>,
}

/// Decides, from a frame's sender and one listener, whether that listener hears it.
pub type Reception = Box<dyn FnMut(&str, &str) -> bool>;

pub struct Air {
    pub now: Millis,
    pub devices: BTreeMap<String, Box<dyn Device>>,
    pub hears: Reception,
    pub frames: Vec<Frame>,
    pub outcomes: Vec<String>,
}

impl Air {
    pub fn new(now: Millis) -> Self {
        let (devices, frames, outcomes) = Default::default();
        Self { now, devices, hears: Box::new(|_, _| true), frames, outcomes }
    }

    /// Starts a device, in place of any that has its name.
    pub fn add(&mut self, name: &str, device: impl Device + 'static) {
        self.devices.insert(name.into(), Box::new(device));
    }

    pub fn device(&mut self, name: &str) -> &mut dyn Device {
        self.devices.get_mut(name).expect(name).as_mut()
    }

    /// Starts a message on its way, and gives the outcomes that must follow.
    pub fn send(&mut self, from: &str, to: &[&str], plaintext: &[u8]) -> Vec<String> {
        let now = self.now;
        let id = self.device(from).send(to, plaintext, now);
        let outcomes = |to: &&str| [delivery(to, from, id, plaintext), confirmation(to, from, id)];
        to.iter().flat_map(outcomes).collect()
    }

    /// Lets time pass until each of `outcomes` has happened.
    #[track_caller]
    pub fn wait_for(&mut self, outcomes: &[String]) {
        let missing = |air: &Self| -> Vec<_> {
            outcomes.iter().filter(|outcome| !air.outcomes.contains(outcome)).collect()
        };
        self.run(self.now + 3 * HOUR, |air| missing(air).is_empty());
        assert!(missing(self).is_empty(), "these never happened: {:#?}", missing(self));
    }

    /// Lets time pass until the end, or until `is_done`.
    pub fn run(&mut self, end: Millis, is_done: impl Fn(&Self) -> bool) {
        loop {
            while self.poll_each() {}
            if self.now >= end || is_done(self) {
                return;
            }
            let wake = self.devices.values().map(|device| device.next_wake()).min();
            self.now = wake.unwrap_or(end).clamp(self.now + 1, end);
        }
    }

    pub fn run_to(&mut self, end: Millis) {
        self.run(end, |_| false);
    }

    /// Whether any device had something to do.
    fn poll_each(&mut self) -> bool {
        let (now, mut is_busy) = (self.now, false);
        for from in self.devices.keys().cloned().collect::<Vec<_>>() {
            let Some(step) = self.device(&from).poll(now) else { continue };
            is_busy = true;
            match step {
                Step::Outcome(outcome) => self.outcomes.push(outcome),
                Step::Transmit(bytes) => {
                    let mut heard_by = Vec::new();
                    for (name, listener) in &mut self.devices {
                        if *name != from && (self.hears)(&from, name) {
                            listener.hear(&bytes, now);
                            heard_by.push(name.clone());
                        }
                    }
                    self.frames.push(Frame { at: now, from, heard_by, bytes });
                }
            }
        }
        is_busy
    }
}

/// The outcomes in order of their text, with each confirmation once, since a restart may repeat one.
pub fn tally<'a>(outcomes: impl IntoIterator<Item = &'a String>) -> Vec<&'a String> {
    let mut outcomes: Vec<_> = outcomes.into_iter().collect();
    outcomes.sort();
    outcomes.dedup_by(|a, b| a == b && a.contains(" heard that "));
    outcomes
}
