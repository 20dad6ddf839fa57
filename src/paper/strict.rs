//! Making a header again from its ρ, which the paper does not do. It takes no pairing.
//!
//! Neither a branch nor an address depends on ρ, or on the answer. This module uses nothing but
//! `curve`, so that `tests/extra/constant_time` can include it.

use subtle::Choice;

use crate::curve::{FixedBase, G1, G1Affine, G2, G2Affine, Point, Scalar};

/// Whether C1 = ρ·g and C2 = ρ·Ŷ1.
pub(crate) fn is_header(
    g: &FixedBase<G1>,
    y1: &G1,
    rho: &Scalar,
    [c1, c2]: [G1Affine; 2],
) -> Choice {
    is_same(g.mul_secret(rho), c1) & is_same(y1.mul_secret(rho), c2)
}

/// Whether C3 = ρ·F(t).
pub(crate) fn is_date(period_point: &G2, rho: &Scalar, c3: G2Affine) -> Choice {
    is_same(period_point.mul_secret(rho), c3)
}

/// A subtraction saves the inversion that an affine form would take.
fn is_same<P: Point>(secret: P, public: P::Affine) -> Choice {
    (secret - public).is_identity()
}
