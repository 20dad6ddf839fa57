//! The part of a mesh node that floods others' frames. It has no keys, and shares the device's
//! radio.

use std::collections::VecDeque;
use std::time::Duration;

use nicbe::Party;
use nicbe::endpoint::Time;
use rand_chacha::ChaCha20Rng;

use super::uniform;

pub struct Forwarder {
    /// Whether a frame should travel on from the device at this place.
    travels: fn(&[u8], Option<Party>) -> bool,
    /// How long it knows a frame as a repeat.
    memory: Duration,
    /// It sends nothing that would take the device past this airtime in an hour.
    allowance: Duration,
    seen: VecDeque<(Time, Vec<u8>)>,
    waiting: Vec<(Time, Vec<u8>)>,
    dropped: u64,
}

impl Forwarder {
    /// It waits for up to this many airtimes of a frame, so that neighbours seldom repeat it at
    /// once.
    pub const MAX_WAIT: u32 = 8;

    /// `allowance` is the device's duty cycle, less the share that is kept for its endpoint.
    pub fn new(
        travels: fn(&[u8], Option<Party>) -> bool,
        memory: Duration,
        allowance: Duration,
    ) -> Self {
        Self { travels, memory, allowance, seen: VecDeque::new(), waiting: Vec::new(), dropped: 0 }
    }

    /// Notes a frame that the device has heard or sent, and says whether it is new.
    pub fn remember(&mut self, frame: &[u8], now: Time) -> bool {
        while self.seen.front().is_some_and(|(time, _)| *time + self.memory <= now) {
            self.seen.pop_front();
        }
        let is_new = self.seen.iter().all(|(_, seen)| seen != frame);
        if is_new {
            self.seen.push_back((now, frame.to_vec()));
        }
        is_new
    }

    pub fn hear(
        &mut self,
        frame: &[u8],
        airtime: Duration,
        own: Option<Party>,
        now: Time,
        rng: &mut ChaCha20Rng,
    ) {
        if (self.travels)(frame, own) && self.remember(frame, now) {
            let wait = (Self::MAX_WAIT * airtime).mul_f64(uniform(rng));
            self.waiting.push((now + wait, frame.to_vec()));
        }
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.waiting.iter().map(|(time, _)| *time).min()
    }

    /// A frame whose wait is over. `spent` gives the device's airtime in this hour, with a frame's
    /// added.
    pub fn poll(&mut self, now: Time, spent: impl Fn(&[u8]) -> Duration) -> Option<Vec<u8>> {
        loop {
            let place = self.waiting.iter().position(|(time, _)| *time <= now)?;
            let (_, frame) = self.waiting.remove(place);
            if spent(&frame) <= self.allowance {
                return Some(frame);
            }
            self.dropped += 1;
        }
    }

    /// The device has stopped, and loses what was waiting.
    pub fn stop(&mut self) {
        self.seen.clear();
        self.waiting.clear();
    }

    /// The frames for which there was no airtime.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}
