//! What each announcement does, and what the caller is told.

use nicbe::net::{Event, Node, Piece};
use nicbe::{Certificate, Error, Serial, Window};

use super::party::{Nodes, Party, feed, flip, graft, pull, refusal};
use crate::support::{World, context, plant, slot, user};

fn key(node: &Node) -> Certificate {
    node.member().secret_key().certificate().clone()
}

fn barred(number: u16, serial: u32) -> Event {
    Event::Barred { slot: slot(number), serial: Serial::new(serial).unwrap() }
}

#[test]
fn events_say_what_changed() {
    let mut world = World::new(2, 1);
    let mut observer = world.observer();
    let keys = world.register("pump");
    let mut pump = world.node(&keys);
    let first = key(&pump);
    assert_eq!(feed(&mut observer, [&pump.join_piece()]), [Event::Joined(first.clone())]);

    let (_, join) = world.rotate(&mut pump);
    assert_eq!(feed(&mut observer, [&join]), [Event::Replaced { old: first, new: key(&pump) }]);
    assert_eq!(feed(&mut observer, [&pump.leave().unwrap()]), [Event::Left(key(&pump))]);
    assert!(!pump.member().is_ready());

    let (_, join) = world.rotate(&mut pump);
    assert!(pump.member().is_ready());
    let events = feed(&mut observer, [&join, &world.revocation("pump")]);
    assert_eq!(events, [Event::Joined(key(&pump)), Event::Revoked(key(&pump))]);
    assert_eq!(observer.group(), &world.group([]));
}

#[test]
fn a_leave_before_its_join_keeps_the_join_out() {
    let mut world = World::new(2, 2);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mut node = world.node(&pump);
    let mut leaver = world.node(&valve);
    let join = leaver.join_piece_for(slot(1)).unwrap();
    let leave = leaver.leave().unwrap();
    assert_eq!(feed(&mut node, [&leave, &join]), [barred(2, 1)]);
    assert_eq!(node.group(), &world.group([&pump]));
}

#[test]
fn two_keys_with_one_serial_vacate_the_slot_until_a_higher_one() {
    let mut world = World::new(3, 3);
    let mut backup = world.backup(30);
    let twin = backup.register("twin");
    let (_, [mut pump, mut valve]) = world.mesh(["pump", "valve"]);
    let mut twin = world.node(&twin);

    assert_eq!(feed(&mut valve, [&twin.join_piece()]), [Event::Conflict(key(&pump))]);
    assert_eq!(feed(&mut valve, [&twin.join_piece(), &pump.join_piece()]), []);
    let sealed = world.seal_to_all(valve.group(), b"neither");
    for rival in [&mut pump, &mut twin] {
        pull(rival, &valve);
        assert_eq!(rival.group(), valve.group());
        assert_eq!(rival.member().open(&sealed, context()).unwrap_err(), Error::NotARecipient);
    }

    let (_, join) = world.rotate(&mut pump);
    assert_eq!(feed(&mut valve, [&join]), [Event::Joined(key(&pump))]);
    let sealed = world.seal_to_all(valve.group(), b"back");
    assert_eq!(pump.member().open(&sealed, context()).unwrap().plaintext(), b"back");
}

#[test]
fn a_revoked_user_cannot_return_with_an_unused_certificate() {
    let mut world = World::new(2, 4);
    let (_, [mut pump, mut thief]) = world.mesh(["pump", "valve"]);
    let mut honest = Node::from_secret_bytes(&thief.save()).unwrap();
    let spare = world.register_at(slot(2), "valve");
    let revocation = world.revocation("valve");
    assert_eq!(feed(&mut pump, [&revocation]), [Event::Revoked(key(&thief))]);

    thief.rotate(&spare.public, &spare.secret).unwrap();
    assert_eq!(feed(&mut pump, [&thief.join_piece_for(slot(1)).unwrap()]), []);
    assert_eq!(pump.group().member(slot(2)), None);

    feed(&mut honest, [&revocation]);
    assert_eq!(honest.rotate(&spare.public, &spare.secret), Err(Error::StaleKey(slot(2))));
}

#[test]
fn a_revocation_covers_every_slot_of_the_user_and_not_the_next_holder() {
    let mut world = World::new(3, 5);
    let (mut relay, _) = world.mesh(["gate", "gate", "pump"]);
    world.authority.release(slot(2)).unwrap();
    let heir = world.register("heir");
    let heir = world.node(&heir);

    let pieces = world.authority.revoke(relay.group(), &user("gate")).unwrap();
    feed(&mut relay, [&heir.join_piece()].into_iter().chain(&pieces));
    let users: Vec<_> = relay.group().members().map(|member| member.user().clone()).collect();
    assert_eq!(users, [user("heir"), user("pump")]);

    let nobody = world.authority.revoke(relay.group(), &user("nobody"));
    assert_eq!(nobody, Err(Error::UnknownUser(user("nobody"))));
    let mut stranger = World::with_params(&world.params, 50).authority;
    assert_eq!(stranger.revoke(relay.group(), &user("pump")), Err(Error::ForeignAuthority));
}

#[test]
fn a_missing_share_never_delays_a_leave() {
    let mut world = World::new(3, 6);
    let (mut relay, [mut pump, mut valve]) = world.mesh(["pump", "valve"]);
    let meter = world.enrol("meter", &mut relay);
    feed(&mut pump, [&meter.join_piece(), &valve.leave().unwrap()]);
    assert!(!pump.member().is_ready());
    assert!(pump.group().everyone().unwrap().slots().eq([slot(1), slot(3)]));
}

#[test]
fn a_bad_share_is_refused_and_a_later_good_one_is_taken() {
    let mut world = World::new(3, 7);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mut pump = world.node(&pump);
    let valve = world.node(&valve);
    let [good, others] = [1, 3].map(|number| valve.join_piece_for(slot(number)).unwrap());
    let bad = Piece::from_bytes(&graft(&good.to_bytes(), &others.to_bytes(), 96)).unwrap();

    let parties: [&mut dyn Party; 2] = [&mut world.relay(), &mut pump];
    for party in parties {
        assert_eq!(feed(party, [&bad]), [Event::Joined(key(&valve)), Event::ShareRefused(slot(2))]);
        assert_eq!(refusal(party, &bad), Error::BadShare { slot: slot(2), column: slot(1) });
        assert_eq!(feed(party, [&good, &good, &bad]), [Event::ShareStored(slot(2))]);
    }
    assert_eq!(feed(&mut pump, [&others]), []);
    assert!(pump.member().is_ready());
}

#[test]
fn no_changed_byte_of_an_announcement_is_accepted() {
    let mut world = World::new(2, 8);
    let keys = world.register("pump");
    let mut observer = world.observer();
    let join = world.node(&keys).join_piece();
    for bytes in [join.to_bytes(), world.revocation("pump").to_bytes()] {
        for place in 0..bytes.len() {
            let outcome = Piece::from_bytes(&flip(&bytes, place)).and_then(|p| observer.apply(&p));
            assert!(outcome.is_err(), "byte {place} of {}", bytes.len());
        }
    }
    assert_eq!(observer.save(), world.observer().save());
}

#[test]
fn a_node_needs_a_matching_and_newer_pair_of_keys() {
    let mut world = World::new(2, 9);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mixed = Node::new(&world.params, plant(), &pump.public, &valve.secret, &mut world.rng);
    assert_eq!(mixed.unwrap_err(), Error::KeyMismatch);

    let mut node = world.node(&pump);
    let before = node.save();
    assert_eq!(node.rotate(&valve.public, &valve.secret), Err(Error::KeyMismatch));
    assert_eq!(node.rotate(&pump.public, &pump.secret), Err(Error::StaleKey(slot(1))));
    assert!(node.save() == before);
}

#[test]
fn state_stops_growing_however_many_changes_arrive() {
    let mut world = World::new(2, 10);
    let (mut relay, [mut pump, mut valve]) = world.mesh(["pump", "valve"]);
    let mut observer = world.observer();
    pump.set_window(Window::new(2).unwrap());
    relay.set_window(Window::new(2).unwrap());

    let mut sizes = Vec::new();
    for _ in 0..12 {
        world.rotate(&mut valve);
        let pieces = [valve.join_piece_for(slot(1)).unwrap(), valve.leave().unwrap()];
        let parties: [&mut dyn Party; 3] = [&mut pump, &mut observer, &mut relay];
        sizes.push(parties.map(|party| {
            assert!(!feed(party, &pieces).is_empty());
            party.save().len()
        }));
    }
    assert!(sizes[5..].iter().all(|later| *later == sizes[5]), "{sizes:?}");
}
