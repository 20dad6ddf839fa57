//! An output file that appears only once it is whole. Nothing here is about encryption.

use std::fs::File;
use std::io;
#[cfg(unix)]
use std::os::unix::fs::OpenOptionsExt as _;
use std::path::{Path, PathBuf};

use atomic_write_file::AtomicWriteFile;
#[cfg(unix)]
use atomic_write_file::unix::OpenOptionsExt as _;

use crate::console::{Result, say};

/// The Unix modes of a file that anyone may read, and of one that only its owner may.
pub const PUBLIC: u32 = 0o644;
pub const SECRET: u32 = 0o600;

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
        options.mode(mode).preserve_mode(false).preserve_owner(false);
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

/// Renaming would replace a device or a link, and not write to it.
fn check_replaceable(path: &Path) -> io::Result<()> {
    let names_a_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    if names_a_folder || path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(())
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot write {path:?}: {error}")
}
