//! The vectors in `v4/transfers`.

use crate::support::vectors::script::PAUSE;
use crate::support::vectors::transfers::{Run, object, refusals, samples};

#[test]
fn each_sample_gives_its_events_and_its_answer() {
    assert!(samples().len() > 30);
    for case in samples() {
        let run = Run::new(&case["script"]);
        assert_eq!(run.events.join(", "), case["events"], "{}", case["why"]);
        assert_eq!(run.answers.last(), Some(&object(&case["answer"])), "{}", case["why"]);
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    assert!(refusals().len() > 50);
    for case in refusals() {
        let mut run = Run::new(&case["script"]);
        let why = &case["why"];
        let before = (run.events.clone(), run.answers.clone());
        run.handle(&run.adapted(&object(&case["hex"])));
        run.wait(PAUSE);
        let error = run.refusals.first().map(|error| format!("{error:?}")).unwrap_or_default();
        assert!(error.contains(&case["error"]), "{why}: {error}");
        assert_eq!(error.is_empty(), case["error"].is_empty(), "{why}: {error}");
        assert_eq!((run.events, run.answers), before, "{why}");
    }
}
