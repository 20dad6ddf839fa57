//! Constant-time multiplication that saves doublings by the curve's endomorphisms (GLV and GLS).
//!
//! Let z be the absolute value of the curve's parameter. The group order is below z⁴, so a scalar
//! has four digits in base z. A few field operations multiply a point of G1 by z², or a point of G2
//! by z, so the digits can share one short run of doublings. This holds only inside the subgroups.
//!
//! `blst` does the same by itself, so only the default back end uses this module.

use ff::PrimeField;
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::field::{Fp, Fp2, constant, read_coordinates, write_coordinates};
use super::{G1, G1Affine, G2, G2Affine, Point, Scalar};

pub(super) const Z: u64 = 0xd201_0000_0001_0000;

/// β = 2^((p − 1)/3), a cube root of one.
const BETA: [u128; 3] = [
    0x00000000_00000000_5f19672f_df76ce51,
    0xba69c607_6a0f77ea_ddb3a93b_e6f89688,
    0xde17d813_620a0002_2e01ffff_fffefffe,
];

/// The γ for which γ·(1 − u) = (1 + u)^((1 − p)/2).
const GAMMA: [u128; 3] = [
    0x135203e6_0180a68e_e2e9c448_d77a2cd9,
    0x1c3dedd9_30b1cf60_ef396489_f61eb45e,
    0x304466cf_3e67fa0a_f1ee7b04_121bdea2,
];

/// `scalar · point` in 128 doublings. Only the scalar is secret.
pub(super) fn mul_g1(point: &G1Affine, scalar: &Scalar) -> G1 {
    let Some(image) = g1_times_z_squared(point) else {
        return mul_without_endomorphism(point.into(), scalar);
    };
    // The scalar is low + high·z². Each step takes two bits of both halves.
    let digits = digits_in_base_z(scalar);
    let half =
        |i: usize| u128::from(digits[i + 1]).wrapping_mul(Z.into()).wrapping_add(digits[i].into());
    let halves = Zeroizing::new([half(0), half(2)]);
    let low = G1::from(point);
    let high = G1::from(image);
    joint_ladder([low, low.double(), high, high.double()], 2, &|step| {
        let [low, high] = halves.map(|half| (half >> (2 * step)) as u8 & 3);
        low | high << 2
    })
}

/// `scalar · point` in 64 doublings. Only the scalar is secret.
// Inlining would keep the table on the stack for as long as the caller runs.
#[inline(never)]
pub(super) fn mul_g2(point: &G2Affine, scalar: &Scalar) -> G2 {
    let Some(bases) = g2_times_powers_of_z(point) else {
        return mul_without_endomorphism(point.into(), scalar);
    };
    // Each step takes one bit of all four digits.
    let digits = digits_in_base_z(scalar);
    joint_ladder(bases.map(G2::from), 1, &|step| {
        digits.iter().rev().fold(0, |subset, digit| subset << 1 | (digit >> step) as u8 & 1)
    })
}

/// `scalar · point` in 256 doublings, for any point. Each step takes four bits of the scalar.
#[inline(never)]
fn mul_without_endomorphism<P: Point>(point: P, scalar: &Scalar) -> P {
    let bytes = Zeroizing::new(scalar.to_repr());
    let bases = [0, 1, 2, 3].map(|times| (0..times).fold(point, |point, _| point.double()));
    joint_ladder(bases, 4, &|step| bytes[step as usize / 2] >> (4 * (step & 1)) & 15)
}

/// Takes steps 63 down to 0. Each doubles the sum, and adds the bases whose bits `subset` sets.
fn joint_ladder<P: Point>(bases: [P; 4], doublings: usize, subset: &dyn Fn(u32) -> u8) -> P {
    let mut subset_sums = [P::identity(); 16];
    for (bit, base) in bases.into_iter().enumerate() {
        subset_sums[1 << bit] = base;
        for lower in 1..1 << bit {
            subset_sums[1 << bit | lower] = subset_sums[lower] + base;
        }
    }

    let mut sum = P::identity();
    for step in (0..u64::BITS).rev() {
        for _ in 0..doublings {
            sum = sum.double();
        }
        // Every entry is read, so that no address depends on the scalar.
        let wanted = subset(step);
        let mut entry = P::identity();
        for (index, candidate) in (0u8..).zip(&subset_sums) {
            entry.conditional_assign(candidate, index.ct_eq(&wanted));
        }
        sum += entry;
    }
    sum
}

/// The scalar's digits, lowest first. Division takes variable time, so it is done bit by bit.
fn digits_in_base_z(scalar: &Scalar) -> Zeroizing<[u64; 4]> {
    let mut quotient = Zeroizing::new(scalar.to_repr());
    let mut digits = Zeroizing::new([0; 4]);
    for (index, remainder) in digits.iter_mut().enumerate() {
        // Each division by z leaves a quotient that is eight bytes shorter.
        for byte in quotient[..32 - 8 * index].iter_mut().rev() {
            for _ in 0..8 {
                let doubled = u128::from(*remainder) << 1 | u128::from(*byte >> 7);
                let reduced = doubled.wrapping_sub(Z.into());
                let is_below_z = Choice::from((reduced >> 127) as u8);
                *remainder =
                    u64::conditional_select(&(reduced as u64), &(doubled as u64), is_below_z);
                *byte = *byte << 1 | (!is_below_z).unwrap_u8();
            }
        }
    }
    digits
}

/// The endomorphism that multiplies a point of G1 by z².
pub(super) fn g1_image(x: Fp, y: Fp) -> (Fp, Fp) {
    (constant(BETA) * x, -y)
}

/// The endomorphism that multiplies a point of G2 by z: −ψ, for the ψ of RFC 9380's appendix G.3.
pub(super) fn g2_image(x: Fp2, y: Fp2) -> (Fp2, Fp2) {
    let minus_beta = -constant(BETA);
    let gamma = constant(GAMMA);
    (
        Fp2 { c0: minus_beta * x.c1, c1: minus_beta * x.c0 },
        Fp2 { c0: gamma * (y.c1 - y.c0), c1: gamma * (y.c0 + y.c1) },
    )
}

/// The point times z², or `None` for the identity, which has no coordinates.
fn g1_times_z_squared(point: &G1Affine) -> Option<G1Affine> {
    let mut bytes = point.to_uncompressed();
    let [x, y] = read_coordinates(&bytes)?;
    write_coordinates(&<[Fp; 2]>::from(g1_image(x, y)), &mut bytes);
    G1Affine::from_uncompressed_unchecked(&bytes).into()
}

/// The point times 1, z, z² and z³, or `None` for the identity, which has no coordinates.
fn g2_times_powers_of_z(point: &G2Affine) -> Option<[G2Affine; 4]> {
    let mut bytes = point.to_uncompressed();
    // The encoding has u's coefficient first.
    let [x1, x0, y1, y0] = read_coordinates(&bytes)?;
    let mut x = Fp2 { c0: x0, c1: x1 };
    let mut y = Fp2 { c0: y0, c1: y1 };
    let mut multiples = [*point; 4];
    for multiple in &mut multiples[1..] {
        (x, y) = g2_image(x, y);
        write_coordinates(&[x.c1, x.c0, y.c1, y.c0], &mut bytes);
        *multiple = G2Affine::from_uncompressed_unchecked(&bytes).into_option()?;
    }
    Some(multiples)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_endomorphisms_multiply_by_powers_of_z() {
        let z = Scalar::from(Z);
        let p = G1Affine::generator();
        let q = G2Affine::generator();
        assert_eq!(g1_times_z_squared(&p), Some((p * z * z).into()));
        let expected = [Scalar::one(), z, z * z, z * z * z].map(|power| (q * power).into());
        assert_eq!(g2_times_powers_of_z(&q), Some(expected));
    }

    #[test]
    fn the_general_method_agrees_with_the_library() {
        let point = G1::generator();
        let scalar = -Scalar::from(Z).square();
        assert_eq!(mul_without_endomorphism(point, &scalar), point * scalar);
    }

    #[test]
    fn digits_are_right_at_their_limits() {
        let z = Scalar::from(Z);
        for digits in [[0; 4], [Z - 1, 0, 0, 0], [0, 1, 0, 0], [Z - 1, Z - 1, Z - 1, Z - 2]] {
            let scalar =
                digits.iter().rev().fold(Scalar::zero(), |sum, d| sum * z + Scalar::from(*d));
            assert_eq!(*digits_in_base_z(&scalar), digits);
        }
        assert_eq!(*digits_in_base_z(&-Scalar::one()), [0, 0, Z - 1, Z - 1]);
    }
}
