//! The time, as the caller gives it.

use core::time::Duration;

use crate::encoding::fields;
use crate::names::Timestamp;

/// A moment, in milliseconds since 1970. An endpoint reads no clock: it is given this.
///
/// A group that is not dated, and has no credentials that expire and no deadlines, can do with a
/// clock that starts from 0 at each boot. Time spent switched off then does not count towards
/// timeouts, or towards the duty cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

fields!(Time { 0 });

impl Time {
    /// The moment this many milliseconds after 1970 began.
    #[must_use]
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    /// The milliseconds since 1970 began.
    #[must_use]
    pub const fn as_millis(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is, or zero.
    #[must_use]
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

/// It stops at the last moment, and does not wrap.
impl core::ops::Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl From<Time> for Timestamp {
    fn from(time: Time) -> Self {
        Self::from_secs(time.0 / 1000)
    }
}

/// A time before 1970 becomes its start.
#[cfg(feature = "std")]
impl From<std::time::SystemTime> for Time {
    fn from(time: std::time::SystemTime) -> Self {
        Self(0) + time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default()
    }
}
