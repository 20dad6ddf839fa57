//! Slips that users make, each of which ends safely and says what went wrong.

use crate::support::{World, context, plant, rng, slot, user};
use nicbe::net::{Follower, Observer, Relay, Timestamp};
use nicbe::*;

/// How an id was registered, and how someone typed it later.
const SPELLINGS: [(&str, &str); 7] = [
    ("Boiler", "Boiler"),
    ("ca\u{f1}a", "can\u{303}a"),
    ("can\u{303}a", "CA\u{d1}A"),
    ("east\u{a0}gate", "east gate"),
    ("pump-12", "pump-\u{ff11}\u{ff12}"),
    ("pump", "pu\u{200b}mp"),
    ("straße", "STRASSE"),
];

#[test]
fn a_look_up_that_misses_by_spelling_names_the_member_and_never_guesses() {
    let mut world = World::new(2, 1);
    let other = world.register("other");
    for (registered, typed) in SPELLINGS {
        let keys = world.register_at(slot(2), registered);
        let group = world.group([&other, &keys]);
        let typed = typed.parse::<UserId>().unwrap();
        let chosen = [group.only([&typed]), group.except([&typed]), group.except_any([&typed])];
        let revoked = world.authority.revoke(&group, &typed).unwrap_err();
        for error in chosen.map(Result::unwrap_err).into_iter().chain([revoked]) {
            let Error::SimilarUser { asked, member, .. } = error else { panic!("{registered}") };
            assert_eq!((&*asked, &*member), (&typed, keys.user()));
        }
        assert_eq!(group.except_any([user("gone")]).unwrap().slots().count(), 2);
        world.authority.release(slot(2)).unwrap();
    }
}

#[test]
fn typed_text_that_could_mean_either_of_two_members_excludes_neither_by_a_guess() {
    let mut world = World::new(3, 2);
    let keys = ["boiler", "Boiler", "pump"].map(|name| world.register(name));
    let group = world.group(&keys);
    let typed: UserId = "Boiler".parse().unwrap();
    assert!(matches!(group.except([&typed]), Err(Error::SimilarUser { .. })));
    assert!(group.except([&typed, keys[1].user()]).unwrap().slots().eq([slot(3)]));
    // Exact ids go on meaning exactly one member.
    for exact in [user("Boiler"), "%42oiler".parse().unwrap()] {
        assert!(group.except([exact]).unwrap().slots().eq([slot(1), slot(3)]));
    }
}

#[test]
fn an_authority_resumed_from_a_backup_revokes_keys_that_it_never_saw() {
    let mut world = World::new(3, 3);
    let pump = world.register("pump");
    let mut observer = Observer::new(&world.params, world.authority.key(), plant()).unwrap();
    let mut follower = Follower::new(&world.params, world.authority.key(), plant());
    let now = Timestamp::from_secs(0);
    let later = Timestamp::from_secs(1);
    let backup = world.authority.to_secret_bytes();

    let valve = world.register("valve");
    let spares = [(1, "pump"), (2, "valve")].map(|(at, name)| world.register_at(slot(at), name));
    for keys in [&pump, &valve] {
        observer.apply(&world.node(keys).join_piece()).unwrap();
    }
    follower.accept(&world.authority.checkpoint(observer.group(), later).unwrap(), now).unwrap();

    world.authority = Authority::from_secret_bytes(&backup).unwrap();
    world.authority.resume_from_backup().unwrap();
    world.authority = Authority::from_secret_bytes(&world.authority.to_secret_bytes()).unwrap();
    for spare in &spares {
        let revocation = world.authority.revoke(observer.group(), spare.user()).unwrap();
        observer.apply(&revocation[0]).unwrap();
        assert_eq!(observer.apply(&world.node(spare).join_piece()), Ok(vec![]));
    }
    assert_eq!(observer.group().members().count(), 0);

    let fresh = world.register_at(slot(1), "pump");
    observer.apply(&world.node(&fresh).join_piece()).unwrap();
    assert_eq!(observer.group().member(slot(1)), Some(fresh.public.certificate()));
    follower.accept(&world.authority.checkpoint(observer.group(), later).unwrap(), now).unwrap();
}

#[test]
fn a_wrong_context_is_named_as_a_possible_cause() {
    let mut world = World::new(1, 4);
    let pump = world.register("pump");
    let member = world.member(&pump, []);
    let group = world.group([&pump]);
    let everyone = group.everyone().unwrap();
    let wrong = Context::new("other");
    let signed = everyone.seal_signed(&pump.secret, b"on", context(), &mut rng(1)).unwrap();
    let unsigned = everyone.seal(b"on", context(), &mut rng(1)).unwrap();
    let errors =
        [member.open(&signed, wrong).unwrap_err(), member.open(&unsigned, wrong).unwrap_err()];
    errors.iter().for_each(|error| assert!(error.to_string().contains("context"), "{error}"));
}

#[test]
fn a_pinned_loader_refuses_a_state_under_another_authority() {
    let world = World::new(1, 5);
    let own = world.authority.key();
    let stranger = World::with_params(&world.params, 6).authority.key();
    for (named, refusal) in [(own, None), (stranger, Some(Error::ForeignAuthority))] {
        let observer = Observer::new(&world.params, named, plant()).unwrap().to_bytes();
        let relay = Relay::new(&world.params, named, plant()).unwrap().to_bytes();
        let follower = Follower::new(&world.params, named, plant()).to_bytes();
        assert_eq!(Observer::from_bytes_pinned(&observer, own).err(), refusal);
        assert_eq!(Relay::from_bytes_pinned(&relay, own).err(), refusal);
        assert_eq!(Follower::from_bytes_pinned(&follower, own).err(), refusal);
    }
}

#[test]
fn a_member_says_whose_share_it_lacks() {
    let mut world = World::new(2, 7);
    let keys = ["pump", "valve"].map(|name| world.register(name));
    let [mut pump, valve] = keys.each_ref().map(|keys| world.node(keys));
    pump.apply(&valve.join_piece()).unwrap();
    assert!(pump.member().missing_shares().eq([keys[1].public.certificate()]));
    pump.apply(&valve.join_piece_for(slot(1)).unwrap()).unwrap();
    assert_eq!(pump.member().missing_shares().count(), 0);
}

#[test]
fn what_is_sent_to_a_group_can_be_routed_by_its_tag() {
    let mut world = World::new(1, 9);
    let pump = world.register("pump");
    let group = world.group([&pump]);
    let node = world.node(&pump);
    let everyone = group.everyone().unwrap();
    let checkpoint = world.authority.checkpoint(&group, Timestamp::from_secs(1)).unwrap();
    assert_eq!(checkpoint.number(), 1);
    for bytes in [
        everyone.seal(b"", context(), &mut rng(1)).unwrap().to_bytes(),
        everyone.address().to_bytes(),
        node.join_piece().to_bytes(),
        node.summary(&mut rng(1))[0].to_bytes(),
        checkpoint.to_bytes(),
    ] {
        assert_eq!(GroupTag::of(&bytes), Some(group.tag()));
        assert_eq!(GroupTag::of(&bytes[..5]), None);
    }

    let closed = GroupId::closed("plant").unwrap();
    let grant = world.authority.grant(&closed, pump.public.certificate()).unwrap();
    let tag = Group::new(&world.params, world.authority.key(), closed, []).unwrap().tag();
    assert!(GroupTag::of(&grant.to_bytes()) == Some(tag) && tag != group.tag());
    let parcel = parcel::seal(&everyone, b"", context(), &mut rng(1)).unwrap();
    for bytes in [parcel.to_bytes(), vec![]] {
        assert_eq!(GroupTag::of(&bytes), None);
    }
}
