//! No cut or changed frame of an endpoint is acted on, and none stops the true frame that follows.

use std::time::Duration;

use nicbe::Error;
use nicbe::endpoint::{Delivery, To};

use super::sweep::damaged_copies;
use crate::support::user;
use crate::vectors::version_3::script::{Outcome, PAUSE, Run, TEXT, fact, object};

/// The longest head whose fields are not whole bytes.
const PACKED_LEN: usize = 6;
/// Time enough for an endpoint to afford another opening's pairings.
const GAP: Duration = Duration::from_millis(300);

/// The bits at a frame's start that are only advice to those who pass it on, or overhear it.
fn unauthenticated(frame: &[u8]) -> &'static [u8] {
    match frame[0] {
        // `to` and `address`.
        6 => &[0, 0xff, 0xff, 0xff, 0xff],
        // `near` and `left`.
        0xe0.. => &[0x10, 0, 0, 0x0f],
        _ => &[],
    }
}

/// The usual damage, and a change to each bit of the head.
pub fn damaged_frames(frame: &[u8]) -> impl Iterator<Item = (Vec<u8>, String)> {
    let bits = (0..8 * PACKED_LEN).map(|bit| {
        let mut copy = frame.to_vec();
        copy[bit / 8] ^= 0x80 >> (bit % 8);
        (copy, format!("bit {bit} changed"))
    });
    let advice = unauthenticated(frame).iter().chain(std::iter::repeat(&0));
    damaged_copies(frame).chain(bits).filter(move |(copy, _)| {
        let mut bytes = copy.iter().zip(frame).zip(advice.clone());
        copy.len() != frame.len() || bytes.any(|((a, b), advice)| (a ^ b) & !advice != 0)
    })
}

/// Gives each damaged copy, and then the steps that would follow the true frame.
fn sweep(run: &mut Run, frame: &[u8], after: &str, has_acted: impl Fn(&Outcome) -> bool) {
    run.take();
    for (copy, damage) in damaged_frames(frame) {
        run.handle(&copy);
        run.play(after);
        run.wait(GAP);
        let outcome = run.take();
        let is_unchecked = outcome.refusals.iter().any(|error| matches!(error, Error::Limit(_)));
        assert!(!has_acted(&outcome) && !is_unchecked, "{frame:02x?} with {damage}: {outcome:?}");
    }
}

fn sweep_vectors(names: &[&str]) {
    for name in names {
        let (mut run, after) = Run::up_to_frame(fact(name, "script").unwrap());
        let frame = object(name);
        // A reader that has part of a message asks for the rest.
        let is_request = |sort: &String| name.starts_with("segment") && sort == "note_1";
        // A beacon that does not verify may be from another key with its slot and serial, which
        // is shown the public piece of the key that holds them.
        let is_shown =
            |sort: &String| name.starts_with("beacon") && ["piece", "beacon"].contains(&&sort[..]);
        let is_harmless = |sort: &String| is_request(sort) || is_shown(sort);
        sweep(&mut run, &frame, after, |outcome| {
            outcome.has_acted()
                && !(outcome.events.is_empty() && outcome.answers.iter().all(is_harmless))
        });
        run.wait(PAUSE);
        run.take();
        // A counter that a damaged copy had used up would be refused here.
        let outcome = run.finish(&frame, after);
        let is_taken = outcome.refusals.is_empty() || outcome.has_acted();
        assert!(
            is_taken && Some(&outcome.events.join(", ")[..]) == fact(name, "events"),
            "{name}: {outcome:?}"
        );
    }
}

#[test]
fn openings() {
    sweep_vectors(&["opening", "opening_signed", "opening_dated"]);
}

#[test]
fn packets_with_each_tag_and_extension() {
    sweep_vectors(&["packet", "packet_signed", "packet_dated", "packet_empty_and_once"]);
    sweep_vectors(&["packet_whole_id", "packet_salted", "packet_deadline", "packet_piece"]);
    sweep_vectors(&["segment_1", "segment_1_with_all"]);
    sweep_vectors(&["replacement_3", "replacement_with_long_offset", "segment_of_a_replacement"]);
}

/// The trailer is not authenticated, so either of its values will do.
#[test]
fn downlinks() {
    let name = "packet_as_the_last_downlink";
    let (mut run, after) = Run::up_to_frame(fact(name, "script").unwrap());
    let frame = object(name);
    let with_more = object("packet_as_a_downlink_with_more");
    for (copy, damage) in damaged_frames(&frame).filter(|(copy, _)| *copy != with_more) {
        run.handle(&copy);
        assert_eq!(run.take().events, [""; 0], "{damage}");
    }
    assert_eq!(run.finish(&frame, after).events.len(), 1);
}

#[test]
fn fragments() {
    sweep_vectors(&["fragment_1", "fragment_127"]);
}

#[test]
fn signed_frames_and_notes() {
    sweep_vectors(&["beacon_dated", "beacon_with_page", "poll", "readers"]);
    sweep_vectors(&["note_0", "note_1", "note_2", "note_3", "note_4", "note_5"]);
    sweep_vectors(&["note_5_undated_to_dated", "note_7"]);
}

/// A vector cannot hold a confirmation that an endpoint waits for, so the pump makes one.
#[test]
fn confirmations() {
    let [mut cloud, mut pump] = ["cloud", "pump"].map(|name| Run::up_to_frame(name).0);
    let delivery = Delivery::confirmed(Duration::from_secs(3600));
    cloud.endpoint.send(To::Only(&[user("pump")]), TEXT, delivery, cloud.now).unwrap();
    cloud.wait(GAP);
    cloud.take().frames.iter().for_each(|frame| pump.handle(frame));
    pump.wait(GAP);
    let confirmation = pump.take().frames.remove(0);
    assert_eq!(confirmation.len(), 12);

    let is_confirmed = |outcome: &Outcome| outcome.answers.contains(&"confirmed".into());
    sweep(&mut cloud, &confirmation, "", is_confirmed);
    assert!(is_confirmed(&cloud.finish(&confirmation, "")));
}
