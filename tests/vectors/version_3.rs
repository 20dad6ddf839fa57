//! The vectors in `v3/endpoint` and `v4/endpoint`. The first one's README says how a script is
//! played.

use nicbe::Error;

pub use crate::support::vectors::script;
use crate::vectors::Table;
use script::{PAUSE, Run, object, recorded_events, scripts};

fn cases(json: &str) -> Vec<Table> {
    let cases: Vec<Table> = serde_json::from_str(json).unwrap();
    assert!(!cases.is_empty());
    cases
}

#[track_caller]
fn assert_none(wrong: impl Iterator<Item = String>) {
    let wrong = Vec::from_iter(wrong);
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn each_frame_has_its_effect_and_one_with_a_counter_has_it_once() {
    assert!(scripts().count() > 40);
    assert_none(scripts().filter_map(|(name, script)| {
        let (mut run, after) = Run::up_to_frame(script);
        let frame = object(name);
        let outcome = run.finish(&frame, after);
        if matches!(frame[0], 4 | 5 | 0x10..=0x13 | 0x15 | 0x17 | 0x18) {
            assert_eq!(run.finish(&frame, "").refusals, [Error::Replayed], "{name}");
        }
        let is_right = outcome.refusals.is_empty() && outcome.is_that_of(name);
        (!is_right).then(|| format!("{name}: {outcome:?}"))
    }));
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let files =
        [include_str!("v3/endpoint/refusals.json"), include_str!("v4/endpoint/refusals.json")];
    assert_none(files.into_iter().flat_map(cases).filter_map(|case| {
        let (mut run, after) = Run::up_to_frame(&case["script"]);
        let mut outcome = run.finish(&object(&case["hex"]), after);
        // A sender that repeats a packet has missed its confirmation.
        if case["why"] == "a packet comes again" {
            outcome.answers.retain(|sort| sort != "confirmation");
        }
        // An authentic packet on a channel that has ended draws a request for a new one.
        if case["error"] == "ChannelClosed" {
            outcome.answers.retain(|sort| sort != "note_7");
        }
        let is_right = match outcome.refusals.first() {
            Some(error) => {
                !case["error"].is_empty() && format!("{error:?}").contains(&case["error"])
            }
            None => case["error"].is_empty(),
        };
        (!is_right || outcome.has_acted()).then(|| format!("{}: {outcome:?}", case["why"]))
    }));
}

#[test]
fn the_recorded_frames_give_their_messages() {
    for recording in cases(include_str!("v3/endpoint/recorded.json")) {
        let (mut run, _) = Run::up_to_frame(&recording["script"]);
        run.wait(PAUSE);
        assert_eq!(run.take().events.join(", "), recorded_events(&recording));
    }
}
