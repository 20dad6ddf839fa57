//! Reading fields from untrusted bytes.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::Cell;

use super::kind::Kind;
use super::tier::{Source, Tier};
use super::version::Version;
use super::writer::Encode;
use crate::error::{Error, Flaw, Result};
use crate::map::SortedMap;
use crate::names::Serial;

/// What a decoder gives. The error stays with the reader, and [`Reader::run`] hands it over: to
/// pass an [`Error`] on from each of a state's hundreds of fields would take much of a firmware's
/// flash.
pub(crate) type Decoded<T> = core::result::Result<T, Refused>;

/// Shows that the reader has been given an error.
#[derive(Debug, PartialEq)]
pub(crate) struct Refused(());

/// A value that can be read without context.
pub(crate) trait Decode: Sized {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self>;
}

/// Whether what is read must be checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Checks {
    All,
    /// This party has checked these very bytes: just now, or before it saved and authenticated
    /// them.
    AlreadyMade,
}

pub(crate) struct Reader<'a> {
    kind: Kind,
    version: Version,
    /// The version needed by fields that were read and then dropped.
    dropped: Version,
    checks: Checks,
    whole: &'a [u8],
    rest: &'a [u8],
    /// What is read in place of `rest`, by all but the calls that lend bytes.
    source: Option<&'a mut dyn Source>,
    tier: Tier,
    /// The cause of the latest [`Refused`].
    error: Cell<Option<Error>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(kind: Kind, bytes: &'a [u8]) -> Self {
        Self {
            kind,
            version: Version::One,
            dropped: Version::One,
            checks: Checks::All,
            whole: bytes,
            rest: bytes,
            source: None,
            tier: Tier::Lasting,
            error: Cell::new(None),
        }
    }

    pub(super) fn in_version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    pub(super) fn version(&self) -> Version {
        self.version
    }

    pub(super) fn with_checks(self, checks: Checks) -> Self {
        Self { checks, ..self }
    }

    pub(super) fn with_source(self, source: &'a mut dyn Source) -> Self {
        Self { source: Some(source), ..self }
    }

    /// Takes what `fields` reads from `tier`.
    pub(crate) fn in_tier<T>(&mut self, tier: Tier, fields: impl FnOnce(&mut Self) -> T) -> T {
        let outer = core::mem::replace(&mut self.tier, tier);
        let value = fields(self);
        self.tier = outer;
        value
    }

    pub(crate) fn checks(&self) -> Checks {
        self.checks
    }

    pub(crate) fn is_authenticated(&self) -> bool {
        self.checks == Checks::AlreadyMade
    }

    /// How many bytes have been read.
    pub(crate) fn position(&self) -> usize {
        self.whole.len() - self.rest.len()
    }

    /// Whether the object being read has the fields that version 2 adds.
    pub(crate) fn is_version_2(&self) -> bool {
        self.version >= Version::Two
    }

    /// Whether the object being read has the fields that version 4 adds.
    pub(crate) fn is_version_4(&self) -> bool {
        self.version >= Version::Four
    }

    /// Refuses an object in a higher version than `value` needs, so that it has one encoding.
    pub(crate) fn require_version_of(&self, value: &impl Encode) -> Decoded<()> {
        let needed = value.version().max(self.dropped).max(self.kind.first_version());
        self.require(self.version == needed, "version")
    }

    /// Lets the object be in `version`, for the sake of a field that a migration drops.
    pub(crate) fn note_dropped(&mut self, version: Version) {
        self.dropped = self.dropped.max(version);
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// The object from its first byte.
    pub(crate) fn whole(&self) -> &'a [u8] {
        self.whole
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Reads some fields, and gives the error if they are refused.
    pub(crate) fn run<T>(&mut self, fields: impl FnOnce(&mut Self) -> Decoded<T>) -> Result<T> {
        fields(self).map_err(|refused| self.take_error(refused))
    }

    /// The same, for fields that must consume all that is left.
    pub(crate) fn finish<T>(mut self, fields: impl FnOnce(&mut Self) -> Decoded<T>) -> Result<T> {
        self.run(|input| {
            let value = fields(input)?;
            input.require_end().map(|()| value)
        })
    }

    #[inline(never)]
    fn take_error(&self, _: Refused) -> Error {
        self.error.take().unwrap_or(self.kind.damaged(Flaw::Field("form")))
    }

    #[inline(never)]
    pub(crate) fn refuse(&self, error: Error) -> Refused {
        self.error.set(Some(error));
        Refused(())
    }

    #[inline(never)]
    pub(crate) fn damaged(&self, flaw: Flaw) -> Refused {
        self.refuse(self.kind.damaged(flaw))
    }

    /// Refuses the object unless the named field `holds` to its rule.
    pub(crate) fn require(&self, holds: bool, field: &'static str) -> Decoded<()> {
        if !holds {
            return Err(self.invalid(field));
        }
        Ok(())
    }

    #[inline(never)]
    pub(crate) fn invalid(&self, field: &'static str) -> Refused {
        self.damaged(Flaw::Field(field))
    }

    pub(crate) fn get<T: Decode>(&mut self) -> Decoded<T> {
        T::decode(self)
    }

    /// Copies the next bytes. A field of a saved state is read with this, since it may be in two
    /// chunks.
    pub(crate) fn fill(&mut self, bytes: &mut [u8]) -> Decoded<()> {
        match &mut self.source {
            Some(source) => source.fill(self.tier, bytes).map_err(|error| self.refuse(error)),
            None => self.bytes(bytes.len()).map(|next| bytes.copy_from_slice(next)),
        }
    }

    pub(crate) fn bytes(&mut self, len: usize) -> Decoded<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| self.damaged(Flaw::Truncated))
    }

    /// All that is left.
    pub(crate) fn rest(&mut self) -> &'a [u8] {
        core::mem::take(&mut self.rest)
    }

    /// Takes a field from the far end.
    pub(crate) fn take_last<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (rest, last) =
            self.rest.split_last_chunk().ok_or_else(|| self.damaged(Flaw::Truncated))?;
        self.rest = rest;
        Ok(*last)
    }

    /// Refuses the object now, before anything is allocated for it, unless `len` bytes are left.
    pub(crate) fn expect(&self, len: usize) -> Decoded<()> {
        if len > self.rest.len() && self.source.is_none() {
            return Err(self.damaged(Flaw::Truncated));
        }
        Ok(())
    }

    /// `count` items of `len` bytes each.
    pub(crate) fn repeat<T: Decode>(&mut self, count: usize, len: usize) -> Decoded<Vec<T>> {
        self.expect(count.saturating_mul(len))?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(self.get()?);
        }
        Ok(items)
    }

    /// One item for each of `keys`. Memory grows only as items are read.
    pub(crate) fn each<K, T>(
        &mut self,
        keys: impl IntoIterator<Item = K>,
        mut item: impl FnMut(&mut Self, K) -> Decoded<T>,
    ) -> Decoded<Vec<T>> {
        let mut items = Vec::new();
        for key in keys {
            items.push(item(self, key)?);
        }
        Ok(items)
    }

    /// A 32-bit count of at most `max`, then the items. Memory grows only as items are read.
    pub(crate) fn list<T>(
        &mut self,
        max: usize,
        mut item: impl FnMut(&mut Self) -> Decoded<T>,
    ) -> Decoded<Vec<T>> {
        let count = self.count(max)?;
        let mut items = Vec::with_capacity(self.room_for(count));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A saved state is kept for long, so its short lists are given no room to spare.
    #[inline(never)]
    fn room_for(&self, count: usize) -> usize {
        if self.is_authenticated() { count.min(32) } else { 0 }
    }

    #[inline(never)]
    fn count(&mut self, max: usize) -> Decoded<usize> {
        let count = usize::try_from(self.get::<u32>()?).ok();
        count.filter(|count| *count <= max).ok_or_else(|| self.invalid("count"))
    }

    /// A [list](Self::list) of keys and values, in which the keys strictly ascend.
    pub(crate) fn map<K: Ord, V>(
        &mut self,
        max: usize,
        entry: impl FnMut(&mut Self) -> Decoded<(K, V)>,
    ) -> Decoded<SortedMap<K, V>> {
        let entries = self.list(max, entry)?;
        self.require(entries.is_sorted_by(|a, b| a.0 < b.0), "order")?;
        Ok(SortedMap::from_sorted_store_unchecked(entries))
    }

    /// A flag byte, then the item if the flag is 1.
    pub(crate) fn optional<T>(
        &mut self,
        item: impl FnOnce(&mut Self) -> Decoded<T>,
    ) -> Decoded<Option<T>> {
        if self.get()? { item(self).map(Some) } else { Ok(None) }
    }

    /// A varint of at most five bytes, in its shortest form.
    pub(crate) fn varint(&mut self) -> Decoded<u64> {
        let mut value = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.get::<u8>()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                self.require(byte != 0 || shift == 0, "varint")?;
                return Ok(value);
            }
        }
        Err(self.invalid("varint"))
    }

    /// A serial as a varint.
    pub(crate) fn serial(&mut self) -> Decoded<Serial> {
        let serial = u32::try_from(self.varint()?).ok().and_then(|serial| Serial::new(serial).ok());
        serial.ok_or_else(|| self.invalid("Serial"))
    }

    /// A varint that is at most `max`.
    pub(crate) fn size(&mut self, max: usize, field: &'static str) -> Decoded<usize> {
        let size = usize::try_from(self.varint()?).ok().filter(|size| *size <= max);
        size.ok_or_else(|| self.invalid(field))
    }

    fn require_end(&self) -> Decoded<()> {
        if !self.is_empty() {
            return Err(self.damaged(Flaw::TrailingBytes));
        }
        Ok(())
    }
}

impl<const N: usize> Decode for [u8; N] {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut array = [0; N];
        input.fill(&mut array)?;
        Ok(array)
    }
}

macro_rules! big_endian {
    ($($int:ty),+) => {$(
        impl Decode for $int {
            fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
                input.get().map(Self::from_be_bytes)
            }
        }
    )+};
}

big_endian!(u8, u16, u32, u64);

impl Decode for bool {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let byte = input.get::<u8>()?;
        input.require(byte <= 1, "flag")?;
        Ok(byte == 1)
    }
}

impl<T: Decode> Decode for Option<T> {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.optional(T::decode)
    }
}

impl<A: Decode, B: Decode> Decode for (A, B) {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok((input.get()?, input.get()?))
    }
}

impl<T: Decode> Decode for Box<T> {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.get().map(Self::new)
    }
}
