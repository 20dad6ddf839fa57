//! The algebra that the paper's algorithms share. It is written additively.
//!
//! A *row* for slot i is A = a·g and B = b·g in G1, with a *share* K_ij = a·h_j + b·u in G2 for
//! each other slot j. The diagonal K_ii is the row's secret key. *Column* j is every share for slot
//! j.

pub(crate) mod check;
mod generators;
mod params;
pub(crate) mod period;
mod period_arithmetic;
mod proof;
mod row;
mod shares;
mod total;

pub(crate) use generators::Generators;
pub use params::Params;
pub(crate) use period::{Derivation, LeafKey, PeriodKeys};
pub(crate) use proof::Proof;
pub(crate) use row::{Exponents, PackedRow, Row};
pub(crate) use shares::{Part, Share, Shares};
pub(crate) use total::Total;
