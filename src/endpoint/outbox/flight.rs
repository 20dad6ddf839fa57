//! Where one message has got to. None of this is saved: after a restart, questions find out what is needed.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::mem;

use crate::endpoint::clock::Steady;
use crate::endpoint::wire::{Counter, Shortfall};
use crate::map::{SortedMap, SortedSet};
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

pub(super) enum Progress {
    /// The round's first segment may go from this time.
    Due(Box<Round>, Steady),
    /// This segment of the round is leaving.
    OnAir(Box<Round>, u16),
    /// All has left. Those who have not confirmed by this time are late.
    Awaiting(Steady),
    /// A question to these is leaving.
    Asking(Box<SlotSet>, Steady),
}

/// What has been sent on one channel in one period, and so would be the same bytes if sent again.
#[derive(Default)]
pub(super) struct Sent {
    pub(super) channel: Option<Counter>,
    pub(super) period: Option<Period>,
    pub(super) segments: SortedSet<u16>,
    /// Version 2 cannot make a packet again, so they are kept.
    pub(super) packets: SortedMap<u16, Vec<u8>>,
}

pub(super) struct Flight {
    pub(super) progress: Progress,
    pub(super) sent: Sent,
    /// The rounds and questions so far, and when the last of them left.
    pub(super) tries: (u32, Steady),
    /// When the slots for answers to it end.
    pub(super) answered_at: Steady,
    /// The rounds in a row after which nobody was any further on.
    pub(super) fruitless: u32,
    /// It was made since the last restart, so every receipt that it has had is known.
    pub(super) is_new: bool,
}

impl Flight {
    pub(super) fn new(progress: Progress, is_new: bool) -> Self {
        let (sent, tries, answered_at, fruitless) = Default::default();
        Self { progress, sent, tries, answered_at, fruitless, is_new }
    }

    fn change(&mut self, change: impl FnOnce(Progress) -> Progress) {
        self.progress =
            change(mem::replace(&mut self.progress, Progress::Awaiting(Steady::default())));
    }

    /// Someone needs these segments, which may go `at` that time unless a round is under way.
    pub(super) fn want(&mut self, wanted: Round, limit: usize, at: Steady) {
        let mut round =
            Box::new(Round { to: SlotSet::EMPTY, segments: SortedSet::new(), shortfall: None });
        match &mut self.progress {
            Progress::Due(round, _) | Progress::OnAir(round, _) => {
                round.merge(wanted, limit.max(round.segments.len()))
            }
            Progress::Awaiting(_) | Progress::Asking(..) => {
                round.merge(wanted, limit);
                self.progress = Progress::Due(round, at);
            }
        }
    }

    pub(super) fn start_segment(&mut self, index: u16) {
        self.change(|progress| match progress {
            Progress::Due(round, _) => Progress::OnAir(round, index),
            other => other,
        });
    }

    /// A segment has left `at` this time. Says whether that ends the round, for the caller to set the wait.
    pub(super) fn finish_segment(&mut self, at: Steady) -> bool {
        self.change(|progress| match progress {
            Progress::OnAir(mut round, index) => {
                round.segments.remove(&index);
                // Going to the back lets others through between the segments of a long message.
                if round.segments.is_empty() {
                    Progress::Awaiting(at)
                } else {
                    Progress::Due(round, at)
                }
            }
            other => other,
        });
        matches!(self.progress, Progress::Awaiting(_))
    }

    /// What was leaving has been dropped, and is to be made again.
    pub(super) fn interrupt(&mut self, now: Steady) {
        self.change(|progress| match progress {
            Progress::OnAir(round, _) => Progress::Due(round, now),
            Progress::Asking(_, late_at) => Progress::Awaiting(late_at),
            other => other,
        });
    }

    /// Moves to this channel and period. What was sent on others no longer adds up with what will be.
    pub(super) fn use_channel(&mut self, channel: Counter, period: Option<Period>) {
        if (self.sent.channel, self.sent.period) != (Some(channel), period) {
            self.sent = Sent { channel: Some(channel), period, ..Sent::default() };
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
        let now = Steady::default();
        let mut flight = Flight::new(Progress::Awaiting(now), true);
        flight.want(round(1, &[4, 5, 6], 2), 2, now);
        flight.want(round(2, &[1], 7), 2, now);
        flight.start_segment(1);
        flight.interrupt(now);
        let Progress::Due(round, _) = &flight.progress else { panic!("it is not due") };
        assert_eq!((round.to.len(), round.shortfall), (2, Some(Shortfall(7))));
        assert_eq!(*round.segments, [1, 4]);
        let ends = [1, 4].map(|index| {
            flight.start_segment(index);
            flight.finish_segment(now)
        });
        assert_eq!(ends, [false, true]);
    }
}
