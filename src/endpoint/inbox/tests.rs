use alloc::vec;
use core::time::Duration;

use super::*;
use crate::attacks::slot;
use crate::endpoint::driver::Driver;
use crate::endpoint::testing::{START, broker, group, metadata, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::{Deadline, Missing, Position, Receipt, Segment};

const MINUTE: Duration = Duration::from_secs(60);

fn segment(id: u64, name: u8, index: u16, count: u16) -> Segment {
    let metadata = Metadata { receipt: Receipt([name; 8]), ..metadata(id) };
    Segment {
        metadata,
        position: Position { index, count },
        awaited: None,
        data: vec![name, index as u8].into(),
    }
}

fn arrive(inbox: &mut Inbox, segment: Segment, env: &Env) -> Result<()> {
    let arrival = Arrival { sender: env.view.peer(Party::Member(slot(2)))?, segment, rank: 0 };
    inbox.on_arrival(arrival, env.now(), env)?.map_or(Ok(()), |ready| inbox.accept(ready, env))
}

#[test]
fn a_message_is_confirmed_only_after_it_has_been_given_and_is_given_once() {
    let (_, [mut device, _]) = group(&broker(), false);
    let Driver { inbox, env, journal, events, .. } = device.driver();
    arrive(inbox, segment(7, 1, 0, 1), env).unwrap();
    inbox.hand_over(env, journal, events);
    assert_eq!(arrive(inbox, segment(7, 1, 0, 1), env), Err(Error::Replayed));
    assert!(matches!(events.pop(), Some(Event::Message(_))) && inbox.answers.jobs().count() == 0);
    inbox.hand_over(env, journal, events);
    assert_eq!(arrive(inbox, segment(7, 1, 0, 1), env), Err(Error::Replayed));
    assert!(events.is_empty() && inbox.answers.jobs().count() == 1);
}

#[test]
fn standing_and_the_deadline_are_checked_again_when_a_message_is_handed_over() {
    let (mut factory, [mut device, _]) = group(&broker(), false);
    let revocation =
        factory.lab.authority.revoke(device.endpoint.group(), &user(1)).unwrap().remove(0);
    let Driver { inbox, env, journal, events, .. } = device.driver();
    let stamped = |id, sent| {
        let mut segment = segment(id, 1, 0, 1);
        segment.metadata.deadline = Some(Deadline::new(sent, MINUTE));
        segment
    };
    assert_eq!(arrive(inbox, stamped(1, START + HOUR), env), Err(Error::PastDeadline));
    arrive(inbox, stamped(2, START), env).unwrap();
    env.clock.read(START + 2 * MINUTE, journal);
    inbox.hand_over(env, journal, events);
    assert_eq!(events.counters.last_refusal, Some(Error::PastDeadline));

    arrive(inbox, segment(3, 1, 0, 1), env).unwrap();
    env.view.merge(&revocation, None, env.clock.now(), journal).unwrap();
    inbox.hand_over(env, journal, events);
    assert!(
        matches!(events.counters.last_refusal, Some(Error::SignerOut { .. })) && events.is_empty()
    );
}

#[test]
fn segments_of_two_messages_with_one_id_are_never_mixed() {
    let (_, [mut device, _]) = group(&broker(), false);
    let (env, party) = (&device.driver().env, Party::Member(slot(2)));
    let mut assembly = Assembly::new(env.view.group().params().capacity());
    let mut add = |name, index| {
        assembly.add(party, segment(7, name, index, 2), usize::MAX, env.now(), &env.timing).unwrap()
    };
    assert!(add(1, 0).is_none() && add(2, 1).is_none());
    assert_eq!(**add(2, 0).unwrap(), [2, 0, 2, 1]);
}

#[test]
fn long_messages_wait_their_turn_and_are_not_asked_for_meanwhile() {
    let (_, [mut device, _]) = group(&broker(), false);
    let Env { view, timing, clock, .. } = &device.driver().env;
    let (mut assembly, now) = (Assembly::new(view.capacity()), clock.now());
    let [first, second, third] = [1, 2, 3].map(|number| Party::Member(slot(number)));
    for (party, index) in [(first, 0), (first, 2), (second, 0)] {
        assembly.add(party, segment(7, 1, index, 40), usize::MAX, now, timing).unwrap();
    }
    assert_eq!(
        assembly.missing(first, MessageId(7), now, timing),
        Some(Missing { first: 1, bits: !2 })
    );
    assert_eq!(
        assembly.add(third, segment(7, 1, 0, 2), usize::MAX, now, timing).err(),
        Some(Error::Limit(Limit::Arrivals))
    );
    assert_eq!(assembly.missing(third, MessageId(7), now, timing), None);
    assert!(assembly.add(third, segment(7, 1, 0, 2), usize::MAX, now.after(HOUR), timing).is_ok());
}

#[test]
fn part_of_a_long_message_is_erased_within_three_hours() {
    let (_, [mut device, _]) = group(&broker(), true);
    let party = Party::Member(slot(2));
    let Driver { inbox, env, .. } = device.driver();
    arrive(inbox, segment(7, 1, 0, 2), env).unwrap();
    let first_missing = [0, 1, 2, 3].map(|hours| {
        device.poll(START + hours * HOUR);
        let Driver { inbox, env, .. } = device.driver();
        inbox.assembly.missing(party, MessageId(7), env.now(), &env.timing).unwrap().first
    });
    assert_eq!([first_missing[0], first_missing[3]], [1, 0]);
}
