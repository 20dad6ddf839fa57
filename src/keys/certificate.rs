//! Certificates: unchecked as they travel, and checked as a [`Certificate`].

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use super::grant::Grant;
use crate::crypto::{AuthorityKey, Signature, SigningKey, VerifyingKey};
use crate::encoding::{
    self, Checks, Decode, Decoded, Encode, Hasher, Kind, Reader, Version, Writer, fields,
};
use crate::error::{Error, Result};
use crate::names::{Fingerprint, GroupDigest, ParamsId, Serial, Slot, UserId};
use crate::scheme::{Proof, Row};

/// The parameters and authority that a certificate is good under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Issuer {
    pub(crate) params: ParamsId,
    pub(crate) authority: AuthorityKey,
}

fields!(Issuer { params, authority });

impl Issuer {
    pub(crate) fn expect(&self, found: &Self) -> Result<()> {
        if found.params != self.params {
            return Err(Error::ForeignParams);
        }
        self.authority.expect(found.authority)
    }
}

/// What a key's maker asserts: that it knows this row's exponents, for this slot and owner.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) slot: Slot,
    pub(crate) user: UserId,
    pub(crate) signer: VerifyingKey,
    pub(crate) row: Row,
    pub(crate) proof: Proof,
}

fields!(Claim { slot, user, signer, row, proof });

impl Claim {
    pub(crate) fn statement(
        params: ParamsId,
        slot: Slot,
        user: &UserId,
        signer: &VerifyingKey,
    ) -> Hasher {
        Hasher::new("key proof").field(&params).field(&slot).field(user).field(signer)
    }

    pub(crate) fn check(&self, params: ParamsId) -> Result<()> {
        let statement = Self::statement(params, self.slot, &self.user, &self.signer);
        if !self.proof.verifies(statement, &self.row) {
            return Err(Error::BadProof(self.slot));
        }
        Ok(())
    }
}

/// A certificate as it travels inside other objects, which imply its issuer.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct UncheckedCertificate {
    pub(crate) serial: Serial,
    pub(crate) claim: Claim,
    pub(super) signature: Signature,
}

fields!(UncheckedCertificate { serial, claim, signature });

impl UncheckedCertificate {
    pub(crate) fn sign(issuer: &Issuer, key: &SigningKey, serial: Serial, claim: Claim) -> Self {
        Self { signature: key.sign(contents(issuer, serial, &claim)), serial, claim }
    }

    /// The fingerprint that it has if it passes its checks.
    pub(crate) fn fingerprint(&self, issuer: &Issuer) -> Fingerprint {
        contents(issuer, self.serial, &self.claim).digest().into()
    }

    /// The only way to a [`Certificate`]. The proof is checked here as well as the signature, so an
    /// authority cannot wave a rogue key through.
    pub(crate) fn check(&self, issuer: &Issuer) -> Result<Certificate> {
        self.accept(issuer, Checks::All)
    }

    pub(crate) fn accept(&self, issuer: &Issuer, checks: Checks) -> Result<Certificate> {
        let contents = contents(issuer, self.serial, &self.claim);
        if checks == Checks::All {
            if !issuer.authority.0.verifies(contents.clone(), &self.signature) {
                return Err(Error::BadSignature(Kind::Certificate));
            }
            self.claim.check(issuer.params)?;
        }
        let fingerprint = contents.digest().into();
        let checked = Arc::new(Checked { issuer: *issuer, body: self.clone(), fingerprint });
        Ok(Certificate { checked, grant: None })
    }
}

pub(super) fn contents(issuer: &Issuer, serial: Serial, claim: &impl Encode) -> Hasher {
    Hasher::new("certificate").field(issuer).field(&serial).field(claim)
}

/// An authority's word that a user holds a key for a slot. It is the right to join any open
/// group of that authority and those parameters. A closed group also wants a [`Grant`], which a
/// certificate can carry.
///
/// A value of this type has passed its checks: the signature of the [authority](Self::authority)
/// that it names, and the key's proof of knowledge. A group also checks that the authority is its
/// own.
///
/// The signature covers the parameters' id, the slot, the serial, the user id, the row's A and B,
/// the signing key and the proof. It does not cover the shares. An equation ties each of those to
/// the row, so that it can travel alone.
#[derive(Clone)]
pub struct Certificate {
    checked: Arc<Checked>,
    /// The group that it has a grant for, and that grant's signature.
    grant: Option<Arc<(GroupDigest, Signature)>>,
}

struct Checked {
    issuer: Issuer,
    body: UncheckedCertificate,
    fingerprint: Fingerprint,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Certificate);

impl Certificate {
    /// Who holds the key.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.claim().user
    }

    /// The slot that the key is for.
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.claim().slot
    }

    /// Its place among the slot's certificates.
    #[must_use]
    pub fn serial(&self) -> Serial {
        self.checked.body.serial
    }

    /// The hash of everything that the authority signed.
    #[must_use]
    pub fn fingerprint(&self) -> Fingerprint {
        self.checked.fingerprint
    }

    /// Who signed it.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.checked.issuer.authority
    }

    /// The parameters that the key was made for.
    #[must_use]
    pub fn params_id(&self) -> ParamsId {
        self.checked.issuer.params
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Certificate, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    /// [`Error::BadSignature`] or [`Error::BadProof`] if it fails a check.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Certificate, bytes)
    }

    /// This certificate with `grant` in place of any other.
    pub(crate) fn with_grant(&self, grant: &Grant) -> Result<Self> {
        if grant.fingerprint != self.fingerprint() {
            return Err(Error::ForeignGrant);
        }
        self.with_grant_signature(grant.group, grant.signature, Checks::All)
    }

    pub(crate) fn with_grant_signature(
        &self,
        group: GroupDigest,
        signature: Signature,
        checks: Checks,
    ) -> Result<Self> {
        let grant = Grant { group, fingerprint: self.fingerprint(), signature };
        if checks == Checks::All {
            grant.check(self.authority())?;
        }
        Ok(Self { checked: self.checked.clone(), grant: Some(Arc::new((group, signature))) })
    }

    /// The signature of its grant, if that is for `group`.
    pub(crate) fn grant_for(&self, group: GroupDigest) -> Option<Signature> {
        self.grant
            .as_deref()
            .and_then(|(granted, signature)| (*granted == group).then_some(*signature))
    }

    pub(crate) fn issuer(&self) -> &Issuer {
        &self.checked.issuer
    }

    pub(crate) fn body(&self) -> &UncheckedCertificate {
        &self.checked.body
    }

    pub(crate) fn claim(&self) -> &Claim {
        &self.checked.body.claim
    }

    pub(crate) fn row(&self) -> Row {
        self.claim().row
    }

    /// Reads and checks a certificate whose issuer the surrounding object implies.
    pub(crate) fn read(input: &mut Reader<'_>, issuer: &Issuer) -> Decoded<Self> {
        input
            .get::<UncheckedCertificate>()?
            .accept(issuer, input.checks())
            .map_err(|error| input.refuse(error))
    }
}

impl Encode for Certificate {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(self.issuer()).put(self.body());
        if out.is_version_2() {
            out.put(&self.grant.as_deref());
        }
    }

    fn version(&self) -> Version {
        Version::two_if(self.grant.is_some())
    }
}

impl Decode for Certificate {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let issuer = input.get()?;
        let certificate = Self::read(input, &issuer)?;
        if input.is_version_2() && input.get()? {
            return certificate
                .with_grant_signature(input.get()?, input.get()?, input.checks())
                .map_err(|error| input.refuse(error));
        }
        Ok(certificate)
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Certificate")
            .field("user", self.user())
            .field("slot", &self.slot())
            .field("serial", &self.serial())
            .finish_non_exhaustive()
    }
}
