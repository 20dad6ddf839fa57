//! No cut or changed frame of a transfer is acted on, and none stops the true frame that follows.

use std::time::Duration;

use nicbe::Error;
use nicbe::endpoint::{Event, Output, To};

use super::version_3::damaged_frames;
use crate::support::user;
use crate::support::vectors::transfers::{Run, object};

/// Time enough for an endpoint to afford another signature.
const GAP: Duration = Duration::from_millis(60);

/// Gives each damaged copy and then the true frame. Says how many were refused before that one.
fn sweep(run: &mut Run, frame: &[u8]) -> usize {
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
    let refusals = run.refusals.len();
    run.handle(frame);
    refusals
}

#[test]
fn notices_vouchings_shards_and_roll_calls() {
    let accepted = "small.offer small.first_call small.vouching accept";
    for (steps, name, expected) in [
        ("", "small.offer", (0, 1)),
        ("small.offer", "small.first_call", (0, 1)),
        ("small.offer small.first_call", "small.vouching", (1, 0)),
        (accepted, "small.cancel", (1, 1)),
        (&format!("{accepted} small.shard_0"), "small.shard_1", (2, 0)),
        (&format!("{accepted} small.shard_1"), "small.shard_200", (2, 0)),
        (accepted, "small.call", (0, 1)),
    ] {
        let mut run = Run::new(&format!("pump opening {steps}"));
        let frame = run.adapted(&object(name));
        sweep(&mut run, &frame);
        assert_eq!((run.events.len(), run.answers.len()), expected, "{name}: {:?}", run.events);
    }
}

/// Gives `to` what `from` has to send, up to its first frame that starts with `last`, which it
/// gives back instead.
fn carry(from: &mut Run, to: &mut Run, last: u8) -> Option<Vec<u8>> {
    while let Some(output) = from.endpoint.poll(from.now) {
        match output {
            Output::Transmit { frame, .. } if frame[0] == last => return Some(frame),
            Output::Transmit { frame, .. } => to.endpoint.handle_frame(&frame, to.now),
            Output::Event(Event::BlockWanted { id, len, .. }) => {
                from.endpoint.supply(id, 0, &vec![0; len], from.now).unwrap()
            }
            Output::Event(Event::Offered(it)) => {
                _ = from.endpoint.cancel_transfer(it.id(), from.now)
            }
            _ => {}
        }
    }
    None
}

/// A vector cannot hold a reply that an endpoint waits for, so the pump makes two: one with its
/// nonce, and one that declines.
#[test]
fn replies() {
    for len in [24, 16] {
        let [mut cloud, mut pump] = ["cloud", "pump"].map(Run::new);
        let day = Duration::from_secs(86_400);
        cloud.endpoint.offer(To::Only(&[user("pump")]), 24, b"", day, cloud.now).unwrap();
        let reply = (0..9).find_map(|_| {
            carry(&mut cloud, &mut pump, 0);
            let reply = carry(&mut pump, &mut cloud, 0x16)?;
            if reply.len() != len {
                cloud.endpoint.handle_frame(&reply, cloud.now);
            }
            Some(reply).filter(|reply| reply.len() == len)
        });
        let refusals = sweep(&mut cloud, &reply.unwrap());
        assert_eq!(cloud.refusals.len(), refusals, "the true reply was refused");
        assert!(!cloud.refusals.contains(&Error::Replayed), "a damaged reply was taken");
        let has_ended = matches!(&cloud.events[..], [event] if event.ends_with("Declined"));
        assert_eq!(has_ended, len == 16, "{:?}", cloud.events);
    }
}
