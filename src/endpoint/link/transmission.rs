//! An object that a part hands to the link, and its frames as they leave.

use alloc::vec::Vec;
use core::time::Duration;

use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::wire::{Challenge, Counter, Cut, Shortfall, Version};
use crate::names::Party;

pub(super) const TRACKS: usize = 5;

/// What goes before what, most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::endpoint) enum Lane {
    /// Confirmations and the like, which are one frame each and have their slots.
    Answer,
    /// A revocation or a Leave.
    Removal,
    /// What the application calls urgent, and what is for a sleeper that is awake.
    Urgent,
    Membership,
    Message,
    /// Long messages.
    Bulk,
    Transfer,
}

impl Lane {
    pub(in crate::endpoint) const ALL: [Self; 7] = [
        Self::Answer,
        Self::Removal,
        Self::Urgent,
        Self::Membership,
        Self::Message,
        Self::Bulk,
        Self::Transfer,
    ];

    /// Lanes that share a track take turns by whole objects.
    pub(super) fn track(self) -> usize {
        match self {
            Self::Answer => 0,
            Self::Removal | Self::Urgent => 1,
            Self::Membership | Self::Message => 2,
            Self::Bulk => 3,
            Self::Transfer => 4,
        }
    }

    /// How much of an hour's allowance may be gone when it sends, in hundredths. The rest is kept for
    /// the lanes above it.
    pub(super) fn share(self) -> u32 {
        match self {
            Self::Answer | Self::Removal => 100,
            Self::Urgent => 98,
            Self::Membership | Self::Message => 92,
            Self::Bulk => 86,
            Self::Transfer => 80,
        }
    }
}

/// A `job` that a part could start `at` some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct Due<J> {
    pub(in crate::endpoint) lane: Lane,
    pub(in crate::endpoint) at: Steady,
    pub(in crate::endpoint) job: J,
}

impl<J> Due<J> {
    pub(in crate::endpoint) fn map<K>(self, wrap: impl FnOnce(J) -> K) -> Due<K> {
        Due { lane: self.lane, at: self.at, job: wrap(self.job) }
    }
}

/// What an object is for, by which its part is asked about it and told of its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum Purpose {
    /// The opening of the channel with this number, or a repair of it.
    Opening(Counter),
    Segment(MessageId),
    Question(MessageId),
    /// A shard or a call, of the transfer that has this challenge.
    Transfer(Challenge),
    /// Nothing makes it unwanted, and nothing waits for it.
    Other,
}

/// How many frames of an object to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum Amount {
    /// Its own fragments alone, where a listener can cheaply ask for more.
    Exact,
    /// Enough spares too that most of its listeners get it at 20% loss.
    WithSpares,
    /// More spares still, for a piece: one listener that misses it costs a round of summaries.
    ForEveryone,
    /// Fragments that the asker is unlikely to hold.
    More(Shortfall),
}

pub(in crate::endpoint) struct Transmission {
    pub(in crate::endpoint) purpose: Purpose,
    pub(in crate::endpoint) lane: Lane,
    pub(in crate::endpoint) version: Version,
    pub(in crate::endpoint) bytes: Vec<u8>,
    /// Who needs it, or nobody in particular.
    pub(in crate::endpoint) to: Vec<Party>,
    pub(in crate::endpoint) amount: Amount,
    /// How long the answers to it take, for which its sender keeps quiet.
    pub(in crate::endpoint) slots: Duration,
}

impl Transmission {
    pub(in crate::endpoint) fn new(
        purpose: Purpose,
        lane: Lane,
        version: Version,
        bytes: Vec<u8>,
        to: Vec<Party>,
        amount: Amount,
    ) -> Self {
        Self { purpose, lane, version, bytes, to, amount, slots: Duration::ZERO }
    }
}

/// An object on its way out.
pub(super) struct Burst {
    purpose: Purpose,
    lane: Lane,
    cut: Cut,
    to: Vec<Party>,
    slots: Duration,
    next_index: usize,
    frames_left: usize,
    is_padded: bool,
}

impl Burst {
    pub(super) fn new(transmission: Transmission, base: &mut Base) -> Self {
        let Transmission { purpose, lane, version, bytes, to, amount, slots } = transmission;
        let (link, only) = (&base.config.link, to.first().copied().filter(|_| to.len() == 1));
        let cut = Cut::new(version, base.roster.digest(), bytes, only, link.payload_len());
        let count = cut.count();
        let (next_index, frames_left) = match amount {
            _ if count == 1 => (0, 1),
            Amount::Exact => (0, count),
            Amount::ForEveryone => (0, count + 1 + 2 * count / 3),
            Amount::WithSpares if only.is_some() => (0, count + count.div_ceil(4)),
            Amount::WithSpares => (0, count + count.div_ceil(2).min(count / 4 + 4)),
            Amount::More(Shortfall(lacking)) => {
                let lacking = usize::from(lacking).clamp(1, count);
                let first = count + base.rng.roll((cut.indices() - count) as u32) as usize;
                (first, lacking + lacking / 3)
            }
        };
        Self { purpose, lane, cut, to, slots, next_index, frames_left, is_padded: link.is_padded() }
    }

    pub(super) fn purpose(&self) -> Purpose {
        self.purpose
    }

    pub(super) fn lane(&self) -> Lane {
        self.lane
    }

    pub(super) fn slots(&self) -> Duration {
        self.slots
    }

    /// With any mark at its end.
    pub(super) fn frame_len(&self) -> usize {
        self.cut.frame_len() + usize::from(self.is_padded)
    }

    pub(super) fn bytes_left(&self) -> usize {
        self.frames_left * self.frame_len()
    }

    pub(super) fn is_finished(&self) -> bool {
        self.frames_left == 0
    }

    pub(super) fn next_frame(&mut self) -> (Vec<u8>, Vec<Party>) {
        self.frames_left = self.frames_left.saturating_sub(1);
        self.next_index += 1;
        (self.cut.frame(self.next_index - 1, self.frames_left), self.to.clone())
    }
}
