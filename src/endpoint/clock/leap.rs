//! A long step forward of the clock, which may be true or may be the clock's fault.
//!
//! A device that has been off for a month cannot be told from one that has booted with a wrong
//! clock. So the step counts at once, but for an hour no message or transfer is given up for it. If
//! the clock is put back within that hour, the step is taken back. A leap frees airtime only if the
//! one before it proved true.

use core::time::Duration;

use crate::encoding::fields;
use crate::endpoint::timing::{Instant, LONGEST_CLOCK_STEP};
use crate::endpoint::types::Time;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Leap {
    /// The monotonic times that it went from and to.
    pub(super) from: Instant,
    pub(super) to: Instant,
    /// The clock's readings before and after it.
    pub(super) read_before: Time,
    pub(super) read_after: Time,
}

fields!(Leap { from, to, read_before, read_after });

impl Leap {
    pub(super) fn span(self) -> Duration {
        self.to.since(self.from)
    }

    /// Whether a clock that has been put back to `now` shows that the step was a wild reading,
    /// which must expire nothing. A shorter step may have been true, and the correction the fault.
    pub(super) fn is_disproved_by(self, now: Time) -> bool {
        now >= self.read_before && self.read_after.since(now) > LONGEST_CLOCK_STEP
    }

    /// The clock has been put `back`, so that much of the step did not really pass.
    pub(super) fn take_back(self, back: Duration) -> Postponement {
        let real = self.read_after.since(self.read_before).saturating_sub(back);
        Postponement { from: self.from.after(real.min(self.span())), to: self.to }
    }
}

/// A stretch of monotonic time that never passed. What was to end in it ends that much later.
#[derive(Clone, Copy)]
pub(crate) struct Postponement {
    from: Instant,
    to: Instant,
}

fields!(Postponement { from, to });

impl Postponement {
    /// For what may have had any timeout. It has lost the time only if it was to end in the
    /// stretch.
    pub(crate) fn apply_to(self, ends: &mut Instant) {
        self.apply_to_life(ends, Duration::from_millis(1));
    }

    /// For what lasts for at least `life`. If it ends less than that after the stretch, it began
    /// before the stretch, and has lost the time.
    pub(crate) fn apply_to_life(self, ends: &mut Instant, life: Duration) {
        if self.from < *ends && *ends < self.to.after(life) {
            *ends = ends.after(self.to.since(self.from));
        }
    }
}
