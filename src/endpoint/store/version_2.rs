//! Reading a state that version 2 saved. Each of its fields and records becomes a record of today's.

use alloc::boxed::Box;

use super::{Journal, State};
use crate::channel::{ChannelId, ReplayFilter};
use crate::encoding::{Decode, Reader};
use crate::endpoint::channels::{InboundChange, InboundChannel};
use crate::endpoint::clock::Reading;
use crate::endpoint::inbox::InboxChange;
use crate::endpoint::message::{Message, Payload};
use crate::endpoint::outbox::{OutboxChange, Outcome, Outgoing};
use crate::endpoint::peers::PeersChange;
use crate::endpoint::roster::Role;
use crate::endpoint::sequences::SequencesChange;
use crate::endpoint::wire::{Counter, Envelope};
use crate::endpoint::{MessageId, Time};
use crate::error::Result;
use crate::names::{Capacity, Party, Serial, Slot, UserId};

const MAX_CHANNELS: usize = 8;
const MAX_OUTGOING: usize = 64;

pub(super) struct Migration {
    state: State,
    /// It wants a snapshot, and so keeps no record.
    journal: Journal,
}

impl Decode for Migration {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let (role, (is_dated, is_introduced)): (Role, _) = input.get()?;
        let state = State::empty(role, is_dated, is_introduced, input.get()?);
        let mut migration = Self { state, journal: Journal::default() };
        for change in [SequencesChange::Ids(input.get()?), SequencesChange::Counters(input.get()?)]
        {
            migration.state.sequences.commit(change, &mut migration.journal);
        }
        input.list(Capacity::MAX.len() + Party::MAX_SENDERS, |input| migration.peer(input))?;
        input.list(MAX_OUTGOING, |input| migration.outgoing(input))?;
        input.optional(|input| migration.handing_over(input))?;
        Ok(migration)
    }
}

impl Migration {
    pub(super) fn replay(&mut self, input: &mut Reader<'_>) -> Result<()> {
        match input.get::<u8>()? {
            1 => self.counter(input.get()?, input.get()?),
            2 => self.channel(input.get()?, input)?,
            3 => self.handing_over(input)?,
            4 => self.state.inbox.commit(InboxChange::HandedOver, &mut self.journal),
            5 => self.outgoing(input)?,
            6 => self.state.outbox.commit(OutboxChange::Remove(input.get()?), &mut self.journal),
            _ => return Err(input.invalid("form")),
        }
        Ok(())
    }

    pub(super) fn finish(self: Box<Self>) -> State {
        self.state
    }

    /// What an earlier key of a place left behind is of no use, since all that it signed is refused.
    fn is_current(&self, (party, serial): (Party, Serial)) -> bool {
        self.state.role.group().holder(party).is_some_and(|holder| holder.serial() == serial)
    }

    fn peer(&mut self, input: &mut Reader<'_>) -> Result<()> {
        let key = input.get()?;
        self.counter(key, input.get()?);
        let delivered: ReplayFilter<u64, 128> = input.get()?;
        if self.is_current(key) {
            self.state.inbox.commit(InboxChange::Delivered(key.0, delivered), &mut self.journal);
        }
        input.list(MAX_CHANNELS, |input| self.channel(key, input)).map(drop)
    }

    fn counter(&mut self, (party, serial): (Party, Serial), highest: Counter) {
        self.state.peers.commit(PeersChange::Floor(party, serial, highest), &mut self.journal);
    }

    fn channel(&mut self, key: (Party, Serial), input: &mut Reader<'_>) -> Result<()> {
        let (number, id): (_, ChannelId) = input.get()?;
        let channel = InboundChannel::of_version_2(number, id, input.get()?, input.get()?);
        if self.is_current(key) {
            self.state.inbound.commit(InboundChange::Add(key.0, channel), &mut self.journal);
        }
        Ok(())
    }

    fn handing_over(&mut self, input: &mut Reader<'_>) -> Result<()> {
        let ((party, _), user): ((_, Serial), _) = input.get()?;
        let envelope = Envelope::of_version_2(input.get()?, input.get()?);
        let message = Message { party, user, envelope, plaintext: input.get()? };
        self.state.inbox.commit(InboxChange::HandingOver(message), &mut self.journal);
        Ok(())
    }

    fn outgoing(&mut self, input: &mut Reader<'_>) -> Result<()> {
        let ((id, plaintext), deadline): ((MessageId, Payload), Time) = input.get()?;
        let ends = Reading::steady_at_first(deadline);
        let outgoing = Outgoing::of_version_2(id, plaintext, ends, input.get()?, input.get()?);
        self.state.outbox.commit(OutboxChange::Add(outgoing.into()), &mut self.journal);
        for (slot, user) in input.list(Capacity::MAX.len(), Reader::get::<(Slot, UserId)>)? {
            let outcome = Outcome { id, user, is_confirmed: false };
            self.state
                .outbox
                .commit(OutboxChange::Settle(id, slot, Some(outcome)), &mut self.journal);
        }
        Ok(())
    }
}
