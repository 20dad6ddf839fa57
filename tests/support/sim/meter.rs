//! A device's airtime over every sliding hour, or day.

use std::collections::VecDeque;
use std::time::Duration;

pub struct Meter {
    window: Duration,
    /// The start and length of each frame that ended in the last window.
    frames: VecDeque<(Duration, Duration)>,
    sum: Duration,
    worst: Duration,
}

impl Meter {
    pub fn new(window: Duration) -> Self {
        Self { window, frames: VecDeque::new(), sum: Duration::ZERO, worst: Duration::ZERO }
    }

    /// Frames are added in order, and do not overlap.
    pub fn add(&mut self, start: Duration, airtime: Duration) {
        self.frames.push_back((start, airtime));
        self.sum += airtime;
        // The fullest window is one that ends as a frame does.
        let from = (start + airtime).saturating_sub(self.window);
        while let Some(&(start, airtime)) = self.frames.front()
            && start + airtime <= from
        {
            self.sum -= airtime;
            self.frames.pop_front();
        }
        self.worst = self.worst.max(self.up_to(start + airtime));
    }

    /// The airtime in the window before `end`, with all of a frame that is still on the air.
    pub fn up_to(&self, end: Duration) -> Duration {
        let from = end.saturating_sub(self.window);
        let older = self.frames.iter().take_while(|(start, _)| *start < from);
        self.sum - older.map(|(start, airtime)| (from - *start).min(*airtime)).sum::<Duration>()
    }

    pub fn worst(&self) -> Duration {
        self.worst
    }
}
