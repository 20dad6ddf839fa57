//! Shares are not signed, so each must stand by its own equation.

use bls12_381::G2Projective;
use nicbe::device::{KeyRequest, request_key};
use nicbe::net::Relay;
use nicbe::*;

use super::{shift, table_entry};
use crate::support::*;

/// +E and −E.
fn errors() -> [G2Projective; 2] {
    [G2Projective::generator(), -G2Projective::generator()]
}

/// Adds the errors to the last two shares in `bytes`.
fn spoil_last_two(bytes: &mut [u8]) {
    bytes.rchunks_mut(96).zip(errors()).for_each(|(share, error)| shift(share, error));
}

/// The part of `key` for slot 1, with its share changed by `edit`.
fn part(key: &Keys, edit: impl FnOnce(&mut [u8])) -> PublicKey {
    let bytes = key.public.member_part(slot(1)).unwrap().to_bytes();
    PublicKey::from_bytes(&edited(&bytes, |b| edit(b.last_chunk_mut::<96>().unwrap()))).unwrap()
}

fn bad_share<T>(owner: u16, column: u16) -> Result<T> {
    Err(Error::BadShare { slot: slot(owner), column: slot(column) })
}

#[test]
fn two_members_cannot_hide_errors_that_cancel_in_the_sum() {
    let mut world = World::new(3, 1);
    let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
    let [plus, minus] = errors();
    let keys = [part(&valve, |s| shift(s, plus)), part(&meter, |s| shift(s, minus))];
    let derived = key_derive(&world.params, plant(), &pump.secret, &keys, &mut rng(1));
    assert_eq!(derived.map(drop), bad_share(2, 1));

    // Nor one at a time, nor in a saved state.
    let mut member = world.member(&pump, []);
    assert_eq!(member.key_update(KeyUpdate::Join(&keys[0])), bad_share(2, 1));
    let saved = edited(&world.member(&pump, [&valve, &meter]).to_secret_bytes(), |bytes| {
        for (key, error) in [&valve, &meter].into_iter().zip(errors()) {
            part(key, |share| {
                let place = super::find(bytes, share);
                shift(&mut bytes[place], error);
            });
        }
    });
    assert_eq!(Member::from_secret_bytes(&saved).map(drop), bad_share(2, 1));
}

#[test]
fn nor_can_two_placeholders() {
    let mut world = World::new(3, 2);
    let pump = world.register("pump");
    let params = edited(&world.params.to_bytes(), |bytes| {
        for (i, error) in [2, 3].into_iter().zip(errors()) {
            shift(&mut bytes[table_entry(3, i, 1)], error);
        }
    });
    let params = Params::from_bytes(&params).unwrap();
    let derived = key_derive(&params, plant(), &pump.secret, [], &mut rng(1));
    assert_eq!(derived.unwrap_err(), Error::BadPlaceholder(slot(2)));
}

#[test]
fn nor_can_two_shares_of_one_key() {
    let World { params, mut authority, mut rng } = World::new(3, 3);
    let (request, _) =
        request_key(&params, authority.key(), slot(1), user("pump"), &mut rng).unwrap();
    let mut bytes = request.to_bytes();
    spoil_last_two(&mut bytes);
    let certified = authority.certify(&KeyRequest::from_bytes(&bytes).unwrap(), &mut rng);
    assert_eq!(certified, bad_share(1, 2));

    let key = authority.certify(&request, &mut rng).unwrap().to_bytes();
    let key = PublicKey::from_bytes(&edited(&key, |bytes| spoil_last_two(bytes))).unwrap();
    let mut relay = Relay::new(&params, authority.key(), plant()).unwrap();
    assert_eq!(relay.add_key(&key, &mut rng), bad_share(1, 2));
}

#[test]
fn a_true_share_of_another_row_or_column_is_refused() {
    let mut world = World::new(3, 4);
    let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
    let mut member = world.member(&pump, []);
    for (owner, column) in [(&meter, 1), (&valve, 3)] {
        let other = owner.public.member_part(slot(column)).unwrap().to_bytes();
        let key =
            part(&valve, |s| s.copy_from_slice(&other[other.len() - CHECKSUM_LEN - 96..][..96]));
        assert_eq!(member.key_update(KeyUpdate::Join(&key)), bad_share(2, 1));
        let derived = key_derive(&world.params, plant(), &pump.secret, [&key], &mut rng(1));
        assert_eq!(derived.map(drop), bad_share(2, 1));
    }
}

#[test]
fn the_papers_check_finds_a_wrong_diagonal_among_good_shares() {
    let mut world = World::new(2, 5);
    let secret = edited(&world.register("pump").secret.to_secret_bytes(), |bytes| {
        shift(&mut bytes.last_chunk_mut::<128>().unwrap()[..96], errors()[0]);
    });
    let secret = SecretKey::from_secret_bytes(&secret).unwrap();
    let derived = key_derive(&world.params, plant(), &secret, [], &mut rng(1));
    assert_eq!(derived.unwrap_err(), Error::KeyMismatch);
}

/// A Leave puts the placeholder back with no check of its own.
#[test]
fn a_bad_placeholder_is_refused_even_while_a_member_stands_in_its_slot() {
    let mut world = World::new(2, 6);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let whole = world.params.to_bytes();
    let good = &whole[table_entry(2, 2, 1)];
    let spoil = |bytes: &mut Vec<u8>| {
        let place = super::find(bytes, good);
        shift(&mut bytes[place], errors()[0]);
    };
    let params = Params::from_bytes(&edited(&whole, spoil)).unwrap();
    let derived = key_derive(&params, plant(), &pump.secret, [&valve.public], &mut rng(1));
    assert_eq!(derived.unwrap_err(), Error::BadPlaceholder(slot(2)));

    let saved = edited(&world.member(&pump, [&valve]).to_secret_bytes(), spoil);
    assert_eq!(Member::from_secret_bytes(&saved).unwrap_err(), Error::BadPlaceholder(slot(2)));
}

/// An endpoint's first start checks its kit's shares as one batch.
#[test]
fn an_endpoint_keeps_the_good_shares_of_its_kit_and_none_of_two_that_cancel() {
    use nicbe::endpoint::{Config, Endpoint, Link, Time};

    let rng = &mut rng(7);
    let params = globe_setup(Capacity::new(4).unwrap(), rng);
    let mut registry = Registry::new(&params, site::closed(), rng).unwrap();
    let names = ["pump", "valve", "meter", "gate"].map(user);
    let [key, ..] = names.each_ref().map(|name| registry.enrol(name, rng).unwrap());
    let kit = |index: usize| registry.directory().kit(&names[index]).unwrap();
    let spoilt = edited(&kit(0).to_bytes(), |bytes| {
        for (owner, error) in [1, 2].into_iter().zip(errors()) {
            let part = kit(owner).public_key().unwrap().member_part(slot(1)).unwrap().to_bytes();
            let place = super::find(bytes, &part[part.len() - CHECKSUM_LEN - 96..][..96]);
            shift(&mut bytes[place], error);
        }
    });

    let mut missing_after = |kit: &Kit| {
        let key = SecretKey::from_secret_bytes(&key.to_secret_bytes()).unwrap();
        let config = Config::for_link(Link::lora(7, 51).unwrap());
        let storage = StorageKey::new(rng);
        let now = Time::from_millis(1_800_000_000_000);
        let endpoint = Endpoint::member(kit, key, config, &storage, now, rng).unwrap();
        let missing = endpoint.as_member().unwrap().missing_shares();
        missing.map(|owner| owner.user().clone()).collect::<Vec<_>>()
    };
    assert_eq!(missing_after(&kit(0)), []);
    assert_eq!(missing_after(&Kit::from_bytes(&spoilt).unwrap()), names[1..3]);
}
