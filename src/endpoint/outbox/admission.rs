//! Whom a message is for, and whether the outbox has room for it.

use super::intake::NewMessage;
use super::message::OutgoingMessage;
use super::saved::SavedOutbox;
use crate::endpoint::env::Env;
use crate::endpoint::types::{Message, MessageId, To};
use crate::endpoint::wire::Delivered;
use crate::error::{Error, Limit, Result};
use crate::names::{Party, Slot, SlotSet};

/// What may wait for one recipient.
const QUOTA: Load = Load { messages: 64, bytes: 4 * Message::MAX_LEN };
/// A *stream* is the confirmed messages for one reader alone, while it answers on a link that is
/// not metered. It may run this far ahead of the oldest that waits, as the reader has room for
/// their receipts. That is 5 seconds at 200 a second, which rides out several losses in a row.
const STREAM_SPAN: usize = Delivered::ROOM;
/// What may wait in all. Streams get no more than [`QUOTA`] once half the messages are used.
const TOTAL: Load = Load { messages: 128 * QUOTA.messages, bytes: 64 * QUOTA.bytes };
/// What urgent messages may have beyond any of those.
const URGENT_RESERVE: Load = Load { messages: 8, bytes: Message::MAX_LEN };
/// The storage that a backlog leaves for an urgent message.
const URGENT_ROOM: usize = 128 + OutgoingMessage::STORED_OVERHEAD;

#[derive(Clone, Copy, Default)]
struct Load {
    messages: usize,
    bytes: usize,
}

impl Load {
    fn exceeds(self, quota: Self, reserve: Self) -> bool {
        self.messages > quota.messages + reserve.messages
            || self.bytes > quota.bytes + reserve.bytes
    }
}

/// The slots that `to` means, if this endpoint can send at all.
pub(crate) fn audience(to: To<'_>, env: &Env) -> Result<SlotSet> {
    let own = env.view.own()?.party();
    env.clock.period()?;
    env.view.peer(own)?;
    let group = env.view.group();
    let recipients = match to {
        To::Everyone => group.everyone(),
        To::Only(users) => group.only(users),
        To::Except(users) => group.except_any(users),
    };
    let audience: SlotSet =
        recipients?.slots().filter(|slot| Party::Member(*slot) != own).collect();
    if audience.is_empty() { Err(Error::NoRecipients) } else { Ok(audience) }
}

/// The recipients who have no room for a `new` message, and so are left out of it.
///
/// Only those who are away are left out, so that a dead device does not hold back the rest. If one
/// that is merely slow has no room, or nobody has any, the message is refused.
pub(super) fn full_recipients(
    saved: &SavedOutbox,
    new: &NewMessage<'_>,
    is_away: impl Fn(Slot) -> bool,
    env: &Env,
) -> Result<SlotSet> {
    let alone = Load { messages: 1, bytes: new.plaintext.len() };
    let reserve = if new.delivery.is_urgent { URGENT_RESERVE } else { Load::default() };
    let is_confirmed = new.delivery.timeout.is_some();
    let is_streamed = is_confirmed && new.audience.only().is_some();
    let has_streams = env.timing.is_unmetered() && saved.len() < TOTAL.messages / 2;

    let mut full = SlotSet::EMPTY;
    let mut away_and_full = SlotSet::EMPTY;
    for slot in new.audience.iter() {
        let is_away = is_away(slot);
        // A stream has a quota of its own, so it leaves room for the reader's other messages.
        let may_stream = has_streams && !is_away;
        let mut load = alone;
        let mut passed = 0;
        for message in saved.queue(slot).filter(|it| Some(it.known_as) != new.delivery.replaces) {
            load.messages += usize::from(!may_stream || message.is_streamed() == is_streamed);
            load.bytes += message.len();
            passed += usize::from(message.passed(slot));
        }
        let mut quota = QUOTA;
        if may_stream && is_streamed {
            quota.messages = STREAM_SPAN.saturating_sub(passed);
            // If the oldest message is long, the reader may be unable ever to hold it. The stream
            // then keeps the ordinary quota, or else that message would stop it until its timeout.
            if saved.queue(slot).next().is_some_and(|oldest| oldest.segment_count() > 1) {
                quota.messages = quota.messages.max(QUOTA.messages);
            }
        }
        if load.exceeds(quota, reserve) {
            full.insert(slot);
        }
        // A reader that is away gets no urgent reserve, and is left out before the others would
        // have to keep extra receipts for its sake.
        if is_away
            && (load.exceeds(quota, Load::default())
                || is_confirmed && saved.is_far_ahead(slot, MessageId(u64::MAX)))
        {
            away_and_full.insert(slot);
        }
    }

    let mut total = Load { messages: saved.len() + 1, bytes: saved.index.bytes + alone.bytes };
    for message in replaced(saved, new) {
        total.messages -= 1;
        total.bytes -= message.len();
    }
    let left_out = if away_and_full == new.audience { full } else { away_and_full };
    let is_anyone_slow = !full.without(&left_out).is_empty();
    if total.exceeds(TOTAL, reserve) || left_out == new.audience || is_anyone_slow {
        return Err(Error::Limit(Limit::SendQueue));
    }
    Ok(left_out)
}

fn replaced<'a>(
    saved: &'a SavedOutbox,
    new: &NewMessage<'_>,
) -> impl Iterator<Item = &'a OutgoingMessage> {
    new.delivery.replaces.into_iter().flat_map(|name| saved.known_as(name))
}

/// Refuses a confirmed message that the store could not hold beside the others. A state that cannot
/// be saved would stop the endpoint.
pub(super) fn check_room(saved: &SavedOutbox, new: &NewMessage<'_>, room: usize) -> Result<()> {
    let len = new.plaintext.len() + OutgoingMessage::STORED_OVERHEAD;
    if len > room {
        return Err(Error::Limit(Limit::MessageLength));
    }
    let freed: usize = replaced(saved, new).map(OutgoingMessage::stored_len).sum();
    let others = saved.index.stored_bytes - freed;
    let reserve = if new.delivery.is_urgent || others == 0 { 0 } else { URGENT_ROOM };
    if others + len + reserve > room { Err(Error::Limit(Limit::MessageRoom)) } else { Ok(()) }
}
