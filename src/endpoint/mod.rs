//! A group on a real link, with no protocol left to write.
//!
//! An [`Endpoint`] is one device's whole part in one [closed](crate::GroupId::closed) group. It forms the
//! group, spreads changes, fetches shares, opens and replaces channels, cuts what it sends into
//! frames, resends and confirms. The link may lose, repeat, reorder and forge frames of any size
//! from 51 bytes up, and no relay or authority need be on it.
//!
//! It does no I/O and reads no clock. Give it each [frame](Endpoint::handle_frame) that arrives,
//! [`poll`](Endpoint::poll) until it has nothing more, and poll again by its
//! [`next_wake`](Endpoint::next_wake). `docs/endpoint.md` has its limits and costs.
//!
//! After a restart, [`resume`](Endpoint::resume). To shut a device out, give each piece of the authority's
//! [revocation](crate::Authority::revoke) to [`apply`](Endpoint::apply) on any endpoint that stays in.
//! `docs/tutorial.md` does that, and adds an [outside sender](Endpoint::sender).
//!
//! ```
//! use std::time::{Duration, SystemTime};
//!
//! use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time, To};
//! use nicbe::{Authority, Capacity, GroupId, StorageKey, SystemRng, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     // At the factory: a key and a kit for each device.
//!     let mut rng = SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let (mut authority, plant) = (Authority::new(&params, &mut rng), GroupId::closed("plant")?);
//!     let (pump_pk, pump_sk) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
//!     let (valve_pk, valve_sk) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
//!     authority.grant(&plant, pump_pk.certificate())?;
//!     authority.grant(&plant, valve_pk.certificate())?;
//!
//!     let mut now = Time::from(SystemTime::now());
//!     let config = Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?);
//!     let mut devices = Vec::new();
//!     for (public, secret) in [(&pump_pk, pump_sk), (&valve_pk, valve_sk)] {
//!         let kit = Kit::for_member(&authority, &params, &plant, public, [&pump_pk, &valve_pk])?;
//!         let storage = StorageKey::new(&mut rng);
//!         devices.push((Endpoint::member(&kit, secret, config.clone(), &storage, now, &mut rng)?, Vec::new()));
//!     }
//!
//!     // In the field.
//!     devices[0].0.send_confirmed(To::Everyone, b"open 30%", Duration::from_secs(60), now)?;
//!     let mut is_confirmed = false;
//!     while !is_confirmed {
//!         for (own, other) in [(0, 1), (1, 0)] {
//!             while let Some(output) = devices[own].0.poll(now) {
//!                 match output {
//!                     Output::Save(bytes) => devices[own].1 = bytes,
//!                     Output::Append(bytes) => devices[own].1.extend(bytes),
//!                     Output::Transmit { frame, .. } => devices[other].0.handle_frame(&frame, now),
//!                     Output::Event(Event::Message(message)) => assert_eq!(message.plaintext(), b"open 30%"),
//!                     Output::Event(event) => is_confirmed |= matches!(event, Event::Confirmed { .. }),
//!                 }
//!             }
//!         }
//!         now = devices[0].0.next_wake().min(devices[1].0.next_wake());
//!     }
//!     Ok(())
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

#[cfg(feature = "flash")]
mod flash;

#[cfg(test)]
mod testing;

pub use api::Endpoint;
#[cfg(feature = "flash")]
pub use flash::{FlashError, FlashStore};
pub use types::{
    Block, Config, Delivery, Ending, Event, Kit, Link, Message, MessageId, Output, Status, Time,
    To, Transfer, TransferId,
};
pub use wire::Route;
