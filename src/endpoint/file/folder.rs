//! A locked folder, and changes to it that outlast a power cut. Nothing here needs a key.

use alloc::vec::Vec;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process;

use fs4::{FileExt, TryLockError};
use zeroize::Zeroizing;

use super::error::{FileError, FileResult, at};

pub(super) const LOCK: &str = "lock";
/// Any one file, while it is written. The name is fixed, so that no kill leaves a second.
pub(super) const STAGED: &str = ".staged";

/// Who may read a file or folder, on Unix.
#[derive(Clone, Copy)]
pub(super) enum Access {
    Owner = 0o700,
    Anyone = 0o755,
}

pub(super) struct Folder {
    path: PathBuf,
    lock: File,
    /// The process that took the lock.
    holder: u32,
}

impl Folder {
    pub(super) fn open(path: &Path) -> FileResult<Self> {
        // The process may change its working folder later.
        let path = std::path::absolute(path).map_err(at(path))?;
        make_folder(&path, Access::Owner)?;
        let lock_path = path.join(LOCK);
        let lock = options(Access::Owner).create(true).open(&lock_path).map_err(at(&lock_path))?;
        match FileExt::try_lock(&lock) {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(FileError::InUse { path }),
            Err(TryLockError::Error(error)) => return Err(at(&lock_path)(error)),
        }
        let folder = Self { path, lock, holder: process::id() };
        folder.remove(STAGED)?;
        // A killed process may have renamed a file, which is about to be acted on.
        folder.sync()?;
        Ok(folder)
    }

    pub(super) fn occupied(&self) -> FileError {
        FileError::Occupied { path: self.path().into() }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn sync(&self) -> FileResult<()> {
        sync_folder(&self.path)
    }

    pub(super) fn has(&self, name: &str) -> FileResult<bool> {
        let path = self.path.join(name);
        Ok(if_found(path.symlink_metadata()).map_err(at(&path))?.is_some())
    }

    pub(super) fn read(&self, name: impl AsRef<Path>) -> FileResult<Option<Zeroizing<Vec<u8>>>> {
        let path = self.path.join(name);
        let read = || {
            if if_found(path.symlink_metadata())?.is_none() {
                return Ok(None);
            }
            // A link that leads nowhere is an error, and so is a pipe, which would never end.
            let metadata = path.metadata()?;
            if !metadata.is_file() {
                return Err(not_a_file());
            }
            // The buffer never grows, and so leaves no copy behind.
            let mut bytes = Zeroizing::new(Vec::new());
            bytes.try_reserve_exact(usize::try_from(metadata.len()).unwrap_or(usize::MAX))?;
            File::open(&path)?.take(metadata.len()).read_to_end(&mut bytes)?;
            Ok(Some(bytes))
        };
        read().map_err(at(&path))
    }

    /// Opens a file to change it in place.
    pub(super) fn edit(&self, name: &str) -> FileResult<OpenFile> {
        let path = self.path.join(name);
        let file = File::options().read(true).write(true).open(&path).map_err(at(&path))?;
        Ok(OpenFile { file, path })
    }

    /// Makes a new file with durable contents. Its name is not durable until the next sync.
    pub(super) fn create(&self, name: &str, bytes: &[u8], access: Access) -> FileResult<()> {
        let path = self.path.join(name);
        let write = |mut file: File| file.write_all(bytes).and_then(|()| file.sync_all());
        options(access).create_new(true).open(&path).and_then(write).map_err(at(&path))
    }

    pub(super) fn rename(&self, from: &str, to: impl AsRef<Path>) -> FileResult<()> {
        let path = self.path.join(to);
        // To replace a link would leave the old bytes where it leads.
        if if_found(path.symlink_metadata()).map_err(at(&path))?.is_some_and(|it| !it.is_file()) {
            return Err(at(&path)(not_a_file()));
        }
        fs::rename(self.path.join(from), &path).map_err(at(&path))?;
        sync_folder(parent(&path))
    }

    /// Replaces a file atomically, and makes its folder if need be.
    pub(super) fn replace(
        &self,
        name: impl AsRef<Path>,
        bytes: &[u8],
        access: Access,
    ) -> FileResult<()> {
        self.remove(STAGED)?;
        let replaced = self.create(STAGED, bytes, access).and_then(|()| {
            make_folder(parent(&self.path.join(&name)), access)?;
            self.rename(STAGED, &name)
        });
        replaced.inspect_err(|_| _ = self.remove(STAGED))
    }

    /// Deletes a file, if it is there.
    pub(super) fn remove(&self, name: impl AsRef<Path>) -> FileResult<()> {
        let path = self.path.join(name);
        let removed = if_found(fs::remove_file(&path)).map_err(at(&path))?;
        removed.map_or(Ok(()), |()| sync_folder(parent(&path)))
    }
}

impl Drop for Folder {
    /// To close the file is not enough while another thread starts a program, which has a copy of
    /// it for a moment. A forked child must not give up its parent's lock.
    fn drop(&mut self) {
        if self.holder == process::id() {
            _ = FileExt::unlock(&self.lock);
        }
    }
}

pub(super) struct OpenFile {
    file: File,
    path: PathBuf,
}

impl OpenFile {
    pub(super) fn len(&self) -> FileResult<u64> {
        Ok(self.file.metadata().map_err(at(&self.path))?.len())
    }

    pub(super) fn read_at(&mut self, offset: u64, bytes: &mut [u8]) -> FileResult<()> {
        let read =
            self.file.seek(SeekFrom::Start(offset)).and_then(|_| self.file.read_exact(bytes));
        read.map_err(at(&self.path))
    }

    pub(super) fn write_at(&mut self, offset: u64, bytes: &[u8]) -> FileResult<()> {
        let moved = self.file.seek(SeekFrom::Start(offset));
        moved.and_then(|_| self.file.write_all(bytes)).map_err(at(&self.path))
    }

    pub(super) fn cut_to(&self, len: u64) -> FileResult<()> {
        self.file.set_len(len).map_err(at(&self.path))?;
        self.sync()
    }

    pub(super) fn sync(&self) -> FileResult<()> {
        self.file.sync_data().map_err(at(&self.path))
    }
}

fn not_a_file() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file")
}

fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn options(access: Access) -> OpenOptions {
    let mut options = File::options();
    options.write(true);
    #[cfg(unix)]
    options.mode(access as u32 & 0o666);
    options
}

fn make_folder(path: &Path, access: Access) -> FileResult<()> {
    if path.is_dir() {
        return Ok(());
    }
    if let Some(parent) = path.parent() {
        make_folder(parent, access)?;
    }
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(access as u32);
    // Another process may be making it too.
    builder.recursive(true).create(path).map_err(at(path))?;
    sync_folder(parent(path))
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Makes a change of name outlast a power cut. Only Unix can sync a folder.
fn sync_folder(path: &Path) -> FileResult<()> {
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(at(path))?;
    }
    Ok(())
}
