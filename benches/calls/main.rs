//! Every public call that does real work, at capacities 10, 100 and 1,000, with all slots but one
//! occupied. It prints their costs in pairings, and fails if one grows faster than its job.
//!
//! ```text
//! cargo bench --bench calls --features flash -- [CAPACITY...] [PART OF A CALL'S NAME]
//! ```
//!
//! The first run at 1,000 takes many minutes to make the group, which it keeps under `target/tmp`.

mod endpoint;
mod net;
mod plant;
mod registry;
mod scheme;
mod sheet;
mod stores;
#[path = "../support/mod.rs"]
mod support;

use std::process::ExitCode;

use nicbe::Capacity;
use plant::Plant;
use sheet::Sheet;

const CAPACITIES: [u16; 3] = [10, 100, 1000];
/// Half of the members must be several.
const SMALLEST: u16 = 10;

fn run() -> support::Result<()> {
    let mut capacities = Vec::new();
    let mut filter = String::new();
    // Cargo adds `--bench`.
    for word in std::env::args().skip(1).filter(|word| word != "--bench") {
        match word.parse::<u16>() {
            Ok(capacity) if capacity >= SMALLEST && Capacity::new(capacity).is_ok() => {
                capacities.push(capacity);
            }
            Ok(_) => return Err(format!("a capacity is from {SMALLEST} to {}", Capacity::MAX)),
            Err(_) => filter = word,
        }
    }
    if capacities.is_empty() {
        capacities.extend(CAPACITIES);
    }

    let mut sheet = Sheet::new(filter);
    for capacity in capacities {
        let plant = Plant::new(capacity);
        sheet.start(capacity);
        for measure in [scheme::measure, net::measure, registry::measure, endpoint::measure] {
            measure(&mut sheet, &plant);
        }
    }
    print!("{}", sheet.table()?);
    sheet.check_growth()
}

fn main() -> ExitCode {
    support::exit_code(run())
}
