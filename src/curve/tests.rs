use alloc::vec::Vec;

use ff::Field;
use group::GroupEncoding;
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;
use sha2::{Digest, Sha256};

#[cfg(feature = "blst-native")]
use super::traits::*;
use super::*;

/// Random scalars, and the ones whose digits carry furthest.
pub(super) fn scalars() -> Vec<Scalar> {
    let mut rng = ChaCha20Rng::seed_from_u64(1);
    let small = [0, 1, 15, 16, 17, 31, 32, u64::MAX].map(Scalar::from);
    let mut all: Vec<_> = small.iter().flat_map(|s| [*s, -*s]).collect();
    all.extend([reduce(&[0xff; 16]), reduce(&[0x84; 32])]);
    all.extend((0..60).map(|_| Scalar::random(&mut rng)));
    all
}

fn multiplication_agrees<P: Point>() {
    let base = P::generator().double();
    for uses in [1, 2, 8, 32, 192] {
        let table = FixedBase::new(&base, uses);
        for scalar in &scalars()[..24] {
            assert_eq!(table.mul_secret(scalar), base * scalar);
        }
    }
    for scalar in scalars() {
        assert_eq!(base.mul_secret(&scalar), base * scalar);
    }
    assert_eq!(P::identity().mul_secret(&-Scalar::ONE), P::identity());

    let scalars = scalars();
    let points: Vec<P> = scalars.iter().rev().map(|scalar| base * scalar).collect();
    let affine = P::normalize(&points);
    assert_eq!(affine, points.iter().map(P::to_affine).collect::<Vec<_>>());
    assert!(P::normalize(&[]).is_empty());
    assert!(scalars.len() >= buckets::FEWEST_TERMS);
    for count in [0, 1, 2, 3, 20, buckets::FEWEST_TERMS - 1, scalars.len()] {
        let expected: P = points.iter().zip(&scalars[..count]).map(|(p, s)| *p * s).sum();
        assert_eq!(P::sum_of_products_vartime(&affine[..count], &scalars[..count]), expected);
    }
}

#[test]
fn every_multiplication_agrees_with_the_library() {
    multiplication_agrees::<G1>();
    multiplication_agrees::<G2>();
}

#[test]
fn a_split_scalar_gives_the_same_sum() {
    let point = (g() * Scalar::from(7)).to_affine();
    let scalars = scalars();
    for (z, c) in scalars.iter().zip(scalars.iter().rev()) {
        assert_eq!(mul_g_and_add_vartime(z, c, &point), g() * z + point * c);
    }
}

#[test]
fn the_pairing_of_the_generators_has_its_known_encoding() {
    let bytes = pairings(&[(G1Affine::generator(), &G2Affine::generator().into())]);
    assert_eq!(
        hex::encode(Sha256::digest(&bytes[..])),
        "06fa588b89fdfb034dbc1c163ecb3dfac228f552b643c7294cc5f2c4dc170b84"
    );
}

#[test]
fn a_term_with_the_identity_is_one() {
    let g = G1Affine::generator();
    let h = Prepared::from(G2Affine::generator());
    let nothing = Prepared::from(G2Affine::identity());
    assert!(pairings_cancel(&[(G1Affine::identity(), &h), (g, &nothing)]));
    assert!(pairings_cancel(&[(g, &h), (g, &nothing), (-g, &h)]));
    assert!(!pairings_cancel(&[(g, &h), (g, &nothing)]));
}

/// This runs on both back ends, and so compares the crate's own pairing with `blst`'s.
#[test]
fn products_of_pairings_are_the_same_on_both_back_ends() {
    let mut digest = Sha256::new();
    // The back ends draw different random scalars from one seed, so these come from a hash.
    let hashed = |number: u8| reduce::<32>(&Sha256::digest([number]).into());
    for round in 0..16 {
        let [a, b, c] = [0, 1, 2].map(|index| hashed(3 * round + index));
        let [p1, p2] = [a, b].map(|scalar| (G1::generator() * scalar).to_affine());
        let [q1, q2] = [b, c].map(|scalar| (G2::generator() * scalar).to_affine());
        digest.update(&pairings(&[(p1, &Prepared::once(q1)), (p2, &q2.into())])[..]);
    }
    assert_eq!(
        hex::encode(digest.finalize()),
        "2eaea872069f5d04cff790d95bdf46f0b43f672efc46c2730c42dfe511f4e673"
    );
}

#[test]
fn only_a_sum_may_be_the_identity() {
    let identity = G2Affine::identity().to_bytes();
    assert!(decode::<G2Affine>(&identity).is_none());
    assert!(decode_sum::<G2Affine>(&identity).is_some());
}

#[test]
fn scalars_are_big_endian_and_canonical() {
    let mut bytes = encode_scalar(&-Scalar::ONE);
    assert_eq!(bytes[..2], [0x73, 0xed]);
    assert_eq!(decode_scalar(bytes), Some(reduce(&bytes)));
    bytes[31] += 1;
    assert_eq!(decode_scalar(bytes), None);
    assert_eq!(reduce(&bytes), Scalar::ZERO);
}
