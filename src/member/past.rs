//! What a member keeps in order to open messages that were overtaken by membership changes.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::own_key::OwnKey;
use crate::curve::G2Affine;
use crate::encoding::{Encode, Reader, Sum, Writer, fields};
use crate::error::Result;
use crate::keys::{Certificate, Identity};
use crate::names::{RosterId, RosterTag, Serial, SlotSet, Window};
use crate::roster::Scope;

/// What opens messages under one roster, together with the key that has `serial`.
///
/// All of it is public. Keeping dk̂ and not d_i leaves the secret keys as the only thing to erase.
#[derive(Clone)]
pub(crate) struct RosterSums {
    pub(crate) roster: RosterId,
    pub(crate) occupied: SlotSet,
    pub(crate) serial: Serial,
    pub(crate) dk_hat: Sum,
}

fields!(RosterSums { roster, occupied, serial, dk_hat });

struct PastRoster {
    sums: RosterSums,
    /// Its members that left before the next remembered roster, kept to verify what they signed.
    departed: Vec<Certificate>,
}

/// A key that has left its place, kept to open parcels that were addressed to it or signed by it.
pub(super) struct FormerKey {
    pub(super) identity: Identity,
    /// Its share for this member, if that had arrived. It is boxed so that `None` has no unused
    /// bytes, which could hold old secrets from the stack.
    pub(super) share: Option<Box<G2Affine>>,
}

/// Past rosters and former keys, oldest first.
#[derive(Default)]
pub(super) struct Past {
    pub(super) window: Window,
    pub(super) keys: Vec<OwnKey>,
    entries: Vec<PastRoster>,
    pub(super) former: Vec<FormerKey>,
}

impl Past {
    /// Notes a change: the roster that it ends, if the member was ready, and who it removes.
    pub(super) fn record(&mut self, ending: Option<RosterSums>, departed: Option<&Certificate>) {
        self.entries.extend(ending.map(|sums| PastRoster { sums, departed: Vec::new() }));
        if let (Some(newest), Some(certificate)) = (self.entries.last_mut(), departed) {
            // If several keys have left this slot since that roster, only the first was in it.
            let slot = certificate.slot();
            let is_first = newest.departed.iter().all(|earlier| earlier.slot() != slot);
            if is_first && newest.sums.occupied.contains(slot) {
                newest.departed.push(certificate.clone());
            }
        }
    }

    pub(super) fn record_former(&mut self, key: FormerKey) {
        // A key of an open group can leave more than once.
        self.former.retain(|earlier| earlier.identity != key.identity);
        self.former.push(key);
    }

    pub(super) fn trim(&mut self) {
        self.former.drain(..self.former.len().saturating_sub(self.window.len()));
        self.entries.drain(..self.entries.len().saturating_sub(self.window.len()));
        self.keys.drain(..self.keys.len().saturating_sub(self.window.len()));
    }

    pub(super) fn sums(&self, tag: RosterTag) -> Option<&RosterSums> {
        let mut remembered = self.entries.iter().rev().map(|entry| &entry.sums);
        remembered.find(|sums| tag == sums.roster.into())
    }

    pub(super) fn departed(&self) -> impl Iterator<Item = &Certificate> {
        self.entries.iter().flat_map(|entry| &entry.departed)
    }

    /// Reads the past of the member whose key is now `current`.
    pub(super) fn read(
        input: &mut Reader<'_>,
        scope: &Scope,
        current: &Certificate,
    ) -> Result<Self> {
        let window: Window = input.get()?;
        let capacity = scope.params.capacity();
        let keys = input.list(window.len(), |input| {
            let key = OwnKey::read(input, scope)?;
            input.require(key.certificate().slot() == current.slot(), "Slot").map(|()| key)
        })?;
        let serials = keys.iter().map(OwnKey::serial).chain([current.serial()]);
        input.require(serials.is_sorted_by(|a, b| a < b), "order")?;
        let entries = input.list(window.len(), |input| {
            let sums: RosterSums = input.get()?;
            let is_in_range = sums.occupied.check(capacity).is_ok();
            input.require(is_in_range && sums.occupied.contains(current.slot()), "bitmap")?;
            let departed = input.list(capacity.len(), |i| Certificate::read(i, &scope.issuer))?;
            Ok(PastRoster { sums, departed })
        })?;
        let read_former = |input: &mut Reader<'_>| {
            let identity = scope.read_identity(input)?.ok_or(input.invalid("flag"))?;
            identity.certificate().map(|key| scope.recognize(key)).transpose()?;
            let share: Option<G2Affine> = input.get()?;
            let has_share = identity.certificate().is_some_and(|key| key.slot() != current.slot());
            input
                .require(has_share || share.is_none(), "flag")
                .map(|()| FormerKey { identity, share: share.map(Box::new) })
        };
        let former =
            if input.is_version_2() { input.list(window.len(), read_former)? } else { Vec::new() };
        Ok(Self { window, keys, entries, former })
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        out.put(&self.window).put(&(self.keys.len() as u32));
        for key in &self.keys {
            key.write(scope, out);
        }
        out.list(&self.entries);
        if out.is_version_2() {
            out.list(self.former.iter().map(|key| (&key.identity, key.share.as_deref())));
        }
    }
}

impl Encode for PastRoster {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.sums).list(self.departed.iter().map(Certificate::body));
    }
}
