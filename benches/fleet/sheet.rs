//! Records each step's bytes, and the time to send it and to receive it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{PAYLOAD, yardstick};

/// A step is repeated until it has had the time of this many signature checks, within the bounds on
/// rounds.
const PATIENCE: f64 = 4000.0;
pub const FEWEST_ROUNDS: usize = 5;
/// Megolm's and Olm's counters take one byte up to here, so no size depends on the machine's speed.
const MOST_ROUNDS: usize = 100;
/// A step that has taken this long is not repeated.
const LONGEST: f64 = 50_000.0;

/// Steps by `scheme/step/members`.
#[derive(Default)]
pub struct Sheet(BTreeMap<String, Step>);

impl Sheet {
    pub fn steps<'a>(&'a mut self, scheme: &'a str, members: usize) -> Steps<'a> {
        eprintln!("measuring {scheme} at {members}");
        Steps { sheet: self, scheme, members }
    }

    /// Each step's medians. Even sizes vary: `age` adds a stanza of random length to every header.
    pub fn to_json(&self) -> Value {
        let entry = |step: &Step| {
            let send = median(&step.send);
            let receive = median(&step.receive);
            json!({ "bytes": median(&step.lengths), "send": send, "receive": receive })
        };
        self.0.iter().map(|(id, step)| (id.clone(), entry(step))).collect()
    }
}

fn median<T: Copy + PartialOrd>(values: &[T]) -> Option<T> {
    let mut values = values.to_vec();
    values.sort_by(|a, b| a.partial_cmp(b).unwrap());
    values.get(values.len() / 2).copied()
}

/// One scheme's steps at one size of fleet.
pub struct Steps<'a> {
    sheet: &'a mut Sheet,
    scheme: &'a str,
    pub members: usize,
}

impl Steps<'_> {
    pub fn step(&mut self, name: &str) -> &mut Step {
        self.sheet.0.entry(format!("{}/{name}/{}", self.scheme, self.members)).or_default()
    }

    pub fn repeat(&mut self, name: &str, mut round: impl FnMut(&mut Step)) {
        let step = self.step(name);
        for done in 1..=MOST_ROUNDS {
            round(step);
            let spent: f64 = step.send.iter().chain(&step.receive).sum();
            if spent > if done < FEWEST_ROUNDS { LONGEST } else { PATIENCE } {
                break;
            }
        }
    }

    /// Repeats a message from which `open` must get the payload.
    pub fn message(
        &mut self,
        name: &str,
        mut seal: impl FnMut() -> Vec<u8>,
        mut open: impl FnMut(&[u8]) -> Vec<u8>,
    ) {
        self.repeat(name, |step| step.message(&mut seal, &mut open));
    }
}

/// One value from each round. The times are the [`yardstick`]'s.
#[derive(Default)]
pub struct Step {
    lengths: Vec<usize>,
    send: Vec<f64>,
    receive: Vec<f64>,
}

fn record<T>(times: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let (output, time) = yardstick::time(work);
    times.push(time);
    output
}

impl Step {
    pub fn size(&mut self, len: usize) {
        self.lengths.push(len);
    }

    /// Times the sender's work, whose size the caller records.
    pub fn make<T>(&mut self, work: impl FnOnce() -> T) -> T {
        record(&mut self.send, work)
    }

    pub fn send(&mut self, work: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let bytes = self.make(work);
        self.size(bytes.len());
        bytes
    }

    pub fn receive<T>(&mut self, work: impl FnOnce() -> T) -> T {
        record(&mut self.receive, work)
    }

    pub fn message(&mut self, seal: impl FnOnce() -> Vec<u8>, open: impl FnOnce(&[u8]) -> Vec<u8>) {
        let bytes = self.send(seal);
        assert_eq!(self.receive(|| open(&bytes)), PAYLOAD);
    }
}
