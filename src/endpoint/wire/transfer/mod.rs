//! A transfer's frames. `docs/spec/transfers.md` has the bytes.

mod call;
mod layout;
mod notice;
mod shard;

use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Reader};
pub(super) use call::REPLY;
pub(crate) use call::{Challenge, Nonce, ReaderStatus, Reply, RollCall, Vouching, Want};
pub(crate) use layout::{BlockIndex, Layout};
pub(crate) use notice::{Description, Notice, ObjectHash, Offer};
pub(super) use shard::{FIRST_SHARD, LAST_SHARD};
pub(crate) use shard::{KeyTag, Shard, TransferKey, apply_keystream};

/// The transfers that an endpoint sends at once, and the offers that it holds.
pub(crate) const MAX_TRANSFERS: usize = 4;

/// A varint count of at most `max`, and then the items.
pub(crate) fn read_few<T: Decode>(input: &mut Reader<'_>, max: usize) -> Decoded<Vec<T>> {
    let count = input.size(max, "count")?;
    input.repeat(count, 1)
}
