//! Format 2. Each of its fields and records becomes a record of today's.

use alloc::vec::Vec;

use crate::curve::Secret;
use crate::encoding::{Decoded, Reader};
use crate::endpoint::clock::SavedClock;
use crate::endpoint::driver::State;
use crate::endpoint::inbox::{InboxChange, Received};
use crate::endpoint::journal::Saved;
use crate::endpoint::outbox::{OutboxChange, Outcome, OutgoingMessage};
use crate::endpoint::sequences::SequencesChange;
use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::endpoint::view::Role;
use crate::endpoint::wire::{ChannelId, Content, Counter, Metadata, Receipt, Segment};
use crate::names::{Capacity, Party, Period, Serial, Slot, UserId};

const MAX_CHANNELS: usize = 8;
const MAX_OUTGOING: usize = 64;

pub(crate) fn snapshot(role: Role, input: &mut Reader<'_>) -> Decoded<State> {
    let is_dated = input.get()?;
    let is_introduced = input.get()?;
    let mut state =
        State::empty(role, is_dated, is_introduced, SavedClock::starting_at(input.get()?, true));
    state.membership = state.membership.migrated();
    state.sequences.apply(SequencesChange::Ids(input.get()?));
    state.sequences.apply(SequencesChange::Counters(input.get()?));
    input.list(Capacity::MAX.len() + Party::MAX_SENDERS, |input| peer(&mut state, input))?;
    input.list(MAX_OUTGOING, |input| outgoing(&mut state, input))?;
    input.optional(|input| handing_over(&mut state, input))?;
    Ok(state)
}

pub(crate) fn record(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    match input.get::<u8>()? {
        1 => state.peers.use_up_to(input.get()?, input.get()?, input.get()?),
        2 => input.get::<(Party, Serial)>().and_then(|_| skip_channel(input))?,
        3 => handing_over(state, input)?,
        4 => state.inbox.apply(InboxChange::HandedOver),
        5 => outgoing(state, input)?,
        6 => state.outbox.apply(OutboxChange::Remove(input.get()?)),
        _ => return Err(input.invalid("form")),
    }
    Ok(())
}

fn peer(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let (party, serial) = input.get()?;
    state.peers.use_up_to(party, serial, input.get()?);
    let delivered = input.get()?;
    // An earlier key's ids are of no use, since all that it signed is refused.
    if state.role.group().holder(party).is_some_and(|holder| holder.serial() == serial) {
        state.inbox.apply(InboxChange::ResetHistory(party, delivered));
    }
    input.list(MAX_CHANNELS, skip_channel).map(drop)
}

fn skip_channel(input: &mut Reader<'_>) -> Decoded<()> {
    input.get::<(Counter, ChannelId)>()?;
    input.get::<(Secret<[u8; 32]>, Option<Period>)>().map(drop)
}

fn metadata(id: MessageId, wants_confirmation: bool) -> Metadata {
    let receipt = Receipt::default();
    Metadata {
        id,
        wants_confirmation,
        content: Content::Application,
        deadline: None,
        receipt,
        salt: None,
        series: None,
    }
}

fn handing_over(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let (party, _): (_, Serial) = input.get()?;
    let user = input.get()?;
    let metadata = metadata(input.get()?, input.get()?);
    let message = Received { party, user, metadata, plaintext: input.get()? };
    // This format has no batches, so it takes the place of any other.
    state.inbox.apply(InboxChange::HandedOver);
    state.inbox.apply(InboxChange::HandingOver(message));
    Ok(())
}

fn outgoing(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let id = input.get()?;
    let message = OutgoingMessage {
        metadata: metadata(id, true),
        known_as: id,
        plaintext: input.get()?,
        segment_len: Segment::MAX_LEN as u16,
        is_urgent: false,
        ends: Some(Instant::starting_at(input.get()?)),
        audience: input.get()?,
        waiting: input.get()?,
        sent: Vec::new(),
        passed: Vec::new(),
    };
    state.outbox.apply(OutboxChange::Add(super::adopt(message, state.role.signing_key()).into()));
    for (slot, user) in input.list(Capacity::MAX.len(), Reader::get::<(Slot, UserId)>)? {
        let outcome = Outcome { id, user, is_confirmed: false };
        state.outbox.apply(OutboxChange::Settle(id, slot, Some(outcome)));
    }
    Ok(())
}
