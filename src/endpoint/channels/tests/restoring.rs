//! A sender that has been restored from a backup, whose generator and clock may both repeat.

use super::{channel, hour};
use crate::attacks::slot;
use crate::endpoint::driver::Driver;
use crate::endpoint::testing::{Device, START, broker, group, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::types::{Delivery, Event, MessageId, To};
use crate::endpoint::wire::{Body, Counter, Note, Object, Unsigned, Used};
use crate::names::Party;

#[test]
fn a_lost_notice_does_not_let_an_earlier_lifes_delivery_confirm_a_message() {
    let (_, [mut sender, mut reader, _]) = group(&broker(), false);
    let first = sender.send(&[1], b"first", START).1;
    sender.hear(&reader.hear(&first, START), START);
    let backup = sender.saved.clone();
    sender.send(&[2], b"elsewhere", START);
    reader.hear(&sender.send(&[1], b"open", START).1, START);

    let mut sender = Device::resume(&backup, hour(1), 7);
    let mut answers = reader.hear(&sender.send(&[1], b"close", hour(1)).1, hour(1));
    answers.retain(|frame| matches!(Object::parse(frame), Ok(Object::Confirmation(_))));
    sender.hear(&answers, hour(1));
    let mut frames = sender.send(&[1], b"open", hour(2)).1;
    for _ in 0..4 {
        frames = sender.hear(&reader.hear(&frames, hour(2)), hour(2));
    }
    assert_eq!(reader.messages(), [&b"first"[..], b"open", b"close", b"open"]);
    assert_eq!(sender.confirmed(), 2);
}

#[test]
fn a_confirmation_that_also_covers_an_earlier_lifes_message_does_not_end_the_salt() {
    let (_, [mut sender, mut reader, _]) = group(&broker(), false);
    let first = sender.send(&[1], b"first", START).1;
    sender.hear(&reader.hear(&first, START), START);
    let backup = sender.saved.clone();
    sender.send(&[2], b"elsewhere", START);
    let held = sender.send(&[1], b"open", START).1;

    let mut sender = Device::resume(&backup, START, 7);
    let salted = sender.send(&[1], b"close", START).1;
    sender.hear(&reader.hear(&[salted, held.clone()].concat(), START), START);
    assert_eq!(sender.confirmed(), 1);
    assert_ne!(sender.send(&[1], b"open", START).1, held);
}

#[test]
fn a_slots_next_holder_gets_another_key() {
    let (mut factory, [sender, _, _]) = group(&broker(), false);
    let [mut one, mut other] = [(); 2].map(|()| Device::resume(&sender.saved, START, 7));
    one.send(&[1, 2], b"", START);
    factory.lab.authority.release(slot(3)).unwrap();
    let (heir, scope) = (factory.register(7).0, one.endpoint.group().scope());
    let join = factory.lab.authority.enrolment(scope, &heir).unwrap().join;
    other.merge_quietly(&join);
    other.send(&[1, 7], b"", START);
    assert_ne!(*channel(&mut one).chain.key, *channel(&mut other).chain.key);
}

#[test]
fn two_plaintexts_under_one_id_and_head_share_no_keystream() {
    let (_, [mut sender, _]) = group(&broker(), false);
    sender.send(&[1], b"first", START);
    let [zeros, ones] = [0, 0xff].map(|byte| {
        let mut copy = Device::resume(&sender.saved, START, 7);
        copy.endpoint.send(To::Only(&[user(1)]), &[byte; 16], Delivery::once(), START).unwrap();
        copy.poll(START).into_iter().find(|frame| frame.len() == 30).unwrap()
    });
    assert_eq!(zeros[..6], ones[..6]);
    assert!((6..22).any(|place| zeros[place] != !ones[place]));
}

#[test]
fn a_restored_sender_is_told_at_a_bounded_rate_and_even_the_same_plaintext_arrives_again() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    let first = sender.send(&[1], b"first", START).1;
    sender.hear(&reader.hear(&first, START), START);
    let (backup, number) = (sender.saved.clone(), channel(&mut sender).terms.number);
    for life in 1..=2 {
        let now = hour(life);
        sender = Device::resume(&backup, now, life.into());
        let mut frames = sender.send(&[1], b"open", now).1;
        for _ in 0..4 {
            frames = sender.hear(&reader.hear(&frames, now), now);
        }
        assert_eq!((sender.confirmed(), reader.messages().len()), (1, 1 + life as usize));
        assert_eq!(sender.events.iter().any(|event| matches!(event, Event::Restored)), life == 2);
    }
    assert!(channel(&mut sender).terms.number > number);

    let mut copy = Device::resume(&backup, hour(3), 3);
    let stale = copy.send(&[1], b"other", hour(3)).1;
    reader.poll(hour(3));
    let notices = (0..50).flat_map(|_| reader.hear(&stale, hour(3)));
    assert_eq!(notices.count(), 1);
}

#[test]
fn a_reader_that_says_so_again_and_again_closes_channels_once_a_minute() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    for second in 0..90 {
        let used =
            Used { message: None, highest_id: MessageId(u64::MAX), highest_counter: Counter(0) };
        let note = Unsigned::Control(Body::Note(Party::Member(slot(1)), Note::Used(used)));
        let Driver { keyring, env, sequences, journal, .. } = reader.driver();
        sender.hear(
            &[keyring.keys(&env.view).sign(note, sequences, journal).unwrap()],
            START + second * HOUR / 3600,
        );
    }
    assert_eq!(sender.events.iter().filter(|event| matches!(event, Event::Restored)).count(), 2);
}
