//! Forgetting past periods.
//!
//! The keys that follow a period can take eighty pairings' time to derive, so a poll that has
//! nothing else to do takes one step. A running endpoint starts ahead of time. One that is late
//! refuses the forgotten periods at once, and erases their key when the last step is done.

#[cfg(test)]
mod tests;

use super::Driver;
use crate::endpoint::clock;
use crate::endpoint::timing::{FORGETTING_LEAD, FORGETTING_PATIENCE, FORGETTING_QUIET, Instant};
use crate::endpoint::types::Event;
use crate::error::Result;
use crate::names::Period;

impl Driver {
    pub(super) fn forget_past_periods(&mut self) -> Result<()> {
        let Self { env, journal, .. } = self;
        let Some(earliest) = env.clock.kept_from()? else { return Ok(()) };
        let period = env.clock.period().unwrap_or(None);
        let last_period = core::mem::replace(&mut self.period, period);
        let last_earliest = self.kept_from.replace(earliest);
        if last_period == period && last_earliest == Some(earliest) {
            return Ok(());
        }
        // The saved time is what the clock is judged against after a restart, so it must keep up.
        env.clock.save_if_stale(journal);
        self.transfers.reader.forget_before(earliest, journal);
        let had_old_keys = self.outbound.forget_before(earliest, journal)
            | self.inbound.forget_before(earliest, journal);
        if env.view.erasing_before().is_none() {
            self.late_since = env.now();
        }
        env.view.forget_before(earliest, journal);
        if had_old_keys || last_earliest < Some(earliest) {
            self.inbox.on_forgetting(env);
            // Storage has those keys, and the plaintexts of that period's messages. If a period key
            // has yet to go, the snapshot that drops it will serve.
            if env.view.erasing_before().is_none() {
                journal.request_snapshot();
            }
        }

        if let Some(readable) = env.view.earliest_period() {
            let is_forgotten =
                |period: Option<Period>| period.is_some_and(|period| period < readable);
            if is_forgotten(period) && !is_forgotten(last_period) {
                self.events.push(Event::ForgotTooSoon { until: clock::start_of(readable.get()) });
            }
        }
        Ok(())
    }

    /// Does the long work that a first start leaves, so that no poll meets it, and the first saved
    /// state has no key that the clock says to forget.
    pub(crate) fn finish_first_start(&mut self) {
        if self.env.clock.is_dated() {
            self.env.view.group().params().generators().f();
        }
        while let Some(earliest) = self.env.view.erasing_before() {
            self.derive_step(earliest);
        }
    }

    /// Whether it still holds the key of a period that it refuses.
    pub(crate) fn is_erasing(&self) -> bool {
        self.env.view.erasing_before().is_some()
    }

    /// Whether the next poll would take a step towards erasing that key.
    pub(crate) fn is_erasing_now(&self) -> bool {
        self.is_erasing() && self.due_forgetting_step().is_some()
    }

    /// When the next step is due, and the earliest period of the keys that it works towards.
    pub(super) fn next_forgetting_step(&self) -> Option<(Instant, Period)> {
        let env = &self.env;
        let (from, by, earliest) = match env.view.erasing_before() {
            Some(earliest) => (env.now(), self.late_since.after(FORGETTING_PATIENCE), earliest),
            // A sleeper would lose what it had derived ahead of time.
            None if env.config.sleeps => return None,
            None => {
                let next = env.clock.next_forgetting();
                let (due, next) = next.filter(|(_, next)| env.view.lacks_keys_from(*next))?;
                (due.before(FORGETTING_LEAD), due, next)
            }
        };
        let at = if from > env.now() || self.has_time_for_a_step() { from } else { by };
        Some((at.max(env.now()), earliest))
    }

    /// A small device that is computing misses frames on a radio, and its own turns.
    fn has_time_for_a_step(&self) -> bool {
        let env = &self.env;
        env.timing.is_instant()
            || self.transmitter.is_idle()
                && !self.outbox.dispatcher.is_awaiting_answers(env)
                && self.next_action_at().is_none_or(|at| at > env.now().after(FORGETTING_QUIET))
    }

    fn due_forgetting_step(&self) -> Option<Period> {
        let (at, earliest) = self.next_forgetting_step()?;
        (at <= self.env.now()).then_some(earliest)
    }

    /// Takes a step if one is due, and says whether one was.
    pub(super) fn take_forgetting_step(&mut self) -> bool {
        self.due_forgetting_step().map(|earliest| self.derive_step(earliest)).is_some()
    }

    fn derive_step(&mut self, earliest: Period) {
        let Self { env, journal, random, events, .. } = self;
        events.counters.key_steps += 1;
        if let Err(error) = env.view.derive_step(earliest, &mut random.secret, journal) {
            events.refuse(error);
        }
    }
}
