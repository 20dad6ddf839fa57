//! Telling a live offer from a recording of one, with no need for the time of day.
//!
//! The application erases its storage when it is told of an offer. So each time, the sender must
//! first answer a nonce. None of this is saved, and after a restart the sender is asked again.

use alloc::vec::Vec;

use crate::encoding::Hasher;
use crate::endpoint::env::Env;
use crate::endpoint::random::SecretRng;
use crate::endpoint::timing::{Instant, NONCE_LIFE};
use crate::endpoint::types::TransferId;
use crate::endpoint::wire::{Counter, Nonce};
use crate::error::{Error, Result};
use crate::names::Party;

/// A nonce that a sender has yet to answer.
struct PendingNonce {
    sender: Party,
    nonce: Nonce,
    ends: Instant,
}

#[derive(Default)]
pub(super) struct Freshness {
    /// At most one for each sender that has an offer here.
    pending: Vec<PendingNonce>,
    /// The offers that have been vouched for, and of which the application has yet to be told.
    untold: Vec<TransferId>,
    told: Vec<TransferId>,
    /// The application is being told of some, and may be about to accept one.
    is_telling: bool,
}

impl Freshness {
    /// The nonce for a reply to the call with this `counter`. No counter is accepted twice, so not
    /// even a generator that repeats gives a nonce twice.
    pub(super) fn nonce(
        &mut self,
        sender: Party,
        counter: Counter,
        env: &Env,
        rng: &mut SecretRng,
    ) -> Nonce {
        self.pending.retain(|pending| env.now() < pending.ends);
        if let Some(pending) = self.pending.iter().find(|pending| pending.sender == sender) {
            return pending.nonce;
        }
        let nonce = Nonce(Hasher::random("transfer nonce", rng).field(&counter).short());
        self.pending.push(PendingNonce { sender, nonce, ends: env.now().after(NONCE_LIFE) });
        nonce
    }

    /// Uses up the sender's nonce, if this is it.
    pub(super) fn check(&mut self, sender: Party, nonce: Nonce, env: &Env) -> Result<()> {
        let is_it =
            |it: &PendingNonce| it.sender == sender && it.nonce == nonce && env.now() < it.ends;
        self.pending.remove(self.pending.iter().position(is_it).ok_or(Error::Replayed)?);
        Ok(())
    }

    /// Drops this sender's nonce. Its answer might have been made before the new offer, and an
    /// offer that an answer does not name is ended.
    pub(super) fn on_new_offer(&mut self, sender: Party) {
        self.pending.retain(|pending| pending.sender != sender);
    }

    pub(super) fn is_vouched_for(&self, id: TransferId) -> bool {
        self.untold.contains(&id) || self.told.contains(&id)
    }

    pub(super) fn on_vouched_for(&mut self, id: TransferId) {
        if !self.is_vouched_for(id) {
            self.untold.push(id);
        }
    }

    pub(super) fn has_work(&self) -> bool {
        self.is_telling || !self.untold.is_empty()
    }

    /// Call it only when the application has been given every event.
    pub(super) fn take_untold(&mut self) -> Vec<TransferId> {
        self.is_telling = !self.untold.is_empty();
        self.told.extend(&self.untold);
        core::mem::take(&mut self.untold)
    }

    pub(super) fn remove(&mut self, id: TransferId) {
        self.untold.retain(|own| *own != id);
        self.told.retain(|own| *own != id);
    }
}
