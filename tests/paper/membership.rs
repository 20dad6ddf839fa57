//! Registering, joining and choosing recipients, and what each refuses.

use nicbe::*;

use crate::support::*;

#[test]
fn registration_takes_the_lowest_free_slot_until_none_is_left() {
    let mut world = World::new(3, 1);
    world.register_at(slot(2), "valve");
    assert_eq!(["pump", "meter"].map(|name| world.register(name).slot()), [slot(1), slot(3)]);
    let full = world.authority.key_regis(user("gate"), &mut rng(1));
    assert_eq!(full.unwrap_err(), Error::Full(world.params.capacity()));

    world.authority.release(slot(2)).unwrap();
    assert_eq!(world.authority.holder(slot(2)), None);
    let (gate, _) = world.authority.key_regis(user("gate"), &mut rng(1)).unwrap();
    assert_eq!((gate.certificate().slot(), gate.certificate().serial().get()), (slot(2), 2));
    assert_eq!(world.authority.holder(slot(2)), Some(&user("gate")));
}

#[test]
fn the_order_of_keys_does_not_matter_but_two_for_one_slot_are_refused() {
    let mut world = World::new(2, 2);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    assert_eq!(world.group([&pump, &valve]).to_bytes(), world.group([&valve, &pump]).to_bytes());

    let newer = world.register_at(valve.slot(), "valve");
    let keys = [&valve.public, &newer.public];
    let taken = Error::SlotTaken(valve.slot());
    assert_eq!(Group::new(&world.params, world.authority.key(), plant(), keys).unwrap_err(), taken);
    for own in [&pump, &valve] {
        let derived = key_derive(&world.params, plant(), &own.secret, keys, &mut rng(1));
        assert_eq!(derived.unwrap_err(), taken);
    }
}

#[test]
fn a_newcomer_needs_exactly_the_members_keys_and_a_vacant_slot() {
    let mut world = World::new(4, 3);
    let [pump, valve, meter, gate] = ["pump", "valve", "meter", "gate"].map(|n| world.register(n));
    let newer = world.register_at(valve.slot(), "valve");
    let before = world.group([&pump, &valve]);
    let after = world.group([&pump, &valve, &meter]);
    let join = |group, own: &Keys, keys: &[&Keys]| {
        let keys = keys.iter().map(|keys| &keys.public);
        Member::join(&world.params, group, &own.secret, keys, &mut rng(1))
            .map(|member| member.group().clone())
    };

    assert_eq!(join(&before, &meter, &[&pump, &valve]).as_ref(), Ok(&after));
    assert_eq!(join(&after, &meter, &[&valve, &meter, &pump]).as_ref(), Ok(&after));

    let mismatch = |keys: &Keys| Err(Error::RosterMismatch(keys.slot()));
    assert_eq!(join(&before, &meter, &[&pump]), mismatch(&valve));
    assert_eq!(join(&before, &meter, &[&pump, &newer]), mismatch(&valve));
    assert_eq!(join(&before, &meter, &[&pump, &valve, &gate]), mismatch(&gate));
    assert_eq!(join(&before, &newer, &[&pump]), Err(Error::SlotTaken(valve.slot())));
}

#[test]
fn recipients_must_be_members_and_at_least_one() {
    let mut world = World::new(3, 4);
    let keys = ["pump", "valve"].map(|name| world.register(name));
    let group = world.group(&keys);
    let [pump, valve, typo] = ["pump", "valve", "valv"].map(user);
    let all = || group.everyone().unwrap();
    let capacity = world.params.capacity();

    for (chosen, error) in [
        (group.only([&pump, &typo]), Error::UnknownUser(typo.clone())),
        (group.except([&typo]), Error::UnknownUser(typo.clone())),
        (group.only(None::<UserId>), Error::NoRecipients),
        (group.except([&pump, &valve]), Error::NoRecipients),
        (all().only_slots([]), Error::NoRecipients),
        (all().except_slots([slot(1), slot(2)]), Error::NoRecipients),
        (group.only([&pump]).unwrap().only_slots([slot(2)]), Error::NoRecipients),
        (all().only_slots([slot(1), slot(3)]), Error::SlotVacant(slot(3))),
        (all().except_slots([slot(3)]), Error::SlotVacant(slot(3))),
        (all().only_slots([slot(4)]), Error::NoSuchSlot { slot: slot(4), capacity }),
    ] {
        assert_eq!(chosen.unwrap_err(), error);
    }
    assert_eq!(group.only([&valve, &pump, &valve]).unwrap().address(), all().address());
}

#[test]
fn each_header_has_its_own_key_which_is_bound_to_the_recipients_and_the_group_name() {
    let mut world = World::new(2, 5);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let member = world.member(&pump, [&valve]);
    let everyone = member.group().everyone().unwrap();
    let alone = member.group().only([pump.user()]).unwrap();
    let [(header, key), (next_header, next_key)] =
        [(); 2].map(|()| everyone.encrypt(&mut world.rng).unwrap());
    assert_ne!(header, next_header);
    assert_ne!(key, next_key);
    assert_ne!(member.decrypt(&alone.address(), &header).unwrap(), key);

    let office = GroupId::new("office").unwrap();
    let twin = key_derive(&world.params, office, &pump.secret, [&valve.public], &mut rng(1));
    let twin = twin.unwrap();
    assert_eq!(twin.group().key(), member.group().key());
    assert_eq!(twin.decrypt(&everyone.address(), &header), Err(Error::WrongGroup));
    assert_ne!(twin.decrypt(&twin.group().everyone().unwrap().address(), &header).unwrap(), key);
}
