//! The frames that must be accepted.

use super::vectors::Vectors;
use super::*;
use crate::endpoint::channel::Channel;
use crate::endpoint::control::{Beacon, Body, GroupQuestion, Question};
use crate::endpoint::fields::{EVERYONE, first, place};
use crate::endpoint::fragments::Fragment;
use crate::endpoint::packet::{Deadline, Extension, IDS, Segment};
use crate::endpoint::peers::view_digest;

pub const NAME: [u8; 8] = *b"segments";
pub const ASKED_ID: u64 = FIRST_ID + 5 * IDS;

/// The valve's, to the pump alone.
pub fn short() -> Channel {
    speaker("valve").channel(terms(5, &[PUMP]), None)
}

/// The cloud's, to the pump and the meter.
pub fn signed() -> Channel {
    speaker("cloud").channel(terms(1030, &[PUMP, METER]), None)
}

pub fn dated() -> Channel {
    speaker("valve").channel(terms(6, &[PUMP]), Some(PERIOD))
}

pub fn extended(extension: Extension) -> Packet {
    Packet { extension, ..message(extension.id.unwrap_or(FIRST_ID), None) }
}

pub fn segment(name: [u8; 8], index: u16, count: u16) -> Packet {
    extended(Extension { segment: Some(Segment { name, index, count }), ..Extension::default() })
}

pub fn with_deadline(sent: u64, lifetime: usize) -> Packet {
    extended(Extension { deadline: Some(Deadline { sent, lifetime }), ..Extension::default() })
}

pub fn question(id: u64) -> Question {
    Question { id, channel: first(&short().id), ..Question::default() }
}

pub fn group_question() -> GroupQuestion {
    let question = Question { channel: first(&signed().id), ..question(FIRST_ID) };
    GroupQuestion { from: CLOUD, counter: 2000, question, late: [PUMP, METER].into() }
}

/// A page about senders that knows of none.
pub fn page() -> Vec<u8> {
    [&[2, 0x31], speaker("valve").view.name.tag(), &[0, 0], b"salt", &[0, 1, 1, 0]].concat()
}

/// Any three of these give a packet of 120 bytes.
pub fn fragment(index: u8) -> Fragment {
    let valve = speaker("valve");
    let plaintext = TEXT.repeat(15);
    let packet = valve.packet(&short(), &Packet { plaintext, ..message(FIRST_ID, None) });
    Fragment::of(valve.group(), &packet, place(PUMP), 3, index)
}

pub fn add(vectors: &mut Vectors) {
    channels(vectors);
    extensions(vectors);
    fragments(vectors);
    controls(vectors);
}

fn channels(v: &mut Vectors) {
    let valve = speaker("valve");
    let cloud = speaker("cloud");
    let packet = message(FIRST_ID, None);
    v.value("group", "digest", hex::encode(valve.group()));
    v.value("group", "view_digest", hex::encode(view_digest(&valve.view)));
    v.value("group", "link_key", hex::encode(valve.link_key(PUMP)));

    for (suffix, reader, sender, channel) in [
        ("", "pump", &valve, short()),
        ("_signed", "pump", &cloud, signed()),
        ("_dated", "pump_dated", &valve, dated()),
    ] {
        let opening = format!("opening{suffix}");
        let name = format!("packet{suffix}");
        let frame = sender.packet(&channel, &message(FIRST_ID, channel.period));
        let readers = Vec::from_iter(channel.terms.readers.iter().copied());
        v.step(&name, &frame);
        v.accept(&opening, &format!("{reader} * {name}"), &sender.opening(&channel, &readers));
        v.accept(&name, &format!("{reader} {opening} *"), &frame);
        v.value(&opening, "plaintext", hex::encode(channel.terms.bytes()));
        v.value(&opening, "channel_id", hex::encode(channel.id));
        v.value(&name, "keys", hex::encode(channel.keys(PERIOD).concat()));
    }
    v.accept(
        "opening_for_one_late_reader",
        "pump * packet_signed",
        &cloud.opening(&signed(), &[PUMP]),
    );
    let mut misaddressed = v.object("opening");
    misaddressed[1..5].copy_from_slice(&[0, 2, 0, 9]);
    v.accept("opening_misaddressed", "pump * packet", &misaddressed);

    let alone = valve.channel(Terms { is_signed: true, ..terms(7, &[PUMP]) }, None);
    v.step("opening_signed_for_one", &valve.opening(&alone, &[PUMP]));
    let script = "pump require_signatures opening_signed_for_one *";
    v.accept("packet_signed_for_one", script, &valve.packet(&alone, &packet));
    v.accept(
        "packet_on_the_second_highest",
        "pump opening opening_signed_for_one *",
        &v.object("packet"),
    );

    let once = Packet { is_to_be_confirmed: false, plaintext: vec![], ..packet.clone() };
    v.accept("packet_empty_and_once", "pump opening *", &valve.packet(&short(), &once));
    let next = valve.packet(&short(), &message(FIRST_ID + 3, None));
    v.accept("packet_whose_id_carries", "pump opening *", &next);

    let at = |hours| valve.packet(&dated(), &message(FIRST_ID, Some(PERIOD + hours)));
    v.accept("packet_an_hour_ahead", "pump_dated opening_dated *", &at(1));
    v.accept("packet_an_hour_late", "pump_dated opening_dated +7100000 *", &at(0));
    v.accept("packet_after_11_hours", "pump_dated opening_dated +39600000 *", &at(11));
    v.value("packet_after_11_hours", "chain", hex::encode(dated().at(PERIOD + 11).terms.chain));
    v.step("opening_an_hour_ahead", &valve.opening(&dated().at(PERIOD + 1), &[PUMP]));
    let script = "pump_dated opening_an_hour_ahead * opening_an_hour_ahead packet_dated";
    v.accept("opening_with_an_earlier_key", script, &v.object("opening_dated"));

    v.step("opening_padded", &[&v.object("opening")[..], &[0x80]].concat());
    let padded = [&v.object("packet")[..], &[0x80, 0, 0, 0]].concat();
    v.accept("packet_padded", "pump padded opening_padded *", &padded);
}

fn extensions(v: &mut Vectors) {
    let valve = speaker("valve");
    let none = Extension::default();
    let seal = |packet: Packet| valve.packet(&short(), &packet);
    let id = Some(FIRST_ID + 3 * IDS);
    let salt = Some(*b"salt");
    v.accept("packet_whole_id", "pump opening *", &seal(extended(Extension { id, ..none })));
    let next = seal(message(FIRST_ID + 3 * IDS + 1, None));
    v.accept("packet_near_the_highest_id", "pump opening packet_whole_id +60000 *", &next);
    v.accept("packet_salted", "pump opening *", &seal(extended(Extension { salt, ..none })));

    v.accept("packet_deadline", "pump opening *", &seal(with_deadline(START, 3600)));
    v.accept("packet_just_in_time", "pump opening *", &seal(with_deadline(START - 60_000, 60)));
    v.accept(
        "packet_from_a_clock_ahead",
        "pump opening *",
        &seal(with_deadline(START + 120_000, 60)),
    );

    v.step("segment_0", &seal(segment(NAME, 0, 2)));
    v.accept("segment_1", "pump opening * segment_0", &seal(segment(NAME, 1, 2)));

    let piece = Packet {
        plaintext: given("meter.revocation"),
        ..extended(Extension { is_piece: true, ..none })
    };
    v.accept("packet_piece", "pump opening *", &seal(piece));

    let deadline = Some(Deadline { sent: START, lifetime: u32::MAX as usize });
    let full = |index| {
        let segment = Some(Segment { name: NAME, index, count: 2 });
        speaker("cloud")
            .packet(&signed(), &extended(Extension { id, segment, deadline, salt, ..none }))
    };
    v.step("segment_0_with_all", &full(0));
    v.accept("segment_1_with_all", "pump opening_signed segment_0_with_all *", &full(1));
}

fn fragments(v: &mut Vectors) {
    v.step("fragment_0", &Fragment { left: 15, ..fragment(0) }.bytes());
    v.step("fragment_2", &Fragment { to: EVERYONE, is_near: true, ..fragment(2) }.bytes());
    for index in [1, 3, 127] {
        let script = "pump opening * fragment_0 fragment_2";
        v.accept(&format!("fragment_{index}"), script, &fragment(index).bytes());
    }
}

fn controls(v: &mut Vectors) {
    let valve = speaker("valve");
    let cloud = speaker("cloud");
    let pump = speaker("pump");
    let mut add = |name: &str, script: &str, frame: Vec<u8>, answer: &str| {
        v.accept(name, script, &frame);
        v.value(name, "answer", answer);
    };
    let beacon = |beacon: Beacon| valve.signed(&beacon.bytes());
    let same = valve.beacon(10);
    add("beacon", "pump *", beacon(same.clone()), "");
    add("beacon_that_asks", "pump *", beacon(Beacon { asks: true, ..same.clone() }), "beacon");
    add(
        "beacon_dated",
        "pump_dated *",
        beacon(Beacon { period: Some(PERIOD), ..same.clone() }),
        "",
    );
    let other = Beacon { view: [0; 4], ..same };
    add("beacon_other_view", "pump *", beacon(other.clone()), "beacon");
    add("beacon_with_page", "pump *", beacon(Beacon { pages: vec![page()], ..other }), "piece");
    add("poll", "pump opening_signed *", cloud.signed(&group_question().bytes()), "note_1");

    let asked = |question| valve.note(PUMP, 10, Body::Question(question));
    add("note_0", "pump opening *", asked(question(ASKED_ID)), "note_1");
    let later = Question { period: Some(PERIOD + 2), ..question(FIRST_ID) };
    add("note_0_from_a_clock_ahead", "pump_dated *", asked(later), "note_5");
    let channel = Some([1; 4]);
    let missing = Body::Missing { id: FIRST_ID, first: 32, missing: 5, shortfall: 2, channel };
    add("note_1", "cloud *", pump.note(CLOUD, 10, missing), "");
    add("note_2", "pump *", valve.note(PUMP, 10, Body::Share { shortfall: 255 }), "piece");
    let opening = Body::Opening { address: 1024, shortfall: 255, is_signed: false };
    add("note_3", "cloud *", pump.note(CLOUD, 10, opening), "");
    let used = Body::Used { id: None, highest_id: 1 << 60, highest_counter: 0 };
    add("note_4", "cloud *", pump.note(CLOUD, 0, used), "restored");
    add("note_4_from_a_sender", "pump *", cloud.note(PUMP, 0, used), "restored");
    let period = Body::Period(PERIOD + 5);
    add("note_5", "pump_dated *", valve.note(PUMP, 10, period), "clock_mismatch");

    let frame = valve.packet(&short(), &message(ASKED_ID, None));
    v.accept("packet_near_the_id_asked_about", "pump opening note_0 +1000 *", &frame);

    // These two ask about a message that has been delivered.
    let receipt = message(FIRST_ID, None).receipt(&short(), &v.object("packet"));
    let id = Some((FIRST_ID, Some(receipt)));
    let used = Body::Used { id, highest_id: FIRST_ID, highest_counter: 10 };
    for (name, receipt, reply) in [
        (
            "note_0_delivered",
            first(&receipt),
            pump.confirmation(VALVE, false, &[(FIRST_ID, receipt)]),
        ),
        ("note_0_other_receipt", [9; 4], pump.note(VALVE, 0, used)),
    ] {
        v.accept(
            name,
            "pump opening packet +60000 *",
            &asked(Question { receipt, ..question(FIRST_ID) }),
        );
        v.value(name, "reply", hex::encode(reply));
    }
}
