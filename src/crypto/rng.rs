//! Randomness from the operating system, for callers that have no generator of their own.

use core::convert::Infallible;
use core::fmt;

use chacha20::ChaCha20Rng;
use rand_core::{Rng, SeedableRng, TryCryptoRng, TryRng, utils};

use crate::curve::Secret;
use crate::encoding::Hasher;
use crate::error::{Error, Result};

/// A generator fed by the operating system. Any other [`rand_core::CryptoRng`] serves as well.
///
/// Every draw asks the system for new bytes, so a forked process does not repeat its parent. Should
/// the system fail after [`new`](Self::new), draws go on from the earlier bytes and never panic.
///
/// ```
/// let mut rng = nicbe::SystemRng::new()?;
/// let params = nicbe::globe_setup(nicbe::Capacity::new(4)?, &mut rng);
/// # Ok::<(), nicbe::Error>(())
/// ```
pub struct SystemRng(Secret<[u8; 32]>);

impl SystemRng {
    /// Seeds a generator.
    ///
    /// # Errors
    ///
    /// [`Error::NoRandomness`] if the system has none to give.
    pub fn new() -> Result<Self> {
        system_bytes().map(Self).ok_or(Error::NoRandomness)
    }
}

fn system_bytes() -> Option<Secret<[u8; 32]>> {
    let mut bytes = zeroize::Zeroizing::new([0; 32]);
    getrandom::fill(&mut *bytes).ok()?;
    Some(Secret::new(*bytes))
}

impl TryRng for SystemRng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, output: &mut [u8]) -> Result<(), Infallible> {
        let pool = Hasher::new("system randomness").field(&self.0).field(&system_bytes());
        // The state moves on one way, so a later theft of it reveals no earlier draw.
        self.0 = Secret::new(pool.clone().field(b"state").digest());
        ChaCha20Rng::from_seed(pool.field(b"output").digest()).fill_bytes(output);
        Ok(())
    }
}

impl TryCryptoRng for SystemRng {}

impl fmt::Debug for SystemRng {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SystemRng").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_state_does_not_repeat_the_original() {
        let mut parent = SystemRng::new().unwrap();
        let mut child = SystemRng(parent.0.clone());
        assert_ne!(parent.next_u64(), child.next_u64());
    }
}
