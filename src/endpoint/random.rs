//! An endpoint's own generators, so that its calls need not take one. Neither is ever saved.

use core::convert::Infallible;
use core::time::Duration;

use chacha20::ChaCha8Rng;
use rand_core::{CryptoRng, Rng, SeedableRng, TryCryptoRng, TryRng, utils};
use zeroize::Zeroizing;

use crate::curve::{Secret, wiping_stack};
use crate::encoding::{Encode, Hasher};
use crate::error::Result;

pub(crate) struct Randomness {
    pub(crate) secret: SecretRng,
    pub(crate) dice: Dice,
}

impl Randomness {
    pub(crate) fn new(seed: Hasher) -> Self {
        let dice = Dice(ChaCha8Rng::from_seed(seed.clone().field(b"timers").digest()));
        Self { secret: SecretRng { state: Secret::new(seed.digest()) }, dice }
    }

    /// From the caller's generator and a `secret`, so that a weak generator gives nothing away.
    pub(crate) fn hedged(secret: &impl Encode, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        wiping_stack(|| Self::new(Hasher::random("endpoint", rng).field(secret)))
    }
}

/// For timers and other public choices, which are drawn too often to pay for hashing.
pub(crate) struct Dice(ChaCha8Rng);

impl Dice {
    /// A number below `sides`.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn roll(&mut self, sides: u32) -> u32 {
        self.0.next_u32() % sides.max(1)
    }

    /// A span from zero up to `limit`.
    pub(crate) fn jitter(&mut self, limit: Duration) -> Duration {
        limit / 1024 * self.roll(1024)
    }
}

/// For keys. Its state moves on by hashing, so a thief learns no earlier draw from it.
pub(crate) struct SecretRng {
    state: Secret<[u8; 32]>,
}

impl TryRng for SecretRng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, output: &mut [u8]) -> Result<(), Infallible> {
        for block in output.chunks_mut(32) {
            let state = Hasher::new("endpoint randomness").field(&self.state);
            self.state = Secret::new(state.clone().field(b"state").digest());
            block.copy_from_slice(&Zeroizing::new(state.field(b"output").digest())[..block.len()]);
        }
        Ok(())
    }
}

impl TryCryptoRng for SecretRng {}
