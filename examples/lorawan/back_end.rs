//! The application behind the network server: one endpoint for the whole group.

use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Region, Time};
use nicbe::{Kit, Party, SecretKey, StorageKey, SystemRng, UserId};

use crate::Result;

/// Downlinks must fit the slowest data rate that any device may be on.
const SLOWEST_RATE: u8 = 0;

pub struct BackEnd {
    pub endpoint: Endpoint,
    pub events: Vec<Event>,
    /// A real back end keeps this in a file, with `FileStore`.
    saved: Vec<u8>,
}

impl BackEnd {
    pub fn new(kit: &Kit, key: SecretKey, now: Time) -> Result<Self> {
        let mut rng = SystemRng::new()?;
        let config = Config::for_link(Link::lorawan(Region::Eu868, SLOWEST_RATE)?.back_end());
        let storage = StorageKey::new(&mut rng);
        let endpoint = Endpoint::member(kit, key, config, &storage, now, &mut rng)?;
        Ok(Self { endpoint, events: Vec::new(), saved: Vec::new() })
    }

    /// The network server says which device an uplink is from. This gives the downlink that is to
    /// replace that device's queue.
    pub fn on_uplink(&mut self, device: &UserId, frame: &[u8], now: Time) -> Option<Vec<u8>> {
        let slot = self.endpoint.group().slots_of(device).next()?;
        self.endpoint.handle_uplink(Party::Member(slot), frame, now);
        self.poll(now)
    }

    /// Call it after any other call too, and at `next_wake`. Only an uplink draws a frame.
    pub fn poll(&mut self, now: Time) -> Option<Vec<u8>> {
        let mut downlink = None;
        while let Some(output) = self.endpoint.poll(now) {
            match output {
                Output::Save(bytes) => self.saved = bytes,
                Output::Append(bytes) => self.saved.extend(bytes),
                Output::Transmit { frame, .. } => downlink = Some(frame),
                Output::Event(event) => self.events.push(event),
            }
        }
        downlink
    }
}
