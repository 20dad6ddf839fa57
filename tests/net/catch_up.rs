//! Summaries, and what it costs to answer them.

use nicbe::net::{Observer, Piece, Summary};
use nicbe::{Error, GroupId};

use super::party::{Nodes, Party, feed, pull, refusal};
use crate::support::{World, context, slot};

#[test]
fn the_cost_follows_the_slots_that_differ_and_not_the_changes_missed() {
    let mut world = World::new(4, 1);
    let (mut relay, [mut sleeper, mut valve, _, _]) = world.mesh(["pump", "valve", "gate", "fan"]);
    assert_eq!(pull(&mut sleeper, &relay), []);

    let costs = [1, 20].map(|changes| {
        for _ in 0..changes {
            world.rotate(&mut valve);
            feed(&mut relay, [&valve.join_piece_for(slot(1)).unwrap()]);
        }
        let pieces = pull(&mut sleeper, &relay);
        assert!(sleeper.group() == relay.group() && sleeper.member().is_ready());
        pieces.iter().map(|piece| (piece.slot(), piece.to_bytes().len())).collect::<Vec<_>>()
    });
    assert_eq!((costs[0].len(), &costs[0]), (1, &costs[1]));

    feed(&mut relay, [&world.revocation("gate"), &world.revocation("fan")]);
    assert!(pull(&mut sleeper, &relay).iter().map(Piece::slot).eq([slot(3), slot(4)]));
}

#[test]
fn a_peer_that_is_behind_sends_nothing() {
    let mut world = World::new(2, 2);
    let (relay, [mut pump, mut valve]) = world.mesh(["pump", "valve"]);
    feed(&mut pump, [&valve.leave().unwrap()]);
    assert_eq!(pull(&mut pump, &relay), []);
}

#[test]
fn nodes_catch_up_from_each_other_with_no_relay() {
    let mut world = World::new(3, 3);
    let keys = ["pump", "valve", "meter"].map(|name| world.register(name));
    let [mut pump, mut valve, meter] = keys.each_ref().map(|keys| world.node(keys));
    pull(&mut valve, &meter);

    // The valve passes the meter's Join on, but only the meter has its share for the pump.
    pull(&mut pump, &valve);
    assert_eq!(pump.group(), &world.group(&keys));
    assert!(!pump.member().is_ready());
    assert_eq!(pull(&mut pump, &valve), []);

    // What it lacks is part of what it saves.
    let mut restarted = pump.restored();
    let shares = pull(&mut pump, &meter);
    assert_eq!(pull(&mut *restarted, &meter), shares);
    let [share] = &shares[..] else { panic!("{shares:?}") };
    assert_eq!((share.slot(), share.share_for()), (slot(3), Some(slot(1))));
    let sealed = world.seal_to_all(&world.group(&keys), b"ready");
    assert_eq!(pump.member().open(&sealed, context()).unwrap().plaintext(), b"ready");

    assert_eq!(refusal(&mut world.node(&keys[0]), share), Error::ShareBeforeJoin(slot(3)));
}

#[test]
fn summaries_reveal_two_keys_with_one_serial() {
    let mut world = World::new(2, 4);
    let keys = [world.backup(40).register("twin"), world.register("pump")];
    let [mut west, mut east] = keys.map(|keys| {
        let mut observer = world.observer();
        feed(&mut observer, [&world.node(&keys).join_piece()]);
        observer
    });
    assert_eq!(pull(&mut west, &east).len(), 1);
    assert_eq!(pull(&mut east, &west).len(), 2);
    assert_eq!([west.group(), east.group()], [&world.group([]); 2]);
}

#[test]
fn a_summary_from_elsewhere_gets_no_answer() {
    let world = World::new(2, 5);
    let ours = world.observer();
    let office = GroupId::new("office").unwrap();
    let theirs = Observer::new(&world.params, world.authority.key(), office).unwrap();
    assert_eq!(ours.reply(&theirs.pages(1)[0]), Err(Error::WrongGroup));

    // Our own group's tag, on a page that goes on past the last slot.
    let mut bytes = World::new(3, 5).observer().pages(1)[0].to_bytes();
    bytes[2..6].copy_from_slice(&ours.pages(1)[0].to_bytes()[2..6]);
    let error = Error::NoSuchSlot { slot: slot(3), capacity: world.params.capacity() };
    assert_eq!(ours.reply(&Summary::from_bytes(&bytes).unwrap()), Err(error));
}
