//! The default back end: `bls12_381`'s fields and points, in pure Rust.

use alloc::{vec, vec::Vec};

pub(crate) use bls12_381::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};
use zeroize::Zeroizing;

use super::field::{Fp, Fp2, limbs, write_coordinates};
pub(crate) use super::hash::hash_to_g2_vartime;
use super::lockstep::{Coordinate, TableEntry};
use super::pairing::g2_coordinates;
pub(crate) use super::pairing::{Prepared, pairings, pairings_cancel};
use super::{Point, endomorphism, straus};

macro_rules! impl_point {
    ($point:ty, $affine:ty, $mul:path) => {
        impl Point for $point {
            fn mul_secret(&self, scalar: &Scalar) -> Self {
                $mul(&self.into(), scalar)
            }

            fn mul_affine_secret(point: &$affine, scalar: &Scalar) -> Self {
                $mul(point, scalar)
            }

            fn sum_of_products_vartime(points: &[$affine], scalars: &[Scalar]) -> Self {
                // Affine tables would save about as much here as converting them costs.
                straus::sum_of_products_vartime(points, scalars, |multiples| multiples)
            }

            fn normalize(points: &[Self]) -> Vec<$affine> {
                let mut affine = vec![<$affine>::identity(); points.len()];
                Self::batch_normalize(points, &mut affine);
                affine
            }
        }
    };
}

impl_point!(G1, G1Affine, endomorphism::mul_g1);
impl_point!(G2, G2Affine, endomorphism::mul_g2);

/// Reads a big-endian integer, modulo the group order.
pub(crate) fn reduce<const N: usize>(bytes: &[u8; N]) -> Scalar {
    const { assert!(N <= 64) };
    let mut wide = Zeroizing::new([0; 64]);
    wide[64 - N..].copy_from_slice(bytes);
    wide.reverse();
    Scalar::from_bytes_wide(&wide)
}

pub(super) fn table_entry(point: &G2Affine) -> TableEntry {
    let [x, y] = g2_coordinates(point);
    [x.c0, x.c1, y.c0, y.c1].map(limbs)
}

pub(super) fn coordinates(entry: &TableEntry) -> [Fp2; 2] {
    let element = |c0, c1| Fp2 { c0: Fp::from_raw_unchecked(c0), c1: Fp::from_raw_unchecked(c1) };
    [element(entry[0], entry[1]), element(entry[2], entry[3])]
}

impl Coordinate for Fp2 {
    fn squared(&self) -> Self {
        self.square()
    }

    fn inverse(self) -> Self {
        self.invert().unwrap_or(Self::zero())
    }

    fn point(x: Self, y: Self) -> G2Affine {
        let mut bytes = [0; 192];
        write_coordinates(&[x.c1, x.c0, y.c1, y.c0], &mut bytes);
        G2Affine::from_uncompressed_unchecked(&bytes).unwrap_or(G2Affine::identity())
    }
}
