//! Keys that forget: the tree of Boneh, Boyen and Goh, on a row's diagonal.
//!
//! Periods are the leaves of a binary tree. With w_j the bits of a node's prefix w:
//!
//! ```text
//! F(w) = f_0 + Σ w_j·f_j
//! key for w:   a0 = SK + r·F(w)     a1 = r·g     r·f_j for each j past w
//! ```
//!
//! A node's key gives that of every node below it by additions, and of no other node.

use alloc::vec;
use alloc::vec::Vec;

use group::GroupEncoding;
use zeroize::Zeroizing;

use super::generators::Generators;
use super::period_arithmetic::{add_term, rerandomize, rerandomize_a1};
use crate::curve::traits::*;
use crate::curve::{self, G1Affine, G2, G2Affine, Point, Scalar, Secret, wiping_stack};
use crate::encoding::{Decode, Encode, Hasher, Kind, Reader, Tier, Writer};
use crate::error::{Error, Flaw, Result};
use crate::names::Period;

/// The 2^`height` periods from `first` on, which have a prefix in common.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Subtree {
    first: u64,
    height: usize,
}

impl Subtree {
    /// The fewest subtrees whose leaves are `from` and every later period.
    fn cover(from: Period) -> impl Iterator<Item = Self> {
        let largest_at = |first: u64| {
            let height = (first.trailing_zeros() as usize).min(Period::BITS);
            (first <= Period::MAX.get()).then_some(Self { first, height })
        };
        core::iter::successors(largest_at(from.get()), move |last| {
            largest_at(last.first + (1 << last.height))
        })
    }

    /// The keys of subtrees of 256 periods or more are most of the bytes, and change only that
    /// often.
    fn tier(self) -> Tier {
        if self.height < 8 { Tier::Hourly } else { Tier::Lasting }
    }

    fn contains(self, period: u64) -> bool {
        period >> self.height == self.first >> self.height
    }
}

/// `terms` has one point for each of the last bits of a period. This gives those whose bit is set
/// in `period`.
fn selected<T>(terms: &[T], period: u64) -> impl Iterator<Item = &T> {
    terms.iter().rev().zip(0..).filter(move |(_, bit)| period >> bit & 1 == 1).map(|(term, _)| term)
}

/// F(t). A prefix has the same F as the first period below it, whose further bits are zeros.
pub(crate) fn period_point(generators: &Generators, period: u64) -> G2 {
    let f = generators.f();
    selected(&f[1..], period).fold(f[0].to_curve(), |sum, term| sum + term)
}

/// ρ·F(t), the third point of a dated header.
pub(crate) fn date_header(generators: &Generators, period: Period, rho: &Scalar) -> G2Affine {
    period_point(generators, period.get()).mul_secret(rho).to_affine()
}

/// The key for one period: a0 and a1.
pub(crate) struct LeafKey {
    pub(crate) a0: Secret<G2>,
    pub(crate) a1: G1Affine,
}

#[derive(Clone)]
struct NodeKey {
    subtree: Subtree,
    a0: Secret<G2Affine>,
    a1: Secret<G1Affine>,
    /// r·f_j for each j past the prefix. They stay compressed, since most are never used.
    tail: Zeroizing<Vec<[u8; 96]>>,
}

fn decompress(point: &[u8; 96]) -> Result<Secret<G2Affine>> {
    let mut bytes = <G2Affine as GroupEncoding>::Repr::default();
    bytes.as_mut().copy_from_slice(point);
    curve::decode_sum(&bytes).map(Secret::new).ok_or(Kind::SecretKey.damaged(Flaw::Point))
}

impl NodeKey {
    /// a0 for the first period of a node below this one, and so for that node, under the same r.
    fn a0_at(&self, period: u64) -> Result<Secret<G2>> {
        let mut a0 = Secret::new(self.a0.to_curve());
        for term in selected(&self.tail, period) {
            a0 = add_term(&a0, &*decompress(term)?);
        }
        Ok(a0)
    }

    /// The root's key with r = 0, which is SK itself.
    fn root(diagonal: &G2Affine) -> Self {
        Self {
            subtree: Subtree { first: 0, height: Period::BITS },
            a0: Secret::new(*diagonal),
            a1: Secret::new(G1Affine::identity()),
            tail: vec![G2Affine::identity().to_compressed(); Period::BITS].into(),
        }
    }

    /// The key of a `subtree` of this node, with a new r added to its own.
    fn derive(&self, generators: &Generators, subtree: Subtree, fresh: Hasher) -> Result<Self> {
        // Two nodes with one r would give up their parent. Hashing in a0, which is about to be
        // wiped, keeps r secret even from a thief who can run the caller's generator backwards.
        let r = fresh.field(&self.a0).field(&subtree.first).scalar();
        let base = period_point(generators, subtree.first);
        let a0 = rerandomize(&*self.a0_at(subtree.first)?, &base, &r);
        let a1 = rerandomize_a1(&self.a1, generators.g(), &r);

        let mut tail = Zeroizing::new(Vec::with_capacity(subtree.height));
        let bases = &generators.f()[Period::BITS + 1 - subtree.height..];
        for (f, term) in bases.iter().zip(&self.tail[self.tail.len() - subtree.height..]) {
            let term = Secret::new(decompress(term)?.to_curve());
            tail.push(rerandomize(&term, &f.to_curve(), &r).to_compressed());
        }
        Ok(Self { subtree, a0, a1, tail })
    }
}

/// The keys for one period and all later ones, from which no earlier key can be worked out.
#[derive(Clone)]
pub(crate) struct PeriodKeys {
    earliest: Period,
    nodes: Vec<NodeKey>,
}

impl PeriodKeys {
    /// The keys from `earliest` on. `fresh` has hashed new randomness.
    pub(crate) fn new(
        generators: &Generators,
        diagonal: &G2Affine,
        earliest: Period,
        fresh: &Hasher,
    ) -> Result<Self> {
        let root = NodeKey::root(diagonal);
        let nodes =
            Subtree::cover(earliest).map(|subtree| root.derive(generators, subtree, fresh.clone()));
        Ok(Self { earliest, nodes: wiping_stack(|| nodes.collect::<Result<_>>())? })
    }

    pub(crate) fn earliest(&self) -> Period {
        self.earliest
    }

    /// These keys, less those for the periods before `earliest`.
    pub(crate) fn starting_at(
        &self,
        generators: &Generators,
        earliest: Period,
        fresh: &Hasher,
    ) -> Result<Self> {
        let earliest = earliest.max(self.earliest);
        let nodes = Subtree::cover(earliest).map(|subtree| match self.node(subtree.first)? {
            node if node.subtree == subtree => Ok(node.clone()),
            ancestor => ancestor.derive(generators, subtree, fresh.clone()),
        });
        Ok(Self { earliest, nodes: wiping_stack(|| nodes.collect::<Result<_>>())? })
    }

    pub(crate) fn leaf(&self, period: Period) -> Result<LeafKey> {
        let node = self.node(period.get())?;
        Ok(LeafKey { a0: wiping_stack(|| node.a0_at(period.get()))?, a1: *node.a1 })
    }

    fn node(&self, period: u64) -> Result<&NodeKey> {
        let node = self.nodes.iter().find(|node| node.subtree.contains(period));
        node.ok_or(Error::Forgotten { earliest: self.earliest })
    }
}

impl Encode for PeriodKeys {
    fn encode(&self, out: &mut Writer<'_>) {
        out.in_tier(Tier::Hourly, |out| out.put(&self.earliest));
        for node in &self.nodes {
            let tier = node.subtree.tier();
            out.in_tier(tier, |out| out.put(&node.a0).put(&node.a1).each(node.tail.iter()));
        }
    }
}

impl Decode for PeriodKeys {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let earliest = input.in_tier(Tier::Hourly, Reader::get)?;
        let nodes = Subtree::cover(earliest).map(|subtree| {
            input.in_tier(subtree.tier(), |input| {
                let (a0, a1) = input.get()?;
                let mut tail = Zeroizing::new(vec![[0; 96]; subtree.height]);
                input.fill(tail.as_flattened_mut()).map(|()| NodeKey { subtree, a0, a1, tail })
            })
        });
        Ok(Self { earliest, nodes: nodes.collect::<Result<_>>()? })
    }
}
