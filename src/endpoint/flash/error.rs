//! The flash store's error.

use embedded_storage::nor_flash::ErrorType;

use crate::error::Error;

/// Why a call of a [`FlashStore`](super::FlashStore) failed. Whatever it was, the flash has a state
/// that is safe to resume.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FlashError<E> {
    /// The driver's own error.
    #[error("the flash driver failed with {0:?}; try again")]
    Driver(E),
    /// The region is too small for the group's capacity, or for all that the endpoint now holds.
    #[error("the flash region is too small; give {needed} bytes")]
    #[non_exhaustive]
    RegionTooSmall {
        /// The bytes that would do.
        needed: usize,
    },
    /// The flash, the region, the key or the saved state is refused.
    #[error(transparent)]
    Refused(#[from] Error),
    /// So many pages do not hold what is written to them that the rest are too few.
    #[error("too much of the flash region has worn out; give a larger one, or replace the part")]
    WornOut,
}

pub(super) type FlashResult<T, F> = Result<T, FlashError<<F as ErrorType>::Error>>;
