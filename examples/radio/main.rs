//! A group of endpoints on a simulated radio. Every byte that any party transmits is counted.
//!
//! ```text
//! cargo run --release --example radio -- --members 12 --frame 51 --loss 0.2 --seed 1
//! cargo run --release --example radio -- --scenario reports --members 51 --sf 7 --duty 0.01
//! cargo run --release --example radio -- --scenario update --size 300000 --members 31 --frame 184
//! ```
//!
//! The default story is on an ideal link, with independent loss at each listener. It forms the
//! group from bare keys, sends 100 confirmed commands to half of the members, and idles for a day.
//! Then come a partition, restarts, a sleeper, a newcomer, an outside sender and a theft.
//!
//! A scenario is on LoRa, with time on air and collisions: by default SF7, a 1% duty cycle and no
//! other loss. Each device computes as slowly as a Cortex-M4, unless it is `--fast`. The simulator
//! is in `tests/support/sim`. There `scenario.rs` describes each scenario, and `device.rs` has the
//! loop that a real device runs.

#[allow(dead_code, reason = "nothing here shows progress")]
#[path = "../console/mod.rs"]
mod console;
mod options;
mod story;

use std::process::ExitCode;

use console::say;
use options::{Options, USAGE};

fn main() -> ExitCode {
    console::run("radio", |args| {
        let Some(Options { setup, scenario, size, in_turn }) = Options::parse(args)? else {
            return say(USAGE);
        };
        let mut run = match scenario.as_deref() {
            None => return story::tell(&setup),
            Some("command") => setup.command()?,
            Some("reports") => setup.reports()?,
            Some("mesh") => setup.mesh()?,
            Some("backlog") => setup.backlog()?,
            Some("sleepers") => setup.sleepers()?,
            Some("update") => setup.update(size, in_turn)?,
            Some(_) => {
                let names = "command, reports, mesh, backlog, sleepers or update";
                return Err(format!("--scenario takes {names}").into());
            }
        };
        run.site.net.panics_on_fault = false;
        say(&run)?;
        if !run.is_perfect() {
            let account = run.site.net.account();
            return Err(format!("not every message was delivered and confirmed\n{account}").into());
        }
        Ok(())
    })
}
