//! The vectors in `v3/transfers`. Its README says how a script is played.

use std::sync::LazyLock;
use std::time::Duration;

use nicbe::Error;
use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Time};

use super::Table;
use super::version_3::script::{self, PAUSE, START};

static OBJECTS: LazyLock<Table> =
    LazyLock::new(|| serde_json::from_str(include_str!("v3/transfers/objects.json")).unwrap());

/// The frame with this name, or in this hex.
pub fn object(name: &str) -> Vec<u8> {
    script::object(OBJECTS.get(name).map_or(name, String::as_str))
}

pub struct Run {
    pub endpoint: Endpoint,
    pub now: Time,
    pub events: Vec<String>,
    /// Its confirmations and replies.
    pub answers: Vec<Vec<u8>>,
    pub refusals: Vec<Error>,
}

impl Run {
    pub fn new(script: &str) -> Self {
        let (name, steps) = script.split_once(' ').unwrap_or((script, ""));
        let endpoint = script::start(name, Config::for_link(Link::broker(2880).unwrap()));
        let (events, answers, refusals) = Default::default();
        let mut run = Self { endpoint, now: START, events, answers, refusals };
        run.play(steps);
        assert_eq!(run.refusals, [], "{script}");
        run
    }

    pub fn play(&mut self, steps: &str) {
        for step in steps.split_whitespace() {
            let offered = || self.endpoint.transfers()[0].id();
            match (step, step.strip_prefix('+')) {
                ("accept", _) => self.endpoint.accept(offered(), self.now).unwrap(),
                ("decline", _) => assert!(self.endpoint.cancel_transfer(offered(), self.now)),
                (_, Some(millis)) => self.wait(Duration::from_millis(millis.parse().unwrap())),
                _ => self.handle(&object(step)),
            }
        }
    }

    pub fn handle(&mut self, frame: &[u8]) {
        let refused = self.endpoint.status().refused;
        self.endpoint.handle_frame(frame, self.now);
        let status = self.endpoint.status();
        self.refusals.extend(status.last_refusal.filter(|_| status.refused > refused));
        self.wait(Duration::ZERO);
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            match self.endpoint.poll(self.now) {
                Some(Output::Transmit { frame, .. }) if matches!(frame[0], 0x16 | 0x20..=0x3f) => {
                    self.answers.push(frame)
                }
                Some(Output::Event(event)) => self.events.push(describe(&event)),
                Some(_) => {}
                None if self.now >= end => return,
                None => self.now = self.endpoint.next_wake().min(end),
            }
        }
    }
}

fn describe(event: &Event) -> String {
    match event {
        Event::Offered(it) => {
            let label = String::from_utf8_lossy(it.label());
            format!("offered {}:{}:{}:{label}", it.id(), it.user(), it.size())
        }
        Event::Block(block) => {
            let content = (block.offset()..).map(|at| (at % 251) as u8);
            assert!(block.data().iter().zip(content).all(|(byte, true_byte)| *byte == true_byte));
            format!("block {}:{}", block.offset(), block.data().len())
        }
        Event::TransferEnded { id, ending, .. } => format!("ended {id}:{ending:?}"),
        other => format!("{other:?}"),
    }
}

fn cases(json: &str) -> Vec<Table> {
    let cases: Vec<Table> = serde_json::from_str(json).unwrap();
    assert!(cases.len() > 20);
    cases
}

#[test]
fn each_sample_gives_its_events_and_its_answer() {
    for case in cases(include_str!("v3/transfers/samples.json")) {
        let run = Run::new(&case["script"]);
        assert_eq!(run.events.join(", "), case["events"], "{}", case["why"]);
        assert_eq!(run.answers.last(), Some(&object(&case["answer"])), "{}", case["why"]);
    }
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    for case in cases(include_str!("v3/transfers/refusals.json")) {
        let mut run = Run::new(&case["script"]);
        let why = &case["why"];
        let before = (run.events.clone(), run.answers.clone());
        run.handle(&object(&case["hex"]));
        run.wait(PAUSE);
        let error = run.refusals.first().map(|error| format!("{error:?}")).unwrap_or_default();
        assert!(error.contains(&case["error"]), "{why}: {error}");
        assert_eq!(error.is_empty(), case["error"].is_empty(), "{why}: {error}");
        assert_eq!((run.events, run.answers), before, "{why}");
    }
}
