//! KeyRegis: a user's row, which the authority then certifies.
//!
//! ```text
//! PK_i = (i, A_i, B_i, {K_ij : j ≠ i})        SK_i = K_ii = a·h_i + b·u
//! ```

use alloc::vec::Vec;

use rand_core::CryptoRng;

use crate::crypto::SigningKey;
use crate::curve::traits::*;
use crate::curve::{FixedBase, G2, Point, Secret};
use crate::encoding::Hasher;
use crate::error::Result;
use crate::keys::{Claim, ReadingKey, Secrets};
use crate::names::{Slot, UserId};
use crate::scheme::{Exponents, Params, Proof, Shares};
use crate::work;

/// A key that is made but not yet certified. The authority and a device make it the same way.
pub(crate) struct FreshKey {
    pub(crate) claim: Claim,
    pub(crate) shares: Shares,
    pub(crate) secrets: Secrets,
}

impl FreshKey {
    /// A = a·g, B = b·g, and K_ij = a·h_j + b·u, of which K_ii is the secret key.
    ///
    /// `h_tables` has a table for each h_j, or is empty.
    pub(crate) fn new(
        params: &Params,
        h_tables: &[FixedBase<G2>],
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        params.capacity().check(slot)?;
        let generators = params.generators();
        let seed = Hasher::random("key", rng).field(&params.id()).field(&slot).field(&user);
        let signing = SigningKey::derive(seed.clone());
        let exponents = Exponents::derive(seed);

        let b_u = Secret::new(generators.u().to_curve().mul_secret(&exponents.b));
        let share = |j: &Slot| match h_tables.get(j.index()) {
            Some(h) => h.mul_secret(&exponents.a) + *b_u,
            None => G2::mul_affine_secret(&generators.h(*j), &exponents.a) + *b_u,
        };
        let others: Vec<_> = params.capacity().slots_except(slot).collect();
        let shares = Shares::new(slot, &work::map(&others, share));
        let diagonal = Secret::new(share(&slot).to_affine());

        let row = exponents.row(generators.g());
        let signer = signing.verifying_key();
        let statement = Claim::statement(params.id(), slot, &user, &signer);
        let proof = Proof::new(statement, &row, &exponents, generators.g());
        let claim = Claim { slot, user, signer, row, proof };
        Ok(Self {
            claim,
            shares,
            secrets: Secrets { reading: ReadingKey::Diagonal(diagonal), signing },
        })
    }
}
