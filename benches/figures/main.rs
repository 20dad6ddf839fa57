//! Draws the charts in `docs/figures` from saved results, and prints them as Markdown tables.
//!
//! ```text
//! cargo bench -- --save-baseline default
//! cargo bench --features blst -- --save-baseline blst
//! cargo bench --bench figures
//! ```
//!
//! It measures nothing. The peers' chart and tables are left out unless their results are there
//! too, as they are after `benches/all`. With `--month` it prints the tables of what
//! `benches/compare` measured instead.

mod break_even;
mod month;
#[path = "../peers/src/operation.rs"]
mod operation;
mod paper;
mod peers;
#[allow(dead_code, reason = "the benchmarks that measure use the rest")]
#[path = "../fleet/plans.rs"]
mod plans;
mod steps;
#[path = "../support/mod.rs"]
mod support;

use std::env;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use support::{Result, chart, markdown, results};

const USAGE: &str = "\
usage: cargo bench --bench figures -- [--month DIR] [--out DIR]
  --month DIR  the results of benches/compare, which it keeps in target/month
  --out DIR    where the charts go [docs/figures]";

fn run() -> Result<()> {
    let mut out = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("docs").join("figures");
    let home = results::home();
    let mut month_dir = None;

    // Cargo adds `--bench`.
    let mut arguments = env::args_os().skip(1).filter(|argument| argument != "--bench");
    while let Some(flag) = arguments.next() {
        let flag = flag.to_string_lossy();
        let directory = match &*flag {
            "--month" => month_dir.insert(PathBuf::new()),
            "--out" => &mut out,
            "--help" | "-h" => {
                println!("{USAGE}");
                return Ok(());
            }
            _ => return Err(format!("unknown argument {flag}\n{USAGE}")),
        };
        *directory = arguments.next().ok_or(format!("{flag} needs a directory"))?.into();
    }

    // Everything is read first, so that missing results leave the old charts as they were.
    let (charts, tables) = if let Some(month_dir) = month_dir {
        let steps = steps::Steps::read(&month_dir)?;
        (Vec::new(), month::tables(&steps)? + &break_even::tables(&steps)? + &steps.tables()?)
    } else {
        let paper = paper::Paper::read(&home)?;
        let mut charts = paper.charts();
        let mut tables = paper.tables()?;
        if let Some(peers) = peers::Peers::read(&home)? {
            charts.push(peers.chart()?);
            tables += &peers.tables()?;
        } else {
            eprintln!("{} has no results of the peers, so they are left out", home.display());
        }
        (charts, tables)
    };

    for chart in charts {
        eprintln!("wrote {}", chart.save(&out)?.display());
    }
    print!("{tables}");
    Ok(())
}

fn main() -> ExitCode {
    support::exit_code(run())
}
