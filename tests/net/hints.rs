//! Opening a message in one step, under a roster that the reader never had.

use nicbe::net::{Checkpoint, Follower, Hint, Node, Timestamp};
use nicbe::{Audience, Error, Kind, Opened, Result, Sealed};

use super::party::{Nodes, Party, ask, feed, flip, graft, pull, request};
use crate::support::{World, context, plant, slot};

fn open(node: &Node, sealed: &Sealed, hints: &[Hint]) -> Result<Opened> {
    node.member().open_with_hints(sealed, context(), hints)
}

#[test]
fn one_hint_opens_a_message_after_a_thousand_missed_changes() {
    let mut world = World::new(2, 1);
    let (mut relay, [sleeper, mut valve]) = world.mesh(["pump", "valve"]);
    let mut changes = 0;
    while changes < 1000 {
        let revocation = world.revocation("valve");
        let (_, join) = world.rotate(&mut valve);
        for piece in [revocation, join] {
            let before = relay.group().roster_id();
            relay.apply(&piece).unwrap();
            changes += usize::from(relay.group().roster_id() != before);
        }
    }
    pull(&mut relay, &valve);

    let sealed = world.seal_to_all(relay.group(), b"wake up");
    let hints = ask(&relay, request(&sleeper, &sealed)).unwrap();
    assert_eq!(hints.len(), 1);
    let opened = open(&sleeper, &sealed, &hints).unwrap();
    assert_eq!((opened.plaintext(), opened.audience()), (&b"wake up"[..], Audience::Unverified));
}

#[test]
fn one_hint_opens_a_message_from_the_far_side_of_a_partition() {
    let mut world = World::new(4, 2);
    let (mut west, [mut pump, mut valve, mut gate]) = world.mesh(["pump", "valve", "gate"]);
    let mut east =
        nicbe::net::Relay::from_bytes_pinned(&west.to_bytes(), west.group().authority()).unwrap();

    let leave = gate.leave().unwrap();
    feed(&mut west, [&leave]);
    feed(&mut pump, [&leave]);
    world.enrol("meter", &mut east);
    pull(&mut valve, &east);
    let sealed = world.seal_to_all(valve.group(), b"east");
    let senders_summary = valve.pages(1);

    // Healing takes the west straight to the merged roster, so it never has the east's.
    pull(&mut west, &east);
    pull(&mut west, &east);
    pull(&mut east, &west);
    pull(&mut pump, &west);
    assert!(pump.group() == east.group() && pump.member().is_ready());
    let wanted = request(&pump, &sealed);
    assert_eq!(ask(&west, wanted), Err(Error::NotHeld));

    west.learn_roster(&senders_summary).unwrap();
    let hints = ask(&west, wanted).unwrap();
    assert_eq!((hints.len(), &hints), (1, &ask(&east, wanted).unwrap()));
    assert_eq!(open(&pump, &sealed, &hints).unwrap().plaintext(), b"east");
}

#[test]
fn one_request_brings_both_the_roster_and_an_unknown_signer() {
    let mut world = World::new(3, 3);
    let (mut relay, [pump]) = world.mesh(["pump"]);
    let meter = world.enrol("meter", &mut relay);
    let everyone = relay.group().everyone().unwrap();
    let key = meter.member().secret_key();
    let sealed = everyone.seal_signed(key, b"42 l", context(), &mut world.rng).unwrap();

    let hints = ask(&relay, request(&pump, &sealed)).unwrap();
    let opened = open(&pump, &sealed, &hints).unwrap();
    let signer = opened.sender().signer().unwrap();
    assert_eq!((signer.certificate(), signer.is_member()), (key.certificate(), false));

    // If the second hint is lost or forged, the next request is for that one alone.
    let signers = hints[1].to_bytes();
    let forged = Hint::from_bytes(&flip(&signers, signers.len() - 40)).unwrap();
    for partial in [&hints[..1], &[hints[0].clone(), forged]] {
        let Err(Error::UnknownSigner(rest)) = open(&pump, &sealed, partial) else { panic!() };
        assert_eq!(ask(&relay, rest).unwrap(), hints[1..]);
        assert_eq!(ask(&world.relay(), rest), Err(Error::NotHeld));
    }
}

#[test]
fn a_hint_is_no_use_to_a_former_holder_of_the_slot() {
    let mut world = World::new(2, 4);
    let (mut relay, [_, thief]) = world.mesh(["pump", "valve"]);
    feed(&mut relay, [&world.revocation("valve")]);
    let sealed = world.seal_to_all(relay.group(), b"vacant");
    assert_eq!(ask(&relay, request(&thief, &sealed)), Err(Error::NotARecipient));

    world.authority.release(slot(2)).unwrap();
    world.enrol("heir", &mut relay);
    let sealed = world.seal_to_all(relay.group(), b"reassigned");
    let mut hint = ask(&relay, request(&thief, &sealed)).unwrap()[0].to_bytes();
    let try_hint = |bytes: &[u8]| open(&thief, &sealed, &[Hint::from_bytes(bytes).unwrap()]);
    assert_eq!(try_hint(&hint).unwrap_err(), Error::BadHint);

    // Writing its own serial in gets past the look-up, but not the pairing.
    let serial = hint.len() - 100..hint.len() - 96;
    hint[serial].iter_mut().for_each(|byte| *byte /= 2);
    assert_eq!(try_hint(&hint).unwrap_err(), Error::BadHint);
}

#[test]
fn a_forged_hint_opens_nothing_and_changes_nothing() {
    let mut world = World::new(3, 5);
    let (mut relay, [pump, valve]) = world.mesh(["pump", "valve"]);
    world.enrol("meter", &mut relay);
    let sealed = world.seal_to_all(relay.group(), b"true");
    let [good, others] = [&pump, &valve].map(|node| ask(&relay, request(node, &sealed)).unwrap());
    let bytes = good[0].to_bytes();
    let before = pump.save();

    let wrong_sum = Hint::from_bytes(&graft(&bytes, &others[0].to_bytes(), 96)).unwrap();
    let flipped = (0..bytes.len()).filter_map(|place| Hint::from_bytes(&flip(&bytes, place)).ok());
    for forged in flipped.chain([wrong_sum.clone(), others[0].clone()]) {
        let forged = [forged];
        let error = open(&pump, &sealed, &forged).unwrap_err();
        assert!(matches!(error, Error::BadHint | Error::UnknownRoster(_)), "{error:?}");
    }
    assert!(pump.save() == before);

    // Nor does it hide a good one.
    assert_eq!(open(&pump, &sealed, &[wrong_sum, good[0].clone()]).unwrap().plaintext(), b"true");
}

#[test]
fn a_hint_that_passes_the_check_never_becomes_a_key_to_send_to() {
    let mut world = World::new(3, 6);
    let (mut crooked, [mut pump]) = world.mesh(["pump"]);
    let mut thief = world.enrol("thief", &mut crooked);
    pull(&mut thief, &crooked);
    feed(&mut pump, [&world.revocation("thief")]);
    let before = pump.save();

    // The thief's own relay vouches for a roster that still has the thief in it.
    let bait = world.seal_to_all(thief.group(), b"reply with the code");
    let hints = ask(&crooked, request(&pump, &bait)).unwrap();
    assert_eq!(open(&pump, &bait, &hints).unwrap().audience(), Audience::Unverified);
    assert!(pump.save() == before);
    assert!(matches!(open(&pump, &bait, &[]), Err(Error::UnknownRoster(_))));

    let reply = world.seal_to_all(pump.group(), b"4711");
    assert_eq!(ask(&crooked, request(&thief, &reply)), Err(Error::NotARecipient));

    // A checkpoint is the only other way to a key, and the hint's roster does not pass for one.
    let now = Timestamp::from_secs(0);
    let later = Timestamp::from_secs(1);
    let mut bytes = world.authority.checkpoint(pump.group(), later).unwrap().to_bytes();
    let hint = hints[0].to_bytes();
    let signature = bytes.len() - 64;
    bytes.splice(22..signature, hint[7..hint.len() - 102].iter().copied());
    let mut follower = Follower::new(&world.params, world.authority.key(), plant());
    let outcome = follower.accept(&Checkpoint::from_bytes(&bytes).unwrap(), now);
    assert_eq!(outcome, Err(Error::BadSignature(Kind::Checkpoint)));
}
