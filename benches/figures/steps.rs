//! The steps that `benches/compare` measured.

use std::path::Path;

use serde_json::Value;

use crate::Result;
use crate::markdown::{cell, grouped, rounded, table};
use crate::operation::{MONTH_MEMBERS, STREAM_LEN};
use crate::results::read_json;

/// nicbe's back end. The peers have one build each.
#[derive(Clone, Copy, PartialEq)]
pub enum BackEnd {
    Default,
    Blst,
}

/// One message or change. Its times are in milliseconds, and absent if that side has no work.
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
}

/// The steps that the table of steps shows.
const SHOWN: [&str; 37] = [
    "nicbe/report",
    "nicbe/opening",
    "nicbe/command",
    "nicbe/dated_opening",
    "nicbe/dated_command",
    "nicbe/forgetting",
    "nicbe/revocation",
    "nicbe/join",
    "nicbe/share",
    "nicbe/join_with_share",
    "nicbe/own_parameters",
    "nicbe/parameters",
    "shared_key/report",
    "x25519/fleet_key",
    "x25519/command",
    "x25519/public_key",
    "hpke/fleet_key",
    "hpke/command",
    "age/fleet_key",
    "age/command",
    "megolm/report",
    "megolm/key_in_packet",
    "megolm/key_over_olm",
    "megolm/first_key_over_olm",
    "megolm/command_over_olm",
    "megolm/public_key",
    "mls/report",
    "mls/command_in_subgroup",
    "mls/replacement",
    "mls/welcome",
    "mls/founding",
    "mls/key_package",
    "beekem/report",
    "beekem/replacement",
    "beekem/history",
    "beekem/founding",
    "beekem/public_key",
];

const STREAMS: [(&str, &str); 4] = [
    ("cipher", "ChaCha20-Poly1305 alone"),
    ("unsigned", "`nicbe`"),
    ("signed", "`nicbe`, signed"),
    ("age", "age"),
];

/// A first column, and then each of `columns` at each size of fleet.
pub fn head(first: &str, columns: &[&str]) -> Vec<String> {
    let sizes = |column| {
        let label = move |(place, members)| match place {
            0 => format!("{column}, {members} members"),
            _ => format!("{members}"),
        };
        MONTH_MEMBERS.into_iter().enumerate().map(label)
    };
    [first.to_owned()].into_iter().chain(columns.iter().flat_map(sizes)).collect()
}

/// The row that goes with [`head`]: the cell for each of `columns` at each size of fleet.
pub fn row<C: Copy>(
    label: &str,
    columns: &[C],
    cell: impl Fn(C, usize) -> Result<String>,
) -> Result<Vec<String>> {
    let cells =
        columns.iter().flat_map(|column| MONTH_MEMBERS.map(|members| cell(*column, members)));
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
        Ok(Self { default: read("default")?, blst: read("blst")? })
    }

    /// The step called `scheme/step`, with its fastest times.
    pub fn get(&self, name: &str, members: usize, back_end: BackEnd) -> Result<Step> {
        let is_default = back_end == BackEnd::Default && name.starts_with("nicbe/");
        let (passes, id) =
            (if is_default { &self.default } else { &self.blst }, format!("{name}/{members}"));
        let bytes = passes[0][&id]["bytes"].as_u64();
        let bytes = bytes.ok_or(format!("no result for {id}: run `benches/compare`"))?;
        let fastest =
            |side| passes.iter().filter_map(|pass| pass[&id][side].as_f64()).reduce(f64::min);
        Ok(Step { bytes, send: fastest("send"), receive: fastest("receive") })
    }

    pub fn bytes(&self, name: &str, members: usize) -> Result<u64> {
        Ok(self.get(name, members, BackEnd::Default)?.bytes)
    }

    pub fn tables(&self) -> Result<String> {
        Ok(self.stream_table()? + &self.step_table()?)
    }

    fn step_table(&self) -> Result<String> {
        let columns: [fn(Step) -> Option<String>; 3] = [
            |step| Some(grouped(step.bytes)),
            |step| step.send.map(rounded),
            |step| step.receive.map(rounded),
        ];
        let rows = SHOWN.iter().map(|name| {
            row(&format!("`{name}`"), &columns, |column, members| {
                Ok(cell(column(self.get(name, members, BackEnd::Default)?)))
            })
        });
        let head = head("step", &["bytes", "ms to send", "ms to receive"]);
        let note =
            "Measured. `nicbe` is on its default back end, and `forgetting` is 30 days of it.";
        Ok(table("The steps", note, &head, &rows.collect::<Result<Vec<_>>>()?))
    }

    fn stream_table(&self) -> Result<String> {
        let stream = |name| self.get(&format!("stream/{name}"), 1, BackEnd::Blst);
        let bare = stream("cipher")?;
        let mut rows = Vec::new();
        for (name, label) in STREAMS {
            let step = stream(name)?;
            let mut row =
                vec![label.to_owned(), grouped(step.bytes.saturating_sub(STREAM_LEN as u64))];
            for (time, bare) in [(step.send, bare.send), (step.receive, bare.receive)] {
                row.push(cell(time.map(|ms| rounded(STREAM_LEN as f64 / ms / 1e3))));
                row.push(cell(bare.zip(time).map(|(bare, ms)| format!("{:.2}", bare / ms))));
            }
            rows.push(row);
        }
        let head = [
            "scheme",
            "bytes added",
            "seal, MB/s",
            "of the cipher's",
            "open, MB/s",
            "of the cipher's",
        ];
        Ok(table(
            "A 1 GiB stream",
            "Measured, from memory to memory.",
            &head.map(String::from),
            &rows,
        ))
    }
}
