//! Variable-time sums of products by Straus's method: all terms share one run of doublings.

use alloc::vec::Vec;
use core::ops::{AddAssign, SubAssign};

use ff::PrimeField;
use group::CurveAffine;

use super::{Point, SAVE_MEMORY, Scalar, buckets, eight_bits};

/// Each point has a table of its odd multiples 1, 3, 5 and 7.
pub(super) const WIDTH: usize = 4;
/// How many terms share a run of doublings. More would save few doublings and raise the peak heap.
const BATCH: usize = if SAVE_MEMORY { 8 } else { 64 };

/// `to_tables` converts the points' multiples to the form that the back end adds most cheaply.
pub(super) fn sum_of_products_vartime<P: Point + AddAssign<T> + SubAssign<T>, T: Copy>(
    points: &[P::Affine],
    scalars: &[Scalar],
    to_tables: fn(Vec<P>) -> Vec<T>,
) -> P {
    if !SAVE_MEMORY && points.len() >= buckets::FEWEST_TERMS {
        return buckets::sum_of_products_vartime(points, scalars);
    }
    let batches = points.chunks(BATCH).zip(scalars.chunks(BATCH));
    batches.map(|(points, scalars)| sum_of_batch(points, scalars, to_tables)).sum()
}

fn sum_of_batch<P: Point + AddAssign<T> + SubAssign<T>, T: Copy>(
    points: &[P::Affine],
    scalars: &[Scalar],
    to_tables: fn(Vec<P>) -> Vec<T>,
) -> P {
    let mut multiples = Vec::with_capacity(points.len() * entries(WIDTH));
    for point in points {
        multiples.extend(odd_multiples(point.to_curve(), WIDTH));
    }
    let tables = to_tables(multiples);
    let scalars: Vec<_> = scalars.iter().map(|scalar| Digits::of(scalar, WIDTH)).collect();

    let mut sum = P::identity();
    for bit in (0..scalars.iter().map(Digits::len).max().unwrap_or(0)).rev() {
        sum = sum.double();
        for (table, digits) in tables.chunks_exact(entries(WIDTH)).zip(&scalars) {
            digits.add(bit, table, &mut sum);
        }
    }
    sum
}

fn entries(width: usize) -> usize {
    1 << (width - 2)
}

/// The table that digits of this `width` select from: 1, 3, 5, … times `point`.
pub(super) fn odd_multiples<P: Point>(point: P, width: usize) -> Vec<P> {
    let twice = point.double();
    let mut multiples = Vec::with_capacity(entries(width));
    multiples.push(point);
    for index in 1..entries(width) {
        multiples.push(multiples[index - 1] + twice);
    }
    multiples
}

/// A scalar's non-adjacent form: Σ dᵢ·2ⁱ, where each dᵢ is zero or odd, and most are zero.
pub(super) struct Digits([i8; 256]);

impl Digits {
    /// Each digit fits in `width` bits, its sign included. The width is at most 8.
    pub(super) fn of(scalar: &Scalar, width: usize) -> Self {
        let bytes = scalar.to_repr();
        let radix = 1 << width;
        let mut digits = [0; 256];
        let mut bit = 0;
        let mut carry = 0;
        while bit < digits.len() {
            let window = i32::from(eight_bits(&bytes, bit)) % radix + carry;
            if window % 2 == 0 {
                bit += 1;
            } else {
                carry = i32::from(window > radix / 2);
                digits[bit] = (window - radix * carry) as i8;
                bit += width;
            }
        }
        Self(digits)
    }

    /// How many there are, up to the highest that is not zero.
    pub(super) fn len(&self) -> usize {
        self.0.iter().rposition(|digit| *digit != 0).map_or(0, |top| top + 1)
    }

    /// Adds the multiple that digit `bit` selects from `table`.
    pub(super) fn add<P: AddAssign<T> + SubAssign<T>, T: Copy>(
        &self,
        bit: usize,
        table: &[T],
        sum: &mut P,
    ) {
        let digit = self.0[bit];
        let multiple = &table[usize::from(digit.unsigned_abs() / 2)];
        match digit {
            0 => {}
            1.. => *sum += *multiple,
            _ => *sum -= *multiple,
        }
    }
}
