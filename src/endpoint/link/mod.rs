//! Who goes next, and when: the radio's turns, and its allowance of airtime.
//!
//! Nothing is queued here. When there is room, the endpoint asks its parts for their most urgent object,
//! and that is cut into frames. Before each frame the part that made it is asked whether it is still wanted.

mod budget;
mod description;
mod reassembly;
#[cfg(test)]
mod tests;
mod transmission;

use alloc::vec::Vec;

use super::base::Base;
use super::clock::Steady;
use super::store::Durable;
use super::wire::{self, Confirmation, Fragment, Shard};
use budget::Budget;
pub(super) use budget::SavedAirtime;
pub use description::Link;
pub(super) use reassembly::Reassembly;
pub(super) use transmission::{Amount, Due, Lane, Purpose, Transmission};
use transmission::{Burst, TRACKS};

use crate::names::Party;

/// What the link can do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Take on the job that is due in this lane.
    Start(Lane),
    /// Send the next frame of the object that was started in this lane.
    Continue(Lane),
}

/// An object whose last frame has been handed out.
pub(super) struct Finished {
    pub(super) purpose: Purpose,
    /// When that frame will have left, and when the slots for answers to it end.
    pub(super) left_at: Steady,
    pub(super) answered_at: Steady,
}

pub(super) struct Transmitter {
    /// One object at a time for each track. A higher track's frames go between a lower one's.
    tracks: [Option<Burst>; TRACKS],
    budget: Budget,
    /// When its last frame has left, or the caller has the radio free again.
    free_at: Steady,
    /// Until then, this lane and those below it keep quiet for the answers to their last object.
    listening: (Steady, Lane),
    /// When another's frames will end, and this endpoint's draw, in 1,024ths, for how soon it follows.
    yielding: (Steady, u32),
    /// The same for shards. Their sender stops for answers, so they put no slot off.
    yielding_to_shards: (Steady, u32),
    membership_at: Steady,
    /// Until then an answer, or a message that has waited for this device, may be on its way.
    awake_until: Steady,
}

impl Transmitter {
    pub(super) fn new(airtime: Durable<SavedAirtime>, base: &mut Base) -> Self {
        let never = Steady::default();
        Self {
            tracks: Default::default(),
            budget: Budget::new(airtime, &base.config, base.now()),
            free_at: never,
            listening: (never, Lane::Answer),
            yielding: (never, 0),
            yielding_to_shards: (never, 0),
            awake_until: never,
            // Devices that are switched on together all have something to say.
            membership_at: base.now().after(base.rng.jitter(base.timing.membership_contention())),
        }
    }

    pub(super) fn saved(&self) -> &SavedAirtime {
        self.budget.saved()
    }

    /// The action that is ready at `now`, or else the first that will be, given when each lane's job is `due`.
    pub(super) fn next(
        &self,
        due: impl Fn(Lane) -> Option<Steady>,
        base: &Base,
    ) -> Option<(Steady, Action)> {
        let mut first: Option<(Steady, Action)> = None;
        for lane in Lane::ALL {
            let burst = self.tracks[lane.track()].as_ref();
            let next = match burst {
                Some(burst) => {
                    let ready = self.ready_at(burst.lane(), burst.frame_len(), base);
                    ready.map(|time| (time, Action::Continue(burst.lane())))
                }
                None => due(lane)
                    .and_then(|due| Some((self.start_at(lane, due, base)?, Action::Start(lane)))),
            };
            // Nothing starts that would still be on the air when an answer's slot comes.
            let clashes = |(time, _): &(Steady, Action)| {
                let ends = base.now().max(*time).after(base.timing.spacing(usize::MAX));
                first.is_some_and(|(slot, action)| {
                    action == Action::Start(Lane::Answer) && slot < ends
                })
            };
            if let Some((time, action)) = next.filter(|next| !clashes(next)) {
                if time <= base.now() {
                    return next;
                }
                first = first.filter(|(sooner, _)| *sooner <= time).or(Some((time, action)));
            }
            // What waits for airtime is not overtaken by what is less urgent.
            if burst.is_some() {
                break;
            }
        }
        first
    }

    fn ready_at(&self, lane: Lane, len: usize, base: &Base) -> Option<Steady> {
        let (until, listener) = self.listening;
        let quiet_until = if lane.track() >= listener.track() && lane != Lane::Answer {
            until
        } else {
            self.free_at
        };
        Some(self.budget.ready_at(len, lane, base)?.max(self.free_at).max(quiet_until))
    }

    fn start_at(&self, lane: Lane, due: Steady, base: &Base) -> Option<Steady> {
        let (timing, (ends, draw)) = (&base.timing, self.yielding.max(self.yielding_to_shards));
        let (due, contention) = match lane {
            // An answer has its slot.
            Lane::Answer => return Some(due.max(self.ready_at(lane, Confirmation::LEN, base)?)),
            Lane::Removal | Lane::Urgent => (due, timing.contention() / 4),
            Lane::Membership => (due.max(self.membership_at), timing.membership_contention() / 4),
            Lane::Message | Lane::Bulk | Lane::Transfer => (due, timing.contention()),
        };
        let ready = due.max(self.ready_at(lane, Confirmation::LEN, base)?);
        let clear = ends.after(contention / 1024 * draw);
        Some(ready.max(clear.min(due.max(self.free_at).after(timing.longest_yield()))))
    }

    /// Takes on an object. Its lane's track is free, since [`next`](Self::next) gave a lane at or below it.
    pub(super) fn start(&mut self, transmission: Transmission, base: &mut Base) {
        let burst = Burst::new(transmission, base);
        let track = burst.lane().track();
        self.tracks[track] = Some(burst);
    }

    /// Has the airtime of this lane's next frame saved, which must be written before that frame leaves.
    pub(super) fn reserve(&mut self, lane: Lane, base: &mut Base) {
        if let Some(burst) = &self.tracks[lane.track()] {
            self.budget.reserve(burst.frame_len(), base);
        }
    }

    /// The next frame of this lane's object, who needs it, and the object if that was its last.
    pub(super) fn transmit(
        &mut self,
        lane: Lane,
        base: &mut Base,
    ) -> Option<(Vec<u8>, Vec<Party>, Option<Finished>)> {
        let track = &mut self.tracks[lane.track()];
        let burst = track.as_mut()?;
        let (now, len) = (base.now(), burst.frame_len());
        let (mut frame, to) = burst.next_frame();
        if base.config.link.is_padded() {
            wire::mark_end(&mut frame);
        }
        self.budget.spend(len, base);
        self.free_at = now.after(base.timing.spacing(len));
        self.awake_until = self.free_at.after(base.timing.listening());

        let finished = track.take_if(|burst| burst.is_finished()).map(|burst| {
            let left_at = now.after(base.config.link.airtime(len));
            let answered_at = left_at.after(burst.slots());
            if !burst.slots().is_zero() && answered_at > self.listening.0 {
                self.listening = (answered_at, lane);
            }
            if lane == Lane::Membership {
                self.membership_at =
                    left_at.after(base.rng.jitter(base.timing.membership_contention()));
            }
            Finished { purpose: burst.purpose(), left_at, answered_at }
        });
        Some((frame, to, finished))
    }

    /// Drops the objects that are no longer wanted, begun or not, and says what they were for.
    pub(super) fn retain(&mut self, is_wanted: impl Fn(Purpose) -> bool) -> Vec<Purpose> {
        let dropped = self
            .tracks
            .iter_mut()
            .filter_map(|track| track.take_if(|burst| !is_wanted(burst.purpose())));
        dropped.map(|burst| burst.purpose()).collect()
    }

    /// Keeps quiet while the rest of another's frames go by, which stands in for carrier sense.
    pub(super) fn hear(&mut self, fragment: &Fragment<'_>, frame_len: usize, base: &mut Base) {
        if let Some(left) = fragment.left() {
            let ends = base.now().after(base.timing.spacing(frame_len) * left.into());
            self.yielding = (ends, base.rng.roll(1024));
        }
    }

    pub(super) fn hear_shard(&mut self, shard: &Shard<'_>, base: &mut Base) {
        let ends = base.now().after(base.timing.spacing(shard.frame_len()) * shard.left.into());
        self.yielding_to_shards = (ends, base.rng.roll(1024));
    }

    /// When the frames that are being heard will end, which is when the slots for answers start.
    pub(super) fn burst_end(&self, now: Steady) -> Steady {
        self.yielding.0.max(now)
    }

    /// Every answer that it was keeping quiet for has come.
    pub(super) fn stop_listening(&mut self, now: Steady) {
        self.listening.0 = self.listening.0.min(now);
    }

    pub(super) fn hold_until(&mut self, time: Steady) {
        self.free_at = self.free_at.max(time);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.tracks.iter().all(Option::is_none)
    }

    /// A peer has said whether it has more for this device.
    pub(super) fn expect_more(&mut self, has_more: bool, base: &Base) {
        self.awake_until =
            if has_more { base.now().after(base.timing.listening()) } else { self.free_at };
    }

    pub(super) fn awake_until(&self) -> Steady {
        self.awake_until
    }

    pub(super) fn bytes_left(&self) -> usize {
        self.tracks.iter().flatten().map(Burst::bytes_left).sum()
    }
}
