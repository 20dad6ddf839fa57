use alloc::vec;

use super::*;
use crate::attacks::slot;
use crate::endpoint::driver::Driver;
use crate::endpoint::testing::{DAY, Device, START, broker, group, user};
use crate::endpoint::timing::HOUR;

use crate::endpoint::wire::{Body, Content, Counter, Note, Receipt, Unsigned, Used};
use crate::endpoint::{Delivery, To};
use crate::error::{Error, Limit};

fn send(driver: &mut Driver, to: &[usize], delivery: Delivery) -> Result<MessageId> {
    let users: Vec<_> = to.iter().copied().map(user).collect();
    driver.send(To::Only(&users), Content::Application, b"on", delivery)
}

fn outcomes(driver: &Driver) -> Vec<(UserId, bool)> {
    driver
        .outbox
        .saved
        .outcomes()
        .iter()
        .map(|outcome| (outcome.user.clone(), outcome.is_confirmed))
        .collect()
}

/// `reader` tells device 0 that it has had `id`, with this receipt, and ids up to `highest_id`.
fn tell_used(
    sender: &mut Device,
    reader: &mut Device,
    id: MessageId,
    receipt: Option<Receipt>,
    highest_id: MessageId,
) {
    let used = Used { message: Some((id, receipt)), highest_id, highest_counter: Counter(0) };
    let note = Unsigned::Control(Body::Note(Party::Member(slot(1)), Note::Used(used)));
    let Driver { keyring, env, sequences, journal, .. } = reader.driver();
    let frame = keyring.keys(&env.view).sign(note, sequences, journal).unwrap();
    sender.driver().on_frame(&frame).unwrap();
}

#[test]
fn a_slow_recipient_holds_the_caller_back_and_a_dead_one_holds_back_nobody() {
    let (_, [mut device, _, _]) = group(&broker().bytes_per_hour(1 << 30), false);
    let (confirmed, full) = (Delivery::confirmed(DAY), Err(Error::Limit(Limit::SendQueue)));
    let last = (0..64).map(|_| send(device.driver(), &[1], confirmed).unwrap()).last().unwrap();
    assert_eq!(send(device.driver(), &[1, 2], confirmed), full);
    assert!(
        send(device.driver(), &[2], confirmed).is_ok()
            && send(device.driver(), &[1], confirmed.replacing(last)).is_ok()
    );
    (0..60).for_each(|second| drop(device.poll(START + second * HOUR / 3600)));
    assert_eq!(send(device.driver(), &[1], confirmed), full);
    send(device.driver(), &[1, 2], confirmed).unwrap();
    assert_eq!(outcomes(device.driver()), [(user(1), false)]);
}

#[test]
fn a_stream_leaves_room_for_other_messages_and_a_backlog_for_urgent_ones() {
    let (_, [mut device, _, _]) = group(&broker(), false);
    let mut accepted = |to: &[usize], delivery| {
        (0..2000).take_while(|_| send(device.driver(), to, delivery).is_ok()).count()
    };
    let confirmed = Delivery::confirmed(DAY);
    assert_eq!(accepted(&[1], confirmed), 1024);
    assert_eq!(accepted(&[1], confirmed.urgent()), 8);
    assert_eq!(accepted(&[1, 2], confirmed), 64);
    assert_eq!(accepted(&[1, 2], confirmed.urgent()), 8);
}

#[test]
fn a_backlog_leaves_room_in_a_small_store_for_an_urgent_message() {
    let (_, [mut device, _]) = group(&broker(), false);
    device.driver().env.message_room = 2000;
    let confirmed = Delivery::confirmed(DAY);
    let refusal = (0..20).find_map(|_| send(device.driver(), &[1], confirmed).err());
    assert_eq!(refusal, Some(Error::Limit(Limit::MessageRoom)));
    send(device.driver(), &[1], confirmed.urgent()).unwrap();
}

#[test]
fn messages_for_readers_who_are_away_are_not_looked_at() {
    let (_, [mut device, mut reader]) = group(&broker(), false);
    (0..60).for_each(|_| drop(device.send(&[1], b"on", START)));
    (0..60).for_each(|second| drop(device.poll(START + second * HOUR / 3600)));
    let outbox = &device.driver().outbox;
    assert_eq!((outbox.saved.len(), outbox.dispatcher.timetable.lively().count()), (60, 0));

    // Once it is heard, they take a few round trips, and not one each.
    let now = START + HOUR / 60;
    let mut frames = reader.send(&[0], b"hello", now).1;
    for _ in 0..12 {
        frames = reader.hear(&device.hear(&frames, now), now);
    }
    assert_eq!(device.confirmed(), 60);
}

#[test]
fn an_outcome_is_final() {
    let (_, [mut sender, mut early, mut late]) = group(&broker(), false);
    let frames = sender.send(&[1, 2], b"on", START).1;
    sender.hear(&early.hear(&frames, START), START);
    sender.endpoint.handle_frame(&late.hear(&frames, START)[0], START + DAY);
    assert_eq!((sender.confirmed(), outcomes(sender.driver())), (1, vec![(user(2), false)]));
}

#[test]
fn a_used_id_is_replaced_only_for_the_reader_that_says_so_and_only_for_a_new_message() {
    let (_, [mut sender, mut one, mut other]) = group(&broker(), false);
    let id = sender.send(&[1, 2], b"on", START).0;
    let another = Some(Receipt([9; 8]));
    let mut resumed = Device::resume(&sender.saved, START, 1);
    tell_used(&mut sender, &mut one, id, another, id);
    let waiting = sender.driver().outbox.saved.iter();
    let waiting: Vec<_> = waiting.map(|it| (it.metadata.id > id, it.waiting.only())).collect();
    assert_eq!(waiting, [(false, Some(slot(3))), (true, Some(slot(2)))]);
    assert_eq!(outcomes(sender.driver()), []);
    // With no receipt, it may be this very message that was delivered.
    tell_used(&mut sender, &mut other, id, None, id);
    assert_eq!(outcomes(sender.driver()), [(user(2), false)]);

    tell_used(&mut resumed, &mut one, id, another, MessageId(id.0 + 1));
    assert_eq!(resumed.driver().outbox.saved.iter().count(), 1);
    assert_eq!(outcomes(resumed.driver()), [(user(1), false)]);
}

#[test]
fn a_reader_that_was_once_ahead_does_not_get_a_later_message_twice() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    let first = sender.send(&[1], b"one", START).0;
    tell_used(&mut sender, &mut reader, first, None, MessageId(first.0 + 1));
    assert_eq!(outcomes(sender.driver()), []);
    let later = sender.send(&[1], b"two", START).0;
    tell_used(&mut sender, &mut reader, later, None, later);
    assert_eq!(outcomes(sender.driver()), [(user(1), false)]);
}

#[test]
fn a_message_that_is_sent_once_is_never_saved_but_its_id_is() {
    let (_, [mut device, _]) = group(&broker(), false);
    device.endpoint.hold_until(START + HOUR);
    let id = send(device.driver(), &[1], Delivery::once()).unwrap();
    device.poll(START);
    let mut resumed = Device::resume(&device.saved, START, 1);
    let driver = resumed.driver();
    assert_eq!((driver.outbox.saved.iter().count(), driver.sequences.next_id().0), (0, id.0 + 1));
}
