//! What an endpoint's version 2 frames are made of.

#![allow(dead_code, unreachable_pub, reason = "this module goes with version 2's frames")]

mod replay;
mod send;
mod wire;

pub(crate) use replay::ReplayFilter;
pub(crate) use send::Channel;
pub(crate) use wire::{ChannelId, ChannelTag, Opening, OpeningForm, Packet};
