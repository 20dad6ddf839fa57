//! Channels: one sealed opening, then small packets over a link that loses and repeats them.

use crate::support::{METER, PUMP, Plant, VALVE, context, plant, rng, slot};
use nicbe::channel::{Channel, Opening, Origin, Packet, Signing};
use nicbe::net::{Follower, Node, Timestamp};
use nicbe::rand_core::Rng;
use nicbe::*;

fn unsigned(_: &SecretKey) -> Signing<'_> {
    Signing::None
}

fn opening_signed(key: &SecretKey) -> Signing<'_> {
    Signing::Opening(key)
}

fn all_signed(key: &SecretKey) -> Signing<'_> {
    Signing::Packets(key)
}

#[test]
fn each_packet_opens_once_through_loss_repeats_reordering_and_restarts() {
    let (mut plant, mut link) = (Plant::trio(), rng(2));
    let mut channel = plant.channel(unsigned);
    let packets: Vec<_> = (0..400u32).map(|n| channel.seal(&n.to_be_bytes()).unwrap()).collect();
    let mut opened = [false; 400];
    for step in 0..500 {
        let number = link.next_u32() % 400;
        let outcome = plant.pump.open_packet(&packets[number as usize]);
        if std::mem::replace(&mut opened[number as usize], true) {
            assert_eq!(outcome.unwrap_err(), Error::Replayed);
        } else {
            let got = outcome.unwrap();
            assert_eq!((got.channel(), got.number().get()), (channel.id(), number));
            assert_eq!(got.plaintext(), number.to_be_bytes());
        }
        if step % 100 == 50 {
            plant.restart_pump();
        }
    }
}

#[test]
fn a_packet_opens_on_either_side_of_a_huge_gap() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(unsigned);
    let first = channel.seal(b"first").unwrap();
    let last = (0..100_000).map(|_| channel.seal(b"last").unwrap()).last().unwrap();
    assert_eq!(plant.read(&last).unwrap(), b"last");
    assert_eq!(plant.read(&first).unwrap(), b"first");
}

#[test]
fn endless_gaps_take_bounded_state_and_let_no_replay_in() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(unsigned);
    let packets: Vec<_> = (0..2000).map(|_| channel.seal(b"x").unwrap()).collect();
    let sizes = [&packets[..1000], &packets[1000..]].map(|half| {
        half.iter().step_by(2).for_each(|packet| assert_eq!(plant.read(packet).unwrap(), b"x"));
        plant.pump.to_secret_bytes().len()
    });
    assert_eq!(sizes[0], sizes[1]);

    plant.restart_pump();
    for packet in packets.iter().step_by(2) {
        assert!(matches!(plant.read(packet), Err(Error::Replayed | Error::TooOld)));
    }
    assert_eq!(plant.read(&packets[1999 - 2 * 257]), Err(Error::TooOld));
    assert_eq!(plant.read(&packets[1999 - 2 * 256]).unwrap(), b"x");
}

#[test]
fn a_replay_is_refused_after_a_restart_and_after_the_opening_comes_again() {
    for signing in [unsigned, opening_signed, all_signed] {
        let mut plant = Plant::trio();
        let mut channel = plant.channel(signing);
        let (accepted, packet) = (plant.accept(&channel), channel.seal(b"once").unwrap());
        assert_eq!(plant.read(&packet).unwrap(), b"once");

        plant.restart_pump();
        assert_eq!(plant.read(&packet), Err(Error::Replayed));
        assert_eq!(plant.accept(&channel), accepted);
        assert_eq!(plant.read(&packet), Err(Error::Replayed));
        assert_eq!(plant.read(&channel.seal(b"next").unwrap()).unwrap(), b"next");
    }
}

#[test]
fn only_a_recipient_with_the_opening_and_its_context_can_read() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(unsigned);
    let packet = channel.seal(b"early").unwrap();
    let [mut valve, mut meter] =
        [VALVE, METER].map(|at| plant.world.member(&plant.keys[at], &plant.keys));
    assert_eq!(meter.accept_channel(channel.opening(), context()), Err(Error::NotARecipient));
    let elsewhere = valve.accept_channel(channel.opening(), Context::new("alarms"));
    assert_eq!(elsewhere, Err(Error::Damaged { kind: Kind::Opening, flaw: Flaw::Commitment }));
    for member in [&mut valve, &mut meter] {
        assert_eq!(member.open_packet(&packet).unwrap_err(), Error::UnknownChannel);
    }

    valve.accept_channel(channel.opening(), context()).unwrap();
    assert_eq!(valve.open_packet(&packet).unwrap().plaintext(), b"early");
}

#[test]
fn a_sealed_message_does_not_pass_for_an_opening() {
    let mut plant = Plant::trio();
    let kind = plant.channel(unsigned).opening().to_bytes()[1];
    let sealed = plant.group.everyone().unwrap().seal(&[0], context(), &mut rng(3));
    let mut bytes = sealed.unwrap().to_bytes();
    bytes[1] = kind;
    let outcome = plant.pump.accept_channel(&Opening::from_bytes(&bytes).unwrap(), context());
    assert!(matches!(outcome, Err(Error::Damaged { .. })), "{outcome:?}");
}

#[test]
fn a_changed_or_cut_packet_is_refused_and_does_not_use_up_its_number() {
    let mut plant = Plant::trio();
    for signing in [unsigned, all_signed] {
        let packet = plant.channel(signing).seal(b"20.5").unwrap();
        for place in 0..packet.as_bytes().len() {
            let mut changed = packet.to_bytes();
            changed[place] ^= 1;
            for bytes in [&changed, &packet.as_bytes()[..place]] {
                assert!(Packet::from_bytes(bytes).and_then(|bad| plant.read(&bad)).is_err());
            }
        }
        assert_eq!(plant.read(&packet).unwrap(), b"20.5");
    }
}

#[test]
fn only_a_signed_packet_names_its_author() {
    let mut plant = Plant::trio();
    let meter = plant.keys[METER].public.certificate().clone();
    let modes = [unsigned, opening_signed, all_signed].map(|signing| {
        let mut channel = plant.channel(signing);
        let packet = channel.seal(b"").unwrap();
        let author = match plant.pump.open_packet(&packet).unwrap().origin() {
            Origin::Signed(signer) => Some(signer.certificate().clone()),
            _ => None,
        };
        let accepted = plant.accept(&channel).unwrap();
        let opener = accepted.opener().signer().map(|signer| signer.certificate().clone());
        (opener, author, packet.as_bytes().len())
    });
    let meter = || Some(meter.clone());
    assert_eq!(modes, [(None, None, 26), (meter(), None, 26), (meter(), meter(), 90)]);
}

#[test]
fn a_packet_says_when_its_signer_has_left() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(all_signed);
    let mut is_member = |pump: &mut Member| {
        let received = pump.open_packet(&channel.seal(b"obey").unwrap()).unwrap();
        matches!(received.origin(), Origin::Signed(signer) if signer.is_member())
    };
    assert!(is_member(&mut plant.pump));
    plant.pump.key_update(KeyUpdate::Leave(slot(3))).unwrap();
    assert!(!is_member(&mut plant.pump));
}

#[test]
fn the_longest_payload_opens_and_a_longer_one_costs_no_number() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(all_signed);
    let payload = vec![7; Packet::MAX_PLAINTEXT_LEN + 1];
    assert_eq!(channel.seal(&payload), Err(Error::TooLong(Kind::Packet)));
    let packet = Packet::from_bytes(channel.seal(&payload[1..]).unwrap().as_bytes()).unwrap();
    let received = plant.pump.open_packet(&packet).unwrap();
    assert!(received.plaintext() == &payload[1..] && received.number().get() == 0);
}

#[test]
fn a_closed_channel_stays_closed_and_others_go_on() {
    let mut plant = Plant::trio();
    let [mut closed, mut open] = [(); 2].map(|()| plant.channel(unsigned));
    plant.pump.close_channel(closed.id()).unwrap();
    plant.restart_pump();

    assert!(plant.pump.channels().map(|channel| channel.id()).eq([open.id()]));
    assert_eq!(plant.accept(&closed), Err(Error::ChannelClosed));
    assert_eq!(plant.read(&closed.seal(b"no").unwrap()), Err(Error::UnknownChannel));
    assert_eq!(plant.pump.close_channel(closed.id()), Err(Error::UnknownChannel));
    assert_eq!(plant.read(&open.seal(b"yes").unwrap()).unwrap(), b"yes");
}

#[test]
fn erasing_the_past_ends_the_channels_of_former_keys_only() {
    let mut plant = Plant::trio();
    let mut channel = plant.channel(unsigned);
    let [seen, later, unseen] = [(); 3].map(|()| channel.seal(b"x").unwrap());
    plant.read(&seen).unwrap();
    plant.pump.erase_past();
    plant.accept(&channel).unwrap();
    assert_eq!(plant.read(&seen), Err(Error::Replayed));

    plant.pump.rotate(&plant.world.register_at(slot(1), "pump").secret).unwrap();
    assert_eq!(plant.read(&later).unwrap(), b"x");
    plant.pump.erase_past();
    assert!(matches!(plant.accept(&channel), Err(Error::UnknownRoster(_))));
    for packet in [seen, unseen] {
        assert_eq!(plant.read(&packet), Err(Error::UnknownChannel));
    }
}

#[test]
fn a_channel_must_be_replaced_exactly_when_a_reader_loses_its_right() {
    let mut plant = Plant::trio();
    let channel = plant.channel(unsigned);
    let newcomer = plant.world.register("gate").public;
    let [valve, meter] = [(2, "valve"), (3, "meter")]
        .map(|(number, name)| plant.world.register_at(slot(number), name).public);
    for (update, must) in [
        (KeyUpdate::Join(&newcomer), false),
        (KeyUpdate::Leave(slot(3)), false),
        (KeyUpdate::Replace(&meter), false),
        (KeyUpdate::Leave(slot(2)), true),
        (KeyUpdate::Replace(&valve), true),
    ] {
        let mut group = plant.group.clone();
        group.key_update(update).unwrap();
        assert_eq!(channel.must_replace(&group.everyone().unwrap()), must, "{update:?}");
    }
    assert!(!channel.must_replace(&plant.group.everyone().unwrap()));
    assert!(channel.must_replace(&plant.group.except([plant.keys[VALVE].user()]).unwrap()));
}

#[test]
fn a_follower_replaces_its_channel_after_any_change() {
    let Plant { mut world, mut group, .. } = Plant::trio();
    let (now, expiry) = (Timestamp::from_secs(1), Timestamp::from_secs(2));
    let mut sensor = Follower::new(&world.params, world.authority.key(), plant());
    sensor.accept(&world.authority.checkpoint(&group, expiry).unwrap(), now).unwrap();
    let recipients = sensor.everyone(now).unwrap();
    let channel = Channel::new(&recipients, Signing::None, context(), &mut world.rng).unwrap();

    let newcomer = world.register("gate");
    let verdicts = [None, Some(KeyUpdate::Join(&newcomer.public))].map(|update| {
        update.into_iter().for_each(|update| group.key_update(update).unwrap());
        sensor.accept(&world.authority.checkpoint(&group, expiry).unwrap(), now).unwrap();
        channel.must_replace(&sensor.everyone(now).unwrap())
    });
    assert_eq!(verdicts, [false, true]);
}

#[test]
fn a_node_keeps_its_channels_in_its_saved_state() {
    let Plant { mut world, keys, .. } = Plant::trio();
    let mut node = world.node(&keys[PUMP]);
    let everyone = node.group().everyone().unwrap();
    let mut channel = Channel::new(&everyone, Signing::None, context(), &mut world.rng).unwrap();
    let packet = channel.seal(b"once").unwrap();
    node.accept_channel(channel.opening(), context()).unwrap();
    assert_eq!(node.open_packet(&packet).unwrap().plaintext(), b"once");

    let mut node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
    assert_eq!(node.open_packet(&packet).unwrap_err(), Error::Replayed);
    node.close_channel(channel.id()).unwrap();
    assert_eq!(node.open_packet(&packet).unwrap_err(), Error::UnknownChannel);
}
