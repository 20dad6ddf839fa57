//! What other parties' frames say of their clocks.

use super::Driver;
use crate::endpoint::types::Event;
use crate::keys::Identity;
use crate::names::Period;

impl Driver {
    /// A fresh and authentic frame has said which period its writer is in, or that it is undated.
    /// Says whether that has been reported as a mismatch.
    pub(super) fn on_peer_period(&mut self, peer: &Identity, period: Option<Period>) -> bool {
        let clock = &mut self.env.clock;
        if let Some(period) = period {
            clock.on_peer_period(period);
        }
        let is_mismatch = period.is_some() != clock.is_dated()
            || period.is_some_and(|period| clock.disagrees_with(period));
        is_mismatch && self.report_mismatch(peer, period)
    }

    pub(super) fn report_mismatch(&mut self, peer: &Identity, period: Option<Period>) -> bool {
        let Self { env, transmitter, .. } = self;
        // A downlink that has waited at the network server says nothing of its writer's clock.
        let is_only_old =
            |period| env.clock.was_near(period, transmitter.uplinks.longest_delay(env.now()));
        if env.config.link.is_class_a_device() && period.is_some_and(is_only_old) {
            return false;
        }
        let is_allowed = env.peers.allow_clock_report(peer.party(), env.clock.now());
        if is_allowed {
            let user = peer.user().clone();
            self.events.push(match period.filter(|_| self.env.clock.is_dated()) {
                Some(period) => Event::ClockMismatch { user, period },
                None => Event::DatingMismatch { user },
            });
        }
        is_allowed
    }
}
