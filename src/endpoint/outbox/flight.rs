//! Where one message has got to. None of this is saved: after a restart, questions find out what is
//! needed.

use alloc::boxed::Box;

use core::mem;

use super::timetable::Rest;
use crate::endpoint::timing::Instant;
use crate::endpoint::wire::{Counter, Shortfall};
use crate::map::SortedSet;
use crate::names::{Period, SlotSet};

/// Segments that are to be sent, and who needs them.
pub(super) struct Round {
    pub(super) to: SlotSet,
    pub(super) segments: SortedSet<u16>,
    /// The most fragments that an asker lacks, if someone has asked.
    pub(super) shortfall: Option<Shortfall>,
}

impl Round {
    /// Adds another asker's needs, and keeps the first `limit` segments.
    fn merge(&mut self, other: Self, limit: usize) {
        self.to = self.to.or(&other.to);
        other.segments.iter().for_each(|index| _ = self.segments.insert(*index));
        while self.segments.len() > limit {
            self.segments.pop_last();
        }
        self.shortfall = self.shortfall.max(other.shortfall);
    }
}

pub(super) enum FlightState {
    /// The round's first segment may go from this time.
    Due(Box<Round>, Instant),
    /// This segment of the round is leaving.
    OnAir(Box<Round>, u16),
    /// All has left. Those who have not confirmed by this time are late.
    Awaiting(Instant),
    /// A question to these is leaving.
    Asking(Box<SlotSet>, Instant),
}

/// What has been sent on one channel in one period, and so would be the same bytes if sent again.
#[derive(Default)]
pub(super) struct Sealing {
    pub(super) channel: Option<Counter>,
    pub(super) period: Option<Period>,
    pub(super) segments: SortedSet<u16>,
}

pub(super) struct Flight {
    pub(super) state: FlightState,
    pub(super) sealing: Sealing,
    /// How many rounds and questions have left, and when the last of them did.
    pub(super) tries: u32,
    pub(super) left_at: Instant,
    /// When the turns for answers to it end.
    pub(super) answers_end: Instant,
    /// The rounds in a row after which nobody was any further on.
    pub(super) fruitless: u8,
    /// Its entry in the timetable.
    pub(super) rest: Rest,
}

impl Flight {
    pub(super) fn new(state: FlightState) -> Self {
        Self {
            state,
            sealing: Sealing::default(),
            tries: 0,
            left_at: Instant::default(),
            answers_end: Instant::default(),
            fruitless: 0,
            rest: Rest::default(),
        }
    }

    fn change(&mut self, change: impl FnOnce(FlightState) -> FlightState) {
        self.state =
            change(mem::replace(&mut self.state, FlightState::Awaiting(Instant::default())));
    }

    /// Someone needs these segments, which may go `at` that time unless a round is under way.
    pub(super) fn want(&mut self, wanted: Round, limit: usize, at: Instant) {
        let mut round =
            Box::new(Round { to: SlotSet::EMPTY, segments: SortedSet::new(), shortfall: None });
        match &mut self.state {
            FlightState::Due(round, _) | FlightState::OnAir(round, _) => {
                round.merge(wanted, limit.max(round.segments.len()))
            }
            FlightState::Awaiting(_) | FlightState::Asking(..) => {
                round.merge(wanted, limit);
                self.state = FlightState::Due(round, at);
            }
        }
    }

    pub(super) fn start_segment(&mut self, index: u16) {
        self.change(|state| match state {
            FlightState::Due(round, _) => FlightState::OnAir(round, index),
            other => other,
        });
    }

    /// A segment has left `at` this time. Says whether that ends the round.
    pub(super) fn finish_segment(&mut self, at: Instant) -> bool {
        self.change(|state| match state {
            FlightState::OnAir(mut round, index) => {
                round.segments.remove(&index);
                // Going to the back lets others through between the segments of a long message.
                if round.segments.is_empty() {
                    FlightState::Awaiting(at)
                } else {
                    FlightState::Due(round, at)
                }
            }
            other => other,
        });
        matches!(self.state, FlightState::Awaiting(_))
    }

    /// What was leaving has been dropped, and is to be made again.
    pub(super) fn interrupt(&mut self, now: Instant) {
        self.change(|state| match state {
            FlightState::OnAir(round, _) => FlightState::Due(round, now),
            FlightState::Asking(_, late_at) => FlightState::Awaiting(late_at),
            other => other,
        });
    }

    /// Moves to this channel and period. What was sent on others no longer adds up with what will
    /// be.
    pub(super) fn use_channel(&mut self, channel: Counter, period: Option<Period>) {
        if (self.sealing.channel, self.sealing.period) != (Some(channel), period) {
            self.sealing = Sealing { channel: Some(channel), period, ..Sealing::default() };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attacks::slot;

    fn round(asker: u16, segments: &[u16], shortfall: u8) -> Round {
        let segments = segments.iter().copied().collect();
        Round { to: slot(asker).into(), segments, shortfall: Some(Shortfall(shortfall)) }
    }

    #[test]
    fn one_round_serves_every_asker_up_to_its_limit_and_survives_an_interruption() {
        let now = Instant::default();
        let mut flight = Flight::new(FlightState::Awaiting(now));
        flight.want(round(1, &[4, 5, 6], 2), 2, now);
        flight.want(round(2, &[1], 7), 2, now);
        flight.start_segment(1);
        flight.interrupt(now);
        let FlightState::Due(round, _) = &flight.state else { panic!("it is not due") };
        assert_eq!((round.to.len(), round.shortfall), (2, Some(Shortfall(7))));
        assert_eq!(*round.segments, [1, 4]);
        let ends = [1, 4].map(|index| {
            flight.start_segment(index);
            flight.finish_segment(now)
        });
        assert_eq!(ends, [false, true]);
    }
}
