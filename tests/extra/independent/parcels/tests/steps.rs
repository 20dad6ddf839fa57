//! The values between a parcel and its plaintext, worked out from the specification on arkworks.

use ark_bls12_381::{Bls12_381, G1Affine, G2Affine, G2Projective, g2};
use ark_ec::hashing::HashToCurve;
use ark_ec::hashing::curve_maps::wb::WBMap;
use ark_ec::hashing::map_to_curve_hasher::MapToCurveBasedHasher;
use ark_ec::pairing::Pairing;
use ark_ff::field_hashers::DefaultFieldHasher;
use ark_ff::{BigInteger, PrimeField};
use ark_serialize::{CanonicalDeserialize, CanonicalSerialize};
use hkdf::Hkdf;
use nicbe::{Credential, PublicKey, SecretKey};
use sha2::Sha256;

use super::{OBJECTS, STORAGE_KEY, VALUES};
use crate::frozen::Table;
use crate::support::{CHECKSUM_LEN, hash};

const SLOTS: usize = 6;
const POINT: usize = 96;
/// The pump's second key and the valve's first: each a slot and a serial.
const RECIPIENTS: [&[u8]; 2] = [&[0, 1, 0, 0, 0, 2], &[0, 2, 0, 0, 0, 1]];

#[test]
fn the_intermediate_values_follow_from_the_objects() {
    for (name, value) in steps(&OBJECTS) {
        assert_eq!(Some(&value), VALUES.get(&name), "{name}");
    }
}

fn kdf(secret: &[u8], info: [u8; 32]) -> [u8; 32] {
    let mut output = [0; 32];
    Hkdf::<Sha256>::new(None, secret).expand(&info, &mut output).unwrap();
    output
}

fn find(bytes: &[u8], wanted: &[u8]) -> usize {
    bytes.windows(wanted.len()).position(|window| window == wanted).expect("the field is not there")
}

fn point<P: CanonicalDeserialize>(bytes: &[u8]) -> P {
    P::deserialize_compressed(bytes).unwrap()
}

fn compressed(point: G2Projective) -> Vec<u8> {
    let mut bytes = Vec::new();
    point.serialize_compressed(&mut bytes).unwrap();
    bytes
}

fn generator(setup: &[u8], role: &str, index: u16) -> G2Projective {
    type Hasher = MapToCurveBasedHasher<
        G2Projective,
        DefaultFieldHasher<sha2_010::Sha256>,
        WBMap<g2::Config>,
    >;
    let hasher = Hasher::new(b"NICBE-V01-CS01-with-BLS12381G2_XMD:SHA-256_SSWU_RO_").unwrap();
    hasher.hash(&hash("generator", &[setup, role.as_bytes(), &index.to_be_bytes()])).unwrap().into()
}

fn option(value: Option<&[u8]>) -> Vec<u8> {
    value.map_or(vec![0], |value| [&[1], value].concat())
}

/// Every step by which the pump opens three objects that the cloud sent to it and the valve.
fn steps(objects: &Table) -> Table {
    let object = |name: &str| hex::decode(&objects[name]).unwrap();
    let mut values = Table::new();
    let mut note = |name: &str, bytes: &[u8]| values.insert(name.into(), hex::encode(bytes));

    let params = object("params");
    let setup = &params[2..36];
    let table = &params[36 + SLOTS * POINT + 2..];
    let f: Vec<_> = (0..=20).map(|j| generator(setup, "f", j)).collect();
    for j in [0, 1, 20] {
        note(&format!("f_{j}"), &compressed(f[j]));
    }
    let hour: u32 = 1_048_521;
    let terms = (1..=20).filter(|j| hour >> (20 - j) & 1 == 1).map(|j| f[j]);
    note("parcel_dated.F", &compressed(terms.fold(f[0], |sum, term| sum + term)));

    let pump = object("secret_key");
    let valve = object("public_key_valve");
    let secret: G2Affine = point(&pump[pump.len() - CHECKSUM_LEN - 32 - POINT..]);
    let share: G2Affine = point(&valve[valve.len() - CHECKSUM_LEN - (SLOTS - 1) * POINT..]);
    // Column 1 starts the table, and the valve's share takes the place of its first entry.
    let placeholders = (1..SLOTS - 1).map(|l| point::<G2Affine>(&table[l * POINT..]));
    let dk = placeholders.fold(G2Projective::from(share), |sum, term| sum + term);
    note("dk", &compressed(dk));
    let fingerprints = [
        SecretKey::from_secret_bytes(&pump).unwrap().certificate().fingerprint(),
        PublicKey::from_bytes(&valve).unwrap().certificate().fingerprint(),
    ];
    let keys = hash("parcel keys", &fingerprints.each_ref().map(|key| &key.as_bytes()[..]));
    note("keys_digest", &keys);

    let group = &object("grant")[2..34];
    let credential = object("credential");
    let signer = hash("credential fingerprint", &[&credential[6..credential.len() - 64]]);
    let signing_key = option(Some(Credential::from_bytes(&credential).unwrap().key().as_bytes()));
    let audience = [group, &keys[..4], &option(Some(&signer)), RECIPIENTS[0], RECIPIENTS[1]];
    let leaf = hash("parcel audience", &audience);
    note("group_digest", group);
    note("credential.fingerprint", &signer);
    note("leaf", &leaf);

    for name in ["parcel_dated", "parcel_cut", "opening"] {
        let mut note = |step: &str, bytes: &[u8]| note(&format!("{name}.{step}"), bytes);
        // The head's length takes two bytes, and a named signer six.
        let bytes = object(name);
        let is_dated = name == "parcel_dated";
        let period = option(is_dated.then(|| &bytes[5..8]));
        let commitment = &bytes[if is_dated { 8 } else { 5 }..][..32];
        let (header, rest) = bytes[find(&bytes, &keys[..4]) + 4 + 6..].split_at(POINT);
        let (c3, rest) = rest.split_at(if is_dated { POINT } else { 0 });
        let (padded_key, gaps) = rest.split_at(32);

        let c1: G1Affine = point(header);
        let c2: G1Affine = point(&header[48..]);
        let k = Bls12_381::multi_pairing([c1, -c2], [dk + secret, generator(setup, "h", 1)]).0;
        let k = [k.c0, k.c1].into_iter().flat_map(|w| [w.c0, w.c1, w.c2]);
        let k = k.flat_map(|v| [v.c0, v.c1]).flat_map(|c| c.into_bigint().to_bytes_be());
        let k = k.collect::<Vec<_>>();
        let c3 = option(is_dated.then_some(c3));
        let pad = kdf(&k, hash("parcel wrap", &[group, &keys, &period, commitment, header, &c3]));
        let key: Vec<_> = pad.iter().zip(padded_key).map(|(a, b)| a ^ b).collect();

        // The cut copy has place 2 of 5, so its gaps are the nodes (0, 2) and (3, 5).
        let node = |left: &[u8], right: &[u8]| hash("parcel node", &[left, right]);
        let root = match name {
            "parcel_cut" => {
                hash("parcel root", &[&[0, 5], &node(&node(&gaps[..32], &leaf), &gaps[32..64])])
            }
            _ => hash("parcel root", &[&[0, 1], &leaf]),
        };
        let binding =
            hash("parcel binding", &[&bytes[1..2], &root, b"commands", &signing_key, &period]);
        let derive = |label| kdf(&key, hash(label, &[&binding]));
        assert_eq!(derive("parcel commitment"), commitment, "{name}");

        note("k", &k);
        note("pad", &pad);
        note("content_key", &key);
        note("root", &root);
        note("binding", &binding);
        note("body_key", &derive("parcel body"));
        if name == "opening" {
            let id = hash("parcel channel", &[commitment, b"commands"]);
            note("export", &derive("parcel export"));
            note("channel_id", &id);
            note("channel_key", &kdf(&derive("parcel export"), hash("channel key", &[&id])));
        }
    }

    let salt = &object("encrypted_member")[2..34];
    note("encrypted_member.state_key", &kdf(&STORAGE_KEY, hash("storage key", &[salt])));
    values
}
