//! The `blst` back end: `blstrs` for points, and `blst` itself for pairings.
//!
//! blst's batch calls (`miller_loop_n`, `MultiPoint`, `p1_affines` and `p2_affines`) start a pool
//! of threads, and pass results between them through heap memory that is never wiped. Its
//! `no-threads` feature would stop that for the whole program, so this module avoids those calls
//! instead.

use alloc::vec::Vec;

use blst::blst_fp12;
pub(crate) use blstrs::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};
use ff::{BatchInvert, Field};
use group::{Curve, CurveAffine, GroupEncoding};
use zeroize::Zeroizing;

use super::{Affine, Blank, GtBytes, Point, Secret, Term, straus};

/// Below this many terms, blst's separate multiplications beat Straus's method.
const SMALLEST_BATCH: usize = 3;

macro_rules! impl_point {
    ($point:ty, $affine:ty) => {
        impl Affine for $affine {
            fn decompress(bytes: &Self::Repr) -> Option<Self> {
                Self::from_bytes(bytes).into()
            }
        }

        impl Point for $point {
            fn mul_secret(&self, scalar: &Scalar) -> Self {
                self * scalar
            }

            fn sum_of_products_vartime(points: &[$affine], scalars: &[Scalar]) -> Self {
                if points.len() < SMALLEST_BATCH {
                    return points.iter().zip(scalars).map(|(point, scalar)| point * scalar).sum();
                }
                straus::sum_of_products_vartime(points, scalars, |multiples| {
                    Self::normalize(&multiples)
                })
            }

            fn normalize(points: &[Self]) -> Vec<$affine> {
                // A point (X, Y, Z) stands for (X/Z², Y/Z³). The identity has Z = 0, which the
                // inversion leaves at zero, so it becomes (0, 0): blst's affine identity.
                let mut inverses: Vec<_> = points.iter().map(Self::z).collect();
                inverses.iter_mut().batch_invert();
                let to_affine = |(point, inverse): (&Self, _)| {
                    let square = Field::square(&inverse);
                    let x = point.x() * square;
                    let y = point.y() * square * inverse;
                    <$affine>::from_raw_unchecked(x, y, false)
                };
                points.iter().zip(inverses).map(to_affine).collect()
            }
        }
    };
}

impl_point!(G1, G1Affine);
impl_point!(G2, G2Affine);

/// A pairing's G2 argument. blst's Miller loop takes a plain point, so nothing is precomputed.
pub(crate) struct Prepared(G2Affine);

impl From<G2Affine> for Prepared {
    fn from(point: G2Affine) -> Self {
        Self(point)
    }
}

impl Prepared {
    /// For a point that is secret, or is paired only once.
    pub(crate) fn once(point: G2Affine) -> Self {
        Self(point)
    }
}

/// RFC 9380's `BLS12381G2_XMD:SHA-256_SSWU_RO_`.
pub(crate) fn hash_to_g2_vartime(message: &[u8], tag: &[u8]) -> G2Affine {
    G2::hash_to_curve(message, tag, &[]).to_affine()
}

impl Blank for blst_fp12 {
    fn blank() -> Self {
        Self::default()
    }
}

/// The product of the pairings. Every intermediate value stays on the stack.
fn product<const N: usize>(terms: &[Term<'_>; N]) -> Secret<blst_fp12> {
    let mut product = blst_fp12::default();
    for (p, Prepared(q)) in terms {
        // A term with the identity is 1.
        if !bool::from(p.is_identity() | q.is_identity()) {
            product *= blst_fp12::miller_loop(q.as_ref(), p.as_ref());
        }
    }
    Secret::new(product.final_exp())
}

/// The product of the pairings.
pub(crate) fn pairings<const N: usize>(terms: &[Term<'_>; N]) -> GtBytes {
    /// Where each of blst's coefficients goes in the order of [`GtBytes`].
    const POSITIONS: [usize; 12] = [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11];
    let blst_order = Zeroizing::new(product(terms).to_bendian());
    let mut spec_order = GtBytes::new([0; 576]);
    for (coefficient, position) in blst_order.chunks_exact(48).zip(POSITIONS) {
        spec_order[48 * position..][..48].copy_from_slice(coefficient);
    }
    spec_order
}

/// Whether the product of the pairings is 1, which is `blst_fp12`'s default.
pub(crate) fn pairings_cancel<const N: usize>(terms: &[Term<'_>; N]) -> bool {
    *product(terms) == blst_fp12::default()
}
