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
//! `docs/tutorial.md` adds a restart and a revocation to this example. `docs/endpoint.md` has a
//! recipe for each link, the promises and the costs.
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
//!
//! # When it sends
//!
//! - **Retries.** A timer starts when the last frame has left. It is jittered, and learns the round
//!   trip as in RFC 6298.
//! - **Turns.** On a radio, a new message waits for its sender's turn, unless it is urgent.
//!   Confirmed messages share 8 turns. For messages that are sent once, each member has a turn of
//!   its own. At SF7 those are a quarter of a second apart, or 5 s for a channel's first message.
//! - **Collisions.** A failed try is repeated at a random time. The window has room for the whole
//!   group, and doubles with each failure.
//! - **Keeping quiet.** Each fragment says how many follow it, and those who hear it wait for them.
//!   They also wait while a gateway asks another device what it lacks.
//! - **Slow devices.** Turns and pauses allow for a 64 MHz Cortex-M4, whose radio driver keeps 8
//!   frames while it computes.
//! - **Airtime.** Long messages and forwarding may use 86% of each limit. The last 8% is kept for
//!   urgent messages, sleepers, revocations and confirmations.
//! - **Beacons** go out on a Trickle timer (RFC 6206). Each confirmation also carries 6 bits of the
//!   membership's hash.
//! - **Catching up.** If no neighbour has agreed with that hash for 3 hours, messages for several
//!   recipients wait until one does. With no answer, they wait for a minute or a few beacons' time.
//! - **Shares.** A newcomer whose kit is not from a directory needs a share from each member, so
//!   forming a group that way costs the square of its size. It asks for a missing share ever more
//!   slowly, until that arrives.
//!
//! # Sizes
//!
//! A deadline adds about 10 bytes to a message, and replacing an earlier message adds 2 or 3. After
//! a restart, the first confirmed message to each recipient adds 5. A long message is one packet
//! for each 2 KiB.
//!
//! A short message adds under 256 bytes to its recipient's saved state, on average and with
//! snapshots counted. It adds about as much to its sender's, and 100 more for each further
//! recipient. A longer one adds its own length too. A new channel adds up to 200 bytes at each end.
//!
//! [`Output::Save`] comes at each start, when a key is removed, a minute after a Join or a share,
//! and hourly in a dated group.
//!
//! # Limits
//!
//! n is the group's capacity. A recipient is *away* when it has stopped answering.
//!
//! | what | bound | past it |
//! |---|---|---|
//! | messages waiting for one recipient | 64, and 256 KiB | `Error::Limit` |
//! | messages waiting in all | 8,192, and 16 MiB | `Error::Limit` |
//! | further room for urgent messages | 8, and 64 KiB | `Error::Limit` |
//! | messages waiting for `poll` | 64 or one batch, at 2 KiB each | dropped unconfirmed, and so resent |
//! | long messages partly received | 2 + n/64 | the others wait |
//! | channels from one sender to one recipient | 8, for 30 days each | the oldest is replaced |
//! | gaps in one sender's ids | 128 | an older message that was sent once is not delivered |
//! | objects partly received | 16 + 2n, and 8 KiB + 256n bytes | the stalest is dropped |
//! | packets waiting for their channel's opening | 4 | the oldest is dropped |
//! | membership events waiting for `poll` | 256 | dropped and counted, while `group` stays right |
//! | openings and shares checked | 16 + 2n at once, then 4 a second | dropped, and asked for again |
//! | bad signatures in one sender's name | 32 at once, then 20 a second | its signed frames are dropped, and resent |
//!
//! If one recipient's queue is full because it is away, a message that is also for others is still
//! sent. That recipient is reported as unconfirmed.
//!
//! On a broker with no limit on bytes, a recipient that is answering has a longer queue for
//! confirmed messages to it alone. It holds 1,024, counted from the oldest that waits, as long as
//! under 4,096 wait in all.
//!
//! A confirmed message can be delivered and confirmed until its timeout, whatever is sent after it.
//! While it waits, 1,024 later confirmed messages can overtake it, or 80 if the recipient's state
//! is in flash. Any more are resent later. For a recipient that is away, the bound on messages to
//! several is 63, and it is reported as unconfirmed for the rest.
//!
//! Messages that [replace](Delivery::replacing) one another form a *series*. A sender tracks 256
//! series. A recipient tracks 32 from each sender, or 256 while a confirmed message waits. Past
//! that, the oldest series starts anew, and replacements that are older than it are refused.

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
