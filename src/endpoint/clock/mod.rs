//! How far to believe the caller's clock, and the monotonic time that timers run on.
//!
//! Forgetting cannot be undone, so a dated endpoint is wary of steps. It does not believe a *jump*
//! of over [`max_clock_jump`](Config::max_clock_jump) until that is confirmed. After a shorter step
//! it forgets one hour at once, and the rest when a peer's clock agrees. An endpoint that forgets
//! nothing believes every reading, and treats such a jump as a [`leap`]. So does any endpoint with
//! a step of over an hour at its start, which the caller has had no chance to announce.

mod leap;
mod saved;
#[cfg(test)]
mod tests;

use core::time::Duration;

use super::journal::{Durable, Journal};
use super::timing::{
    CLOCK_SAVE, CLOCK_TRIM, Instant, LEAP_DOUBT, LONGEST_CLOCK_STEP, UNAGREED_CLOCK_STEP,
};
use super::types::{Config, Time};
use super::wire::Deadline;
use crate::error::{Error, Result};
use crate::names::{Period, Timestamp};
use leap::Leap;
pub(crate) use leap::Postponement;
pub(crate) use saved::SavedClock;

const EARLIEST_SET: Time = Time::from_millis(1000 * Timestamp::EARLIEST_SET.as_secs());

pub(crate) struct Clock {
    saved: Durable<SavedClock>,
    current: SavedClock,
    last_reading: Time,
    /// It has yet to take its first reading.
    is_starting: bool,
    /// The last reading was not believed.
    has_jumped: bool,
    /// The caller has said that no time passed in that jump.
    is_jump_announced: bool,
    /// A leap has been taken back, and the parts have yet to be told.
    postponement: Option<Postponement>,
    max_jump: Duration,
    /// How long after its end a period is forgotten, if the group is dated.
    grace: Option<Duration>,
}

fn period_of(time: Time) -> Result<Period> {
    Period::containing(time.into())
}

pub(crate) fn start_of(hour: u64) -> Time {
    Time::from_millis(hour.saturating_mul(1000 * Period::SECONDS))
}

impl Clock {
    /// `last_airtime` is when it last transmitted, in [proven time](Self::proven_now).
    pub(crate) fn new(
        saved: SavedClock,
        last_airtime: Instant,
        is_dated: bool,
        config: &Config,
    ) -> Self {
        let not_before = last_airtime.after(saved.unproven.since(Instant::default()));
        Self {
            saved: Durable::new(saved),
            current: SavedClock { instant: saved.instant.max(not_before), ..saved },
            last_reading: saved.trusted,
            is_starting: true,
            has_jumped: false,
            is_jump_announced: false,
            postponement: None,
            max_jump: config.max_clock_jump,
            grace: is_dated.then_some(config.grace),
        }
    }

    pub(crate) fn saved(&self) -> &SavedClock {
        &self.saved
    }

    /// Takes a reading, and believes it unless it is a jump.
    pub(crate) fn read(&mut self, now: Time, journal: &mut Journal) {
        let is_starting = core::mem::take(&mut self.is_starting);
        if !self.is_jump(now) {
            let longest_sure_step = if is_starting { UNAGREED_CLOCK_STEP } else { self.max_jump };
            return self.believe(now, longest_sure_step.min(self.max_jump), journal);
        }
        // Timers go on by a wrong clock's ticks, but not by its jump.
        let ticked = now.since(self.last_reading);
        if self.has_jumped && ticked <= self.max_jump {
            self.current.instant = self.current.instant.after(ticked);
        }
        self.last_reading = now;
        self.has_jumped = true;
    }

    fn is_forgetting(&self) -> bool {
        self.is_dated() && self.current.is_vouched
    }

    fn is_jump(&self, now: Time) -> bool {
        let trusted = self.current.trusted;
        self.is_forgetting() && now.since(trusted).max(trusted.since(now)) > self.max_jump
    }

    /// A step forward of over `longest_sure_step` is a leap.
    fn believe(&mut self, now: Time, longest_sure_step: Duration, journal: &mut Journal) {
        let old = self.current;
        let is_announced = core::mem::take(&mut self.is_jump_announced);
        let was_leap_true = self.settle_leap(now, is_announced);
        let was_wild = old.leap.is_some_and(|leap| leap.is_disproved_by(now));
        // A clock that had lost the time has it again, which shows how long the device was off.
        let is_first_setting = old.trusted < EARLIEST_SET && now >= EARLIEST_SET;
        let from = match is_first_setting {
            true if old.latest >= EARLIEST_SET => old.latest + old.trusted_at.since(old.latest_at),
            false if !is_announced => old.trusted,
            _ => now,
        };
        let passed = now.since(from);
        let instant = old.instant.max(old.trusted_at.after(passed.min(LONGEST_CLOCK_STEP)));
        if passed > longest_sure_step {
            let leap = Leap { from: old.instant, to: instant, read_before: from, read_after: now };
            self.current.leap = Some(leap);
            // Airtime is freed only if the last leap proved true: this device sleeps that long.
            if !was_leap_true {
                self.current.unproven = self.current.unproven.after(leap.span());
            }
        }
        let agreed = match (self.is_dated(), old.is_vouched) {
            (false, _) => now,
            (true, false) => now.min(old.agreed),
            (true, true) => now.min(old.agreed + now.since(old.trusted).min(UNAGREED_CLOCK_STEP)),
        };
        self.current =
            SavedClock { trusted: now, trusted_at: instant, agreed, instant, ..self.current };
        if now >= old.latest || was_wild {
            self.current.reset_latest();
        }
        self.last_reading = now;
        self.has_jumped = false;
        // A restart works the monotonic time out from the saved reading, which a step makes wrong.
        let expected = self.saved.trusted + instant.since(self.saved.trusted_at);
        if expected.since(now).max(now.since(expected)) > CLOCK_TRIM
            || self.current.leap != old.leap
        {
            self.saved.commit(self.current, journal);
        }
    }

    /// A leap is taken back if the clock is set or steps back. If the clock runs on, it was true,
    /// and this says so.
    fn settle_leap(&mut self, now: Time, is_announced: bool) -> bool {
        let back = self.current.trusted.since(now);
        let is_corrected = is_announced || back > UNAGREED_CLOCK_STEP;
        let is_over = |leap: &mut Leap| is_corrected || now >= leap.read_after + LEAP_DOUBT;
        let Some(leap) = self.current.leap.take_if(is_over) else { return false };
        self.postponement = is_corrected.then(|| leap.take_back(back));
        !is_corrected
    }

    pub(crate) fn take_postponement(&mut self) -> Option<Postponement> {
        self.postponement.take()
    }

    /// The clock has been moved from its last reading to `now`, and no time has passed.
    pub(crate) fn set(&mut self, now: Time, journal: &mut Journal) {
        // An earlier jump that is still in doubt may have been time that really passed.
        self.is_jump_announced |= !self.has_jumped || !self.is_jump(now);
        self.last_reading = now;
        self.read(now, journal);
        if !self.has_jumped {
            self.current.reset_latest();
            self.saved.commit(self.current, journal);
        }
    }

    /// The caller vouches for `now`.
    pub(crate) fn confirm(&mut self, now: Time, journal: &mut Journal) {
        self.believe(now, Duration::MAX, journal);
        self.settle_leap(now, true);
        self.current = SavedClock { agreed: now, is_vouched: true, ..self.current };
        self.current.reset_latest();
        self.saved.commit(self.current, journal);
    }

    /// A peer in good standing is in `period`. That never takes the forgetting past this clock's
    /// own time. Two clocks that have both lost the time prove nothing by agreeing.
    pub(crate) fn on_peer_period(&mut self, period: Period) {
        if self.is_near(period) && (self.current.is_vouched || self.is_set()) {
            let agreed = self.current.trusted.min(start_of(period.get() + 1));
            self.current.agreed = self.current.agreed.max(agreed);
            self.current.is_vouched = true;
        }
    }

    /// Whether it holds a period that it would forget if a peer's clock agreed.
    pub(crate) fn awaits_agreement(&self) -> bool {
        let SavedClock { trusted, agreed, .. } = self.current;
        !self.has_jumped && self.is_set() && self.kept_at(trusted).ok() > self.kept_at(agreed).ok()
    }

    /// Whether `period` is this clock's, or next to it.
    pub(crate) fn is_near(&self, period: Period) -> bool {
        matches!(self.period(), Ok(Some(own)) if own.get().abs_diff(period.get()) <= 1)
    }

    /// Whether `period` is this clock's, or the one before.
    pub(crate) fn is_in_or_just_after(&self, period: Period) -> bool {
        self.is_near(period) && Some(period) <= self.last_believed_period()
    }

    /// Whether `period` is past, and was near at some time in the last `span`.
    pub(crate) fn was_near(&self, period: Period, span: Duration) -> bool {
        Some(period) < self.last_believed_period()
            && self.current.trusted.since(start_of(period.get() + 2)) <= span
    }

    /// Whether a peer that is in `period` is too far from this clock for messages to pass.
    pub(crate) fn disagrees_with(&self, period: Period) -> bool {
        !self.is_near(period) && matches!(self.period(), Ok(Some(_)))
    }

    /// Refuses a message unless this clock shows that it is in time.
    pub(crate) fn check_deadline(&self, deadline: Option<Deadline>) -> Result<()> {
        let Some(deadline) = deadline else { return Ok(()) };
        if self.has_jumped {
            return Err(Error::ClockJump);
        }
        let is_in_time =
            deadline.allows(self.current.trusted) && deadline.allows(self.current.latest);
        if is_in_time { Ok(()) } else { Err(Error::PastDeadline) }
    }

    /// Brings the saved reading up to date, if it is stale, for a write that is to be made anyway.
    pub(crate) fn save_if_stale(&mut self, journal: &mut Journal) {
        if self.current.instant.since(self.saved.instant) >= CLOCK_SAVE
            || self.current.lag() != self.saved.lag()
            || self.current.is_vouched != self.saved.is_vouched
        {
            self.saved.commit(self.current, journal);
        }
    }

    pub(crate) fn now(&self) -> Instant {
        self.current.instant
    }

    /// How much of the monotonic time may not really have passed.
    pub(crate) fn unproven(&self) -> Duration {
        self.current.unproven.since(Instant::default())
    }

    /// The monotonic time without that, by which airtime is counted.
    pub(crate) fn proven_now(&self) -> Instant {
        self.now().before(self.unproven())
    }

    /// Whether only a leap has brought `ends` past. What ends then is neither sent nor given up.
    pub(crate) fn is_in_doubt(&self, ends: Instant) -> bool {
        self.current.leap.is_some_and(|leap| leap.from < ends && ends <= leap.to)
    }

    /// When a leap that has not been taken back counts as true.
    pub(crate) fn doubt_ends(&self) -> Option<Instant> {
        let leap = self.current.leap.filter(|_| !self.has_jumped)?;
        Some(self.instant_at(leap.read_after + LEAP_DOUBT))
    }

    pub(crate) fn has_surely_passed(&self, ends: Instant) -> bool {
        ends <= self.now() && !self.is_in_doubt(ends)
    }

    pub(crate) fn trusted(&self) -> Time {
        self.current.trusted
    }

    pub(crate) fn has_jumped(&self) -> bool {
        self.has_jumped
    }

    pub(crate) fn is_dated(&self) -> bool {
        self.grace.is_some()
    }

    /// Whether the caller's clock tells the time, and does not only count from its start.
    fn is_set(&self) -> bool {
        self.last_reading >= EARLIEST_SET
    }

    /// The time by which credentials expire. A jump forward that is not yet believed may be right,
    /// and to refuse a sender for a while can be undone.
    pub(crate) fn latest(&self) -> Timestamp {
        self.current.latest.max(self.last_reading).into()
    }

    /// The period that it dates messages to, if the group is dated.
    pub(crate) fn period(&self) -> Result<Option<Period>> {
        if self.has_jumped {
            return Err(Error::ClockJump);
        }
        self.grace.map(|_| period_of(self.current.trusted)).transpose()
    }

    /// The last period that it believed itself to be in. Only an undated group has none.
    pub(crate) fn last_believed_period(&self) -> Option<Period> {
        self.grace.map(|_| period_of(self.current.trusted).unwrap_or(Period::MAX))
    }

    /// The last period whose packets it reads.
    pub(crate) fn last_readable(&self) -> u64 {
        Timestamp::from(self.current.trusted).as_secs() / Period::SECONDS + 1
    }

    fn kept_at(&self, time: Time) -> Result<Option<Period>> {
        let epoch = Time::from_millis(0);
        self.grace
            .map(|grace| period_of(epoch + time.since(epoch).saturating_sub(grace)))
            .transpose()
    }

    /// The earliest period that is not to be forgotten, or none if nothing is.
    pub(crate) fn kept_from(&self) -> Result<Option<Period>> {
        if self.is_forgetting() { self.kept_at(self.current.agreed) } else { Ok(None) }
    }

    /// When the earliest period's grace ends, and the period that will be the earliest then.
    pub(crate) fn next_forgetting(&self) -> Option<(Instant, Period)> {
        let next = Period::new(self.kept_from().ok()??.get() + 1).ok()?;
        let wait = (start_of(next.get()) + self.grace?).since(self.current.agreed);
        (!self.has_jumped).then(|| (self.now().after(wait), next))
    }

    /// When the current period ends, or the earliest one's grace does.
    pub(crate) fn next_period_change(&self) -> Option<Instant> {
        let (forgetting, _) = self.next_forgetting()?;
        let period = self.period().ok()??;
        let wait = start_of(period.get() + 1).since(self.current.trusted);
        [forgetting, self.now().after(wait)].into_iter().filter(|at| *at > self.now()).min()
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
