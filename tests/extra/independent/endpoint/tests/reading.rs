//! The crate's endpoint sends messages. This side reads them, and answers.

use nicbe::endpoint::{Config, Delivery, Event, To};
use nicbe::net::Piece;

use super::link::*;
use super::*;
use crate::endpoint::control::{Body, Question, salted_view};
use crate::endpoint::fields::first;
use crate::endpoint::listener::Heard;
use crate::endpoint::packet::Deadline;
use crate::endpoint::peers::view_digest;
use crate::flip;
use crate::support::user;

fn confirmed() -> Delivery {
    Delivery::confirmed(DAY)
}

#[test]
fn a_message_is_read_and_only_its_true_confirmation_counts() {
    for (sender, from, reader) in
        [("pump", PUMP, "valve"), ("cloud", CLOUD, "valve"), ("pump_dated", PUMP, "valve_dated")]
    {
        for to in [&["valve"][..], &["valve", "meter"]] {
            let mut link = Link::new(sender, reader);
            let id = link.start(to, TEXT, confirmed());
            let (packet, receipt) = link.wait_for_message();
            assert_eq!(packet, message(id, link.ours.period()));
            let must_sign = to.len() > 1 || from == CLOUD;
            assert_eq!(link.ours.peer(from).channels[0].terms.is_signed, must_sign);

            let valve = speaker("valve");
            let meter = speaker("meter");
            let good = valve.confirmation(from, false, &[(id, receipt)]);
            let as_valve = Speaker { key: meter.key, ..valve.clone() };
            for bad in [
                flip(&good, 1),
                valve.confirmation(from, false, &[(id + 1, receipt)]),
                valve.confirmation(from, false, &[(id, [0; 8])]),
                as_valve.confirmation(from, false, &[(id, receipt)]),
                valve.confirmation(from, false, &[(id, receipt); 6]),
            ] {
                link.theirs.handle_frame(&bad, link.now);
                assert!(!link.is_confirmed(id, "valve"));
            }
            link.send(&good);
            assert!(link.is_confirmed(id, "valve") && !link.is_confirmed(id, "meter"));
        }
    }
}

#[test]
fn one_frame_confirms_five_messages_on_a_link_that_pads() {
    let mut link = Link::with("pump", "valve", Config::for_link(small_frames().padded()).sleeps());
    link.ours.is_padded = true;
    let ids = [(); 5].map(|()| link.start(&["valve"], TEXT, confirmed()));
    let read = ids.map(|_| link.wait_for_message()).map(|(packet, receipt)| (packet.id, receipt));
    assert!(link.ours.peer(PUMP).channels[0].terms.sleeps);
    link.send(&speaker("valve").confirmation(PUMP, true, &read));
    assert!(ids.iter().all(|&id| link.is_confirmed(id, "valve")));
}

#[test]
fn one_opening_serves_every_later_period() {
    let mut link = Link::new("pump_dated", "valve_dated");
    for hours in [0, 1, 9, 20] {
        link.skip(hours * 60 * MINUTE);
        let id = link.start(&["valve"], TEXT, Delivery::once());
        let packet = link.wait_for(|heard| match heard {
            Heard::Opening if hours > 0 => panic!("it opened another channel"),
            Heard::Message { packet, .. } => Some(packet),
            _ => None,
        });
        assert_eq!((packet.id, Some(packet.period)), (id, link.ours.period()));
        assert!(!packet.is_to_be_confirmed);
    }
}

#[test]
fn each_extension_is_read() {
    let mut link = Link::new("pump", "valve");
    let confirm = |link: &mut Link| {
        let (packet, receipt) = link.wait_for_message();
        link.send(&speaker("valve").confirmation(PUMP, false, &[(packet.id, receipt)]));
        assert!(link.is_confirmed(packet.id, "valve"));
        packet
    };
    link.start(&["valve"], TEXT, confirmed().expires_after(5 * MINUTE));
    assert_eq!(
        confirm(&mut link).extension.deadline,
        Some(Deadline { sent: START, lifetime: 300 })
    );

    let long = TEXT.repeat(600);
    link.start(&["valve"], &long, confirmed());
    let packet = confirm(&mut link);
    assert!(packet.plaintext == long && packet.extension.segment.is_some());

    link.restart();
    link.start(&["valve"], TEXT, confirmed());
    assert!(confirm(&mut link).extension.salt.is_some());

    // These use up ids, until the next no longer follows from the channel's last.
    for _ in 0..1 << 13 {
        let id = link.theirs.send_once(To::Everyone, b"", link.now).unwrap();
        link.theirs.cancel(id, link.now);
    }
    let id = link.start(&["valve"], TEXT, confirmed());
    assert_eq!(confirm(&mut link).extension.id, Some(id));

    let revocation = given("meter.revocation");
    link.theirs.apply_confirmed(&Piece::from_bytes(&revocation).unwrap(), DAY, link.now).unwrap();
    let packet = confirm(&mut link);
    assert!(packet.extension.is_piece && packet.plaintext == revocation);
}

#[test]
fn each_replacement_names_the_first_id_of_its_series_through_a_restart() {
    let mut link = Link::new("pump", "valve");
    let send = |link: &mut Link, delivery| {
        let id = link.theirs.send(To::Only(&[user("valve")]), TEXT, delivery, link.now).unwrap();
        (id, link.wait_for_message().0.series())
    };
    let (first_id, series) = send(&mut link, Delivery::once());
    assert_eq!(series, None);
    let mut last = first_id;
    for _ in 0..2 {
        let (id, series) = send(&mut link, Delivery::once().replacing(last));
        assert_eq!(series, Some(first_id.get()));
        last = id;
        link.restart();
    }
}

#[test]
fn a_replacement_is_read_however_far_its_senders_ids_have_moved() {
    let mut link = Link::new("cloud", "valve");
    let to = [user("valve")];
    let earlier = link.theirs.send_once(To::Only(&to), TEXT, link.now).unwrap();
    // Each of these moves the ids on by 2³².
    for _ in 0..9 {
        let used = Body::Used { id: None, highest_id: 1 << 60, highest_counter: 0 };
        link.send(&speaker("valve").note(CLOUD, 0, used));
        link.skip(2 * MINUTE);
    }
    let id = link.start(&["valve"], TEXT, confirmed().replacing(earlier));
    assert!(id - earlier.get() > 1 << 35);
    assert_eq!(link.wait_for_message().0.series(), Some(earlier.get()));
}

#[test]
fn a_question_names_what_was_lost_and_form_1_draws_it() {
    let mut link = Link::new("pump_dated", "valve_dated");
    let id = link.start(&["valve"], &TEXT.repeat(600), confirmed());
    link.skip(SECOND);
    let Body::Question(question) = link.wait_for_note() else { panic!("it is no question") };
    let channel = Some(question.channel);
    let missing = Body::Missing { id, first: 0, missing: u32::MAX, shortfall: 255, channel };
    link.send(&speaker("valve").note(PUMP, 1, missing));

    let (_, receipt) = link.wait_for_message();
    let channel = first(&link.ours.peer(PUMP).channels[0].id);
    assert_eq!(question, Question { id, channel, receipt: first(&receipt), period: Some(PERIOD) });
}

#[test]
fn a_signed_question_names_those_who_are_late() {
    let mut link = Link::new("cloud", "valve");
    let id = link.start(&["pump", "valve", "meter", "gate"], TEXT, confirmed());
    let (_, receipt) = link.wait_for_message();
    let asked =
        link.wait_for(|heard| if let Heard::GroupQuestion(it) = heard { Some(it) } else { None });
    let channel = first(&link.ours.peer(CLOUD).channels[0].id);
    assert_eq!(asked.question, Question { id, channel, receipt: first(&receipt), period: None });
    assert_eq!(asked.late, [PUMP, VALVE, METER, GATE].into());
}

#[test]
fn form_3_draws_the_opening_or_a_channel_with_signatures() {
    for is_signed in [false, true] {
        let mut link = Link::new("pump", "valve");
        link.start(&["valve"], TEXT, Delivery::once());
        link.skip(2 * MINUTE);
        let request = Body::Opening { address: 1024 + VALVE - 1, shortfall: 255, is_signed };
        link.send(&speaker("valve").note(PUMP, 1, request));
        let id = link.start(&["valve"], TEXT, confirmed());
        assert_eq!(link.wait_for_message().0.id, id);
        assert_eq!(link.ours.peer(PUMP).channels.last().unwrap().terms.is_signed, is_signed);
    }
}

#[test]
fn form_4_confirms_a_message_or_shows_that_its_sender_was_restored() {
    for is_ours in [true, false] {
        let mut link = Link::new("cloud", "valve");
        let id = link.start(&["valve"], TEXT, confirmed());
        let receipt = Some(link.wait_for_message().1).filter(|_| is_ours).or(Some([9; 8]));
        let used = Body::Used { id: Some((id, receipt)), highest_id: id, highest_counter: 0 };
        link.send(&speaker("valve").note(CLOUD, 0, used));
        if !is_ours {
            assert!(link.wait_for_message().0.id > id);
        }
        assert_eq!(link.is_confirmed(id, "valve"), is_ours);
        assert_eq!(link.events.iter().any(|event| matches!(event, Event::Restored)), !is_ours);
    }
}

#[test]
fn form_4_with_no_receipt_renumbers_only_among_the_first_64_messages() {
    for (earlier, is_renumbered) in [(63, true), (64, false)] {
        let mut link = Link::new("cloud", "valve");
        for _ in 0..earlier {
            let to = To::Only(&[user("valve")]);
            let id = link.theirs.send(to, TEXT, confirmed(), link.now).unwrap();
            link.theirs.cancel(id, link.now);
        }
        let id = link.start(&["valve"], TEXT, confirmed());
        link.wait_for_message();
        let used = Body::Used { id: Some((id, None)), highest_id: id + 5, highest_counter: 0 };
        link.send(&speaker("valve").note(CLOUD, 0, used));
        if is_renumbered {
            assert!(link.wait_for_message().0.id > id + 5);
        } else {
            link.skip(SECOND);
        }
        let has_ended =
            |event: &Event| matches!(event, Event::Unconfirmed { id: it, .. } if it.get() == id);
        assert_eq!(link.events.iter().any(has_ended), !is_renumbered);
    }
}

#[test]
fn a_beacon_has_the_view_and_the_period() {
    for (theirs, ours) in [("cloud", "valve"), ("pump_dated", "valve_dated")] {
        let mut link = Link::new(theirs, ours);
        link.theirs.catch_up(link.now);
        let beacon =
            link.wait_for(|heard| if let Heard::Beacon(it) = heard { Some(it) } else { None });
        let valve = speaker("valve");
        assert_eq!(beacon.view, salted_view(&view_digest(&valve.view), beacon.counter));
        assert_eq!((beacon.asks, beacon.period), (true, link.ours.period()));

        link.send(&valve.signed(&valve.beacon(1).bytes()));
        link.skip(SECOND);
        assert!(link.events.iter().any(|event| matches!(event, Event::CaughtUp)));
    }
}
