//! When an endpoint asks its neighbours for a beacon, and what waits for their answer.
//!
//! It asks in three cases: the application has called `catch_up`; it is to send to several readers
//! after a long silence, in which one may have been revoked; or it needs a peer's clock to agree
//! before it forgets.

use crate::endpoint::env::Env;
use crate::endpoint::timing::{HOUR, Instant, LONG_SILENCE};

/// A comparison of views, for which messages to several readers wait.
#[derive(Clone, Copy)]
struct Hold {
    started: Instant,
    /// When its beacon left. Airtime may hold that up for longer than the whole hold.
    asked_at: Option<Instant>,
    has_agreement: bool,
}

#[derive(Default)]
pub(super) struct CatchUp {
    /// Its beacons ask for an answer, until a neighbour agrees.
    pub(super) wants_answer: bool,
    /// The application is to be told of that.
    pub(super) is_requested: bool,
    /// The latest one, which may be over.
    hold: Option<Hold>,
    /// When to ask for a peer's clock, while forgetting waits for one.
    ask_clock_at: Option<Instant>,
}

impl CatchUp {
    pub(super) fn hold(&mut self, env: &Env) {
        self.hold = Some(Hold { started: env.now(), asked_at: None, has_agreement: false });
    }

    pub(super) fn on_beacon_started(&mut self, now: Instant) {
        if let Some(hold) = &mut self.hold {
            hold.asked_at.get_or_insert(now);
        }
    }

    /// Whether its view is too old to send by. One neighbour's agreement does not refresh it, since
    /// that neighbour may be the revoked one. Only a hold does, even if nobody answers: otherwise a
    /// lone sender would wait before each message.
    pub(super) fn is_stale(&self, in_sync_at: Instant, env: &Env) -> bool {
        let checked_at = self.hold.map_or(in_sync_at, |hold| hold.started.max(in_sync_at));
        env.now().since(checked_at) >= LONG_SILENCE
    }

    /// When the hold ends. Even after one neighbour has agreed, the others have until `answers_end`
    /// to send what this endpoint's summary shows that it lacks.
    pub(super) fn held_until(&self, answers_end: Instant, env: &Env) -> Instant {
        let Some(Hold { asked_at, has_agreement, .. }) = self.hold else {
            return Instant::default();
        };
        let limit = asked_at.unwrap_or(env.now()).after(env.timing.longest_catch_up());
        if has_agreement && asked_at.is_some() { answers_end.min(limit) } else { limit }
    }

    pub(super) fn on_agreement(&mut self) {
        self.wants_answer = false;
        if let Some(hold) = &mut self.hold {
            hold.has_agreement = true;
        }
    }

    /// Says whether to ask for a peer's clock now. It first waits for a confirmation, which would
    /// tell it as much for nothing.
    pub(super) fn advance(&mut self, env: &Env) -> bool {
        if !env.clock.awaits_agreement() {
            self.ask_clock_at = None;
            return false;
        }
        let at = self.ask_clock_at.get_or_insert(env.now().after(env.timing.listening()));
        let is_due = *at <= env.now();
        if is_due {
            *at = env.now().after(HOUR);
        }
        is_due
    }

    /// When it will ask for a peer's clock, if that is soon enough to stay on for.
    pub(super) fn next_ask(&self, env: &Env) -> Option<Instant> {
        self.ask_clock_at.filter(|at| at.since(env.now()) <= 2 * env.timing.listening())
    }
}
