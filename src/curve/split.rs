//! z·g + c·P in half the doublings, by splitting z at bit 128. Checking proofs is mostly this.

use super::{G1, G1Affine, Point, Scalar, encode_scalar, g, reduce};

/// 2¹²⁸·g, uncompressed.
const HIGH_G: [u128; 6] = [
    0x01bf5306_c66b2a7a_583e7c57_3146ff63,
    0x9ab1000b_eb9f86c3_d0a7e79b_3009884d,
    0x2cf15d86_8e7f0d3a_f1c43c35_ffa3097f,
    0x1606087b_dcff8222_7aec52da_85545721,
    0x4e2220b0_69e7baee_0bc00c1e_fa32877a,
    0x3035618e_d5014fc2_d9af4f3e_77c24f6e,
];

/// `z`·g + `c`·`point`, which is quick if `c` has at most 128 bits.
pub(crate) fn mul_g_and_add_vartime(z: &Scalar, c: &Scalar, point: &G1Affine) -> G1 {
    let words = HIGH_G.map(u128::to_be_bytes);
    let bytes = core::array::from_fn(|index| words.as_flattened()[index]);
    let high_g = G1Affine::from_uncompressed_unchecked(&bytes).unwrap_or(G1Affine::default());
    let z = encode_scalar(z);
    let (halves, _) = z.as_chunks::<16>();
    let scalars = [reduce(&halves[0]), reduce(&halves[1]), *c];
    G1::sum_of_products_vartime(&[high_g, g(), *point], &scalars)
}
