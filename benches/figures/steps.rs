//! The steps that `benches/compare` measured.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::Value;

use crate::Result;
use crate::markdown::{cell, grouped, rounded, table};
use crate::plans::{MEMBERS, Readers, SCHEMES, Workload};
use crate::results::read_json;

/// nicbe's back end. The peers have one build each.
#[derive(Clone, Copy, PartialEq)]
pub enum BackEnd {
    Default,
    Blst,
}

/// One message or change. Its times are in signature checks, and absent if that side has no work.
#[derive(Clone, Copy)]
pub struct Step {
    pub bytes: u64,
    pub send: Option<f64>,
    pub receive: Option<f64>,
}

/// The results of each pass. There is at least one.
pub struct Steps {
    /// nicbe alone.
    default: Vec<Value>,
    /// nicbe and the peers.
    blst: Vec<Value>,
    /// Sizes alone, from `benches/oscore.py`.
    oscore: Vec<Value>,
}

/// Each peer's step in which a reader checks and decrypts a report to everyone.
const CHECKS: [&str; 4] = ["compact/report", "beekem/report", "megolm/report", "mls/report"];

/// A first column, and then each of `columns` at each size of fleet.
pub fn head(first: &str, columns: &[&str]) -> Vec<String> {
    let sizes = |column| {
        let label = move |(place, members)| match place {
            0 => format!("{column}, {members} members"),
            _ => format!("{members}"),
        };
        MEMBERS.into_iter().enumerate().map(label)
    };
    [first.to_owned()].into_iter().chain(columns.iter().flat_map(sizes)).collect()
}

/// The row that goes with [`head`]: the cell for each of `columns` at each size of fleet.
pub fn row<C: Copy>(
    label: &str,
    columns: &[C],
    cell: impl Fn(C, usize) -> Result<String>,
) -> Result<Vec<String>> {
    let cells = columns.iter().flat_map(|column| MEMBERS.map(|members| cell(*column, members)));
    [Ok(label.to_owned())].into_iter().chain(cells).collect()
}

impl Steps {
    pub fn read(directory: &Path) -> Result<Self> {
        let read = |name| {
            let path = |pass| directory.join(format!("{name}-{pass}.json"));
            let passes = (1..).map_while(|pass| read_json(&path(pass)).transpose());
            let passes: Vec<_> = passes.collect::<Result<_>>()?;
            if passes.is_empty() {
                return Err(format!("no {}: run `benches/compare`", path(1).display()));
            }
            Ok(passes)
        };
        Ok(Self { default: read("default")?, blst: read("blst")?, oscore: read("oscore")? })
    }

    /// The step called `scheme/step`, with the median of its passes' times.
    pub fn get(&self, name: &str, members: usize, back_end: BackEnd) -> Result<Step> {
        let passes = match name.split('/').next() {
            Some("nicbe") if back_end == BackEnd::Default => &self.default,
            Some("oscore") => &self.oscore,
            _ => &self.blst,
        };
        let id = format!("{name}/{members}");
        let bytes = passes[0][&id]["bytes"].as_u64();
        let bytes = bytes.ok_or(format!("no result for {id}: run `benches/compare`"))?;
        let median = |side| {
            let mut times: Vec<_> =
                passes.iter().filter_map(|pass| pass[&id][side].as_f64()).collect();
            times.sort_by(f64::total_cmp);
            times.get(times.len() / 2).copied()
        };
        Ok(Step { bytes, send: median("send"), receive: median("receive") })
    }

    pub fn bytes(&self, name: &str, members: usize) -> Result<u64> {
        Ok(self.get(name, members, BackEnd::Default)?.bytes)
    }

    pub fn tables(&self) -> Result<String> {
        Ok(self.check_table()? + &self.step_table()?)
    }

    fn step_table(&self) -> Result<String> {
        let columns: [fn(Step) -> Option<String>; 3] = [
            |step| Some(grouped(step.bytes)),
            |step| step.send.map(rounded),
            |step| step.receive.map(rounded),
        ];
        let plans = SCHEMES.iter().flat_map(|scheme| {
            [Readers::Everyone, Readers::Gateway]
                .map(|readers| scheme.plan(Workload::month(MEMBERS[0], readers)))
        });
        let names: BTreeSet<_> = plans.flat_map(|plan| plan.lines).map(|line| line.step).collect();
        let rows = names.iter().map(|name| {
            row(&format!("`{name}`"), &columns, |column, members| {
                Ok(cell(column(self.get(name, members, BackEnd::Default)?)))
            })
        });
        let head = head("step", &["bytes", "time to send", "time to receive"]);
        let note = "Measured. Times are in Ed25519 signature checks, and `nicbe` is on its default back end.";
        Ok(table("The steps", note, &head, &rows.collect::<Result<Vec<_>>>()?))
    }

    /// Both sides of each ratio are from the same runs. A packet takes no pairing, so the back end
    /// is no matter.
    fn check_table(&self) -> Result<String> {
        let time = |name, members| {
            let time = self.get(name, members, BackEnd::Blst)?.receive;
            time.ok_or(format!("{name} has no time: run `benches/compare`"))
        };
        let ours = [("`handle_frame`", "nicbe/check"), ("and `poll`, which saves", "nicbe/report")];
        let rows = ours.map(|(label, name)| {
            row(label, &[name], |name, members| {
                let peers: Vec<_> =
                    CHECKS.iter().map(|peer| time(peer, members)).collect::<Result<_>>()?;
                let leanest = peers.into_iter().fold(f64::INFINITY, f64::min);
                Ok(format!("{:.2}", time(name, members)? / leanest))
            })
        });
        let head = head("nicbe", &["times"]);
        let rows = rows.into_iter().collect::<Result<Vec<_>>>();
        let note = "Measured, as a multiple of the leanest peer's time.";
        Ok(table("Checking a packet for many readers", note, &head, &rows?))
    }
}
