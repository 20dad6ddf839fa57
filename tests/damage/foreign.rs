//! Keys and groups from other parameters or another authority, in each call that takes one.

use nicbe::net::{Node, Relay, Timestamp};
use nicbe::*;

use super::unchanged::refuses;
use crate::support::*;

const SEED: u64 = 1;

#[test]
fn other_parameters_under_the_same_authority_key() {
    let home = World::new(3, SEED);
    let abroad = World::with_params(&World::new(3, 2).params, SEED);
    assert_eq!(home.authority.key(), abroad.authority.key());
    check(home, abroad, &Error::ForeignParams);
}

#[test]
fn parameters_of_a_larger_capacity() {
    check(World::new(3, SEED), World::new(4, SEED), &Error::ForeignParams);
}

#[test]
fn another_authority_over_the_same_parameters() {
    let home = World::new(3, SEED);
    let abroad = World::with_params(&home.params, 2);
    let theirs = Group::from_bytes(&abroad.group([]).to_bytes(), home.authority.key());
    assert_eq!(theirs, Err(Error::ForeignAuthority));
    check(home, abroad, &Error::ForeignAuthority);
}

/// But for where they come from, the keys from `abroad` would be accepted in each call.
fn check(mut home: World, mut abroad: World, error: &Error) {
    let [pump, valve] = ["pump", "valve"].map(|name| home.register(name));
    let [_, _, new_pump, new_valve, meter] =
        [(1, "pump"), (2, "valve"), (1, "pump"), (2, "valve"), (3, "meter")]
            .map(|(number, name)| abroad.register_at(slot(number), name));
    let mut member = home.member(&pump, [&valve]);
    let mut group = home.group([&pump, &valve]);
    let mut node = home.node(&pump);
    let their_group = abroad.group([&new_pump, &meter]);
    let World { params, authority, rng } = &mut home;
    let ours = [&pump.public, &valve.public];
    let theirs = [&meter.public];

    let everyone = group.everyone().unwrap();
    let (_, pending) =
        device::request_key(params, authority.key(), slot(3), user("meter"), rng).unwrap();
    let refusals = [
        Group::new(params, authority.key(), plant(), theirs).err(),
        key_derive(params, plant(), &pump.secret, theirs, rng).err(),
        key_derive(params, plant(), &meter.secret, ours, rng).err(),
        Member::join(params, &group, &meter.secret, ours, rng).err(),
        Member::join(params, &group, &pump.secret, [&new_valve.public], rng).err(),
        Member::join(&abroad.params, &their_group, &valve.secret, theirs, rng).err(),
        everyone.seal_signed(&meter.secret, b"on", context(), rng).err(),
        pending.finish(meter.public.certificate()).err(),
        authority.revoke(&their_group, pump.user()).err(),
    ];
    for (place, refusal) in refusals.iter().enumerate() {
        assert_eq!(refusal.as_ref(), Some(error), "call {place}");
    }
    // These take the authority from the caller's own key, so only the parameters can be foreign.
    if *error == Error::ForeignParams {
        for refusal in [
            key_derive(params, plant(), &meter.secret, [], rng).err(),
            Member::join(&abroad.params, &group, &pump.secret, ours, rng).err(),
            Node::new(params, plant(), &meter.public, &meter.secret, rng).err(),
        ] {
            assert_eq!(refusal.as_ref(), Some(error));
        }
    }

    for update in [KeyUpdate::Join(&meter.public), KeyUpdate::Replace(&new_valve.public)] {
        refuses(&mut group, error, |group| group.key_update(update));
        refuses(&mut member, error, |member| member.key_update(update));
    }
    refuses(&mut member, error, |member| member.rotate(&new_pump.secret));
    refuses(&mut node, error, |node| node.rotate(&new_pump.public, &new_pump.secret));
    let mut relay = Relay::new(params, authority.key(), plant()).unwrap();
    refuses(&mut relay, error, |relay| relay.add_key(&meter.public, rng));

    let (request, _) =
        device::request_key(&abroad.params, abroad.authority.key(), slot(3), user("meter"), rng)
            .unwrap();
    refuses(authority, error, |authority| authority.certify(&request, rng));
    let expires = Timestamp::from_secs(1);
    refuses(authority, error, |authority| authority.checkpoint(&their_group, expires));

    let sealed = their_group.everyone().unwrap().seal(b"on", context(), rng).unwrap();
    assert_eq!(member.open(&sealed, context()).unwrap_err(), Error::WrongGroup);
}
