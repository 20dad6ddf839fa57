//! A relay's store: keys with the shares that have arrived, and rosters made of those keys.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec;
use alloc::vec::Vec;

use super::observer::Observer;
use crate::encoding::{Decoded, Reader, Version, Writer};
use crate::error::{Error, Limit, Result};
use crate::group::Group;
use crate::keys::Certificate;
use crate::names::{Capacity, Fingerprint, Slot, Window};
use crate::roster::Scope;
use crate::scheme::Share;

/// It has a key for every member of the current roster and of each past one.
#[derive(Default)]
pub(super) struct KeyStore {
    pub(super) window: Window,
    /// The one that has gone unused longest comes first.
    keys: VecDeque<Certificate>,
    /// Each key's shares, by column. Each was checked before it was stored.
    shares: BTreeMap<Fingerprint, Vec<Option<Share>>>,
    /// The rosters that the relay itself passed through. Oldest first, all different.
    passed: VecDeque<Group>,
    /// The rosters that unsigned summaries told of. They have a window of their own, so that they
    /// cannot push the others out.
    told: VecDeque<Group>,
}

impl KeyStore {
    /// Room for keys that have yet to join: a full group, a spare for each, and a few more.
    fn max_waiting(capacity: Capacity) -> usize {
        2 * capacity.len() + 32
    }

    /// Room for a full group, as many keys again, and one for each past roster. Format version 1
    /// holds no more.
    fn usual_room(window: Window, slots: usize) -> usize {
        2 * slots + window.len()
    }

    /// Refuses a new key that has yet to join, if keeping it would mean dropping another.
    pub(super) fn check_room(&self, view: &Observer, new: &Certificate) -> Result<()> {
        let waiting = self.certificates().filter(|held| view.may_yet_join(held)).count();
        let is_full = waiting >= Self::max_waiting(view.group.params().capacity());
        if is_full && view.may_yet_join(new) && !self.shares.contains_key(&new.fingerprint()) {
            return Err(Error::Limit(Limit::WaitingKeys));
        }
        Ok(())
    }

    /// Every past roster, with those that the relay passed through first, and newest first.
    pub(super) fn rosters(&self) -> impl Iterator<Item = &Group> {
        self.passed.iter().rev().chain(self.told.iter().rev())
    }

    pub(super) fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.keys.iter()
    }

    pub(super) fn shares(&self, owner: &Certificate) -> &[Option<Share>] {
        self.shares.get(&owner.fingerprint()).map_or(&[], Vec::as_slice)
    }

    pub(super) fn share(&self, owner: &Certificate, column: Slot) -> Option<&Share> {
        self.shares(owner).get(column.index())?.as_ref()
    }

    /// Makes `owner`'s key the last to be dropped, adding it if it is new, and stores `shares` in
    /// it.
    pub(super) fn insert_or_refresh<'a>(
        &mut self,
        group: &Group,
        owner: &Certificate,
        shares: impl IntoIterator<Item = (Slot, &'a Share)>,
    ) {
        let place = self.keys.iter().position(|key| key == owner);
        let key = place.and_then(|place| self.keys.remove(place)).unwrap_or_else(|| owner.clone());
        let none = || vec![None; group.params().capacity().len()];
        let held = self.shares.entry(key.fingerprint()).or_insert_with(none);
        for (column, share) in shares {
            held[column.index()] = Some(share.clone());
        }
        self.keys.push_back(key);
    }

    pub(super) fn remember_passed(&mut self, roster: Group) {
        self.told.retain(|known| *known != roster);
        self.passed.retain(|known| *known != roster);
        self.passed.push_back(roster);
    }

    pub(super) fn remember_told(&mut self, roster: Group) {
        if !self.passed.contains(&roster) {
            self.told.retain(|known| *known != roster);
            self.told.push_back(roster);
        }
    }

    /// Drops what is over the limits. A key stays while it is a member's, may yet join, or is in a
    /// roster that the relay passed through.
    pub(super) fn trim(&mut self, view: &Observer) {
        for rosters in [&mut self.passed, &mut self.told] {
            rosters.drain(..rosters.len().saturating_sub(self.window.len()));
        }
        let is_needed = |key: &Certificate| {
            let mut rosters = [&view.group].into_iter().chain(&self.passed);
            view.may_yet_join(key) || rosters.any(|roster| roster.contains(key))
        };
        let superseded = self.keys.iter().filter(|key| !is_needed(key)).count();
        // Only a roster that a summary told of can need a superseded key. Such keys get whatever
        // room the other keys leave, and at least enough for one roster.
        let slots = view.group.params().capacity().len();
        let over = self.keys.len().saturating_sub(Self::usual_room(self.window, slots));
        let mut excess = over.min(superseded.saturating_sub(slots));
        self.keys.retain(|key| {
            let keep = excess == 0 || is_needed(key);
            if !keep {
                excess -= 1;
                self.told.retain(|roster| !roster.contains(key));
                self.shares.remove(&key.fingerprint());
            }
            keep
        });
    }

    /// Shares are not checked again, which would take seconds: the checksum guards against damage,
    /// and each receiver checks what it is sent.
    pub(super) fn read(input: &mut Reader<'_>, current: &Group) -> Decoded<Self> {
        let window: Window = input.get()?;
        let scope = current.scope();
        let capacity = scope.params.capacity();
        let most = if input.is_version_2() {
            usize::from(u16::MAX)
        } else {
            Self::usual_room(window, capacity.len())
        };
        let mut held = BTreeMap::new();
        let keys = input.list(most, |input| {
            let certificate = scope.read_certificate(input)?;
            let shares: Vec<Option<Share>> = input.repeat(capacity.len(), 1)?;
            input.require(shares[certificate.slot().index()].is_none(), "flag")?;
            held.insert(certificate.fingerprint(), shares);
            Ok(certificate)
        })?;
        let complete = current.members().all(|member| held.contains_key(&member.fingerprint()));
        input.require(held.len() == keys.len() && complete, "keys")?;

        let mut seen = BTreeSet::new();
        let mut roster = |input: &mut Reader<'_>| {
            let members = input.list(capacity.len(), |input| {
                let key = keys.get(usize::from(input.get::<u16>()?));
                key.cloned().ok_or_else(|| input.invalid("index"))
            })?;
            input.require(members.is_sorted_by(|a, b| a.slot() < b.slot()), "order")?;
            let roster =
                Group::assemble(scope.clone(), members).map_err(|error| input.refuse(error))?;
            input.require(seen.insert(roster.roster_id()), "rosters").map(|()| roster)
        };
        let passed = input.list(window.len(), &mut roster)?.into();
        let told =
            if input.is_version_2() { input.list(window.len(), roster)? } else { Vec::new() };
        Ok(Self { window, keys: keys.into(), shares: held, passed, told: told.into() })
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        let fingerprints = self.certificates().map(Certificate::fingerprint);
        let places: BTreeMap<_, _> = fingerprints.zip(0u16..).collect();
        out.put(&self.window).put(&(self.keys.len() as u32));
        for key in &self.keys {
            out.put(&scope.pack(key)).each(self.shares(key));
        }
        let told = out.is_version_2().then_some(&self.told);
        for rosters in [&self.passed].into_iter().chain(told) {
            out.put(&(rosters.len() as u32));
            for roster in rosters {
                out.list(roster.members().filter_map(|member| places.get(&member.fingerprint())));
            }
        }
    }

    pub(super) fn version(&self) -> Version {
        let most = |key| Self::usual_room(self.window, self.shares(key).len());
        let has_many_keys = self.keys.front().is_some_and(|key| self.keys.len() > most(key));
        Version::two_if(has_many_keys || !self.told.is_empty())
    }
}
