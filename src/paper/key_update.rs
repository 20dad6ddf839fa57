//! KeyUpdate: one row takes another's place in every sum.
//!
//! ```text
//! Ω ← Ω − (A, B) + (A′, B′)           d_i ← d_i − K_li + K′_li
//! ```
//!
//! A Join puts a member's row in place of the slot's placeholder, and a Leave puts it back.

use crate::curve::G2Affine;
use crate::curve::traits::*;
use crate::scheme::Row;

/// Ω − (A, B) + (A′, B′).
pub(crate) fn replace_row(omega: Row, old: Row, new: Row) -> Row {
    Row::sum([omega, -old, new])
}

/// dk̂_i − K_li + K′_li. The secret term of d_i does not change.
pub(crate) fn replace_share(dk_hat: &G2Affine, old: &G2Affine, new: &G2Affine) -> G2Affine {
    (dk_hat.to_curve() - old + new).to_affine()
}
