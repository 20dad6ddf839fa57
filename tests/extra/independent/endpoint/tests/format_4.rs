//! The vectors in `v4/endpoint`: series, the end of a channel, lists of readers, and who may talk
//! to whom.

use super::refusals::*;
use super::samples::*;
use super::vectors::Vectors;
use super::*;
use crate::endpoint::control::{Beacon, Body, Question, Readers, UNDATED};
use crate::endpoint::fields::first;
use crate::endpoint::listener::CHANNEL_LIFE;
use crate::endpoint::packet::{Deadline, Extension, LONG_OFFSET, Segment};
use crate::flip;

const REPLACED: Failure = ("replaced", "Replaced");
const CLOSED: Failure = ("closed", "ChannelClosed");

pub fn add(vectors: &mut Vectors) {
    series(vectors);
    forgotten_series(vectors);
    awaited_messages(vectors);
    ends_of_channels(vectors);
    lists_of_readers(vectors);
    outside_senders(vectors);
    dating(vectors);
    trailers(vectors);
}

/// The valve's message with the id `FIRST_ID + number`, whose series started `offset` ids earlier.
fn replacement(number: u64, offset: u64) -> Vec<u8> {
    let extension = Extension { series: Some(offset), ..Extension::default() };
    speaker("valve").packet(&short(), &Packet { extension, ..message(FIRST_ID + number, None) })
}

fn series(v: &mut Vectors) {
    v.accept("replacement_1", "pump opening packet +60000 *", &replacement(1, 1));
    v.accept("replacement_3", "pump opening *", &replacement(3, 3));
    let after = "pump opening replacement_3 +60000 *";
    v.accept("replacement_200", after, &replacement(200, 200));
    let other = "pump opening replacement_200 +60000 *";
    v.accept("replacement_in_another_series", other, &replacement(4, 2));
    v.refuse("a replacement is below the latest", other, &replacement(3, 3), REPLACED);
    v.refuse("a series' first message follows a later one", after, &v.object("packet"), REPLAY);
    v.refuse("a series' second message follows its third", after, &replacement(1, 1), REPLACED);

    for (name, offset) in [("longest_varint", LONG_OFFSET - 1), ("long_offset", LONG_OFFSET)] {
        let extension =
            Extension { id: Some(FIRST_ID + offset), series: Some(offset), ..Extension::default() };
        let name = format!("replacement_with_{name}");
        v.accept(&name, "pump opening *", &speaker("valve").packet(&short(), &extended(extension)));
    }
    let script = "pump opening replacement_with_long_offset +60000 *";
    v.refuse("a first message follows a far later one", script, &v.object("packet"), REPLAY);

    let with_all = |index| {
        let extension = Extension {
            id: Some(FIRST_ID + 300),
            segment: Some(Segment { name: NAME, index, count: 2 }),
            deadline: Some(Deadline { sent: START, lifetime: 3600 }),
            salt: Some(*b"salt"),
            series: Some(300),
            ..Extension::default()
        };
        speaker("cloud").packet(&signed(), &extended(extension))
    };
    let script = format!("pump opening_signed {} *", hex::encode(with_all(0)));
    v.accept("segment_of_a_replacement", &script, &with_all(1));

    let good = replacement(3, 3);
    let packet = message(FIRST_ID + 3, None);
    let with_offset =
        |bytes: &[u8]| packet.seal(&[&good[..7], bytes].concat(), &short(), &speaker("valve").key);
    let not_long = [&[0][..], &(LONG_OFFSET - 1).to_be_bytes()].concat();
    for (why, frame, failure) in [
        ("a series' offset is 0", replacement(3, 0), ("series", "series")),
        ("a packet ends before its series' offset", good[..7].to_vec(), SHORT),
        ("a series' offset is changed", edited(&good, |it| it[7] = 2), TAG),
        ("a series' offset ends in 00", with_offset(&[0x83, 0]), ("varint", "Field")),
        (
            "a series' offset has 6 bytes",
            with_offset(&[0x80, 0x80, 0x80, 0x80, 0x80, 1]),
            ("varint", "Field"),
        ),
        ("a short offset has the long form", with_offset(&not_long), ("series", "series")),
    ] {
        v.refuse(why, "pump opening *", &frame, failure);
    }
}

/// The 33rd series pushes out the first, whose latest id is `FIRST_ID + 10`.
fn forgotten_series(v: &mut Vectors) {
    let script = |count: u64| {
        let frames = (1..=count).map(|series| hex::encode(replacement(10 * series, 5)));
        format!("pump opening {} +60000 *", Vec::from_iter(frames).join(" "))
    };
    v.accept("replacement_below_32_series", &script(32), &replacement(2, 1));
    v.accept("replacement_above_the_floor", &script(33), &replacement(12, 1));
    v.refuse("a replacement is below the floor", &script(33), &replacement(2, 1), REPLACED);
}

/// As above, but the sender still awaits `FIRST_ID + 2`, so the first series is kept.
fn awaited_messages(v: &mut Vectors) {
    let ahead = |number: u64, series, awaited| {
        let extension = Extension { series, awaited: Some(awaited), ..Extension::default() };
        speaker("valve").packet(&short(), &Packet { extension, ..message(FIRST_ID + number, None) })
    };
    let good = ahead(100, None, 98);
    v.accept("packet_far_ahead", "pump opening *", &good);
    let script = |oldest: u64| {
        let frames = (1..=32).map(|series| replacement(10 * series, 5));
        let frames = frames.chain([ahead(330, Some(5), 330 - oldest)]).map(hex::encode);
        format!("pump opening {} +60000 *", Vec::from_iter(frames).join(" "))
    };
    v.accept("replacement_that_is_awaited", &script(2), &replacement(2, 1));
    v.refuse("a replacement is below the awaited one", &script(11), &replacement(2, 1), REPLACED);
    for (why, frame, failure) in [
        ("an awaited offset is 0", ahead(100, None, 0), ("awaited", "awaited")),
        ("a packet ends before its awaited offset", good[..8].to_vec(), SHORT),
        ("an awaited offset is changed", edited(&good, |it| it[8] = 2), TAG),
        ("an extension's second flags are 00", edited(&good, |it| it[7] = 0), FLAG),
        ("an extension's second flags are 03", edited(&good, |it| it[7] = 3), FLAG),
    ] {
        v.refuse(why, "pump opening *", &frame, failure);
    }
}

fn ends_of_channels(v: &mut Vectors) {
    let packet = v.object("packet");
    let name = "packet_just_before_the_end";
    v.accept(name, &format!("pump opening +{} *", CHANNEL_LIFE - 1), &packet);
    v.value(name, "answer", "note_7");
    let script = format!("pump opening +{CHANNEL_LIFE} *");
    v.refuse("a packet's channel has ended", &script, &packet, CLOSED);
    let script = format!("pump opening +{CHANNEL_LIFE} opening *");
    v.refuse("an ended channel is opened again", &script, &packet, CLOSED);

    let request = Body::NewChannel(first(&signed().id));
    let pump = speaker("pump");
    let good = pump.note(CLOUD, 10, request);
    v.accept("note_7", "cloud *", &good);
    v.value("note_7", "answer", "");
    let form_9 = pump.with_mac(CLOUD, &edited(&cut(&good, 8), |it| it[0] = 0x19));
    for (why, frame, failure) in [
        ("form 7 is cut", cut(&good, 1), SHORT),
        ("form 7 goes on", longer(&good), LONG),
        ("form 7's channel is changed", flip(&good, 9), MAC),
        ("a note has form 9", form_9, ("first byte", "form")),
    ] {
        v.refuse(why, "cloud *", &frame, failure);
    }
    v.refuse("form 7 comes again", "cloud note_7 +600000 *", &good, REPLAY);
    let frame = speaker("cloud").note(PUMP, 10, request);
    v.refuse("an outside sender asks for a new channel", "pump *", &frame, ("role", "WrongRole"));
}

fn lists_of_readers(v: &mut Vectors) {
    let cloud = speaker("cloud");
    let list = Readers { from: CLOUD, counter: 2000, address: 6, readers: [PUMP, METER].into() };
    let good = cloud.signed(&list.bytes());
    for (name, script) in [("readers", "valve *"), ("readers_with_this_one", "pump *")] {
        v.accept(name, script, &good);
        v.value(name, "answer", "");
    }
    let wide = Readers { address: 2048, ..list.clone() };
    let padded = edited(&list.bytes(), |it| drop(it.splice(13.., [2, 5, 0])));
    for (why, frame, failure) in [
        ("a list is cut", cut(&good, 1), SHORT),
        ("a list goes on", longer(&good), LONG),
        ("a list's readers are changed", flip(&good, 65), SIGNATURE),
        ("a list is signed by a reader", speaker("meter").signed(&list.bytes()), SIGNATURE),
        ("a list has the address 2,048", cloud.signed(&wide.bytes()), ("address", "address")),
        ("a list's readers end in 00", cloud.signed(&padded), ("set", "Field")),
    ] {
        v.refuse(why, "valve *", &frame, failure);
    }
    v.refuse("a list comes again", "valve readers +600000 *", &good, REPLAY);
    v.refuse("a list's sender is revoked", "valve cloud.revocation +600000 *", &good, OUT);
}

fn outside_senders(v: &mut Vectors) {
    let cloud = speaker("cloud");
    let exchange = |is_signed| {
        let channel = cloud.channel(Terms { is_signed, ..terms(8, &[PUMP]) }, None);
        let script = format!("pump {} *", hex::encode(cloud.opening(&channel, &[PUMP])));
        (script, cloud.packet(&channel, &message(FIRST_ID, None)))
    };
    let (script, frame) = exchange(true);
    v.accept("packet_from_a_sender_to_one", &script, &frame);
    let (script, frame) = exchange(false);
    v.refuse("an outside sender uses a short tag", &script, &frame, ("short tag", "signature"));
}

fn dating(v: &mut Vectors) {
    let valve = speaker("valve");
    let failure = ("dated", "DatingMismatch");
    v.refuse("an undated group has a dated opening", "pump *", &v.object("opening_dated"), failure);

    let beacon = |period| valve.signed(&Beacon { period, ..valve.beacon(10) }.bytes());
    let asked =
        |period| valve.note(PUMP, 10, Body::Question(Question { period, ..question(FIRST_ID) }));
    let clock = |period| valve.note(PUMP, 10, Body::Period(period));
    for (name, reader, frame, answer) in [
        ("beacon_dated_to_undated", "pump", beacon(Some(PERIOD)), "dating_mismatch"),
        ("beacon_undated_to_dated", "pump_dated", beacon(None), "dating_mismatch"),
        ("note_0_dated_to_undated", "pump", asked(Some(PERIOD)), "note_5"),
        ("note_0_undated_to_dated", "pump_dated", asked(None), "note_5"),
        ("note_5_dated_to_undated", "pump", clock(PERIOD), "dating_mismatch"),
        ("note_5_undated_to_dated", "pump_dated", clock(UNDATED), "dating_mismatch"),
    ] {
        v.accept(name, &format!("{reader} *"), &frame);
        v.value(name, "answer", answer);
    }
}

fn trailers(v: &mut Vectors) {
    let with = |name, trailer: &[u8]| [&v.object(name)[..], trailer].concat();
    let [opening, packet] = ["opening", "packet"].map(|name| {
        [&[1][..], &[0], &[0, 0xfe, 0x80, 0], &[2], &[]].map(|trailer| with(name, trailer))
    });
    let [_, last, all_three, ..] = &opening;
    v.step("opening_and_00", last);
    v.step("opening_with_every_trailer", all_three);
    let [more, last, all_three, two, none] = &packet;
    let downlink = "pump class_a opening_and_00 *";
    v.accept("packet_as_the_last_downlink", downlink, last);
    v.accept("packet_as_a_downlink_with_more", downlink, more);
    v.accept("packet_numbered", "pump numbered opening_and_00 *", two);
    let script = "pump class_a numbered padded opening_with_every_trailer *";
    v.accept("packet_with_every_trailer", script, all_three);
    let failure = ("trailer", "NotAnObject");
    v.refuse("a downlink ends in 02", downlink, two, failure);
    v.refuse("a downlink has no trailer", downlink, none, failure);
    v.refuse("a numbered frame is empty", "pump numbered *", &[], failure);
}
