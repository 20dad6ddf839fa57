//! Every frame's layout. `docs/spec/endpoint.md` has the bytes.

mod bits;
mod confirmation;
mod control;
mod control_layout;
pub(crate) mod erasure;
mod fragment;
mod opening;
mod packet;
mod route;
mod segment;
mod trailer;
mod transfer;

use alloc::vec::Vec;

use crate::encoding::{Hasher, Kind, fields};
use crate::error::{Error, Result};
use crate::names::{Party, Period, Slot, SlotSet};
use crate::net::Piece;
pub(crate) use confirmation::{Confirmation, Delivered};
pub(crate) use control::{
    Beacon, Body, Control, Lack, LinkKey, MAX_PAGES, Missing, Note, Question, Used, ViewHash,
};
use control_layout::{BEACON, GROUP_QUESTION, ROLL_CALL};
pub(crate) use fragment::{Fragment, Fragmenter, MAX_OBJECT_LEN, ObjectName, Shape};
pub(crate) use opening::{ChannelId, ChannelTag, ChannelTerms, Opening, OpeningContents};
pub(crate) use packet::{ChannelAddress, Packet, PacketHead};
pub use route::Route;
pub(crate) use segment::{Content, Deadline, Metadata, Position, Receipt, Segment, Series};
pub(crate) use trailer::{EMPTY_UPLINK, add_trailer, split_trailer};
pub(crate) use transfer::{
    BlockIndex, Challenge, Description, KeyTag, Layout, MAX_TRANSFERS, Nonce, Notice, ObjectHash,
    Offer, ReaderStatus, Reply, RollCall, Shard, TransferKey, Vouching, Want, apply_keystream,
    read_few,
};

/// A number that a party uses once, for a beacon, a request or a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Counter(pub(crate) u64);

fields!(Counter { 0 });

impl Counter {
    /// The place of `own` among those who are `asked` by the frame with this counter. Each frame
    /// puts them in another order, so two whose answers collide do not again.
    pub(crate) fn rank(self, own: Slot, asked: &SlotSet) -> usize {
        let order = |slot: Slot| Hasher::new("poll rank").field(&self).field(&slot).digest();
        let own = order(own);
        asked.iter().filter(|slot| order(*slot) < own).count()
    }
}

/// How many more fragments of an object an asker needs. It is a guess, since the asker cannot know
/// which of its half-built objects it is asking for. A wrong guess costs only another round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shortfall(pub(crate) u8);

fields!(Shortfall { 0 });

impl Shortfall {
    pub(crate) const EVERYTHING: Self = Self(u8::MAX);

    /// After so many `failures` the link is evidently bad, so more is sent than was asked for.
    pub(crate) fn after(self, failures: u8) -> Self {
        Self(self.0.saturating_add(failures / 2))
    }
}

/// What a whole frame, or a set of fragments, holds. None of it has been authenticated.
pub(crate) enum Object<'a> {
    Piece(Piece),
    Control(Control<'a>),
    Opening(Opening),

    Packet(Packet),
    Confirmation(Confirmation<'a>),
    Shard(Shard<'a>),
    Reply(Reply),
}

impl<'a> Object<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self> {
        match bytes.first() {
            Some(transfer::FIRST_SHARD..=transfer::LAST_SHARD) => {
                Shard::parse(bytes).map(Self::Shard)
            }
            Some(&transfer::REPLY) => Reply::parse(bytes).map(Self::Reply),
            Some(&(BEACON | GROUP_QUESTION | ROLL_CALL | 0x10..=0x1f)) => {
                control_layout::parse(bytes).map(Self::Control)
            }
            Some(&opening::MARK) => Opening::parse(bytes).map(Self::Opening),
            Some(0x20..=0x3f) => Confirmation::parse(bytes).map(Self::Confirmation),
            Some(0x40..=0x7f) => Packet::parse(bytes).map(Self::Packet),
            _ => match Kind::of(bytes)? {
                Kind::Piece => Piece::from_bytes(bytes).map(Self::Piece),
                // These kinds are objects of their own, which no endpoint of this version sends.
                kind @ (Kind::Opening | Kind::Repair | Kind::Packet | Kind::Control) => {
                    Err(Error::UnsupportedVersion(kind))
                }
                found => Err(Error::WrongKind { expected: Kind::Control, found }),
            },
        }
    }
}

/// What a part wants to send. The parts have no keys, so all but `Bytes` still need a signature or
/// a MAC, and perhaps a counter.
pub(crate) enum Unsigned {
    Bytes(Vec<u8>),
    Control(Body),
    Confirmation { to: Party, has_more: bool, messages: Vec<Delivered> },
    Reply { to: Party, call: RollCall, status: ReaderStatus },
}

/// How often the key of one period is hashed to give that of another, for a channel or a transfer.
/// It is none if `to` is earlier, or is further ahead than a channel lives.
pub(crate) fn ratchet_steps(from: Option<Period>, to: Option<Period>) -> Option<u64> {
    const LONGEST_STEP: u64 = 24 * 45;
    match (from, to) {
        (Some(from), Some(to)) => to.get().checked_sub(from.get()).filter(|it| *it <= LONGEST_STEP),
        _ => (from == to).then_some(0),
    }
}

/// Marks where `bytes` end, so that zeros can follow.
pub(crate) fn mark_end(bytes: &mut Vec<u8>) {
    bytes.push(0x80);
}

/// What comes before the [mark](mark_end) and its zeros.
pub(crate) fn before_end_mark(bytes: &[u8]) -> Option<&[u8]> {
    let end = bytes.iter().rposition(|byte| *byte != 0)?;
    (bytes[end] == 0x80).then(|| &bytes[..end])
}
