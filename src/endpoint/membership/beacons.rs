//! When to tell the neighbours how this endpoint sees the group.
//!
//! Beacons go out on a Trickle timer, so one endpoint's keeps the others quiet. That one may be a thief's,
//! which agrees with a member only to keep a revocation from it. So no silence is unbounded: an endpoint
//! with a reason to speak grows more likely to with each turn that it gives up.

use alloc::vec::Vec;

use crate::encoding::{fields, forms, hash};
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Lane, Purpose, Transmission};
use crate::endpoint::output::Event;
use crate::endpoint::store::{Durable, Saved, Section};
use crate::endpoint::timers::{Trickle, Turn};
use crate::endpoint::timing::{CHECK_IN, HOUR};
use crate::endpoint::wire::{Beacon, Body, MAX_PAGES, Shortfall, Version};
use crate::error::Result;
use crate::names::Party;
use crate::net::Summary;

/// Version 2's view is not salted, so two can be made to collide for good. One beacon in this many has
/// a summary, which shows the difference.
const SUMMARY_EVERY: u32 = 4;

pub(in crate::endpoint) struct SavedMembership {
    /// Someone has shown that they know its key.
    is_introduced: bool,
    /// When it last sent a beacon, to the hour.
    spoke_at: Steady,
}

fields!(SavedMembership { is_introduced, spoke_at });

impl SavedMembership {
    pub(in crate::endpoint) fn new(is_introduced: bool, spoke_at: Steady) -> Self {
        Self { is_introduced, spoke_at }
    }
}

pub(in crate::endpoint) enum MembershipChange {
    Introduced(bool),
    Spoke(Steady),
}

forms!(MembershipChange { 1 => Introduced(is_introduced), 2 => Spoke(time) });

impl Saved for SavedMembership {
    type Change = MembershipChange;
    const SECTION: Section = Section::Membership;

    fn apply(&mut self, change: MembershipChange) {
        match change {
            MembershipChange::Introduced(is_introduced) => self.is_introduced = is_introduced,
            MembershipChange::Spoke(time) => self.spoke_at = time,
        }
    }
}

/// A reason to speak, whoever agrees.
#[derive(Clone, Copy)]
struct Doubt {
    /// The party whose view differs, if that is the reason. The beacon then has a summary.
    with: Option<Party>,
    /// The turns given up since.
    quiet: u32,
}

/// The next beacon.
#[derive(Clone, Copy)]
struct Next {
    at: Steady,
    has_summary: bool,
    /// It need not be sent if someone says the same first.
    may_yield: bool,
}

pub(super) struct Beacons {
    saved: Durable<SavedMembership>,
    trickle: Trickle,
    doubt: Option<Doubt>,
    next: Option<Next>,
    /// The rest of a summary that takes several beacons.
    pages: Vec<Summary>,
    is_catching_up: bool,
    /// Until then, answers to its summary may be on their way.
    answered_by: Steady,
}

/// Whether to speak after giving up `quiet` turns. About one of the group does at first, and soon all.
pub(super) fn insists(quiet: u32, base: &mut Base) -> bool {
    let members = base.roster.group().roster().occupied.len() as u32;
    quiet > 0 && base.rng.roll(members) < 4u32.saturating_pow(quiet - 1)
}

impl Beacons {
    pub(super) fn new(saved: Durable<SavedMembership>, is_resumed: bool, base: &mut Base) -> Self {
        let now = base.now();
        let trickle = Trickle::new(base.timing.shortest_beacon_interval(), now, &mut base.rng);
        let (doubt, next, pages, is_catching_up, answered_by) = Default::default();
        let mut beacons = Self { saved, trickle, doubt, next, pages, is_catching_up, answered_by };
        if is_resumed {
            let is_overdue = now.since(beacons.saved.spoke_at) >= CHECK_IN;
            let wait =
                if is_overdue { base.timing.round_trip() } else { base.timing.after_resuming() };
            beacons.speak(now.after(wait + base.rng.jitter(wait)), is_overdue, false);
        }
        beacons
    }

    pub(super) fn saved(&self) -> &SavedMembership {
        &self.saved
    }

    pub(super) fn is_introduced(&self) -> bool {
        self.saved.is_introduced
    }

    pub(super) fn set_introduced(&mut self, is_introduced: bool, base: &mut Base) {
        if self.saved.is_introduced != is_introduced {
            self.saved.commit(MembershipChange::Introduced(is_introduced), &mut base.journal);
        }
    }

    fn speak(&mut self, at: Steady, has_summary: bool, may_yield: bool) {
        let next = self.next.get_or_insert(Next { at, has_summary, may_yield });
        *next = Next {
            at: next.at.min(at),
            has_summary: next.has_summary || has_summary,
            may_yield: next.may_yield && may_yield,
        };
    }

    /// The beacon that is due is to have a summary.
    pub(super) fn add_summary(&mut self) {
        self.next.iter_mut().for_each(|next| next.has_summary = true);
    }

    /// Moves the timer on, and says whether a beacon has become due.
    pub(super) fn advance(&mut self, base: &mut Base) -> bool {
        let now = base.now();
        let Some(turn) = self.trickle.advance(now, &mut base.rng) else { return false };
        let is_overdue = now.since(self.saved.spoke_at) >= base.timing.longest_silence();
        let must = turn == Turn::Overslept
            || is_overdue
            || self.doubt.is_some_and(|doubt| insists(doubt.quiet, base));
        if must || turn == Turn::Speak {
            // Devices that wake together must not speak together.
            let wait =
                base.rng.jitter(base.timing.round_trip() * u32::from(turn == Turn::Overslept));
            self.speak(now.after(wait), false, !must);
        }
        self.doubt.iter_mut().for_each(|doubt| doubt.quiet += 1);
        must || turn == Turn::Speak
    }

    /// The view has changed. If a key has gone out, each informed endpoint speaks soon, since it may be
    /// the only one that some member hears.
    pub(super) fn on_change(&mut self, is_removal: bool, base: &mut Base) {
        self.trickle.reset(base.now(), &mut base.rng);
        if is_removal {
            self.doubt.get_or_insert(Doubt { with: None, quiet: 0 });
        }
    }

    pub(super) fn on_agreement(&mut self, party: Party, wants_answer: bool, base: &mut Base) {
        self.trickle.hear_agreement();
        self.settle_doubt(party);
        if wants_answer {
            let (least, spread) = base.timing.offer_wait();
            self.speak(base.now().after(least + base.rng.jitter(spread)), false, true);
        } else {
            self.next.take_if(|next| next.may_yield);
        }
        if core::mem::take(&mut self.is_catching_up) {
            base.report.push(Event::CaughtUp);
        }
    }

    /// The difference from this party's view has been explained.
    pub(super) fn settle_doubt(&mut self, party: Party) {
        self.doubt.take_if(|doubt| doubt.with == Some(party));
    }

    /// This party's view differs, and it may know more. `is_pressing` says that nobody else can have noticed.
    pub(super) fn on_disagreement(&mut self, party: Party, is_pressing: bool, base: &mut Base) {
        self.trickle.reset(base.now(), &mut base.rng);
        self.doubt =
            Some(Doubt { with: Some(party), quiet: self.doubt.map_or(0, |doubt| doubt.quiet) });
        if is_pressing || base.config.sleeps {
            self.speak(base.now().after(base.rng.jitter(base.timing.listening() / 4)), true, false);
        }
    }

    pub(super) fn catch_up(&mut self, base: &mut Base) {
        self.is_catching_up = true;
        self.trickle.reset(base.now(), &mut base.rng);
        self.speak(base.now(), false, false);
    }

    pub(super) fn due(&self) -> Option<Steady> {
        self.next.map(|next| next.at)
    }

    pub(super) fn next_turn(&self) -> Steady {
        self.trickle.next()
    }

    pub(super) fn answered_by(&self) -> Steady {
        self.answered_by
    }

    /// Whether a device should stay on for its next beacon.
    pub(super) fn is_busy(&self) -> bool {
        self.next.is_some_and(|next| next.has_summary || self.is_catching_up)
    }

    pub(super) fn start(
        &mut self,
        shortfall: Shortfall,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let (now, version) = (base.now(), base.config.version);
        let (Some(next), Ok(own)) = (self.next.take(), base.roster.own()) else { return Ok(None) };
        let has_summary = next.has_summary
            || self.doubt.is_some_and(|doubt| doubt.with.is_some())
            || (version == Version::Two && base.rng.roll(SUMMARY_EVERY) == 0);
        if self.pages.is_empty() {
            self.doubt = None;
            self.pages = if has_summary {
                base.roster.announcements().summary(&mut base.rng)
            } else {
                Vec::new()
            };
        }
        let pages: Vec<_> = self.pages.drain(..self.pages.len().min(MAX_PAGES)).collect();
        if !self.pages.is_empty() {
            self.speak(now, true, false);
        }
        if has_summary || self.is_catching_up {
            let (least, spread) = base.timing.offer_wait();
            self.answered_by = now.after(least + spread + base.timing.listening());
        }
        if now.since(self.saved.spoke_at) >= HOUR {
            self.saved.commit(MembershipChange::Spoke(now), &mut base.journal);
        }
        // Another will follow a plain one that is lost.
        let amount = if version == Version::Three && !has_summary && !self.is_catching_up {
            Amount::Exact
        } else {
            Amount::WithSpares
        };
        let (view, group) = (base.roster.view(), Some(hash::prefix(&base.roster.digest().0)));
        let (serial, wants_answer, period) =
            (own.serial(), self.is_catching_up, base.clock.period().unwrap_or(None));
        let bytes = base.sign(version, |counter| {
            Body::Beacon(Beacon {
                serial,
                view: view.in_beacon(version, counter),
                shortfall,
                pages,
                group,
                wants_answer,
                period,
            })
        })?;
        Ok(Some(Transmission::new(
            Purpose::Other,
            Lane::Membership,
            version,
            bytes,
            Vec::new(),
            amount,
        )))
    }
}
