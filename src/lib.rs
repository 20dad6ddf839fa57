//! Non-interactive contributory broadcast encryption on BLS12-381.
//!
//! Members form a group from each other's public keys with no round trips, and join and leave the
//! same way. Anyone can then encrypt to any subset of them with a 96-byte header.
//!
//! **This crate is unaudited.** `docs/security.md` says what it protects and what it does not.
//!
//! # Where to start
//!
//! There are three ways in, and you need only one.
//!
//! | to | use | whole example |
//! |---|---|---|
//! | run the paper's scheme, or send the smallest message that stands alone | the six algorithms | [below](#the-six-algorithms) |
//! | share documents in a group that changes | a [`Registry`], [`Kit`]s and [`parcel`]s | `docs/documents.md`, or [`registry`] |
//! | run a group over a live link: a radio, MQTT, UDP | a [`Registry`], [`Kit`]s and [`Endpoint`](endpoint::Endpoint)s | `docs/tutorial.md`, or [`endpoint`] |
//!
//! `docs/operations.md` has provisioning, thefts and backups, and `docs/glossary.md`
//! explains each term. [`device`] makes keys that the authority never sees, and [`ceremony`] is a
//! setup that no single party has to be trusted with. [`net`] carries membership for a protocol of
//! your own, and [`migrate`] reads what earlier releases stored.
//!
//! # The six algorithms
//!
//! | in the paper | call | to |
//! |---|---|---|
//! | GlobeSetup | [`globe_setup`] | make the parameters, once |
//! | KeyRegis | [`Authority::key_regis`] | give a user a slot and a key |
//! | KeyDerive | [`key_derive`], or [`Group::new`] from outside | form a group from public keys |
//! | KeyUpdate | [`Member::key_update`], [`Group::key_update`], [`Member::join`] | follow a Join or a Leave |
//! | Encrypt | [`Recipients::encrypt`]; for a message, [`Recipients::seal`] or [`Recipients::seal_signed`] | make a key that only the recipients can recover |
//! | Decrypt | [`Member::decrypt`]; for a message, [`Member::open`] | recover it |
//!
//! ```
//! use nicbe::{Authority, Capacity, Context, Error, Group, GroupId, KeyUpdate, Member, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     // GlobeSetup, and KeyRegis for each user.
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut authority = Authority::new(&params, &mut rng);
//!     let (pump_pk, pump_sk) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
//!     let (valve_pk, valve_sk) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
//!     let (meter_pk, meter_sk) = authority.key_regis(UserId::new("meter")?, &mut rng)?;
//!
//!     // KeyDerive. Each party works alone, from the public keys. The sender holds no secret.
//!     let (plant, keys) = (GroupId::new("plant")?, [&pump_pk, &valve_pk]);
//!     let mut pump = nicbe::key_derive(&params, plant.clone(), &pump_sk, keys, &mut rng)?;
//!     let mut valve = nicbe::key_derive(&params, plant.clone(), &valve_sk, keys, &mut rng)?;
//!     let mut sender = Group::new(&params, authority.key(), plant, keys)?;
//!
//!     // KeyUpdate. The meter joins, and the others follow.
//!     let meter = Member::join(&params, &sender, &meter_sk, keys, &mut rng)?;
//!     pump.key_update(KeyUpdate::Join(&meter_pk))?;
//!     valve.key_update(KeyUpdate::Join(&meter_pk))?;
//!     sender.key_update(KeyUpdate::Join(&meter_pk))?;
//!
//!     // Encrypt and Decrypt share a bare key, with all but the valve.
//!     let recipients = sender.except([&UserId::new("valve")?])?;
//!     let (header, key) = recipients.encrypt(&mut rng)?;
//!     assert_eq!(header.to_bytes().len(), 96);
//!     assert_eq!(meter.decrypt(&recipients.address(), &header)?, key);
//!     assert_eq!(valve.decrypt(&recipients.address(), &header), Err(Error::NotARecipient));
//!
//!     // For a message, seal and open add the cipher.
//!     let context = Context::new("commands");
//!     let sealed = recipients.seal(b"open 30%", context, &mut rng)?;
//!     assert_eq!(pump.open(&sealed, context)?.plaintext(), b"open 30%");
//!     Ok(())
//! }
//! ```
//!
//! # Conventions
//!
//! Only the stores do I/O. The crate reads no clock, and randomness is an argument. Whatever is
//! stored or sent has `to_bytes` and `from_bytes`, or `to_secret_bytes` and `from_secret_bytes` if
//! it holds a secret. Ids, hashes and the authority's key have `as_bytes`, and print and parse as
//! text. A call that fails changes nothing, except that a stream keeps its progress and an endpoint
//! takes the time.
//!
//! # Features
//!
//! No feature changes any encoding, or what is accepted.
//!
//! | feature | effect |
//! |---|---|
//! | `std` (default) | `SystemRng`, and parcels through `std::io`. Without it the crate is `no_std` and needs only `alloc` and atomic compare-and-swap. |
//! | `blst` | The faster `blst` back end in place of pure Rust. It needs a C compiler. |
//! | `blst-native` | The `blst` back end without blst's own `portable` feature. Choose it in place of `blst` to build with blst's `force-adx`, which cannot be combined with `portable`. |
//! | `file` | `endpoint::FileStore`, which keeps an endpoint, a registry or a member in a folder. It is the only part of the crate that opens a file. |
//! | `flash` | `endpoint::FlashStore`, which keeps an endpoint's state in NOR flash, over `embedded-storage` 0.3. |
//! | `parallel` | Setup, the ceremony, registration and bulk checks use every core. |
//! | `serde` | Public values serialize as their canonical bytes or text. Secrets do not, nor does a [`Group`]. An observer, relay or follower serializes, but is read only with `from_bytes_pinned`. |

#![no_std]
#![forbid(unsafe_code)]
#![warn(clippy::missing_errors_doc, unreachable_pub, unnameable_types)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

extern crate alloc;
#[cfg(any(test, feature = "std"))]
extern crate std;

// The lowest layer is first. A module imports only from those before it: see `tests/layout/`.
mod map;

mod curve;

mod encoding;
mod error;
mod names;

mod work;

mod crypto;

mod scheme;

mod keys;

mod roster;

mod paper;

mod message;

mod group;

pub mod parcel;

mod member;

pub mod net;

pub mod ceremony;
pub mod device;

mod authority;

pub mod registry;

pub mod endpoint;

#[cfg(test)]
mod attacks;

pub use {rand_core, zeroize};

pub use crate::authority::Authority;
#[cfg(all(feature = "std", not(all(target_family = "wasm", target_os = "unknown"))))]
pub use crate::crypto::rng::SystemRng;
pub use crate::crypto::{AuthorityKey, StorageKey};
pub use crate::encoding::Kind;
pub use crate::error::{Error, Flaw, Limit, Remedy, Result, SlotList};
pub use crate::group::{Group, KeyUpdate, Recipients};
pub use crate::keys::{
    Certificate, Credential, Grant, PublicKey, SecretKey, SenderKey, SenderPublicKey,
};
pub use crate::member::{Member, key_derive, migrate};
pub use crate::message::{Audience, Context, Opened, Sealed, Sender, Signer};
pub use crate::names::{
    Capacity, Fingerprint, GroupId, GroupTag, ParamsId, Party, Period, RosterId, Serial, Slot,
    Standing, UserId, Window,
};
pub use crate::paper::globe_setup::{globe_setup, globe_setup_with_progress};
pub use crate::paper::{Header, SessionKey};
pub use crate::registry::{Dating, Directory, Kit, Registry};
pub use crate::roster::{Address, GroupKey};
pub use crate::scheme::Params;
pub use crate::work::Progress;
