//! A member's own column of shares, and the paper's check that guards it:
//!
//! ```text
//! e(g, d_i) = e(Y1, h_i) · e(Y2, u)
//! ```

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use super::own_key::OwnKey;
use crate::curve::traits::*;
use crate::curve::{G2Affine, Prepared};
use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::names::Slot;
use crate::paper;
use crate::scheme::{Params, Row, check};
use crate::work;

/// The checked shares for one slot, and their sum dk̂.
///
/// Where a member's share has not arrived, the placeholder stands in. `omega` sums the same rows,
/// so the paper's check always holds, and it is the group's Ω once nothing is missing.
pub(crate) struct Column {
    /// The member's part.
    params: Params,
    slot: Slot,
    h: Prepared,
    /// Boxed, because an inline `None` has unused bytes, which could copy old secrets from the
    /// stack to the heap.
    held: Vec<Option<Box<(Certificate, G2Affine)>>>,
    omega: Row,
    dk_hat: G2Affine,
}

impl Column {
    /// The sums, not yet [checked](Self::check).
    pub(super) fn new(
        params: &Params,
        own: &Certificate,
        shares: &[(&Certificate, G2Affine)],
    ) -> Result<Self> {
        let slot = own.slot();
        let capacity = params.capacity();
        let params = params.member_part(slot)?;
        let mut held = vec![None; capacity.len()];
        for (holder, share) in shares {
            held[holder.slot().index()] = Some(Box::new(((*holder).clone(), *share)));
        }
        let others: Vec<_> = capacity.slots_except(slot).collect();
        let terms = work::try_map(&others, |l| {
            row_and_share(&params, *l, slot, held[l.index()].as_deref())
        })?;
        let omega = Row::sum(terms.iter().map(|(row, _)| *row).chain([own.row()]));
        let dk_hat =
            paper::key_derive::sum_shares(terms.iter().map(|(_, share)| share)).to_affine();
        Ok(Self { h: params.generators().h(slot).into(), params, slot, held, omega, dk_hat })
    }

    /// Checks every placeholder's share, the members' `shares`, and then the key. Together those
    /// are the paper's check on the sums, and more.
    pub(super) fn check(
        &self,
        key: &OwnKey,
        shares: &[(&Certificate, G2Affine)],
        seed: Hasher,
    ) -> Result<()> {
        // Occupied slots' placeholders are checked too: they are used to leave members out.
        let others: Vec<_> = self.params.capacity().slots_except(self.slot).collect();
        let mut entries = work::try_map(&others, |l| placeholder(&self.params, *l, self.slot))?;
        entries.extend(shares.iter().map(|(holder, share)| (holder.row(), *share)));
        let generators = self.params.generators();
        if let Some(place) = check::column(generators, self.slot, &self.h, &entries, seed) {
            return Err(match place.checked_sub(others.len()) {
                Some(place) => Error::BadShare { slot: shares[place].0.slot(), column: self.slot },
                None => Error::BadPlaceholder(others[place]),
            });
        }
        key.check(generators, &self.h)
    }

    /// The paper's check, for the member whose row is `own`.
    pub(super) fn sums_agree(&self, own: Row, omega: Row, dk_hat: &G2Affine) -> bool {
        paper::key_derive::sums_agree(self.params.generators(), &self.h, own, omega, dk_hat)
    }

    /// Puts a member's row and share, or else the placeholder's, in slot `l` of both sums.
    ///
    /// Every other term has been checked, so the paper's check on the new sums holds exactly when
    /// the new share's own equation does. One product of pairings is both checks.
    pub(super) fn set(
        &mut self,
        key: &OwnKey,
        l: Slot,
        new: Option<(Certificate, G2Affine)>,
    ) -> Result<()> {
        let old = self.held[l.index()].as_deref();
        if old == new.as_ref() {
            return Ok(());
        }
        let (old_row, old_share) = row_and_share(&self.params, l, self.slot, old)?;
        let (new_row, new_share) = row_and_share(&self.params, l, self.slot, new.as_ref())?;
        let omega = paper::key_update::replace_row(self.omega, old_row, new_row);
        let dk_hat = paper::key_update::replace_share(&self.dk_hat, &old_share, &new_share);
        if !self.sums_agree(key.row(), omega, &dk_hat) {
            return Err(Error::BadShare { slot: l, column: self.slot });
        }
        (self.omega, self.dk_hat, self.held[l.index()]) = (omega, dk_hat, new.map(Box::new));
        Ok(())
    }

    /// Changes the member's own row. dk̂ has no term from it.
    pub(super) fn rekey(&mut self, old: &OwnKey, new: &OwnKey) -> Result<()> {
        new.check(self.params.generators(), &self.h)?;
        self.omega = paper::key_update::replace_row(self.omega, old.row(), new.row());
        Ok(())
    }

    /// The share of the member in slot `l`, if it has arrived.
    pub(crate) fn share(&self, l: Slot) -> Option<&G2Affine> {
        self.held.get(l.index())?.as_deref().map(|(_, share)| share)
    }

    pub(crate) fn params(&self) -> &Params {
        &self.params
    }

    pub(crate) fn h(&self) -> &Prepared {
        &self.h
    }

    pub(super) fn omega(&self) -> Row {
        self.omega
    }

    pub(super) fn dk_hat(&self) -> G2Affine {
        self.dk_hat
    }
}

fn placeholder(params: &Params, l: Slot, i: Slot) -> Result<(Row, G2Affine)> {
    Ok((params.placeholder(l)?, params.placeholder_share(l, i)?))
}

/// The row that counts for slot `l`, and its share for slot `i`.
fn row_and_share(
    params: &Params,
    l: Slot,
    i: Slot,
    held: Option<&(Certificate, G2Affine)>,
) -> Result<(Row, G2Affine)> {
    match held {
        Some((holder, share)) => Ok((holder.row(), *share)),
        None => placeholder(params, l, i),
    }
}
