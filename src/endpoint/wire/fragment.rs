//! Cutting objects into frames. A fragment is named by a hash of its object, so fragments from
//! resends and from different neighbours add up.

use alloc::vec::Vec;

use super::bits::{self, PLACE};
use super::{Route, erasure};
use crate::encoding::{Hasher, Kind, Reader};
use crate::endpoint::types::{Config, Link};
use crate::error::{Error, Result};
use crate::names::{GroupDigest, Party};

const HEAD_LEN: usize = 6;
/// An object is cut into at most this many fragments. The code makes spare ones from them.
const MAX_SOURCES: usize = 64;
/// What fits in that many of the shortest frames, less the mark at its end.
pub(crate) const MAX_OBJECT_LEN: usize = MAX_SOURCES * (Config::MIN_FRAME_LEN - HEAD_LEN) - 1;
const _: () = assert!(MAX_OBJECT_LEN == Link::MAX_FRAME_LEN);
/// A fragment can announce that this many more follow.
const MAX_LEFT: usize = 15;

/// The start of an object's hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ObjectName(u16);

impl ObjectName {
    pub(crate) fn new(group: GroupDigest, object: &[u8]) -> Self {
        Self(u16::from_be_bytes(Hasher::new("fragment name").field(&group).field(object).short()))
    }
}

/// What the fragments of one object have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) name: ObjectName,
    pub(crate) count: usize,
    pub(crate) len: usize,
}

/// An object, ready to give any of its frames.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Fragmenter {
    shape: Shape,
    to: Option<Party>,
    is_for_neighbours: bool,
    /// The object, and if it takes several frames, its padding.
    bytes: Vec<u8>,
}

impl Fragmenter {
    /// How many different fragments an object has, spare ones included.
    pub(crate) const INDICES: usize = 128;

    pub(crate) fn new(
        group: GroupDigest,
        mut bytes: Vec<u8>,
        to: Option<Party>,
        frame_len: usize,
    ) -> Self {
        let count = Self::count_for(bytes.len(), frame_len);
        let mut name = ObjectName(0);
        let mut is_for_neighbours = false;
        if count > 1 {
            name = ObjectName::new(group, &bytes);
            is_for_neighbours = Route::of(&bytes) == Some(Route::Neighbours);
            super::mark_end(&mut bytes);
            bytes.resize(bytes.len().next_multiple_of(count), 0);
        }
        Self {
            shape: Shape { name, count, len: bytes.len() / count },
            to,
            is_for_neighbours,
            bytes,
        }
    }

    /// How many frames an object of `len` bytes takes.
    pub(crate) fn count_for(len: usize, frame_len: usize) -> usize {
        if len <= frame_len { 1 } else { (len + 1).div_ceil(frame_len - HEAD_LEN) }
    }

    /// The bytes that those frames have together, give or take the padding.
    pub(crate) fn cost_for(len: usize, frame_len: usize) -> usize {
        match Self::count_for(len, frame_len) {
            1 => len,
            count => len + count * HEAD_LEN + 1,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.shape.count
    }

    pub(crate) fn frame_len(&self) -> usize {
        self.shape.len + if self.shape.count > 1 { HEAD_LEN } else { 0 }
    }

    /// The frame with this index, which `left` more will follow.
    pub(crate) fn frame(&self, index: usize, left: usize) -> Vec<u8> {
        let Shape { name, count, len } = self.shape;
        if count == 1 {
            return self.bytes.clone();
        }
        let index = (index % Self::INDICES) as u8;
        let head: [u8; HEAD_LEN] = bits::pack(&[
            (0b111, 3),
            (self.is_for_neighbours.into(), 1),
            (count as u64 - 1, 6),
            (bits::place(self.to), PLACE),
            (index.into(), 7),
            (left.min(MAX_LEFT) as u64, 4),
            (name.0.into(), 16),
        ]);
        [&head[..], &erasure::fragment(&self.bytes, len, index)].concat()
    }
}

pub(crate) struct Fragment<'a> {
    pub(crate) shape: Shape,
    pub(crate) index: u8,
    /// The one party that needs it, or none if everyone may.
    pub(crate) to: Option<Party>,
    pub(super) is_for_neighbours: bool,
    /// How many more frames its sender says will follow.
    pub(crate) left: u8,
    pub(crate) data: &'a [u8],
}

impl<'a> Fragment<'a> {
    /// The fragment in `frame`, or none if the frame is a whole object.
    pub(crate) fn parse(frame: &'a [u8]) -> Result<Option<Self>> {
        match frame {
            [..0x80, ..] if frame.len() <= MAX_OBJECT_LEN => Ok(None),
            [0xe0..=0xff, ..] => Self::read(frame).map(Some).map_err(|_| Error::NotAnObject),
            _ => Err(Error::NotAnObject),
        }
    }

    fn read(frame: &'a [u8]) -> Result<Self> {
        Reader::new(Kind::Control, frame).finish(|input| {
            let [_, for_neighbours, count, to, index, left, name] =
                bits::unpack(input, [3, 1, 6, PLACE, 7, 4, 16])?;
            let data = input.rest();
            let count = count as usize + 1;
            let is_in_range = count > 1 && (1..=MAX_OBJECT_LEN / (count - 1)).contains(&data.len());
            input.require(is_in_range, "length")?;
            Ok(Self {
                shape: Shape { name: ObjectName(name as u16), count, len: data.len() },
                index: index as u8,
                to: bits::party_or_everyone(input, to)?,
                is_for_neighbours: for_neighbours == 1,
                left: left as u8,
                data,
            })
        })
    }
}
