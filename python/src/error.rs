//! Each of the library's errors becomes the exception for its remedy.

use std::fmt::{Debug, Display};
use std::io;

use nicbe::Remedy;
use nicbe::endpoint::FileError;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// It lets `?` raise any of the errors below.
pub struct Error(PyErr);

/// The name of an enum's variant.
pub fn variant(value: &impl Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphanumeric).collect()
}

fn raise(remedy: Remedy, code: &str, text: impl Display) -> Error {
    let class = match remedy {
        Remedy::TryLater => "TryLaterError",
        Remedy::FixCall => "CallError",
        Remedy::DropInput => "InputError",
        _ => "FatalError",
    };
    Python::attach(|py| {
        let arguments = (text.to_string(), code);
        let made = py.import("nicbe._errors").and_then(|it| it.call_method1(class, arguments));
        Error(made.map_or_else(|failure| failure, PyErr::from_value))
    })
}

/// A mistake that Rust's types would not have let the caller make.
pub fn misuse(text: &str) -> Error {
    raise(Remedy::FixCall, "Misuse", text)
}

impl From<nicbe::Error> for Error {
    fn from(error: nicbe::Error) -> Self {
        raise(error.remedy(), &variant(&error), error)
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        match error {
            FileError::Refused(error) => error.into(),
            FileError::Io { path, source, .. } => {
                let details = (source.raw_os_error(), source.to_string(), path.into_os_string());
                Self(PyOSError::new_err(details))
            }
            FileError::Occupied { .. } => raise(Remedy::FixCall, &variant(&error), error),
            _ => raise(Remedy::TryLater, &variant(&error), error),
        }
    }
}

/// A stream's error may hold the library's, or the exception of a Python file.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast::<nicbe::Error>().map_or_else(|other| Self(other.into()), Self::from)
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        error.0
    }
}
