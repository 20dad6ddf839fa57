//! What is kept where.
//!
//! ```text
//! storage-key                   secret: move it off this disk, and leave a link in its place
//! authority/registry            the registry's secret, encrypted under the storage key
//! members/NAME/key-SLOT-SERIAL  secret: one for each time that NAME has joined
//! public/authority-key          the key that the directory is checked against
//! public/directory              the parameters, and every public key and revocation
//! lock                          there while a command changes the folder
//! ```
//!
//! A change replaces the registry's secret first and the directory last, and readers go by the
//! directory, so they need no lock. If a change is killed between the two, the next one finishes a
//! `leave` and undoes a `join`. The next command of any kind deletes its temporary files.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nicbe::zeroize::Zeroizing;
use nicbe::{Capacity, Directory, GroupId, Registry, SecretKey, StorageKey, SystemRng, UserId};

use crate::console::{self, Result};
use crate::disk::{self, Lock, Write};
use crate::{migrate, text};

const STORAGE_KEY: &str = "storage-key";
const REGISTRY: &str = "authority/registry";
const AUTHORITY_KEY: &str = "public/authority-key";
const DIRECTORY: &str = "public/directory";

/// A user's keys, by their files.
pub type Keys = BTreeMap<PathBuf, SecretKey>;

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
        let paths = ["public", "members", "authority", STORAGE_KEY].map(|name| self.path(name));
        match paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => Err(format!("{path:?} already exists; setup never overwrites").into()),
            None => Ok(()),
        }
    }

    pub fn lock(&self) -> Result<Lock> {
        Lock::take(&self.root)
    }

    /// Starts a change. No other can start until it is dropped.
    pub fn begin(&self) -> Result<Change<'_>> {
        self.check_set_up()?;
        let lock = self.lock()?;
        if !self.has(DIRECTORY) {
            return migrate::begin(self, lock);
        }
        let key =
            self.load(STORAGE_KEY, |bytes| bytes.try_into().map(StorageKey::from_secret_bytes))?;
        let secret = console::read(&self.path(REGISTRY))?;
        let directory = console::read(&self.path(DIRECTORY))?;
        let registry = match Registry::load(&secret, &directory, &key) {
            Err(nicbe::Error::DirectoryMismatch) => self.restore(&secret, &directory, &key)?,
            loaded => loaded?,
        };
        migrate::retire(self)?;
        Ok(Change { store: self, registry, key, writes: Vec::new(), _lock: lock })
    }

    /// Mends the folder after a kill, or after one of the two files was put back from a backup.
    fn restore(&self, secret: &[u8], directory: &[u8], key: &StorageKey) -> Result<Registry> {
        let mut registry = Registry::restore(secret, directory, key)?;
        // Nobody can seal to a key that never reached the directory, so its user joins again.
        for name in registry.missing_keys().cloned().collect::<Vec<_>>() {
            registry.revoke(&name)?;
            registry.invite(&name)?;
        }
        let writes = self.saving(&registry, key, Vec::new())?;
        disk::write_all(&self.root, &writes, "the registry and its directory disagreed; restored")?;
        Ok(registry)
    }

    /// The secret goes first, so that it knows of every key that reaches the disk.
    fn saving(
        &self,
        registry: &Registry,
        key: &StorageKey,
        more: Vec<Write>,
    ) -> Result<Vec<Write>> {
        let secret = registry.to_encrypted_bytes(key, &mut SystemRng::new()?)?;
        let mut writes = vec![Write::secret(self.path(REGISTRY), secret)];
        writes.extend(more);
        writes.push(Write::public(self.path(DIRECTORY), registry.directory().to_bytes()));
        Ok(writes)
    }

    fn check_set_up(&self) -> Result {
        if !self.has(DIRECTORY) && !self.has(migrate::HISTORY) {
            return Err(format!("{:?} has no {DIRECTORY}; run setup first", self.root).into());
        }
        Ok(())
    }

    /// A folder of an earlier release has none until its first change.
    pub fn directory(&self) -> Result<Option<Directory>> {
        self.check_set_up()?;
        Lock::clean_up(&self.root);
        if !self.has(DIRECTORY) {
            return Ok(None);
        }
        let authority = self.load(AUTHORITY_KEY, text::parse)?;
        self.load(DIRECTORY, |bytes| Directory::from_bytes(bytes, authority)).map(Some)
    }

    pub fn keys(&self, name: &UserId) -> Result<Keys> {
        let folder = self.path(&format!("members/{name}"));
        let files = match fs::read_dir(&folder).and_then(Iterator::collect::<io::Result<Vec<_>>>) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            files => files.map_err(|error| format!("cannot read {folder:?}: {error}"))?,
        };
        let mut keys = migrate::keys(self, name)?;
        for file in
            files.iter().filter(|file| file.file_name().to_string_lossy().starts_with("key-"))
        {
            keys.insert(file.path(), load(&file.path(), SecretKey::from_secret_bytes)?);
        }
        Ok(keys)
    }

    /// The caller holds the [lock](Self::lock).
    pub fn replace_keys(&self, keys: Keys, summary: &str) -> Result {
        let writes = keys.into_iter().map(|(path, key)| Write::secret(path, key.to_secret_bytes()));
        disk::write_all(&self.root, &writes.collect::<Vec<_>>(), summary)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.root.join(file)
    }

    /// If that cannot be told, reading the file gives the reason.
    pub fn has(&self, file: &str) -> bool {
        self.path(file).try_exists().unwrap_or(true)
    }

    pub fn load<T, E: Into<Box<dyn Error>>>(
        &self,
        file: &str,
        decode: impl Fn(&[u8]) -> std::result::Result<T, E>,
    ) -> Result<T> {
        load(&self.path(file), decode)
    }
}

fn load<T, E: Into<Box<dyn Error>>>(
    path: &Path,
    decode: impl Fn(&[u8]) -> std::result::Result<T, E>,
) -> Result<T> {
    decode(&console::read(path)?).map_err(|error| format!("{path:?}: {}", error.into()).into())
}

/// The registry, and the files that go with its next state. Nothing is written before `commit`.
pub struct Change<'a> {
    store: &'a Store,
    pub registry: Registry,
    key: StorageKey,
    pub writes: Vec<Write>,
    _lock: Lock,
}

impl<'a> Change<'a> {
    /// The change that gives a folder its registry. Its parameters and authority set the group
    /// apart from every other folder's.
    pub fn first(store: &'a Store, lock: Lock, capacity: Capacity) -> Result<Self> {
        let mut rng = SystemRng::new()?;
        let params =
            nicbe::globe_setup_with_progress(capacity, &mut rng, console::progress("setup"));
        let registry = Registry::new(&params, GroupId::closed("files")?, &mut rng)?;
        let key = StorageKey::new(&mut rng);
        let authority = format!("{}\n", registry.directory().authority());
        let writes = vec![
            Write::secret(store.path(STORAGE_KEY), Zeroizing::new(*key.expose_secret())),
            Write::public(store.path(AUTHORITY_KEY), authority),
        ];
        Ok(Self { store, registry, key, writes, _lock: lock })
    }

    /// Makes `name` a member. Its new key starts by forgetting what its earlier ones have.
    pub fn enrol(&mut self, name: &UserId) -> Result {
        let mut rng = SystemRng::new()?;
        let mut key = self.registry.enrol(name, &mut rng)?;
        let earlier = self.store.keys(name)?;
        if let Some(earliest) = earlier.values().filter_map(SecretKey::earliest_period).max() {
            key.forget_before_any_step(self.registry.directory().params(), earliest, &mut rng)?;
        }
        let own = key.certificate();
        let file = format!("members/{name}/key-{}-{}", own.slot(), own.serial());
        self.writes.push(Write::secret(self.store.path(&file), key.to_secret_bytes()));
        Ok(())
    }

    pub fn commit(self, summary: &str) -> Result {
        let writes = self.store.saving(&self.registry, &self.key, self.writes)?;
        disk::write_all(&self.store.root, &writes, summary)?;
        migrate::retire(self.store)
    }
}
