//! All of an endpoint that survives a restart, as it is loaded and as it is written.

use alloc::boxed::Box;

use rand_core::CryptoRng;

use super::{Durable, Section, version_2};
use crate::encoding::{self, Decode, Encode, Hasher, Reader, Tier, Writer};
use crate::endpoint::channels::{SavedInbound, SavedOutbound};
use crate::endpoint::clock::Reading;
use crate::endpoint::inbox::SavedInbox;
use crate::endpoint::link::SavedAirtime;
use crate::endpoint::membership::SavedMembership;
use crate::endpoint::outbox::SavedOutbox;
use crate::endpoint::peers::SavedPeers;
use crate::endpoint::random::Ratchet;
use crate::endpoint::roster::Role;
use crate::endpoint::sequences::SavedSequences;
use crate::endpoint::transfer::SavedTransfers;
use crate::endpoint::{Kit, Time};
use crate::error::Result;

/// A snapshot's first byte. Version 2's start with their role, which is 0 or 1.
const VERSION: u8 = 3;

/// Declares the owned and the borrowed state from one list, so that what is written is what is read.
macro_rules! sections {
    ($($section:ident => $field:ident: $type:ty,)+) => {
        pub(in crate::endpoint) struct State {
            pub(in crate::endpoint) role: Role,
            pub(in crate::endpoint) is_dated: bool,
            $(pub(in crate::endpoint) $field: Durable<$type>,)+
        }

        pub(in crate::endpoint) struct Snapshot<'a> {
            pub(in crate::endpoint) role: &'a Role,
            pub(in crate::endpoint) is_dated: bool,
            $(pub(in crate::endpoint) $field: &'a $type,)+
        }

        impl Encode for Snapshot<'_> {
            fn encode(&self, out: &mut Writer<'_>) {
                out.put(&VERSION).put(self.role).put(&self.is_dated);
                out.in_tier(Tier::Hourly, |out| out$(.put(self.$field))+);
            }
        }

        impl Decode for State {
            fn decode(input: &mut Reader<'_>) -> Result<Self> {
                let version: u8 = input.get()?;
                input.require(version == VERSION, "version")?;
                let (role, is_dated) = (input.get()?, input.get()?);
                input.in_tier(Tier::Hourly, |input| Ok(Self { role, is_dated, $($field: input.get()?,)+ }))
            }
        }

        impl State {
            fn replay_record(&mut self, input: &mut Reader<'_>) -> Result<()> {
                match input.get()? {
                    $(Section::$section => self.$field.replay(input),)+
                }
            }
        }
    };
}

sections! {
    Clock => clock: Reading,
    Airtime => airtime: SavedAirtime,
    Sequences => sequences: SavedSequences,
    Peers => peers: SavedPeers,
    Membership => membership: SavedMembership,
    Outbound => outbound: SavedOutbound,
    Inbound => inbound: SavedInbound,
    Outbox => outbox: SavedOutbox,
    Inbox => inbox: SavedInbox,
    Transfers => transfers: SavedTransfers,
}

impl State {
    /// The state of a device that has yet to say or hear anything.
    pub(in crate::endpoint) fn first(role: Role, kit: &Kit, now: Time) -> Self {
        let time = kit.dated_from.unwrap_or(now);
        Self::empty(role, kit.dated_from.is_some(), kit.is_founder, time)
    }

    /// The generator of an endpoint that resumes from this.
    pub(in crate::endpoint) fn generator(
        &self,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Ratchet {
        Ratchet::new(Hasher::random("endpoint", rng).field(self.role.signing_key()).field(&now))
    }

    /// Applies the records of one entry.
    pub(super) fn replay(&mut self, records: &[u8]) -> Result<()> {
        each_record(records, |input| self.replay_record(input))
    }

    pub(super) fn empty(role: Role, is_dated: bool, is_introduced: bool, time: Time) -> Self {
        let (airtime, sequences, peers, outbound, inbound, outbox, inbox) = Default::default();
        let clock = Durable::new(Reading::starting_at(time));
        let membership =
            Durable::new(SavedMembership::new(is_introduced, Reading::steady_at_first(time)));
        Self {
            role,
            is_dated,
            clock,
            airtime,
            sequences,
            peers,
            membership,
            outbound,
            inbound,
            outbox,
            inbox,
            transfers: Durable::default(),
        }
    }
}

fn each_record(records: &[u8], mut apply: impl FnMut(&mut Reader<'_>) -> Result<()>) -> Result<()> {
    let mut input = encoding::authenticated(records);
    while !input.is_empty() {
        apply(&mut input)?;
    }
    Ok(())
}

/// A snapshot of either version, while its journal is replayed.
pub(super) enum Stored {
    Two(Box<version_2::Migration>),
    Three(Box<State>),
}

impl Decode for Stored {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        if input.whole().first() != Some(&VERSION) {
            return input.get().map(Self::Two);
        }
        input.get().map(Self::Three)
    }
}

impl Stored {
    pub(super) fn is_version_2(&self) -> bool {
        matches!(self, Self::Two(_))
    }

    /// Applies the records of one entry.
    pub(super) fn replay(&mut self, records: &[u8]) -> Result<()> {
        match self {
            Self::Two(migration) => each_record(records, |input| migration.replay(input)),
            Self::Three(state) => state.replay(records),
        }
    }

    pub(super) fn finish(self) -> State {
        match self {
            Self::Two(migration) => migration.finish(),
            Self::Three(state) => *state,
        }
    }
}
