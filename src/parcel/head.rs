//! All that comes before a parcel's body.
//!
//! ```text
//! version, kind | length | flags | period | commitment | parts | hashes for parts that were cut
//! ```

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use super::part::{GroupPart, Signatory};
use super::tree::{self, TreeHash};
use super::wrap::Commitment;
use crate::encoding::{self, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Flaw, Limit, Result};
use crate::names::{GroupTag, Party, Period, Serial, Slot};

const SIGNED: u8 = 1;
const DATED: u8 = 2;
const SEVERAL: u8 = 4;
/// A reader tries this many parts that name its group and slot. An honest sender makes one.
const MAX_OWN_PARTS: usize = 4;

/// The start of a parcel: who it is for, and the content key wrapped for each of their groups.
///
/// An honest sender names a reader in one part. A reader refuses a head that names it in more than
/// 4, before it spends any pairing.
#[derive(Clone, PartialEq, Eq)]
pub struct Head {
    pub(crate) kind: Kind,
    pub(crate) is_signed: bool,
    pub(crate) period: Option<Period>,
    pub(crate) commitment: Commitment,
    /// The parts that it was sealed with, cut away or not.
    pub(crate) total: usize,
    parts: Vec<PartEntry>,
    /// The subtrees that stand for the parts that were cut away.
    hashes: Vec<(Range<usize>, TreeHash)>,
    bytes: Vec<u8>,
}

/// Where a part lies. Only a reader's own part is kept in decoded form, and only while it opens.
#[derive(Clone, PartialEq, Eq)]
struct PartEntry {
    place: usize,
    group: GroupTag,
    bytes: Range<usize>,
    /// The part's leaf in the hash tree, which the readers of other parts need. A head with one
    /// part leaves it out.
    leaf: Option<TreeHash>,
}

/// A part to be written.
pub(crate) struct EncodedPart<'a> {
    pub(crate) place: usize,
    pub(crate) bytes: &'a [u8],
    pub(crate) leaf: Option<TreeHash>,
}

/// A head to be written.
pub(crate) struct HeadFields<'a> {
    pub(crate) kind: Kind,
    pub(crate) is_signed: bool,
    pub(crate) period: Option<Period>,
    pub(crate) commitment: Commitment,
    pub(crate) total: usize,
    pub(crate) parts: Vec<EncodedPart<'a>>,
    pub(crate) hashes: Vec<TreeHash>,
}

impl Encode for HeadFields<'_> {
    fn encode(&self, out: &mut Writer<'_>) {
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        let flags = flag(self.is_signed, SIGNED)
            | flag(self.period.is_some(), DATED)
            | flag(self.total > 1, SEVERAL);
        out.put(&flags).each(self.period).put(&self.commitment);
        if self.total > 1 {
            out.varint(self.total as u64).varint(self.parts.len() as u64);
        }
        for part in &self.parts {
            if self.parts.len() < self.total {
                out.varint(part.place as u64);
            }
            out.put(part.bytes).each(part.leaf.filter(|_| self.parts.len() > 1));
        }
        out.each(&self.hashes);
    }

    fn version(&self) -> Version {
        self.parts.iter().map(|part| GroupPart::version_of(part.bytes)).fold(Version::Two, Ord::max)
    }
}

impl HeadFields<'_> {
    pub(crate) fn finish(&self) -> Result<Head> {
        let mut bytes = vec![self.version() as u8, self.kind.code()];
        Writer::new(&mut |chunk| bytes.extend_from_slice(chunk))
            .varint(encoding::encoded_len(self) as u64)
            .put(self);
        if bytes.len() > Head::MAX_LEN {
            return Err(Error::Limit(Limit::Parts));
        }
        encoding::read(self.kind, &bytes, Head::read)
    }
}

impl Head {
    /// The most groups that one parcel can go to.
    pub const MAX_PARTS: usize = 4096;
    /// The most bytes that a head can take: 4 MiB.
    pub const MAX_LEN: usize = 4 << 20;
    /// How many of a parcel's first bytes [`len_of`](Self::len_of) needs. Every head has more.
    pub const START_LEN: usize = 6;

    /// The length of the head of the parcel that starts with `prefix`.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if no parcel starts like that.
    pub fn len_of(prefix: &[u8; Self::START_LEN]) -> Result<usize> {
        encoding::read(Kind::Parcel, prefix, |input| {
            let end = Self::read_end(input)?;
            input.rest();
            Ok(end)
        })
    }

    /// The canonical encoding, which the body follows.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Reads exactly a head. Only opening shows that it is unchanged.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if it does not have a head's form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read(Kind::Parcel, bytes, Self::read)
    }

    /// The groups that it has parts for.
    pub fn groups(&self) -> impl Iterator<Item = GroupTag> {
        self.parts.iter().map(|part| part.group)
    }

    /// The period that it claims to be dated to.
    #[must_use]
    pub fn period(&self) -> Option<Period> {
        self.period
    }

    /// The head for one [group](crate::Group::tag) alone, which takes no secret. The same body
    /// follows it, and any signature is still good.
    ///
    /// The result is longer than a head that was made for that group alone, by 3 bytes and 32 for
    /// each doubling of the number of groups.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`] if it has no part for that group.
    pub fn cut(&self, group: GroupTag) -> Result<Self> {
        let kept: Vec<_> = self.parts.iter().filter(|part| part.group == group).collect();
        if kept.is_empty() {
            return Err(Error::WrongGroup);
        }
        let leaves = self.leaves();
        let gaps = tree::gaps(self.total, kept.iter().map(|part| part.place))?;
        let hashes =
            gaps.into_iter().map(|gap| tree::subtree(gap, &leaves, &mut |gap| self.hash_of(&gap)));
        let Self { kind, is_signed, period, commitment, total, .. } = *self;
        let parts = kept.iter().map(|part| EncodedPart {
            place: part.place,
            bytes: &self.bytes[part.bytes.clone()],
            leaf: part.leaf,
        });
        HeadFields {
            kind,
            is_signed,
            period,
            commitment,
            total,
            parts: parts.collect(),
            hashes: hashes.collect::<Result<_>>()?,
        }
        .finish()
    }

    /// The parts, with their places, that name this slot of this group.
    pub(crate) fn parts_for(&self, group: GroupTag, slot: Slot) -> Result<Vec<(usize, GroupPart)>> {
        if self.groups().all(|other| other != group) {
            return Err(Error::WrongGroup);
        }
        // There is usually one part. A `Vec` would grow to hold four, which adds a kilobyte to the
        // peak of the heap.
        let mut parts = Vec::with_capacity(1);
        for entry in self.parts.iter().filter(|part| part.group == group) {
            let part = self.decode_part(entry)?;
            if part.addressees.slots().any(|named| named == slot) {
                if parts.len() == MAX_OWN_PARTS {
                    return Err(self.kind.damaged(Flaw::Field("count")));
                }
                parts.push((entry.place, part));
            }
        }
        Ok(parts)
    }

    /// The signer that its only part names, unchecked. With several parts, the one that opens could
    /// name another.
    pub(crate) fn named_signer(&self) -> Option<(Party, Serial)> {
        match self.decode_part(self.parts.first().filter(|_| self.total == 1)?).ok()?.signatory {
            Signatory::Named(party, serial) => Some((party, serial)),
            Signatory::Nobody | Signatory::Attached(_) => None,
        }
    }

    fn decode_part(&self, entry: &PartEntry) -> Result<GroupPart> {
        let mut input = Reader::new(self.kind, &self.bytes[entry.bytes.clone()]);
        input.run(|input| GroupPart::read(input, self.is_signed, self.period.is_some()))
    }

    /// The root, with the reader's own `leaf` for the part at `place`.
    pub(crate) fn root(&self, place: usize, leaf: TreeHash) -> Result<TreeHash> {
        let mut leaves = self.leaves();
        if leaves.is_empty() {
            leaves.push((place, leaf));
        } else if !leaves.contains(&(place, leaf)) {
            return Err(self.kind.damaged(Flaw::Commitment));
        }
        tree::root(self.total, &leaves, &mut |gap| self.hash_of(&gap))
    }

    fn leaves(&self) -> Vec<(usize, TreeHash)> {
        self.parts.iter().filter_map(|part| Some((part.place, part.leaf?))).collect()
    }

    fn hash_of(&self, gap: &Range<usize>) -> Result<TreeHash> {
        let found = self.hashes.binary_search_by_key(&gap.start, |(held, _)| held.start);
        found.map(|at| self.hashes[at].1).map_err(|_| self.kind.damaged(Flaw::Field("count")))
    }

    /// Reads the length, and gives the offset at which the head ends.
    fn read_end(input: &mut Reader<'_>) -> Decoded<usize> {
        let end = input.varint()? + input.position() as u64;
        if end > Self::MAX_LEN as u64 {
            return Err(input.damaged(Flaw::TooLong));
        }
        input.require(end > Self::START_LEN as u64, "length").map(|()| end as usize)
    }

    pub(super) fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let end = Self::read_end(input)?;
        input.expect(end.saturating_sub(input.position()))?;
        let flags: u8 = input.get()?;
        input.require(flags <= SIGNED | DATED | SEVERAL, "flag")?;
        let is_signed = flags & SIGNED != 0;
        let is_dated = flags & DATED != 0;
        let period = is_dated.then(|| input.get()).transpose()?;
        let commitment = input.get()?;
        let mut total = 1;
        let mut count = 1;
        if flags & SEVERAL != 0 {
            total = input.size(Self::MAX_PARTS, "count")?;
            count = input.size(total, "count")?;
            input.require(total > 1 && count > 0, "count")?;
        }

        let mut has_wide_part = false;
        let mut parts = input.each(0..count, |input, index| {
            let place = if count < total { input.size(total - 1, "order")? } else { index };
            let start = input.position();
            let GroupPart { group, addressees, .. } = GroupPart::read(input, is_signed, is_dated)?;
            has_wide_part |= addressees.is_wide();
            let bytes = start..input.position();
            Ok(PartEntry {
                place,
                group,
                bytes,
                leaf: (count > 1).then(|| input.get()).transpose()?,
            })
        })?;
        parts.shrink_to_fit();
        input.require(has_wide_part == input.is_version_4(), "version")?;
        input.require(parts.is_sorted_by(|a, b| a.place < b.place), "order")?;
        let gaps = tree::gaps(total, parts.iter().map(|part| part.place));
        let gaps = gaps.map_err(|error| input.refuse(error))?;
        let hashes = input.each(gaps, |input, gap| Ok((gap, input.get()?)))?;
        input.require(input.position() == end, "length")?;
        let kind = input.kind();
        let bytes = input.whole()[..end].to_vec();
        Ok(Self { kind, is_signed, period, commitment, total, parts, hashes, bytes })
    }
}

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Head")
            .field("parts", &self.parts.len())
            .field("period", &self.period)
            .finish_non_exhaustive()
    }
}
