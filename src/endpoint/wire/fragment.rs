//! Cutting objects into frames. A fragment is named by a hash of its object, so fragments from
//! resends and from different neighbours add up.

use alloc::vec::Vec;

use super::bits::{self, PLACE};
use super::{Route, Version, erasure};
use crate::encoding::{Hasher, Kind, Reader};
use crate::error::{Error, Result};
use crate::names::{GroupDigest, Party};

const HEAD_LEN: usize = 6;
const MARK_2: u8 = 0x80;
const MARK_3: u8 = 0xe0;
pub(in crate::endpoint) const MAX_SOURCES: usize = 64;
/// What fits in the most fragments of 51 bytes, less the mark at its end.
pub(in crate::endpoint) const MAX_OBJECT_LEN: usize = MAX_SOURCES * (51 - HEAD_LEN) - 1;
/// A fragment of version 3 can announce this many more.
const MAX_LEFT: usize = 15;

/// The start of an object's hash. Version 3 sends two bytes of it, and the third is then 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct ObjectName([u8; 3]);

impl ObjectName {
    pub(in crate::endpoint) fn new(version: Version, group: GroupDigest, object: &[u8]) -> Self {
        let [a, b, c] = Hasher::new("fragment name").field(&group).field(object).short();
        Self([a, b, if version == Version::Two { c } else { 0 }])
    }
}

/// What the fragments of one object have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Shape {
    pub(in crate::endpoint) version: Version,
    pub(in crate::endpoint) name: ObjectName,
    pub(in crate::endpoint) count: usize,
    pub(in crate::endpoint) len: usize,
}

/// Version 2 names one party in a byte, which several share. 0 is everyone.
fn addressee(party: Option<Party>) -> u8 {
    party.map_or(0, |party| (party.code() % 255) as u8 + 1)
}

/// An object, ready to give any of its frames.
pub(in crate::endpoint) struct Cut {
    shape: Shape,
    to: Option<Party>,
    is_for_neighbours: bool,
    /// The object, and if it takes several frames, its padding.
    bytes: Vec<u8>,
}

impl Cut {
    pub(in crate::endpoint) fn new(
        version: Version,
        group: GroupDigest,
        mut bytes: Vec<u8>,
        to: Option<Party>,
        frame_len: usize,
    ) -> Self {
        let count = Self::count_for(bytes.len(), frame_len);
        let (mut name, mut is_for_neighbours) = (ObjectName([0; 3]), false);
        if count > 1 {
            name = ObjectName::new(version, group, &bytes);
            is_for_neighbours = Route::of(&bytes) == Some(Route::Neighbours);
            super::mark_end(&mut bytes);
            bytes.resize(bytes.len().next_multiple_of(count), 0);
        }
        let shape = Shape { version, name, count, len: bytes.len() / count };
        Self { shape, to, is_for_neighbours, bytes }
    }

    /// How many frames an object of `len` bytes takes.
    pub(in crate::endpoint) fn count_for(len: usize, frame_len: usize) -> usize {
        if len <= frame_len { 1 } else { (len + 1).div_ceil(frame_len - HEAD_LEN) }
    }

    /// The bytes that those frames have together, give or take the padding.
    pub(in crate::endpoint) fn cost_for(len: usize, frame_len: usize) -> usize {
        match Self::count_for(len, frame_len) {
            1 => len,
            count => len + count * HEAD_LEN + 1,
        }
    }

    pub(in crate::endpoint) fn count(&self) -> usize {
        self.shape.count
    }

    /// How many different fragments it has.
    pub(in crate::endpoint) fn indices(&self) -> usize {
        if self.shape.version == Version::Two { 256 } else { 128 }
    }

    pub(in crate::endpoint) fn frame_len(&self) -> usize {
        self.shape.len + if self.shape.count > 1 { HEAD_LEN } else { 0 }
    }

    /// The frame with this index, which `left` more will follow.
    pub(in crate::endpoint) fn frame(&self, index: usize, left: usize) -> Vec<u8> {
        let Shape { version, name: ObjectName([a, b, c]), count, len } = self.shape;
        if count == 1 {
            return self.bytes.clone();
        }
        let index = (index % self.indices()) as u8;
        let head = match version {
            Version::Two => [MARK_2 + count as u8, index, addressee(self.to), a, b, c],
            Version::Three => bits::pack(&[
                (0b111, 3),
                (self.is_for_neighbours.into(), 1),
                (count as u64 - 1, 6),
                (bits::place(self.to), PLACE),
                (index.into(), 7),
                (left.min(MAX_LEFT) as u64, 4),
                (u16::from_be_bytes([a, b]).into(), 16),
            ]),
        };
        [&head[..], &erasure::fragment(&self.bytes, len, index)].concat()
    }
}

#[derive(Clone, Copy)]
enum Addressee {
    Two(u8),
    Three { to: Option<Party>, is_for_neighbours: bool, left: u8 },
}

pub(in crate::endpoint) struct Fragment<'a> {
    pub(in crate::endpoint) shape: Shape,
    pub(in crate::endpoint) index: u8,
    pub(in crate::endpoint) data: &'a [u8],
    addressee: Addressee,
}

impl<'a> Fragment<'a> {
    /// The fragment in `frame`, or none if the frame is a whole object.
    pub(in crate::endpoint) fn parse(frame: &'a [u8]) -> Result<Option<Self>> {
        let (version, name, count, index, addressee) = match *frame {
            [..MARK_2, ..] if frame.len() <= MAX_OBJECT_LEN => return Ok(None),
            [first @ MARK_2..MARK_3, index, addressee, a, b, c, ..] => {
                (Version::Two, [a, b, c], first - MARK_2, index, Addressee::Two(addressee))
            }
            [MARK_3..=u8::MAX, _, _, _, a, b, ..] => {
                let input = &mut Reader::new(Kind::Control, frame);
                let [_, near, count, to, index, left] =
                    bits::unpack(input, [3, 1, 6, PLACE, 7, 4])?;
                let to = bits::party_or_everyone(input, to).map_err(|_| Error::NotAnObject)?;
                let addressee =
                    Addressee::Three { to, is_for_neighbours: near == 1, left: left as u8 };
                (Version::Three, [a, b, 0], count as u8 + 1, index as u8, addressee)
            }
            _ => return Err(Error::NotAnObject),
        };
        let data = &frame[HEAD_LEN..];
        let shape = Shape { version, name: ObjectName(name), count: count.into(), len: data.len() };
        let is_in_range = (2..=MAX_SOURCES).contains(&shape.count)
            && (1..=MAX_OBJECT_LEN / (shape.count - 1)).contains(&shape.len);
        is_in_range
            .then_some(Some(Self { shape, index, data, addressee }))
            .ok_or(Error::NotAnObject)
    }

    pub(in crate::endpoint) fn is_for_everyone(&self) -> bool {
        matches!(self.addressee, Addressee::Two(0) | Addressee::Three { to: None, .. })
    }

    pub(in crate::endpoint) fn may_be_for(&self, own: Option<Party>) -> bool {
        self.is_for_everyone()
            || match self.addressee {
                Addressee::Two(byte) => byte == addressee(own),
                Addressee::Three { to, .. } => to == own,
            }
    }

    /// How many more frames its sender says will follow.
    pub(in crate::endpoint) fn left(&self) -> Option<u8> {
        match self.addressee {
            Addressee::Two(_) => None,
            Addressee::Three { left, .. } => Some(left),
        }
    }

    pub(super) fn route(&self) -> Route {
        match self.addressee {
            Addressee::Three { is_for_neighbours: true, .. } => Route::Neighbours,
            Addressee::Three { to: Some(party), .. } => Route::To(party),
            _ => Route::Everyone,
        }
    }
}
