//! What the endpoint's vectors are for. Each has a script: a start, and the frames that follow.
//!
//! When an endpoint speaks is local, so only the sort of each answer is checked, and not its bytes.

use std::collections::BTreeSet;
use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Message, Output, Time};
use nicbe::*;

use super::{TEXT, VALUES, has_holders, is, object, storage_key, words};
use crate::support::rng;

/// The start of period 1,048,501. It is near the last, which keeps the period keys short.
pub const START: Time = Time::from_millis(1_048_501 * 3_600_000);
/// How long an endpoint runs before a script's frames, and again after them.
const PAUSE: Duration = Duration::from_secs(30);

/// With this, every object is one frame.
pub fn whole_frames() -> Config {
    Config::new(2879).unwrap()
}

pub fn resume(saved: &[u8]) -> Result<Endpoint> {
    Endpoint::resume(saved, whole_frames(), &storage_key(), START, &mut rng(1))
}

/// A first start, as a member or a sender according to the key.
pub fn start(kit: &Kit, key: &[u8], config: Config) -> Result<Endpoint> {
    let (storage, rng) = (storage_key(), &mut rng(1));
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

/// What a frame is, as `values.json` names it.
pub fn sort_of(frame: &[u8]) -> String {
    match Kind::of(frame) {
        // The form is at 4. A beacon with a one-byte serial has its count of pages at 19.
        Ok(Kind::Control) if frame[4] != 0 => format!("note_{}", frame[4]),
        Ok(Kind::Control) if frame[19] != 0 => "beacon_with_summary".into(),
        Ok(Kind::Control) => "beacon".into(),
        Ok(kind) => format!("{kind:?}").to_lowercase(),
        Err(_) => "fragment".into(),
    }
}

/// Runs the script of `name` with `bytes` in its place.
pub fn first_use(name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    let script: Vec<_> = VALUES[&format!("{name}.script")].split(' ').collect();
    let get = |step: &str| if step == name { bytes.to_vec() } else { object(step) };
    let is_from_kit = script[0].starts_with("kit");
    let begin = || match is_from_kit {
        true => start(&Kit::from_bytes(&get(script[0]))?, &get(script[1]), whole_frames()),
        false => resume(&get(script[0])),
    };
    let frames = &script[1 + usize::from(is_from_kit)..];

    let mut run = Run::new(begin()?);
    if name == script[0] {
        has_holders(name, run.endpoint.group())?;
        let unconfirmed = run.endpoint.status().unconfirmed;
        is(&format!("{name}.unconfirmed"), words(unconfirmed.iter().map(|(_, user)| user)))?;
    }
    frames.iter().try_for_each(|frame| run.handle(&get(frame)))?;
    let answers = run.pause();
    is(&format!("{name}.events"), run.events.join(", "))?;

    if let Some(answer) = VALUES.get(&format!("{name}.answer")) {
        let unprompted = Run::new(begin()?).pause();
        let mut prompted = answers.difference(&unprompted);
        match &answer[..] {
            "" => assert_eq!(prompted.next(), None, "{name}"),
            _ => assert!(prompted.any(|sort| sort == answer), "{name} drew {answers:?}"),
        }
    }
    // Of the controls, only a confirmation and the question that draws one have no counter.
    if matches!(bytes, [2, _, _, _, 0 | 3.., ..]) && Kind::of(bytes) == Ok(Kind::Control) {
        assert_eq!(run.handle(bytes), Err(Error::Replayed), "{name}");
    }
    // A state has many encrypted forms, and a frame is never written again.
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

    /// Lets time pass, and gives the sorts of frame that were sent.
    fn pause(&mut self) -> BTreeSet<String> {
        let (end, mut sent) = (self.now + PAUSE, BTreeSet::new());
        while self.now < end {
            match self.endpoint.poll(self.now) {
                Some(Output::Transmit { frame, .. }) => drop(sent.insert(sort_of(&frame))),
                Some(Output::Event(event)) => self.events.push(describe(&event)),
                Some(Output::Save(_) | Output::Append(_)) => {}
                None => self.now = self.endpoint.next_wake().min(end),
            }
        }
        sent
    }
}

fn describe(event: &Event) -> String {
    let message = |what, message: &Message| {
        let plaintext = message.plaintext();
        assert!(plaintext.chunks(TEXT.len()).all(|chunk| chunk == TEXT), "another plaintext");
        format!("{what} {}:{}:{}", message.user(), message.id(), plaintext.len())
    };
    match event {
        Event::Message(it) => message("message", it),
        Event::MaybeDelivered(it) => message("maybe_delivered", it),
        Event::Confirmed { id, user, .. } => format!("confirmed {user}:{id}"),
        Event::Membership(_) => "membership".into(),
        other => format!("{other:?}"),
    }
}
