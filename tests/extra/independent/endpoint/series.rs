//! What a reader remembers of one sender's replacements.

use std::collections::{BTreeMap, BTreeSet};

use super::packet::Packet;
use crate::primitives::{Result, require};

#[derive(Clone, Default)]
pub struct Replacements {
    /// The latest delivered id of each series, by its first id.
    latest: BTreeMap<u64, u64>,
    /// These count as used, though they may never have been delivered.
    first_ids: BTreeSet<u64>,
    floor: u64,
}

impl Replacements {
    pub fn check(&self, packet: &Packet) -> Result {
        require(!self.first_ids.contains(&packet.id), "replay")?;
        let Some(first) = packet.series() else { return Ok(()) };
        let latest = self.latest.get(&first).copied().unwrap_or(0);
        require(packet.id >= latest.max(self.floor), "replaced")
    }

    pub fn deliver(&mut self, packet: &Packet) {
        let Some(first) = packet.series() else { return };
        self.first_ids.insert(first);
        self.latest.insert(first, packet.id);
        while self.latest.len() > 32 {
            let lowest = *self.latest.values().min().unwrap();
            let is_spare = match packet.extension.awaited {
                Some(offset) => lowest < packet.id.saturating_sub(offset),
                None => self.latest.values().filter(|&&latest| latest <= packet.id).count() > 32,
            };
            if !is_spare && self.latest.len() <= 256 {
                break;
            }
            self.floor = lowest;
            self.latest.retain(|_, latest| *latest != lowest);
        }
    }
}
