//! Keeping every party's view of the group the same, and fetching shares.
//!
//! A signed beacon has a hash of its writer's view. On a mismatch, summaries follow, and then the
//! pieces that they show to be missing.

mod beacons;
mod catch_up;
mod gossip;
mod saved;
mod shares;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::env::Env;
use super::journal::Journal;
use super::link::{AMPLIFICATION, Amount, Due, Reassembly, Transmission};
use super::random::{Dice, Randomness};
use super::timing::Instant;
use super::view::{Merged, PairingBudget};
use super::wire::{Beacon, Counter, Fragmenter, Shortfall};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{Party, Serial};
use crate::net::{self, Piece};
use beacons::Beacons;
use gossip::Gossip;
pub(crate) use saved::SavedMembership;
use shares::{ShareJob, Shares};

/// More than any Join takes.
const MAX_INTRODUCTION: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MembershipJob {
    /// Pass on the piece for this place.
    Piece(Party),
    Beacon,
    Share(ShareJob),
}

pub(crate) struct Membership {
    pub(crate) beacons: Beacons,
    pub(crate) gossip: Gossip,
    pub(crate) shares: Shares,
    /// It sends its own Join or credential with each beacon, until someone shows that they know it.
    is_announcing: bool,
    /// The bytes that it may spend on sending that to parties whose beacons it cannot verify.
    introduction_credit: usize,
    /// The same for showing such a party that its key is out, or that another has its place.
    evidence_credit: usize,
}

/// The bytes that a piece takes on the link.
fn cost(piece: &Piece, env: &Env) -> usize {
    Fragmenter::cost_for(piece.to_bytes().len(), env.config.link.payload_len())
}

impl Membership {
    pub(crate) fn new(
        saved: SavedMembership,
        is_resumed: bool,
        env: &Env,
        dice: &mut Dice,
    ) -> Self {
        let mut membership = Self {
            beacons: Beacons::new(saved, is_resumed, env, dice),
            gossip: Gossip::default(),
            shares: Shares::default(),
            is_announcing: false,
            introduction_credit: 0,
            evidence_credit: 0,
        };
        membership.shares.expect(Duration::ZERO, env, dice);
        // A sender's credential is often in the members' kits, so it waits until it has to send,
        // unless it has yet to learn who the members are.
        if env.view.reading_slot().is_some() || env.view.member_count() == 0 {
            membership.announce(env, dice);
        }
        membership
    }

    pub(crate) fn is_announcing(&self) -> bool {
        self.is_announcing
    }

    /// Starts to send its own Join or credential, unless someone is known to have it.
    pub(crate) fn announce(&mut self, env: &Env, dice: &mut Dice) {
        if !self.beacons.is_introduced() && !mem::replace(&mut self.is_announcing, true) {
            self.beacons.on_change(env, dice);
            if let Some(own) = env.view.party() {
                self.gossip.spread(own, Amount::ForEveryone, env);
            }
        }
    }

    /// Someone has shown that they know its key.
    pub(crate) fn on_introduced(&mut self, journal: &mut Journal) {
        self.is_announcing = false;
        self.beacons.set_introduced(true, journal);
    }

    pub(crate) fn on_own_key_changed(&mut self, journal: &mut Journal) {
        self.is_announcing = false;
        self.beacons.set_introduced(false, journal);
    }

    /// Whether a piece from the link is worth applying. A share for this member costs pairings.
    pub(crate) fn on_piece(
        &mut self,
        piece: &Piece,
        env: &Env,
        pairings: &mut PairingBudget,
    ) -> Result<bool> {
        self.gossip.on_piece(piece, env);
        if env.view.reading_slot().is_none_or(|own| piece.share_for() != Some(own)) {
            return Ok(piece.announcement.is_some());
        }
        if !env.view.has_share_from(piece.slot()) || piece.announcement.is_some() {
            pairings.spend(env.now())?;
        }
        Ok(true)
    }

    /// The view has taken a piece in.
    pub(crate) fn on_merged(
        &mut self,
        piece: &Piece,
        merged: &Merged,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) {
        for event in &merged.events {
            match event {
                net::Event::Refused { .. } | net::Event::ShareRefused(_) => {}
                // A share is sent only by a member that has heard of this one.
                net::Event::ShareStored(slot) => {
                    self.on_introduced(journal);
                    self.shares.stop_asking(*slot);
                }
                // A class A device has nobody to tell, and its back end tells each device once.
                _ if env.config.link.is_class_a_device() => {}
                _ if gossip::is_removal(piece) && env.config.link.is_back_end() => {
                    self.gossip.spread(piece.party(), Amount::ForEveryone, env)
                }
                _ if gossip::is_removal(piece) => {
                    self.beacons.on_removal(env, dice);
                    self.gossip.on_removal(piece.party());
                }
                _ => self.beacons.on_change(env, dice),
            }
        }
        match (&merged.old, &merged.new) {
            (_, Some(Identity::Member(newcomer))) => {
                // A member whose Join the authority signed has the shares of all who came before
                // it.
                if !piece.is_enrolment(env.view.group().scope()) {
                    self.shares.offer(newcomer.slot(), env, dice);
                }
                self.shares.expect_from(newcomer.slot(), env, dice);
            }
            (Some(Identity::Member(old)), None) => self.shares.stop_asking(old.slot()),
            _ => {}
        }
    }

    /// Takes a fresh beacon from a party in good standing, and says whether their views agree.
    pub(crate) fn on_beacon(
        &mut self,
        from: Party,
        counter: Counter,
        beacon: &Beacon,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) -> Result<bool> {
        let announcements = env.view.announcements();
        let mut lacked = Vec::new();
        for page in &beacon.pages {
            lacked.append(&mut announcements.answer(page)?);
        }
        let is_behind = beacon.pages.iter().any(|page| announcements.is_behind(page));
        if beacon.view == env.view.hash().salted(counter) && !is_behind && lacked.is_empty() {
            self.on_introduced(journal);
            self.beacons.on_agreement(from, beacon.wants_answer, env, journal, dice);
            return Ok(true);
        }
        if is_behind || lacked.is_empty() {
            self.beacons.on_disagreement(from, false, env, dice);
        } else {
            self.beacons.on_change(env, dice);
            self.beacons.settle_doubt(from);
        }
        if !lacked.is_empty() {
            self.gossip.answer(from, &lacked, beacon.shortfall, env, dice);
        }
        Ok(false)
    }

    /// Takes a beacon of `len` bytes that anyone could have made. Its key is unknown or out, or is
    /// not the one that has its place and serial.
    pub(crate) fn on_unverified_beacon(
        &mut self,
        party: Party,
        serial: Serial,
        len: usize,
        env: &Env,
        dice: &mut Dice,
    ) {
        let credit = len * AMPLIFICATION;
        let has_rival = env.view.group().holder(party).is_some_and(|key| key.serial() == serial);
        if !has_rival && !env.view.group().standing_at(party, serial).is_out() {
            self.introduction_credit = (self.introduction_credit + credit).min(MAX_INTRODUCTION);
            return;
        }
        // A revocation is short. A newer Join, or the two of a conflict, take a few beacons'
        // credit.
        self.evidence_credit = (self.evidence_credit + credit).min(2 * MAX_INTRODUCTION);
        let price = env.view.announcements().evidence(party).iter().map(|it| cost(it, env)).sum();
        if let Some(rest) = self.evidence_credit.checked_sub(price) {
            self.evidence_credit = rest;
            self.gossip.pass_on(party, Amount::Exact, true, env, dice);
        }
    }

    /// A confirmation has shown whether this party's view is the same.
    pub(crate) fn on_confirmation(
        &mut self,
        party: Party,
        agrees: bool,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) {
        match agrees {
            true => {
                self.beacons.on_agreement(party, false, env, journal, dice);
                self.beacons.on_confirmed(env);
            }
            false => self.beacons.on_disagreement(party, true, env, dice),
        }
    }

    /// Moves the beacon's timer on. What goes with a beacon is sent just before it.
    pub(crate) fn advance(&mut self, env: &Env, dice: &mut Dice) {
        let is_due = self.beacons.advance(self.is_announcing, env, dice);
        let Some(own) = env.view.party().filter(|_| is_due) else { return };
        self.gossip.repeat_removals(env);
        // Two halves of a group that have never met can verify nothing until one says who it is.
        if self.is_announcing || self.pay_for_introduction(own, env) {
            self.gossip.spread(own, Amount::More(Shortfall::EVERYTHING), env);
            // A neighbour that has this key already then sends its own, which this endpoint may
            // lack.
            self.beacons.add_summary();
        }
    }

    fn pay_for_introduction(&mut self, own: Party, env: &Env) -> bool {
        if self.introduction_credit == 0 {
            return false;
        }
        let pieces = env.view.announcements().evidence(own);
        let price = pieces.iter().map(|piece| cost(piece, env) * 4 / 3).sum();
        let rest = self.introduction_credit.checked_sub(price);
        rest.map(|rest| self.introduction_credit = rest).is_some()
    }

    /// Until when a device should stay on for membership, or none while it has something to send.
    pub(crate) fn busy_until(&self, env: &Env) -> Option<Instant> {
        self.beacons.busy_until(env).filter(|_| self.gossip.jobs().next().is_none())
    }

    pub(crate) fn jobs(&self) -> impl Iterator<Item = Due<MembershipJob>> {
        let pieces = self.gossip.jobs().map(|due| due.map(MembershipJob::Piece));
        let beacon = self.beacons.due().map(|due| due.map(|()| MembershipJob::Beacon));
        let shares = self.shares.jobs().map(|due| due.map(MembershipJob::Share));
        pieces.chain(beacon).chain(shares)
    }

    pub(crate) fn start(
        &mut self,
        job: MembershipJob,
        reassembly: &Reassembly,
        env: &Env,
        journal: &mut Journal,
        random: &mut Randomness,
    ) -> Option<Transmission> {
        match job {
            MembershipJob::Piece(party) => self.gossip.start(party, env),
            MembershipJob::Beacon => {
                self.beacons.start(reassembly.shortfall(), env, journal, &mut random.secret)
            }
            MembershipJob::Share(job) => {
                self.shares.start(job, reassembly.share_shortfall(), env, &mut random.dice)
            }
        }
    }

    /// About how many bytes of pieces are waiting to be sent.
    pub(crate) fn bytes_due(&self, env: &Env) -> usize {
        let pieces = self.gossip.jobs().flat_map(|due| env.view.announcements().evidence(due.job));
        pieces.map(|piece| cost(&piece, env)).sum()
    }
}
