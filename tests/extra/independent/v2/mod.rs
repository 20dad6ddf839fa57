//! Format version 2, from the pages in `docs/spec`.

mod body;
mod closed;
mod control;
mod device;
mod encrypted;
mod fields;
mod frames;
mod head;
mod ledger;
mod opening;
mod part;
mod periods;
mod repair;
mod sealing;
mod tests;
mod view;
mod wrap;
