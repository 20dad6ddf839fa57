//! Whether the outbox can take a message, and the form in which it keeps one.

use alloc::vec::Vec;

use super::saved::{Outgoing, SavedOutbox};
use crate::encoding::{Hasher, Kind};
use crate::endpoint::base::Base;
use crate::endpoint::message::Payload;
use crate::endpoint::wire::{Content, Envelope, Receipt, Stamp, Version};
use crate::endpoint::{Delivery, Message, MessageId, To};
use crate::error::{Error, Limit, Result};
use crate::map::SortedMap;
use crate::names::{Party, Slot, SlotSet};

/// The messages, and their bytes, that may wait for one recipient.
const SHARE: (usize, usize) = (64, 4 * Message::MAX_LEN);
/// The whole outbox holds this many recipients' shares.
const SHARES: usize = 64;
/// What a message is taken to need in storage beside its plaintext.
const SAVED_OVERHEAD: usize = 128;

/// The slots of a message's recipients, if it can be sent at all.
pub(in crate::endpoint) fn audience(to: To<'_>, plaintext: &[u8], base: &Base) -> Result<SlotSet> {
    if plaintext.len() > Message::MAX_LEN {
        return Err(Error::TooLong(Kind::Packet));
    }
    let own = base.roster.own()?.party();
    base.clock.period()?;
    base.roster.peer(own)?;
    let group = base.roster.group();
    let recipients = match to {
        To::Everyone => group.everyone(),
        To::Only(users) => group.only(users),
        To::Except(users) => group.except_any(users),
    };
    let audience: SlotSet =
        recipients?.slots().filter(|slot| Party::Member(*slot) != own).collect();
    if audience.is_empty() { Err(Error::NoRecipients) } else { Ok(audience) }
}

/// The recipients who have no room for a message of `len` bytes. They must all be away, and not be all:
/// one that is only slow holds the caller back, but one that is dead must not hold back the rest.
pub(super) fn full_recipients(
    saved: &SavedOutbox,
    (audience, len): (&SlotSet, usize),
    replaced: Option<MessageId>,
    is_away: impl Fn(Slot) -> bool,
) -> Result<SlotSet> {
    let (mut total, mut loads) = ((1, len), SortedMap::new());
    for message in saved.iter().filter(|message| Some(message.known_as) != replaced) {
        let add = |(count, bytes): (usize, usize)| (count + 1, bytes + message.len());
        total = add(total);
        for slot in message.waiting.and(audience).iter() {
            let load = loads.entry(slot).or_insert((1, len));
            *load = add(*load);
        }
    }
    let is_over = |(count, bytes): (usize, usize), shares| {
        count > shares * SHARE.0 || bytes > shares * SHARE.1
    };
    let full: SlotSet =
        loads.into_iter().filter(|(_, load)| is_over(*load, 1)).map(|(slot, _)| slot).collect();
    if is_over(total, SHARES) || full == *audience || !full.iter().all(is_away) {
        return Err(Error::Limit(Limit::SendQueue));
    }
    Ok(full)
}

/// Refuses a message of `len` bytes that the store could not hold beside the others. A state that cannot
/// be saved would stop the endpoint.
pub(super) fn check_room(
    saved: &SavedOutbox,
    (len, delivery): (usize, &Delivery),
    room: usize,
) -> Result<()> {
    let others =
        saved.iter().filter(|it| it.has_outcomes() && Some(it.known_as) != delivery.replaces);
    let needed: usize =
        others.map(Outgoing::len).chain([len]).map(|len| len + SAVED_OVERHEAD).sum();
    // One that is sent once is never saved.
    if delivery.timeout.is_some() && needed > room {
        return Err(Error::Limit(Limit::MessageRoom));
    }
    Ok(())
}

/// Gives a message its id. `is_unchecked` says that a reader may have had that id from another copy of this state.
pub(super) fn outgoing(
    (audience, content, plaintext): (SlotSet, Content, &[u8]),
    delivery: Delivery,
    is_unchecked: bool,
    base: &mut Base,
) -> Outgoing {
    let version = base.config.version;
    let (id, wants_confirmation) =
        (base.sequences.take_id(&mut base.journal), delivery.timeout.is_some());
    let segment_len = base.timing.segment_len();
    let is_long = version == Version::Three && plaintext.len() > segment_len;
    let needs_salt = version == Version::Three && wants_confirmation && is_unchecked;
    // Should the generator repeat, two different plaintexts still get different names.
    let name = is_long
        .then(|| Hasher::random("message name", &mut base.rng).field(&id).field(plaintext).short());
    let salt = needs_salt.then(|| base.rng.roll(u32::MAX).to_be_bytes());
    let stamp = delivery.lifetime.map(|lifetime| Stamp::new(base.clock.trusted(), lifetime));
    let receipt = Receipt(name.unwrap_or_default());
    let span = delivery.timeout.into_iter().chain(stamp.map(Stamp::lifetime)).min();
    Outgoing {
        envelope: Envelope { version, id, wants_confirmation, content, stamp, receipt, salt },
        known_as: id,
        plaintext: Payload(plaintext.to_vec().into()),
        segment_len: segment_len as u16,
        is_urgent: delivery.is_urgent,
        ends: span.map(|span| base.now().after(span)),
        audience,
        waiting: audience,
        seals: Vec::new(),
    }
}
