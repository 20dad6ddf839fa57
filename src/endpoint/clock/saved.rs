//! Where the clock stands, as it is saved.

use core::time::Duration;

use super::leap::Leap;
use crate::encoding::fields;
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::Time;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SavedClock {
    /// The last reading that was believed, and the monotonic time then.
    pub(super) trusted: Time,
    pub(super) trusted_at: Instant,
    /// Periods are forgotten by this. It is behind `trusted` after a step that no peer has agreed
    /// with.
    pub(super) agreed: Time,
    pub(super) instant: Instant,
    /// The latest reading that was believed, and the monotonic time then. Credentials and deadlines
    /// expire by this, so that a clock which goes back revives none.
    pub(super) latest: Time,
    pub(super) latest_at: Instant,
    /// The kit, a peer or the application has vouched for the clock. Until then nothing is
    /// forgotten.
    pub(super) is_vouched: bool,
    pub(super) leap: Option<Leap>,
    /// The sum of the leaps that free no airtime, as an offset from zero.
    pub(super) unproven: Instant,
}

fields!(SavedClock {
    trusted,
    trusted_at,
    agreed,
    instant,
    latest,
    latest_at,
    is_vouched,
    leap,
    unproven
});

impl SavedClock {
    pub(crate) fn starting_at(time: Time, is_vouched: bool) -> Self {
        let instant = Instant::starting_at(time);
        Self {
            trusted: time,
            trusted_at: instant,
            agreed: time,
            instant,
            latest: time,
            latest_at: instant,
            is_vouched,
            leap: None,
            unproven: Instant::default(),
        }
    }

    pub(crate) fn instant(&self) -> Instant {
        self.instant
    }

    /// The last believed reading becomes the latest one, even if an earlier one was later.
    pub(super) fn reset_latest(&mut self) {
        self.latest = self.trusted;
        self.latest_at = self.trusted_at;
    }

    /// How far forgetting is behind the clock.
    pub(super) fn lag(&self) -> Duration {
        self.trusted.since(self.agreed)
    }
}

impl Saved for SavedClock {
    type Change = Self;
    const SECTION: Section = Section::Clock;

    fn apply(&mut self, change: Self) {
        *self = change;
    }
}

mod migrate {
    use super::SavedClock;
    use crate::encoding::{Decoded, Reader};

    impl SavedClock {
        /// Reads the first four fields, which are all that format 3 has.
        pub(crate) fn read_format_3(input: &mut Reader<'_>) -> Decoded<Self> {
            let rest = Self::starting_at(input.get()?, true);
            let trusted_at = input.get()?;
            Ok(Self {
                trusted_at,
                latest_at: trusted_at,
                agreed: input.get()?,
                instant: input.get()?,
                ..rest
            })
        }
    }
}
