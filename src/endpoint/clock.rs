//! How far to believe the caller's clock, and the steady time that timers run on.

use core::time::Duration;

use super::config::Config;
use super::store::{Durable, Journal, Saved, Section};
use super::time::Time;
use super::timing::{CLOCK_SAVE, CLOCK_TRIM, LONGEST_CLOCK_STEP, UNAGREED_CLOCK_STEP};
use super::wire::Version;
use crate::encoding::fields;
use crate::error::{Error, Result};
use crate::names::{Period, Timestamp};

/// Milliseconds that go on through restarts, never go back, and ignore the setting of the clock.
/// They start out equal to the clock's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Steady(u64);

fields!(Steady { 0 });

impl Steady {
    /// It rounds up, so that no wait is cut short.
    pub(super) fn after(self, span: Duration) -> Self {
        let part = u64::from(span.subsec_nanos().div_ceil(1_000_000));
        Self(self.0.saturating_add(span.as_secs().saturating_mul(1000)).saturating_add(part))
    }

    pub(super) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    pub(super) fn minute(self) -> u64 {
        self.0 / 60_000
    }

    pub(super) fn from_minute(minute: u64) -> Self {
        Self(minute.saturating_mul(60_000))
    }
}

/// Where the clock stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Reading {
    /// The last reading that was believed, and the steady time then.
    trusted: Time,
    trusted_at: Steady,
    /// The time by which periods are forgotten. It is behind `trusted` after a step that no peer has agreed with.
    agreed: Time,
    steady: Steady,
}

fields!(Reading { trusted, trusted_at, agreed, steady });

impl Reading {
    pub(super) fn starting_at(time: Time) -> Self {
        let steady = Self::steady_at_first(time);
        Self { trusted: time, trusted_at: steady, agreed: time, steady }
    }

    /// The steady time of an endpoint whose clock has never been set. A wild clock leaves it room to run.
    pub(super) fn steady_at_first(time: Time) -> Steady {
        Steady(time.as_millis().min(u64::MAX / 2))
    }
}

impl Saved for Reading {
    type Change = Self;
    const SECTION: Section = Section::Clock;

    fn apply(&mut self, change: Self) {
        *self = change;
    }
}

pub(super) struct Clock {
    saved: Durable<Reading>,
    current: Reading,
    last_reading: Time,
    /// The last reading was not believed.
    has_jumped: bool,
    /// The caller has said that no time passed in that jump.
    is_jump_announced: bool,
    /// What only a dated group has.
    dating: Option<Dating>,
}

#[derive(Clone, Copy)]
struct Dating {
    max_jump: Duration,
    grace: Duration,
    needs_agreement: bool,
}

fn period_of(time: Time) -> Result<Period> {
    Period::containing(time.into())
}

pub(super) fn start_of(hour: u64) -> Time {
    Time::from_millis(hour.saturating_mul(1000 * Period::SECONDS))
}

impl Clock {
    /// `not_before` is a steady time that is known to have come.
    pub(super) fn new(
        saved: Durable<Reading>,
        not_before: Steady,
        is_dated: bool,
        config: &Config,
    ) -> Self {
        let dating = is_dated.then_some(Dating {
            max_jump: config.max_clock_jump,
            grace: config.grace,
            needs_agreement: config.version == Version::Three,
        });
        let current = Reading { steady: saved.steady.max(not_before), ..*saved };
        let last_reading = current.trusted;
        Self { last_reading, has_jumped: false, is_jump_announced: false, current, saved, dating }
    }

    pub(super) fn saved(&self) -> &Reading {
        &self.saved
    }

    /// Takes a reading, and believes it unless it is too far from the last one believed.
    pub(super) fn read(&mut self, now: Time, journal: &mut Journal) {
        let ticked = now.since(self.last_reading);
        if self.is_wild(now) {
            // Timers go on by a wrong clock's ticks, but not by its jump.
            if self.has_jumped && !self.is_too_long(ticked) {
                self.current.steady = self.current.steady.after(ticked);
            }
            (self.last_reading, self.has_jumped) = (now, true);
        } else {
            self.believe(now, journal);
        }
    }

    fn is_too_long(&self, step: Duration) -> bool {
        self.dating.is_some_and(|dating| step > dating.max_jump)
    }

    fn is_wild(&self, now: Time) -> bool {
        let trusted = self.current.trusted;
        self.is_too_long(now.since(trusted).max(trusted.since(now)))
    }

    fn believe(&mut self, now: Time, journal: &mut Journal) {
        let Reading { trusted, trusted_at, agreed, steady } = self.current;
        let step = now.since(trusted);
        let passed = match core::mem::take(&mut self.is_jump_announced) {
            true => Duration::ZERO,
            false => step.min(LONGEST_CLOCK_STEP),
        };
        let steady = steady.max(trusted_at.after(passed));
        let agreed = match self.dating.is_some_and(|dating| dating.needs_agreement) {
            true => now.min(agreed + step.min(UNAGREED_CLOCK_STEP)),
            false => now,
        };
        self.current = Reading { trusted: now, trusted_at: steady, agreed, steady };
        (self.last_reading, self.has_jumped) = (now, false);
        // A restart works the steady time out from the saved reading, which a step makes wrong.
        let expected = self.saved.trusted + steady.since(self.saved.trusted_at);
        if expected.since(now).max(now.since(expected)) > CLOCK_TRIM {
            self.saved.commit(self.current, journal);
        }
    }

    /// The clock has been moved from its last reading to `now`, and no time has passed.
    pub(super) fn set(&mut self, now: Time, journal: &mut Journal) {
        // An earlier jump that is still in doubt may have been time that really passed.
        self.is_jump_announced |= !self.has_jumped || !self.is_wild(now);
        self.last_reading = now;
        self.read(now, journal);
        if !self.has_jumped {
            self.saved.commit(self.current, journal);
        }
    }

    /// The caller vouches for `now`.
    pub(super) fn confirm(&mut self, now: Time, journal: &mut Journal) {
        self.believe(now, journal);
        self.current.agreed = now;
        self.saved.commit(self.current, journal);
    }

    /// A peer in good standing is in `period`. That never takes the forgetting past this clock's own time.
    pub(super) fn hear(&mut self, period: Period) {
        if self.is_near(period) {
            let agreed = self.current.trusted.min(start_of(period.get() + 1));
            self.current.agreed = self.current.agreed.max(agreed);
        }
    }

    /// Whether `period` is this clock's, or next to it.
    pub(super) fn is_near(&self, period: Period) -> bool {
        matches!(self.period(), Ok(Some(own)) if own.get().abs_diff(period.get()) <= 1)
    }

    /// Brings the saved reading up to date, if it is stale, for a write that is to be made anyway.
    pub(super) fn save_if_stale(&mut self, journal: &mut Journal) {
        let lag = |reading: &Reading| reading.trusted.since(reading.agreed);
        let is_stale = self.current.steady.since(self.saved.steady) >= CLOCK_SAVE;
        if is_stale || lag(&self.saved) != lag(&self.current) {
            self.saved.commit(self.current, journal);
        }
    }

    pub(super) fn now(&self) -> Steady {
        self.current.steady
    }

    pub(super) fn trusted(&self) -> Time {
        self.current.trusted
    }

    pub(super) fn has_jumped(&self) -> bool {
        self.has_jumped
    }

    pub(super) fn is_dated(&self) -> bool {
        self.dating.is_some()
    }

    /// The time by which credentials expire. A jump forward that is not yet believed may be right, and
    /// to refuse a sender for a while can be undone.
    pub(super) fn latest(&self) -> Timestamp {
        self.current.trusted.max(self.last_reading).into()
    }

    /// The period that it dates messages to, if the group is dated.
    pub(super) fn period(&self) -> Result<Option<Period>> {
        if self.has_jumped {
            return Err(Error::ClockJump);
        }
        self.dating.map(|_| period_of(self.current.trusted)).transpose()
    }

    /// The last period whose packets it reads, in version 3.
    pub(super) fn last_readable(&self) -> u64 {
        Timestamp::from(self.current.trusted).as_secs() / Period::SECONDS + 1
    }

    /// The earliest period that is not to be forgotten, if the group is dated.
    pub(super) fn kept_from(&self) -> Result<Option<Period>> {
        let epoch = Time::from_millis(0);
        let kept =
            |dating: Dating| epoch + self.current.agreed.since(epoch).saturating_sub(dating.grace);
        self.dating.map(kept).map(period_of).transpose()
    }

    /// When the current period ends, or the earliest one's grace does.
    pub(super) fn next_period_change(&self) -> Option<Steady> {
        let Reading { trusted, agreed, steady, .. } = self.current;
        let (grace, period, kept) =
            (self.dating?.grace, self.period().ok()??, self.kept_from().ok()??);
        let waits = [
            start_of(period.get() + 1).since(trusted),
            (start_of(kept.get() + 1) + grace).since(agreed),
        ];
        waits.into_iter().filter(|wait| !wait.is_zero()).min().map(|wait| steady.after(wait))
    }

    /// The steady time when the caller's clock will read `time`.
    pub(super) fn steady_at(&self, time: Time) -> Steady {
        self.now().after(time.since(self.last_reading))
    }

    /// What the caller's clock will read at `steady`.
    pub(super) fn reading_at(&self, steady: Steady) -> Time {
        self.last_reading + steady.since(self.now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::testing::{START, broker};
    use crate::endpoint::timing::HOUR;

    fn dated(config: &Config) -> (Clock, Journal) {
        let saved = Durable::new(Reading::starting_at(START));
        (Clock::new(saved, Steady::default(), true, config), Journal::default())
    }

    fn resumed(clock: &Clock, now: Time) -> Clock {
        let mut clock =
            Clock::new(Durable::new(*clock.saved()), Steady::default(), true, &broker());
        clock.read(now, &mut Journal::default());
        clock
    }

    #[test]
    fn setting_the_clock_either_way_moves_no_timer_even_after_a_restart() {
        for set_to in [START + 5 * HOUR, START + HOUR] {
            let (mut clock, mut journal) = dated(&broker());
            clock.read(START + 3 * HOUR, &mut journal);
            let before = clock.now();
            clock.set(set_to, &mut journal);
            assert_eq!(clock.now(), before);
            assert_eq!(resumed(&clock, set_to + HOUR).now(), before.after(HOUR));
        }
    }

    #[test]
    fn a_setting_that_has_to_be_confirmed_moves_no_timer_either() {
        let (mut clock, mut journal) = dated(&broker());
        let (before, wild) = (clock.now(), START + 200 * HOUR);
        clock.set(wild, &mut journal);
        clock.read(wild + HOUR, &mut journal);
        clock.confirm(wild + HOUR, &mut journal);
        clock.read(wild + 2 * HOUR, &mut journal);
        assert_eq!(clock.now(), before.after(2 * HOUR));
    }

    #[test]
    fn a_step_back_that_is_not_announced_stops_no_timer() {
        let (mut clock, mut journal) = dated(&broker());
        clock.read(START + 3 * HOUR, &mut journal);
        let before = clock.now();
        clock.read(START, &mut journal);
        assert_eq!(resumed(&clock, START + HOUR).now(), before.after(HOUR));
    }

    #[test]
    fn a_long_step_forgets_an_hour_until_a_peer_agrees_and_never_more_than_the_clock_says() {
        let (mut clock, mut journal) = dated(&broker());
        let hour = |hours| period_of(START + hours * HOUR).unwrap();
        clock.read(START + 48 * HOUR, &mut journal);
        for wrong in [hour(0), hour(500)] {
            clock.hear(wrong);
            assert_eq!(clock.kept_from(), Ok(Some(hour(0))));
        }
        clock.hear(hour(49));
        assert_eq!(clock.kept_from(), Ok(Some(hour(47))));
    }

    #[test]
    fn a_jump_dates_and_forgets_nothing_but_expires_credentials() {
        let (mut clock, mut journal) = dated(&broker());
        let (start, wild) = (clock.now(), START + 200 * HOUR);
        clock.read(wild, &mut journal);
        clock.read(wild + HOUR, &mut journal);
        assert_eq!((clock.period(), clock.trusted()), (Err(Error::ClockJump), START));
        assert_eq!((clock.now(), clock.latest()), (start.after(HOUR), (wild + HOUR).into()));
        clock.confirm(wild + HOUR, &mut journal);
        assert_eq!(clock.now(), start.after(201 * HOUR));
        assert_eq!(clock.kept_from(), period_of(wild).map(Some));
    }
}
