//! What is kept where.
//!
//! ```text
//! authority/state            secret: the authority's key, and the slots it gave out
//! members/NAME/key           secret: from `register`
//! members/NAME/state         secret: from `derive` or the first `join`; a reader can do without it
//! public/authority           the key that certificates are checked against
//! public/params/sender       the sender's part of the parameters
//! public/params/SLOT         each member's part
//! public/keys/NAME           a public key
//! public/certificates/NAME   all that a sender needs of it
//! public/history             who registered, joined and left
//! lock                       there while a command changes the folder
//! ```
//!
//! A change replaces the history last, and a user's file counts only once the history accounts for
//! it. After that only `forget` changes it. So a command that is killed has happened wholly or not
//! at all, and the commands that encrypt and decrypt need no lock. The next command deletes its
//! temporary files.

use std::collections::BTreeSet;
use std::error::Error;
use std::fs;
use std::path::PathBuf;

use nicbe::{
    Authority, Certificate, Group, GroupId, Member, Params, PublicKey, SecretKey, Slot, UserId,
};

use crate::console::{self, Result};
use crate::disk::{self, Lock, Write};
use crate::history::History;
use crate::text;

const AUTHORITY: &str = "authority/state";
const AUTHORITY_KEY: &str = "public/authority";
const SENDER_PARAMS: &str = "public/params/sender";
const HISTORY: &str = "public/history";

/// A folder has one group. Its parameters and authority set it apart from every other folder's.
pub fn group_id() -> nicbe::Result<GroupId> {
    GroupId::new("files")
}

pub struct Store {
    root: PathBuf,
}

impl Store {
    pub fn new(root: &str) -> Self {
        Self { root: root.into() }
    }

    /// Makes the folder, and refuses one that is in use.
    pub fn prepare(&self) -> Result {
        fs::create_dir_all(&self.root).map_err(disk::cannot_write(&self.root))?;
        let paths = ["public", "members", "authority"].map(|name| self.root.join(name));
        match paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => Err(format!("{path:?} already exists; setup never overwrites").into()),
            None => Ok(()),
        }
    }

    pub fn create(&self, params: &Params, authority: &Authority) -> Result {
        let mut writes = vec![
            self.secret(AUTHORITY, authority.to_secret_bytes()),
            self.public(AUTHORITY_KEY, format!("{}\n", authority.key())),
            self.public(SENDER_PARAMS, params.sender_part().to_bytes()),
        ];
        for slot in params.capacity().slots() {
            let part = params.member_part(slot)?;
            writes.push(self.public(&format!("public/params/{slot}"), part.to_bytes()));
        }
        writes.push(self.public(HISTORY, History::default().to_string()));

        let _lock = Lock::take(&self.root)?;
        // Another setup may have finished while this one computed.
        self.prepare()?;
        disk::write_all(&self.root, &writes, &format!("{} slots are ready", params.capacity()))
    }

    /// Starts a change. No other can start until it is dropped.
    pub fn begin(&self) -> Result<Change<'_>> {
        self.check_set_up()?;
        let lock = Lock::take(&self.root)?;
        Ok(Change {
            store: self,
            history: self.load(HISTORY, History::parse)?,
            writes: Vec::new(),
            _lock: lock,
        })
    }

    fn check_set_up(&self) -> Result {
        match self.root.join(HISTORY).try_exists() {
            Ok(false) => Err(format!("{:?} has no {HISTORY}; run setup first", self.root).into()),
            _ => Ok(()),
        }
    }

    pub fn history(&self) -> Result<History> {
        self.check_set_up()?;
        Lock::clean_up(&self.root);
        self.load(HISTORY, History::parse)
    }

    pub fn authority(&self) -> Result<Authority> {
        self.load(AUTHORITY, Authority::from_secret_bytes)
    }

    pub fn sender_params(&self) -> Result<Params> {
        self.load(SENDER_PARAMS, Params::from_bytes)
    }

    pub fn member_params(&self, slot: Slot) -> Result<Params> {
        self.load(&format!("public/params/{slot}"), Params::from_bytes)
    }

    pub fn certificate(&self, name: &UserId) -> Result<Certificate> {
        self.load(&format!("public/certificates/{name}"), Certificate::from_bytes)
    }

    pub fn public_key(&self, name: &UserId) -> Result<PublicKey> {
        self.load(&format!("public/keys/{name}"), PublicKey::from_bytes)
    }

    pub fn public_keys(&self, names: &BTreeSet<UserId>) -> Result<Vec<PublicKey>> {
        names.iter().map(|name| self.public_key(name)).collect()
    }

    pub fn secret_key(&self, name: &UserId) -> Result<SecretKey> {
        self.load(&format!("members/{name}/key"), SecretKey::from_secret_bytes)
    }

    /// The stored key, or `None` if it is lost.
    pub fn secret_key_if_kept(&self, name: &UserId) -> Result<Option<SecretKey>> {
        let is_lost = self.is_missing(&format!("members/{name}/key"));
        if is_lost { Ok(None) } else { self.secret_key(name).map(Some) }
    }

    /// The stored state, or `None` if it is lost.
    pub fn member(&self, name: &UserId) -> Result<Option<Member>> {
        let file = format!("members/{name}/state");
        if self.is_missing(&file) {
            return Ok(None);
        }
        let member = self.load(&file, Member::from_secret_bytes);
        Ok(Some(member.map_err(|error| format!("{error}, or delete it to use the member's key"))?))
    }

    /// The group of `members`, from O(n) public bytes.
    pub fn group(&self, members: &BTreeSet<UserId>) -> Result<Group> {
        let pinned =
            self.load(AUTHORITY_KEY, |bytes| -> Result<_> { Ok(text::decode(bytes)?.parse()?) })?;
        let keys = members.iter().map(|name| self.certificate(name).map(PublicKey::from));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        Ok(Group::new(&self.sender_params()?, pinned, group_id()?, &keys)?)
    }

    fn is_missing(&self, file: &str) -> bool {
        matches!(self.root.join(file).try_exists(), Ok(false))
    }

    fn load<T, E: Into<Box<dyn Error>>>(
        &self,
        file: &str,
        decode: impl Fn(&[u8]) -> std::result::Result<T, E>,
    ) -> Result<T> {
        let path = self.root.join(file);
        decode(&console::read(&path)?).map_err(|error| format!("{path:?}: {}", error.into()).into())
    }

    fn public(&self, file: &str, bytes: impl AsRef<[u8]> + 'static) -> Write<'static> {
        Write::public(self.root.join(file), bytes)
    }

    fn secret(&self, file: &str, bytes: impl AsRef<[u8]> + 'static) -> Write<'static> {
        Write::secret(self.root.join(file), bytes)
    }
}

/// A longer history and the files that go with it. Nothing is written before `commit`.
pub struct Change<'a> {
    store: &'a Store,
    pub history: History,
    writes: Vec<Write<'static>>,
    _lock: Lock,
}

impl Change<'_> {
    pub fn save_keys(&mut self, authority: &Authority, public: &PublicKey, secret: &SecretKey) {
        let store = self.store;
        let name = public.certificate().user();
        self.writes.extend([
            // First, so that the authority never forgets a serial that it has issued.
            store.secret(AUTHORITY, authority.to_secret_bytes()),
            store.secret(&format!("members/{name}/key"), secret.to_secret_bytes()),
            store.public(&format!("public/keys/{name}"), public.to_bytes()),
            store.public(&format!("public/certificates/{name}"), public.certificate().to_bytes()),
        ]);
    }

    pub fn save_member(&mut self, name: &UserId, member: &Member) {
        let file = format!("members/{name}/state");
        self.writes.push(self.store.secret(&file, member.to_secret_bytes()));
    }

    /// Replaces those of a member's files that it has, and leaves the history alone.
    ///
    /// The old state is deleted first if the key can rebuild it. So if the command is killed, no
    /// old file is left beside a new one.
    pub fn replace_secrets(
        mut self,
        name: &UserId,
        key: Option<&SecretKey>,
        member: Option<&Member>,
        summary: &str,
    ) -> Result {
        let store = self.store;
        if let Some(key) = key {
            self.writes.push(store.secret(&format!("members/{name}/key"), key.to_secret_bytes()));
        }
        if let Some(member) = member {
            let state = store.secret(&format!("members/{name}/state"), member.to_secret_bytes());
            self.writes.push(if key.is_some() { state.deleting_first() } else { state });
        }
        disk::write_all(&store.root, &self.writes, summary)
    }

    pub fn commit(mut self, summary: &str) -> Result {
        self.writes.push(self.store.public(HISTORY, self.history.to_string()));
        disk::write_all(&self.store.root, &self.writes, summary)
    }
}
