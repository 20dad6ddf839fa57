//! The layout that sealed messages and channel openings share.
//!
//! ```text
//! version, kind | address | header | author | commitment | ciphertext | tag | signature, if any
//! ```

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::TAG_LEN;
use crate::encoding::{Decode, Encode, PREFIX_LEN, Reader, Writer, fields};
use crate::keys::UncheckedCertificate;
use crate::signature::Signature;
use crate::{Address, Certificate, Flaw, Header, Kind, Recipients, Result, Sealed, Serial, Slot};

/// Who claims to have signed.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Author {
    Nobody,
    /// A member of the message's roster, whose certificate the recipients have.
    Member(Slot, Serial),
    Outsider(Box<UncheckedCertificate>),
}

impl Author {
    pub(super) fn new(recipients: &Recipients<'_>, signer: Option<&Certificate>) -> Self {
        match signer {
            None => Self::Nobody,
            Some(signer) if recipients.member(signer.slot()) == Some(signer) => {
                Self::Member(signer.slot(), signer.serial())
            }
            Some(signer) => Self::Outsider(signer.body().clone().into()),
        }
    }

    pub(super) fn signature_len(&self) -> usize {
        if *self == Self::Nobody { 0 } else { Signature::LEN }
    }
}

impl Encode for Author {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Nobody => out.put(&0u8),
            Self::Member(slot, serial) => out.put(&1u8).put(slot).put(serial),
            Self::Outsider(certificate) => out.put(&2u8).put(&**certificate),
        };
    }
}

impl Decode for Author {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        match input.get::<u8>()? {
            0 => Ok(Self::Nobody),
            1 => Ok(Self::Member(input.get()?, input.get()?)),
            2 => Ok(Self::Outsider(Box::new(input.get()?))),
            _ => Err(input.invalid("author")),
        }
    }
}

pub(super) type Commitment = [u8; 16];

/// The fields before the ciphertext.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) address: Address,
    pub(super) header: Header,
    pub(super) author: Author,
    pub(super) commitment: Commitment,
}

fields!(Head { address, header, author, commitment });

/// How much longer than its plaintext an envelope is.
pub(super) fn overhead(address: &Address, author: &Author) -> usize {
    let head = address.encoded_len() + Header::LEN + author.encoded_len() + size_of::<Commitment>();
    PREFIX_LEN + head + TAG_LEN + author.signature_len()
}

/// An envelope's bytes, with their head decoded. There is always room for the tag and signature.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub(super) kind: Kind,
    pub(super) head: Head,
    pub(crate) bytes: Vec<u8>,
}

impl Envelope {
    /// All that the signature covers, and the signature if there is one.
    pub(super) fn signed(&self) -> (&[u8], Option<Signature>) {
        let end = self.bytes.len() - self.head.author.signature_len();
        let (signed, signature) = self.bytes.split_at(end);
        (signed, signature.try_into().ok().map(Signature))
    }

    /// The associated data, and the ciphertext with its tag.
    pub(super) fn encrypted(&self) -> (&[u8], &[u8]) {
        self.signed().0.split_at(PREFIX_LEN + self.head.encoded_len())
    }
}

impl Decode for Envelope {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let head: Head = input.get()?;
        let trailer = TAG_LEN + head.author.signature_len();
        input.expect(trailer)?;
        if input.rest().len() - trailer > Sealed::MAX_PLAINTEXT_LEN {
            return Err(input.damaged(Flaw::TooLong));
        }
        Ok(Self { kind: input.kind(), head, bytes: input.whole().to_vec() })
    }
}
