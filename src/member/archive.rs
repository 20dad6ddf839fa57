//! The departed keys that a member keeps for good, so that stored parcels go on opening.
//!
//! They were checked when they came. Loading decodes none of their points, and a lookup is a binary
//! search, so a long past costs little more than its bytes.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::curve::G2Affine;
use crate::encoding::{Decoded, Encode, Reader, Writer};
use crate::keys::{Certificate, Credential, Identity, PackedCertificate};
use crate::map::{SortedMap, SortedSet};
use crate::names::{Fingerprint, Serial, Slot};
use crate::roster::Scope;
use crate::scheme::Share;

/// The lists have no limit but the state's length. Memory grows only as their items are read.
const ANY_COUNT: usize = usize::MAX;

/// A member's key, with its share for the archive's owner if that has arrived.
pub(super) struct ArchivedKey {
    pub(super) certificate: PackedCertificate,
    /// Boxed so that `None` has no unused bytes, which could hold old secrets from the stack.
    pub(super) share: Option<Box<Share>>,
}

impl ArchivedKey {
    fn rank(&self) -> (Slot, Serial, Fingerprint) {
        (self.certificate.slot(), self.certificate.serial(), self.certificate.fingerprint())
    }
}

#[derive(Default)]
pub(super) struct Archive {
    /// Each slot's keys, by serial and then by fingerprint.
    members: SortedMap<Slot, Vec<ArchivedKey>>,
    /// By serial first, so that a new one goes at the end.
    senders: SortedMap<(Serial, Slot), Credential>,
    /// The departures that the member saw and that have left its window, oldest first.
    pub(super) seen: Vec<(Slot, Serial)>,
    /// The departures that kits have listed, oldest first.
    pub(super) listed: Vec<(Slot, Serial)>,
}

impl Archive {
    /// Adds a checked key. If the key is here already, only a share that it lacks is added.
    pub(super) fn insert(&mut self, identity: &Identity, share: Option<&G2Affine>) {
        match identity {
            Identity::Member(certificate) => self.insert_member(certificate, share),
            Identity::Sender(credential) => {
                self.senders.insert((credential.serial(), credential.slot()), credential.clone());
            }
        }
    }

    fn insert_member(&mut self, certificate: &Certificate, share: Option<&G2Affine>) {
        let key = ArchivedKey {
            certificate: PackedCertificate::new(certificate),
            share: share.map(|share| Box::new(Share::decoded(share))),
        };
        let keys = self.members.entry(certificate.slot()).or_default();
        match keys.binary_search_by_key(&key.rank(), ArchivedKey::rank) {
            Ok(place) if keys[place].share.is_none() => keys[place].share = key.share,
            Ok(_) => {}
            Err(place) => keys.insert(place, key),
        }
    }

    /// Takes a kit's order of departures. Those that only earlier kits listed go after them.
    pub(super) fn set_listed(&mut self, departures: Vec<(Slot, Serial)>) {
        let named: SortedSet<_> = departures.iter().copied().collect();
        self.listed.retain(|departure| !named.contains(departure));
        self.listed.splice(..0, departures);
    }

    /// The keys of `slot` whose serials are from `lowest` to `highest`.
    pub(super) fn members(&self, slot: Slot, lowest: Serial, highest: Serial) -> &[ArchivedKey] {
        let keys = self.members.get(&slot).map_or(&[][..], Vec::as_slice);
        let keys = &keys[keys.partition_point(|key| key.certificate.serial() < lowest)..];
        &keys[..keys.partition_point(|key| key.certificate.serial() <= highest)]
    }

    pub(super) fn sender(&self, slot: Slot, serial: Serial) -> Option<&Credential> {
        self.senders.get(&(serial, slot))
    }

    /// Reads the archive of the member in slot `own`.
    pub(super) fn read(input: &mut Reader<'_>, scope: &Scope, own: Slot) -> Decoded<Self> {
        let mut archive = Self::default();
        let capacity = scope.params.capacity();
        let mut previous = None;
        input.list(ANY_COUNT, |input| {
            let certificate = PackedCertificate::read(input, &scope.issuer)?;
            let key = ArchivedKey { certificate, share: input.get()? };
            let slot = key.certificate.slot();
            input.require(capacity.check(slot).is_ok(), "Slot")?;
            input.require(slot != own || key.share.is_none(), "flag")?;
            input.require(previous.replace(key.rank()) < Some(key.rank()), "order")?;
            archive.members.entry(slot).or_default().push(key);
            Ok(())
        })?;
        archive.senders = input.map(ANY_COUNT, |input| {
            let credential = scope.read_credential(input)?;
            Ok(((credential.serial(), credential.slot()), credential))
        })?;
        let read_departure = |input: &mut Reader<'_>| {
            let (slot, serial) = input.get()?;
            input.require(capacity.check(slot).is_ok(), "Slot").map(|()| (slot, serial))
        };
        archive.seen = input.list(ANY_COUNT, read_departure)?;
        archive.listed = input.list(ANY_COUNT, read_departure)?;
        let is_empty = archive.members.is_empty()
            && archive.senders.is_empty()
            && archive.seen.is_empty()
            && archive.listed.is_empty();
        input.require(!is_empty, "count").map(|()| archive)
    }
}

impl Encode for Archive {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(self.members.values().flatten().map(|key| (&key.certificate, &key.share)));
        out.list(self.senders.values()).list(&self.seen).list(&self.listed);
    }
}
