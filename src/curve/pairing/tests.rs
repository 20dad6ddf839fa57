use alloc::format;
use alloc::string::String;

use bls12_381::{Gt, Scalar, pairing};
use ff::Field;
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use super::*;

/// The library prints the twelve coefficients in the order of [`GtBytes`], each after `0x`.
fn printed(value: Gt) -> String {
    format!("{value:?}").split("0x").skip(1).map(|text| &text[..96]).collect()
}

fn random_points(rng: &mut ChaCha20Rng) -> (G1Affine, G2Affine) {
    let p = G1Affine::generator() * Scalar::random(&mut *rng);
    let q = G2Affine::generator() * Scalar::random(rng);
    (p.into(), q.into())
}

fn both_forms(point: G2Affine) -> [Prepared; 2] {
    [Prepared::once(point), Prepared::with_lines_vartime(point)]
}

#[test]
fn one_pairing_agrees_with_the_library_with_and_without_stored_lines() {
    let mut rng = ChaCha20Rng::seed_from_u64(1);
    for _ in 0..8 {
        let (p, q) = random_points(&mut rng);
        let forms = both_forms(q);
        assert_eq!(forms[1].lines.as_ref().map(|lines| lines.len()), Some(68));
        for form in &forms {
            assert_eq!(hex::encode(&pairings(&[(p, form)])[..]), printed(pairing(&p, &q)));
        }
    }
}

#[test]
fn a_product_agrees_with_the_library_even_with_the_identity_in_it() {
    let mut rng = ChaCha20Rng::seed_from_u64(2);
    let (p, q) = random_points(&mut rng);
    let (other_p, other_q) = random_points(&mut rng);
    for other_p in [other_p, G1Affine::identity()] {
        for other_q in [other_q, G2Affine::identity()] {
            let expected = printed(pairing(&p, &q) + pairing(&other_p, &other_q));
            for form in &both_forms(other_q) {
                let product = pairings(&[(p, &Prepared::once(q)), (other_p, form)]);
                assert_eq!(hex::encode(&product[..]), expected);
            }
        }
    }
}

#[test]
fn a_value_is_one_only_if_every_coefficient_says_so() {
    assert!(bool::from(Fp12::ONE.is_one()));
    for index in 0..3 {
        let [mut low, mut high] = [Fp12::ONE; 2];
        low.c0.0[index] += Fp2::one();
        high.c1.0[index] += Fp2::one();
        assert!(!bool::from(low.is_one() | high.is_one()));
    }
}
