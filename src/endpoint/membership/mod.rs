//! Keeping every party's view of the group the same, and fetching shares.
//!
//! A signed beacon has a hash of the view. On a mismatch, summaries follow, and then the pieces that they
//! show to be missing.

mod beacons;
mod offers;
mod shares;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::base::Base;
use super::clock::Steady;
use super::link::{Amount, Due, Lane, Reassembly, Transmission};
use super::roster::Merged;
use super::store::Durable;
use super::wire::{Beacon, Counter, Cut, ObjectName, Shortfall, Version};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{Party, Serial, Slot};
use crate::net::{self, Piece};
use beacons::Beacons;
pub(super) use beacons::SavedMembership;
use offers::Offers;
use shares::{ShareJob, Shares};

/// An answer to a frame that anyone could have made is at most this many times as long.
pub(super) const AMPLIFICATION: usize = 3;
/// More than any Join takes.
const MAX_INTRODUCTION: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MembershipJob {
    Offer(Party),
    Beacon,
    Share(ShareJob),
}

pub(super) struct Membership {
    beacons: Beacons,
    offers: Offers,
    shares: Shares,
    /// It sends its own Join or credential with each beacon, until someone shows that they know it.
    is_announcing: bool,
    /// The bytes that it may spend on sending that to parties whose beacons it cannot verify.
    introduction_credit: usize,
}

fn cost(piece: &Piece, base: &Base) -> usize {
    Cut::cost_for(piece.to_bytes().len(), base.config.link.payload_len())
}

impl Membership {
    pub(super) fn new(saved: Durable<SavedMembership>, is_resumed: bool, base: &mut Base) -> Self {
        let (offers, shares, is_announcing, introduction_credit) = Default::default();
        let beacons = Beacons::new(saved, is_resumed, base);
        let mut membership = Self { beacons, offers, shares, is_announcing, introduction_credit };
        membership.shares.expect(Duration::ZERO, base);
        // A sender's credential is often in the members' kits, so it waits until it has to send,
        // unless it has yet to learn who the members are.
        if base.roster.member().is_some() || base.roster.group().members().next().is_none() {
            membership.announce(base);
        }
        membership
    }

    pub(super) fn saved(&self) -> &SavedMembership {
        self.beacons.saved()
    }

    pub(super) fn is_announcing(&self) -> bool {
        self.is_announcing
    }

    /// Starts to send its own Join or credential, unless someone is known to have it.
    pub(super) fn announce(&mut self, base: &mut Base) {
        if !self.beacons.is_introduced() && !mem::replace(&mut self.is_announcing, true) {
            self.beacons.on_change(false, base);
            base.roster.party().into_iter().for_each(|own| self.spread(own, base));
        }
    }

    /// Someone has shown that they know its key.
    pub(super) fn note_introduced(&mut self, base: &mut Base) {
        self.is_announcing = false;
        self.beacons.set_introduced(true, base);
    }

    pub(super) fn on_own_key_changed(&mut self, base: &mut Base) {
        self.is_announcing = false;
        self.beacons.set_introduced(false, base);
    }

    pub(super) fn spread(&mut self, party: Party, base: &Base) {
        self.offers.spread(party, Amount::ForEveryone, base);
    }

    pub(super) fn catch_up(&mut self, base: &mut Base) {
        self.beacons.catch_up(base);
    }

    pub(super) fn hear_fragment(&mut self, name: ObjectName) {
        self.offers.hear_fragment(name);
    }

    /// Whether a piece from the link is worth applying, and can be paid for.
    pub(super) fn hear_piece(&mut self, piece: &Piece, base: &mut Base) -> Result<bool> {
        self.offers.hear_piece(piece, base);
        let Some(own) = base.roster.member().filter(|own| piece.share_for() == Some(own.slot()))
        else {
            return Ok(piece.announcement.is_some());
        };
        if own.column().share(piece.slot()).is_none() || piece.announcement.is_some() {
            base.pay_for_pairings()?;
        }
        Ok(true)
    }

    /// The roster has applied a piece.
    pub(super) fn on_merged(&mut self, piece: &Piece, merged: &Merged, base: &mut Base) {
        for event in &merged.events {
            match event {
                net::Event::Refused { .. } | net::Event::ShareRefused(_) => {}
                // A share is sent only by a member that has heard of this one.
                net::Event::ShareStored(slot) => {
                    self.note_introduced(base);
                    self.shares.stop_asking(*slot);
                }
                _ => {
                    self.beacons.on_change(offers::is_removal(piece), base);
                    if offers::is_removal(piece) {
                        self.offers.note_removal(piece.party());
                    }
                }
            }
        }
        match (&merged.old, &merged.new) {
            (_, Some(Identity::Member(newcomer))) => self.shares.welcome(newcomer.slot(), base),
            (Some(Identity::Member(old)), None) => self.shares.stop_asking(old.slot()),
            _ => {}
        }
    }

    /// Takes a fresh beacon from a party in good standing.
    pub(super) fn on_beacon(
        &mut self,
        (from, version, counter): (Party, Version, Counter),
        beacon: &Beacon,
        base: &mut Base,
    ) -> Result<()> {
        let announcements = base.roster.announcements();
        let answers = beacon.pages.iter().map(|page| announcements.answer(page));
        let lacked = answers.collect::<Result<Vec<_>>>()?.concat();
        let is_behind = beacon.pages.iter().any(|page| announcements.is_behind(page));
        if beacon.view == base.roster.view().in_beacon(version, counter)
            && !is_behind
            && lacked.is_empty()
        {
            self.note_introduced(base);
            self.beacons.on_agreement(from, beacon.wants_answer, base);
            return Ok(());
        }
        if is_behind || lacked.is_empty() {
            self.beacons.on_disagreement(from, false, base);
        } else {
            self.beacons.on_change(false, base);
            self.beacons.settle_doubt(from);
        }
        if !lacked.is_empty() {
            self.offers.answer(from, &lacked, beacon.shortfall, base);
        }
        Ok(())
    }

    /// Takes a beacon of `len` bytes whose key is unknown or out, and which anyone could have made.
    pub(super) fn on_unverified_beacon(
        &mut self,
        party: Party,
        serial: Serial,
        len: usize,
        base: &mut Base,
    ) {
        if !base.roster.group().standing_at(party, serial).is_out() {
            self.introduction_credit =
                (self.introduction_credit + len * AMPLIFICATION).min(MAX_INTRODUCTION);
        } else if let [piece] = &base.roster.announcements().evidence(party)[..]
            && cost(piece, base) <= AMPLIFICATION * len
        {
            self.offers.offer(party, Amount::Exact, true, base);
        }
    }

    /// A confirmation has shown whether this party's view is the same.
    pub(super) fn on_confirmation(&mut self, party: Party, agrees: bool, base: &mut Base) {
        match agrees {
            true => self.beacons.on_agreement(party, false, base),
            false => self.beacons.on_disagreement(party, true, base),
        }
    }

    pub(super) fn on_share_request(
        &mut self,
        asker: Slot,
        version: Version,
        shortfall: Shortfall,
        base: &Base,
    ) {
        self.shares.on_request(asker, version, shortfall, base);
    }

    /// A fresh and authentic frame has come from this member.
    pub(super) fn hear(&mut self, slot: Slot, base: &Base) {
        self.shares.hear(slot, base);
    }

    /// Moves the beacon's timer on. What goes with a beacon is sent just before it.
    pub(super) fn advance(&mut self, base: &mut Base) {
        let (true, Some(own)) = (self.beacons.advance(base), base.roster.party()) else { return };
        self.offers.repeat_removals(base);
        // Two halves of a group that have never met can verify nothing until one says who it is.
        let price = |pieces: Vec<Piece>| pieces.iter().map(|piece| cost(piece, base) * 4 / 3).sum();
        let rest = (self.introduction_credit > 0 && !self.is_announcing)
            .then(|| {
                self.introduction_credit
                    .checked_sub(price(base.roster.announcements().evidence(own)))
            })
            .flatten();
        if self.is_announcing || rest.is_some() {
            self.introduction_credit = rest.unwrap_or(self.introduction_credit);
            self.offers.spread(own, Amount::More(Shortfall::EVERYTHING), base);
            // A neighbour that has this key already then sends its own, which this endpoint may lack.
            self.beacons.add_summary();
        }
    }

    pub(super) fn next_turn(&self) -> Steady {
        self.beacons.next_turn()
    }

    /// Until when a device should stay on for membership, unless that is until something has been sent.
    pub(super) fn busy_until(&self) -> Option<Steady> {
        (!self.beacons.is_busy() && self.offers.jobs().next().is_none())
            .then(|| self.beacons.answered_by())
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<MembershipJob>> {
        let beacon = self.beacons.due().map(|at| Due {
            lane: Lane::Membership,
            at,
            job: MembershipJob::Beacon,
        });
        let offers = self.offers.jobs().map(|due| due.map(MembershipJob::Offer));
        offers.chain(beacon).chain(self.shares.jobs().map(|due| due.map(MembershipJob::Share)))
    }

    pub(super) fn start(
        &mut self,
        job: MembershipJob,
        reassembly: &Reassembly,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        match job {
            MembershipJob::Offer(party) => Ok(self.offers.start(party, base)),
            MembershipJob::Beacon => self.beacons.start(reassembly.shortfall(), base),
            MembershipJob::Share(job) => {
                Ok(self.shares.start(job, reassembly.share_shortfall(), base))
            }
        }
    }

    /// About how many bytes of pieces are waiting for their turn.
    pub(super) fn bytes_due(&self, base: &Base) -> usize {
        let pieces =
            self.offers.jobs().flat_map(|due| base.roster.announcements().evidence(due.job));
        pieces.map(|piece| cost(&piece, base)).sum()
    }
}
