//! Short prefixes of hashes. They only find things: keys and signatures bind the whole hash.

use super::RosterId;
use crate::encoding::text::hex_value;
use crate::encoding::{Kind, PREFIX_LEN, Version, fields, hash};

hex_value! {
    /// The first bytes of a group's digest, by which what is sent names its group. It serves to
    /// route, and proves nothing: keys and signatures are bound to the whole digest.
    GroupTag, 4, "a group tag of 8 hex digits"
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RosterTag([u8; 6]);

fields!(RosterTag { 0 });

impl From<RosterId> for RosterTag {
    fn from(id: RosterId) -> Self {
        Self(hash::prefix(id.as_bytes()))
    }
}

impl GroupTag {
    /// Reads which [group](crate::Group::tag) the bytes of an object claim to be for, and checks
    /// nothing else.
    ///
    /// Sealed messages and their openings, addresses, pieces, summaries, hints, repairs, requests
    /// for those, checkpoints, grants and credentials have a tag. A packet is found by its channel,
    /// and a parcel can have [many](crate::parcel::Head::groups).
    #[must_use]
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let starts_with_tag = match Kind::of(bytes).ok()? {
            Kind::Opening => bytes[0] == Version::One as u8,
            Kind::Sealed | Kind::Address | Kind::Piece | Kind::Summary | Kind::Checkpoint => true,
            Kind::Hint | Kind::HintRequest | Kind::Repair | Kind::RepairRequest => true,
            Kind::Grant | Kind::Credential => true,
            _ => false,
        };
        bytes[PREFIX_LEN..].first_chunk().copied().map(Self).filter(|_| starts_with_tag)
    }
}
