//! A group on a real link, with no protocol left to write.
//!
//! An [`Endpoint`] is one device's whole part in a [`Registry`](crate::Registry)'s group. It
//! spreads changes of membership, cuts what it sends into frames, resends and confirms. The link
//! may lose, repeat, reorder and forge frames of any size from 51 bytes up, and no relay or
//! authority need be on it.
//!
//! It does no I/O and reads no clock. Give it each [frame](Endpoint::handle_frame) that arrives,
//! [`poll`](Endpoint::poll) until it has nothing more, and poll again by its
//! [`next_wake`](Endpoint::next_wake). After a restart, [`resume`](Endpoint::resume).
//!
//! `docs/tutorial.md` adds an [outside sender](Endpoint::sender), a restart and a revocation to
//! this example. `docs/endpoint.md` has the limits and costs.
//!
//! ```
//! use std::time::{Duration, SystemTime};
//!
//! use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Time, To};
//! use nicbe::{Capacity, GroupId, Registry, StorageKey, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     // At the factory: enrol every device, and then give each its key and its kit.
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut registry = Registry::new(&params, GroupId::closed("plant")?, &mut rng)?;
//!     let names = [UserId::new("pump")?, UserId::new("valve")?];
//!     let keys = [registry.enrol(&names[0], &mut rng)?, registry.enrol(&names[1], &mut rng)?];
//!
//!     let config = Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?);
//!     let mut now = Time::from(SystemTime::now());
//!     let mut devices = Vec::new();
//!     for (name, key) in names.iter().zip(keys) {
//!         let kit = registry.directory().kit(name)?;
//!         let storage = StorageKey::new(&mut rng);
//!         devices.push(Endpoint::member(&kit, key, config.clone(), &storage, now, &mut rng)?);
//!     }
//!
//!     // In the field. A real device saves to a file or to flash.
//!     devices[0].send_confirmed(To::Everyone, b"open 30%", Duration::from_secs(600), now)?;
//!     let mut saved = [Vec::new(), Vec::new()];
//!     loop {
//!         for (own, other) in [(0, 1), (1, 0)] {
//!             while let Some(output) = devices[own].poll(now) {
//!                 match output {
//!                     Output::Save(bytes) => saved[own] = bytes,
//!                     Output::Append(bytes) => saved[own].extend(bytes),
//!                     Output::Transmit { frame, .. } => devices[other].handle_frame(&frame, now),
//!                     Output::Event(Event::Message(message)) => {
//!                         assert_eq!(message.plaintext(), b"open 30%");
//!                     }
//!                     Output::Event(Event::Confirmed { .. }) => return Ok(()),
//!                     Output::Event(Event::Unconfirmed { .. }) => panic!("no answer"),
//!                     Output::Event(_) => {}
//!                 }
//!             }
//!         }
//!         now = devices[0].next_wake().min(devices[1].next_wake());
//!     }
//! }
//! ```

// Lowest first. A module imports only from those before it, and `docs/architecture.md` says what
// each is for.
mod types;

mod random;

mod wire;

mod timing;

mod events;
mod journal;

mod clock;
mod peers;
mod sequences;

mod view;

mod env;

mod link;

mod channels;
mod membership;

mod inbox;
mod outbox;

mod recovery;
mod transfer;

mod driver;

mod storage;

mod api;

#[cfg(any(feature = "file", feature = "flash"))]
mod tiers;

#[cfg(feature = "file")]
mod file;
#[cfg(feature = "flash")]
mod flash;

#[cfg(test)]
mod testing;

pub use api::Endpoint;
#[cfg(feature = "file")]
pub use file::{FileError, FileStore};
#[cfg(feature = "flash")]
pub use flash::{FlashError, FlashStore};
pub use types::{
    Block, Config, Delivery, Ending, Event, Kit, Link, Lora, Meshtastic, Message, MessageId,
    Output, PeerStatus, Region, Status, Time, To, Transfer, TransferId,
};
pub use wire::Route;
