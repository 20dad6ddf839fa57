//! The schemes that wrap one content key for each recipient.

pub mod age;
mod frame;
pub mod hpke;
pub mod x25519;

use std::cell::LazyCell;

use rand_chacha::ChaCha20Rng;

use crate::Operation;
use crate::harness::Harness;
use crate::stateless::{self, Stateless};

pub trait Wrapping: Stateless {
    fn new(members: usize) -> Self;

    /// The length of a public key, in the form that the scheme passes around.
    fn public_key_len(&self) -> usize;

    /// As [`Stateless::seal`], but with no tag on the payload if the scheme can leave that out.
    fn seal_for_signing(
        &self,
        recipients: usize,
        payload: &[u8],
        rng: &mut ChaCha20Rng,
    ) -> Vec<u8> {
        self.seal(recipients, payload, rng)
    }

    /// Opens such a message, whose signature has been checked.
    fn open_signed(&self, recipients: usize, message: &[u8]) -> Vec<u8> {
        self.open(recipients, message)
    }
}

pub fn run(harness: &mut Harness, members: usize) {
    run_one::<hpke::Hpke>(harness, "hpke", members);
    run_one::<age::Age>(harness, "age", members);
    run_one::<x25519::X25519>(harness, "x25519", members);
}

fn run_one<W: Wrapping>(harness: &mut Harness, name: &str, members: usize) {
    let mut rows = harness.rows(name, members);
    let scheme = LazyCell::new(|| W::new(members));
    if stateless::run(&mut rows, members, &scheme) {
        rows.size(Operation::PUBLISH, scheme.public_key_len());
        rows.size(Operation::SENDER_KEYS, members * scheme.public_key_len());
    }
}

/// The reader is halfway down the list, which is the average case for a scheme that searches it.
fn reader(recipients: usize) -> usize {
    recipients / 2
}
