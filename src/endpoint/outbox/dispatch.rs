//! When each message's segments and questions are due.
//!
//! A message is sent in rounds. After each, its recipients have their slots in which to confirm. Those
//! who are late are asked, and the next round has what they say that they lack.

use alloc::vec::Vec;

use super::compose::{self, existing_channel, may_read};
use super::flight::{Flight, Progress, Round};
use super::recipients::Recipients;
use super::saved::{MAX_SEALS, Outgoing, SavedOutbox, Seal};
use crate::crypto::Signature;
use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::channels::Outbound;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Due, Finished, Lane, Purpose, Transmission};
use crate::endpoint::timers::{RoundTrip, Schedule};
use crate::endpoint::wire::{Content, Missing, PacketHead, Shortfall, Version};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Slot, SlotSet};

/// A message with more bytes than this goes behind all the shorter ones.
const BULK_LEN: usize = 512;
/// After a loss, this many messages that need no mending bring the spare fragments to an end.
const LOSS_MEMORY: u8 = 8;
/// After this many rounds that got nobody any further, a device need not stay on for the message.
const PATIENT_ROUNDS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum MessageJob {
    Send(MessageId),
    Ask(MessageId),
}

impl MessageJob {
    pub(super) fn id(self) -> MessageId {
        let (Self::Send(id) | Self::Ask(id)) = self;
        id
    }
}

pub(super) struct Dispatcher {
    flights: SortedMap<MessageId, Flight>,
    recipients: Recipients,
    round_trip: RoundTrip,
    /// While this is above zero, the link has lately lost fragments.
    recent_loss: u8,
}

fn first_round(message: &Outgoing, to: SlotSet, base: &Base) -> Round {
    let limit = if message.envelope.wants_confirmation {
        base.timing.segments_at_once()
    } else {
        usize::MAX
    };
    Round { to, segments: (0..message.segment_count()).take(limit).collect(), shortfall: None }
}

/// About the length of its packet, if it has just one.
fn packet_len(message: &Outgoing) -> usize {
    PacketHead::LEN
        + message.len()
        + if message.audience.only().is_some() { 8 } else { Signature::LEN }
}

impl Dispatcher {
    pub(super) fn new(saved: &SavedOutbox, is_resumed: bool, base: &mut Base) -> Self {
        let (now, timing) = (base.now(), &base.timing);
        let round_trip = RoundTrip::new(timing.round_trip(), timing.round_trip_bounds());
        let mut flights = SortedMap::new();
        for message in saved.iter() {
            let late_at = now.after(base.rng.jitter(round_trip.timeout()));
            flights.insert(message.envelope.id, Flight::new(Progress::Awaiting(late_at), false));
        }
        let everyone = base.roster.group().params().capacity().slots();
        let recipients = Recipients::new(everyone.filter(|_| is_resumed).collect());
        Self { flights, recipients, round_trip, recent_loss: 0 }
    }

    pub(super) fn add(&mut self, message: &Outgoing, outbound: &Outbound, base: &mut Base) {
        let (now, envelope) = (base.now(), message.envelope);
        let is_held = envelope.wants_confirmation
            && message.waiting.iter().all(|slot| self.recipients.is_asleep(slot, base));
        let mut at = now;
        if self.lane(message, &message.waiting, base) == Lane::Message {
            // Slots in one block of 8 always get different turns, and others differ by chance.
            let slot = base.roster.party().map_or(0, |own| own.slot().index() as u32);
            let turn = slot + slot / 8 * base.rng.roll(8);
            let has_opening = !outbound.may_have(envelope.version, &message.waiting, base);
            at = now.after(base.timing.stagger(turn, packet_len(message), has_opening));
        }
        let progress = match is_held {
            true => Progress::Awaiting(now),
            false => Progress::Due(first_round(message, message.waiting, base).into(), at),
        };
        self.flights.insert(envelope.id, Flight::new(progress, true));
    }

    pub(super) fn remove(&mut self, id: MessageId) {
        self.flights.remove(&id);
    }

    fn schedule(&self, base: &Base) -> Schedule {
        base.timing.retries(self.round_trip.timeout())
    }

    fn lane(&self, message: &Outgoing, to: &SlotSet, base: &Base) -> Lane {
        match message.len() > BULK_LEN {
            _ if message.is_urgent => Lane::Urgent,
            true => Lane::Bulk,
            false if to.iter().any(|slot| self.recipients.has_just_woken(slot, base)) => {
                Lane::Urgent
            }
            false => Lane::Message,
        }
    }

    pub(super) fn jobs<'a>(
        &'a self,
        saved: &'a SavedOutbox,
        outbound: &'a Outbound,
        base: &'a Base,
    ) -> impl Iterator<Item = Due<MessageJob>> {
        // A reader has room for few long messages at once, so each one's go in turn.
        let mut occupied = SlotSet::EMPTY;
        saved.iter().filter(|_| !base.clock.has_jumped()).filter_map(move |message| {
            let (id, flight) = (message.envelope.id, self.flights.get(&message.envelope.id)?);
            if message.segment_count() > 1 && !message.is_urgent {
                let is_behind =
                    !occupied.and(&message.waiting).is_empty() && message.seals.is_empty();
                if self.is_busy(message, base) {
                    occupied = occupied.or(&message
                        .waiting
                        .iter()
                        .filter(|slot| !self.recipients.is_away(*slot, base))
                        .collect());
                }
                if is_behind {
                    return None;
                }
            }
            match &flight.progress {
                Progress::Due(..)
                    if flight.sent.channel.is_some_and(|number| outbound.is_opening(number)) =>
                {
                    None
                }
                Progress::Due(round, at) => Some(Due {
                    lane: self.lane(message, &round.to, base),
                    at: *at,
                    job: MessageJob::Send(id),
                }),
                Progress::Awaiting(late_at) => {
                    let at = message
                        .waiting
                        .iter()
                        .filter_map(|slot| self.recipients.ask_at(slot, *late_at, base))
                        .min()?;
                    let lane = self.lane(message, &message.waiting, base).min(Lane::Message);
                    Some(Due { lane, at, job: MessageJob::Ask(id) })
                }
                Progress::OnAir(..) | Progress::Asking(..) => None,
            }
        })
    }

    /// What to transmit, if anything, and how the message has been sealed for it.
    pub(super) fn start(
        &mut self,
        message: &Outgoing,
        due: Due<MessageJob>,
        outbound: &mut Outbound,
        base: &mut Base,
    ) -> Result<(Option<Transmission>, Option<Seal>)> {
        match due.job {
            MessageJob::Send(id) => match self.flights.get_mut(&id) {
                Some(flight) => compose::segment(
                    message,
                    flight,
                    (due.lane, self.recent_loss > 0),
                    outbound,
                    base,
                ),
                None => Ok((None, None)),
            },
            MessageJob::Ask(_) => Ok((self.ask(message, due.lane, outbound, base)?, None)),
        }
    }

    /// Asks those who are late, or else makes the message due again.
    fn ask(
        &mut self,
        message: &Outgoing,
        lane: Lane,
        outbound: &Outbound,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let (envelope, now, schedule) = (message.envelope, base.now(), self.schedule(base));
        let Some(flight) = self.flights.get_mut(&envelope.id) else { return Ok(None) };
        let Progress::Awaiting(late_at) = flight.progress else { return Ok(None) };
        let late: SlotSet =
            message.waiting.iter().filter(|slot| !self.recipients.is_asleep(*slot, base)).collect();
        let is_due =
            |slot: &Slot| self.recipients.ask_at(*slot, late_at, base).is_some_and(|at| at <= now);
        let Some(slot) = late.iter().find(is_due) else { return Ok(None) };
        let allowed = may_read(message, base)?;
        let channel = existing_channel(message, flight, (&slot.into(), &allowed), outbound, base);

        // To send a short packet again takes fewer bytes than to ask. One try in four is a question all
        // the same, since only that finds out what is wrong.
        let is_short =
            envelope.version == Version::Three && base.timing.frames_in(packet_len(message)) == 1;
        // An offer most often opens a channel, and all its readers wait for the last, so it is asked about.
        let is_worth_repeating = is_short
            && envelope.content != Content::Transfer
            && message.seals.len() < MAX_SEALS / 2
            && self.recipients.tries(slot) % 4 != 2
            && channel.is_some_and(|number| !outbound.is_unproven(number));
        if message.seals.is_empty() || is_worth_repeating {
            let tried = late.iter().filter(|_| !message.seals.is_empty());
            tried.for_each(|slot| self.recipients.tried(slot, now, schedule, base));
            flight.progress = Progress::Due(first_round(message, late, base).into(), now);
            return Ok(None);
        }

        let (transmission, asked) = compose::question(
            message,
            (slot, late),
            channel.and_then(|number| outbound.tag(number)),
            lane,
            base,
        )?;
        let Some(transmission) = transmission else {
            self.recipients.tried(slot, now, schedule, base);
            return Ok(None);
        };
        flight.progress = Progress::Asking(asked.into(), late_at);
        let (purpose, slots) =
            (Purpose::Question(envelope.id), base.timing.answer_slots(asked.len()));
        Ok(Some(Transmission { purpose, slots, ..transmission }))
    }

    /// Timers start here, when the last frame has left. Says whether a round has ended.
    pub(super) fn on_sent(
        &mut self,
        message: &Outgoing,
        finished: &Finished,
        outbound: &Outbound,
        base: &mut Base,
    ) -> bool {
        let schedule = self.schedule(base);
        let Some(flight) = self.flights.get_mut(&message.envelope.id) else { return false };
        let is_question = match &flight.progress {
            Progress::Asking(asked, late_at) => {
                asked.iter().for_each(|slot| {
                    self.recipients.tried(slot, finished.answered_at, schedule, base)
                });
                flight.progress = Progress::Awaiting(if asked.len() > 1 {
                    finished.answered_at
                } else {
                    *late_at
                });
                true
            }
            _ => false,
        };
        if !is_question {
            if !flight.finish_segment(finished.left_at) {
                return false;
            }
            let is_first_on_channel =
                flight.sent.channel.is_some_and(|number| outbound.is_unproven(number));
            let allowance = if is_first_on_channel {
                base.timing.opening_allowance()
            } else {
                Default::default()
            };
            let wait = allowance
                + base.timing.resends(schedule.first).wait(flight.fruitless, &mut base.rng);
            flight.progress = Progress::Awaiting(finished.answered_at.after(wait));
        }
        flight.tries = (flight.tries.0.saturating_add(1), finished.left_at);
        flight.answered_at = finished.answered_at;
        !is_question
    }

    pub(super) fn on_lacks(
        &mut self,
        message: &Outgoing,
        slot: Slot,
        (missing, shortfall): (Missing, Shortfall),
        base: &mut Base,
    ) -> Option<(Lane, Steady)> {
        let (id, lane) = (message.envelope.id, self.lane(message, &slot.into(), base));
        let has_progressed = self.recipients.lacks(slot, (id, missing, shortfall));
        let flight = self.flights.get_mut(&id)?;
        let segments: Vec<_> =
            missing.indices().filter(|index| *index < message.segment_count()).collect();
        if segments.iter().any(|index| flight.sent.segments.contains(index)) {
            self.recent_loss = LOSS_MEMORY;
        }
        if has_progressed {
            flight.fruitless = 0;
        } else if matches!(flight.progress, Progress::Awaiting(_)) {
            flight.fruitless += 1;
        }
        // One resend serves every recipient that asks in its slot, or in version 2 soon after this one.
        let at = match message.envelope.version {
            Version::Two if message.waiting.len() > 1 => base.now().after(base.timing.gathering()),
            Version::Three if message.waiting.len() > 1 => flight.answered_at.max(base.now()),
            _ => base.now(),
        };
        let round = Round {
            to: slot.into(),
            segments: segments.into_iter().collect(),
            shortfall: Some(shortfall),
        };
        flight.want(round, base.timing.segments_at_once(), at);
        Some((lane, at))
    }

    pub(super) fn on_confirmed(
        &mut self,
        message: &Outgoing,
        slot: Slot,
        outbound: &mut Outbound,
        base: &Base,
    ) {
        let Some(flight) = self.flights.get_mut(&message.envelope.id) else { return };
        flight.fruitless = 0;
        let is_timed = message.audience.only().is_some()
            && flight.sent.channel.is_some_and(|number| !outbound.is_unproven(number));
        match flight.tries {
            (1, left_at) if is_timed => self.round_trip.measure(base.now().since(left_at)),
            (2.., _) if is_timed && message.segment_count() == 1 => self.round_trip.lengthen(),
            _ => {}
        }
        if message.waiting.len() == 1 && flight.tries.0 == 1 {
            self.recent_loss = self.recent_loss.saturating_sub(1);
        }
        flight.sent.channel.into_iter().for_each(|number| outbound.prove(number, slot));
    }

    /// `slot` has confirmed this message, and has had no higher id than those that it confirmed with it.
    pub(super) fn on_latest(&mut self, message: &Outgoing, slot: Slot) {
        if message.envelope.salt.is_some() && self.is_new(message.envelope.id) {
            self.recipients.check(slot);
        }
    }

    /// A recipient that has been away is answered at once, while it listens.
    pub(super) fn hear(&mut self, saved: &SavedOutbox, slot: Slot, base: &Base) {
        if self.recipients.hear(slot, base) {
            for message in saved.iter().filter(|message| message.waiting.contains(slot)) {
                if let Some(Flight { progress: Progress::Awaiting(late_at), .. }) =
                    self.flights.get_mut(&message.envelope.id)
                {
                    *late_at = base.now().min(*late_at);
                }
            }
        }
    }

    /// A message could not be sealed, and is left for a while.
    pub(super) fn postpone(&mut self, id: MessageId, base: &Base) {
        let late_at = base.now().after(self.schedule(base).longest);
        self.flights.entry(id).and_modify(|flight| flight.progress = Progress::Awaiting(late_at));
    }

    pub(super) fn interrupt(&mut self, id: MessageId, base: &Base) {
        self.flights.entry(id).and_modify(|flight| flight.interrupt(base.now()));
    }

    /// A segment that has waited out the next period too may be of one that its readers have forgotten.
    pub(super) fn is_wanted(&self, purpose: Purpose, base: &Base) -> bool {
        match purpose {
            Purpose::Segment(id) => self.flights.get(&id).is_some_and(|flight| {
                matches!(flight.progress, Progress::OnAir(..))
                    && flight.sent.period.is_none_or(|period| base.clock.is_near(period))
            }),
            Purpose::Question(id) => self
                .flights
                .get(&id)
                .is_some_and(|flight| matches!(flight.progress, Progress::Asking(..))),
            Purpose::Opening(_) | Purpose::Transfer(_) | Purpose::Other => true,
        }
    }

    pub(super) fn is_busy(&self, message: &Outgoing, base: &Base) -> bool {
        self.flights.get(&message.envelope.id).is_some_and(|flight| match flight.progress {
            _ if base.clock.has_jumped() => false,
            Progress::Awaiting(late_at) => {
                let may_answer = |slot| {
                    let soon = base.now().after(self.schedule(base).longest / 2);
                    !self.recipients.is_away(slot, base)
                        && self.recipients.ask_at(slot, late_at, base).is_some_and(|at| at < soon)
                };
                flight.fruitless < PATIENT_ROUNDS && message.waiting.iter().any(may_answer)
            }
            _ => true,
        })
    }

    /// Whether any message's recipients still have slots to answer in.
    pub(super) fn is_awaiting_slots(&self, base: &Base) -> bool {
        self.flights.values().any(|flight| flight.answered_at > base.now())
    }

    pub(super) fn bytes_due(&self, message: &Outgoing) -> usize {
        match self.flights.get(&message.envelope.id).map(|flight| &flight.progress) {
            Some(Progress::Due(round, _) | Progress::OnAir(round, _)) => {
                (round.segments.len() * usize::from(message.segment_len)).min(packet_len(message))
            }
            _ => 0,
        }
    }

    pub(super) fn is_new(&self, id: MessageId) -> bool {
        self.flights.get(&id).is_some_and(|flight| flight.is_new)
    }

    pub(super) fn is_away(&self, slot: Slot, base: &Base) -> bool {
        self.recipients.is_away(slot, base)
    }

    pub(super) fn any_unchecked(&self, slots: &SlotSet) -> bool {
        self.recipients.any_unchecked(slots)
    }

    pub(super) fn note_ahead(&mut self, slot: Slot, highest: MessageId) {
        self.recipients.note_ahead(slot, highest);
    }

    pub(super) fn is_ahead(&self, slot: Slot, id: MessageId) -> bool {
        self.recipients.is_ahead(slot, id)
    }

    pub(super) fn leave_alone(&mut self, slot: Slot, base: &Base) {
        self.recipients.leave_alone(slot, base.now().after(self.schedule(base).longest));
    }

    pub(super) fn retire(&mut self, slot: Slot) {
        self.recipients.remove(slot);
    }
}
