//! Attacks by someone who can change any bytes in transit. Those that need the crate's insides are
//! unit tests, in `src/attacks/`. Bad points are in `tests/extra/independent/points.rs`.

mod ceremony;
mod shares;

use std::ops::Range;

use crate::support::*;
use bls12_381::{G2Affine, G2Projective};
use nicbe::device::{KeyRequest, request_key};
use nicbe::net::{Checkpoint, Follower, Relay, Timestamp};
use nicbe::*;

/// Where the rows start in parameters, and in any object that starts with them.
const ROWS: usize = 36;

/// Placeholder i's share for slot j, in whole parameters of capacity n.
fn table_entry(n: usize, i: usize, j: usize) -> Range<usize> {
    let start = ROWS + 96 * n + 2 + 96 * ((j - 1) * (n - 1) + i - 1 - usize::from(i > j));
    start..start + 96
}

fn g2(bytes: &[u8]) -> G2Projective {
    G2Affine::from_compressed(bytes.try_into().unwrap()).unwrap().into()
}

/// Adds `error` to a compressed point of G2.
fn shift(point: &mut [u8], error: G2Projective) {
    point.copy_from_slice(&G2Affine::from(g2(point) + error).to_compressed());
}

fn find(bytes: &[u8], part: &[u8]) -> Range<usize> {
    let start = bytes.windows(part.len()).position(|window| window == part).unwrap();
    start..start + part.len()
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut changed = bytes.to_vec();
    changed.splice(find(bytes, old), new.iter().copied());
    changed
}

#[test]
fn a_stolen_key_reads_nothing_and_speaks_for_nobody_after_rotation() {
    let mut world = World::new(2, 1);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mut owner = world.member(&pump, [&valve]);
    let mut peer = world.member(&valve, [&pump]);
    let thief = Member::from_secret_bytes(&owner.to_secret_bytes()).unwrap();
    let seal = |group: &Group| group.everyone()?.seal(b"code", context(), &mut rng(1));
    assert!(thief.open(&seal(peer.group()).unwrap(), context()).is_ok());

    let rotated = world.register_at(pump.slot(), "pump");
    owner.rotate(&rotated.secret).unwrap();
    peer.key_update(KeyUpdate::Replace(&rotated.public)).unwrap();
    let sealed = seal(peer.group()).unwrap();
    assert!(owner.open(&sealed, context()).is_ok());

    // It relabels the message as one for the roster that it has, and so runs the equation.
    let [old, new] = [&thief, &peer].map(|m| m.group().everyone().unwrap().address().to_bytes());
    let relabelled = Sealed::from_bytes(&replaced(sealed.as_bytes(), &new[2..], &old[2..]));
    let refusal = Error::Damaged { kind: Kind::Sealed, flaw: Flaw::Commitment };
    assert_eq!(thief.open(&relabelled.unwrap(), context()).unwrap_err(), refusal);

    let stale = Err(Error::StaleKey(pump.slot()));
    assert_eq!(peer.key_update(KeyUpdate::Replace(&pump.public)), stale);
    let everyone = peer.group().everyone().unwrap();
    let order = everyone.seal_signed(thief.secret_key(), b"open", context(), &mut rng(2)).unwrap();
    assert_eq!(site::out(peer.open(&order, context())), Standing::Superseded);
}

#[test]
fn a_state_stolen_after_rotating_and_erasing_holds_nothing_of_the_old_key() {
    let mut world = World::new(2, 2);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mut owner = world.member(&pump, [&valve]);
    let group = world.group([&pump, &valve]);
    let everyone = group.everyone().unwrap();
    let sealed = everyone.seal(b"old", context(), &mut rng(1)).unwrap();
    owner.rotate(&world.register_at(pump.slot(), "pump").secret).unwrap();

    let saved = pump.secret.to_secret_bytes();
    let (point, seed) = saved[saved.len() - CHECKSUM_LEN - 128..][..128].split_at(96);
    let holds = |state: &[u8], part: &[u8]| state.windows(32).any(|bytes| bytes == &part[..32]);
    let parts = [point, seed];
    assert!(parts.iter().all(|part| holds(&owner.to_secret_bytes(), part)));
    owner.erase_past();
    assert!(!parts.iter().any(|part| holds(&owner.to_secret_bytes(), part)));

    let thief = Member::from_secret_bytes(&owner.to_secret_bytes()).unwrap();
    assert!(matches!(thief.open(&sealed, context()), Err(Error::UnknownRoster(_))));
}

#[test]
fn a_made_up_group_key_is_never_sent_to() {
    let mut world = World::new(2, 3);
    let mut forger = World::with_params(&world.params, 4);
    let pump = world.register("pump");
    let impostor = forger.register("pump");
    let real = world.group([&pump]);
    let fake = forger.group([&impostor]);
    let pinned = world.authority.key();

    // The forger's group is sound, and the forger reads what is sent to it.
    let bait = fake.everyone().unwrap().seal(b"code", context(), &mut rng(1)).unwrap();
    assert!(forger.member(&impostor, []).open(&bait, context()).is_ok());

    assert_eq!(Group::from_bytes(&fake.to_bytes(), pinned), Err(Error::ForeignAuthority));
    let renamed = edited(&fake.to_bytes(), |bytes| {
        *bytes = replaced(bytes, fake.authority().as_bytes(), pinned.as_bytes());
    });
    assert_eq!(Group::from_bytes(&renamed, pinned), Err(Error::BadSignature(Kind::Certificate)));
    let keys = [&impostor.public];
    assert_eq!(Group::new(&world.params, pinned, plant(), keys), Err(Error::ForeignAuthority));
    let mut relay = Relay::new(&world.params, pinned, plant()).unwrap();
    assert_eq!(relay.add_key(&impostor.public, &mut rng(1)), Err(Error::ForeignAuthority));

    let genuine = world.authority.checkpoint(&real, Timestamp::from_secs(9)).unwrap().to_bytes();
    let swapped = replaced(&genuine, real.key().as_bytes(), fake.key().as_bytes());
    let mut follower = Follower::new(&world.params, pinned, plant());
    let outcome =
        follower.accept(&Checkpoint::from_bytes(&swapped).unwrap(), Timestamp::from_secs(0));
    assert_eq!(outcome, Err(Error::BadSignature(Kind::Checkpoint)));
}

#[test]
fn a_request_or_certificate_is_good_for_no_other_slot_id_or_parameters() {
    let mut world = World::new(2, 5);
    let mut elsewhere = World::new(2, 6);
    // The same authority key, so that only the parameters differ.
    elsewhere.authority = Authority::new(&elsewhere.params, &mut rng(5));
    assert_eq!(elsewhere.authority.key(), world.authority.key());
    let [here, there] = [&world, &elsewhere].map(|world| *world.params.id().as_bytes());
    let key = world.authority.key();
    let rng = &mut rng(1);
    let (request, _) = request_key(&world.params, key, slot(1), user("pump"), rng).unwrap();
    let certificate = world.authority.certify(&request, rng).unwrap().certificate().to_bytes();
    assert_eq!(elsewhere.authority.certify(&request, rng), Err(Error::ForeignParams));

    let claim = b"\x00\x01\x04pump";
    for (old, new, authority) in [
        (&claim[..], &b"\x00\x02\x04pump"[..], &mut World::new(2, 5).authority),
        (claim, b"\x00\x01\x04gate", &mut World::new(2, 5).authority),
        (&here, &there, &mut elsewhere.authority),
    ] {
        let request = KeyRequest::from_bytes(&replaced(&request.to_bytes(), old, new)).unwrap();
        assert_eq!(authority.certify(&request, rng), Err(Error::BadSignature(Kind::KeyRequest)));
        let outcome = Certificate::from_bytes(&replaced(&certificate, old, new));
        assert_eq!(outcome, Err(Error::BadSignature(Kind::Certificate)));
    }
}
