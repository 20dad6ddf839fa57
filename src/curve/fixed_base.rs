//! Constant-time multiplication by signed windows, with more tables for a base that is used more
//! often.

use alloc::vec::Vec;

use ff::PrimeField;
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::{Point, SAVE_MEMORY, Scalar, eight_bits};

const WIDTH: usize = 5;
/// Digits lie in −16..16, so a table holds the multiples 1 to 16.
const ENTRIES: usize = 1 << (WIDTH - 1);
/// The digits cover the 255 bits of a scalar and the last carry.
const DIGITS: usize = 256usize.div_ceil(WIDTH);

/// Multiples of one public point.
///
/// A scalar has 52 digits, and table t serves `rounds` of them, from digit `t · rounds` up. With
/// one round there are 52 tables and no doublings. With 52 it is the usual windowed ladder on one
/// table.
pub(crate) struct FixedBase<P: Point> {
    tables: Vec<P::Affine>,
    rounds: usize,
}

impl<P: Point> FixedBase<P> {
    /// Tables for about `uses` multiplications of `base`.
    pub(crate) fn new(base: &P, uses: usize) -> Self {
        // Each table costs some 20 additions once; each round costs 5 doublings at every use.
        let rounds = match uses {
            0..=1 => DIGITS,
            2..=7 => 13,
            _ if SAVE_MEMORY => 13,
            8..=31 => 4,
            32..=191 => 2,
            _ => 1,
        };
        let count = DIGITS / rounds;
        let mut multiples: Vec<P> = Vec::with_capacity(count * ENTRIES);
        let mut base = *base;
        for table in 0..count {
            if table > 0 {
                base = double_times(base, WIDTH * rounds);
            }
            let start = multiples.len();
            multiples.push(base);
            for m in 2..=ENTRIES {
                multiples.push(match m % 2 {
                    0 => multiples[start + m / 2 - 1].double(),
                    _ => multiples[start + m - 2] + base,
                });
            }
        }
        Self { tables: P::normalize(&multiples), rounds }
    }

    /// `scalar · base`. Neither a branch nor an address depends on the scalar.
    pub(crate) fn mul_secret(&self, scalar: &Scalar) -> P {
        let digits = signed_digits(scalar);
        let mut sum = P::identity();
        for round in (0..self.rounds).rev() {
            let digits = digits.iter().skip(round).step_by(self.rounds);
            for (table, digit) in self.tables.chunks_exact(ENTRIES).zip(digits) {
                sum = add_multiple(sum, table, *digit);
            }
            if round > 0 {
                sum = double_times(sum, WIDTH);
            }
        }
        sum
    }
}

pub(super) fn double_times<P: Point>(point: P, times: usize) -> P {
    (0..times).fold(point, |point, _| point.double())
}

/// `sum + digit · base`, reading every entry of the table.
fn add_multiple<P: Point>(sum: P, table: &[P::Affine], digit: i8) -> P {
    let sign = digit >> 7;
    let magnitude = (digit ^ sign).wrapping_sub(sign).cast_unsigned();
    let mut entry = P::Affine::default();
    for (multiple, candidate) in (1u8..).zip(table) {
        entry.conditional_assign(candidate, magnitude.ct_eq(&multiple));
    }
    // S − E is computed as −(−S + E), because blstrs branches when it negates an affine point.
    let negative = Choice::from(sign.cast_unsigned() & 1);
    let negate_if_needed = |point: P| P::conditional_select(&point, &-point, negative);
    negate_if_needed(negate_if_needed(sum) + entry)
}

/// The scalar as Σ dᵢ·32ⁱ with −16 ≤ dᵢ < 16. Wrapping arithmetic has no overflow branch.
fn signed_digits(scalar: &Scalar) -> Zeroizing<[i8; DIGITS]> {
    let bytes = Zeroizing::new(scalar.to_repr());
    let mut digits = Zeroizing::new([0i8; DIGITS]);
    let mut carry = 0u8;
    for (digit, bit) in digits.iter_mut().zip((0..).step_by(WIDTH)) {
        let window = (eight_bits(&bytes, bit) & 31).wrapping_add(carry);
        carry = window.wrapping_add(16) >> WIDTH;
        *digit = window.wrapping_sub(carry << WIDTH).cast_signed();
    }
    digits
}
