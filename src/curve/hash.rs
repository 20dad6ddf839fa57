//! RFC 9380's `BLS12381G2_XMD:SHA-256_SSWU_RO_`, for public messages.
//!
//! The library's map to the curve takes constant time, which the generators have no need of, and is
//! most of the cost of a first registration. Its hashing takes a second copy of SHA-256. This gives
//! the same points.

use sha2::{Digest, Sha256};

use super::endomorphism::g2_image;
use super::field::{self, Element, Fp, Fp2, constant, norm};
use super::jacobian::Jacobian;
use super::{G2, G2Affine};

/// A square root of −5. Five is the norm of the map's non-square.
const ROOT_OF_MINUS_FIVE: [u128; 3] = [
    0x18641730_2d5a6534_7a88b0f9_99ab2b50,
    0x4614aa5e_2eebdeb1_a014c40b_ceb7d230,
    0x6c12a6d4_36befcf9_4d39c9db_7b263cd4,
];

pub(crate) fn hash_to_g2_vartime(message: &[u8], tag: &[u8]) -> G2Affine {
    let bytes = expand(message, tag);
    let (words, _) = bytes.as_chunks();
    let element = |index: usize| modulo_p(&words[4 * index..][..4]);
    let point = |index| map_to_curve(&Fp2 { c0: element(index), c1: element(index + 1) });
    to_affine(&clear_cofactor(&point(0).add(&point(2))))
}

/// Section 5.3.1's `expand_message_xmd`, for four elements of Fp and a tag of under 256 bytes.
fn expand(message: &[u8], tag: &[u8]) -> [u8; 256] {
    assert!(tag.len() < 256, "the only tag is a short constant");
    let hash = |parts: &[&[u8]]| -> [u8; 32] {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update(part);
        }
        hash.update(tag);
        hash.update([tag.len() as u8]);
        hash.finalize().into()
    };
    let mut bytes = [0; 256];
    let first = hash(&[&[0; 64], message, &256u16.to_be_bytes(), &[0]]);
    let mut previous = [0; 32];
    for (block, number) in bytes.as_chunks_mut().0.iter_mut().zip(1..) {
        let mixed: [u8; 32] = core::array::from_fn(|index| first[index] ^ previous[index]);
        previous = hash(&[&mixed, &[number]]);
        *block = previous;
    }
    bytes
}

/// Reads big-endian words as one integer, modulo p.
fn modulo_p(words: &[[u8; 16]]) -> Fp {
    let radix = constant([0, 1, 0]);
    words
        .iter()
        .fold(Fp::zero(), |high, word| high * radix + constant([0, 0, u128::from_be_bytes(*word)]))
}

/// c0 + c1·u.
fn small(c0: u128, c1: u128) -> Fp2 {
    Fp2 { c0: constant([0, 0, c0]), c1: constant([0, 0, c1]) }
}

/// The RFC's sgn0.
fn is_odd(a: &Fp2) -> bool {
    let first_nonzero = if a.c0.is_zero().into() { a.c1 } else { a.c0 };
    first_nonzero.to_bytes()[47] & 1 == 1
}

/// The simplified SWU map of section 6.6.2, to the curve y² = x³ + a·x + b, and then the isogeny.
fn map_to_curve(t: &Fp2) -> Jacobian<G2> {
    let a = small(0, 240);
    let b = small(1012, 1012);
    let non_square = -small(2, 1);
    let step = non_square * t.square();
    let sum = step.square() + step;
    // The first candidate for x is top/bottom, and the second is `step` times that.
    let top = b * (sum + Fp2::one());
    let bottom = a * if sum.is_zero().into() { non_square } else { -sum };

    // The first candidate's y² is `value`/`divisor`, with the divisor in Fp.
    let cube = bottom.square() * bottom;
    let value = ((top.square() + a * bottom.square()) * top + b * cube) * cube.conjugate();
    let divisor = norm(&cube);
    let value_norm = norm(&value);
    let root = field::inverse_root(&value_norm) * value_norm;
    let (top, y) = if root.square() == value_norm {
        (top, field::root_of_ratio(&value, &root, &divisor))
    } else {
        // `root` squares to minus the norm, and the second candidate's y² is step³ times the
        // first's.
        let root = root * constant(ROOT_OF_MINUS_FIVE);
        (step * top, step * t * field::root_of_ratio(&(non_square * value), &root, &divisor))
    };
    isogeny(top, bottom, if is_odd(&y) == is_odd(t) { y } else { -y })
}

/// The 3-isogeny of appendix E.3, at (top/bottom, y). With d = x + 6 − 6u, Vélu's formulas give it
/// as
///
/// ```text
/// x′ = (x + v/d + w/d²) / 9        y′ = −y·(1 − v/d² − 2w/d³) / 27
/// ```
fn isogeny(top: Fp2, bottom: Fp2, y: Fp2) -> Jacobian<G2> {
    let v = small(0, 48);
    let w = small(16, 16);
    let d_top = top + small(6, 6).conjugate() * bottom;
    let d_top_squared = d_top.square();
    let bottom_squared = bottom.square();
    let v_term = v * d_top * bottom_squared;
    let w_term = w * bottom * bottom_squared;
    Jacobian {
        x: bottom * (top * d_top_squared + v_term + w_term),
        y: y * bottom_squared * bottom * (v_term + w_term.twice() - d_top_squared * d_top),
        z: small(3, 0) * d_top * bottom,
    }
}

/// Appendix G.3's multiple of P. With T = −ψ, it is (z + 1)·(z·P + T(P)) − P + T(T(2·P)).
fn clear_cofactor(point: &Jacobian<G2>) -> Jacobian<G2> {
    let image = |point: &Jacobian<G2>| {
        let (x, y) = g2_image(point.x, point.y);
        Jacobian { x, y, z: point.z.conjugate() }
    };
    let sum = point.times_z().add(&image(point));
    sum.times_z().add(&sum).add(&-*point).add(&image(&image(&point.double())))
}

fn to_affine(point: &Jacobian<G2>) -> G2Affine {
    let Some(inverse) = point.z.invert().into_option() else {
        return G2Affine::identity();
    };
    let x = point.x * inverse.square();
    let y = point.y * inverse.square() * inverse;
    let mut bytes = [0; 192];
    field::write_coordinates(&[x.c1, x.c0, y.c1, y.c0], &mut bytes);
    // No input reaches the panic, and any point given in its place would be a weak generator.
    G2Affine::from_uncompressed_unchecked(&bytes).expect("reduced coordinates read back")
}

#[cfg(test)]
mod tests {
    use bls12_381::hash_to_curve::{ExpandMsgXmd, HashToCurve, MapToCurve};

    use super::*;

    #[test]
    fn hashing_agrees_with_the_library() {
        for message in (0..64u8).map(|byte| [byte]) {
            let expected = <G2 as HashToCurve<ExpandMsgXmd<sha2_010::Sha256>>>::hash_to_curve(
                [message],
                b"tag",
            );
            assert_eq!(hash_to_g2_vartime(&message, b"tag"), expected.into());
        }
    }

    #[test]
    fn the_map_agrees_with_the_library_where_a_coefficient_is_zero() {
        for t in (1..4).flat_map(|n| [small(n, 0), small(0, n), -small(0, n)]) {
            assert_eq!(to_affine(&map_to_curve(&t)), G2::map_to_curve(&t).into());
        }
        // For zero, which no hash will give, the library's point is not on the curve.
        let point = to_affine(&map_to_curve(&Fp2::zero()));
        assert!(bool::from(point.is_on_curve() & !point.is_identity()));
    }
}
