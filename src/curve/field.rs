//! The fields that coordinates lie in, and square roots in the larger one.

use core::ops::{Add, Mul, Neg, Sub};

use bls12_381::hash_to_curve::MapToCurve;
use subtle::{ConditionallySelectable, ConstantTimeEq};

use super::{G1, G2};

/// The base field, which `bls12_381` exports only under this name.
pub(super) type Fp = <G1 as MapToCurve>::Field;
/// The field of c0 + c1·u, where u² = −1.
pub(super) type Fp2 = <G2 as MapToCurve>::Field;

/// The operators of either field.
pub(super) trait Element:
    Copy + Eq + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Neg<Output = Self>
{
    fn twice(self) -> Self {
        self + self
    }
}

impl<F> Element for F where
    F: Copy + Eq + Add<Output = F> + Sub<Output = F> + Mul<Output = F> + Neg<Output = F>
{
}

/// The one and the squaring of a group's field, which no operator gives. It is implemented on the
/// groups because Rust takes impls for the aliases `Fp` and `Fp2` to overlap.
pub(super) trait OverField: MapToCurve<Field: Element> + Copy {
    const ONE: Self::Field;

    fn square(a: Self::Field) -> Self::Field;
}

macro_rules! over_field {
    ($($group:ty: $field:ty),+) => {$(
        impl OverField for $group {
            const ONE: $field = <$field>::one();

            fn square(a: $field) -> $field {
                a.square()
            }
        }
    )+};
}

over_field!(G1: Fp, G2: Fp2);

/// 2⁷⁶⁸ mod p, lowest word first. Multiplying by it takes a value into Montgomery's form.
const RADIX_SQUARED: Fp = Fp::from_raw_unchecked([
    0xf4df1f34_1c341746,
    0x0a76e6a6_09d104f1,
    0x8de5476c_4c95b6d5,
    0x67eb88a9_939d83c0,
    0x9a793e85_b519952d,
    0x11988fe5_92cae3aa,
]);

/// The element with this value, which is written highest word first and is below p.
pub(super) fn constant(words: [u128; 3]) -> Fp {
    let word = |index: usize| (words[2 - index / 2] >> (64 * (index % 2))) as u64;
    // Calling `mul` by name saves a firmware 5 KB: the operator would get its own inlined copy.
    Fp::mul(&Fp::from_raw_unchecked(core::array::from_fn(word)), &RADIX_SQUARED)
}

/// The limbs from which `Fp::from_raw_unchecked` gives `a` again.
pub(super) fn limbs(a: Fp) -> [u64; 6] {
    let bytes = Fp::mul(&a, &RADIX_SQUARED).to_bytes();
    let (words, _) = bytes.as_chunks();
    core::array::from_fn(|index| u64::from_be_bytes(words[5 - index]))
}

/// Reads big-endian field elements. The identity's flag puts its first one out of range.
pub(super) fn read_coordinates<const N: usize>(bytes: &[u8]) -> Option<[Fp; N]> {
    let mut coordinates = [Fp::zero(); N];
    for (coordinate, bytes) in coordinates.iter_mut().zip(bytes.as_chunks().0) {
        *coordinate = Fp::from_bytes(bytes).into_option()?;
    }
    Some(coordinates)
}

pub(super) fn write_coordinates(coordinates: &[Fp], bytes: &mut [u8]) {
    for (coordinate, bytes) in coordinates.iter().zip(bytes.as_chunks_mut().0) {
        *bytes = coordinate.to_bytes();
    }
}

/// `a` times its conjugate. It is a square in Fp exactly when `a` is one in Fp2.
pub(super) fn norm(a: &Fp2) -> Fp {
    a.c0.square() + a.c1.square()
}

/// A square root of 1/`a` if there is one, and otherwise of −1/`a`, in constant time.
pub(super) fn inverse_root(a: &Fp) -> Fp {
    /// (p − 3)/4.
    const EXPONENT: [u128; 3] = [
        0x0680447a_8e5ff9a6_92c6e9ed_90d2eb35,
        0xd91dd2e1_3ce144af_d9cc34a8_3dac3d89,
        0x07aaffff_ac54ffff_ee7fbfff_ffffeaaa,
    ];
    let bit = |place: usize| (EXPONENT[2 - place / 128] >> (place % 128)) as usize & 1;
    let square = a.square();
    let mut odd_powers = [*a; 16];
    for index in 1..odd_powers.len() {
        odd_powers[index] = odd_powers[index - 1] * square;
    }
    // Each window of up to five bits starts and ends with a one, or is a single zero.
    let mut power = Fp::one();
    let mut left = 384 - EXPONENT[0].leading_zeros() as usize;
    while left > 0 {
        let width = if bit(left - 1) == 1 { left.min(5) } else { 1 };
        let end = (left - width..left).find(|place| bit(*place) == 1).unwrap_or(left - 1);
        let mut window = 0;
        for place in (end..left).rev() {
            power = power.square();
            window = 2 * window + bit(place);
        }
        if window > 0 {
            power *= odd_powers[window / 2];
        }
        left = end;
    }
    power
}

/// A square root of `a`/`divisor` if it has one, given a square root of `a`'s norm.
///
/// It takes constant time, and one power in Fp. The library's root takes two in Fp2.
pub(super) fn root_of_ratio(a: &Fp2, root_of_norm: &Fp, divisor: &Fp) -> Fp2 {
    // Either root of the norm serves, unless it cancels c0.
    let sum = a.c0 + root_of_norm;
    let sum = Fp::conditional_select(&sum, &(a.c0 - root_of_norm), sum.is_zero());
    let square = sum.twice() * divisor;
    let factor = inverse_root(&square);
    // This squares to ±a/divisor, and multiplying it by u changes that sign.
    let root = Fp2 { c0: sum * factor, c1: a.c1 * factor };
    let is_positive = (factor.square() * square).ct_eq(&Fp::one());
    Fp2::conditional_select(&Fp2 { c0: -root.c1, c1: root.c0 }, &root, is_positive)
}

/// A square root of `a` if it has one, in constant time. The caller squares it to find out.
pub(super) fn root(a: &Fp2) -> Fp2 {
    let norm = norm(a);
    root_of_ratio(a, &(inverse_root(&norm) * norm), &Fp::one())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_square_has_its_root_found_even_with_a_zero_coefficient() {
        let small = || (0..6).map(|n| constant([0, 0, n])).flat_map(|n| [n, -n]);
        for a in small().flat_map(|c0| small().map(move |c1| Fp2 { c0, c1 })) {
            assert_eq!(root(&a).square() == a, bool::from(a.sqrt().is_some()), "{a:?}");
        }
        assert_eq!(constant([0, 0, 1]), Fp::one());
    }
}
