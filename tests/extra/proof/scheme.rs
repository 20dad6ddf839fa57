//! The real scheme, as section 1 of the proof gives it. It shares no arithmetic with the simulator.

use std::collections::BTreeMap;

use ark_ec::PrimeGroup;

use crate::tree::Prefix;
use crate::{G1, G2, Gt, Scalar, e};

pub struct Generators {
    pub u: G2,
    /// By slot.
    pub h: BTreeMap<usize, G2>,
    /// f_0 to f_d.
    pub f: Vec<G2>,
}

/// The public part of a member's key, or a placeholder.
#[derive(Debug, PartialEq)]
pub struct Row {
    pub a: G1,
    pub b: G1,
    /// By slot, without the row's own.
    pub shares: BTreeMap<usize, G2>,
}

#[derive(Debug, PartialEq)]
pub struct NodeKey {
    pub prefix: Prefix,
    pub a0: G2,
    pub a1: G1,
    /// r·f_j, by each level j past the prefix.
    pub extensions: BTreeMap<usize, G2>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub c1: G1,
    pub c2: G1,
    pub c3: Option<G2>,
}

impl Generators {
    /// F(w).
    fn label(&self, prefix: &[bool]) -> G2 {
        let chosen = prefix.iter().zip(&self.f[1..]).filter(|(bit, _)| **bit);
        chosen.fold(self.f[0], |sum, (_, f)| sum + f)
    }

    /// A row and its secret key.
    pub fn row(&self, slot: usize, a: Scalar, b: Scalar) -> (Row, G2) {
        let b_u = self.u * b;
        let mut shares: BTreeMap<_, _> = self.h.iter().map(|(&j, &h)| (j, h * a + b_u)).collect();
        let secret_key = shares.remove(&slot).unwrap();
        (Row { a: G1::generator() * a, b: G1::generator() * b, shares }, secret_key)
    }

    pub fn node_key(&self, secret_key: G2, prefix: &[bool], r: Scalar) -> NodeKey {
        NodeKey {
            prefix: prefix.to_vec(),
            a0: secret_key + self.label(prefix) * r,
            a1: G1::generator() * r,
            extensions: (prefix.len() + 1..self.f.len()).map(|j| (j, self.f[j] * r)).collect(),
        }
    }

    /// The public test of a share, which a secret key passes for its own slot.
    pub fn share_is_good(&self, row: &Row, slot: usize, share: G2) -> bool {
        e(G1::generator(), share) == e(row.a, self.h[&slot]) + e(row.b, self.u)
    }

    /// The same test for a node key: it holds if some r makes this the key of `row` in `slot`.
    pub fn node_key_is_good(&self, row: &Row, slot: usize, key: &NodeKey) -> bool {
        let g = G1::generator();
        let secret_key = e(g, key.a0) - e(key.a1, self.label(&key.prefix));
        secret_key == e(row.a, self.h[&slot]) + e(row.b, self.u)
            && key.extensions.iter().all(|(&j, &point)| e(g, point) == e(key.a1, self.f[j]))
    }

    pub fn encrypt(&self, rows: &[&Row], date: Option<&[bool]>, rho: Scalar) -> (Header, Gt) {
        let y1: G1 = rows.iter().map(|row| row.a).sum();
        let y2: G1 = rows.iter().map(|row| row.b).sum();
        let c3 = date.map(|date| self.label(date) * rho);
        (Header { c1: G1::generator() * rho, c2: y1 * rho, c3 }, e(y2 * rho, self.u))
    }

    /// Decrypts with SK_i, and ignores any C3.
    pub fn decrypt(&self, rows: &[&Row], slot: usize, secret_key: G2, header: &Header) -> Gt {
        let shares: G2 = rows.iter().filter_map(|row| row.shares.get(&slot)).sum();
        e(header.c1, secret_key + shares) - e(header.c2, self.h[&slot])
    }

    /// Follows `date` down from the node by additions, and decrypts. It does not test that the node
    /// is an ancestor of the date.
    pub fn decrypt_dated(
        &self,
        rows: &[&Row],
        slot: usize,
        key: &NodeKey,
        date: &[bool],
        header: &Header,
    ) -> Gt {
        let chosen = key.extensions.iter().filter(|(j, _)| date[*j - 1]);
        let a0 = chosen.fold(key.a0, |sum, (_, point)| sum + point);
        self.decrypt(rows, slot, a0, header) - e(key.a1, header.c3.unwrap())
    }
}
