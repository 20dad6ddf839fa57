//! A group of endpoints on a simulated broadcast radio, with independent loss at each listener.
//!
//! ```text
//! cargo run --release --example radio -- --members 12 --frame 51 --loss 0.2 --seed 1
//! ```
//!
//! It forms the group from bare keys, sends 100 confirmed commands to half of the members, and idles
//! for a day. Then come a partition, restarts, a sleeper, a newcomer, an outside sender and a
//! theft. Every byte that any party transmits is counted. `sim/device.rs` has the loop that a real device runs.

#[allow(dead_code, reason = "nothing here shows progress")]
#[path = "../console/mod.rs"]
mod console;
mod sim;
mod story;

use std::process::ExitCode;

use console::{Result, say};
use nicbe::endpoint::Config;
use story::Story;

const USAGE: &str = "radio [--members N] [--frame B] [--loss L] [--seed S]";

fn main() -> ExitCode {
    console::run("radio", |args| {
        let (mut members, mut frame, mut loss, mut seed) = (12, 51, 0.2, 1);
        for pair in args.chunks(2) {
            match *pair {
                ["--help" | "-h", ..] => return say(USAGE),
                ["--members", n] => members = number(n, 4..=1000, "--members takes 4 to 1000")?,
                ["--frame", b] => frame = number(b, 51..=65_535, "--frame takes 51 to 65535")?,
                ["--loss", l] => loss = number(l, 0.0..=0.8, "--loss takes 0 to 0.8")?,
                ["--seed", s] => seed = number(s, 0..=u64::MAX, "--seed takes a whole number")?,
                _ => return Err(format!("usage: {USAGE}").into()),
            }
        }
        Story::new(members, Config::new(frame)?, loss, seed)?.run()
    })
}

fn number<T: std::str::FromStr + PartialOrd>(
    text: &str,
    range: std::ops::RangeInclusive<T>,
    what: &str,
) -> Result<T> {
    Ok(text.trim().parse().ok().filter(|value| range.contains(value)).ok_or(what)?)
}
