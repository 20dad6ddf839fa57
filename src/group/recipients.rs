//! Choosing whom to send to.

use core::fmt;

use super::Group;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::names::{RosterId, Slot, SlotSet};
use crate::roster::{Address, Roster, Scope, Selection};

/// Some members of a group, at least one: the paper's 𝕌.
///
/// Get it from a [`Group`] or a [`Follower`](crate::net::Follower), then [`seal`](Self::seal) or
/// [`encrypt`](Self::encrypt) to it. It borrows the group, so it cannot outlive a membership
/// change.
#[derive(Clone)]
pub struct Recipients<'a> {
    pub(crate) scope: &'a Scope,
    pub(crate) roster: &'a Roster,
    pub(crate) roster_id: RosterId,
    pub(crate) chosen: SlotSet,
    /// Absent for a follower of checkpoints, which has no certificates.
    pub(crate) group: Option<&'a Group>,
}

impl<'a> Recipients<'a> {
    pub(crate) fn everyone(scope: &'a Scope, roster: &'a Roster, id: RosterId) -> Result<Self> {
        let chosen = roster.occupied;
        Self { scope, roster, roster_id: id, chosen, group: None }.narrow(chosen)
    }

    pub(super) fn narrow(self, chosen: SlotSet) -> Result<Self> {
        (!chosen.is_empty()).then_some(Self { chosen, ..self }).ok_or(Error::NoRecipients)
    }

    /// Those of these recipients that are in `slots`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`] or [`Error::SlotVacant`] if no member is in one, or
    /// [`Error::NoRecipients`].
    pub fn only_slots(self, slots: impl IntoIterator<Item = Slot>) -> Result<Self> {
        let others = self.chosen.without(&self.occupied(slots)?);
        let chosen = self.chosen.without(&others);
        self.narrow(chosen)
    }

    /// Those of these recipients that are not in `slots`.
    ///
    /// # Errors
    ///
    /// As [`only_slots`](Self::only_slots).
    pub fn except_slots(self, slots: impl IntoIterator<Item = Slot>) -> Result<Self> {
        let chosen = self.chosen.without(&self.occupied(slots)?);
        self.narrow(chosen)
    }

    fn occupied(&self, slots: impl IntoIterator<Item = Slot>) -> Result<SlotSet> {
        let mut set = SlotSet::EMPTY;
        for slot in slots {
            self.scope.params.capacity().check(slot)?;
            if !self.roster.occupied.contains(slot) {
                return Err(Error::SlotVacant(slot));
            }
            set.insert(slot);
        }
        Ok(set)
    }

    /// The recipients' slots, in order.
    pub fn slots(&self) -> impl Iterator<Item = Slot> + Clone + use<> {
        self.chosen.iter()
    }

    /// What a receiver needs beside the header to [`decrypt`](crate::Member::decrypt).
    #[must_use]
    pub fn address(&self) -> Address {
        let selection = Selection::shortest(&self.chosen, &self.roster.occupied);
        Address { group: self.scope.tag(), roster: self.roster_id.into(), selection }
    }

    /// The member in `slot`, recipient or not, if the sender knows it.
    pub(crate) fn member(&self, slot: Slot) -> Option<&'a Certificate> {
        self.group?.member(slot)
    }
}

impl fmt::Debug for Recipients<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Recipients ")?;
        f.debug_set().entries(self.slots().map(Slot::get)).finish()
    }
}
