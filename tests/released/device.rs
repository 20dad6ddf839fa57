//! A [`Device`] made of whichever release of the library the parent module calls `library`.

use std::time::Duration;

use rand_chacha::ChaCha20Rng;
use sha2::{Digest, Sha256};

use super::air::{Device, Millis, Step, confirmation, delivery};
use super::library::endpoint::{Config, Endpoint, Event, Kit, Output, Time, To};
use super::library::net::Piece;
use super::library::rand_core::SeedableRng;
use super::library::{Kind, SecretKey, SenderKey, StorageKey, UserId};

pub const FRAME_LEN: usize = 51;
const TIMEOUT: Duration = Duration::from_secs(24 * 3600);

pub fn storage_key() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

pub struct Station {
    name: String,
    pub endpoint: Endpoint,
    saved: Vec<u8>,
}

impl Station {
    /// A first start, as a member or a sender according to the key.
    pub fn start(name: &str, kit: &[u8], key: &[u8], now: Millis) -> Self {
        let (kit, config) = (Kit::from_bytes(kit).unwrap(), Config::new(FRAME_LEN).unwrap());
        let (storage, rng, now) = (storage_key(), &mut rng(key), Time::from_millis(now));
        let endpoint = if Kind::of(key) == Ok(Kind::SenderKey) {
            let key = SenderKey::from_secret_bytes(key).unwrap();
            Endpoint::sender(&kit, key, config, &storage, now, rng)
        } else {
            let key = SecretKey::from_secret_bytes(key).unwrap();
            Endpoint::member(&kit, key, config, &storage, now, rng)
        };
        Self { name: name.into(), endpoint: endpoint.unwrap(), saved: Vec::new() }
    }

    pub fn resume(name: &str, saved: &[u8], now: Millis) -> Self {
        Self::resume_with(name, saved, Config::new(FRAME_LEN).unwrap(), now)
    }

    pub fn resume_with(name: &str, saved: &[u8], config: Config, now: Millis) -> Self {
        let now = Time::from_millis(now);
        let endpoint = Endpoint::resume(saved, config, &storage_key(), now, &mut rng(saved));
        Self { name: name.into(), endpoint: endpoint.unwrap(), saved: saved.to_vec() }
    }

    fn describe(&self, event: Event) -> Option<String> {
        let own = &self.name;
        Some(match event {
            Event::Message(it) => {
                delivery(own, &it.user().to_string(), it.id().get(), it.plaintext())
            }
            Event::MaybeDelivered(it) => {
                delivery(own, &it.user().to_string(), it.id().get(), it.plaintext()) + " maybe"
            }
            Event::Confirmed { id, user, .. } => confirmation(&user.to_string(), own, id.get()),
            Event::Unconfirmed { id, user, .. } => format!("{own} gave up on {user} for {id}"),
            _ => return None,
        })
    }
}

fn rng(seed: &[u8]) -> ChaCha20Rng {
    ChaCha20Rng::from_seed(Sha256::digest(seed).into())
}

impl Device for Station {
    fn poll(&mut self, now: Millis) -> Option<Step> {
        loop {
            match self.endpoint.poll(Time::from_millis(now))? {
                Output::Save(bytes) => self.saved = bytes,
                Output::Append(bytes) => self.saved.extend(bytes),
                Output::Transmit { frame, .. } => {
                    assert!(frame.len() <= FRAME_LEN);
                    return Some(Step::Transmit(frame));
                }
                Output::Event(event) => {
                    if let Some(outcome) = self.describe(event) {
                        return Some(Step::Outcome(outcome));
                    }
                }
            }
        }
    }

    fn next_wake(&self) -> Millis {
        self.endpoint.next_wake().as_millis()
    }

    fn hear(&mut self, frame: &[u8], now: Millis) {
        self.endpoint.handle_frame(frame, Time::from_millis(now));
    }

    fn send(&mut self, to: &[&str], plaintext: &[u8], now: Millis) -> u64 {
        let to: Vec<_> = to.iter().map(|name| UserId::new(name).unwrap()).collect();
        let now = Time::from_millis(now);
        self.endpoint.send_confirmed(To::Only(&to), plaintext, TIMEOUT, now).unwrap().get()
    }

    fn apply(&mut self, piece: &[u8], now: Millis) {
        self.endpoint.apply(&Piece::from_bytes(piece).unwrap(), Time::from_millis(now)).unwrap();
    }

    fn members(&self) -> Vec<String> {
        self.endpoint.group().members().map(|member| member.user().to_string()).collect()
    }

    fn saved(&self) -> &[u8] {
        &self.saved
    }
}
