//! What a member keeps in order to open what was sent before the membership changed.
//!
//! Its window holds the latest rosters and departures. Older departures go to its
//! [archive](super::archive), unless the window is narrower than the default.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::archive::Archive;
use super::own_key::OwnKey;
use crate::curve::G2Affine;
use crate::encoding::{Decoded, Encode, Reader, Sum, Version, Writer, fields};
use crate::keys::{Certificate, Identity};
use crate::names::{RosterId, RosterTag, Serial, Slot, SlotSet, Window};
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
    leavers: Vec<Certificate>,
}

/// A key that has left its place, kept to open parcels that were addressed to it or signed by it.
pub(super) struct Departure {
    pub(super) identity: Identity,
    /// Its share for this member, if that had arrived. It is boxed so that `None` has no unused
    /// bytes, which could hold old secrets from the stack.
    pub(super) share: Option<Box<G2Affine>>,
}

impl Departure {
    /// The slot and serial, if the key was a member's.
    pub(super) fn of_member(&self) -> Option<(Slot, Serial)> {
        self.identity.certificate().map(|key| (key.slot(), key.serial()))
    }

    fn read(input: &mut Reader<'_>, scope: &Scope, own: Slot) -> Decoded<Self> {
        let identity = scope.read_identity(input)?.ok_or_else(|| input.invalid("flag"))?;
        if let Some(key) = identity.certificate() {
            scope.recognize(key).map_err(|error| input.refuse(error))?;
        }
        let share: Option<Box<G2Affine>> = input.get()?;
        let may_have_share = identity.certificate().is_some_and(|key| key.slot() != own);
        input.require(may_have_share || share.is_none(), "flag")?;
        Ok(Self { identity, share })
    }
}

/// Each list has its oldest item first.
#[derive(Default)]
pub(super) struct Past {
    pub(super) window: Window,
    /// The member's own earlier keys.
    pub(super) former_keys: Vec<OwnKey>,
    rosters: Vec<PastRoster>,
    pub(super) departures: Vec<Departure>,
    /// Absent while it would be empty.
    pub(super) archive: Option<Box<Archive>>,
}

/// Only a member that has narrowed its window has chosen to forget keys.
fn keeps_every_key(window: Window) -> bool {
    window >= Window::default()
}

impl Past {
    pub(super) fn keeps_every_key(&self) -> bool {
        keeps_every_key(self.window)
    }

    /// Notes a change: the roster that it ends, if the member was ready, and the key it removes.
    pub(super) fn record(&mut self, ending: Option<RosterSums>, departure: Option<Departure>) {
        self.rosters.extend(ending.map(|sums| PastRoster { sums, leavers: Vec::new() }));
        if let Some(departure) = departure {
            if let Some(roster) = self.rosters.last_mut()
                && let Some(certificate) = departure.identity.certificate()
            {
                roster.note_leaver(certificate);
            }
            // A key of an open group can leave more than once.
            self.departures.retain(|earlier| earlier.identity != departure.identity);
            self.departures.push(departure);
        }
        self.trim_to(self.window.len());
    }

    pub(super) fn set_window(&mut self, window: Window) {
        self.window = window;
        self.trim_to(window.len());
    }

    /// Drops every former key and past roster.
    pub(super) fn erase(&mut self) {
        self.former_keys.clear();
        self.trim_to(0);
    }

    /// Leaves the latest `len` rosters and departures in the window.
    fn trim_to(&mut self, len: usize) {
        self.rosters.drain(..self.rosters.len().saturating_sub(len));
        let excess = self.departures.drain(..self.departures.len().saturating_sub(len));
        if keeps_every_key(self.window) {
            for departure in excess {
                let archive = self.archive.get_or_insert_default();
                archive.insert(&departure.identity, departure.share.as_deref());
                archive.seen.extend(departure.of_member());
            }
        } else {
            self.former_keys.drain(..self.former_keys.len().saturating_sub(len));
            self.archive = None;
        }
    }

    pub(super) fn sums(&self, tag: RosterTag) -> Option<&RosterSums> {
        let mut remembered = self.rosters.iter().rev().map(|roster| &roster.sums);
        remembered.find(|sums| tag == sums.roster.into())
    }

    /// The members of remembered rosters that have left since.
    pub(super) fn leavers(&self) -> impl Iterator<Item = &Certificate> {
        self.rosters.iter().flat_map(|roster| &roster.leavers)
    }

    /// Whether it holds any key that its window alone would have dropped.
    pub(super) fn exceeds_window(&self) -> bool {
        self.archive.is_some() || self.former_keys.len() > self.window.len()
    }

    pub(super) fn version(&self) -> Version {
        if self.exceeds_window() {
            return Version::Four;
        }
        Version::two_if(!self.departures.is_empty())
    }

    /// Reads the past of the member whose key is now `current`.
    pub(super) fn read(
        input: &mut Reader<'_>,
        scope: &Scope,
        current: &Certificate,
    ) -> Decoded<Self> {
        let window: Window = input.get()?;
        let own = current.slot();
        let may_exceed_window = input.is_version_4() && keeps_every_key(window);
        let most_keys = if may_exceed_window { usize::MAX } else { window.len() };
        let former_keys = input.list(most_keys, |input| {
            let key = OwnKey::read(input, scope)?;
            input.require(key.certificate().slot() == own, "Slot").map(|()| key)
        })?;
        let serials = former_keys.iter().map(OwnKey::serial).chain([current.serial()]);
        input.require(serials.is_sorted_by(|a, b| a < b), "order")?;

        let rosters = input.list(window.len(), |input| PastRoster::read(input, scope, own))?;
        let mut past = Self { window, former_keys, rosters, ..Self::default() };
        if input.is_version_2() {
            past.departures =
                input.list(window.len(), |input| Departure::read(input, scope, own))?;
        }
        if input.is_version_4() && input.get()? {
            input.require(may_exceed_window, "flag")?;
            past.archive = Some(Archive::read(input, scope, own)?.into());
        }
        Ok(past)
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        out.put(&self.window).put(&(self.former_keys.len() as u32));
        for key in &self.former_keys {
            key.write(scope, out);
        }
        out.list(&self.rosters);
        if out.is_version_2() {
            out.list(self.departures.iter().map(|key| (&key.identity, &key.share)));
        }
        if out.is_version_4() {
            out.put(&self.archive);
        }
    }
}

impl PastRoster {
    fn note_leaver(&mut self, certificate: &Certificate) {
        // If several keys have left this slot since the roster ended, only the first was in it.
        let slot = certificate.slot();
        let is_first = self.leavers.iter().all(|earlier| earlier.slot() != slot);
        if is_first && self.sums.occupied.contains(slot) {
            self.leavers.push(certificate.clone());
        }
    }

    fn read(input: &mut Reader<'_>, scope: &Scope, own: Slot) -> Decoded<Self> {
        let capacity = scope.params.capacity();
        let sums: RosterSums = input.get()?;
        let is_in_range = sums.occupied.check(capacity).is_ok();
        input.require(is_in_range && sums.occupied.contains(own), "bitmap")?;
        let leavers =
            input.list(capacity.len(), |input| Certificate::read(input, &scope.issuer))?;
        Ok(Self { sums, leavers })
    }
}

impl Encode for PastRoster {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.sums).list(self.leavers.iter().map(Certificate::body));
    }
}
