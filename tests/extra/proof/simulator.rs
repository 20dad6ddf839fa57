//! The simulator of sections 4 and 5 of the proof.
//!
//! It holds each discrete log as a polynomial in α, and gets every point from the instance. It has
//! no refusals of its own: a forbidden query fails because it needs a point that the instance
//! lacks.

use rand_chacha::ChaCha20Rng;

use crate::assumption::{Instance, Missing, alpha_to};
use crate::polynomial::Polynomial;
use crate::scheme::{Generators, Header, NodeKey, Row};
use crate::tree::Prefix;
use crate::{G2, Gt, Scalar, e, random_scalar};

/// What the adversary declares when it asks for a row.
#[derive(Clone, Copy)]
pub enum Mark {
    /// The row may be in the challenge.
    Guarded,
    /// The adversary gets its exponents.
    Open,
}

pub struct RowLogs {
    pub slot: usize,
    pub a: Polynomial,
    pub b: Polynomial,
}

pub struct Simulator {
    instance: Instance,
    rng: ChaCha20Rng,
    /// t*, or nothing if the challenge is undated.
    date: Option<Prefix>,
    u: Polynomial,
    /// Slot j is at index j − 1.
    h: Vec<Polynomial>,
    f: Vec<Polynomial>,
}

/// Adds a fresh uniform constant, which makes a log uniform and independent of all others.
fn blind(log: Polynomial, rng: &mut ChaCha20Rng) -> Polynomial {
    log + Polynomial::constant(random_scalar(rng))
}

impl Simulator {
    pub fn new(
        instance: Instance,
        capacity: usize,
        depth: usize,
        date: Option<Prefix>,
        mut rng: ChaCha20Rng,
    ) -> Self {
        let m = instance.m();
        let u = blind(alpha_to(m), &mut rng);
        let h = (1..=capacity).map(|j| blind(alpha_to(j), &mut rng)).collect();
        let mut f = vec![Polynomial::default(); depth + 1];
        match &date {
            None => f[0] = alpha_to(m),
            Some(date) => {
                for j in 1..=depth {
                    f[j] = alpha_to(m + 1 - j);
                    f[0] = f[0].clone() - f[j].clone() * Scalar::from(date[j - 1]);
                }
            }
        }
        let f = f.into_iter().map(|log| blind(log, &mut rng)).collect();
        Self { instance, rng, date, u, h, f }
    }

    /// The logs of u, every h_j and every f_j.
    pub fn generator_logs(&self) -> impl Iterator<Item = &Polynomial> {
        [&self.u].into_iter().chain(&self.h).chain(&self.f)
    }

    /// The answers of the random oracle that hashes to G2.
    pub fn generators(&self) -> Result<Generators, Missing> {
        let h = (1..).zip(&self.h).map(|(j, log)| Ok((j, self.instance.g2(log)?)));
        Ok(Generators {
            u: self.instance.g2(&self.u)?,
            h: h.collect::<Result<_, _>>()?,
            f: self.f.iter().map(|log| self.instance.g2(log)).collect::<Result<_, _>>()?,
        })
    }

    /// A placeholder or a member's key: the simulator makes both alike.
    pub fn new_row(&mut self, slot: usize, mark: Mark) -> RowLogs {
        let term = |slot| alpha_to(self.instance.m() + 1 - slot);
        let zero = Polynomial::default;
        let (a, b) = match (mark, slot) {
            (Mark::Open, _) => (zero(), zero()),
            (Mark::Guarded, 1) => (zero() - (2..=self.h.len()).map(term).sum(), alpha_to(1)),
            (Mark::Guarded, _) => (term(slot), zero()),
        };
        RowLogs { slot, a: blind(a, &mut self.rng), b: blind(b, &mut self.rng) }
    }

    fn share(&self, row: &RowLogs, slot: usize) -> Polynomial {
        &row.a * &self.h[slot - 1] + &row.b * &self.u
    }

    /// The log of F(w).
    fn label(&self, prefix: &[bool]) -> Polynomial {
        let terms = prefix.iter().zip(&self.f[1..]).map(|(&bit, f)| f.clone() * Scalar::from(bit));
        self.f[0].clone() + terms.sum()
    }

    pub fn publish(&self, row: &RowLogs) -> Result<Row, Missing> {
        let others = (1..=self.h.len()).filter(|&j| j != row.slot);
        let shares = others.map(|j| Ok((j, self.instance.g2(&self.share(row, j))?)));
        Ok(Row {
            a: self.instance.g1(&row.a)?,
            b: self.instance.g1(&row.b)?,
            shares: shares.collect::<Result<_, _>>()?,
        })
    }

    pub fn secret_key(&self, row: &RowLogs) -> Result<G2, Missing> {
        self.instance.g2(&self.share(row, row.slot))
    }

    /// A node key of a guarded row, and its r.
    pub fn node_key(
        &mut self,
        row: &RowLogs,
        prefix: &[bool],
    ) -> Result<(NodeKey, Polynomial), Missing> {
        let r = blind(self.cancelling_term(prefix), &mut self.rng);
        let a0 = self.share(row, row.slot) + &r * &self.label(prefix);
        let levels = prefix.len() + 1..self.f.len();
        let extensions = levels.map(|j| Ok((j, self.instance.g2(&(&r * &self.f[j]))?)));
        let key = NodeKey {
            prefix: prefix.to_vec(),
            a0: self.instance.g2(&a0)?,
            a1: self.instance.g1(&r)?,
            extensions: extensions.collect::<Result<_, _>>()?,
        };
        Ok((key, r))
    }

    /// The part of r that makes r·F(w) cancel the α^(m+1) of a secret key. An ancestor of t* has
    /// none.
    fn cancelling_term(&self, prefix: &[bool]) -> Polynomial {
        let Some(date) = &self.date else { return alpha_to(1) * Scalar::from(-1) };
        match (1..=prefix.len()).find(|&k| prefix[k - 1] != date[k - 1]) {
            Some(k) => alpha_to(k) * (Scalar::from(date[k - 1]) - Scalar::from(prefix[k - 1])),
            None => Polynomial::default(),
        }
    }

    /// The header to the sum of `rows`, and the key that is real if T is.
    pub fn challenge(&self, rows: &[&RowLogs]) -> Result<(Header, Gt), Missing> {
        let y1: Polynomial = rows.iter().map(|row| row.a.clone()).sum();
        let y2: Polynomial = rows.iter().map(|row| row.b.clone()).sum();
        let c3 = self.date.as_ref().map(|date| self.instance.rho_g2(&self.label(date)));
        let header = Header {
            c1: self.instance.rho_g1(&alpha_to(0))?,
            c2: self.instance.rho_g1(&y1)?,
            c3: c3.transpose()?,
        };
        let rest = &y2 * &self.u - alpha_to(self.instance.m() + 1);
        let key = self.instance.target() + e(header.c1, self.instance.g2(&rest)?);
        Ok((header, key))
    }
}
