//! Strict decoding of compressed points, with a cheaper square root and cheaper doublings than the
//! library's. It accepts the same bytes, and takes the same time for every valid point.
//!
//! The subgroup checks are Scott's (ePrint 2021/1130), as in the library: a point of the curve is
//! in the subgroup exactly when the endomorphism multiplies it by the right power of z.

use group::GroupEncoding;
use subtle::{Choice, ConditionallySelectable};

use super::endomorphism::{g1_image, g2_image};
use super::field::{self, Fp2, read_coordinates, write_coordinates};
use super::jacobian::Jacobian;
use super::{Affine, FLAGS, G1, G1Affine, G2, G2Affine};

const COMPRESSED: u8 = 0x80;
const LARGER_Y: u8 = 0x20;

impl Affine for G1Affine {
    fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self> {
        Self::from_bytes_unchecked(bytes).into_option()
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
    fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self> {
        let bytes = bytes.as_ref();
        if bytes[0] & FLAGS & !LARGER_Y != COMPRESSED {
            return (*bytes == Self::identity().to_compressed()).then(Self::identity);
        }
        let mut uncompressed = [0; 192];
        uncompressed[..96].copy_from_slice(bytes);
        uncompressed[0] &= !FLAGS;
        let [c1, c0] = read_coordinates(&uncompressed)?;
        let x = Fp2 { c0, c1 };
        let four = field::constant([0, 0, 4]);
        let y_squared = x.square() * x + Fp2 { c0: four, c1: four };
        let y = field::root(&y_squared);
        let wants_larger = Choice::from((bytes[0] & LARGER_Y) >> LARGER_Y.ilog2());
        let y = Fp2::conditional_select(&y, &-y, y.lexicographically_largest() ^ wants_larger);
        if y.square() != y_squared {
            return None;
        }
        write_coordinates(&[y.c1, y.c0], &mut uncompressed[96..]);
        Self::from_uncompressed_unchecked(&uncompressed).into()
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
                accepted += usize::from(expected.is_some());
                outside += usize::from(on_curve.is_some() && expected.is_none());
            }
        }
        assert_eq!(accepted, 2 * 24 + 1);
        assert!(outside > 24);
    }

    #[test]
    fn decoding_agrees_with_the_library() {
        agrees_with_the_library::<G1Affine>();
        agrees_with_the_library::<G2Affine>();
    }
}
