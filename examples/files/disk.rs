//! Atomic writes and a lock. Nothing here is about encryption.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write as _};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use atomic_write_file::AtomicWriteFile;
#[cfg(unix)]
use atomic_write_file::unix::OpenOptionsExt as _;
use tempfile::TempPath;

use crate::console::{Result, say};

/// The modes of a folder that anyone may read, and of one that only its owner may.
pub const PUBLIC: u32 = 0o755;
pub const SECRET: u32 = 0o700;

const LOCK: &str = "lock";
/// Starts the name of each temporary file that is made under the lock.
const STAGED: &str = ".files-staged-";

/// A file to be written.
pub struct Write {
    path: PathBuf,
    bytes: Box<dyn AsRef<[u8]>>,
    /// Whom it is open to, as a Unix folder's mode.
    mode: u32,
}

impl Write {
    pub fn public(path: PathBuf, bytes: impl AsRef<[u8]> + 'static) -> Self {
        Self { path, bytes: Box::new(bytes), mode: PUBLIC }
    }

    pub fn secret(path: PathBuf, bytes: impl AsRef<[u8]> + 'static) -> Self {
        Self { path, bytes: Box::new(bytes), mode: SECRET }
    }

    /// Writes the bytes to a temporary file in `scratch`, which has its final mode from the start.
    fn stage(&self, scratch: &Path) -> io::Result<TempPath> {
        check_replaceable(&self.path)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(STAGED);
        #[cfg(unix)]
        builder.permissions(fs::Permissions::from_mode(self.mode & 0o666));
        let mut file = builder.tempfile_in(scratch).map_err(|error| error.kind())?;
        file.as_file_mut().write_all((*self.bytes).as_ref())?;
        file.as_file().sync_all()?;
        Ok(file.into_temp_path())
    }

    fn make_folder(&self) -> io::Result<()> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        builder.mode(self.mode);
        builder.recursive(true).create(folder_of(&self.path))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// Keeps changes in order through a power cut, on systems where a folder can be synced.
fn sync_folder_of(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

/// Renaming would replace a device or a link, and not write to it.
fn check_replaceable(path: &Path) -> io::Result<()> {
    let names_a_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    if names_a_folder || path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(())
}

/// An output of any length. It takes its name in `finish`, and is deleted if it is dropped before.
/// On Linux's usual file systems it has no name until then, so a kill leaves nothing either.
pub struct Output {
    path: PathBuf,
    staged: AtomicWriteFile,
}

impl Output {
    /// Starts a file in a folder that exists. Its `mode` is [`PUBLIC`] or [`SECRET`].
    #[cfg_attr(not(unix), allow(unused_variables, unused_mut))]
    pub fn create(path: &Path, mode: u32) -> Result<Self> {
        let mut options = AtomicWriteFile::options();
        #[cfg(unix)]
        options.mode(mode & 0o666).preserve_mode(false).preserve_owner(false);
        let staged = check_replaceable(path).and_then(|()| options.open(path));
        Ok(Self { path: path.into(), staged: staged.map_err(cannot_write(path))? })
    }

    pub fn file(&self) -> &File {
        self.staged.as_file()
    }

    /// Prints the `summary` and then renames the file, so that a failure to print leaves nothing.
    pub fn finish(self, summary: &str) -> Result {
        self.file().sync_all().map_err(cannot_write(&self.path))?;
        say(summary)?;
        Ok(self.staged.commit().map_err(cannot_write(&self.path))?)
    }
}

/// Writes the files of one change to `folder`, whose [`Lock`] the caller holds.
///
/// Each is written under a temporary name, and then they are renamed in order. All that is likely
/// to fail, printing the `summary` included, comes before the first rename.
pub fn write_all(folder: &Path, writes: &[Write], summary: &str) -> Result {
    let stage = |write: &Write| write.stage(folder).map_err(cannot_write(&write.path));
    let staged = writes.iter().map(stage).collect::<std::result::Result<Vec<_>, _>>()?;
    say(summary)?;
    for write in writes {
        write.make_folder().map_err(cannot_write(&write.path))?;
    }
    for (write, file) in writes.iter().zip(staged) {
        file.persist(&write.path).map_err(|failed| cannot_write(&write.path)(failed.error))?;
        sync_folder_of(&write.path);
    }
    Ok(())
}

pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot write {path:?}: {error}")
}

/// The right to change a folder. The system releases it if the process is killed.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// Locks `folder`, and deletes the temporary files that a killed command left in it.
    #[clippy::msrv = "1.89"]
    pub fn take(folder: &Path) -> Result<Self> {
        let path = folder.join(LOCK);
        let file = File::options().append(true).create(true).read(true).open(&path);
        let file = file.map_err(cannot_write(&path))?;
        match file.try_lock() {
            Ok(()) if is_at(&file, &path) => {}
            Err(fs::TryLockError::Error(error)) => return Err(cannot_write(&path)(error).into()),
            _ => return Err("another command is running; retry".into()),
        }
        for entry in fs::read_dir(folder).map_err(cannot_write(folder))? {
            let entry = entry.map_err(cannot_write(folder))?;
            if entry.file_name().to_string_lossy().starts_with(STAGED) {
                fs::remove_file(entry.path()).map_err(cannot_write(&entry.path()))?;
            }
        }
        Ok(Self { path, _file: file })
    }

    /// Cleans up after a killed command. A reader goes on even if the folder is busy or read-only.
    pub fn clean_up(folder: &Path) {
        if folder.join(LOCK).exists() {
            let _ = Self::take(folder);
        }
    }
}

/// The last holder may have deleted `file` after it was opened, and then its lock guards nothing.
#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    let id = |found: fs::Metadata| (found.dev(), found.ino());
    matches!((file.metadata().map(id), path.metadata().map(id)), (Ok(a), Ok(b)) if a == b)
}

/// Other systems keep the lock file, so it is always the same one.
#[cfg(not(unix))]
fn is_at(_: &File, _: &Path) -> bool {
    true
}

impl Drop for Lock {
    fn drop(&mut self) {
        if cfg!(unix) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
