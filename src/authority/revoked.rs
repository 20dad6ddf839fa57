//! What an authority has revoked, so that it never vouches for a view in which that is undone.

use alloc::collections::BTreeMap;

use crate::encoding::{Decoded, Encode, Reader, Writer};
use crate::error::{Error, Limit, Result};
use crate::group::Group;
use crate::names::{Capacity, GroupDigest, Serial, Slot};
use crate::roster::Scope;

/// The most entries, which keeps the saved state under its size limit.
const MAX_ENTRIES: usize = 1 << 20;

/// The highest serial revoked, by the group's digest and the slot.
#[derive(Clone, Default)]
pub(crate) struct Revoked(BTreeMap<(GroupDigest, Slot), Serial>);

impl Revoked {
    pub(crate) fn record(&mut self, scope: &Scope, revocations: &[(Slot, Serial)]) -> Result<()> {
        let key = |slot| (scope.digest, slot);
        let new = revocations.iter().filter(|(slot, _)| !self.0.contains_key(&key(*slot)));
        if self.0.len() + new.count() > MAX_ENTRIES {
            return Err(Error::Limit(Limit::Revocations));
        }
        for &(slot, serial) in revocations {
            let highest = self.0.entry(key(slot)).or_insert(serial);
            *highest = serial.max(*highest);
        }
        Ok(())
    }

    /// Refuses a view of the group that has a revoked member.
    pub(crate) fn check(&self, group: &Group) -> Result<()> {
        match group
            .members()
            .find(|member| self.covers(group.scope(), member.slot(), member.serial()))
        {
            Some(member) => Err(Error::Revoked(member.slot())),
            None => Ok(()),
        }
    }

    pub(super) fn in_group(&self, scope: &Scope) -> impl Iterator<Item = (Slot, Serial)> {
        let all = (scope.digest, Slot::MIN)..=(scope.digest, Slot::MAX);
        self.0.range(all).map(|((_, slot), serial)| (*slot, *serial))
    }

    /// Whether the key with this slot and serial is revoked in that group.
    pub(super) fn covers(&self, scope: &Scope, slot: Slot, serial: Serial) -> bool {
        self.0.get(&(scope.digest, slot)).is_some_and(|highest| serial <= *highest)
    }

    pub(super) fn read(input: &mut Reader<'_>, capacity: Capacity) -> Decoded<Self> {
        let entries = input.map(MAX_ENTRIES, |input| {
            let ((digest, slot), serial) = input.get()?;
            input.require(capacity.check(slot).is_ok(), "Slot").map(|()| ((digest, slot), serial))
        })?;
        Ok(Self(entries.into_iter().collect()))
    }
}

impl Encode for Revoked {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}
