//! Compressed points, with a cheaper square root, cheaper doublings and less code than the
//! library's. Decoding accepts the same bytes, and takes the same time for every valid point.
//!
//! The subgroup checks are Scott's (ePrint 2021/1130), as in the library: a point of the curve is
//! in the subgroup exactly when the endomorphism multiplies it by the right power of z.

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};

use super::endomorphism::{g1_image, g2_image};
use super::field::{self, Fp, Fp2, read_coordinates, write_coordinates};
use super::jacobian::Jacobian;
use super::{Affine, FLAGS, G1, G1Affine, G2, G2Affine};

const COMPRESSED: u8 = 0x80;
const LARGER_Y: u8 = 0x20;

/// Whether a big-endian y, with one or two coefficients, is larger than −y. It takes constant time.
fn is_larger(y: &[u8]) -> Choice {
    /// (p − 1)/2.
    const HALF: [u128; 3] = [
        0x0d0088f5_1cbff34d_258dd3db_21a5d66b,
        0xb23ba5c2_79c2895f_b3986950_7b587b12,
        0x0f55ffff_58a9ffff_dcff7fff_ffffd555,
    ];
    let mut is_larger = 0;
    // The first coefficient that is not zero decides.
    for coefficient in y.as_chunks::<48>().0.iter().rev() {
        let mut borrow = false;
        let mut bits = 0;
        for (word, half) in coefficient.as_chunks().0.iter().zip(HALF).rev() {
            let word = u128::from_be_bytes(*word);
            let (difference, is_short) = half.overflowing_sub(word);
            borrow = is_short | difference.overflowing_sub(borrow.into()).1;
            bits |= word;
        }
        is_larger.conditional_assign(&borrow.into(), !bits.ct_eq(&0));
    }
    Choice::from(is_larger)
}

fn compress<A: Affine>(uncompressed: &[u8]) -> A::Repr {
    let (x, y) = uncompressed.split_at(uncompressed.len() / 2);
    let mut bytes = A::Repr::default();
    bytes.as_mut().copy_from_slice(x);
    bytes.as_mut()[0] |= COMPRESSED | is_larger(y).unwrap_u8() << LARGER_Y.ilog2();
    bytes
}

/// `solve` takes the `N` coefficients of x, and gives those of either y if there is such a point.
fn decompress<A: Affine, const N: usize>(
    bytes: &A::Repr,
    solve: impl Fn([Fp; N]) -> Option<[Fp; N]>,
) -> Option<A> {
    let flags = bytes.as_ref()[0] & FLAGS;
    if flags & !LARGER_Y != COMPRESSED {
        return (bytes.as_ref() == A::identity().compress().as_ref()).then(A::identity);
    }
    let mut x = *bytes;
    x.as_mut()[0] &= !FLAGS;
    let root = solve(read_coordinates(x.as_ref())?)?;
    let mut y = A::Repr::default();
    write_coordinates(&root, y.as_mut());
    let is_other = is_larger(y.as_ref()) ^ Choice::from((flags & LARGER_Y) >> LARGER_Y.ilog2());
    write_coordinates(&root.map(|c| Fp::conditional_select(&c, &-c, is_other)), y.as_mut());
    A::from_parts_unchecked(&x, &y)
}

impl Affine for G1Affine {
    fn compress(&self) -> Self::Repr {
        compress::<Self>(&self.to_uncompressed())
    }

    fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self> {
        decompress(bytes, |[x]| {
            let y_squared = x.square() * x + field::constant([0, 0, 4]);
            let y = field::inverse_root(&y_squared) * y_squared;
            (y.square() == y_squared).then_some([y])
        })
    }

    fn is_in_subgroup(&self) -> bool {
        let Some([x, y]) = read_coordinates(&self.to_uncompressed()) else {
            return self.is_identity().into();
        };
        let (image_x, image_y) = g1_image(x, y);
        Jacobian::<G1>::new(x, y).times_z().times_z().is_at(image_x, image_y)
    }
}

impl Affine for G2Affine {
    fn compress(&self) -> Self::Repr {
        compress::<Self>(&self.to_uncompressed())
    }

    fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self> {
        decompress(bytes, |[c1, c0]| {
            let x = Fp2 { c0, c1 };
            let four = field::constant([0, 0, 4]);
            let y_squared = x.square() * x + Fp2 { c0: four, c1: four };
            let y = field::root(&y_squared);
            (y.square() == y_squared).then_some([y.c1, y.c0])
        })
    }

    fn is_in_subgroup(&self) -> bool {
        let Some([x1, x0, y1, y0]) = read_coordinates(&self.to_uncompressed()) else {
            return self.is_identity().into();
        };
        let x = Fp2 { c0: x0, c1: x1 };
        let y = Fp2 { c0: y0, c1: y1 };
        let (image_x, image_y) = g2_image(x, y);
        Jacobian::<G2>::new(x, y).times_z().is_at(image_x, image_y)
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use ff::Field;
    use group::Curve;
    use rand_chacha::ChaCha20Rng;
    use rand_core::{Rng, SeedableRng};

    use super::super::{Scalar, decode_sum};
    use super::*;

    /// Tries valid points, points outside the subgroup and bytes off the curve, under all flags.
    fn agrees_with_the_library<A: Affine<Scalar = Scalar>>() {
        let mut rng = ChaCha20Rng::seed_from_u64(1);
        let mut inputs = Vec::new();
        for number in 0..24 {
            let [mut random, mut small, mut too_large] = [A::Repr::default(); 3];
            rng.fill_bytes(random.as_mut());
            random.as_mut().iter_mut().step_by(48).for_each(|top| *top &= 15);
            *small.as_mut().last_mut().unwrap() = number;
            let valid = (A::generator() * Scalar::random(&mut rng)).to_affine().to_bytes();
            too_large.as_mut().copy_from_slice(valid.as_ref());
            *too_large.as_mut().iter_mut().nth_back(47).unwrap() |= 31;
            inputs.extend([valid, random, small, too_large]);
        }
        let mut accepted = 0;
        let mut outside = 0;
        for mut bytes in inputs {
            for flags in 0..8 {
                bytes.as_mut()[0] = bytes.as_ref()[0] & !FLAGS | flags << 5;
                let expected = A::from_bytes(&bytes).into_option();
                assert_eq!(decode_sum(&bytes), expected, "{}", hex::encode(bytes));
                let on_curve = A::from_bytes_unchecked(&bytes).into_option();
                assert_eq!(A::decompress_on_curve(&bytes), on_curve, "{}", hex::encode(bytes));
                assert!(on_curve.is_none_or(|point| point.compress().as_ref() == bytes.as_ref()));
                accepted += usize::from(expected.is_some());
                outside += usize::from(on_curve.is_some() && expected.is_none());
            }
        }
        assert_eq!(accepted, 2 * 24 + 1);
        assert!(outside > 24);
    }

    #[test]
    fn the_larger_y_is_the_librarys_at_every_edge() {
        let half = -field::constant([0, 0, 2]).invert().unwrap();
        let steps = [[0, 0, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0]].map(field::constant);
        let edges = || steps.iter().flat_map(|step| [*step, -step, half + step, half - step]);
        for (c1, c0) in edges().flat_map(|c1| edges().map(move |c0| (c1, c0))) {
            let mut bytes = [0; 96];
            write_coordinates(&[c1, c0], &mut bytes);
            let found = [&bytes[..48], &bytes].map(|y| bool::from(is_larger(y)));
            let expected =
                [c1.lexicographically_largest(), Fp2 { c0, c1 }.lexicographically_largest()];
            assert_eq!(found, expected.map(bool::from), "{}", hex::encode(bytes));
        }
    }

    #[test]
    fn decoding_agrees_with_the_library() {
        agrees_with_the_library::<G1Affine>();
        agrees_with_the_library::<G2Affine>();
    }
}
