//! The steps that a fleet's month is made of, for nicbe and each peer, on one thread.
//!
//! `benches/compare` runs this, and `benches/figures` multiplies the steps out. Each step is really
//! sent and received, from and to bytes, and the result is checked.

mod beekem;
mod megolm;
mod mls;
mod ours;
mod plant;
mod shared_key;
mod sheet;
mod stream;

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

use crate::operation::MONTH_MEMBERS;
use crate::wrapping::{age::Age, hpke::Hpke, x25519::X25519};
use sheet::Sheet;

const USAGE: &str = "usage: peers --month FILE [--only-nicbe]";

pub fn main(args: &[OsString]) -> ExitCode {
    let (file, with_peers) = match args {
        [file] => (Path::new(file), true),
        [file, flag] if flag == "--only-nicbe" => (Path::new(file), false),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::FAILURE;
        }
    };
    if let Err(error) = fs::write(file, measure(with_peers).to_json()) {
        eprintln!("cannot write {}: {error}", file.display());
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn measure(with_peers: bool) -> Sheet {
    let mut sheet = Sheet::default();
    for members in MONTH_MEMBERS {
        ours::run(&mut sheet.steps("nicbe", members));
        if with_peers {
            shared_key::run_packets(&mut sheet.steps("shared_key", members));
            shared_key::run_wrapping::<X25519>(&mut sheet.steps("x25519", members));
            shared_key::run_wrapping::<Hpke>(&mut sheet.steps("hpke", members));
            shared_key::run_wrapping::<Age>(&mut sheet.steps("age", members));
            megolm::run(&mut sheet.steps("megolm", members));
            mls::run(&mut sheet.steps("mls", members));
            beekem::run(&mut sheet.steps("beekem", members));
        }
    }
    // A stream's speed does not depend on the curve's back end, so one build is enough.
    if with_peers {
        stream::run(&mut sheet.steps("stream", 1));
    }
    sheet
}
