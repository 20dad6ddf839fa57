//! Today's endpoint is held to the frames and saved states that `ca82c56` made. The README in
//! `vectors/v2-recorded` tells their story. Nothing here depends on when an endpoint speaks.

use std::collections::BTreeSet;

use serde_json::Value;

use super::air::{Air, Device, Frame, HOUR, MINUTE, Millis, tally};
use super::device::Station;

const MEMBERS: [&str; 3] = ["pump", "valve", "heater"];
const REMAINING: [&str; 4] = ["pump", "valve", "heater", "cloud"];

struct Recording {
    file: Value,
    /// From the first start to the moment at which every device was killed.
    before: Act,
    /// From the restart on.
    after: Act,
}

struct Act {
    start: Millis,
    frames: Vec<Frame>,
    outcomes: Vec<String>,
}

fn recordings() -> [Recording; 2] {
    let files = [
        include_str!("../vectors/v2-recorded/plain.json"),
        include_str!("../vectors/v2-recorded/dated.json"),
    ];
    files.map(|text| {
        let file: Value = serde_json::from_str(text).unwrap();
        Recording { before: Act::new(&file["before"]), after: Act::new(&file["after"]), file }
    })
}

impl Recording {
    fn bytes(&self, table: &str, name: &str) -> Vec<u8> {
        hex::decode(self.file[table][name].as_str().unwrap()).unwrap()
    }

    fn resume(&self, name: &str) -> Station {
        Station::resume(name, &self.bytes("saved", name), self.after.start)
    }
}

impl Act {
    fn new(act: &Value) -> Self {
        let lines = |name| serde_json::from_value::<Vec<String>>(act[name].clone()).unwrap();
        let frame = |line: &String| {
            let [at, from, heard_by, bytes] = line.split(' ').collect::<Vec<_>>()[..] else {
                panic!("{line} is not a frame");
            };
            let (at, bytes) = (at.parse().unwrap(), hex::decode(bytes).unwrap());
            let heard_by = heard_by.split(',').map(String::from).collect();
            Frame { at, from: from.into(), heard_by, bytes }
        };
        let frames = lines("frames").iter().map(frame).collect();
        Self { start: act["start"].as_u64().unwrap(), frames, outcomes: lines("outcomes") }
    }

    fn heard_by(&self, name: &str) -> impl Iterator<Item = &Frame> {
        self.frames.iter().filter(move |frame| frame.heard_by.iter().any(|it| it == name))
    }

    fn outcomes_at(&self, name: &str) -> impl Iterator<Item = &String> {
        self.outcomes.iter().filter(move |outcome| outcome.starts_with(name))
    }

    /// Plays to one device what it heard. It must send each confirmation that it sent then, which
    /// has only one form in bytes.
    fn play(&self, name: &str, station: Station) -> Air {
        let mut air = Air::new(self.start);
        air.add(name, station);
        for frame in self.heard_by(name) {
            air.run_to(frame.at);
            air.device(name).hear(&frame.bytes, frame.at);
        }
        air.run_to(air.now + 10 * MINUTE);
        let [then, now] = [&self.frames, &air.frames].map(|frames| confirmations(name, frames));
        assert!(then.is_subset(&now), "{name} did not send {:02x?}", then.difference(&now));
        assert_eq!(then.is_empty(), name == "cloud", "{name}");
        air
    }
}

/// The notes of form 1 that a device sent.
fn confirmations<'a>(name: &str, frames: &'a [Frame]) -> BTreeSet<&'a [u8]> {
    let sent = frames.iter().filter(|frame| frame.from == name).map(|frame| &frame.bytes[..]);
    let is_control = |bytes| nicbe::Kind::of(bytes) == Ok(nicbe::Kind::Control);
    sent.filter(|bytes| is_control(bytes) && bytes[4] == 1).collect()
}

#[test]
fn a_member_that_starts_from_its_kit_delivers_and_confirms_what_was_recorded() {
    for recording in recordings() {
        let act = &recording.before;
        for name in ["pump", "valve", "heater", "fan"] {
            let (kit, key) = (recording.bytes("kits", name), recording.bytes("keys", name));
            let mut air = act.play(name, Station::start(name, &kit, &key, act.start));
            // This one has sent no message, so none of its own is confirmed.
            let received = act.outcomes_at(name).filter(|outcome| outcome.contains(" received "));
            assert_eq!(tally(&air.outcomes), tally(received));
            assert_eq!(air.device(name).members(), MEMBERS, "{name}");
        }
    }
}

#[test]
fn a_resumed_endpoint_gets_the_recorded_outcomes_from_the_recorded_frames() {
    for recording in recordings() {
        let Recording { before, after, .. } = &recording;
        for name in REMAINING {
            let air = after.play(name, recording.resume(name));
            assert_eq!(
                tally(before.outcomes_at(name).chain(&air.outcomes)),
                tally(before.outcomes_at(name).chain(after.outcomes_at(name))),
            );
        }
    }
}

#[test]
fn resumed_endpoints_finish_their_messages_repeat_none_and_carry_on() {
    for recording in recordings() {
        let Recording { before, after, .. } = &recording;
        let mut air = Air::new(after.start);
        air.outcomes.clone_from(&before.outcomes);
        for name in REMAINING {
            air.add(name, recording.resume(name));
            assert_eq!(air.device(name).members(), MEMBERS, "{name}");
        }
        let mut expected = [&before.outcomes[..], &after.outcomes].concat();
        air.wait_for(&expected);

        // The second round starts from what today's endpoint has saved.
        for _ in 0..2 {
            for name in REMAINING {
                for frame in before.heard_by(name).chain(after.heard_by(name)) {
                    let now = air.now;
                    air.device(name).hear(&frame.bytes, now);
                    air.run_to(now);
                }
            }
            for from in REMAINING {
                let to: Vec<_> = MEMBERS.into_iter().filter(|name| *name != from).collect();
                expected.extend(air.send(from, &to, b"still here"));
            }
            air.wait_for(&expected);
            air.run_to(air.now + HOUR);
            for name in REMAINING {
                let station = Station::resume(name, air.devices[name].saved(), air.now);
                air.add(name, station);
            }
        }
        air.run_to(air.now + MINUTE);
        assert_eq!(tally(&air.outcomes), tally(&expected));
    }
}

#[test]
fn a_resumed_sender_goes_on_above_its_recorded_ids() {
    for recording in recordings() {
        let outcomes = recording.before.outcomes.iter().chain(&recording.after.outcomes);
        let ids = outcomes.filter_map(|outcome| outcome.strip_prefix("cloud heard that "));
        let highest =
            ids.map(|rest| rest.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).max();
        let id = recording.resume("cloud").send(&MEMBERS, b"next", recording.after.start);
        assert!(id > highest.unwrap());
    }
}
