//! The default back end: `bls12_381`, in pure Rust.

use alloc::borrow::Cow;
use alloc::boxed::Box;
use alloc::{vec, vec::Vec};

use bls12_381::{Bls12, G2Prepared, Gt, MillerLoopResult, multi_miller_loop};
pub(crate) use bls12_381::{G1Affine, G1Projective as G1, G2Affine, G2Projective as G2, Scalar};
use pairing::MultiMillerLoop;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub(crate) use super::hash::hash_to_g2_vartime;
pub(crate) use super::masked::MaskedKey;
use super::{GtBytes, Point, SAVE_MEMORY, Term, endomorphism, gt_bytes, straus};

macro_rules! impl_point {
    ($point:ty, $affine:ty, $mul:path) => {
        impl Point for $point {
            fn mul_secret(&self, scalar: &Scalar) -> Self {
                $mul(&self.into(), scalar)
            }

            fn mul_affine_secret(point: &$affine, scalar: &Scalar) -> Self {
                $mul(point, scalar)
            }

            fn sum_of_products_vartime(points: &[$affine], scalars: &[Scalar]) -> Self {
                // Affine tables would save about as much here as converting them costs.
                straus::sum_of_products_vartime(points, scalars, |multiples| multiples)
            }

            fn normalize(points: &[Self]) -> Vec<$affine> {
                let mut affine = vec![<$affine>::identity(); points.len()];
                Self::batch_normalize(points, &mut affine);
                affine
            }
        }
    };
}

impl_point!(G1, G1Affine, endomorphism::mul_g1);
impl_point!(G2, G2Affine, endomorphism::mul_g2);

/// A pairing's G2 argument. The Miller loop needs it expanded into 20 KB of line coefficients.
///
/// It is not an enum, whose unused bytes would carry stale secrets from the stack to the heap.
pub(crate) struct Prepared {
    point: G2Affine,
    /// Without these, the lines are computed for each pairing, and then freed.
    lines: Option<Box<G2Prepared>>,
}

/// The point must be public: simplifying its lines for repeated use takes variable time.
impl From<G2Affine> for Prepared {
    fn from(point: G2Affine) -> Self {
        if SAVE_MEMORY { Self::once(point) } else { Self::with_lines_vartime(point) }
    }
}

impl Prepared {
    /// For a point that is paired only once, where simplifying its lines would cost more than it saves.
    pub(crate) fn once(point: G2Affine) -> Self {
        Self { point, lines: None }
    }

    fn with_lines_vartime(point: G2Affine) -> Self {
        Self { point, lines: Some(Box::new(Bls12::prepare_reusable_g2(point))) }
    }

    fn lines(&self) -> Cow<'_, G2Prepared> {
        match &self.lines {
            Some(lines) => Cow::Borrowed(lines),
            None => Cow::Owned(self.point.into()),
        }
    }
}

/// The product of the pairings. Terms in one Miller loop share its squarings, but need their lines
/// in memory together.
fn product<const N: usize>(terms: &[Term<'_>; N], terms_per_loop: usize) -> Zeroizing<Gt> {
    let mut product = Zeroizing::new(MillerLoopResult::default());
    for terms in terms.chunks(terms_per_loop) {
        let lines: [_; N] = core::array::from_fn(|i| terms.get(i).map(|(_, q)| q.lines()));
        let lines = lines.iter().flatten();
        let terms: Vec<_> = terms.iter().zip(lines).map(|((p, _), q)| (p, &**q)).collect();
        *product += &*Zeroizing::new(multi_miller_loop(&terms));
    }
    Zeroizing::new(product.final_exponentiation())
}

/// The product of the pairings, or `None` if the library's output cannot be read.
pub(crate) fn pairings<const N: usize>(terms: &[Term<'_>; N]) -> Option<GtBytes> {
    // An undated message takes two terms, and is worth the memory of one shared loop. A dated one takes
    // three, and its reader has period keys to hold as well.
    gt_bytes::encode(&product(terms, if SAVE_MEMORY && N > 2 { 1 } else { N }))
}

/// Whether the product of the pairings is 1.
pub(crate) fn pairings_cancel<const N: usize>(terms: &[Term<'_>; N]) -> bool {
    product(terms, if SAVE_MEMORY { 1 } else { N }).ct_eq(&Gt::identity()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saving_memory_does_not_change_a_product() {
        let (g, h) = (G1Affine::generator(), G2Affine::generator());
        let (lines, point) = (Prepared::with_lines_vartime(h), Prepared::once(h));
        let expected = bls12_381::pairing(&g, &h) * Scalar::from(3);
        for terms_per_loop in 1..=3 {
            let terms = [(g, &point), (g, &lines), (g, &point)];
            assert_eq!(*product(&terms, terms_per_loop), expected);
        }
    }
}
