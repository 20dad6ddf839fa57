//! What the vectors of kits and saved endpoints are for. Each has a script: a start, and perhaps a
//! piece.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time};
use nicbe::*;

use super::{TEXT, VALUES, has_holders, is, object, storage_key, words};
use crate::rng;

/// The start of period 1,048,501. It is near the last, which keeps the period keys short.
pub const START: Time = Time::from_millis(1_048_501 * 3_600_000);
/// How long an endpoint runs before a script's piece, and again after it.
const PAUSE: Duration = Duration::from_secs(30);

/// With this, every object is one frame.
pub fn whole_frames() -> Config {
    Config::for_link(Link::broker(2880).unwrap())
}

pub fn resume(saved: &[u8]) -> Result<Endpoint> {
    Endpoint::resume(saved, whole_frames(), &storage_key(), START, &mut rng(1))
}

/// A first start, as a member or a sender according to the key.
pub fn start(kit: &Kit, key: &[u8], config: Config) -> Result<Endpoint> {
    let storage = storage_key();
    let rng = &mut rng(1);
    if Kind::of(key)? == Kind::SenderKey {
        return Endpoint::sender(
            kit,
            SenderKey::from_secret_bytes(key)?,
            config,
            &storage,
            START,
            rng,
        );
    }
    Endpoint::member(kit, SecretKey::from_secret_bytes(key)?, config, &storage, START, rng)
}

/// Runs the script of `name` with `bytes` in its place.
pub fn first_use(name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    let script: Vec<_> = VALUES[&format!("{name}.script")].split(' ').collect();
    let get = |step: &str| if step == name { bytes.to_vec() } else { object(step) };
    let is_from_kit = script[0].starts_with("kit");
    let endpoint = match is_from_kit {
        true => start(&Kit::from_bytes(&get(script[0]))?, &get(script[1]), whole_frames()),
        false => resume(&get(script[0])),
    };
    let pieces = &script[1 + usize::from(is_from_kit)..];

    let mut run = Run::new(endpoint?);
    if name == script[0] {
        has_holders(name, run.endpoint.group())?;
        let unconfirmed = run.endpoint.status().unconfirmed;
        is(&format!("{name}.unconfirmed"), words(unconfirmed.iter().map(|(_, user)| user)))?;
    }
    pieces.iter().try_for_each(|piece| run.handle(&get(piece)))?;
    run.pause();
    is(&format!("{name}.events"), run.events.join(", "))?;

    // A state has many encrypted forms, so it is not written again.
    Ok(if name.starts_with("kit") { Kit::from_bytes(bytes)?.to_bytes() } else { bytes.to_vec() })
}

struct Run {
    endpoint: Endpoint,
    now: Time,
    events: Vec<String>,
}

impl Run {
    fn new(endpoint: Endpoint) -> Self {
        let mut run = Self { endpoint, now: START, events: Vec::new() };
        run.pause();
        run
    }

    fn handle(&mut self, frame: &[u8]) -> Result<()> {
        let refused = self.endpoint.status().refused;
        self.endpoint.handle_frame(frame, self.now);
        let status = self.endpoint.status();
        status.last_refusal.filter(|_| status.refused > refused).map_or(Ok(()), Err)
    }

    fn pause(&mut self) {
        let end = self.now + PAUSE;
        while self.now < end {
            match self.endpoint.poll(self.now) {
                Some(Output::Event(event)) => self.events.push(describe(&event)),
                Some(_) => {}
                None => self.now = self.endpoint.next_wake().min(end),
            }
        }
    }
}

fn describe(event: &Event) -> String {
    match event {
        Event::MaybeDelivered(message) => {
            let plaintext = message.plaintext();
            assert!(plaintext.chunks(TEXT.len()).all(|chunk| chunk == TEXT), "another plaintext");
            format!("maybe_delivered {}:{}:{}", message.user(), message.id(), plaintext.len())
        }
        Event::Membership(_) => "membership".into(),
        other => format!("{other:?}"),
    }
}
