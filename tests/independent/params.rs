//! Section 4: parameters.

use std::collections::BTreeMap;

use crate::primitives::{Digest, G2, Result, e, g, hash, hash_to_g2, require};
use crate::wire::{Part, Reader, Row};

/// Unlike the specification's, these points are not lazy: all are decoded at load.
pub struct Params {
    pub id: Digest,
    pub n: u16,
    pub u: G2,
    pub h: BTreeMap<u16, G2>,
    /// P_i.
    pub rows: BTreeMap<u16, Row>,
    /// P_ij, for the columns j in this part.
    pub shares: BTreeMap<(u16, u16), G2>,
}

impl Params {
    pub fn load(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::checksummed(bytes, 0x01)?;
        let setup = reader.take(2 + 32)?;
        let n = Reader(setup).slot()?;

        let (mut rows, mut fields) = (BTreeMap::new(), vec![setup]);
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
        reader.end()?;

        let generator =
            |name: &[u8], j: u16| hash_to_g2(hash("generator", &[setup, name, &j.to_be_bytes()]));
        let (u, h) = (generator(b"u", 0), (1..=n).map(|j| (j, generator(b"h", j))).collect());
        Ok(Self { id: hash("parameters", &fields), n, u, h, rows, shares })
    }

    /// The share equation. With Ω for the row, it is the key check.
    pub fn is_good(&self, row: Row, j: u16, share: G2) -> bool {
        e(g(), share) == e(row.a, self.h[&j]) * e(row.b, self.u)
    }
}
