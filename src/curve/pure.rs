//! The default back end: `bls12_381`, in pure Rust.

use alloc::{vec, vec::Vec};

use bls12_381::hash_to_curve::{ExpandMsgXmd, HashToCurve};
pub(crate) use bls12_381::{
    G1Affine, G1Projective as G1, G2Affine, G2Prepared as Prepared, G2Projective as G2, Scalar,
};
use bls12_381::{Gt, multi_miller_loop};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{FixedBase, GtBytes, Point, Term, gt_bytes, straus};

macro_rules! impl_point {
    ($point:ty, $affine:ty) => {
        impl Point for $point {
            fn mul_secret(&self, scalar: &Scalar) -> Self {
                FixedBase::new(self, 1).mul_secret(scalar)
            }

            fn sum_of_products_vartime(points: &[$affine], scalars: &[Scalar]) -> Self {
                straus::sum_of_products_vartime(points, scalars)
            }

            fn normalize(points: &[Self]) -> Vec<$affine> {
                let mut affine = vec![<$affine>::identity(); points.len()];
                Self::batch_normalize(points, &mut affine);
                affine
            }
        }
    };
}

impl_point!(G1, G1Affine);
impl_point!(G2, G2Affine);

/// RFC 9380's `BLS12381G2_XMD:SHA-256_SSWU_RO_`.
pub(crate) fn hash_to_g2(message: &[u8], tag: &[u8]) -> G2 {
    <G2 as HashToCurve<ExpandMsgXmd<sha2_010::Sha256>>>::hash_to_curve([message], tag)
}

fn product<const N: usize>(terms: &[Term<'_>; N]) -> Zeroizing<Gt> {
    let terms = terms.each_ref().map(|(p, q)| (p, *q));
    Zeroizing::new(Zeroizing::new(multi_miller_loop(&terms)).final_exponentiation())
}

/// The product of the pairings, or `None` if the library's output cannot be read.
pub(crate) fn pairings<const N: usize>(terms: &[Term<'_>; N]) -> Option<GtBytes> {
    gt_bytes::encode(&product(terms))
}

/// Whether the product of the pairings is 1.
pub(crate) fn pairings_cancel<const N: usize>(terms: &[Term<'_>; N]) -> bool {
    product(terms).ct_eq(&Gt::identity()).into()
}
