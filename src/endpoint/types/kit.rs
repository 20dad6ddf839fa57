//! What a device is provisioned with.

use alloc::vec::Vec;
use core::fmt;

use super::time::Time;
use crate::authority::Authority;
use crate::crypto::AuthorityKey;
use crate::encoding::{self, Decode, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::keys::PublicKey;
use crate::names::{GroupId, ParamsId, Party, Slot, SlotSet};
use crate::net::Piece;
use crate::roster::Scope;
use crate::scheme::{Params, Part};

/// All that a device needs beside its secret key: its part of the parameters, the authority's key,
/// the group's id, its own public key, and the members, senders and revocations so far.
///
/// It is public, but it says whom to trust, so get it to the device over a path that you trust.
#[derive(Clone, PartialEq, Eq)]
pub struct Kit {
    pub(crate) params: Params,
    pub(crate) authority: AuthorityKey,
    pub(crate) id: GroupId,
    is_dated: bool,
    /// Only a dated kit has one.
    clock_guard: Option<Time>,
    /// A member's whole key, with its grant.
    pub(crate) own: Option<PublicKey>,
    /// The others have it in their kits, so it need not announce itself.
    pub(crate) is_founder: bool,
    pub(crate) pieces: Vec<Piece>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Kit);

impl Kit {
    /// The dated kit for the device whose whole public key is `own`, in the closed group called `id`.
    ///
    /// `members` are the keys that the group has so far. Give every founder the same list, with all
    /// of them in it, and they send nothing to form the group. A device that is not in the list
    /// announces itself, and learns over the link whatever the list leaves out.
    ///
    /// # Errors
    ///
    /// - [`Error::OpenGroup`], or [`Error::NoGrant`] unless each key has been [granted](Authority::grant).
    /// - [`Error::ForeignParams`] or [`Error::ForeignAuthority`]: a key or `params` are from elsewhere.
    /// - [`Error::MissingShare`]: `own` is only a part, or `params` lack this member's.
    /// - [`Error::SlotTaken`]: two keys are for one slot.
    pub fn for_member<'a>(
        authority: &Authority,
        params: &Params,
        id: &GroupId,
        own: &PublicKey,
        members: impl IntoIterator<Item = &'a PublicKey>,
    ) -> Result<Self> {
        let (scope, slot) = (authority.closed_scope(id)?, own.certificate().slot());
        let (_, grant) = authority.enrolment(&scope, own.certificate())?;
        own.check_whole(scope.params.capacity())?;
        let mut others: Vec<_> = members.into_iter().collect();
        let is_founder = others.iter().any(|key| key.certificate() == own.certificate());
        others.retain(|key| key.certificate() != own.certificate());

        let kit = Self::new(authority, &params.member_part(slot)?, &scope, &others, Some(slot))?;
        Ok(Self { own: Some(own.with_grant(&grant)?), is_founder, ..kit })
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
        Self::new(authority, &params.sender_part(), &authority.closed_scope(id)?, &members, None)
    }

    /// Guards an endpoint's first start against a wrong clock, which it judges against `now`, the
    /// time at which the kit is made. With no guard, an endpoint forgets nothing until a peer's
    /// clock agrees with its own, or its clock is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock).
    ///
    /// It also makes an undated kit dated, so use it only in a dated group.
    #[must_use]
    pub fn dated(self, now: Time) -> Self {
        Self { is_dated: true, clock_guard: Some(now), ..self }
    }

    /// Makes the kit one for an undated group, whose devices need no
    /// clock and never forget. Do this to every kit of the group, or to none.
    #[must_use]
    pub fn undated(self) -> Self {
        Self { is_dated: false, clock_guard: None, ..self }
    }

    /// The group's name.
    #[must_use]
    pub fn id(&self) -> &GroupId {
        &self.id
    }

    /// The authority that the device will trust.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.authority
    }

    /// The parameters that the device will trust.
    #[must_use]
    pub fn params_id(&self) -> ParamsId {
        self.params.id()
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Kit, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Kit, bytes)
    }

    pub(crate) fn is_dated(&self) -> bool {
        self.is_dated
    }

    /// The time against which an endpoint first judges its clock.
    pub(crate) fn clock_guard(&self) -> Option<Time> {
        self.clock_guard
    }

    fn new(
        authority: &Authority,
        params: &Params,
        scope: &Scope,
        members: &[&PublicKey],
        column: Option<Slot>,
    ) -> Result<Self> {
        if params.id() != scope.params.id() {
            return Err(Error::ForeignParams);
        }
        let (mut pieces, mut taken) =
            (authority.credentials_and_revocations(scope), SlotSet::from_iter(column));
        for key in members {
            let (join, slot) =
                (authority.enrolment(scope, key.certificate())?.0, key.certificate().slot());
            if taken.contains(slot) {
                return Err(Error::SlotTaken(slot));
            }
            taken.insert(slot);
            let share =
                column.and_then(|column| Some((column, key.packed_share(column).ok()?.clone())));
            pieces.push(Piece { share, ..join });
        }
        let (params, authority, id) = (params.clone(), authority.key(), scope.id.clone());
        Ok(Self {
            params,
            authority,
            id,
            is_dated: true,
            clock_guard: None,
            own: None,
            is_founder: false,
            pieces,
        })
    }
}

impl Encode for Kit {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).put(&self.authority).put(&self.id).put(&self.clock_guard);
        out.put(&self.own).put(&self.is_founder).list(&self.pieces);
        if out.is_version_4() {
            out.put(&self.is_dated);
        }
    }

    /// In version 2, a kit is dated exactly if it has a guard.
    fn version(&self) -> Version {
        if self.is_dated == self.clock_guard.is_some() { Version::Two } else { Version::Four }
    }
}

impl Decode for Kit {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let (params, authority, id): (Params, _, GroupId) =
            (input.get()?, input.get()?, input.get()?);
        let (clock_guard, own, is_founder): (Option<Time>, Option<PublicKey>, bool) =
            (input.get()?, input.get()?, input.get()?);
        let part = own.as_ref().map_or(Part::Sender, |own| Part::Member(own.certificate().slot()));
        input.require(params.part() == part, "part")?;
        input.require(id.is_closed() && (own.is_some() || !is_founder), "flag")?;
        let pieces = input.list(2 * params.capacity().len() + Party::MAX_SENDERS, Reader::get)?;
        let is_dated = if input.is_version_4() { input.get()? } else { clock_guard.is_some() };
        input.require(is_dated || clock_guard.is_none(), "flag")?;
        Ok(Self { params, authority, id, is_dated, clock_guard, own, is_founder, pieces })
    }
}

impl fmt::Debug for Kit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kit").field("id", &self.id).field("own", &self.own).finish_non_exhaustive()
    }
}
