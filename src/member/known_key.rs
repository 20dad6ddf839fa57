//! Looking up a key that a parcel names, wherever the member keeps it.

use alloc::vec::Vec;

use super::Member;
use super::archive::ArchivedKey;
use crate::curve::{G1Affine, G2Affine};
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::{Certificate, Identity};
use crate::names::{Fingerprint, Party, Serial, Slot, Standing, UserId};
use crate::parcel::AddressedKey;

const INVALID_POINT: Error = Kind::Member.damaged(Flaw::Point);

/// A member's key, with its share for the reader if that is held.
#[derive(Clone, Copy)]
pub(super) enum KnownKey<'a> {
    Decoded(&'a Certificate, Option<&'a G2Affine>),
    Archived(&'a ArchivedKey),
}

impl KnownKey<'_> {
    pub(super) fn serial(&self) -> Serial {
        match self {
            Self::Decoded(key, _) => key.serial(),
            Self::Archived(key) => key.certificate.serial(),
        }
    }

    pub(super) fn user(&self) -> &UserId {
        match self {
            Self::Decoded(key, _) => key.user(),
            Self::Archived(key) => key.certificate.user(),
        }
    }

    pub(super) fn has_share(&self) -> bool {
        match self {
            Self::Decoded(_, share) => share.is_some(),
            Self::Archived(key) => key.share.is_some(),
        }
    }

    pub(super) fn share(&self) -> Result<Option<G2Affine>> {
        match self {
            Self::Decoded(_, share) => Ok(share.copied()),
            Self::Archived(key) => {
                key.share.as_ref().map(|share| share.get().ok_or(INVALID_POINT)).transpose()
            }
        }
    }
}

impl AddressedKey for KnownKey<'_> {
    fn slot(&self) -> Slot {
        match self {
            Self::Decoded(key, _) => key.slot(),
            Self::Archived(key) => key.certificate.slot(),
        }
    }

    fn fingerprint(&self) -> Fingerprint {
        match self {
            Self::Decoded(key, _) => key.fingerprint(),
            Self::Archived(key) => key.certificate.fingerprint(),
        }
    }

    fn a(&self) -> Result<G1Affine> {
        match self {
            Self::Decoded(key, _) => key.a(),
            Self::Archived(key) => key.certificate.a().ok_or(INVALID_POINT),
        }
    }
}

impl Member {
    /// The keys of `slot` that are seated or in the window and whose serial `fits`, each once: its
    /// own, and then the others, newest first.
    ///
    /// For its own slot it lists other holders' keys too, so that a parcel for one of them gives
    /// `NotARecipient`.
    pub(super) fn recent_keys(
        &self,
        slot: Slot,
        fits: &dyn Fn(Serial) -> bool,
    ) -> Vec<KnownKey<'_>> {
        let own = self.own_keys().take(1 + self.past.window.len());
        let own = own.map(|key| (key.certificate(), None));
        let seated = self.group.member(slot).map(|key| (key, self.column.share(slot)));
        let departed = self.past.departures.iter().rev().filter_map(|departure| {
            Some((departure.identity.certificate()?, departure.share.as_deref()))
        });
        let leavers = self.past.leavers().map(|key| (key, None));

        let mut keys: Vec<KnownKey<'_>> = Vec::new();
        for (key, share) in own.chain(seated).chain(departed).chain(leavers) {
            if key.slot() == slot
                && fits(key.serial())
                && keys.iter().all(|earlier| earlier.fingerprint() != key.fingerprint())
            {
                keys.push(KnownKey::Decoded(key, share));
            }
        }
        keys
    }

    /// Adds `archived` keys to the `recent` ones. Of two copies, it keeps the one with a share.
    pub(super) fn add_archived<'a>(
        recent: &mut Vec<KnownKey<'a>>,
        archived: impl Iterator<Item = &'a ArchivedKey>,
    ) {
        let count = recent.len();
        for key in archived.map(KnownKey::Archived) {
            match recent[..count].iter_mut().find(|it| it.fingerprint() == key.fingerprint()) {
                Some(same) if key.has_share() && !same.has_share() => *same = key,
                Some(_) => {}
                None => recent.push(key),
            }
        }
    }

    /// The archive's keys of `slot` whose serials are from `lowest` to `highest`.
    pub(super) fn archived(&self, slot: Slot, lowest: Serial, highest: Serial) -> &[ArchivedKey] {
        self.past.archive.as_ref().map_or(&[], |archive| archive.members(slot, lowest, highest))
    }

    /// Every key with this slot and serial: several only if the serial was issued twice.
    pub(super) fn keys_at(&self, slot: Slot, serial: Serial) -> Vec<KnownKey<'_>> {
        let mut keys = self.recent_keys(slot, &|other| other == serial);
        Self::add_archived(&mut keys, self.archived(slot, serial, serial).iter());
        keys
    }

    /// The key that signed as `party` with `serial`, if it is known.
    pub(super) fn known_signer(&self, party: Party, serial: Serial) -> Result<Option<Identity>> {
        let departed = self.past.departures.iter().rev().map(|key| key.identity.clone());
        let leavers = self.past.leavers().cloned().map(Identity::Member);
        let mut recent = self.group.holder(party).into_iter().chain(departed).chain(leavers);
        let recent = recent.find(|key| key.party() == party && key.serial() == serial);
        let (None, Some(archive)) = (&recent, &self.past.archive) else { return Ok(recent) };
        match party {
            Party::Sender(slot) => Ok(archive.sender(slot, serial).cloned().map(Identity::Sender)),
            Party::Member(slot) => {
                let issuer = &self.group.scope().issuer;
                let key = archive.members(slot, serial, serial).first();
                let key = key.map(|key| key.certificate.check(issuer, Kind::Member));
                Ok(key.transpose()?.map(Identity::Member))
            }
        }
    }

    pub(super) fn standing_of(&self, key: KnownKey<'_>) -> Standing {
        if let KnownKey::Decoded(key, _) = key {
            return self.standing(&Identity::Member(key.clone()));
        }
        let seated = self.group.member(key.slot()).map(Certificate::fingerprint);
        match self.group.standing_at(Party::Member(key.slot()), key.serial()) {
            // Another key has its serial.
            Standing::Member if seated != Some(key.fingerprint()) => Standing::Superseded,
            standing => standing,
        }
    }
}
