//! When to keep quiet on a shared radio. The radio may have no carrier sense of its own, so this
//! works out from the frames that it hears how long the air will be busy.

use core::time::Duration;

use super::transmission::{Burst, Lane};
use crate::endpoint::env::Env;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{DRIVER_FRAMES, Instant};
use crate::endpoint::wire::{Lack, Shard};
use crate::names::Party;

/// Keeping quiet until another's frames have ended.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Deferral {
    ends: Instant,
    /// How far into the contention window after that it starts, in 1,024ths.
    draw: u32,
}

impl Deferral {
    fn new(span: Duration, env: &Env, dice: &mut Dice) -> Self {
        Self { ends: env.now().after(span), draw: dice.roll(1024) }
    }
}

pub(crate) struct CarrierSense {
    for_fragments: Deferral,
    /// Shards have their own deferral, so that they do not put off the turns for answers. A
    /// transfer pauses for those by itself.
    for_shards: Deferral,
    /// A neighbour has asked a sender to send something again. That sender may be out of earshot,
    /// so its frames would not be heard in time to defer to them.
    for_resend: Deferral,
    /// Until then, `listener` and the lanes below it keep quiet for the answers to its last object.
    listening_until: Instant,
    listener: Lane,
    /// It has asked this party to send something again, and would not hear that if it transmitted.
    invited: Option<(Party, Instant)>,
    /// Until then, readers may be busy with its last opening.
    reading_until: Instant,
    /// How many more frames their drivers can keep meanwhile.
    readers_room: usize,
    /// No membership object starts before this.
    membership_at: Instant,
}

impl CarrierSense {
    pub(super) fn new(env: &Env, dice: &mut Dice) -> Self {
        Self {
            for_fragments: Deferral::default(),
            for_shards: Deferral::default(),
            for_resend: Deferral::default(),
            listening_until: Instant::default(),
            listener: Lane::Answer,
            invited: None,
            reading_until: Instant::default(),
            readers_room: 0,
            // Devices that are switched on together all have something to say.
            membership_at: env.now().after(dice.jitter(env.timing.membership_contention())),
        }
    }

    /// When a lane may send, if it has this many `frames` to go.
    pub(super) fn ready_at(&self, lane: Lane, frames: usize) -> Instant {
        let mut ready = self.invited_until();
        if lane != Lane::Answer && lane.track() >= self.listener.track() {
            ready = ready.max(self.listening_until);
        }
        if lane != Lane::Answer && frames > self.readers_room {
            ready = ready.max(self.reading_until);
        }
        ready
    }

    /// When an object that has been waiting `since` some time may start.
    pub(super) fn clear_at(&self, lane: Lane, since: Instant, env: &Env) -> Instant {
        let timing = &env.timing;
        let (earliest, contention) = match lane {
            // An answer has its turn.
            Lane::Answer => return Instant::default(),
            Lane::Removal | Lane::Urgent => (Instant::default(), timing.contention() / 4),
            Lane::Membership => (self.membership_at, timing.membership_contention() / 4),
            Lane::Message | Lane::Bulk | Lane::Transfer => {
                (Instant::default(), timing.contention())
            }
        };
        let Deferral { ends, draw } = self.for_fragments.max(self.for_shards).max(self.for_resend);
        let latest = since.max(earliest).after(timing.longest_yield());
        ends.after(contention / 1024 * draw).min(latest).max(earliest)
    }

    pub(super) fn invited_until(&self) -> Instant {
        self.invited.map_or(Instant::default(), |(_, until)| until)
    }

    pub(super) fn on_frame_sent(&mut self) {
        self.readers_room = self.readers_room.saturating_sub(1);
    }

    /// An object's last frame will have `left_at` this time.
    pub(super) fn on_finished(
        &mut self,
        burst: &Burst,
        left_at: Instant,
        env: &Env,
        dice: &mut Dice,
    ) {
        let answers_end = left_at.after(burst.answer_time);
        if burst.lane == Lane::Answer && !burst.answer_time.is_zero() {
            self.invited = burst.to.first().map(|party| (*party, answers_end));
        } else if !burst.answer_time.is_zero() && answers_end > self.listening_until {
            self.listening_until = answers_end;
            self.listener = burst.lane;
        }
        if burst.is_opening() && env.timing.takes_turns() {
            self.reading_until = left_at.after(env.timing.opening_allowance());
            self.readers_room = DRIVER_FRAMES.saturating_sub(burst.spares);
        }
        if burst.lane == Lane::Membership {
            self.membership_at = left_at.after(dice.jitter(env.timing.membership_contention()));
        }
    }

    /// Another's fragment of `frame_len` bytes says that `left` more follow.
    pub(crate) fn on_fragment(&mut self, frame_len: usize, left: u8, env: &Env, dice: &mut Dice) {
        self.for_fragments = Deferral::new(env.timing.others_frames(frame_len, left), env, dice);
    }

    pub(crate) fn on_shard(&mut self, shard: &Shard<'_>, env: &Env, dice: &mut Dice) {
        let span = env.timing.others_frames(shard.frame_len(), shard.left);
        self.for_shards = Deferral::new(span, env, dice);
    }

    /// A neighbour has told another what it lacks.
    pub(crate) fn on_others_lack(&mut self, lack: &Lack, env: &Env, dice: &mut Dice) {
        self.for_resend = Deferral::new(env.timing.resend_time(lack), env, dice);
    }

    /// A neighbour has confirmed a message, so what it lacked has come.
    pub(crate) fn on_others_confirmation(&mut self, now: Instant) {
        self.for_resend.ends = self.for_resend.ends.min(now);
    }

    /// When the frames that are being heard will end, which is when the turns for answers start.
    pub(crate) fn burst_end(&self, now: Instant) -> Instant {
        self.for_fragments.ends.max(now)
    }

    /// Every answer that it was keeping quiet for has come.
    pub(crate) fn stop_listening(&mut self, now: Instant) {
        self.listening_until = self.listening_until.min(now);
    }

    /// Says whether it was keeping quiet for this party.
    pub(super) fn on_heard(&mut self, party: Party) -> bool {
        self.invited.take_if(|(invited, _)| *invited == party).is_some()
    }
}
