//! One writer and one reader for everything that is stored or sent. `docs/spec.md` has the layouts.
//!
//! An object is a version byte, a kind byte, its fields and, for stored kinds, a checksum.

pub(crate) mod hash;
mod kind;
mod point;
mod reader;
#[cfg(feature = "serde")]
pub(crate) mod serde;
pub(crate) mod text;
mod tier;
mod version;
mod writer;

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use crate::error::{Error, Flaw, Result};
pub(crate) use hash::Hasher;
pub use kind::Kind;
pub(crate) use point::{Packed, Sum};
pub(crate) use reader::{Checks, Decode, Decoded, Reader};
pub(crate) use tier::Tier;
#[cfg(any(feature = "file", feature = "flash"))]
pub(crate) use tier::{Source, read_tiers, write_tier};
pub(crate) use version::Version;
pub(crate) use writer::{Encode, Writer, encoded_len};

/// The version and the kind.
pub(crate) const PREFIX_LEN: usize = 2;
const CHECKSUM_LEN: usize = 16;

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_LEN] {
    Hasher::new("checksum").field(bytes).short()
}

/// Writes an object. It is measured first, so the buffer never grows and leaves no copy behind.
pub(crate) fn write(kind: Kind, fields: &(impl Encode + ?Sized)) -> Vec<u8> {
    write_with_room(kind, &fields, 0)
}

/// Writes the start of an object, with room for `room` more bytes.
pub(crate) fn write_with_room(kind: Kind, fields: &dyn Encode, room: usize) -> Vec<u8> {
    let version = fields.version().max(kind.first_version());
    let mut len = PREFIX_LEN + if kind.has_checksum() { CHECKSUM_LEN } else { 0 };
    Writer::new(&mut |chunk| len += chunk.len()).measuring(true).in_version(version).put(fields);

    let mut bytes = Vec::with_capacity(len + room);
    bytes.extend([version as u8, kind.code()]);
    Writer::new(&mut |chunk| bytes.extend_from_slice(chunk)).in_version(version).put(fields);
    if kind.has_checksum() {
        bytes.extend(checksum(&bytes));
    }
    bytes
}

/// Appends fields that will be encrypted and authenticated, in the form that is quickest to load.
/// `bytes` grow first, by `room` more than is needed, so that they leave no copy of a secret
/// behind.
pub(crate) fn append_authenticated(bytes: &mut Vec<u8>, fields: &dyn Encode, room: usize) {
    let version = fields.version().max(Version::Two);
    let write = |is_measuring, sink: &mut dyn FnMut(&[u8])| {
        let out = Writer::new(sink).measuring(is_measuring).in_version(version);
        out.with_checks(Checks::AlreadyMade).put(fields);
    };
    let mut len = room;
    write(true, &mut |chunk| len += chunk.len());
    bytes.reserve_exact(len);
    write(false, &mut |chunk| bytes.extend_from_slice(chunk));
}

/// Reads what [`append_authenticated`] wrote, and checks no key or signature in it again.
#[cfg(any(feature = "file", feature = "flash"))]
pub(crate) fn read_authenticated<T: Decode>(bytes: &[u8]) -> Result<T> {
    authenticated(bytes).finish(T::decode)
}

/// Reads what [`append_authenticated`] wrote into the encrypted object that `outer` is reading, and
/// so in that object's version.
pub(crate) fn read_decrypted<T: Decode>(outer: &Reader<'_>, bytes: &[u8]) -> Decoded<T> {
    let input = authenticated(bytes).in_version(outer.version());
    input.finish(T::decode).map_err(|error| outer.refuse(error))
}

/// A reader for what [`append_authenticated`] wrote.
pub(crate) fn authenticated(bytes: &[u8]) -> Reader<'_> {
    Reader::new(Kind::EncryptedState, bytes)
        .in_version(Version::Two)
        .with_checks(Checks::AlreadyMade)
}

/// The fields alone, with no version or kind.
pub(crate) fn bare(fields: &dyn Encode) -> Vec<u8> {
    let mut bytes = Vec::new();
    fields.encode(&mut Writer::new(&mut |chunk| bytes.extend_from_slice(chunk)));
    bytes
}

/// Reads a whole object, which must be in the version that it would be written in.
pub(crate) fn read_object<T: Encode + Decode>(kind: Kind, bytes: &[u8]) -> Result<T> {
    read(kind, bytes, |input| {
        let value: T = input.get()?;
        input.require_version_of(&value)?;
        Ok(value)
    })
}

/// Reads an object whose fields `fields` must consume exactly.
pub(crate) fn read<'a, T>(
    kind: Kind,
    bytes: &'a [u8],
    fields: impl FnOnce(&mut Reader<'a>) -> Decoded<T>,
) -> Result<T> {
    open(kind, bytes)?.finish(fields)
}

/// Checks what comes before and after an object's fields, and gives a reader for them.
fn open(kind: Kind, bytes: &[u8]) -> Result<Reader<'_>> {
    let (found, version) = Kind::with_version(bytes).map_err(|error| match error {
        Error::NotAnObject if bytes.len() < PREFIX_LEN => kind.damaged(Flaw::Truncated),
        error => error,
    })?;
    if found != kind {
        return Err(Error::WrongKind { expected: kind, found });
    }
    if bytes.len() > kind.max_len() {
        return Err(kind.damaged(Flaw::TooLong));
    }
    let mut reader = Reader::new(kind, bytes).in_version(version);
    reader.run(|input| {
        input.bytes(PREFIX_LEN)?;
        if kind.has_checksum() {
            let claimed: [u8; CHECKSUM_LEN] = input.take_last()?;
            if !bool::from(checksum(&bytes[..bytes.len() - CHECKSUM_LEN]).ct_eq(&claimed)) {
                return Err(input.damaged(Flaw::Checksum));
            }
        }
        Ok(())
    })?;
    Ok(reader)
}

/// Encodes a struct as the named fields, in order.
macro_rules! fields {
    ($type:ty { $($field:tt),+ }) => {
        impl $crate::encoding::Encode for $type {
            fn encode(&self, out: &mut $crate::encoding::Writer<'_>) {
                $(out.put(&self.$field);)+
            }
        }

        impl $crate::encoding::Decode for $type {
            fn decode(input: &mut $crate::encoding::Reader<'_>) -> $crate::encoding::Decoded<Self> {
                Ok(Self { $($field: input.get()?),+ })
            }
        }
    };
}

/// Encodes an enum as a byte for its variant, and then that variant's fields, in order.
macro_rules! forms {
    ($type:ty { $($code:literal => $variant:ident $(($($field:ident),+))?),+ $(,)? }) => {
        impl $crate::encoding::Encode for $type {
            fn encode(&self, out: &mut $crate::encoding::Writer<'_>) {
                match self {
                    $(Self::$variant $(($($field),+))? => out.put::<u8>(&$code)$($(.put($field))+)?,)+
                };
            }
        }

        impl $crate::encoding::Decode for $type {
            fn decode(input: &mut $crate::encoding::Reader<'_>) -> $crate::encoding::Decoded<Self> {
                match input.get::<u8>()? {
                    $($code => {
                        $($(let $field = input.get()?;)+)?
                        Ok(Self::$variant $(($($field),+))?)
                    })+
                    _ => Err(input.invalid("form")),
                }
            }
        }
    };
}

pub(crate) use {fields, forms};
