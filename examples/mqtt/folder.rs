//! The files. Nothing here uses an endpoint or the network.
//!
//! ```text
//! DIR/authority/secret
//! DIR/public/params, members/NAME, revocations/NUMBER
//! DIR/devices/NAME/ and DIR/sender/
//!     kit, storage-key, and either key (before the first run) or state (after it)
//!     parts/ID, for a file that is on its way, and files/ID, for one that has arrived
//! ```
//!
//! A device needs only its own folder, and the sender only its own and `public`. A real device
//! would keep its storage key apart from its state, such as in a secure element.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nicbe::endpoint::{Kit, TransferId};
use nicbe::net::Piece;
use nicbe::zeroize::Zeroizing;
use nicbe::{Authority, Params, PublicKey, SecretKey, SenderKey, StorageKey, UserId};

use crate::console::{Result, read};

/// The outside sender's name, and its folder's.
pub const SENDER: &str = "sender";

const AUTHORITY: &str = "authority/secret";
const PARAMS: &str = "public/params";
const MEMBERS: &str = "public/members";
const REVOCATIONS: &str = "public/revocations";
const PARTS: &str = "parts";
const LOCK: &str = "lock";
/// A file or folder that is being written. No user's name prints with a leading dot.
const STAGED: &str = ".staged";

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

    /// The authority, and a lock to hold until it has been written back.
    pub fn authority(&self) -> Result<(File, Authority)> {
        let path = self.0.join(AUTHORITY);
        Ok((lock(parent(&path))?, decode(&path, Authority::from_secret_bytes)?))
    }

    pub fn params(&self) -> Result<Params> {
        decode(&self.0.join(PARAMS), Params::from_bytes)
    }

    pub fn members(&self) -> Result<Vec<PublicKey>> {
        list(&self.0.join(MEMBERS))?
            .iter()
            .map(|path| decode(path, PublicKey::from_bytes))
            .collect()
    }

    /// The devices that have been added and not revoked.
    pub fn devices(&self) -> Result<Vec<UserId>> {
        Ok(self.members()?.iter().map(|key| key.certificate().user().clone()).collect())
    }

    pub fn revocations(&self) -> Result<Vec<Piece>> {
        list(&self.0.join(REVOCATIONS))?
            .iter()
            .map(|path| decode(path, Piece::from_bytes))
            .collect()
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

    pub fn write_authority(&self, authority: &Authority) -> Result {
        replace(&self.0.join(AUTHORITY), &authority.to_secret_bytes())
    }

    pub fn write_params(&self, params: &Params) -> Result {
        let revocations = self.0.join(REVOCATIONS);
        make_folder(&revocations).map_err(cannot("write", &revocations))?;
        replace(&self.0.join(PARAMS), &params.to_bytes())
    }

    pub fn write_device(
        &self,
        public: &PublicKey,
        kit: &Kit,
        key: &SecretKey,
        storage: &StorageKey,
    ) -> Result {
        let user = public.certificate().user();
        write_home(&self.device_path(user), kit, &key.to_secret_bytes(), storage)?;
        replace(&self.member_path(user), &public.to_bytes())
    }

    pub fn write_sender(&self, kit: &Kit, key: &SenderKey, storage: &StorageKey) -> Result {
        write_home(&self.0.join(SENDER), kit, &key.to_secret_bytes(), storage)
    }

    /// Publishes the revocations of `user`, and takes it off the list of members.
    pub fn write_revocations(&self, user: &UserId, revocations: &[Piece]) -> Result {
        let folder = self.0.join(REVOCATIONS);
        let unused = (0u64..).map(|number| folder.join(number.to_string()));
        for (revocation, path) in revocations.iter().zip(unused.filter(|path| !path.exists())) {
            replace(&path, &revocation.to_bytes())?;
        }
        remove(&self.member_path(user))
    }

    fn device_path(&self, user: &UserId) -> PathBuf {
        self.0.join("devices").join(user.to_string())
    }

    fn member_path(&self, user: &UserId) -> PathBuf {
        self.0.join(MEMBERS).join(user.to_string())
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
        let path = self.path.join("storage-key");
        let bytes = read(&path)?;
        let bytes = bytes[..].try_into().map_err(|_| format!("{path:?} is not 32 bytes long"))?;
        Ok(StorageKey::from_secret_bytes(bytes))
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

fn write_home(path: &Path, kit: &Kit, key: &[u8], storage: &StorageKey) -> Result {
    replace(&path.join("kit"), &kit.to_bytes())?;
    replace(&path.join("storage-key"), storage.expose_secret())?;
    replace(&path.join("key"), key)
}

/// Writes a file of mode 600, atomically and durably. Only one process may write to its folder.
fn replace(path: &Path, bytes: &[u8]) -> Result {
    let write = || {
        make_folder(parent(path))?;
        let staged = path.with_file_name(STAGED);
        let mut options = File::options();
        #[cfg(unix)]
        options.mode(0o600);
        let mut file = options.write(true).create(true).truncate(true).open(&staged)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(staged, path)?;
        sync_parent(path)
    };
    Ok(write().map_err(cannot("write", path))?)
}

/// Deletes a file durably, if it is there.
fn remove(path: &Path) -> Result {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.and_then(|()| sync_parent(path)).map_err(cannot("delete", path))?),
    }
}

fn remove_folder(path: &Path) -> Result {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.map_err(cannot("delete", path))?),
    }
}

fn make_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    make_folder(parent(path))?;
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.create(path)?;
    sync_parent(path)
}

/// Makes a change of name outlast a power cut. Only Unix can sync a folder.
fn sync_parent(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(parent(path))?.sync_all() } else { Ok(()) }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// The system releases the lock if the process is killed.
#[clippy::msrv = "1.89"]
fn lock(folder: &Path) -> Result<File> {
    let file = File::create(folder.join(LOCK)).map_err(cannot("open", folder))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(fs::TryLockError::WouldBlock) => Err(format!("{folder:?} is in use").into()),
        Err(fs::TryLockError::Error(error)) => Err(cannot("lock", folder)(error).into()),
    }
}

/// The files in a folder, less the hidden ones.
fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(cannot("read", folder))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    Ok(entries.iter().map(fs::DirEntry::path).collect())
}

fn decode<T>(path: &Path, from_bytes: fn(&[u8]) -> nicbe::Result<T>) -> Result<T> {
    from_bytes(&read(path)?).map_err(|error| format!("cannot read {path:?}: {error}").into())
}

fn cannot(verb: &str, path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot {verb} {path:?}: {error}")
}
