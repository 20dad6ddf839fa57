//! Timing calls, and judging how they grow.
//!
//! A cost is its processor time, over that of a pairing made straight afterwards. Other
//! load slows both alike.

use std::collections::{BTreeMap, BTreeSet};
use std::hint::black_box;

use crate::support::clock::Clock;
use crate::support::markdown::{cell, rounded, table};
use crate::support::{self, Result};

const MOST_ROUNDS: usize = 9;
/// A call gets no further round once it has taken this many pairings' time.
const BUDGET: f64 = 2000.0;
/// Caches, and the heap's growth, make a large input cost up to this much more for each item.
const SLACK: f64 = 2.5;
/// A call that costs less than this is not judged.
const NEGLIGIBLE: f64 = 0.1;

/// The power of the capacity that a call's input or output grows with.
#[derive(Clone, Copy)]
pub enum Job {
    Linear = 1,
    Quadratic = 2,
}

/// Adds up the parts of a round that count.
#[derive(Default)]
pub struct Stopwatch(f64);

impl Stopwatch {
    pub fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Clock::now();
        let output = black_box(work());
        self.0 += (Clock::now() - start).as_secs_f64();
        output
    }
}

struct Row {
    name: &'static str,
    job: Job,
    costs: BTreeMap<u16, f64>,
}

pub struct Sheet {
    filter: String,
    capacity: u16,
    rows: Vec<Row>,
}

impl Sheet {
    pub fn new(filter: String) -> Self {
        Self { filter, capacity: 0, rows: Vec::new() }
    }

    pub fn start(&mut self, capacity: u16) {
        self.capacity = capacity;
    }

    /// A call whose job is linear, and which can be repeated as it is.
    pub fn call<T>(&mut self, name: &'static str, mut call: impl FnMut() -> T) {
        self.rounds(name, Job::Linear, |watch| drop(watch.time(&mut call)));
    }

    /// The same for a call that goes through the whole table of shares.
    pub fn table_call<T>(&mut self, name: &'static str, mut call: impl FnMut() -> T) {
        self.rounds(name, Job::Quadratic, |watch| drop(watch.time(&mut call)));
    }

    /// The median of several rounds, each of which times only what it gives to the stopwatch.
    pub fn rounds(&mut self, name: &'static str, job: Job, mut round: impl FnMut(&mut Stopwatch)) {
        if !name.contains(&self.filter) {
            return;
        }
        let mut costs = Vec::new();
        while costs.len() < MOST_ROUNDS && costs.iter().sum::<f64>() < BUDGET {
            let mut watch = Stopwatch::default();
            round(&mut watch);
            costs.push(watch.0 / pairing());
        }
        let cost = median(costs);
        eprintln!("{name}/{}: {} P", self.capacity, rounded(cost));
        let place = self.rows.iter().position(|row| row.name == name).unwrap_or_else(|| {
            self.rows.push(Row { name, job, costs: BTreeMap::new() });
            self.rows.len() - 1
        });
        self.rows[place].costs.insert(self.capacity, cost);
    }

    pub fn table(&self) -> Result<String> {
        if self.rows.is_empty() {
            return Err(format!("no call's name has `{}` in it", self.filter));
        }
        let capacities: BTreeSet<_> = self.rows.iter().flat_map(|row| row.costs.keys()).collect();
        let mut head = vec!["capacity".to_owned()];
        head.extend(capacities.iter().map(|capacity| capacity.to_string()));
        let line = |row: &Row| {
            let cost = |capacity: &&u16| cell(row.costs.get(capacity).copied().map(rounded));
            [row.name.to_owned()].into_iter().chain(capacities.iter().map(cost)).collect()
        };
        let rows: Vec<_> = self.rows.iter().map(line).collect();
        Ok(table("Each call, in pairings", "The median of its rounds.", &head, &rows))
    }

    /// Fails if a call outgrows its job between the two largest capacities.
    pub fn check_growth(&self) -> Result<()> {
        let outgrows = |row: &&Row| {
            let largest: Vec<_> = row.costs.iter().rev().take(2).collect();
            let [(large, cost), (small, earlier)] = largest[..] else { return false };
            let allowed = (f64::from(*large) / f64::from(*small)).powi(row.job as i32);
            *cost > NEGLIGIBLE && cost / earlier > SLACK * allowed
        };
        let names: Vec<_> = self.rows.iter().filter(outgrows).map(|row| row.name).collect();
        if !names.is_empty() {
            return Err(format!("these grow faster than their jobs: {}", names.join("; ")));
        }
        Ok(())
    }
}

/// The seconds that one takes now.
fn pairing() -> f64 {
    let time = |_| {
        let mut watch = Stopwatch::default();
        watch.time(support::pairing);
        watch.0
    };
    median((0..3).map(time).collect())
}

/// Of two, it takes the lower, since a first round fills caches.
fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2]
}
