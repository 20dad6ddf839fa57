//! Section 2: the curve, hashes, signatures and the AEAD.

use ark_bls12_381::{Bls12_381, G1Projective, G2Projective, g2};
use ark_ec::PrimeGroup;
use ark_ec::hashing::HashToCurve;
use ark_ec::hashing::curve_maps::wb::WBMap;
use ark_ec::hashing::map_to_curve_hasher::MapToCurveBasedHasher;
use ark_ec::pairing::Pairing;
use ark_ff::field_hashers::DefaultFieldHasher;
use ark_ff::{BigInteger, PrimeField};
use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use hkdf::Hkdf;
use sha2::{Digest as _, Sha256};

pub type Scalar = ark_bls12_381::Fr;
pub type G1 = G1Projective;
pub type G2 = G2Projective;
pub type Gt = ark_bls12_381::Fq12;
pub type Digest = [u8; 32];

/// An error names the check that failed, so that a test can tell it failed for the right reason.
pub type Result<T = ()> = std::result::Result<T, &'static str>;

pub fn require(holds: bool, check: &'static str) -> Result {
    if holds { Ok(()) } else { Err(check) }
}

pub fn g() -> G1 {
    G1::generator()
}

/// arkworks already gives the cube that the specification asks for.
pub fn e(p: G1, q: G2) -> Gt {
    Bls12_381::pairing(p, q).0
}

pub fn gt_bytes(value: Gt) -> Vec<u8> {
    [value.c0, value.c1]
        .into_iter()
        .flat_map(|w| [w.c0, w.c1, w.c2])
        .flat_map(|v| [v.c0, v.c1])
        .flat_map(|c| c.into_bigint().to_bytes_be())
        .collect()
}

pub fn hash_to_g2(digest: Digest) -> G2 {
    type Field = DefaultFieldHasher<sha2_010::Sha256>;
    let tag = b"NICBE-V01-CS01-with-BLS12381G2_XMD:SHA-256_SSWU_RO_";
    let hasher = MapToCurveBasedHasher::<G2, Field, WBMap<g2::Config>>::new(tag).unwrap();
    hasher.hash(&digest).unwrap().into()
}

pub fn hash(label: &str, fields: &[&[u8]]) -> Digest {
    let mut hasher = Sha256::new();
    for field in [b"nicbe/1", label.as_bytes()].iter().chain(fields) {
        hasher.update((field.len() as u64).to_be_bytes());
        hasher.update(field);
    }
    hasher.finalize().into()
}

pub fn kdf<const L: usize>(secret: &[u8], info: Digest) -> [u8; L] {
    let mut output = [0; L];
    Hkdf::<Sha256>::new(None, secret).expand(&info, &mut output).unwrap();
    output
}

pub fn sign(key: &SigningKey, digest: Digest) -> [u8; 64] {
    key.sign(&digest).to_bytes()
}

pub fn verify(key: &VerifyingKey, digest: Digest, sig: &[u8; 64]) -> Result {
    // In the tests' build, dalek's `legacy_compatibility` turns off its own check of S.
    let order = hex::decode("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed");
    require(sig[32..].iter().rev().lt(&order.unwrap()), "signature")?;
    key.verify_strict(&digest, &Signature::from_bytes(sig)).map_err(|_| "signature")
}

pub fn aead_seal(key: [u8; 32], counter: u32, ad: &[u8], plaintext: &[u8]) -> Vec<u8> {
    seal_with_nonce(key, nonce(counter), ad, plaintext)
}

pub fn seal_with_nonce(key: [u8; 32], nonce: [u8; 12], ad: &[u8], plaintext: &[u8]) -> Vec<u8> {
    let cipher = ChaCha20Poly1305::new(&key.into());
    let mut text = plaintext.to_vec();
    let tag = cipher.encrypt_inout_detached(&nonce.into(), ad, (&mut text[..]).into());
    [text, tag.unwrap().to_vec()].concat()
}

pub fn aead_open(key: [u8; 32], counter: u32, ad: &[u8], sealed: &[u8]) -> Result<Vec<u8>> {
    open_with_nonce(key, nonce(counter), ad, sealed)
}

pub fn open_with_nonce(
    key: [u8; 32],
    nonce: [u8; 12],
    ad: &[u8],
    sealed: &[u8],
) -> Result<Vec<u8>> {
    let (ciphertext, &tag) = sealed.split_last_chunk::<16>().ok_or("length")?;
    let cipher = ChaCha20Poly1305::new(&key.into());
    let mut text = ciphertext.to_vec();
    cipher
        .decrypt_inout_detached(&nonce.into(), ad, (&mut text[..]).into(), &tag.into())
        .map_err(|_| "tag")?;
    Ok(text)
}

fn nonce(counter: u32) -> [u8; 12] {
    let mut nonce = [0; 12];
    nonce[8..].copy_from_slice(&counter.to_be_bytes());
    nonce
}
