//! The command line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

pub const HELP: &str = "\
Runs a group over lossy UDP on 127.0.0.1, through a partition, a restart and a theft.

Usage: lossy_mesh [--members N] [--loss P] [--seed S]

  --members N  nodes at the start, from 4 to 100 (default 8)
  --loss P     the chance that a datagram is lost, from 0 to 1 (default 0.3)
  --seed S     decides every key and every loss (default 1)
  -h, --help   print this text

The last line is `converged=A/B opened=C/D wrong=E`: honest nodes that agree on the group, openings
by intended recipients, and wrong plaintexts or unintended readers.

Exit status: 0 if every outcome was right, 1 if not, 2 if it could not run.
";

pub struct Options {
    pub members: u16,
    pub loss: f64,
    pub seed: u64,
}

impl Options {
    /// Gives `None` if the user asked for help.
    pub fn parse(mut args: impl Iterator<Item = String>) -> Result<Option<Self>, String> {
        let mut options = Self { members: 8, loss: 0.3, seed: 1 };
        while let Some(arg) = args.next() {
            let (flag, attached) = arg.split_once('=').map_or((&*arg, None), |(f, v)| (f, Some(v)));
            let mut value = || attached.map(String::from).or_else(|| args.next());
            match flag {
                "--members" => options.members = number(flag, value(), "a whole number", 4..=100)?,
                "--loss" => options.loss = number(flag, value(), "a number", 0.0..=1.0)?,
                "--seed" => options.seed = number(flag, value(), "a whole number", 0..=u64::MAX)?,
                "--help" | "-h" => return Ok(None),
                _ => return Err(format!("unknown argument {arg:?}; see --help")),
            }
        }
        Ok(Some(options))
    }
}

fn number<T: FromStr + PartialOrd + Display>(
    flag: &str,
    text: Option<String>,
    what: &str,
    range: RangeInclusive<T>,
) -> Result<T, String> {
    let wanted = format!("give {what} from {} to {}", range.start(), range.end());
    let text = text.ok_or_else(|| format!("{flag} has no value; {wanted}"))?;
    let value = text.parse().ok().filter(|value| range.contains(value));
    value.ok_or_else(|| format!("{flag} cannot be {text:?}; {wanted}"))
}
