//! What one party knows of a group: who holds each place, the bars, and the standing of a key.

use std::collections::BTreeMap;

use super::closed::{Identity, Name};
use super::fields::{SENDERS, require_ascending};
use crate::group::Group;
use crate::keys::{Cert, PublicKey};
use crate::params::Params;
use crate::primitives::{Digest, Result, require};
use crate::wire::Reader;

#[derive(Clone, Copy, PartialEq)]
pub struct Bar {
    pub serial: u32,
    pub is_revoked: bool,
}

#[derive(Clone)]
pub struct View {
    pub params: Params,
    pub name: Name,
    /// By party.
    pub holders: BTreeMap<u16, Identity>,
    pub bars: BTreeMap<u16, Bar>,
    pub revoked_keys: Vec<[u8; 32]>,
}

impl View {
    pub fn load(object: &[u8]) -> Result<Self> {
        let (mut reader, version) = Reader::up_to_version_4(object, 0x06)?;
        let view = Self::read_in_version(&mut reader, version)?;
        require((version >= 2) == view.name.is_closed, "lowest version")?;
        require((version == 4) != view.revoked_keys.is_empty(), "lowest version")?;
        reader.end().map(|()| view)
    }

    /// Reads the `Group` in an object that may be of version 4.
    pub fn read_in_version(reader: &mut Reader, version: u8) -> Result<Self> {
        let mut view = Self::read(reader, version >= 2)?;
        if version == 4 {
            view.revoked_keys = reader.list(8192, |reader| reader.array())?;
            require(view.revoked_keys.is_empty() || view.name.is_closed, "count")?;
            require_ascending(&view.revoked_keys)?;
            let mut senders = view.holders.values().filter(|holder| holder.cert.is_none());
            require(!senders.any(|sender| view.is_revoked_key(sender)), "revoked")?;
        }
        Ok(view)
    }

    fn is_revoked_key(&self, key: &Identity) -> bool {
        self.revoked_keys.contains(key.key.as_bytes())
    }

    /// Reads a `Group`, with any part of the parameters.
    pub fn read(reader: &mut Reader, is_v2: bool) -> Result<Self> {
        let params = Params::read(reader)?;
        let name = Name::read(reader, params.id, is_v2)?;
        let n = usize::from(params.n);
        let mut holders = reader.list(n, |r| name.read_gcert(r))?;
        let mut bars = Vec::new();
        if is_v2 {
            holders.extend(reader.list(32, |r| name.read_tagged_credential(r))?);
            bars = reader.list(n + 32, |r| {
                Ok((r.party()?, Bar { serial: r.serial()?, is_revoked: r.flag()? }))
            })?;
        }
        require_ascending(holders.iter().map(|holder| holder.party))?;
        require_ascending(bars.iter().map(|(party, _)| party))?;

        let holders = holders.into_iter().map(|holder| (holder.party, holder)).collect();
        let view =
            Self { params, name, holders, bars: bars.into_iter().collect(), revoked_keys: vec![] };
        view.holders.keys().chain(view.bars.keys()).try_for_each(|&p| view.require_place(p))?;
        require(view.bars.keys().all(|party| !view.holders.contains_key(party)), "bar")?;
        Ok(view)
    }

    /// Every party that the group has a place for, in order.
    pub fn places(&self) -> impl Iterator<Item = u16> + use<> {
        let senders = if self.name.is_closed { 32 } else { 0 };
        (1..=self.params.n).chain(SENDERS + 1..SENDERS + 1 + senders)
    }

    pub fn require_place(&self, party: u16) -> Result {
        require(self.places().any(|place| place == party), "place")
    }

    pub fn cert(&self, slot: u16) -> Option<&Cert> {
        self.holders.get(&slot)?.cert.as_ref()
    }

    pub fn roster_id(&self) -> Digest {
        let certs = self.holders.values().filter_map(|holder| holder.cert.clone());
        let members = certs.map(|cert| (cert.slot, PublicKey { cert, shares: [].into() }));
        let Name { issuer, digest, .. } = self.name;
        Group { params: &self.params, issuer, digest, members: members.collect() }.roster_id()
    }

    /// The first three rows of the table of standings.
    pub fn require_not_replaced(&self, key: &Identity) -> Result {
        require(!self.is_revoked_key(key), "revoked")?;
        if let Some(holder) = self.holders.get(&key.party) {
            let is_rival = holder.serial == key.serial && holder.fingerprint != key.fingerprint;
            require(holder.serial <= key.serial && !is_rival, "superseded")?;
        }
        match self.bars.get(&key.party).filter(|bar| bar.serial >= key.serial) {
            Some(bar) => Err(if bar.is_revoked { "revoked" } else { "superseded" }),
            None => Ok(()),
        }
    }

    /// A KeyUpdate that seats a member or sender in a closed group.
    pub fn join(&mut self, key: Identity) -> Result {
        self.require_place(key.party)?;
        self.require_not_replaced(&key)?;
        self.seat(key);
        Ok(())
    }

    pub fn seat(&mut self, key: Identity) {
        self.bars.remove(&key.party);
        self.holders.insert(key.party, key);
    }

    pub fn vacate(&mut self, party: u16, bar: Bar) {
        self.holders.remove(&party);
        self.bars.insert(party, bar);
    }
}
