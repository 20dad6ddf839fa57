//! Version 3's opening: a signed parcel that carries a channel's terms and its key.

use alloc::vec::Vec;

use super::{Address, Counter, bits};
use crate::channel::{ChannelId, Opening};
use crate::crypto::Plaintext;
use crate::curve::Secret;
use crate::encoding::{self, Hasher, Kind, Reader, fields};
use crate::endpoint::MessageId;
use crate::error::Result;
use crate::names::{Fingerprint, GroupDigest, Party, SlotSet};

pub(super) const MARK: u8 = 6;

// The plaintext's flags.
const SIGNED: u8 = 1;
const SLEEPS: u8 = 2;

pub(in crate::endpoint) struct CompactOpening {
    pub(in crate::endpoint) to: Option<Party>,
    /// It only tells those who are not readers not to ask.
    pub(in crate::endpoint) address: Address,
    pub(in crate::endpoint) opening: Opening,
}

impl CompactOpening {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let input = &mut Reader::new(Kind::Opening, bytes);
        let [_, to] = bits::unpack(input, [8, 16])?;
        let (to, address) = (bits::party_or_everyone(input, to)?, input.get()?);
        Ok(Self { to, address, opening: Opening::from_bytes(input.rest())? })
    }

    pub(in crate::endpoint) fn to_bytes(&self) -> Vec<u8> {
        let to = bits::place(self.to) as u16;
        encoding::bare(&((MARK, to), (self.address, self.opening.as_bytes())))
    }
}

/// What a channel's sender fixes when it opens it. No packet can change them.
#[derive(Clone, Copy)]
pub(in crate::endpoint) struct Terms {
    /// Its packets have signatures, and not short tags.
    pub(in crate::endpoint) is_signed: bool,
    /// It tells apart two channels with one number, from a sender that was restored from a backup.
    pub(in crate::endpoint) salt: [u8; 8],
    pub(in crate::endpoint) number: Counter,
    /// An id near those that its packets will have.
    pub(in crate::endpoint) anchor: MessageId,
    pub(in crate::endpoint) readers: SlotSet,
}

fields!(Terms { is_signed, salt, number, anchor, readers });

impl Terms {
    pub(in crate::endpoint) fn id(&self, group: GroupDigest, sender: Fingerprint) -> ChannelId {
        let hasher = Hasher::new("compact channel").field(&group).field(&sender);
        let hasher = hasher.field(&self.is_signed).field(&self.salt).field(&self.number);
        hasher.field(&self.readers).digest().into()
    }

    pub(in crate::endpoint) fn address(&self) -> Address {
        Address::new(self.number, &self.readers)
    }

    /// An opening's plaintext.
    pub(in crate::endpoint) fn write(&self, sleeps: bool, chain: &Secret<[u8; 32]>) -> Plaintext {
        let flags = u8::from(self.is_signed) * SIGNED + u8::from(sleeps) * SLEEPS;
        let fields = (((flags, self.salt), (self.number, self.anchor)), (self.readers, chain));
        let mut bytes = Plaintext::default();
        encoding::append_authenticated(&mut bytes, &fields, 0);
        bytes
    }

    /// Reads an opening's plaintext: the terms, whether its sender sleeps, and the chain key.
    pub(in crate::endpoint) fn read(plaintext: &[u8]) -> Result<(Self, bool, Secret<[u8; 32]>)> {
        let mut input = Reader::new(Kind::Opening, plaintext);
        let ((flags, salt), (number, anchor)): ((u8, _), _) = input.get()?;
        let (readers, chain): (SlotSet, _) = input.get()?;
        input.require(flags <= SIGNED | SLEEPS, "flag")?;
        let is_signed = flags & SIGNED != 0;
        // Each reader could forge a short tag to the others.
        input.require(is_signed || readers.only().is_some(), "recipients")?;
        input.finish()?;
        Ok((Self { is_signed, salt, number, anchor, readers }, flags & SLEEPS != 0, chain))
    }
}
