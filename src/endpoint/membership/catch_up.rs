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
        self.hold = Some(Hold { started: env.now(), has_agreement: false });
    }

    /// Only a hold ends this, and mere agreement does not: that may come from the very key that is
    /// revoked. A hold that nobody answers ends it too, or else each message would wait anew.
    pub(super) fn is_stale(&self, agreed_at: Instant, env: &Env) -> bool {
        let checked_at = self.hold.map_or(agreed_at, |hold| hold.started.max(agreed_at));
        env.now().since(checked_at) >= LONG_SILENCE
    }

    /// When the hold ends. Even after one neighbour has agreed, the others have until `answered_by`
    /// to send what this endpoint's summary shows that it lacks.
    pub(super) fn held_until(&self, answered_by: Instant, env: &Env) -> Instant {
        let Some(Hold { started, has_agreement }) = self.hold else { return Instant::default() };
        let limit = started.after(env.timing.longest_catch_up());
        if has_agreement && answered_by > started { answered_by.min(limit) } else { limit }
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
