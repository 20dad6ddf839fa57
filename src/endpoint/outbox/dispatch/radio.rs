//! The dispatcher's waits that only a radio needs: for a turn in a crowd, and for class A's next
//! uplink.

use alloc::vec::Vec;
use core::time::Duration;

use super::{Dispatcher, first_round, packet_len};
use crate::endpoint::env::Env;
use crate::endpoint::outbox::flight::{Flight, FlightState};
use crate::endpoint::outbox::message::OutgoingMessage;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Crowd, RoundTrip};
use crate::names::{Party, Slot};

/// Everyone hears a beacon at once, so they spread out as if they had failed this often.
const FAILURES_OF_A_BEACON: u32 = 2;

fn crowd(message: &OutgoingMessage, needs_opening: bool, env: &Env) -> Crowd {
    let members = env.view.group().members();
    let count = env.view.member_count();
    // Outside senders come after the members.
    let rank = match env.view.party() {
        Some(Party::Sender(slot)) => count + slot.index(),
        own => members.take_while(|it| Some(Party::Member(it.slot())) != own).count(),
    } as u32;
    let size = (count as u32).max(rank + 1);
    Crowd { rank, size, packet_len: packet_len(message, env), needs_opening }
}

/// How long a new message waits, so that those who send at the same instant do not collide.
pub(super) fn turn(
    message: &OutgoingMessage,
    needs_opening: bool,
    env: &Env,
    dice: &mut Dice,
) -> Duration {
    let crowd = crowd(message, needs_opening, env);
    match message.metadata.wants_confirmation {
        true => env.timing.confirmed_turn(crowd, dice),
        false => env.timing.once_turn(crowd, time_left(message, env).map(|it| it / 2), dice),
    }
}

/// How much later than usual a message is tried again. Only those for one reader come in crowds.
/// One for a sleeper cannot wait.
pub(super) fn spread(
    message: &OutgoingMessage,
    needs_opening: bool,
    failures: u32,
    env: &Env,
    dice: &mut Dice,
) -> Duration {
    if failures == 0 && message.is_urgent
        || env.timing.is_instant()
        || message.audience.only().is_none_or(|reader| env.peers.sleeps(Party::Member(reader)))
    {
        return Duration::ZERO;
    }
    let spread = env.timing.spread(crowd(message, needs_opening, env), failures, dice);
    time_left(message, env)
        .map_or(spread, |left| if spread > left / 2 { dice.jitter(left / 2) } else { spread })
}

fn time_left(message: &OutgoingMessage, env: &Env) -> Option<Duration> {
    message.ends.map(|ends| ends.since(env.now()))
}

impl Dispatcher {
    /// Starts the new messages' waits for their turns again, at each poll while a write
    /// `is_to_come`. A write to flash can outlast many turns, and the devices that had those turns
    /// would then all start together.
    pub(crate) fn restart_turns(&mut self, is_to_come: bool, env: &Env) {
        for (id, wait) in &self.new_turns {
            if let Some(Flight { state: FlightState::Due(_, at), .. }) = self.flights.get_mut(id) {
                *at = env.now().after(*wait);
            }
        }
        self.new_turns.retain(|_| is_to_come);
    }

    /// The reader of this message has sent a beacon. Everyone who was waiting for that reader has
    /// heard it at once, so this spreads their next tries out.
    pub(in crate::endpoint::outbox) fn on_broadcast(
        &mut self,
        message: &OutgoingMessage,
        needs_opening: bool,
        reader: Slot,
        env: &Env,
        dice: &mut Dice,
    ) {
        let wait = spread(message, needs_opening, FAILURES_OF_A_BEACON, env, dice);
        if !wait.is_zero() && self.flights.get(&message.metadata.id).is_some_and(|it| it.tries > 1)
        {
            self.reachability.leave_alone(reader, env.now().after(wait));
        }
    }

    /// This message's confirmation is not late until `wait` has passed, unless it cannot wait.
    pub(in crate::endpoint::outbox) fn expect_confirmation(
        &mut self,
        message: &OutgoingMessage,
        wait: Duration,
        env: &Env,
    ) {
        let id = message.metadata.id;
        if let Some(Flight { state: FlightState::Awaiting(late_at), .. }) =
            self.flights.get_mut(&id)
            && !message.is_urgent
        {
            *late_at = env.now().after(time_left(message, env).map_or(wait, |it| wait.min(it / 2)));
            self.wake(id);
        }
    }

    /// A short message is due again for this reader. A long one waits for a question instead.
    pub(in crate::endpoint::outbox) fn reseal(
        &mut self,
        message: &OutgoingMessage,
        reader: Slot,
        env: &Env,
    ) {
        let id = message.metadata.id;
        if let Some(flight) = self.flights.get_mut(&id).filter(|_| message.segment_count() == 1) {
            flight.want(first_round(message, reader.into(), env), 1, env.now());
            self.wake(id);
        }
    }

    pub(crate) fn on_new_link(&mut self, env: &Env) {
        self.round_trip = RoundTrip::new(env.timing.round_trip(), env.timing.round_trip_bounds());
        for id in self.flights.keys().copied().collect::<Vec<_>>() {
            self.wake(id);
        }
    }
}
