//! The field that a pairing's values lie in, as a tower over Fp2:
//!
//! ```text
//! Fp6  = Fp2[v] / (v³ − ξ)      ξ = 1 + u
//! Fp12 = Fp6[w] / (w² − v)
//! ```
//!
//! Products use Karatsuba's method at each level. Nothing here branches on a value.

use core::ops::{Add, Mul, Neg, Sub};

use subtle::{Choice, ConstantTimeEq};
use zeroize::DefaultIsZeroes;

use super::super::GtBytes;
use super::super::field::{Element, Fp, Fp2, constant, write_coordinates};

/// The δ for which δ·(1 − u) = ξ^((p − 1)/6), which is w^(p − 1).
const DELTA: [u128; 3] = [
    0x1904d3bf_02bb0667_c231beb4_202c0d1f,
    0x0fd603fd_3cbd5f4f_7b2443d7_84bab9c4,
    0xf67ea53d_63e7813d_8d0775ed_92235fb8,
];

pub(super) fn times_xi(a: Fp2) -> Fp2 {
    a.mul_by_nonresidue()
}

pub(super) fn scale(a: &Fp2, by: &Fp) -> Fp2 {
    Fp2 { c0: Fp::mul(&a.c0, by), c1: Fp::mul(&a.c1, by) }
}

/// c0 + c1·v + c2·v².
#[derive(Clone, Copy, Default)]
pub(super) struct Fp6(pub(super) [Fp2; 3]);

impl Fp6 {
    pub(super) fn times_v(&self) -> Self {
        let [a0, a1, a2] = self.0;
        Self([times_xi(a2), a0, a1])
    }

    /// This times b·v.
    pub(super) fn times_monomial(&self, b: &Fp2) -> Self {
        let [a0, a1, a2] = &self.0;
        Self([times_xi(a2 * b), a0 * b, a1 * b])
    }

    /// This times b0 + b1·v.
    pub(super) fn times_binomial(&self, b0: &Fp2, b1: &Fp2) -> Self {
        let [a0, a1, a2] = &self.0;
        let [t0, t1] = [a0 * b0, a1 * b1];
        Self([t0 + times_xi(a2 * b1), (a0 + a1) * (b0 + b1) - t0 - t1, t1 + a2 * b0])
    }

    /// The adjugate over the norm, which is in Fp2. Zero gives zero.
    fn inverse(&self) -> Self {
        let [a0, a1, a2] = &self.0;
        let b0 = a0.square() - times_xi(a1 * a2);
        let b1 = times_xi(a2.square()) - a0 * a1;
        let b2 = a1.square() - a0 * a2;
        let norm = a0 * b0 + times_xi(a2 * b1 + a1 * b2);
        let scale = norm.invert().unwrap_or(Fp2::zero());
        Self([b0 * scale, b1 * scale, b2 * scale])
    }
}

impl Add for &Fp6 {
    type Output = Fp6;

    fn add(self, other: Self) -> Fp6 {
        let [[a0, a1, a2], [b0, b1, b2]] = [&self.0, &other.0];
        Fp6([a0 + b0, a1 + b1, a2 + b2])
    }
}

impl Sub for &Fp6 {
    type Output = Fp6;

    fn sub(self, other: Self) -> Fp6 {
        let [[a0, a1, a2], [b0, b1, b2]] = [&self.0, &other.0];
        Fp6([a0 - b0, a1 - b1, a2 - b2])
    }
}

impl Neg for &Fp6 {
    type Output = Fp6;

    fn neg(self) -> Fp6 {
        &Fp6::default() - self
    }
}

impl Mul for &Fp6 {
    type Output = Fp6;

    fn mul(self, other: Self) -> Fp6 {
        let [[a0, a1, a2], [b0, b1, b2]] = [&self.0, &other.0];
        let [t0, t1, t2] = [a0 * b0, a1 * b1, a2 * b2];
        Fp6([
            t0 + times_xi((a1 + a2) * (b1 + b2) - t1 - t2),
            (a0 + a1) * (b0 + b1) - t0 - t1 + times_xi(t2),
            (a0 + a2) * (b0 + b2) - t0 - t2 + t1,
        ])
    }
}

/// c0 + c1·w.
#[derive(Clone, Copy, Default)]
pub(super) struct Fp12 {
    pub(super) c0: Fp6,
    pub(super) c1: Fp6,
}

impl DefaultIsZeroes for Fp12 {}

impl Fp12 {
    pub(super) const ONE: Self =
        Self { c0: Fp6([Fp2::one(), Fp2::zero(), Fp2::zero()]), c1: Fp6([Fp2::zero(); 3]) };

    /// (a0 + a1·w)(b0 + b1·w), from a0·b0, a1·b1 and (a0 + a1)(b0 + b1).
    pub(super) fn karatsuba(low: &Fp6, high: &Fp6, of_sums: &Fp6) -> Self {
        Self { c0: low + &high.times_v(), c1: &(of_sums - low) - high }
    }

    /// Two products in Fp6, since c0² + c1²·v = (c0 + c1)(c0 + c1·v) − c0·c1·(1 + v).
    pub(super) fn square(&self) -> Self {
        let Self { c0, c1 } = self;
        let cross = c0 * c1;
        let mixed = &(c0 + c1) * &(c0 + &c1.times_v());
        Self { c0: &(&mixed - &cross) - &cross.times_v(), c1: &cross + &cross }
    }

    /// The p⁶-th power. In the cyclotomic subgroup, that is the inverse.
    pub(super) fn conjugate(&self) -> Self {
        Self { c0: self.c0, c1: -&self.c1 }
    }

    /// The conjugate over the norm, which is in Fp6. Zero gives zero.
    pub(super) fn inverse(&self) -> Self {
        let Self { c0, c1 } = self;
        let scale = (&(c0 * c0) - &(c1 * c1).times_v()).inverse();
        Self { c0: c0 * &scale, c1: -&(c1 * &scale) }
    }

    /// The p-th power. It takes a·wⁱ to ā·γⁱ·wⁱ, where γ = w^(p − 1) is in Fp2.
    pub(super) fn frobenius(&self) -> Self {
        let delta = constant(DELTA);
        let gamma = Fp2 { c0: delta, c1: -delta };
        let mut power = Fp2::one();
        self.map_from_lowest(|coefficient| {
            let image = coefficient.conjugate() * power;
            power *= gamma;
            image
        })
    }

    /// The p²-th power. It takes a·wⁱ to a·(γ·γ̄)ⁱ·wⁱ, and γ·γ̄ = 2·δ² is in Fp.
    pub(super) fn frobenius_twice(&self) -> Self {
        let norm = constant(DELTA).square().twice();
        let mut power = Fp::one();
        self.map_from_lowest(|coefficient| {
            let image = scale(coefficient, &power);
            power *= norm;
            image
        })
    }

    /// Maps the coefficients of 1, w, w², … w⁵, in that order.
    fn map_from_lowest(&self, mut map: impl FnMut(&Fp2) -> Fp2) -> Self {
        let mut image = *self;
        for (even, odd) in image.c0.0.iter_mut().zip(&mut image.c1.0) {
            *even = map(even);
            *odd = map(odd);
        }
        image
    }

    /// The square of an element of the cyclotomic subgroup, whose order is p⁴ − p² + 1, at half the
    /// usual cost (Granger and Scott, ePrint 2009/565).
    ///
    /// Write it as A + B·w + C·w² over Fp4 = Fp2(s), where s = w³. With a bar for s → −s, its
    /// square is
    ///
    /// ```text
    /// (3·A² − 2·Ā) + (3·s·C² + 2·B̄)·w + (3·B² − 2·C̄)·w²
    /// ```
    pub(super) fn cyclotomic_square(&self) -> Self {
        let Self { c0: Fp6([a0, c0, b1]), c1: Fp6([b0, a1, c1]) } = self;
        let [aa0, aa1] = square_in_fp4(a0, a1);
        let [bb0, bb1] = square_in_fp4(b0, b1);
        let [cc0, cc1] = square_in_fp4(c0, c1);
        // 3·square ∓ 2·old.
        let minus = |square: Fp2, old: &Fp2| (square - old).twice() + square;
        let plus = |square: Fp2, old: &Fp2| (square + old).twice() + square;
        Self {
            c0: Fp6([minus(aa0, a0), minus(bb0, c0), minus(cc0, b1)]),
            c1: Fp6([plus(times_xi(cc1), b0), plus(aa1, a1), plus(bb1, c1)]),
        }
    }

    pub(super) fn is_one(&self) -> Choice {
        self.c0.0.ct_eq(&Self::ONE.c0.0) & self.c1.0.ct_eq(&Self::ONE.c1.0)
    }

    pub(super) fn encode(&self) -> GtBytes {
        let mut bytes = GtBytes::new([0; 576]);
        let coefficients = self.c0.0.iter().chain(&self.c1.0);
        for (coefficient, bytes) in coefficients.zip(bytes.chunks_exact_mut(96)) {
            write_coordinates(&[coefficient.c0, coefficient.c1], bytes);
        }
        bytes
    }
}

impl Mul for &Fp12 {
    type Output = Fp12;

    fn mul(self, other: Self) -> Fp12 {
        let of_sums = &(&self.c0 + &self.c1) * &(&other.c0 + &other.c1);
        Fp12::karatsuba(&(&self.c0 * &other.c0), &(&self.c1 * &other.c1), &of_sums)
    }
}

/// (a + b·s)², where s² = ξ. It takes two products, as in [`Fp12::square`].
fn square_in_fp4(a: &Fp2, b: &Fp2) -> [Fp2; 2] {
    let cross = a * b;
    let twice_cross = cross.twice();
    // (1 + ξ)·cross, since 1 + ξ = 2 + u.
    let excess = Fp2 { c0: twice_cross.c0 - cross.c1, c1: twice_cross.c1 + cross.c0 };
    [(a + b) * (a + times_xi(*b)) - excess, twice_cross]
}
