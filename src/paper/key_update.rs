//! KeyUpdate: one row takes another's place in every sum.
//!
//! ```text
//! Ω ← Ω − (A, B) + (A′, B′)           d_i ← d_i − K_li + K′_li
//! ```
//!
//! A Join puts a member's row in place of the slot's placeholder, and a Leave puts it back.

use rand_core::CryptoRng;

use crate::{
    Certificate, Error, Group, Member, Params, PublicKey, Result, SecretKey, Slot, key_derive,
};

/// A change of membership, for [`Member::key_update`] and [`Group::key_update`].
///
/// Applying one is the caller's decision: nothing here says who asked for it. For changes that are
/// signed and may arrive in any order, see [`net`](crate::net).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum KeyUpdate<'a> {
    /// The key's owner takes its slot, which must be vacant. A vacant slot remembers no serial, so
    /// it is for the caller to keep out a key that was superseded.
    Join(&'a PublicKey),
    /// The member in this slot leaves.
    Leave(Slot),
    /// The key supersedes an older one in its slot, in one step: a rotation or a reassignment.
    Replace(&'a PublicKey),
}

impl<'a> KeyUpdate<'a> {
    /// The slot that changes and its next key, if the change is possible in `group`.
    fn resolve(self, group: &Group) -> Result<(Slot, Option<&'a PublicKey>)> {
        let (slot, key) = match self {
            Self::Join(key) | Self::Replace(key) => {
                group.scope().admit(key.certificate())?;
                (key.certificate().slot(), Some(key))
            }
            Self::Leave(slot) => (slot, None),
        };
        group.params().capacity().check(slot)?;
        match (self, group.member(slot)) {
            (Self::Join(_), Some(_)) => Err(Error::SlotTaken(slot)),
            (Self::Leave(_) | Self::Replace(_), None) => Err(Error::SlotVacant(slot)),
            (Self::Replace(new), Some(old)) if new.certificate().serial() <= old.serial() => {
                Err(Error::StaleKey(slot))
            }
            _ => Ok((slot, key)),
        }
    }
}

impl Group {
    /// **KeyUpdate** for someone who holds no secret. The sender's part of a key is enough.
    ///
    /// # Errors
    ///
    /// [`Error::SlotTaken`], [`Error::SlotVacant`], [`Error::NoSuchSlot`] or [`Error::StaleKey`] if
    /// the slot does not allow the change; [`Error::ForeignParams`] or [`Error::ForeignAuthority`]
    /// for a key from elsewhere.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// group.key_update(KeyUpdate::Join(&meter_pk.sender_part()))?;
    /// assert_eq!(group.members().count(), 3);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn key_update(&mut self, update: KeyUpdate<'_>) -> Result<()> {
        let (slot, key) = update.resolve(self)?;
        *self = self.with(slot, key.map(|key| key.certificate().clone()))?;
        Ok(())
    }
}

impl Member {
    /// **KeyUpdate** for an existing member. Its own part of a key is enough.
    ///
    /// After its own Leave it can still open earlier messages and follow the group.
    ///
    /// # Errors
    ///
    /// As [`Group::key_update`], and [`Error::MissingShare`] or [`Error::BadShare`] unless the key
    /// has a good share for this member.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// pump.key_update(KeyUpdate::Join(&meter_pk))?;
    /// pump.key_update(KeyUpdate::Leave(valve.slot()))?;
    ///
    /// let afresh = key_derive(&params, plant, &pump_sk, [&meter_pk], &mut rng)?;
    /// assert_eq!(pump.group(), afresh.group());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn key_update(&mut self, update: KeyUpdate<'_>) -> Result<()> {
        let (slot, key) = update.resolve(self.group())?;
        let share = key.filter(|_| slot != self.slot()).map(|key| key.share(self.slot()));
        self.seat(slot, key.map(|key| key.certificate().clone()), share.transpose()?)
    }

    /// **KeyUpdate** for the newcomer: joins `group`, whose members hold `keys`.
    ///
    /// This is [`key_derive`], with a check that the result is the group that the others will have.
    /// `group` may have the newcomer in it already, and must have if the newcomer
    /// [replaces](KeyUpdate::Replace) another member.
    ///
    /// # Errors
    ///
    /// As [`key_derive`], [`Error::SlotTaken`] if someone else is in the newcomer's slot, and
    /// [`Error::RosterMismatch`] unless `keys` are exactly the members'.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let meter = Member::join(&params, &group, &meter_sk, [&pump_pk, &valve_pk], &mut rng)?;
    /// pump.key_update(KeyUpdate::Join(&meter_pk))?;
    /// assert_eq!(meter.group(), pump.group());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn join<'a>(
        params: &Params,
        group: &Group,
        secret_key: &SecretKey,
        keys: impl IntoIterator<Item = &'a PublicKey>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let own = secret_key.certificate();
        group.scope().admit(own)?;
        if group.member(own.slot()).is_some_and(|holder| holder != own) {
            return Err(Error::SlotTaken(own.slot()));
        }
        let member = key_derive(params, group.id().clone(), secret_key, keys, rng)?;
        let mut slots = params.capacity().slots_except(own.slot());
        match slots.find(|slot| member.group().member(*slot) != group.member(*slot)) {
            Some(slot) => Err(Error::RosterMismatch(slot)),
            None => Ok(member),
        }
    }

    /// Replaces this member's key with a newer one for its slot, in one step. The others apply
    /// [`KeyUpdate::Replace`] with the new public key, or a Join if this member had left.
    ///
    /// The old key is kept, to open earlier messages, until [`erase_past`](Self::erase_past).
    ///
    /// # Errors
    ///
    /// [`Error::KeyMismatch`] if the key is for another slot, [`Error::StaleKey`] unless it is the
    /// slot's newest, and [`Error::ForeignParams`] or [`Error::ForeignAuthority`].
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let (public, secret) = authority.key_regis_at(pump.slot(), UserId::new("pump")?, &mut rng)?;
    /// pump.rotate(&secret)?;
    /// valve.key_update(KeyUpdate::Replace(&public))?;
    /// assert_eq!(pump.group(), valve.group());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn rotate(&mut self, secret_key: &SecretKey) -> Result<()> {
        let new = secret_key.certificate();
        self.group().scope().admit(new)?;
        if new.slot() != self.slot() {
            return Err(Error::KeyMismatch);
        }
        let rival = self.group().member(new.slot()).filter(|holder| *holder != new);
        let newest = rival.map(Certificate::serial).max(Some(self.certificate().serial()));
        if Some(new.serial()) <= newest {
            return Err(Error::StaleKey(new.slot()));
        }
        self.rekey(secret_key)
    }
}
