//! The parts of an endpoint, and what each is told when the time or the group changes.
//!
//! [`receive`](super::receive) routes frames to them, and [`schedule`](super::schedule) takes frames from them.

use super::base::Base;
use super::channels::{Inbound, Outbound};
use super::clock::{self, Clock, Steady};
use super::config::Config;
use super::delivery::{Delivery, To};
use super::inbox::Inbox;
use super::link::{Purpose, Reassembly, Transmitter};
use super::membership::Membership;
use super::message::MessageId;
use super::outbox::Outbox;
use super::output::{Event, Status};
use super::peers::Peers;
use super::random::Ratchet;
use super::roster::Roster;
use super::sequences::Sequences;
use super::store::{Journal, Snapshot, State};
use super::time::Time;
use super::transfer::Transfers;
use super::wire::{Content, Version};
use crate::error::Result;
use crate::keys::{Identity, PublicKey, SecretKey};
use crate::names::{Party, Period, SlotSet};
use crate::net::Piece;

/// How an endpoint comes to be running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    First,
    Resumed,
    /// The last entry of its journal was damaged, and has been dropped.
    ResumedAfterLoss,
}

pub(super) struct Parts {
    pub(super) base: Base,
    pub(super) transmitter: Transmitter,
    pub(super) reassembly: Reassembly,
    pub(super) membership: Membership,
    pub(super) outbound: Outbound,
    pub(super) inbound: Inbound,
    pub(super) outbox: Outbox,
    pub(super) inbox: Inbox,
    pub(super) transfers: Transfers,
    /// The present period and the earliest one kept, as of the last reading of the clock.
    periods: (Option<Period>, Option<Period>),
}

impl Parts {
    pub(super) fn new(
        state: State,
        start: Start,
        config: Config,
        (mut journal, mut rng): (Journal, Ratchet),
        now: Time,
    ) -> Self {
        let mut clock =
            Clock::new(state.clock, state.airtime.last_minute(), state.is_dated, &config);
        let kept_from = clock.kept_from().unwrap_or(None).filter(|_| start != Start::First);
        clock.read(now, &mut journal);
        let mut sequences =
            Sequences::new(state.sequences, config.version, clock.trusted(), &mut rng);
        if start == Start::ResumedAfterLoss {
            sequences.skip_lost_entry(&mut journal);
        }
        let shared = (clock, Roster::new(state.role), Peers::new(state.peers), sequences);
        let (mut base, is_resumed) =
            (Base::new(config, shared, (journal, rng)), start != Start::First);
        if start == Start::ResumedAfterLoss {
            base.report.push(Event::EntryDropped);
        }
        let mut parts = Self {
            transmitter: Transmitter::new(state.airtime, &mut base),
            reassembly: Reassembly::new(
                base.roster.digest(),
                base.roster.group().params().capacity(),
            ),
            membership: Membership::new(state.membership, is_resumed, &mut base),
            outbound: Outbound::new(state.outbound),
            inbound: Inbound::new(state.inbound),
            outbox: Outbox::new(state.outbox, is_resumed, &mut base),
            inbox: Inbox::new(state.inbox, &mut base),
            transfers: Transfers::new(state.transfers, &mut base),
            periods: (None, kept_from),
            base,
        };
        parts.follow_clock(false, now);
        parts
    }

    /// Has the whole state written. If that fails nothing else happens, since nothing may leave that the
    /// saved state does not cover.
    pub(super) fn save<T, E>(
        &mut self,
        write: impl FnOnce(&Snapshot<'_>, &mut Ratchet) -> Result<T, E>,
    ) -> Result<T, E> {
        let base = &mut self.base;
        let snapshot = Snapshot {
            role: base.roster.saved(),
            is_dated: base.clock.is_dated(),
            clock: base.clock.saved(),
            airtime: self.transmitter.saved(),
            sequences: base.sequences.saved(),
            peers: base.peers.saved(),
            membership: self.membership.saved(),
            outbound: self.outbound.saved(),
            inbound: self.inbound.saved(),
            outbox: self.outbox.saved(),
            inbox: self.inbox.saved(),
            transfers: self.transfers.saved(),
        };
        let written = write(&snapshot, &mut base.rng);
        match written {
            Ok(_) => base.journal.note_snapshot(),
            Err(_) => base.journal.request_snapshot(),
        }
        written
    }

    /// Every call starts here. Only the caller's clock moves the period, never a frame.
    pub(super) fn advance_time(&mut self, now: Time) {
        self.change_clock(now, |clock, journal| clock.read(now, journal));
    }

    /// Lets `change` bring the clock to `now`, and does what has become due.
    pub(super) fn change_clock(
        &mut self,
        now: Time,
        change: impl FnOnce(&mut Clock, &mut Journal),
    ) {
        let had_jumped = self.base.clock.has_jumped();
        change(&mut self.base.clock, &mut self.base.journal);
        self.follow_clock(had_jumped, now);
    }

    fn follow_clock(&mut self, had_jumped: bool, now: Time) {
        let base = &mut self.base;
        if base.clock.has_jumped() && !had_jumped {
            base.report.push(Event::ClockJump { from: base.clock.trusted(), to: now });
        }
        if base.config.version == Version::Two {
            base.sequences.follow_clock(base.clock.trusted());
        }
        base.roster.set_time(base.clock.latest());
        self.outbox.expire(base);
        self.transfers.expire(&mut self.outbox, base);
        self.membership.advance(base);
        if let Err(error) = self.follow_periods() {
            self.base.report.refuse(error);
        }
    }

    fn follow_periods(&mut self) -> Result<()> {
        let base = &mut self.base;
        let (period, Some(earliest)) =
            (base.clock.period().unwrap_or(None), base.clock.kept_from()?)
        else {
            return Ok(());
        };
        let (last_period, last_earliest) =
            core::mem::replace(&mut self.periods, (period, Some(earliest)));
        if (last_period, last_earliest) == self.periods {
            return Ok(());
        }
        self.outbound.enter_period(period);
        // The saved time is what the clock is judged against after a restart, so it must keep up.
        base.clock.save_if_stale(&mut base.journal);
        // Only a new snapshot takes the old keys, and the journal's plaintexts, out of storage.
        if self.outbound.forget_before(earliest, base)
            | self.inbound.forget_before(earliest, base)
            | (last_earliest < Some(earliest))
        {
            self.inbox.drop_stale(base);
            base.journal.request_snapshot();
        }
        base.roster.forget_before(earliest, &mut base.rng, &mut base.journal)?;

        let readable = base.roster.member().and_then(|own| own.earliest_period());
        let is_deaf = |period: Option<Period>| period.is_some() && period < readable;
        if let Some(readable) = readable.filter(|_| is_deaf(period) && !is_deaf(last_period)) {
            base.report.push(Event::ForgotTooSoon { until: clock::start_of(readable.get()) });
        }
        Ok(())
    }

    pub(super) fn send(
        &mut self,
        message: (To<'_>, Content, &[u8]),
        delivery: Delivery,
    ) -> Result<MessageId> {
        let id = self.outbox.send(message, delivery, &self.outbound, &mut self.base)?;
        self.membership.announce(&mut self.base);
        Ok(id)
    }

    /// Takes a piece from the application, which nobody else may have.
    pub(super) fn apply(&mut self, piece: &Piece) -> Result<()> {
        self.merge(piece)?;
        self.base.journal.request_snapshot();
        self.membership.spread(piece.party(), &self.base);
        Ok(())
    }

    pub(super) fn rotate(
        &mut self,
        public_key: &PublicKey,
        secret_key: SecretKey,
        mut rng: Ratchet,
    ) -> Result<()> {
        self.base.roster.rotate((public_key, secret_key), &mut rng, &mut self.base.journal)?;
        self.base.rng = rng;
        self.on_own_key_changed();
        self.membership.announce(&mut self.base);
        Ok(())
    }

    /// Applies a piece, and tells each part what that has changed.
    pub(super) fn merge(&mut self, piece: &Piece) -> Result<()> {
        let base = &mut self.base;
        let save_by = base.now().after(base.timing.lazy_save());
        let merged = base.roster.merge(piece, save_by, &mut base.journal)?;
        self.membership.on_merged(piece, &merged, base);
        merged.events.into_iter().for_each(|event| base.report.push_membership(event));
        merged.old.iter().for_each(|old| self.on_key_out(old, merged.new.as_ref()));
        if merged.has_own_key_changed {
            self.on_own_key_changed();
        }
        Ok(())
    }

    fn on_key_out(&mut self, old: &Identity, new: Option<&Identity>) {
        let base = &mut self.base;
        base.peers.remove(old, &mut base.journal);
        self.inbound.remove(old.party(), base);
        self.inbox.remove(old.party(), base);
        let keeps_slot = new.is_some_and(|new| new.user() == old.user());
        if let Identity::Member(key) = old {
            self.outbox.retire(key, keeps_slot, base);
            self.close_channels(|readers| readers.contains(key.slot()));
        }
        let post = (&mut self.outbox, &self.outbound);
        self.transfers.on_key_out((old, keeps_slot), post, &mut self.base);
    }

    fn on_own_key_changed(&mut self) {
        let base = &mut self.base;
        self.outbox.abandon(base);
        self.transfers.on_own_key_changed(&mut self.outbox, base);
        self.inbound.clear(base);
        self.membership.on_own_key_changed(base);
        base.peers.drop_link_keys();
        self.close_channels(|_| true);
    }

    /// Closes the channels with such readers. No more of any packet or opening that is leaving is sent,
    /// and a packet that is still wanted is sealed again.
    pub(super) fn close_channels(&mut self, has_such: impl Fn(&SlotSet) -> bool) {
        self.outbound.close_where(|_, readers| has_such(readers), &mut self.base);
        let dropped = self
            .transmitter
            .retain(|purpose| !matches!(purpose, Purpose::Opening(_) | Purpose::Segment(_)));
        self.on_dropped(&dropped);
    }

    pub(super) fn on_dropped(&mut self, dropped: &[Purpose]) {
        for purpose in dropped {
            match *purpose {
                Purpose::Opening(number) => self.outbound.opening_ended(number),
                Purpose::Segment(id) | Purpose::Question(id) => {
                    self.outbox.interrupt(id, &self.base)
                }
                Purpose::Transfer(_) | Purpose::Other => {}
            }
        }
    }

    /// Whether the caller has a write to make, or an event to take.
    pub(super) fn has_work(&self) -> bool {
        self.base.journal.is_due(self.base.now())
            || self.base.report.has_events()
            || self.inbox.has_work()
            || self.outbox.has_outcomes()
            || self.transfers.has_work()
    }

    /// When it may power off, unless that must wait for something to be sent or answered.
    pub(super) fn idle_at(&self) -> Option<Steady> {
        let is_busy = self.has_work()
            || !self.transmitter.is_idle()
            || self.outbox.is_busy(&self.base)
            || self.inbox.jobs().chain(self.inbound.jobs()).next().is_some()
            || self.outbound.jobs().next().is_some();
        let until = self.membership.busy_until().filter(|_| !is_busy)?;
        let transfers = self.transfers.busy_until(&self.outbox, self.base.now())?;
        let saved = self.base.journal.next_due(self.base.now()).unwrap_or_default();
        Some(until.max(transfers).max(saved).max(self.transmitter.awake_until()))
    }

    pub(super) fn status(&self) -> Status {
        let base = &self.base;
        let user = |party| base.roster.group().holder(party).map(|holder| holder.user().clone());
        let missing_shares = base.roster.member().into_iter().flat_map(|own| own.missing_shares());
        Status {
            queued_bytes: self.transmitter.bytes_left()
                + self.outbox.bytes_due()
                + self.membership.bytes_due(base),
            is_announcing: self.membership.is_announcing(),
            has_clock_jumped: base.clock.has_jumped(),
            missing_shares: missing_shares.map(|owner| owner.user().clone()).collect(),
            missing_channels: self.inbound.jobs().filter_map(|due| user(due.job)).collect(),
            unconfirmed: self
                .outbox
                .unconfirmed()
                .filter_map(|(id, slot)| Some((id, user(Party::Member(slot))?)))
                .collect(),
            ..base.report.status.clone()
        }
    }
}
