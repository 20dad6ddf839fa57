//! A sample of every kind of version 1 goes through the [sweep](super::sweep).

use std::ops::RangeBounds;

use nicbe::net::*;
use nicbe::*;

use super::sweep::*;
use crate::support::*;

const NOW: Timestamp = Timestamp::from_secs(1);
const LATER: Timestamp = Timestamp::from_secs(2);

fn check_kinds(codes: impl RangeBounds<u8>) {
    let mut plant = Plant::pair();
    for (_, kind) in coded_kinds(1).filter(|(code, _)| codes.contains(code)) {
        check(&mut plant, kind);
    }
}

#[test]
fn keys_states_and_messages() {
    check_kinds(..0x10);
}

#[test]
fn device_and_ceremony_kinds() {
    check_kinds(0x10..0x30);
}

#[test]
fn network_kinds() {
    check_kinds(0x30..);
}

#[test]
fn the_bare_header() {
    check(&mut Plant::pair(), Kind::Header);
}

fn check(plant: &mut Plant, kind: Kind) {
    let params = plant.world.params.clone();
    let key = plant.keys[PUMP].public.clone();
    match kind {
        Kind::Params => [params.sender_part(), params.member_part(slot(2)).unwrap(), params]
            .iter()
            .for_each(refused_at_load),
        Kind::PublicKey => [key.sender_part(), key.member_part(slot(2)).unwrap(), key]
            .iter()
            .for_each(refused_at_load),
        Kind::Certificate => refused_at_load(key.certificate()),
        Kind::SecretKey => refused_at_load(&plant.keys[PUMP].secret),
        Kind::Authority => refused_at_load(&plant.world.authority),
        Kind::Group => refused_at_load(&plant.group),
        Kind::Member => refused_at_load(&member_with_a_past(plant)),
        Kind::Address | Kind::Header => check_encapsulation(plant, kind),
        Kind::Sealed => check_sealed(plant),
        Kind::KeyRequest => {
            let pending = pending(plant);
            let authority = &mut plant.world.authority;
            refused_by(pending.request(), |copy| authority.certify(copy, &mut rng(1)));
        }
        Kind::PendingKey => refused_at_load(&pending(plant)),
        Kind::Transcript => {
            refused_at_load(&ceremony::start(params.capacity(), &mut rng(1), |_| {}).0);
        }
        // Nothing writes these, so `stored_channels.rs` sweeps their vectors.
        Kind::Opening | Kind::Packet => {}
        Kind::Piece => check_pieces(plant),
        Kind::Summary => check_summary(plant),
        Kind::HintRequest | Kind::Hint => check_hints(plant, kind),
        Kind::Checkpoint | Kind::Follower => check_checkpoint(plant, kind),
        Kind::Observer => refused_at_load(&plant.observer()),
        Kind::Node => refused_at_load(&plant.world.node(&plant.keys[PUMP])),
        Kind::Relay => refused_at_load(&plant.relay()),
        _ => panic!("the {kind} has no sample here"),
    }
}

/// The checks share one plant, so each takes a pump of its own to change.
fn fresh_pump(plant: &mut Plant) -> Member {
    plant.world.member(&plant.keys[PUMP], &plant.keys)
}

fn member_with_a_past(plant: &mut Plant) -> Member {
    let mut member = fresh_pump(plant);
    member.rotate(&plant.world.register_at(plant.keys[PUMP].slot(), "pump").secret).unwrap();
    member
}

fn pending(plant: &Plant) -> device::PendingKey {
    let World { params, authority, .. } = &plant.world;
    device::request_key(params, authority.key(), slot(1), user("pump"), &mut rng(1)).unwrap().1
}

/// The bare encapsulation authenticates nothing, so a change may give another key and no error.
fn check_encapsulation(plant: &mut Plant, kind: Kind) {
    let member = fresh_pump(plant);
    let group = plant.group.clone();
    for recipients in [group.everyone().unwrap(), group.only([plant.keys[PUMP].user()]).unwrap()] {
        let (header, key) = recipients.encrypt(&mut rng(1)).unwrap();
        let address = recipients.address();
        let gives_key = |address: &_, header: &_| {
            member.decrypt(address, header).is_ok_and(|found| found == key)
        };
        assert!(gives_key(&address, &header));
        if kind == Kind::Header {
            sweep(&header, |copy, damage| assert!(!gives_key(&address, copy), "{damage}"));
        } else {
            sweep(&address, |copy, damage| assert!(!gives_key(copy, &header), "{damage}"));
        }
    }
}

fn check_sealed(plant: &mut Plant) {
    let member = fresh_pump(plant);
    let alone = plant.world.member(&plant.keys[PUMP], []);
    let signer = &plant.keys[VALVE].secret;
    let rng = &mut plant.world.rng;
    let to_pump = member.group().only([plant.keys[PUMP].user()]).unwrap();
    let [everyone, from_outside] = [&member, &alone].map(|m| m.group().everyone().unwrap());
    for (reader, sealed) in [
        (&member, to_pump.seal(b"on", context(), rng)),
        (&member, everyone.seal_signed(signer, b"on", context(), rng)),
        (&alone, from_outside.seal_signed(signer, b"on", context(), rng)),
    ] {
        refused_by(&sealed.unwrap(), |copy| reader.open(copy, context()));
    }
}

fn check_pieces(plant: &mut Plant) {
    let mut pump = plant.world.node(&plant.keys[PUMP]);
    let valve = plant.world.node(&plant.keys[VALVE]);
    let revocation = plant.world.authority.revoke(&plant.group, plant.keys[VALVE].user()).unwrap();
    for piece in [&valve.join_piece(), &revocation[0]] {
        let mut observer = plant.empty_observer();
        refused_by(piece, |copy| observer.apply(copy));
    }

    // A share that seems to be for another slot is ignored, which is no error.
    pump.apply(&valve.join_piece()).unwrap();
    let mut answer = valve.answer(&pump.summary(&mut rng(1))[0]).unwrap().into_iter();
    let share = answer.find(|piece| piece.share_for() == Some(plant.keys[PUMP].slot())).unwrap();
    sweep(&share, |copy, damage| {
        assert_eq!(pump.apply(copy).unwrap_or_default(), [], "{damage}");
        assert!(!pump.member().is_ready(), "{damage}");
    });
    pump.apply(&share).unwrap();
    assert!(pump.member().is_ready());
}

/// A summary is not signed. At worst it draws pieces that are true and not needed.
fn check_summary(plant: &mut Plant) {
    let relay = plant.relay();
    let mut observer = plant.observer();
    let page = plant.world.node(&plant.keys[PUMP]).summary(&mut rng(1)).remove(0);
    sweep(&page, |copy, damage| {
        for piece in relay.answer(copy).unwrap_or_default() {
            assert_eq!(observer.apply(&piece), Ok(Vec::new()), "{damage}");
        }
    });
}

/// The reader knows neither the roster nor the signer, so it needs both forms of hint.
fn check_hints(plant: &mut Plant, kind: Kind) {
    let relay = plant.relay();
    let reader = plant.world.member(&plant.keys[PUMP], []);
    let everyone = relay.group().everyone().unwrap();
    let sealed = everyone.seal_signed(&plant.keys[VALVE].secret, b"on", context(), &mut rng(1));
    let sealed = sealed.unwrap();
    let open = |hints: &[Hint]| reader.open_with_hints(&sealed, context(), hints);
    let Err(Error::UnknownRoster(request)) = open(&[]) else { panic!("no hint is needed") };

    if kind == Kind::HintRequest {
        return refused_by(&request, |copy| open(&relay.hints(copy)?));
    }
    let [roster, signer] = &relay.hints(&request).unwrap()[..] else { panic!("two hints") };
    refused_by(roster, |copy| open(&[copy.clone(), signer.clone()]));
    refused_by(signer, |copy| open(&[roster.clone(), copy.clone()]));
}

fn check_checkpoint(plant: &mut Plant, kind: Kind) {
    let checkpoint =
        plant.world.authority.checkpoint(&plant.world.group([&plant.keys[PUMP]]), LATER).unwrap();
    let mut follower =
        Follower::new(&plant.world.params, plant.world.authority.key(), self::plant());
    if kind == Kind::Checkpoint {
        refused_by(&checkpoint, |copy| follower.accept(copy, NOW));
    } else {
        follower.accept(&checkpoint, NOW).unwrap();
        refused_at_load(&follower);
    }
}
