//! An instance of the asymmetric m-BDHE problem. It holds points only, so code that is given one
//! cannot use α or ρ, and is told when it asks for a point that the instance lacks.

use std::collections::BTreeMap;

use ark_ec::PrimeGroup;
use ark_ff::Field;

use crate::polynomial::Polynomial;
use crate::{G1, G2, Gt, Scalar, e};

/// The point that a computation needed, by its power of α.
#[derive(Debug, PartialEq)]
pub enum Missing {
    G1(usize),
    G2(usize),
    RhoG1(usize),
    RhoG2(usize),
}

/// Whether the instance has ρ·ĝ, which only a dated header needs.
#[derive(Clone, Copy)]
pub enum Problem {
    Bdhe,
    BdhePlus,
}

pub fn alpha_to(exponent: usize) -> Polynomial {
    Polynomial::power(0, exponent)
}

pub fn powers_in_g1(m: usize) -> impl Iterator<Item = usize> {
    0..=m
}

pub fn powers_in_g2(m: usize) -> impl Iterator<Item = usize> {
    (0..=2 * m).filter(move |&power| power != m + 1)
}

/// Each map takes a power of α to its point.
pub struct Instance {
    m: usize,
    g1: BTreeMap<usize, G1>,
    g2: BTreeMap<usize, G2>,
    rho_g1: BTreeMap<usize, G1>,
    rho_g2: BTreeMap<usize, G2>,
    target: Gt,
}

impl Instance {
    /// T is the real value plus `offset`·e(g, ĝ). So it is real for zero, and random for a random
    /// offset.
    pub fn new(problem: Problem, m: usize, alpha: Scalar, rho: Scalar, offset: Scalar) -> Self {
        let (g, g_hat) = (G1::generator(), G2::generator());
        let power = |exponent: usize| alpha.pow([exponent as u64]);
        Self {
            m,
            g1: powers_in_g1(m).map(|i| (i, g * power(i))).collect(),
            g2: powers_in_g2(m).map(|i| (i, g_hat * power(i))).collect(),
            rho_g1: [(0, g * rho)].into(),
            rho_g2: match problem {
                Problem::Bdhe => BTreeMap::new(),
                Problem::BdhePlus => [(0, g_hat * rho)].into(),
            },
            target: e(g * (rho * power(m + 1) + offset), g_hat),
        }
    }

    pub fn m(&self) -> usize {
        self.m
    }

    pub fn target(&self) -> Gt {
        self.target
    }

    /// x(α)·g.
    pub fn g1(&self, x: &Polynomial) -> Result<G1, Missing> {
        combine(&self.g1, x).map_err(Missing::G1)
    }

    /// x(α)·ĝ.
    pub fn g2(&self, x: &Polynomial) -> Result<G2, Missing> {
        combine(&self.g2, x).map_err(Missing::G2)
    }

    /// ρ·x(α)·g.
    pub fn rho_g1(&self, x: &Polynomial) -> Result<G1, Missing> {
        combine(&self.rho_g1, x).map_err(Missing::RhoG1)
    }

    /// ρ·x(α)·ĝ.
    pub fn rho_g2(&self, x: &Polynomial) -> Result<G2, Missing> {
        combine(&self.rho_g2, x).map_err(Missing::RhoG2)
    }
}

/// Fails with the lowest power that `x` has and `points` lacks.
fn combine<G>(points: &BTreeMap<usize, G>, x: &Polynomial) -> Result<G, usize>
where
    G: PrimeGroup<ScalarField = Scalar>,
{
    x.terms().map(|(power, coefficient)| Ok(*points.get(&power).ok_or(power)? * coefficient)).sum()
}
