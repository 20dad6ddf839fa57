//! One writer and one reader for everything that is stored or sent. `docs/spec.md` has the layouts.
//!
//! An object is a version byte, a kind byte, its fields and, for stored kinds, a checksum.

mod kind;
mod point;
mod reader;
#[cfg(feature = "serde")]
pub(crate) mod serde;
pub(crate) mod text;
mod writer;

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

pub use kind::Kind;
pub(crate) use point::{Packed, Sum};
pub(crate) use reader::{Decode, Reader};
pub(crate) use writer::{Encode, Writer};

use crate::hash::Hasher;
use crate::{Error, Flaw, Result};

const VERSION: u8 = 1;
/// The version and the kind.
pub(crate) const PREFIX_LEN: usize = 2;
const CHECKSUM_LEN: usize = 16;

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_LEN] {
    Hasher::new("checksum").field(bytes).short()
}

/// Writes an object. It is measured first, so the buffer never grows and leaves no copy behind.
pub(crate) fn write(kind: Kind, fields: &(impl Encode + ?Sized)) -> Vec<u8> {
    write_with_room(kind, fields, 0)
}

/// Writes the start of an object, with room for `room` more bytes.
pub(crate) fn write_with_room(kind: Kind, fields: &(impl Encode + ?Sized), room: usize) -> Vec<u8> {
    let trailer = if kind.has_checksum() { CHECKSUM_LEN } else { 0 };
    let mut bytes = Vec::with_capacity(PREFIX_LEN + fields.encoded_len() + trailer + room);
    bytes.extend([VERSION, kind.code()]);
    fields.encode(&mut Writer::new(&mut |chunk| bytes.extend_from_slice(chunk)));
    if kind.has_checksum() {
        bytes.extend(checksum(&bytes));
    }
    bytes
}

/// Reads an object whose fields `fields` must consume exactly.
pub(crate) fn read<'a, T>(
    kind: Kind,
    bytes: &'a [u8],
    fields: impl FnOnce(&mut Reader<'a>) -> Result<T>,
) -> Result<T> {
    let found = Kind::of(bytes).map_err(|error| match error {
        Error::NotAnObject if bytes.len() < PREFIX_LEN => kind.damaged(Flaw::Truncated),
        error => error,
    })?;
    if found != kind {
        return Err(Error::WrongKind { expected: kind, found });
    }
    if bytes.len() > kind.max_len() {
        return Err(kind.damaged(Flaw::TooLong));
    }
    let mut reader = Reader::new(kind, bytes);
    reader.bytes(PREFIX_LEN)?;
    if kind.has_checksum() {
        let claimed: [u8; CHECKSUM_LEN] = reader.take_last()?;
        if !bool::from(checksum(&bytes[..bytes.len() - CHECKSUM_LEN]).ct_eq(&claimed)) {
            return Err(kind.damaged(Flaw::Checksum));
        }
    }
    let value = fields(&mut reader)?;
    reader.finish()?;
    Ok(value)
}

/// Gives a public type `to_bytes`, `from_bytes` and, with the feature, serde.
macro_rules! object {
    ($type:ident $(, $(#[$errors:meta])+)?) => {
        impl $type {
            /// The canonical encoding.
            #[must_use]
            pub fn to_bytes(&self) -> alloc::vec::Vec<u8> {
                $crate::encoding::write($crate::Kind::$type, self)
            }

            /// Reads what [`to_bytes`](Self::to_bytes) wrote.
            ///
            /// # Errors
            ///
            /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
            $($(#[$errors])+)?
            pub fn from_bytes(bytes: &[u8]) -> $crate::Result<Self> {
                $crate::encoding::read($crate::Kind::$type, bytes, $crate::encoding::Reader::get)
            }
        }

        #[cfg(feature = "serde")]
        $crate::encoding::serde::as_bytes!($type);
    };
}

/// Gives a type that holds a secret `to_secret_bytes` and `from_secret_bytes`.
macro_rules! secret_object {
    ($type:ident) => {
        impl $type {
            /// The canonical encoding, secrets included and not encrypted. Keep it private, and
            /// replace the stored copy in one atomic write.
            #[must_use]
            pub fn to_secret_bytes(&self) -> zeroize::Zeroizing<alloc::vec::Vec<u8>> {
                $crate::encoding::write($crate::Kind::$type, self).into()
            }

            /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
            ///
            /// # Errors
            ///
            /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes, or
            /// the error of the check that a key or certificate in them fails.
            pub fn from_secret_bytes(bytes: &[u8]) -> $crate::Result<Self> {
                $crate::encoding::read($crate::Kind::$type, bytes, $crate::encoding::Reader::get)
            }
        }
    };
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
            fn decode(input: &mut $crate::encoding::Reader<'_>) -> $crate::Result<Self> {
                Ok(Self { $($field: input.get()?),+ })
            }
        }
    };
}

pub(crate) use {fields, object, secret_object};
