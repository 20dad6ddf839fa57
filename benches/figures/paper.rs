//! The paper's three figures on both back ends, and tables of the library's own benchmarks.

use std::path::Path;

use crate::Result;
use crate::chart::Chart;
use crate::markdown::{cell, rounded, table};
use crate::results::Baseline;
use crate::support::YARDSTICK;
use crate::support::sweeps::{self, Sweeps};

/// What each back end's sweeps are saved as, and the command that saves them.
const BACK_ENDS: [(&str, &str); 2] = [
    ("default", "cargo bench -- --save-baseline default"),
    ("blst", "cargo bench --features blst -- --save-baseline blst"),
];

/// From the `ceremony` and `messages` benchmarks.
const OTHERS: [&str; 12] = [
    "ceremony_contribute/100",
    "ceremony_verify/100",
    "certify/100",
    "parcel_seal/100",
    "parcel_open/100",
    "dated_seal/100",
    "dated_open/100",
    "forget/hour",
    "resume/100",
    "bulk/chacha20poly1305",
    "bulk/seal",
    "bulk/open",
];

/// From the `scale` benchmark.
const SCALED: [&str; 6] =
    ["key_regis", "key_derive_cold", "join_existing", "leave", "encrypt", "decrypt"];

const THREADED: [&str; 6] = [
    "globe_setup/100",
    "ceremony_contribute/100",
    "ceremony_verify/100",
    "key_regis/100",
    "certify/100",
    "key_derive/100",
];

pub struct Paper {
    back_ends: [Baseline; 2],
    parallel: Baseline,
    sweeps: Vec<Sweeps>,
}

impl Paper {
    /// The manual's figures have no gaps, so this refuses the results of a filtered run.
    pub fn read(directory: &Path) -> Result<Self> {
        let back_ends = BACK_ENDS.map(|(name, _)| Baseline::saved(directory, name));
        let sweeps = back_ends.iter().map(Sweeps::read).collect::<Result<Vec<_>>>()?;
        for (sweeps, (name, command)) in sweeps.iter().zip(BACK_ENDS) {
            if let Some(id) = sweeps.missing() {
                let directory = directory.display();
                return Err(format!("no {name} result for {id} in {directory}: run `{command}`"));
            }
        }
        Ok(Self { back_ends, parallel: Baseline::saved(directory, "parallel"), sweeps })
    }

    pub fn charts(&self) -> Vec<Chart> {
        sweeps::charts(&self.sweeps)
    }

    pub fn tables(&self) -> Result<String> {
        let sweeps: String = self.sweeps.iter().map(Sweeps::table).collect();
        Ok(sweeps + &self.in_pairings()? + &self.threads()?)
    }

    fn threads(&self) -> Result<String> {
        let mut rows = Vec::new();
        for id in THREADED {
            let both = self.back_ends[0].time(id)?.zip(self.parallel.time(id)?);
            rows.push(vec![format!("`{id}`"), cell(both.map(|(one, many)| rounded(one / many)))]);
        }
        let head = ["benchmark", "times faster"].map(String::from);
        Ok(table("Threads", "The baseline `parallel` against `default`.", &head, &rows))
    }

    fn in_pairings(&self) -> Result<String> {
        let swept = sweeps::ids().filter(|id| id.ends_with("/100"));
        let scaled =
            SCALED.iter().flat_map(|name| [100, 1000].map(|n| format!("scale_{name}/{n}")));
        let ids: Vec<_> = swept.chain(OTHERS.map(String::from)).chain(scaled).collect();
        let mut head = vec!["benchmark".to_owned()];
        let mut rows: Vec<_> = ids.iter().map(|id| vec![format!("`{id}`")]).collect();
        for baseline in &self.back_ends {
            head.extend(["ms", "P"].map(|unit| format!("{unit}, {}", baseline.label())));
            let units = [Some(1.0), baseline.time(YARDSTICK)?];
            for (id, row) in ids.iter().zip(&mut rows) {
                let time = baseline.time(id)?;
                row.extend(units.map(|unit| cell(time.zip(unit).map(|(t, u)| rounded(t / u)))));
            }
        }
        Ok(table("In milliseconds and in pairings", "A dash was not run.", &head, &rows))
    }
}
