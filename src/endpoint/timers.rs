//! When to speak, when to try again, and how much may be spent.

use core::time::Duration;

use super::clock::Steady;
use super::random::Ratchet;
use super::timing::LONGEST_BEACON_INTERVAL;

/// The intervals of the Trickle timer (RFC 6206): short after a change, and long while all agree.
pub(super) struct Trickle {
    shortest: Duration,
    interval: Duration,
    ends: Steady,
    /// Absent once this interval's turn has come.
    turn: Option<Steady>,
    has_heard_agreement: bool,
}

/// What a Trickle timer has come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    /// Nobody has said the same in this interval.
    Speak,
    Suppressed,
    /// It has missed a whole interval, and so may have missed anything.
    Overslept,
}

impl Trickle {
    /// A timer that starts at its longest interval.
    pub(super) fn new(shortest: Duration, now: Steady, rng: &mut Ratchet) -> Self {
        let mut timer = Self {
            shortest,
            interval: shortest,
            ends: now,
            turn: None,
            has_heard_agreement: false,
        };
        timer.begin(LONGEST_BEACON_INTERVAL, now, rng);
        timer
    }

    fn begin(&mut self, interval: Duration, now: Steady, rng: &mut Ratchet) {
        self.interval = interval.min(LONGEST_BEACON_INTERVAL);
        self.ends = now.after(self.interval);
        self.turn = Some(now.after(self.interval / 2 + rng.jitter(self.interval / 2)));
        self.has_heard_agreement = false;
    }

    pub(super) fn hear_agreement(&mut self) {
        self.has_heard_agreement = true;
    }

    pub(super) fn reset(&mut self, now: Steady, rng: &mut Ratchet) {
        if self.interval > self.shortest {
            self.begin(self.shortest, now, rng);
        }
    }

    pub(super) fn advance(&mut self, now: Steady, rng: &mut Ratchet) -> Option<Turn> {
        let turn = if self.has_heard_agreement { Turn::Suppressed } else { Turn::Speak };
        let turn = self.turn.take_if(|at| *at <= now).map(|_| turn);
        if now.since(self.ends) > LONGEST_BEACON_INTERVAL / 2 {
            self.begin(self.shortest, now, rng);
            return Some(Turn::Overslept);
        }
        if now >= self.ends {
            self.begin(2 * self.interval, now, rng);
        }
        turn
    }

    pub(super) fn next(&self) -> Steady {
        self.turn.unwrap_or(self.ends)
    }
}

/// How the wait between tries grows.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    pub(super) first: Duration,
    pub(super) tries_per_doubling: u32,
    pub(super) longest: Duration,
}

impl Schedule {
    /// The wait after this many `tries`. It is jittered, so that two who have collided do not again.
    pub(super) fn wait(self, tries: u32, rng: &mut Ratchet) -> Duration {
        let wait = self.first.saturating_mul(2u32.saturating_pow(tries / self.tries_per_doubling));
        match wait < self.longest {
            true => wait + rng.jitter(wait),
            false => self.longest * 7 / 8 + rng.jitter(self.longest / 4),
        }
    }
}

/// Tries on a [`Schedule`].
#[derive(Clone, Copy, Default)]
pub(super) struct Backoff {
    tries: u32,
    next: Steady,
}

impl Backoff {
    pub(super) fn starting_at(next: Steady) -> Self {
        Self { tries: 0, next }
    }

    pub(super) fn tries(self) -> u32 {
        self.tries
    }

    pub(super) fn next(self) -> Steady {
        self.next
    }

    /// Notes a try that ended at `now`.
    pub(super) fn advance(&mut self, now: Steady, schedule: Schedule, rng: &mut Ratchet) {
        self.next = now.after(schedule.wait(self.tries, rng));
        self.tries = self.tries.saturating_add(1);
    }

    /// Brings the next try forward to `soon`.
    pub(super) fn hasten(&mut self, soon: Steady) {
        self.next = self.next.min(soon);
    }

    /// The other side has been heard, so a try that failed is worth making again `soon`.
    pub(super) fn restart(&mut self, soon: Steady) {
        *self = Self::starting_at(if self.tries > 0 { self.next.min(soon) } else { self.next });
    }
}

/// How long to wait for an answer, learned as in RFC 6298.
pub(super) struct RoundTrip {
    bounds: (Duration, Duration),
    /// The smoothed time and its variation, once there has been a sample.
    estimate: Option<(Duration, Duration)>,
    timeout: Duration,
}

impl RoundTrip {
    pub(super) fn new(first: Duration, (least, most): (Duration, Duration)) -> Self {
        Self { bounds: (least.min(first), most), estimate: None, timeout: first }
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Takes the time of an answer that can only have been to the one try.
    pub(super) fn measure(&mut self, sample: Duration) {
        let sample = sample.min(self.bounds.1);
        let (smoothed, variation) = self.estimate.map_or((sample, sample / 2), |(mean, spread)| {
            ((7 * mean + sample) / 8, (3 * spread + mean.abs_diff(sample)) / 4)
        });
        self.estimate = Some((smoothed, variation));
        self.timeout = (smoothed + 4 * variation).clamp(self.bounds.0, self.bounds.1);
    }

    /// An answer came only after a second try, which may have been too soon (Karn's rule).
    pub(super) fn lengthen(&mut self) {
        self.timeout = (self.timeout * 5 / 4).min(self.bounds.1);
    }
}

/// A token bucket.
pub(super) struct Bucket {
    /// The time that one token takes to earn, or none if no token is ever earned.
    cost: Option<Duration>,
    burst: u32,
    /// The time that has been earned and not spent.
    earned: Duration,
    updated: Steady,
}

impl Bucket {
    pub(super) fn new(per_hour: u32, burst: u32, initial: u32, now: Steady) -> Self {
        let cost = Duration::from_secs(3600)
            .checked_div(per_hour)
            .map(|cost| cost + Duration::from_nanos(1));
        Self { cost, burst, earned: cost.unwrap_or_default() * initial, updated: now }
    }

    /// When it will hold `tokens`.
    pub(super) fn ready_at(&self, tokens: u32) -> Option<Steady> {
        Some(self.updated.after((self.cost? * tokens).saturating_sub(self.earned)))
    }

    /// Spends `tokens`, if it holds that many.
    pub(super) fn take(&mut self, tokens: u32, now: Steady) -> bool {
        let Some(cost) = self.cost else { return false };
        self.earned = (self.earned + now.since(self.updated)).min(cost * self.burst);
        self.updated = now;
        self.earned.checked_sub(cost * tokens).map(|rest| self.earned = rest).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::Hasher;

    const SECOND: Duration = Duration::from_secs(1);

    fn rng() -> Ratchet {
        Ratchet::new(Hasher::new("test"))
    }

    #[test]
    fn trickle_doubles_keeps_quiet_on_agreement_and_notices_a_sleep() {
        let (rng, start) = (&mut rng(), Steady::default());
        let mut timer = Trickle::new(8 * SECOND, start, rng);
        timer.reset(start, rng);
        assert!((start.after(4 * SECOND)..start.after(8 * SECOND)).contains(&timer.next()));
        assert_eq!(timer.advance(timer.next(), rng), Some(Turn::Speak));
        assert_eq!(timer.advance(timer.next(), rng), None);
        timer.hear_agreement();
        assert_eq!(timer.advance(timer.next(), rng), Some(Turn::Suppressed));
        assert!(timer.next() == start.after(24 * SECOND));
        assert_eq!(timer.advance(start.after(3600 * SECOND), rng), Some(Turn::Overslept));
    }

    #[test]
    fn waits_grow_to_their_bound_and_differ() {
        let schedule = Schedule { first: SECOND, tries_per_doubling: 2, longest: 80 * SECOND };
        let rng = &mut rng();
        assert!((4 * SECOND..8 * SECOND).contains(&schedule.wait(5, rng)));
        assert!((70 * SECOND..90 * SECOND).contains(&schedule.wait(u32::MAX, rng)));
        assert_ne!(schedule.wait(0, rng), schedule.wait(0, rng));
    }

    #[test]
    fn the_round_trip_follows_its_samples_within_its_bounds() {
        let mut round_trip = RoundTrip::new(SECOND, (SECOND / 2, 16 * SECOND));
        (0..50).for_each(|_| round_trip.measure(3 * SECOND));
        assert!((3 * SECOND..4 * SECOND).contains(&round_trip.timeout()));
        (0..99).for_each(|_| round_trip.measure(Duration::ZERO));
        assert_eq!(round_trip.timeout(), SECOND / 2);
        (0..99).for_each(|_| round_trip.lengthen());
        assert_eq!(round_trip.timeout(), 16 * SECOND);
    }

    #[test]
    fn a_bucket_saves_up_no_more_than_its_burst() {
        let later = Steady::default().after(100 * SECOND);
        let mut bucket = Bucket::new(3600, 5, 0, Steady::default());
        assert!(!bucket.take(6, later) && bucket.take(5, later) && !bucket.take(1, later));
        assert!(bucket.take(1, bucket.ready_at(1).unwrap()));
    }
}
