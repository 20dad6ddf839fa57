//! nicbe beside other ways to encrypt to a group, at 8, 80 and 800 members, on one thread.
//!
//! ```text
//! cargo bench --bench peers --features peers -- --save-baseline default
//! cargo bench --bench peers --features peers,blst -- \
//!     --save-baseline blst 'nicbe|hpke'
//! ```
//!
//! Ids are `operation/scheme/members`, and sizes go under the same ids to `peers-bytes.json` beside
//! criterion's results. Times run from or to bytes on the wire. [`Operation`] says what each row
//! is. The first run makes nicbe's 800-member group, which takes many minutes; `'/80?$'` leaves it
//! out.
//!
//! With `--month FILE` it measures the steps of a fleet's month instead: see [`month`]. With
//! `--stream` it prints the table of a 1 GiB stream.

#[allow(dead_code, reason = "the library's own benchmarks use the rest")]
#[path = "../../support/fixture.rs"]
mod fixture;
#[path = "../../fleet/mod.rs"]
mod fleet;
mod harness;
mod mls;
mod month;
#[allow(dead_code, reason = "`benches/figures` uses the rest")]
mod operation;
mod ours;
mod stateless;
mod stream;
mod wrapping;

use std::env;
use std::process::ExitCode;

use fleet::PAYLOAD;
use harness::Harness;
use operation::{Operation, SWEPT_MEMBERS};

/// How many Joins a member misses, and as many Leaves. Each is by a different member, so that
/// nicbe's catch-up cannot merge any two, and a small group has too few members for five of each.
fn missed_pairs(members: usize) -> usize {
    5.min((members - 1) / 2)
}

fn main() -> ExitCode {
    // Cargo adds `--bench`.
    let args: Vec<_> = env::args_os().skip(1).filter(|arg| arg != "--bench").collect();
    if let Some(place) = args.iter().position(|arg| arg == "--month") {
        return month::main(&[&args[..place], &args[place + 1..]].concat());
    }
    if args == ["--stream"] {
        stream::run();
        return ExitCode::SUCCESS;
    }
    let mut harness = Harness::new();
    for members in [8, 80, 800] {
        ours::run(&mut harness, members);
        wrapping::run(&mut harness, members);
        mls::run(&mut harness, members);
    }
    harness.finish();
    ExitCode::SUCCESS
}
