//! Shares authenticate themselves: e(g, K_ij) = e(A_i, h_j) · e(B_i, u).
//!
//! Many are checked at once, on a combination with fresh 128-bit coefficients. A plain sum would
//! not do: errors +E and −E cancel in it, and surface when one of the two members leaves. The
//! coefficients also hash all that they check, so shares cannot be fitted to them even by someone
//! who knows the seed.

use alloc::vec::Vec;
use core::ops::Range;

use chacha20::ChaCha20Rng;
use rand_core::{Rng, SeedableRng};

use super::generators::Generators;
use super::row::Row;
use super::shares::Share;
use crate::curve::traits::*;
use crate::curve::{self, G1, G2, G2Affine, Point, Prepared, Scalar};
use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::names::Slot;
use crate::work;

/// The equation itself, for the slot whose generator is `h`.
pub(crate) fn holds(generators: &Generators, share: G2Affine, row: Row, h: &Prepared) -> bool {
    let g = curve::g();
    curve::pairings_cancel(&[
        (-g, &Prepared::once(share)),
        (row.a, h),
        (row.b, generators.u_prepared()),
    ])
}

/// Checks one share of `row`, for slot `column`.
pub(crate) fn one(generators: &Generators, row: Row, column: Slot, share: G2Affine) -> bool {
    holds(generators, share, row, &Prepared::once(generators.h(column)))
}

/// The place of the first bad share among many rows' shares for `column`, whose generator is `h`.
pub(crate) fn column(
    generators: &Generators,
    column: Slot,
    h: &Prepared,
    entries: &[(Row, G2Affine)],
    seed: Hasher,
) -> Option<usize> {
    let (a, b, shares): (Vec<_>, Vec<_>, Vec<_>) =
        entries.iter().map(|(row, share)| (row.a, row.b, *share)).collect();
    let seed = seed.field(generators).field(&column).fields(entries);
    first_bad(entries.len(), seed, |range, weights| {
        let row = Row::normalize([&a, &b].map(|side| combine::<G1>(&side[range.clone()], weights)));
        holds(generators, combine::<G2>(&shares[range], weights).to_affine(), row, h)
    })
}

/// Checks many shares of one key, each beside the slot that it is for.
pub(crate) fn row(
    generators: &Generators,
    slot: Slot,
    row: Row,
    packed: &[(Slot, &Share)],
    seed: Hasher,
) -> Result<()> {
    let bad = |column| Error::BadShare { slot, column };
    let decoded = work::try_map(packed, |(column, share)| {
        Ok((generators.h(*column), share.get_once().ok_or(bad(*column))?))
    })?;
    let (h, points): (Vec<_>, Vec<_>) = decoded.into_iter().unzip();
    let seed = seed.field(generators).field(&row).fields(packed);
    let fault = first_bad(packed.len(), seed, |range, weights| {
        let b = G1::sum_of_products_vartime(&[row.b], &[weights.iter().sum()]).to_affine();
        let [h, share] = [&h, &points].map(|side| combine::<G2>(&side[range.clone()], weights));
        holds(generators, share.to_affine(), Row { b, ..row }, &Prepared::once(h.to_affine()))
    });
    fault.map_or(Ok(()), |place| Err(bad(packed[place].0)))
}

fn combine<P: Point>(points: &[P::Affine], weights: &[Scalar]) -> P {
    let each = points.len().div_ceil(work::threads()).max(1);
    let shares: Vec<_> = points.chunks(each).zip(weights.chunks(each)).collect();
    work::map(&shares, |(points, weights)| P::sum_of_products_vartime(points, weights)).iter().sum()
}

/// Tests all `len` entries at once, and on failure halves the range until one entry is left.
fn first_bad(
    len: usize,
    seed: Hasher,
    holds: impl Fn(Range<usize>, &[Scalar]) -> bool,
) -> Option<usize> {
    let mut rng = ChaCha20Rng::from_seed(seed.digest());
    let mut weight = |_| {
        let mut bytes = [0; 16];
        rng.fill_bytes(&mut bytes);
        curve::reduce(&bytes)
    };
    let weights: Vec<_> = (0..len).map(&mut weight).collect();
    let holds = |range: Range<usize>| holds(range.clone(), &weights[range]);

    if holds(0..len) {
        return None;
    }
    let mut start = 0;
    let mut end = len;
    while end - start > 1 {
        let middle = start.midpoint(end);
        if holds(start..middle) { start = middle } else { end = middle }
    }
    Some(start)
}
