//! Documents shared in a group that changes, across processes, with the state in a folder.
//!
//! ```text
//! cargo build --release --example files && PATH=target/release/examples:$PATH
//! files setup plant --capacity 8
//! files register plant alice
//! files register plant bob
//! files derive plant alice bob
//! files seal plant notes.txt notes.sealed --to alice --from bob
//! files open plant alice notes.sealed copy.txt
//!
//! tar c logs | files pack plant - logs.parcel --to bob --hour 500000
//! files unpack plant bob logs.parcel - | tar x
//! files forget plant bob --before 500001
//! ```
//!
//! `register` keeps a slot for a name. `join` gives it a key and makes it a member, and `derive`
//! does that for several. `leave` revokes the key, which still opens what was sealed to it.
//!
//! `pack` and `unpack`, or `seal` and `open`, stream a parcel of any length, and take `-` for
//! standard input or output. After a failure they leave no output file, but what has gone to
//! standard output stays there, so check the exit status. A kill leaves no file either, on Linux's
//! usual file systems. Elsewhere it can leave a hidden one beside the output.
//!
//! `--from` signs, and a reader that writes to a file is told who did. Anyone who can read
//! `DIR/public/` can make an unsigned parcel.
//!
//! `--hour` dates a parcel, in hours since 1970. `forget` cannot be undone: the member then opens
//! only parcels dated to that hour or later, and nothing undated. It replaces the member's files,
//! and cannot reach backups or the blocks that a disk has freed. A step of over 400 days needs
//! `--any-step`.
//!
//! `unpack --legacy` opens what release `ca82c56` packed, with `Member::unwrap_legacy_parcel`. It
//! is for your own archives, never for a file that someone sent. Pack them again, for a new key.
//!
//! `commands.rs` has the calls to copy, and `store.rs` the folder's layout. `migrate.rs` is only
//! for folders of earlier releases. `docs/documents.md` is the guide.

mod commands;
#[path = "../console/mod.rs"]
mod console;
mod migrate;
mod output;
mod store;
mod stream;
mod text;

use std::collections::BTreeSet;
use std::process::ExitCode;

use commands::{Address, forget, join, leave, pack, register, setup, unpack};
use console::{Result, say};
use nicbe::{Member, UserId};
use store::Store;

const USAGE: [&str; 10] = [
    "files setup DIR --capacity N",
    "files register DIR NAME [--slot I]",
    "files derive DIR NAME...",
    "files join DIR NAME",
    "files leave DIR NAME",
    "files seal DIR INPUT OUTPUT [--to NAME,NAME] [--from NAME] [--hour N]",
    "files open DIR NAME INPUT OUTPUT [--legacy]",
    "files pack DIR INPUT OUTPUT [--to NAME,NAME] [--from NAME] [--hour N]",
    "files unpack DIR NAME INPUT OUTPUT [--legacy]",
    "files forget DIR NAME --before N [--any-step]",
];

fn main() -> ExitCode {
    console::run("files", |args| {
        let first_flag = args.iter().position(|arg| arg.starts_with("--"));
        match args.split_at(first_flag.unwrap_or(args.len())) {
            (_, ["--help"]) | (["-h"], []) => say(USAGE.join("\n")),
            ([_, "", ..], _) => Err("DIR is empty; name a folder".into()),
            (["setup", dir], ["--capacity", n]) => setup(&Store::new(dir), n.parse()?),
            (["register", dir, name], []) => register(&Store::new(dir), &user(name)?, None),
            (["register", dir, name], ["--slot", slot]) => {
                register(&Store::new(dir), &user(name)?, Some(slot.parse()?))
            }
            (["derive", dir, names @ ..], []) if !names.is_empty() => {
                join(&Store::new(dir), users(names.iter().copied())?, "the group is derived")
            }
            (["join", dir, name], []) => {
                let name = user(name)?;
                join(&Store::new(dir), [name.clone()].into(), &format!("{name} joined"))
            }
            (["leave", dir, name], []) => leave(&Store::new(dir), &user(name)?),
            ([verb @ ("seal" | "pack"), dir, input, output], flags) => {
                pack(&Store::new(dir), input, output, address(verb, flags)?, verb)
            }
            ([verb @ ("open" | "unpack"), dir, name, input, output], flags) => {
                let unwrap = match flags {
                    // A stored document is wanted even if it is unsigned, or its author has left.
                    [] => Member::unwrap_parcel_from_any_signer,
                    ["--legacy"] => Member::unwrap_legacy_parcel,
                    _ => return Err(usage(verb).into()),
                };
                unpack(&Store::new(dir), &user(name)?, input, output, unwrap, verb)
            }
            (["forget", dir, name], ["--before", hour, step @ ..])
                if matches!(step, [] | ["--any-step"]) =>
            {
                forget(&Store::new(dir), &user(name)?, hour.parse()?, !step.is_empty())
            }
            _ => Err(usage(args.first().unwrap_or(&"")).into()),
        }
    })
}

fn usage(command: &str) -> String {
    let line = USAGE.iter().find(|line| line.split(' ').nth(1) == Some(command));
    format!("usage: {}", line.unwrap_or(&"files COMMAND; see --help"))
}

/// Reads `--to`, `--from` and `--hour`, in any order and at most once each.
fn address(command: &str, flags: &[&str]) -> Result<Address> {
    let mut to = None;
    let mut from = None;
    let mut hour = None;
    for flag in flags.chunk_by(|_, next| !next.starts_with("--")) {
        match flag {
            ["--to", names @ ..] if !names.is_empty() && to.is_none() => to = Some(list(names)?),
            ["--from", name] if from.is_none() => from = Some(user(name)?),
            ["--hour", number] if hour.is_none() => hour = Some(number.parse()?),
            _ => return Err(usage(command).into()),
        }
    }
    Ok(Address { to, from, hour })
}

/// Names with commas between them. The shell splits `A, B` into two words.
fn list(words: &[&str]) -> Result<BTreeSet<UserId>> {
    users(words.join(" ").split(','))
}

fn user(name: &str) -> Result<UserId> {
    name.parse().map_err(|error| format!("bad name {name:?}: {error}").into())
}

fn users<'a>(names: impl Iterator<Item = &'a str>) -> Result<BTreeSet<UserId>> {
    names.map(user).collect()
}
