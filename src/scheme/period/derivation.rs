//! Moving period keys on, one point at a time.
//!
//! The new earliest period lies in one of the old nodes, the *ancestor*. The nodes that cover the
//! rest of the ancestor are its *children*. Each child gets a new r, except that the last keeps the
//! ancestor's. Any two keys with one r give up what lies between them, so the ancestor is erased
//! only when every child is finished. Section 2 of `docs/proof.md` has the argument.

#[cfg(test)]
mod tests;

use alloc::boxed::Box;
use alloc::vec::Vec;

use zeroize::Zeroizing;

use super::{NodeKey, PeriodKeys, Subtree, period_point};
use crate::curve::traits::*;
use crate::curve::{self, G1Affine, G2, Scalar, Secret, wiping_stack};
use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer};
use crate::error::Result;
use crate::names::Period;
use crate::scheme::generators::Generators;
use crate::scheme::period_arithmetic::{add_term, rerandomize, rerandomize_a1, to_affine};

/// Children of this height or more are saved. All the lower ones together are about as much work
/// as the highest that there can be.
const LOWEST_SAVED: usize = 6;

/// The children that have been derived so far, for one set of keys.
#[derive(Default)]
pub(crate) struct Derivation {
    /// Those with a new r.
    renewed: Vec<NodeKey>,
    /// The last child, which shares the ancestor's r, and so is never saved beside it.
    heir: Option<Box<NodeKey>>,
    unfinished: Option<Box<Child>>,
}

/// A child, while the ancestor's terms are gone through.
struct Child {
    subtree: Subtree,
    /// What is added to the ancestor's r, unless this is the heir.
    r: Option<Secret<Scalar>>,
    /// The ancestor's a0, with the terms so far that the child's prefix selects.
    a0: Secret<G2>,
    a1: Secret<G1Affine>,
    tail: Zeroizing<Vec<[u8; 96]>>,
    /// The terms for the bits below this are still to come.
    bits_left: usize,
}

impl Child {
    fn new(ancestor: &NodeKey, subtree: Subtree, fresh: &Hasher) -> Self {
        let is_heir = subtree.end() == ancestor.subtree.end() && !ancestor.is_root();
        // Hashing in a0, which is about to be wiped, keeps r secret even from a thief who can run
        // the caller's generator backwards.
        let r =
            (!is_heir).then(|| fresh.clone().field(&ancestor.a0).field(&subtree.first).scalar());
        let a1 = match &r {
            Some(r) => rerandomize_a1(&ancestor.a1, curve::g_multiples(), r),
            None => ancestor.a1.clone(),
        };
        Self {
            subtree,
            r,
            a0: Secret::new(ancestor.a0.to_curve()),
            a1,
            tail: Zeroizing::new(Vec::with_capacity(subtree.height)),
            bits_left: ancestor.subtree.height,
        }
    }

    /// Takes terms until one has cost any arithmetic, and says whether one did.
    fn take_term(
        &mut self,
        keys: &PeriodKeys,
        ancestor: &NodeKey,
        generators: &Generators,
    ) -> Result<bool> {
        while let Some(bit) = self.bits_left.checked_sub(1) {
            let term = &ancestor.tail[ancestor.tail.len() - 1 - bit];
            let is_in_tail = bit < self.subtree.height;
            let is_costly = match &self.r {
                Some(r) if is_in_tail => {
                    let term = Secret::new(keys.decompress(ancestor, term)?.to_curve());
                    let f = &generators.f()[Period::BITS - bit];
                    self.tail.push(curve::compress(&*rerandomize(&term, f, r)));
                    true
                }
                None if is_in_tail => {
                    self.tail.push(*term);
                    false
                }
                _ if self.subtree.first >> bit & 1 == 1 => {
                    self.a0 = add_term(&self.a0, &*keys.decompress(ancestor, term)?);
                    true
                }
                _ => false,
            };
            self.bits_left = bit;
            if is_costly {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn finish(self, generators: &Generators) -> NodeKey {
        let Self { subtree, a1, tail, .. } = self;
        let a0 = match &self.r {
            Some(r) => {
                rerandomize(&self.a0, &period_point(generators, subtree.first).to_affine(), r)
            }
            None => to_affine(&self.a0),
        };
        NodeKey { subtree, a0, a1, tail }
    }
}

/// The ancestor for `earliest`, and its children, the lowest first. There are none if the `keys`
/// have every node that they need.
fn children(keys: &PeriodKeys, earliest: Period) -> impl Iterator<Item = (&NodeKey, Subtree)> {
    let must_go = |node: &&NodeKey| node.subtree.first < earliest.get() || node.is_root();
    let ancestor = keys.node(earliest).ok().filter(must_go);
    Subtree::cover(earliest).map_while(move |child| {
        ancestor.filter(|node| node.subtree.contains(child.first)).map(|node| (node, child))
    })
}

impl Derivation {
    /// Every step, for a caller that need not spread them out. `fresh` has hashed new randomness.
    pub(crate) fn whole(
        keys: &PeriodKeys,
        earliest: Period,
        generators: &Generators,
        fresh: &Hasher,
    ) -> Result<Self> {
        let mut derivation = Self::default();
        while !derivation.is_ready(keys, earliest) {
            derivation.step(keys, earliest, generators, fresh)?;
        }
        Ok(derivation)
    }

    /// The highest child that is missing. It is the likeliest still to be needed if `earliest`
    /// moves on meanwhile.
    fn next<'a>(&self, keys: &'a PeriodKeys, earliest: Period) -> Option<(&'a NodeKey, Subtree)> {
        let finished = || self.renewed.iter().chain(self.heir.as_deref());
        children(keys, earliest).filter(|(_, it)| finished().all(|node| node.subtree != *it)).last()
    }

    /// Whether it has all that `keys` need to start at `earliest`.
    pub(crate) fn is_ready(&self, keys: &PeriodKeys, earliest: Period) -> bool {
        self.next(keys, earliest).is_none()
    }

    /// Makes at most one multiplication, and says whether that has added to what is saved.
    pub(crate) fn step(
        &mut self,
        keys: &PeriodKeys,
        earliest: Period,
        generators: &Generators,
        fresh: &Hasher,
    ) -> Result<bool> {
        self.keep_children(keys, earliest);
        let Some((ancestor, subtree)) = self.next(keys, earliest) else { return Ok(false) };
        wiping_stack(|| {
            let Some(mut child) = self.unfinished.take().filter(|it| it.subtree == subtree) else {
                self.unfinished = Some(Child::new(ancestor, subtree, fresh).into());
                return Ok(false);
            };
            if child.take_term(keys, ancestor, generators)? {
                self.unfinished = Some(child);
                Ok(false)
            } else if child.r.is_none() {
                self.heir = Some(child.finish(generators).into());
                Ok(false)
            } else {
                self.renewed.push(child.finish(generators));
                Ok(subtree.height >= LOWEST_SAVED)
            }
        })
    }

    /// Erases what was derived for an earlier period, and is of no use for this one.
    fn keep_children(&mut self, keys: &PeriodKeys, earliest: Period) {
        let is_child = |subtree| children(keys, earliest).any(|(_, child)| child == subtree);
        self.renewed.retain(|node| is_child(node.subtree));
        self.heir.take_if(|node| !is_child(node.subtree));
        self.unfinished.take_if(|child| !is_child(child.subtree));
    }

    /// If it [is ready](Self::is_ready), puts the children in the ancestor's place, and erases all
    /// before them. It says whether it was.
    pub(crate) fn apply(&mut self, keys: &mut PeriodKeys, earliest: Period) -> bool {
        if !self.is_ready(keys, earliest) {
            return false;
        }
        self.keep_children(keys, earliest);
        let Self { renewed, heir, .. } = core::mem::take(self);
        keys.erase_nodes_before(earliest);
        if children(keys, earliest).next().is_some() {
            let ancestor = keys.nodes.remove(0);
            // The heir's terms are the ancestor's, and are only as sure as those.
            if !keys.has_computed(&ancestor) {
                let end = heir.as_ref().map_or(ancestor.subtree.end(), |heir| heir.subtree.first);
                keys.computed_before = end as u32;
            }
            keys.nodes.reserve_exact(renewed.len() + 1);
            for child in renewed.into_iter().chain(heir.map(|heir| *heir)) {
                let place = keys.nodes.partition_point(|it| it.subtree.first < child.subtree.first);
                keys.nodes.insert(place, child);
            }
            keys.earliest = earliest;
        }
        true
    }

    fn saved(&self) -> impl Iterator<Item = &NodeKey> + Clone {
        self.renewed.iter().filter(|node| node.subtree.height >= LOWEST_SAVED)
    }

    pub(crate) fn has_any_to_save(&self) -> bool {
        self.saved().next().is_some()
    }
}

impl Encode for Derivation {
    fn encode(&self, out: &mut Writer<'_>) {
        wiping_stack(|| out.list(self.saved().map(|node| (node.subtree.first as u32, node))));
    }
}

impl Decode for Derivation {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let renewed = input.list(Period::BITS, |input| {
            let first = input.get::<u32>()?.into();
            input.require(first <= Period::MAX.get(), "Period")?;
            NodeKey::read(input, Subtree::largest_at(first))
        })?;
        Ok(Self { renewed, ..Self::default() })
    }
}
