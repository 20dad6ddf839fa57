//! Putting checked keys in their places, and keeping Ω in step. The callers decide what may change.

use alloc::vec;
use core::mem;

use super::{Bar, Group};
use crate::error::Result;
use crate::keys::{Certificate, Identity};
use crate::names::{Party, Slot};
use crate::paper;
use crate::roster::Roster;
use crate::scheme::Row;

/// A place's next state: a checked key, or else a bar.
pub(crate) struct Change {
    pub(crate) holder: Option<Identity>,
    pub(crate) bar: Option<Bar>,
}

impl Group {
    /// This group with `holder` in `slot`. A key that leaves it vacant is barred.
    pub(crate) fn with(&self, slot: Slot, holder: Option<Certificate>) -> Result<Self> {
        let old = self.scope.row(slot, self.member(slot))?;
        let omega = paper::key_update::replace_row(
            self.roster.omega,
            old,
            self.scope.row(slot, holder.as_ref())?,
        );
        let mut seats = self.seats.clone();
        let leaver = mem::replace(&mut seats[slot.index()], holder);
        let mut next = Self {
            senders: self.senders.clone(),
            bars: self.bars.clone(),
            revoked_keys: self.revoked_keys.clone(),
            ..Self::finish(self.scope.clone(), seats, omega)
        };
        let bar = leaver.filter(|_| next.member(slot).is_none());
        next.set_bar(
            Party::Member(slot),
            bar.map(|key| Bar { serial: key.serial(), is_revoked: false }),
        );
        Ok(next)
    }

    /// Puts a checked key in a place, or with none, bars the key that is there.
    pub(crate) fn set_holder(&mut self, party: Party, holder: Option<Identity>) -> Result<()> {
        match (party, holder) {
            (Party::Member(slot), None) => *self = self.with(slot, None)?,
            (_, Some(Identity::Member(key))) => *self = self.with(key.slot(), Some(key))?,
            (Party::Sender(slot), None) => {
                let former = self.senders.remove(&slot);
                self.set_bar(
                    party,
                    former.map(|key| Bar { serial: key.serial(), is_revoked: true }),
                );
            }
            (_, Some(Identity::Sender(key))) => {
                self.senders.insert(key.slot(), key);
                self.set_bar(party, None);
            }
        }
        Ok(())
    }

    /// This group after `changes`. It hashes the roster once, however many there are.
    pub(crate) fn with_changes(
        &self,
        changes: impl IntoIterator<Item = (Party, Change)>,
    ) -> Result<Self> {
        let mut next = self.clone();
        let mut rows = vec![self.roster.omega];
        for (party, Change { holder, bar }) in changes {
            if let Party::Member(slot) = party {
                let key = holder.as_ref().and_then(Identity::certificate);
                rows.push(-self.scope.row(slot, next.member(slot))?);
                rows.push(self.scope.row(slot, key)?);
                next.seats[slot.index()] = key.cloned();
            } else {
                next.set_holder(party, holder)?;
            }
            next.set_bar(party, bar);
        }
        next.roster = Roster::new(Row::sum(rows), next.members());
        next.roster_id = next.roster.id(&next.scope);
        Ok(next)
    }
}
