//! What every part of an endpoint works with.

use alloc::vec;
use alloc::vec::Vec;

use super::clock::{Clock, Steady};
use super::config::Config;
use super::link::{Amount, Lane, Purpose, Transmission};
use super::output::Event;
use super::peers::{Occasion, Peers};
use super::random::Ratchet;
use super::report::Report;
use super::roster::Roster;
use super::sequences::Sequences;
use super::store::Journal;
use super::timers::Bucket;
use super::timing::{CLOCK_REPORT_GAP, Timing};
use super::wire::{Body, Control, Counter, Note, Version};
use crate::error::{Error, Limit, Result};
use crate::keys::Identity;
use crate::names::{Party, Period};

/// The openings, repairs and shares on which an endpoint will spend pairings, in an hour.
const COSTLY_CHECKS_PER_HOUR: u32 = 4 * 3600;

/// Each field is a part with private state of its own.
pub(super) struct Base {
    pub(super) config: Config,
    pub(super) timing: Timing,
    pub(super) clock: Clock,
    pub(super) roster: Roster,
    pub(super) peers: Peers,
    pub(super) sequences: Sequences,
    pub(super) journal: Journal,
    pub(super) rng: Ratchet,
    pub(super) report: Report,
    /// The bytes that the store can hold of confirmed messages on their way out, and of one that has come in.
    pub(super) message_room: usize,
    pairings: Bucket,
}

impl Base {
    pub(super) fn new(
        config: Config,
        (clock, roster, peers, sequences): (Clock, Roster, Peers, Sequences),
        (journal, rng): (Journal, Ratchet),
    ) -> Self {
        let capacity = roster.group().params().capacity();
        let burst = 16 + 2 * u32::from(capacity.get());
        let pairings = Bucket::new(COSTLY_CHECKS_PER_HOUR, burst, burst, clock.now());
        let (timing, report) = (Timing::new(&config, capacity), Report::default());
        Self {
            config,
            timing,
            clock,
            roster,
            peers,
            sequences,
            journal,
            rng,
            report,
            message_room: usize::MAX,
            pairings,
        }
    }

    pub(super) fn now(&self) -> Steady {
        self.clock.now()
    }

    pub(super) fn take_counter(&mut self) -> Counter {
        self.sequences.take_counter(&mut self.journal)
    }

    pub(super) fn pay_for_pairings(&mut self) -> Result<()> {
        if !self.pairings.take(1, self.clock.now()) {
            return Err(Error::Limit(Limit::Pairings));
        }
        self.report.status.costly_checks += 1;
        Ok(())
    }

    /// A note for one party, or none if either key is out.
    pub(super) fn note(
        &mut self,
        to: Party,
        version: Version,
        lane: Lane,
        note: Note,
    ) -> Option<Transmission> {
        let (own, peer) = (self.roster.party()?, self.roster.peer(to).ok()?);
        let key = self.peers.link_key(&self.roster, &peer).ok()?;
        let counter = &mut || self.sequences.take_counter(&mut self.journal);
        let bytes = Control::write_note(version, key, (own, to), counter, note).ok()?;
        Some(Transmission::new(Purpose::Other, lane, version, bytes, vec![to], Amount::Exact))
    }

    /// A beacon or a poll, which `body` makes from its counter.
    pub(super) fn sign(
        &mut self,
        version: Version,
        body: impl FnOnce(Counter) -> Body,
    ) -> Result<Vec<u8>> {
        let (own, counter) = (self.roster.own()?, self.take_counter());
        let signer = (self.roster.digest(), self.roster.signing_key(), &own);
        Control::write_signed(version, signer, counter, &body(counter))
    }

    /// Checks who wrote a beacon, poll or note.
    pub(super) fn authenticate(&mut self, control: &Control<'_>, writer: &Identity) -> Result<()> {
        if let Body::Note(..) = control.body {
            control.check_mac(self.peers.link_key(&self.roster, writer)?)?;
        } else {
            let check = || control.check_signature(self.roster.digest(), writer);
            self.peers.ration(control.from, self.clock.now(), check)?;
        }
        self.peers.set_version(control.from, control.version);
        Ok(())
    }

    /// A fresh and authentic frame says that `peer`'s clock is in `period`.
    pub(super) fn hear_period(&mut self, peer: &Identity, period: Period) {
        self.clock.hear(period);
        if !self.clock.is_near(period) && matches!(self.clock.period(), Ok(Some(_))) {
            self.report_clock(peer, period);
        }
    }

    pub(super) fn report_clock(&mut self, peer: &Identity, period: Period) {
        if self.peers.allow(peer.party(), Occasion::ClockReport, self.clock.now(), CLOCK_REPORT_GAP)
        {
            self.report.push(Event::ClockMismatch { user: peer.user().clone(), period });
        }
    }

    /// Refuses a period that this member has forgotten, or that is too far ahead for version 3.
    pub(super) fn check_period(&self, version: Version, period: Option<Period>) -> Result<()> {
        self.roster.member().ok_or(Error::WrongRole)?.check_period(period)?;
        match period.filter(|_| version == Version::Three && self.clock.is_dated()) {
            Some(period) if period.get() > self.clock.last_readable() => {
                Err(Error::PeriodOutOfRange(period.get()))
            }
            _ => Ok(()),
        }
    }
}
