//! Which messages rest in the timetable, until when, and what wakes them. A resting message costs a
//! poll no time.

use core::time::Duration;

use super::Dispatcher;
use crate::endpoint::env::Env;
use crate::endpoint::outbox::flight::{Flight, FlightState};
use crate::endpoint::outbox::message::OutgoingMessage;
use crate::endpoint::outbox::saved::SavedOutbox;
use crate::endpoint::outbox::timetable::Rest;
use crate::endpoint::types::MessageId;
use crate::names::Slot;

impl Dispatcher {
    /// This message may be due sooner than it was.
    pub(in crate::endpoint::outbox) fn wake(&mut self, id: MessageId) {
        if let Some(flight) = self.flights.get_mut(&id) {
            self.timetable.change(id, &mut flight.rest, Rest::default());
        }
    }

    /// This recipient may be asked sooner than before, or may no longer be away.
    pub(in crate::endpoint::outbox) fn wake_all_for(&mut self, saved: &SavedOutbox, slot: Slot) {
        for &id in saved.index.queue(slot) {
            let Some(Flight { state: FlightState::Awaiting(late_at), rest, .. }) =
                self.flights.get(&id)
            else {
                continue;
            };
            if rest.is_dormant || rest.until > *late_at {
                self.wake(id);
            }
        }
    }

    /// Wakes the messages whose rest is over, and rests those that only wait. Only a message that
    /// is awake has a job.
    pub(in crate::endpoint::outbox) fn review(&mut self, saved: &SavedOutbox, env: &Env) {
        for id in self.timetable.to_review(env.now()) {
            let rest = saved.get(id).and_then(|message| self.rest(message, env));
            if let Some(flight) = self.flights.get_mut(&id) {
                self.timetable.change(id, &mut flight.rest, rest.unwrap_or_default());
            }
        }
    }

    /// How long a message can be left alone, if at all.
    fn rest(&self, message: &OutgoingMessage, env: &Env) -> Option<Rest> {
        let flight = self.flights.get(&message.metadata.id)?;
        let FlightState::Awaiting(late_at) = flight.state else { return None };
        let mut rest = Rest { until: env.now().after(Duration::MAX), is_dormant: true };
        for slot in message.waiting.iter().filter(|slot| !self.reachability.is_asleep(*slot, env)) {
            rest.until = rest.until.min(self.reachability.not_before(slot).max(late_at));
            rest.is_dormant &= self.reachability.is_away(slot, env);
        }
        // A long message keeps later ones from those of its readers who are there.
        let holds_others_back = message.segment_count() > 1 && !rest.is_dormant;
        (rest.until > env.now() && !holds_others_back).then_some(rest)
    }
}
