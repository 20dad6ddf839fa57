//! The optimal ate pairing, in constant time, over the Fp and Fp2 of `bls12_381`.
//!
//! That library has a pairing, but shows its value only through `Debug`, which branches on every
//! digit, and it copies each G2 argument to heap memory that cannot be wiped. Here a secret point
//! and its lines stay on the stack.
//!
//! ```text
//! e(P, Q) = f(P) ^ (3·(p¹² − 1)/r)
//! ```
//!
//! f is Miller's function for Q and the curve's parameter, which is −z. The factor 3 makes the
//! exponentiation cheaper, and gives the values that `blst` and `bls12_381` give.

mod lines;
#[cfg(test)]
mod tests;
mod tower;

use alloc::boxed::Box;

use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

use super::field::{Fp, Fp2};
use super::{G1Affine, G2Affine, GtBytes, SAVE_MEMORY, Term};
use lines::{Step, UnitLine, Walk, steps};
use tower::Fp12;

/// A pairing's G2 argument.
///
/// It is not an enum, whose unused bytes would carry stale secrets from the stack to the heap.
pub(crate) struct Prepared {
    point: G2Affine,
    /// 13 KB. Without them, each pairing computes the lines one at a time.
    lines: Option<Box<[UnitLine]>>,
}

/// For a public point that is paired many times.
impl From<G2Affine> for Prepared {
    fn from(point: G2Affine) -> Self {
        if SAVE_MEMORY { Self::once(point) } else { Self::with_lines_vartime(point) }
    }
}

impl Prepared {
    /// For a point that is secret, or is paired only once.
    pub(crate) fn once(point: G2Affine) -> Self {
        Self { point, lines: None }
    }

    fn with_lines_vartime(point: G2Affine) -> Self {
        Self { point, lines: UnitLine::all_vartime(g2_coordinates(&point)) }
    }
}

/// The product of the pairings.
pub(crate) fn pairings<const N: usize>(terms: &[Term<'_>; N]) -> GtBytes {
    product(terms).encode()
}

/// Whether the product of the pairings is 1.
pub(crate) fn pairings_cancel<const N: usize>(terms: &[Term<'_>; N]) -> bool {
    product(terms).is_one().into()
}

fn product<const N: usize>(terms: &[Term<'_>; N]) -> Zeroizing<Fp12> {
    let mut factors = terms.each_ref().map(|(p, q)| Factor::new(p, q));
    Zeroizing::new(final_exponentiation(&miller_loop(&mut factors)))
}

/// One term's part in the Miller loop.
struct Factor<'a> {
    /// (0, 0) in a trivial term, which leaves only each line's constant.
    p: Zeroizing<[Fp; 2]>,
    /// Whether P or Q is the identity, so that the term is 1.
    is_trivial: Choice,
    stored_lines: Option<&'a [UnitLine]>,
    walk: Zeroizing<Walk>,
}

impl<'a> Factor<'a> {
    fn new(p: &G1Affine, q: &'a Prepared) -> Self {
        let is_trivial = p.is_identity() | q.point.is_identity();
        let p = G1Affine::conditional_select(p, &G1Affine::identity(), is_trivial);
        Self {
            p: Zeroizing::new(coordinates(&*Zeroizing::new(p.to_uncompressed()))),
            is_trivial,
            stored_lines: q.lines.as_deref(),
            walk: Zeroizing::new(Walk::new(g2_coordinates(&q.point))),
        }
    }

    /// `f` times this term's line for `step`, which is at `index` among the steps.
    fn times(&mut self, f: &Fp12, index: usize, step: Step) -> Fp12 {
        if let Some(lines) = self.stored_lines {
            return lines[index].times(f, &self.p);
        }
        let mut line = self.walk.take(step);
        line.constant.conditional_assign(&Fp2::one(), self.is_trivial);
        line.times(f, &self.p)
    }
}

/// The product of the terms' Miller functions. They share one squaring for each bit of z.
fn miller_loop(factors: &mut [Factor<'_>]) -> Zeroizing<Fp12> {
    let mut f = Zeroizing::new(Fp12::ONE);
    for (index, step) in steps().enumerate() {
        if step == Step::Double && index > 0 {
            *f = f.square();
        }
        for factor in &mut *factors {
            *f = factor.times(&f, index, step);
        }
    }
    // The function for −z is the inverse of that for z. After the final exponentiation, so is this.
    *f = f.conjugate();
    f
}

/// Raises `f` to 3·(p¹² − 1)/r, which is (p⁶ − 1)·(p² + 1) times
///
/// ```text
/// 3·(p⁴ − p² + 1)/r  =  (z + 1)² · (p − z) · (z² + p² − 1) + 3
/// ```
///
/// That form is from Hayashida, Hayasaka and Teruya, ePrint 2020/875.
fn final_exponentiation(f: &Fp12) -> Fp12 {
    // The first two factors take f into the cyclotomic subgroup, where the conjugate is the
    // inverse.
    let mut base = Zeroizing::new(&f.conjugate() * &f.inverse());
    *base = &base.frobenius_twice() * &base;

    // Each line below applies one factor.
    let mut power = base.clone();
    *power = &to_the_z(&power) * &power;
    *power = &to_the_z(&power) * &power;
    *power = &power.frobenius() * &to_the_z(&power).conjugate();
    *power = &to_the_z(&to_the_z(&power)) * &(&power.frobenius_twice() * &power.conjugate());
    &*power * &(&base.cyclotomic_square() * &base)
}

/// `base`ᶻ, in the cyclotomic subgroup.
fn to_the_z(base: &Fp12) -> Fp12 {
    let mut power = *base;
    for step in steps() {
        power = match step {
            Step::Double => power.cyclotomic_square(),
            Step::Add => &power * base,
        };
    }
    power
}

/// An uncompressed point's coordinates, with no branch. The identity gives zeros: its flag puts the
/// first out of range, and the rest are zero.
fn coordinates<const N: usize>(bytes: &[u8]) -> [Fp; N] {
    let (words, _) = bytes.as_chunks();
    core::array::from_fn(|index| Fp::from_bytes(&words[index]).unwrap_or(Fp::zero()))
}

pub(super) fn g2_coordinates(point: &G2Affine) -> [Fp2; 2] {
    // The encoding has u's coefficient first.
    let [x1, x0, y1, y0] = coordinates(&*Zeroizing::new(point.to_uncompressed()));
    [Fp2 { c0: x0, c1: x1 }, Fp2 { c0: y0, c1: y1 }]
}
