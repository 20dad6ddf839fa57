//! All the curve arithmetic that deriving a period key does on secrets.
//!
//! It uses nothing but `curve`, so that `tests/extra/constant_time` can include it.

use crate::curve::traits::*;
use crate::curve::{FixedBase, G1, G1Affine, G2, G2Affine, Point, Scalar, Secret};

/// a0 + r·f_j, which moves a key one level down the tree.
pub(crate) fn add_term(a0: &G2, term: &G2Affine) -> Secret<G2> {
    Secret::new(a0 + term)
}

/// `secret` + r·`base`, for a public base.
pub(crate) fn rerandomize(secret: &G2, base: &G2Affine, r: &Scalar) -> Secret<G2Affine> {
    Secret::new((G2::mul_affine_secret(base, r) + secret).to_affine())
}

/// The a0 of a child that keeps its ancestor's r.
pub(crate) fn to_affine(a0: &G2) -> Secret<G2Affine> {
    Secret::new(a0.to_affine())
}

/// a1 + r·g.
pub(crate) fn rerandomize_a1(a1: &G1Affine, g: &FixedBase<G1>, r: &Scalar) -> Secret<G1Affine> {
    Secret::new((g.mul_secret(r) + a1).to_affine())
}
