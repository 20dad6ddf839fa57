//! The part of a mesh node that floods others' frames. It has no keys, and shares the device's
//! radio.

use std::collections::VecDeque;
use std::time::Duration;

use nicbe::Party;
use nicbe::endpoint::Time;
use rand_chacha::ChaCha20Rng;

use super::uniform;

/// Which frames a node knows as repeats.
#[derive(Clone, Copy)]
pub enum Memory {
    /// Those of this last span of time.
    For(Duration),
    /// The last so many, however old, as in MeshCore. Its own endpoint is not given them either.
    Last(usize),
}

pub struct Forwarder {
    /// Whether a frame should travel on from the device at this place.
    travels: fn(&[u8], Option<Party>) -> bool,
    memory: Memory,
    seen: VecDeque<(Time, Vec<u8>)>,
    waiting: Vec<(Time, Vec<u8>)>,
    /// The frames for which there was no airtime.
    pub dropped: u64,
}

impl Forwarder {
    /// It waits for up to this many airtimes of a frame, so that neighbours seldom repeat it at
    /// once.
    pub const MAX_WAIT: u32 = 8;

    pub fn new(travels: fn(&[u8], Option<Party>) -> bool, memory: Memory) -> Self {
        Self { travels, memory, seen: VecDeque::new(), waiting: Vec::new(), dropped: 0 }
    }

    /// Notes a frame that the device has heard or sent, and says whether it is new.
    pub fn remember(&mut self, frame: &[u8], now: Time) -> bool {
        while self.seen.front().is_some_and(|(time, _)| match self.memory {
            Memory::For(span) => *time + span <= now,
            Memory::Last(count) => self.seen.len() > count,
        }) {
            self.seen.pop_front();
        }
        let is_new = self.seen.iter().all(|(_, seen)| seen != frame);
        if is_new {
            self.seen.push_back((now, frame.to_vec()));
        }
        is_new
    }

    /// Says whether the device's own endpoint is given the frame.
    pub fn hear(
        &mut self,
        frame: &[u8],
        airtime: Duration,
        own: Option<Party>,
        now: Time,
        rng: &mut ChaCha20Rng,
    ) -> bool {
        let is_new = self.remember(frame, now);
        if is_new && (self.travels)(frame, own) {
            let wait = (Self::MAX_WAIT * airtime).mul_f64(uniform(rng));
            self.waiting.push((now + wait, frame.to_vec()));
        }
        is_new || matches!(self.memory, Memory::For(_))
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.waiting.iter().map(|(time, _)| *time).min()
    }

    /// A frame whose wait is over.
    pub fn poll(&mut self, now: Time) -> Option<Vec<u8>> {
        let place = self.waiting.iter().position(|(time, _)| *time <= now)?;
        Some(self.waiting.remove(place).1)
    }

    /// The device has stopped, and loses what was waiting.
    pub fn stop(&mut self) {
        self.seen.clear();
        self.waiting.clear();
    }
}
