//! Multiplication by the curve's parameter, which subgroup checks and hashing mostly consist of.
//!
//! It is nearly all doublings, and those cost a fifth less in Jacobian coordinates than by the
//! library's complete formulas. Addition branches, but only for equal points and the identity,
//! which the subgroup check of a valid point never meets.

use core::ops::Neg;

use super::endomorphism::Z;
use super::field::{Element, OverField};

/// The point (x/z², y/z³) of a curve y² = x³ + b, or the identity if z is zero.
#[derive(Clone, Copy)]
pub(super) struct Jacobian<P: OverField> {
    pub(super) x: P::Field,
    pub(super) y: P::Field,
    pub(super) z: P::Field,
}

impl<P: OverField> Jacobian<P> {
    pub(super) fn new(x: P::Field, y: P::Field) -> Self {
        Self { x, y, z: P::ONE }
    }

    pub(super) fn is_identity(&self) -> bool {
        self.z == P::Field::default()
    }

    /// Whether this is the point (x, y).
    pub(super) fn is_at(&self, x: P::Field, y: P::Field) -> bool {
        let zz = P::square(self.z);
        !self.is_identity() & (self.x == x * zz) & (self.y == y * zz * self.z)
    }

    pub(super) fn double(&self) -> Self {
        let xx = P::square(self.x);
        let twice_yy = P::square(self.y).twice();
        let slope = xx.twice() + xx;
        let scaled_x = (self.x * twice_yy).twice();
        let x = P::square(slope) - scaled_x.twice();
        let y = slope * (scaled_x - x) - P::square(twice_yy).twice();
        Self { x, y, z: (self.y * self.z).twice() }
    }

    pub(super) fn add(&self, other: &Self) -> Self {
        if self.is_identity() {
            return *other;
        }
        if other.is_identity() {
            return *self;
        }
        // Both points are brought to the denominator self.z · other.z.
        let rescale = |point: &Self, z: P::Field| {
            let zz = P::square(z);
            (point.x * zz, point.y * zz * z)
        };
        let (x1, y1) = rescale(self, other.z);
        let (x2, y2) = rescale(other, self.z);
        let run = x2 - x1;
        let rise = y2 - y1;
        if (run == P::Field::default()) & (rise == P::Field::default()) {
            return self.double();
        }
        let run_squared = P::square(run);
        let run_cubed = run_squared * run;
        let scaled_x = run_squared * x1;
        let x = P::square(rise) - run_cubed - scaled_x.twice();
        Self { x, y: rise * (scaled_x - x) - y1 * run_cubed, z: self.z * other.z * run }
    }

    /// This point times [`Z`].
    pub(super) fn times_z(&self) -> Self {
        let mut product = *self;
        for bit in (0..Z.ilog2()).rev() {
            product = product.double();
            if Z >> bit & 1 == 1 {
                product = product.add(self);
            }
        }
        product
    }
}

impl<P: OverField> Neg for Jacobian<P> {
    type Output = Self;

    fn neg(self) -> Self {
        Self { y: -self.y, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::super::field::{Fp, constant, read_coordinates};
    use super::super::{G1, G1Affine, Scalar};
    use super::*;

    #[test]
    fn addition_handles_equal_points_opposite_points_and_the_identity() {
        let multiple = |n: u64| {
            let point = G1Affine::from(G1Affine::generator() * Scalar::from(n));
            read_coordinates(&point.to_uncompressed()).unwrap()
        };
        let [x, y] = multiple(1);
        let [x2, y2] = multiple(2);
        let point = Jacobian::<G1>::new(x, y);
        assert!(point.add(&point).is_at(x2, y2) && !point.is_at(x, -y) && !point.is_at(x2, y));
        let identity = point.add(&-point);
        assert!(identity.is_identity() && identity.double().is_identity());
        assert!(identity.add(&point).is_at(x, y) && point.add(&identity).is_at(x, y));
        assert!(!Jacobian::<G1> { x: Fp::zero(), y: Fp::zero(), z: Fp::zero() }.is_at(x, y));
        // (0, 2) has order 3, and Z is 2 modulo 3.
        let two = constant([0, 0, 2]);
        assert!(Jacobian::<G1>::new(Fp::zero(), two).times_z().is_at(Fp::zero(), -two));
    }
}
