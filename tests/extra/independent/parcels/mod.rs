//! Parcels, and what their readers need: closed groups, period keys and saved states.

mod body;
pub mod closed;
pub mod device;
mod directory;
mod encrypted;
pub mod fields;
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
