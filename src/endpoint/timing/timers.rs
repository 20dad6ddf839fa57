//! When to speak, when to try again, and how much may be spent.

use core::ops::RangeInclusive;
use core::time::Duration;

use super::Instant;
use crate::endpoint::random::Dice;

/// The intervals of the Trickle timer (RFC 6206): short after a change, and long while all agree.
pub(crate) struct Trickle {
    shortest: Duration,
    longest: Duration,
    interval: Duration,
    ends: Instant,
    /// The moment in this interval at which it may speak. It is absent once that has come.
    tick: Option<Instant>,
    has_heard_agreement: bool,
}

/// What a Trickle timer has come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tick {
    /// Nobody has said the same in this interval.
    Speak,
    Suppressed,
    /// It has missed a whole interval, and so may have missed anything.
    Overslept,
}

impl Trickle {
    /// A timer that starts at its longest interval.
    pub(crate) fn new(
        shortest: Duration,
        longest: Duration,
        now: Instant,
        dice: &mut Dice,
    ) -> Self {
        let mut timer = Self {
            shortest,
            longest,
            interval: shortest,
            ends: now,
            tick: None,
            has_heard_agreement: false,
        };
        timer.begin(longest, now, dice);
        timer
    }

    fn begin(&mut self, interval: Duration, now: Instant, dice: &mut Dice) {
        self.interval = interval.min(self.longest);
        self.ends = now.after(self.interval);
        self.tick = Some(now.after(self.interval / 2 + dice.jitter(self.interval / 2)));
        self.has_heard_agreement = false;
    }

    pub(crate) fn set_shortest(&mut self, shortest: Duration) {
        self.shortest = shortest;
    }

    pub(crate) fn hear_agreement(&mut self) {
        self.has_heard_agreement = true;
    }

    pub(crate) fn reset(&mut self, now: Instant, dice: &mut Dice) {
        if self.interval > self.shortest {
            self.begin(self.shortest, now, dice);
        }
    }

    pub(crate) fn advance(&mut self, now: Instant, dice: &mut Dice) -> Option<Tick> {
        let tick = if self.has_heard_agreement { Tick::Suppressed } else { Tick::Speak };
        let tick = self.tick.take_if(|at| *at <= now).map(|_| tick);
        if now.since(self.ends) > self.longest / 2 {
            self.begin(self.shortest, now, dice);
            return Some(Tick::Overslept);
        }
        if now >= self.ends {
            self.begin(2 * self.interval, now, dice);
        }
        tick
    }

    pub(crate) fn next(&self) -> Instant {
        self.tick.unwrap_or(self.ends)
    }
}

/// How the wait between tries grows.
#[derive(Clone, Copy)]
pub(crate) struct RetryPolicy {
    pub(crate) first: Duration,
    pub(crate) tries_per_doubling: u32,
    pub(crate) longest: Duration,
}

impl RetryPolicy {
    /// The wait after this many `tries`. It is jittered, so that two who have collided do not
    /// again.
    pub(crate) fn wait(self, tries: u32, dice: &mut Dice) -> Duration {
        let wait = self.first.saturating_mul(2u32.saturating_pow(tries / self.tries_per_doubling));
        match wait < self.longest {
            true => wait + dice.jitter(wait),
            false => self.longest * 7 / 8 + dice.jitter(self.longest / 4),
        }
    }
}

/// Tries on a [`RetryPolicy`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Backoff {
    tries: u32,
    next: Instant,
}

impl Backoff {
    pub(crate) fn starting_at(next: Instant) -> Self {
        Self { tries: 0, next }
    }

    pub(crate) fn tries(self) -> u32 {
        self.tries
    }

    pub(crate) fn next(self) -> Instant {
        self.next
    }

    /// Notes a try that ended at `now`.
    pub(crate) fn advance(&mut self, now: Instant, policy: RetryPolicy, dice: &mut Dice) {
        self.next = now.after(policy.wait(self.tries, dice));
        self.tries = self.tries.saturating_add(1);
    }

    /// The other side has been heard, so a try that failed is worth making again `soon`.
    pub(crate) fn restart(&mut self, soon: Instant) {
        *self = Self::starting_at(if self.tries > 0 { self.next.min(soon) } else { self.next });
    }
}

/// How long to wait for an answer, learned as in RFC 6298.
pub(crate) struct RoundTrip {
    bounds: RangeInclusive<Duration>,
    /// The smoothed time and its variation, once there has been a sample.
    estimate: Option<(Duration, Duration)>,
    timeout: Duration,
}

impl RoundTrip {
    pub(crate) fn new(first: Duration, bounds: RangeInclusive<Duration>) -> Self {
        Self { bounds: first.min(*bounds.start())..=*bounds.end(), estimate: None, timeout: first }
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Takes the time of an answer to a first try. After a second, nobody knows which it answers.
    pub(crate) fn measure(&mut self, sample: Duration) {
        let sample = sample.min(*self.bounds.end());
        let (smoothed, variation) = self.estimate.map_or((sample, sample / 2), |(mean, spread)| {
            ((7 * mean + sample) / 8, (3 * spread + mean.abs_diff(sample)) / 4)
        });
        self.estimate = Some((smoothed, variation));
        self.timeout = (smoothed + 4 * variation).clamp(*self.bounds.start(), *self.bounds.end());
    }

    /// An answer came only after a second try, which may have been too soon (Karn's rule).
    pub(crate) fn lengthen(&mut self) {
        self.timeout = (self.timeout * 5 / 4).min(*self.bounds.end());
    }
}

/// A wait of `least`, and at random up to `spread` more.
#[derive(Clone, Copy)]
pub(crate) struct RandomWait {
    pub(crate) least: Duration,
    pub(crate) spread: Duration,
}

impl RandomWait {
    pub(crate) fn draw(self, dice: &mut Dice) -> Duration {
        self.least + dice.jitter(self.spread)
    }
}

/// Lets something happen at most once in each gap.
#[derive(Clone, Copy, Default)]
pub(crate) struct RateLimit {
    next: Instant,
}

impl RateLimit {
    /// Whether it may happen now. If so, it may not again until `gap` has passed.
    pub(crate) fn allow(&mut self, now: Instant, gap: Duration) -> bool {
        let is_allowed = self.next <= now;
        if is_allowed {
            self.next = now.after(gap);
        }
        is_allowed
    }

    pub(crate) fn hold_until(&mut self, time: Instant) {
        self.next = self.next.max(time);
    }
}

pub(crate) struct TokenBucket {
    /// The time that one token takes to accrue.
    cost: Duration,
    burst: u32,
    /// The time that has accrued and not been spent.
    balance: Duration,
    updated: Instant,
}

impl TokenBucket {
    /// A full one.
    pub(crate) fn new(per_second: u32, burst: u32, now: Instant) -> Self {
        let cost = Duration::from_secs(1) / per_second + Duration::from_nanos(1);
        Self { cost, burst, balance: cost * burst, updated: now }
    }

    pub(crate) fn is_empty(&self, now: Instant) -> bool {
        self.updated.after(self.cost.saturating_sub(self.balance)) > now
    }

    /// Spends a token, if it holds one.
    pub(crate) fn take(&mut self, now: Instant) -> bool {
        self.balance = (self.balance + now.since(self.updated)).min(self.cost * self.burst);
        self.updated = now;
        self.balance.checked_sub(self.cost).map(|rest| self.balance = rest).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::Hasher;

    const SECOND: Duration = Duration::from_secs(1);

    fn dice() -> Dice {
        crate::endpoint::random::Randomness::new(Hasher::new("test")).dice
    }

    #[test]
    fn trickle_doubles_keeps_quiet_on_agreement_and_notices_a_sleep() {
        let dice = &mut dice();
        let start = Instant::default();
        let mut timer = Trickle::new(8 * SECOND, 2400 * SECOND, start, dice);
        timer.reset(start, dice);
        assert!((start.after(4 * SECOND)..start.after(8 * SECOND)).contains(&timer.next()));
        assert_eq!(timer.advance(timer.next(), dice), Some(Tick::Speak));
        assert_eq!(timer.advance(timer.next(), dice), None);
        timer.hear_agreement();
        assert_eq!(timer.advance(timer.next(), dice), Some(Tick::Suppressed));
        assert!(timer.next() == start.after(24 * SECOND));
        assert_eq!(timer.advance(start.after(3600 * SECOND), dice), Some(Tick::Overslept));
    }

    #[test]
    fn waits_grow_to_their_bound_and_differ() {
        let policy = RetryPolicy { first: SECOND, tries_per_doubling: 2, longest: 80 * SECOND };
        let dice = &mut dice();
        assert!((4 * SECOND..8 * SECOND).contains(&policy.wait(5, dice)));
        assert!((70 * SECOND..90 * SECOND).contains(&policy.wait(u32::MAX, dice)));
        assert_ne!(policy.wait(0, dice), policy.wait(0, dice));
    }

    #[test]
    fn the_round_trip_follows_its_samples_within_its_bounds() {
        let mut round_trip = RoundTrip::new(SECOND, SECOND / 2..=16 * SECOND);
        (0..50).for_each(|_| round_trip.measure(3 * SECOND));
        assert!((3 * SECOND..4 * SECOND).contains(&round_trip.timeout()));
        (0..99).for_each(|_| round_trip.measure(Duration::ZERO));
        assert_eq!(round_trip.timeout(), SECOND / 2);
        (0..99).for_each(|_| round_trip.lengthen());
        assert_eq!(round_trip.timeout(), 16 * SECOND);
    }

    #[test]
    fn a_bucket_saves_up_no_more_than_its_burst() {
        let later = Instant::default().after(100 * SECOND);
        let mut bucket = TokenBucket::new(1, 5, Instant::default());
        assert_eq!((0..9).filter(|_| bucket.take(later)).count(), 5);
        assert!(bucket.is_empty(later) && bucket.take(later.after(2 * SECOND)));
    }
}
