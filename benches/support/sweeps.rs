//! The paper's sweeps over capacity: what they run, and their table and three figures.

use std::collections::BTreeMap;

use super::algorithms::*;
use super::chart::{Chart, Scale, Series};
use super::markdown::{cell, rounded, table};
use super::results::Baseline;
use super::{Result, YARDSTICK};

pub const CAPACITIES: [u16; 10] = [10, 20, 30, 40, 50, 60, 70, 80, 90, 100];

const ALGORITHMS: [Algorithm; 10] = [
    GLOBE_SETUP,
    KEY_REGIS,
    KEY_REGIS_COLD,
    KEY_DERIVE,
    KEY_DERIVE_COLD,
    JOIN_NEW,
    JOIN_EXISTING,
    LEAVE,
    ENCRYPT,
    DECRYPT,
];

/// GlobeSetup is in no figure, and at every capacity it would take a third of the run.
const SETUP_CAPACITIES: [u16; 3] = [10, 50, 100];

const NOTE: &str = "\
The fastest sample of each, with 80% of the slots occupied. Other load on the machine shows as bumps.
GlobeSetup is timed at three capacities only.";

/// An algorithm, and its label in a legend.
type Curve = (Algorithm, &'static str);

/// Each figure's file name, title, scale of time, and curves.
const FIGURES: [(&str, &str, Scale, &[Curve]); 3] = [
    (
        "keys",
        "KeyRegis and KeyDerive",
        Scale::Linear,
        &[(KEY_REGIS, "KeyRegis"), (KEY_DERIVE, "KeyDerive")],
    ),
    (
        "updates",
        "Join and Leave",
        Scale::Logarithmic,
        &[(JOIN_NEW, "Join, newcomer"), (JOIN_EXISTING, "Join, member"), (LEAVE, "Leave")],
    ),
    (
        "encryption",
        "Encrypt and Decrypt, for half of the members",
        Scale::Linear,
        &[(ENCRYPT, "Encrypt"), (DECRYPT, "Decrypt")],
    ),
];

/// What is measured at `capacity`.
pub fn algorithms(capacity: u16) -> Vec<Algorithm> {
    let is_run =
        |(name, _): &Algorithm| *name != GLOBE_SETUP.0 || SETUP_CAPACITIES.contains(&capacity);
    ALGORITHMS.into_iter().filter(is_run).collect()
}

/// Every benchmark of the sweeps.
pub fn ids() -> impl Iterator<Item = String> {
    let at = |capacity| algorithms(capacity).into_iter().map(move |(name, _)| id(name, capacity));
    CAPACITIES.into_iter().flat_map(at).chain([YARDSTICK.into()])
}

fn id(name: &str, capacity: u16) -> String {
    format!("{name}/{capacity}")
}

/// One build's times, in milliseconds. Any of them may be missing.
pub struct Sweeps {
    label: &'static str,
    times: BTreeMap<String, f64>,
}

impl Sweeps {
    pub fn read(baseline: &Baseline) -> Result<Self> {
        let mut times = BTreeMap::new();
        for id in ids() {
            times.extend(baseline.time(&id)?.map(|time| (id, time)));
        }
        Ok(Self { label: baseline.label(), times })
    }

    pub fn has(&self, capacity: u16) -> bool {
        ALGORITHMS.iter().any(|(name, _)| self.time(name, capacity).is_some())
    }

    /// The first benchmark that has no result.
    pub fn missing(&self) -> Option<String> {
        ids().find(|id| !self.times.contains_key(id))
    }

    fn time(&self, name: &str, capacity: u16) -> Option<f64> {
        self.times.get(&id(name, capacity)).copied()
    }

    fn points(&self, name: &str) -> Vec<(f64, f64)> {
        let point = |capacity: u16| Some((capacity.into(), self.time(name, capacity)?));
        CAPACITIES.into_iter().filter_map(point).collect()
    }

    /// A row for each algorithm and a column for each capacity, of those that were run.
    pub fn table(&self) -> String {
        let capacities: Vec<_> = CAPACITIES.into_iter().filter(|n| self.has(*n)).collect();
        let mut head = vec!["capacity".to_owned()];
        head.extend(capacities.iter().map(u16::to_string));
        let row = |name: &str| {
            let cells = capacities.iter().map(|n| cell(self.time(name, *n).map(rounded)));
            [format!("`{name}`")].into_iter().chain(cells).collect()
        };
        let names = ALGORITHMS.into_iter().map(|(name, _)| name);
        let rows: Vec<_> = names.filter(|name| !self.points(name).is_empty()).map(row).collect();
        let mut note = NOTE.to_owned();
        if let Some(pairing) = self.times.get(YARDSTICK) {
            note += &format!(" One pairing, P, takes {} ms.", rounded(*pairing));
        }
        table(&format!("The paper's algorithms in ms ({})", self.label), &note, &head, &rows)
    }
}

/// Each figure that has a point. The first build's lines are solid, and the second's are dashed.
pub fn charts(builds: &[Sweeps]) -> Vec<Chart> {
    let chart = |(name, title, y_scale, curves): (_, _, _, &[Curve])| {
        let mut series = Vec::new();
        for (style, ((algorithm, _), label)) in curves.iter().enumerate() {
            series.extend(builds.iter().enumerate().map(|(place, build)| Series {
                label: format!("{label} ({})", build.label),
                style,
                dashed: place > 0,
                points: build.points(algorithm),
            }));
        }
        series.retain(|series| !series.points.is_empty());
        (!series.is_empty()).then_some(Chart {
            name,
            title,
            x_title: "Capacity (slots, 80% occupied)",
            x_scale: Scale::Linear,
            y_title: "Time (ms)",
            y_scale,
            series,
        })
    };
    FIGURES.into_iter().filter_map(chart).collect()
}
