//! Many constant-time multiplications in G2 at once, for making shares.
//!
//! An affine addition takes half the work of a projective one, and an inversion. Additions that go
//! in lockstep share that inversion.
//!
//! The affine formula fails on the identity, and on two points with one x. Here neither can arise:
//! every digit is odd, and each term is a larger multiple of the base than the sum that it is added
//! to. `docs/proof.md` has the argument.

use alloc::vec::Vec;
use core::ops::{MulAssign, Neg, SubAssign};

use ff::PrimeField;
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::{DefaultIsZeroes, Zeroizing};

use super::backend::{coordinates, table_entry};
use super::fixed_base::double_times;
use super::traits::*;
use super::{G2, G2Affine, Point, SAVE_MEMORY, Scalar, eight_bits};

const WIDTH: usize = 5;
/// Digits are odd and below 32 in size, so a table holds the multiples 1, 3, … 31.
const ENTRIES: usize = 1 << (WIDTH - 1);
/// The digits cover the 255 bits of a scalar.
const DIGITS: usize = 51;
/// With one round, a term could pass the group order. With three, each is below 2²⁴⁵.
const FEWEST_ROUNDS: usize = 3;
/// Three tables, where [`FEWEST_ROUNDS`] takes 17.
const MOST_ROUNDS: usize = 17;
/// How many products go in lockstep. More would save little, and take more memory.
const BATCH: usize = 128;

/// The limbs of a point's x and y, as the back end's field keeps them. Plain words are the quickest
/// to select among.
pub(super) type TableEntry = [[u64; 6]; 4];

/// The field of G2's coordinates. It works in place, since `blstrs` copies what it takes by value.
pub(super) trait Coordinate:
    ConditionallySelectable
    + Default
    + for<'a> SubAssign<&'a Self>
    + for<'a> MulAssign<&'a Self>
    + Neg<Output = Self>
{
    fn squared(&self) -> Self;

    /// In constant time. Zero gives zero.
    fn inverse(self) -> Self;

    /// The point at (x, y), with no check and no branch.
    fn point(x: Self, y: Self) -> G2Affine;
}

/// Odd multiples of one public point of G2, which is not the identity.
///
/// Table t serves `rounds` of a scalar's digits, from digit `t · rounds` up.
pub(crate) struct OddMultiples {
    base: G2Affine,
    tables: Vec<TableEntry>,
    rounds: usize,
}

impl OddMultiples {
    /// Tables for about `uses` multiplications of `base`: 52 KB of them, or 9 KB for a few uses.
    pub(crate) fn new(base: G2Affine, uses: usize) -> Self {
        let rounds = if uses < 8 || SAVE_MEMORY { MOST_ROUNDS } else { FEWEST_ROUNDS };
        let mut multiples: Vec<G2> = Vec::with_capacity(DIGITS / rounds * ENTRIES);
        let mut twice = G2::identity();
        for table in 0..DIGITS / rounds {
            let first = match table {
                0 => base.to_curve(),
                _ => double_times(twice, WIDTH * rounds - 1),
            };
            twice = first.double();
            multiples.push(first);
            for _ in 1..ENTRIES {
                multiples.push(multiples[multiples.len() - 1] + twice);
            }
        }
        Self { base, tables: G2::normalize(&multiples).iter().map(table_entry).collect(), rounds }
    }

    /// `digit` times the first entry of `table`, reading every entry.
    fn select<F: Coordinate>(&self, table: usize, digit: i8, read: impl ReadEntry<F>) -> [F; 2] {
        let sign = digit >> 7;
        // For an odd digit, this is (|digit| − 1)/2.
        let wanted = (digit ^ sign).cast_unsigned() >> 1;
        let mut entry = TableEntry::default();
        for (index, candidate) in (0u8..).zip(&self.tables[table * ENTRIES..][..ENTRIES]) {
            let is_wanted = wanted.ct_eq(&index);
            for (word, other) in entry.as_flattened_mut().iter_mut().zip(candidate.as_flattened()) {
                word.conditional_assign(other, is_wanted);
            }
        }
        let [x, y] = read(&entry);
        [x, F::conditional_select(&y, &-y, Choice::from(sign.cast_unsigned() & 1))]
    }
}

/// `blstrs` does not export its field, so the type is known only by the function that gives it.
trait ReadEntry<F>: Fn(&TableEntry) -> [F; 2] + Copy {}

impl<F, R: Fn(&TableEntry) -> [F; 2] + Copy> ReadEntry<F> for R {}

/// `scalar · base + addend`, of which the scalar and the addend are secret.
#[derive(Clone, Copy)]
pub(crate) struct MulAdd<'a> {
    pub(crate) base: &'a OddMultiples,
    pub(crate) scalar: &'a Scalar,
    pub(crate) addend: &'a G2,
}

/// The value of each job. Neither a branch nor an address depends on a scalar or an addend, and
/// only the results stay on the heap.
pub(crate) fn mul_add_all(jobs: &[MulAdd<'_>]) -> Vec<G2> {
    let alike = jobs.chunk_by(|one, next| one.base.rounds == next.base.rounds);
    let mut results = Vec::with_capacity(jobs.len());
    for batch in alike.flat_map(|jobs| jobs.chunks(BATCH)) {
        run_batch(batch, coordinates, &mut results);
    }
    results
}

/// The sum of one round's terms of one job, and the addition that it is in the middle of. All of it
/// is secret: a short sum gives up its digits to a search.
#[derive(Clone, Copy, Default)]
struct Lane<F> {
    sum: [F; 2],
    /// From the sum to the term.
    run: F,
    rise: F,
    /// The product of the earlier lanes' runs.
    earlier_runs: F,
}

impl<F: Coordinate> DefaultIsZeroes for Lane<F> {}

/// The jobs all have one number of rounds, and each gets a lane for each round.
fn run_batch<F: Coordinate>(jobs: &[MulAdd<'_>], read: impl ReadEntry<F>, results: &mut Vec<G2>) {
    let rounds = jobs[0].base.rounds;
    let digits: Vec<_> = jobs.iter().map(|job| Digits::of(job.scalar)).collect();
    let term = |lane: usize, table: usize| {
        let digit = digits[lane / rounds].odd[table * rounds + lane % rounds];
        jobs[lane / rounds].base.select(table, digit, read)
    };
    let first = |lane| Lane { sum: term(lane, 0), ..Lane::default() };
    let mut lanes = Zeroizing::new((0..jobs.len() * rounds).map(first).collect::<Vec<_>>());
    for table in 1..DIGITS / rounds {
        for (index, lane) in lanes.iter_mut().enumerate() {
            [lane.run, lane.rise] = term(index, table);
            lane.run -= &lane.sum[0];
            lane.rise -= &lane.sum[1];
        }
        finish_additions(&mut lanes);
    }

    // Two rounds' sums can coincide, so these additions are by the complete formulas.
    for ((job, digits), lanes) in jobs.iter().zip(&digits).zip(lanes.chunks_exact(rounds)) {
        let mut sums = lanes.iter().rev().map(|lane| F::point(lane.sum[0], lane.sum[1]));
        let highest = sums.next().unwrap_or_default().to_curve();
        let product = sums.fold(highest, |product, sum| double_times(product, WIDTH) + sum);
        let is_even = Choice::from(*digits.was_even);
        let excess = G2Affine::conditional_select(&G2Affine::identity(), &-job.base.base, is_even);
        results.push(product + excess + job.addend);
    }
}

/// Moves each sum along its chord. One inversion serves them all, by Montgomery's trick.
fn finish_additions<F: Coordinate>(lanes: &mut [Lane<F>]) {
    let Some((first, rest)) = lanes.split_first_mut() else { return };
    let mut runs = first.run;
    for lane in &mut *rest {
        lane.earlier_runs = runs;
        runs *= &lane.run;
    }
    let mut inverse = runs.inverse();
    for lane in rest.iter_mut().rev() {
        lane.earlier_runs *= &inverse;
        inverse *= &lane.run;
        lane.rise *= &lane.earlier_runs;
        lane.follow_chord();
    }
    first.rise *= &inverse;
    first.follow_chord();
}

impl<F: Coordinate> Lane<F> {
    /// Finishes the addition, once `rise` has been divided by `run`.
    fn follow_chord(&mut self) {
        let Self { sum: [x, y], run, rise: slope, .. } = self;
        // x′ = slope² − x − (x + run), and y′ = slope·(x − x′) − y.
        let mut next_x = slope.squared();
        next_x -= x;
        next_x -= x;
        next_x -= run;
        *x -= &next_x;
        *slope *= x;
        *slope -= y;
        *x = next_x;
        *y = *slope;
    }
}

/// A scalar with its lowest bit set, as Σ dᵢ·32ⁱ, where every dᵢ is odd and below 32 in size.
struct Digits {
    odd: Zeroizing<[i8; DIGITS]>,
    /// 1 if setting that bit changed the scalar.
    was_even: Zeroizing<u8>,
}

impl Digits {
    fn of(scalar: &Scalar) -> Self {
        let bytes = Zeroizing::new(scalar.to_repr());
        let mut odd = Zeroizing::new([0; DIGITS]);
        for (place, digit) in odd.iter_mut().enumerate() {
            let bit = place * WIDTH;
            // Each digit but the last lends 32 to the next, which makes that one odd.
            let window = (eight_bits(&bytes, bit) & 63 | 1).cast_signed();
            *digit = if place + 1 < DIGITS { window.wrapping_sub(32) } else { window };
        }
        Self { odd, was_even: Zeroizing::new(!bytes[0] & 1) }
    }
}

#[cfg(test)]
mod tests {
    use ff::Field;

    use super::super::reduce;
    use super::super::tests::scalars;
    use super::*;

    /// The two facts on which the affine additions rest.
    #[test]
    fn every_digit_is_odd_and_no_term_comes_near_the_group_order() {
        for scalar in scalars() {
            let digits = Digits::of(&scalar);
            assert!(digits.odd.iter().all(|digit| digit % 2 != 0 && digit.unsigned_abs() < 32));
            let value = digits.odd.iter().rev().fold(Scalar::ZERO, |high, digit| {
                let size = Scalar::from(u64::from(digit.unsigned_abs()));
                high * Scalar::from(32) + if *digit < 0 { -size } else { size }
            });
            assert_eq!(value, scalar + Scalar::from(u64::from(*digits.was_even)));
        }
        for rounds in [FEWEST_ROUNDS, MOST_ROUNDS] {
            let bits_of_largest_term = WIDTH * (DIGITS - rounds) + WIDTH;
            assert!(DIGITS.is_multiple_of(rounds));
            assert!(bits_of_largest_term + 1 < Scalar::NUM_BITS as usize);
        }
    }

    /// One lane that met an exception would spoil its whole batch.
    #[test]
    fn products_agree_with_the_library_for_scalars_at_every_extreme() {
        let base = G2::generator().double();
        let tables = [1, 8].map(|uses| OddMultiples::new(base.to_affine(), uses));
        let mut scalars = scalars();
        // Powers of two give long runs of the largest digit, and their neighbours of its negative.
        let doublings = core::iter::successors(Some(Scalar::ONE), |power| Some(*power + *power));
        let powers = doublings.take(255).step_by(5);
        scalars.extend(powers.flat_map(|power| [power, power - Scalar::ONE]));
        scalars.push(reduce(&[0x42; 32]));
        assert!(scalars.len() > BATCH);

        // The addend is the identity, equals the product, or cancels it.
        let addends = [G2::identity(), base, -base];
        let job = |base, (index, scalar)| MulAdd { base, scalar, addend: &addends[index % 3] };
        let mut jobs: Vec<_> = (0usize..).zip(&scalars).map(|it| job(&tables[1], it)).collect();
        jobs.extend((0..).zip(&scalars[..20]).map(|it| job(&tables[0], it)));
        jobs.extend([1, 2].map(|index| job(&tables[1], (index, &Scalar::ONE))));
        let expected = jobs.iter().map(|job| base.mul_secret(job.scalar) + job.addend);
        assert_eq!(mul_add_all(&jobs), expected.collect::<Vec<_>>());
        assert!(mul_add_all(&[]).is_empty());
    }
}
