//! Fragments: their head, and putting an object together from them.

use std::collections::BTreeMap;

use super::erasure::{combined, solve, unpadded};
use super::fields::{addressee_at, first, pack};
use crate::primitives::{Digest, Result, hash, require};
use crate::wire::Reader;

pub const LONGEST_OBJECT: usize = 2879;
const HEAD: [u32; 6] = [3, 1, 6, 11, 7, 4];

fn name(group: &Digest, object: &[u8]) -> [u8; 2] {
    first(&hash("fragment name", &[group, object]))
}

#[derive(Clone)]
pub struct Fragment {
    pub is_near: bool,
    pub k: u8,
    pub to: u64,
    pub index: u8,
    pub left: u8,
    pub name: [u8; 2],
    pub data: Vec<u8>,
}

impl Fragment {
    pub fn of(group: &Digest, object: &[u8], to: u64, k: u8, index: u8) -> Self {
        let name = name(group, object);
        let data = combined(&[object, &[0x80]].concat(), k, index);
        Self { is_near: false, k, to, index, left: 0, name, data }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let [near, k, index, left] =
            [self.is_near.into(), self.k, self.index, self.left].map(u64::from);
        [&pack(HEAD, [0b111, near, k - 1, self.to, index, left])[..], &self.name, &self.data]
            .concat()
    }

    pub fn load(frame: &[u8]) -> Result<Self> {
        let mut reader = Reader(frame);
        let [_, near, k, to, index, left] = reader.bits(HEAD)?;
        let name = reader.array()?;
        addressee_at(to)?;
        let k = k as u8 + 1;
        let data = reader.0.to_vec();
        let fits = (1..=LONGEST_OBJECT).contains(&(data.len() * usize::from(k - 1)));
        require(fits, "fragment")?;
        Ok(Self { is_near: near == 1, k, to, index: index as u8, left: left as u8, name, data })
    }
}

/// A name, k and m.
type Key = ([u8; 2], u8, usize);

#[derive(Clone, Default)]
pub struct Assembler(BTreeMap<Key, BTreeMap<u8, Vec<u8>>>);

impl Assembler {
    /// Gives the object that this fragment completes.
    pub fn add(&mut self, group: &Digest, fragment: Fragment) -> Result<Option<Vec<u8>>> {
        let Fragment { k, index, name: sent, data, .. } = fragment;
        let held = self.0.entry((sent, k, data.len())).or_default();
        held.insert(index, data);
        if held.len() < k.into() {
            return Ok(None);
        }
        let sources = solve(k, std::mem::take(held));
        let object = unpadded(&sources).filter(|object| name(group, object) == sent);
        Ok(Some(object.ok_or("name")?.to_vec()))
    }
}
