//! The public side of a group: who is in it, its key, and whom a message is for.

mod change;
mod lookup;
mod recipients;
mod seal;
mod standing;
mod update;

use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use crate::crypto::AuthorityKey;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::keys::{Certificate, Credential, GroupCertificate, PublicKey};
use crate::map::{SortedMap, SortedSet};
use crate::names::{GroupId, GroupTag, Party, RosterId, Slot, UserId};

use crate::roster::{GroupKey, Roster, Scope};
use crate::scheme::{Params, Row};
use crate::work;
pub(crate) use change::Change;
pub(crate) use lookup::similar_user;
pub use recipients::Recipients;
pub(crate) use standing::Bar;
pub use update::KeyUpdate;

/// The paper's G_π: a group's name, members and key Ω. It holds no secret.
///
/// Anyone can build one from the members' certificates, follow it with
/// [`key_update`](Self::key_update), and send to [`everyone`](Self::everyone),
/// [`only`](Self::only) some or all [`except`](Self::except) some. Its key is always computed from
/// checked certificates, never taken on trust.
#[derive(Clone)]
pub struct Group {
    scope: Arc<Scope>,
    seats: Vec<Option<Certificate>>,
    roster: Roster,
    roster_id: RosterId,
    senders: SortedMap<Slot, Credential>,
    /// For vacant slots, the highest serial that is known to be out.
    bars: SortedMap<Party, Bar>,
    /// The signing keys that [`KeyUpdate::RevokeSender`] has revoked. A bar would miss a later
    /// credential for the same key.
    revoked_keys: SortedSet<[u8; 32]>,
}

impl Group {
    /// The group called `id` whose members hold `keys`. The senders' parts of the parameters and
    /// keys are enough, and there may be no keys yet.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`] for a key from elsewhere,
    /// [`Error::NoGrant`] for one that a closed group has not granted, [`Error::SlotTaken`] for two
    /// keys in one slot, or [`Error::BadPlaceholder`].
    #[doc(alias = "KeyDerive")]
    pub fn new<'a>(
        params: &Params,
        authority: AuthorityKey,
        id: GroupId,
        keys: impl IntoIterator<Item = &'a PublicKey>,
    ) -> Result<Self> {
        let members = keys.into_iter().map(|key| key.certificate().clone());
        Self::assemble(Scope::new(params, authority, id).into(), members)
    }

    /// Ω = Σ (A, B), over the members' rows and the vacant slots' placeholders.
    pub(crate) fn assemble(
        scope: Arc<Scope>,
        members: impl IntoIterator<Item = Certificate>,
    ) -> Result<Self> {
        let capacity = scope.params.capacity();
        let mut seats = vec![None; capacity.len()];
        for certificate in members {
            scope.admit(&certificate)?;
            let slot = certificate.slot();
            if seats[slot.index()].replace(certificate).is_some() {
                return Err(Error::SlotTaken(slot));
            }
        }
        let slots: Vec<_> = capacity.slots().collect();
        let rows = work::try_map(&slots, |slot| scope.row(*slot, seats[slot.index()].as_ref()))?;
        Ok(Self::finish(scope, seats, Row::sum(rows)))
    }

    fn finish(scope: Arc<Scope>, seats: Vec<Option<Certificate>>, omega: Row) -> Self {
        let roster = Roster::new(omega, seats.iter().flatten());
        Self {
            roster_id: roster.id(&scope),
            scope,
            seats,
            roster,
            senders: SortedMap::default(),
            bars: SortedMap::default(),
            revoked_keys: SortedSet::default(),
        }
    }

    /// The group's name.
    #[must_use]
    pub fn id(&self) -> &GroupId {
        &self.scope.id
    }

    /// What names this group in all that is sent to it.
    #[must_use]
    pub fn tag(&self) -> GroupTag {
        self.scope.tag()
    }

    /// The sender's part of the parameters.
    #[must_use]
    pub fn params(&self) -> &Params {
        &self.scope.params
    }

    /// The authority whose certificates it accepts.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.scope.issuer.authority
    }

    /// The paper's Ω.
    #[must_use]
    pub fn key(&self) -> GroupKey {
        self.roster.key()
    }

    /// The hash to compare with another party's, to see whether both have the same view.
    #[must_use]
    pub fn roster_id(&self) -> RosterId {
        self.roster_id
    }

    /// The members, in order of slot.
    pub fn members(&self) -> impl Iterator<Item = &Certificate> + Clone {
        self.seats.iter().flatten()
    }

    /// The member in `slot`, if any.
    #[must_use]
    pub fn member(&self, slot: Slot) -> Option<&Certificate> {
        self.seats.get(slot.index())?.as_ref()
    }

    /// The slots that exactly this `user` holds. An id that is spelt otherwise has none, so to
    /// leave users out, call [`except`](Self::except) or [`except_any`](Self::except_any), which
    /// check.
    pub fn slots_of(&self, user: &UserId) -> impl Iterator<Item = Slot> {
        self.members().filter(move |member| member.user() == user).map(Certificate::slot)
    }

    /// The canonical encoding: the sender's part of the parameters, and the certificates.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Group, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, and checks every certificate against the
    /// `authority` you trust. Anyone can make up a group under an authority of their own.
    ///
    /// Bytes from a stranger may be out of date or for another group: look at [`id`](Self::id) and
    /// [`members`](Self::members), or use a [checkpoint](crate::net::Follower).
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors), [`Error::ForeignAuthority`], or the error of the
    /// check that a certificate fails.
    pub fn from_bytes(bytes: &[u8], authority: AuthorityKey) -> Result<Self> {
        encoding::read(Kind::Group, bytes, |input| {
            let scope: Scope = input.get()?;
            authority.expect(scope.issuer.authority).map_err(|error| input.refuse(error))?;
            let group = Self::read_members(input, scope)?;
            input.require_version_of(&group).map(|()| group)
        })
    }

    pub(crate) fn read_members(input: &mut Reader<'_>, scope: Scope) -> Decoded<Self> {
        let capacity = scope.params.capacity();
        let is_closed = scope.id.is_closed();
        let checks = input.checks();
        let packed =
            input.list(capacity.len(), |input| GroupCertificate::read(input, is_closed))?;
        input
            .require(packed.is_sorted_by(|a, b| a.body.claim.slot < b.body.claim.slot), "order")?;
        let members = work::try_map(&packed, |packed| scope.unpack(packed, checks));
        let group = members.and_then(|members| Self::assemble(scope.into(), members));
        let mut group = group.map_err(|error| input.refuse(error))?;
        if input.is_version_2() {
            group.read_senders_and_bars(input)?;
        }
        if input.is_version_4() {
            group.read_revoked_keys(input)?;
        }
        Ok(group)
    }

    pub(crate) fn write_members(&self, out: &mut Writer<'_>) {
        out.list(self.members().map(|member| self.scope.packing(member)));
        if out.is_version_2() {
            out.list(self.senders.values()).list(&self.bars);
        }
        if out.is_version_4() {
            out.list(self.revoked_keys.iter());
        }
    }

    pub(crate) fn contains(&self, certificate: &Certificate) -> bool {
        self.member(certificate.slot()) == Some(certificate)
    }

    pub(crate) fn scope(&self) -> &Arc<Scope> {
        &self.scope
    }

    pub(crate) fn roster(&self) -> &Roster {
        &self.roster
    }
}

impl Encode for Group {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&*self.scope);
        self.write_members(out);
    }

    fn version(&self) -> Version {
        if self.revoked_keys.is_empty() { self.scope.version() } else { Version::Four }
    }
}

/// For a party's own saved state, where the stored authority is the pinned one.
impl Decode for Group {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let scope = input.get()?;
        Self::read_members(input, scope)
    }
}

impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        self.roster_id == other.roster_id
    }
}

impl Eq for Group {}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Group")
            .field("id", self.id())
            .field("members", &self.roster.occupied.len())
            .field("roster_id", &self.roster_id)
            .finish_non_exhaustive()
    }
}
