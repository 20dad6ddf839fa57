//! The table of everything that is stored or sent.

use core::fmt;

use crate::{Error, Flaw, Result};

const PIECE: usize = 512;
const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const GIB: usize = 1 << 30;

macro_rules! kinds {
    ($($kind:ident = $code:literal, $name:literal, $checksum:literal, $max:expr, $link:literal;)+) => {
        /// What a string of bytes claims to be. Use [`Kind::of`] to route what arrives on a link.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Kind {
            $(
                #[doc = concat!("[`", stringify!($kind), "`](crate::", $link, stringify!($kind), ")")]
                $kind,
            )+
            /// [`Header`](crate::Header). It is sent bare, so [`Kind::of`] never returns it.
            Header,
        }

        impl Kind {
            fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$kind),)+
                    _ => None,
                }
            }

            /// The code, the name, whether it ends in a checksum, and its greatest length.
            const fn row(self) -> (u8, &'static str, bool, usize) {
                match self {
                    $(Self::$kind => ($code, $name, $checksum, $max),)+
                    Self::Header => (0, "header", false, 96),
                }
            }
        }
    };
}

kinds! {
    Params = 0x01, "parameters", true, 97 * MIB, "";
    Certificate = 0x02, "certificate", false, PIECE, "";
    PublicKey = 0x03, "public key", true, 97 * KIB, "";
    SecretKey = 0x04, "secret key", true, KIB, "";
    Authority = 0x05, "authority state", true, GIB, "";
    Group = 0x06, "group", true, MIB, "";
    Member = 0x07, "member state", true, 2 * GIB, "";
    Address = 0x08, "address", false, PIECE, "";
    Sealed = 0x09, "sealed message", false, GIB + KIB, "";
    KeyRequest = 0x10, "key request", false, 97 * KIB, "device::";
    PendingKey = 0x11, "pending key", true, 97 * KIB, "device::";
    Transcript = 0x12, "ceremony transcript", true, 273 * MIB, "ceremony::";
    Opening = 0x20, "channel opening", false, KIB, "channel::";
    Packet = 0x21, "packet", false, 65 * KIB, "channel::";
    Piece = 0x30, "membership piece", false, PIECE, "net::";
    Summary = 0x31, "summary", false, 222, "net::";
    HintRequest = 0x32, "hint request", false, PIECE, "net::";
    Hint = 0x33, "hint", false, PIECE, "net::";
    Checkpoint = 0x34, "checkpoint", false, PIECE, "net::";
    Observer = 0x38, "observer state", true, MIB, "net::";
    Node = 0x39, "node state", true, 2 * GIB, "net::";
    Relay = 0x3a, "relay state", true, GIB, "net::";
    Follower = 0x3b, "follower state", true, 97 * KIB, "net::";
}

impl Kind {
    /// Reads the kind from an object's first two bytes, and checks nothing else.
    ///
    /// # Errors
    ///
    /// [`Error::NotAnObject`] or [`Error::UnsupportedVersion`].
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// assert_eq!(Kind::of(&pump_pk.to_bytes())?, Kind::PublicKey);
    /// assert_eq!(Kind::of(b"hello"), Err(Error::NotAnObject));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn of(bytes: &[u8]) -> Result<Self> {
        let [version, code, ..] = *bytes else { return Err(Error::NotAnObject) };
        let kind = Self::from_code(code).ok_or(Error::NotAnObject)?;
        match version {
            super::VERSION => Ok(kind),
            _ => Err(Error::UnsupportedVersion(kind)),
        }
    }

    pub(crate) const fn code(self) -> u8 {
        self.row().0
    }

    pub(super) const fn has_checksum(self) -> bool {
        self.row().2
    }

    pub(crate) const fn max_len(self) -> usize {
        self.row().3
    }

    pub(crate) const fn damaged(self, flaw: Flaw) -> Error {
        Error::Damaged { kind: self, flaw }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.row().1)
    }
}
