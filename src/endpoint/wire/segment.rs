//! What one packet carries of a message, in either version, and version 2's layout of it.

use core::time::Duration;

use super::Version;
use crate::crypto::Plaintext;
use crate::encoding::{Decode, Encode, Kind, Reader, Writer, fields, forms};
use crate::endpoint::{Message, MessageId, Time};
use crate::error::Result;

const WANTS_CONFIRMATION: u8 = 0x80;
/// How far a reader's clock may be behind a sender's before even the shortest lifetime is refused.
const CLOCK_SLACK: Duration = Duration::from_secs(60);

/// What a confirmation vouches for: the start of a packet's tag, or the random name that a long
/// message's segments share. Version 2 has none, and leaves it at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::endpoint) struct Receipt(pub(in crate::endpoint) [u8; 8]);

fields!(Receipt { 0 });

/// Whom a message's plaintext is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum Content {
    Application,
    /// A piece of membership, which the reader applies.
    Piece,
    /// The offer or the cancelling of a transfer.
    Transfer,
}

forms!(Content { 0 => Application, 1 => Piece, 2 => Transfer });

/// When a message was sent, and for how many seconds it may be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Stamp {
    pub(in crate::endpoint) sent: Time,
    lifetime: u32,
}

impl Stamp {
    pub(in crate::endpoint) fn new(sent: Time, lifetime: Duration) -> Self {
        Self { sent, lifetime: lifetime.as_secs().try_into().unwrap_or(u32::MAX) }
    }

    pub(in crate::endpoint) fn lifetime(self) -> Duration {
        Duration::from_secs(self.lifetime.into())
    }

    /// A clock that is far behind the sender's is no clock, and cannot show that the message is in time.
    pub(in crate::endpoint) fn allows(self, now: Time) -> bool {
        now <= self.sent + self.lifetime() && self.sent <= now + self.lifetime() + CLOCK_SLACK
    }
}

impl Encode for Stamp {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.sent).varint(self.lifetime.into());
    }
}

impl Decode for Stamp {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let (sent, lifetime) = (input.get()?, input.varint()?);
        Ok(Self { sent, lifetime: lifetime.try_into().map_err(|_| input.invalid("lifetime"))? })
    }
}

/// What all the segments of a message have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Envelope {
    pub(in crate::endpoint) version: Version,
    pub(in crate::endpoint) id: MessageId,
    pub(in crate::endpoint) wants_confirmation: bool,
    pub(in crate::endpoint) content: Content,
    pub(in crate::endpoint) stamp: Option<Stamp>,
    pub(in crate::endpoint) receipt: Receipt,
    /// Random bytes that make its packets differ from those of any message that an older copy of its
    /// sender's state sent under the same id, even with the same plaintext.
    pub(in crate::endpoint) salt: Option<[u8; 4]>,
}

fields!(Envelope { version, id, wants_confirmation, content, stamp, receipt, salt });

impl Envelope {
    pub(in crate::endpoint) fn of_version_2(id: MessageId, wants_confirmation: bool) -> Self {
        let (content, receipt) = (Content::Application, Receipt::default());
        Self {
            version: Version::Two,
            id,
            wants_confirmation,
            content,
            stamp: None,
            receipt,
            salt: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Position {
    pub(in crate::endpoint) index: u16,
    pub(in crate::endpoint) count: u16,
}

fields!(Position { index, count });

impl Position {
    pub(in crate::endpoint) const WHOLE: Self = Self { index: 0, count: 1 };
}

pub(in crate::endpoint) struct Segment {
    pub(in crate::endpoint) envelope: Envelope,
    pub(in crate::endpoint) position: Position,
    pub(in crate::endpoint) data: Plaintext,
}

impl Segment {
    /// Each segment is a packet of its own, so a forged or lost fragment costs no more than this.
    pub(in crate::endpoint) const MAX_LEN: usize = 2048;

    /// Reads the plaintext of a version 2 packet.
    pub(in crate::endpoint) fn from_plaintext(plaintext: &[u8]) -> Result<Self> {
        let mut input = Reader::new(Kind::Packet, plaintext);
        let (id, flags): (_, u8) = input.get()?;
        let count = u16::from(flags & !WANTS_CONFIRMATION);
        let index = if count > 1 { input.get::<u8>()?.into() } else { 0 };
        let data = input.rest();
        let shortest = if index + 1 < count { Self::MAX_LEN } else { usize::from(count > 1) };
        let is_in_range = index < count && usize::from(count) <= Message::MAX_LEN / Self::MAX_LEN;
        input
            .require(is_in_range && (shortest..=Self::MAX_LEN).contains(&data.len()), "segment")?;
        let envelope = Envelope::of_version_2(id, flags & WANTS_CONFIRMATION != 0);
        Ok(Self { envelope, position: Position { index, count }, data: data.to_vec().into() })
    }

    pub(in crate::endpoint) fn to_plaintext(&self) -> Plaintext {
        let Position { index, count } = self.position;
        let flags = count as u8 | (u8::from(self.envelope.wants_confirmation) * WANTS_CONFIRMATION);
        let (id, index) =
            (self.envelope.id.get().to_be_bytes(), (count > 1).then_some(index as u8));
        [&id[..], &[flags], index.as_slice(), &self.data].concat().into()
    }
}
