//! An endpoint's own generator, so that its calls need not take one.

use core::convert::Infallible;
use core::time::Duration;

use rand_chacha::ChaCha8Rng;
use rand_core::{CryptoRng, Rng, SeedableRng, TryCryptoRng, TryRng, utils};
use zeroize::Zeroizing;

use crate::curve::{Secret, wiping_stack};
use crate::encoding::{Encode, Hasher};
use crate::error::Result;

/// Its state moves on one way, so a thief learns no earlier draw from it. It is never saved.
pub(super) struct Ratchet {
    state: Secret<[u8; 32]>,
    /// For timers, which keep no secret and are drawn too often to pay for hashing.
    dice: ChaCha8Rng,
}

impl Ratchet {
    pub(super) fn new(seed: Hasher) -> Self {
        let dice = ChaCha8Rng::from_seed(seed.clone().field(b"timers").digest());
        Self { state: Secret::new(seed.digest()), dice }
    }

    /// From the caller's generator and a `secret`, so that a weak generator alone gives nothing away.
    pub(super) fn hedged(secret: &impl Encode, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        wiping_stack(|| Self::new(Hasher::random("endpoint", rng).field(secret)))
    }

    /// A number below `sides`, which is not for secrets.
    pub(super) fn roll(&mut self, sides: u32) -> u32 {
        self.dice.next_u32() % sides.max(1)
    }

    /// A span from zero up to `limit`.
    pub(super) fn jitter(&mut self, limit: Duration) -> Duration {
        limit / 1024 * self.roll(1024)
    }
}

impl TryRng for Ratchet {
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

impl TryCryptoRng for Ratchet {}
