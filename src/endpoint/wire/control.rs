//! What endpoints say to each other, beside messages and pieces.
//!
//! A beacon or a poll is for many, and is signed. A note is for one party, and has a short MAC under
//! a key that only those two share, so that it fits one frame and no other member can forge it.

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use super::{Address, Call, Counter, Receipt, Shortfall, Version, control_2, control_3};
use crate::channel::ChannelTag;
use crate::crypto::{Signature, SigningKey};
use crate::curve::Secret;
use crate::encoding::{Hasher, Kind, Reader, Writer, fields, hash};
use crate::endpoint::MessageId;
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::{GroupDigest, Party, Period, Serial, SlotSet};
use crate::net::Summary;

pub(super) const MAC_LEN: usize = 8;
/// The most pages of a summary in one beacon.
pub(in crate::endpoint) const MAX_PAGES: usize = 4;

pub(in crate::endpoint) struct Control<'a> {
    pub(in crate::endpoint) version: Version,
    pub(in crate::endpoint) from: Party,
    /// Whatever draws a longer answer has one, so that it is answered only once.
    pub(in crate::endpoint) counter: Option<Counter>,
    pub(in crate::endpoint) body: Body,
    /// All that comes before the signature or MAC.
    covered: &'a [u8],
    proof: &'a [u8],
}

pub(in crate::endpoint) enum Body {
    Beacon(Beacon),
    /// A question for all of these recipients.
    Poll(Question, SlotSet),
    /// The same about a transfer.
    Call(Call, SlotSet),
    Note(Party, Note),
}

/// A party's view of the group: its hash, and its summary if it has heard a different one.
pub(in crate::endpoint) struct Beacon {
    pub(in crate::endpoint) serial: Serial,
    pub(in crate::endpoint) view: [u8; 4],
    pub(in crate::endpoint) shortfall: Shortfall,
    pub(in crate::endpoint) pages: Vec<Summary>,
    /// The rest is sent only in version 3.
    pub(in crate::endpoint) group: Option<[u8; 2]>,
    pub(in crate::endpoint) wants_answer: bool,
    pub(in crate::endpoint) period: Option<Period>,
}

/// A hash of the membership, which is equal for parties with nothing to tell each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::endpoint) struct View(pub(in crate::endpoint) [u8; 32]);

impl View {
    /// Version 3 salts it, so that a collision which someone has searched for lasts for one beacon.
    pub(in crate::endpoint) fn in_beacon(self, version: Version, counter: Counter) -> [u8; 4] {
        match version {
            Version::Two => hash::prefix(&self.0),
            Version::Three => Hasher::new("salted view").field(&self.0).field(&counter).short(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum Note {
    /// Version 2's confirmation.
    Delivered(MessageId),
    Question(Question),
    /// Send these segments, and the opening of this channel.
    Lacks(MessageId, Missing, Shortfall, Option<ChannelTag>),
    WantShare(Shortfall),
    WantOpening(ChannelName, Shortfall),
    /// Replace the channel that only I read with one whose packets are signed.
    WantSignatures(Address),
    WantRepair(ChannelTag, Shortfall),
    Used(Used),
    /// I cannot read the period that you are in, and I am in this one.
    Clock(Period),
}

/// Has this message been delivered? Version 2 sends only the id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Question {
    pub(in crate::endpoint) id: MessageId,
    pub(in crate::endpoint) channel: ChannelTag,
    /// The start of its latest receipt.
    pub(in crate::endpoint) receipt: [u8; 4],
    pub(in crate::endpoint) period: Option<Period>,
}

fields!(Question { id, channel, receipt, period });

/// Segment `first` + i is missing for each bit i. Bits past the last segment mean nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Missing {
    pub(in crate::endpoint) first: u16,
    pub(in crate::endpoint) bits: u32,
}

fields!(Missing { first, bits });

impl Missing {
    pub(in crate::endpoint) fn indices(self) -> impl Iterator<Item = u16> {
        let offsets = (0..32).filter(move |offset| self.bits >> offset & 1 == 1);
        offsets.filter_map(move |offset| self.first.checked_add(offset))
    }
}

/// What a reader has already had from a sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Used {
    /// The id in question, and its receipt if the reader still has that.
    pub(in crate::endpoint) message: Option<(MessageId, Option<Receipt>)>,
    pub(in crate::endpoint) highest_id: MessageId,
    pub(in crate::endpoint) highest_counter: Counter,
}

fields!(Used { message, highest_id, highest_counter });

/// How a packet names its channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum ChannelName {
    Two(ChannelTag),
    Three(Address),
}

impl ChannelName {
    pub(in crate::endpoint) fn version(self) -> Version {
        match self {
            Self::Two(_) => Version::Two,
            Self::Three(_) => Version::Three,
        }
    }
}

/// The key that two parties of a group share, from their signing keys.
#[derive(Clone)]
pub(in crate::endpoint) struct LinkKey(Secret<[u8; 32]>);

impl LinkKey {
    pub(in crate::endpoint) fn new(
        group: GroupDigest,
        key: &SigningKey,
        own: &Identity,
        other: &Identity,
    ) -> Result<Self> {
        let shared = key.agree(&other.verifying_key()).ok_or(Error::KeyMismatch)?;
        let (one, two) = (own.fingerprint(), other.fingerprint());
        let info = Hasher::new("link key").field(&group).field(&one.min(two)).field(&one.max(two));
        Ok(Self(Secret::new(*info.derive(&*shared))))
    }

    pub(in crate::endpoint) fn expose_secret(&self) -> &[u8; 32] {
        &self.0
    }

    /// What is covered names both parties in order, so a frame cannot be sent back to its writer.
    pub(super) fn mac(&self, covered: Hasher) -> [u8; MAC_LEN] {
        *covered.derive(&*self.0)
    }
}

fn signed(group: GroupDigest, signer: &Identity, covered: &[u8]) -> Hasher {
    Hasher::new("beacon").field(&group).field(&signer.fingerprint()).field(covered)
}

impl<'a> Control<'a> {
    /// Takes the signature or MAC, which is all that is left of `input`.
    pub(super) fn finish(
        version: Version,
        (from, counter, body): (Party, Option<Counter>, Body),
        input: &mut Reader<'a>,
    ) -> Result<Self> {
        let covered = &input.whole()[..input.position()];
        let len = if matches!(body, Body::Note(..)) { MAC_LEN } else { Signature::LEN };
        Ok(Self { version, from, counter, body, covered, proof: input.bytes(len)? })
    }

    /// A beacon or a poll.
    pub(in crate::endpoint) fn write_signed(
        version: Version,
        (group, key, own): (GroupDigest, &SigningKey, &Identity),
        counter: Counter,
        body: &Body,
    ) -> Result<Vec<u8>> {
        let mut bytes = Self::write(version, own.party(), &mut || counter, body)?;
        bytes.extend(key.sign(signed(group, own, &bytes)).0);
        Ok(bytes)
    }

    /// `counter` is called only if this note takes one.
    pub(in crate::endpoint) fn write_note(
        version: Version,
        key: &LinkKey,
        (from, to): (Party, Party),
        counter: &mut dyn FnMut() -> Counter,
        note: Note,
    ) -> Result<Vec<u8>> {
        let mut bytes = Self::write(version, from, counter, &Body::Note(to, note))?;
        bytes.extend(key.mac(Hasher::new("note").field(&bytes[..])));
        Ok(bytes)
    }

    fn write(
        version: Version,
        from: Party,
        counter: &mut dyn FnMut() -> Counter,
        body: &Body,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let write = if version == Version::Two { control_2::write } else { control_3::write };
        write(from, counter, body, &mut Writer::new(&mut |chunk| bytes.extend_from_slice(chunk)))
            .ok_or(Error::UnsupportedVersion(Kind::Control))?;
        Ok(bytes)
    }

    pub(in crate::endpoint) fn len(&self) -> usize {
        self.covered.len() + self.proof.len()
    }

    pub(in crate::endpoint) fn check_signature(
        &self,
        group: GroupDigest,
        signer: &Identity,
    ) -> Result<()> {
        let message = signed(group, signer, self.covered);
        let verifies = |signature| signer.verifying_key().verifies(message, &Signature(signature));
        if !self.proof.try_into().is_ok_and(verifies) {
            return Err(Error::BadSignature(Kind::Control));
        }
        Ok(())
    }

    pub(in crate::endpoint) fn check_mac(&self, key: &LinkKey) -> Result<()> {
        if !bool::from(key.mac(Hasher::new("note").field(self.covered)).ct_eq(self.proof)) {
            return Err(Kind::Control.damaged(Flaw::Authentication));
        }
        Ok(())
    }
}

pub(super) fn write_pages(pages: &[Summary], out: &mut Writer<'_>) {
    out.put(&(pages.len() as u8));
    for page in pages.iter().map(Summary::to_bytes) {
        out.put(&(page.len() as u8)).put(&page[..]);
    }
}

pub(super) fn read_pages(input: &mut Reader<'_>) -> Result<Vec<Summary>> {
    let count: u8 = input.get()?;
    input.require(usize::from(count) <= MAX_PAGES, "count")?;
    let page = |_| {
        let len: u8 = input.get()?;
        Summary::from_bytes(input.bytes(len.into())?)
    };
    (0..count).map(page).collect()
}
