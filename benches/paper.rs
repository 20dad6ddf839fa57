//! The paper's sweeps: capacities 10 to 100, 80% occupied, half of the members as recipients.
//! It ends with their table, and draws the paper's three figures into `target/figures`.
//!
//! ```text
//! cargo bench
//! cargo bench --features blst
//! cargo bench -- 'crypt/'   # only the benchmarks that match: here, Encrypt and Decrypt
//! ```

mod support;

use std::fs;
use std::process::ExitCode;
use std::time::Instant;

use support::results::{Baseline, in_target};
use support::sweeps::{self, CAPACITIES, Sweeps};
use support::{Result, algorithms};

/// The features that change the times. Each such build has its own folder of figures.
const BUILD: &str = match (cfg!(feature = "blst-native"), cfg!(feature = "parallel")) {
    (false, false) => "default",
    (false, true) => "parallel",
    (true, false) => "blst",
    (true, true) => "blst-parallel",
};

fn measure() -> Result<Sweeps> {
    let mut criterion = support::criterion();
    let start = Instant::now();
    let results = Baseline::starting_now(BUILD, sweeps::ids())?;
    for (step, capacity) in (1..).zip(CAPACITIES) {
        algorithms::run(&mut criterion, "", capacity, &sweeps::algorithms(capacity));
        if Sweeps::read(&results)?.has(capacity) {
            let steps = CAPACITIES.len();
            let seconds = start.elapsed().as_secs();
            eprintln!("=== {step} of {steps}: capacity {capacity} is done, after {seconds} s\n");
        }
    }
    // Last, so that it is measured beside the capacity whose ratios are quoted.
    support::yardstick(&mut criterion);
    criterion.final_summary();
    Sweeps::read(&results)
}

fn report(measured: Sweeps) -> Result<()> {
    if !CAPACITIES.iter().any(|capacity| measured.has(*capacity)) {
        eprintln!("No point of the sweeps was measured, so there is no table or figure.");
        return Ok(());
    }
    let table = measured.table();
    print!("{table}");
    let folder = in_target("figures").join(BUILD);
    for chart in sweeps::charts(&[measured]) {
        println!("{}: {}", chart.title, chart.save(&folder)?.display());
    }
    let path = folder.join("table.md");
    let saved = fs::create_dir_all(&folder).and_then(|()| fs::write(&path, table));
    saved.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    println!("The table: {}", path.display());
    Ok(())
}

fn main() -> ExitCode {
    support::exit_code(measure().and_then(report))
}
