//! The table of everything that is stored or sent.

use core::fmt;

use super::version::Version;
use crate::error::{Error, Flaw, Result};

const PIECE: usize = 512;
const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const GIB: usize = 1 << 30;

/// What a string of bytes claims to be. Use [`Kind::of`] to route what arrives on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// [`Params`](crate::Params)
    Params,
    /// [`Certificate`](crate::Certificate)
    Certificate,
    /// [`PublicKey`](crate::PublicKey)
    PublicKey,
    /// [`SecretKey`](crate::SecretKey)
    SecretKey,
    /// [`Authority`](crate::Authority)
    Authority,
    /// [`Group`](crate::Group)
    Group,
    /// [`Member`](crate::Member)
    Member,
    /// [`Address`](crate::Address)
    Address,
    /// [`Sealed`](crate::Sealed)
    Sealed,
    /// [`KeyRequest`](crate::device::KeyRequest)
    KeyRequest,
    /// [`PendingKey`](crate::device::PendingKey)
    PendingKey,
    /// [`Transcript`](crate::ceremony::Transcript)
    Transcript,
    /// What opens an [endpoint](crate::endpoint)'s channel, or a
    /// [stored one](crate::migrate::StoredChannel).
    Opening,
    /// A packet on such a channel.
    Packet,
    /// [`Piece`](crate::net::Piece)
    Piece,
    /// [`Summary`](crate::net::Summary)
    Summary,
    /// [`HintRequest`](crate::net::HintRequest)
    HintRequest,
    /// [`Hint`](crate::net::Hint)
    Hint,
    /// [`Checkpoint`](crate::net::Checkpoint)
    Checkpoint,
    /// [`Observer`](crate::net::Observer)
    Observer,
    /// [`Node`](crate::net::Node)
    Node,
    /// [`Relay`](crate::net::Relay)
    Relay,
    /// [`Follower`](crate::net::Follower)
    Follower,
    /// [`Header`](crate::Header). It is sent bare, so [`Kind::of`] never returns it.
    Header,
    /// [`Grant`](crate::Grant)
    Grant,
    /// [`Credential`](crate::Credential)
    Credential,
    /// [`SenderKey`](crate::SenderKey)
    SenderKey,
    /// [`Parcel`](crate::parcel::Parcel)
    Parcel,
    /// [`Repair`](crate::parcel::Repair)
    Repair,
    /// [`RepairRequest`](crate::parcel::RepairRequest)
    RepairRequest,
    /// A state that is saved under a [`StorageKey`](crate::StorageKey).
    EncryptedState,
    /// [`Kit`](crate::Kit)
    Kit,
    /// What [endpoints](crate::endpoint) say to each other, beside messages and pieces.
    Control,
    /// An [`Endpoint`](crate::endpoint::Endpoint)'s state, which is saved only in encrypted form.
    Endpoint,
    /// [`Directory`](crate::Directory)
    Directory,
    /// A [`Registry`](crate::Registry)'s secret, which is saved only in encrypted form.
    Registry,
    /// [`Invitation`](crate::registry::Invitation)
    Invitation,
    // A new kind goes last, because callers can see the discriminants and their order.
}

struct Format {
    code: u8,
    name: &'static str,
    has_checksum: bool,
    max_len: usize,
    first_version: Version,
    last_version: Version,
}

macro_rules! formats {
    ($($kind:ident = $code:literal, $name:literal, $checksum:literal, $max:expr,
        $first:ident..=$last:ident;)+) => {
        impl Kind {
            const ALL: &[Self] = &[$(Self::$kind),+];

            const fn format(self) -> Format {
                match self {
                    $(Self::$kind => Format {
                        code: $code,
                        name: $name,
                        has_checksum: $checksum,
                        max_len: $max,
                        first_version: Version::$first,
                        last_version: Version::$last,
                    },)+
                }
            }
        }
    };
}

// The code, the name, whether it ends in a checksum, its greatest length, and its versions.
formats! {
    Header = 0x00, "header", false, 96, One..=One;
    Params = 0x01, "parameters", true, 97 * MIB, One..=One;
    Certificate = 0x02, "certificate", false, PIECE, One..=Two;
    PublicKey = 0x03, "public key", true, 97 * KIB, One..=Two;
    SecretKey = 0x04, "secret key", true, 23 * KIB, One..=Two;
    Authority = 0x05, "authority state", true, 2 * GIB, One..=Two;
    Group = 0x06, "group", true, MIB, One..=Four;
    Member = 0x07, "member state", true, 2 * GIB, One..=Four;
    Address = 0x08, "address", false, PIECE, One..=One;
    Sealed = 0x09, "sealed message", false, GIB + KIB, One..=One;
    KeyRequest = 0x10, "key request", false, 97 * KIB, One..=One;
    PendingKey = 0x11, "pending key", true, 97 * KIB, One..=One;
    Transcript = 0x12, "ceremony transcript", true, 273 * MIB, One..=One;
    Opening = 0x20, "channel opening", false, 5 * MIB, One..=Two;
    Packet = 0x21, "packet", false, 65 * KIB, One..=One;
    Piece = 0x30, "membership piece", false, PIECE + 64, One..=Two;
    Summary = 0x31, "summary", false, 222, One..=Two;
    HintRequest = 0x32, "hint request", false, PIECE, One..=One;
    Hint = 0x33, "hint", false, PIECE, One..=One;
    Checkpoint = 0x34, "checkpoint", false, PIECE, One..=One;
    Observer = 0x38, "observer state", true, MIB, One..=Two;
    Node = 0x39, "node state", true, 2 * GIB, One..=Four;
    Relay = 0x3a, "relay state", true, GIB, One..=Two;
    Follower = 0x3b, "follower state", true, 97 * KIB, One..=Two;
    Grant = 0x0a, "grant", false, PIECE, Two..=Two;
    Credential = 0x0b, "credential", false, 200, Two..=Two;
    SenderKey = 0x0c, "sender key", true, KIB, Two..=Two;
    Parcel = 0x40, "parcel", false, GIB + 6 * MIB, Two..=Four;
    Repair = 0x41, "repair part", false, 9 * KIB, Two..=Two;
    RepairRequest = 0x42, "repair request", false, PIECE, Two..=Two;
    Kit = 0x50, "kit", true, 2 * GIB, Two..=Four;
    Control = 0x51, "control frame", false, 2 * KIB, Two..=Two;
    Endpoint = 0x52, "endpoint state", false, 2 * GIB, Two..=Two;
    Directory = 0x53, "directory", false, 2 * GIB, Four..=Four;
    Registry = 0x54, "registry's secret", false, 2 * GIB, Four..=Four;
    Invitation = 0x55, "invitation", true, 97 * KIB, Four..=Four;
    EncryptedState = 0x0d, "encrypted state", false, 2 * GIB, Two..=Four;
}

impl Kind {
    /// Reads the kind from an object's first two bytes, and checks nothing else.
    ///
    /// # Errors
    ///
    /// [`Error::NotAnObject`] or [`Error::UnsupportedVersion`].
    pub fn of(bytes: &[u8]) -> Result<Self> {
        Ok(Self::with_version(bytes)?.0)
    }

    pub(super) fn with_version(bytes: &[u8]) -> Result<(Self, Version)> {
        let [version, code, ..] = *bytes else { return Err(Error::NotAnObject) };
        let kind = Self::with_code(code)?;
        match Version::from_byte(version) {
            // That version has no such kind.
            Some(version) if version < kind.first_version() => Err(Error::NotAnObject),
            Some(version) if version <= kind.format().last_version => Ok((kind, version)),
            _ => Err(Error::UnsupportedVersion(kind)),
        }
    }

    pub(crate) fn with_code(code: u8) -> Result<Self> {
        let kind = Self::ALL.iter().find(|kind| **kind != Self::Header && kind.code() == code);
        kind.copied().ok_or(Error::NotAnObject)
    }

    pub(super) const fn first_version(self) -> Version {
        self.format().first_version
    }

    pub(crate) const fn code(self) -> u8 {
        self.format().code
    }

    pub(super) const fn has_checksum(self) -> bool {
        self.format().has_checksum
    }

    pub(crate) const fn max_len(self) -> usize {
        self.format().max_len
    }

    pub(crate) const fn damaged(self, flaw: Flaw) -> Error {
        Error::Damaged { kind: self, flaw }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.format().name)
    }
}
