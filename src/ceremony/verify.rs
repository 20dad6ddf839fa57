//! Checking a transcript.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::{Receipt, Transcript, Verified};
use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::names::{Slot, Turn};
use crate::scheme::{Row, check};
use crate::work::{self, Progress, ProgressCounter};

impl Transcript {
    /// Checks every proof, that the placeholders are the sums of the contributions, and every
    /// share.
    ///
    /// # Errors
    ///
    /// [`Error::BadContribution`], naming the first that fails. Wrong sums or shares are blamed
    /// on the last contributor, who verified the earlier ones and wrote these.
    pub fn verify(
        &self,
        rng: &mut (impl CryptoRng + ?Sized),
        mut progress: impl FnMut(Progress),
    ) -> Result<Verified> {
        let slots: Vec<_> = self.params.capacity().slots().collect();
        let mut counter =
            ProgressCounter::new(self.contributions.len() + slots.len(), &mut progress);
        let mut so_far = Receipt::origin(self.params.generators());
        let mut receipts = Vec::new();
        let mut sums = alloc::vec![Row::sum([]); slots.len()];
        let mut last = Turn::MIN;

        for (turn, contribution) in Turn::all().zip(&self.contributions) {
            sums = work::try_map(&slots, |&slot| {
                let row = contribution.proven_row(so_far, slot);
                Ok(Row::sum([
                    sums[slot.index()],
                    row.ok_or(Error::BadContribution { turn, slot })?,
                ]))
            })?;
            so_far = so_far.next(contribution);
            last = turn;
            receipts.push(so_far);
            counter.advance(1);
        }

        let blame = |slot| Error::BadContribution { turn: last, slot };
        work::try_map(&slots, |&slot| {
            if self.params.placeholder(slot) != Ok(sums[slot.index()]) {
                return Err(blame(slot));
            }
            Ok(())
        })?;
        let seed = Hasher::random("share check", rng);
        let columns = counter.map(&slots, |j| self.check_column(&sums, *j, seed.clone()));
        columns.collect::<Result<(), Slot>>().map_err(blame)?;
        Ok(Verified { transcript: self.clone(), receipts })
    }

    /// Fails with the slot whose share for `j` is bad.
    fn check_column(&self, rows: &[Row], j: Slot, seed: Hasher) -> Result<(), Slot> {
        let shares = self.params.column(j).map_err(|_| j)?;
        let entries =
            shares.iter().map(|(i, share)| Ok((rows[i.index()], share.get_once().ok_or(i)?)));
        let entries: Vec<_> = entries.collect::<Result<_, Slot>>()?;
        let generators = self.params.generators();
        let fault = check::column(generators, j, &generators.h(j).into(), &entries, seed);
        fault.map_or(Ok(()), |place| Err(shares.iter().nth(place).map_or(j, |(i, _)| i)))
    }
}
