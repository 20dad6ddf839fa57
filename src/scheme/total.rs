//! Sums with a term for each of some slots, which every Encrypt and Decrypt takes.

use alloc::boxed::Box;

use once_cell::race::OnceBox;

use crate::curve::Point;
use crate::error::Result;
use crate::names::{Capacity, Slot, SlotSet};

/// The sum of one public point for every slot, once it has been needed.
///
/// A message for a few readers takes nearly every placeholder. It is quicker to start from all of
/// them, and subtract the few.
pub(crate) struct Total<P>(OnceBox<P>);

impl<P> Default for Total<P> {
    fn default() -> Self {
        Self(OnceBox::new())
    }
}

impl<P: Point> Total<P> {
    /// Σ `term(l)` over `slots`. Every call must give the same `capacity` and `term`.
    pub(crate) fn sum(
        &self,
        slots: &SlotSet,
        capacity: Capacity,
        term: &dyn Fn(Slot) -> Result<P::Affine>,
    ) -> Result<P> {
        let add_up = |slots: &SlotSet| {
            let mut sum = P::identity();
            for slot in slots.iter() {
                sum += term(slot)?;
            }
            Ok(sum)
        };
        // The first total decodes every point, which a small saving would not repay.
        if 3 * slots.len() <= 2 * capacity.len() {
            return add_up(slots);
        }
        slots.check(capacity)?;
        let all = capacity.slots().collect();
        let total = self.0.get_or_try_init(|| add_up(&all).map(Box::new))?;
        Ok(*total - add_up(&all.without(slots))?)
    }
}

#[cfg(test)]
mod tests {
    use core::cell::Cell;

    use super::*;
    use crate::curve::traits::*;
    use crate::curve::{self, G1, Scalar};

    #[test]
    fn every_subset_has_its_sum_and_a_large_one_takes_only_the_other_terms() {
        let capacity = Capacity::new(6).unwrap();
        let terms = Cell::new(0);
        let term = |slot: Slot| {
            terms.set(terms.get() + 1);
            Ok((curve::g() * Scalar::from(1 << slot.index())).to_affine())
        };
        let total = Total::<G1>::default();
        total.sum(&capacity.slots().collect(), capacity, &term).unwrap();
        for bits in 0..64u64 {
            let slots: SlotSet = capacity.slots().filter(|l| bits >> l.index() & 1 == 1).collect();
            terms.set(0);
            assert_eq!(total.sum(&slots, capacity, &term), Ok(curve::g() * Scalar::from(bits)));
            assert_eq!(terms.get(), if slots.len() > 4 { 6 - slots.len() } else { slots.len() });
        }
        let too_many = Capacity::new(7).unwrap().slots().collect();
        assert!(total.sum(&too_many, capacity, &term).is_err());
    }
}
