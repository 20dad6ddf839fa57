//! Pairing with a secret G2 point, without handing that point to the pairing library.
//!
//! `bls12_381` expands each G2 argument into a heap buffer that cannot be wiped. So the library
//! sees only S + t·h, for a secret t, and the mask is cancelled on the G1 side:
//!
//! ```text
//! e(P, S + D) · e(Q, h)  =  e(P, S + t·h + D) · e(Q − t·P, h)
//! ```

use group::{Curve, CurveAffine};

use super::{G1, G1Affine, G2, G2Affine, Point, Prepared, Scalar, Secret, g};

/// A secret point S, for use in pairings beside the public point h.
pub(crate) struct MaskedKey {
    mask: Secret<Scalar>,
    masked: Secret<G2>,
    /// t·g, which every membership change needs.
    mask_g: Secret<G1>,
}

impl MaskedKey {
    pub(crate) fn new(secret: &G2Affine, h: &G2Affine, mask: Secret<Scalar>) -> Self {
        let masked = Secret::new(h.to_curve().mul_secret(&mask) + secret);
        Self { mask_g: Secret::new(g().to_curve().mul_secret(&mask)), mask, masked }
    }

    /// (D′, Q′) such that e(P, D′) · e(Q′, h) = e(P, S + D) · e(Q, h).
    pub(crate) fn arguments(&self, p: &G1Affine, d: &G2, q: &G1Affine) -> (Prepared, G1Affine) {
        self.cancel(&Secret::new(p.to_curve().mul_secret(&self.mask)), d, q)
    }

    /// [`Self::arguments`] for P = g.
    pub(crate) fn arguments_at_g(&self, d: &G2, q: &G1Affine) -> (Prepared, G1Affine) {
        self.cancel(&self.mask_g, d, q)
    }

    fn cancel(&self, mask_p: &G1, d: &G2, q: &G1Affine) -> (Prepared, G1Affine) {
        ((*self.masked + d).to_affine().into(), (-mask_p + q).to_affine())
    }
}
