//! A back end's side of class A: what waits for each device, and when it may be handed over.
//!
//! A device gets one frame for each uplink, and a network server would queue the rest blindly. So
//! frames wait here, where the urgent go first and the unwanted are dropped, and one is handed over
//! after each uplink. It leaves with that uplink's window, or if the server is slow, the next
//! one's.

use alloc::vec::Vec;

use super::transmission::{Burst, Lane, Purpose};
use crate::endpoint::env::Env;
use crate::endpoint::timing::{COMPARING, Instant};
use crate::endpoint::types::{Link, MessageId};
use crate::map::SortedMap;
use crate::names::Party;

/// The objects that wait for one device: a block of a transfer, and all its messages.
const MAX_OBJECTS: usize = 512;
/// Later confirmations push out earlier ones, when a daily limit holds them up.
const MAX_ANSWERS: usize = 8;
/// A frame leaves with the next uplink at the latest, and its answer is the uplink after that.
const UPLINKS_TO_ANSWER: u8 = 2;

#[derive(Clone)]
pub(crate) struct Queued {
    pub(crate) burst: Burst,
    /// Its message is to be confirmed, so it will be sent again if it is dropped.
    pub(crate) is_retried: bool,
    pub(super) has_begun: bool,
}

#[derive(Default)]
struct Device {
    /// The most urgent is first.
    queue: Vec<Queued>,
    /// After so many more uplinks, what it was sent has been answered or lost.
    uplinks_to_wait: u8,
    /// The same for the last request that it was sent.
    uplinks_to_next_request: u8,
    /// Until then it is sent the beacons and pieces that are for nobody in particular.
    compares_until: Instant,
}

#[derive(Default)]
pub(crate) struct Downlinks {
    devices: SortedMap<Party, Device>,
    /// The devices that have just sent an uplink, and have been handed nothing since.
    listening: Vec<Party>,
}

impl Downlinks {
    pub(crate) fn on_uplink(&mut self, from: Party, is_fragment: bool) {
        let device = self.devices.entry(from).or_default();
        self.listening.push(from);
        device.uplinks_to_wait = device.uplinks_to_wait.saturating_sub(1);
        // A fragment may be part of the answer.
        device.uplinks_to_next_request =
            device.uplinks_to_next_request.saturating_sub(1).max(is_fragment.into());
    }

    /// An uplink may have shown how this device sees the group.
    pub(crate) fn compare_with(&mut self, party: Party, env: &Env) {
        self.devices.entry(party).or_default().compares_until = env.now().after(COMPARING);
    }

    /// Whether something that this device has not answered may still be on its way.
    pub(crate) fn is_pending(&self, party: Party) -> bool {
        self.devices.get(&party).is_some_and(|device| {
            device.uplinks_to_wait > 0
                || device.queue.iter().any(|it| it.burst.lane != Lane::Answer)
        })
    }

    pub(crate) fn add(&mut self, burst: Burst, is_retried: bool, env: &Env) {
        let mut to = burst.to.clone();
        if to.is_empty() {
            let comparing =
                self.devices.iter().filter(|(_, device)| env.now() < device.compares_until);
            to.extend(comparing.map(|(party, _)| *party));
            // A beacon answers one uplink. Any other device that asked has had its own.
            to.retain(|party| burst.purpose != Purpose::Clock || self.listening.contains(party));
        }
        let new = Queued { burst, is_retried, has_begun: false };
        for party in to {
            self.devices.entry(party).or_default().add(&new);
        }
    }

    /// Drops what has become unwanted or stale, for each device that is about to be sent something.
    /// Gives what is stale and still wanted.
    pub(crate) fn prune(
        &mut self,
        is_wanted: impl Fn(Party, &Queued) -> bool,
        env: &Env,
    ) -> Vec<(Party, Queued)> {
        let mut stale = Vec::new();
        for &party in &self.listening {
            let Some(device) = self.devices.get_mut(&party) else { continue };
            device.queue.retain(|queued| is_wanted(party, queued));
            let dropped = device.queue.extract_if(.., |queued| queued.burst.is_stale(env));
            stale.extend(dropped.map(|queued| (party, queued)));
        }
        stale
    }

    /// A key is out. This drops what was for it, and every packet that it might be able to read.
    pub(crate) fn on_key_out(&mut self, party: Party) {
        self.devices.remove(&party);
        for (_, device) in self.devices.iter_mut() {
            device.queue.retain(|Queued { burst, is_retried, .. }| {
                !matches!(burst.purpose, Purpose::Segment(_))
                    || !(*is_retried || burst.to.contains(&party))
            });
        }
    }

    /// Drops a message that is sent once, and says whether any of it was waiting. The outbox has
    /// let go of it, so [`prune`](Self::prune) cannot tell that it is unwanted.
    pub(crate) fn cancel(&mut self, id: MessageId) -> bool {
        let mut was_waiting = false;
        for (_, device) in self.devices.iter_mut() {
            let before = device.queue.len();
            device.queue.retain(|it| it.is_retried || it.burst.purpose != Purpose::Segment(id));
            was_waiting |= device.queue.len() < before;
        }
        was_waiting
    }

    pub(super) fn drop_misfits(&mut self, link: &Link) {
        for (_, device) in self.devices.iter_mut() {
            device.queue.retain(|queued| queued.burst.fits(link));
        }
    }

    /// The devices that may be handed a frame.
    pub(crate) fn listening(&self) -> impl Iterator<Item = Party> {
        self.listening.iter().copied()
    }

    /// The uplinks have had their answers. A frame that was handed over later would miss its
    /// window, and the next one would replace it.
    pub(crate) fn close_windows(&mut self) {
        self.listening.clear();
    }

    pub(super) fn queue(&self, party: Party) -> &[Queued] {
        self.devices.get(&party).map_or(&[], |device| &device.queue)
    }

    /// The next frame of the object at this place in a device's queue, and what it is for.
    pub(super) fn take(&mut self, party: Party, place: usize) -> Option<(Vec<u8>, Purpose)> {
        let device = self.devices.get_mut(&party)?;
        let Queued { burst, has_begun, .. } = device.queue.get_mut(place)?;
        *has_begun = true;
        let taken = (burst.next_frame(), burst.purpose);
        self.listening.retain(|other| *other != party);
        if burst.lane != Lane::Answer {
            device.uplinks_to_wait = UPLINKS_TO_ANSWER;
        }
        if burst.purpose == Purpose::Request {
            device.uplinks_to_next_request = UPLINKS_TO_ANSWER;
        }
        if burst.is_finished() {
            device.queue.remove(place);
        }
        Some(taken)
    }

    pub(super) fn bytes_left(&self) -> usize {
        let queued = self.devices.values().flat_map(|device| &device.queue);
        queued.map(|queued| queued.burst.bytes_left()).sum()
    }
}

impl Device {
    fn add(&mut self, new: &Queued) {
        let Burst { lane, purpose, .. } = new.burst;
        let is_waiting = |old: &Queued| {
            old.burst.has_object_of(&new.burst)
                || (matches!(purpose, Purpose::Question(_) | Purpose::Request)
                    && old.burst.purpose == purpose)
        };
        // A request is repeated on a timer, long before the device can have heard it.
        let is_early = purpose == Purpose::Request && self.uplinks_to_next_request > 0;
        if is_early || self.queue.iter().any(is_waiting) {
            return;
        }
        // Within a track, objects keep their order, so a packet stays behind its opening.
        let place = self.queue.partition_point(|old| old.burst.lane.track() <= lane.track());
        self.queue.insert(place, new.clone());
        if lane == Lane::Answer && place == MAX_ANSWERS {
            self.queue.remove(0);
        }
        self.queue.truncate(MAX_OBJECTS);
    }
}
