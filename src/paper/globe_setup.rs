//! GlobeSetup: generators, and a placeholder row for every slot.
//!
//! ```text
//! A_i = a_i·g     B_i = b_i·g     K_ij = a_i·h_j + b_i·u   for j ≠ i
//! ```
//!
//! The diagonal K_ii is never computed, so nobody holds a placeholder's secret key.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use crate::curve::traits::*;
use crate::curve::{self, FixedBase, G1, G2, MulAdd, OddMultiples, Secret};
use crate::encoding::Hasher;
use crate::names::{Capacity, Slot};
use crate::scheme::{Exponents, Generators, Params, Row, Shares};
use crate::work::{self, Progress, ProgressCounter};

/// **GlobeSetup**: makes the parameters for groups of up to `capacity` members.
///
/// The machine that runs this sees secrets that would read every message, and wipes them before it
/// returns. If no one machine can be trusted with that, hold a [ceremony](crate::ceremony).
///
/// The time grows with the square of the capacity: seconds at 100, minutes at 1,000.
///
/// The [crate's page](crate#the-six-algorithms) has a whole example.
///
/// Whoever kept those secrets could read every repair, and every parcel that leaves a slot out,
/// even after its readers forget it. It could read sealed messages while any slot is vacant, and
/// let a member read one that excludes it. It could forge no signature, and could not read an
/// endpoint's messages that have a short tag.
#[doc(alias = "GlobeSetup")]
pub fn globe_setup(capacity: Capacity, rng: &mut (impl CryptoRng + ?Sized)) -> Params {
    globe_setup_with_progress(capacity, rng, |_| {})
}

/// [`globe_setup`], with a call to `progress` as each slot's shares are finished.
pub fn globe_setup_with_progress(
    capacity: Capacity,
    rng: &mut (impl CryptoRng + ?Sized),
    mut progress: impl FnMut(Progress),
) -> Params {
    let generators = fresh_generators(capacity, rng);
    FreshRows::new(&generators, rng).into_params(&mut progress)
}

pub(crate) fn fresh_generators(
    capacity: Capacity,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Generators {
    Generators::new(capacity, Hasher::random("salt", rng).digest())
}

/// A fresh row for every slot, while its exponents still live.
pub(crate) struct FreshRows<'a> {
    generators: &'a Generators,
    pub(crate) g: FixedBase<G1>,
    pub(crate) secrets: Vec<SecretRow>,
}

pub(crate) struct SecretRow {
    pub(crate) slot: Slot,
    pub(crate) row: Row,
    pub(crate) exponents: Exponents,
    b_u: Secret<G2>,
}

impl<'a> FreshRows<'a> {
    pub(crate) fn new(generators: &'a Generators, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        let slots: Vec<_> = generators.capacity().slots().collect();
        let seed = Hasher::random("placeholders", rng).field(generators);
        let g = FixedBase::new(&curve::g().to_curve(), 2 * slots.len());
        let u = FixedBase::new(&generators.u().to_curve(), slots.len());
        let secrets = work::map(&slots, |slot| {
            // One pair of exponents in two rows would publish both diagonals.
            let exponents = Exponents::derive(seed.clone().field(slot));
            let b_u = Secret::new(u.mul_secret(&exponents.b));
            SecretRow { slot: *slot, row: exponents.row(&g), exponents, b_u }
        });
        Self { generators, g, secrets }
    }

    /// K_ij for each i ≠ j. Going by column lets one table of h_j serve them all.
    pub(crate) fn column(&self, j: Slot) -> Vec<G2> {
        let h = OddMultiples::new(self.generators.h(j), self.secrets.len() - 1);
        let others = self.secrets.iter().filter(|secret| secret.slot != j);
        let shares =
            others.map(|row| MulAdd { base: &h, scalar: &row.exponents.a, addend: &row.b_u });
        curve::mul_add_all(&shares.collect::<Vec<_>>())
    }

    pub(crate) fn into_params(self, progress: &mut dyn FnMut(Progress)) -> Params {
        let (slots, rows): (Vec<_>, Vec<_>) =
            self.secrets.iter().map(|secret| (secret.slot, secret.row)).unzip();
        let mut counter = ProgressCounter::new(slots.len(), progress);
        let columns = counter.map(&slots, |j| Shares::new(*j, &self.column(*j))).collect();
        Params::new(self.generators.clone(), &rows, columns)
    }
}
