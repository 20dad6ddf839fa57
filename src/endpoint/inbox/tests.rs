use alloc::vec;
use core::time::Duration;

use super::*;
use crate::attacks::slot;
use crate::endpoint::testing::{START, broker, group, user};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::{Missing, Position, Receipt, Segment, Stamp};

const MINUTE: Duration = Duration::from_secs(60);

fn segment(id: u64, name: u8, index: u16, count: u16) -> Segment {
    let envelope = Envelope {
        version: Version::Three,
        receipt: Receipt([name; 8]),
        ..Envelope::of_version_2(MessageId(id), true)
    };
    Segment { envelope, position: Position { index, count }, data: vec![name, index as u8].into() }
}

fn arrive(inbox: &mut Inbox, segment: Segment, base: &mut Base) -> Result<()> {
    let arrival = Arrival { sender: base.roster.peer(Party::Member(slot(2)))?, segment, rank: 0 };
    let knowledge = Knowledge { slots_from: base.now(), highest_counter: Counter(0) };
    inbox.on_arrival(arrival, knowledge, base)?.map_or(Ok(()), |whole| inbox.accept(whole))
}

#[test]
fn a_message_is_confirmed_only_after_it_has_been_given_and_is_given_once() {
    let (_, [mut device, _]) = group(&broker(), false);
    let base = &mut device.parts().base;
    let mut inbox = Inbox::new(Durable::default(), base);
    arrive(&mut inbox, segment(7, 1, 0, 1), base).unwrap();
    inbox.hand_over(base);
    assert_eq!(arrive(&mut inbox, segment(7, 1, 0, 1), base), Err(Error::Replayed));
    assert!(matches!(base.report.pop(), Some(Event::Message(_))) && inbox.jobs().count() == 0);
    inbox.hand_over(base);
    assert_eq!(arrive(&mut inbox, segment(7, 1, 0, 1), base), Err(Error::Replayed));
    assert!(!base.report.has_events() && inbox.jobs().count() == 1);
}

#[test]
fn standing_and_the_deadline_are_checked_again_when_a_message_is_handed_over() {
    let (mut factory, [mut device, _]) = group(&broker(), false);
    let revocation =
        factory.lab.authority.revoke(device.endpoint.group(), &user(1)).unwrap().remove(0);
    let base = &mut device.parts().base;
    let mut inbox = Inbox::new(Durable::default(), base);
    let stamped = |id, sent| {
        let mut segment = segment(id, 1, 0, 1);
        segment.envelope.stamp = Some(Stamp::new(sent, MINUTE));
        segment
    };
    assert_eq!(arrive(&mut inbox, stamped(1, START + HOUR), base), Err(Error::PastDeadline));
    arrive(&mut inbox, stamped(2, START), base).unwrap();
    base.clock.read(START + 2 * MINUTE, &mut base.journal);
    inbox.hand_over(base);
    assert_eq!(base.report.status.last_refusal, Some(Error::PastDeadline));

    arrive(&mut inbox, segment(3, 1, 0, 1), base).unwrap();
    base.roster.merge(&revocation, base.clock.now(), &mut base.journal).unwrap();
    inbox.hand_over(base);
    assert!(
        matches!(base.report.status.last_refusal, Some(Error::SignerOut { .. }))
            && !base.report.has_events()
    );
}

#[test]
fn segments_of_two_messages_with_one_id_are_never_mixed() {
    let (_, [mut device, _]) = group(&broker(), false);
    let (base, party) = (&device.parts().base, Party::Member(slot(2)));
    let mut assembly = Assembly::new(base.roster.group().params().capacity());
    let mut add = |name, index| {
        assembly
            .add(party, (segment(7, name, index, 2), usize::MAX), base.now(), &base.timing)
            .unwrap()
    };
    assert!(add(1, 0).is_none() && add(2, 1).is_none());
    assert_eq!(**add(2, 0).unwrap(), [2, 0, 2, 1]);
}

#[test]
fn long_messages_wait_their_turn_and_are_not_asked_for_meanwhile() {
    let (_, [mut device, _]) = group(&broker(), false);
    let Base { roster, timing, clock, .. } = &device.parts().base;
    let (mut assembly, now) = (Assembly::new(roster.group().params().capacity()), clock.now());
    let [first, second, third] = [1, 2, 3].map(|number| Party::Member(slot(number)));
    for (party, index) in [(first, 0), (first, 2), (second, 0)] {
        assembly.add(party, (segment(7, 1, index, 40), usize::MAX), now, timing).unwrap();
    }
    assert_eq!(
        assembly.missing(first, MessageId(7), now, timing),
        Some(Missing { first: 1, bits: !2 })
    );
    assert_eq!(
        assembly.add(third, (segment(7, 1, 0, 2), usize::MAX), now, timing).err(),
        Some(Error::Limit(Limit::Arrivals))
    );
    assert_eq!(assembly.missing(third, MessageId(7), now, timing), None);
    assert!(
        assembly.add(third, (segment(7, 1, 0, 2), usize::MAX), now.after(HOUR), timing).is_ok()
    );
}
