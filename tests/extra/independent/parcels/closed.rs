//! Closed groups: ids, grants and credentials.

use ed25519_dalek::{SigningKey, VerifyingKey};

use super::fields::{SENDERS, name_bytes, opt_bytes};
use crate::keys::{Cert, Issuer, PublicKey};
use crate::primitives::{Digest, Result, hash, require, sign, verify};
use crate::wire::{Reader, id_bytes};

/// What names a group, and so what a certificate or credential is checked against.
#[derive(Clone, Copy)]
pub struct Name {
    pub issuer: Issuer,
    pub digest: Digest,
    pub is_closed: bool,
}

/// A checked certificate or credential.
#[derive(Clone)]
pub struct Identity {
    pub party: u16,
    pub serial: u32,
    pub user: Vec<u8>,
    pub key: VerifyingKey,
    pub fingerprint: Digest,
    pub expires: Option<u64>,
    /// A sender has none.
    pub cert: Option<Cert>,
    /// Its `gcert` or its `Credential`.
    pub bytes: Vec<u8>,
}

impl From<Cert> for Identity {
    fn from(cert: Cert) -> Self {
        let Cert { slot: party, serial, user, signer: key, fingerprint, bytes, .. } = cert.clone();
        Self { party, serial, user, key, fingerprint, expires: None, cert: Some(cert), bytes }
    }
}

impl Identity {
    /// The bytes of an `attachment`, without their length.
    pub fn attached(&self) -> Vec<u8> {
        [&[self.cert.is_none().into()], &self.bytes[..]].concat()
    }
}

impl Name {
    /// Reads `authority ‖ group id`.
    pub fn read(reader: &mut Reader, params_id: Digest, is_v2: bool) -> Result<Self> {
        let issuer = Issuer { params_id, authority: reader.edkey()? };
        let (is_closed, id) = reader.spanned(|reader| {
            let first = reader.u8()?;
            let is_closed = first >= 0x80;
            let len = first & 0x7f;
            require((1..=64).contains(&len) && (is_v2 || !is_closed), "id")?;
            reader.take(len.into()).map(|_| is_closed)
        })?;
        Ok(Self { issuer, digest: hash("group", &[&issuer.bytes(), id]), is_closed })
    }

    pub fn tag(&self) -> &[u8] {
        &self.digest[..4]
    }

    pub fn read_tag(&self, reader: &mut Reader) -> Result {
        require(reader.take(4)? == self.tag(), "group tag")
    }

    pub fn read_gcert(&self, reader: &mut Reader) -> Result<Identity> {
        let cert = Cert::read(reader, self.issuer)?;
        let grant = self.is_closed.then(|| reader.array()).transpose()?;
        self.admit(&Certificate { cert, grant: grant.map(|grant| (self.digest, grant)) })
    }

    pub fn admit(&self, certificate: &Certificate) -> Result<Identity> {
        require(certificate.cert.issuer == self.issuer, "issuer")?;
        let mut identity = Identity::from(certificate.cert.clone());
        if self.is_closed {
            let grant = certificate.grant.filter(|(digest, _)| *digest == self.digest);
            identity.bytes.extend(grant.ok_or("no grant")?.1);
            certificate.verify_grant()?;
        }
        Ok(identity)
    }

    /// Reads and checks `group_tag ‖ credential`.
    pub fn read_tagged_credential(&self, reader: &mut Reader) -> Result<Identity> {
        self.read_tag(reader)?;
        self.read_credential(reader)
    }

    pub fn read_credential(&self, reader: &mut Reader) -> Result<Identity> {
        require(self.is_closed, "open group")?;
        let ((slot, serial, user, key, expires), claim) = reader.spanned(|r| {
            let slot = r.u16()?;
            require((1..=32).contains(&slot), "slot")?;
            Ok((slot, r.serial()?, r.id()?.to_vec(), r.edkey()?, r.opt(Reader::array)?))
        })?;
        let sig = reader.array()?;
        verify(&self.issuer.authority, hash("credential", &[&self.digest, claim]), &sig)?;
        Ok(Identity {
            party: SENDERS + slot,
            serial,
            user,
            key,
            fingerprint: hash("credential fingerprint", &[claim]),
            expires: expires.map(u64::from_be_bytes),
            cert: None,
            bytes: [self.tag(), claim, &sig].concat(),
        })
    }

    pub fn load_credential(&self, object: &[u8]) -> Result<Identity> {
        let mut reader = Reader::version_2(object, 0x0b)?;
        let identity = self.read_tagged_credential(&mut reader)?;
        reader.end().map(|()| identity)
    }

    /// Makes a `Grant` object.
    pub fn grant(&self, authority: &SigningKey, cert: &Cert) -> Vec<u8> {
        let sig = sign(authority, hash("grant", &[&self.digest, &cert.fingerprint]));
        [&[2, 0x0a][..], &self.digest, &cert.fingerprint, &sig].concat()
    }

    /// Makes a `Credential` object.
    pub fn credential(
        &self,
        authority: &SigningKey,
        slot: u16,
        serial: u32,
        user: &[u8],
        key: VerifyingKey,
        expires: Option<u64>,
    ) -> Vec<u8> {
        let expires = opt_bytes(expires.map(u64::to_be_bytes));
        let claim =
            [name_bytes(slot, serial), id_bytes(user), key.to_bytes().into(), expires].concat();
        let sig = sign(authority, hash("credential", &[&self.digest, &claim]));
        [&[2, 0x0b], self.tag(), &claim, &sig].concat()
    }
}

pub struct Certificate {
    pub cert: Cert,
    /// The group's digest, and the signature.
    pub grant: Option<(Digest, [u8; 64])>,
}

impl Certificate {
    pub fn read(reader: &mut Reader, is_v2: bool) -> Result<Self> {
        let cert = Cert::read_with_issuer(reader)?;
        let grant = if is_v2 { reader.opt(|r| Ok((r.array()?, r.array()?)))? } else { None };
        let certificate = Self { cert, grant };
        certificate.verify_grant().map(|()| certificate)
    }

    pub fn load(object: &[u8]) -> Result<Self> {
        let (mut reader, is_v2) = Reader::either(object, 0x02)?;
        let certificate = Self::read(&mut reader, is_v2)?;
        require(is_v2 == certificate.grant.is_some(), "lowest version")?;
        reader.end().map(|()| certificate)
    }

    pub fn load_public_key(object: &[u8]) -> Result<(Self, PublicKey)> {
        let (mut reader, is_v2) = Reader::either_checksummed(object, 0x03)?;
        let certificate = Self::read(&mut reader, is_v2)?;
        require(is_v2 == certificate.grant.is_some(), "lowest version")?;
        let key = PublicKey::read_shares(&mut reader, certificate.cert.clone())?;
        reader.end().map(|()| (certificate, key))
    }

    /// Attaches a `Grant` object.
    pub fn with_grant(mut self, object: &[u8]) -> Result<Self> {
        let mut reader = Reader::version_2(object, 0x0a)?;
        let digest = reader.array()?;
        let fingerprint = reader.array()?;
        let sig = reader.array()?;
        reader.end()?;
        require(self.cert.fingerprint == fingerprint, "another key's grant")?;
        self.grant = Some((digest, sig));
        self.verify_grant().map(|()| self)
    }

    fn verify_grant(&self) -> Result {
        let Some((digest, sig)) = &self.grant else { return Ok(()) };
        verify(&self.cert.issuer.authority, hash("grant", &[digest, &self.cert.fingerprint]), sig)
    }
}

pub fn load_sender_key(object: &[u8]) -> Result<SigningKey> {
    let (mut reader, is_v2) = Reader::either_checksummed(object, 0x0c)?;
    require(is_v2, "version and kind")?;
    let key = SigningKey::from_bytes(&reader.array()?);
    reader.end().map(|()| key)
}
