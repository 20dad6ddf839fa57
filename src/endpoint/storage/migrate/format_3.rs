//! Format 3. It is today's but for messages and channels, which each say their version of the
//! link protocol.

use crate::crypto::SigningKey;
use crate::encoding::{Reader, Tier};
use crate::endpoint::channels::{InboundChange, InboundChannel, SavedInbound};
use crate::endpoint::driver::State;
use crate::endpoint::inbox::{InboxChange, Received, SavedInbox};
use crate::endpoint::journal::Saved;
use crate::endpoint::outbox::{OutboxChange, OutgoingMessage, SavedOutbox};
use crate::endpoint::view::Role;
use crate::endpoint::wire::Metadata;
use crate::error::Result;
use crate::names::{Capacity, Party};

const MAX_CHANNELS: usize = 8;

pub(crate) fn snapshot(role: Role, input: &mut Reader<'_>) -> Result<State> {
    let is_dated = input.get()?;
    input.in_tier(Tier::Hourly, |input| {
        Ok(State {
            clock: input.get()?,
            airtime: input.get()?,
            sequences: input.get()?,
            peers: input.get()?,
            membership: input.get()?,
            outbound: input.get()?,
            inbound: inbound(input)?,
            outbox: SavedOutbox::read(input, &|input| outgoing(role.signing_key(), input))?,
            inbox: SavedInbox::read(input, received)?,
            transfers: input.get()?,
            role,
            is_dated,
        })
    })
}

pub(crate) fn record(state: &mut State, input: &mut Reader<'_>) -> Result<()> {
    // A record starts with its section and its form.
    let read = match input.whole()[input.position()..] {
        [6, 2, ..] => count_channel,
        [7, 1, ..] => add_channel,
        [8, 1, ..] => add_message,
        [9, 1, ..] => hand_over,
        _ => return state.replay(input),
    };
    input.bytes(2)?;
    read(state, input)
}

/// A reader that has yet to be upgraded still keeps this channel of version 2 in place of another.
fn count_channel(state: &mut State, input: &mut Reader<'_>) -> Result<()> {
    state.outbound.count(input.get()?, &input.get()?);
    Ok(())
}

fn add_channel(state: &mut State, input: &mut Reader<'_>) -> Result<()> {
    channel(&mut state.inbound, input.get()?, input)
}

fn add_message(state: &mut State, input: &mut Reader<'_>) -> Result<()> {
    state.outbox.apply(OutboxChange::Add(outgoing(state.role.signing_key(), input)?.into()));
    Ok(())
}

fn hand_over(state: &mut State, input: &mut Reader<'_>) -> Result<()> {
    state.inbox.apply(InboxChange::HandingOver(received(input)?));
    Ok(())
}

fn inbound(input: &mut Reader<'_>) -> Result<SavedInbound> {
    let mut inbound = SavedInbound::default();
    input.map(Capacity::MAX.len() + Party::MAX_SENDERS, |input| {
        let party: Party = input.get()?;
        input.list(MAX_CHANNELS, |input| channel(&mut inbound, party, input))?;
        Ok((party, ()))
    })?;
    Ok(inbound)
}

/// A channel of version 2 has no terms.
fn channel(inbound: &mut SavedInbound, party: Party, input: &mut Reader<'_>) -> Result<()> {
    let (number, chain) = input.get()?;
    if let Some(terms) = input.get()? {
        inbound.apply(InboundChange::Add(party, InboundChannel { number, chain, terms }));
    }
    Ok(())
}

/// Also says whether the message is of version 2.
fn metadata(input: &mut Reader<'_>) -> Result<(Metadata, bool)> {
    let version: u8 = input.get()?;
    input.require(matches!(version, 2 | 3), "form")?;
    Ok((input.get()?, version == 2))
}

fn outgoing(key: &SigningKey, input: &mut Reader<'_>) -> Result<OutgoingMessage> {
    let (metadata, is_version_2) = metadata(input)?;
    let message = OutgoingMessage::read_after(metadata, input)?;
    Ok(if is_version_2 { super::adopt(message, key) } else { message })
}

fn received(input: &mut Reader<'_>) -> Result<Received> {
    Ok(Received {
        party: input.get()?,
        user: input.get()?,
        metadata: metadata(input)?.0,
        plaintext: input.get()?,
    })
}
