//! What a relay stores, and how it comes by it.

use nicbe::net::{Node, Relay};
use nicbe::{Error, Kind, Window};

use super::party::{Nodes, Party, ask, feed, pull, request};
use crate::support::{World, context, plant, slot};

#[test]
fn a_relay_stocked_by_pieces_alone_serves_a_member_and_another_relay() {
    let mut world = World::new(4, 1);
    let keys = ["pump", "valve", "meter"].map(|name| world.register(name));
    let mut nodes = keys.each_ref().map(|keys| world.node(keys));
    let sealed = world.seal_to_all(&world.group(&keys), b"stocked");
    let wanted = request(&nodes[0], &sealed);

    let mut first = world.relay();
    for node in &nodes {
        assert_eq!(pull(&mut first, node).len(), 1);
    }
    let missing = Error::MissingShare { kind: Kind::Relay, column: slot(1) };
    assert_eq!(ask(&first, wanted), Err(missing));
    for node in &nodes {
        assert_eq!(pull(&mut first, node).len(), 3);
    }

    let mut second = world.relay();
    assert_eq!([(); 3].map(|()| pull(&mut second, &first).len()), [3, 9, 0]);
    let hints = ask(&second, wanted).unwrap();
    let opened = nodes[0].member().open_with_hints(&sealed, context(), &hints).unwrap();
    assert_eq!(opened.plaintext(), b"stocked");
    pull(&mut nodes[0], &second);
    assert_eq!(nodes[0].member().open(&sealed, context()).unwrap().plaintext(), b"stocked");
}

#[test]
fn a_relay_takes_only_whole_parameters_and_whole_keys_of_its_authority() {
    let mut world = World::new(3, 2);
    let part = world.params.member_part(slot(1)).unwrap();
    let refused = Relay::new(&part, world.authority.key(), plant()).unwrap_err();
    assert_eq!(refused, Error::MissingShare { kind: Kind::Params, column: slot(2) });

    let mut relay = world.relay();
    let keys = world.register("pump");
    let part = keys.public.member_part(slot(2)).unwrap();
    let missing = Error::MissingShare { kind: Kind::PublicKey, column: slot(3) };
    assert_eq!(relay.add_key(&part, &mut world.rng), Err(missing));
    let foreign = World::with_params(&world.params, 20).register("eve");
    assert_eq!(relay.add_key(&foreign.public, &mut world.rng), Err(Error::ForeignAuthority));
    assert_eq!(relay.save(), world.relay().save());
}

#[test]
fn a_flood_of_keys_is_refused_and_never_pushes_a_member_out() {
    let mut world = World::new(3, 3);
    let mut relay = world.relay();
    let [mut pump, _] = ["pump", "valve"].map(|name| world.enrol(name, &mut relay));
    relay.set_window(Window::MIN);
    let outcomes = [(); 39].map(|()| {
        let keys = world.register_at(slot(3), "flood");
        relay.add_key(&keys.public, &mut world.rng)
    });
    // Twice the capacity, and 32 more.
    assert!(outcomes[..38].iter().all(Result::is_ok));
    assert_eq!(outcomes[38], Err(Error::Limit(nicbe::Limit::WaitingKeys)));
    pull(&mut pump, &*relay.restored());
    assert!(pump.group() == relay.group() && pump.member().is_ready());
}

#[test]
fn a_key_that_has_yet_to_join_outlasts_any_number_of_rotations() {
    let mut world = World::new(3, 7);
    let (mut relay, [mut pump, mut valve]) = world.mesh(["pump", "valve"]);
    relay.set_window(Window::new(2).unwrap());
    let meter = world.register("meter");
    relay.add_key(&meter.public, &mut world.rng).unwrap();
    let sizes = [(); 50].map(|()| {
        let (keys, join) = world.rotate(&mut valve);
        relay.add_key(&keys.public, &mut world.rng).unwrap();
        relay.apply(&join).unwrap();
        relay.save().len()
    });
    assert_eq!(sizes[40], sizes[49], "superseded keys are bounded");

    let mut relay = Relay::from_bytes_pinned(&relay.to_bytes(), relay.group().authority()).unwrap();
    relay.apply(&world.node(&meter).join_piece()).unwrap();
    pull(&mut pump, &relay);
    assert!(pump.group().members().count() == 3 && pump.member().is_ready());
}

#[test]
fn made_up_summaries_push_out_no_roster_that_the_relay_passed_through() {
    let mut world = World::new(6, 8);
    let mut relay = world.relay();
    let mut nodes = ["a", "b", "c", "d", "e", "f"].map(|name| world.enrol(name, &mut relay));
    let sealed = world.seal_to_all(relay.group(), b"real");
    let joins = nodes.each_ref().map(Node::join_piece);
    relay.apply(&nodes[5].leave().unwrap()).unwrap();

    for subset in 0..63 {
        let mut liar = world.observer();
        feed(&mut liar, (0..6).filter(|at| subset >> at & 1 == 1).map(|at| &joins[at]));
        relay.learn_roster(&liar.pages(1)).unwrap();
    }
    let relay = Relay::from_bytes_pinned(&relay.to_bytes(), relay.group().authority()).unwrap();
    let hints = ask(&relay, request(&nodes[0], &sealed)).unwrap();
    assert!(nodes[0].member().open_with_hints(&sealed, context(), &hints).is_ok());
}

#[test]
fn past_rosters_are_served_within_the_window_and_across_a_restart() {
    let mut world = World::new(2, 4);
    let (mut relay, [pump, mut valve]) = world.mesh(["pump", "valve"]);
    relay.set_window(Window::new(2).unwrap());
    let messages = [(); 4].map(|()| {
        world.rotate(&mut valve);
        feed(&mut relay, [&valve.join_piece_for(slot(1)).unwrap()]);
        world.seal_to_all(relay.group(), b"past")
    });

    let relay = Relay::from_bytes_pinned(&relay.to_bytes(), relay.group().authority()).unwrap();
    assert_eq!(relay.window().get(), 2);
    assert_eq!(ask(&relay, request(&pump, &messages[0])), Err(Error::NotHeld));
    for sealed in &messages[1..] {
        let hints = ask(&relay, request(&pump, sealed)).unwrap();
        let opened = pump.member().open_with_hints(sealed, context(), &hints).unwrap();
        assert_eq!(opened.plaintext(), b"past");
    }
}

#[test]
fn a_roster_is_learned_only_if_the_relay_holds_all_its_keys() {
    let mut world = World::new(2, 5);
    let (mut relay, [_, mut valve]) = world.mesh(["pump", "valve"]);
    let (keys, _) = world.rotate(&mut valve);
    let before = relay.save();
    assert_eq!(relay.learn_roster(&valve.pages(1)), Err(Error::NotHeld));
    assert_eq!(relay.learn_roster(&[]), Err(Error::NotHeld));
    let foreign = World::with_params(&world.params, 50).observer();
    assert_eq!(relay.learn_roster(&foreign.pages(1)), Err(Error::WrongGroup));
    assert!(relay.save() == before);

    // An unsigned summary moves nothing in the relay's own view.
    let view = relay.group().clone();
    relay.add_key(&keys.public, &mut world.rng).unwrap();
    assert_eq!(relay.learn_roster(&valve.pages(1)), Ok(()));
    assert_eq!(relay.group(), &view);
}

#[test]
fn a_roster_just_learned_keeps_its_keys_when_the_store_is_full() {
    let mut world = World::new(2, 6);
    let (mut relay, [_, mut valve]) = world.mesh(["pump", "valve"]);
    let stale = Node::from_secret_bytes(&valve.save()).unwrap();
    relay.set_window(Window::new(2).unwrap());
    let mut churn = |relay: &mut Relay, changes| {
        for _ in 0..changes {
            relay.apply(&world.rotate(&mut valve).1).unwrap();
        }
    };

    // Six keys fit, and the valve's first is now the next to go.
    churn(&mut relay, 4);
    relay.learn_roster(&stale.pages(1)).unwrap();
    churn(&mut relay, 1);
    let sealed = world.seal_to_all(stale.group(), b"late");
    valve.erase_past();
    let hints = ask(&relay, request(&valve, &sealed));
    assert_eq!(hints.map(|hints| hints.len()), Ok(1));
}
