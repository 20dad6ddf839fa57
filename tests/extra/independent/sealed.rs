//! Section 5: sealed messages.

use crate::group::{Group, Member};
use crate::keys::{Cert, SecretKey};
use crate::primitives::{Digest, Result, aead_open, aead_seal, require, sign, verify};
use crate::session::Session;
use crate::wire::Reader;

pub const SEALED: u8 = 0x09;
pub const OPENING: u8 = 0x20;

#[derive(Clone, Copy)]
pub enum Author<'a> {
    Nobody,
    Member(&'a SecretKey),
    Certified(&'a SecretKey),
}

pub struct Opened {
    pub plaintext: Vec<u8>,
    pub signer: Option<Cert>,
    pub export: [u8; 32],
}

struct Binding<'a> {
    session: &'a Session<'a>,
    kind: u8,
    context: &'a [u8],
    signer: Option<&'a Cert>,
}

impl Binding<'_> {
    fn fingerprint(&self) -> Vec<u8> {
        self.signer.map_or(vec![0], |cert| [&[1][..], &cert.fingerprint].concat())
    }

    fn derive<const L: usize>(&self, label: &str) -> [u8; L] {
        self.session.derive(label, &[&[self.kind], self.context, &self.fingerprint()])
    }

    fn to_sign(&self, object: &[u8]) -> Digest {
        let fields = [&[self.kind], self.context, &self.fingerprint(), object];
        self.session.hash("message signature", &fields)
    }
}

pub fn seal(
    session: &Session,
    kind: u8,
    author: Author,
    context: &[u8],
    plaintext: &[u8],
) -> Vec<u8> {
    let (key, author) = match author {
        Author::Nobody => (None, vec![0]),
        Author::Member(key) => {
            let Cert { slot, serial, .. } = key.cert;
            (Some(key), [&[1][..], &slot.to_be_bytes(), &serial.to_be_bytes()].concat())
        }
        Author::Certified(key) => (Some(key), [&[2][..], &key.cert.bytes].concat()),
    };
    let binding = Binding { session, kind, context, signer: key.map(|key| &key.cert) };

    let mut object = [vec![1, kind], session.address(), session.header.clone(), author].concat();
    object.extend(binding.derive::<16>("message commitment"));
    object.extend(aead_seal(binding.derive("message key"), 0, &object, plaintext));
    if let Some(key) = key {
        object.extend(sign(&key.signing, binding.to_sign(&object)));
    }
    object
}

pub fn open(member: &Member, kind: u8, object: &[u8], context: &[u8]) -> Result<Opened> {
    let mut reader = Reader::object(object, kind)?;
    let session = Session::decrypt(member, &mut reader)?;
    let signer = read_author(member.group, &mut reader)?;
    let commitment = reader.array::<16>()?;
    let associated = &object[..object.len() - reader.0.len()];

    let binding = Binding { session: &session, kind, context, signer: signer.as_ref() };
    if let Some(cert) = &signer {
        let sig = reader.last()?;
        verify(&cert.signer, binding.to_sign(&object[..object.len() - 64]), &sig)?;
    }
    require(binding.derive("message commitment") == commitment, "commitment")?;
    let plaintext = aead_open(binding.derive("message key"), 0, associated, reader.0)?;
    Ok(Opened { plaintext, export: binding.derive("message export"), signer })
}

fn read_author(group: &Group, reader: &mut Reader) -> Result<Option<Cert>> {
    match reader.u8()? {
        0 => Ok(None),
        1 => {
            let slot = reader.slot()?;
            let serial = reader.serial()?;
            let key = group.members.get(&slot).filter(|key| key.cert.serial == serial);
            Ok(Some(key.ok_or("signer")?.cert.clone()))
        }
        2 => Cert::read(reader, group.issuer).map(Some),
        _ => Err("author"),
    }
}
