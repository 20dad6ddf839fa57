//! A member and a sender, resumed from the vectors of version 2, on a link that the input runs.
//! A message must be delivered only if it was sent, and only once. No frame may be over the frame
//! length. An idle endpoint must wake later than now, and the saved state must always resume.
//!
//! The first byte picks the group and the settings. Each step after it is three bytes: what to do
//! and to whom, and two arguments.

use std::collections::{BTreeSet, VecDeque};
use std::sync::LazyLock;
use std::time::Duration;

use nicbe::Kind;
use nicbe::endpoint::{Config, Endpoint, Event, Message, Output, Time, To};

use crate::support::rng;
use crate::vectors::endpoint::START;
use crate::vectors::{OBJECTS, TEXT, VALUES, object, storage_key};

const MOST_STEPS: usize = 64;
/// A full send queue takes fewer frames than this, so an endpoint that gives more will never stop.
const MOST_OUTPUTS: usize = 20_000;
const USERS: [&str; 2] = ["pump", "cloud"];

const GENUINE: u8 = 0;
const CHANGED: u8 = 1;
const ARBITRARY: u8 = 2;
const CARRY: u8 = 3;
const LOSE: u8 = 4;
const POLL: u8 = 5;
const WAKE: u8 = 6;
const STEP_CLOCK: u8 = 7;
const SEND: u8 = 8;
const RESTART: u8 = 9;
const CONFIRM_CLOCK: u8 = 10;

/// The frames among the vectors.
static FROZEN: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let kept = [Kind::EncryptedState, Kind::SecretKey, Kind::SenderKey];
    let all = OBJECTS.keys().filter(|name| name.starts_with("endpoint_")).map(|name| object(name));
    all.filter(|bytes| !Kind::of(bytes).is_ok_and(|kind| kept.contains(&kind))).collect()
});

/// A message's signer and id.
type Name = (String, u64);

/// The message that a vector delivers, if it does.
fn frozen_message(vector: &str) -> Option<(Name, Vec<u8>)> {
    let event = VALUES.get(&format!("{vector}.events"))?.strip_prefix("message ")?;
    let [user, id, len] = event.split(':').collect::<Vec<_>>()[..] else { panic!("{event}") };
    let plaintext = TEXT.repeat(len.parse::<usize>().unwrap() / TEXT.len());
    Some(((user.into(), id.parse().unwrap()), plaintext))
}

static FROZEN_MESSAGES: LazyLock<BTreeSet<(Name, Vec<u8>)>> =
    LazyLock::new(|| OBJECTS.keys().filter_map(|name| frozen_message(name)).collect());

struct Device {
    endpoint: Endpoint,
    now: Time,
    saved: Vec<u8>,
    /// The length of its last output, if that was an append, which a kill may cut short.
    appended: usize,
    /// What the other has sent, and the link still holds.
    incoming: VecDeque<Vec<u8>>,
    delivered: BTreeSet<Name>,
}

struct Site {
    devices: [Device; 2],
    config: Config,
    frame_len: usize,
    frames: Vec<Vec<u8>>,
    sent: BTreeSet<(Name, Vec<u8>)>,
}

fn resume(saved: &[u8], config: &Config, now: Time) -> Endpoint {
    Endpoint::resume(saved, config.clone(), &storage_key(), now, &mut rng(0))
        .expect("the saved state does not resume")
}

pub fn run(input: &[u8]) {
    let Some((choice, mut script)) = input.split_first() else { return };
    let mut site = Site::new(*choice);
    for _ in 0..MOST_STEPS {
        let Some((step, rest)) = script.split_first_chunk() else { break };
        script = rest;
        site.step(*step, &mut script);
    }
    for own in 0..2 {
        site.poll(own, MOST_OUTPUTS);
        resume(&site.devices[own].saved, &site.config, site.devices[own].now);
    }
}

impl Site {
    fn new(choice: u8) -> Self {
        let (is_dated, frame_len) =
            (choice & 1 == 1, [2879, 51, 52, 222][usize::from(choice >> 1 & 3)]);
        let mut config = Config::new(frame_len).unwrap();
        if choice & 8 != 0 {
            config = config.bytes_per_hour([0, 1, 3600, u32::MAX][usize::from(choice >> 4 & 3)]);
        }
        let config =
            config.round_trip(Duration::from_secs([2, 0, 60, 600][usize::from(choice >> 6)]));
        let mut devices = ["endpoint_member", "endpoint_sender"].map(|name| {
            let saved = object(&format!("{name}{}", if is_dated { "_dated" } else { "" }));
            let (incoming, delivered, appended) = Default::default();
            let endpoint = resume(&saved, &config, START);
            Device { endpoint, now: START, saved, appended, incoming, delivered }
        });
        if !is_dated {
            devices[0].delivered.insert(frozen_message("endpoint_packet_delivered").unwrap().0);
        }
        Self { devices, config, frame_len, frames: FROZEN.clone(), sent: FROZEN_MESSAGES.clone() }
    }

    fn step(&mut self, [action, a, b]: [u8; 3], script: &mut &[u8]) {
        let (own, count) = (usize::from(action & 1), usize::from(a));
        let Device { endpoint, now, saved, appended, incoming, .. } = &mut self.devices[own];
        let mut take = |len: usize| script.split_off(..len.min(script.len())).unwrap();
        // The high half counts back from the last frame that was sent.
        let place = (count & 0x7f) % self.frames.len();
        let chosen = &self.frames[if a < 0x80 { place } else { self.frames.len() - 1 - place }];
        match (action >> 1) % (CONFIRM_CLOCK + 1) {
            GENUINE => endpoint.handle_frame(chosen, *now),
            CHANGED => {
                let (mut frame, place) = (chosen.clone(), usize::from(b) % chosen.len());
                match take(1) {
                    [] | [0] => frame.truncate(place),
                    [mask, ..] => frame[place] ^= mask,
                }
                endpoint.handle_frame(&frame, *now);
            }
            ARBITRARY => endpoint.handle_frame(take(count), *now),
            CARRY => {
                let frames = incoming.drain(..count.min(incoming.len()));
                frames.for_each(|frame| endpoint.handle_frame(&frame, *now));
            }
            LOSE => drop(incoming.drain(..count.min(incoming.len()))),
            POLL => self.poll(own, if a == 0 { MOST_OUTPUTS } else { count }),
            WAKE => {
                *now = endpoint.next_wake();
                self.poll(own, MOST_OUTPUTS);
            }
            STEP_CLOCK => {
                let (time, span) = (now.as_millis(), u64::from(a) << ((b & 0x7f) % 40));
                *now = Time::from_millis(if b < 0x80 {
                    time + span
                } else {
                    time.saturating_sub(span)
                });
            }
            SEND => {
                let plaintext = vec![self.sent.len() as u8; count * count / 8];
                let id = match Duration::from_secs(u64::from(b).pow(2)) {
                    Duration::ZERO => endpoint.send_once(To::Everyone, &plaintext, *now),
                    timeout => endpoint.send_confirmed(To::Everyone, &plaintext, timeout, *now),
                };
                self.sent.extend(id.map(|id| ((USERS[own].into(), id.get()), plaintext)));
            }
            RESTART => {
                saved.truncate(saved.len() - count.min(*appended));
                (*endpoint, *appended) = (resume(saved, &self.config, *now), 0);
            }
            _ => endpoint.confirm_clock(*now),
        }
    }

    /// Takes at most `most` outputs, so that a restart can come between any two.
    fn poll(&mut self, own: usize, most: usize) {
        for _ in 0..most {
            let device = &mut self.devices[own];
            device.appended = 0;
            let check = |message: &Message| {
                let name = (message.user().to_string(), message.id().get());
                let sent = (name.clone(), message.plaintext().to_vec());
                assert!(self.sent.contains(&sent), "{message:?} was never sent");
                name
            };
            match device.endpoint.poll(device.now) {
                Some(Output::Save(bytes)) => device.saved = bytes,
                Some(Output::Append(bytes)) => {
                    device.appended = bytes.len();
                    device.saved.extend(bytes);
                }
                Some(Output::Transmit { frame, .. }) => {
                    assert!(frame.len() <= self.frame_len, "a frame of {} bytes", frame.len());
                    self.frames.push(frame.clone());
                    self.devices[1 - own].incoming.push_back(frame);
                }
                Some(Output::Event(Event::Message(message))) => {
                    assert!(device.delivered.insert(check(&message)), "{message:?} came twice");
                }
                Some(Output::Event(Event::MaybeDelivered(message))) => {
                    device.delivered.insert(check(&message));
                }
                Some(Output::Event(_)) => {}
                None => {
                    let wake = device.endpoint.next_wake();
                    assert!(wake > device.now, "{} is idle, and wakes at {wake:?}", USERS[own]);
                    return;
                }
            }
        }
        assert!(most < MOST_OUTPUTS, "{} never runs out of outputs", USERS[own]);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let member = |action: u8, a, b| [action << 1, a, b];
    let sender = |action: u8, a, b| [action << 1 | 1, a, b];
    let both = |action, a, b| [sender(action, a, b), member(action, a, b)].concat();
    let round = [both(WAKE, 0, 0), both(CARRY, 255, 0), both(POLL, 0, 0)].concat();
    let send = [sender(SEND, 20, 200), sender(POLL, 0, 0)].concat();
    let killed = [member(CARRY, 255, 0), member(POLL, 3, 0), member(RESTART, 0, 0)].concat();

    let mut scripts = vec![
        [&send[..], &round.repeat(4), &member(RESTART, 0, 0), &member(GENUINE, 0x83, 0)].concat(),
        [&send[..], &member(LOSE, 2, 0), &round.repeat(8)].concat(),
        [&send[..], &killed, &both(RESTART, 1, 0), &round.repeat(6)].concat(),
        [&sender(SEND, 200, 0)[..], &both(STEP_CLOCK, 4, 20), &round.repeat(3)].concat(),
        [&send[..], &both(STEP_CLOCK, 1, 30), &round, &both(CONFIRM_CLOCK, 0, 0), &round].concat(),
        [&member(CHANGED, 0, 9)[..], &[1], &member(ARBITRARY, 8, 0), &[0x82; 8]].concat(),
    ];
    let frozen = 0..FROZEN.len() as u8;
    scripts.extend(frozen.clone().map(|n| [both(GENUINE, n, 0), round.clone()].concat()));
    // The revocation would stop the sender's messages.
    let rest = frozen.filter(|n| Kind::of(&FROZEN[usize::from(*n)]) != Ok(Kind::Piece));
    let all: Vec<_> = rest.flat_map(|n| member(GENUINE, n, 0)).collect();
    scripts.push([&all[..], &member(POLL, 0, 0), &member(RESTART, 0, 0), &all].concat());
    let choices = [0, 1, 2, 0x2b];
    scripts
        .iter()
        .flat_map(|script| choices.map(|choice| [&[choice], &script[..]].concat()))
        .collect()
}
