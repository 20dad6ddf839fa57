//! What never changes about a group, and the O(1) that does.

use super::GroupTag;
use crate::encoding::text::hex_value;
use crate::encoding::{Decode, Encode, Reader, Writer, fields};
use crate::hash::{self, Hasher};
use crate::keys::Issuer;
use crate::names::SlotSet;
use crate::scheme::{Part, Row};
use crate::{AuthorityKey, Certificate, Error, GroupId, Params, Result, RosterId, Slot};

/// A group's parameters, authority and name.
pub(crate) struct Scope {
    pub(crate) params: Params,
    pub(crate) issuer: Issuer,
    pub(crate) id: GroupId,
    /// The hash of all three, which every key and signature in the group is bound to.
    pub(crate) digest: [u8; 32],
}

impl Scope {
    pub(crate) fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Self {
        let issuer = Issuer { params: params.id(), authority };
        let digest = Hasher::new("group").field(&issuer).field(&id).digest();
        Self { params: params.sender_part(), issuer, id, digest }
    }

    /// Reads a scope, and with it the parameters, which must be the part that `wanted` accepts.
    pub(crate) fn read(
        input: &mut Reader<'_>,
        wanted: impl FnOnce(Part) -> bool,
    ) -> Result<(Self, Params)> {
        let params: Params = input.get()?;
        input.require(wanted(params.part()), "part")?;
        Ok((Self::new(&params, input.get()?, input.get()?), params))
    }

    /// Writes the scope with a larger part of its parameters.
    pub(crate) fn write_with(&self, params: &Params, out: &mut Writer<'_>) {
        out.put(params).put(&self.issuer.authority).put(&self.id);
    }

    pub(crate) fn tag(&self) -> GroupTag {
        GroupTag(hash::prefix(&self.digest))
    }

    pub(crate) fn expect(&self, tag: GroupTag) -> Result<()> {
        (tag == self.tag()).then_some(()).ok_or(Error::WrongGroup)
    }

    /// Refuses a certificate that gives no right to join this group.
    pub(crate) fn admit(&self, certificate: &Certificate) -> Result<()> {
        self.issuer.expect(certificate.issuer())?;
        self.params.capacity().check(certificate.slot())
    }

    /// The row that stands in `slot`: its holder's, or else the placeholder.
    pub(crate) fn row(&self, slot: Slot, holder: Option<&Certificate>) -> Result<Row> {
        match holder {
            Some(certificate) => self.admit(certificate).map(|()| certificate.row()),
            None => self.params.placeholder(slot),
        }
    }
}

impl Encode for Scope {
    fn encode(&self, out: &mut Writer<'_>) {
        self.write_with(&self.params, out);
    }
}

impl Decode for Scope {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self::read(input, |part| part == Part::Sender)?.0)
    }
}

/// All that a sender needs to know of the membership.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Roster {
    /// Ω = (Y1, Y2).
    pub(crate) omega: Row,
    /// The hash of the members' certificates.
    members: [u8; 32],
    /// The paper's 𝕊.
    pub(crate) occupied: SlotSet,
}

fields!(Roster { omega, members, occupied });

impl Roster {
    pub(crate) fn new<'a>(
        omega: Row,
        members: impl Iterator<Item = &'a Certificate> + Clone,
    ) -> Self {
        let occupied = members.clone().map(Certificate::slot).collect();
        let members = Hasher::new("members").fields(members.map(Certificate::fingerprint)).digest();
        Self { omega, members, occupied }
    }

    pub(crate) fn id(&self, scope: &Scope) -> RosterId {
        Hasher::new("roster").field(&scope.digest).field(self).digest().into()
    }

    pub(crate) fn key(&self) -> GroupKey {
        GroupKey(self.omega.to_array())
    }
}

hex_value! {
    /// The paper's Ω = (Y1, Y2), to show or compare. Nothing can be encrypted to a bare one, since
    /// anyone can make up an Ω and read what is sent to it.
    GroupKey, 96, "a group key of 192 hex digits"
}
