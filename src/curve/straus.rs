//! Variable-time sums of products by Straus's method: all terms share one run of doublings.

use alloc::vec::Vec;
use core::ops::{AddAssign, SubAssign};

use ff::PrimeField;
use group::CurveAffine;

use super::{Point, SAVE_MEMORY, Scalar, buckets};

const WIDTH: usize = 4;
/// Each point has a table of its odd multiples 1, 3, 5 and 7.
const ENTRIES: usize = 1 << (WIDTH - 2);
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
    let mut multiples = Vec::with_capacity(points.len() * ENTRIES);
    for point in points {
        let twice = point.to_curve().double();
        multiples.push(point.to_curve());
        for _ in 1..ENTRIES {
            multiples.push(multiples[multiples.len() - 1] + twice);
        }
    }
    let tables = to_tables(multiples);
    let forms: Vec<_> = scalars.iter().map(non_adjacent_form).collect();
    let top_bit = forms.iter().filter_map(|form| form.iter().rposition(|digit| *digit != 0)).max();

    let mut sum = P::identity();
    for bit in (0..=top_bit.unwrap_or(0)).rev() {
        sum = sum.double();
        for (table, form) in tables.chunks_exact(ENTRIES).zip(&forms) {
            let multiple = &table[usize::from(form[bit].unsigned_abs() / 2)];
            match form[bit] {
                0 => {}
                1.. => sum += *multiple,
                _ => sum -= *multiple,
            }
        }
    }
    sum
}

/// The scalar as Σ dᵢ·2ⁱ, where each dᵢ is zero or odd and below 8 in size.
fn non_adjacent_form(scalar: &Scalar) -> [i8; 256] {
    let bytes = scalar.to_repr();
    let byte = |index: usize| bytes.get(index).copied().unwrap_or(0);
    let mut form = [0; 256];
    let mut bit = 0;
    let mut carry = 0;
    while bit < form.len() {
        let pair = u16::from_le_bytes([byte(bit / 8), byte(bit / 8 + 1)]);
        let window = (pair >> (bit % 8) & 15) as i8 + carry;
        if window % 2 == 0 {
            bit += 1;
        } else {
            carry = i8::from(window > 8);
            form[bit] = window - 16 * carry;
            bit += WIDTH;
        }
    }
    form
}
