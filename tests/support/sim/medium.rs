//! Range and loss, which every link has. This is also the ideal link, whose frames take no airtime.

use std::collections::BTreeMap;
use std::time::Duration;

use nicbe::endpoint::Time;
use rand_chacha::ChaCha20Rng;

use super::topology::{self, Reach};
use super::uniform;

const LATENCY: Duration = Duration::from_millis(100);

pub struct Medium {
    /// The share of frames that each listener misses.
    pub loss: f64,
    /// How many frames a listener misses in a row, on average. At 1, losses are independent.
    pub burst: f64,
    /// On the ideal link, the share of frames that arrive twice.
    pub duplication: f64,
    /// On the ideal link, the most by which a frame is late, which reorders them.
    pub jitter: Duration,
    pub reaches: Reach,
    /// On the ideal link, a frame goes only to those that its sender names, as between peers.
    pub is_addressed: bool,
    in_fade: BTreeMap<usize, bool>,
    /// By arrival and order of sending: the listener, and the frame.
    in_flight: BTreeMap<(Time, u64), (usize, Vec<u8>)>,
    count: u64,
}

impl Medium {
    /// One medium that everyone hears, with independent loss at each listener.
    pub fn new(loss: f64) -> Self {
        Self {
            loss,
            burst: 1.0,
            duplication: 0.0,
            jitter: Duration::ZERO,
            reaches: topology::all(),
            is_addressed: false,
            in_fade: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            count: 0,
        }
    }

    /// Whether the listener misses its next frame.
    pub fn is_lost(&mut self, listener: usize, rng: &mut ChaCha20Rng) -> bool {
        // A listener stays in or out of a fade for `burst` frames on average. That bunches the
        // losses, and keeps their share.
        if uniform(rng) < 1.0 / self.burst {
            self.in_fade.insert(listener, uniform(rng) < self.loss);
        }
        self.in_fade.get(&listener) == Some(&true)
    }

    pub fn send(&mut self, listener: usize, frame: &[u8], now: Time, rng: &mut ChaCha20Rng) {
        if self.is_lost(listener, rng) {
            return;
        }
        for _ in 0..1 + usize::from(uniform(rng) < self.duplication) {
            let arrival = now + LATENCY + self.jitter.mul_f64(uniform(rng));
            self.count += 1;
            self.in_flight.insert((arrival, self.count), (listener, frame.to_vec()));
        }
    }

    pub fn next_arrival(&self) -> Option<Time> {
        self.in_flight.first_key_value().map(|((time, _), _)| *time)
    }

    pub fn receive(&mut self, now: Time) -> Option<(usize, Vec<u8>)> {
        self.in_flight
            .first_entry()
            .filter(|entry| entry.key().0 <= now)
            .map(|entry| entry.remove())
    }
}
