//! The layout that sealed messages and stored channels' openings share.
//!
//! ```text
//! version, kind | address | header | author | commitment | ciphertext | tag | signature, if any
//! ```

use alloc::boxed::Box;
use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use super::Sealed;
use super::keys::Binding;
use crate::crypto::{Plaintext, Signature, TAG_LEN};
use crate::curve::GtBytes;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, PREFIX_LEN, Reader, Writer, fields};
use crate::error::{Error, Flaw, Result};
use crate::keys::{Certificate, SecretKey, UncheckedCertificate};
use crate::names::{Serial, Slot};
use crate::paper::Header;
use crate::roster::Address;

/// Who claims to have signed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Author {
    Nobody,
    /// A member of the message's roster, whose certificate the recipients have.
    Member(Slot, Serial),
    Outsider(Box<UncheckedCertificate>),
}

impl Author {
    pub(crate) fn signature_len(&self) -> usize {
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
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        match input.get::<u8>()? {
            0 => Ok(Self::Nobody),
            1 => Ok(Self::Member(input.get()?, input.get()?)),
            2 => Ok(Self::Outsider(Box::new(input.get()?))),
            _ => Err(input.invalid("author")),
        }
    }
}

pub(crate) type MessageCommitment = [u8; 16];

/// The fields before the ciphertext.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct EnvelopeHead {
    pub(crate) address: Address,
    pub(crate) header: Header,
    pub(crate) author: Author,
    pub(crate) commitment: MessageCommitment,
}

fields!(EnvelopeHead { address, header, author, commitment });

/// An envelope's bytes, with their head decoded. There is always room for the tag and signature.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub(crate) kind: Kind,
    pub(crate) head: EnvelopeHead,
    pub(crate) bytes: Vec<u8>,
}

impl Envelope {
    /// How much longer than its plaintext an envelope is.
    pub(crate) fn overhead(address: &Address, author: &Author) -> usize {
        let head = encoding::encoded_len(&address)
            + Header::LEN
            + encoding::encoded_len(&author)
            + size_of::<MessageCommitment>();
        PREFIX_LEN + head + TAG_LEN + author.signature_len()
    }

    pub(crate) fn seal(
        binding: &Binding<'_>,
        k: &GtBytes,
        address: Address,
        author: Author,
        signer: Option<&SecretKey>,
        plaintext: &[u8],
    ) -> Result<Self> {
        let kind = binding.kind;
        let keys = binding.keys(k);
        let room = plaintext.len() + TAG_LEN + author.signature_len();
        let head = EnvelopeHead {
            address,
            header: binding.session.header,
            author,
            commitment: keys.commitment,
        };
        let mut bytes = encoding::write_with_room(kind, &head, room);
        keys.cipher.seal(kind, 0, plaintext, &mut bytes)?;
        if let Some(signer) = signer {
            bytes.extend(signer.secrets.signing.sign(binding.signed(&bytes)).0);
        }
        Ok(Self { kind, head, bytes })
    }

    /// Finds which of the `candidates` signed, if the envelope is signed, and binds to it.
    pub(crate) fn verify<'a, 'c>(
        &self,
        unsigned: Binding<'a>,
        candidates: &'c [Certificate],
    ) -> Result<(Binding<'a>, Option<&'c Certificate>)> {
        let (bytes, Some(signature)) = self.signed() else { return Ok((unsigned, None)) };
        for candidate in candidates {
            let binding = Binding { signer: Some(candidate.fingerprint()), ..unsigned.clone() };
            if candidate.claim().signer.verifies(binding.signed(bytes), &signature) {
                return Ok((binding, Some(candidate)));
            }
        }
        Err(Error::BadSignature(self.kind))
    }

    /// Checks the commitment to `k`, and then the tag.
    pub(crate) fn decrypt(&self, binding: &Binding<'_>, k: &GtBytes) -> Result<Plaintext> {
        let keys = binding.keys(k);
        if !bool::from(keys.commitment.ct_eq(&self.head.commitment)) {
            return Err(self.kind.damaged(Flaw::Commitment));
        }
        let (associated, ciphertext) = self.encrypted();
        keys.cipher.open(self.kind, 0, associated, ciphertext)
    }

    /// All that the signature covers, and the signature if there is one.
    pub(crate) fn signed(&self) -> (&[u8], Option<Signature>) {
        let end = self.bytes.len() - self.head.author.signature_len();
        let (signed, signature) = self.bytes.split_at(end);
        (signed, signature.try_into().ok().map(Signature))
    }

    /// The associated data, and the ciphertext with its tag.
    pub(crate) fn encrypted(&self) -> (&[u8], &[u8]) {
        self.signed().0.split_at(PREFIX_LEN + encoding::encoded_len(&self.head))
    }
}

impl Decode for Envelope {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let head: EnvelopeHead = input.get()?;
        let trailer = TAG_LEN + head.author.signature_len();
        input.expect(trailer)?;
        if input.rest().len() - trailer > Sealed::MAX_PLAINTEXT_LEN {
            return Err(input.damaged(Flaw::TooLong));
        }
        Ok(Self { kind: input.kind(), head, bytes: input.whole().to_vec() })
    }
}
