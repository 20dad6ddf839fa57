//! The steps that a fleet's month is made of, for nicbe and each peer, on one thread.
//!
//! `benches/compare` runs this, and `benches/figures` multiplies the steps out. Each step is really
//! sent and received, from and to bytes, and the result is checked.

mod audiences;
mod beekem;
mod compact;
mod megolm;
mod mls;

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

use crate::fleet::plans::MEMBERS;
use crate::fleet::{self, sheet::Sheet};
use crate::wrapping::{age::Age, hpke::Hpke, x25519::X25519};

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
    if let Err(error) = fs::write(file, format!("{:#}\n", measure(with_peers).to_json())) {
        eprintln!("cannot write {}: {error}", file.display());
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn measure(with_peers: bool) -> Sheet {
    let mut sheet = Sheet::default();
    for members in MEMBERS {
        let steps = &mut sheet.steps("nicbe", members);
        let plant = fleet::measure(steps);
        audiences::run_nicbe(steps, &plant);
        if with_peers {
            compact::run_packets(&mut sheet.steps("compact", members));
            compact::run_wrapping::<X25519>(&mut sheet.steps("x25519", members));
            compact::run_wrapping::<Hpke>(&mut sheet.steps("hpke", members));
            compact::run_wrapping::<Age>(&mut sheet.steps("age", members));
            megolm::run(&mut sheet.steps("megolm", members));
            mls::run(&mut sheet.steps("mls", members));
            beekem::run(&mut sheet.steps("beekem", members));
        }
    }
    sheet
}
