//! An object that a part hands to the link, and its frames as they leave.

use alloc::vec::Vec;
use core::time::Duration;

use super::budget::Charge;
use crate::endpoint::env::Env;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Instant, MESSAGE_SHARE};
use crate::endpoint::types::{Link, MessageId};
use crate::endpoint::wire::{Body, Challenge, Counter, Fragmenter, Note, Shortfall, Unsigned};
use crate::names::{Party, Period};

pub(super) const TRACKS: usize = 5;

/// The priorities of outgoing objects, most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lane {
    /// Confirmations and the like, which are one frame each and have their turns.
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
    pub(crate) const ALL: [Self; 7] = [
        Self::Answer,
        Self::Removal,
        Self::Urgent,
        Self::Membership,
        Self::Message,
        Self::Bulk,
        Self::Transfer,
    ];

    /// A track sends one whole object after another. Lanes on different tracks interleave frames.
    pub(super) fn track(self) -> usize {
        match self {
            Self::Answer => 0,
            Self::Removal | Self::Urgent => 1,
            Self::Membership | Self::Message => 2,
            Self::Bulk => 3,
            Self::Transfer => 4,
        }
    }

    /// The lane may send until this percentage of a limit is used. The rest is kept for the lanes
    /// above it.
    pub(super) fn share(self) -> u32 {
        match self {
            Self::Answer | Self::Removal => 100,
            Self::Urgent => 98,
            Self::Membership | Self::Message => MESSAGE_SHARE,
            Self::Bulk => 86,
            Self::Transfer => 80,
        }
    }
}

/// A `job` that a part could start `at` some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Due<J = ()> {
    pub(crate) lane: Lane,
    pub(crate) at: Instant,
    pub(crate) job: J,
}

impl<J> Due<J> {
    pub(crate) fn map<K>(self, wrap: impl FnOnce(J) -> K) -> Due<K> {
        Due { lane: self.lane, at: self.at, job: wrap(self.job) }
    }
}

/// What an object is for. The driver uses it to ask the right part whether the object is still
/// wanted, and to tell that part when it has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The opening of the channel with this number.
    Opening(Counter),
    Segment(MessageId),
    Question(MessageId),
    /// A shard or a roll call, of the transfer that has this challenge.
    Transfer(Challenge),
    /// A beacon or a note that says what period it is.
    Clock,
    /// It asks for an opening, and is repeated until that comes.
    Request,
    /// Nothing makes it unwanted, and nothing waits for it.
    Other,
}

/// How many frames of an object to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Amount {
    /// Its own fragments alone, where a listener can cheaply ask for more.
    Exact,
    /// Enough spares too that most of its listeners get it at 20% loss.
    WithSpares,
    /// More spares still, for a piece: one listener that misses it costs a round of summaries.
    ForEveryone,
    /// Fragments that the asker is unlikely to hold.
    More(Shortfall),
}

/// An object that a part wants to send, and how.
pub(crate) struct Transmission<T = Unsigned> {
    pub(crate) object: T,
    pub(crate) purpose: Purpose,
    pub(crate) lane: Lane,
    /// Who needs it, or nobody in particular.
    pub(crate) to: Vec<Party>,
    pub(crate) amount: Amount,
    /// How long the answers to it take, for which its sender keeps quiet.
    pub(crate) answer_time: Duration,
}

impl Transmission {
    /// With no spare fragments, and with nothing waiting for its end or for an answer.
    pub(crate) fn new(lane: Lane, to: Vec<Party>, object: Unsigned) -> Self {
        Self {
            object,
            purpose: Purpose::Other,
            lane,
            to,
            amount: Amount::Exact,
            answer_time: Duration::ZERO,
        }
    }

    pub(crate) fn note(lane: Lane, to: Party, note: Note) -> Self {
        let purpose = match note {
            Note::Clock(_) => Purpose::Clock,
            Note::WantOpening(..) => Purpose::Request,
            _ => Purpose::Other,
        };
        let object = Unsigned::Control(Body::Note(to, note));
        Self { purpose, ..Self::new(lane, Vec::from([to]), object) }
    }

    /// The same, with the bytes that `sign` makes of its object.
    pub(crate) fn signed<E>(
        self,
        sign: impl FnOnce(Unsigned) -> Result<Vec<u8>, E>,
    ) -> Result<Transmission<Vec<u8>>, E> {
        let Self { object, purpose, lane, to, amount, answer_time } = self;
        Ok(Transmission { object: sign(object)?, purpose, lane, to, amount, answer_time })
    }
}

/// The frames of an object that is on its way out.
#[derive(Clone)]
pub(crate) struct Burst {
    pub(crate) purpose: Purpose,
    pub(crate) lane: Lane,
    pub(super) to: Vec<Party>,
    pub(super) answer_time: Duration,
    fragmenter: Fragmenter,
    next_index: usize,
    pub(super) frames_left: usize,
    /// How many of its frames a listener that misses none does not need.
    pub(super) spares: usize,
    trailer_len: usize,
    /// When it was made.
    period: Option<Period>,
}

impl Burst {
    pub(crate) fn new(transmission: Transmission<Vec<u8>>, env: &Env, dice: &mut Dice) -> Self {
        let Transmission { object, purpose, lane, to, amount, answer_time } = transmission;
        let link = &env.config.link;
        let only = to.first().copied().filter(|_| to.len() == 1);
        let fragmenter = Fragmenter::new(env.view.digest(), object, only, link.payload_len());
        let count = fragmenter.count();
        let (next_index, needed, spares) = match amount {
            _ if count == 1 => (0, 1, 0),
            Amount::Exact => (0, count, 0),
            Amount::More(Shortfall(lacking)) => {
                let lacking = usize::from(lacking).clamp(1, count);
                let first = count + dice.roll((Fragmenter::INDICES - count) as u32) as usize;
                (first, lacking, lacking / 3)
            }
            // When downlinks are scarce, mending the rare loss takes fewer than spares do.
            _ if link.is_back_end()
                && env.config.downlinks_per_day.is_some()
                && matches!(purpose, Purpose::Opening(_)) =>
            {
                (0, count, 0)
            }
            // Each frame has one listener.
            _ if link.is_class_a() => (0, count, count.div_ceil(4)),
            Amount::WithSpares if only.is_some() => (0, count, count.div_ceil(4)),
            Amount::WithSpares => (0, count, count.div_ceil(2).min(count / 4 + 4)),
            Amount::ForEveryone => (0, count, 1 + 2 * count / 3),
        };
        let frames_left = needed + spares;
        let trailer_len = link.trailer_len();
        Self {
            purpose,
            lane,
            to,
            answer_time,
            fragmenter,
            next_index,
            frames_left,
            spares,
            trailer_len,
            period: env.clock.last_believed_period(),
        }
    }

    /// With its trailer.
    pub(super) fn frame_len(&self) -> usize {
        self.fragmenter.frame_len() + self.trailer_len
    }

    pub(super) fn charge(&self, device: Option<Party>) -> Charge {
        Charge { len: self.frame_len(), lane: self.lane, device }
    }

    pub(super) fn is_opening(&self) -> bool {
        matches!(self.purpose, Purpose::Opening(_))
    }

    /// Whether it has a date, and has waited through a whole period. Its reader may have forgotten
    /// that date, or would take it for a wrong clock's.
    pub(super) fn is_stale(&self, env: &Env) -> bool {
        let Some(period) = self.period else { return false };
        match self.purpose {
            Purpose::Opening(_) | Purpose::Segment(_) | Purpose::Question(_) => {
                !env.clock.is_near(period)
            }
            // These must still leave while the clock is not believed.
            Purpose::Clock => env.clock.disagrees_with(period),
            Purpose::Transfer(_) | Purpose::Request | Purpose::Other => false,
        }
    }

    /// How many more of its frames a listener needs, if it has missed none.
    pub(crate) fn frames_needed(&self) -> usize {
        self.frames_left.saturating_sub(self.spares)
    }

    pub(super) fn has_object_of(&self, other: &Self) -> bool {
        self.fragmenter == other.fragmenter
    }

    /// Whether its frames can still leave, now that the link has changed.
    pub(super) fn fits(&self, link: &Link) -> bool {
        self.fragmenter.frame_len() <= link.payload_len() && self.trailer_len == link.trailer_len()
    }

    pub(super) fn bytes_left(&self) -> usize {
        self.frames_left * self.frame_len()
    }

    pub(super) fn is_finished(&self) -> bool {
        self.frames_left == 0
    }

    pub(super) fn next_frame(&mut self) -> Vec<u8> {
        self.frames_left = self.frames_left.saturating_sub(1);
        self.next_index += 1;
        self.fragmenter.frame(self.next_index - 1, self.frames_left)
    }
}
