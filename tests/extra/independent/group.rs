//! Section 4: groups. Nothing is cached, so every value is the specification's sum over all slots.

use std::collections::BTreeMap;

use crate::keys::{Issuer, PublicKey, SecretKey};
use crate::params::Params;
use crate::primitives::{Digest, G2, Result, hash, require};
use crate::wire::{Reader, Row, Set, id_bytes, set_bytes};

pub struct Group<'a> {
    pub params: &'a Params,
    pub issuer: Issuer,
    pub digest: Digest,
    pub members: BTreeMap<u16, PublicKey>,
}

impl<'a> Group<'a> {
    /// A group with no members yet.
    pub fn new(params: &'a Params, authority: &[u8], name: &[u8]) -> Result<Self> {
        let issuer = Issuer { params_id: params.id, authority: Reader(authority).edkey()? };
        let digest = hash("group", &[&issuer.bytes(), &id_bytes(name)]);
        Ok(Self { params, issuer, digest, members: BTreeMap::new() })
    }

    pub fn join(&mut self, key: PublicKey) -> Result {
        require(key.cert.issuer == self.issuer && key.cert.slot <= self.params.n, "admission")?;
        require(!self.members.contains_key(&key.cert.slot), "vacant slot")?;
        self.members.insert(key.cert.slot, key);
        Ok(())
    }

    pub fn leave(&mut self, slot: u16) -> Result {
        require(self.members.remove(&slot).is_some(), "occupied slot")
    }

    /// S.
    pub fn occupied(&self) -> Set {
        self.members.keys().copied().collect()
    }

    /// R_l.
    fn row(&self, l: u16) -> Row {
        self.members.get(&l).map_or(self.params.rows[&l], |key| key.cert.row)
    }

    /// R_li.
    fn share(&self, l: u16, i: u16) -> G2 {
        self.members.get(&l).map_or(self.params.shares[&(l, i)], |key| key.shares[&i])
    }

    pub fn omega(&self) -> Row {
        (1..=self.params.n).fold(Row::default(), |sum, l| sum + self.row(l))
    }

    pub fn roster(&self) -> Vec<u8> {
        let members: Vec<_> = self.members.values().map(|key| &key.cert.fingerprint[..]).collect();
        let members = hash("members", &members).to_vec();
        [self.omega().bytes(), members, set_bytes(&self.occupied())].concat()
    }

    pub fn roster_id(&self) -> Digest {
        hash("roster", &[&self.digest, &self.roster()])
    }

    pub fn read_tag(&self, reader: &mut Reader) -> Result {
        require(reader.take(4)? == &self.digest[..4], "group tag")
    }

    /// KeyDerive.
    pub fn derive(&self, secret: &SecretKey) -> Result<Member<'_>> {
        let params = self.params;
        let i = secret.cert.slot;
        let mut d = secret.sk;
        for l in (1..=params.n).filter(|&l| l != i) {
            require(params.is_good(params.rows[&l], i, params.shares[&(l, i)]), "placeholder")?;
            if let Some(key) = self.members.get(&l) {
                require(params.is_good(key.cert.row, i, key.shares[&i]), "share")?;
            }
            d += self.share(l, i);
        }
        require(params.is_good(self.omega(), i, d), "key check")?;
        Ok(Member { group: self, i, d })
    }
}

pub struct Member<'a> {
    pub group: &'a Group<'a>,
    pub i: u16,
    pub d: G2,
}
