//! serde as a wrapper: it carries the canonical bytes or text and defines no format of its own.

use alloc::vec::Vec;
use core::fmt;

use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::ser::Serializer;

use super::text;
use crate::error::Result;

/// Hex in formats for people, raw bytes in the others.
pub(crate) fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        serializer.serialize_str(&hex::encode(bytes))
    } else {
        serializer.serialize_bytes(bytes)
    }
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    from_bytes: fn(&[u8]) -> Result<T>,
) -> Result<T, D::Error> {
    if deserializer.is_human_readable() {
        deserializer.deserialize_str(Canonical(from_bytes))
    } else {
        deserializer.deserialize_byte_buf(Canonical(from_bytes))
    }
}

struct Canonical<T>(fn(&[u8]) -> Result<T>);

impl<'de, T> Visitor<'de> for Canonical<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a nicbe object as bytes or hex")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.0(bytes).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        let digits = text::hex_digits(text).map_err(E::custom)?;
        self.visit_bytes(&hex::decode(digits).map_err(E::custom)?)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<T, A::Error> {
        let mut bytes = Vec::new();
        while let Some(byte) = sequence.next_element()? {
            bytes.push(byte);
        }
        self.visit_bytes(&bytes)
    }
}

/// `Serialize` alone, for a state that is read only against a pinned authority.
macro_rules! serialize_as_bytes {
    ($type:ident) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                $crate::encoding::serde::serialize(&self.to_bytes(), to)
            }
        }
    };
}

/// serde through `to_bytes` and `from_bytes`.
macro_rules! as_bytes {
    ($type:ident) => {
        $crate::encoding::serde::serialize_as_bytes!($type);

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $crate::encoding::serde::deserialize(from, Self::from_bytes)
            }
        }
    };
}

/// serde through `Display` and `FromStr`.
macro_rules! as_text {
    ($type:ident) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                alloc::string::String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

/// serde as the integer that `get` returns and `new` checks.
macro_rules! as_number {
    ($type:ident) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                self.get().serialize(to)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                Self::new(serde::Deserialize::deserialize(from)?).map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) use {as_bytes, as_number, as_text, serialize_as_bytes};
