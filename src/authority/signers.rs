//! The signing keys that an authority has admitted, so that a revoked one stays out under every
//! name.
//!
//! A revocation names a place and a serial, and no key. So the authority alone can tell which other
//! places a revoked key has, and it signs a revocation for each. A key is revoked in a group once a
//! revocation covers any of its places there.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::ops::Bound;

use super::Authority;
use super::admissions::key_hash;
use crate::crypto::VerifyingKey;
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{Fingerprint, Party, Serial};
use crate::roster::Scope;

/// For each place, the serial up to which its keys are out.
pub(super) type Revocations = BTreeMap<Party, Serial>;

type Places = BTreeMap<(Party, Serial), Fingerprint>;

impl Authority {
    /// The place in which `key` was revoked, if it was.
    pub(super) fn revoked_as(&self, scope: &Scope, key: VerifyingKey) -> Option<Party> {
        let hash = key_hash(key);
        let mut places = self.admissions.signers(scope.digest).filter(|signer| signer.key == hash);
        places.find(|signer| self.covers(scope, signer.party, signer.serial)).map(|it| it.party)
    }

    /// Records `revocations`, and those that put the same keys out of their other places. Gives
    /// them all. `seen` are keys of the group that the records may lack.
    pub(super) fn shut_out(
        &mut self,
        scope: &Scope,
        mut revocations: Revocations,
        mut seen: Vec<Identity>,
    ) -> Result<Revocations> {
        let group = scope.digest;
        if scope.id.is_closed() {
            seen.extend(self.admissions.credentials(group).cloned().map(Identity::Sender));
            let mut places = Places::new();
            let place =
                |key: &Identity| ((key.party(), key.serial()), key_hash(key.verifying_key()));
            places.extend(seen.iter().map(place));
            // The history is saved among the grants, so loading has not checked its slots against
            // this group.
            let history =
                self.admissions.signers(group).filter(|it| scope.check_party(it.party).is_ok());
            places.extend(history.map(|it| ((it.party, it.serial), it.key)));
            while self.follow_keys(scope, &places, &mut revocations) {}

            seen.retain(|key| self.would_cover(scope, &revocations, key.party(), key.serial()));
            self.admissions.check_room(seen.len())?;
        } else {
            seen.clear();
        }
        let members = revocations.iter().filter(|(party, _)| matches!(party, Party::Member(_)));
        let members: Vec<_> = members.map(|(party, serial)| (party.slot(), *serial)).collect();
        self.revoked.record(scope, &members)?;

        for key in &seen {
            self.admissions.note_signer(group, key);
        }
        for (party, serial) in &revocations {
            self.admissions.revoke(group, *party, *serial);
        }
        // After a restore, a revocation may cover serials that this copy never issued. The slot's
        // next key must be above them.
        for (slot, serial) in members {
            let record = &mut self.slots[slot.index()];
            record.highest = record.highest.max(serial.get());
        }
        Ok(revocations)
    }

    /// Extends `revocations` to the other places of each key that they cover, and says whether it
    /// added any. An added one also covers earlier keys in its place, so call this until it adds
    /// none.
    fn follow_keys(&self, scope: &Scope, places: &Places, revocations: &mut Revocations) -> bool {
        let (out, standing): (Vec<_>, Vec<_>) = places.iter().partition(|((party, serial), _)| {
            self.would_cover(scope, revocations, *party, *serial)
        });
        let revoked: BTreeSet<_> = out.into_iter().map(|(_, key)| key).collect();
        let mut has_grown = false;
        // Serials ascend, so each insertion raises the place's revocation.
        for (&(party, serial), _) in standing.into_iter().filter(|(_, key)| revoked.contains(key)) {
            revocations.insert(party, self.last_serial_of_key(places, party, serial));
            has_grown = true;
        }
        has_grown
    }

    /// The highest serial that the key at `serial` can have had in its place. A sender's renewals
    /// are not recorded, so its key is taken to have every serial below that of the next key in its
    /// place.
    fn last_serial_of_key(&self, places: &Places, party: Party, serial: Serial) -> Serial {
        let later = (Bound::Excluded((party, serial)), Bound::Included((party, Serial::MAX)));
        match (party, places.range(later).next()) {
            (Party::Member(_), _) => serial,
            (Party::Sender(_), Some(((_, next), _))) => {
                Serial::new(next.get() - 1).unwrap_or(serial)
            }
            (Party::Sender(_), None) => self.admissions.last_sender_serial(serial),
        }
    }

    fn would_cover(&self, scope: &Scope, new: &Revocations, party: Party, serial: Serial) -> bool {
        new.get(&party).is_some_and(|last| serial <= *last) || self.covers(scope, party, serial)
    }

    /// Whether a recorded revocation covers this place and serial.
    fn covers(&self, scope: &Scope, party: Party, serial: Serial) -> bool {
        match party {
            Party::Member(slot) => self.revoked.covers(scope, slot, serial),
            Party::Sender(slot) => {
                self.admissions.revoked_up_to(scope.digest, slot) >= Some(serial)
            }
        }
    }
}
