//! All of an endpoint that survives a restart, as it is loaded and as it is written.

use rand_core::CryptoRng;

use super::repeats::SavedRepeats;
use crate::encoding::{Decoded, Encode, Hasher, Reader, Tier, Writer};
use crate::endpoint::channels::{SavedInbound, SavedOutbound};
use crate::endpoint::clock::SavedClock;
use crate::endpoint::inbox::SavedInbox;
use crate::endpoint::journal::{Saved, Section};

use crate::endpoint::membership::SavedMembership;
use crate::endpoint::outbox::SavedOutbox;
use crate::endpoint::peers::SavedPeers;
use crate::endpoint::random::Randomness;
use crate::endpoint::sequences::SavedSequences;

use crate::endpoint::transfer::{SavedIncoming, SavedOutgoing, SavedProgress};
use crate::endpoint::types::{Kit, Link, Tally, Time};
use crate::endpoint::view::Role;
use crate::registry::Dating;

/// Declares the owned and the borrowed state from one list, so that what is written is what is
/// read.
macro_rules! sections {
    ($($section:ident => $field:ident: $type:ty,)+) => {
        pub(crate) struct State {
            pub(crate) role: Role,
            pub(crate) is_dated: bool,
            $(pub(crate) $field: $type,)+
        }

        pub(crate) struct Snapshot<'a> {
            pub(crate) role: &'a Role,
            pub(super) is_dated: bool,
            $(pub(super) $field: &'a $type,)+
        }

        impl Encode for Snapshot<'_> {
            fn encode(&self, out: &mut Writer<'_>) {
                out.put(&State::FORMAT).put(self.role).put(&self.is_dated);
                out.in_tier(Tier::Hourly, |out| out$(.put(self.$field))+);
            }
        }

        impl State {
            /// Reads what follows the role in a snapshot.
            pub(crate) fn read_after(role: Role, input: &mut Reader<'_>) -> Decoded<Self> {
                let is_dated = input.get()?;
                input.in_tier(Tier::Hourly, |input| {
                    Ok(Self { role, is_dated, $($field: input.get()?,)+ })
                })
            }

            /// Applies one record of the journal.
            pub(crate) fn replay(&mut self, input: &mut Reader<'_>) -> Decoded<()> {
                match input.get()? {
                    $(Section::$section => self.$field.apply(input.get()?),)+
                }
                Ok(())
            }
        }
    };
}

sections! {
    Clock => clock: SavedClock,
    Airtime => airtime: Tally,
    Sequences => sequences: SavedSequences,
    Peers => peers: SavedPeers,
    Membership => membership: SavedMembership,
    Outbound => outbound: SavedOutbound,
    Inbound => inbound: SavedInbound,
    Outbox => outbox: SavedOutbox,
    Inbox => inbox: SavedInbox,
    Outgoing => outgoing: SavedOutgoing,
    Incoming => incoming: SavedIncoming,
    Progress => progress: SavedProgress,
    Repeats => repeats: SavedRepeats,
}

impl State {
    /// A snapshot's first byte.
    pub(crate) const FORMAT: u8 = 4;

    /// The state of a device that has yet to say or hear anything.
    pub(crate) fn first(role: Role, kit: &Kit, link: &Link, now: Time) -> Self {
        let time = kit.clock_guard().unwrap_or(now);
        let clock = SavedClock::starting_at(time, kit.clock_guard().is_some());
        // On class A, an announcement takes much of a day's allowance. The other end mostly has this
        // key from its kit, and otherwise shows in a summary that it lacks it.
        let is_introduced = kit.is_founder || (link.is_class_a() && !kit.pieces.is_empty());
        Self::empty(role, kit.dating() == Dating::Dated, is_introduced, clock)
    }

    pub(crate) fn empty(
        role: Role,
        is_dated: bool,
        is_introduced: bool,
        clock: SavedClock,
    ) -> Self {
        Self {
            role,
            is_dated,
            clock,
            airtime: Default::default(),
            sequences: Default::default(),
            peers: Default::default(),
            membership: SavedMembership::new(is_introduced, clock.instant()),
            outbound: Default::default(),
            inbound: Default::default(),
            outbox: Default::default(),
            inbox: Default::default(),
            outgoing: Default::default(),
            incoming: Default::default(),
            progress: Default::default(),
            repeats: Default::default(),
        }
    }

    /// The generators of an endpoint that resumes from this.
    pub(crate) fn randomness(&self, now: Time, rng: &mut (impl CryptoRng + ?Sized)) -> Randomness {
        Randomness::new(Hasher::random("endpoint", rng).field(self.role.signing_key()).field(&now))
    }
}
