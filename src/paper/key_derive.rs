//! KeyDerive: a member computes the group key and its own decryption key from public keys alone.
//!
//! ```text
//! Ω = (Y1, Y2) = (Σ A_l, Σ B_l)       d_i = SK_i + dk̂_i       dk̂_i = Σ K_li  for l ≠ i
//! ```
//!
//! The sums run over the members' rows and the vacant slots' placeholders.

use core::borrow::Borrow;

use crate::curve::traits::*;
use crate::curve::{G2, G2Affine, Prepared, wiping_stack};
use crate::scheme::{Generators, Row, check};

/// dk̂_i: the sum of the other rows' shares for slot i.
pub(crate) fn sum_shares(shares: impl IntoIterator<Item: Borrow<G2Affine>>) -> G2 {
    shares.into_iter().fold(G2Affine::identity().to_curve(), |sum, share| sum + share.borrow())
}

/// The paper's check, e(g, d_i) = e(Y1, h_i) · e(Y2, u), with the member's own row taken out of
/// both sides. What is left is public. The own row is checked against SK_i once, when the key is
/// taken on.
pub(crate) fn sums_agree(
    generators: &Generators,
    h: &Prepared,
    own: Row,
    omega: Row,
    dk_hat: &G2Affine,
) -> bool {
    let others = Row::sum([omega, -own]);
    check::holds(generators, *dk_hat, others, h)
}

/// Whether SK_i is the diagonal of `own`: e(g, SK_i) = e(A, h_i) · e(B, u).
pub(crate) fn is_diagonal(generators: &Generators, h: &Prepared, own: Row, key: &G2Affine) -> bool {
    wiping_stack(|| check::holds(generators, *key, own, h))
}
