//! Handing a member's shares to the others, and asking for theirs.
//!
//! On class A none is offered or asked for. Devices cannot reach each other, and an opening for one
//! reader needs no share.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use crate::endpoint::env::Env;
use crate::endpoint::link::{Amount, Due, Lane, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Backoff, Instant};
use crate::endpoint::wire::{Note, Shortfall, Unsigned};
use crate::map::SortedMap;
use crate::names::{Party, Slot};

/// This many asks are for only the fragments that it lacks. After them the link is evidently bad,
/// so each is for the whole share.
const PARTIAL_ASKS: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ShareJob {
    Give(Slot),
    Ask(Slot),
}

#[derive(Default)]
pub(crate) struct Shares {
    owed: SortedMap<Slot, (Instant, Amount)>,
    asks: SortedMap<Slot, Backoff>,
}

impl Shares {
    /// Sending it unasked saves a request.
    pub(super) fn offer(&mut self, newcomer: Slot, env: &Env, dice: &mut Dice) {
        if env.config.link.is_class_a() {
            return;
        }
        let wait = env.timing.share_wait() + dice.jitter(env.timing.round_trip());
        self.owed.insert(newcomer, (env.now().after(wait), Amount::Exact));
    }

    pub(super) fn expect_from(&mut self, newcomer: Slot, env: &Env, dice: &mut Dice) {
        self.asks.remove(&newcomer);
        self.expect(env.timing.share_ask_wait(), env, dice);
    }

    pub(crate) fn on_request(&mut self, asker: Slot, shortfall: Shortfall, env: &Env) {
        self.owed.insert(asker, (env.now(), Amount::More(shortfall)));
    }

    /// Starts the timers for the shares that it lacks, and stops the others.
    pub(super) fn expect(&mut self, wait: Duration, env: &Env, dice: &mut Dice) {
        if env.config.link.is_class_a() {
            return;
        }
        let missing: Vec<_> = env.view.missing_shares().map(|key| key.slot()).collect();
        self.asks.retain(|slot, _| missing.contains(slot));
        for slot in missing {
            let first = env.now().after(wait + dice.jitter(env.timing.share_asks().first));
            self.asks.entry(slot).or_insert(Backoff::starting_at(first));
        }
    }

    /// Its share has come, or its key is out.
    pub(super) fn stop_asking(&mut self, owner: Slot) {
        self.asks.remove(&owner);
    }

    /// An owner has just been heard, so it is worth asking again soon.
    pub(crate) fn on_heard(&mut self, owner: Slot, env: &Env) {
        if let Some(asks) = self.asks.get_mut(&owner) {
            asks.restart(env.now().after(env.timing.share_asks().first));
        }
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
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Transmission> {
        match job {
            ShareJob::Give(slot) => {
                let (_, amount) = self.owed.remove(&slot)?;
                let share = Unsigned::Bytes(env.view.share_for(slot)?.to_bytes());
                Some(Transmission {
                    amount,
                    ..Transmission::new(Lane::Membership, vec![Party::Member(slot)], share)
                })
            }
            ShareJob::Ask(slot) => {
                let asks = self.asks.get_mut(&slot)?;
                let shortfall =
                    if asks.tries() < PARTIAL_ASKS { shortfall } else { Shortfall::EVERYTHING };
                asks.advance(env.now(), env.timing.share_asks(), dice);
                Some(Transmission::note(
                    Lane::Membership,
                    Party::Member(slot),
                    Note::WantShare(shortfall),
                ))
            }
        }
    }
}
