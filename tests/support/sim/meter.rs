//! A device's airtime over every sliding hour.

use std::collections::VecDeque;
use std::time::Duration;

use super::HOUR;

#[derive(Default)]
pub struct Meter {
    /// The start and length of each frame that ended in the last hour.
    frames: VecDeque<(Duration, Duration)>,
    sum: Duration,
    worst: Duration,
}

impl Meter {
    /// Frames are added in order, and do not overlap.
    pub fn add(&mut self, start: Duration, airtime: Duration) {
        self.frames.push_back((start, airtime));
        self.sum += airtime;
        // The fullest hour is one that ends as a frame does.
        let from = (start + airtime).saturating_sub(HOUR);
        while let Some(&(start, airtime)) = self.frames.front()
            && start + airtime <= from
        {
            self.sum -= airtime;
            self.frames.pop_front();
        }
        self.worst = self.worst.max(self.hour_to(start + airtime));
    }

    /// The airtime since an hour before `end`, with all of a frame that is still on the air.
    pub fn hour_to(&self, end: Duration) -> Duration {
        let from = end.saturating_sub(HOUR);
        let older = self.frames.iter().take_while(|(start, _)| *start < from);
        self.sum - older.map(|(start, airtime)| (from - *start).min(*airtime)).sum::<Duration>()
    }

    pub fn worst(&self) -> Duration {
        self.worst
    }
}
