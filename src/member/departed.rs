//! Taking keys that came and went without this member seeing them.

use alloc::vec::Vec;

use super::Member;
use super::known_key::KnownKey;
use crate::curve::G2Affine;
use crate::encoding::Checks;
use crate::error::{Error, Result};
use crate::keys::{Credential, GroupCertificate, Identity};
use crate::parcel::AddressedKey;
use crate::scheme::Share;
use crate::work;

/// A key that is said to have left the group. Nothing in it has been checked.
#[derive(Clone, Copy)]
pub(crate) enum DepartedKey<'a> {
    /// A member's key, and its share for the member that is to keep it.
    Member(&'a GroupCertificate, Option<&'a Share>),
    Sender(&'a Credential),
}

/// A checked key that the member lacks, or whose share it lacks. The share is not yet checked.
struct NewKey {
    identity: Identity,
    share: Option<G2Affine>,
}

impl Member {
    /// Keeps a kit's departed `keys`, which are in the order that they left in, to open the parcels
    /// that name them. It seats and bars nobody. If any key fails a check, none is kept.
    pub(crate) fn keep_departed(&mut self, keys: &[DepartedKey<'_>]) -> Result<()> {
        self.archive_keys(keys)?;
        let departure = |key: &DepartedKey<'_>| match key {
            DepartedKey::Member(key, _) => Some((key.body.claim.slot, key.body.serial)),
            DepartedKey::Sender(_) => None,
        };
        let departures: Vec<_> = keys.iter().filter_map(departure).collect();
        if self.past.keeps_every_key() && !departures.is_empty() {
            self.past.archive.get_or_insert_default().set_listed(departures);
        }
        Ok(())
    }

    /// Checks and archives those of `keys` that bring something new. A member that keeps only a
    /// window takes none.
    pub(crate) fn archive_keys(&mut self, keys: &[DepartedKey<'_>]) -> Result<()> {
        if !self.past.keeps_every_key() {
            return Ok(());
        }
        let new = work::try_map(keys, |key| self.check_if_new(*key))?;
        let new: Vec<_> = new.into_iter().flatten().collect();
        self.check_new_shares(&new)?;
        for key in &new {
            self.past.archive.get_or_insert_default().insert(&key.identity, key.share.as_ref());
        }
        Ok(())
    }

    fn check_if_new(&self, key: DepartedKey<'_>) -> Result<Option<NewKey>> {
        match key {
            DepartedKey::Member(key, share) => self.check_member_if_new(key, share),
            DepartedKey::Sender(credential) => {
                let identity = Identity::Sender(credential.clone());
                if self.known_signer(identity.party(), identity.serial())?.as_ref()
                    == Some(&identity)
                {
                    return Ok(None);
                }
                self.group.scope().check_credential(credential, Checks::All)?;
                Ok(Some(NewKey { identity, share: None }))
            }
        }
    }

    fn check_member_if_new(
        &self,
        key: &GroupCertificate,
        share: Option<&Share>,
    ) -> Result<Option<NewKey>> {
        let scope = self.group.scope();
        let slot = key.body.claim.slot;
        let column = self.slot();
        let share = share.filter(|_| slot != column);
        let fingerprint = key.body.fingerprint(&scope.issuer);
        let is_enough = |known: &KnownKey<'_>| {
            known.fingerprint() == fingerprint && (known.has_share() || share.is_none())
        };
        if self.keys_at(slot, key.body.serial).iter().any(is_enough) {
            return Ok(None);
        }
        let identity = Identity::Member(scope.unpack(key, Checks::All)?);
        let share = share.map(|share| share.get_once().ok_or(Error::BadShare { slot, column }));
        Ok(Some(NewKey { identity, share: share.transpose()? }))
    }

    fn check_new_shares(&self, keys: &[NewKey]) -> Result<()> {
        let shares = keys.iter().filter_map(|key| key.identity.certificate().zip(key.share));
        let (slots, entries): (Vec<_>, Vec<_>) =
            shares.map(|(key, share)| (key.slot(), (key.row(), share))).unzip();
        let bad_share = |place: usize| Error::BadShare { slot: slots[place], column: self.slot() };
        self.check_shares(&entries).map(drop).map_err(bad_share)
    }
}
