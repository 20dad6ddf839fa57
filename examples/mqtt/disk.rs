//! Changes to files that outlast a power cut, with errors that name the path.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use crate::console::{Result, read};

pub const LOCK: &str = "lock";
/// A file or folder that is being written. No user's name prints with a leading dot.
pub const STAGED: &str = ".staged";

/// Writes a file of mode 600, atomically and durably. Only one process may write to its folder.
pub fn replace(path: &Path, bytes: &[u8]) -> Result {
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
pub fn remove(path: &Path) -> Result {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.and_then(|()| sync_parent(path)).map_err(cannot("delete", path))?),
    }
}

pub fn remove_folder(path: &Path) -> Result {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => Ok(removed.map_err(cannot("delete", path))?),
    }
}

pub fn make_folder(path: &Path) -> io::Result<()> {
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
pub fn sync_parent(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(parent(path))?.sync_all() } else { Ok(()) }
}

pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// The system releases the lock if the process is killed.
#[clippy::msrv = "1.89"]
pub fn lock(folder: &Path) -> Result<File> {
    let file = File::create(folder.join(LOCK)).map_err(cannot("open", folder))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(fs::TryLockError::WouldBlock) => Err(format!("{folder:?} is in use").into()),
        Err(fs::TryLockError::Error(error)) => Err(cannot("lock", folder)(error).into()),
    }
}

pub fn decode<T>(path: &Path, from_bytes: impl Fn(&[u8]) -> nicbe::Result<T>) -> Result<T> {
    from_bytes(&read(path)?).map_err(|error| format!("cannot read {path:?}: {error}").into())
}

pub fn cannot(verb: &str, path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot {verb} {path:?}: {error}")
}
