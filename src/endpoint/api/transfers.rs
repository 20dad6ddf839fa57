//! The endpoint's calls for objects that are too large for a message.

use alloc::vec::Vec;
use core::time::Duration;

use super::Endpoint;
use crate::endpoint::transfer::{NewTransfer, Transfers};
use crate::endpoint::types::{Time, To, Transfer, TransferId};
use crate::error::Result;

/// Transfers. `docs/transfers.md` has the steps and an example.
impl Endpoint {
    /// Offers an object of `len` bytes, such as a firmware image. The object stays in the caller's
    /// storage, and **must not change** until the transfer has ended.
    ///
    /// The endpoint [asks for](crate::endpoint::Event::BlockWanted) the object in parts. It first
    /// reads it through for its hash, and later asks for each block when that is to be sent.
    ///
    /// The transfer goes on through restarts, behind all other traffic, until it has
    /// [ended](crate::endpoint::Event::TransferEnded) for each reader or `timeout` has passed.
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
    /// - The errors of [`send`](Self::send) that are about its recipients, its key, its clock or
    ///   its daily limits.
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

    /// Answers an [`Event::BlockWanted`](crate::endpoint::Event::BlockWanted) with the bytes that
    /// it asked for, at once or later. The transfer waits until then. If it has ended meanwhile,
    /// this does nothing.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`](crate::Error::OutOfRange) unless this is the block that is wanted.
    pub fn supply(&mut self, id: TransferId, offset: usize, data: &[u8], now: Time) -> Result<()> {
        self.driver.advance_time(now);
        self.driver.supply(id, offset, data)
    }

    /// Accepts an object that was [offered](crate::endpoint::Event::Offered), after which its
    /// [blocks](crate::endpoint::Event::Block) arrive. The sender learns of this when it next asks,
    /// and it asks less often the longer an offer has waited.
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
    /// has ended. [`Error::Limit`](crate::Error::Limit) while another object is being received. The
    /// offer is repeated when that transfer ends.
    pub fn accept(&mut self, id: TransferId, now: Time) -> Result<()> {
        self.driver.advance_time(now);
        self.driver.transfers.reader.accept(id, &mut self.driver.journal)
    }

    /// Declines an offer, or stops a transfer at either end, and says whether it was still under
    /// way. On both sides it ends as [declined](crate::endpoint::Ending::Declined) if the reader
    /// called this, and as [cancelled](crate::endpoint::Ending::Cancelled) if the sender did.
    pub fn cancel_transfer(&mut self, id: TransferId, now: Time) -> bool {
        self.driver.advance_time(now);
        self.driver.cancel_transfer(id)
    }

    /// The transfers that are under way, with their progress. An outgoing transfer is listed once
    /// for each reader for whom it has not ended. Keep its object for as long as it is listed.
    #[must_use]
    pub fn transfers(&self) -> Vec<Transfer> {
        let Transfers { sender, reader } = &self.driver.transfers;
        reader.list().chain(sender.list(&self.driver.env)).collect()
    }
}
