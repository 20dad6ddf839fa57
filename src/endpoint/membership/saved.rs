//! What an endpoint has told its neighbours and heard from them, as it is saved.

use crate::encoding::{fields, forms};
use crate::endpoint::journal::{Saved, Section};
use crate::endpoint::timing::Instant;

pub(crate) struct SavedMembership {
    /// Someone has shown that they know its key.
    pub(super) is_introduced: bool,
    /// When it last sent a beacon, to the hour.
    pub(super) spoke_at: Instant,
    /// When a neighbour last had the same view, to the hour.
    pub(super) in_sync_at: Instant,
}

fields!(SavedMembership { is_introduced, spoke_at, in_sync_at });

impl SavedMembership {
    pub(crate) fn new(is_introduced: bool, spoke_at: Instant) -> Self {
        Self { is_introduced, spoke_at, in_sync_at: spoke_at }
    }
}

pub(crate) enum MembershipChange {
    Introduced(bool),
    Spoke(Instant),
    InSync(Instant),
}

forms!(MembershipChange { 1 => Introduced(is_introduced), 2 => Spoke(time), 3 => InSync(time) });

impl Saved for SavedMembership {
    type Change = MembershipChange;
    const SECTION: Section = Section::Membership;

    fn apply(&mut self, change: MembershipChange) {
        match change {
            MembershipChange::Introduced(is_introduced) => self.is_introduced = is_introduced,
            MembershipChange::Spoke(time) => self.spoke_at = time,
            MembershipChange::InSync(time) => self.in_sync_at = time,
        }
    }
}

mod migrate {
    use super::{Instant, SavedMembership};

    impl SavedMembership {
        /// The older formats do not say when a neighbour last agreed, so the view counts as stale.
        pub(crate) fn migrated(self) -> Self {
            Self { in_sync_at: Instant::default(), ..self }
        }
    }
}
