//! The endpoint's calls for objects that are too large for a message.

use alloc::vec::Vec;
use core::time::Duration;

use super::Endpoint;
use crate::endpoint::transfer::{NewTransfer, Transfers};
use crate::endpoint::types::{Time, To, Transfer, TransferId};
use crate::error::Result;

/// Transfers. `docs/transfers.md` has the steps and an example.
impl Endpoint {
    /// Offers an object of `len` bytes, which stays in the caller's storage and **must not change**
    /// until the transfer has ended. It is [asked for](crate::endpoint::Event::BlockWanted) in
    /// parts: all of it at once, for its hash, and then each block when that is needed.
    ///
    /// It goes on through restarts, behind all other traffic, until each reader has had its
    /// [ending](crate::endpoint::Event::TransferEnded) or `timeout` has passed.
    ///
    /// It pauses every 32 frames, so that others can speak. Every reader replies after every block,
    /// so the cost grows with their number. A block is up to 16 KiB, or about 4 KiB if any reader
    /// is known to [sleep](crate::endpoint::Config::sleeps).
    ///
    /// Each sleeper is sent its own copy, after the readers that stay on. It gets 16 shards at a
    /// time for as long as it answers, and may power off when the sender runs out of airtime.
    ///
    /// A reader that is sent four blocks' worth and completes none is left out for a while: a
    /// minute at first, and up to about six hours. From then on it is served last, as a sleeper is.
    ///
    /// The key changes as soon as this endpoint learns that a reader is revoked. In a dated group
    /// it also changes each hour, so a thief reads no shard of a forgotten hour. In an undated
    /// group, each endpoint holds the key until the transfer ends there. A reader counts `timeout`
    /// from the offer's arrival.
    ///
    /// # Errors
    ///
    /// - [`Error::OutOfRange`](crate::Error::OutOfRange) for no bytes or over
    ///   [`Transfer::MAX_LEN`], or a label over [`Transfer::MAX_LABEL_LEN`].
    /// - [`Error::Limit`](crate::Error::Limit) while it is sending 4 others.
    /// - The errors of [`send`](Self::send) that are about its recipients, its key or its clock.
    pub fn offer(
        &mut self,
        to: To<'_>,
        len: usize,
        label: &[u8],
        timeout: Duration,
        now: Time,
    ) -> Result<TransferId> {
        self.driver.advance_time(now);
        self.driver.offer(&NewTransfer { to, len, label, timeout })
    }

    /// Answers an [`Event::BlockWanted`](crate::endpoint::Event::BlockWanted), at once or later.
    /// The transfer waits until then. If it has ended meanwhile, this does nothing.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`](crate::Error::OutOfRange) unless this is the block that is wanted.
    pub fn supply(&mut self, id: TransferId, offset: usize, data: &[u8], now: Time) -> Result<()> {
        self.driver.advance_time(now);
        self.driver.supply(id, offset, data)
    }

    /// Accepts what was [offered](crate::endpoint::Event::Offered), and so starts its
    /// [blocks](crate::endpoint::Event::Block). The sender learns of that when it next calls, which
    /// is ever less often if it is kept waiting.
    ///
    /// A reader holds up to 4 offers. While it receives, it keeps one block in memory, and a bit
    /// for each of the others. A stranger's shards fail a 32-bit tag. Another reader can forge
    /// shards, but that only wastes a try at a block, whose signature then fails.
    ///
    /// A reader saves each shard as it comes if it sleeps, or if its link has airtime or an hourly
    /// limit. Otherwise a restart loses the block in progress. In flash, shards borrow the room for
    /// an incoming message, and are dropped if a message needs it. Shards that do not fit that room
    /// must arrive with no restart between them.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownTransfer`](crate::Error::UnknownTransfer) if there is no such offer, or it
    /// has ended. [`Error::Limit`](crate::Error::Limit) while another is being received. The offer
    /// is repeated after that.
    pub fn accept(&mut self, id: TransferId, now: Time) -> Result<()> {
        self.driver.advance_time(now);
        self.driver.transfers.reader.accept(id, &mut self.driver.journal)
    }

    /// Declines an offer, or stops a transfer at either end, and says whether it was still under
    /// way. Both sides are told that it was [declined](crate::endpoint::Ending::Declined) if the
    /// reader did this, and [cancelled](crate::endpoint::Ending::Cancelled) if the sender did.
    pub fn cancel_transfer(&mut self, id: TransferId, now: Time) -> bool {
        self.driver.advance_time(now);
        self.driver.cancel_transfer(id)
    }

    /// The transfers that are under way, with their progress. One that is outgoing is listed once
    /// for each reader for whom it has not ended, and its data is needed for as long as it is
    /// listed.
    #[must_use]
    pub fn transfers(&self) -> Vec<Transfer> {
        let Transfers { sender, reader } = &self.driver.transfers;
        reader.list().chain(sender.list(&self.driver.env)).collect()
    }
}
