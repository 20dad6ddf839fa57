//! One device: an endpoint, its clock and storage, and a log of what its application was told.

use std::collections::BTreeMap;
use std::rc::Rc;

use nicbe::endpoint::{Config, Endpoint, Event, Output, Time, TransferId};
use nicbe::{Party, Result, StorageKey, UserId};
use rand_chacha::ChaCha20Rng;

use super::digests::Digests;
use super::{Clock, Cut, File, Forwarder, Processor, Store, Tear};

/// A frame, and who needs it.
pub(super) type Outgoing = (Vec<u8>, Vec<Party>);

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
    /// Without one, its calls take no time.
    pub processor: Option<Processor>,
    /// The place that it was provisioned with.
    pub party: Option<Party>,
    /// The share of any hour that it may transmit for, if the law limits that.
    pub duty: Option<f64>,
    pub kill: Option<Kill>,
    /// All that its application has been told, the blocks of transfers included.
    pub events: Vec<Event>,
    /// The objects that it has offered.
    pub objects: BTreeMap<TransferId, Rc<[u8]>>,
    pub accepts_offers: bool,
    /// Where it stores the object that it receives. What lies past the end reads as erased.
    pub image: Vec<u8>,
    /// It loses power as soon as it has been given such an event.
    pub resets_on: fn(&Event) -> bool,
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

fn part(image: &mut Vec<u8>, offset: usize, len: usize) -> &mut [u8] {
    image.resize(image.len().max(offset + len), 0xff);
    &mut image[offset..][..len]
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
            processor: None,
            party: None,
            duty: None,
            kill: None,
            events: Vec::new(),
            objects: BTreeMap::new(),
            accepts_offers: true,
            image: Vec::new(),
            resets_on: |_| false,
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

    /// Whether it is in the middle of a call.
    pub fn is_computing(&self, now: Time) -> bool {
        self.processor.as_ref().is_some_and(|processor| processor.busy_until(now).is_some())
    }

    pub fn is_running(&self) -> bool {
        self.endpoint.is_some() && !self.is_asleep
    }

    /// Gives it a frame, and says whether it is on to take it.
    pub(super) fn hear(&mut self, frame: &[u8], now: Time) -> bool {
        let Some(endpoint) = self.endpoint.as_mut().filter(|_| !self.is_asleep) else {
            return false;
        };
        match &mut self.processor {
            Some(processor) => processor.hear(frame),
            None => endpoint.handle_frame(frame, self.clock.read(now)),
        }
        true
    }

    pub(super) fn resume(&mut self, now: Time, rng: &mut ChaCha20Rng) -> Result<()> {
        if let Some(processor) = &mut self.processor {
            processor.boot(now);
        }
        let now = self.clock.read(now);
        let endpoint = self.store.resume(self.config.clone(), &self.storage_key, now, rng)?;
        self.endpoint = Some(endpoint);
        self.kill = None;
        Ok(())
    }

    /// Does all that the endpoint asks and that there is time for, and gives the frames to
    /// transmit.
    pub(super) fn poll(&mut self, now: Time) -> Vec<Outgoing> {
        let mut frames = Vec::new();
        while self.processor.is_none()
            && let Some(frame) = self.step(self.clock.read(now))
        {
            frames.extend(frame);
        }
        if let Some(mut processor) = self.processor.take() {
            self.compute(&mut processor, &mut frames, now);
            self.processor = Some(processor);
        }
        frames
    }

    /// Polls until there is nothing to do, and then takes the next frame, until a call takes time.
    fn compute(&mut self, processor: &mut Processor, frames: &mut Vec<Outgoing>, now: Time) {
        let reading = self.clock.read(now);
        if let Some(endpoint) = &self.endpoint {
            processor.on_polled(None, endpoint, now);
        }
        while self.is_running() && processor.busy_until(now).is_none() {
            frames.extend(processor.making.take());
            let step = self.step(reading);
            let Some(endpoint) = &mut self.endpoint else { return };
            let is_idle = step.is_none();
            let frame = step.flatten();
            processor.on_polled(frame.as_ref().map(|(frame, _)| &frame[..]), endpoint, now);
            processor.making = frame;
            if is_idle && processor.busy_until(now).is_none() {
                let Some(frame) = processor.heard.pop_front() else { return };
                endpoint.handle_frame(&frame, reading);
                processor.on_handled(&frame, endpoint, now);
            }
        }
    }

    /// Deals with one output, if there is one, and gives its frame. This is the part to copy.
    fn step(&mut self, now: Time) -> Option<Option<Outgoing>> {
        let output = self.next_output(now)?;
        self.digests.add(now, &output);
        if self.dies_at(&output) {
            return None;
        }
        match output {
            Output::Save(bytes) => self.store.save(&bytes, None),
            Output::Append(bytes) => self.store.append(&bytes, None),
            Output::Transmit { frame, to } => return Some(Some((frame, to))),
            Output::Event(event) => self.handle(event, now),
        }
        Some(None)
    }

    fn handle(&mut self, event: Event, now: Time) {
        let endpoint = self.endpoint.as_mut().expect("it has just been polled");
        match event {
            // If it is busy with another, this one is offered again.
            Event::Offered(ref offer) if self.accepts_offers => {
                let is_accepted = endpoint.accept(offer.id(), now).is_ok();
                if is_accepted && offer.kept() == 0 {
                    self.image.clear();
                }
            }
            Event::Block(ref block) => part(&mut self.image, block.offset(), block.data().len())
                .copy_from_slice(block.data()),
            Event::BlockWanted { id, offset, len, .. } => {
                let data = match self.objects.get(&id) {
                    Some(object) => &object[offset..][..len],
                    None => part(&mut self.image, offset, len),
                };
                endpoint.supply(id, offset, data, now).expect("that is what it wanted");
            }
            _ => {}
        }
        self.endpoint.take_if(|_| (self.resets_on)(&event));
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
    pub(super) fn next_wake(&self, now: Time) -> Option<Time> {
        let endpoint = self.endpoint.as_ref().filter(|_| !self.is_asleep)?;
        let busy_until = self.processor.as_ref().and_then(|processor| processor.busy_until(now));
        Some(busy_until.unwrap_or_else(|| self.clock.when(endpoint.next_wake())))
    }
}
