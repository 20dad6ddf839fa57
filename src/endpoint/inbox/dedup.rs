//! Which of a sender's ids have been delivered.
//!
//! Runs are kept in place of the usual sliding bitmap, so the size of a gap does not matter: an id
//! is given up only after `MAX_RUNS` later gaps.

use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::error::{Error, Result};

const MAX_RUNS: usize = 128;

#[derive(Default)]
pub(crate) struct Dedup {
    /// Numbers below this are no longer tracked.
    floor: u64,
    /// The first and last of each run, in order, with a gap between any two.
    runs: Vec<(u64, u64)>,
}

/// Whether `higher` comes straight after `lower`, which is below it.
fn touches(lower: u64, higher: u64) -> bool {
    higher - lower == 1
}

impl Dedup {
    /// Refuses a `number` that is or may be a replay. Gives its place among the runs.
    pub(super) fn check(&self, number: u64) -> Result<usize> {
        if number < self.floor {
            return Err(Error::TooOld);
        }
        let place = self.runs.partition_point(|(_, last)| *last < number);
        if self.runs.get(place).is_some_and(|(first, _)| *first <= number) {
            return Err(Error::Replayed);
        }
        Ok(place)
    }

    /// The highest number that has been recorded.
    pub(super) fn highest(&self) -> Option<u64> {
        self.runs.last().map(|(_, last)| *last)
    }

    /// Records `number`, unless it is or may be a replay.
    pub(super) fn insert(&mut self, number: u64) -> Result<()> {
        let place = self.check(number)?;
        let joins_next = self.runs.get(place).is_some_and(|(first, _)| touches(number, *first));
        let joins_previous = place.checked_sub(1).filter(|at| touches(self.runs[*at].1, number));
        match (joins_previous, joins_next) {
            (Some(previous), true) => self.runs[previous].1 = self.runs.remove(place).1,
            (Some(previous), false) => self.runs[previous].1 = number,
            (None, true) => self.runs[place].0 = number,
            (None, false) => self.runs.insert(place, (number, number)),
        }
        if self.runs.len() > MAX_RUNS {
            self.floor = self.runs.remove(0).1 + 1;
        }
        Ok(())
    }
}

impl Encode for Dedup {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.floor).list(&self.runs);
    }
}

impl Decode for Dedup {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let floor = input.get()?;
        let runs: Vec<(u64, u64)> = input.list(MAX_RUNS, Reader::get)?;
        let in_range = runs.iter().all(|(first, last)| floor <= *first && first <= last);
        let apart = runs.is_sorted_by(|a, b| a.1 < b.0 && !touches(a.1, b.0));
        input.require(in_range && apart, "runs")?;
        Ok(Self { floor, runs })
    }
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeSet;

    use rand_chacha::ChaCha20Rng;
    use rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_set_at_both_ends_of_the_range() {
        let mut rng = ChaCha20Rng::seed_from_u64(1);
        let mut seen = Dedup::default();
        let mut model = BTreeSet::new();
        for _ in 0..3000 {
            let number = (rng.next_u64() % 200).wrapping_sub(100);
            let expected = if model.insert(number) { Ok(()) } else { Err(Error::Replayed) };
            assert_eq!(seen.insert(number), expected);
        }
    }

    #[test]
    fn only_the_oldest_gap_is_given_up() {
        let mut seen = Dedup::default();
        for run in 1..=129 {
            seen.insert(run * 1000).unwrap();
        }
        assert_eq!(seen.runs.len(), 128);
        assert_eq!(seen.insert(999), Err(Error::TooOld));
        assert_eq!(seen.insert(1000), Err(Error::TooOld));
        assert_eq!(seen.insert(1999), Ok(()));
    }
}
