//! Which frame goes next, and when: sharing the air, and the limits on airtime.
//!
//! Only a back end queues anything here. When there is room, the driver asks the parts for their
//! most urgent object, and that is cut into frames. Before each frame, the part that made the
//! object is asked whether it is still wanted.

mod budget;
mod carrier_sense;
mod downlinks;
mod reassembly;
#[cfg(test)]
mod tests;
mod transmission;
mod uplinks;

use alloc::vec;
use alloc::vec::Vec;

use super::env::Env;
use super::journal::Journal;
use super::random::Dice;
use super::timing::Instant;
use super::types::Tally;
use super::wire::{self, Confirmation};
use crate::names::Party;
use budget::{Budget, Charge};
use carrier_sense::CarrierSense;
pub(crate) use downlinks::{Downlinks, Queued};
pub(crate) use reassembly::Reassembly;
use transmission::TRACKS;
pub(crate) use transmission::{Amount, Burst, Due, Lane, Purpose, Transmission};
pub(crate) use uplinks::Uplinks;

/// An answer to a frame that anyone could have made is at most this many times as long.
pub(crate) const AMPLIFICATION: usize = 3;

/// What the link can do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Take on the job that is due in this lane.
    Start(Lane),
    Send(Source),
}

/// Where a frame comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The object that was started in this lane.
    Track(Lane),
    /// The object at this place among a device's downlinks.
    Downlink(Party, usize),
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

pub(crate) struct Transmitter {
    /// One object at a time for each track. A more urgent track's frames go between the others'.
    tracks: [Option<Burst>; TRACKS],
    budget: Budget,
    pub(crate) carrier_sense: CarrierSense,
    pub(crate) uplinks: Uplinks,
    pub(crate) downlinks: Downlinks,
    /// When its last frame has left, or the caller has the radio free again.
    free_at: Instant,
    /// The number of its next frame, if the link numbers them. It starts at random, so that a
    /// resend after a restart differs too.
    number: u8,
    /// Until then an answer to its last frame may be on its way.
    awake_until: Instant,
    /// A party that has said that it has a message waiting for this device, and until when to stay
    /// on for that.
    more_from: Option<(Party, Instant)>,
}

impl Transmitter {
    pub(crate) fn new(airtime: Tally, env: &Env, dice: &mut Dice) -> Self {
        Self {
            tracks: Default::default(),
            budget: Budget::new(airtime, env),
            carrier_sense: CarrierSense::new(env, dice),
            uplinks: Uplinks::default(),
            downlinks: Downlinks::default(),
            free_at: Instant::default(),
            number: if env.config.link.is_numbered() { dice.roll(256) as u8 } else { 0 },
            awake_until: Instant::default(),
            more_from: None,
        }
    }

    pub(crate) fn saved(&self) -> &Tally {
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
                    let ready = self.ready_at(burst.charge(None), burst.frames_left, env);
                    ready.map(|time| (time, Action::Send(Source::Track(burst.lane))))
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
        if !env.config.link.is_back_end() {
            return first;
        }
        let mut listening = self.downlinks.listening();
        let downlink =
            listening.find_map(|it| Some(Source::Downlink(it, self.next_downlink(it, env)?)));
        downlink.map(|source| (env.now(), Action::Send(source))).or(first)
    }

    /// The place of a device's most urgent object that the limits allow now.
    fn next_downlink(&self, party: Party, env: &Env) -> Option<usize> {
        let mut is_behind_opening = false;
        self.downlinks.queue(party).iter().position(|Queued { burst, has_begun, .. }| {
            let charge = burst.charge(Some(party));
            // Part of an opening is of no use the next day, and nor is a packet without it. So it
            // starts only when it can finish, and nothing less urgent takes its downlinks.
            is_behind_opening |= burst.is_opening()
                && !has_begun
                && !self.budget.has_downlinks(charge, burst.frames_needed(), env);
            (!is_behind_opening || burst.lane == Lane::Removal)
                && self.ready_at(charge, 1, env).is_some_and(|at| at <= env.now())
        })
    }

    /// When the first of so many `frames` may leave, if it ever may.
    fn ready_at(&self, charge: Charge, frames: usize, env: &Env) -> Option<Instant> {
        let ready = self.budget.ready_at(charge, env)?.max(self.free_at);
        Some(ready.max(self.carrier_sense.ready_at(charge.lane, frames)))
    }

    fn start_at(&self, lane: Lane, due: Instant, env: &Env) -> Option<Instant> {
        let ready = self.ready_at(Charge { len: Confirmation::LEN, lane, device: None }, 0, env)?;
        Some(ready.max(due).max(self.carrier_sense.clear_at(lane, due.max(self.free_at), env)))
    }

    /// Takes on an object. Its track is free, since [`next`](Self::next) has offered to start it.
    pub(crate) fn start(&mut self, burst: Burst) {
        let track = burst.lane.track();
        self.tracks[track] = Some(burst);
    }

    fn charge(&self, source: Source) -> Option<Charge> {
        Some(match source {
            Source::Track(lane) => self.tracks[lane.track()].as_ref()?.charge(None),
            Source::Downlink(party, place) => {
                self.downlinks.queue(party).get(place)?.burst.charge(Some(party))
            }
        })
    }

    /// Records the cost of the next frame. That must be saved before the frame leaves.
    pub(crate) fn reserve(&mut self, source: Source, env: &Env, journal: &mut Journal) {
        if let Some(charge) = self.charge(source) {
            self.budget.reserve(charge, env, journal);
        }
    }

    /// What the next frame from there is for, unless it is a downlink.
    pub(crate) fn purpose(&self, source: Source) -> Option<Purpose> {
        let Source::Track(lane) = source else { return None };
        self.tracks[lane.track()].as_ref().map(|burst| burst.purpose)
    }

    pub(crate) fn transmit(
        &mut self,
        source: Source,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Departure> {
        let charge = self.charge(source)?;
        self.budget.spend(charge, env);
        self.free_at = env.now().after(env.timing.pace(charge.len));
        let (mut departure, has_more) = match source {
            Source::Downlink(party, place) if env.config.link.is_back_end() => {
                let (frame, purpose) = self.downlinks.take(party, place)?;
                // The answer to a question or a roll call says what is to follow.
                let has_more = matches!(purpose, Purpose::Question(_) | Purpose::Transfer(_))
                    || self.next_downlink(party, env).is_some();
                (Departure { frame, to: vec![party], finished: None }, has_more)
            }
            _ => (self.next_frame(charge.lane, env, dice)?, false),
        };
        wire::add_trailer(&mut departure.frame, &env.config.link, has_more, self.number);
        self.number = self.number.wrapping_add(1);
        self.awake_until = self.free_at.after(env.timing.listening_after_frame());
        self.occupy_radio(env);
        Some(departure)
    }

    fn next_frame(&mut self, lane: Lane, env: &Env, dice: &mut Dice) -> Option<Departure> {
        let track = &mut self.tracks[lane.track()];
        let burst = track.as_mut()?;
        let to = burst.to.clone();
        let frame = burst.next_frame();
        self.carrier_sense.on_frame_sent();
        let finished = track.take_if(|burst| burst.is_finished()).map(|burst| {
            let left_at = env.now().after(env.config.link.airtime(burst.frame_len()));
            self.carrier_sense.on_finished(&burst, left_at, env, dice);
            Finished {
                purpose: burst.purpose,
                left_at,
                answers_end: left_at.after(burst.answer_time),
            }
        });
        Some(Departure { frame, to, finished })
    }

    fn occupy_radio(&self, env: &Env) {
        self.budget.occupy_radio(self.free_at.max(self.carrier_sense.invited_until()), env);
    }

    /// Takes the airtime for a frame that the application sends, if there is room for it.
    pub(crate) fn spend(&mut self, len: usize, env: &Env, journal: &mut Journal) -> bool {
        let charge = Charge { len, lane: Lane::Bulk, device: None };
        // No link has such frames, and their cost would overflow.
        let has_room = len <= u16::MAX.into()
            && self.budget.room_at(charge, env).is_some_and(|at| at <= env.now());
        if has_room {
            self.budget.reserve(charge, env, journal);
            self.budget.spend(charge, env);
            self.hold_until(env.now().after(env.config.link.charged_airtime(len)));
        }
        has_room
    }

    /// The link has changed. Drops the objects whose frames no longer fit, and says what they were
    /// for.
    pub(crate) fn on_new_link(&mut self, env: &Env) -> Vec<Purpose> {
        self.budget.join_radio(env);
        self.downlinks.drop_misfits(&env.config.link);
        self.retain_bursts(&|burst| burst.fits(&env.config.link))
    }

    /// Drops the objects that are no longer wanted, begun or not, and says what they were for.
    pub(crate) fn retain(&mut self, is_wanted: impl Fn(Purpose) -> bool) -> Vec<Purpose> {
        self.retain_bursts(&|burst| is_wanted(burst.purpose))
    }

    /// Drops the questions, beacons and notes whose dates have gone stale while they waited for
    /// airtime, and says what they were for.
    pub(crate) fn drop_stale(&mut self, env: &Env) -> Vec<Purpose> {
        let tells_time = |purpose| matches!(purpose, Purpose::Question(_) | Purpose::Clock);
        self.retain_bursts(&|burst| !(tells_time(burst.purpose) && burst.is_stale(env)))
    }

    fn retain_bursts(&mut self, keep: &dyn Fn(&Burst) -> bool) -> Vec<Purpose> {
        let dropped = self.tracks.iter_mut().filter_map(|track| track.take_if(|it| !keep(it)));
        dropped.map(|burst| burst.purpose).collect()
    }

    /// A fresh and authentic frame has come from this party.
    pub(crate) fn on_heard(&mut self, party: Party, env: &Env) {
        if self.carrier_sense.invited_until() > env.now() && self.carrier_sense.on_heard(party) {
            self.occupy_radio(env);
        }
    }

    pub(crate) fn hold_until(&mut self, time: Instant) {
        self.free_at = self.free_at.max(time);
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.tracks.iter().all(Option::is_none) && self.uplinks.due().is_none()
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
        self.tracks.iter().flatten().map(Burst::bytes_left).sum::<usize>()
            + self.downlinks.bytes_left()
    }
}
