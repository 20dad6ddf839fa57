//! What an authority has revoked, so that it never vouches for a view in which that is undone.

use alloc::collections::BTreeMap;

use crate::encoding::{Encode, Reader, Writer};
use crate::{Capacity, Error, Group, Limit, Result, Serial, Slot};

/// It keeps the authority's saved state under its size limit.
const MAX_ENTRIES: usize = 1 << 20;

/// The highest serial revoked, by the group's digest and the slot.
#[derive(Default)]
pub(crate) struct Revoked(BTreeMap<([u8; 32], Slot), Serial>);

impl Revoked {
    pub(crate) fn record(&mut self, group: &Group, revocations: &[(Slot, Serial)]) -> Result<()> {
        let key = |slot| (group.scope().digest, slot);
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
        let highest = |slot| self.0.get(&(group.scope().digest, slot)).copied();
        let revoked =
            group.members().find(|member| Some(member.serial()) <= highest(member.slot()));
        revoked.map_or(Ok(()), |member| Err(Error::Revoked(member.slot())))
    }

    pub(super) fn read(input: &mut Reader<'_>, capacity: Capacity) -> Result<Self> {
        let entries = input.list(MAX_ENTRIES, |input| {
            let ((digest, slot), serial) = input.get()?;
            input.require(capacity.check(slot).is_ok(), "Slot").map(|()| ((digest, slot), serial))
        })?;
        input.require(entries.is_sorted_by(|a, b| a.0 < b.0), "order")?;
        Ok(Self(entries.into_iter().collect()))
    }
}

impl Encode for Revoked {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}
