//! Writing fields, to a buffer, a hash or a counter alike.

use alloc::boxed::Box;

use super::reader::Checks;
use super::tier::Tier;
use super::version::Version;

/// A value with one canonical encoding.
pub(crate) trait Encode {
    fn encode(&self, out: &mut Writer<'_>);

    /// The lowest format version that can hold this value.
    fn version(&self) -> Version {
        Version::One
    }
}

/// The length of the form that is hashed, which is that of version 1.
pub(crate) fn encoded_len(value: &dyn Encode) -> usize {
    let mut len = 0;
    value.encode(&mut Writer::new(&mut |chunk| len += chunk.len()).measuring(true));
    len
}

pub(crate) struct Writer<'a> {
    sink: &'a mut dyn FnMut(&[u8]),
    version: Version,
    checks: Checks,
    tier: Tier,
    /// The tier to write, if the other is to be left out.
    only: Option<Tier>,
    /// The sink takes only the length of what it is given.
    is_measuring: bool,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(sink: &'a mut dyn FnMut(&[u8])) -> Self {
        Self {
            sink,
            version: Version::One,
            checks: Checks::All,
            tier: Tier::Lasting,
            only: None,
            is_measuring: false,
        }
    }

    pub(super) fn in_version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    pub(super) fn with_checks(self, checks: Checks) -> Self {
        Self { checks, ..self }
    }

    pub(super) fn only(self, tier: Tier) -> Self {
        Self { only: Some(tier), ..self }
    }

    pub(super) fn measuring(self, is_measuring: bool) -> Self {
        Self { is_measuring, ..self }
    }

    /// Whether the next bytes are looked at. If not, any bytes of the right length will do.
    pub(super) fn needs_bytes(&self) -> bool {
        !self.is_measuring && self.only.is_none_or(|only| only == self.tier)
    }

    /// Puts what `fields` writes in `tier`.
    pub(crate) fn in_tier(&mut self, tier: Tier, fields: impl FnOnce(&mut Self) -> &mut Self) {
        let outer = core::mem::replace(&mut self.tier, tier);
        fields(self).tier = outer;
    }

    /// Whether the bytes will be authenticated, and so take the form that is quickest to load.
    pub(crate) fn is_authenticated(&self) -> bool {
        self.checks == Checks::AlreadyMade
    }

    /// Whether the object being written has the fields that version 2 adds.
    pub(crate) fn is_version_2(&self) -> bool {
        self.version >= Version::Two
    }

    /// Whether the object being written has the fields that version 4 adds.
    pub(crate) fn is_version_4(&self) -> bool {
        self.version >= Version::Four
    }

    pub(crate) fn put<T: Encode + ?Sized>(&mut self, value: &T) -> &mut Self {
        value.encode(self);
        self
    }

    /// The items end to end; the reader must know how many.
    pub(crate) fn each(&mut self, items: impl IntoIterator<Item: Encode>) -> &mut Self {
        items.into_iter().for_each(|item| item.encode(self));
        self
    }

    /// A 32-bit count, then the items.
    pub(crate) fn list(
        &mut self,
        items: impl IntoIterator<Item: Encode, IntoIter: Clone>,
    ) -> &mut Self {
        let items = items.into_iter();
        self.put(&(items.clone().count() as u32)).each(items)
    }

    /// Seven bits to a byte, lowest first; the top bit says that more follow.
    pub(crate) fn varint(&mut self, mut value: u64) -> &mut Self {
        while value >= 0x80 {
            self.put(&(value as u8 | 0x80));
            value >>= 7;
        }
        self.put(&(value as u8))
    }
}

impl Encode for [u8] {
    fn encode(&self, out: &mut Writer<'_>) {
        if out.only.is_none_or(|only| only == out.tier) {
            (out.sink)(self);
        }
    }
}

impl<const N: usize> Encode for [u8; N] {
    fn encode(&self, out: &mut Writer<'_>) {
        self[..].encode(out);
    }
}

macro_rules! big_endian {
    ($($int:ty),+) => {$(
        impl Encode for $int {
            fn encode(&self, out: &mut Writer<'_>) {
                self.to_be_bytes().encode(out);
            }
        }
    )+};
}

big_endian!(u8, u16, u32, u64);

impl Encode for bool {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&u8::from(*self));
    }
}

impl<T: Encode> Encode for Option<T> {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.is_some()).each(self);
    }
}

impl<A: Encode, B: Encode> Encode for (A, B) {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0).put(&self.1);
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut Writer<'_>) {
        T::encode(self, out);
    }

    fn version(&self) -> Version {
        T::version(self)
    }
}

impl<T: Encode> Encode for Box<T> {
    fn encode(&self, out: &mut Writer<'_>) {
        T::encode(self, out);
    }
}
