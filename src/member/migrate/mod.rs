//! Reading what earlier releases stored, and this one does not write.
//!
//! Keys and saved states of every release load through their ordinary calls. Two things need more:
//!
//! | stored | read it with |
//! |---|---|
//! | a parcel, stream or repair from release `ca82c56` | [`Member::unwrap_legacy_parcel`](crate::Member::unwrap_legacy_parcel) |
//! | a packet of the `channel` module, which releases before 0.2.0 had | [`StoredChannel`] |
//!
//! Both are for your own archives, never for received input. Seal again what you want to keep, and
//! then [rotate](crate::Member::rotate) the key that read it.

mod channel;
mod parcels;
pub(super) mod saved;

pub use channel::StoredChannel;
