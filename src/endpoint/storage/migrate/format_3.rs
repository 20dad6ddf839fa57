//! Format 3. Its messages and channels each say their version of the link protocol, and some of its
//! sections lack today's last fields.

use crate::crypto::SigningKey;
use crate::encoding::{Decoded, Reader, Tier};
use crate::endpoint::channels::{InboundChange, InboundChannel, SavedInbound};
use crate::endpoint::clock::SavedClock;
use crate::endpoint::driver::State;
use crate::endpoint::inbox::{History, InboxChange, Received, SavedInbox};
use crate::endpoint::journal::Saved;
use crate::endpoint::membership::SavedMembership;
use crate::endpoint::outbox::{OutboxChange, OutgoingMessage, SavedOutbox};
use crate::endpoint::timing::CHANNEL_LIFE;
use crate::endpoint::view::Role;
use crate::endpoint::wire::Metadata;
use crate::names::{Capacity, Party};

const MAX_CHANNELS: usize = 8;

pub(crate) fn snapshot(role: Role, input: &mut Reader<'_>) -> Decoded<State> {
    let is_dated = input.get()?;
    input.in_tier(Tier::Hourly, |input| {
        let clock = SavedClock::read_format_3(input)?;
        let mut state = State {
            clock,
            airtime: input.get()?,
            sequences: input.get()?,
            peers: input.get()?,
            membership: SavedMembership::new(input.get()?, input.get()?).migrated(),
            outbound: input.get()?,
            inbound: inbound(&clock, input)?,
            outbox: SavedOutbox::read_messages(input, &|input| {
                outgoing(role.signing_key(), input)
            })?,
            inbox: SavedInbox::read(input, History::read_format_3, received)?,
            ..State::empty(role, is_dated, false, clock)
        };
        super::transfers::snapshot(&mut state, input).map(|()| state)
    })
}

pub(crate) fn record(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    // A record starts with its section and its form.
    let read = match input.whole()[input.position()..] {
        [1, ..] => {
            input.bytes(1)?;
            return SavedClock::read_format_3(input).map(|clock| state.clock = clock);
        }
        [4, 2, ..] => use_counters,
        [6, 2, ..] => old_outbound_channel,
        [7, 1, ..] => add_channel,
        [8, 1, ..] => add_message,
        [9, 1, ..] => hand_over,
        [10, ..] => {
            input.bytes(1)?;
            return super::transfers::record(state, input);
        }
        [9, 4, ..] | [11..=255, ..] => return Err(input.invalid("form")),
        _ => return state.replay(input),
    };
    input.bytes(2)?;
    read(state, input)
}

fn use_counters(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    state.peers.use_up_to(input.get()?, input.get()?, input.get()?);
    Ok(())
}

/// A reader that has yet to be upgraded still keeps this channel of version 2 in place of another.
fn old_outbound_channel(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    state.outbound.add_to_readers(input.get()?, &input.get()?);
    Ok(())
}

fn add_channel(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    channel(&mut state.inbound, &state.clock, input.get()?, input)
}

fn add_message(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    state.outbox.apply(OutboxChange::Add(outgoing(state.role.signing_key(), input)?.into()));
    Ok(())
}

fn hand_over(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    state.inbox.apply(InboxChange::HandingOver(received(input)?));
    Ok(())
}

fn inbound(clock: &SavedClock, input: &mut Reader<'_>) -> Decoded<SavedInbound> {
    let mut inbound = SavedInbound::default();
    input.map(Capacity::MAX.len() + Party::MAX_SENDERS, |input| {
        let party: Party = input.get()?;
        input.list(MAX_CHANNELS, |input| channel(&mut inbound, clock, party, input))?;
        Ok((party, ()))
    })?;
    Ok(inbound)
}

/// A channel of version 2 has no terms. No channel says when it was first heard, so its life starts
/// when the state was saved.
fn channel(
    inbound: &mut SavedInbound,
    clock: &SavedClock,
    party: Party,
    input: &mut Reader<'_>,
) -> Decoded<()> {
    let (number, chain) = input.get()?;
    if let Some(terms) = input.get()? {
        let ends = clock.instant().after(CHANNEL_LIFE);
        inbound.apply(InboundChange::Add(party, InboundChannel { number, chain, terms, ends }));
    }
    Ok(())
}

/// Also says whether the message is of version 2.
fn metadata(input: &mut Reader<'_>) -> Decoded<(Metadata, bool)> {
    let version: u8 = input.get()?;
    input.require(matches!(version, 2 | 3), "form")?;
    let metadata = Metadata {
        id: input.get()?,
        wants_confirmation: input.get()?,
        content: input.get()?,
        deadline: input.get()?,
        receipt: input.get()?,
        salt: input.get()?,
        series: None,
    };
    Ok((metadata, version == 2))
}

fn outgoing(key: &SigningKey, input: &mut Reader<'_>) -> Decoded<OutgoingMessage> {
    let (metadata, is_version_2) = metadata(input)?;
    let message = OutgoingMessage::read_after(metadata, input)?;
    Ok(if is_version_2 { super::adopt(message, key) } else { message })
}

fn received(input: &mut Reader<'_>) -> Decoded<Received> {
    Ok(Received {
        party: input.get()?,
        user: input.get()?,
        metadata: metadata(input)?.0,
        plaintext: input.get()?,
    })
}
