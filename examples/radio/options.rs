//! The command line.

use std::ops::RangeInclusive;
use std::str::FromStr;

use nicbe::endpoint::Transfer;
use nicbe_testkit::sim::Scenario;

use crate::console::Result;

pub const USAGE: &str = "radio [--members N] [--frame B] [--loss L] [--seed S] \
    [--scenario command|reports|mesh|backlog|sleepers|update [--sf N] [--duty D] [--dated] [--fast]] \
    [--size BYTES] [--in-turn]";

pub struct Options {
    /// The group and its link.
    pub setup: Scenario,
    /// Absent for the default story.
    pub scenario: Option<String>,
    /// The length of an update, and whether it goes to one reader after another.
    pub size: usize,
    pub in_turn: bool,
}

impl Options {
    /// Gives none if the user asks for help.
    pub fn parse(args: &[&str]) -> Result<Option<Self>> {
        let mut setup = Scenario { is_slow: true, ..Scenario::new(12, 1) };
        let mut scenario = None;
        let mut loss = None;
        let mut size = None;
        let mut in_turn = false;
        let mut needs_scenario = false;
        let mut args = args.iter().copied();
        while let Some(flag) = args.next() {
            let mut value = || args.next().ok_or(format!("usage: {USAGE}"));
            match flag {
                "--help" | "-h" => return Ok(None),
                "--members" => setup.members = number(flag, value()?, 4..=1000)?,
                "--frame" => setup.frame_len = number(flag, value()?, 51..=65_535)?,
                "--loss" => loss = Some(number(flag, value()?, 0.0..=0.8)?),
                "--seed" => setup.seed = number(flag, value()?, 0..=u64::MAX)?,
                "--scenario" => scenario = Some(value()?.trim().to_lowercase()),
                "--sf" => setup.spreading_factor = number(flag, value()?, 7..=12)?,
                "--duty" => setup.duty = number(flag, value()?, 0.001..=1.0)?,
                "--dated" => setup.is_dated = true,
                "--fast" => setup.is_slow = false,
                "--size" => size = Some(number(flag, value()?, 1..=Transfer::MAX_LEN)?),
                "--in-turn" => in_turn = true,
                _ => return Err(format!("usage: {USAGE}").into()),
            }
            needs_scenario |= matches!(flag, "--sf" | "--duty" | "--dated" | "--fast");
        }
        if (size.is_some() || in_turn) && scenario.as_deref() != Some("update") {
            return Err("--size and --in-turn go with --scenario update".into());
        }
        if needs_scenario && scenario.is_none() {
            return Err("--sf, --duty, --dated and --fast go with --scenario".into());
        }
        setup.loss = loss.unwrap_or(if scenario.is_some() { 0.0 } else { 0.2 });
        Ok(Some(Self { setup, scenario, size: size.unwrap_or(300_000), in_turn }))
    }
}

fn number<T>(flag: &str, text: &str, range: RangeInclusive<T>) -> Result<T>
where
    T: FromStr + PartialOrd + std::fmt::Display,
{
    let value = text.trim().parse().ok().filter(|value| range.contains(value));
    Ok(value.ok_or(format!("{flag} takes {} to {}", range.start(), range.end()))?)
}
