//! The folder of one device, or of the sender.
//!
//! ```text
//! kit, storage-key
//! key               until the first run has saved the endpoint
//! state, lasting    the endpoint, as `FileStore` keeps it
//! parts/ID          a file that is on its way
//! parts/unfinished  the last one that did not arrive, in case it is offered again
//! files/ID          one that has arrived
//! ```

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use nicbe::StorageKey;
use nicbe::endpoint::{Endpoint, FileStore, Output, Time, TransferId};
use nicbe::zeroize::Zeroizing;

use crate::console::{Result, read};

pub const KIT: &str = "kit";
pub const KEY: &str = "key";
pub const STORAGE_KEY: &str = "storage-key";
const PARTS: &str = "parts";
const UNFINISHED: &str = "parts/unfinished";

pub struct Home {
    pub store: FileStore,
}

impl Home {
    pub fn open(path: &Path) -> Result<Self> {
        check_exists(path)?;
        Ok(Self { store: FileStore::open(path)? })
    }

    pub fn read(&self, name: &str) -> Result<Zeroizing<Vec<u8>>> {
        read(&self.store.folder().join(name))
    }

    /// The key is deleted once the endpoint is saved. So a lost folder is an error, and not a fresh
    /// start that would accept old commands again.
    pub fn poll(&mut self, endpoint: &mut Endpoint, now: Time) -> Result<Option<Output>> {
        let output = self.store.poll(endpoint, now)?;
        self.store.remove(KEY)?;
        Ok(output)
    }

    fn part(id: TransferId) -> PathBuf {
        Path::new(PARTS).join(id.to_string())
    }

    fn open_part(&self, id: TransferId, offset: usize) -> Result<File> {
        let path = self.store.folder().join(Self::part(id));
        let file = File::options().read(true).write(true).open(&path);
        let mut file = file.map_err(|error| format!("cannot open {path:?}: {error}"))?;
        file.seek(SeekFrom::Start(offset as u64))?;
        Ok(file)
    }

    /// Writes into a file that is on its way, durably.
    pub fn write_part(&mut self, id: TransferId, offset: usize, bytes: &[u8]) -> Result {
        if !self.store.folder().join(Self::part(id)).exists() {
            self.store.write(Self::part(id), &[])?;
        }
        let mut file = self.open_part(id, offset)?;
        Ok(file.write_all(bytes).and_then(|()| file.sync_data())?)
    }

    pub fn read_part(
        &self,
        id: TransferId,
        offset: usize,
        len: usize,
    ) -> Result<Zeroizing<Vec<u8>>> {
        let mut bytes = Zeroizing::new(vec![0; len]);
        self.open_part(id, offset)?.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// Moves a whole file to its place, unless a killed run has. Its sender has no say in that
    /// name.
    pub fn keep_part(&mut self, id: TransferId) -> Result<PathBuf> {
        let name = Path::new("files").join(id.to_string());
        if let Some(bytes) = self.store.read(Self::part(id))? {
            self.store.write(&name, &bytes)?;
        }
        self.store.remove(Self::part(id))?;
        Ok(self.store.folder().join(name))
    }

    /// Sets aside what has arrived of a file whose transfer has ended.
    pub fn shelve_part(&self, id: TransferId) -> Result {
        self.rename_if_present(Self::part(id), UNFINISHED)
    }

    /// Starts an accepted file from the unfinished one if the endpoint has `kept` any of that, and
    /// otherwise deletes the unfinished one.
    pub fn start_part(&mut self, id: TransferId, kept: usize) -> Result {
        if kept == 0 {
            return Ok(self.store.remove(UNFINISHED)?);
        }
        self.rename_if_present(UNFINISHED, Self::part(id))
    }

    /// A power cut can undo this. The file then fails its hash, and is sent again.
    fn rename_if_present(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result {
        let from = self.store.folder().join(from);
        match fs::rename(&from, self.store.folder().join(to)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            renamed => Ok(renamed.map_err(|error| format!("cannot rename {from:?}: {error}"))?),
        }
    }

    pub fn remove_parts(&self) -> Result {
        remove_folder(&self.store.folder().join(PARTS))
    }
}

pub fn storage_key(store: &FileStore) -> Result<StorageKey> {
    let path = store.folder().join(STORAGE_KEY);
    let bytes = read(&path)?;
    let bytes = bytes[..].try_into().map_err(|_| format!("{path:?} is not 32 bytes long"))?;
    Ok(StorageKey::from_secret_bytes(bytes))
}

/// A store would make the folder, whatever slip is in its name.
pub fn check_exists(path: &Path) -> Result {
    Ok(path.metadata().map(drop).map_err(|error| format!("cannot open {path:?}: {error}"))?)
}

pub fn remove_folder(path: &Path) -> Result {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.map_err(|error| format!("cannot delete {path:?}: {error}"))?),
    }
}
