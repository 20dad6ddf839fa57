//! A call that fails leaves the state byte for byte as it was.

use nicbe::*;

use super::sweep::Object;
use crate::support::*;

#[track_caller]
pub fn refuses<T: Object, U>(state: &mut T, error: &Error, call: impl FnOnce(&mut T) -> Result<U>) {
    let before = state.save();
    assert_eq!(call(state).err().as_ref(), Some(error));
    assert!(state.save() == before, "the {} changed on: {error}", T::KIND);
}

/// `object` with its last share negated, which is a valid point, and with that share invalid.
fn with_bad_share<T: Object>(object: &T) -> [T; 2] {
    [(96, 0x20), (1, 0x01)].map(|(from_end, mask)| {
        object
            .load(&edited(&object.save(), |body| {
                *body.iter_mut().nth_back(from_end - 1).unwrap() ^= mask
            }))
            .unwrap()
    })
}

#[test]
fn an_update_that_the_slot_does_not_allow() {
    let mut world = World::new(3, 1);
    let [pump, old_valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
    let [valve, new_valve] = [(); 2].map(|()| world.register_at(old_valve.slot(), "valve"));
    let mut member = world.member(&pump, [&valve]);
    let mut group = world.group([&pump, &valve]);
    let capacity = world.params.capacity();

    for (update, error) in [
        (KeyUpdate::Join(&pump.public), Error::SlotTaken(pump.slot())),
        (KeyUpdate::Join(&valve.public), Error::SlotTaken(valve.slot())),
        (KeyUpdate::Join(&new_valve.public), Error::SlotTaken(valve.slot())),
        (KeyUpdate::Leave(meter.slot()), Error::SlotVacant(meter.slot())),
        (KeyUpdate::Leave(slot(4)), Error::NoSuchSlot { slot: slot(4), capacity }),
        (KeyUpdate::Replace(&meter.public), Error::SlotVacant(meter.slot())),
        (KeyUpdate::Replace(&valve.public), Error::StaleKey(valve.slot())),
        (KeyUpdate::Replace(&old_valve.public), Error::StaleKey(valve.slot())),
    ] {
        refuses(&mut group, &error, |group| group.key_update(update));
        refuses(&mut member, &error, |member| member.key_update(update));
    }
}

#[test]
fn an_update_without_a_good_share() {
    let mut world = World::new(3, 2);
    let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
    let new_valve = world.register_at(valve.slot(), "valve");
    let mut member = world.member(&pump, [&valve]);
    let column = pump.slot();

    for keys in [&new_valve, &meter] {
        let is_join = keys.slot() == meter.slot();
        let update = |member: &mut Member, key: &PublicKey| {
            member.key_update(if is_join { KeyUpdate::Join(key) } else { KeyUpdate::Replace(key) })
        };
        let missing = Error::MissingShare { kind: Kind::PublicKey, column };
        refuses(&mut member, &missing, |member| update(member, &keys.public.sender_part()));
        let bad = Error::BadShare { slot: keys.slot(), column };
        for key in with_bad_share(&keys.public.member_part(column).unwrap()) {
            refuses(&mut member, &bad, |member| update(member, &key));
            let derived = key_derive(&world.params, plant(), &pump.secret, [&key], &mut rng(1));
            assert_eq!(derived.unwrap_err(), bad);
        }
        update(&mut member, &keys.public).unwrap();
    }
    let afresh = world.member(&pump, [&new_valve, &meter]);
    member.set_window(Window::MIN);
    member.set_window(Window::default());
    assert_eq!(member.to_secret_bytes(), afresh.to_secret_bytes());
}

#[test]
fn a_bad_placeholder_share_is_named_even_when_its_slot_is_occupied() {
    let mut world = World::new(2, 3);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    for params in with_bad_share(&world.params.member_part(pump.slot()).unwrap()) {
        let derived = key_derive(&params, plant(), &pump.secret, [&valve.public], &mut rng(1));
        assert_eq!(derived.unwrap_err(), Error::BadPlaceholder(valve.slot()));
    }
}

#[test]
fn a_rotation_to_a_key_that_is_not_the_slots_newest_or_not_whole() {
    let mut world = World::new(2, 4);
    let [old, own, skipped, newest] = [(); 4].map(|()| world.register_at(slot(1), "pump"));
    let valve = world.register("valve");
    let mut member = world.member(&own, [&valve]);
    let stale = Error::StaleKey(slot(1));

    refuses(&mut member, &Error::KeyMismatch, |member| member.rotate(&valve.secret));
    refuses(&mut member, &stale, |member| member.rotate(&old.secret));
    refuses(&mut member, &stale, |member| member.rotate(&own.secret));

    // The diagonal is followed by the 32-byte signing key.
    let negated =
        edited(&newest.secret.save(), |body| body.last_chunk_mut::<128>().unwrap()[0] ^= 0x20);
    let negated = SecretKey::from_secret_bytes(&negated).unwrap();
    refuses(&mut member, &Error::KeyMismatch, |member| member.rotate(&negated));

    member.key_update(KeyUpdate::Replace(&newest.public)).unwrap();
    refuses(&mut member, &stale, |member| member.rotate(&skipped.secret));
    member.rotate(&newest.secret).unwrap();
    assert!(member.is_ready());
}

#[test]
fn a_registration_or_release_that_the_authority_refuses() {
    let mut world = World::new(1, 5);
    world.register("pump");
    let World { params, authority, rng } = &mut world;
    let capacity = params.capacity();
    let valve = || user("valve");
    let past_the_end = Error::NoSuchSlot { slot: slot(2), capacity };

    refuses(authority, &Error::Full(capacity), |a| a.key_regis(valve(), rng));
    refuses(authority, &Error::SlotTaken(slot(1)), |a| a.key_regis_at(slot(1), valve(), rng));
    refuses(authority, &past_the_end, |a| a.key_regis_at(slot(2), valve(), rng));
    refuses(authority, &past_the_end, |a| a.release(slot(2)));
    authority.release(slot(1)).unwrap();
    refuses(authority, &Error::SlotVacant(slot(1)), |a| a.release(slot(1)));
}
