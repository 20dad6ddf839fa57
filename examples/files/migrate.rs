//! Folders of releases up to `a06cd1b`. A new program needs none of this.
//!
//! Such a folder holds an open group, which a registry cannot adopt. It is read and sealed to as it
//! stands until its first `register`, `derive`, `join` or `leave`. That makes a registry, in which
//! everyone keeps their slot and each member gets one more key. A member whose folder is elsewhere
//! needs that file, and must run `forget` again if it has forgotten anything.
//!
//! The old keys and public files stay, and open what was sealed before:
//!
//! ```text
//! members/NAME/key, members/NAME/state   either one will do
//! public/authority, public/params/*, public/keys/NAME, public/certificates/NAME
//! public/history                         who registered, joined and left; later old-history
//! ```

use std::collections::BTreeSet;
use std::io::{Read, Write as _};

use nicbe::endpoint::FileStore;
use nicbe::{
    Certificate, Context, Error, Group, GroupId, KeyUpdate, Kind, Member, Params, PublicKey,
    Sealed, SecretKey, SystemRng, UserId,
};

use crate::commands::{CONTEXT, read_as};
use crate::console::{Result, say};
use crate::output::SECRET;
use crate::store::{Change, Keys, Slots, Store};
use crate::stream::{Sink, Source};
use crate::text;

pub const HISTORY: &str = "public/history";
const OLD_HISTORY: &str = "public/old-history";
const AUTHORITY: &str = "authority/state";
const SENDER_PARAMS: &str = "public/params/sender";

type Roster = BTreeSet<UserId>;

#[derive(Default)]
struct History {
    /// Who was last registered in each slot.
    holders: Slots,
    /// The members after each `derive`, `join` and `leave`.
    rosters: Vec<Roster>,
}

impl History {
    fn of(store: &Store) -> Result<Self> {
        store.load(if store.has(HISTORY) { HISTORY } else { OLD_HISTORY }, Self::parse)
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes)?.to_lowercase();
        let mut lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
        // Without this line, a file cut short could quietly undo a `leave`.
        if lines.next_back() != Some("end") {
            return Err("it ends early: its last line must be \"end\"".into());
        }
        let mut history = Self::default();
        for line in lines {
            let mut members = history.members();
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["register", name, slot] => {
                    history.holders.insert(slot.parse()?, name.parse()?);
                    continue;
                }
                ["derive" | "join", ref names @ ..] => {
                    members.extend(crate::users(names.iter().copied())?);
                }
                ["leave", name] => {
                    members.take(&crate::user(name)?).ok_or(format!("{line:?} names no member"))?;
                }
                _ => return Err(format!("unknown line {line:?}").into()),
            }
            history.rosters.push(members);
        }
        Ok(history)
    }

    fn members(&self) -> Roster {
        self.rosters.last().cloned().unwrap_or_default()
    }
}

/// Starts the change that gives an old folder its registry.
pub fn begin(store: &Store, files: FileStore) -> Result<Change> {
    // Otherwise each copy of `public/` could start a group of its own.
    if !store.has(AUTHORITY) {
        return Err(format!("there is no {AUTHORITY}; run this where the authority is").into());
    }
    let history = History::of(store)?;
    let members = history.members();
    let mut change = Change::first(files, sender_params(store)?.capacity())?;
    let mut holders = Vec::from_iter(&history.holders);
    holders.sort_by_key(|(_, name)| !members.contains(name));
    for (&slot, name) in holders {
        // A registry has no two members whose names are spelt alike.
        if let Err(Error::SimilarUser { member, .. }) =
            change.registry.directory().group()?.only([name])
        {
            say(format!("{name} is spelt like {member}, and must register by another name"))?;
            continue;
        }
        change.slots.insert(slot, name.clone());
        if members.contains(name) {
            change.enrol(store, name, slot)?;
        } else if history.rosters.iter().any(|roster| roster.contains(name)) {
            // The registry knows a leaver by a revoked key.
            change.enrol_at(name, slot)?;
            change.registry.revoke(name)?;
        }
    }
    say("this change upgrades the folder; each member needs its new members/NAME/key-* file")?;
    Ok(change)
}

/// An upgrade that was killed may have saved a registry that it never published. The store would
/// refuse to overwrite that.
pub fn discard_killed_upgrade(files: &mut FileStore) -> Result {
    let leftovers = ["authority/registry.new", "authority/registry", "authority/directory"];
    Ok(leftovers.into_iter().try_for_each(|file| files.remove(file))?)
}

/// Copies the history to where it stays, before the registry is published.
pub fn keep_history(files: &mut FileStore) -> Result {
    Ok(files.read(HISTORY)?.map_or(Ok(()), |history| files.write_public(OLD_HISTORY, &history))?)
}

/// Once there is a registry, deletes the old authority's secret, which is not encrypted, and the
/// history, by which an earlier release would go on sealing to those who have since left.
pub fn retire(files: &mut FileStore) -> Result {
    remove_staged(files)?;
    Ok([HISTORY, AUTHORITY].into_iter().try_for_each(|file| files.remove(file))?)
}

/// Deletes what a killed command of those releases left, which may be a key.
pub fn remove_staged(files: &mut FileStore) -> Result {
    for entry in std::fs::read_dir(files.folder())? {
        let name = entry?.file_name();
        if name.to_string_lossy().starts_with(".files-staged-") {
            files.remove(name)?;
        }
    }
    Ok(())
}

/// Whether `name` is a member of a folder that has no registry yet.
pub fn is_member(store: &Store, name: &UserId) -> Result<bool> {
    Ok(store.has(HISTORY) && History::of(store)?.members().contains(name))
}

/// The group of a folder that has no registry yet.
pub fn group(store: &Store) -> Result<Group> {
    let members = History::of(store)?.members();
    let keys = members.iter().map(|name| certificate(store, name).map(PublicKey::from));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    let authority = store.load("public/authority", text::parse)?;
    Ok(Group::new(&sender_params(store)?, authority, GroupId::new("files")?, &keys)?)
}

pub fn sender_params(store: &Store) -> Result<Params> {
    store.load(SENDER_PARAMS, Params::from_bytes)
}

/// The old key of `name`, from each file that has it. `forget` leaves only the key in `state`.
pub fn keys(store: &Store, name: &UserId) -> Result<Keys> {
    let decode = |bytes: &[u8]| match Kind::of(bytes)? {
        Kind::SecretKey => SecretKey::from_secret_bytes(bytes),
        _ => SecretKey::from_secret_bytes(
            &Member::from_secret_bytes(bytes)?.secret_key().to_secret_bytes(),
        ),
    };
    let files = ["key", "state"].map(|file| format!("members/{name}/{file}"));
    let files = files.iter().filter(|file| store.has(file));
    files.map(|file| Ok((file.clone(), store.load(file, decode)?))).collect()
}

pub fn is_old(store: &Store, key: &SecretKey) -> Result<bool> {
    Ok(store.has(SENDER_PARAMS) && sender_params(store)?.id() == key.certificate().params_id())
}

/// Tries `read` at each roster since `key` first entered the old group. `None` if it never did.
pub fn read_with<T>(
    store: &Store,
    key: &SecretKey,
    read: impl Fn(&Member) -> nicbe::Result<T>,
) -> Result<Option<nicbe::Result<T>>> {
    if !is_old(store, key)? {
        return Ok(None);
    }
    let own = key.certificate();
    let history = History::of(store)?;
    let mut rosters = history.rosters.iter().skip_while(|roster| !roster.contains(own.user()));
    let Some(mut roster) = rosters.next() else { return Ok(None) };
    let keys = roster.iter().map(|name| public_key(store, name)).collect::<Result<Vec<_>>>()?;
    let params = store.load(&format!("public/params/{}", own.slot()), Params::from_bytes)?;
    let mut rng = SystemRng::new()?;
    let mut member = nicbe::key_derive(&params, GroupId::new("files")?, key, &keys, &mut rng)?;
    loop {
        let next = match (read(&member), rosters.next()) {
            (Err(Error::UnknownRoster(_) | Error::MissingKeys { .. }), Some(next)) => next,
            (outcome, _) => return Ok(Some(outcome)),
        };
        for name in roster.difference(next) {
            member.key_update(KeyUpdate::Leave(certificate(store, name)?.slot()))?;
        }
        for name in next.difference(roster) {
            member.key_update(KeyUpdate::Join(&public_key(store, name)?))?;
        }
        roster = next;
    }
}

/// Whether `source` is what `seal` wrote in those releases.
pub fn is_sealed_message(source: &mut Source) -> Result<bool> {
    Ok(Kind::of(&source.peek(8)?) == Ok(Kind::Sealed))
}

pub fn open_sealed_message(store: &Store, name: &UserId, source: Source, output: &str) -> Result {
    let mut bytes = Vec::new();
    source.take(Sealed::MAX_PLAINTEXT_LEN as u64 + 4096).read_to_end(&mut bytes)?;
    let sealed = Sealed::from_bytes(&bytes)?;
    let opened = read_as(store, name, |member| member.open(&sealed, Context::new(CONTEXT)))?;
    let mut sink = Sink::create(output, SECRET)?;
    sink.write_all(opened.plaintext())?;
    sink.finish(&format!("opened {} bytes", opened.plaintext().len()))
}

fn certificate(store: &Store, name: &UserId) -> Result<Certificate> {
    store.load(&format!("public/certificates/{name}"), Certificate::from_bytes)
}

fn public_key(store: &Store, name: &UserId) -> Result<PublicKey> {
    store.load(&format!("public/keys/{name}"), PublicKey::from_bytes)
}
