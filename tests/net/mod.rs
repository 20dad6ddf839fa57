//! Membership over a bad network.

mod catch_up;
mod checkpoints;
mod closed;
mod example;
mod hints;
mod history;
mod merging;
mod party;
mod properties;
mod relay;
mod simulation;
mod sizes;
