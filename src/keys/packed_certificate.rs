//! A certificate that is kept as bytes, for those that are stored by the thousand and rarely used.

use super::certificate::{self, Certificate, Issuer};
use crate::curve::{self, G1Affine};
use crate::encoding::{self, Decoded, Encode, Kind, Packed, Reader, Writer, fields};
use crate::error::Result;
use crate::names::{Fingerprint, Serial, Slot, UserId};
use crate::scheme::Proof;

/// A claim, in which only what opens a parcel can be had without decoding the whole.
struct PackedClaim {
    slot: Slot,
    user: UserId,
    signer: [u8; 32],
    a: Packed<G1Affine>,
    b: [u8; 48],
    proof: [u8; Proof::LEN],
}

fields!(PackedClaim { slot, user, signer, a, b, proof });

/// A certificate that was checked before it was stored. Reading one does no curve arithmetic.
pub(crate) struct PackedCertificate {
    serial: Serial,
    claim: PackedClaim,
    signature: [u8; 64],
    fingerprint: Fingerprint,
}

impl PackedCertificate {
    pub(crate) fn new(certificate: &Certificate) -> Self {
        let claim = certificate.claim();
        Self {
            serial: certificate.serial(),
            claim: PackedClaim {
                slot: claim.slot,
                user: claim.user.clone(),
                signer: *claim.signer.as_bytes(),
                a: Packed::decoded(&claim.row.a),
                b: curve::compress(&claim.row.b),
                proof: array(&claim.proof),
            },
            signature: array(&certificate.body().signature),
            fingerprint: certificate.fingerprint(),
        }
    }

    pub(crate) fn read(input: &mut Reader<'_>, issuer: &Issuer) -> Decoded<Self> {
        let serial = input.get()?;
        let claim = input.get()?;
        let fingerprint = certificate::contents(issuer, serial, &claim).digest().into();
        Ok(Self { serial, claim, signature: input.get()?, fingerprint })
    }

    /// Decodes the certificate, and checks it again. It was stored in an object of this `kind`.
    pub(crate) fn check(&self, issuer: &Issuer, kind: Kind) -> Result<Certificate> {
        Reader::new(kind, &encoding::bare(self)).run(|input| Certificate::read(input, issuer))
    }

    pub(crate) fn slot(&self) -> Slot {
        self.claim.slot
    }

    pub(crate) fn serial(&self) -> Serial {
        self.serial
    }

    pub(crate) fn user(&self) -> &UserId {
        &self.claim.user
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// The first half of its row, or `None` if that is not a valid point.
    pub(crate) fn a(&self) -> Option<G1Affine> {
        self.claim.a.get()
    }
}

impl Encode for PackedCertificate {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.serial).put(&self.claim).put(&self.signature);
    }
}

/// The encoding of a field that takes `N` bytes.
fn array<const N: usize>(field: &impl Encode) -> [u8; N] {
    let bytes = encoding::bare(field);
    core::array::from_fn(|index| bytes[index])
}
