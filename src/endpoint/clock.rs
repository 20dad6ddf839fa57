//! How far to believe the caller's clock, and the monotonic time that timers run on.

use core::time::Duration;

use super::journal::{Durable, Journal, Saved, Section};
use super::timing::{CLOCK_SAVE, CLOCK_TRIM, Instant, LONGEST_CLOCK_STEP, UNAGREED_CLOCK_STEP};
use super::types::{Config, Time};
use super::wire::Deadline;
use crate::encoding::fields;
use crate::error::{Error, Result};
use crate::names::{Period, Timestamp};

/// Where the clock stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SavedClock {
    /// The last reading that was believed, and the monotonic time then.
    trusted: Time,
    trusted_at: Instant,
    /// The time by which periods are forgotten. It is behind `trusted` after a step that no peer has agreed with.
    agreed: Time,
    instant: Instant,
}

fields!(SavedClock { trusted, trusted_at, agreed, instant });

impl SavedClock {
    pub(crate) fn starting_at(time: Time) -> Self {
        let instant = Instant::starting_at(time);
        Self { trusted: time, trusted_at: instant, agreed: time, instant }
    }
}

impl Saved for SavedClock {
    type Change = Self;
    const SECTION: Section = Section::Clock;

    fn apply(&mut self, change: Self) {
        *self = change;
    }
}

pub(crate) struct Clock {
    saved: Durable<SavedClock>,
    current: SavedClock,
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
}

fn period_of(time: Time) -> Result<Period> {
    Period::containing(time.into())
}

pub(crate) fn start_of(hour: u64) -> Time {
    Time::from_millis(hour.saturating_mul(1000 * Period::SECONDS))
}

impl Clock {
    /// `not_before` is a monotonic time that is known to have come.
    pub(crate) fn new(
        saved: SavedClock,
        not_before: Instant,
        is_dated: bool,
        config: &Config,
    ) -> Self {
        let dating =
            is_dated.then_some(Dating { max_jump: config.max_clock_jump, grace: config.grace });
        let current = SavedClock { instant: saved.instant.max(not_before), ..saved };
        let saved = Durable::new(saved);
        let last_reading = current.trusted;
        Self { last_reading, has_jumped: false, is_jump_announced: false, current, saved, dating }
    }

    pub(crate) fn saved(&self) -> &SavedClock {
        &self.saved
    }

    /// Takes a reading, and believes it unless it is too far from the last one believed.
    pub(crate) fn read(&mut self, now: Time, journal: &mut Journal) {
        let ticked = now.since(self.last_reading);
        if self.is_wild(now) {
            // Timers go on by a wrong clock's ticks, but not by its jump.
            if self.has_jumped && !self.is_too_long(ticked) {
                self.current.instant = self.current.instant.after(ticked);
            }
            self.last_reading = now;
            self.has_jumped = true;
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
        let SavedClock { trusted, trusted_at, agreed, instant } = self.current;
        let step = now.since(trusted);
        let passed = match core::mem::take(&mut self.is_jump_announced) {
            true => Duration::ZERO,
            false => step.min(LONGEST_CLOCK_STEP),
        };
        let instant = instant.max(trusted_at.after(passed));
        let agreed = match self.is_dated() {
            true => now.min(agreed + step.min(UNAGREED_CLOCK_STEP)),
            false => now,
        };
        self.current = SavedClock { trusted: now, trusted_at: instant, agreed, instant };
        self.last_reading = now;
        self.has_jumped = false;
        // A restart works the monotonic time out from the saved reading, which a step makes wrong.
        let expected = self.saved.trusted + instant.since(self.saved.trusted_at);
        if expected.since(now).max(now.since(expected)) > CLOCK_TRIM {
            self.saved.commit(self.current, journal);
        }
    }

    /// The clock has been moved from its last reading to `now`, and no time has passed.
    pub(crate) fn set(&mut self, now: Time, journal: &mut Journal) {
        // An earlier jump that is still in doubt may have been time that really passed.
        self.is_jump_announced |= !self.has_jumped || !self.is_wild(now);
        self.last_reading = now;
        self.read(now, journal);
        if !self.has_jumped {
            self.saved.commit(self.current, journal);
        }
    }

    /// The caller vouches for `now`.
    pub(crate) fn confirm(&mut self, now: Time, journal: &mut Journal) {
        self.believe(now, journal);
        self.current.agreed = now;
        self.saved.commit(self.current, journal);
    }

    /// A peer in good standing is in `period`. That never takes the forgetting past this clock's own time.
    pub(crate) fn on_peer_period(&mut self, period: Period) {
        if self.is_near(period) {
            let agreed = self.current.trusted.min(start_of(period.get() + 1));
            self.current.agreed = self.current.agreed.max(agreed);
        }
    }

    /// Whether `period` is this clock's, or next to it.
    pub(crate) fn is_near(&self, period: Period) -> bool {
        matches!(self.period(), Ok(Some(own)) if own.get().abs_diff(period.get()) <= 1)
    }

    /// Whether a peer that is in `period` is too far from this clock for messages to pass.
    pub(crate) fn disagrees_with(&self, period: Period) -> bool {
        !self.is_near(period) && matches!(self.period(), Ok(Some(_)))
    }

    /// Refuses a message unless this clock shows that it is in time.
    pub(crate) fn check_deadline(&self, deadline: Option<Deadline>) -> Result<()> {
        match deadline {
            Some(_) if self.has_jumped => Err(Error::ClockJump),
            Some(deadline) if !deadline.allows(self.trusted()) => Err(Error::PastDeadline),
            _ => Ok(()),
        }
    }

    /// Brings the saved reading up to date, if it is stale, for a write that is to be made anyway.
    pub(crate) fn save_if_stale(&mut self, journal: &mut Journal) {
        let lag = |reading: &SavedClock| reading.trusted.since(reading.agreed);
        let is_stale = self.current.instant.since(self.saved.instant) >= CLOCK_SAVE;
        if is_stale || lag(&self.saved) != lag(&self.current) {
            self.saved.commit(self.current, journal);
        }
    }

    pub(crate) fn now(&self) -> Instant {
        self.current.instant
    }

    pub(crate) fn trusted(&self) -> Time {
        self.current.trusted
    }

    pub(crate) fn has_jumped(&self) -> bool {
        self.has_jumped
    }

    pub(crate) fn is_dated(&self) -> bool {
        self.dating.is_some()
    }

    /// The time by which credentials expire. A jump forward that is not yet believed may be right, and
    /// to refuse a sender for a while can be undone.
    pub(crate) fn latest(&self) -> Timestamp {
        self.current.trusted.max(self.last_reading).into()
    }

    /// The period that it dates messages to, if the group is dated.
    pub(crate) fn period(&self) -> Result<Option<Period>> {
        if self.has_jumped {
            return Err(Error::ClockJump);
        }
        self.dating.map(|_| period_of(self.current.trusted)).transpose()
    }

    /// The last period whose packets it reads.
    pub(crate) fn last_readable(&self) -> u64 {
        Timestamp::from(self.current.trusted).as_secs() / Period::SECONDS + 1
    }

    /// The earliest period that is not to be forgotten, if the group is dated.
    pub(crate) fn kept_from(&self) -> Result<Option<Period>> {
        let epoch = Time::from_millis(0);
        let kept =
            |dating: Dating| epoch + self.current.agreed.since(epoch).saturating_sub(dating.grace);
        self.dating.map(kept).map(period_of).transpose()
    }

    /// When the current period ends, or the earliest one's grace does.
    pub(crate) fn next_period_change(&self) -> Option<Instant> {
        let SavedClock { trusted, agreed, instant, .. } = self.current;
        let grace = self.dating?.grace;
        let period = self.period().ok()??;
        let kept = self.kept_from().ok()??;
        let waits = [
            start_of(period.get() + 1).since(trusted),
            (start_of(kept.get() + 1) + grace).since(agreed),
        ];
        waits.into_iter().filter(|wait| !wait.is_zero()).min().map(|wait| instant.after(wait))
    }

    /// The monotonic time when the caller's clock will read `time`.
    pub(crate) fn instant_at(&self, time: Time) -> Instant {
        self.now().after(time.since(self.last_reading))
    }

    /// What the caller's clock will read at `instant`.
    pub(crate) fn reading_at(&self, instant: Instant) -> Time {
        self.last_reading + instant.since(self.now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::testing::{START, broker};
    use crate::endpoint::timing::HOUR;

    fn dated(config: &Config) -> (Clock, Journal) {
        let saved = SavedClock::starting_at(START);
        (Clock::new(saved, Instant::default(), true, config), Journal::default())
    }

    fn resumed(clock: &Clock, now: Time) -> Clock {
        let mut clock = Clock::new(*clock.saved(), Instant::default(), true, &broker());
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
            clock.on_peer_period(wrong);
            assert_eq!(clock.kept_from(), Ok(Some(hour(0))));
        }
        clock.on_peer_period(hour(49));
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
