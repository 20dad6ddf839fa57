//! The file store's error.

use std::io;
use std::path::{Path, PathBuf};

use crate::error::Error;

/// Why a call of a [`FileStore`](super::FileStore) failed. Whatever it was, the call has lost
/// nothing that an earlier one saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// The system's own error, such as a full disk.
    #[error("cannot use {path:?}: {source}")]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// Another store has this folder open, in this process or in another.
    #[error("{path:?} is in use; stop the other program, since a state must never run twice")]
    #[non_exhaustive]
    InUse {
        /// The folder.
        path: PathBuf,
    },
    /// The call would overwrite an endpoint's state, or another authority's registry.
    #[error("{path:?} holds another state; resume or load that one, or use an empty folder")]
    #[non_exhaustive]
    Occupied {
        /// The folder.
        path: PathBuf,
    },
    /// The key, a name or what was saved is refused.
    #[error(transparent)]
    Refused(#[from] Error),
}

pub(super) type FileResult<T> = Result<T, FileError>;

pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> FileError {
    move |source| FileError::Io { path: path.into(), source }
}
