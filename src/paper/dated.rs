//! Decrypt for a dated header, which the paper does not have.
//!
//! ```text
//! header = (C1, C2, C3 = ρ·F(t))
//! k = e(C1, a0 + Σ K_li) / ( e(C2, h_i) · e(a1, C3) )     with the key (a0, a1) for period t
//! ```
//!
//! `docs/proof.md` argues that the keys for later periods do not give k.

use super::encrypt::Header;
use crate::curve::traits::*;
use crate::curve::{self, G2, G2Affine, GtBytes, Prepared, wiping_stack};
use crate::names::Period;
use crate::scheme::{self, Generators, LeafKey, Row};

/// k, from the `key` for the header's period.
pub(crate) fn decapsulate(
    key: &LeafKey,
    public_part: &G2,
    h: &Prepared,
    header: &Header,
    c3: G2Affine,
) -> GtBytes {
    let Row { a: c1, b: c2 } = header.0;
    wiping_stack(|| {
        let d_hat = Prepared::once((*key.a0 + public_part).to_affine());
        curve::pairings(&[(c1, &d_hat), (-c2, h), (-key.a1, &Prepared::once(c3))])
    })
}

/// Whether `key` is for `period` and the row `own`: e(g, a0) = e(A, h_i) · e(B, u) · e(a1, F(t)).
pub(crate) fn is_period_key(
    generators: &Generators,
    h: &Prepared,
    own: Row,
    key: &LeafKey,
    period: Period,
) -> bool {
    let f = Prepared::once(scheme::period::period_point(generators, period.get()).to_affine());
    let u = generators.u_prepared();
    wiping_stack(|| {
        let a0 = Prepared::once(key.a0.to_affine());
        curve::pairings_cancel(&[(curve::g(), &a0), (-own.a, h), (-own.b, u), (-key.a1, &f)])
    })
}
