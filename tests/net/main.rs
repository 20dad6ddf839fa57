//! Membership over a bad network.

#[path = "../support/mod.rs"]
mod support;

mod catch_up;
mod checkpoints;
mod example;
mod hints;
mod history;
mod merging;
mod party;
mod properties;
mod relay;
mod simulation;
mod sizes;
