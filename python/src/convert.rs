//! Python's values as the library's.

use std::time::{Duration, SystemTime};

use nicbe::endpoint::{Time, To};
use nicbe::{Period, Recipients, SystemRng, UserId};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};

use crate::error::{Result, misuse};

/// It is seeded for each call, so a forked process repeats nothing.
pub fn rng() -> Result<SystemRng> {
    Ok(SystemRng::new()?)
}

pub fn time(now: Option<SystemTime>) -> Time {
    now.unwrap_or_else(SystemTime::now).into()
}

pub fn datetime(time: Time) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(time.as_millis())
}

pub fn period(time: SystemTime) -> Result<Period> {
    Ok(Period::containing(Time::from(time).into())?)
}

#[derive(FromPyObject)]
pub enum Text {
    #[pyo3(annotation = "str")]
    Str(PyBackedStr),
    #[pyo3(annotation = "bytes")]
    Bytes(PyBackedBytes),
}

impl Text {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Str(text) => text.as_bytes(),
            Self::Bytes(bytes) => bytes,
        }
    }

    /// A string is read as people type it, and bytes exactly.
    pub fn user(&self) -> Result<UserId> {
        Ok(match self {
            Self::Str(text) => text.parse()?,
            Self::Bytes(bytes) => UserId::new(bytes)?,
        })
    }
}

#[pyfunction]
pub fn user_id(name: Text) -> Result<String> {
    Ok(name.user()?.to_string())
}

/// An iterable of names, if the caller gave one.
pub type Names<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// Who a message is for.
pub enum Audience {
    Everyone,
    Only(Vec<UserId>),
    Except(Vec<UserId>),
}

fn users(names: &Bound<'_, PyAny>) -> Result<Vec<UserId>> {
    // Iterating over one name would give its letters.
    if names.extract::<Text>().is_ok() {
        return Err(PyTypeError::new_err("give a list of names, even of one").into());
    }
    names.try_iter()?.map(|name| name?.extract::<Text>()?.user()).collect()
}

impl Audience {
    pub fn new(only: Names<'_, '_>, excluding: Names<'_, '_>) -> Result<Self> {
        match (only, excluding) {
            (None, None) => Ok(Self::Everyone),
            (Some(names), None) => users(names).map(Self::Only),
            (None, Some(names)) => users(names).map(Self::Except),
            _ => Err(misuse("give `only` or `excluding`, and not both")),
        }
    }

    pub fn to(&self) -> To<'_> {
        match self {
            Self::Everyone => To::Everyone,
            Self::Only(users) => To::Only(users),
            Self::Except(users) => To::Except(users),
        }
    }

    pub fn among<'a>(&self, group: &'a nicbe::Group) -> nicbe::Result<Recipients<'a>> {
        match self {
            Self::Everyone => group.everyone(),
            Self::Only(users) => group.only(users),
            Self::Except(users) => group.except(users),
        }
    }
}
