//! What each command does with the registry, its directory and the members' keys.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};

use nicbe::parcel::{Draft, Head, Opener, Reader, Repair, Writer};
use nicbe::{
    Capacity, Certificate, Context, Error, Flaw, Member, Period, SecretKey, Slot, SystemRng, UserId,
};

use crate::console::{Result, say};
use crate::migrate;
use crate::output::{PUBLIC, SECRET};
use crate::store::{self, Change, Store};
use crate::stream::{self, Sink, Source};

pub const CONTEXT: &str = "files example";

pub fn setup(store: &Store, capacity: Capacity) -> Result {
    store.prepare()?;
    let files = store.lock()?;
    // Another setup may have finished before the lock was taken.
    store.prepare()?;
    Change::first(files, capacity)?.commit(&format!("{capacity} slots are ready"))
}

/// A leaver's slot is kept, so that it can join again, until `--slot` gives that away.
pub fn register(store: &Store, name: &UserId, slot: Option<Slot>) -> Result {
    let mut change = store.begin()?;
    let directory = change.registry.directory();
    let group = directory.group()?;
    if directory.users().chain(change.slots.values()).any(|user| user == name) {
        return Err(format!("{name} is already registered").into());
    }
    if let Err(error @ Error::SimilarUser { .. }) = group.only([name]) {
        return Err(error.into());
    }
    let holder = |slot| group.member(slot).map(Certificate::user).or(change.slots.get(&slot));
    let capacity = directory.params().capacity();
    let free = capacity.slots().find(|slot| holder(*slot).is_none());
    let full = format!("all {capacity} slots are taken; reuse a leaver's with --slot");
    let slot = slot.or(free).ok_or(full)?;
    if slot.get() > capacity.get() {
        return Err(Error::NoSuchSlot { slot, capacity }.into());
    }
    let has_left = |user| group.member(slot).is_none() && directory.revocations(user).is_ok();
    if let Some(holder) = holder(slot).filter(|user| !has_left(user)) {
        return Err(format!("slot {slot} is taken by {holder}").into());
    }
    change.slots.insert(slot, name.clone());
    change.commit(&format!("{name} has slot {slot}"))
}

pub fn join(store: &Store, names: BTreeSet<UserId>, summary: &str) -> Result {
    let mut change = store.begin()?;
    for name in &names {
        if change.registry.directory().users().any(|user| user == name) {
            return Err(format!("{name} is already a member").into());
        }
        let Some((&slot, _)) = change.slots.iter().find(|(_, user)| *user == name) else {
            return Err(format!("{name} is not registered, or its slot went to another").into());
        };
        change.enrol(store, name, slot)?;
    }
    change.commit(summary)
}

/// It needs nothing of the member's, so one whose folder is lost can still be removed.
pub fn leave(store: &Store, name: &UserId) -> Result {
    let mut change = store.begin()?;
    if change.registry.directory().users().any(|user| user == name) {
        change.registry.revoke(name)?;
    } else if !migrate::is_member(store, name)? {
        return Err(format!("{name} is not a member").into());
    }
    change.commit(&format!("{name} left"))
}

/// Whom a parcel is for, who signs it, and its date.
pub struct Address {
    pub to: Option<BTreeSet<UserId>>,
    pub from: Option<UserId>,
    pub hour: Option<Period>,
}

/// Only signing takes a secret.
pub fn pack(store: &Store, input: &str, output: &str, address: Address, verb: &str) -> Result {
    if output == stream::STANDARD && io::stdout().is_terminal() {
        return Err("a parcel is not text; name an output file, or pipe it".into());
    }
    let group = match store.directory()? {
        Some(directory) => directory.group()?,
        None => migrate::group(store)?,
    };
    let members = group.members().count();
    if members == 0 {
        return Err("there are no recipients; run derive first, or join".into());
    }
    let recipients = address.to.map_or_else(|| group.everyone(), |names| group.only(&names))?;
    let count = recipients.slots().count();
    let mut draft = Draft::to(recipients);
    if let Some(hour) = address.hour {
        draft = draft.dated(hour);
    }
    let keys;
    if let Some(name) = &address.from {
        keys = store.keys(name)?;
        let key = keys.values().find(|key| group.members().any(|own| own == key.certificate()));
        draft = draft.signed_by(key.ok_or(format!("{name} has no current key here"))?);
    }

    let mut source = Source::open(input, "packing")?;
    let mut sink = Sink::create(output, PUBLIC)?;
    let mut writer = Writer::new(&draft, Context::new(CONTEXT), &mut sink, &mut SystemRng::new()?)?;
    let len = stream::copy(&mut source, &mut writer)?;
    writer.finish()?;
    drop(source);
    sink.finish(&format!("{verb}ed {len} bytes to {count} of {members} members"))
}

type Unwrap = fn(&Member, &Head, Context<'_>, Option<&Repair>) -> nicbe::Result<Opener>;

pub fn unpack(
    store: &Store,
    name: &UserId,
    input: &str,
    output: &str,
    unwrap: Unwrap,
    verb: &str,
) -> Result {
    let mut source = Source::open(input, "unpacking")?;
    if migrate::is_sealed_message(&mut source)? {
        return migrate::open_sealed_message(store, name, source, output);
    }
    let head = Head::read_from(&mut source)?;
    let opener = read_as(store, name, |member| unwrap(member, &head, Context::new(CONTEXT), None))?;
    let mut reader = Reader::new(opener, source)?;
    let sender = reader.manifest().sender();
    let author = match sender.user().zip(sender.standing()) {
        Some((user, standing)) => format!("signed by {user}, who is {standing}"),
        None => "unsigned".into(),
    };
    let mut sink = Sink::create(output, SECRET)?;
    let len = stream::copy(&mut reader, &mut sink)?;
    drop(reader);
    sink.finish(&format!("{verb}ed {len} bytes, {author}"))
}

/// Tries `read` with each key that `name` has had. Each starts from a fresh kit, which has all that
/// it needs, so a member saves nothing but its keys.
pub fn read_as<T>(
    store: &Store,
    name: &UserId,
    read: impl Fn(&Member) -> nicbe::Result<T>,
) -> Result<T> {
    let directory = store.directory()?;
    let mut errors = Vec::new();
    for key in store.keys(name)?.values() {
        let kit = directory.as_ref().map(|directory| directory.kit_of_key(key.certificate()));
        let outcome = match kit {
            Some(Ok(kit)) => Some(read(&kit.start_member(key, &mut SystemRng::new()?)?)),
            _ => migrate::read_with(store, key, &read)?,
        };
        match outcome {
            Some(Ok(value)) => return Ok(value),
            Some(Err(error)) => errors.push(error),
            None => {}
        }
    }
    // The key that came nearest has the most useful error.
    errors.sort_by_key(|error| match error {
        Error::WrongGroup => 0,
        Error::NotARecipient => 1,
        _ => 2,
    });
    Err(match errors.pop() {
        Some(error @ Error::Damaged { flaw: Flaw::Commitment, .. }) => {
            format!("{error}. Here that call is unpack --legacy").into()
        }
        Some(error) => error.into(),
        None => format!("{name} has never been a member, or has no key here").into(),
    })
}

/// Forgets in each of the member's keys. If it is killed, run it again.
pub fn forget(store: &Store, name: &UserId, before: Period, is_any_step: bool) -> Result {
    let directory = store.directory()?;
    let mut files = store.lock()?;
    migrate::remove_staged(&mut files)?;
    let mut keys = store.keys(name)?;
    if keys.is_empty() {
        return Err(format!("{name} has no key here; run this where its keys are").into());
    }
    // One key may be ahead of another, if that was restored from a backup.
    let already = keys.values().filter_map(SecretKey::earliest_period).max();
    let earliest = already.map_or(before, |already| already.max(before));
    // Catching up with another key is never a slip, however long the step.
    let is_any_step = is_any_step || already == Some(earliest);

    let mut rng = SystemRng::new()?;
    for key in keys.values_mut() {
        let params = match &directory {
            _ if migrate::is_old(store, key)? => migrate::sender_params(store)?,
            Some(directory) if directory.authority() == key.certificate().authority() => {
                directory.params().sender_part()
            }
            // An upgrade that was killed left this key, and nothing was ever sealed to it.
            Some(_) => continue,
            None => return Err("get the latest public/, or finish the upgrade".into()),
        };
        if is_any_step {
            key.forget_before_any_step(&params, earliest, &mut rng)?;
        } else {
            key.forget_before(&params, earliest, &mut rng).map_err(explain_step)?;
        }
    }
    say(format!("{name} opens only parcels dated from hour {earliest} on"))?;
    store::write_keys(&mut files, &keys)
}

fn explain_step(error: Error) -> String {
    match error {
        Error::LongStep { from, to, .. } => {
            format!("hour {to} is over 400 days after hour {from}; check it, or add --any-step")
        }
        other => other.to_string(),
    }
}
