//! Section 4: parameters.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use crate::primitives::{Digest, G2, Result, e, g, hash, hash_to_g2, require};
use crate::wire::{Part, Reader, Row};

/// Unlike the specification's, these points are not lazy: all are decoded at load.
#[derive(Clone)]
pub struct Params {
    pub id: Digest,
    pub setup: Vec<u8>,
    pub n: u16,
    pub u: G2,
    pub h: BTreeMap<u16, G2>,
    f: OnceLock<Vec<G2>>,
    /// P_i.
    pub rows: BTreeMap<u16, Row>,
    /// P_ij, for the columns j in this part.
    pub shares: BTreeMap<(u16, u16), G2>,
}

impl Params {
    pub fn load(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::checksummed(bytes, 0x01)?;
        let params = Self::read(&mut reader)?;
        reader.end().map(|()| params)
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let setup = reader.take(2 + 32)?;
        let n = Reader(setup).slot()?;

        let mut rows = BTreeMap::new();
        let mut fields = vec![setup];
        for i in 1..=n {
            let (row, field) = reader.spanned(Reader::row)?;
            rows.insert(i, row);
            fields.push(field);
        }

        let columns = match reader.part()? {
            Part::Sender => vec![],
            Part::Member(j) => require(j <= n, "column").map(|()| vec![j])?,
            Part::Whole => (1..=n).collect(),
        };
        let mut shares = BTreeMap::new();
        for j in columns {
            for i in (1..=n).filter(|&i| i != j) {
                shares.insert((i, j), reader.g2()?);
            }
        }

        let u = generator(setup, b"u", 0);
        let h = (1..=n).map(|j| (j, generator(setup, b"h", j))).collect();
        let id = hash("parameters", &fields);
        let setup = setup.to_vec();
        Ok(Self { id, setup, n, u, h, f: OnceLock::new(), rows, shares })
    }

    /// f_0 … f_20.
    pub fn f(&self) -> &[G2] {
        self.f.get_or_init(|| (0..=20).map(|j| generator(&self.setup, b"f", j)).collect())
    }

    /// The share equation. With Ω for the row, it is the key check.
    pub fn is_good(&self, row: Row, j: u16, share: G2) -> bool {
        e(g(), share) == e(row.a, self.h[&j]) * e(row.b, self.u)
    }
}

fn generator(setup: &[u8], name: &[u8], j: u16) -> G2 {
    hash_to_g2(hash("generator", &[setup, name, &j.to_be_bytes()]))
}
