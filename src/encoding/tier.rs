//! A saved state as two streams, so that what changes hourly can be stored apart from the rest, and
//! neither need be in memory whole.

#![cfg_attr(
    not(any(feature = "file", feature = "flash")),
    allow(dead_code, reason = "only the stores split a state")
)]

use super::{Checks, Decode, Encode, Version, Writer};
use crate::error::Result;

/// Every field is lasting unless its writer and reader say that it is hourly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Lasting,
    Hourly,
}

/// Authenticated bytes that are fetched as they are read.
pub(crate) trait Source {
    fn fill(&mut self, tier: Tier, bytes: &mut [u8]) -> Result<()>;
}

/// Gives `sink` one tier of what [`append_authenticated`](super::append_authenticated) would write.
pub(crate) fn write_tier(fields: &dyn Encode, tier: Tier, sink: &mut dyn FnMut(&[u8])) {
    let out = Writer::new(sink).in_version(Version::Two).with_checks(Checks::AlreadyMade);
    out.only(tier).put(fields);
}

/// Reads what [`write_tier`] wrote for both tiers.
pub(crate) fn read_tiers<T: Decode>(source: &mut dyn Source) -> Result<T> {
    super::authenticated(&[]).with_source(source).run(T::decode)
}
