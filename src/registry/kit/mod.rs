//! What a party is provisioned with, and later brought up to date with.

mod by_hand;
mod departed;
mod news;
mod start;

use alloc::vec::Vec;
use core::fmt;

use super::Dating;
use crate::crypto::AuthorityKey;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::Result;
use crate::keys::PublicKey;
use crate::names::{GroupId, ParamsId, Party, Time, UserId};
use crate::net::Piece;
use crate::roster::Scope;
use crate::scheme::{Params, Part};
pub(super) use departed::Departed;
pub(crate) use news::Vetted;

/// All that one user needs beside its secret key: its part of the parameters, the authority's key,
/// the group's id, its own public key, and the members, senders and revocations so far.
///
/// It comes from [`Directory::kit`](crate::Directory::kit). The [module](crate::registry) has whole
/// examples.
///
/// | for | start with | give a later kit to |
/// |---|---|---|
/// | reading and sending documents | [`start_member`](Self::start_member) | [`update_member`](Self::update_member) |
/// | only sending them | [`start_group`](Self::start_group) | [`update_group`](Self::update_group) |
/// | a live link | [`Endpoint::member`](crate::endpoint::Endpoint::member) or [`sender`](crate::endpoint::Endpoint::sender) | [`Endpoint::apply_kit`](crate::endpoint::Endpoint::apply_kit) |
///
/// A kit is public. A party's first kit says whom to trust, so get that one to it over a path that
/// you trust. A later kit may come from anyone.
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
    /// The name of the outside sender that it was made for.
    pub(super) sender: Option<UserId>,
    /// The others have it in their kits, so it need not announce itself.
    pub(crate) is_founder: bool,
    pub(crate) pieces: Vec<Piece>,
    /// The keys that are out, in the order in which they went.
    pub(super) departed: Vec<Departed>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Kit);

impl Kit {
    /// A dated kit that is nobody's and has no pieces. `params` are the part to put in it.
    pub(super) fn blank(params: Params, scope: &Scope) -> Self {
        Self {
            params,
            authority: scope.issuer.authority,
            id: scope.id.clone(),
            is_dated: true,
            clock_guard: None,
            own: None,
            sender: None,
            is_founder: false,
            pieces: Vec::new(),
            departed: Vec::new(),
        }
    }

    /// Guards an endpoint's first start against a wrong clock, which it judges against `now`, the
    /// time at which the kit is made. With no guard, an endpoint forgets nothing until a peer's
    /// clock agrees with its own, or its clock is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock).
    ///
    /// It also makes an undated kit dated, so use it only in a [dated](Dating) group.
    #[must_use]
    pub fn dated(self, now: Time) -> Self {
        Self { is_dated: true, clock_guard: Some(now), ..self }
    }

    /// Makes a kit from [`for_member`](Self::for_member) or [`for_sender`](Self::for_sender) one
    /// for an [undated](Dating) group, whose devices need no clock and never forget. Do this to
    /// every kit of the group, or to none. A directory's kits have its dating already.
    #[must_use]
    pub fn undated(self) -> Self {
        Self { is_dated: false, clock_guard: None, ..self }
    }

    /// Saves a member's endpoint from announcing itself at its first start, which takes about 500
    /// bytes. Use it only if every other device's kit was made after this member was enrolled, as
    /// in a group's first batch. Otherwise the others are slow to learn of it. A LoRaWAN device
    /// does not need it.
    ///
    /// A first batch that uses it sends nothing to form its group. Without it, four batches of ten
    /// on four days send under 120 KB on a broker, as `tests/endpoint/registry.rs` checks.
    #[must_use]
    pub fn founding(self) -> Self {
        Self { is_founder: self.own.is_some(), ..self }
    }

    /// Shrinks the kit for a small device, by about 450 bytes for each key that has left the group.
    /// An endpoint makes no use of those keys. A member that reads stored parcels needs them.
    #[must_use]
    pub fn without_departed_keys(self) -> Self {
        Self { departed: Vec::new(), ..self }
    }

    /// Whose kit it is. One from [`for_sender`](Self::for_sender) suits any sender, and names none.
    #[must_use]
    pub fn user(&self) -> Option<&UserId> {
        self.own.as_ref().map(|key| key.certificate().user()).or(self.sender.as_ref())
    }

    /// A member's own public key, with its grant. An outside sender's kit has none.
    #[must_use]
    pub fn public_key(&self) -> Option<&PublicKey> {
        self.own.as_ref()
    }

    /// The group's name.
    #[must_use]
    pub fn id(&self) -> &GroupId {
        &self.id
    }

    /// The authority that a party started from it will trust.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.authority
    }

    /// The parameters that a party started from it will trust.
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
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Kit, bytes)
    }

    /// Whether an endpoint that starts from it is dated.
    #[must_use]
    pub fn dating(&self) -> Dating {
        if self.is_dated { Dating::Dated } else { Dating::Undated }
    }

    /// The time against which an endpoint first judges its clock.
    pub(crate) fn clock_guard(&self) -> Option<Time> {
        self.clock_guard
    }
}

impl Encode for Kit {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).put(&self.authority).put(&self.id).put(&self.clock_guard);
        out.put(&self.own).put(&self.is_founder).list(&self.pieces);
        if out.is_version_4() {
            out.put(&self.is_dated).put(&self.sender).list(&self.departed);
        }
    }

    /// In version 2, a kit is dated exactly if it has a guard.
    fn version(&self) -> Version {
        let fits_version_2 = self.is_dated == self.clock_guard.is_some()
            && self.sender.is_none()
            && self.departed.is_empty();
        if fits_version_2 { Version::Two } else { Version::Four }
    }
}

impl Decode for Kit {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let params: Params = input.get()?;
        let authority = input.get()?;
        let id: GroupId = input.get()?;
        let clock_guard: Option<Time> = input.get()?;
        let own: Option<PublicKey> = input.get()?;
        let is_founder: bool = input.get()?;
        let part = own.as_ref().map_or(Part::Sender, |own| Part::Member(own.certificate().slot()));
        input.require(params.part() == part, "part")?;
        input.require(id.is_closed() && (own.is_some() || !is_founder), "flag")?;
        let pieces = input.list(2 * params.capacity().len() + Party::MAX_SENDERS, Reader::get)?;
        let mut kit = Self {
            params,
            authority,
            id,
            is_dated: clock_guard.is_some(),
            clock_guard,
            own,
            sender: None,
            is_founder,
            pieces,
            departed: Vec::new(),
        };
        if input.is_version_4() {
            kit.is_dated = input.get()?;
            input.require(kit.is_dated || clock_guard.is_none(), "flag")?;
            kit.sender = input.get()?;
            input.require(kit.own.is_none() || kit.sender.is_none(), "flag")?;
            let most = if kit.own.is_some() { usize::MAX } else { 0 };
            kit.departed = input.list(most, Reader::get)?;
        }
        Ok(kit)
    }
}

impl fmt::Debug for Kit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kit")
            .field("id", &self.id)
            .field("user", &self.user())
            .field("is_dated", &self.is_dated)
            .finish_non_exhaustive()
    }
}
