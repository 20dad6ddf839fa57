//! KeyRegis: a user's row, which the authority then certifies.
//!
//! ```text
//! PK_i = (i, A_i, B_i, {K_ij : j ≠ i})        SK_i = K_ii = a·h_i + b·u
//! ```

use alloc::vec::Vec;

use rand_core::CryptoRng;

use crate::crypto::SigningKey;
use crate::curve::traits::*;
use crate::curve::{self, G2, MulAdd, OddMultiples, Point, Scalar, Secret};
use crate::encoding::Hasher;
use crate::error::Result;
use crate::keys::{Claim, ReadingKey, Secrets};
use crate::names::{Slot, UserId};
use crate::scheme::{Exponents, Generators, Params, Proof, Shares};
use crate::work;

/// A key that is made but not yet certified. The authority and a device make it the same way.
pub(crate) struct FreshKey {
    pub(crate) claim: Claim,
    pub(crate) shares: Shares,
    pub(crate) secrets: Secrets,
}

/// A table for each h_j, in order of slot, for making many keys.
pub(crate) struct GeneratorTables(Vec<OddMultiples>);

impl GeneratorTables {
    pub(crate) fn new(generators: &Generators) -> Self {
        let slots: Vec<_> = generators.capacity().slots().collect();
        Self(work::map(&slots, |j| OddMultiples::new(generators.h(*j), usize::MAX)))
    }
}

impl FreshKey {
    /// Makes a key with no tables, as a device does.
    pub(crate) fn new(
        params: &Params,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        Self::with_shares(params, slot, user, rng, &|columns, a, b_u| {
            work::map(columns, |j| share(params.generators(), *j, a, b_u))
        })
    }

    /// The same key, several times sooner.
    pub(crate) fn with_tables(
        params: &Params,
        tables: &GeneratorTables,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        Self::with_shares(params, slot, user, rng, &|columns, a, b_u| {
            let job = |j: &Slot| MulAdd { base: &tables.0[j.index()], scalar: a, addend: b_u };
            let jobs: Vec<_> = columns.iter().map(job).collect();
            let each = jobs.len().div_ceil(work::threads()).max(1);
            let parts: Vec<_> = jobs.chunks(each).collect();
            work::map(&parts, |jobs| curve::mul_add_all(jobs)).concat()
        })
    }

    /// A = a·g, B = b·g, and K_ij = a·h_j + b·u, of which K_ii is the secret key.
    fn with_shares(
        params: &Params,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
        make_shares: MakeShares<'_>,
    ) -> Result<Self> {
        params.capacity().check(slot)?;
        let generators = params.generators();
        let seed = Hasher::random("key", rng).field(&params.id()).field(&slot).field(&user);
        let signing = SigningKey::derive(seed.clone());
        let exponents = Exponents::derive(seed);

        let b_u = Secret::new(generators.u().to_curve().mul_secret(&exponents.b));
        let others: Vec<_> = params.capacity().slots_except(slot).collect();
        let shares = Shares::new(slot, &make_shares(&others, &exponents.a, &b_u));
        let diagonal = Secret::new(share(generators, slot, &exponents.a, &b_u).to_affine());

        let row = exponents.row(curve::g_multiples());
        let signer = signing.verifying_key();
        let statement = Claim::statement(params.id(), slot, &user, &signer);
        let proof = Proof::new(statement, &row, &exponents, curve::g_multiples());
        let claim = Claim { slot, user, signer, row, proof };
        Ok(Self {
            claim,
            shares,
            secrets: Secrets { reading: ReadingKey::Diagonal(diagonal), signing },
        })
    }
}

/// Gives the shares for some columns, from a and b·u.
type MakeShares<'a> = &'a dyn Fn(&[Slot], &Scalar, &G2) -> Vec<G2>;

fn share(generators: &Generators, j: Slot, a: &Scalar, b_u: &G2) -> G2 {
    G2::mul_affine_secret(&generators.h(j), a) + b_u
}
