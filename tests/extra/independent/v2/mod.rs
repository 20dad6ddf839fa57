//! Format version 2, from the pages in `docs/spec`.

mod body;
pub mod closed;
pub mod control;
pub mod device;
mod encrypted;
pub mod fields;
pub mod frames;
pub mod head;
pub mod ledger;
mod opening;
pub mod part;
pub mod periods;
mod repair;
pub mod sealing;
mod tests;
pub mod view;
pub mod wrap;
