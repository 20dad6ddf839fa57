//! One group's part of a parcel.

use alloc::vec::Vec;

use super::addressees::{Addressees, FORM_BITS, WIDE};
use super::wrap::Wrap;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{GroupTag, Party, Serial};
use crate::roster::Scope;

/// How a part names the parcel's signer.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Signatory {
    Nobody,
    Named(Party, Serial),
    Attached(Attachment),
}

/// A signer's certificate or credential. It stays as bytes, so that a reader decodes only the one
/// that is meant for it.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Attachment(Vec<u8>);

// A part's form has these above the bits of its addressees.
const NAMED: u8 = 0x08;
const ATTACHED: u8 = 0x10;
const MAX_ATTACHMENT_LEN: usize = 512;

impl Attachment {
    pub(crate) fn new(scope: &Scope, signer: &Identity) -> Self {
        Self(match signer {
            Identity::Member(certificate) => encoding::bare(&(false, scope.pack(certificate))),
            Identity::Sender(credential) => encoding::bare(&(true, credential)),
        })
    }

    /// The signer, if the group's authority vouches for it. In a closed group that takes a grant.
    pub(crate) fn check(&self, scope: &Scope, kind: Kind) -> Result<Identity> {
        Reader::new(kind, &self.0).finish(|input| match input.get()? {
            false => scope.read_certificate(input).map(Identity::Member),
            true => scope.read_credential(input).map(Identity::Sender),
        })
    }
}

impl Encode for Attachment {
    fn encode(&self, out: &mut Writer<'_>) {
        out.varint(self.0.len() as u64).put(&self.0[..]);
    }
}

impl Decode for Attachment {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let len = input.size(MAX_ATTACHMENT_LEN, "author")?;
        Ok(Self(input.bytes(len)?.to_vec()))
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct GroupPart {
    pub(crate) group: GroupTag,
    pub(crate) addressees: Addressees,
    pub(crate) signatory: Signatory,
    pub(crate) wrap: Wrap,
}

impl GroupPart {
    /// The format version that a head needs for the part with this `encoding`.
    pub(super) fn version_of(encoding: &[u8]) -> Version {
        let form = encoding.get(size_of::<GroupTag>());
        if form.is_some_and(|form| form & WIDE != 0) { Version::Four } else { Version::Two }
    }

    pub(super) fn read(input: &mut Reader<'_>, is_signed: bool, is_dated: bool) -> Decoded<Self> {
        let (group, form): (_, u8) = input.get()?;
        let addressees = Addressees::read(input, form)?;
        let signatory = match (is_signed, form & !FORM_BITS) {
            (false, 0) => Signatory::Nobody,
            (true, NAMED) => Signatory::Named(input.get()?, input.get()?),
            (true, ATTACHED) => Signatory::Attached(input.get()?),
            _ => return Err(input.invalid("author")),
        };
        Ok(Self { group, addressees, signatory, wrap: Wrap::read(input, is_dated)? })
    }
}

impl Encode for GroupPart {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group);
        match &self.signatory {
            Signatory::Nobody => self.addressees.write(0, out),
            Signatory::Named(party, serial) => {
                self.addressees.write(NAMED, out);
                out.put(party).put(serial);
            }
            Signatory::Attached(attachment) => {
                self.addressees.write(ATTACHED, out);
                out.put(attachment);
            }
        }
        out.put(&self.wrap);
    }
}
