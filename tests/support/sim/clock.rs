//! A device's clock, which may drift, be stepped, or start from 0 at each boot.

use std::time::Duration;

use nicbe::endpoint::Time;

const MILLION: i128 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Clock {
    /// At this true time it had this reading.
    anchor: (Time, Time),
    /// How fast it runs, in parts per million.
    rate: i128,
    starts_from_zero: bool,
}

impl Clock {
    pub const RIGHT: Self = Self {
        anchor: (Time::from_millis(0), Time::from_millis(0)),
        rate: MILLION,
        starts_from_zero: false,
    };
    /// It has no battery, so it counts from each boot.
    pub const FROM_ZERO: Self = Self { starts_from_zero: true, ..Self::RIGHT };

    pub fn read(&self, now: Time) -> Time {
        let elapsed = now.since(self.anchor.0).as_millis() as i128;
        self.anchor.1 + Duration::from_millis((elapsed * self.rate / MILLION) as u64)
    }

    /// The first true time at which it reads `reading` or later.
    pub fn when(&self, reading: Time) -> Time {
        let ahead = reading.since(self.anchor.1).as_millis() as i128;
        self.anchor.0
            + Duration::from_millis(((ahead * MILLION + self.rate - 1) / self.rate) as u64)
    }

    pub fn set(&mut self, now: Time, reading: Time) {
        self.anchor = (now, reading);
    }

    /// From now on it gains this many parts per million.
    pub fn drift(&mut self, now: Time, ppm: i32) {
        self.set(now, self.read(now));
        self.rate = MILLION + i128::from(ppm);
    }

    /// Says whether the boot lost the time.
    pub fn boot(&mut self, now: Time) -> bool {
        if self.starts_from_zero {
            self.set(now, Time::from_millis(0));
        }
        self.starts_from_zero
    }
}
