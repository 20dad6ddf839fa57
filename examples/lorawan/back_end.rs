//! The application behind the network server: one endpoint for the whole group.

use std::path::Path;

use nicbe::endpoint::{Config, Endpoint, Event, FileStore, Link, Output, Region, Time};
use nicbe::{Kit, Party, SecretKey, StorageKey, SystemRng, UserId};

use crate::Result;

/// Downlinks must fit the slowest data rate that any device may be on. Below this one, a device's
/// first command would take more than a day's downlinks.
const SLOWEST_RATE: u8 = 3;

pub struct BackEnd {
    pub endpoint: Endpoint,
    pub events: Vec<Event>,
    store: FileStore,
}

impl BackEnd {
    /// Resumes from `folder`. Only the first start needs the kit and the key. Keep `storage` in a
    /// key store, and not on that disk.
    pub fn start(
        folder: &Path,
        storage: &StorageKey,
        provisioning: Option<(Kit, SecretKey)>,
        now: Time,
    ) -> Result<Self> {
        let rng = &mut SystemRng::new()?;
        let link = Link::lorawan(Region::Eu868, SLOWEST_RATE)?.back_end();
        let config = Config::for_link(link).downlinks_per_day(10);
        let mut store = FileStore::open(folder)?;
        let endpoint = match store.resume(config.clone(), storage, now, rng)? {
            Some(endpoint) => endpoint,
            None => {
                let (kit, key) = provisioning.ok_or("it has not been provisioned")?;
                Endpoint::member(&kit, key, config, storage, now, rng)?
            }
        };
        let mut back_end = Self { endpoint, events: Vec::new(), store };
        back_end.poll(now)?;
        Ok(back_end)
    }

    /// The network server says which device an uplink is from. This gives the downlink that is to
    /// replace that device's queue.
    pub fn on_uplink(
        &mut self,
        device: &UserId,
        frame: &[u8],
        now: Time,
    ) -> Result<Option<Vec<u8>>> {
        let Some(slot) = self.endpoint.group().slots_of(device).next() else { return Ok(None) };
        self.endpoint.handle_uplink(Party::Member(slot), frame, now);
        self.poll(now)
    }

    /// Call it after any other call too, and at `next_wake`. Only an uplink draws a frame.
    pub fn poll(&mut self, now: Time) -> Result<Option<Vec<u8>>> {
        let mut downlink = None;
        while let Some(output) = self.store.poll(&mut self.endpoint, now)? {
            match output {
                Output::Transmit { frame, .. } => downlink = Some(frame),
                // A reading is a `Message` or a `MaybeDelivered`. Store it before the next poll.
                Output::Event(event) => self.events.push(event),
                Output::Save(_) | Output::Append(_) => unreachable!("the store saves"),
            }
        }
        Ok(downlink)
    }
}
