//! What the parts' own tests start from.

use super::{Config, Link, Time};

/// The first of January 2030.
pub(super) const START: Time = Time::from_millis(1_893_456_000_000);

pub(super) fn broker() -> Config {
    Config::for_link(Link::broker(1200).unwrap())
}
