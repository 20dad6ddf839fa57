//! The endpoint's frames of version 3, from `docs/spec/endpoint-3.md`.

mod channel;
mod control;
mod fields;
mod fragments;
mod listener;
mod packet;
mod speaker;
mod tests;
mod transfer;
