//! Making an older copy of an authority fit to use again.

use alloc::vec::Vec;

use super::signers::Revocations;
use super::{Authority, Holder, MAX_ISSUED, SlotRecord};
use crate::encoding::Checks;
use crate::error::{Error, Limit, Result};
use crate::keys::{Certificate, Identity};
use crate::names::{GroupId, Serial};
use crate::net::Piece;
use crate::roster::Scope;

/// How many keys for one slot, and how many checkpoints, a lost copy may have issued since its
/// backup.
const SERIAL_MARGIN: u32 = 1 << 10;
const CHECKPOINT_MARGIN: u64 = 1 << 32;

impl Authority {
    /// Tells an authority that was restored from an older copy what the lost copy did in the group
    /// called `id`. Call it for each group, and then
    /// [`resume_from_backup`](Self::resume_from_backup).
    ///
    /// | from | it learns |
    /// |---|---|
    /// | a certificate, alone or in a Join or Leave | who holds the slot, and the grant for this group if one is attached |
    /// | a credential, as a piece | the sender |
    /// | a revocation | exactly the keys that it covers, so a replacement stays in |
    ///
    /// All of it is public and is checked, so it may come from anyone, in any order and more than
    /// once. A [release](Self::release) leaves no trace, so repeat any whose slot is still free.
    ///
    /// A log of your own has all three. Any device's [`Group`](crate::Group) has its members and
    /// senders, but no revocation. A node, observer or relay gives the latest piece of each slot,
    /// as its answer to a new observer's [summary](crate::net::Observer::summary).
    ///
    /// It gives the further revocations that this calls for, if a revoked key turns out to have
    /// another place. Spread them as those of [`revoke`](Self::revoke).
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`] for a certificate from elsewhere; as
    /// [`Observer::apply`](crate::net::Observer::apply) for a piece; or [`Error::Limit`].
    pub fn catch_up<'a>(
        &mut self,
        id: &GroupId,
        certificates: impl IntoIterator<Item = &'a Certificate>,
        pieces: impl IntoIterator<Item = &'a Piece>,
    ) -> Result<Vec<Piece>> {
        let scope = Scope::new(&self.params, self.key(), id.clone());
        let mut keys = Vec::new();
        let mut known = Revocations::new();
        for certificate in certificates {
            scope.recognize(certificate)?;
            keys.push(Identity::Member(certificate.clone()));
        }
        for piece in pieces {
            keys.extend(piece.check(&scope, Checks::All)?);
            if piece.is_revocation() {
                let serial = known.entry(piece.party()).or_insert(piece.serial());
                *serial = piece.serial().max(*serial);
            }
        }
        keys.sort_by_key(Identity::serial);

        // The input is checked, but learning it can still reach a limit half way.
        let all = self.atomically(|authority| authority.learn(&scope, &keys, known.clone()))?;
        let new = all.into_iter().filter(|(party, serial)| known.get(party) != Some(serial));
        Ok(self.sign_revocations(&scope, new))
    }

    /// Makes an authority that was restored from an older copy safe to use. Call it once, after
    /// [`catch_up`](Self::catch_up), then save it and take a new backup.
    ///
    /// It skips 1,024 serials in every slot, 2²⁰ of credentials and 2³² checkpoint numbers. So
    /// nothing is numbered twice, and a [revocation](Self::revoke) covers the keys that the lost
    /// copy issued, provided that it stayed within those margins. That includes a revoked device's
    /// replacement, so do not make the lost copy's revocations again: give their pieces to
    /// `catch_up`.
    ///
    /// # Errors
    ///
    /// [`Error::Limit`] if the numbers would run out.
    pub fn resume_from_backup(&mut self) -> Result<()> {
        let checkpoints = self.checkpoints.checked_add(CHECKPOINT_MARGIN);
        let checkpoints = checkpoints.ok_or(Error::Limit(Limit::Checkpoints))?;
        if self.slots.iter().any(|record| record.highest > u32::MAX - SERIAL_MARGIN) {
            return Err(Error::Limit(Limit::Certificates));
        }
        self.admissions.skip_serials()?;
        self.checkpoints = checkpoints;
        self.slots.iter_mut().for_each(|record| record.highest += SERIAL_MARGIN);
        Ok(())
    }

    fn learn(
        &mut self,
        scope: &Scope,
        keys: &[Identity],
        revocations: Revocations,
    ) -> Result<Revocations> {
        for key in keys {
            self.admissions.check_room(2)?;
            match key {
                Identity::Member(certificate) => self.learn_certificate(scope, certificate)?,
                Identity::Sender(credential) => self.admissions.admit(scope.digest, credential),
            }
            if scope.id.is_closed() {
                self.admissions.note_signer(scope.digest, key);
            }
        }
        self.shut_out(scope, revocations, Vec::new())
    }

    fn learn_certificate(&mut self, scope: &Scope, certificate: &Certificate) -> Result<()> {
        let slot = certificate.slot();
        let group = scope.digest;
        self.slots[slot.index()].learn(certificate)?;
        if certificate.grant_for(group).is_some()
            && !self.revoked.covers(scope, slot, certificate.serial())
        {
            self.admissions.grant(group, certificate);
        }
        Ok(())
    }
}

impl SlotRecord {
    /// Notes a certificate of this slot, which may be known already or older than the latest.
    fn learn(&mut self, certificate: &Certificate) -> Result<()> {
        let serial = certificate.serial();
        let user = certificate.user();
        let hash = Self::hash(certificate.claim());
        if serial.get() > self.latest {
            self.issued.retain(|issued| *issued != hash);
            self.issued.push(hash);
            // Across a gap in the serials, the slot may have been someone else's.
            let is_next = serial.get() == self.latest + 1;
            let earlier = self.holder.as_ref().filter(|holder| is_next && holder.user == *user);
            let since = earlier.map_or(serial, |holder| holder.since);
            self.holder = Some(Holder { user: user.clone(), since, released: false });
            self.latest = serial.get();
            self.highest = self.highest.max(serial.get());
        } else if serial.get() < self.latest {
            // Loading refuses a record with more claims than serials. If a serial was issued twice,
            // the extra claim is left out.
            if !self.issued.contains(&hash) && (self.issued.len() as u32) < self.latest {
                self.issued.insert(self.issued.len().saturating_sub(1), hash);
            }
            if let Some(holder) = self.holder.as_mut().filter(|holder| holder.user != *user) {
                holder.since = holder.since.max(Serial::new(serial.get() + 1)?);
            }
        }
        if self.issued.len() > MAX_ISSUED {
            return Err(Error::Limit(Limit::Certificates));
        }
        Ok(())
    }
}
