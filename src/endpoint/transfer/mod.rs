//! Objects that are too large for memory, block by block.
//!
//! 1. The sender reads the object for its hash, and offers it in a confirmed message, with a key.
//! 2. It calls the roll. Each reader answers with a nonce, and tells its application of the offer
//!    once the sender has vouched for it.
//! 3. Each block is signed, and goes out as erasure-coded shards: any k of them rebuild a block of
//!    k. After each burst the sender calls the roll again, and readers say how many they lack.
//! 4. A reader that has every block reads the object back, and compares its hash.
//!
//! An endpoint has both a [`TransferSender`] and a [`TransferReader`], which share no state.

mod block;
mod endings;
mod hashing;
mod reader;
mod sender;
#[cfg(test)]
mod tests;

use super::clock::Postponement;
use super::env::Env;
use super::events::Events;
use super::journal::Journal;
use super::link::{Due, Lane};
use super::outbox::Outbox;
use super::timing::Instant;
use super::types::TransferId;
pub(crate) use endings::Ended;
pub(crate) use reader::{
    IncomingChange, IncomingTransfer, OfferState, OwedReply, PastTransfer, ProgressChange,
    SavedIncoming, SavedProgress, TransferReader,
};
pub(crate) use sender::{
    NewTransfer, OutgoingChange, OutgoingTransfer, SavedOutgoing, TransferSender,
};

#[derive(Clone, Copy)]
pub(crate) enum TransferJob {
    Reply,
    Send(TransferId),
}

/// The two sides, and what the driver asks of both at once.
pub(crate) struct Transfers {
    pub(crate) sender: TransferSender,
    pub(crate) reader: TransferReader,
}

impl Transfers {
    pub(crate) fn expire(&mut self, outbox: &mut Outbox, env: &Env, journal: &mut Journal) {
        self.sender.expire(outbox, env, journal);
        self.reader.expire(env, journal);
    }

    pub(crate) fn next_expiry(&self, env: &Env) -> Option<Instant> {
        let ends = self.sender.ends().chain(self.reader.ends());
        ends.filter(|ends| !env.clock.is_in_doubt(*ends)).min()
    }

    pub(crate) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.sender.postpone(postponement, journal);
        self.reader.postpone(postponement, journal);
    }

    pub(crate) fn on_own_key_changed(
        &mut self,
        outbox: &mut Outbox,
        env: &Env,
        journal: &mut Journal,
    ) {
        self.sender.on_own_key_changed(outbox, env, journal);
        self.reader.on_own_key_changed(env, journal);
    }

    /// The endings that the application has yet to finish with.
    pub(crate) fn endings(&self) -> impl Iterator<Item = &Ended> {
        self.sender.saved().endings().iter().chain(self.reader.saved().endings())
    }

    pub(crate) fn has_work(&self) -> bool {
        self.sender.has_work() || self.reader.has_work()
    }

    /// Finishes with the last events, and lines up the next. Call it only when the application has
    /// been given every event.
    pub(crate) fn hand_over(&mut self, journal: &mut Journal, events: &mut Events) {
        self.sender.hand_over(journal, events);
        self.reader.hand_over(journal, events);
    }

    pub(crate) fn jobs<'a>(
        &'a self,
        outbox: &'a Outbox,
        env: &'a Env,
    ) -> impl Iterator<Item = Due<TransferJob>> {
        let reply = |at| Due { lane: Lane::Answer, at, job: TransferJob::Reply };
        let sends = self.sender.jobs(outbox, env).map(|due| due.map(TransferJob::Send));
        sends.chain(self.reader.reply_due().map(reply))
    }

    /// When it may power off, unless that must wait for something to be sent or answered.
    pub(crate) fn busy_until(&self, outbox: &Outbox, env: &Env) -> Option<Instant> {
        self.reader.busy_until().filter(|_| !self.sender.is_busy(outbox, env))
    }
}
