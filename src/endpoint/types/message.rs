//! A message that has arrived, and its name.

use core::fmt;

use super::Time;

use crate::crypto::Plaintext;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields};
use crate::names::{Party, UserId};

/// The name of a message among those from one sender. It is kept through resends and restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId(pub(crate) u64);

fields!(MessageId { 0 });

impl MessageId {
    /// The id as a number. A sender's later messages have higher ones.
    #[must_use]
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A message that has arrived. Its plaintext is wiped when it is dropped.
#[derive(Clone)]
pub struct Message {
    pub(crate) party: Party,
    pub(crate) user: UserId,
    pub(crate) id: MessageId,
    pub(crate) sent_at: Option<Time>,
    pub(crate) plaintext: Payload,
}

impl Message {
    /// The longest plaintext: 64 KiB. For more, [offer](crate::endpoint::Endpoint::offer) a
    /// transfer.
    pub const MAX_LEN: usize = 1 << 16;

    /// What was sent.
    #[must_use]
    pub fn plaintext(&self) -> &[u8] {
        &self.plaintext.0
    }

    /// Who sent it.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.user
    }

    /// The sender's place, which says whether it is a member or an outside sender.
    #[must_use]
    pub fn party(&self) -> Party {
        self.party
    }

    /// The id that [`send`](crate::endpoint::Endpoint::send) gave its sender. It is a higher one
    /// only if that sender was [restored](crate::endpoint::Event::Restored) from a backup, and
    /// found that the first id had been used.
    #[must_use]
    pub fn id(&self) -> MessageId {
        self.id
    }

    /// When it was sent, by its sender's clock, if it has a
    /// [deadline](super::Delivery::expires_after).
    #[must_use]
    pub fn sent_at(&self) -> Option<Time> {
        self.sent_at
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("user", &self.user)
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

/// A message's plaintext, as a field of the saved state.
#[derive(Clone)]
pub(crate) struct Payload(pub(crate) Plaintext);

impl Encode for Payload {
    fn encode(&self, out: &mut Writer<'_>) {
        out.varint(self.0.len() as u64).put(&self.0[..]);
    }
}

impl Decode for Payload {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let len = input.size(Message::MAX_LEN, "length")?;
        input.expect(len)?;
        let mut plaintext = Plaintext::new(alloc::vec![0; len]);
        input.fill(&mut plaintext).map(|()| Self(plaintext))
    }
}
