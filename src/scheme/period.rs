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

mod derivation;

use alloc::vec;
use alloc::vec::Vec;

use group::GroupEncoding;
use zeroize::Zeroizing;

use super::generators::Generators;
use super::period_arithmetic::add_term;
use crate::curve::traits::*;
use crate::curve::{self, G1Affine, G2, G2Affine, Point, Scalar, Secret, wiping_stack};
use crate::encoding::{Decode, Decoded, Encode, Kind, Reader, Tier, Writer};
use crate::error::{Error, Flaw, Result};
use crate::names::Period;
pub(crate) use derivation::Derivation;

/// The 2^`height` periods from `first` on, which have a prefix in common.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Subtree {
    first: u64,
    height: usize,
}

impl Subtree {
    fn largest_at(first: u64) -> Self {
        Self { first, height: (first.trailing_zeros() as usize).min(Period::BITS) }
    }

    /// The fewest subtrees whose leaves are `from` and every later period.
    fn cover(from: Period) -> impl Iterator<Item = Self> {
        core::iter::successors(Some(Self::largest_at(from.get())), |last| {
            (last.end() <= Period::MAX.get()).then(|| Self::largest_at(last.end()))
        })
    }

    /// The first period after it.
    fn end(self) -> u64 {
        self.first + (1 << self.height)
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

impl NodeKey {
    /// Whether this is SK, the only key whose r is 0.
    fn is_root(&self) -> bool {
        self.subtree.height == Period::BITS && bool::from(self.a1.is_identity())
    }

    fn read(input: &mut Reader<'_>, subtree: Subtree) -> Decoded<Self> {
        input.in_tier(subtree.tier(), |input| {
            let (a0, a1) = input.get()?;
            let mut tail = Zeroizing::new(vec![[0; 96]; subtree.height]);
            input.fill(tail.as_flattened_mut()).map(|()| Self { subtree, a0, a1, tail })
        })
    }
}

impl Encode for NodeKey {
    fn encode(&self, out: &mut Writer<'_>) {
        let tier = self.subtree.tier();
        out.in_tier(tier, |out| out.put(&self.a0).put(&self.a1).each(self.tail.iter()));
    }
}

/// The keys for one period and all later ones, from which no earlier key can be worked out.
#[derive(Clone)]
pub(crate) struct PeriodKeys {
    earliest: Period,
    /// The nodes that start before this period have terms that were computed here. The others'
    /// were loaded, and loading checks no term.
    computed_before: u32,
    nodes: Vec<NodeKey>,
}

impl PeriodKeys {
    /// SK, as the root's key with r = 0. It serves only to [derive](Derivation) keys from.
    pub(crate) fn root(diagonal: &G2Affine) -> Self {
        let root = NodeKey {
            subtree: Subtree::largest_at(0),
            a0: Secret::new(*diagonal),
            a1: Secret::new(G1Affine::identity()),
            tail: vec![curve::compress(&G2Affine::identity()); Period::BITS].into(),
        };
        Self { earliest: Period::MIN, computed_before: 0, nodes: vec![root] }
    }

    pub(crate) fn earliest(&self) -> Period {
        self.earliest
    }

    /// Erases the nodes that end before `earliest`, which takes no arithmetic.
    pub(crate) fn erase_nodes_before(&mut self, earliest: Period) {
        self.nodes.retain(|node| node.subtree.end() > earliest.get());
        let first = self.nodes.first().and_then(|node| Period::new(node.subtree.first).ok());
        self.earliest = first.unwrap_or(self.earliest);
    }

    pub(crate) fn leaf(&self, period: Period) -> Result<LeafKey> {
        let node = self.node(period)?;
        wiping_stack(|| {
            let mut a0 = Secret::new(node.a0.to_curve());
            for term in selected(&node.tail, period.get()) {
                a0 = add_term(&a0, &*self.decompress(node, term)?);
            }
            Ok(LeafKey { a0, a1: *node.a1 })
        })
    }

    fn node(&self, period: Period) -> Result<&NodeKey> {
        let node = self.nodes.iter().find(|node| node.subtree.contains(period.get()));
        node.ok_or(Error::Forgotten { earliest: self.earliest })
    }

    fn has_computed(&self, node: &NodeKey) -> bool {
        node.subtree.first < self.computed_before.into()
    }

    /// One of `node`'s terms. A sum of points of the subgroup is in it, and needs no check.
    fn decompress(&self, node: &NodeKey, term: &[u8; 96]) -> Result<Secret<G2Affine>> {
        let mut bytes = <G2Affine as GroupEncoding>::Repr::default();
        bytes.as_mut().copy_from_slice(term);
        let decode =
            if self.has_computed(node) { curve::decode_on_curve } else { curve::decode_sum };
        decode(&bytes).map(Secret::new).ok_or(Kind::SecretKey.damaged(Flaw::Point))
    }
}

impl Encode for PeriodKeys {
    fn encode(&self, out: &mut Writer<'_>) {
        out.in_tier(Tier::Hourly, |out| out.put(&self.earliest));
        out.each(&self.nodes);
    }
}

impl Decode for PeriodKeys {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let earliest = input.in_tier(Tier::Hourly, Reader::get)?;
        let mut nodes = Vec::with_capacity(Subtree::cover(earliest).count());
        for subtree in Subtree::cover(earliest) {
            nodes.push(NodeKey::read(input, subtree)?);
        }
        Ok(Self { earliest, computed_before: 0, nodes })
    }
}
