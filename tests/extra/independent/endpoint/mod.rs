//! The endpoint's frames, from `docs/spec/endpoint.md` and `transfers.md`.

mod channel;
mod control;
mod erasure;
mod fields;
mod fragments;
mod listener;
mod packet;
mod peers;
mod series;
mod speaker;
mod tests;
mod transfer;
