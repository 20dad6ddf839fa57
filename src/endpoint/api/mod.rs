//! The endpoint's public calls. Each gives the driver the time, and then the request.

mod link;
mod transfers;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use rand_core::CryptoRng;

use super::clock::Clock;
use super::driver::{Driver, Start, State};
use super::random::Randomness;
use super::storage::Blob;
use super::types::{Config, Delivery, Kit, MessageId, Output, Status, Time, To};
#[cfg(doc)]
use super::types::{Event, Message};
use super::view::Role;
use super::wire::Content;
use crate::crypto::StorageKey;
#[cfg(doc)]
use crate::error::Error;
use crate::error::Result;
use crate::group::Group;
use crate::keys::{PublicKey, SecretKey, SenderKey};
use crate::member::Member;
use crate::names::Party;
use crate::net::Piece;

/// One device's whole part in one group, as a member or as an outside sender. The
/// [module](crate::endpoint) has an example.
///
/// Run only one endpoint for each key and group. Never [resume](Self::resume) one saved state in
/// two places.
///
/// Two copies that run at once deliver messages twice, and reuse ids. A standby may share the
/// storage and its key. It must resume only after the first has stopped for good, and from every
/// write that the first finished.
pub struct Endpoint {
    pub(super) driver: Box<Driver>,
    pub(super) blob: Blob,
}

impl Endpoint {
    /// Starts a member for the first time. At every later start, call [`resume`](Self::resume).
    ///
    /// The endpoint keeps `key` in its saved state, which is encrypted under `storage`. In a dated
    /// group, delete every other copy of the key once that state is written, since a copy can read
    /// the hours that the endpoint has forgotten.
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
        let mut random = Randomness::hedged(&key.secrets, rng);
        let state =
            State::first(Role::new_member(kit, &key, &mut random.secret)?, kit, &config.link, now);
        let mut endpoint = Self::start(state, Start::First, config, storage, random, now);
        endpoint.driver.finish_first_start();
        Ok(endpoint)
    }

    /// Starts an outside sender for the first time. It can send messages and have them confirmed,
    /// but cannot read any. At every later start, call [`resume`](Self::resume).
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
        let random = Randomness::hedged(&key, rng);
        let state = State::first(Role::new_sender(kit, key)?, kit, &config.link, now);
        Ok(Self::start(state, Start::First, config, storage, random, now))
    }

    /// Starts again from the saved state, wherever the endpoint was stopped. `saved` is the bytes
    /// of the last [`Output::Save`], followed by those of each [`Output::Append`] since. It
    /// computes no pairing, so it is quick.
    ///
    /// Nothing but `0xff` bytes may follow those in `saved`.
    ///
    /// | damage | result |
    /// |---|---|
    /// | one flipped bit in an append | repaired |
    /// | at the end, and no more than one append can leave | dropped, with [`Event::EntryDropped`] |
    /// | an end that is cut off, or reads as `ff` | not noticed, so a message may be delivered again |
    /// | any other | an error |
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
        let (loaded, has_lost_entry) = Blob::load(saved, storage)?;
        let random = loaded.state.randomness(now, rng);
        let start = if has_lost_entry { Start::ResumedAfterLoss } else { Start::Resumed };
        Ok(Self::start(*loaded.state, start, config, storage, random, now))
    }

    // Inlined, its frame would be on the stack while the state is read.
    #[inline(never)]
    pub(super) fn start(
        state: State,
        start: Start,
        config: Config,
        storage: &StorageKey,
        random: Randomness,
        now: Time,
    ) -> Self {
        Self {
            driver: Driver::new(state, start, config, random, now).into(),
            blob: Blob::new(storage),
        }
    }

    /// Takes a frame that has arrived on the link. [`poll`](Self::poll) afterwards.
    ///
    /// The frame may come from anyone, or be an echo of the endpoint's own. A bad frame gives no
    /// error and no event, and is only [counted](Status::refused). A
    /// [back end](Self::is_back_end) refuses every frame, with an [alarm](Status::last_alarm).
    pub fn handle_frame(&mut self, frame: &[u8], now: Time) {
        self.receive(None, frame, now);
    }

    /// `from` is the device that sent the frame, if it is an uplink.
    fn receive(&mut self, from: Option<Party>, frame: &[u8], now: Time) {
        self.driver.advance_time(now);
        self.driver.events.counters.bytes_received += frame.len() as u64;
        self.driver.origin = None;
        let handled = match from {
            Some(from) => self.driver.on_uplink(from, frame),
            None => self.driver.on_frame(frame),
        };
        if let Err(error) = handled {
            self.driver.events.refuse(error);
        }
    }

    /// The party that sent the frame which [`handle_frame`](Self::handle_frame) was last given. A
    /// server uses this to learn each peer's address, as it must behind NAT: when this gives a
    /// party, remember where that frame came from.
    ///
    /// It gives a party only for an authentic frame that is the newest of its kind from that party.
    /// Messages are one kind, and beacons and requests the other. A copy of a frame gives `None`,
    /// even after a restart, and so does a frame that a later one has overtaken. Keep the old
    /// address then.
    ///
    /// An attacker who intercepts a peer's newest frame and delivers it first can divert that
    /// peer's traffic until its next frame arrives, but cannot read it.
    ///
    /// An opening, a confirmation, a piece or a part of a transfer always gives `None`.
    ///
    /// The endpoint stores no addresses. If you lose them, you learn each again from that device's
    /// next message. A device that only listens sends a beacon within a minute or so of its
    /// restart, and seldom after that.
    #[must_use]
    pub fn frame_origin(&self) -> Option<Party> {
        self.driver.origin
    }

    /// Sends `plaintext` as `delivery` says, and gives the id by which events will name it.
    ///
    /// A message that is to be confirmed survives a restart, once the write that the next
    /// [`poll`](Self::poll) asks for has been made.
    ///
    /// # Errors
    ///
    /// - [`Error::TooLong`] past [`Message::MAX_LEN`].
    /// - [`Error::Limit`] if too much is already waiting for a recipient. But if that recipient is
    ///   away and others are not, the message goes to the others, and that one is reported as
    ///   unconfirmed. An endpoint in flash also limits all its confirmed messages together.
    /// - [`Error::UnknownUser`], [`Error::SimilarUser`] or [`Error::NoRecipients`].
    /// - [`Error::SignerOut`] or [`Error::NoCredential`] if its own key is out.
    /// - [`Error::ClockJump`] or [`Error::PeriodOutOfRange`] if it cannot date the message.
    /// - [`Error::OutOfRange`] if the message needs a new channel, and the [daily
    ///   limits](Config::downlinks_per_day) are too low for its opening.
    pub fn send(
        &mut self,
        to: To<'_>,
        plaintext: &[u8],
        delivery: Delivery,
        now: Time,
    ) -> Result<MessageId> {
        self.driver.advance_time(now);
        self.driver.send(to, Content::Application, plaintext, delivery)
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

    /// Stops sending a message, and says whether it was still under way. Each recipient that has
    /// yet to confirm it is reported as [unconfirmed](Event::Unconfirmed).
    pub fn cancel(&mut self, id: MessageId, now: Time) -> bool {
        self.driver.advance_time(now);
        self.driver.cancel(id)
    }

    /// Gives the next thing for the application to do. Call it until it gives `None`, after every
    /// other call and again at [`next_wake`](Self::next_wake).
    ///
    /// **Finish each [`Output`] before you poll again.** A write comes before the frames and events
    /// that depend on it, which is what makes a kill safe at any moment. If a write fails, drop the
    /// endpoint and [`resume`](Self::resume).
    ///
    /// In a dated group, erasing old keys can be long work, so one call does only one short step of
    /// it. A member that has fallen behind, as after a time switched off, gives an empty
    /// [`Output::Append`] for each step, so that the caller keeps polling. While a step is due,
    /// `next_wake` is a millisecond away. On a radio, steps wait for a quiet moment.
    pub fn poll(&mut self, now: Time) -> Option<Output> {
        self.driver.advance_time(now);
        match self.driver.poll(&mut self.blob) {
            // Whoever polls until there is nothing, and then stops, must be left with no old key.
            Ok(None) if self.driver.is_erasing_now() => Some(Output::Append(Vec::new())),
            Ok(output) => output,
            Err(error) => {
                self.driver.events.refuse(error);
                None
            }
        }
    }

    /// When to [`poll`](Self::poll) next, if nothing arrives or is sent before then. It is never
    /// more than 40 minutes away. It does no harm to poll late, or not at all while the device
    /// sleeps.
    #[must_use]
    pub fn next_wake(&self) -> Time {
        self.driver.env.clock.reading_at(self.driver.next_wake())
    }

    /// Whether the device can be switched off. That is so when, as of the last
    /// [`poll`](Self::poll), there is nothing left to write, erase or send, and no answer worth
    /// waiting for. [`next_wake`](Self::next_wake) is never later than the moment when this becomes
    /// true.
    ///
    /// It stays false while frames wait for airtime, so put a limit on how long you wait. A device
    /// that is switched off sooner loses only its messages that are [sent once](Delivery::once).
    ///
    /// It is also false until forgotten keys are erased. A device that is cut off during that work
    /// keeps most of its progress. A device that is switched off forgets nothing.
    #[must_use]
    pub fn may_power_off(&self) -> bool {
        self.driver.idle_at().is_some_and(|at| at <= self.driver.env.now())
    }

    /// Tells the endpoint that the clock has just been set, as by a time sync: it read `from`, and
    /// now reads `to`. Timeouts and the duty cycle ignore the step, and credentials expire by `to`.
    ///
    /// Without this call, a step forward counts as time that has passed, and a step back revives
    /// nothing that has expired.
    ///
    /// An endpoint that resumes over an hour later cannot tell whether it slept, or booted with a
    /// wrong clock. So it holds the messages that this step would time out, and neither sends them
    /// nor gives them up. That lasts for an hour, or until [`confirm_clock`](Self::confirm_clock).
    /// If the clock is corrected meanwhile, they go on. A message whose timeout outlasts the false
    /// step still loses that much of its time.
    pub fn clock_was_set(&mut self, from: Time, to: Time) {
        self.driver.advance_time(from);
        self.driver.change_clock(to, Clock::set);
    }

    /// Tells the endpoint that `now` is the right time, as after an [`Event::ClockJump`].
    ///
    /// A dated member then forgets every hour whose [grace](Config::forget_after) has ended by
    /// `now`, and **that cannot be undone**. It refuses those hours at once, and has erased their
    /// keys by the time that it [may power off](Self::may_power_off).
    pub fn confirm_clock(&mut self, now: Time) {
        self.driver.change_clock(now, Clock::confirm);
    }

    /// Applies a change of membership that did not come over the link, such as the authority's
    /// revocation or a new credential, and spreads it to the group.
    ///
    /// # Errors
    ///
    /// As [`Node::apply`](crate::net::Node::apply).
    pub fn apply(&mut self, piece: &Piece, now: Time) -> Result<()> {
        self.driver.advance_time(now);
        self.driver.apply(piece, None)
    }

    /// Brings the endpoint up to date from a later kit of its group, and spreads what was new in
    /// it. The kit may be any party's, and need not come by a trusted path.
    ///
    /// The endpoint takes only what its own authority has signed. An older kit undoes nothing, and
    /// no kit changes whether the endpoint is dated.
    ///
    /// # Errors
    ///
    /// As [`Kit::update_group`], or [`Error::BadShare`].
    pub fn apply_kit(&mut self, kit: &Kit, now: Time) -> Result<()> {
        self.driver.advance_time(now);
        let news = kit.news(self.group(), self.as_member())?;
        news.iter().try_for_each(|(piece, vetted)| self.driver.apply(piece, Some(vetted)))
    }

    /// [Applies](Self::apply) a piece, and also sends it to every other member as a confirmed
    /// message. Use this to revoke a stolen device.
    ///
    /// Each member is reported as [confirmed](Event::Confirmed) once it has saved the piece, and
    /// the theft is contained when all are. If any is [unconfirmed](Event::Unconfirmed), call this
    /// again. Outside senders hear of the piece only from their neighbours, and do not confirm it.
    ///
    /// A revocation only removes the old key. Members learn of a replacement device when it
    /// announces itself. It has the stolen device's name, so tell the two apart by their
    /// certificates in [`group`](Self::group).
    ///
    /// # Errors
    ///
    /// As [`apply`](Self::apply), or else as [`send`](Self::send). After an error of `send` the
    /// piece has been applied, and the call can be made again.
    pub fn apply_confirmed(
        &mut self,
        piece: &Piece,
        timeout: Duration,
        now: Time,
    ) -> Result<MessageId> {
        self.apply(piece, now)?;
        self.driver.send(
            To::Everyone,
            Content::Piece,
            &piece.to_bytes(),
            Delivery::confirmed(timeout).urgent(),
        )
    }

    /// Asks the neighbours for any changes of membership that this endpoint has missed. It gives
    /// [`Event::CaughtUp`] once a neighbour has the same view of the group, though that neighbour
    /// may be behind too, or be the very device that was revoked.
    ///
    /// An endpoint that has heard no neighbour for three hours does this by itself, before it sends
    /// to several readers.
    pub fn catch_up(&mut self, now: Time) {
        self.driver.advance_time(now);
        self.driver.membership.beacons.catch_up(&self.driver.env, &mut self.driver.random.dice);
    }

    /// Leaves the group. Go on polling until nothing is [queued](Status::queued_bytes), so that the
    /// Leave is sent. Nobody confirms a Leave, so to be sure that a key is out, revoke it.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for an outside sender, or as [`Node::leave`](crate::net::Node::leave).
    pub fn leave(&mut self, now: Time) -> Result<()> {
        let leave = self.driver.keyring.keys(&self.driver.env.view).leave()?;
        self.apply(&leave, now)
    }

    /// Moves to a newer key for the same slot, and announces it. `public_key` must be the whole
    /// key, with its [grant](PublicKey::with_grant).
    ///
    /// Messages that are still on their way end as [unconfirmed](Event::Unconfirmed), and nothing
    /// that was sealed to the old key opens any more.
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
        self.driver.advance_time(now);
        // Whoever took the old key may have taken the generator's state with it.
        let random = Randomness::hedged(&secret_key.secrets, rng);
        self.driver.rotate(public_key, secret_key, random)
    }

    /// The group's members and senders, as far as this endpoint knows.
    #[must_use]
    pub fn group(&self) -> &Group {
        self.driver.env.view.group()
    }

    /// The endpoint's [`Member`], with which to [open a parcel](Member::open_parcel) that did not
    /// come over the link. An outside sender gives `None`.
    ///
    /// It has the endpoint's keys, time and view of the group, and has forgotten the same hours. So
    /// in a dated group, the parcel must be [dated](crate::parcel::Draft::dated).
    /// Unlike a message, a parcel can be opened any number of times.
    #[must_use]
    pub fn as_member(&self) -> Option<&Member> {
        self.driver.keyring.role(&self.driver.env.view).member()
    }

    /// This endpoint's place in the group, by which [frames are addressed](Output::Transmit) to it.
    /// It is `None` once the endpoint's key has left or been revoked.
    #[must_use]
    pub fn party(&self) -> Option<Party> {
        self.driver.env.view.party()
    }

    /// The endpoint's counters, and what it is waiting for.
    #[must_use]
    pub fn status(&self) -> Status {
        self.driver.status()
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
