//! Membership over a network that loses, repeats, reorders and partitions.
//!
//! The [`endpoint`](crate::endpoint) runs all this for you. Use these parts for a protocol of your
//! own.
//!
//! The group key is a sum, so it depends on who is in the group and not on the order of events.
//! Changes travel as signed [`Piece`]s that may be applied in any order, any number of times:
//! parties that have seen the same pieces have the same key. Nothing here does I/O. You carry the
//! bytes, and [`Kind::of`](crate::Kind::of) tells you what arrived.
//!
//! | party | reads messages | follows | holds |
//! |---|---|---|---|
//! | [`Node`] | yes | pieces | O(n), with a secret key |
//! | [`Observer`] | no | pieces | O(n) |
//! | [`Relay`] | no, but helps any node to | pieces | O(n²) |
//! | [`Follower`] | no | the authority's [`Checkpoint`]s | O(n), of which O(1) changes |
//!
//! A party that may have missed something sends its [`Summary`], and any peer answers with pieces.
//! A node that cannot wait sends a [`HintRequest`] to a relay, and opens the message with its
//! [`Hint`].
//!
//! ```
//! use nicbe::net::Node;
//! use nicbe::{Authority, Capacity, Context, GroupId, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut authority = Authority::new(&params, &mut rng);
//!     let (pump_pk, pump_sk) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
//!     let (valve_pk, valve_sk) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
//!     let plant = GroupId::new("plant")?;
//!     let mut pump = Node::new(&params, plant.clone(), &pump_pk, &pump_sk, &mut rng)?;
//!     let mut valve = Node::new(&params, plant, &valve_pk, &valve_sk, &mut rng)?;
//!
//!     // The pump's Join arrives, with the valve's share. The valve's own Join is lost.
//!     valve.apply(&pump.join_piece_for(valve.member().slot())?)?;
//!
//!     // The pump says what it knows, and the valve answers with what is missing.
//!     for page in pump.summary(&mut rng) {
//!         for piece in valve.answer(&page)? {
//!             pump.apply(&piece)?;
//!         }
//!     }
//!
//!     let context = Context::new("commands");
//!     let sealed = valve.group().everyone()?.seal(b"hello", context, &mut rng)?;
//!     assert_eq!(pump.member().open(&sealed, context)?.plaintext(), b"hello");
//!     Ok(())
//! }
//! ```
//!
//! A party in several groups offers the bytes to each of its nodes, until one does not say
//! [`WrongGroup`](crate::Error::WrongGroup).

mod roles;
mod wire;

pub(crate) use roles::catch_up::Announcements;
pub use roles::event::Event;
pub use roles::follower::Follower;
pub use roles::node::Node;
pub use roles::observer::Observer;
pub use roles::relay::Relay;
pub(crate) use wire::announcement::{Announcement, Rank};
pub use wire::checkpoint::Checkpoint;
pub use wire::piece::Piece;
pub use wire::summary::Summary;

pub use crate::message::Hint;
pub use crate::names::{HintRequest, Timestamp};
