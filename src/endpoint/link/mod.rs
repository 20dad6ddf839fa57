//! Which frame goes next, and when: sharing the air, and the hourly limit on airtime.
//!
//! Nothing is queued here. When there is room, the driver asks the parts for their most urgent
//! object, and that is cut into frames. Before each frame, the part that made the object is asked
//! whether it is still wanted.

mod budget;
mod reassembly;
#[cfg(test)]
mod tests;
mod transmission;

use alloc::vec::Vec;
use core::time::Duration;

use super::env::Env;
use super::journal::Journal;
use super::random::Dice;
use super::timing::Instant;
use super::wire::{self, Confirmation, Shard};
use crate::names::Party;
use budget::Budget;
pub(crate) use budget::SavedAirtime;
pub(crate) use reassembly::Reassembly;
use transmission::TRACKS;
pub(crate) use transmission::{Amount, Burst, Due, Lane, Purpose, Transmission};

/// An answer to a frame that anyone could have made is at most this many times as long.
pub(crate) const AMPLIFICATION: usize = 3;

/// What the link can do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Take on the job that is due in this lane.
    Start(Lane),
    /// Send the next frame of the object that was started in this lane.
    Continue(Lane),
}

/// A frame that is leaving.
pub(crate) struct Departure {
    pub(crate) frame: Vec<u8>,
    pub(crate) to: Vec<Party>,
    /// Present if this was its object's last frame.
    pub(crate) finished: Option<Finished>,
}

/// An object whose last frame has been handed out.
pub(crate) struct Finished {
    pub(crate) purpose: Purpose,
    /// When that frame will have left.
    pub(crate) left_at: Instant,
    /// When the turns for answers to it end.
    pub(crate) answers_end: Instant,
}

/// Keeping quiet until another's frames have ended, which stands in for carrier sense.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Deferral {
    ends: Instant,
    /// How far into the contention window after that it starts, in 1,024ths.
    draw: u32,
}

impl Deferral {
    fn new(frame_len: usize, frames_left: u8, env: &Env, dice: &mut Dice) -> Self {
        let ends = env.now().after(env.timing.spacing(frame_len) * frames_left.into());
        Self { ends, draw: dice.roll(1024) }
    }

    fn clear_at(self, contention: Duration) -> Instant {
        self.ends.after(contention / 1024 * self.draw)
    }
}

pub(crate) struct Transmitter {
    /// One object at a time for each track. A more urgent track's frames go between the others'.
    tracks: [Option<Burst>; TRACKS],
    budget: Budget,
    /// When its last frame has left, or the caller has the radio free again.
    free_at: Instant,
    /// Until then, `listener` and the lanes below it keep quiet for the answers to its last object.
    listening_until: Instant,
    listener: Lane,
    for_fragments: Deferral,
    /// This is kept apart, because a transfer pauses for answers and so need not delay their turns.
    for_shards: Deferral,
    /// No membership object starts before this.
    membership_at: Instant,
    /// Until then an answer to its last frame may be on its way.
    awake_until: Instant,
    /// Until then a message that has waited for this device may be, from this party.
    more_from: Option<(Party, Instant)>,
}

impl Transmitter {
    pub(crate) fn new(airtime: SavedAirtime, env: &Env, dice: &mut Dice) -> Self {
        Self {
            tracks: Default::default(),
            budget: Budget::new(airtime, &env.config),
            free_at: Instant::default(),
            listening_until: Instant::default(),
            listener: Lane::Answer,
            for_fragments: Deferral::default(),
            for_shards: Deferral::default(),
            // Devices that are switched on together all have something to say.
            membership_at: env.now().after(dice.jitter(env.timing.membership_contention())),
            awake_until: Instant::default(),
            more_from: None,
        }
    }

    pub(crate) fn saved(&self) -> &SavedAirtime {
        self.budget.saved()
    }

    /// The action that is ready now, or else the first that will be. `due` says when each lane's
    /// first job is.
    pub(crate) fn next(
        &self,
        due: impl Fn(Lane) -> Option<Instant>,
        env: &Env,
    ) -> Option<(Instant, Action)> {
        let mut first: Option<(Instant, Action)> = None;
        for lane in Lane::ALL {
            let burst = self.tracks[lane.track()].as_ref();
            let next = match burst {
                Some(burst) => {
                    let ready = self.ready_at(burst.lane, burst.frame_len(), env);
                    ready.map(|time| (time, Action::Continue(burst.lane)))
                }
                None => due(lane)
                    .and_then(|due| Some((self.start_at(lane, due, env)?, Action::Start(lane)))),
            };
            // Nothing starts that would still be on the air when an answer's turn comes.
            let clashes = |(time, _): &(Instant, Action)| {
                let ends = env.now().max(*time).after(env.timing.spacing(usize::MAX));
                first.is_some_and(|(turn, action)| {
                    action == Action::Start(Lane::Answer) && turn < ends
                })
            };
            if let Some((time, action)) = next.filter(|next| !clashes(next)) {
                if time <= env.now() {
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

    fn ready_at(&self, lane: Lane, len: usize, env: &Env) -> Option<Instant> {
        let must_listen = lane.track() >= self.listener.track() && lane != Lane::Answer;
        let ready = self.budget.ready_at(len, lane, env)?.max(self.free_at);
        Some(if must_listen { ready.max(self.listening_until) } else { ready })
    }

    fn start_at(&self, lane: Lane, due: Instant, env: &Env) -> Option<Instant> {
        let timing = &env.timing;
        let (due, contention) = match lane {
            // An answer has its turn.
            Lane::Answer => return Some(due.max(self.ready_at(lane, Confirmation::LEN, env)?)),
            Lane::Removal | Lane::Urgent => (due, timing.contention() / 4),
            Lane::Membership => (due.max(self.membership_at), timing.membership_contention() / 4),
            Lane::Message | Lane::Bulk | Lane::Transfer => (due, timing.contention()),
        };
        let ready = due.max(self.ready_at(lane, Confirmation::LEN, env)?);
        let clear = self.for_fragments.max(self.for_shards).clear_at(contention);
        Some(ready.max(clear.min(due.max(self.free_at).after(timing.longest_yield()))))
    }

    /// Takes on an object. Its track is free, since [`next`](Self::next) has offered to start it.
    pub(crate) fn start(&mut self, burst: Burst) {
        let track = burst.lane.track();
        self.tracks[track] = Some(burst);
    }

    /// Records the airtime of this lane's next frame. That must be saved before the frame leaves.
    pub(crate) fn reserve(&mut self, lane: Lane, env: &Env, journal: &mut Journal) {
        if let Some(burst) = &self.tracks[lane.track()] {
            self.budget.reserve(burst.frame_len(), env, journal);
        }
    }

    /// The next frame of this lane's object.
    pub(crate) fn transmit(&mut self, lane: Lane, env: &Env, dice: &mut Dice) -> Option<Departure> {
        let track = &mut self.tracks[lane.track()];
        let burst = track.as_mut()?;
        let len = burst.frame_len();
        let to = burst.to.clone();
        let mut frame = burst.next_frame();
        if env.config.link.is_padded() {
            wire::mark_end(&mut frame);
        }
        self.budget.spend(len, env);
        self.free_at = env.now().after(env.timing.spacing(len));
        self.awake_until = self.free_at.after(env.timing.listening());

        let finished = track.take_if(|burst| burst.is_finished()).map(|burst| {
            let left_at = env.now().after(env.config.link.airtime(len));
            let answers_end = left_at.after(burst.answer_time);
            if !burst.answer_time.is_zero() && answers_end > self.listening_until {
                self.listening_until = answers_end;
                self.listener = lane;
            }
            if lane == Lane::Membership {
                self.membership_at = left_at.after(dice.jitter(env.timing.membership_contention()));
            }
            Finished { purpose: burst.purpose, left_at, answers_end }
        });
        Some(Departure { frame, to, finished })
    }

    /// Drops the objects that are no longer wanted, begun or not, and says what they were for.
    pub(crate) fn retain(&mut self, is_wanted: impl Fn(Purpose) -> bool) -> Vec<Purpose> {
        let dropped = self
            .tracks
            .iter_mut()
            .filter_map(|track| track.take_if(|burst| !is_wanted(burst.purpose)));
        dropped.map(|burst| burst.purpose).collect()
    }

    /// Another's fragment of `frame_len` bytes says that `left` more follow.
    pub(crate) fn on_fragment(&mut self, frame_len: usize, left: u8, env: &Env, dice: &mut Dice) {
        self.for_fragments = Deferral::new(frame_len, left, env, dice);
    }

    pub(crate) fn on_shard(&mut self, shard: &Shard<'_>, env: &Env, dice: &mut Dice) {
        self.for_shards = Deferral::new(shard.frame_len(), shard.left, env, dice);
    }

    /// When the frames that are being heard will end, which is when the turns for answers start.
    pub(crate) fn burst_end(&self, now: Instant) -> Instant {
        self.for_fragments.ends.max(now)
    }

    /// Every answer that it was keeping quiet for has come.
    pub(crate) fn stop_listening(&mut self, now: Instant) {
        self.listening_until = self.listening_until.min(now);
    }

    pub(crate) fn hold_until(&mut self, time: Instant) {
        self.free_at = self.free_at.max(time);
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.tracks.iter().all(Option::is_none)
    }

    /// A peer has said whether it has more for this device.
    pub(crate) fn expect_more(&mut self, peer: Party, has_more: bool, env: &Env) {
        self.awake_until = self.free_at;
        self.more_from.take_if(|(expected, _)| *expected == peer);
        if has_more {
            self.more_from = Some((peer, env.now().after(env.timing.listening())));
        }
    }

    pub(crate) fn awake_until(&self) -> Instant {
        self.more_from.map_or(self.awake_until, |(_, until)| until.max(self.awake_until))
    }

    pub(crate) fn bytes_left(&self) -> usize {
        self.tracks.iter().flatten().map(Burst::bytes_left).sum()
    }
}
