//! What the crate's endpoint and this side ask each other about channels, and say about clocks.

use nicbe::endpoint::{Delivery, Event};

use super::link::*;
use super::*;
use crate::endpoint::control::{Body, Note, Question, Readers, UNDATED};
use crate::endpoint::fields::first;
use crate::endpoint::listener::Heard;

/// Has the cloud send once to the valve and one other, and gives the channel's address.
fn address_for(link: &mut Link, other: &str) -> u64 {
    link.start(&["valve", other], TEXT, Delivery::once());
    link.wait_for_message();
    link.ours.peer(CLOUD).channels.last().unwrap().address()
}

/// Whether the endpoint sends a note like this within `span`.
fn asks(link: &mut Link, span: std::time::Duration, is_like: impl Fn(Body) -> bool) -> bool {
    let end = link.now + span;
    while let Some(frame) = link.next_frame(end) {
        if matches!(link.ours.hear(&frame), Ok(Heard::Note(Note { body, .. })) if is_like(body)) {
            return true;
        }
    }
    false
}

#[test]
fn addresses_go_round_in_order_through_restarts() {
    let mut link = Link::new("cloud", "valve");
    let addresses = ["pump", "meter", "gate"].map(|other| {
        link.skip(MINUTE);
        link.restart();
        address_for(&mut link, other)
    });
    assert_eq!(addresses, [0, 1, 2].map(|step| (addresses[0] + step) % 1024));
}

#[test]
fn form_7_closes_a_channel_only_if_it_is_from_a_reader() {
    for (asker, is_closed) in [("pump", false), ("meter", true)] {
        let mut link = Link::new("cloud", "valve");
        let old = address_for(&mut link, "meter");
        let request = Body::NewChannel(first(&link.ours.peer(CLOUD).channels[0].id));
        link.send(&speaker(asker).note(CLOUD, 1, request));
        assert_eq!(address_for(&mut link, "meter") != old, is_closed, "{asker}");
    }
}

#[test]
fn an_undated_reader_sends_form_7_in_a_channels_last_9_days() {
    let mut link = Link::new("pump", "valve");
    let channel = link.open(&[PUMP]);
    let request = Body::NewChannel(first(&channel.id));
    for (id, days, is_asked) in [(FIRST_ID, 20, false), (FIRST_ID + 1, 2, true)] {
        link.skip(days * DAY);
        link.say(&channel, &message(id, None));
        assert_eq!(asks(&mut link, MINUTE, |body| body == request), is_asked);
    }
}

#[test]
fn form_3_from_another_member_draws_the_list_of_readers() {
    let mut link = Link::new("cloud", "valve");
    let address = address_for(&mut link, "meter") as u16;
    let request = Body::Opening { address, shortfall: 255, is_signed: false };
    link.send(&speaker("pump").note(CLOUD, 1, request));
    let list = link.wait_for(|heard| if let Heard::Readers(it) = heard { Some(it) } else { None });
    assert_eq!((list.address, list.readers), (address, [VALVE, METER].into()));
}

#[test]
fn a_member_stops_asking_for_a_day_only_if_a_list_leaves_it_out() {
    for (listed, hours, is_asked) in [(PUMP, 1, true), (GATE, 23, false), (GATE, 25, true)] {
        let mut link = Link::new("pump", "cloud");
        let cloud = speaker("cloud");
        let channel = cloud.channel(terms(5, &[listed, METER]), None);
        let readers = channel.terms.readers.clone();
        link.send(&cloud.signed(&Readers { from: CLOUD, counter: 6, address: 5, readers }.bytes()));
        link.skip(hours * 60 * MINUTE);
        link.say(&channel, &Packet { is_to_be_confirmed: false, ..message(FIRST_ID, None) });
        let is_form_3 = |body| matches!(body, Body::Opening { address: 5, .. });
        assert_eq!(asks(&mut link, MINUTE, is_form_3), is_asked, "{listed} after {hours} hours");
    }
}

#[test]
fn form_5_says_whether_its_writer_is_dated() {
    for (theirs, period, answer) in [("pump", Some(PERIOD), UNDATED), ("pump_dated", None, PERIOD)]
    {
        let mut link = Link::new(theirs, "valve");
        link.ask(1, Question { id: FIRST_ID, period, ..Question::default() });
        assert_eq!(link.wait_for_note(), Body::Period(answer));
        link.skip(SECOND);
        assert!(link.events.iter().any(|event| matches!(event, Event::DatingMismatch { .. })));
    }
}

#[test]
fn a_beacon_after_a_jump_has_the_last_period_that_was_believed() {
    let mut link = Link::new("pump_dated", "valve");
    link.theirs.confirm_clock(link.now);
    link.skip(SECOND);
    link.now = link.now + 60 * DAY;
    link.theirs.catch_up(link.now);
    let beacon = link.wait_for(|heard| if let Heard::Beacon(it) = heard { Some(it) } else { None });
    assert_eq!(beacon.period, Some(PERIOD));
}

#[test]
fn a_dated_clock_past_the_last_period_does_not_say_that_it_is_undated() {
    let mut link = Link::new("pump_dated", "valve");
    link.now = link.now + 5 * DAY;
    link.ask(1, Question { id: FIRST_ID, period: None, ..Question::default() });
    assert_eq!(link.wait_for_note(), Body::Period(UNDATED - 1));
}
