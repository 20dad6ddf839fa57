//! The hash tree over a parcel's audiences. A signature on its root survives the loss of any parts.

use alloc::vec::Vec;
use core::ops::Range;

use super::addressees::Addressees;
use crate::encoding::{Hasher, fields};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{GroupDigest, Serial, Slot};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TreeHash([u8; 32]);

fields!(TreeHash { 0 });

/// One group's audience.
///
/// It has each recipient's exact serial, and not its fingerprint, so that a reader that is repaired
/// can check its own place in it without the others' keys.
pub(crate) fn leaf(
    group: GroupDigest,
    serials: &[(Slot, Serial)],
    addressees: &Addressees,
    signer: Option<&Identity>,
) -> TreeHash {
    // With one label, anyone could rewrite a wide part as an inexact one that still verifies.
    let label = if addressees.is_wide() { "parcel wide audience" } else { "parcel audience" };
    let hasher = Hasher::new(label).field(&group).field(&addressees.tag);
    TreeHash(hasher.field(&signer.map(Identity::fingerprint)).fields(serials).digest())
}

/// The root of a tree of `total` leaves, of which some are `known`, with their places in ascending
/// order. `other` gives the hash of each largest subtree that has none of those, from left to
/// right.
pub(super) fn root(
    total: usize,
    known: &[(usize, TreeHash)],
    other: &mut dyn FnMut(Range<usize>) -> Result<TreeHash>,
) -> Result<TreeHash> {
    let top = subtree(0..total, known, other)?;
    Ok(TreeHash(Hasher::new("parcel root").field(&(total as u16)).field(&top).digest()))
}

pub(super) fn subtree(
    leaves: Range<usize>,
    known: &[(usize, TreeHash)],
    other: &mut dyn FnMut(Range<usize>) -> Result<TreeHash>,
) -> Result<TreeHash> {
    let within = |end| known.partition_point(|(place, _)| *place < end);
    match &known[within(leaves.start)..within(leaves.end)] {
        [] => other(leaves),
        [(_, leaf)] if leaves.len() == 1 => Ok(*leaf),
        known => {
            let middle = leaves.start + leaves.len().div_ceil(2);
            let left = subtree(leaves.start..middle, known, other)?;
            let right = subtree(middle..leaves.end, known, other)?;
            Ok(TreeHash(Hasher::new("parcel node").field(&left).field(&right).digest()))
        }
    }
}

/// The subtrees that [`root`] asks for when it has the leaves at these `places`.
pub(super) fn gaps(total: usize, places: impl Iterator<Item = usize>) -> Result<Vec<Range<usize>>> {
    let unused = TreeHash([0; 32]);
    let mut gaps = Vec::new();
    let known: Vec<_> = places.map(|place| (place, unused)).collect();
    subtree(0..total, &known, &mut |gap| {
        gaps.push(gap);
        Ok(unused)
    })?;
    Ok(gaps)
}
