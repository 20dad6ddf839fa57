//! A group of endpoints on a simulated radio. Every byte that any party transmits is counted.
//!
//! ```text
//! cargo run --release --example radio -- --members 12 --frame 51 --loss 0.2 --seed 1
//! cargo run --release --example radio -- --scenario reports --members 51 --sf 7 --duty 0.01
//! cargo run --release --example radio -- --scenario update --size 300000 --members 31 --frame 184
//! ```
//!
//! The default story is on an ideal link, with independent loss at each listener. It forms the group
//! from bare keys, sends 100 confirmed commands to half of the members, and idles for a day. Then come
//! a partition, restarts, a sleeper, a newcomer, an outside sender and a theft.
//!
//! A scenario is on LoRa, with time on air and collisions: by default SF7, a 1% duty cycle and no other
//! loss. `sim/scenario.rs` describes each, and `sim/device.rs` has the loop that a real device runs.

#[allow(dead_code, reason = "nothing here shows progress")]
#[path = "../console/mod.rs"]
mod console;
mod sim;
mod story;

use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::str::FromStr;

use console::{Result, say};
use nicbe::endpoint::{Config, Link, Transfer};
use sim::Scenario;
use story::Story;

const USAGE: &str = "radio [--members N] [--frame B] [--loss L] [--seed S] \
    [--scenario command|reports|mesh|backlog|sleepers|update [--sf N] [--duty D] [--dated]] \
    [--size BYTES] [--in-turn]";

fn main() -> ExitCode {
    console::run("radio", |args| {
        let (mut setup, mut name, mut loss, mut needs_scenario) =
            (Scenario::new(12, 1), None, None, false);
        let (mut size, mut in_turn) = (None, false);
        let mut args = args.iter().copied();
        while let Some(flag) = args.next() {
            let mut value = || args.next().ok_or(format!("usage: {USAGE}"));
            match flag {
                "--help" | "-h" => return say(USAGE),
                "--members" => {
                    setup.members = number(value()?, 4..=1000, "--members takes 4 to 1000")?
                }
                "--frame" => {
                    setup.frame_len = number(value()?, 51..=65_535, "--frame takes 51 to 65535")?
                }
                "--loss" => loss = Some(number(value()?, 0.0..=0.8, "--loss takes 0 to 0.8")?),
                "--seed" => {
                    setup.seed = number(value()?, 0..=u64::MAX, "--seed takes a whole number")?
                }
                "--scenario" => name = Some(value()?.trim().to_lowercase()),
                "--sf" => setup.spreading_factor = number(value()?, 7..=12, "--sf takes 7 to 12")?,
                "--duty" => setup.duty = number(value()?, 0.001..=1.0, "--duty takes 0.001 to 1")?,
                "--dated" => setup.is_dated = true,
                "--size" => {
                    let range = 1..=Transfer::MAX_LEN;
                    size = Some(number(value()?, range, "--size takes 1 to 16777216")?)
                }
                "--in-turn" => in_turn = true,
                _ => return Err(format!("usage: {USAGE}").into()),
            }
            needs_scenario |= matches!(flag, "--sf" | "--duty" | "--dated");
        }
        if (size.is_some() || in_turn) && name.as_deref() != Some("update") {
            return Err("--size and --in-turn go with --scenario update".into());
        }
        let image = (size.unwrap_or(300_000), in_turn);
        match name {
            Some(name) => scenario(&name, &Scenario { loss: loss.unwrap_or(0.0), ..setup }, image),
            None if needs_scenario => Err("--sf, --duty and --dated go with --scenario".into()),
            None => {
                let config = Config::for_link(Link::broker(setup.frame_len)?);
                Story::new(setup.members, config, loss.unwrap_or(0.2), setup.seed)?.run()
            }
        }
    })
}

fn scenario(name: &str, setup: &Scenario, (size, in_turn): (usize, bool)) -> Result {
    let run = match name {
        "command" => setup.command()?,
        "reports" => setup.reports()?,
        "mesh" => setup.mesh()?,
        "backlog" => setup.backlog()?,
        "sleepers" => setup.sleepers()?,
        "update" => setup.update(size, in_turn)?,
        _ => {
            return Err(
                "--scenario takes command, reports, mesh, backlog, sleepers or update".into()
            );
        }
    };
    say(&run)?;
    if run.is_perfect() {
        Ok(())
    } else {
        Err(format!("not every message was delivered and confirmed\n{}", run.site.net.account())
            .into())
    }
}

fn number<T: FromStr + PartialOrd>(text: &str, range: RangeInclusive<T>, what: &str) -> Result<T> {
    Ok(text.trim().parse().ok().filter(|value| range.contains(value)).ok_or(what)?)
}
