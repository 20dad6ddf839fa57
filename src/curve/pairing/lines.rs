//! The lines that Miller's algorithm meets on its way from Q to z·Q.
//!
//! G2 lies on the twist y² = x³ + b, with b = 4·ξ, and (x, y) there stands for (x/w², y/w³) on the
//! curve itself. So the line through (x, y) with slope λ, evaluated at P and multiplied by w³, is
//!
//! ```text
//! (λ·x − y)  −  λ·x_P·v  +  y_P·v·w
//! ```
//!
//! The final exponentiation removes any factor from a smaller field, such as that w³ or the
//! denominator of λ. The projective formulas are those of Aranha and others, ePrint 2010/526.

use alloc::boxed::Box;
use alloc::vec::Vec;

use zeroize::DefaultIsZeroes;

use super::super::endomorphism::Z;
use super::super::field::{Element, Fp, Fp2};
use super::tower::{Fp12, scale, times_xi};

/// One step from Q towards z·Q.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Double,
    Add,
}

/// The steps of double-and-add: 63 doublings and 5 additions. They depend on z alone.
pub(super) fn steps() -> impl Iterator<Item = Step> {
    (0..Z.ilog2()).rev().flat_map(|bit| {
        let is_set = Z >> bit & 1 == 1;
        [Step::Double, Step::Add].into_iter().take(1 + usize::from(is_set))
    })
}

/// `constant` + `x`·x_P·v + `y`·y_P·v·w, as a function of P.
pub(super) struct Line {
    pub(super) constant: Fp2,
    x: Fp2,
    y: Fp2,
}

impl Line {
    /// `f` times the line's value at P, in 13 products in Fp2 where a full value would take 18.
    pub(super) fn times(&self, f: &Fp12, [x_p, y_p]: &[Fp; 2]) -> Fp12 {
        let [x, y] = [scale(&self.x, x_p), scale(&self.y, y_p)];
        Fp12::karatsuba(
            &f.c0.times_binomial(&self.constant, &x),
            &f.c1.times_monomial(&y),
            &(&f.c0 + &f.c1).times_binomial(&self.constant, &(x + y)),
        )
    }
}

/// A [`Line`] that has been divided by its constant.
pub(super) struct UnitLine {
    x: Fp2,
    y: Fp2,
}

impl UnitLine {
    /// `f` times the line's value at P, in 9 products in Fp2.
    pub(super) fn times(&self, f: &Fp12, [x_p, y_p]: &[Fp; 2]) -> Fp12 {
        let [x, y] = [scale(&self.x, x_p), scale(&self.y, y_p)];
        // The value is 1 + (x·v + y·v·w).
        let rest = Fp12::karatsuba(
            &f.c0.times_monomial(&x),
            &f.c1.times_monomial(&y),
            &(&f.c0 + &f.c1).times_monomial(&(x + y)),
        );
        Fp12 { c0: &f.c0 + &rest.c0, c1: &f.c1 + &rest.c1 }
    }

    /// The line of each step from a public `q`, or `None` if one has no constant to divide by.
    pub(super) fn all_vartime(q: [Fp2; 2]) -> Option<Box<[Self]>> {
        let mut walk = Walk::new(q);
        let mut lines = Vec::with_capacity(steps().count());
        // Montgomery's trick inverts all the constants with one inversion. It needs each constant,
        // and the product of those before it.
        let mut constants = Vec::with_capacity(lines.capacity());
        let mut product = Fp2::one();
        for step in steps() {
            let Line { constant, x, y } = walk.take(step);
            lines.push(Self { x, y });
            constants.push((constant, product));
            product *= constant;
        }
        let mut inverse_of_product = product.invert().into_option()?;
        for (line, (constant, before)) in lines.iter_mut().zip(constants).rev() {
            let inverse = inverse_of_product * before;
            line.x *= inverse;
            line.y *= inverse;
            inverse_of_product *= constant;
        }
        Some(lines.into())
    }
}

/// Q, and the multiple T = (x/z, y/z) of it that has been reached.
///
/// Q has prime order, and T is a small multiple of it. So no step meets the identity, and no
/// addition has T = ±Q: the formulas need no special case.
#[derive(Clone, Copy, Default)]
pub(super) struct Walk {
    q: [Fp2; 2],
    x: Fp2,
    y: Fp2,
    z: Fp2,
}

impl DefaultIsZeroes for Walk {}

impl Walk {
    pub(super) fn new(q: [Fp2; 2]) -> Self {
        Self { q, x: q[0], y: q[1], z: Fp2::one() }
    }

    /// Moves T on, and gives the line that the step used.
    pub(super) fn take(&mut self, step: Step) -> Line {
        match step {
            Step::Double => self.double(),
            Step::Add => self.add(),
        }
    }

    /// The tangent has slope 3·x² / 2·y·z. The curve's equation simplifies its constant.
    fn double(&mut self) -> Line {
        let Self { x, y, z, .. } = self;
        let thrice = |a: Fp2| a.twice() + a;
        let [xx, yy, zz] = [x.square(), y.square(), z.square()];
        let twice_xy = (*x + *y).square() - xx - yy;
        let twice_yz = (*y + *z).square() - yy - zz;
        let three_b_zz = thrice(times_xi(zz).twice().twice());
        let nine_b_zz = thrice(three_b_zz);

        *x = twice_xy * (yy - nine_b_zz);
        *y = (yy + nine_b_zz).square() - thrice(three_b_zz.twice().square());
        *z = (yy * twice_yz).twice().twice();
        Line { constant: yy - three_b_zz, x: -thrice(xx), y: twice_yz }
    }

    /// The chord through T and Q has slope `rise` / `run`.
    fn add(&mut self) -> Line {
        let Self { q: [x_q, y_q], x, y, z } = *self;
        let rise = y - y_q * z;
        let run = x - x_q * z;
        let run_squared = run.square();
        let run_cubed = run_squared * run;
        let old_x = x * run_squared;
        let new_x = run_cubed + z * rise.square() - old_x.twice();

        self.x = run * new_x;
        self.y = rise * (old_x - new_x) - y * run_cubed;
        self.z = z * run_cubed;
        Line { constant: rise * x_q - run * y_q, x: -rise, y: run }
    }
}
