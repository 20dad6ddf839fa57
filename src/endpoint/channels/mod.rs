//! The channels that an endpoint sends and reads on.
//!
//! Version 2's are the [`channel`](crate::channel) module's. They count their nonces, so their sender
//! never saves them, and in a dated group opens them again each hour. Version 3's take each nonce from
//! the packet's tag, so they are saved, and they ratchet from one period to the next.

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

use crate::message::Context;
pub(super) use inbound::{Arrival, Inbound};
pub(super) use outbound::{OpeningJob, Outbound};
pub(super) use packets::AnyPacket;
pub(super) use saved_inbound::{InboundChange, InboundChannel, SavedInbound};
pub(super) use saved_outbound::SavedOutbound;

/// These set an endpoint's channels apart from any other use of the same keys.
const CONTEXT_2: Context<'static> = Context(b"nicbe endpoint");
const CONTEXT_3: Context<'static> = Context(b"nicbe endpoint 3");

/// The channels that a reader keeps for one sender. The sender counts them for each reader the same
/// way, so none that it uses has been evicted.
const CHANNELS_PER_READER: usize = 8;

/// In version 2, a packet's number has its sender's place above this many bits, so that a reader that
/// lacks the channel knows whom to ask.
const PACKET_COUNTER_BITS: u32 = 20;
