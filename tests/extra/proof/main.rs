//! Checks the algebra of `docs/proof.md`, in its notation. Nothing here calls `nicbe`: these tests
//! are about the equations, and `../independent` ties the crate to its specification.
//!
//! - `reduction` runs the proof's simulator on BLS12-381 and compares it with the real scheme.
//! - `unwrap` runs the simulator of decryption beside real strict readers.
//! - `generic_group` searches for generic attacks, and must find one whenever a rule is dropped.
//!
//! Slots and the bits of a period count from 1, as in the proof.

mod assumption;
mod generic_group;
mod polynomial;
mod reduction;
mod scheme;
mod simulator;
mod tree;
mod unwrap;

use ark_bls12_381::{Bls12_381, G1Projective as G1, G2Projective as G2};
use ark_ec::pairing::{Pairing, PairingOutput};
use ark_ff::PrimeField;
use rand_chacha::ChaCha20Rng;
use rand_core::Rng;

type Scalar = ark_bls12_381::Fr;

/// arkworks writes the target group additively, as the proof does.
type Gt = PairingOutput<Bls12_381>;

fn e(left: G1, right: G2) -> Gt {
    Bls12_381::pairing(left, right)
}

fn random_scalar(rng: &mut ChaCha20Rng) -> Scalar {
    let mut bytes = [0; 64];
    rng.fill_bytes(&mut bytes);
    Scalar::from_le_bytes_mod_order(&bytes)
}

/// Every non-empty set of slots.
fn audiences(capacity: usize) -> impl Iterator<Item = Vec<usize>> {
    (1..1 << capacity)
        .map(move |mask| (1..=capacity).filter(|slot| mask >> (slot - 1) & 1 == 1).collect())
}
