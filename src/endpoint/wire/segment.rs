//! What one packet carries of a message.

use core::time::Duration;

use crate::crypto::Plaintext;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::endpoint::types::{MessageId, Time};

/// How far a reader's clock may be behind a sender's before even the shortest lifetime is refused.
const CLOCK_SLACK: Duration = Duration::from_secs(60);

/// What a confirmation vouches for: the start of a packet's tag, or the random name that a long
/// message's segments share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Receipt(pub(crate) [u8; 8]);

fields!(Receipt { 0 });

/// Whom a message's plaintext is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Application,
    /// A piece of membership, which the reader applies.
    Piece,
    /// The offer or the cancelling of a transfer.
    Transfer,
}

forms!(Content { 0 => Application, 1 => Piece, 2 => Transfer });

/// When a message was sent, and for how many seconds it may be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Deadline {
    pub(crate) sent: Time,
    lifetime: u32,
}

impl Deadline {
    pub(crate) fn new(sent: Time, lifetime: Duration) -> Self {
        Self { sent, lifetime: lifetime.as_secs().try_into().unwrap_or(u32::MAX) }
    }

    pub(crate) fn lifetime(self) -> Duration {
        Duration::from_secs(self.lifetime.into())
    }

    /// A clock that is far behind the sender's is no clock, and cannot show that the message is in
    /// time.
    pub(crate) fn allows(self, now: Time) -> bool {
        now <= self.sent + self.lifetime() && self.sent <= now + self.lifetime() + CLOCK_SLACK
    }
}

impl Encode for Deadline {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.sent).varint(self.lifetime.into());
    }
}

impl Decode for Deadline {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let sent = input.get()?;
        let lifetime = input.varint()?;
        Ok(Self { sent, lifetime: lifetime.try_into().map_err(|_| input.invalid("lifetime"))? })
    }
}

/// What all the segments of a message have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Metadata {
    pub(crate) id: MessageId,
    pub(crate) wants_confirmation: bool,
    pub(crate) content: Content,
    pub(crate) deadline: Option<Deadline>,
    pub(crate) receipt: Receipt,
    /// Random bytes that make its packets differ from those of any message that an older copy of
    /// its sender's state sent under the same id, even with the same plaintext.
    pub(crate) salt: Option<[u8; 4]>,
    /// If it replaces a message, the first id of their [`Series`].
    pub(crate) series: Option<MessageId>,
}

fields!(Metadata { id, wants_confirmation, content, deadline, receipt, salt, series });

/// Messages of which each replaces the last.
#[derive(Clone, Copy)]
pub(crate) struct Series {
    pub(crate) first: MessageId,
    pub(crate) latest: MessageId,
}

fields!(Series { first, latest });

impl Series {
    /// How many of a sender's a reader remembers without being [told](Segment::awaited).
    pub(crate) const KEPT: usize = 32;
    /// The most that either side remembers.
    pub(crate) const MAX: usize = 256;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) index: u16,
    pub(crate) count: u16,
}

fields!(Position { index, count });

impl Position {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };
}

pub(crate) struct Segment {
    pub(crate) metadata: Metadata,
    pub(crate) position: Position,
    /// The oldest message that its sender still waits to have confirmed, if this one is so far
    /// ahead of that that a reader would otherwise forget it.
    pub(crate) awaited: Option<MessageId>,
    pub(crate) data: Plaintext,
}

impl Segment {
    /// Each segment is a packet of its own, so a forged or lost fragment costs no more than this.
    pub(crate) const MAX_LEN: usize = 2048;
}
