//! Input that is cut, changed, too long or from elsewhere is refused, and changes nothing.

mod foreign;
mod kinds;
mod limits;
#[path = "../support/mod.rs"]
mod support;
mod sweep;
mod unchanged;
