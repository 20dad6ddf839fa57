//! No heap block is freed, or left behind by a growing `Vec`, with a secret still in it.

mod detector;
mod forgetting;
mod ratchet;

use std::hint::black_box;

use crate::support::{CHECKSUM_LEN, World, context, hash, rng, slot, user};
use detector::{Secrets, assert_wiped, leaks, point_and_seed};
use nicbe::device::{self, PendingKey};
use nicbe::net::Node;
use nicbe::rand_core::Rng;
use nicbe::*;

const PLAINTEXT: &[u8; 48] = b"open the east valve to thirty percent at sunrise";

#[test]
fn the_detector_finds_what_plain_containers_leave() {
    #[cfg(not(feature = "blst-native"))]
    use bls12_381::G2Affine;
    #[cfg(feature = "blst-native")]
    use blstrs::G2Affine;

    let found = leaks(|world, secrets| {
        let saved = world.register("pump").secret.to_secret_bytes();
        secrets.add_key(&saved);
        drop(black_box(saved.to_vec()));
        let point = G2Affine::from_compressed(point_and_seed(&saved).0.try_into().unwrap());
        drop(black_box(Box::new(point.unwrap())));

        secrets.add("outgrown buffer", PLAINTEXT);
        black_box(&mut zeroize::Zeroizing::new(PLAINTEXT.to_vec())).push(0);
    });
    assert_eq!(found, ["compressed point", "outgrown buffer", "point in memory", "signing seed"]);
}

#[test]
fn registration_and_the_authority_leave_nothing() {
    assert_wiped(|world, secrets| {
        let saved = world.register("pump").secret.to_secret_bytes();
        secrets.add_key(&saved);
        SecretKey::from_secret_bytes(&saved).unwrap();

        let saved = world.authority.to_secret_bytes();
        let seed = &saved[world.params.sender_part().to_bytes().len() - CHECKSUM_LEN..][..32];
        let public = ed25519_dalek::SigningKey::try_from(seed).unwrap().verifying_key();
        assert_eq!(public.as_bytes(), world.authority.key().as_bytes());
        secrets.add("authority's seed", seed);
        Authority::from_secret_bytes(&saved).unwrap();
    });
}

/// Adds the exponents that the specification's `Pair` gives, which must be those of `row`.
fn add_exponents(secrets: &mut Secrets, label: &str, fields: &[&[u8]], row: &[u8]) {
    for (name, point) in [b"a", b"b"].into_iter().zip(row.chunks(48)) {
        let info = hash(label, &[fields, &[name]].concat());
        let mut wide = [0; 64];
        hkdf::Hkdf::<sha2::Sha256>::new(None, &[]).expand(&info, &mut wide).unwrap();
        let power = bls12_381::G1Affine::generator() * secrets.add_scalar("exponent", wide);
        assert_eq!(bls12_381::G1Affine::from(power).to_compressed(), point);
    }
}

#[test]
fn exponents_are_gone_once_their_row_is_made() {
    assert_wiped(|world, secrets| {
        let mut draws = [[0; 32]; 2];
        rng(7).fill_bytes(draws.as_flattened_mut());
        // Setup's first draw is for the salt.
        let bytes = globe_setup(Capacity::new(2).unwrap(), &mut rng(7)).to_bytes();
        let fields = [&draws[1], &bytes[2..36], &[0, 1]];
        add_exponents(secrets, "placeholders", &fields, &bytes[36..132]);

        let (public, _) = world.authority.key_regis(user("pump"), &mut rng(7)).unwrap();
        let id = world.params.id();
        let bytes = public.certificate().to_bytes();
        // A certificate ends with its row, proof and signature.
        let row = &bytes[bytes.len() - 96 - 80 - 64..][..96];
        add_exponents(secrets, "key", &[&draws[0], id.as_bytes(), &[0, 1], b"\x04pump"], row);
    });
}

#[test]
fn device_keys_leave_nothing() {
    assert_wiped(|World { params, authority, rng }, secrets| {
        let (request, pending) =
            device::request_key(params, authority.key(), slot(2), user("gate"), rng).unwrap();
        let saved = pending.to_secret_bytes();
        secrets.add_key(&saved);
        let public = authority.certify(&request, rng).unwrap();
        PendingKey::from_secret_bytes(&saved).unwrap().finish(public.certificate()).unwrap();
    });
}

#[test]
fn a_member_leaves_nothing_as_it_rotates_loads_and_erases() {
    assert_wiped(|world, secrets| {
        let first = world.register("pump");
        let valve = world.register("valve");
        secrets.add_key(&first.secret.to_secret_bytes());
        let mut member = world.member(&first, [&valve]);
        let mut node = world.node(&first);
        // Enough former keys for their queue to grow.
        for _ in 0..5 {
            let next = world.register_at(first.slot(), "pump");
            secrets.add_key(&next.secret.to_secret_bytes());
            member.rotate(&next.secret).unwrap();
            node.rotate(&next.public, &next.secret).unwrap();
        }
        Member::from_secret_bytes(&member.to_secret_bytes()).unwrap().erase_past();
        Node::from_secret_bytes(&node.to_secret_bytes()).unwrap().erase_past();
    });
}

#[test]
fn sealing_and_opening_leave_nothing() {
    assert_wiped(|world, secrets| {
        let pump = world.register("pump");
        let valve = world.register("valve");
        secrets.add_key(&pump.secret.to_secret_bytes());
        secrets.add("plaintext", PLAINTEXT);
        let member = world.member(&pump, [&valve]);
        let recipients = member.group().only([pump.user()]).unwrap();

        let (header, key) = recipients.encrypt(&mut world.rng).unwrap();
        secrets.add("session key", key.expose_secret());
        assert_eq!(member.decrypt(&recipients.address(), &header), Ok(key));

        let unsigned = recipients.seal(PLAINTEXT, context(), &mut world.rng);
        let signed = recipients.seal_signed(&pump.secret, PLAINTEXT, context(), &mut world.rng);
        for sealed in [unsigned.unwrap(), signed.unwrap()] {
            assert_eq!(member.open(&sealed, context()).unwrap().plaintext(), PLAINTEXT);
            member.open(&sealed, Context::new("other")).unwrap_err();
        }
    });
}

#[test]
fn sender_keys_and_parcels_leave_nothing() {
    assert_wiped(|world, secrets| {
        let saved = SenderKey::new(&mut world.rng).to_secret_bytes();
        secrets.add("sender's seed", &saved[2..][..32]);
        secrets.add("plaintext", PLAINTEXT);
        let id = GroupId::closed("plant").unwrap();
        let key = SenderKey::from_secret_bytes(&saved).unwrap();
        let pump = world.register("pump");
        let World { params, authority, rng } = world;
        let grant = authority.grant(&id, pump.public.certificate()).unwrap();
        let credential = authority.credential(&id, user("cloud"), key.public_key(), None).unwrap();
        let mut member =
            key_derive(params, id, &pump.secret.with_grant(&grant).unwrap(), [], rng).unwrap();
        member.key_update(KeyUpdate::AdmitSender(&credential)).unwrap();

        let draft = parcel::Draft::to(member.group().everyone().unwrap()).signed_by_sender(&key);
        let parcel = draft.seal(PLAINTEXT, context(), rng).unwrap();
        assert_eq!(member.open_parcel(&parcel, context()).unwrap().plaintext(), PLAINTEXT);
        member.open_parcel(&parcel, Context::new("other")).unwrap_err();
    });
}
