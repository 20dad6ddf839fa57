//! Kits made from an authority and a list of keys, with no directory.

use alloc::vec::Vec;

use super::Kit;
use crate::authority::Authority;
use crate::error::{Error, Result};
use crate::keys::PublicKey;
use crate::names::{GroupId, Slot, SlotSet};
use crate::roster::Scope;
use crate::scheme::Params;

impl Kit {
    /// The dated kit for the device whose whole public key is `own`, in the closed group called
    /// `id`. This is for an authority that you run by hand. With a [`Registry`](crate::Registry),
    /// call [`Directory::kit`](crate::Directory::kit).
    ///
    /// `members` are the keys that the group has so far. Give every founder the same list, with all
    /// of them in it, and they send nothing to form the group. A device that is not in the list
    /// announces itself, and learns over the link whatever the list leaves out.
    ///
    /// # Errors
    ///
    /// - [`Error::OpenGroup`], or [`Error::NoGrant`] unless each key has been
    ///   [granted](Authority::grant).
    /// - [`Error::Revoked`]: a key has been revoked.
    /// - [`Error::ForeignParams`] or [`Error::ForeignAuthority`]: a key or `params` are from
    ///   elsewhere.
    /// - [`Error::MissingShare`]: `own` is only a part, or `params` lack this member's.
    /// - [`Error::SlotTaken`]: two keys are for one slot.
    pub fn for_member<'a>(
        authority: &Authority,
        params: &Params,
        id: &GroupId,
        own: &PublicKey,
        members: impl IntoIterator<Item = &'a PublicKey>,
    ) -> Result<Self> {
        let scope = authority.closed_scope(id)?;
        let slot = own.certificate().slot();
        let granted = authority.enrolment(&scope, own)?.key;
        own.check_whole(scope.params.capacity())?;
        let mut others: Vec<_> = members.into_iter().collect();
        let is_founder = others.iter().any(|key| key.certificate() == own.certificate());
        others.retain(|key| key.certificate() != own.certificate());

        let kit = Self::signed(authority, params.member_part(slot)?, &scope, &others, Some(slot))?;
        Ok(Self { own: Some(granted), is_founder, ..kit })
    }

    /// The dated kit for any outside sender of the closed group called `id`. Issue the sender's
    /// [credential](Authority::credential) first, so that it is in the kit.
    ///
    /// # Errors
    ///
    /// As [`for_member`](Self::for_member).
    pub fn for_sender<'a>(
        authority: &Authority,
        params: &Params,
        id: &GroupId,
        members: impl IntoIterator<Item = &'a PublicKey>,
    ) -> Result<Self> {
        let members: Vec<_> = members.into_iter().collect();
        Self::signed(authority, params.sender_part(), &authority.closed_scope(id)?, &members, None)
    }

    /// A kit with a Join for each of `members`, and its share for the member in `own_slot`.
    fn signed(
        authority: &Authority,
        params: Params,
        scope: &Scope,
        members: &[&PublicKey],
        own_slot: Option<Slot>,
    ) -> Result<Self> {
        if params.id() != scope.params.id() {
            return Err(Error::ForeignParams);
        }
        let mut pieces = authority.credentials_and_revocations(scope);
        let mut taken = SlotSet::from_iter(own_slot);
        for key in members {
            pieces.push(authority.enrolment(scope, key)?.join_for(own_slot));
            let slot = key.certificate().slot();
            if taken.contains(slot) {
                return Err(Error::SlotTaken(slot));
            }
            taken.insert(slot);
        }
        Ok(Self { pieces, ..Self::blank(params, scope) })
    }
}
