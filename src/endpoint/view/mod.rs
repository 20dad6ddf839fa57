//! The group as an endpoint sees it. Its own secret keys are inside, and only the holder of the
//! [`Keyring`] can reach them.
//!
//! To apply a piece takes pairings, which a restart must not. So the view has no records in the
//! journal, and each call that changes it asks for a snapshot.
//!
//! A removal is saved at once, and a Join or a share within a minute.

mod keyring;
mod role;

use alloc::vec::Vec;

use super::journal::Journal;
use super::random::SecretRng;
use super::timing::Instant;
use super::wire::ViewHash;
use crate::encoding::{Checks, Hasher};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Certificate, Identity, PublicKey, SecretKey};
use crate::member::Member;
use crate::names::{Capacity, GroupDigest, Party, Period, Serial, Slot, Timestamp};
use crate::net::{self, Announcements, Piece};
use crate::registry::Vetted;
pub(crate) use keyring::{Keyring, Keys, PairingBudget};
pub(crate) use role::Role;

/// What applying a piece has changed.
pub(crate) struct Merged {
    pub(crate) events: Vec<net::Event>,
    /// The key that has gone out of the piece's place, and the one that has come in.
    pub(crate) old: Option<Identity>,
    pub(crate) new: Option<Identity>,
    pub(crate) has_own_key_changed: bool,
}

pub(crate) struct GroupView {
    role: Role,
    /// These two follow from the role, and are needed for nearly every frame.
    own: Option<Identity>,
    hash: ViewHash,
    /// The time by which credentials expire.
    now: Timestamp,
    /// What the clock reads. If it has lost the time, `now` is only a lower bound.
    reading: Timestamp,
    /// Its period keys are damaged, so it derives none until there is another period to forget.
    cannot_derive: bool,
}

impl GroupView {
    pub(crate) fn new(role: Role) -> Self {
        let mut view = Self {
            role,
            own: None,
            hash: ViewHash([0; 32]),
            now: Timestamp::from_secs(0),
            reading: Timestamp::from_secs(0),
            cannot_derive: false,
        };
        view.refresh();
        view
    }

    fn refresh(&mut self) {
        let Announcements(group, ledger) = self.role.announcements();
        self.hash = ViewHash(ledger.digest(group).digest());
        self.own = self.role.identity();
    }

    pub(crate) fn announcements(&self) -> Announcements<'_> {
        self.role.announcements()
    }

    pub(crate) fn group(&self) -> &Group {
        self.role.group()
    }

    pub(crate) fn digest(&self) -> GroupDigest {
        self.group().scope().digest
    }

    pub(crate) fn hash(&self) -> ViewHash {
        self.hash
    }

    pub(crate) fn capacity(&self) -> Capacity {
        self.group().params().capacity()
    }

    pub(crate) fn member_count(&self) -> usize {
        self.group().roster().occupied.len()
    }

    /// The slot that it reads in, even once its key is out. An outside sender has none.
    pub(crate) fn reading_slot(&self) -> Option<Slot> {
        self.role.member().map(Member::slot)
    }

    /// The earliest period that it can read, once it has begun to forget.
    pub(crate) fn earliest_period(&self) -> Option<Period> {
        self.role.member()?.earliest_period()
    }

    /// Refuses a date that its key cannot read.
    pub(crate) fn check_period(&self, period: Option<Period>) -> Result<()> {
        self.role.member().ok_or(Error::WrongRole)?.check_period(period)
    }

    /// The members whose shares it lacks.
    pub(crate) fn missing_shares(&self) -> impl Iterator<Item = &Certificate> {
        self.role.member().into_iter().flat_map(Member::missing_shares)
    }

    pub(crate) fn has_share_from(&self, owner: Slot) -> bool {
        self.role.member().is_some_and(|own| own.column().share(owner).is_some())
    }

    /// Its own share for the member in `slot`, while the group has its key.
    pub(crate) fn share_for(&self, slot: Slot) -> Option<Piece> {
        let key = self.role.node().filter(|_| self.own.is_some())?.public_key();
        let share = key.packed_share(slot).ok()?.clone();
        Some(Piece::share(self.group().scope(), key.certificate(), slot, share))
    }

    /// Its own place, while the group has its key.
    pub(crate) fn party(&self) -> Option<Party> {
        self.own.as_ref().map(Identity::party)
    }

    pub(crate) fn own(&self) -> Result<Identity> {
        self.own.clone().ok_or_else(|| match self.role.member() {
            Some(member) => {
                let own = Identity::Member(member.certificate().clone());
                Error::SignerOut { party: own.party(), standing: member.standing(&own) }
            }
            None => Error::NoCredential,
        })
    }

    /// The key that holds a place, if it is in good standing.
    pub(crate) fn peer(&self, party: Party) -> Result<Identity> {
        let Some(holder) = self.group().holder(party) else {
            self.group().standing_at(party, Serial::MIN).refuse_if_out(party)?;
            return Err(Error::SlotVacant(party.slot()));
        };
        self.group().standing(&holder, Some(self.now)).refuse_if_out(party)?;
        if holder.expires().is_some_and(|expires| !self.reading.can_judge(expires))
            && self.party() != Some(party)
        {
            return Err(Error::TimeNeeded);
        }
        Ok(holder)
    }

    /// The member that an answer claims to be `from`, or none if it is `to` someone else.
    pub(crate) fn answerer(&self, from: Party, to: Party) -> Result<Option<Identity>> {
        if self.party() != Some(to) {
            return Ok(None);
        }
        match self.peer(from)? {
            Identity::Sender(_) => Err(Error::WrongRole),
            reader => Ok(Some(reader)),
        }
    }

    /// The time is not saved.
    pub(crate) fn set_time(&mut self, now: Timestamp, reading: Timestamp) {
        self.reading = reading;
        self.now = now;
        if let Role::Member(node) = &mut self.role {
            node.set_time(now);
        }
    }

    /// Applies a piece. A Join or a share need not be saved before `save_by`.
    pub(crate) fn merge(
        &mut self,
        piece: &Piece,
        vetted: Option<&Vetted>,
        save_by: Instant,
        journal: &mut Journal,
    ) -> Result<Merged> {
        let before = self.group().holder(piece.party());
        let checks = vetted.map_or(Checks::All, |it| it.announcement);
        let share = vetted.and_then(|it| it.share.as_ref());
        let events = match &mut self.role {
            Role::Member(node) => node.apply_without_archive(piece, checks, share)?,
            Role::Sender(observer, _) => observer.merge(piece, checks)?.into_iter().collect(),
        };
        let own = self.own.clone();
        let after = self.group().holder(piece.party());
        let (old, new) = if before == after { (None, None) } else { (before, after) };
        for event in &events {
            match event {
                net::Event::Refused { .. } | net::Event::ShareRefused(_) => {}
                net::Event::ShareStored(_) => journal.request_snapshot_by(save_by),
                _ if old.is_none() && new.is_some() => {
                    self.refresh();
                    journal.request_snapshot_by(save_by);
                }
                // A key that is out must not come back with a restart.
                _ => {
                    self.refresh();
                    journal.request_snapshot();
                }
            }
        }
        Ok(Merged { events, old, new, has_own_key_changed: own != self.own })
    }

    pub(crate) fn rotate(
        &mut self,
        public_key: &PublicKey,
        secret_key: &SecretKey,
        journal: &mut Journal,
    ) -> Result<()> {
        public_key.check_whole(self.capacity())?;
        let Role::Member(node) = &mut self.role else { return Err(Error::WrongRole) };
        node.rotate(public_key, secret_key)?;
        node.erase_past();
        self.cannot_derive = false;
        self.refresh();
        journal.request_snapshot();
        Ok(())
    }

    /// Refuses the periods before `earliest`. Their keys may take [steps](Self::derive_step) to
    /// erase.
    pub(crate) fn forget_before(&mut self, earliest: Period, journal: &mut Journal) {
        if let Some(member) = self.role.member_mut()
            && member.earliest_period() < Some(earliest)
        {
            self.cannot_derive = false;
            member.start_forgetting(earliest);
            if member.erasing_before().is_none() {
                journal.request_snapshot();
            }
        }
    }

    /// Its earliest period, while it works on erasing the key of those before.
    pub(crate) fn erasing_before(&self) -> Option<Period> {
        self.role.member()?.erasing_before().filter(|_| !self.cannot_derive)
    }

    /// Whether forgetting up to `earliest` would take any more steps.
    pub(crate) fn lacks_keys_from(&self, earliest: Period) -> bool {
        !self.cannot_derive && self.role.member().is_some_and(|it| it.lacks_keys_from(earliest))
    }

    /// Takes a step towards the keys that start at `earliest`, and erases what that lets it.
    pub(crate) fn derive_step(
        &mut self,
        earliest: Period,
        rng: &mut SecretRng,
        journal: &mut Journal,
    ) -> Result<()> {
        let Some(member) = self.role.member_mut() else { return Ok(()) };
        let is_late = member.erasing_before().is_some();
        let outcome = member.derive_step(earliest, &Hasher::random("forget", rng));
        self.cannot_derive = outcome.is_err();
        member.erase_refused();
        // Progress is saved too, so that a device that is never on for long still finishes.
        if is_late && (outcome != Ok(false) || member.erasing_before().is_none()) {
            journal.request_snapshot();
        }
        outcome.map(drop)
    }
}
