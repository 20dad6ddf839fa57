//! The simulator of the `radio` example, the tests and the benchmarks.
//!
//! A [`Network`] runs devices in simulated time, on an ideal link or on LoRa radios, and its ledger
//! checks the promises of `docs/endpoint.md` against what their applications saw. A [`Plan`] builds
//! one.

mod air;
mod clock;
mod device;
mod digests;
mod factory;
mod flash;
mod forwarder;
mod ledger;
mod lorawan;
mod medium;
mod meter;
mod network;
mod objects;
mod processor;
mod scenario;
mod site;
mod store;
mod testing;
pub mod topology;
mod trace;

use std::time::Duration;

use nicbe::endpoint::Time;

pub use air::{Air, Airtime, Lora};
pub use clock::Clock;
pub use device::{Device, Kill};
pub use factory::{Factory, Key};
pub use flash::{Cut, Defect, Flash, Tear};
pub use forwarder::{Forwarder, Memory};
pub use ledger::{Ledger, Mark, Outcome, Score, Sent};
pub use lorawan::NetworkServer;
pub use medium::Medium;
pub use meter::Meter;
pub use network::{Backup, Network};
pub use objects::Objects;
pub use processor::Processor;
pub use scenario::{Run, Scenario, travels};
pub use site::{Plan, Site, Start};
pub use store::{Banks, File, Store};

/// The first of January 2030.
pub const START: Time = Time::from_millis(1_893_456_000_000);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);

/// A number from 0 up to 1.
pub fn uniform(rng: &mut impl nicbe::rand_core::Rng) -> f64 {
    f64::from(rng.next_u32()) / 2f64.powi(32)
}
