//! When each message's segments and questions are due.
//!
//! A message is sent in rounds. After each, its recipients have their turns in which to confirm.
//! Those who are late are asked, and the next round has what they say that they lack.

mod radio;
mod rests;

use alloc::vec::Vec;
use core::time::Duration;

use super::compose::{self, Conditions};
use super::flight::{Flight, FlightState, Round};
use super::message::{MAX_SENT, OutgoingMessage, SentPacket};
use super::reachability::Reachability;
use super::saved::SavedOutbox;
use super::timetable::{Rest, Timetable};
use crate::crypto::Signature;
use crate::endpoint::channels::{ChannelWriter, Outbound, must_sign};
use crate::endpoint::env::Env;
use crate::endpoint::journal::Journal;
use crate::endpoint::link::{Due, Finished, Lane, Purpose, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Instant, RetryPolicy, RoundTrip};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{Content, Lack, PacketHead, Receipt};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Party, Slot, SlotSet};

/// A message with more bytes than this goes behind all the shorter ones.
const BULK_LEN: usize = 512;
/// After a loss, messages get spare fragments until this many have needed no mending.
const LOSS_MEMORY: u8 = 8;
/// After this many rounds that got nobody any further, a device need not stay on for the message.
const PATIENT_ROUNDS: u8 = 4;
/// For this many readers, one signed question takes fewer bytes than a note each.
const ASK_TOGETHER_FROM: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageJob {
    Send(MessageId),
    Ask(MessageId),
}

impl MessageJob {
    pub(crate) fn id(self) -> MessageId {
        let (Self::Send(id) | Self::Ask(id)) = self;
        id
    }
}

pub(crate) struct Dispatcher {
    flights: SortedMap<MessageId, Flight>,
    pub(super) timetable: Timetable,
    pub(super) reachability: Reachability,
    round_trip: RoundTrip,
    /// Tries that left before this say nothing of whether the timeout is still too short.
    lengthened_at: Instant,
    /// While this is above zero, the link has lately lost fragments.
    recent_loss: u8,
    /// No message's turns for answers end later than this.
    answers_end: Instant,
    /// The new messages that have yet to start waiting for their turns, and how long they will.
    new_turns: Vec<(MessageId, Duration)>,
}

fn first_round(message: &OutgoingMessage, to: SlotSet, env: &Env) -> Round {
    let limit = if message.metadata.wants_confirmation {
        env.timing.segments_at_once()
    } else {
        usize::MAX
    };
    Round { to, segments: (0..message.segment_count()).take(limit).collect(), shortfall: None }
}

/// About the length of its packet, if it has just one.
fn packet_len(message: &OutgoingMessage, env: &Env) -> usize {
    PacketHead::LEN
        + message.len()
        + if must_sign(&message.audience, env) { Signature::LEN } else { size_of::<Receipt>() }
}

/// Whether it cannot be dated, or may have timed out.
fn waits_for_clock(message: &OutgoingMessage, env: &Env) -> bool {
    env.clock.has_jumped() || message.ends.is_some_and(|ends| env.clock.is_in_doubt(ends))
}

impl Dispatcher {
    /// After a restart it does not know who has what, so it starts by asking about each message.
    pub(super) fn new(saved: &SavedOutbox, env: &Env, dice: &mut Dice) -> Self {
        let round_trip = RoundTrip::new(env.timing.round_trip(), env.timing.round_trip_bounds());
        let mut dispatcher = Self {
            flights: SortedMap::new(),
            timetable: Timetable::default(),
            reachability: Reachability::default(),
            round_trip,
            lengthened_at: Instant::default(),
            recent_loss: 0,
            answers_end: Instant::default(),
            new_turns: Vec::new(),
        };
        for message in saved.iter() {
            let wait = env.timing.resumed_ask_wait() + dice.jitter(dispatcher.round_trip.timeout());
            let late_at = env.now().after(wait);
            dispatcher.insert(message.metadata.id, FlightState::Awaiting(late_at));
        }
        dispatcher
    }

    pub(super) fn add(
        &mut self,
        message: &OutgoingMessage,
        outbound: &Outbound,
        env: &Env,
        dice: &mut Dice,
    ) {
        let mut at = env.now();
        if self.lane(message, &message.waiting, env) == Lane::Message && !env.timing.is_instant() {
            let wait = radio::turn(message, !outbound.may_have(&message.waiting, env), env, dice);
            at = at.after(wait);
            self.new_turns.extend((!wait.is_zero()).then_some((message.metadata.id, wait)));
        }
        // A back end's message stays due until one of its devices sends an uplink.
        let waits_for_sleepers = message.metadata.wants_confirmation
            && !env.config.link.is_back_end()
            && message.waiting.iter().all(|slot| self.reachability.is_asleep(slot, env));
        let state = match waits_for_sleepers {
            true => FlightState::Awaiting(env.now()),
            false => FlightState::Due(first_round(message, message.waiting, env).into(), at),
        };
        self.insert(message.metadata.id, state);
    }

    fn insert(&mut self, id: MessageId, state: FlightState) {
        self.remove(id);
        self.flights.insert(id, Flight::new(state));
        self.timetable.add(id, Rest::default());
    }

    pub(super) fn remove(&mut self, id: MessageId) {
        if let Some(flight) = self.flights.remove(&id) {
            self.timetable.remove(id, flight.rest);
        }
    }

    fn retries(&self, env: &Env) -> RetryPolicy {
        env.timing.retries(self.round_trip.timeout())
    }

    fn lane(&self, message: &OutgoingMessage, to: &SlotSet, env: &Env) -> Lane {
        match message.len() > BULK_LEN {
            _ if message.is_urgent => Lane::Urgent,
            true => Lane::Bulk,
            // All that a back end seals is for a device that has just woken.
            false if env.config.link.is_back_end() => Lane::Message,
            false if to.iter().any(|slot| self.reachability.has_just_woken(slot, env)) => {
                Lane::Urgent
            }
            false => Lane::Message,
        }
    }

    pub(super) fn jobs<'a>(
        &'a self,
        saved: &'a SavedOutbox,
        outbound: &'a Outbound,
        env: &'a Env,
    ) -> impl Iterator<Item = Due<MessageJob>> {
        // A reader has room for few long messages at once, so it is sent one after another.
        let mut occupied = SlotSet::EMPTY;
        let awake = self.timetable.awake().filter_map(|id| saved.get(id));
        awake.filter(|message| !waits_for_clock(message, env)).filter_map(move |message| {
            let id = message.metadata.id;
            let flight = self.flights.get(&id)?;
            if message.segment_count() > 1 && !message.is_urgent {
                let is_behind =
                    !occupied.and(&message.waiting).is_empty() && message.sent.is_empty();
                if self.is_busy(message, env) {
                    let present = message
                        .waiting
                        .iter()
                        .filter(|slot| !self.reachability.is_away(*slot, env));
                    occupied = occupied.or(&present.collect());
                }
                if is_behind {
                    return None;
                }
            }
            match &flight.state {
                FlightState::Due(..)
                    if flight.sealing.channel.is_some_and(|number| outbound.is_opening(number)) =>
                {
                    None
                }
                FlightState::Due(round, at) => Some(Due {
                    lane: self.lane(message, &round.to, env),
                    at: *at,
                    job: MessageJob::Send(id),
                }),
                FlightState::Awaiting(late_at) => {
                    let at = message
                        .waiting
                        .iter()
                        .filter_map(|slot| self.reachability.ask_at(slot, *late_at, env))
                        .min()?;
                    let lane = self.lane(message, &message.waiting, env).min(Lane::Message);
                    Some(Due { lane, at, job: MessageJob::Ask(id) })
                }
                FlightState::OnAir(..) | FlightState::Asking(..) => None,
            }
        })
    }

    /// Whether the next segment of its round has left before. A long message's segments are known
    /// only on its present channel.
    pub(super) fn is_resend(&self, message: &OutgoingMessage) -> bool {
        let Some(Flight { state: FlightState::Due(round, _), sealing, .. }) =
            self.flights.get(&message.metadata.id)
        else {
            return false;
        };
        (message.segment_count() == 1 && !message.sent.is_empty())
            || round.segments.first().is_some_and(|index| sealing.segments.contains(index))
    }

    /// The next segment of a round, if it can go.
    pub(super) fn send(
        &mut self,
        message: &OutgoingMessage,
        lane: Lane,
        awaited: Option<MessageId>,
        writer: &mut ChannelWriter<'_>,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<Option<(Transmission, SentPacket)>> {
        let Some(flight) = self.flights.get_mut(&message.metadata.id) else { return Ok(None) };
        let conditions = Conditions { lane, is_lossy: self.recent_loss > 0, awaited };
        compose::segment(message, flight, conditions, writer, env, journal)
    }

    /// Asks those who are late, or else makes the message due again.
    pub(super) fn ask(
        &mut self,
        message: &OutgoingMessage,
        lane: Lane,
        outbound: &Outbound,
        env: &Env,
        dice: &mut Dice,
    ) -> Result<Option<Transmission>> {
        let now = env.now();
        let policy = self.retries(env);
        let reachability = &mut self.reachability;
        let Some(flight) = self.flights.get_mut(&message.metadata.id) else { return Ok(None) };
        let FlightState::Awaiting(late_at) = flight.state else { return Ok(None) };
        let late: SlotSet =
            message.waiting.iter().filter(|slot| !reachability.is_asleep(*slot, env)).collect();
        let is_due =
            |slot: &Slot| reachability.ask_at(*slot, late_at, env).is_some_and(|at| at <= now);
        let Some(slot) = late.iter().find(is_due) else { return Ok(None) };
        let channel = compose::existing_channel(message, flight, &slot.into(), outbound, env)?;

        // To send a short packet again takes fewer bytes than to ask. One try in four is a question
        // all the same, since only that finds out what is wrong. A transfer's offer is always asked
        // about, because its readers most often lack the opening too. A sleeper hears too few
        // tries for any to be spent on a packet that it may be unable to open.
        let may_be_open = |number| match env.peers.sleeps(Party::Member(slot)) {
            true => outbound.is_surely_open(number),
            false => !outbound.is_unconfirmed(number),
        };
        let is_worth_repeating = env.timing.frames_in(packet_len(message, env)) == 1
            && message.metadata.content != Content::Transfer
            && message.sent.len() < MAX_SENT / 2
            && reachability.tries(slot) % 4 != 2
            && flight.tries % 4 != 3
            && channel.is_some_and(may_be_open);
        if message.sent.is_empty() || is_worth_repeating {
            for slot in late.iter().filter(|_| !message.sent.is_empty()) {
                if flight.tries > 1 || !reachability.spend_credit(slot) {
                    reachability.on_try(slot, now, policy, env, dice);
                }
            }
            flight.state = FlightState::Due(first_round(message, late, env).into(), now);
            return Ok(None);
        }

        let asked = if late.len() >= ASK_TOGETHER_FROM { late } else { slot.into() };
        let tag = channel.and_then(|number| outbound.tag(number));
        let question = compose::question(message, asked, tag, lane, env)?;
        flight.state = FlightState::Asking(asked.into(), late_at);
        Ok(Some(question))
    }

    /// Timers start here, when the last frame has left. Says whether a round has ended.
    pub(super) fn on_sent(
        &mut self,
        message: &OutgoingMessage,
        finished: &Finished,
        outbound: &Outbound,
        env: &Env,
        dice: &mut Dice,
    ) -> bool {
        let Finished { left_at, answers_end, .. } = *finished;
        let policy = self.retries(env);
        let Some(flight) = self.flights.get_mut(&message.metadata.id) else { return false };
        let is_first = flight.sealing.channel.is_some_and(|number| outbound.is_unconfirmed(number));
        let failures = message.audience.only().map_or(0, |slot| self.reachability.tries(slot))
            + u32::from(flight.fruitless);
        let is_round = !matches!(flight.state, FlightState::Asking(..));
        let late_at = if let FlightState::Asking(asked, late_at) = &flight.state {
            for slot in asked.iter() {
                if flight.tries > 1 || !self.reachability.spend_credit(slot) {
                    self.reachability.on_try(slot, answers_end, policy, env, dice);
                }
            }
            let late_at = if asked.len() > 1 { answers_end } else { *late_at };
            match radio::spread(message, is_first, failures + 1, env, dice) {
                Duration::ZERO => late_at,
                spread => answers_end.after(policy.first + spread),
            }
        } else if flight.finish_segment(left_at) {
            let allowance = if is_first { env.timing.opening_allowance() } else { Duration::ZERO };
            let spread = radio::spread(message, is_first, failures, env, dice);
            answers_end.after(allowance + policy.wait(flight.fruitless.into(), dice) + spread)
        } else {
            return false;
        };
        flight.state = FlightState::Awaiting(late_at);
        flight.tries = flight.tries.saturating_add(1);
        flight.left_at = left_at;
        flight.answers_end = answers_end;
        self.answers_end = self.answers_end.max(answers_end);
        is_round
    }

    pub(super) fn on_lack(
        &mut self,
        message: &OutgoingMessage,
        slot: Slot,
        lack: Lack,
        env: &Env,
    ) -> Option<Due> {
        let lane = self.lane(message, &slot.into(), env);
        self.wake(lack.id);
        let has_progressed = self.reachability.on_lack(slot, lack);
        let flight = self.flights.get_mut(&lack.id)?;
        let segments = lack.segments.indices().filter(|index| *index < message.segment_count());
        let round = Round {
            to: slot.into(),
            segments: segments.collect(),
            shortfall: Some(lack.shortfall.after(flight.fruitless)),
        };
        if round.segments.iter().any(|index| flight.sealing.segments.contains(index)) {
            self.recent_loss = LOSS_MEMORY;
        }
        if has_progressed {
            flight.fruitless = 0;
        } else if matches!(flight.state, FlightState::Awaiting(_)) {
            flight.fruitless = flight.fruitless.saturating_add(1);
        }
        // It waits for the others' turns, so that one resend serves all who ask.
        let at =
            if message.waiting.len() > 1 { flight.answers_end.max(env.now()) } else { env.now() };
        flight.want(round, env.timing.segments_at_once(), at);
        Some(Due { lane, at, job: () })
    }

    /// Gives the round trip, if this confirmation shows it.
    pub(super) fn on_confirmed(
        &mut self,
        message: &OutgoingMessage,
        slot: Slot,
        outbound: &mut Outbound,
        env: &Env,
    ) -> Option<Duration> {
        let flight = self.flights.get_mut(&message.metadata.id)?;
        flight.fruitless = 0;
        // Waiting for a turn, or reading an opening, is no part of the round trip.
        let is_timed = message.audience.only().is_some()
            && flight.sealing.channel.is_some_and(|number| !outbound.is_unconfirmed(number));
        match flight.tries {
            1 if is_timed => self.round_trip.measure(env.now().since(flight.left_at)),
            2.. if is_timed
                && message.segment_count() == 1
                && flight.left_at > self.lengthened_at =>
            {
                self.round_trip.lengthen();
                self.lengthened_at = env.now();
            }
            _ => {}
        }
        if message.waiting.len() == 1 && flight.tries == 1 {
            self.recent_loss = self.recent_loss.saturating_sub(1);
        }
        if let Some(number) = flight.sealing.channel {
            outbound.on_confirmed(number, slot);
        }
        (is_timed && flight.tries == 1).then(|| env.now().since(flight.left_at))
    }

    /// A recipient that has been away is tried at once, while it listens.
    pub(super) fn on_heard(&mut self, saved: &SavedOutbox, slot: Slot, env: &Env) {
        let was_late = self.reachability.tries(slot) > 0;
        let was_away = self.reachability.on_heard(slot, env);
        for id in saved.index.queue(slot).iter().take_while(|_| was_away) {
            if let Some(Flight { state: FlightState::Awaiting(late_at), .. }) =
                self.flights.get_mut(id)
            {
                *late_at = env.now().min(*late_at);
            }
        }
        if was_late || was_away {
            self.wake_all_for(saved, slot);
        }
    }

    /// This recipient cannot read the present period, so it is left alone for a while.
    pub(crate) fn on_clock_mismatch(&mut self, slot: Slot, env: &Env) {
        self.reachability.leave_alone(slot, env.now().after(self.retries(env).longest));
    }

    pub(super) fn back_off(&mut self, id: MessageId, env: &Env) {
        let late_at = env.now().after(self.retries(env).longest);
        if let Some(flight) = self.flights.get_mut(&id) {
            flight.state = FlightState::Awaiting(late_at);
        }
    }

    /// What was leaving for this message has been dropped.
    pub(crate) fn on_dropped(&mut self, id: MessageId, env: &Env) {
        if let Some(flight) = self.flights.get_mut(&id) {
            flight.interrupt(env.now());
        }
    }

    /// Whether an object that is leaving should go on. A segment is dropped once it has waited for
    /// airtime through a whole period, since its readers may have forgotten its date.
    pub(crate) fn is_wanted(&self, purpose: Purpose, env: &Env) -> bool {
        match purpose {
            Purpose::Segment(id) => self.flights.get(&id).is_some_and(|flight| {
                matches!(flight.state, FlightState::OnAir(..))
                    && flight.sealing.period.is_none_or(|period| env.clock.is_near(period))
            }),
            Purpose::Question(id) => self
                .flights
                .get(&id)
                .is_some_and(|flight| matches!(flight.state, FlightState::Asking(..))),
            _ => true,
        }
    }

    pub(super) fn is_busy(&self, message: &OutgoingMessage, env: &Env) -> bool {
        self.flights.get(&message.metadata.id).is_some_and(|flight| match flight.state {
            _ if waits_for_clock(message, env) => false,
            FlightState::Awaiting(late_at) => {
                let may_answer = |slot| {
                    let soon = env.now().after(self.retries(env).longest / 2);
                    !self.reachability.is_away(slot, env)
                        && self.reachability.ask_at(slot, late_at, env).is_some_and(|at| at < soon)
                };
                flight.fruitless < PATIENT_ROUNDS && message.waiting.iter().any(may_answer)
            }
            _ => true,
        })
    }

    /// Whether any message's recipients still have turns to answer in.
    pub(crate) fn is_awaiting_answers(&self, env: &Env) -> bool {
        self.answers_end > env.now()
            && self.flights.values().any(|flight| flight.answers_end > env.now())
    }

    pub(super) fn bytes_due(&self, message: &OutgoingMessage, env: &Env) -> usize {
        match self.flights.get(&message.metadata.id).map(|flight| &flight.state) {
            Some(FlightState::Due(round, _) | FlightState::OnAir(round, _)) => {
                (round.segments.len() * usize::from(message.segment_len))
                    .min(packet_len(message, env))
            }
            _ => 0,
        }
    }
}
