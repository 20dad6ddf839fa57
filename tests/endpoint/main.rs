//! Endpoints on simulated links. The simulator checks every run against the promises of
//! `docs/endpoint.md`. A test that fails prints its seed and last steps.
//!
//! - `NICBE_SEEDS=1000` runs more seeds.
//! - With the `flash` feature, the power is cut at a sample of a day's writes and erases, also on
//!   flash with ECC, weak words and worn pages. `NICBE_EVERY_WORD=1` cuts it at every word.
//! - With the `file` feature, real processes are killed, and the size of their files is limited.
//! - `NICBE_TRACE=FOLDER` writes digests of every frame, write and event. To show that a
//!   refactoring changes nothing, run with `--features flash` before and after, and `diff -r` the
//!   two folders.

mod airtime;
mod application;
mod backlogs;
mod channels;
mod chaos;
mod class_a;
mod clocks;
mod costs;
mod crowds;
mod dated;
mod defaults;
mod delivery;
mod fair_use;
#[cfg(feature = "file")]
mod file;
#[cfg(feature = "flash")]
mod flash;
mod frames;
mod frozen;
mod links;
mod membership;
mod outcomes;
mod presets;
mod registry;
mod revocation;
mod saving;
mod servers;
mod simulator;
mod strangers;
#[cfg(any(feature = "file", feature = "flash"))]
mod tiers;
mod transfers;

use std::time::Duration;

use frames::*;
use nicbe::endpoint::{Config, Event};
use nicbe::*;
use nicbe_testkit as support;
use support::sim::*;
use support::vectors::saved;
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

fn is_message(event: &Event) -> bool {
    matches!(event, Event::Message(_))
}

fn is_unconfirmed(event: &Event) -> bool {
    matches!(event, Event::Unconfirmed { .. })
}

/// The state of an endpoint that has just resumed, in a form that can be compared.
fn saved_form(mut endpoint: endpoint::Endpoint, now: endpoint::Time) -> Vec<u8> {
    endpoint.confirm_clock(now);
    let Some(endpoint::Output::Save(state)) = endpoint.poll(now) else { panic!("it did not save") };
    state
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
