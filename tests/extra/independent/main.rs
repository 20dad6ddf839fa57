//! Checks that `docs/spec.md` suffices, with a second implementation written from it alone, on
//! another curve library. Only this file, `points` and the `tests` of `parcels` and `endpoint` use
//! `nicbe`, and only bytes pass between the two.
//!
//! It must get the same keys, read and refuse the vectors, and exchange messages, parcels and
//! frames with the crate. It skips `v2/endpoint`, and the states of an authority, node, relay or
//! endpoint.

mod address;
mod channel;
mod endpoint;
mod frozen;
mod group;
mod keys;
mod net;
mod params;
mod parcels;
mod points;
mod primitives;
mod refusals;
mod sealed;
mod session;
mod wire;

use std::sync::LazyLock;

use ark_ec::PrimeGroup;
use ark_ff::PrimeField;
use nicbe::KeyUpdate;
use nicbe_testkit as support;
use sha2::{Digest, Sha256};

use group::Group;
use keys::{PublicKey, SecretKey};
use params::Params;
use primitives::{G2, Scalar, e, g, gt_bytes, hash};
use sealed::{Author, SEALED};
use session::Session;
use support::{Keys, Plant, World, slot};
use wire::{Reader, Set};

/// 8 and 9 straddle a byte of a bitmap, and past 16 a list can be shorter than a bitmap.
const SLOTS: [u16; 4] = [2, 8, 9, 17];
const CONTEXT: &str = "commands";
const TEXT: &[u8] = b"open 30%";

static SETUP: LazyLock<nicbe::Params> = LazyLock::new(|| World::new(17, 1).params);
static PARAMS: LazyLock<Params> = LazyLock::new(|| Params::load(&SETUP.to_bytes()).unwrap());

/// The crate's plant, and its group as the specification sees it.
fn plant() -> (Plant, Group<'static>) {
    let mut world = World::with_params(&SETUP, 1);
    // Slot 9 gets serial 2, so that serials are not all alike.
    world.register_at(slot(9), "pump9");
    let keys = SLOTS.map(|number| world.register_at(slot(number), &format!("pump{number}")));
    let outsider = world.register_at(slot(5), "meter");
    let mut group = Group::new(&PARAMS, world.authority.key().as_bytes(), b"plant").unwrap();
    keys.iter().for_each(|keys| group.join(public(keys)).unwrap());
    (Plant::new(world, keys.into(), vec![outsider]), group)
}

fn public(keys: &Keys) -> PublicKey {
    PublicKey::load(&keys.public.to_bytes()).unwrap()
}

fn secret(keys: &Keys) -> SecretKey {
    SecretKey::load(&keys.secret.to_secret_bytes()).unwrap()
}

fn context() -> nicbe::Context<'static> {
    nicbe::Context::new(CONTEXT)
}

fn rho(seed: u8) -> Scalar {
    Scalar::from_be_bytes_mod_order(&Sha256::digest([seed]))
}

/// Changes the byte that is `back` places from the end.
fn flip(bytes: &[u8], back: usize) -> Vec<u8> {
    let mut changed = bytes.to_vec();
    changed[bytes.len() - back] ^= 1;
    changed
}

#[test]
fn the_known_answers_hold() {
    let gt = gt_bytes(e(g(), G2::generator()));
    let spec = include_str!("../../../docs/spec.md");
    for (name, value) in [
        (r#"H("a"; "bc", "d")"#, &hash("a", &[b"bc", b"d"])[..]),
        ("c000 of e(g1, g2)", &gt[..48]),
        ("c100 of e(g1, g2)", &gt[288..336]),
        ("SHA-256 of all 576 bytes", &Sha256::digest(&gt)),
    ] {
        let line = spec.lines().find(|line| line.starts_with(name)).expect(name);
        assert_eq!(line.split_whitespace().last().unwrap(), hex::encode(value));
    }
}

#[test]
fn every_part_of_the_parameters_has_the_same_id_and_its_own_shares() {
    let parts = [(SETUP.sender_part(), 0), (SETUP.member_part(slot(9)).unwrap(), 16)];
    for (part, count) in parts {
        let params = Params::load(&part.to_bytes()).unwrap();
        assert_eq!((params.id, params.shares.len()), (PARAMS.id, count));
        for (&(i, j), &share) in &params.shares {
            assert!(params.is_good(params.rows[&i], j, share) && share == PARAMS.shares[&(i, 9)]);
        }
        assert_eq!(Params::load(&flip(&part.to_bytes(), 17)).err(), Some("checksum"));
    }
    assert_eq!(hex::encode(PARAMS.id), SETUP.id().to_string());
}

#[test]
fn every_part_of_a_key_has_the_same_fingerprint_and_good_shares() {
    let keys = World::with_params(&SETUP, 1).register_at(slot(9), "pump");
    let whole = &keys.public;
    let fingerprint = keys.public.certificate().fingerprint().to_string();
    let parts = [whole.sender_part(), whole.member_part(slot(17)).unwrap(), whole.clone()];
    for (part, count) in parts.iter().zip([0, 1, 16]) {
        let PublicKey { cert, shares } = PublicKey::load(&part.to_bytes()).unwrap();
        assert_eq!((&hex::encode(cert.fingerprint), shares.len()), (&fingerprint, count));
        assert!(shares.iter().all(|(&j, &share)| PARAMS.is_good(cert.row, j, share)));
    }

    let SecretKey { cert, sk, .. } = secret(&keys);
    assert_eq!(hex::encode(cert.fingerprint), fingerprint);
    assert!(PARAMS.is_good(cert.row, 9, sk) && !PARAMS.is_good(cert.row, 8, sk));
    for (back, check) in [(64, "signature"), (65, "proof"), (97, "proof")] {
        let changed = flip(&cert.bytes, back);
        assert_eq!(keys::Cert::read(&mut Reader(&changed), cert.issuer).err(), Some(check));
    }
}

#[test]
fn the_group_key_and_roster_id_agree_through_joins_and_leaves() {
    let (Plant { world, keys, outsiders, .. }, mut group) = plant();
    let outsider = &outsiders[0];
    let agree = |group: &Group, native: &nicbe::Group| {
        assert_eq!(hex::encode(group.omega().bytes()), native.key().to_string());
        assert_eq!(hex::encode(group.roster_id()), native.roster_id().to_string());
    };
    let mut native = world.group(&keys);
    agree(&group, &native);
    assert_eq!(group.derive(&secret(outsider)).err(), Some("key check"));

    native.key_update(KeyUpdate::Join(&outsider.public)).unwrap();
    group.join(public(outsider)).unwrap();
    agree(&group, &native);

    // The last Leave empties the roster.
    for leaver in keys.iter().rev().chain([outsider]) {
        assert_eq!(group.derive(&secret(outsider)).err(), None);
        native.key_update(KeyUpdate::Leave(leaver.slot())).unwrap();
        group.leave(leaver.slot().get()).unwrap();
        agree(&group, &native);
    }
}

#[test]
fn each_side_decrypts_the_other_for_every_subset() {
    let (Plant { mut world, keys, .. }, mut group) = plant();
    let mut forms = Set::new();
    // With only 9 and 17 left, #U = #X decides between the two lists.
    for keys in [&keys[..], &keys[2..]] {
        group.members.retain(|&number, _| keys.iter().any(|keys| keys.slot().get() == number));
        let members: Vec<_> = keys.iter().map(|own| group.derive(&secret(own)).unwrap()).collect();
        let natives: Vec<_> = keys.iter().map(|own| world.member(own, keys)).collect();
        for mask in 1..1u8 << keys.len() {
            let chosen = members.iter().enumerate().filter(|(at, _)| (mask >> at) & 1 == 1);
            let u: Set = chosen.map(|(_, member)| member.i).collect();
            let everyone = natives[0].group().everyone().unwrap();
            let recipients = everyone.only_slots(u.iter().copied().map(slot)).unwrap();
            let (header, key) = recipients.encrypt(&mut world.rng).unwrap();
            let address = recipients.address().to_bytes();
            let sent = [&address[..], &header.to_bytes()].concat();

            let session = Session::encrypt(&group, &u, rho(mask)).unwrap();
            assert_eq!([vec![0x01, 0x08], session.address()].concat(), address, "{u:?}");
            forms.insert(address[12].into());
            let address = nicbe::Address::from_bytes(&address).unwrap();
            let header = nicbe::Header::from_bytes(&session.header).unwrap();

            for (member, native) in members.iter().zip(&natives) {
                let found = Session::decrypt(member, &mut Reader(&sent[2..])).map(|s| s.key());
                if u.contains(&member.i) {
                    assert_eq!(found.as_ref(), Ok(key.expose_secret()), "{u:?}");
                    let found = native.decrypt(&address, &header).unwrap();
                    assert_eq!(found.expose_secret(), &session.key(), "{u:?}");
                } else {
                    assert_eq!(found, Err("recipient"), "{u:?}");
                }
            }
        }
    }
    assert_eq!(forms, Set::from([0x00, 0x01, 0x02, 0x03, 0x81, 0xc1]));
}

#[test]
fn the_crates_messages_open_and_name_their_signer() {
    let (Plant { mut world, keys, outsiders, .. }, group) = plant();
    let outsider = &outsiders[0];
    let native = world.group(&keys);
    let member = group.derive(&secret(&keys[3])).unwrap();
    for recipients in [native.everyone().unwrap(), native.except([keys[2].user()]).unwrap()] {
        for (form, signer) in [(0, None), (1, Some(&keys[2])), (2, Some(outsider))] {
            let message = match signer {
                None => recipients.seal(TEXT, context(), &mut world.rng),
                Some(by) => recipients.seal_signed(&by.secret, TEXT, context(), &mut world.rng),
            };
            let bytes = message.unwrap().to_bytes();
            assert_eq!(bytes[recipients.address().to_bytes().len() + 96], form);

            let opened = sealed::open(&member, SEALED, &bytes, CONTEXT.as_bytes()).unwrap();
            assert_eq!(opened.plaintext, TEXT);
            assert_eq!(
                opened.signer.map(|cert| hex::encode(cert.fingerprint)),
                signer.map(|by| by.public.certificate().fingerprint().to_string())
            );
            let check = if signer.is_some() { "signature" } else { "commitment" };
            assert_eq!(sealed::open(&member, SEALED, &bytes, b"").err(), Some(check));
        }
    }
}

#[test]
fn the_crate_opens_our_messages_and_names_their_signer() {
    let (Plant { mut world, keys, outsiders, .. }, group) = plant();
    let outsider = &outsiders[0];
    let native = world.member(&keys[3], &keys);
    let inside = secret(&keys[2]);
    let outside = secret(outsider);
    let mut seeds = 0..;
    for u in [group.occupied(), Set::from([2, 8, 17])] {
        for (author, expected) in [
            (Author::Nobody, None),
            (Author::Member(&inside), Some((keys[2].public.certificate(), true))),
            (Author::Certified(&outside), Some((outsider.public.certificate(), false))),
            // The crate never sends this form, but must take it.
            (Author::Certified(&inside), Some((keys[2].public.certificate(), true))),
        ] {
            let session = Session::encrypt(&group, &u, rho(seeds.next().unwrap())).unwrap();
            let bytes = sealed::seal(&session, SEALED, author, CONTEXT.as_bytes(), TEXT);
            let opened =
                native.open(&nicbe::Sealed::from_bytes(&bytes).unwrap(), context()).unwrap();
            assert_eq!(opened.plaintext(), TEXT);
            let signer = opened.sender().signer();
            assert_eq!(signer.map(|signer| (signer.certificate(), signer.is_member())), expected);
        }
    }
}

#[test]
fn a_join_verifies_with_or_without_a_share() {
    let (Plant { mut world, outsiders, .. }, group) = plant();
    let outsider = &outsiders[0];
    let node = world.node(outsider);
    let whole = public(outsider);
    let bare = node.join_piece().to_bytes();
    let with_share = node.join_piece_for(slot(9)).unwrap().to_bytes();
    for (piece, shares) in [(&bare, vec![]), (&with_share, vec![(9, whole.shares[&9])])] {
        let key = net::verify_join(&group, piece).unwrap();
        assert_eq!(key.cert.fingerprint, whole.cert.fingerprint);
        assert_eq!(Vec::from_iter(key.shares), shares);
    }
    assert_eq!(net::verify_join(&group, &flip(&bare, 1)).err(), Some("signature"));
    // This relabels slot 9's share as slot 8's.
    assert_eq!(net::verify_join(&group, &flip(&with_share, 97)).err(), Some("share"));
}

#[test]
fn a_checkpoint_verifies_and_holds_the_roster() {
    let (Plant { mut world, keys, .. }, group) = plant();
    let native = world.group(&keys);
    let expiry = nicbe::net::Timestamp::from_secs(200);
    let bytes = world.authority.checkpoint(&native, expiry).unwrap().to_bytes();
    assert_eq!(net::verify_checkpoint(&group, &bytes), Ok((1, 200, group.roster())));
    assert_eq!(net::verify_checkpoint(&group, &flip(&bytes, 1)), Err("signature"));
}
