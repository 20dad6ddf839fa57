//! The last things that happened, to show when a run fails.

use std::collections::VecDeque;
use std::fmt;

use nicbe::endpoint::Time;

use super::START;

const STEPS_KEPT: usize = 120;

pub enum Step {
    /// A frame's length and first bytes.
    Frame(usize, [u8; 6]),
    /// Who received the device's frame over the air.
    HeardBy(Vec<usize>),
    Note(String),
}

impl Step {
    pub fn frame(frame: &[u8]) -> Self {
        Self::Frame(frame.len(), std::array::from_fn(|n| frame.get(n).copied().unwrap_or(0)))
    }
}

#[derive(Default)]
pub struct Trace(VecDeque<(Time, usize, Step)>);

impl Trace {
    pub fn add(&mut self, now: Time, device: usize, step: Step) {
        if self.0.len() == STEPS_KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now, device, step));
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(time, device, step)| {
            write!(f, "{:>12.3} s  device {device:<3} ", time.since(START).as_secs_f64())?;
            match step {
                Step::Frame(len, head) => writeln!(f, "transmits {len} bytes: {head:02x?}"),
                Step::HeardBy(listeners) => writeln!(f, "is heard by {listeners:?}"),
                Step::Note(note) => writeln!(f, "{note}"),
            }
        })
    }
}
