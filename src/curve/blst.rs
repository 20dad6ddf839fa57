//! The `blst` back end: `blstrs` for points, and `blst` itself for pairings.
//!
//! blst's batch calls (`miller_loop_n`, `MultiPoint`, `p1_affines` and `p2_affines`) start a pool
//! of threads, and pass results between them through heap memory that is never wiped. Its
//! `no-threads` feature would stop that for the whole program, so this module avoids those calls
//! instead. Its `Pairing` shares a Miller loop on one thread, and can be wiped.

use alloc::vec::Vec;

use blst::{Pairing, blst_fp, blst_fp2, blst_fp12, blst_p2_affine};
pub(crate) use blstrs::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};
use ff::{BatchInvert, Field};
use group::{Curve, CurveAffine, GroupEncoding};
use zeroize::Zeroizing;

use super::lockstep::{Coordinate, TableEntry};
use super::{Affine, Blank, GtBytes, Point, Secret, Term, straus};

/// Below this many terms, blst's separate multiplications beat Straus's method.
const SMALLEST_BATCH: usize = 3;

macro_rules! impl_point {
    ($point:ty, $affine:ty) => {
        impl Affine for $affine {
            fn compress(&self) -> Self::Repr {
                self.to_bytes()
            }

            fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self> {
                Self::from_bytes_unchecked(bytes).into()
            }

            fn is_in_subgroup(&self) -> bool {
                self.is_torsion_free().into()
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

pub(super) fn table_entry(point: &G2Affine) -> TableEntry {
    let blst_p2_affine { x, y } = point.as_ref();
    [x.fp[0].l, x.fp[1].l, y.fp[0].l, y.fp[1].l]
}

pub(super) fn coordinates(entry: &TableEntry) -> [impl Coordinate + use<>; 2] {
    let element = |c0, c1| blst_fp2 { fp: [blst_fp { l: c0 }, blst_fp { l: c1 }] };
    let x = element(entry[0], entry[1]);
    let y = element(entry[2], entry[3]);
    let point = G2Affine::from_raw_unchecked(x.into(), y.into(), false);
    [point.x(), point.y()]
}

/// This is `blstrs`'s Fp2, which has no public name.
impl<F: Field + Into<blst_fp2>> Coordinate for F {
    fn squared(&self) -> Self {
        self.square()
    }

    fn inverse(self) -> Self {
        self.invert().unwrap_or(Self::ZERO)
    }

    fn point(x: Self, y: Self) -> G2Affine {
        let [x, y]: [blst_fp2; 2] = [x.into(), y.into()];
        G2Affine::from_raw_unchecked(x.into(), y.into(), false)
    }
}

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

/// Reads big-endian 64-bit words as one integer, modulo the group order.
pub(crate) fn reduce<const N: usize>(bytes: &[u8; N]) -> Scalar {
    const { assert!(N.is_multiple_of(8)) };
    let radix = Scalar::from(u64::MAX) + Scalar::ONE;
    let (words, _) = bytes.as_chunks();
    words
        .iter()
        .fold(Scalar::ZERO, |high, word| high * radix + Scalar::from(u64::from_be_bytes(*word)))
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

/// The product of the pairings.
fn product<const N: usize>(terms: &[Term<'_>; N]) -> Secret<blst_fp12> {
    let mut context = Pairing::new(false, &[]);
    let value = miller_loop(&mut context, terms);
    Secret::new(value.final_exp())
}

/// One Miller loop for all the terms. It leaves nothing of them in `context`, which is on the heap.
fn miller_loop<const N: usize>(context: &mut Pairing<'_>, terms: &[Term<'_>; N]) -> blst_fp12 {
    // At 8 terms the context would run a loop by itself, and start its lists again.
    const { assert!(N < 8) };
    let mut is_empty = true;
    for (p, Prepared(q)) in terms {
        // A term with the identity is 1.
        if !bool::from(p.is_identity() | q.is_identity()) {
            context.raw_aggregate(q.as_ref(), p.as_ref());
            is_empty = false;
        }
    }
    let value = if is_empty { blst_fp12::default() } else { context.as_fp12() };

    // The context has no call that wipes it. A loop over one trivial term takes no time and stores
    // 1 over the value, and further terms are stored over the points.
    let add_trivial_term = |context: &mut Pairing<'_>| {
        context.raw_aggregate(G2Affine::identity().as_ref(), super::g().as_ref());
    };
    context.init(false, &[]);
    add_trivial_term(context);
    context.commit();
    (0..N).for_each(|_| add_trivial_term(context));
    value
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

#[cfg(test)]
mod tests {
    use alloc::format;

    use group::Group;

    use super::*;

    /// `Debug` shows every word of the context's heap block.
    #[test]
    fn a_miller_loop_leaves_nothing_of_its_terms_in_the_context() {
        let left_by = |factor: u64| {
            let p = [1, 2, 3].map(|n| (G1::generator() * Scalar::from(factor + n)).to_affine());
            let q = [4, 5, 6].map(|n| (G2::generator() * Scalar::from(factor + n)).to_affine());
            let q = q.map(Prepared);
            let mut context = Pairing::new(false, &[]);
            let value = miller_loop(&mut context, &[0, 1, 2].map(|term| (p[term], &q[term])));
            let separate =
                |term: usize| blst_fp12::miller_loop(q[term].0.as_ref(), p[term].as_ref());
            assert_eq!(value.final_exp(), (separate(0) * separate(1) * separate(2)).final_exp());
            format!("{context:?}")
        };
        let left = left_by(10);
        assert!(left.split(',').count() > 8 * (192 + 96) / 8, "the block is not shown: {left}");
        assert_eq!(left, left_by(20));
    }
}
