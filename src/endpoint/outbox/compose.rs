//! Making a message's segments and questions, and choosing the channel for them.

use super::flight::{Flight, Progress};
use super::saved::{Outgoing, Seal};
use crate::channel::ChannelTag;
use crate::encoding::hash;
use crate::endpoint::base::Base;
use crate::endpoint::channels::Outbound;
use crate::endpoint::link::{Amount, Lane, Purpose, Transmission};
use crate::endpoint::wire::{Body, Counter, Note, Question, Version};
use crate::error::Result;
use crate::names::{Party, Slot, SlotSet};

/// One signed poll takes fewer bytes than a question each for this many.
const POLL_FROM: usize = 4;

/// The first segment of a round that is due, unless it must wait for an opening, and how it was sealed.
pub(super) fn segment(
    message: &Outgoing,
    flight: &mut Flight,
    (lane, is_lossy): (Lane, bool),
    outbound: &mut Outbound,
    base: &mut Base,
) -> Result<(Option<Transmission>, Option<Seal>)> {
    let (envelope, period) = (message.envelope, base.clock.period()?);
    let Progress::Due(round, at) = &flight.progress else { return Ok((None, None)) };
    let turn = (lane, *at);
    let (mut to, shortfall) = (round.to.and(&message.waiting), round.shortfall);
    let Some(index) = round.segments.first().copied().filter(|_| !to.is_empty()) else {
        flight.progress = Progress::Awaiting(base.now());
        return Ok((None, None));
    };
    let alone = outbound.beyond_repair().and(&to).iter().next().filter(|_| shortfall.is_some());
    to = alone.map_or(to, SlotSet::from);
    let allowed = if alone.is_some() { to } else { may_read(message, base)? };
    let number = match existing_channel(message, flight, (&to, &allowed), outbound, base) {
        Some(number) => number,
        None => outbound.open((envelope.version, to), envelope.id, turn, base)?,
    };
    flight.use_channel(number, period);
    if outbound.wait_for(number, turn) {
        return Ok((None, None));
    }

    let (bytes, receipt) = match flight.sent.packets.get(&index) {
        Some(packet) => (packet.clone(), envelope.receipt),
        None => outbound.seal(number, &message.segment(index), base)?,
    };
    if envelope.version == Version::Two && envelope.wants_confirmation {
        flight.sent.packets.insert(index, bytes.clone());
    }
    let is_new = flight.sent.segments.insert(index);
    let is_optimistic =
        envelope.version == Version::Three && envelope.wants_confirmation && !is_lossy;
    let amount = match shortfall {
        Some(shortfall) if !is_new => Amount::More(shortfall),
        _ if is_optimistic => Amount::Exact,
        _ => Amount::WithSpares,
    };
    flight.start_segment(index);
    let readers = outbound.reader_count(number).unwrap_or(to.len());
    let to = to.iter().map(Party::Member).collect();
    let mut transmission =
        Transmission::new(Purpose::Segment(envelope.id), lane, envelope.version, bytes, to, amount);
    if envelope.wants_confirmation {
        transmission.slots = base.timing.confirmation_slots(readers);
    }
    let receipt = if message.segment_count() > 1 { envelope.receipt } else { receipt };
    Ok((Some(transmission), Some(Seal { receipt, period })))
}

/// A question for the recipient whose `turn` it is, or a poll of all who are `late`, and whom it asks.
pub(super) fn question(
    message: &Outgoing,
    (turn, late): (Slot, SlotSet),
    channel: Option<ChannelTag>,
    lane: Lane,
    base: &mut Base,
) -> Result<(Option<Transmission>, SlotSet)> {
    let envelope = message.envelope;
    let question = Question {
        id: envelope.id,
        channel: channel.unwrap_or_default(),
        receipt: message.seals.last().map_or([0; 4], |seal| hash::prefix(&seal.receipt.0)),
        period: base.clock.period()?,
    };
    let is_poll = envelope.version == Version::Three && late.len() >= POLL_FROM;
    let asked = if is_poll { late } else { turn.into() };
    let transmission = match is_poll {
        true => {
            let (bytes, to) = (
                base.sign(Version::Three, |_| Body::Poll(question, late))?,
                late.iter().map(Party::Member),
            );
            Some(Transmission::new(
                Purpose::Other,
                lane,
                Version::Three,
                bytes,
                to.collect(),
                Amount::WithSpares,
            ))
        }
        false => base.note(Party::Member(turn), envelope.version, lane, Note::Question(question)),
    };
    Ok((transmission, asked))
}

/// Who may be able to read the message if it is sealed now. In a later period that is only those who are
/// still waiting: one that has confirmed it must be able to forget it.
pub(super) fn may_read(message: &Outgoing, base: &Base) -> Result<SlotSet> {
    let period = base.clock.period()?;
    let is_first_period =
        period.is_none() || message.seals.first().is_none_or(|seal| seal.period == period);
    Ok(if is_first_period { message.audience } else { message.waiting })
}

/// A channel that all of `to` can read, and none but those `allowed`. The last one used comes first.
pub(super) fn existing_channel(
    message: &Outgoing,
    flight: &Flight,
    (to, allowed): (&SlotSet, &SlotSet),
    outbound: &Outbound,
    base: &Base,
) -> Option<Counter> {
    let fits =
        |readers: SlotSet| to.without(&readers).is_empty() && readers.without(allowed).is_empty();
    let find = |readers| outbound.find(message.envelope.version, readers, base);
    let last =
        flight.sent.channel.filter(|number| outbound.readers(*number, base).is_some_and(fits));
    last.or_else(|| find(allowed)).or_else(|| find(to))
}
