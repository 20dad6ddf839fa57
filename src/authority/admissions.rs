//! An authority's records of its closed groups.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crate::crypto::VerifyingKey;
use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer, fields};
use crate::error::{Error, Limit, Result};
use crate::keys::{Certificate, Credential, Identity};
use crate::names::{Fingerprint, GroupDigest, Party, Serial, Slot, UserId};

/// The most entries in each map, which keeps the saved state under its size limit.
const MAX_ENTRIES: usize = 1 << 20;
/// How many credentials a lost copy of the authority may have issued since its backup.
const CREDENTIAL_MARGIN: u32 = 1 << 20;

/// What an authority has granted and not revoked, by the group's digest, and each group's
/// [`History`].
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Admissions {
    grants: BTreeMap<GrantPlace, Grantee>,
    senders: BTreeMap<(GroupDigest, Slot), SenderRecord>,
    /// No credential, in any group, has a serial above this.
    last_serial: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct GrantPlace {
    group: GroupDigest,
    slot: Slot,
    serial: Serial,
}

fields!(GrantPlace { group, slot, serial });

impl GrantPlace {
    fn of(group: GroupDigest, key: &Certificate) -> Self {
        Self { group, slot: key.slot(), serial: key.serial() }
    }
}

#[derive(Clone, PartialEq, Eq)]
struct Grantee {
    user: UserId,
    /// The certificate's fingerprint, or in a [`History`] the [`key_hash`].
    key: Fingerprint,
}

fields!(Grantee { user, key });

/// A grant that has not been revoked.
#[derive(Clone, Copy)]
pub(crate) struct Granted<'a> {
    pub(crate) slot: Slot,
    pub(crate) serial: Serial,
    pub(crate) user: &'a UserId,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum SenderRecord {
    Admitted(Credential),
    Revoked(Serial),
}

/// The signing keys that a group has had, which are remembered after their grants and credentials
/// are gone. They share the maps of grants and senders, and so their saved form, under a digest
/// that belongs to no group.
#[derive(Clone, Copy)]
enum History {
    /// In `grants`: each member's signing key.
    Members = 0,
    /// In `grants`: each sender's key. In `senders`: the highest serial revoked
    /// in a slot that has a later credential.
    Senders = 1,
}

impl History {
    fn of(party: Party) -> Self {
        match party {
            Party::Member(_) => Self::Members,
            Party::Sender(_) => Self::Senders,
        }
    }

    fn digest(self, group: GroupDigest) -> GroupDigest {
        GroupDigest(Hasher::new("admission history").field(&group).field(&(self as u8)).digest())
    }
}

/// One signing key in one place, now or in the past.
pub(super) struct KeyTenure<'a> {
    pub(super) party: Party,
    pub(super) serial: Serial,
    pub(super) user: &'a UserId,
    /// Its [`key_hash`].
    pub(super) key: Fingerprint,
}

/// Names a signing key, whether a member or a sender has it.
pub(super) fn key_hash(key: VerifyingKey) -> Fingerprint {
    Hasher::new("signing key").field(&key).digest().into()
}

impl Admissions {
    pub(super) fn skip_serials(&mut self) -> Result<()> {
        let skipped = self.last_serial.checked_add(CREDENTIAL_MARGIN);
        self.last_serial = skipped.ok_or(Error::Limit(Limit::Admissions))?;
        Ok(())
    }

    pub(super) fn next_serial(&self) -> Result<Serial> {
        Serial::new(self.last_serial.checked_add(1).ok_or(Error::Limit(Limit::Admissions))?)
    }

    /// The serial for a sender's revocation: the highest issued so far, or the one `seen` in the
    /// group if a restored authority does not know of it.
    pub(super) fn last_sender_serial(&self, seen: Serial) -> Serial {
        Serial::new(self.last_serial).map_or(seen, |last| last.max(seen))
    }

    /// Refuses unless there is room for `keys` more grants, and for two records for each sender's
    /// slot of one group.
    pub(super) fn check_room(&self, keys: usize) -> Result<()> {
        if self.grants.len() + keys > MAX_ENTRIES
            || self.senders.len() + 2 * Party::MAX_SENDERS > MAX_ENTRIES
        {
            return Err(Error::Limit(Limit::Admissions));
        }
        Ok(())
    }

    fn entries(&self, group: GroupDigest) -> impl Iterator<Item = (&GrantPlace, &Grantee)> {
        let first = GrantPlace { group, slot: Slot::MIN, serial: Serial::MIN };
        let last = GrantPlace { group, slot: Slot::MAX, serial: Serial::MAX };
        self.grants.range(first..=last)
    }

    /// The grants in one group, in order of slot and then of serial.
    pub(super) fn grants(&self, group: GroupDigest) -> impl Iterator<Item = Granted<'_>> {
        self.entries(group).map(|(place, grantee)| Granted {
            slot: place.slot,
            serial: place.serial,
            user: &grantee.user,
        })
    }

    pub(super) fn is_granted(&self, group: GroupDigest, key: &Certificate) -> bool {
        let grantee = self.grants.get(&GrantPlace::of(group, key));
        grantee.is_some_and(|grantee| grantee.key == key.fingerprint())
    }

    /// Whether the group's history has this key, revoked or not.
    pub(super) fn was_granted(&self, group: GroupDigest, key: &Certificate) -> bool {
        let grantee = self.grants.get(&GrantPlace::of(History::Members.digest(group), key));
        grantee.is_some_and(|grantee| grantee.key == key_hash(key.claim().signer))
    }

    /// It adds up to two entries, so [check the room](Self::check_room) first.
    pub(super) fn grant(&mut self, group: GroupDigest, key: &Certificate) {
        let grantee = Grantee { user: key.user().clone(), key: key.fingerprint() };
        self.grants.insert(GrantPlace::of(group, key), grantee);
        self.note_signer(group, &Identity::Member(key.clone()));
    }

    pub(super) fn senders(
        &self,
        group: GroupDigest,
    ) -> impl Iterator<Item = (Slot, &SenderRecord)> {
        self.senders
            .range((group, Slot::MIN)..=(group, Slot::MAX))
            .map(|((_, slot), record)| (*slot, record))
    }

    pub(super) fn credentials(&self, group: GroupDigest) -> impl Iterator<Item = &Credential> {
        self.senders(group).filter_map(|(_, record)| match record {
            SenderRecord::Admitted(credential) => Some(credential),
            SenderRecord::Revoked(_) => None,
        })
    }

    /// Puts `credential` in force, unless its slot has moved past it. It adds up to two entries, so
    /// [check the room](Self::check_room) first. A renewal adds nothing to the history.
    pub(super) fn admit(&mut self, group: GroupDigest, credential: &Credential) {
        let slot = credential.slot();
        let serial = credential.serial();
        if self.senders.get(&(group, slot)).is_some_and(|held| held.serial() >= serial) {
            return;
        }
        self.last_serial = self.last_serial.max(serial.get());
        match self.senders.insert((group, slot), SenderRecord::Admitted(credential.clone())) {
            Some(SenderRecord::Admitted(old)) if old.key() == credential.key() => return,
            // A loaded state may hold a credential that its history lacks.
            Some(SenderRecord::Admitted(old)) => self.note_signer(group, &Identity::Sender(old)),
            Some(SenderRecord::Revoked(last)) => self.revoke(group, Party::Sender(slot), last),
            None => {}
        }
        self.note_signer(group, &Identity::Sender(credential.clone()));
    }

    pub(super) fn revoke(&mut self, group: GroupDigest, party: Party, serial: Serial) {
        match party {
            Party::Member(slot) => {
                let last = GrantPlace { group, slot, serial };
                let covered = self.grants.range(GrantPlace { serial: Serial::MIN, ..last }..=last);
                for place in covered.map(|(place, _)| *place).collect::<Vec<_>>() {
                    self.grants.remove(&place);
                }
            }
            Party::Sender(slot) => {
                let serial = self.revoked_up_to(group, slot).map_or(serial, |old| old.max(serial));
                let has_heir =
                    self.senders.get(&(group, slot)).is_some_and(|it| it.serial() > serial);
                let digest = if has_heir { History::Senders.digest(group) } else { group };
                self.senders.insert((digest, slot), SenderRecord::Revoked(serial));
                self.last_serial = self.last_serial.max(serial.get());
            }
        }
    }

    /// The highest serial that has been revoked in a sender's slot.
    pub(super) fn revoked_up_to(&self, group: GroupDigest, slot: Slot) -> Option<Serial> {
        let revoked = |digest| match self.senders.get(&(digest, slot))? {
            SenderRecord::Revoked(serial) => Some(*serial),
            SenderRecord::Admitted(_) => None,
        };
        revoked(group).max(revoked(History::Senders.digest(group)))
    }

    /// Every signing key that the group has had, revoked or not.
    pub(super) fn signers(&self, group: GroupDigest) -> impl Iterator<Item = KeyTenure<'_>> {
        let of = |history: History, party: fn(Slot) -> Party| {
            self.entries(history.digest(group)).map(move |(place, grantee)| KeyTenure {
                party: party(place.slot),
                serial: place.serial,
                user: &grantee.user,
                key: grantee.key,
            })
        };
        of(History::Members, Party::Member).chain(of(History::Senders, Party::Sender))
    }

    /// Adds a key to the group's history.
    pub(super) fn note_signer(&mut self, group: GroupDigest, key: &Identity) {
        let group = History::of(key.party()).digest(group);
        let place = GrantPlace { group, slot: key.party().slot(), serial: key.serial() };
        let grantee = Grantee { user: key.user().clone(), key: key_hash(key.verifying_key()) };
        self.grants.insert(place, grantee);
    }
}

impl SenderRecord {
    fn serial(&self) -> Serial {
        match self {
            Self::Admitted(credential) => credential.serial(),
            Self::Revoked(serial) => *serial,
        }
    }
}

impl Encode for SenderRecord {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Admitted(credential) => out.put(&true).put(credential),
            Self::Revoked(serial) => out.put(&false).put(serial),
        };
    }
}

impl Decode for SenderRecord {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.get()? { input.get().map(Self::Admitted) } else { input.get().map(Self::Revoked) }
    }
}

impl Encode for Admissions {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.grants).list(&self.senders).put(&self.last_serial);
    }
}

impl Decode for Admissions {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let grants = input.map(MAX_ENTRIES, Reader::get)?;
        let senders = input.map(MAX_ENTRIES, |input| {
            Ok(((input.get()?, Party::read_sender_slot(input)?), input.get()?))
        })?;
        let grants = grants.into_iter().collect();
        let senders = senders.into_iter().collect();
        Ok(Self { grants, senders, last_serial: input.get()? })
    }
}
