//! The vectors in `tests/vectors/v2` and `v3/strict`, and exchanges with the crate.

mod archive;
mod exchange;
mod refusals;
mod registry;
mod revoked_keys;
mod steps;
mod strict;
mod vectors;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use ed25519_dalek::SigningKey;

use super::closed::load_sender_key;
use super::device::Device;
use super::ledger::Observer;
use super::view::View;
use crate::frozen::Table;

const CONTEXT: &[u8] = crate::CONTEXT.as_bytes();
const STORAGE_KEY: [u8; 32] = [7; 32];
const NOW: u64 = 1000;

static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../../vectors/v2/objects.json")).unwrap()
});
static VALUES: LazyLock<Table> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../../vectors/v2/values.json")).unwrap()
});
static OBSERVER: LazyLock<Observer> =
    LazyLock::new(|| Observer::load(&object("observer")).unwrap());
static DEVICES: LazyLock<BTreeMap<&str, Device>> = LazyLock::new(|| {
    let load = |name| Device { now: Some(NOW), ..Device::load(&object(name)).expect(name) };
    let names = ["member", "member_forgetful", "member_waiting", "open_member", "wide_member"];
    names.map(|name| (name, load(name))).into()
});

fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

/// The names of the objects of one kind.
fn of_kind(kind: u8) -> Vec<&'static str> {
    let names = Vec::from_iter(OBJECTS.keys().map(String::as_str).filter(|n| object(n)[1] == kind));
    assert!(!names.is_empty());
    names
}

fn fact(name: &str, fact: &str) -> Option<&'static str> {
    VALUES.get(&format!("{name}.{fact}")).map(String::as_str)
}

fn cloud_key() -> SigningKey {
    load_sender_key(&object("sender_key")).unwrap()
}

fn holders(view: &View) -> String {
    let users = view.holders.values().map(|holder| str::from_utf8(&holder.user).unwrap());
    Vec::from_iter(users).join(" ")
}

/// Byte i is i mod 251.
fn long_text(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}
