//! The endpoint's calls for objects that are too large for a message.

use alloc::vec::Vec;
use core::time::Duration;

use super::parts::Parts;
use super::{Endpoint, Time, To, Transfer, TransferId};
use crate::error::Result;

/// Transfers. `docs/transfers.md` has a whole program.
impl Endpoint {
    /// Offers an object of `len` bytes, which stays in the caller's storage and **must not change** until
    /// the transfer has ended. Each block is [asked for](super::Event::BlockWanted) when it is needed.
    ///
    /// It goes on through restarts, behind all other traffic, until each reader has had its
    /// [ending](super::Event::TransferEnded) or `timeout` has passed.
    ///
    /// # Errors
    ///
    /// - [`Error::OutOfRange`](crate::Error::OutOfRange) for no bytes or over [`Transfer::MAX_LEN`], or a
    ///   label over [`Transfer::MAX_LABEL_LEN`].
    /// - [`Error::Limit`](crate::Error::Limit) while it is sending 4 others.
    /// - [`Error::NeedsVersion3`](crate::Error::NeedsVersion3) under [`Config::new`](super::Config::new),
    ///   or as [`send`](Self::send).
    pub fn offer(
        &mut self,
        to: To<'_>,
        len: usize,
        label: &[u8],
        timeout: Duration,
        now: Time,
    ) -> Result<TransferId> {
        self.parts.advance_time(now);
        let Parts { transfers, outbox, outbound, membership, base, .. } = &mut *self.parts;
        let id = transfers.offer((to, len, label), timeout, (outbox, outbound), base)?;
        membership.announce(base);
        Ok(id)
    }

    /// Answers an [`Event::BlockWanted`](super::Event::BlockWanted), at once or later. The transfer waits
    /// until then. If it has ended meanwhile, this does nothing.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`](crate::Error::OutOfRange) unless this is the block that is wanted.
    pub fn supply(&mut self, id: TransferId, offset: usize, data: &[u8], now: Time) -> Result<()> {
        self.parts.advance_time(now);
        self.parts.transfers.supply(id, (offset, data), &mut self.parts.base)
    }

    /// Accepts what was [offered](super::Event::Offered), and so starts its [blocks](super::Event::Block).
    /// The sender learns of that when it next calls, which is ever less often if it is kept waiting.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownTransfer`](crate::Error::UnknownTransfer) if there is no such offer, or it has ended.
    /// [`Error::Limit`](crate::Error::Limit) while another is being received. The offer is repeated after that.
    pub fn accept(&mut self, id: TransferId, now: Time) -> Result<()> {
        self.parts.advance_time(now);
        self.parts.transfers.accept(id, &mut self.parts.base)
    }

    /// Declines an offer, or stops a transfer at either end, and says whether it was still under way. Both
    /// sides are told that it was [cancelled](super::Ending::Cancelled).
    pub fn cancel_transfer(&mut self, id: TransferId, now: Time) -> bool {
        self.parts.advance_time(now);
        let Parts { transfers, outbox, outbound, base, .. } = &mut *self.parts;
        transfers.cancel(id, (outbox, outbound), base)
    }

    /// The transfers that are under way, with their progress. One that is outgoing is listed once for each
    /// reader for whom it has not ended, and its data is needed for as long as it is listed.
    #[must_use]
    pub fn transfers(&self) -> Vec<Transfer> {
        self.parts.transfers.list(&self.parts.base)
    }
}
