//! An opening: a signed parcel that carries a channel's terms and its key.

use alloc::vec::Vec;

use super::{ChannelAddress, Counter, bits};

use crate::crypto::Plaintext;
use crate::curve::Secret;
use crate::encoding::{self, Hasher, Kind, Reader, fields, hash};
use crate::endpoint::types::MessageId;
use crate::error::{Error, Result};
use crate::names::{Fingerprint, GroupDigest, Party, SlotSet};
use crate::parcel::Parcel;

pub(super) const MARK: u8 = 6;

// The plaintext's flags.
const SIGNED: u8 = 1;
const SLEEPS: u8 = 2;

/// The hash that names a channel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ChannelId([u8; 32]);

fields!(ChannelId { 0 });

/// The start of a channel's id, by which a question names it.
pub(crate) type ChannelTag = [u8; 4];

impl ChannelId {
    pub(crate) fn tag(self) -> ChannelTag {
        hash::prefix(&self.0)
    }
}

pub(crate) struct Opening {
    pub(crate) to: Option<Party>,
    /// It only tells those who are not readers not to ask.
    pub(crate) address: ChannelAddress,
    pub(crate) parcel: Parcel,
}

impl Opening {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let (to, address, parcel) = Reader::new(Kind::Opening, bytes).finish(|input| {
            let [_, to] = bits::unpack(input, [8, 16])?;
            Ok((bits::party_or_everyone(input, to)?, input.get()?, input.rest()))
        })?;
        let parcel = encoding::read(Kind::Opening, parcel, |input| match input.is_version_2() {
            true => Parcel::read(input),
            false => Err(input.refuse(Error::UnsupportedVersion(Kind::Opening))),
        })?;
        Ok(Self { to, address, parcel })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let to = bits::place(self.to) as u16;
        encoding::bare(&((MARK, to), (self.address, self.parcel.as_bytes())))
    }
}

/// What a channel's sender fixes when it opens it. No packet can change them.
#[derive(Clone, Copy)]
pub(crate) struct ChannelTerms {
    /// Its packets have signatures, and not short tags.
    pub(crate) is_signed: bool,
    /// It tells apart two channels with one number, from a sender that was restored from a backup.
    pub(crate) salt: [u8; 8],
    pub(crate) number: Counter,
    /// An id near those that its packets will have. A packet's head has only the low bits of its
    /// id.
    pub(crate) anchor: MessageId,
    pub(crate) readers: SlotSet,
}

fields!(ChannelTerms { is_signed, salt, number, anchor, readers });

pub(crate) struct OpeningContents {
    pub(crate) terms: ChannelTerms,
    /// Its sender is off between its own messages.
    pub(crate) sleeps: bool,
    pub(crate) chain_key: Secret<[u8; 32]>,
}

impl ChannelTerms {
    pub(crate) fn id(&self, group: GroupDigest, sender: Fingerprint) -> ChannelId {
        let hasher = Hasher::new("compact channel").field(&group).field(&sender);
        let hasher = hasher.field(&self.is_signed).field(&self.salt).field(&self.number);
        ChannelId(hasher.field(&self.readers).digest())
    }

    pub(crate) fn address(&self) -> ChannelAddress {
        ChannelAddress::new(self.number, &self.readers)
    }

    /// An opening's plaintext.
    pub(crate) fn write(&self, sleeps: bool, chain: &Secret<[u8; 32]>) -> Plaintext {
        let flags = u8::from(self.is_signed) * SIGNED + u8::from(sleeps) * SLEEPS;
        let fields = (((flags, self.salt), (self.number, self.anchor)), (self.readers, chain));
        let mut bytes = Plaintext::default();
        encoding::append_authenticated(&mut bytes, &fields, 0);
        bytes
    }

    /// Reads an opening's plaintext.
    pub(crate) fn read(plaintext: &[u8]) -> Result<OpeningContents> {
        Reader::new(Kind::Opening, plaintext).finish(|input| {
            let flags: u8 = input.get()?;
            let salt = input.get()?;
            let number = input.get()?;
            let anchor = input.get()?;
            let readers: SlotSet = input.get()?;
            let chain_key = input.get()?;
            input.require(flags <= SIGNED | SLEEPS, "flag")?;
            let is_signed = flags & SIGNED != 0;
            // Each reader could forge a short tag to the others.
            input.require(is_signed || readers.only().is_some(), "recipients")?;

            let terms = Self { is_signed, salt, number, anchor, readers };
            Ok(OpeningContents { terms, sleeps: flags & SLEEPS != 0, chain_key })
        })
    }
}
