//! The small values that name things: slots, users, groups and hashes.

mod hint_request;
mod id;

mod number;
mod party;
mod repair_request;
mod slot_set;
mod spelling;
mod tag;
mod time;

use crate::encoding::fields;
use crate::encoding::hash;
use crate::encoding::text::hex_value;
pub use hint_request::HintRequest;
pub use id::{GroupId, UserId};

pub use number::{Capacity, Serial, Slot, Turn, Window};
pub use party::{Party, Standing};
pub use repair_request::RepairRequest;
pub(crate) use slot_set::SlotSet;
pub(crate) use spelling::{Skeleton, Spelling, Spellings};
pub use tag::GroupTag;
pub(crate) use tag::RosterTag;
pub use time::{Period, Time, Timestamp};

hex_value! {
    /// The hash that names a set of [`Params`](crate::Params). Every part of them has the same one.
    ParamsId, 32, "a parameter id of 64 hex digits"
}

hex_value! {
    /// The hash that names a [`Certificate`](crate::Certificate), and so a key.
    Fingerprint, 32, "a fingerprint of 64 hex digits"
}

hex_value! {
    /// The hash of a group's name, members and key. Parties with equal ones agree on all three.
    RosterId, 32, "a roster id of 64 hex digits"
}

/// The hash of a group's parameters, authority and id, to which every key and signature in the
/// group is bound.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GroupDigest(pub(crate) [u8; 32]);

fields!(GroupDigest { 0 });

impl GroupDigest {
    pub(crate) fn tag(self) -> GroupTag {
        GroupTag(hash::prefix(&self.0))
    }
}
