//! What is kept where.
//!
//! ```text
//! storage-key                   secret: move it off this disk, and leave a link in its place
//! authority/                    the registry, whose secret is encrypted under the storage key
//! authority/slots               who was last registered in each slot
//! members/NAME/key-SLOT-SERIAL  secret: one for each time that NAME has joined
//! public/authority-key          the key that the directory is checked against
//! public/directory              the parameters, and every public key and revocation
//! ```
//!
//! A change saves the registry first and publishes its directory last, and readers go by that, so
//! they need no lock. If a change is killed between the two, the next one finishes a `leave` and
//! undoes a `join`.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;
use std::{fs, io};

use nicbe::endpoint::{FileError, FileStore};
use nicbe::{
    Capacity, Directory, GroupId, Registry, SecretKey, Slot, StorageKey, SystemRng, UserId, device,
};

use crate::console::{self, Result, say};
use crate::{migrate, text};

const STORAGE_KEY: &str = "storage-key";
const AUTHORITY: &str = "authority";
const SLOTS: &str = "authority/slots";
const AUTHORITY_KEY: &str = "public/authority-key";
const DIRECTORY: &str = "public/directory";

/// A user's keys, by the names of their files.
pub type Keys = BTreeMap<String, SecretKey>;

/// Who was last registered in each slot. A leaver stays here.
pub type Slots = BTreeMap<Slot, UserId>;

pub struct Store {
    root: PathBuf,
}

impl Store {
    pub fn new(root: &str) -> Self {
        Self { root: root.into() }
    }

    /// Makes the folder, and refuses one that is in use.
    pub fn prepare(&self) -> Result {
        let root = &self.root;
        fs::create_dir_all(root).map_err(|error| format!("cannot write {root:?}: {error}"))?;
        let paths = ["public", "members", AUTHORITY, STORAGE_KEY].map(|name| self.path(name));
        match paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => Err(format!("{path:?} already exists; setup never overwrites").into()),
            None => Ok(()),
        }
    }

    /// The right to change the folder, and the way to do so.
    pub fn lock(&self) -> Result<FileStore> {
        match FileStore::open(&self.root) {
            Err(FileError::InUse { .. }) => Err("another command is running; retry".into()),
            files => Ok(files?),
        }
    }

    /// Starts a change. No other can start until it is dropped.
    pub fn begin(&self) -> Result<Change> {
        self.check_set_up()?;
        let files = self.lock()?;
        if !self.has(DIRECTORY) {
            return migrate::begin(self, files);
        }
        let key =
            self.load(STORAGE_KEY, |bytes| bytes.try_into().map(StorageKey::from_secret_bytes))?;
        let published = console::read(&self.path(DIRECTORY))?;
        let loaded = FileStore::open(self.path(AUTHORITY))?.load_registry(&key);
        let (registry, is_restored) = match loaded {
            Ok(Some(registry)) if registry.directory().to_bytes() == *published => {
                (registry, false)
            }
            Ok(_) | Err(FileError::Refused(_)) => (self.restore(&published, &key)?, true),
            Err(error) => return Err(error.into()),
        };
        // A backup of the registry alone lacks it. Members are known from the directory.
        let slots = if self.has(SLOTS) { self.load(SLOTS, parse_slots)? } else { Slots::new() };
        let mut change = Change { files, registry, slots, key, is_first: false, keys: Keys::new() };
        if is_restored {
            change.commit("the registry and its directory disagreed; restored")?;
        }
        migrate::retire(&mut change.files)?;
        Ok(change)
    }

    /// Mends the registry after a kill, or after a file was put back from a backup.
    fn restore(&self, published: &[u8], key: &StorageKey) -> Result<Registry> {
        let secret = console::read(&self.path(AUTHORITY).join("registry"))?;
        let mut registry = Registry::restore(&secret, published, key)?;
        // Nobody can seal to a key that was never published, so its user joins again.
        for name in registry.missing_keys().cloned().collect::<Vec<_>>() {
            registry.revoke(&name)?;
        }
        Ok(registry)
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
        let files = files.iter().filter_map(|file| file.file_name().into_string().ok());
        for file in files.filter(|file| file.starts_with("key-")) {
            let file = format!("members/{name}/{file}");
            keys.insert(file.clone(), self.load(&file, SecretKey::from_secret_bytes)?);
        }
        Ok(keys)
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
        let path = self.path(file);
        decode(&console::read(&path)?).map_err(|error| format!("{path:?}: {}", error.into()).into())
    }
}

fn parse_slots(bytes: &[u8]) -> Result<Slots> {
    let entry = |line: &str| {
        let (slot, name) = line.split_once(' ').ok_or("a line lacks its slot or name")?;
        Ok((slot.parse()?, name.parse()?))
    };
    text::decode(bytes)?.lines().map(entry).collect()
}

pub fn write_keys(files: &mut FileStore, keys: &Keys) -> Result {
    Ok(keys.iter().try_for_each(|(file, key)| files.write(file, &key.to_secret_bytes()))?)
}

/// The registry, and the keys that go with its next state. Nothing is written before `commit`.
pub struct Change {
    files: FileStore,
    pub registry: Registry,
    pub slots: Slots,
    key: StorageKey,
    is_first: bool,
    keys: Keys,
}

impl Change {
    /// The change that gives a folder its registry. Its parameters and authority set the group
    /// apart from every other folder's.
    pub fn first(files: FileStore, capacity: Capacity) -> Result<Self> {
        let mut rng = SystemRng::new()?;
        let params =
            nicbe::globe_setup_with_progress(capacity, &mut rng, console::progress("setup"));
        let registry = Registry::new(&params, GroupId::closed("files")?, &mut rng)?;
        let key = StorageKey::new(&mut rng);
        Ok(Self { files, registry, slots: Slots::new(), key, is_first: true, keys: Keys::new() })
    }

    /// Makes `name` a member. Its new key starts by forgetting what its earlier ones have.
    pub fn enrol(&mut self, store: &Store, name: &UserId, slot: Slot) -> Result {
        let mut rng = SystemRng::new()?;
        let mut key = self.enrol_at(name, slot)?;
        let earlier = store.keys(name)?;
        if let Some(earliest) = earlier.values().filter_map(SecretKey::earliest_period).max() {
            key.forget_before_any_step(self.registry.directory().params(), earliest, &mut rng)?;
        }
        let own = key.certificate();
        self.keys.insert(format!("members/{name}/key-{}-{}", own.slot(), own.serial()), key);
        Ok(())
    }

    /// Only `--slot` calls for a request. Where any free slot will do, this is `Registry::enrol`.
    pub fn enrol_at(&mut self, name: &UserId, slot: Slot) -> nicbe::Result<SecretKey> {
        let mut rng = SystemRng::new()?;
        let directory = self.registry.directory();
        let (request, pending) = device::request_key(
            directory.params(),
            directory.authority(),
            slot,
            name.clone(),
            &mut rng,
        )?;
        self.registry.enrol_request(name, &request, &mut rng)?;
        self.registry.directory().kit(name)?.finish_key(&pending)
    }

    /// The `summary` is printed first, so that a failure to print changes nothing.
    pub fn commit(&mut self, summary: &str) -> Result {
        say(summary)?;
        let Self { files, registry, slots, key, .. } = self;
        if self.is_first {
            migrate::discard_killed_upgrade(files)?;
            files.write(STORAGE_KEY, key.expose_secret())?;
            let authority = format!("{}\n", registry.directory().authority());
            files.write_public(AUTHORITY_KEY, authority.as_bytes())?;
            migrate::keep_history(files)?;
        }
        let slots: String = slots.iter().map(|(slot, name)| format!("{slot} {name}\n")).collect();
        files.write(SLOTS, slots.as_bytes())?;
        // The registry goes before the keys, so that it knows of every one that reaches the disk.
        let mut authority = FileStore::open(files.folder().join(AUTHORITY))?;
        authority.save_registry(registry, key, &mut SystemRng::new()?)?;
        write_keys(files, &self.keys)?;
        files.write_public(DIRECTORY, &registry.directory().to_bytes())?;
        migrate::retire(files)
    }
}
