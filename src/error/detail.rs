//! The details that some errors carry.

use alloc::boxed::Box;
use alloc::vec::{self, Vec};
use core::ops::Deref;
use core::{fmt, slice};

use crate::names::Slot;

/// Which [limit](crate::Error::Limit) is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Limit {
    /// An authority issues 60,000 certificates for one slot.
    #[error("60,000 certificates for one slot; use another slot")]
    Certificates,
    /// An authority revokes in 2²⁰ different slots, over all its groups.
    #[error("revocations in 2^20 slots of all groups; start a new authority")]
    Revocations,
    /// An authority signs 2⁶⁴ − 1 checkpoints.
    #[error("2^64 checkpoints; start a new authority")]
    Checkpoints,
    /// A ceremony has 1,000 contributions.
    #[error("1,000 contributions; end the ceremony here")]
    Contributions,
    /// A relay holds twice the capacity, and 32 more, of keys that have yet to join.
    #[error("the relay's room for keys that have yet to join; apply their Joins first")]
    WaitingKeys,
    /// A group has 32 outside senders.
    #[error("32 senders in one group; revoke one first")]
    Senders,
    /// An authority holds 2²⁰ records of grants and signing keys, and 2²⁰ of senders, over all its
    /// groups.
    #[error("2^20 grants or credentials in all groups; start a new authority")]
    Admissions,
    /// A parcel goes to 4,096 groups, with a head of 4 MiB.
    #[error("4,096 groups, or a head of 4 MiB, in one parcel; send several")]
    Parts,
    /// An endpoint holds 64 messages, of 256 KiB together, for one recipient, and 8,192 of 16 MiB
    /// in all. Urgent messages have a little more room, and so does a stream on a broker.
    #[error("64 messages, or 256 KiB, waiting for one recipient; poll, and try again later")]
    SendQueue,
    /// An endpoint holds a few long messages that are partly here, and 64 whole ones, of 128 KiB
    /// together, that have yet to be polled. It also holds the receipts that a sender still needs.
    #[error("too many messages arriving at once; poll more often")]
    Arrivals,
    /// An endpoint spends pairings on 4 openings, repairs or shares a second, after a first burst.
    #[error("4 costly checks a second; what was dropped will be asked for again")]
    Pairings,
    /// An endpoint lets 20 signatures a second fail under one sender's name, after a first burst.
    #[error("20 bad signatures a second in one sender's name; what was dropped will be sent again")]
    Signatures,
    /// An endpoint sends 4 transfers at once, holds 4 offers, and receives 1 of them at a time.
    #[error("4 transfers out, 4 offers in, or 1 being received; wait for one to end, or cancel it")]
    Transfers,
    /// A region of flash has room for only so many bytes of messages, which its store gives.
    #[error("the flash region's room for messages; wait for some to be confirmed")]
    MessageRoom,
    /// A group remembers 8,192 keys that [`KeyUpdate`](crate::KeyUpdate) has revoked.
    #[error("8,192 revoked senders' keys in one group; start a new group")]
    RevokedKeys,
    /// One message must fit a flash region's [room for messages](Self::MessageRoom).
    #[error(
        "the message is longer than the flash region can hold; offer a transfer, or enlarge it"
    )]
    MessageLength,
    /// A directory takes 2 GiB. Its last 16 MiB are kept for revocations.
    #[error("a directory of 2 GiB; start a new group")]
    Directory,
}

/// What is wrong with a [damaged](crate::Error::Damaged) object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// It ends early.
    #[error("it ends early")]
    Truncated,
    /// It goes on after its end.
    #[error("it has bytes after its end")]
    TrailingBytes,
    /// It is longer than any object of its kind.
    #[error("it is longer than any of its kind")]
    TooLong,
    /// Its checksum does not match.
    #[error("its checksum does not match")]
    Checksum,
    /// A point is not canonical, not in the prime-order subgroup, or the identity.
    #[error("it has an invalid point")]
    Point,
    /// The named field breaks its rule.
    #[error("its {0} field is invalid")]
    Field(&'static str),
    /// It commits to another key: its header was changed, or the context is not the sender's.
    #[error("it commits to another key or context")]
    Commitment,
    /// Its ciphertext fails authentication.
    #[error("it fails authentication")]
    Authentication,
}

/// The slots that [`Error::MissingKeys`](crate::Error::MissingKeys) names, in order. It reads and
/// compares as a slice.
#[derive(Clone, PartialEq, Eq)]
#[expect(clippy::box_collection, reason = "one pointer in place of three keeps every error small")]
pub struct SlotList(Box<Vec<Slot>>);

impl SlotList {
    pub(crate) fn new(slots: Vec<Slot>) -> Self {
        Self(Box::new(slots))
    }
}

impl Deref for SlotList {
    type Target = [Slot];

    fn deref(&self) -> &[Slot] {
        &self.0
    }
}

impl<T: AsRef<[Slot]> + ?Sized> PartialEq<T> for SlotList {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl IntoIterator for SlotList {
    type Item = Slot;
    type IntoIter = vec::IntoIter<Slot>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a SlotList {
    type Item = &'a Slot;
    type IntoIter = slice::Iter<'a, Slot>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Debug for SlotList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
