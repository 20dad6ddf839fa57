//! Channels, which let a sender reach the same readers again and again with no pairing.
//!
//! A signed parcel, the *opening*, gives the readers a key. Each message is then a *packet* under
//! that key. In a dated group both sides hash the key forward every hour, and erase the old one.

mod chain;
mod inbound;
mod openings;
mod outbound;
mod packets;
mod requests;
mod saved_inbound;
mod saved_outbound;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use inbound::{Arrival, Inbound};
pub(crate) use outbound::{OpeningJob, Outbound, must_sign};
pub(crate) use saved_inbound::{InboundChange, InboundChannel, SavedInbound};
pub(crate) use saved_outbound::SavedOutbound;
pub(crate) use writer::ChannelWriter;
