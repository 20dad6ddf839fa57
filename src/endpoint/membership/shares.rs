//! Handing a member's shares to the others, and asking for theirs.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::timers::Backoff;
use crate::endpoint::wire::{Note, Shortfall, Version};
use crate::map::SortedMap;
use crate::names::{Party, Slot};
use crate::net::Piece;

/// This many asks are for only the fragments that it lacks. After them the link is evidently bad,
/// so each is for the whole share.
const PARTIAL_ASKS: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) enum ShareJob {
    Give(Slot),
    Ask(Slot),
}

#[derive(Default)]
pub(super) struct Shares {
    owed: SortedMap<Slot, (Steady, Version, Amount)>,
    asks: SortedMap<Slot, Backoff>,
}

impl Shares {
    /// Sending it unasked saves a request.
    pub(super) fn welcome(&mut self, newcomer: Slot, base: &mut Base) {
        let wait = base.timing.share_wait() + base.rng.jitter(base.timing.round_trip());
        self.owed.insert(newcomer, (base.now().after(wait), base.config.version, Amount::Exact));
        self.asks.remove(&newcomer);
        self.expect(base.timing.share_ask_wait(), base);
    }

    pub(super) fn on_request(
        &mut self,
        asker: Slot,
        version: Version,
        shortfall: Shortfall,
        base: &Base,
    ) {
        self.owed.insert(asker, (base.now(), version, Amount::More(shortfall)));
    }

    /// Starts the timers for the shares that it lacks, and stops the others.
    pub(super) fn expect(&mut self, wait: Duration, base: &mut Base) {
        let missing: Vec<_> = base
            .roster
            .member()
            .into_iter()
            .flat_map(|own| own.missing_shares())
            .map(|key| key.slot())
            .collect();
        self.asks.retain(|slot, _| missing.contains(slot));
        for slot in missing {
            let first = base.now().after(wait + base.rng.jitter(base.timing.share_asks().first));
            self.asks.entry(slot).or_insert(Backoff::starting_at(first));
        }
    }

    /// Its share has come, or its key is out.
    pub(super) fn stop_asking(&mut self, owner: Slot) {
        self.asks.remove(&owner);
    }

    /// An owner has just been heard, so it is worth asking again soon.
    pub(super) fn hear(&mut self, owner: Slot, base: &Base) {
        self.asks
            .entry(owner)
            .and_modify(|asks| asks.restart(base.now().after(base.timing.share_asks().first)));
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<ShareJob>> {
        let gives = self.owed.iter().map(|(slot, (at, ..))| (*at, ShareJob::Give(*slot)));
        let asks = self.asks.iter().map(|(slot, asks)| (asks.next(), ShareJob::Ask(*slot)));
        gives.chain(asks).map(|(at, job)| Due { lane: Lane::Membership, at, job })
    }

    pub(super) fn start(
        &mut self,
        job: ShareJob,
        shortfall: Shortfall,
        base: &mut Base,
    ) -> Option<Transmission> {
        match job {
            ShareJob::Give(slot) => {
                let (_, version, amount) = self.owed.remove(&slot)?;
                let node = base.roster.node().filter(|_| base.roster.party().is_some())?;
                let share = node.public_key().packed_share(slot).ok()?.clone();
                let bytes = Piece::share(
                    node.group().scope(),
                    node.public_key().certificate(),
                    slot,
                    share,
                )
                .to_bytes();
                Some(Transmission::new(
                    Purpose::Other,
                    Lane::Membership,
                    version,
                    bytes,
                    vec![Party::Member(slot)],
                    amount,
                ))
            }
            ShareJob::Ask(slot) => {
                let asks = self.asks.get_mut(&slot)?;
                let shortfall =
                    if asks.tries() < PARTIAL_ASKS { shortfall } else { Shortfall::EVERYTHING };
                asks.advance(base.now(), base.timing.share_asks(), &mut base.rng);
                base.note(
                    Party::Member(slot),
                    base.config.version,
                    Lane::Membership,
                    Note::WantShare(shortfall),
                )
            }
        }
    }
}
