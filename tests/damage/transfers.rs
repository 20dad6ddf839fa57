//! No cut or changed frame of a transfer is acted on, and none stops the true frame that follows.

use std::time::Duration;

use nicbe::Error;
use nicbe::endpoint::{Output, To};

use super::version_3::damaged_frames;
use crate::support::user;
use crate::vectors::transfers::{Run, object};

/// Time enough for an endpoint to afford another signature.
const GAP: Duration = Duration::from_millis(60);

/// Gives each damaged copy and then the true frame, and says what that one has led to.
fn sweep(mut run: Run, frame: &[u8]) -> (Vec<String>, usize) {
    (run.events, run.answers) = Default::default();
    for (copy, damage) in damaged_frames(frame) {
        run.handle(&copy);
        run.wait(GAP);
        let is_unchecked = run.refusals.iter().any(|error| matches!(error, Error::Limit(_)));
        let has_acted = !run.events.is_empty() || !run.answers.is_empty();
        assert!(
            !has_acted && !is_unchecked,
            "{damage}: {:?} {:?}",
            run.events,
            run.refusals.last()
        );
    }
    run.handle(frame);
    (run.events, run.answers.len())
}

#[test]
fn notices_shards_and_roll_calls() {
    for (steps, name, expected) in [
        ("", "small.offer", (1, 1)),
        ("small.offer", "small.cancel", (1, 1)),
        ("small.offer accept small.shard_0", "small.shard_1", (2, 0)),
        ("small.offer accept small.shard_1", "small.shard_200", (2, 0)),
        ("small.offer accept", "small.call", (0, 1)),
    ] {
        let (events, answers) = sweep(Run::new(&format!("pump opening {steps}")), &object(name));
        assert_eq!((events.len(), answers), expected, "{name}: {events:?}");
    }
}

/// A vector cannot hold a reply that an endpoint waits for, so the pump makes one.
#[test]
fn replies() {
    let [mut cloud, mut pump] = ["cloud", "pump"].map(Run::new);
    let to = [user("pump")];
    let day = Duration::from_secs(86_400);
    cloud.endpoint.offer(To::Only(&to), 24, b"", day, cloud.now).unwrap();
    // First the offer goes, and then the roll call.
    for steps in ["decline", ""] {
        while let Some(output) = cloud.endpoint.poll(cloud.now) {
            if let Output::Transmit { frame, .. } = output {
                pump.handle(&frame);
            }
        }
        pump.play(steps);
        cloud.endpoint.handle_frame(&pump.answers[0], cloud.now);
    }
    let (events, _) = sweep(cloud, &pump.answers[1]);
    assert!(matches!(&events[..], [event] if event.ends_with("Cancelled")), "{events:?}");
}
