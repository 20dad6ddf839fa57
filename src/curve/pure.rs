//! The default back end: `bls12_381`'s fields and points, in pure Rust.

use alloc::{vec, vec::Vec};

pub(crate) use bls12_381::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};

pub(crate) use super::hash::hash_to_g2_vartime;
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
