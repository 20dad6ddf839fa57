//! Every frame's layout, in each version. `docs/spec/endpoint.md` and `endpoint-3.md` have the bytes.

mod bits;
mod confirmation;
mod control;
mod control_2;
mod control_3;
pub(super) mod erasure;
mod fragment;
mod opening;
mod packet;
mod route;
mod segment;
mod transfer;

use alloc::vec::Vec;

use crate::channel::{Opening, Packet};
use crate::encoding::{Kind, fields, forms};
use crate::error::Result;
use crate::net::Piece;
use crate::parcel::Repair;
pub(super) use confirmation::Confirmation;
pub(super) use control::{
    Beacon, Body, ChannelName, Control, LinkKey, MAX_PAGES, Missing, Note, Question, Used, View,
};
pub(super) use fragment::{Cut, Fragment, MAX_OBJECT_LEN, MAX_SOURCES, ObjectName, Shape};
pub(super) use opening::{CompactOpening, Terms};
pub(super) use packet::{Address, CompactPacket, PacketHead};
pub use route::Route;
pub(super) use segment::{Content, Envelope, Position, Receipt, Segment, Stamp};
pub(super) use transfer::{
    BlockIndex, Call, Challenge, Layout, Manifest, Notice, Reply, Shard, Stance, TransferKey, Want,
};

/// The layouts that a frame is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Two,
    Three,
}

forms!(Version { 2 => Two, 3 => Three });

/// A number that a party uses once, for a beacon, a request or a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Counter(pub(super) u64);

fields!(Counter { 0 });

/// An asker's guess at how many more fragments of an object it needs. It cannot know which of its
/// half-built objects is the one that it asks for, and a wrong guess costs only another round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Shortfall(pub(super) u8);

fields!(Shortfall { 0 });

impl Shortfall {
    pub(super) const EVERYTHING: Self = Self(u8::MAX);
}

/// What a whole frame, or a set of fragments, holds. None of it has been authenticated.
pub(super) enum Object<'a> {
    Piece(Piece),
    Control(Control<'a>),
    Opening(Opening),
    Repair(Repair),
    Packet(Packet),
    CompactOpening(CompactOpening),
    CompactPacket(CompactPacket),
    Confirmation(Confirmation<'a>),
    Shard(Shard<'a>),
    Reply(Reply),
}

impl<'a> Object<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self> {
        match bytes.first() {
            Some(transfer::FIRST_SHARD..=transfer::LAST_SHARD) => {
                Shard::parse(bytes).map(Self::Shard)
            }
            Some(&transfer::REPLY) => Reply::parse(bytes).map(Self::Reply),
            Some(&(control_3::BEACON | control_3::POLL | control_3::CALL | 0x10..=0x1f)) => {
                control_3::parse(bytes).map(Self::Control)
            }
            Some(&opening::MARK) => CompactOpening::parse(bytes).map(Self::CompactOpening),
            Some(0x20..=0x3f) => Confirmation::parse(bytes).map(Self::Confirmation),
            Some(0x40..=0x7f) => CompactPacket::parse(bytes).map(Self::CompactPacket),
            _ => match Kind::of(bytes)? {
                Kind::Piece => Piece::from_bytes(bytes).map(Self::Piece),
                Kind::Opening => Opening::from_bytes(bytes).map(Self::Opening),
                Kind::Repair => Repair::from_bytes(bytes).map(Self::Repair),
                Kind::Packet => Packet::from_bytes(bytes).map(Self::Packet),
                _ => control_2::parse(bytes).map(Self::Control),
            },
        }
    }
}

/// Marks where `bytes` end, so that zeros can follow.
pub(super) fn mark_end(bytes: &mut Vec<u8>) {
    bytes.push(0x80);
}

/// What comes before the [mark](mark_end) and its zeros.
pub(super) fn before_end_mark(bytes: &[u8]) -> Option<&[u8]> {
    let end = bytes.iter().rposition(|byte| *byte != 0)?;
    (bytes[end] == 0x80).then(|| &bytes[..end])
}
