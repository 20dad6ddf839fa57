//! Section 4: certificates and keys.

use std::collections::BTreeMap;

use ark_ff::PrimeField;
use ed25519_dalek::{SigningKey, VerifyingKey};

use crate::primitives::{Digest, G2, Result, Scalar, g, hash, require, verify};
use crate::wire::{Part, Reader, Row, id_bytes};

#[derive(Clone, Copy, PartialEq)]
pub struct Issuer {
    pub params_id: Digest,
    pub authority: VerifyingKey,
}

impl Issuer {
    pub fn bytes(&self) -> Vec<u8> {
        [self.params_id, self.authority.to_bytes()].concat()
    }
}

/// A `cert` that has been checked under its issuer.
#[derive(Clone)]
pub struct Cert {
    pub issuer: Issuer,
    pub serial: u32,
    pub slot: u16,
    pub user: Vec<u8>,
    pub signer: VerifyingKey,
    pub row: Row,
    pub fingerprint: Digest,
    pub bytes: Vec<u8>,
}

impl Cert {
    pub fn read(reader: &mut Reader, issuer: Issuer) -> Result<Self> {
        let serial = reader.serial()?;
        let ((slot, signer, row), claim) = reader.spanned(|r| read_claim(r, issuer.params_id))?;
        let fingerprint = hash("certificate", &[&issuer.bytes(), &serial.to_be_bytes(), claim]);
        let sig = reader.array()?;
        verify(&issuer.authority, fingerprint, &sig)?;
        let bytes = [&serial.to_be_bytes(), claim, &sig].concat();
        let user = Reader(&claim[2..]).id()?.to_vec();
        Ok(Self { issuer, serial, slot, user, signer, row, fingerprint, bytes })
    }

    /// Reads a `Certificate`, which names its own issuer.
    pub fn read_with_issuer(reader: &mut Reader) -> Result<Self> {
        let issuer = Issuer { params_id: reader.array()?, authority: reader.edkey()? };
        Self::read(reader, issuer)
    }
}

fn read_claim(reader: &mut Reader, params_id: Digest) -> Result<(u16, VerifyingKey, Row)> {
    let slot = reader.slot()?;
    let user = reader.id()?;
    let signer = reader.edkey()?;
    let row = reader.row()?;
    let challenge = reader.take(16)?;
    let z_a = reader.scalar()?;
    let z_b = reader.scalar()?;
    let c = Scalar::from_be_bytes_mod_order(challenge);
    let t = Row { a: g() * z_a - row.a * c, b: g() * z_b - row.b * c };
    let digest = hash(
        "key proof",
        &[
            &params_id,
            &slot.to_be_bytes(),
            &id_bytes(user),
            signer.as_bytes(),
            &row.bytes(),
            &t.bytes(),
        ],
    );
    require(digest[..16] == *challenge, "proof")?;
    Ok((slot, signer, row))
}

#[derive(Clone)]
pub struct PublicKey {
    pub cert: Cert,
    /// K_ij, for the slots j in this part.
    pub shares: BTreeMap<u16, G2>,
}

impl PublicKey {
    pub fn load(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::checksummed(bytes, 0x03)?;
        let cert = Cert::read_with_issuer(&mut reader)?;
        let key = Self::read_shares(&mut reader, cert)?;
        reader.end().map(|()| key)
    }

    /// Reads what follows the `Certificate`.
    pub fn read_shares(reader: &mut Reader, cert: Cert) -> Result<Self> {
        let columns = match reader.part()? {
            Part::Sender => vec![],
            Part::Member(j) => require(j != cert.slot, "column").map(|()| vec![j])?,
            Part::Whole => {
                let m = reader.slot()?;
                require(cert.slot <= m, "capacity")?;
                (1..=m).filter(|&j| j != cert.slot).collect()
            }
        };
        let shares = columns.into_iter().map(|j| Ok((j, reader.g2()?))).collect::<Result<_>>()?;
        Ok(Self { cert, shares })
    }
}

pub struct SecretKey {
    pub cert: Cert,
    pub sk: G2,
    pub signing: SigningKey,
}

impl SecretKey {
    pub fn load(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::checksummed(bytes, 0x04)?;
        let cert = Cert::read_with_issuer(&mut reader)?;
        let sk = reader.g2()?;
        let signing = SigningKey::from_bytes(&reader.array()?);
        reader.end()?;
        require(signing.verifying_key() == cert.signer, "seed")?;
        Ok(Self { cert, sk, signing })
    }
}
