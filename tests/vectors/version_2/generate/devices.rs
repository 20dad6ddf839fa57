//! Live endpoints for the story, and notes that are written from the specification alone.

use std::time::Duration;

use ed25519_dalek::SigningKey;
use nicbe::endpoint::{Config, Endpoint, Event, Kit, MessageId, Output, Time, To};

use super::forge::signing_key;
use super::story::Outsider;
use crate::support::*;
use crate::vectors::version_2::first_use::TEXT;
use crate::vectors::version_2::first_use::endpoint::{START, sort_of, start};
use crate::vectors::version_2::steps::kdf;

pub struct Device {
    pub endpoint: Endpoint,
    pub saved: Vec<u8>,
    pub snapshot_len: usize,
    now: Time,
    sent: Vec<Vec<u8>>,
}

impl Device {
    pub fn new(kit: &Kit, key: &[u8], config: Config) -> Self {
        Self::running(start(kit, key, config).unwrap())
    }

    pub fn running(endpoint: Endpoint) -> Self {
        let (saved, snapshot_len, sent) = Default::default();
        let mut device = Self { endpoint, saved, snapshot_len, now: START, sent };
        device.poll_until_message();
        device
    }

    /// Says whether it stopped at a message, which is then still being handed over.
    pub fn poll_until_message(&mut self) -> bool {
        while let Some(output) = self.endpoint.poll(self.now) {
            match output {
                Output::Save(bytes) => (self.snapshot_len, self.saved) = (bytes.len(), bytes),
                Output::Append(bytes) => self.saved.extend(bytes),
                Output::Transmit { frame, .. } => self.sent.push(frame),
                Output::Event(Event::Message(_) | Event::MaybeDelivered(_)) => return true,
                Output::Event(_) => {}
            }
        }
        false
    }

    pub fn hear(&mut self, frame: &[u8]) -> bool {
        self.endpoint.handle_frame(frame, self.now);
        assert_eq!(self.endpoint.status().last_refusal, None);
        self.poll_until_message()
    }

    /// Sends the text `times` over to one user.
    pub fn send(&mut self, to: &str, times: usize, is_confirmed: bool) -> MessageId {
        let (to, text, day) = ([user(to)], TEXT.repeat(times), Duration::from_secs(86_400));
        let id = match is_confirmed {
            true => self.endpoint.send_confirmed(To::Only(&to), &text, day, self.now),
            false => self.endpoint.send_once(To::Only(&to), &text, self.now),
        };
        self.poll_until_message();
        id.unwrap()
    }

    /// Its next frame of this sort. Time passes until there is one.
    pub fn next(&mut self, sort: &str) -> Vec<u8> {
        loop {
            if let Some(place) = self.sent.iter().position(|frame| sort_of(frame) == sort) {
                return self.sent.remove(place);
            }
            self.now = self.endpoint.next_wake();
            assert!(self.now.since(START).as_secs() < 3 * 3600, "no {sort} was sent");
            self.poll_until_message();
        }
    }
}

/// What it takes to write a party's notes.
pub struct Writer {
    group: Vec<u8>,
    party: u16,
    key: SigningKey,
    fingerprint: [u8; 32],
}

impl Writer {
    pub fn member(group: &[u8], keys: &Keys) -> Self {
        let secret = keys.secret.to_secret_bytes();
        let key = signing_key(&secret[secret.len() - CHECKSUM_LEN - 32..]);
        let fingerprint = *keys.public.certificate().fingerprint().as_bytes();
        Self { group: group.into(), party: keys.slot().get(), key, fingerprint }
    }

    pub fn sender(group: &[u8], sender: &Outsider) -> Self {
        let key = signing_key(&sender.key.to_secret_bytes()[2..]);
        let credential = sender.credential.to_bytes();
        let fingerprint = hash("credential fingerprint", &[&credential[6..credential.len() - 64]]);
        let party = 0x800 + sender.credential.slot().get();
        Self { group: group.into(), party, key, fingerprint }
    }

    pub fn link_key(&self, other: &Self) -> [u8; 32] {
        let point = other.key.verifying_key().to_montgomery();
        let shared = point.mul_clamped(self.key.to_scalar_bytes()).to_bytes();
        let (one, two) = (self.fingerprint, other.fingerprint);
        kdf(&shared, hash("link key", &[&self.group, &one.min(two), &one.max(two)]))
    }

    pub fn note(&self, to: &Self, form: u8, fields: &[&[u8]]) -> Vec<u8> {
        let (from, addressee) = (self.party.to_be_bytes(), to.party.to_be_bytes());
        let covered = [&[2, 0x51], &from[..], &[form], &addressee, &fields.concat()].concat();
        [&covered[..], &kdf(&self.link_key(to), hash("note", &[&covered]))[..8]].concat()
    }
}

/// A request for all of the answer.
pub fn request(counter: u64) -> Vec<u8> {
    [&counter.to_be_bytes()[..], &[255]].concat()
}

pub fn id_bytes(id: MessageId) -> [u8; 8] {
    id.get().to_be_bytes()
}
