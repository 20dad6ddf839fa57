//! What never changes about a group.

use crate::crypto::AuthorityKey;
use crate::encoding::{Checks, Decode, Decoded, Encode, Hasher, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::keys::{Certificate, Credential, GroupCertificate, Identity, Issuer};
use crate::names::{GroupDigest, GroupId, GroupTag, Party, Slot};
use crate::scheme::{Params, Part, Row};

/// A group's parameters, authority and name.
pub(crate) struct Scope {
    pub(crate) params: Params,
    pub(crate) issuer: Issuer,
    pub(crate) id: GroupId,
    /// The hash of all three, which every key and signature in the group is bound to.
    pub(crate) digest: GroupDigest,
}

impl Scope {
    pub(crate) fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Self {
        let issuer = Issuer { params: params.id(), authority };
        let digest = GroupDigest(Hasher::new("group").field(&issuer).field(&id).digest());
        Self { params: params.sender_part(), issuer, id, digest }
    }

    /// Reads a scope, and with it the parameters, which must be the part that `wanted` accepts.
    pub(crate) fn read(
        input: &mut Reader<'_>,
        wanted: impl FnOnce(Part) -> bool,
    ) -> Decoded<(Self, Params)> {
        let params: Params = input.get()?;
        input.require(wanted(params.part()), "part")?;
        Ok((Self::new(&params, input.get()?, input.get()?), params))
    }

    /// Writes the scope with a larger part of its parameters.
    pub(crate) fn write_with(&self, params: &Params, out: &mut Writer<'_>) {
        out.put(params).put(&self.issuer.authority).put(&self.id);
    }

    pub(crate) fn tag(&self) -> GroupTag {
        self.digest.tag()
    }

    pub(crate) fn expect(&self, tag: GroupTag) -> Result<()> {
        if tag != self.tag() {
            return Err(Error::WrongGroup);
        }
        Ok(())
    }

    /// Refuses a certificate from another authority or other parameters. Any other may sign to an
    /// open group.
    pub(crate) fn recognize(&self, certificate: &Certificate) -> Result<()> {
        self.issuer.expect(certificate.issuer())?;
        self.params.capacity().check(certificate.slot())
    }

    /// Refuses a certificate that gives no right to join this group. Every route in comes here.
    pub(crate) fn admit(&self, certificate: &Certificate) -> Result<()> {
        self.recognize(certificate)?;
        if self.id.is_closed() && certificate.grant_for(self.digest).is_none() {
            return Err(Error::NoGrant(certificate.user().clone()));
        }
        Ok(())
    }

    pub(crate) fn require_closed(&self) -> Result<()> {
        if !self.id.is_closed() {
            return Err(Error::OpenGroup);
        }
        Ok(())
    }

    /// Refuses a member's slot that is past the capacity, and a sender's in an open group.
    pub(crate) fn check_party(&self, party: Party) -> Result<()> {
        match party {
            Party::Member(slot) => self.params.capacity().check(slot),
            Party::Sender(_) => self.require_closed(),
        }
    }

    /// An admitted certificate, as it travels in this group.
    pub(crate) fn pack(&self, certificate: &Certificate) -> GroupCertificate {
        GroupCertificate {
            body: certificate.body().clone(),
            grant: certificate.grant_for(self.digest),
        }
    }

    /// What encodes as [`pack`](Self::pack) does, without a copy.
    pub(crate) fn packing<'a>(&self, certificate: &'a Certificate) -> impl Encode + use<'a> {
        GroupCertificate { body: certificate.body(), grant: certificate.grant_for(self.digest) }
    }

    /// Checks a certificate and its grant, and admits it.
    pub(crate) fn unpack(&self, packed: &GroupCertificate, checks: Checks) -> Result<Certificate> {
        let mut certificate = packed.body.accept(&self.issuer, checks)?;
        if let Some(grant) = packed.grant {
            self.require_closed()?;
            certificate = certificate.with_grant_signature(self.digest, grant, checks)?;
        }
        self.admit(&certificate).map(|()| certificate)
    }

    pub(crate) fn read_certificate(&self, input: &mut Reader<'_>) -> Decoded<Certificate> {
        let packed = GroupCertificate::read(input, self.id.is_closed())?;
        self.unpack(&packed, input.checks()).map_err(|error| input.refuse(error))
    }

    /// Refuses a credential that this group's authority did not sign for this group.
    pub(crate) fn check_credential(&self, credential: &Credential, checks: Checks) -> Result<()> {
        self.expect(credential.group)?;
        self.require_closed()?;
        let signed = credential.claim.signed(self.digest);
        if checks == Checks::All && !self.issuer.authority.0.verifies(signed, &credential.signature)
        {
            return Err(Error::BadSignature(Kind::Credential));
        }
        Ok(())
    }

    pub(crate) fn read_credential(&self, input: &mut Reader<'_>) -> Decoded<Credential> {
        let credential = input.get()?;
        self.check_credential(&credential, input.checks()).map_err(|error| input.refuse(error))?;
        Ok(credential)
    }

    /// Reads a saved identity, or the zero byte that stands for none.
    pub(crate) fn read_identity(&self, input: &mut Reader<'_>) -> Decoded<Option<Identity>> {
        match input.get::<u8>()? {
            0 => Ok(None),
            1 => Ok(Some(Identity::Member(Certificate::read(input, &self.issuer)?))),
            2 if input.is_version_2() => Ok(Some(Identity::Sender(self.read_credential(input)?))),
            _ => Err(input.invalid("flag")),
        }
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

    fn version(&self) -> Version {
        self.id.version()
    }
}

impl Decode for Scope {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self::read(input, |part| part == Part::Sender)?.0)
    }
}
