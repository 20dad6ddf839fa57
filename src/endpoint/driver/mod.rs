//! The owner of all the parts. It lends each what it needs, and tells each what another has found.
//!
//! This file starts the parts, and tells them when the time or the group changes. [`receive`]
//! routes frames to them, [`schedule`] takes frames from them, and [`calls`] has what the
//! application asks for.

mod back_end;
mod calls;
mod forgetting;
mod peer_clocks;
mod receive;
mod repeats;
mod schedule;
mod state;

use alloc::vec::Vec;

use super::channels::{Inbound, Outbound};
use super::clock::Clock;
use super::env::Env;
use super::events::Events;
use super::inbox::Inbox;
use super::journal::Journal;
use super::link::{Purpose, Reassembly, Transmitter};
use super::membership::Membership;
use super::outbox::Outbox;
use super::peers::Peers;
use super::random::Randomness;
use super::recovery::Recovery;
use super::sequences::Sequences;
use super::timing::{Instant, Timing};
use super::transfer::{TransferReader, TransferSender, Transfers};
use super::types::{Config, Event, MessageId, Output, Time};
use super::view::{GroupView, Keyring, PairingBudget};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{Party, Period, SlotSet};
use crate::net::Piece;
use crate::registry::Vetted;
use repeats::Repeats;
pub(crate) use schedule::{Store, Written};
pub(crate) use state::{Snapshot, State};

/// Lends the outbox for adding to. A method would borrow the whole driver.
macro_rules! intake {
    ($driver:ident) => {
        &mut $crate::endpoint::outbox::Intake::new(
            &mut $driver.outbox,
            &$driver.outbound,
            &mut $driver.sequences,
            $driver.recovery.needs_salt(),
        )
    };
}

/// The same for writing on the outbound channels.
macro_rules! channel_writer {
    ($driver:ident, $env:ident) => {
        &mut $crate::endpoint::channels::ChannelWriter::new(
            &mut $driver.outbound,
            $driver.keyring.keys(&$env.view),
            &mut $driver.sequences,
            &mut $driver.random.secret,
        )
    };
}

use {channel_writer, intake};

/// How an endpoint comes to be running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    First,
    /// From a store that needs a new snapshot before anything is added to it.
    Resumed,
    /// From a journal that can be added to.
    #[cfg(any(feature = "file", feature = "flash"))]
    ResumedInPlace,
    /// The last entry of its journal was damaged, and has been dropped.
    ResumedAfterLoss,
}

/// Its fields are open to the parts' unit tests. The layout test keeps every part from importing
/// it.
pub(crate) struct Driver {
    pub(crate) env: Env,
    pub(crate) journal: Journal,
    pub(crate) events: Events,
    pub(crate) random: Randomness,
    pub(crate) sequences: Sequences,
    pub(crate) keyring: Keyring,
    pub(crate) pairings: PairingBudget,

    pub(crate) transmitter: Transmitter,
    pub(crate) reassembly: Reassembly,
    pub(crate) outbound: Outbound,
    pub(crate) inbound: Inbound,
    pub(crate) membership: Membership,
    pub(crate) inbox: Inbox,
    pub(crate) outbox: Outbox,
    pub(crate) transfers: Transfers,
    pub(crate) recovery: Recovery,
    repeats: Repeats,

    /// Who can be reached where the last frame came from, if that frame shows it.
    pub(crate) origin: Option<Party>,
    /// The frames of a batch of messages, which leave once their write is made.
    staged: Vec<(MessageId, Output)>,
    /// The present period and the earliest one kept, as of the last reading of the clock.
    period: Option<Period>,
    kept_from: Option<Period>,
    /// When it began to hold the key of a period that it refuses, if it does.
    late_since: Instant,
}

impl Driver {
    pub(crate) fn new(
        state: State,
        start: Start,
        config: Config,
        mut random: Randomness,
        now: Time,
    ) -> Self {
        let is_resumed = start != Start::First;
        let mut journal = Journal::for_batch(config.batch);
        #[cfg(any(feature = "file", feature = "flash"))]
        if start == Start::ResumedInPlace {
            journal.on_snapshot();
        }
        let mut events = Events::default();
        let last_airtime = Instant::from_millis(state.airtime.last_start());
        let mut clock = Clock::new(state.clock, last_airtime, state.is_dated, &config);
        let kept_from = clock.kept_from().unwrap_or(None).filter(|_| is_resumed);
        clock.read(now, &mut journal);
        let mut sequences = Sequences::new(state.sequences, clock.trusted());
        if start == Start::ResumedAfterLoss {
            sequences.skip_lost_entry(&mut journal);
            events.push(Event::EntryDropped);
        }
        let view = GroupView::new(state.role);
        let capacity = view.capacity();
        let timing = Timing::new(&config, capacity);
        let mut peers = Peers::new(state.peers);
        peers.all_sleep = config.link.is_back_end();
        let env = Env { config, timing, clock, view, peers, message_room: usize::MAX };
        let dice = &mut random.dice;
        let transfers = Transfers {
            sender: TransferSender::new(state.outgoing, &env, dice),
            reader: TransferReader::new(state.incoming, state.progress),
        };
        let mut driver = Self {
            repeats: Repeats::new(state.repeats, &state.inbox, &state.outbox, &transfers),
            transmitter: Transmitter::new(state.airtime, &env, dice),
            reassembly: Reassembly::new(env.view.digest(), capacity),
            outbound: Outbound::new(state.outbound),
            inbound: Inbound::new(state.inbound),
            membership: Membership::new(state.membership, is_resumed, &env, dice),
            inbox: Inbox::new(state.inbox, &env, &mut events),
            outbox: Outbox::new(state.outbox, &env, dice),
            transfers,
            recovery: Recovery::new(is_resumed, sequences.next_id(), &env),
            keyring: Keyring::default(),
            pairings: PairingBudget::new(capacity, env.now()),
            origin: None,
            staged: Vec::new(),
            period: None,
            kept_from,
            late_since: env.now(),
            env,
            journal,
            events,
            random,
            sequences,
        };
        driver.on_clock_changed(false, now);
        driver
    }

    /// Every call starts here. Only the caller's clock moves the period, never a frame.
    pub(crate) fn advance_time(&mut self, now: Time) {
        self.change_clock(now, Clock::read);
    }

    /// Lets `change` bring the clock to `now`, and does what has become due.
    pub(crate) fn change_clock(&mut self, now: Time, change: fn(&mut Clock, Time, &mut Journal)) {
        let had_jumped = self.env.clock.has_jumped();
        change(&mut self.env.clock, now, &mut self.journal);
        self.on_clock_changed(had_jumped, now);
    }

    fn on_clock_changed(&mut self, had_jumped: bool, now: Time) {
        let Self { env, journal, .. } = self;
        if env.clock.has_jumped() && !had_jumped {
            self.events.push(Event::ClockJump { from: env.clock.trusted(), to: now });
        }
        if let Some(postponement) = env.clock.take_postponement() {
            self.outbox.postpone(postponement, journal);
            self.transfers.postpone(postponement, journal);
            self.inbound.postpone(postponement, journal);
        }
        env.view.set_time(env.clock.latest(), now.into());
        self.outbox.expire(env, journal);
        self.transfers.expire(&mut self.outbox, env, journal);
        self.membership.advance(env, &mut self.random.dice);
        let random = &mut self.random;
        if let Err(error) = self.transfers.sender.move_keys_on(intake!(self), env, journal, random)
        {
            self.events.refuse(error);
        }
        if let Err(error) = self.forget_past_periods() {
            self.events.refuse(error);
        }
    }

    /// Applies a piece, and tells each part what that has changed.
    pub(crate) fn merge(&mut self, piece: &Piece, vetted: Option<&Vetted>) -> Result<()> {
        let Self { env, journal, .. } = self;
        let save_by = env.now().after(env.timing.lazy_save());
        let merged = env.view.merge(piece, vetted, save_by, journal)?;
        self.membership.on_merged(piece, &merged, env, journal, &mut self.random.dice);
        for event in merged.events {
            self.events.push_membership(event);
        }
        if let Some(old) = &merged.old {
            self.on_key_out(old, merged.new.is_some_and(|new| new.user() == old.user()));
        }
        if merged.has_own_key_changed {
            self.on_own_key_changed();
        }
        Ok(())
    }

    /// `keeps_slot` says that the same user has taken the key's place, with a new one.
    fn on_key_out(&mut self, old: &Identity, keeps_slot: bool) {
        self.env.peers.remove(old, &mut self.journal);
        self.keyring.remove(old.party());
        if self.env.config.link.is_back_end() {
            self.transmitter.downlinks.on_key_out(old.party());
        }
        self.recovery.remove(old.party());
        self.inbound.remove(old.party(), &mut self.journal);
        self.inbox.remove(old.party(), &mut self.journal);
        self.transfers.reader.on_key_out(old.party(), &self.env, &mut self.journal);
        let Identity::Member(key) = old else { return };
        self.outbox.on_key_out(key, keeps_slot, &mut self.journal);
        self.close_channels(&|readers| readers.contains(key.slot()));
        let Self { env, journal, random, .. } = self;
        if let Err(error) =
            self.transfers.sender.on_key_out(key, keeps_slot, intake!(self), env, journal, random)
        {
            self.events.refuse(error);
        }
    }

    fn on_own_key_changed(&mut self) {
        let Self { env, journal, .. } = self;
        self.outbox.on_own_key_changed(env, journal);
        self.transfers.on_own_key_changed(&mut self.outbox, env, journal);
        self.inbound.clear(journal);
        self.membership.on_own_key_changed(journal);
        self.keyring.on_own_key_changed();
        self.close_channels(&|_| true);
    }

    /// Closes the channels with such readers. Any packet or opening that is leaving is stopped, and
    /// a packet that is still wanted is sealed again.
    fn close_channels(&mut self, has_such: &dyn Fn(&SlotSet) -> bool) {
        self.outbound.close_where(&|_, readers| has_such(readers), &mut self.journal);
        // If one of these is still wanted, it is as if the link had lost it.
        self.staged.clear();
        let is_on_channel = |purpose| matches!(purpose, Purpose::Opening(_) | Purpose::Segment(_));
        for purpose in self.transmitter.retain(|purpose| !is_on_channel(purpose)) {
            self.on_dropped(purpose);
        }
    }

    /// An object has been stopped before its last frame.
    fn on_dropped(&mut self, purpose: Purpose) {
        match purpose {
            Purpose::Opening(number) => self.outbound.on_opening_ended(number),
            Purpose::Segment(id) | Purpose::Question(id) => {
                self.outbox.dispatcher.on_dropped(id, &self.env)
            }
            Purpose::Transfer(_) | Purpose::Clock | Purpose::Request | Purpose::Other => {}
        }
    }
}
