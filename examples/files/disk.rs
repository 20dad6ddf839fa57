//! Atomic writes and a lock. Nothing here is about encryption.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write as _};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::console::{Result, say};

/// A file to be written.
pub struct Write<'a> {
    path: PathBuf,
    bytes: Box<dyn AsRef<[u8]> + 'a>,
    /// Whom it is open to, as a Unix folder's mode.
    #[cfg_attr(not(unix), allow(dead_code))]
    mode: u32,
}

impl<'a> Write<'a> {
    pub fn public(path: PathBuf, bytes: impl AsRef<[u8]> + 'a) -> Self {
        Self { path, bytes: Box::new(bytes), mode: 0o755 }
    }

    pub fn secret(path: PathBuf, bytes: impl AsRef<[u8]> + 'a) -> Self {
        Self { path, bytes: Box::new(bytes), mode: 0o700 }
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
    }

    /// Writes the bytes to a temporary file in `scratch`, which has its final mode from the start.
    fn stage(&self, scratch: &Path) -> io::Result<TempPath> {
        // Renaming would replace a device or a link, and not write to it.
        if self.path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut builder = tempfile::Builder::new();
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
        builder.recursive(true).create(self.folder())
    }
}

/// Writes every file under a temporary name in `scratch`, then renames them in order.
///
/// All that is likely to fail, printing the `summary` included, comes before the first rename.
pub fn write_all(scratch: &Path, writes: &[Write<'_>], summary: &str) -> Result {
    let stage = |write: &Write<'_>| write.stage(scratch).map_err(cannot_write(&write.path));
    let staged = writes.iter().map(stage).collect::<std::result::Result<Vec<_>, _>>()?;
    say(summary)?;
    for write in writes {
        write.make_folder().map_err(cannot_write(&write.path))?;
    }
    for (write, file) in writes.iter().zip(staged) {
        file.persist(&write.path).map_err(|failed| cannot_write(&write.path)(failed.error))?;
        // Keeps the order through a power cut, on systems where a folder can be synced.
        let _ = File::open(write.folder()).and_then(|folder| folder.sync_all());
    }
    Ok(())
}

/// Writes one file into a folder that exists.
pub fn write_output(write: Write<'_>, summary: &str) -> Result {
    write_all(write.folder(), std::slice::from_ref(&write), summary)
}

pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot write {path:?}: {error}")
}

/// A file that only one process can create. It is removed when dropped.
pub struct Lock(PathBuf);

impl Lock {
    pub fn take(path: PathBuf) -> Result<Self> {
        match File::create_new(&path) {
            Ok(_) => Ok(Self(path)),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(format!("another command is running; retry, or delete {path:?} if none is")
                    .into())
            }
            Err(error) => Err(cannot_write(&path)(error).into()),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
