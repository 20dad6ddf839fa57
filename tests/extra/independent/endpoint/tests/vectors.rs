//! Makes the vectors from the specification and `group.json`, and reads each as it does so.

use super::*;
use crate::endpoint::listener::Heard;
use crate::primitives::Result;
use crate::support::vectors::script::recorded_events;

#[derive(Clone, Default)]
pub struct Vectors {
    objects: Table,
    values: Table,
    refusals: Vec<Table>,
}

/// What a script leads to, from its `*` on.
#[derive(Default)]
struct Outcome {
    events: Vec<String>,
    confirmation: Option<Vec<u8>>,
}

/// Plays a step that changes a setting or the time. Any other step names a frame, and is returned.
fn play<'a>(reader: &mut Listener, now: &mut u64, step: &'a str) -> Option<&'a str> {
    match (step, step.strip_prefix('+')) {
        ("padded", _) => reader.is_padded = true,
        ("numbered", _) => reader.is_numbered = true,
        ("class_a", _) => reader.is_class_a = true,
        ("require_signatures", _) => reader.requires_signatures = true,
        (_, Some(millis)) => *now += millis.parse::<u64>().unwrap(),
        _ => return Some(step),
    }
    reader.set_time(*now);
    None
}

impl Outcome {
    fn note(&mut self, reader: &Listener, heard: Heard) {
        let Heard::Message { from, packet, receipt } = heard else { return };
        let user = str::from_utf8(&reader.speaker.view.holders[&from].user).unwrap();
        self.events.push(match packet.extension.is_piece {
            true => "membership".into(),
            false => format!("message {user}:{}:{}", packet.id, packet.plaintext.len()),
        });
        assert!(packet.extension.is_piece || packet.plaintext.chunks(8).all(|it| it == TEXT));
        // A counter may start anywhere.
        self.confirmation = (packet.is_to_be_confirmed && !reader.is_numbered).then(|| {
            let has_more = reader.peers[&from].delivered.keys().any(|&id| id > packet.id);
            let frame = reader.speaker.confirmation(from, has_more, &[(packet.id, receipt)]);
            [frame, Vec::from_iter(reader.is_padded.then_some(0x80))].concat()
        });
    }
}

impl Vectors {
    /// The frame with this name, or in this hex.
    pub fn object(&self, name: &str) -> Vec<u8> {
        hex::decode(self.objects.get(name).or(GROUP.get(name)).map_or(name, String::as_str))
            .expect(name)
    }

    /// Adds a frame for other frames' scripts.
    pub fn step(&mut self, name: &str, frame: &[u8]) {
        let hex = hex::encode(frame);
        assert_eq!(*self.objects.entry(name.into()).or_insert(hex.clone()), hex, "{name}");
    }

    pub fn value(&mut self, name: &str, fact: &str, value: impl ToString) {
        self.values.insert(format!("{name}.{fact}"), value.to_string());
    }

    fn run(&self, script: &str, frame: &[u8]) -> Result<Outcome> {
        let mut steps = script.split(' ');
        let mut reader = LISTENERS[steps.next().unwrap()].clone();
        let mut now = START;
        let mut outcome = None;
        for step in steps {
            let Some(name) = play(&mut reader, &mut now, step) else { continue };
            let heard = reader.hear(&if name == "*" { frame.to_vec() } else { self.object(name) });
            match (&mut outcome, name) {
                (None, "*") => outcome.insert(Outcome::default()).note(&reader, heard?),
                (None, _) => drop(heard.expect(name)),
                (Some(outcome), _) => outcome.note(&reader, heard?),
            }
        }
        Ok(outcome.unwrap())
    }

    #[track_caller]
    pub fn accept(&mut self, name: &str, script: &str, frame: &[u8]) {
        let Outcome { events, confirmation } = self.run(script, frame).expect(name);
        self.step(name, frame);
        self.value(name, "script", script);
        self.value(name, "events", events.join(", "));
        if let Some(frame) = confirmation {
            self.value(name, "reply", hex::encode(frame));
        }
    }

    #[track_caller]
    pub fn refuse(&mut self, why: &str, script: &str, frame: &[u8], failure: Failure) {
        let (check, error) = failure;
        assert_eq!(self.run(script, frame).err(), Some(check), "{why}");
        let hex = hex::encode(frame);
        let case = [("why", why), ("script", script), ("error", error), ("hex", &hex)];
        self.refusals.push(case.map(|(field, text)| (field.into(), text.into())).into());
    }

    fn without(mut self, earlier: &Self) -> Self {
        self.objects.retain(|name, _| !earlier.objects.contains_key(name));
        self.values.retain(|name, _| !earlier.values.contains_key(name));
        self.refusals.drain(..earlier.refusals.len());
        self
    }

    fn assert_is_in(&self, folder: &str) {
        for (file, json) in [
            ("objects.json", serde_json::to_string_pretty(&self.objects)),
            ("values.json", serde_json::to_string_pretty(&self.values)),
            ("refusals.json", serde_json::to_string_pretty(&self.refusals)),
        ] {
            let file = format!("{folder}/{file}");
            let json = json.unwrap() + "\n";
            assert!(stored(&file) == json, "{file} should be:\n{json}");
        }
    }
}

#[test]
fn the_vectors_are_those_that_the_specification_gives() {
    let mut older = Vectors::default();
    samples::add(&mut older);
    refusals::add(&mut older);
    older.assert_is_in("v3/endpoint");
    let mut all = older.clone();
    format_4::add(&mut all);
    all.without(&older).assert_is_in("v4/endpoint");
}

#[test]
fn the_frames_that_the_crate_once_sent_give_their_messages() {
    let recordings: Vec<Table> =
        serde_json::from_str(&stored("v3/endpoint/recorded.json")).unwrap();
    assert!(!recordings.is_empty());
    for recording in recordings {
        let mut steps = recording["script"].split(' ');
        let mut reader = LISTENERS[steps.next().unwrap()].clone();
        let mut now = START;
        let mut outcome = Outcome::default();
        for step in steps {
            let Some(frame) = play(&mut reader, &mut now, step) else { continue };
            match reader.hear(&hex::decode(frame).unwrap()) {
                Ok(heard) => outcome.note(&reader, heard),
                Err("short tag") if recording["sender"] == "cloud" => {}
                Err(check) => assert!(["recipient", "replay"].contains(&check), "{frame}: {check}"),
            }
        }
        assert_eq!(outcome.events.join(", "), recorded_events(&recording));
    }
}
