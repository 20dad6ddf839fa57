//! What the benchmarks are timed by.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use criterion::measurement::{Measurement, ValueFormatter, WallTime};

/// This thread's processor time, which leaves out the turns of other programs. With `parallel`, and
/// where the system has no such clock, it is the time that passes.
pub struct Clock;

impl Clock {
    pub fn now() -> Duration {
        #[cfg(unix)]
        if !cfg!(feature = "parallel") {
            use rustix::time::{ClockId, clock_gettime};
            return clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap();
        }
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed()
    }
}

impl Measurement for Clock {
    type Intermediate = Duration;
    type Value = Duration;

    fn start(&self) -> Duration {
        Self::now()
    }

    fn end(&self, start: Duration) -> Duration {
        Self::now() - start
    }

    fn add(&self, one: &Duration, other: &Duration) -> Duration {
        *one + *other
    }

    fn zero(&self) -> Duration {
        Duration::ZERO
    }

    fn to_f64(&self, value: &Duration) -> f64 {
        WallTime.to_f64(value)
    }

    fn formatter(&self) -> &dyn ValueFormatter {
        WallTime.formatter()
    }
}
