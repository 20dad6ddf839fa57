//! A registry takes over an authority that was run by hand.

use nicbe::registry::Dating;

use super::*;
use crate::support::{CHECKSUM_LEN, Keys, World, edited};

fn adopt(world: &World, id: GroupId, keys: &[&PublicKey]) -> Result<Office> {
    let authority = world.restored().authority;
    let keys = keys.iter().copied();
    let registry =
        Registry::adopt(authority, &world.params, id, Dating::Undated, keys, &mut rng(1))?;
    Ok(Office { registry, rng: rng(2) })
}

/// Registers and grants a key, whose public half carries no grant.
fn admit(world: &mut World, name: &str) -> Keys {
    let keys = world.register(name);
    world.authority.grant(&closed(), keys.public.certificate()).unwrap();
    keys
}

#[test]
fn members_from_before_the_adoption_follow_the_registry() {
    let mut world = World::new(3, 1);
    let [alice_keys, bob, carol] = ["alice", "bob", "carol"].map(|name| admit(&mut world, name));
    let cloud = SenderKey::new(&mut world.rng);
    world.credential("cloud", &cloud, None);
    let keys = [&alice_keys.public, &bob.public, &carol.public];
    let kit = Kit::for_member(&world.authority, &world.params, &closed(), keys[0], keys).unwrap();
    let mut alice = kit.start_member(&alice_keys.secret, &mut world.rng).unwrap();
    let stored = share(&alice);
    world.ban("bob");

    let mut office = adopt(&world, closed(), &keys).unwrap();
    assert_eq!(office.users(), ["alice", "carol", "cloud"]);
    let dave = office.member("dave");
    assert_eq!(dave.slot(), bob.slot());
    office.update(&mut alice);
    assert_eq!(open(&alice, &share(&dave)), Ok(()));
    let afresh = office.kit("alice").start_member(&alice_keys.secret, &mut rng(3)).unwrap();
    assert_eq!(open(&afresh, &stored), Ok(()));

    let files = office.save();
    let loaded = Registry::load(&files.secret, &files.directory, &storage()).unwrap();
    assert_eq!(loaded.directory().kit(&user("alice")).unwrap(), office.kit("alice"));
}

#[test]
fn a_slot_that_was_released_without_a_revocation_is_not_given_out() {
    let mut world = World::new(2, 2);
    let alice = admit(&mut world, "alice");
    world.authority.release(alice.slot()).unwrap();
    let mut office = adopt(&world, closed(), &[&alice.public]).unwrap();
    office.enrol("bob");
    assert_eq!(office.users(), ["alice", "bob"]);

    // A device chooses the slot that its request names, whatever it was invited to.
    let mut request = |name| {
        let authority = world.authority.key();
        let made =
            device::request_key(&world.params, authority, alice.slot(), user(name), &mut world.rng);
        made.unwrap().0
    };
    let [carol, bob] = ["carol", "bob"].map(&mut request);
    let enrolled =
        office.refusal(|registry, rng| registry.enrol_request(carol.user(), &carol, rng));
    assert_eq!(enrolled, Error::SlotTaken(alice.slot()));
    let replaced = office.refusal(|registry, rng| registry.replace_request(bob.user(), &bob, rng));
    assert_eq!(replaced, Error::SlotTaken(alice.slot()));
}

#[test]
fn adoption_refuses_keys_that_are_not_exactly_the_groups() {
    let mut world = World::new(3, 3);
    let [alice, bob] = ["alice", "bob"].map(|name| admit(&mut world, name));
    let stranger = world.register("stranger");
    let refusal = |id, keys: &[&PublicKey]| adopt(&world, id, keys).err().unwrap();

    assert_eq!(refusal(closed(), &[&alice.public]), Error::RosterMismatch(bob.slot()));
    let mistyped = GroupId::closed("plnt").unwrap();
    assert_eq!(
        refusal(mistyped, &[&alice.public, &bob.public]),
        Error::NeverAdmitted(user("alice"))
    );
    let all = [&alice.public, &bob.public, &stranger.public];
    assert_eq!(refusal(closed(), &all), Error::NeverAdmitted(user("stranger")));
    let part = refusal(closed(), &[&alice.public, &bob.public.sender_part()]);
    assert!(matches!(part, Error::MissingShare { kind: Kind::PublicKey, .. }));

    let bytes = bob.public.to_bytes();
    let shares = bytes.len() - CHECKSUM_LEN - 2 * 96;
    let swapped = edited(&bytes, |bytes| bytes[shares..].rotate_left(96));
    let swapped = PublicKey::from_bytes(&swapped).unwrap();
    assert!(matches!(refusal(closed(), &[&alice.public, &swapped]), Error::BadShare { .. }));
}
