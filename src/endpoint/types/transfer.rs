//! What the application is told about transfers.

use core::fmt;

use super::Payload;
use crate::crypto::Plaintext;
use crate::encoding::{fields, forms};
use crate::names::{Party, UserId};

/// The name of a transfer. It is the same at its sender and at every reader, and through restarts.
/// It prints as 16 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransferId(pub(crate) u64);

fields!(TransferId { 0 });

impl TransferId {
    /// The id as a number, to store beside the data.
    #[must_use]
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for TransferId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl fmt::Debug for TransferId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TransferId({self})")
    }
}

/// A transfer that is under way between this endpoint and one other party.
#[derive(Clone)]
pub struct Transfer {
    pub(crate) id: TransferId,
    pub(crate) party: Party,
    pub(crate) user: UserId,
    pub(crate) is_incoming: bool,
    pub(crate) size: usize,
    pub(crate) label: Payload,
    pub(crate) hash: Option<[u8; 32]>,
    pub(crate) kept: usize,
    pub(crate) progress: Option<usize>,
}

impl Transfer {
    /// The longest object: 16 MiB.
    pub const MAX_LEN: usize = 1 << 24;
    /// The longest label.
    pub const MAX_LABEL_LEN: usize = 96;

    /// Its name.
    #[must_use]
    pub fn id(&self) -> TransferId {
        self.id
    }

    /// Whether this endpoint is the reader.
    #[must_use]
    pub fn is_incoming(&self) -> bool {
        self.is_incoming
    }

    /// The other party: the sender of one that is incoming, or else a reader.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.user
    }

    /// The other party's place, which says whether it is a member or an outside sender.
    #[must_use]
    pub fn party(&self) -> Party {
        self.party
    }

    /// The object's length in bytes.
    #[must_use]
    pub fn size(&self) -> usize {
        self.size
    }

    /// What its sender calls it.
    #[must_use]
    pub fn label(&self) -> &[u8] {
        &self.label.0
    }

    /// The object's plain SHA-256. An [offered](super::Event::Offered) transfer always has it. At
    /// the sender it is `None` until the object has been read through.
    #[must_use]
    pub fn hash(&self) -> Option<[u8; 32]> {
        self.hash
    }

    /// How many of the object's bytes this reader has been given already. They are not sent again.
    /// At a sender it is always 0.
    ///
    /// In an offer, they are from an earlier transfer of the same object. So **erase your storage
    /// for the object only if this is 0**.
    ///
    /// A reader remembers only its last unfinished object. An offer with the same hash goes on from
    /// there, whoever makes it. So name a partial file by its [hash](Self::hash).
    #[must_use]
    pub fn kept(&self) -> usize {
        self.kept
    }

    /// How many bytes the reader has, to within a block, or `None` if it has yet to accept. A
    /// sender learns this from the reader's replies, so it also gives `None` straight after a
    /// restart.
    #[must_use]
    pub fn progress(&self) -> Option<usize> {
        self.progress
    }
}

impl fmt::Debug for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transfer")
            .field("id", &self.id)
            .field("user", &self.user)
            .field("size", &self.size)
            .field("progress", &self.progress)
            .finish_non_exhaustive()
    }
}

/// A part of an object, which its sender has signed. Its data is wiped when it is dropped.
pub struct Block {
    pub(crate) id: TransferId,
    pub(crate) offset: usize,
    pub(crate) data: Plaintext,
}

impl Block {
    /// The transfer that it is of.
    #[must_use]
    pub fn id(&self) -> TransferId {
        self.id
    }

    /// Where it starts in the object, which is at a multiple of 32.
    ///
    /// That need not be the start of a flash page. So erase room for the whole object before you
    /// accept it. If a block comes twice, skip the words that are already right.
    #[must_use]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// Its bytes, of which there are under 16 KiB.
    #[must_use]
    pub fn data(&self) -> &[u8] {
        &self.data
    }
}

impl fmt::Debug for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Block")
            .field("id", &self.id)
            .field("offset", &self.offset)
            .finish_non_exhaustive()
    }
}

/// How a transfer has ended between its sender and one reader. After any ending but `Complete`, the
/// sender does not know how much of the object the reader has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The reader has read the object back from its storage, and it has the offered
    /// [hash](Transfer::hash).
    ///
    /// A reader may reset on this, to install an image. The event comes once more after the
    /// restart, and after that only inside [`Interrupted`](super::Event::Interrupted). The sender
    /// is still told `Complete`.
    Complete,
    /// The sender cancelled it, or no longer knows of it.
    Cancelled,
    /// Its time ran out.
    TimedOut,
    /// The sender's key or the reader's went out of the group.
    KeyOut,
    /// The reader declined it, or stopped it after accepting.
    Declined,
    /// What the reader stored did not have the offered hash, even at a second try. The object has
    /// changed at its sender, or the reader's storage is faulty.
    WrongHash,
}

forms!(Ending {
    0 => Complete, 1 => Cancelled, 2 => TimedOut, 3 => KeyOut, 4 => Declined, 5 => WrongHash,
});
