//! A mesh of nodes that keeps one group key over UDP, through loss, a partition, a restart and a
//! theft.
//!
//! ```text
//! cargo run --example lossy_mesh -- --members 12 --loss 0.4 --seed 7
//! ```
//!
//! Start with `station.rs`: it is what an application would write. `story.rs` is what happens to
//! the nodes, `mesh.rs` runs and judges them, and `link.rs` is the bad network.

mod link;
mod mesh;
mod options;
mod station;
mod story;

use std::io::{self, Write};
use std::process::ExitCode;

use options::Options;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let args = std::env::args_os().skip(1).map(|arg| arg.to_string_lossy().into_owned());
    match run(args, &mut io::stdout().lock()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("lossy_mesh: {error}");
            ExitCode::from(2)
        }
    }
}

/// Says whether every outcome was right.
pub(crate) fn run(args: impl Iterator<Item = String>, out: &mut dyn Write) -> Result<bool> {
    match Options::parse(args)? {
        Some(options) => story::tell(&options, out),
        None => Ok(out.write_all(options::HELP.as_bytes()).map(|()| true)?),
    }
}
