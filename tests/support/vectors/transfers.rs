//! Plays the scripts of `v4/transfers` to an endpoint. That folder's README says how.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Time};
use nicbe::{Error, StorageKey};

use super::script::{self, START};
use crate::{hash, rng};

pub type Table = BTreeMap<String, String>;

pub static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../vectors/v4/transfers/objects.json")).unwrap()
});
static VALUES: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../vectors/v4/transfers/values.json")).unwrap()
});

const NONCE: [u8; 8] = *b"a nonce!";
const MAC_LEN: usize = 8;

pub fn samples() -> Vec<Table> {
    serde_json::from_str(include_str!("../../vectors/v4/transfers/samples.json")).unwrap()
}

pub fn refusals() -> Vec<Table> {
    serde_json::from_str(include_str!("../../vectors/v4/transfers/refusals.json")).unwrap()
}

/// The frame with this name, or in this hex.
pub fn object(name: &str) -> Vec<u8> {
    script::object(OBJECTS.get(name).map_or(name, String::as_str))
}

pub fn value(name: &str) -> Vec<u8> {
    hex::decode(&VALUES[name]).unwrap()
}

/// Part of any of the objects.
pub fn content(offset: usize, len: usize) -> Vec<u8> {
    (offset..offset + len).map(|at| (at % 251) as u8).collect()
}

pub fn derive<const N: usize>(key: &[u8], label: &str, fields: &[&[u8]]) -> [u8; N] {
    let mut output = [0; N];
    hkdf::Hkdf::<sha2::Sha256>::new(None, key).expand(&hash(label, fields), &mut output).unwrap();
    output
}

/// The MAC of a note or a reply between the cloud and the pump.
pub fn mac(label: &str, fields: &[&[u8]]) -> [u8; MAC_LEN] {
    derive(&value("link_key"), label, fields)
}

/// Puts `nonce` in a frame at `at`. Its MAC stays right if it was right, and wrong if not.
fn with_nonce(frame: &[u8], at: usize, nonce: [u8; 8], mac: impl Fn(&[u8]) -> [u8; 8]) -> Vec<u8> {
    let (old, old_mac) = frame.split_at(frame.len() - MAC_LEN);
    let mut new = old.to_vec();
    new[at..][..nonce.len()].copy_from_slice(&nonce);
    let macs = mac(old).into_iter().zip(mac(&new)).zip(old_mac);
    new.extend(macs.map(|((a, b), c)| a ^ b ^ c));
    new
}

pub struct Run {
    pub endpoint: Endpoint,
    pub now: Time,
    pub events: Vec<String>,
    /// Its confirmations and replies, with the vectors' nonce.
    pub answers: Vec<Vec<u8>>,
    pub refusals: Vec<Error>,
    /// Its storage gives other bytes back.
    pub is_spoiled: bool,
    /// The latest nonce that it has drawn.
    nonce: [u8; 8],
    /// The body of the latest roll call, which a reply's MAC covers part of.
    call: [u8; 18],
    saved: Vec<u8>,
}

fn config() -> Config {
    Config::for_link(Link::broker(2880).unwrap()).bytes_per_hour(1 << 20)
}

impl Run {
    pub fn new(script: &str) -> Self {
        let (name, steps) = script.split_once(' ').unwrap_or((script, ""));
        let mut run = Self {
            endpoint: script::start(name, config()),
            now: START,
            events: Vec::new(),
            answers: Vec::new(),
            refusals: Vec::new(),
            is_spoiled: false,
            nonce: NONCE,
            call: [0; 18],
            saved: Vec::new(),
        };
        run.wait(Duration::ZERO);
        run.play(steps);
        assert_eq!(run.refusals, [], "{script}");
        run
    }

    pub fn play(&mut self, steps: &str) {
        for step in steps.split_whitespace() {
            let offered = || self.endpoint.transfers()[0].id();
            match (step, step.strip_prefix('+')) {
                ("accept", _) => self.endpoint.accept(offered(), self.now).unwrap(),
                ("decline", _) => assert!(self.endpoint.cancel_transfer(offered(), self.now)),
                ("spoil", _) => self.is_spoiled = true,
                (_, Some(millis)) => self.wait(Duration::from_millis(millis.parse().unwrap())),
                _ => self.handle(&self.adapted(&object(step))),
            }
        }
    }

    /// A frame of the vectors, with this endpoint's nonce in place of theirs.
    pub fn adapted(&self, frame: &[u8]) -> Vec<u8> {
        match frame {
            [0x1d, _, _, _, rest @ ..] if rest.starts_with(&NONCE) && rest.len() >= 16 => {
                // The cloud is the one outside sender, and so has the one place from 1,024 up.
                let key = value(if frame[1] & 0x20 != 0 { "link_key" } else { "valve.link_key" });
                with_nonce(frame, 4, self.nonce, |bytes| derive(&key, "note", &[bytes]))
            }
            _ => frame.to_vec(),
        }
    }

    pub fn handle(&mut self, frame: &[u8]) {
        let call = match frame {
            [0x07, ..] => frame.get(11..),
            [0x1c, ..] => frame.get(12..),
            _ => None,
        };
        self.call = call.and_then(<[u8]>::first_chunk).copied().unwrap_or(self.call);
        let refused = self.endpoint.status().refused;
        self.endpoint.handle_frame(frame, self.now);
        let status = self.endpoint.status();
        self.refusals.extend(status.last_refusal.filter(|_| status.refused > refused));
        self.wait(Duration::ZERO);
    }

    pub fn restart(&mut self) {
        let key = StorageKey::from_secret_bytes(&[7; 32]);
        self.endpoint =
            Endpoint::resume(&self.saved, config(), &key, self.now, &mut rng(1)).unwrap();
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            match self.endpoint.poll(self.now) {
                Some(Output::Save(bytes)) => self.saved = bytes,
                Some(Output::Append(bytes)) => self.saved.extend(bytes),
                Some(Output::Transmit { frame, .. }) => self.on_frame(frame),
                Some(Output::Event(event)) => self.on_event(event),
                None if self.now >= end => return,
                None => self.now = self.endpoint.next_wake().min(end),
            }
        }
    }

    fn on_frame(&mut self, frame: Vec<u8>) {
        match frame[0] {
            0x16 if frame.len() == 24 => {
                self.nonce = frame[8..16].try_into().unwrap();
                let mac =
                    |it: &[u8]| mac("transfer reply", &[it, &self.call[..8], &self.call[14..]]);
                self.answers.push(with_nonce(&frame, 8, NONCE, mac));
            }
            0x16 | 0x20..=0x3f => self.answers.push(frame),
            _ => {}
        }
    }

    fn on_event(&mut self, event: Event) {
        self.events.push(match event {
            Event::BlockWanted { id, offset, len, .. } => {
                let data = content(offset + usize::from(self.is_spoiled), len);
                return self.endpoint.supply(id, offset, &data, self.now).unwrap();
            }
            Event::Offered(it) => {
                let label = String::from_utf8_lossy(it.label());
                let hash = hex::encode(it.hash().unwrap());
                format!(
                    "offered {}:{}:{}:{label}:{}:{hash}",
                    it.id(),
                    it.user(),
                    it.size(),
                    it.kept()
                )
            }
            Event::Block(block) => {
                let len = block.data().len();
                assert!(block.data() == content(block.offset(), len), "{block:?} was never sent");
                format!("block {}:{len}", block.offset())
            }
            Event::TransferEnded { id, ending, .. } => format!("ended {id}:{ending:?}"),
            other => format!("{other:?}"),
        });
    }
}
