//! The transfers of format 3, which have no hash, and whose keys never move on.
//!
//! Those keys are dropped. A sender hashes its object and offers it again under the same id, and a
//! reader keeps the blocks that it has.

use crate::curve::Secret;
use crate::encoding::{Decoded, Reader};
use crate::endpoint::driver::State;
use crate::endpoint::journal::Saved;
use crate::endpoint::transfer::{
    Ended, IncomingChange, IncomingTransfer, OfferState, OutgoingChange, OutgoingTransfer,
    PastTransfer, ProgressChange,
};
use crate::endpoint::types::{Ending, TransferId};
use crate::endpoint::wire::{BlockIndex, Description, MAX_TRANSFERS};

pub(super) fn snapshot(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    input.list(MAX_TRANSFERS, |input| outgoing(state, input))?;
    input.list(MAX_TRANSFERS, |input| incoming(state, input))?;
    input.list(usize::MAX, |input| end(state, input))?;
    input.list(usize::MAX, |input| {
        let ended = Ended { id: input.get()?, user: input.get()?, ending: ending(input)? };
        state.outgoing.add_ending(ended);
        Ok(())
    })?;
    Ok(())
}

/// Reads a record from its form on.
pub(super) fn record(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    match input.get::<u8>()? {
        1 => outgoing(state, input)?,
        2 => incoming(state, input)?,
        3 => {
            let (id, slot) = input.get()?;
            let ended = Ended { id, user: input.get()?, ending: ending(input)? };
            state.outgoing.apply(OutgoingChange::Settle(slot, ended));
        }
        4 => accept(state, input.get()?),
        5 => {
            let (_, block): (TransferId, _) = input.get()?;
            state.progress.apply(ProgressChange::Hold(block));
        }
        6 => end(state, input)?,
        7 => state.incoming.apply(IncomingChange::Forget(input.get()?)),
        8 => state.outgoing.apply(OutgoingChange::Reported(input.get()?)),
        _ => return Err(input.invalid("form")),
    }
    Ok(())
}

fn ending(input: &mut Reader<'_>) -> Decoded<Ending> {
    let ending = input.get()?;
    input.require(!matches!(ending, Ending::Declined | Ending::WrongHash), "form").map(|()| ending)
}

fn terms(input: &mut Reader<'_>) -> Decoded<(TransferId, Description)> {
    let kept = input.get()?;
    input.get::<Secret<[u8; 32]>>().map(|_key| kept)
}

fn outgoing(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let (id, description) = terms(input)?;
    let transfer = OutgoingTransfer {
        id,
        description,
        terms: None,
        notices: input.get()?,
        ends: input.get()?,
        holders: input.get()?,
        waiting: input.get()?,
    };
    state.outgoing.apply(OutgoingChange::Put(transfer.into()));
    Ok(())
}

fn incoming(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let (id, description) = terms(input)?;
    let transfer = IncomingTransfer {
        id,
        description,
        hash: None,
        key: None,
        party: input.get()?,
        user: input.get()?,
        offer: input.get()?,
        ends: input.get()?,
        state: OfferState::Offered,
        is_second_try: false,
    };
    let blocks = transfer.layout().blocks();
    state.incoming.apply(IncomingChange::Put(transfer.into()));
    let held = input.optional(|input| {
        Ok((input.list(usize::MAX, Reader::get::<u8>)?, input.get::<BlockIndex>()?))
    })?;
    if let Some((bits, latest)) = held {
        accept(state, id);
        for block in 0..blocks {
            if bits.get(usize::from(block / 8)).is_some_and(|byte| byte >> (block % 8) & 1 == 1) {
                state.progress.apply(ProgressChange::Hold(BlockIndex(block)));
            }
        }
        state.progress.apply(ProgressChange::Gather(latest));
    }
    Ok(())
}

fn accept(state: &mut State, id: TransferId) {
    if let Some(transfer) = state.incoming.get(id) {
        state.progress.apply(ProgressChange::Start(None, transfer.layout()));
        state.incoming.apply(IncomingChange::SetState(id, OfferState::Accepted));
    }
}

/// Both sides' endings were in one list, which a record counts into. So they stay in one.
fn end(state: &mut State, input: &mut Reader<'_>) -> Decoded<()> {
    let past = PastTransfer { party: input.get()?, id: input.get()?, ending: ending(input)? };
    if state.incoming.accepted().is_some_and(|it| it.party == past.party && it.id == past.id) {
        state.progress.apply(ProgressChange::Clear);
    }
    state.incoming.apply(IncomingChange::End(past));
    if let Some(ended) = state.incoming.endings().first() {
        state.outgoing.add_ending(ended.clone());
        state.incoming.apply(IncomingChange::Reported(1));
    }
    Ok(())
}
