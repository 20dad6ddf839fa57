//! The authority's files. Nothing here uses an endpoint or the network.
//!
//! ```text
//! DIR/authority/                       the registry, and its storage-key
//! DIR/public/directory                 the registry's directory, as it was last published
//! DIR/devices/NAME/ and DIR/sender/    see home.rs
//! ```
//!
//! A device needs only its own folder, and the sender only its own and `public`. A real party
//! would keep its storage key apart from the other files, such as in a secure element.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use nicbe::endpoint::{FileError, FileStore};
use nicbe::{AuthorityKey, Directory, Kit, Registry, StorageKey, SystemRng, UserId};

use crate::console::{Result, read};
use crate::home::{self, Home, STORAGE_KEY};

/// The outside sender's name, and its folder's.
pub const SENDER: &str = "sender";

const AUTHORITY: &str = "authority";
const DIRECTORY: &str = "public/directory";

/// All that was provisioned for one group.
pub struct Folder(pub PathBuf);

impl Folder {
    /// Makes the folder, which appears only once `fill` has written all of it.
    pub fn create(&self, fill: impl FnOnce(&mut Office) -> Result) -> Result {
        if fs::read_dir(&self.0).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(format!("{:?} is not empty", self.0).into());
        }
        // The name is fixed, so that the next try deletes the secrets that a killed one left.
        let mut name = self.0.file_name().ok_or("name a new folder")?.to_owned();
        name.push(".staged");
        let scratch = FileStore::open(self.0.with_file_name(name))?;
        let staged = scratch.folder().join("new");
        home::remove_folder(&staged)?;
        let created = Office::open(&staged).and_then(|mut it| fill(&mut it)).and_then(|()| {
            fs::rename(&staged, &self.0)?;
            // Only Unix can sync a folder, which makes the new name outlast a power cut.
            if cfg!(unix) {
                File::open(self.0.join(".."))?.sync_all()?;
            }
            Ok(())
        });
        let removed = home::remove_folder(&staged);
        // Whatever else is in the scratch folder is not this program's, and keeps it there.
        let _ = fs::remove_file(scratch.folder().join("lock"));
        let _ = fs::remove_dir(scratch.folder());
        created.and(removed)
    }

    pub fn office(&self) -> Result<Office> {
        home::check_exists(&self.0.join(AUTHORITY))?;
        Office::open(&self.0)
    }

    /// The directory, checked against `authority`. An [old](crate::migrate) folder has none.
    pub fn directory(&self, authority: AuthorityKey) -> Result<Option<Directory>> {
        let path = self.0.join(DIRECTORY);
        let read = || decode(&path, |bytes| Directory::from_bytes(bytes, authority));
        path.try_exists()?.then(read).transpose()
    }

    pub fn device(&self, user: &UserId) -> Result<Home> {
        Home::open(&self.0.join(device_folder(user)))
    }

    pub fn sender(&self) -> Result<Home> {
        Home::open(&self.0.join(SENDER))
    }
}

pub fn device_folder(user: &UserId) -> PathBuf {
    Path::new("devices").join(user.to_string())
}

/// The folder while the authority changes it. No other command can until this is dropped.
pub struct Office {
    pub files: FileStore,
    authority: FileStore,
}

impl Office {
    fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            files: FileStore::open(path)?,
            authority: FileStore::open(path.join(AUTHORITY))?,
        })
    }

    pub fn has_registry(&self) -> Result<bool> {
        Ok(self.files.read(DIRECTORY)?.is_some())
    }

    /// The registry, and the key that it is saved under.
    pub fn load(&mut self) -> Result<(Registry, StorageKey)> {
        let storage = home::storage_key(&self.authority)?;
        let published = read(&self.files.folder().join(DIRECTORY))?;
        match self.authority.load_registry(&storage) {
            Ok(Some(registry)) if registry.directory().to_bytes() == *published => {
                Ok((registry, storage))
            }
            // A command was killed before it published, or a file is from a backup.
            Ok(_) | Err(FileError::Refused(_)) => {
                let secret = self.authority.folder().join("registry");
                let registry = decode(&secret, |it| Registry::restore(it, &published, &storage))?;
                self.save(&registry, &storage).map(|()| (registry, storage))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub fn save(&mut self, registry: &Registry, storage: &StorageKey) -> Result {
        self.authority.save_registry(registry, storage, &mut SystemRng::new()?)?;
        Ok(self.files.write(DIRECTORY, &registry.directory().to_bytes())?)
    }

    pub fn save_first(&mut self, registry: &Registry) -> Result {
        let storage = StorageKey::new(&mut SystemRng::new()?);
        self.authority.write(STORAGE_KEY, storage.expose_secret())?;
        self.save(registry, &storage)
    }

    /// Writes what a device or the sender needs for its first run.
    pub fn write_home(&mut self, folder: &Path, kit: &Kit, key: &[u8]) -> Result {
        let storage = StorageKey::new(&mut SystemRng::new()?);
        self.files.write(folder.join(home::KIT), &kit.to_bytes())?;
        self.files.write(folder.join(STORAGE_KEY), storage.expose_secret())?;
        Ok(self.files.write(folder.join(home::KEY), key)?)
    }
}

pub fn decode<T>(path: &Path, from_bytes: impl Fn(&[u8]) -> nicbe::Result<T>) -> Result<T> {
    from_bytes(&read(path)?).map_err(|error| format!("cannot read {path:?}: {error}").into())
}
