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

mod base;
mod channels;
mod clock;
mod config;
mod delivery;
mod inbox;
mod kit;
mod link;
mod membership;
mod message;
mod outbox;
mod output;
mod parts;
mod peers;
mod random;
mod receive;
mod report;
mod roster;
mod schedule;
mod sequences;
mod store;
#[cfg(test)]
mod testing;
mod time;
mod timers;
mod timing;
mod transfer;
mod transfer_calls;
mod wire;

use alloc::boxed::Box;
use core::fmt;
use core::time::Duration;

use rand_core::CryptoRng;

use crate::crypto::StorageKey;

use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{PublicKey, SecretKey, SenderKey};
use crate::member::Member;
use crate::names::Party;
use crate::net::Piece;
pub use config::Config;
pub use delivery::{Delivery, To};
pub use kit::Kit;
pub use link::Link;
pub use message::{Message, MessageId};
pub use output::{Event, Output, Status};
use parts::{Parts, Start};
use random::Ratchet;
use roster::Role;
use schedule::Step;
use store::{Entries, Journal, State, Write};
#[cfg(feature = "flash")]
pub use store::{FlashError, FlashStore};
pub use time::Time;
pub use transfer::{Block, Ending, Transfer, TransferId};
pub use wire::Route;
use wire::{Content, Version};

/// One device's whole part in one group, as a member or as an outside sender. The [module](self)
/// has an example.
///
/// Run only one for each key and group, and never [resume](Self::resume) a state twice over.
pub struct Endpoint {
    parts: Box<Parts>,
    entries: Entries,
}

impl Endpoint {
    /// A member's first start. From then on, [`resume`](Self::resume).
    ///
    /// It takes the key, and keeps it in its saved state, which is encrypted under `storage`. In a
    /// dated group, delete every other copy of the key once that state is written.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for a sender's kit; [`Error::KeyMismatch`] unless the kit is for this
    /// key; [`Error::StaleKey`] if the kit revokes it; or the error of a check that the kit fails.
    pub fn member(
        kit: &Kit,
        key: SecretKey,
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let mut rng = Ratchet::hedged(&key.secrets, rng);
        let state = State::first(Role::member(kit, &key, &mut rng)?, kit, now);
        Ok(Self::start(state, Start::First, config, storage, now, (Journal::default(), rng)))
    }

    /// An outside sender's first start. It sends and hears confirmations, and reads no message.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for a member's kit; [`Error::NoCredential`] unless the kit has one for
    /// this key; or the error of a check that the kit fails.
    pub fn sender(
        kit: &Kit,
        key: SenderKey,
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let rng = Ratchet::hedged(&key, rng);
        let state = State::first(Role::sender(kit, key)?, kit, now);
        Ok(Self::start(state, Start::First, config, storage, now, (Journal::default(), rng)))
    }

    /// Goes on from all that was [saved](Output::Save) and [appended](Output::Append), wherever it
    /// was stopped. That takes no pairing.
    ///
    /// # Errors
    ///
    /// [`Error::WrongStorageKey`], or a [decoding error](Error#decoding-errors) if it is damaged.
    pub fn resume(
        saved: &[u8],
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let (state, has_lost_entry) = Entries::load(saved, storage)?;
        let rng = state.generator(now, rng);
        let start = if has_lost_entry { Start::ResumedAfterLoss } else { Start::Resumed };
        Ok(Self::start(state, start, config, storage, now, (Journal::default(), rng)))
    }

    // Inlined, its frame would be on the stack while the state is read.
    #[inline(never)]
    fn start(
        state: State,
        start: Start,
        config: Config,
        storage: &StorageKey,
        now: Time,
        (journal, rng): (Journal, Ratchet),
    ) -> Self {
        let parts = Parts::new(state, start, config, (journal, rng), now).into();
        Self { parts, entries: Entries::new(storage) }
    }

    /// Takes a frame from the link. It may come from anyone, or be an echo of its own, and a bad one
    /// is only [counted](Status::refused). Then [`poll`](Self::poll).
    pub fn handle_frame(&mut self, frame: &[u8], now: Time) {
        self.parts.advance_time(now);
        self.parts.base.report.status.bytes_received += frame.len() as u64;
        if let Err(error) = receive::frame(&mut self.parts, frame) {
            self.parts.base.report.refuse(error);
        }
    }

    /// Sends `plaintext` as `delivery` says. One that is to be confirmed survives a kill once the save that
    /// the next [`poll`](Self::poll) gives is written.
    ///
    /// # Errors
    ///
    /// - [`Error::TooLong`] past [`Message::MAX_LEN`], or [`Error::Limit`] if a recipient's share of the
    ///   outbox is full. If that recipient is away and others are not, it is reported as unconfirmed instead.
    ///   An endpoint in flash also has a limit on all its confirmed messages together.
    /// - [`Error::UnknownUser`], [`Error::SimilarUser`] or [`Error::NoRecipients`].
    /// - [`Error::SignerOut`] or [`Error::NoCredential`] if its own key is out.
    /// - [`Error::ClockJump`] or [`Error::PeriodOutOfRange`] if it cannot date the message.
    /// - [`Error::NeedsVersion3`] for a deadline under [`Config::new`].
    pub fn send(
        &mut self,
        to: To<'_>,
        plaintext: &[u8],
        delivery: Delivery,
        now: Time,
    ) -> Result<MessageId> {
        self.parts.advance_time(now);
        self.parts.send((to, Content::Application, plaintext), delivery)
    }

    /// [`send`](Self::send) with [`Delivery::once`].
    ///
    /// # Errors
    ///
    /// As [`send`](Self::send).
    pub fn send_once(&mut self, to: To<'_>, plaintext: &[u8], now: Time) -> Result<MessageId> {
        self.send(to, plaintext, Delivery::once(), now)
    }

    /// [`send`](Self::send) with [`Delivery::confirmed`].
    ///
    /// # Errors
    ///
    /// As [`send`](Self::send).
    pub fn send_confirmed(
        &mut self,
        to: To<'_>,
        plaintext: &[u8],
        timeout: Duration,
        now: Time,
    ) -> Result<MessageId> {
        self.send(to, plaintext, Delivery::confirmed(timeout), now)
    }

    /// Sends no more of a message, and says whether it was still under way. Each recipient that has yet
    /// to confirm it is reported as [unconfirmed](Event::Unconfirmed).
    pub fn cancel(&mut self, id: MessageId, now: Time) -> bool {
        self.parts.advance_time(now);
        self.parts.outbox.cancel(id, &mut self.parts.base)
    }

    /// The next thing to do. Call it until it gives nothing, after every other call and by
    /// [`next_wake`](Self::next_wake).
    ///
    /// **Finish each [`Output`] before you poll again.** Saves come before the frames and events
    /// that depend on them, which is what makes a kill safe at any moment. If a save fails, drop the
    /// endpoint and [`resume`](Self::resume).
    pub fn poll(&mut self, now: Time) -> Option<Output> {
        self.parts.advance_time(now);
        let append = match schedule::step(&mut self.parts)? {
            Step::Output(output) => return Some(output),
            Step::Write(Write::Records(records)) => self.entries.append(&records),
            Step::Write(Write::Snapshot) => None,
        };
        let write = append.or_else(|| {
            let saved = self.parts.save(|state, rng| self.entries.save(state, rng));
            saved.map_err(|error| self.parts.base.report.refuse(error)).ok()
        })?;
        if let Output::Save(bytes) | Output::Append(bytes) = &write {
            self.parts.base.report.status.bytes_saved += bytes.len() as u64;
        }
        Some(write)
    }

    /// When to [`poll`](Self::poll) next, if nothing arrives or is sent before then. It is never more
    /// than 40 minutes away. Polling late, or not at all while asleep, does no harm.
    #[must_use]
    pub fn next_wake(&self) -> Time {
        self.parts.base.clock.reading_at(schedule::next_wake(&self.parts))
    }

    /// Whether, as of the last [`poll`](Self::poll), there is nothing left to write or send, and no answer
    /// worth waiting for. [`next_wake`](Self::next_wake) covers the moment when this becomes true.
    ///
    /// It stays false while frames wait for airtime, so bound the wait. A device that is cut off sooner
    /// loses only the messages that are sent once, and the block of a transfer that it has part of.
    #[must_use]
    pub fn may_power_off(&self) -> bool {
        self.parts.idle_at().is_some_and(|at| at <= self.parts.base.now())
    }

    /// Says that the radio is busy or asleep until `time`. No frame is handed out before then.
    pub fn hold_until(&mut self, time: Time) {
        self.parts.transmitter.hold_until(self.parts.base.clock.steady_at(time));
    }

    /// Says that the clock has just been set, as by a time sync: it read `from`, and now reads `to`.
    /// Timeouts and the duty cycle then run on as if it had not. Unless this is called, a step forward
    /// counts as time that has passed.
    pub fn clock_was_set(&mut self, from: Time, to: Time) {
        self.parts.advance_time(from);
        self.parts.change_clock(to, |clock, journal| clock.set(to, journal));
    }

    /// Says that `now` is right, after an [`Event::ClockJump`]. **A member then forgets every period
    /// before it, less the grace, and that cannot be undone.**
    pub fn confirm_clock(&mut self, now: Time) {
        self.parts.change_clock(now, |clock, journal| clock.confirm(now, journal));
    }

    /// Applies a piece that came by some other way, such as the authority's revocation or a new
    /// credential, and spreads it to the group.
    ///
    /// # Errors
    ///
    /// As [`Node::apply`](crate::net::Node::apply).
    pub fn apply(&mut self, piece: &Piece, now: Time) -> Result<()> {
        self.parts.advance_time(now);
        self.parts.apply(piece)
    }

    /// [`apply`](Self::apply), and also sends the piece to every other member as a confirmed message. So
    /// each is reported as [confirmed](Event::Confirmed) once it has saved the piece, and a theft is contained
    /// when all are. If any is [unconfirmed](Event::Unconfirmed), call this again. Outside senders hear of it only from their neighbours, and confirm nothing.
    ///
    /// # Errors
    ///
    /// [`Error::NeedsVersion3`] under [`Config::new`], which applies nothing: use [`apply`](Self::apply).
    /// Or an error of that call. With any other of [`send`](Self::send), the piece has been applied, and the call can be made again.
    pub fn apply_confirmed(
        &mut self,
        piece: &Piece,
        timeout: Duration,
        now: Time,
    ) -> Result<MessageId> {
        if self.parts.base.config.version == Version::Two {
            return Err(Error::NeedsVersion3);
        }
        self.apply(piece, now)?;
        self.parts.send(
            (To::Everyone, Content::Piece, &piece.to_bytes()),
            Delivery::confirmed(timeout).urgent(),
        )
    }

    /// Asks the neighbours how they see the group, until one agrees, and then gives [`Event::CaughtUp`].
    /// Call it after a long time away, before sending to [`To::Everyone`]. A neighbour can be behind too.
    /// Version 2 cannot ask, and waits for the next beacon that it hears.
    pub fn catch_up(&mut self, now: Time) {
        self.parts.advance_time(now);
        self.parts.membership.catch_up(&mut self.parts.base);
    }

    /// Leaves the group. Go on polling until nothing is [queued](Status::queued_bytes), so that the
    /// Leave is sent. Nobody confirms it: to be sure that a key is out, revoke it.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for an outside sender, or as [`Node::leave`](crate::net::Node::leave).
    pub fn leave(&mut self, now: Time) -> Result<()> {
        self.apply(&self.parts.base.roster.leave()?, now)
    }

    /// Moves to a newer key for its slot, whose whole `public_key` has its [grant](PublicKey::with_grant),
    /// and announces it. Messages that are still on their way end as [unconfirmed](Event::Unconfirmed), and
    /// nothing that was sealed to the old key opens any more.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for an outside sender, [`Error::MissingShare`], or as
    /// [`Node::rotate`](crate::net::Node::rotate).
    pub fn rotate(
        &mut self,
        public_key: &PublicKey,
        secret_key: SecretKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        self.parts.advance_time(now);
        // Whoever took the old key may have taken the generator's state with it.
        let rng = Ratchet::hedged(&secret_key.secrets, rng);
        self.parts.rotate(public_key, secret_key, rng)
    }

    /// The group as it stands.
    #[must_use]
    pub fn group(&self) -> &Group {
        self.parts.base.roster.group()
    }

    /// The member inside, to [open a parcel](Member::open_parcel) that came by some other way. An
    /// outside sender has none.
    ///
    /// It has the endpoint's keys, time and view of the group, and has forgotten what the endpoint
    /// has. Nothing stops a parcel from being opened twice.
    #[must_use]
    pub fn as_member(&self) -> Option<&Member> {
        self.parts.base.roster.member()
    }

    /// Its own place, by which [frames are addressed](Output::Transmit) to it. It has none once its
    /// key is out.
    #[must_use]
    pub fn party(&self) -> Option<Party> {
        self.parts.base.roster.party()
    }

    /// Its counters, and what it is waiting for.
    #[must_use]
    pub fn status(&self) -> Status {
        self.parts.status()
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("group", self.group())
            .field("party", &self.party())
            .finish_non_exhaustive()
    }
}
