//! A group's outside senders, and what it knows of keys that are not in it.

use alloc::vec::Vec;

use super::Group;
use crate::encoding::{Decoded, Reader, fields};
use crate::error::{Error, Limit, Result};
use crate::keys::{Credential, Identity, SenderPublicKey};
use crate::map::map_of;
use crate::names::{Party, Serial, Slot, Standing, Timestamp};

/// With this many, the largest group still fits the limit on its encoding.
const MAX_REVOKED_KEYS: usize = 8192;

/// Every key of a slot up to `serial` is out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bar {
    pub(crate) serial: Serial,
    /// By the authority's word, and not its owner's.
    pub(crate) is_revoked: bool,
}

fields!(Bar { serial, is_revoked });

impl Group {
    /// The outside senders, in order of slot. Some may have [expired](Credential::expires).
    pub fn senders(&self) -> impl Iterator<Item = &Credential> + Clone {
        self.senders.values()
    }

    /// The latest credential for an outside sender's `key`.
    pub(crate) fn credential_of(&self, key: SenderPublicKey) -> Option<&Credential> {
        self.senders().filter(|held| held.key() == key).max_by_key(|held| held.serial())
    }

    /// Whoever has this place now.
    pub(crate) fn holder(&self, party: Party) -> Option<Identity> {
        match party {
            Party::Member(slot) => self.member(slot).cloned().map(Identity::Member),
            Party::Sender(slot) => self.senders.get(&slot).cloned().map(Identity::Sender),
        }
    }

    /// Revokes the key of the sender in `slot` for good. Gives the places that it holds, for the
    /// caller to vacate.
    pub(crate) fn revoke_sender_key(&mut self, slot: Slot) -> Result<Vec<Party>> {
        let key = self.senders.get(&slot).ok_or(Error::SlotVacant(slot))?.key();
        if self.revoked_keys.len() >= MAX_REVOKED_KEYS {
            return Err(Error::Limit(Limit::RevokedKeys));
        }
        self.revoked_keys.insert(*key.as_bytes());
        let credentials = self.senders().filter(|held| held.key() == key);
        Ok(credentials.map(|held| Party::Sender(held.slot())).collect())
    }

    /// The standing of a key that is known only by its place and serial.
    pub(crate) fn standing_at(&self, party: Party, serial: Serial) -> Standing {
        match (self.holder(party), self.bars.get(&party)) {
            (Some(Identity::Member(held)), _) if held.serial() == serial => Standing::Member,
            (Some(held), _) if held.serial() == serial => Standing::Sender,
            (Some(held), _) if held.serial() > serial => Standing::Superseded,
            (_, Some(bar)) if bar.serial >= serial && bar.is_revoked => Standing::Revoked,
            (_, Some(bar)) if bar.serial >= serial => Standing::Superseded,
            _ => Standing::Unknown,
        }
    }

    /// Whether the member's key with this slot and serial is known to be out.
    pub(crate) fn is_out(&self, slot: Slot, serial: Serial) -> bool {
        self.standing_at(Party::Member(slot), serial).is_out()
    }

    /// The standing of a checked key at the time `now`, if the time is known.
    pub(crate) fn standing(&self, identity: &Identity, now: Option<Timestamp>) -> Standing {
        if self.revoked_keys.contains(identity.verifying_key().as_bytes()) {
            return Standing::Revoked;
        }
        let standing = self.standing_at(identity.party(), identity.serial());
        let is_held = self.holder(identity.party()).as_ref() == Some(identity);
        match (standing, identity, identity.expires(), now) {
            (standing, ..) if standing.is_out() => standing,
            // Two keys with one serial put each other out.
            (Standing::Member | Standing::Sender, ..) if !is_held => Standing::Superseded,
            (standing, Identity::Member(_), ..) => standing,
            (_, _, Some(_), None) => Standing::Unknown,
            (_, _, Some(expires), Some(now)) if now >= expires => Standing::Expired,
            _ => Standing::Sender,
        }
    }

    pub(crate) fn bar(&self, party: Party) -> Option<Bar> {
        self.bars.get(&party).copied()
    }

    pub(crate) fn set_bar(&mut self, party: Party, bar: Option<Bar>) {
        match bar {
            Some(bar) => self.bars.insert(party, bar),
            None => self.bars.remove(&party),
        };
    }

    /// Takes what `other`, a view of the same group, knows beside its members.
    pub(crate) fn copy_senders_and_bars(&mut self, other: &Self) {
        self.senders.clone_from(&other.senders);
        self.revoked_keys.clone_from(&other.revoked_keys);
        self.bars = other
            .bars
            .iter()
            .map(|(party, bar)| (*party, *bar))
            .filter(|(party, _)| self.holder(*party).is_none())
            .collect();
    }

    pub(super) fn read_senders_and_bars(&mut self, input: &mut Reader<'_>) -> Decoded<()> {
        let senders = input.list(Party::MAX_SENDERS, |input| self.scope.read_credential(input))?;
        input.require(senders.is_sorted_by(|a, b| a.slot() < b.slot()), "order")?;
        self.senders = map_of(senders.into_iter().map(|sender| (sender.slot(), sender)));

        self.bars = input.map(self.seats.len() + Party::MAX_SENDERS, Reader::get)?;
        let is_vacant =
            |party| self.scope.check_party(party).is_ok() && self.holder(party).is_none();
        input.require(self.bars.keys().all(|party| is_vacant(*party)), "party")
    }

    pub(super) fn read_revoked_keys(&mut self, input: &mut Reader<'_>) -> Decoded<()> {
        let keys: Vec<[u8; 32]> = input.list(MAX_REVOKED_KEYS, Reader::get)?;
        input.require(keys.is_sorted_by(|a, b| a < b), "order")?;
        input.require(keys.is_empty() || self.id().is_closed(), "count")?;
        let is_revoked = |held: &Credential| keys.binary_search(held.key().as_bytes()).is_ok();
        input.require(!self.senders().any(is_revoked), "party")?;
        self.revoked_keys = keys.into_iter().collect();
        Ok(())
    }
}
