//! Decrypt: a recipient recovers the key from the header.
//!
//! ```text
//! d̂ = d_i + Σ K_li   over the placeholders of the members left out
//! k = e(C1, d̂) / e(C2, h_i)
//! ```
//!
//! A member who is left out would need K_ii of its own slot's placeholder.

use super::encrypt::Header;
use crate::curve::traits::*;
use crate::curve::{self, G2, G2Affine, GtBytes, Prepared, wiping_stack};
use crate::scheme::Row;

/// k, where d̂ is the secret `key` plus `public_part`. Any other key gives a wrong k and no error.
pub(crate) fn decapsulate(
    key: &G2Affine,
    public_part: &G2,
    h: &Prepared,
    header: &Header,
) -> GtBytes {
    let Row { a: c1, b: c2 } = header.0;
    wiping_stack(|| {
        let d_hat = Prepared::once((public_part + key).to_affine());
        curve::pairings(&[(c1, &d_hat), (-c2, h)])
    })
}
