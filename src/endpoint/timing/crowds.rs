//! Spreading out devices that cannot hear each other, and that often report at the same instant.

use core::time::Duration;

use super::{OPENING_LEN, TURNAROUND, Timing};
use crate::endpoint::random::Dice;
use crate::endpoint::wire::Confirmation;

/// The longest that a message that is sent once waits for its turn.
const LONGEST_TURN: Duration = Duration::from_secs(5 * 60);
/// The longest that a try is put off for a crowd's sake.
const LONGEST_SPREAD: Duration = Duration::from_secs(20 * 60);

/// What a device is about to send, which everyone else in the group may be too.
#[derive(Clone, Copy)]
pub(crate) struct Crowd {
    /// Its own place in the group, from 0, and how many places there are.
    pub(crate) rank: u32,
    pub(crate) size: u32,
    pub(crate) packet_len: usize,
    pub(crate) needs_opening: bool,
}

impl Timing {
    fn frames_time(&self, len: usize) -> Duration {
        self.spacing(len) * self.frames_in(len) as u32
    }

    /// How long one device has the air for, with the answer.
    fn exchange(&self, crowd: Crowd) -> Duration {
        let opening = self.frames_time(OPENING_LEN) * 3 / 2 * crowd.needs_opening.into();
        opening
            + self.frames_time(crowd.packet_len)
            + self.spacing(Confirmation::LEN)
            + 2 * TURNAROUND
    }

    /// A sleeper spends its battery while it waits.
    fn limit_if_sleeper(&self, longest: Duration) -> Duration {
        if self.sleeps { longest.min(2 * self.listening()) } else { longest }
    }

    /// The wait of a message that is to be confirmed. A collision costs it only another try, so
    /// there are few turns. Places in one block of 8 always differ, and others do by chance.
    pub(crate) fn confirmed_turn(&self, crowd: Crowd, dice: &mut Dice) -> Duration {
        let order = crowd.rank + crowd.rank / 8 * dice.roll(8);
        self.exchange(crowd) * (order % if crowd.needs_opening { 4 } else { 8 })
    }

    /// The wait of a message that is sent once. A collision loses it, so each place has a turn of
    /// its own, with room for clocks that differ and for its reader to read an opening. If those
    /// would take longer than `limit`, the wait is random.
    pub(crate) fn once_turn(
        &self,
        crowd: Crowd,
        limit: Option<Duration>,
        dice: &mut Dice,
    ) -> Duration {
        let exchange = self.exchange(crowd);
        let turn = exchange + if crowd.needs_opening { self.opening_allowance() } else { exchange };
        let limit = self.limit_if_sleeper(LONGEST_TURN).min(limit.unwrap_or(LONGEST_TURN));
        if turn * crowd.size <= limit {
            turn * crowd.rank
        } else if exchange * crowd.size <= limit {
            limit / crowd.size * crowd.rank
        } else {
            dice.jitter(limit)
        }
    }

    /// How much later than usual to try again, after this many `failures` in a row. It is random in
    /// a window that has room for the whole group, and that doubles with each failure.
    pub(crate) fn spread(&self, crowd: Crowd, failures: u32, dice: &mut Dice) -> Duration {
        let window = self.exchange(crowd) * crowd.size.saturating_sub(2) * (1 << failures.min(12));
        dice.jitter(window.min(self.limit_if_sleeper(LONGEST_SPREAD)))
    }
}
