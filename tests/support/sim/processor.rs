//! A processor that takes time: a Cortex-M4 at 64 MHz, with the costs that the firmware measures.
//!
//! The work is inferred from outside, by the endpoint's counters and the heads of its frames. A
//! call's results appear only when its time is up, and meanwhile the driver keeps a few frames.

use std::collections::VecDeque;
use std::time::Duration;

use nicbe::endpoint::{Endpoint, Time};

use super::device::Outgoing;

const READ_OPENING: Duration = Duration::from_secs(3);
const MAKE_OPENING: Duration = Duration::from_secs(2);
const SIGNATURE: Duration = Duration::from_millis(50);
/// One step towards forgetting an hour.
const KEY_STEP: Duration = Duration::from_millis(450);
const RESUME: Duration = Duration::from_millis(700);
/// A short tag, or a frame that is only parsed.
const FRAME: Duration = Duration::from_millis(2);
/// The nRF52840 writes a word in 41 µs, and erases 4 KB in 85 ms.
const FLASH_BYTE: Duration = Duration::from_micros(31);
/// The frames that the driver keeps while the processor is busy.
const DRIVER_FRAMES: usize = 8;
/// Nothing shorter has a signature.
const SIGNED_LEN: usize = 64;
/// An opening's first byte.
const OPENING: u8 = 6;

#[derive(Clone, Default)]
pub struct Processor {
    busy_until: Option<Time>,
    /// The frames that have arrived, and have yet to be handled.
    pub(super) heard: VecDeque<Vec<u8>>,
    /// The frame that the present call will hand out.
    pub(super) making: Option<Outgoing>,
    counters: Option<Counters>,
    /// The names of the latest objects that it has heard fragments of, and how many of each.
    arriving: VecDeque<(u16, usize)>,
    /// The name of the object whose fragments it is sending.
    leaving: Option<u16>,
    /// The frames for which its driver had no room.
    pub dropped: u64,
}

#[derive(Clone, Copy)]
struct Counters {
    costly_checks: u64,
    bytes_saved: u64,
    key_steps: u64,
}

/// What the head of a fragment says.
struct Fragment {
    count: usize,
    index: u8,
    name: u16,
}

impl Fragment {
    fn of(frame: &[u8]) -> Option<Self> {
        let [a @ 0xe0..=0xff, b, c, d, e, f, _, ..] = *frame else { return None };
        let head = u32::from_be_bytes([a, b, c, d]);
        Some(Self {
            count: (head >> 22 & 63) as usize + 1,
            index: (head >> 4 & 127) as u8,
            name: u16::from_be_bytes([e, f]),
        })
    }
}

impl Processor {
    /// When the present call returns, unless it has.
    pub(super) fn busy_until(&self, now: Time) -> Option<Time> {
        self.busy_until.filter(|until| *until > now)
    }

    fn spend(&mut self, span: Duration, now: Time) {
        let millis = Duration::from_millis(span.as_micros().div_ceil(1000) as u64);
        self.busy_until = Some(self.busy_until(now).unwrap_or(now) + millis);
    }

    pub(super) fn boot(&mut self, now: Time) {
        *self = Self { dropped: self.dropped, ..Self::default() };
        self.spend(RESUME, now);
    }

    pub(super) fn hear(&mut self, frame: &[u8]) {
        if self.heard.len() < DRIVER_FRAMES {
            self.heard.push_back(frame.to_vec());
        } else {
            self.dropped += 1;
        }
    }

    /// Charges for a frame that has been handled. Any object that could have a signature is charged
    /// for one.
    pub(super) fn on_handled(&mut self, frame: &[u8], endpoint: &Endpoint, now: Time) {
        let is_signed = match Fragment::of(frame) {
            None => frame.len() >= SIGNED_LEN,
            Some(Fragment { count, name, .. }) => {
                let place = self.arriving.iter().position(|(other, _)| *other == name);
                let heard = place.and_then(|place| self.arriving.remove(place));
                let heard = heard.map_or(1, |(_, heard)| heard + 1);
                self.arriving.push_front((name, heard));
                self.arriving.truncate(64);
                heard % count == 0
            }
        };
        self.spend(if is_signed { SIGNATURE } else { FRAME }, now);
        self.charge(endpoint, READ_OPENING, now);
    }

    /// Charges for a poll, which may have made a `frame`. With none, it charges for whatever the
    /// application has called.
    pub(super) fn on_polled(&mut self, frame: Option<&[u8]>, endpoint: &Endpoint, now: Time) {
        let has_paired = self.charge(endpoint, MAKE_OPENING, now);
        let Some(frame) = frame.filter(|_| !has_paired) else { return };
        let (first_byte, is_signed) = match Fragment::of(frame) {
            None => (Some(frame[0]), frame.len() >= SIGNED_LEN),
            Some(Fragment { index: 0, name, .. }) => {
                self.leaving = Some(name);
                (Some(frame[6]), true)
            }
            Some(Fragment { name, .. }) => (None, self.leaving.replace(name) != Some(name)),
        };
        if first_byte == Some(OPENING) {
            self.spend(MAKE_OPENING, now);
        } else if is_signed {
            self.spend(SIGNATURE, now);
        }
    }

    /// Charges for what the counters show, with this time for each use of pairings. Says whether
    /// there was one.
    fn charge(&mut self, endpoint: &Endpoint, pairings: Duration, now: Time) -> bool {
        let status = endpoint.status();
        let new = Counters {
            costly_checks: status.costly_checks,
            bytes_saved: status.bytes_saved,
            key_steps: status.key_steps,
        };
        let old = self.counters.replace(new).unwrap_or(new);
        let checks = (new.costly_checks - old.costly_checks) as u32;
        let bytes = (new.bytes_saved - old.bytes_saved) as u32;
        let steps = (new.key_steps - old.key_steps) as u32;
        self.spend(pairings * checks + FLASH_BYTE * bytes + KEY_STEP * steps, now);
        checks > 0
    }
}
