//! How each case in `tests/vectors/v1-more/refusals.json` is made. Only the named rule is broken:
//! every proof, tag and checksum around it is good.

use std::ops::{Add, Mul};

use ark_bls12_381::G2Affine;
use ark_ec::AffineRepr;
use ark_ff::{BigInteger, PrimeField};
use ed25519_dalek::{Signature, SigningKey, Verifier, VerifyingKey};
use sha2::{Digest as _, Sha512};

use crate::channel::Channel;
use crate::frozen::{Table, group, object, pump_key};
use crate::keys::Cert;
use crate::primitives::{Digest, Scalar, aead_seal, g, hash, sign};
use crate::sealed::{self, Author, OPENING};
use crate::session::Session;
use crate::support::edited;
use crate::wire::{Reader, Row, id_bytes, point_bytes};
use crate::{CONTEXT, TEXT, rho};

type Sign = fn(&SigningKey, Digest) -> [u8; 64];

fn case(name: &str, why: &str, error: &str, refused: &[u8], accepted: &[u8]) -> Table {
    let refused = hex::encode(refused);
    let accepted = hex::encode(accepted);
    let fields = [
        ("in_place_of", name),
        ("why", why),
        ("error", error),
        ("hex", &refused),
        ("control", &accepted),
    ];
    fields.map(|(field, value)| (field.into(), value.into())).into()
}

/// A little-endian integer times a scalar. It is generic because ed25519-dalek does not export
/// the scalar's type.
fn times<S: From<u16> + Add<Output = S> + Mul<Output = S>>(bytes: &[u8], factor: S) -> S {
    let digits = bytes.iter().rev().map(|&byte| S::from(byte.into()));
    digits.fold(S::from(0), |sum, digit| sum * S::from(256) + digit) * factor
}

/// R is the identity and S = k·a, so the equation holds and only strict verification refuses it.
fn sign_with_identity(key: &SigningKey, digest: Digest) -> [u8; 64] {
    let mut r = [0; 32];
    r[0] = 1;
    let k = Sha512::digest([r, key.verifying_key().to_bytes(), digest].concat());
    let signature = Signature::from_components(r, times(&k, key.to_scalar()).to_bytes());
    assert!(key.verifying_key().verify(&digest, &signature).is_ok());
    signature.to_bytes()
}

/// Finds the authority's seed in its stored state.
fn authority_key() -> SigningKey {
    let state = object("authority");
    let public = group().issuer.authority;
    let mut keys = state.windows(32).map(|seed| SigningKey::from_bytes(seed.try_into().unwrap()));
    keys.find(|key| key.verifying_key() == public).unwrap()
}

/// A `Certificate` for the meter with `signer` as its signing key.
fn certificate(signer: [u8; 32], sign: Sign) -> Vec<u8> {
    let issuer = group().issuer;
    let serial = 1u32.to_be_bytes();
    let slot = 3u16.to_be_bytes();
    let user = id_bytes(b"meter");
    let [a, b, t_a, t_b] = [1, 2, 3, 4].map(rho);
    let [row, t] = [(a, b), (t_a, t_b)].map(|(a, b)| Row { a: g() * a, b: g() * b }.bytes());
    let challenge = &hash("key proof", &[&issuer.params_id, &slot, &user, &signer, &row, &t])[..16];
    let c = Scalar::from_be_bytes_mod_order(challenge);
    let [z_a, z_b] = [t_a + c * a, t_b + c * b].map(|z| z.into_bigint().to_bytes_be());
    let claim = [&slot[..], &user, &signer, &row, challenge, &z_a, &z_b].concat();
    let sig = sign(&authority_key(), hash("certificate", &[&issuer.bytes(), &serial, &claim]));
    [&[1, 0x02][..], &issuer.bytes(), &serial, &claim, &sig].concat()
}

fn certificates() -> Vec<Table> {
    let signer = SigningKey::from_bytes(&[7; 32]).verifying_key();
    let order_4 = VerifyingKey::from_bytes(&[0; 32]).unwrap().to_edwards();
    let mixed = (signer.to_edwards() + order_4).compress().to_bytes();
    let good = certificate(signer.to_bytes(), sign);
    let lax = certificate(signer.to_bytes(), sign_with_identity);
    let torsion = certificate(mixed, sign);
    let refusal = |bytes: &[u8]| Cert::read(&mut Reader(&bytes[66..]), group().issuer).err();
    assert_eq!(
        [&good, &lax, &torsion].map(|c| refusal(c)),
        [None, Some("signature"), Some("edkey")]
    );
    vec![
        case("certificate", "its signature's R is the identity", "BadSignature", &lax, &good),
        case("certificate", "its signing key has a component of order 4", "Point", &torsion, &good),
    ]
}

/// Adds a point from outside the subgroup to the last point of G2 in a frozen object.
fn outside_g2(name: &str, what: &str) -> Table {
    let on_curve = |x: u8| G2Affine::get_point_from_x_unchecked(x.into(), true);
    let torsion = (1..).find_map(on_curve).unwrap().mul_bigint(Scalar::MODULUS);
    let good = object(name);
    let point_at = |at: usize| Some((at, Reader(&good[at..]).g2().ok()?));
    let (at, point) = (0..good.len()).rev().find_map(point_at).unwrap();
    let mut bad = good.clone();
    bad[at..at + 96].copy_from_slice(&point_bytes(point + torsion));
    assert_eq!(Reader(&bad[at..]).g2(), Err("point"));
    let has_checksum = edited(&good, |_| {}) == good;
    let bad = if has_checksum { edited(&bad, |_| {}) } else { bad };
    case(name, &format!("its {what} is on the curve and outside G2"), "Point", &bad, &good)
}

/// An opening to everyone, and what the pump makes of it. If it is signed, the pump signed it.
fn opening(is_signed: bool, plaintext: &[u8]) -> (Vec<u8>, Result<Channel, &'static str>) {
    let group = group();
    let key = pump_key();
    let context = CONTEXT.as_bytes();
    let session = Session::encrypt(&group, &group.occupied(), rho(5)).unwrap();
    let author = if is_signed { Author::Member(&key) } else { Author::Nobody };
    let bytes = sealed::seal(&session, OPENING, author, context, plaintext);
    let channel = Channel::accept(&group.derive(&key).unwrap(), &bytes, context);
    (bytes, channel)
}

fn openings() -> [Table; 5] {
    [
        ("its mode is 02", false, &[2][..]),
        ("its mode is 02, and it is signed", true, &[2]),
        ("its mode is 01, and it is not signed", false, &[1]),
        ("it has no mode byte", false, &[]),
        ("it has a byte after its mode", false, &[0, 0]),
    ]
    .map(|(why, is_signed, plaintext)| {
        let (bad, outcome) = opening(is_signed, plaintext);
        assert_eq!(outcome.err(), Some("opening"));
        case("opening", why, "mode", &bad, &opening(is_signed, &[is_signed.into()]).0)
    })
}

fn packets() -> [Table; 3] {
    let [plain, signed] = [false, true].map(|is_signed| {
        let (bytes, channel) = opening(is_signed, &[is_signed.into()]);
        (bytes, channel.unwrap())
    });
    let seal = |channel: &Channel, payload: &[u8]| {
        let head = [&[1, 0x21], &channel.id[..4], &[0; 4]].concat();
        [&head[..], &aead_seal(channel.key, 0, &head, payload)].concat()
    };
    let with_signature = |packet: &[u8], sign: Sign| {
        let digest = hash("packet signature", &[&signed.1.id, packet]);
        [packet, &sign(&pump_key().signing, digest)].concat()
    };
    let shortest = seal(&plain.1, b"");
    let empty = seal(&signed.1, b"");
    let text = seal(&signed.1, TEXT);
    [
        (
            &plain,
            "it is a byte shorter than the shortest packet",
            "Truncated",
            shortest[..25].to_vec(),
            shortest,
        ),
        (
            &signed,
            "it is a byte shorter than the shortest signed packet, under a good signature",
            "Damaged",
            with_signature(&empty[..25], sign),
            with_signature(&empty, sign),
        ),
        (
            &signed,
            "its signature's R is the identity",
            "BadSignature",
            with_signature(&text, sign_with_identity),
            with_signature(&text, sign),
        ),
    ]
    .map(|((opening, channel), why, error, bad, good)| {
        assert!(channel.open(&bad).is_err() && channel.open(&good).is_ok(), "{why}");
        let mut case = case("packet_after_opening", why, error, &bad, &good);
        case.insert("opening".into(), hex::encode(opening));
        case
    })
}

#[test]
fn the_published_refusals_are_what_they_say() {
    let mut cases = certificates();
    cases.extend([outside_g2("secret_key", "diagonal"), outside_g2("hint_roster", "sum")]);
    cases.extend(openings());
    cases.extend(packets());
    let published = include_str!("../../vectors/v1-more/refusals.json");
    assert_eq!(serde_json::from_str::<Vec<Table>>(published).unwrap(), cases);
}
