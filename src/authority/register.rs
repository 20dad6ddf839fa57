//! Making and certifying keys.

use core::mem;

use rand_core::CryptoRng;

use super::{Authority, Holder, MAX_ISSUED, SlotRecord};
use crate::device::KeyRequest;
use crate::error::{Error, Limit, Result};
use crate::keys::{Certificate, Claim, PublicKey, SecretKey, UncheckedCertificate};
use crate::names::{Serial, Slot, UserId};
use crate::paper::{FreshKey, GeneratorTables};

impl Authority {
    /// **KeyRegis**, case 2: makes and certifies a key for `user` in the lowest free slot.
    ///
    /// A user that has a slot gets a second one. To rotate, use
    /// [`key_regis_at`](Self::key_regis_at).
    ///
    /// The authority sees the secret key, and keeps no copy. To keep it from the authority
    /// altogether, make it on the [device](crate::device).
    ///
    /// From its second key until it is dropped, an authority keeps tables of 52 KB a slot, which
    /// make later keys faster.
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if no slot is free.
    #[doc(alias = "KeyRegis")]
    pub fn key_regis(
        &mut self,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(PublicKey, SecretKey)> {
        self.key_regis_at(self.free_slot()?, user, rng)
    }

    /// **KeyRegis**, case 1: makes and certifies a key for `user` in a chosen slot.
    ///
    /// If `user` holds the slot already, the new key has the next serial, and is the one to
    /// [rotate](crate::Member::rotate) to.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`], or
    /// [`Error::SlotTaken`] if another user holds the slot and it has not
    /// been [released](Self::release).
    #[doc(alias = "KeyRegis")]
    pub fn key_regis_at(
        &mut self,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(PublicKey, SecretKey)> {
        self.check_available(slot, &user)?;
        let FreshKey { claim, shares, secrets } = self.make_key(slot, user, rng)?;
        let certificate = self.issue(claim)?;
        let public = PublicKey::new(certificate.clone(), self.params.capacity(), shares);
        Ok((public, SecretKey::new(certificate, secrets)?))
    }

    /// Checks a [device's](crate::device) signature, proof of knowledge and every share, and
    /// certifies its key.
    ///
    /// **First make sure, by your own means, that the request came from its
    /// [user](KeyRequest::user).** If that user holds the slot, this key will supersede theirs.
    ///
    /// The slot's latest request may be repeated, and gets the same certificate.
    ///
    /// # Errors
    ///
    /// - [`Error::ForeignParams`] or [`Error::ForeignAuthority`]: it was meant for someone else.
    /// - [`Error::BadSignature`], [`Error::BadProof`] or [`Error::BadShare`]: it fails a check.
    /// - [`Error::SlotTaken`]: another user holds the slot.
    /// - [`Error::StaleKey`]: it is a replay of a request for a key that has been superseded.
    pub fn certify(
        &mut self,
        request: &KeyRequest,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<PublicKey> {
        request.check_signature(&self.issuer(), self.params.capacity())?;
        self.check_available(request.slot(), request.user())?;
        let claim = request.check_shares(&self.params, rng)?;
        // `issue` checks the proof, as does everything that yields a `Certificate`.
        Ok(request.public_key(self.issue(claim.clone())?))
    }

    fn check_available(&self, slot: Slot, user: &UserId) -> Result<()> {
        self.params.capacity().check(slot)?;
        let available = self.holder(slot).is_none_or(|holder| holder == user);
        if !available {
            return Err(Error::SlotTaken(slot));
        }
        Ok(())
    }

    /// Builds a table for each h_j, from the second key on. The tables cost more than they save on
    /// a single key.
    fn make_key(
        &mut self,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<FreshKey> {
        if !mem::replace(&mut self.has_made_key, true) {
            return FreshKey::new(&self.params, slot, user, rng);
        }
        let generators = self.params.generators();
        let tables = self.h_tables.get_or_insert_with(|| GeneratorTables::new(generators));
        FreshKey::with_tables(&self.params, tables, slot, user, rng)
    }

    /// Certifies `claim` at its slot's next serial. The latest claim may be repeated, since its
    /// reply may have been lost, and gets the same certificate.
    fn issue(&mut self, claim: Claim) -> Result<Certificate> {
        let slot = claim.slot;
        let issuer = self.issuer();
        self.check_available(slot, &claim.user)?;
        let is_held = self.holder(slot).is_some();
        let record = &mut self.slots[slot.index()];
        let hash = SlotRecord::hash(&claim);
        let is_repeat = is_held && record.issued.last() == Some(&hash);
        if !is_repeat && record.issued.contains(&hash) {
            return Err(Error::StaleKey(slot));
        }
        let count = record.issued.len() + usize::from(!is_repeat);
        if count > MAX_ISSUED {
            return Err(Error::Limit(Limit::Certificates));
        }
        let serial = if is_repeat { Some(record.latest) } else { record.highest.checked_add(1) };
        let serial = Serial::new(serial.ok_or(Error::Limit(Limit::Certificates))?)?;
        let certificate =
            UncheckedCertificate::sign(&issuer, &self.signing, serial, claim).check(&issuer)?;

        record.issued.resize(count, hash);
        record.latest = serial.get();
        record.highest = record.highest.max(serial.get());
        let user = certificate.user().clone();
        let earlier = record.holder.as_ref().filter(|holder| holder.user == user);
        let since = earlier.map_or(serial, |holder| holder.since);
        record.holder = Some(Holder { user, since, released: false });
        Ok(certificate)
    }
}
