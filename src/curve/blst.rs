//! The `blst` back end: `blstrs` for points, `blst` itself for batches and pairings.

use alloc::vec::Vec;

use blst::{MultiPoint, blst_fp12, blst_p1, blst_p2, p1_affines, p2_affines};
pub(crate) use blstrs::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};
use group::{CurveAffine, Group};
use zeroize::Zeroizing;

use super::{Blank, GtBytes, Point, Secret, Term};

/// Below this many terms, separate multiplications beat blst's batch method.
const SMALLEST_BATCH: usize = 3;

macro_rules! impl_point {
    ($point:ty, $affine:ty, $raw:ty, $raw_affines:ty) => {
        impl Point for $point {
            fn mul_secret(&self, scalar: &Scalar) -> Self {
                self * scalar
            }

            fn sum_of_products_vartime(points: &[$affine], scalars: &[Scalar]) -> Self {
                if points.len() < SMALLEST_BATCH {
                    return points.iter().zip(scalars).map(|(point, scalar)| point * scalar).sum();
                }
                let (bytes, bits) = pack(scalars);
                let raw: Vec<_> = points.iter().map(|point| *point.as_ref()).collect();
                let mut sum = Self::identity();
                *sum.as_mut() = raw.mult(&bytes, bits);
                sum
            }

            fn normalize(points: &[Self]) -> Vec<$affine> {
                // blst's batch inversion takes neither an empty list nor the identity.
                if points.is_empty() || points.iter().any(|point| point.is_identity().into()) {
                    return points.iter().map(<$affine>::from).collect();
                }
                let raw: Vec<$raw> = points.iter().map(|point| *point.as_ref()).collect();
                let wrap = |raw: &_| {
                    let mut point = <$affine>::identity();
                    *point.as_mut() = *raw;
                    point
                };
                <$raw_affines>::from(&raw).as_slice().iter().map(wrap).collect()
            }
        }
    };
}

impl_point!(G1, G1Affine, blst_p1, p1_affines);
impl_point!(G2, G2Affine, blst_p2, p2_affines);

/// The scalars end to end in little-endian, cut to the longest one, and that length in bits.
fn pack(scalars: &[Scalar]) -> (Vec<u8>, usize) {
    let bits = scalars.iter().map(Scalar::num_bits).fold(8, u32::max) as usize;
    let cut = |scalar: &Scalar| scalar.to_bytes_le().into_iter().take(bits.div_ceil(8));
    (scalars.iter().flat_map(cut).collect(), bits)
}

/// A pairing's G2 argument. blst's shared Miller loop takes plain points, so nothing is stored.
pub(crate) struct Prepared(G2Affine);

impl From<G2Affine> for Prepared {
    fn from(point: G2Affine) -> Self {
        Self(point)
    }
}

/// RFC 9380's `BLS12381G2_XMD:SHA-256_SSWU_RO_`.
pub(crate) fn hash_to_g2(message: &[u8], tag: &[u8]) -> G2 {
    G2::hash_to_curve(message, tag, &[])
}

impl Blank for blst_fp12 {
    fn blank() -> Self {
        Self::default()
    }
}

fn product<const N: usize>(terms: &[Term<'_>; N]) -> Secret<blst_fp12> {
    // A term with the identity is 1, but blst's shared loop does not know that.
    let (mut ps, mut qs, mut count) = ([Default::default(); N], [Default::default(); N], 0);
    for (p, Prepared(q)) in terms {
        if !bool::from(p.is_identity() | q.is_identity()) {
            (ps[count], qs[count]) = (*p.as_ref(), *q.as_ref());
            count += 1;
        }
    }
    Secret::new(match count {
        0 => blst_fp12::default(),
        _ => blst_fp12::miller_loop_n(&qs[..count], &ps[..count]).final_exp(),
    })
}

/// The product of the pairings. This back end never returns `None`.
pub(crate) fn pairings<const N: usize>(terms: &[Term<'_>; N]) -> Option<GtBytes> {
    /// Where each of blst's coefficients goes in our order.
    const PLACES: [usize; 12] = [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11];
    let theirs = Zeroizing::new(product(terms).to_bendian());
    let mut ours = GtBytes::new([0; 576]);
    for (coefficient, place) in theirs.chunks_exact(48).zip(PLACES) {
        ours[48 * place..][..48].copy_from_slice(coefficient);
    }
    Some(ours)
}

/// Whether the product of the pairings is 1, which is `blst_fp12`'s default.
pub(crate) fn pairings_cancel<const N: usize>(terms: &[Term<'_>; N]) -> bool {
    *product(terms) == blst_fp12::default()
}
