//! A member's own column of shares, and the paper's check that guards it:
//!
//! ```text
//! e(g, d_i) = e(Y1, h_i) · e(Y2, u)
//! ```

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use once_cell::race::OnceBox;

use super::own_key::OwnKey;
use crate::curve::traits::*;
use crate::curve::{G2, G2Affine, Prepared};
use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::names::{Slot, SlotSet};
use crate::paper;
use crate::scheme::{Params, Row, Total, check};
use crate::work;

/// A share that is offered to a column, and the row for which it has passed there, if it has.
#[derive(Clone, Copy)]
pub(crate) struct OfferedShare {
    point: G2Affine,
    /// Only [`Column::check_batch`] sets this.
    passed_for: Option<Row>,
}

impl From<G2Affine> for OfferedShare {
    fn from(point: G2Affine) -> Self {
        Self { point, passed_for: None }
    }
}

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
    own_row: Row,
    /// Worked out when first used. An endpoint needs them only when the roster changes.
    sums: OnceBox<Sums>,
    placeholders: Total<G2>,
}

#[derive(Clone, Copy)]
struct Sums {
    omega: Row,
    dk_hat: G2Affine,
}

impl Column {
    /// The shares, not yet [checked](Self::check).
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
        // The placeholders that count are decoded now, so that summing cannot fail.
        let vacant: Vec<_> =
            capacity.slots_except(slot).filter(|l| held[l.index()].is_none()).collect();
        work::try_map(&vacant, |l| placeholder(&params, *l, slot).map(drop))?;
        let h = params.generators().h(slot).into();

        Ok(Self {
            params,
            slot,
            h,
            held,
            own_row: own.row(),
            sums: OnceBox::new(),
            placeholders: Total::default(),
        })
    }

    fn sums(&self) -> &Sums {
        self.sums.get_or_init(|| {
            let terms = self.params.capacity().slots_except(self.slot).flat_map(|l| {
                row_and_share(&self.params, l, self.slot, self.held[l.index()].as_deref())
            });
            let mut dk_hat = G2::identity();
            let rows = terms.map(|(row, share)| {
                dk_hat += share;
                row
            });
            let omega = Row::sum(rows.chain([self.own_row]));
            Box::new(Sums { omega, dk_hat: dk_hat.to_affine() })
        })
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

    /// Checks many rows' shares at once, so that [`set`](Self::set) need not check each. The error
    /// is the place of the first bad one.
    pub(crate) fn check_batch(
        &self,
        entries: &[(Row, G2Affine)],
        seed: Hasher,
    ) -> Result<Vec<OfferedShare>, usize> {
        if !entries.is_empty() {
            let generators = self.params.generators();
            check::column(generators, self.slot, &self.h, entries, seed).map_or(Ok(()), Err)?;
        }
        let passed =
            |&(row, point): &(Row, G2Affine)| OfferedShare { point, passed_for: Some(row) };
        Ok(entries.iter().map(passed).collect())
    }

    /// Puts a member's row and share, or else the placeholder's, in slot `l` of both sums.
    ///
    /// Every other term has been checked, so the paper's check on the new sums holds exactly when
    /// the new share's own equation does. A placeholder's was checked when the column was made, so
    /// a Leave takes no pairing.
    pub(super) fn set(&mut self, l: Slot, new: Option<(Certificate, OfferedShare)>) -> Result<()> {
        let has_passed =
            new.as_ref().is_none_or(|(holder, share)| share.passed_for == Some(holder.row()));
        let new = new.map(|(holder, share)| (holder, share.point));
        let old = self.held[l.index()].as_deref();
        if old == new.as_ref() {
            return Ok(());
        }
        let (old_row, old_share) = row_and_share(&self.params, l, self.slot, old)?;
        let (new_row, new_share) = row_and_share(&self.params, l, self.slot, new.as_ref())?;
        if !has_passed && !check::holds(self.params.generators(), new_share, new_row, &self.h) {
            return Err(Error::BadShare { slot: l, column: self.slot });
        }
        let Sums { omega, dk_hat } = *self.sums();
        self.sums = OnceBox::with_value(Box::new(Sums {
            omega: paper::key_update::replace_row(omega, old_row, new_row),
            dk_hat: paper::key_update::replace_share(&dk_hat, &old_share, &new_share),
        }));
        self.held[l.index()] = new.map(Box::new);
        Ok(())
    }

    /// Changes the member's own row. dk̂ has no term from it.
    pub(super) fn rekey(&mut self, old: &OwnKey, new: &OwnKey) -> Result<()> {
        new.check(self.params.generators(), &self.h)?;
        let omega = paper::key_update::replace_row(self.omega(), old.row(), new.row());
        self.sums = OnceBox::with_value(Box::new(Sums { omega, ..*self.sums() }));
        self.own_row = new.row();
        Ok(())
    }

    /// The sum of the shares that the placeholders of `slots` have for this column. The member's own
    /// slot adds nothing: nobody has that share.
    pub(super) fn sum_placeholders(&self, slots: &SlotSet) -> Result<G2> {
        self.placeholders.sum(slots, self.params.capacity(), &|l| {
            if l == self.slot {
                return Ok(G2Affine::identity());
            }
            self.params.placeholder_share(l, self.slot)
        })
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
        self.sums().omega
    }

    pub(super) fn dk_hat(&self) -> G2Affine {
        self.sums().dk_hat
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

#[cfg(test)]
mod tests {
    use crate::attacks::{Lab, slot};
    use crate::{KeyUpdate, Member};

    use super::*;

    fn passes_the_papers_check(member: &Member) -> bool {
        let column = member.column();
        column.sums_agree(
            member.certificate().row(),
            member.group().roster().omega,
            &column.dk_hat(),
        )
    }

    #[test]
    fn the_papers_check_holds_after_each_join_and_leave() {
        let mut lab = Lab::new(4);
        let [own, founder, newcomer] = ["pump", "valve", "meter"].map(|name| lab.register(name));
        let mut member = lab.member(&own, &[&founder]);
        for update in [
            KeyUpdate::Join(&newcomer.0),
            KeyUpdate::Leave(slot(2)),
            KeyUpdate::Leave(slot(3)),
            KeyUpdate::Join(&founder.0),
        ] {
            member.key_update(update).unwrap();
            assert!(passes_the_papers_check(&member), "{update:?}");
        }
        // The control: the same check fails on a sum that has a wrong share.
        let wrong = Sums { dk_hat: newcomer.0.share(slot(1)).unwrap(), ..*member.column.sums() };
        member.column.sums = OnceBox::with_value(Box::new(wrong));
        assert!(!passes_the_papers_check(&member));
    }

    #[test]
    fn a_share_that_passed_in_a_batch_is_good_only_for_its_own_row() {
        let mut lab = Lab::new(3);
        let [own, valve, meter] = ["pump", "valve", "meter"].map(|name| lab.register(name));
        let mut member = lab.member(&own, &[]);
        let [valve, meter] = [valve.0, meter.0];
        let good = (valve.certificate().row(), valve.share(slot(1)).unwrap());
        let bad = (meter.certificate().row(), meter.share(slot(2)).unwrap());
        let check = |entries: &[_]| member.column().check_batch(entries, Hasher::new("test"));
        assert_eq!(check(&[good, bad][..]).err(), Some(1));
        let passed = check(&[good][..]).unwrap()[0];

        let mut offer =
            |key: &Certificate| member.column.set(key.slot(), Some((key.clone(), passed)));
        let refusal = Error::BadShare { slot: slot(3), column: slot(1) };
        assert_eq!(offer(meter.certificate()), Err(refusal));
        assert_eq!(offer(valve.certificate()), Ok(()));
    }
}
