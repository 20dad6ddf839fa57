//! A folder that keeps an endpoint, a registry, a member, or the application's own files.

mod error;
mod folder;
mod registry;
mod state;

use alloc::vec::Vec;
use core::fmt;
use std::path::{Component, Path};

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::api::Endpoint;
use super::tiers;
use super::types::{Config, Output, Time};
use crate::crypto::StorageKey;
use crate::error::Error;
use crate::member::Member;
use crate::registry::Registry;

pub use error::FileError;
use folder::{Access, Folder};
use state::{Found, StateFiles};

const MEMBER: &str = "member";

/// Keeps an [`Endpoint`], a [`Registry`] or a [`Member`] in a folder. It needs the `file` feature.
///
/// The process may be killed, the power may fail and the disk may fill at any moment. Each write is
/// on the disk before its call returns, and no file is left that holds a forgotten key. The folder
/// is locked until the store is dropped. `docs/storage.md` has more.
///
/// Calls block, and each append takes one sync. Only Unix can sync the folder itself. A folder
/// holds at most one endpoint, one registry and one member, and on Unix only its owner can read it.
///
/// ```
/// use std::time::SystemTime;
///
/// use nicbe::endpoint::{Config, Endpoint, FileError, FileStore, Link, Time};
/// use nicbe::{Capacity, GroupId, Registry, StorageKey, UserId};
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let folder = tempfile::tempdir()?;
///     let mut rng = nicbe::SystemRng::new()?;
///     let storage = StorageKey::new(&mut rng);
///     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
///     let mut registry = Registry::new(&params, GroupId::closed("plant")?, &mut rng)?;
///     let pump = UserId::new("pump")?;
///     let key = registry.enrol(&pump, &mut rng)?;
///     let mut factory = FileStore::open(folder.path().join("factory"))?;
///     factory.save_registry(&registry, &storage, &mut rng)?;
///
///     let config = Config::for_link(Link::broker(1200)?);
///     let now = Time::from(SystemTime::now());
///     let mut store = FileStore::open(folder.path().join("pump"))?;
///     let mut endpoint = match store.resume(config.clone(), &storage, now, &mut rng)? {
///         Some(endpoint) => endpoint,
///         None => {
///             let kit = registry.directory().kit(&pump)?;
///             Endpoint::member(&kit, key, config.clone(), &storage, now, &mut rng)?
///         }
///     };
///     while let Some(output) = store.poll(&mut endpoint, now)? {
///         println!("a frame or an event: {output:?}");
///     }
///
///     assert!(matches!(FileStore::open(store.folder()), Err(FileError::InUse { .. })));
///     assert!(store.resume(config, &storage, now, &mut rng)?.is_some());
///     Ok(())
/// }
/// ```
pub struct FileStore(StateFiles);

impl FileStore {
    /// Locks `folder`, which it makes if need be, and tidies up after a process that was killed.
    ///
    /// # Errors
    ///
    /// [`FileError::InUse`], or the system's.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, FileError> {
        StateFiles::new(Folder::open(folder.as_ref())?).map(Self)
    }

    /// The folder, as an absolute path.
    #[must_use]
    pub fn folder(&self) -> &Path {
        self.0.folder.path()
    }

    /// Goes on from the saved state, as [`Endpoint::resume`] does, or gives `None` if none has been
    /// saved here.
    ///
    /// To move over a file that was kept with [`Output::Save`] and [`Output::Append`], rename it to
    /// `state` in this folder. The first poll replaces it.
    ///
    /// # Errors
    ///
    /// The system's; [`Error::WrongStorageKey`]; or a [decoding error](Error#decoding-errors) for
    /// damage that no power cut explains, such as a file that is missing or has lost its end.
    pub fn resume(
        &mut self,
        config: Config,
        storage: &StorageKey,
        now: Time,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Option<Endpoint>, FileError> {
        let endpoint = match self.0.load(storage)? {
            Found::Nothing => None,
            Found::Blob(saved) => Some(Endpoint::resume(&saved, config, storage, now, rng)?),
            Found::Tiers(state) => {
                Some(tiers::start(&mut self.0, state, config, storage, now, rng))
            }
        };
        self.0.is_occupied = false;
        Ok(endpoint)
    }

    /// Call this in place of [`Endpoint::poll`]. It makes each write itself, and so gives only
    /// [`Output::Transmit`] and [`Output::Event`].
    ///
    /// A new endpoint is saved whole, at its first poll. If the folder has a state, it must have
    /// been [resumed](Self::resume) first, so that no slip replaces it.
    ///
    /// # Errors
    ///
    /// [`FileError::Occupied`], or the system's. The endpoint gives nothing until a later call has
    /// saved it, so poll again once the disk has room.
    pub fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, FileError> {
        if self.0.is_occupied {
            return Err(self.0.folder.occupied());
        }
        loop {
            let output = tiers::poll(&mut self.0, endpoint, now)?;
            // A machine with files has the time to take all the steps of forgetting in one call.
            if output.is_some() || !endpoint.driver.is_erasing_now() {
                return Ok(output);
            }
        }
    }

    /// Saves a registry's secret, encrypted under `storage`, and adds what is new to its directory.
    /// Call it after each change, before you hand out a key or a kit.
    ///
    /// To publish the directory, make a copy, because the store appends to its own file.
    ///
    /// # Errors
    ///
    /// [`FileError::Occupied`] if the folder has another authority's registry. After an error of
    /// the system's, or of [`Registry::to_encrypted_bytes`], save again or load.
    pub fn save_registry(
        &mut self,
        registry: &Registry,
        storage: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(), FileError> {
        registry::save(&self.0.folder, registry, storage, rng)
    }

    /// The registry as it was last saved, or `None` if none has been. A save that was killed is
    /// finished or undone.
    ///
    /// # Errors
    ///
    /// The system's, or as [`Registry::load`]. [`Error::DirectoryMismatch`] means that one file has
    /// been put back from a backup: [restore](Registry::restore) from the files `registry` and
    /// `directory`, and save.
    pub fn load_registry(&mut self, storage: &StorageKey) -> Result<Option<Registry>, FileError> {
        registry::load(&self.0.folder, storage)
    }

    /// Saves a member, encrypted under `storage`, in place of the last.
    ///
    /// # Errors
    ///
    /// The system's, or as [`Member::to_encrypted_bytes`].
    pub fn save_member(
        &mut self,
        member: &Member,
        storage: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(), FileError> {
        self.0.folder.replace(MEMBER, &member.to_encrypted_bytes(storage, rng)?, Access::Owner)
    }

    /// The member as it was last saved, or `None` if none has been.
    ///
    /// # Errors
    ///
    /// The system's, or as [`Member::from_encrypted_bytes`].
    pub fn load_member(&self, storage: &StorageKey) -> Result<Option<Member>, FileError> {
        let saved = self.0.folder.read(MEMBER)?;
        Ok(saved.map(|saved| Member::from_encrypted_bytes(&saved, storage)).transpose()?)
    }

    /// Reads a file in the folder, if it is there.
    ///
    /// # Errors
    ///
    /// The system's, or [`Error::OutOfRange`] for a name that leaves the folder.
    pub fn read(&self, name: impl AsRef<Path>) -> Result<Option<Zeroizing<Vec<u8>>>, FileError> {
        self.0.folder.read(inside(name.as_ref())?)
    }

    /// Replaces a file of your own, atomically and durably. It is not encrypted, and on Unix only
    /// its owner can read it. `name` may start with folders, which are made.
    ///
    /// # Errors
    ///
    /// The system's, or [`Error::OutOfRange`] for a name that leaves the folder or is the store's.
    pub fn write(&mut self, name: impl AsRef<Path>, bytes: &[u8]) -> Result<(), FileError> {
        self.0.folder.replace(unreserved(name.as_ref())?, bytes, Access::Owner)
    }

    /// [`write`](Self::write), for a file that anyone may read.
    ///
    /// # Errors
    ///
    /// As [`write`](Self::write).
    pub fn write_public(&mut self, name: impl AsRef<Path>, bytes: &[u8]) -> Result<(), FileError> {
        self.0.folder.replace(unreserved(name.as_ref())?, bytes, Access::Anyone)
    }

    /// Deletes a file of your own durably, if it is there.
    ///
    /// # Errors
    ///
    /// As [`write`](Self::write).
    pub fn remove(&mut self, name: impl AsRef<Path>) -> Result<(), FileError> {
        self.0.folder.remove(unreserved(name.as_ref())?)
    }
}

fn inside(name: &Path) -> Result<&Path, Error> {
    let is_plain = |part| matches!(part, Component::Normal(_));
    let is_inside = name.file_name().is_some() && name.components().all(is_plain);
    is_inside.then_some(name).ok_or(Error::OutOfRange("a file's name inside the store's folder"))
}

fn unreserved(name: &Path) -> Result<&Path, Error> {
    let own = [folder::LOCK, folder::STAGED, MEMBER].into_iter();
    let mut own = own.chain(state::NAMES).chain(registry::NAMES);
    // Some file systems ignore case.
    let first = inside(name)?.iter().next().unwrap_or_default();
    if own.any(|own| first.eq_ignore_ascii_case(own)) {
        return Err(Error::OutOfRange("a name that the store does not use itself"));
    }
    Ok(name)
}

impl fmt::Debug for FileStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileStore").field("folder", &self.folder()).finish_non_exhaustive()
    }
}
