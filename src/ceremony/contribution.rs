//! One party's rows and proofs, and the hash chain that fixes their order.

use alloc::sync::Arc;

use super::Receipt;
use crate::encoding::{Decoded, Encode, Hasher, Reader, Writer};
use crate::names::{Capacity, Slot};
use crate::paper::FreshRows;
use crate::scheme::{Generators, PackedRow, Proof, Row};
use crate::work;

/// What one contributor added to each slot's (A, B). The proofs stop it from adding "mine minus
/// everything before", which would leave it with all the secrets.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Contribution(Arc<[(PackedRow, Proof)]>);

impl Contribution {
    pub(super) fn new(fresh: &FreshRows<'_>, so_far: Receipt) -> Self {
        let entries = work::map(&fresh.secrets, |secret| {
            let statement = statement(so_far, secret.slot);
            (
                PackedRow::new(&secret.row),
                Proof::new(statement, &secret.row, &secret.exponents, &fresh.g),
            )
        });
        Self(entries.into())
    }

    pub(super) fn read(input: &mut Reader<'_>, capacity: Capacity) -> Decoded<Self> {
        Ok(Self(input.repeat(capacity.len(), Row::LEN + Proof::LEN)?.into()))
    }

    /// The row added to `slot`, if it is valid and proved.
    pub(super) fn proven_row(&self, so_far: Receipt, slot: Slot) -> Option<Row> {
        let (row, proof) = self.0.get(slot.index())?;
        row.get_once().filter(|row| proof.verifies(statement(so_far, slot), row))
    }
}

fn statement(so_far: Receipt, slot: Slot) -> Hasher {
    Hasher::new("contribution proof").field(&so_far).field(&slot)
}

impl Encode for Contribution {
    fn encode(&self, out: &mut Writer<'_>) {
        out.each(self.0.iter());
    }
}

impl Receipt {
    /// The start of the chain, which binds every proof to the capacity and salt.
    pub(super) fn origin(generators: &Generators) -> Self {
        Self(Hasher::new("ceremony").field(generators).digest())
    }

    pub(super) fn next(self, contribution: &Contribution) -> Self {
        Self(Hasher::new("receipt").field(&self).field(contribution).digest())
    }
}
