//! The files. Nothing here uses an endpoint or the network.
//!
//! ```text
//! DIR/authority/registry, storage-key
//! DIR/public/directory
//! DIR/devices/NAME/ and DIR/sender/
//!     kit, storage-key, and either key (before the first run) or state (after it)
//!     parts/ID, for a file that is on its way, and files/ID, for one that has arrived
//! ```
//!
//! A device needs only its own folder, and the sender only its own and `public`. A real party
//! would keep its storage key apart from the other files, such as in a secure element.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use nicbe::endpoint::TransferId;
use nicbe::zeroize::Zeroizing;
use nicbe::{
    AuthorityKey, Directory, Error, Kit, Registry, SecretKey, SenderKey, StorageKey, SystemRng,
    UserId,
};

use crate::console::{Result, read};
use crate::disk::{
    LOCK, STAGED, cannot, decode, lock, make_folder, parent, remove, remove_folder, replace,
    sync_parent,
};

/// The outside sender's name, and its folder's.
pub const SENDER: &str = "sender";

const AUTHORITY: &str = "authority";
const REGISTRY: &str = "authority/registry";
const DIRECTORY: &str = "public/directory";
const STORAGE_KEY: &str = "storage-key";
const PARTS: &str = "parts";

/// All that was provisioned for one group.
pub struct Folder(pub PathBuf);

impl Folder {
    /// Makes the folder, which appears only once `fill` has written all of it.
    pub fn create(&self, fill: impl FnOnce(&Self) -> Result) -> Result {
        if fs::read_dir(&self.0).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(format!("{:?} is not empty", self.0).into());
        }
        // The name is fixed, so that the next try deletes the secrets that a killed one left.
        let mut name = self.0.file_name().ok_or("name a new folder")?.to_owned();
        name.push(STAGED);
        let scratch = self.0.with_file_name(name);
        make_folder(&scratch).map_err(cannot("write", &self.0))?;
        let _lock = lock(&scratch)?;
        let staged = Self(scratch.join(STAGED));
        remove_folder(&staged.0)?;
        let created = fill(&staged).and_then(|()| {
            let renamed = fs::rename(&staged.0, &self.0).and_then(|()| sync_parent(&self.0));
            Ok(renamed.map_err(cannot("write", &self.0))?)
        });
        let removed = remove_folder(&staged.0).and_then(|()| remove(&scratch.join(LOCK)));
        // Whatever else is in the scratch folder is not this program's, and keeps it there.
        let _ = fs::remove_dir(scratch);
        created.and(removed)
    }

    /// A lock to hold from before the registry is read until it has been written back.
    pub fn lock_authority(&self) -> Result<File> {
        lock(&self.0.join(AUTHORITY))
    }

    pub fn has_registry(&self) -> bool {
        self.0.join(REGISTRY).exists()
    }

    /// The registry, and the key that it is saved under.
    pub fn registry(&self) -> Result<(Registry, StorageKey)> {
        let storage = read_storage_key(&self.0.join(AUTHORITY))?;
        let secret = read(&self.0.join(REGISTRY))?;
        let directory = read(&self.0.join(DIRECTORY))?;
        let registry = match Registry::load(&secret, &directory, &storage) {
            // A command was killed between the two writes.
            Err(Error::DirectoryMismatch) => Registry::restore(&secret, &directory, &storage),
            loaded => loaded,
        };
        let registry =
            registry.map_err(|error| format!("cannot load {:?}'s registry: {error}", self.0))?;
        Ok((registry, storage))
    }

    pub fn write_registry(&self, registry: &Registry, storage: &StorageKey) -> Result {
        let secret = registry.to_encrypted_bytes(storage, &mut SystemRng::new()?)?;
        replace(&self.0.join(AUTHORITY).join(STORAGE_KEY), storage.expose_secret())?;
        replace(&self.0.join(DIRECTORY), &registry.directory().to_bytes())?;
        replace(&self.0.join(REGISTRY), &secret)
    }

    /// The directory, checked against `authority`. An [old](crate::migrate) folder has none.
    pub fn directory(&self, authority: AuthorityKey) -> Result<Option<Directory>> {
        let path = self.0.join(DIRECTORY);
        let read = || decode(&path, |bytes| Directory::from_bytes(bytes, authority));
        path.try_exists().map_err(cannot("read", &path))?.then(read).transpose()
    }

    pub fn device(&self, user: &UserId) -> Result<Home> {
        Home::open(self.device_path(user))
    }

    pub fn sender(&self) -> Result<Home> {
        Home::open(self.0.join(SENDER))
    }

    /// Refuses a name whose old folder is still there, since its state would be resumed.
    pub fn check_unused(&self, user: &UserId) -> Result {
        match self.device_path(user) {
            path if path.exists() => Err(format!("delete the old {path:?} first").into()),
            _ => Ok(()),
        }
    }

    pub fn write_device(&self, user: &UserId, kit: &Kit, key: &SecretKey) -> Result {
        write_home(&self.device_path(user), kit, &key.to_secret_bytes())
    }

    pub fn write_sender(&self, kit: &Kit, key: &SenderKey) -> Result {
        write_home(&self.0.join(SENDER), kit, &key.to_secret_bytes())
    }

    fn device_path(&self, user: &UserId) -> PathBuf {
        self.0.join("devices").join(user.to_string())
    }
}

/// The files of one device or of the sender. They are locked, since a state must never run twice.
pub struct Home {
    path: PathBuf,
    _lock: File,
}

impl Home {
    fn open(path: PathBuf) -> Result<Self> {
        Ok(Self { _lock: lock(&path)?, path })
    }

    pub fn kit(&self) -> Result<Zeroizing<Vec<u8>>> {
        read(&self.path.join("kit"))
    }

    pub fn key(&self) -> Result<Zeroizing<Vec<u8>>> {
        read(&self.path.join("key"))
    }

    pub fn storage_key(&self) -> Result<StorageKey> {
        read_storage_key(&self.path)
    }

    /// The saved state, unless this is the first run.
    pub fn state(&self) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let path = self.path.join("state");
        path.try_exists().map_err(cannot("read", &path))?.then(|| read(&path)).transpose()
    }

    /// Replaces the state. The key is then deleted, so that a lost state is an error, and not a
    /// fresh start that would accept old commands again.
    pub fn save(&self, bytes: &[u8]) -> Result {
        replace(&self.path.join("state"), bytes)?;
        remove(&self.path.join("key"))
    }

    /// Adds to the state, durably.
    pub fn append(&self, bytes: &[u8]) -> Result {
        let path = self.path.join("state");
        let append = |mut file: File| file.write_all(bytes).and_then(|()| file.sync_data());
        let appended = File::options().append(true).open(&path).and_then(append);
        Ok(appended.map_err(cannot("write", &path))?)
    }

    fn part_path(&self, id: TransferId) -> PathBuf {
        self.path.join(PARTS).join(id.to_string())
    }

    /// Writes into a file that is on its way, durably.
    pub fn write_part(&self, id: TransferId, offset: usize, bytes: &[u8]) -> Result {
        let path = self.part_path(id);
        if !path.exists() {
            replace(&path, &[])?;
        }
        let write = |mut file: File| {
            file.seek(SeekFrom::Start(offset as u64))?;
            file.write_all(bytes).and_then(|()| file.sync_data())
        };
        Ok(File::options()
            .write(true)
            .open(&path)
            .and_then(write)
            .map_err(cannot("write", &path))?)
    }

    pub fn read_part(
        &self,
        id: TransferId,
        offset: usize,
        len: usize,
    ) -> Result<Zeroizing<Vec<u8>>> {
        let path = self.part_path(id);
        let mut bytes = Zeroizing::new(vec![0; len]);
        let read = |mut file: File| {
            file.seek(SeekFrom::Start(offset as u64)).and_then(|_| file.read_exact(&mut bytes))
        };
        File::open(&path).and_then(read).map_err(cannot("read", &path))?;
        Ok(bytes)
    }

    /// Moves a whole file to its place, unless a killed run has. Its sender has no say in that
    /// name.
    pub fn keep_part(&self, id: TransferId) -> Result<PathBuf> {
        let part = self.part_path(id);
        let path = self.path.join("files").join(id.to_string());
        if part.exists() {
            let moved = make_folder(parent(&path)).and_then(|()| fs::rename(part, &path));
            moved.and_then(|()| sync_parent(&path)).map_err(cannot("write", &path))?;
        }
        Ok(path)
    }

    pub fn remove_part(&self, id: TransferId) -> Result {
        remove(&self.part_path(id))
    }

    pub fn remove_parts(&self) -> Result {
        remove_folder(&self.path.join(PARTS))
    }
}

fn write_home(path: &Path, kit: &Kit, key: &[u8]) -> Result {
    replace(&path.join("kit"), &kit.to_bytes())?;
    replace(&path.join(STORAGE_KEY), StorageKey::new(&mut SystemRng::new()?).expose_secret())?;
    replace(&path.join("key"), key)
}

fn read_storage_key(folder: &Path) -> Result<StorageKey> {
    let path = folder.join(STORAGE_KEY);
    let bytes = read(&path)?;
    let bytes = bytes[..].try_into().map_err(|_| format!("{path:?} is not 32 bytes long"))?;
    Ok(StorageKey::from_secret_bytes(bytes))
}
