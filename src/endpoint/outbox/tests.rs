use alloc::vec;

use super::*;
use crate::attacks::slot;
use crate::endpoint::Config;
use crate::endpoint::parts::Parts;
use crate::endpoint::testing::{DAY, Device, START, broker, group, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::{Counter, Receipt};
use crate::error::Limit;

fn send(parts: &mut Parts, to: &[usize], delivery: Delivery) -> Result<MessageId> {
    let users: Vec<_> = to.iter().copied().map(user).collect();
    parts.outbox.send(
        (To::Only(&users), Content::Application, b"on"),
        delivery,
        &parts.outbound,
        &mut parts.base,
    )
}

fn outcomes(parts: &Parts) -> Vec<(UserId, bool)> {
    parts
        .outbox
        .saved
        .outcomes()
        .iter()
        .map(|outcome| (outcome.user.clone(), outcome.is_confirmed))
        .collect()
}

fn used(id: MessageId, receipt: Option<Receipt>) -> Used {
    Used { message: Some((id, receipt)), highest_id: id, highest_counter: Counter(0) }
}

#[test]
fn a_slow_recipient_holds_the_caller_back_and_a_dead_one_holds_back_nobody() {
    let (_, [mut device, _, _]) = group(&broker(), false);
    let (confirmed, full) = (Delivery::confirmed(DAY), Err(Error::Limit(Limit::SendQueue)));
    let last = (0..64).map(|_| send(device.parts(), &[1], confirmed).unwrap()).last().unwrap();
    assert_eq!(send(device.parts(), &[1, 2], confirmed), full);
    assert!(
        send(device.parts(), &[2], confirmed).is_ok()
            && send(device.parts(), &[1], confirmed.replacing(last)).is_ok()
    );
    (0..60).for_each(|second| drop(device.poll(START + second * HOUR / 3600)));
    assert_eq!(send(device.parts(), &[1], confirmed), full);
    send(device.parts(), &[1, 2], confirmed).unwrap();
    assert_eq!(outcomes(device.parts()), [(user(1), false)]);
}

#[test]
fn a_confirmation_counts_only_in_its_messages_version_and_an_outcome_is_final() {
    for (config, counts) in [(broker(), false), (Config::new(1200).unwrap(), true)] {
        let (_, [mut device, _, _]) = group(&config, false);
        let parts = device.parts();
        let id = send(parts, &[1, 2], Delivery::confirmed(HOUR)).unwrap();
        parts.outbox.on_delivered(slot(2), id, &mut parts.outbound, &mut parts.base);
        parts.advance_time(START + HOUR);
        parts.outbox.on_delivered(slot(3), id, &mut parts.outbound, &mut parts.base);
        assert_eq!(outcomes(parts), [(user(1), counts), (user(2), false)]);
    }
}

#[test]
fn a_used_id_is_replaced_only_for_the_reader_that_says_so_and_only_for_a_new_message() {
    let (_, [mut device, _, _]) = group(&broker(), false);
    let id = device.send(&[1, 2], b"on", START).0;
    let (another, mut resumed) =
        (used(id, Some(Receipt([9; 8]))), Device::resume(&device.saved, START, 1));
    let parts = device.parts();
    parts.outbox.on_used(slot(2), &another, false, &mut parts.outbound, &mut parts.base);
    let waiting: Vec<_> = parts
        .outbox
        .saved
        .iter()
        .map(|message| (message.envelope.id > id, message.waiting.only()))
        .collect();
    assert_eq!(
        (waiting, outcomes(parts)),
        (vec![(false, Some(slot(3))), (true, Some(slot(2)))], vec![])
    );
    // With no receipt, it may be this very message that was delivered.
    parts.outbox.on_used(slot(3), &used(id, None), false, &mut parts.outbound, &mut parts.base);
    assert_eq!(outcomes(parts), [(user(2), false)]);

    let parts = resumed.parts();
    parts.outbox.on_used(slot(2), &another, true, &mut parts.outbound, &mut parts.base);
    assert_eq!((parts.outbox.saved.iter().count(), outcomes(parts)), (1, vec![(user(1), false)]));
}

#[test]
fn a_reader_that_was_once_ahead_does_not_get_a_later_message_twice() {
    let (_, [mut device, _]) = group(&broker(), false);
    let [first, later] = [b"one", b"two"].map(|text| device.send(&[1], text, START).0);
    let parts = device.parts();
    parts.outbox.on_used(slot(2), &used(first, None), true, &mut parts.outbound, &mut parts.base);
    assert_eq!(outcomes(parts), []);
    parts.outbox.on_used(slot(2), &used(later, None), false, &mut parts.outbound, &mut parts.base);
    assert_eq!(outcomes(parts), [(user(1), false)]);
}

#[test]
fn a_message_that_is_sent_once_is_never_saved_but_its_id_is() {
    let (_, [mut device, _]) = group(&broker(), false);
    device.endpoint.hold_until(START + HOUR);
    let id = send(device.parts(), &[1], Delivery::once()).unwrap();
    device.poll(START);
    let mut resumed = Device::resume(&device.saved, START, 1);
    let parts = resumed.parts();
    assert_eq!(
        (parts.outbox.saved.iter().count(), parts.base.sequences.next_id().0),
        (0, id.0 + 1)
    );
}
