//! One device: an endpoint, its clock and storage, and a log of what its application was told.

use std::collections::BTreeMap;
use std::rc::Rc;

use nicbe::endpoint::{Config, Endpoint, Event, Output, Time, TransferId};
use nicbe::{Party, Result, StorageKey, UserId};
use rand_chacha::ChaCha20Rng;

use super::digests::Digests;
use super::{Clock, Cut, File, Forwarder, Store, Tear};

/// When a device is to lose power.
#[derive(Clone, Copy)]
pub enum Kill {
    /// After this many more outputs. The next is lost, or if it is a write, cut at some word.
    AfterOutputs(usize),
    /// In its next append.
    InAppend(Cut),
}

pub struct Device {
    pub user: UserId,
    pub config: Config,
    pub storage_key: StorageKey,
    pub store: Box<dyn Store>,
    pub clock: Clock,
    pub forwarder: Option<Forwarder>,
    /// The share of any hour that it may transmit for, if the law limits that.
    pub duty: Option<f64>,
    pub kill: Option<Kill>,
    /// All that its application has been told, the blocks of transfers included.
    pub events: Vec<Event>,
    /// The objects that it has offered.
    pub objects: BTreeMap<TransferId, Rc<[u8]>>,
    pub accepts_offers: bool,
    /// The bytes that it has put on the link, its forwarder's too.
    pub bytes: u64,
    pub(super) digests: Digests,
    /// The saves and appends that it has finished.
    pub(super) writes: u64,
    /// Absent while it is switched off.
    pub(super) endpoint: Option<Endpoint>,
    /// It keeps its memory, but hears and does nothing.
    pub(super) is_asleep: bool,
}

impl Device {
    pub(super) fn new(user: UserId, config: Config, storage_key: StorageKey, clock: Clock) -> Self {
        Self {
            user,
            config,
            storage_key,
            store: Box::<File>::default(),
            clock,
            forwarder: None,
            duty: None,
            kill: None,
            events: Vec::new(),
            objects: BTreeMap::new(),
            accepts_offers: true,
            bytes: 0,
            digests: Digests::default(),
            writes: 0,
            endpoint: None,
            is_asleep: false,
        }
    }

    pub fn endpoint(&self) -> Option<&Endpoint> {
        self.endpoint.as_ref()
    }

    pub fn is_running(&self) -> bool {
        self.endpoint.is_some() && !self.is_asleep
    }

    pub(super) fn running(&mut self) -> Option<&mut Endpoint> {
        self.endpoint.as_mut().filter(|_| !self.is_asleep)
    }

    pub(super) fn resume(&mut self, now: Time, rng: &mut ChaCha20Rng) -> Result<()> {
        let now = self.clock.read(now);
        let endpoint = self.store.resume(self.config.clone(), &self.storage_key, now, rng)?;
        self.endpoint = Some(endpoint);
        self.kill = None;
        Ok(())
    }

    /// Does all that the endpoint asks, and gives the frames to transmit. This is the part to copy.
    pub(super) fn poll(&mut self, now: Time) -> Vec<(Vec<u8>, Vec<Party>)> {
        let now = self.clock.read(now);
        let mut frames = Vec::new();
        while let Some(output) = self.next_output(now) {
            self.digests.add(now, &output);
            if self.dies_at(&output) {
                break;
            }
            match output {
                Output::Save(bytes) => self.store.save(&bytes, None),
                Output::Append(bytes) => self.store.append(&bytes, None),
                Output::Transmit { frame, to } => frames.push((frame, to)),
                Output::Event(event) => self.handle(event, now),
            }
        }
        frames
    }

    fn handle(&mut self, event: Event, now: Time) {
        let endpoint = self.endpoint.as_mut().expect("it has just been polled");
        match event {
            // If it is busy with another, this one is offered again.
            Event::Offered(ref offer) if self.accepts_offers => {
                _ = endpoint.accept(offer.id(), now)
            }
            Event::BlockWanted { id, offset, len, .. } => {
                let data = &self.objects[&id][offset..][..len];
                endpoint.supply(id, offset, data, now).expect("that is what it wanted");
            }
            _ => {}
        }
        self.events.push(event);
    }

    fn next_output(&mut self, now: Time) -> Option<Output> {
        let endpoint = self.endpoint.as_mut().filter(|_| !self.is_asleep)?;
        self.store.poll(endpoint, now).inspect_err(|_| self.endpoint = None).ok()?
    }

    /// Counts an output, and loses power during it if its time has come.
    fn dies_at(&mut self, output: &Output) -> bool {
        // A write ends with a tag, whose random bytes choose where it is cut.
        let anywhere = |bytes: &[u8]| {
            let dice = bytes.iter().rev().take(3).fold(0, |n, byte| n << 8 | usize::from(*byte));
            Some(Cut { after_words: dice / 3, tear: Tear::ALL[dice % 3] })
        };
        match (self.kill, output) {
            (Some(Kill::InAppend(cut)), Output::Append(bytes)) => {
                self.store.append(bytes, Some(cut))
            }
            (Some(Kill::AfterOutputs(0)), Output::Append(bytes)) => {
                self.store.append(bytes, anywhere(bytes));
            }
            (Some(Kill::AfterOutputs(0)), Output::Save(bytes)) => {
                self.store.save(bytes, anywhere(bytes));
            }
            (Some(Kill::AfterOutputs(0)), _) => {}
            _ => {
                if let Some(Kill::AfterOutputs(left)) = &mut self.kill {
                    *left -= 1;
                }
                self.writes += u64::from(matches!(output, Output::Save(_) | Output::Append(_)));
                return false;
            }
        }
        self.endpoint = None;
        true
    }

    /// The true time at which its endpoint must be polled.
    pub(super) fn next_wake(&self) -> Option<Time> {
        let endpoint = self.endpoint.as_ref().filter(|_| !self.is_asleep)?;
        Some(self.clock.when(endpoint.next_wake()))
    }
}
