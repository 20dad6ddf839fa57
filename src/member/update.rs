//! Becoming a member, and following the group as it changes.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::Member;
use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::group::{Group, KeyUpdate};
use crate::keys::{PublicKey, SecretKey};
use crate::names::GroupId;
use crate::roster::Scope;
use crate::scheme::Params;
use crate::work;

/// **KeyDerive**: becomes a member of the group called `id`, with the holders of `keys`.
///
/// Nothing is sent: each member calls this alone, and all arrive at the same group key. The
/// member's parts of the parameters and keys are enough, and `keys` may include its own or not.
/// Every share is checked. In a [closed](GroupId::closed) group every key needs its
/// [grant](PublicKey::with_grant), so include its own.
///
/// The group trusts the [authority](crate::Certificate::authority) that certified `secret_key`.
///
/// The [crate's page](crate#the-six-algorithms) has a whole example.
///
/// # Errors
///
/// - [`ForeignParams`](crate::Error::ForeignParams) or
///   [`ForeignAuthority`](crate::Error::ForeignAuthority): a key is not from where `secret_key` is.
/// - [`NoGrant`](crate::Error::NoGrant): the group is closed to a key.
/// - [`SlotTaken`](crate::Error::SlotTaken): two keys are for one slot.
/// - [`MissingShare`](crate::Error::MissingShare): a part was cut for someone else.
/// - [`BadShare`](crate::Error::BadShare) or [`BadPlaceholder`](crate::Error::BadPlaceholder),
///   with the slot at fault.
#[doc(alias = "KeyDerive")]
pub fn key_derive<'a>(
    params: &Params,
    id: GroupId,
    secret_key: &SecretKey,
    keys: impl IntoIterator<Item = &'a PublicKey>,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Result<Member> {
    let scope = Scope::new(params, secret_key.certificate().authority(), id);
    let mut others: Vec<_> = keys.into_iter().collect();
    let secret_key =
        &secret_key.granted_for(scope.digest, others.iter().map(|key| key.certificate()));
    let own = secret_key.certificate();
    others.retain(|key| key.certificate() != own);
    let members = [own].into_iter().chain(others.iter().map(|key| key.certificate())).cloned();
    let group = Group::assemble(scope.into(), members)?;
    let shares = work::try_map(&others, |key| Ok((key.certificate(), key.share(own.slot())?)))?;
    Member::new(params, group, secret_key, &shares, Hasher::random("share check", rng))
}

impl Member {
    /// **KeyUpdate** for an existing member. Its own part of a key is enough.
    ///
    /// After its own Leave it can still open earlier messages and follow the group.
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// As [`Group::key_update`], and [`Error::MissingShare`] or [`Error::BadShare`] unless the key
    /// has a good share for this member.
    #[doc(alias = "KeyUpdate")]
    pub fn key_update(&mut self, update: KeyUpdate<'_>) -> Result<()> {
        let (party, holder) = update.resolve(self.group())?;
        let share = match update {
            KeyUpdate::Join(key) | KeyUpdate::Replace(key) if party.slot() != self.slot() => {
                Some(key.share(self.slot())?)
            }
            _ => None,
        };
        if let KeyUpdate::RevokeSender(slot) = update {
            let places = self.group.revoke_sender_key(slot)?;
            return places.into_iter().try_for_each(|place| self.set_holder(place, None, None));
        }
        self.set_holder(party, holder, share)
    }

    /// **KeyUpdate** for the newcomer: joins `group`, whose members hold `keys`.
    ///
    /// This is [`key_derive`], with a check that the result is the group that the others will have.
    /// `group` may have the newcomer in it already, and must have if the newcomer
    /// [replaces](KeyUpdate::Replace) another member.
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// As [`key_derive`], [`Error::SlotTaken`] if someone else is in the newcomer's slot, and
    /// [`Error::RosterMismatch`] unless `keys` are exactly the members'.
    pub fn join<'a>(
        params: &Params,
        group: &Group,
        secret_key: &SecretKey,
        keys: impl IntoIterator<Item = &'a PublicKey>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let own = secret_key.certificate();
        group.scope().recognize(own)?;
        if group.member(own.slot()).is_some_and(|holder| holder != own) {
            return Err(Error::SlotTaken(own.slot()));
        }
        let secret_key = secret_key.granted_for(group.scope().digest, group.member(own.slot()));
        if group.id().is_closed() && group.is_out(own.slot(), own.serial()) {
            return Err(Error::StaleKey(own.slot()));
        }
        let mut member = key_derive(params, group.id().clone(), &secret_key, keys, rng)?;
        let mut slots = params.capacity().slots_except(own.slot());
        match slots.find(|slot| member.group().member(*slot) != group.member(*slot)) {
            Some(slot) => Err(Error::RosterMismatch(slot)),
            None => {
                member.group.copy_senders_and_bars(group);
                Ok(member)
            }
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
    /// slot's newest, [`Error::NoGrant`] in a closed group without its
    /// [grant](SecretKey::with_grant), and [`Error::ForeignParams`] or [`Error::ForeignAuthority`].
    pub fn rotate(&mut self, secret_key: &SecretKey) -> Result<()> {
        let new = secret_key.certificate();
        self.group().scope().admit(new)?;
        if new.slot() != self.slot() {
            return Err(Error::KeyMismatch);
        }
        let rival = self.group().member(new.slot()).filter(|holder| *holder != new);
        let is_out = self.group.is_out(new.slot(), new.serial());
        let is_stale =
            rival.into_iter().chain([self.certificate()]).any(|held| held.serial() >= new.serial());
        if is_stale || (is_out && self.group.id().is_closed()) {
            return Err(Error::StaleKey(new.slot()));
        }
        self.rekey(secret_key)
    }
}
