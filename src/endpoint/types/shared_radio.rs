//! What the endpoints on one radio have in common. It takes a lock, so only `std` has it.

use alloc::vec::Vec;
#[cfg(feature = "std")]
use std::sync::{Arc, Mutex, PoisonError};

use super::{Tally, Time};

/// Its times are milliseconds on a monotonic clock of its own.
#[derive(Debug, Default)]
pub(crate) struct RadioState {
    pub(crate) tally: Tally,
    /// The endpoints whose saved spending is in the tally.
    pub(crate) users: Vec<[u8; 8]>,
    /// The latest time that an endpoint has given, and what the caller's clock then read.
    pub(crate) latest: Option<(u64, Time)>,
    /// No endpoint hands out a frame before this.
    pub(crate) quiet_until: u64,
}

/// Clones have one state between them. The default has none.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedRadio(#[cfg(feature = "std")] Option<Arc<Mutex<RadioState>>>);

impl SharedRadio {
    #[cfg(feature = "std")]
    pub(super) fn new() -> Self {
        Self(Some(Arc::default()))
    }

    /// Gives none if the radio is not shared.
    #[cfg(feature = "std")]
    pub(crate) fn with<T>(&self, act: impl FnOnce(&mut RadioState) -> T) -> Option<T> {
        Some(act(&mut self.0.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    #[cfg(not(feature = "std"))]
    pub(crate) fn with<T>(&self, _: impl FnOnce(&mut RadioState) -> T) -> Option<T> {
        None
    }
}

impl PartialEq for SharedRadio {
    fn eq(&self, other: &Self) -> bool {
        self.with(core::ptr::from_mut) == other.with(core::ptr::from_mut)
    }
}

impl Eq for SharedRadio {}
