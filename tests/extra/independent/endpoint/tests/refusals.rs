//! The frames that must be refused. Wherever it can be, each is authentic, so only one check fails.

use super::samples::*;
use super::vectors::Vectors;
use super::*;
use crate::endpoint::channel::{CONTEXT, Channel};
use crate::endpoint::control::{Beacon, Body, GroupQuestion, Note};
use crate::endpoint::fields::EVERYONE;
use crate::endpoint::fragments::Fragment;
use crate::endpoint::packet::{Extension, IDS};
use crate::endpoint::speaker::opening_frame;
use crate::flip;
use crate::parcels::head::Head;
use crate::parcels::sealing::Draft;
use crate::parcels::wrap::Wrapping;
use crate::primitives::Scalar;
use crate::sealed::OPENING;

pub const SHORT: Failure = ("length", "Truncated");
pub const LONG: Failure = ("length", "TrailingBytes");
pub const FLAG: Failure = ("flag", "flag");
const PLACE: Failure = ("place", "party");
pub const TAG: Failure = ("tag", "Authentication");
pub const MAC: Failure = ("mac", "Authentication");
pub const SIGNATURE: Failure = ("signature", "BadSignature");
const COMMITMENT: Failure = ("commitment", "Commitment");
pub const REPLAY: Failure = ("replay", "Replayed");
pub const OUT: Failure = ("out", "SignerOut");
const NOT_OURS: Failure = ("recipient", "");

pub fn edited(bytes: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    edit(&mut bytes);
    bytes
}

pub fn cut(bytes: &[u8], by: usize) -> Vec<u8> {
    bytes[..bytes.len() - by].to_vec()
}

pub fn longer(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0]].concat()
}

pub fn add(vectors: &mut Vectors) {
    frames(vectors);
    openings(vectors);
    terms_of_openings(vectors);
    packets(vectors);
    extensions(vectors);
    confirmations(vectors);
    beacons_and_questions(vectors);
    notes(vectors);
}

fn frames(v: &mut Vectors) {
    let packet = v.object("packet");
    let unknown = "NotAnObject";
    v.refuse("a frame is empty", "pump *", &[], ("length", unknown));
    for first in [0x00, 0x03, 0xc1, 0xdf] {
        let error = if first < 0x80 { "UnsupportedVersion" } else { unknown };
        let why = format!("a frame starts with {first:02x}");
        v.refuse(
            &why,
            "pump opening *",
            &edited(&packet, |it| it[0] = first),
            ("first byte", error),
        );
    }
    let script = "pump padded opening_padded *";
    v.refuse("a padded frame has no 80", script, &longer(&packet), ("padding", unknown));
    v.refuse(
        "an unpadded link has a padded frame",
        "pump opening *",
        &v.object("packet_padded"),
        TAG,
    );
    let valve = speaker("valve");
    let huge =
        valve.packet(&short(), &Packet { plaintext: vec![0; 2866], ..message(FIRST_ID, None) });
    v.refuse("a packet has 2,880 bytes", "pump opening *", &huge, ("limit", unknown));

    let script = "pump opening * fragment_0 fragment_2";
    let good = fragment(3);
    let mut add = |why, frame: &[u8], failure| v.refuse(why, script, frame, failure);
    let range = ("fragment", unknown);
    let name = ("name", unknown);
    add("a fragment ends in its head", &good.bytes()[..5], ("length", unknown));
    add("a fragment has no data", &good.bytes()[..6], range);
    add("a fragment has k = 1", &Fragment { k: 1, ..good.clone() }.bytes(), range);
    add(
        "a fragment's object is too long",
        &Fragment { k: 64, data: vec![0; 46], ..good.clone() }.bytes(),
        range,
    );
    add(
        "a fragment is for place 1,056",
        &Fragment { to: 1056, ..good.clone() }.bytes(),
        ("place", unknown),
    );
    add("a fragment's data is changed", &flip(&good.bytes(), 20), name);
    add("a fragment has another's index", &Fragment { index: 4, ..good }.bytes(), name);

    let nested =
        |index| Fragment::of(valve.group(), &fragment(1).bytes(), EVERYONE, 2, index).bytes();
    v.step("fragment_of_a_fragment", &nested(0));
    let script = "pump opening fragment_0 fragment_2 fragment_of_a_fragment *";
    v.refuse("fragments give a fragment", script, &nested(1), ("first byte", unknown));
}

fn openings(v: &mut Vectors) {
    let valve = speaker("valve");
    let good = v.object("opening");
    let channel = short();
    let seal =
        |draft: Draft, context: &[u8]| draft.seal(OPENING, context, &channel.terms.bytes(), 1);
    let framed = |parcel: &[u8]| opening_frame(&channel, &[PUMP], parcel);
    let sealed = |draft: Draft| framed(&seal(draft, CONTEXT).0);
    let draft = || valve.draft(&channel, &[PUMP]);

    let mut add = |why, frame: &[u8], failure| v.refuse(why, "pump * packet", frame, failure);
    add("an opening ends in its head", &good[..4], SHORT);
    add("an opening is for place 2,048", &edited(&good, |it| it[1] = 8), PLACE);
    add("an opening's address is 2,048", &edited(&good, |it| it[3] = 8), ("address", "address"));
    add(
        "an opening's parcel has no version and kind",
        &framed(&good[7..]),
        ("version and kind", "UnsupportedVersion"),
    );
    add("an opening's signature is changed", &flip(&good, 1), SIGNATURE);
    add(
        "an opening has version 2's context",
        &framed(&seal(draft(), b"nicbe endpoint").0),
        COMMITMENT,
    );
    let author = ("author", "author");
    add("an opening is not signed", &sealed(Draft { key: None, ..draft() }), author);
    add(
        "an opening attaches its signer",
        &sealed(Draft { attaches_signer: true, ..draft() }),
        author,
    );
    let twice = vec![(&valve.view, &[PUMP][..]), (&valve.view, &[METER])];
    add("an opening has two parts", &sealed(Draft { audiences: twice, ..draft() }), author);
    add("an opening is for another member", &sealed(valve.draft(&channel, &[METER])), NOT_OURS);

    // Only a strict reader refuses a wrap that has the right key under another ρ.
    let (parcel, bound) = seal(draft(), CONTEXT);
    let (mut head, body) = Head::load(&parcel, OPENING).unwrap();
    let view = &LISTENERS["pump"].speaker.view;
    let keys = &[valve.view.cert(PUMP).unwrap()];
    let key = bound.content_key;
    let wrapping = Wrapping { view, keys, period: None, commitment: head.commitment };
    let points = wrapping.points([wrapping.rho(key) + Scalar::from(1); 3]);
    let mut pump = LISTENERS["pump"].device.clone().unwrap();
    let padded = wrapping.open(&pump, &pump.own[0], &[&points[..], &key].concat()).unwrap();
    head.parts.get_mut(&0).unwrap().wrap = [&points[..], &padded.content_key].concat();
    let forged = [&head.bytes(), body].concat();
    pump.is_strict = false;
    pump.open(OPENING, &forged, CONTEXT, None).unwrap();
    add("an opening's wrap has another ρ", &framed(&forged), COMMITMENT);

    v.refuse(
        "an opening's signer is revoked",
        "pump valve.revocation +600000 * packet",
        &good,
        ("missing", "SignerOut"),
    );
    let script = "pump_dated * packet_dated";
    let at = |period| valve.opening(&Channel { period: Some(period), ..dated() }, &[PUMP]);
    v.refuse("a dated group has an undated opening", script, &good, ("undated", "DatingMismatch"));
    v.refuse(
        "an opening's period is forgotten",
        script,
        &at(PERIOD - 2),
        ("forgotten", "Forgotten"),
    );
    v.refuse(
        "an opening is two periods ahead",
        script,
        &at(PERIOD + 2),
        ("future", "PeriodOutOfRange"),
    );
}

fn terms_of_openings(v: &mut Vectors) {
    let valve = speaker("valve");
    let channel = short();
    let good = channel.terms.bytes();
    let with = |readers: &[u16], is_signed| Terms { is_signed, ..terms(5, readers) }.bytes();
    for (why, plaintext, failure) in [
        ("an opening's flags are 04", edited(&good, |it| it[0] = 4), FLAG),
        ("an opening's plaintext is cut", cut(&good, 1), SHORT),
        ("an opening's plaintext goes on", longer(&good), LONG),
        (
            "an opening's readers end in 00",
            edited(&good, |it| drop(it.splice(25..27, [2, 1, 0]))),
            ("set", "Field"),
        ),
        ("an opening has no readers", with(&[], true), ("readers", "NotARecipient")),
        ("an opening's readers lack this one", with(&[METER], false), ("readers", "NotARecipient")),
        ("two readers have short tags", with(&[PUMP, METER], false), ("readers", "recipients")),
    ] {
        let parcel = valve.draft(&channel, &[PUMP]).seal(OPENING, CONTEXT, &plaintext, 1).0;
        v.refuse(why, "pump * packet", &opening_frame(&channel, &[PUMP], &parcel), failure);
    }

    let later = Vec::from_iter((11..19).map(|number| {
        let name = format!("opening_{number}");
        let channel = valve.channel(terms(number, &[PUMP]), None);
        v.step(&name, &valve.opening(&channel, &[PUMP]));
        name
    }));
    let script = format!("pump {} *", later.join(" "));
    v.refuse(
        "an opening is below 8 others",
        &script,
        &v.object("opening"),
        ("closed", "ChannelClosed"),
    );
    let script = "pump opening opening_11 opening_12 *";
    v.refuse("a packet's channel is third with its address", script, &v.object("packet"), TAG);
}

fn packets(v: &mut Vectors) {
    let valve = speaker("valve");
    let cloud = speaker("cloud");
    let packet = message(FIRST_ID, None);
    let good = v.object("packet");
    let prefix = packet.prefix(valve.group(), &short());
    let under = |edit: fn(&mut Vec<u8>)| packet.seal(&edited(&prefix, edit), &short(), &valve.key);
    let on = |channel: Channel| valve.packet(&channel, &packet);

    let mut add = |why, frame: &[u8], failure| v.refuse(why, "pump opening *", frame, failure);
    add("a packet ends in its head", &good[..5], SHORT);
    add("a packet has no room for a tag", &good[..13], SHORT);
    add("a packet's tag is changed", &flip(&good, 1), TAG);
    add("a packet's ciphertext is changed", &flip(&good, 9), TAG);
    add("a packet's confirm bit is cleared", &edited(&good, |it| it[0] ^= 0x20), TAG);
    add("a packet's id is changed", &edited(&good, |it| it[5] ^= 1), TAG);
    add("a packet is from place 1,921", &under(|it| it[0] |= 0x0f), PLACE);
    add("a packet has another group's bits", &under(|it| it[4] ^= 0x40), ("group tag", ""));
    add("a packet is for another reader", &under(|it| it[2] ^= 1), ("channel", ""));
    add("an undated packet has a period", &under(|it| it[3] ^= 0x08), ("period", ""));
    add(
        "a short tag is made without the link key",
        &on(Channel { link_key: None, ..short() }),
        TAG,
    );
    add("a packet is of another channel", &on(valve.channel(terms(4, &[PUMP]), None)), TAG);
    let signs = Terms { is_signed: true, ..short().terms };
    add("a signature stands for a short tag", &on(Channel { terms: signs, ..short() }), TAG);
    add(
        "a packet's id is far from any known",
        &valve.packet(&short(), &message(FIRST_ID + IDS, None)),
        TAG,
    );

    v.refuse("a packet has no channel", "pump *", &good, ("channel", ""));
    v.refuse("a packet comes again", "pump opening packet +60000 *", &good, REPLAY);
    let script = "pump opening packet opening_signed_for_one +60000 *";
    v.refuse(
        "an id comes again on another channel",
        script,
        &v.object("packet_signed_for_one"),
        REPLAY,
    );
    v.refuse("a packet's sender is revoked", "pump opening valve.revocation +600000 *", &good, OUT);
    let script = "pump require_signatures opening *";
    v.refuse("the reader requires signatures", script, &good, ("short tag", "signature"));

    let good = v.object("packet_signed");
    let mut add =
        |why, frame: &[u8], failure| v.refuse(why, "pump opening_signed *", frame, failure);
    add("a packet's signature is changed", &flip(&good, 1), SIGNATURE);
    add("a signed packet's ciphertext is changed", &flip(&good, 65), SIGNATURE);
    add("another reader signs a packet", &speaker("meter").packet(&signed(), &packet), SIGNATURE);
    let tags = Terms { is_signed: false, ..signed().terms };
    add(
        "a short tag stands for a signature",
        &cloud.packet(&Channel { terms: tags, ..signed() }, &packet),
        SHORT,
    );
    v.refuse(
        "an outside sender is revoked",
        "pump opening_signed cloud.revocation +600000 *",
        &good,
        OUT,
    );

    let at = |hours| valve.packet(&dated(), &message(FIRST_ID, Some(PERIOD + hours)));
    let script = "pump_dated opening_dated *";
    let no_period = ("period", "");
    v.refuse("a packet is two periods ahead", script, &at(2), no_period);
    v.refuse("a packet is eight periods ahead", script, &at(8), TAG);
    let stale = Channel { period: Some(PERIOD + 1), ..dated() };
    let frame = valve.packet(&stale, &message(FIRST_ID, stale.period));
    v.refuse("a packet has the last period's keys", script, &frame, TAG);
    v.refuse(
        "a packet's period is forgotten",
        "pump_dated opening_dated +7300000 *",
        &at(0),
        no_period,
    );
    v.refuse(
        "a packet is before its opening",
        "pump_dated opening_an_hour_ahead *",
        &at(0),
        no_period,
    );
}

fn extensions(v: &mut Vectors) {
    let valve = speaker("valve");
    let none = Extension::default();
    let seal = |packet: Packet| valve.packet(&short(), &packet);
    let raw = |extension: &[u8]| {
        let packet = message(FIRST_ID, None);
        let head = edited(&packet.prefix(valve.group(), &short()), |it| it[0] |= 0x10);
        packet.seal(&[&head, extension].concat(), &short(), &valve.key)
    };
    let count = ("count", "segment");
    let late = ("deadline", "PastDeadline");
    let other_id =
        Packet { id: FIRST_ID, ..extended(Extension { id: Some(FIRST_ID + 1), ..none }) };
    let stretched = edited(&seal(with_deadline(START - 60_001, 60)), |it| it[15] += 1);
    for (why, frame, failure) in [
        ("an extension has no flag", raw(&[0]), FLAG),
        ("an extension has the flag 80", raw(&[0x80]), FLAG),
        ("a packet ends in its extension", v.object("packet_whole_id")[..12].to_vec(), SHORT),
        ("a whole id does not end in the head's", seal(other_id), ("id", "id")),
        ("a message has one segment", seal(segment(NAME, 0, 1)), count),
        ("a message has 1,025 segments", seal(segment(NAME, 0, 1025)), count),
        ("a segment's index is its count", seal(segment(NAME, 2, 2)), count),
        ("a deadline passed a millisecond ago", seal(with_deadline(START - 60_001, 60)), late),
        (
            "a deadline is from a clock too far ahead",
            seal(with_deadline(START + 120_001, 60)),
            late,
        ),
        ("a deadline is put off", stretched, TAG),
        (
            "a lifetime is 2³² seconds",
            seal(with_deadline(START, 1 << 32)),
            ("lifetime", "lifetime"),
        ),
        (
            "a lifetime ends in 00",
            raw(&[&[4][..], &START.to_be_bytes(), &[0xbc, 0]].concat()),
            ("varint", "Field"),
        ),
        (
            "a piece is no piece",
            seal(extended(Extension { is_piece: true, ..none })),
            ("version and kind", "NotAnObject"),
        ),
    ] {
        v.refuse(why, "pump opening *", &frame, failure);
    }
    let forged = flip(&given("meter.revocation"), 1);
    let piece = Packet { plaintext: forged, ..extended(Extension { is_piece: true, ..none }) };
    v.refuse("a piece in a packet is forged", "pump opening *", &seal(piece), SIGNATURE);
    let renumbered = edited(&v.object("segment_0"), |it| it[16] = 1);
    v.refuse("a segment is given another index", "pump opening segment_0 *", &renumbered, TAG);
}

/// A script cannot know the receipt of a message that the crate has sent, so none of these gets as
/// far as a good MAC. The tests in `reading` cover that.
fn confirmations(v: &mut Vectors) {
    let pump = speaker("pump");
    let message = (FIRST_ID, NAME);
    let good = pump.confirmation(CLOUD, false, &[message]);
    let count = ("length", "count");
    for (why, frame, failure) in [
        ("a confirmation ends in its head", good[..3].to_vec(), SHORT),
        ("a confirmation has no mac", good[..4].to_vec(), count),
        ("a confirmation has part of a mac", longer(&good), count),
        ("a confirmation has 6 macs", pump.confirmation(CLOUD, false, &[message; 6]), count),
        (
            "a confirmation is for everyone",
            edited(&good, |it| drop(it.splice(2..4, [7, 0xff]))),
            PLACE,
        ),
        ("a confirmation is for another", pump.confirmation(VALVE, false, &[message]), NOT_OURS),
        ("a confirmation is of nothing that waits", good, MAC),
    ] {
        v.refuse(why, "cloud *", &frame, failure);
    }
}

fn beacons_and_questions(v: &mut Vectors) {
    let valve = speaker("valve");
    let cloud = speaker("cloud");
    let meter = speaker("meter");
    let good = Beacon { view: [0; 4], pages: vec![page()], ..valve.beacon(10) };
    let sign = |beacon: Beacon| valve.signed(&beacon.bytes());
    let frame = v.object("beacon_with_page");
    let impostor = Speaker { key: meter.key.clone(), ..valve.clone() };
    for (why, frame, failure) in [
        ("a beacon is cut", cut(&frame, 1), SHORT),
        ("a beacon goes on", longer(&frame), LONG),
        ("a beacon's signature is changed", flip(&frame, 1), SIGNATURE),
        ("a beacon is signed by another", impostor.signed(&good.bytes()), SIGNATURE),
        (
            "a beacon is another group's",
            sign(Beacon { group: [0; 2], ..good.clone() }),
            ("group tag", "WrongGroup"),
        ),
        ("a beacon is from party 0", sign(Beacon { from: 0, ..good.clone() }), ("party", "party")),
        ("a beacon has another serial", sign(Beacon { serial: 2, ..good.clone() }), ("serial", "")),
        ("a beacon has the flag 04", valve.signed(&edited(&good.bytes(), |it| it[18] = 4)), FLAG),
        (
            "a beacon's period is 2²⁰",
            sign(Beacon { period: Some(1 << 20), ..good.clone() }),
            ("period", "Period"),
        ),
        (
            "a beacon has 5 pages",
            sign(Beacon { pages: vec![page(); 5], ..good.clone() }),
            ("count", "count"),
        ),
        (
            "a beacon's page is no summary",
            sign(Beacon { pages: vec![vec![0; 16]], ..good.clone() }),
            ("version and kind", "NotAnObject"),
        ),
    ] {
        v.refuse(why, "pump *", &frame, failure);
    }
    v.refuse("a beacon has a used counter", "pump beacon +60000 *", &frame, REPLAY);

    let sign = |asked: GroupQuestion| cloud.signed(&asked.bytes());
    let frame = v.object("poll");
    for (why, frame, failure) in [
        ("a poll is cut", cut(&frame, 1), SHORT),
        ("a poll goes on", longer(&frame), LONG),
        ("a poll's signature is changed", flip(&frame, 1), SIGNATURE),
        ("a poll is signed by a reader", meter.signed(&group_question().bytes()), SIGNATURE),
        (
            "a poll's period has the flag 02",
            cloud.signed(&edited(&group_question().bytes(), |it| it[27] = 2)),
            FLAG,
        ),
        (
            "a poll is for others",
            sign(GroupQuestion { late: [METER].into(), ..group_question() }),
            NOT_OURS,
        ),
    ] {
        v.refuse(why, "pump opening_signed *", &frame, failure);
    }
    v.refuse("a poll comes again", "pump opening_signed poll +600000 *", &frame, REPLAY);
    v.refuse("a poll's sender is revoked", "pump cloud.revocation +600000 *", &frame, OUT);
}

fn notes(v: &mut Vectors) {
    let valve = speaker("valve");
    let cloud = speaker("cloud");
    let pump = speaker("pump");
    let share = Body::Share { shortfall: 255 };
    let good = v.object("note_2");
    let under = |edit: fn(&mut Vec<u8>)| valve.with_mac(PUMP, &edited(&cut(&good, 8), edit));
    let request = Body::Opening { address: 1024, shortfall: 255, is_signed: false };
    let flagged = edited(&cut(&valve.note(PUMP, 10, request), 8), |it| it[15] = 2);
    let counted = Body::Used { id: None, highest_id: 1 << 60, highest_counter: 0 };
    let counted = Note { from: VALVE, to: PUMP, counter: Some(10), body: counted }.bytes();
    let wide = Body::Opening { address: 2048, shortfall: 255, is_signed: false };
    // The pump's own note, with its two places exchanged.
    let reflected = edited(&pump.note(VALVE, 10, share), |it| it[..4].copy_from_slice(&good[..4]));
    for (why, frame, failure) in [
        ("a note is cut", cut(&good, 1), SHORT),
        ("a note goes on", longer(&good), LONG),
        ("a note's mac is changed", flip(&good, 1), MAC),
        ("a note's counter is changed", flip(&good, 10), MAC),
        ("a note has a third party's mac", speaker("meter").with_mac(PUMP, &cut(&good, 8)), MAC),
        ("a note is sent back to its writer", reflected, MAC),
        ("a note has form 15", under(|it| it[0] = 0x1f), ("first byte", "form")),
        ("a note's spare bits are set", under(|it| it[1] |= 0x40), ("flag", "form")),
        ("a note is for everyone", under(|it| drop(it.splice(2..4, [0x0f, 0xff]))), PLACE),
        ("a note is for another", valve.note(METER, 10, share), NOT_OURS),
        ("an outside sender asks for a share", cloud.note(PUMP, 10, share), ("role", "WrongRole")),
        ("form 3 has the flag 02", valve.with_mac(PUMP, &flagged), FLAG),
        ("form 3 has the address 2,048", valve.note(PUMP, 10, wide), ("address", "address")),
        ("form 4 has a counter", valve.with_mac(PUMP, &counted), LONG),
        ("form 4's mac is changed", flip(&v.object("note_4_from_a_sender"), 1), MAC),
        (
            "form 5 has the period 2²⁰",
            valve.note(PUMP, 10, Body::Period(1 << 20)),
            ("period", "Period"),
        ),
    ] {
        v.refuse(why, "pump *", &frame, failure);
    }
    let asked = pump.note(CLOUD, 10, Body::Question(question(FIRST_ID)));
    v.refuse("an outside sender is asked a question", "cloud *", &asked, ("role", "WrongRole"));
    v.refuse("a note comes again", "pump note_2 +600000 *", &good, REPLAY);
    v.refuse("a note has a beacon's counter", "pump beacon +60000 *", &good, REPLAY);
    v.refuse("a note's writer is revoked", "pump valve.revocation +600000 *", &good, OUT);
}
