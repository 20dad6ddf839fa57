//! The vectors in `tests/vectors/v3/endpoint` and `v4/endpoint`, and exchanges with the crate's
//! endpoint.

mod format_4;
mod link;
mod reading;
mod refusals;
mod requests;
mod samples;
mod transfers;
mod vectors;
mod writing;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::channel::Terms;
use super::listener::{HOUR, Listener};
use super::packet::Packet;
use super::speaker::Speaker;
use crate::TEXT;
use crate::frozen::Table;
use crate::parcels::fields::SENDERS;
use crate::parcels::periods::Own;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../vectors");

/// The check that refuses a frame here, and part of the crate's error for it. The error is empty if
/// the crate only ignores the frame.
type Failure = (&'static str, &'static str);

const PUMP: u16 = 1;
const VALVE: u16 = 2;
const METER: u16 = 3;
const GATE: u16 = 5;
const CLOUD: u16 = SENDERS + 1;

const PERIOD: u32 = 1_048_501;
const START: u64 = PERIOD as u64 * HOUR;
/// Just below a multiple of 2¹⁴, so that the 14 bits in a packet's head wrap within a few ids.
const FIRST_ID: u64 = (77 << 14) - 2;

static GROUP: LazyLock<Table> =
    LazyLock::new(|| serde_json::from_str(&stored("v3/endpoint/group.json")).unwrap());
static LISTENERS: LazyLock<BTreeMap<&str, Listener>> = LazyLock::new(|| {
    let start = |name| Listener::new(&kit(name), &key(name), START).expect(name);
    ["pump", "pump_dated", "valve", "valve_dated", "cloud"].map(|name| (name, start(name))).into()
});

fn stored(file: &str) -> String {
    // A checkout may have changed the line ends.
    std::fs::read_to_string(format!("{FOLDER}/{file}")).unwrap().replace('\r', "")
}

fn given(name: &str) -> Vec<u8> {
    hex::decode(&GROUP[name]).unwrap()
}

fn kit(name: &str) -> Vec<u8> {
    given(&format!("{name}.kit"))
}

fn key(name: &str) -> Vec<u8> {
    given(&format!("{}.key", name.trim_end_matches("_dated")))
}

fn speaker(name: &str) -> Speaker {
    match LISTENERS.get(name) {
        Some(listener) => listener.speaker.clone(),
        None => Speaker::new(speaker("pump").view, Own::load(&key(name)).unwrap().1.signing),
    }
}

/// The terms of a channel, with a signature on each packet only if it has several readers.
fn terms(number: u64, readers: &[u16]) -> Terms {
    Terms {
        is_signed: readers.len() > 1,
        sleeps: false,
        salt: [number as u8; 8],
        number,
        first_id: FIRST_ID,
        readers: readers.iter().copied().collect(),
        chain: [0x80 | number as u8; 32],
    }
}

/// A short message that is to be confirmed.
fn message(id: u64, period: Option<u32>) -> Packet {
    let period = period.unwrap_or(0);
    let plaintext = TEXT.to_vec();
    Packet { id, period, is_to_be_confirmed: true, plaintext, ..Packet::default() }
}
