//! Broadcast encryption across processes, with the state in a folder.
//!
//! ```text
//! cargo build --release --example files && PATH=target/release/examples:$PATH
//! files setup plant --capacity 8
//! files register plant alice
//! files register plant bob
//! files derive plant alice bob
//! files seal plant notes.txt notes.sealed --to alice
//! files open plant alice notes.sealed copy.txt
//!
//! tar c logs | files pack plant - logs.parcel --to bob --hour 500000
//! files unpack plant bob logs.parcel - | tar x
//! files forget plant bob --before 500001
//! ```
//!
//! `seal` and `open` hold a message in memory. `pack` and `unpack` stream a parcel of any length,
//! and take `-` for standard input or output. After a failure they leave no output file, but what
//! has gone to standard output stays there, so check the exit status. A kill leaves no file
//! either, on Linux's usual file systems. Elsewhere it can leave a hidden one beside the output.
//!
//! `--hour` dates a parcel, in hours since 1970. `forget` cannot be undone: the member then opens
//! only parcels dated to that hour or later, and nothing undated. It replaces the member's files,
//! and cannot reach backups or the blocks that a disk has freed. A step of over 400 days needs
//! `--any-step`.
//!
//! `unpack --legacy` opens what release `ca82c56` packed, with `Member::unwrap_legacy_parcel`. It
//! is for your own archives, never for a file that someone sent. Pack them again, for a new key.
//!
//! This file has the protocol, and `store.rs` the folder's layout. Whoever can write to
//! `DIR/public/` decides who is a member; for changes that are signed, see `nicbe::net`.

#[path = "../console/mod.rs"]
mod console;
mod disk;
mod history;
mod store;
mod stream;
mod text;

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::process::ExitCode;

use console::{Result, say};
use disk::Write;
use history::{Event, History};
use nicbe::parcel::{Draft, Head, Opener, Reader, Repair, Writer};
use nicbe::{
    Authority, Capacity, Context, Error, Flaw, Group, KeyUpdate, Member, Period, Recipients,
    Sealed, SecretKey, Slot, SystemRng, UserId,
};
use store::Store;
use stream::{Sink, Source};

const USAGE: [&str; 10] = [
    "files setup DIR --capacity N",
    "files register DIR NAME [--slot I]",
    "files derive DIR NAME...",
    "files join DIR NAME",
    "files leave DIR NAME",
    "files seal DIR INPUT OUTPUT [--to NAME,NAME]",
    "files open DIR NAME INPUT OUTPUT",
    "files pack DIR INPUT OUTPUT [--to NAME,NAME] [--hour N]",
    "files unpack DIR NAME INPUT OUTPUT [--legacy]",
    "files forget DIR NAME --before N [--any-step]",
];
const CONTEXT: &str = "files example";

fn main() -> ExitCode {
    console::run("files", |args| {
        let first_flag = args.iter().position(|arg| arg.starts_with("--"));
        match args.split_at(first_flag.unwrap_or(args.len())) {
            (_, ["--help"]) | (["-h"], []) => say(USAGE.join("\n")),
            ([_, "", ..], _) => Err("DIR is empty; name a folder".into()),
            (["setup", dir], ["--capacity", n]) => setup(&Store::new(dir), n.parse()?),
            (["register", dir, name], []) => register(&Store::new(dir), user(name)?, None),
            (["register", dir, name], ["--slot", slot]) => {
                register(&Store::new(dir), user(name)?, Some(slot.parse()?))
            }
            (["derive", dir, names @ ..], []) if !names.is_empty() => {
                derive(&Store::new(dir), users(names.iter().copied())?)
            }
            (["join", dir, name], []) => join(&Store::new(dir), user(name)?),
            (["leave", dir, name], []) => leave(&Store::new(dir), user(name)?),
            (["seal", dir, input, output], []) => seal(&Store::new(dir), input, output, None),
            (["seal", dir, input, output], ["--to", to @ ..]) if !to.is_empty() => {
                seal(&Store::new(dir), input, output, Some(list(to)?))
            }
            (["open", dir, name, input, output], []) => {
                open(&Store::new(dir), &user(name)?, input, output)
            }
            (["pack", dir, input, output], flags) => {
                let (to, hour) = pack_flags(flags)?;
                pack(&Store::new(dir), input, output, to, hour)
            }
            (["unpack", dir, name, input, output], []) => {
                unpack(&Store::new(dir), &user(name)?, input, output, Member::unwrap_parcel)
            }
            (["unpack", dir, name, input, output], ["--legacy"]) => {
                unpack(&Store::new(dir), &user(name)?, input, output, Member::unwrap_legacy_parcel)
            }
            (["forget", dir, name], ["--before", hour]) => {
                forget(&Store::new(dir), &user(name)?, hour.parse()?, false)
            }
            (["forget", dir, name], ["--before", hour, "--any-step"]) => {
                forget(&Store::new(dir), &user(name)?, hour.parse()?, true)
            }
            _ => Err(usage(args.first().unwrap_or(&"")).into()),
        }
    })
}

fn usage(command: &str) -> String {
    let line = USAGE.iter().find(|line| line.split(' ').nth(1) == Some(command));
    format!("usage: {}", line.unwrap_or(&"files COMMAND; see --help"))
}

/// Reads `--to` and `--hour`, in either order and at most once each.
fn pack_flags(flags: &[&str]) -> Result<(Option<BTreeSet<UserId>>, Option<Period>)> {
    let mut to = None;
    let mut hour = None;
    for flag in flags.chunk_by(|_, next| !next.starts_with("--")) {
        match flag {
            ["--to", names @ ..] if !names.is_empty() && to.is_none() => to = Some(list(names)?),
            ["--hour", number] if hour.is_none() => hour = Some(number.parse()?),
            _ => return Err(usage("pack").into()),
        }
    }
    Ok((to, hour))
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

/// GlobeSetup.
fn setup(store: &Store, capacity: Capacity) -> Result {
    store.prepare()?;
    let mut rng = SystemRng::new()?;
    let params = nicbe::globe_setup_with_progress(capacity, &mut rng, console::progress("setup"));
    store.create(&params, &Authority::new(&params, &mut rng))
}

/// KeyRegis. A leaver keeps its slot, so that it can join again, until `--slot` gives it away.
fn register(store: &Store, name: UserId, slot: Option<Slot>) -> Result {
    let mut change = store.begin()?;
    change.history.check_new(&name)?;
    let capacity = store.sender_params()?.capacity();
    let slot = slot.map_or_else(|| change.history.free_slot(capacity), Ok)?;
    change.history.record(Event::Register(name.clone(), slot))?;

    let mut authority = store.authority()?;
    // The holder has left, or its registration was killed before it reached the history.
    if authority.holder(slot).is_some() {
        authority.release(slot)?;
    }
    let (public, secret) = authority.key_regis_at(slot, name.clone(), &mut SystemRng::new()?)?;
    change.save_keys(&authority, &public, &secret);
    change.commit(&format!("{name} has slot {slot}"))
}

/// KeyDerive, which each founder runs alone.
fn derive(store: &Store, founders: BTreeSet<UserId>) -> Result {
    let mut change = store.begin()?;
    change.history.record(Event::Derive(founders.clone()))?;
    let keys = store.public_keys(&founders)?;
    let mut rng = SystemRng::new()?;
    for name in &founders {
        let secret = store.secret_key(name)?;
        let params = store.member_params(secret.certificate().slot())?;
        let member = nicbe::key_derive(&params, store::group_id()?, &secret, &keys, &mut rng)?;
        change.save_member(name, &member);
    }
    change.commit("the group is derived")
}

/// KeyUpdate for the newcomer. The others, and a leaver that returns, catch up when they `open`.
fn join(store: &Store, name: UserId) -> Result {
    let mut change = store.begin()?;
    let before = change.history.clone();
    change.history.record(Event::Join(name.clone()))?;
    let mut group = store.group(&before.members)?;
    group.key_update(KeyUpdate::Join(&store.public_key(&name)?))?;
    if !before.has_left(&name) {
        let secret = store.secret_key(&name)?;
        let keys = store.public_keys(&before.members)?;
        let params = store.member_params(secret.certificate().slot())?;
        let member = Member::join(&params, &group, &secret, &keys, &mut SystemRng::new()?)?;
        change.save_member(&name, &member);
    }
    change.commit(&format!("{name} joined"))
}

/// A Leave needs no secret, so a member whose folder is lost can still be removed.
fn leave(store: &Store, name: UserId) -> Result {
    let mut change = store.begin()?;
    change.history.record(Event::Leave(name.clone()))?;
    change.commit(&format!("{name} left"))
}

/// Encrypt, by someone who holds no secret.
fn seal(store: &Store, input: &str, output: &str, to: Option<BTreeSet<UserId>>) -> Result {
    let group = current_group(store)?;
    let recipients = recipients(&group, to)?;
    let plaintext = console::read(input.as_ref())?;
    let sealed = recipients.seal(&plaintext, Context::new(CONTEXT), &mut SystemRng::new()?)?;
    let len = plaintext.len();
    let count = recipients.slots().count();
    let summary = format!("sealed {len} bytes to {count} of {} members", group.members().count());
    disk::write_output(Write::public(output.into(), sealed.as_bytes()), &summary)
}

/// Decrypt, after as many KeyUpdates as it takes to reach the roster that the message names.
///
/// The stored state stays as it was at the member's first entry, so every message since then opens.
/// A long-lived member would save it after each update, and keep a window of past rosters.
fn open(store: &Store, name: &UserId, input: &str, output: &str) -> Result {
    let history = store.history()?;
    let mut missed = history.since_entry(name)?.iter();
    let mut member = member_at_entry(store, &history, name)?;
    let sealed = Sealed::from_bytes(&console::read(input.as_ref())?)?;
    let opened = loop {
        match (member.open(&sealed, Context::new(CONTEXT)), missed.next()) {
            (Err(Error::UnknownRoster(_)), Some(event)) => follow(store, &mut member, event)?,
            (result, _) => break result?,
        }
    };
    let summary = format!("opened {} bytes", opened.plaintext().len());
    disk::write_output(Write::secret(output.into(), opened.plaintext()), &summary)
}

/// Encrypts a stream as a parcel, which depends on its recipients alone.
fn pack(
    store: &Store,
    input: &str,
    output: &str,
    to: Option<BTreeSet<UserId>>,
    hour: Option<Period>,
) -> Result {
    if output == stream::STANDARD && io::stdout().is_terminal() {
        return Err("a parcel is not text; name an output file, or pipe it".into());
    }
    let group = current_group(store)?;
    let recipients = recipients(&group, to)?;
    let count = recipients.slots().count();
    let members = group.members().count();
    let mut draft = Draft::to(recipients);
    if let Some(hour) = hour {
        draft = draft.dated(hour);
    }

    let mut source = Source::open(input, "packing")?;
    let mut sink = Sink::create(output, disk::PUBLIC)?;
    let mut writer = Writer::new(&draft, Context::new(CONTEXT), &mut sink, &mut SystemRng::new()?)?;
    let len = stream::copy(&mut source, &mut writer)?;
    writer.finish()?;
    drop(source);
    sink.finish(&format!("packed {len} bytes to {count} of {members} members"))
}

type Unwrap = fn(&Member, &Head, Context<'_>, Option<&Repair>) -> nicbe::Result<Opener>;

/// Decrypts a parcel, after as many KeyUpdates as it takes to learn its recipients' keys.
fn unpack(store: &Store, name: &UserId, input: &str, output: &str, unwrap: Unwrap) -> Result {
    let history = store.history()?;
    let mut missed = history.since_entry(name)?.iter();
    let mut member = member_at_entry(store, &history, name)?;
    let mut source = Source::open(input, "unpacking")?;
    let head = Head::read_from(&mut source)?;
    let opener = loop {
        match (unwrap(&member, &head, Context::new(CONTEXT), None), missed.next()) {
            (Err(Error::MissingKeys { .. }), Some(event)) => follow(store, &mut member, event)?,
            (Err(error @ Error::Damaged { flaw: Flaw::Commitment, .. }), _) => {
                return Err(format!("{error}. Here that call is unpack --legacy").into());
            }
            (result, _) => break result?,
        }
    };

    let mut sink = Sink::create(output, disk::SECRET)?;
    let len = stream::copy(&mut Reader::new(opener, source)?, &mut sink)?;
    sink.finish(&format!("unpacked {len} bytes"))
}

fn explain_step(error: nicbe::Error) -> String {
    match error {
        nicbe::Error::LongStep { from, to, .. } => {
            format!("hour {to} is over 400 days after hour {from}; check it, or add --any-step")
        }
        other => other.to_string(),
    }
}

/// Forgets in the member's key and in its state, since either would open the past.
fn forget(store: &Store, name: &UserId, before: Period, is_any_step: bool) -> Result {
    let change = store.begin()?;
    change.history.slot_of(name)?;
    let mut key = store.secret_key_if_kept(name)?;
    let mut member = store.member(name)?;
    if key.is_none() && member.is_none() {
        return Err(format!("{name} has no key or state here; run this where they are").into());
    }
    // One file may be ahead of the other, if that was restored from a backup.
    let already = [
        key.as_ref().and_then(SecretKey::earliest_period),
        member.as_ref().and_then(Member::earliest_period),
    ];
    let already = already.into_iter().flatten().max();
    let earliest = already.map_or(before, |already| already.max(before));
    // Catching up with the other file is never a slip, however long the step.
    let is_any_step = is_any_step || already == Some(earliest);

    let mut rng = SystemRng::new()?;
    if let Some(key) = &mut key {
        let params = store.sender_params()?;
        match is_any_step {
            true => key.forget_before_any_step(&params, earliest, &mut rng)?,
            false => key.forget_before(&params, earliest, &mut rng).map_err(explain_step)?,
        }
    }
    if let Some(member) = &mut member {
        match is_any_step {
            true => member.forget_before_any_step(earliest, &mut rng)?,
            false => member.forget_before(earliest, &mut rng).map_err(explain_step)?,
        }
    }
    let summary = format!("{name} opens only parcels dated from hour {earliest} on");
    change.replace_secrets(name, key.as_ref(), member.as_ref(), &summary)
}

fn current_group(store: &Store) -> Result<Group> {
    let history = store.history()?;
    history.check_derived()?;
    store.group(&history.members)
}

fn recipients(group: &Group, to: Option<BTreeSet<UserId>>) -> nicbe::Result<Recipients<'_>> {
    match to {
        Some(names) => group.only(&names),
        None => group.everyone(),
    }
}

/// The stored state. If that is lost, KeyDerive rebuilds it from the key and the public files.
fn member_at_entry(store: &Store, history: &History, name: &UserId) -> Result<Member> {
    if let Some(member) = store.member(name)? {
        return Ok(member);
    }
    let secret = store.secret_key(name)?;
    let keys = store.public_keys(&history.members_at_entry(name)?)?;
    let params = store.member_params(secret.certificate().slot())?;
    Ok(nicbe::key_derive(&params, store::group_id()?, &secret, &keys, &mut SystemRng::new()?)?)
}

/// KeyUpdate for an existing member.
fn follow(store: &Store, member: &mut Member, event: &Event) -> Result {
    match event {
        Event::Join(name) => member.key_update(KeyUpdate::Join(&store.public_key(name)?))?,
        Event::Leave(name) => {
            member.key_update(KeyUpdate::Leave(store.certificate(name)?.slot()))?
        }
        Event::Register(..) | Event::Derive(_) => {}
    }
    Ok(())
}
