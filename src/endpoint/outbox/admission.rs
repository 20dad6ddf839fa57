//! Whom a message is for, and whether the outbox has room for it.

use super::saved::{OutgoingMessage, SavedOutbox};
use crate::endpoint::env::Env;
use crate::endpoint::types::{Message, MessageId, To};
use crate::error::{Error, Limit, Result};
use crate::map::SortedMap;
use crate::names::{Party, Slot, SlotSet};

/// What may wait for one recipient.
const QUOTA: Load = Load { messages: 64, bytes: 4 * Message::MAX_LEN };
/// The whole outbox holds this many quotas.
const QUOTAS: usize = 64;
/// What a message is taken to need in storage beside its plaintext.
const SAVED_OVERHEAD: usize = 128;

#[derive(Clone, Copy)]
struct Load {
    messages: usize,
    bytes: usize,
}

impl Load {
    fn add(&mut self, message: &OutgoingMessage) {
        self.messages += 1;
        self.bytes += message.len();
    }

    fn exceeds(self, quotas: usize) -> bool {
        self.messages > quotas * QUOTA.messages || self.bytes > quotas * QUOTA.bytes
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

/// The recipients who have no room for a message of `len` bytes, and so are left out of it.
///
/// Only those who are away are left out, so that a dead device does not hold back the rest. If one
/// that is merely slow has no room, or nobody has any, the message is refused.
pub(super) fn full_recipients(
    saved: &SavedOutbox,
    audience: &SlotSet,
    len: usize,
    replaced: Option<MessageId>,
    is_away: impl Fn(Slot) -> bool,
) -> Result<SlotSet> {
    let new = Load { messages: 1, bytes: len };
    let mut total = new;
    let mut loads = SortedMap::new();
    for message in saved.iter().filter(|message| Some(message.known_as) != replaced) {
        total.add(message);
        for slot in message.waiting.and(audience).iter() {
            loads.entry(slot).or_insert(new).add(message);
        }
    }
    let full: SlotSet =
        loads.iter().filter(|(_, load)| load.exceeds(1)).map(|(slot, _)| *slot).collect();
    if total.exceeds(QUOTAS) || full == *audience || !full.iter().all(is_away) {
        return Err(Error::Limit(Limit::SendQueue));
    }
    Ok(full)
}

/// Refuses a confirmed message of `len` bytes that the store could not hold beside the others. A
/// state that cannot be saved would stop the endpoint.
pub(super) fn check_room(
    saved: &SavedOutbox,
    len: usize,
    replaced: Option<MessageId>,
    room: usize,
) -> Result<()> {
    if len + SAVED_OVERHEAD > room {
        return Err(Error::Limit(Limit::MessageLength));
    }
    let others = saved.iter().filter(|it| it.has_outcomes() && Some(it.known_as) != replaced);
    let needed: usize =
        others.map(OutgoingMessage::len).chain([len]).map(|len| len + SAVED_OVERHEAD).sum();
    if needed > room { Err(Error::Limit(Limit::MessageRoom)) } else { Ok(()) }
}
