//! Parcels: when they open, how they are repaired and cut, their streams and limits.

mod delivery;
mod fixture;
mod groups;
mod limits;
mod non_blocking;
mod repair;
mod simulation;
mod sizes;
mod streams;
mod turnover;
