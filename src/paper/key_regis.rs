//! KeyRegis: the authority makes a user's row and certifies it.
//!
//! ```text
//! PK_i = (i, A_i, B_i, {K_ij : j ≠ i})        SK_i = K_ii = a·h_i + b·u
//! ```

use rand_core::CryptoRng;

use crate::keys::FreshKey;
use crate::{Authority, PublicKey, Result, SecretKey, Slot, UserId};

impl Authority {
    /// **KeyRegis**, case 2: makes and certifies a key for `user` in the lowest free slot.
    ///
    /// A user that has a slot gets a second one. To rotate, use [`key_regis_at`](Self::key_regis_at).
    ///
    /// The authority sees the secret key, and keeps no copy. To keep it from the authority
    /// altogether, make it on the [device](crate::device).
    ///
    /// From its second key until it is dropped, an authority keeps tables of 41 KB a slot, which
    /// make later keys faster.
    ///
    /// # Errors
    ///
    /// [`Error::Full`](crate::Error::Full) if no slot is free.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let (public, secret) = authority.key_regis(UserId::new("gate")?, &mut rng)?;
    /// assert_eq!(public.certificate(), secret.certificate());
    /// # Ok::<(), Error>(())
    /// ```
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
    /// [`Error::NoSuchSlot`](crate::Error::NoSuchSlot), or
    /// [`Error::SlotTaken`](crate::Error::SlotTaken) if another user holds the slot and it has not
    /// been [released](Self::release).
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let (public, _) = authority.key_regis_at(Slot::new(4)?, UserId::new("gate")?, &mut rng)?;
    /// assert_eq!(public.certificate().slot().get(), 4);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn key_regis_at(
        &mut self,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(PublicKey, SecretKey)> {
        self.check_available(slot, &user)?;
        let FreshKey { claim, shares, secrets } = self.make_key(slot, user, rng)?;
        let certificate = self.issue(claim)?;
        let public = PublicKey::new(certificate.clone(), self.params().capacity(), shares);
        Ok((public, SecretKey::new(certificate, secrets)?))
    }
}
