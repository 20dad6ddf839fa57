//! The monotonic time that timers run on.

use core::time::Duration;

use crate::encoding::fields;
use crate::endpoint::types::Time;

/// Milliseconds that go on through restarts, never go back, and ignore the setting of the clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(u64);

fields!(Instant { 0 });

// On a microcontroller each inlined copy of the 64-bit arithmetic would take 60 bytes of flash.
impl Instant {
    /// They start out equal to the clock's, but leave room to run even if that is wildly ahead.
    pub(crate) fn starting_at(time: Time) -> Self {
        Self(time.as_millis().min(u64::MAX / 2))
    }

    /// It rounds up, so that no wait is cut short.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn after(self, span: Duration) -> Self {
        let part = u64::from(span.subsec_nanos().div_ceil(1_000_000));
        Self(self.0.saturating_add(span.as_secs().saturating_mul(1000)).saturating_add(part))
    }

    pub(crate) fn before(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(Self::default().after(span).0))
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    pub(crate) fn minute(self) -> u64 {
        self.0 / 60_000
    }

    pub(crate) fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    pub(crate) fn as_millis(self) -> u64 {
        self.0
    }
}
