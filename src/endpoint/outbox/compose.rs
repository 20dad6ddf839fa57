//! Making a message's segments and questions, and choosing the channel for them.

use super::flight::{Flight, FlightState};
use super::message::{OutgoingMessage, SentPacket};
use crate::encoding::hash;
use crate::endpoint::channels::{ChannelWriter, Outbound};
use crate::endpoint::env::Env;
use crate::endpoint::journal::Journal;
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{Body, ChannelTag, Counter, Note, Question, Unsigned};
use crate::error::Result;
use crate::names::{Party, SlotSet};

/// What a segment's form depends on, beside its own message.
pub(super) struct Conditions {
    pub(super) lane: Lane,
    /// The link has lately lost fragments.
    pub(super) is_lossy: bool,
    /// An older message that its readers must not forget.
    pub(super) awaited: Option<MessageId>,
}

/// The first segment of the round that is due. There is none if it must wait for its channel's
/// opening, or if nobody needs it any more.
pub(super) fn segment(
    message: &OutgoingMessage,
    flight: &mut Flight,
    Conditions { lane, is_lossy, awaited }: Conditions,
    writer: &mut ChannelWriter<'_>,
    env: &Env,
    journal: &mut Journal,
) -> Result<Option<(Transmission, SentPacket)>> {
    let metadata = message.metadata;
    let period = env.clock.period()?;
    let FlightState::Due(round, at) = &flight.state else { return Ok(None) };
    let due = Due { lane, at: *at, job: metadata.id };
    let to = round.to.and(&message.waiting);
    let shortfall = round.shortfall;
    let Some(index) = round.segments.first().copied().filter(|_| !to.is_empty()) else {
        flight.state = FlightState::Awaiting(env.now());
        return Ok(None);
    };
    let channel = match existing_channel(message, flight, &to, writer.channels(), env)? {
        Some(channel) => channel,
        None => writer.open(to, due, env, journal)?,
    };
    flight.use_channel(channel, period);
    if writer.wait_for(channel, due.map(drop)) {
        return Ok(None);
    }

    let (packet, tag) = writer.seal(channel, &message.segment(index, awaited), env, journal)?;
    let is_resend = !flight.sealing.segments.insert(index);
    flight.start_segment(index);
    let mut transmission =
        Transmission::new(lane, to.iter().map(Party::Member).collect(), Unsigned::Bytes(packet));
    transmission.purpose = Purpose::Segment(metadata.id);
    transmission.amount = match shortfall {
        Some(shortfall) if is_resend => Amount::More(shortfall),
        // On a good link, mending the rare loss costs less than spares for every message.
        _ if metadata.wants_confirmation && !is_lossy => Amount::Exact,
        _ => Amount::WithSpares,
    };
    if metadata.wants_confirmation {
        let readers = writer.channels().reader_count(channel).unwrap_or(to.len());
        transmission.answer_time = env.timing.confirmation_turns(readers);
    }
    let receipt = if message.segment_count() > 1 { metadata.receipt } else { tag };
    Ok(Some((transmission, SentPacket { receipt, period })))
}

/// Asks whether a message has been delivered. One reader gets a note, and several a signed
/// question.
pub(super) fn question(
    message: &OutgoingMessage,
    asked: SlotSet,
    channel: Option<ChannelTag>,
    lane: Lane,
    env: &Env,
) -> Result<Transmission> {
    let question = Question {
        id: message.metadata.id,
        channel: channel.unwrap_or_default(),
        receipt: message.sent.last().map_or([0; 4], |sent| hash::prefix(&sent.receipt.0)),
        period: env.clock.period()?,
    };
    let transmission = match asked.only() {
        Some(reader) => Transmission::note(lane, Party::Member(reader), Note::Question(question)),
        None => {
            let to = asked.iter().map(Party::Member).collect();
            let object = Unsigned::Control(Body::Question(question, asked));
            Transmission { amount: Amount::WithSpares, ..Transmission::new(lane, to, object) }
        }
    };
    let answer_time = env.timing.answer_turns(asked.len());
    Ok(Transmission { purpose: Purpose::Question(question.id), answer_time, ..transmission })
}

/// Who may be able to read the message if it is sealed now. In a later period that is only those
/// who are still waiting: a reader that has confirmed it must be able to forget it.
fn may_read<'a>(message: &'a OutgoingMessage, env: &Env) -> Result<&'a SlotSet> {
    let period = env.clock.period()?;
    let is_first_period =
        period.is_none() || message.sent.first().is_none_or(|sent| sent.period == period);
    Ok(if is_first_period { &message.audience } else { &message.waiting })
}

/// A channel that all of `to` can read, and nobody who must not. The last one used comes first.
pub(super) fn existing_channel(
    message: &OutgoingMessage,
    flight: &Flight,
    to: &SlotSet,
    outbound: &Outbound,
    env: &Env,
) -> Result<Option<Counter>> {
    let allowed = may_read(message, env)?;
    let fits =
        |readers: SlotSet| to.without(&readers).is_empty() && readers.without(allowed).is_empty();
    let last =
        flight.sealing.channel.filter(|number| outbound.readers(*number, env).is_some_and(fits));
    Ok(last.or_else(|| outbound.find(allowed, env)).or_else(|| outbound.find(to, env)))
}
