//! Plays the scripts of `v3/endpoint` and `v4/endpoint` to an endpoint.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time};
use nicbe::{Error, Kind, SecretKey, SenderKey, StorageKey};

use crate::rng;

type Table = BTreeMap<String, String>;

static GROUP: LazyLock<Table> =
    LazyLock::new(|| table(&[include_str!("../../vectors/v3/endpoint/group.json")]));
pub static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    table(&[
        include_str!("../../vectors/v3/endpoint/objects.json"),
        include_str!("../../vectors/v4/endpoint/objects.json"),
    ])
});
pub static VALUES: LazyLock<Table> = LazyLock::new(|| {
    table(&[
        include_str!("../../vectors/v3/endpoint/values.json"),
        include_str!("../../vectors/v4/endpoint/values.json"),
    ])
});

pub const TEXT: &[u8] = b"open 30%";
pub const START: Time = Time::from_millis(1_048_501 * 3_600_000);
/// How long an endpoint has to answer.
pub const PAUSE: Duration = Duration::from_secs(10);

fn table(files: &[&str]) -> Table {
    files.iter().flat_map(|json| serde_json::from_str::<Table>(json).unwrap()).collect()
}

/// The frame with this name, or in this hex.
pub fn object(name: &str) -> Vec<u8> {
    hex::decode(OBJECTS.get(name).or(GROUP.get(name)).map_or(name, String::as_str)).expect(name)
}

pub fn fact(name: &str, fact: &str) -> Option<&'static str> {
    VALUES.get(&format!("{name}.{fact}")).map(String::as_str)
}

/// Each frame that has a script, and that script.
pub fn scripts() -> impl Iterator<Item = (&'static str, &'static str)> {
    OBJECTS.keys().filter_map(|name| Some((&name[..], fact(name, "script")?)))
}

/// The events that a recording in `recorded.json` must give. The cloud sent four of its messages
/// with short tags, which no reader takes from an outside sender.
pub fn recorded_events(recording: &Table) -> &str {
    match &recording["sender"][..] {
        "cloud" => {
            "message cloud:3957958744473601:16, message cloud:3957958744473605:40, membership"
        }
        _ => &recording["events"],
    }
}

/// The first start of one of the parties in `group.json`.
pub fn start(name: &str, config: Config) -> Endpoint {
    let kit = Kit::from_bytes(&object(&format!("{name}.kit"))).unwrap();
    let key = object(&format!("{}.key", name.trim_end_matches("_dated")));
    let storage = StorageKey::from_secret_bytes(&[7; 32]);
    let rng = &mut rng(1);
    let endpoint = if Kind::of(&key) == Ok(Kind::SenderKey) {
        let key = SenderKey::from_secret_bytes(&key).unwrap();
        Endpoint::sender(&kit, key, config, &storage, START, rng)
    } else {
        let key = SecretKey::from_secret_bytes(&key).unwrap();
        Endpoint::member(&kit, key, config, &storage, START, rng)
    };
    endpoint.unwrap()
}

/// What an endpoint has done with some frames.
#[derive(Debug, Default)]
pub struct Outcome {
    pub refusals: Vec<Error>,
    /// Its messages, and changes of membership.
    pub events: Vec<String>,
    /// The sort of each frame that it sent, and of each other event.
    pub answers: Vec<String>,
    pub frames: Vec<Vec<u8>>,
}

impl Outcome {
    /// Whether it shows anything that only an authentic frame may draw.
    pub fn has_acted(&self) -> bool {
        let is_unprompted = |sort: &String| ["beacon", "note_3", "note_4"].contains(&&sort[..]);
        !self.events.is_empty() || !self.answers.iter().all(is_unprompted)
    }

    /// Whether it has all that `values.json` says of this frame.
    pub fn is_that_of(&self, name: &str) -> bool {
        let has_answer = |sort: &str| match sort {
            "" => self.answers.is_empty(),
            _ => self.answers.iter().any(|answer| answer == sort),
        };
        Some(&self.events.join(", ")[..]) == fact(name, "events")
            && fact(name, "reply").is_none_or(|reply| self.frames.contains(&object(reply)))
            && fact(name, "answer").is_none_or(has_answer)
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Message(it) => {
                assert!(it.plaintext().chunks(TEXT.len()).all(|chunk| chunk == TEXT));
                self.events.push(format!(
                    "message {}:{}:{}",
                    it.user(),
                    it.id(),
                    it.plaintext().len()
                ));
            }
            Event::Membership(_) => self.events.push("membership".into()),
            Event::Restored => self.answers.push("restored".into()),
            Event::ClockMismatch { .. } => self.answers.push("clock_mismatch".into()),
            Event::DatingMismatch { .. } => self.answers.push("dating_mismatch".into()),
            Event::Confirmed { .. } => self.answers.push("confirmed".into()),
            other => self.answers.push(format!("{other:?}")),
        }
    }
}

fn sort_of(frame: &[u8]) -> String {
    match frame[0] {
        1 | 2 => "piece".into(),
        4 => "beacon".into(),
        first @ (0x10..=0x15 | 0x17) => format!("note_{}", first - 0x10),
        0x20..=0x3f => "confirmation".into(),
        _ => "other".into(),
    }
}

pub struct Run {
    pub endpoint: Endpoint,
    pub now: Time,
    outcome: Outcome,
}

impl Run {
    /// Plays a script as far as its `*`, if it has one, and gives the steps after that.
    pub fn up_to_frame(script: &str) -> (Self, &str) {
        let (before, after) = script.split_once(" *").unwrap_or((script, ""));
        let has = |setting| before.split(' ').any(|step| step == setting);
        // Every object is one frame.
        let link = Link::broker(2880).unwrap();
        let link = if has("numbered") { link.numbered() } else { link };
        let link = if has("class_a") { link.class_a() } else { link };
        let config = Config::for_link(if has("padded") { link.padded() } else { link });
        let config = if has("require_signatures") { config.require_signatures() } else { config };
        let (name, steps) = before.split_once(' ').unwrap_or((before, ""));
        let mut run =
            Self { endpoint: start(name, config), now: START, outcome: Outcome::default() };
        run.play(steps);
        (run, after)
    }

    pub fn play(&mut self, steps: &str) {
        for step in steps.split_whitespace() {
            match (step, step.strip_prefix('+')) {
                ("class_a" | "numbered" | "padded" | "require_signatures", _) => {}
                (_, Some(millis)) => self.wait(Duration::from_millis(millis.parse().unwrap())),
                _ => self.handle(&object(step)),
            }
        }
    }

    pub fn handle(&mut self, frame: &[u8]) {
        let refused = self.endpoint.status().refused;
        self.endpoint.handle_frame(frame, self.now);
        let status = self.endpoint.status();
        self.outcome.refusals.extend(status.last_refusal.filter(|_| status.refused > refused));
        self.wait(Duration::ZERO);
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            match self.endpoint.poll(self.now) {
                Some(Output::Transmit { frame, .. }) => {
                    self.outcome.answers.push(sort_of(&frame));
                    self.outcome.frames.push(frame);
                }
                Some(Output::Event(event)) => self.outcome.note(event),
                Some(Output::Save(_) | Output::Append(_)) => {}
                None if self.now >= end => return,
                None => self.now = self.endpoint.next_wake().min(end),
            }
        }
    }

    /// All that has happened since this was last called.
    pub fn take(&mut self) -> Outcome {
        std::mem::take(&mut self.outcome)
    }

    /// What comes of `frame` and the steps after it.
    pub fn finish(&mut self, frame: &[u8], after: &str) -> Outcome {
        assert_eq!(self.take().refusals, []);
        self.handle(frame);
        self.play(after);
        self.wait(PAUSE);
        self.take()
    }
}
