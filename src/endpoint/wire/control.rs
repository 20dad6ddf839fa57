//! What endpoints say to each other, beside messages and pieces.
//!
//! A note is for one party. It has a short MAC under a key that only those two share, so that it
//! fits one frame and no other member can forge it. All other control frames are signed.

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use super::{
    ChannelAddress, ChannelTag, Counter, Receipt, RollCall, Shortfall, Vouching, control_layout,
};
use crate::crypto::{Signature, SigningKey};
use crate::curve::Secret;
use crate::encoding::{Decoded, Hasher, Kind, Reader, fields};
use crate::endpoint::types::MessageId;
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::{GroupDigest, Party, Period, Serial, SlotSet};
use crate::net::Summary;

pub(super) const MAC_LEN: usize = 8;
/// The most pages of a summary in one beacon.
pub(crate) const MAX_PAGES: usize = 4;

pub(crate) struct Control<'a> {
    pub(crate) from: Party,
    /// Whatever draws a longer answer has one, so that it is answered only once.
    pub(crate) counter: Option<Counter>,
    pub(crate) body: Body,
    /// All that comes before the signature or MAC.
    covered: &'a [u8],
    proof: &'a [u8],
}

pub(crate) enum Body {
    Beacon(Beacon),
    /// A question for all of these recipients.
    Question(Question, SlotSet),
    /// What do these readers lack of a transfer?
    RollCall(RollCall, SlotSet),
    /// These are the readers of the channel with this address. The others need not ask for it.
    Readers(ChannelAddress, SlotSet),
    Note(Party, Note),
}

/// A party's view of the group: its hash, and its summary if it has heard a different one.
pub(crate) struct Beacon {
    pub(crate) serial: Serial,
    /// It is [salted](ViewHash::salted) with the counter, so it is filled in when that is taken.
    pub(crate) view: [u8; 4],
    pub(crate) shortfall: Shortfall,
    pub(crate) pages: Vec<Summary>,
    /// The start of the group's digest.
    pub(crate) group: [u8; 2],
    pub(crate) wants_answer: bool,
    pub(crate) period: Option<Period>,
}

/// A hash of the membership, which is equal for parties with nothing to tell each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ViewHash(pub(crate) [u8; 32]);

impl ViewHash {
    /// With the salt, a collision that someone has searched for lasts for only one beacon.
    pub(crate) fn salted(self, counter: Counter) -> [u8; 4] {
        Hasher::new("salted view").field(&self.0).field(&counter).short()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    Question(Question),
    Lacks(Lack),
    WantShare(Shortfall),
    WantOpening(ChannelAddress, Shortfall),
    /// Replace the channel that only I read with one whose packets are signed.
    WantSignatures(ChannelAddress),
    /// Stop using this channel: I have ended it, or soon will.
    WantNewChannel(ChannelTag),
    Used(Used),
    /// I cannot read what you send. I am in this period, or with none, am not dated at all.
    Clock(Option<Period>),
    /// A transfer's roll call of one reader.
    RollCall(RollCall),
    Vouching(Vouching),
}

impl Note {
    /// `Used` has none, so that it gets through to a party that has been restored from a backup,
    /// and from one. A replay of it tells the sender nothing that it has not acted on. `Vouching`
    /// has a nonce instead.
    pub(crate) fn has_counter(&self) -> bool {
        !matches!(self, Self::Used(_) | Self::Vouching(_))
    }

    /// Only a member reads, so only a member can be asked about a message or ask for anything.
    pub(crate) fn check_roles(&self, from: Party, to: Party) -> Result<()> {
        let reader = match self {
            Self::Used(_) => return Ok(()),
            Self::Question(_) | Self::RollCall(_) | Self::Vouching(_) => to,
            _ => from,
        };
        if matches!(reader, Party::Member(_)) { Ok(()) } else { Err(Error::WrongRole) }
    }
}

/// What a reader still needs of a message that it has been asked about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lack {
    pub(crate) id: MessageId,
    pub(crate) segments: Missing,
    pub(crate) shortfall: Shortfall,
    /// The channel whose opening it needs too.
    pub(crate) channel: Option<ChannelTag>,
}

fields!(Lack { id, segments, shortfall, channel });

/// Has this message been delivered?
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Question {
    pub(crate) id: MessageId,
    pub(crate) channel: ChannelTag,
    /// The start of its latest receipt.
    pub(crate) receipt: [u8; 4],
    pub(crate) period: Option<Period>,
}

fields!(Question { id, channel, receipt, period });

/// Segment `first` + i is missing for each bit i. Bits past the last segment mean nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Missing {
    pub(crate) first: u16,
    pub(crate) bits: u32,
}

fields!(Missing { first, bits });

impl Missing {
    pub(crate) fn indices(self) -> impl Iterator<Item = u16> {
        let offsets = (0..32).filter(move |offset| self.bits >> offset & 1 == 1);
        offsets.filter_map(move |offset| self.first.checked_add(offset))
    }
}

/// What a reader has already had from a sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Used {
    /// The id in question, and its receipt if the reader still has that.
    pub(crate) message: Option<(MessageId, Option<Receipt>)>,
    pub(crate) highest_id: MessageId,
    pub(crate) highest_counter: Counter,
}

fields!(Used { message, highest_id, highest_counter });

/// The key that two parties of a group share, from their signing keys.
#[derive(Clone)]
pub(crate) struct LinkKey(Secret<[u8; 32]>);

impl LinkKey {
    pub(crate) fn new(
        group: GroupDigest,
        key: &SigningKey,
        own: &Identity,
        other: &Identity,
    ) -> Result<Self> {
        let shared = key.agree(&other.verifying_key()).ok_or(Error::KeyMismatch)?;
        let [one, two] = [own, other].map(Identity::fingerprint);
        let info = Hasher::new("link key").field(&group).field(&one.min(two)).field(&one.max(two));
        Ok(Self(Secret::new(*info.derive(&*shared))))
    }

    pub(crate) fn expose_secret(&self) -> &[u8; 32] {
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
        from: Party,
        counter: Option<Counter>,
        body: Body,
        input: &mut Reader<'a>,
    ) -> Decoded<Self> {
        let covered = &input.whole()[..input.position()];
        let len = if matches!(body, Body::Note(..)) { MAC_LEN } else { Signature::LEN };
        Ok(Self { from, counter, body, covered, proof: input.bytes(len)? })
    }

    /// Any body but a note.
    pub(crate) fn write_signed(
        group: GroupDigest,
        key: &SigningKey,
        own: &Identity,
        counter: Counter,
        body: &Body,
    ) -> Vec<u8> {
        let mut bytes = control_layout::write(own.party(), Some(counter), body);
        bytes.extend(key.sign(signed(group, own, &bytes)).0);
        bytes
    }

    pub(crate) fn write_note(
        key: &LinkKey,
        from: Party,
        to: Party,
        counter: Option<Counter>,
        note: Note,
    ) -> Vec<u8> {
        let mut bytes = control_layout::write(from, counter, &Body::Note(to, note));
        bytes.extend(key.mac(Hasher::new("note").field(&bytes[..])));
        bytes
    }

    /// Whether `party` is to act on it. Its own frames may come back as echoes.
    pub(crate) fn is_for(&self, party: Party) -> bool {
        party != self.from
            && match &self.body {
                Body::Beacon(_) | Body::Readers(..) => true,
                Body::Question(_, slots) | Body::RollCall(_, slots) => {
                    matches!(party, Party::Member(slot) if slots.contains(slot))
                }
                Body::Note(to, _) => *to == party,
            }
    }

    pub(crate) fn len(&self) -> usize {
        self.covered.len() + self.proof.len()
    }

    pub(crate) fn check_signature(&self, group: GroupDigest, signer: &Identity) -> Result<()> {
        let message = signed(group, signer, self.covered);
        let verifies = |signature| signer.verifying_key().verifies(message, &Signature(signature));
        if !self.proof.try_into().is_ok_and(verifies) {
            return Err(Error::BadSignature(Kind::Control));
        }
        Ok(())
    }

    pub(crate) fn check_mac(&self, key: &LinkKey) -> Result<()> {
        if !bool::from(key.mac(Hasher::new("note").field(self.covered)).ct_eq(self.proof)) {
            return Err(Kind::Control.damaged(Flaw::Authentication));
        }
        Ok(())
    }
}
