//! Variable-time sums of many products by Pippenger's method: each point is added to the bucket of
//! its digit, so no point needs a table.

use alloc::{vec, vec::Vec};

use ff::PrimeField;
use group::CurveAffine;

use super::{Point, Scalar, eight_bits};

/// Below this many terms, summing the buckets costs more than Straus's tables do.
pub(super) const FEWEST_TERMS: usize = 72;
const WIDTH: usize = 6;
/// Digits lie in −32..32, and a bucket serves both signs.
const BUCKETS: usize = 1 << (WIDTH - 1);
/// The digits cover the 255 bits of a scalar and the last carry.
const DIGITS: usize = 257usize.div_ceil(WIDTH);

pub(super) fn sum_of_products_vartime<P: Point>(points: &[P::Affine], scalars: &[Scalar]) -> P {
    let digits: Vec<_> = scalars.iter().map(signed_digits).collect();
    let top = digits.iter().filter_map(|digits| digits.iter().rposition(|digit| *digit != 0)).max();

    let mut sum = P::identity();
    for place in (0..=top.unwrap_or(0)).rev() {
        let mut buckets: Vec<Option<P>> = vec![None; BUCKETS];
        for (point, digit) in points.iter().zip(digits.iter().map(|digits| digits[place])) {
            if let Some(index) = usize::from(digit.unsigned_abs()).checked_sub(1) {
                let term = if digit < 0 { -*point } else { *point };
                buckets[index] = Some(buckets[index].map_or(term.to_curve(), |sum| sum + term));
            }
        }
        sum = (0..WIDTH).fold(sum, |sum, _| sum.double());
        // Bucket m counts m times: from the top down, it is in `running` for the last m additions.
        let mut running = P::identity();
        for bucket in buckets.iter().rev().skip_while(|bucket| bucket.is_none()) {
            if let Some(bucket) = bucket {
                running += bucket;
            }
            sum += running;
        }
    }
    sum
}

/// The scalar as Σ dᵢ·64ⁱ with −32 ≤ dᵢ < 32.
fn signed_digits(scalar: &Scalar) -> [i8; DIGITS] {
    let bytes = scalar.to_repr();
    let mut digits = [0; DIGITS];
    let mut carry = 0;
    for (digit, bit) in digits.iter_mut().zip((0..).step_by(WIDTH)) {
        let window = (eight_bits(&bytes, bit) & 63) as i8 + carry;
        carry = i8::from(window >= 32);
        *digit = window - 64 * carry;
    }
    digits
}
