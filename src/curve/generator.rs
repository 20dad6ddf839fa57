//! The paper's g, and its multiples. Each table is made once for the process, when first needed.

use alloc::boxed::Box;
use alloc::vec::Vec;

use once_cell::race::OnceBox;

use super::fixed_base::double_times;
use super::straus::{self, Digits};
use super::traits::*;
use super::{FixedBase, G1, G1Affine, Point, SAVE_MEMORY, Scalar, encode_scalar, reduce};

/// The width of g's digits in a public sum. Its two tables take 13 KB, or under 1 KB.
const WIDTH: usize = if SAVE_MEMORY { straus::WIDTH } else { 8 };

/// The standard generator of G1.
pub(crate) fn g() -> G1Affine {
    G1Affine::generator()
}

/// For multiplying g by a secret: 21 KB of multiples, or 2 KB where memory is short.
pub(crate) fn g_multiples() -> &'static FixedBase<G1> {
    static MULTIPLES: OnceBox<FixedBase<G1>> = OnceBox::new();
    let uses = if SAVE_MEMORY { 1 } else { 8 };
    MULTIPLES.get_or_init(|| Box::new(FixedBase::new(&g().to_curve(), uses)))
}

/// The odd multiples of g, and those of 2¹²⁸·g.
fn odd_multiples() -> &'static [Vec<G1Affine>; 2] {
    static MULTIPLES: OnceBox<[Vec<G1Affine>; 2]> = OnceBox::new();
    MULTIPLES.get_or_init(|| {
        let table = |shift| {
            G1::normalize(&straus::odd_multiples(double_times(g().to_curve(), shift), WIDTH))
        };
        Box::new([table(0), table(128)])
    })
}

/// `z`·g + `c`·`point`, which is most of the work of checking a proof of knowledge.
///
/// It splits z at bit 128, and so takes half the doublings if `c` has at most 128 bits.
pub(crate) fn mul_g_and_add_vartime(z: &Scalar, c: &Scalar, point: &G1Affine) -> G1 {
    let z = encode_scalar(z);
    let (halves, _) = z.as_chunks::<16>();
    let high = Digits::of(&reduce(&halves[0]), WIDTH);
    let low = Digits::of(&reduce(&halves[1]), WIDTH);
    let c = Digits::of(c, straus::WIDTH);
    let [of_g, of_shifted_g] = odd_multiples();
    let of_point = straus::odd_multiples(point.to_curve(), straus::WIDTH);

    let mut sum = G1::identity();
    for bit in (0..high.len().max(low.len()).max(c.len())).rev() {
        sum = sum.double();
        high.add(bit, of_shifted_g, &mut sum);
        low.add(bit, of_g, &mut sum);
        c.add(bit, &of_point, &mut sum);
    }
    sum
}
