//! A member and a sender, in the group of version 2's vectors or of version 3's, on a link that the
//! input runs. A message must be delivered only if it was sent, and only once. No frame may be over the
//! frame length. An idle endpoint must wake later than now, and the saved state must always resume.
//! A block must be one that was offered, whatever another reader of its transfer forges.
//!
//! The first two bytes pick the group and the [`Settings`]. Each step after them is three bytes: what
//! to do and to whom, and two arguments.

use std::collections::{BTreeSet, VecDeque};
use std::sync::LazyLock;
use std::time::Duration;

use nicbe::Kind;
use nicbe::endpoint::{Config, Delivery, Endpoint, Event, Link, Message, MessageId};
use nicbe::endpoint::{Output, Route, Time, To, Transfer};

use crate::support::{rng, user};
use crate::vectors::endpoint::START;
use crate::vectors::{self, TEXT, storage_key};
use crate::{script, transfers};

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
const SWITCH: u8 = 11;
const DELIVERY: u8 = 12;
const OFFER: u8 = 13;
const DECIDE: u8 = 14;
const FORGED_SHARD: u8 = 15;

/// A message's signer and id.
type Name = (String, u64);

/// One version's vectors.
struct Frozen {
    /// The saved states of the member and the sender, plain and then dated.
    states: [[Vec<u8>; 2]; 2],
    names: Vec<&'static str>,
    frames: Vec<Vec<u8>>,
    messages: BTreeSet<(Name, Vec<u8>)>,
}

static FROZEN: [LazyLock<Frozen>; 2] = [LazyLock::new(version_2), LazyLock::new(version_3)];

fn version_2() -> Frozen {
    let state = |name| vectors::object(&format!("endpoint_{name}"));
    let kept = [Kind::EncryptedState, Kind::SecretKey, Kind::SenderKey];
    let is_kept = |name| Kind::of(&vectors::object(name)).is_ok_and(|kind| kept.contains(&kind));
    let names = vectors::OBJECTS.keys().map(String::as_str);
    let names =
        Vec::from_iter(names.filter(|name| name.starts_with("endpoint_") && !is_kept(name)));
    Frozen {
        states: [["member", "sender"].map(state), ["member_dated", "sender_dated"].map(state)],
        frames: names.iter().map(|name| vectors::object(name)).collect(),
        names,
        messages: vectors::VALUES.values().filter_map(|events| message_in(events)).collect(),
    }
}

fn version_3() -> Frozen {
    let state = |name| match script::start(name, Config::new(51).unwrap()).poll(START) {
        Some(Output::Save(bytes)) => bytes,
        _ => panic!("{name} does not start with a save"),
    };
    let objects = || script::OBJECTS.iter().chain(&*transfers::OBJECTS);
    Frozen {
        states: [["pump", "cloud"].map(state), ["pump_dated", "cloud_dated"].map(state)],
        frames: objects().map(|(_, hex)| script::object(hex)).collect(),
        names: objects().map(|(name, _)| name.as_str()).collect(),
        messages: script::VALUES.values().filter_map(|events| message_in(events)).collect(),
    }
}

/// The message in a vector's `events`, if they start with one.
fn message_in(events: &str) -> Option<(Name, Vec<u8>)> {
    let event = events.strip_prefix("message ")?;
    let [user, id, len] = event.split(':').collect::<Vec<_>>()[..] else { panic!("{event}") };
    let plaintext = TEXT.repeat(len.parse::<usize>().unwrap() / TEXT.len());
    Some(((user.into(), id.parse().unwrap()), plaintext))
}

/// The input's first two bytes. The first picks dates, the frame length, the budget and the round trip.
#[derive(Clone, Copy)]
struct Settings([u8; 2]);

impl Settings {
    const DATED: u8 = 1;
    // The second byte.
    const GROUP_3: u8 = 1;
    /// And twice this for the sender.
    const SENDS_3: u8 = 2;
    const RADIO: u8 = 8;
    const MESH: u8 = 16;
    const PADDED: u8 = 32;
    const SLEEPS: u8 = 64;
    const STRICT: u8 = 128;

    fn has(self, flag: u8) -> bool {
        self.0[1] & flag != 0
    }

    fn frame_len(self) -> usize {
        [2879, 51, 52, 222][usize::from(self.0[0] >> 1 & 3)]
    }

    fn config(self, own: usize) -> Config {
        let (choice, millis) = (self.0[0], Duration::from_millis);
        let mut config = if self.has(Self::SENDS_3 << own) {
            let link = match self.has(Self::RADIO) {
                true => {
                    Link::radio(millis(30), millis(1), self.frame_len()).unwrap().duty_cycle(0.01)
                }
                false => Link::broker(self.frame_len()),
            };
            let link = link.unwrap();
            let link = if self.has(Self::MESH) { link.hops(3) } else { link };
            Config::for_link(if self.has(Self::PADDED) { link.padded() } else { link })
        } else {
            Config::new(self.frame_len()).unwrap()
        };
        if choice & 8 != 0 {
            config = config.bytes_per_hour([0, 1, 3600, u32::MAX][usize::from(choice >> 4 & 3)]);
        }
        if self.has(Self::SLEEPS) {
            config = config.sleeps();
        }
        if self.has(Self::STRICT) {
            config = config.require_signatures().refuse_version_2();
        }
        config.round_trip(Duration::from_secs([2, 0, 60, 600][usize::from(choice >> 6)]))
    }
}

struct Device {
    endpoint: Endpoint,
    now: Time,
    saved: Vec<u8>,
    /// The length of its last output, if that was an append, which a kill may cut short.
    appended: usize,
    /// What the other has sent, and the link still holds.
    incoming: VecDeque<Vec<u8>>,
    delivered: BTreeSet<Name>,
    /// The flags of its next message, and the id of its last.
    manner: u8,
    last: Option<MessageId>,
}

struct Site {
    devices: [Device; 2],
    settings: Settings,
    frames: Vec<Vec<u8>>,
    sent: BTreeSet<(Name, Vec<u8>)>,
}

fn resume(saved: &[u8], config: Config, now: Time) -> Endpoint {
    Endpoint::resume(saved, config, &storage_key(), now, &mut rng(0))
        .expect("the saved state does not resume")
}

pub fn run(input: &[u8]) {
    let Some((choice, mut script)) = input.split_first_chunk() else { return };
    let mut site = Site::new(Settings(*choice));
    for _ in 0..MOST_STEPS {
        let Some((step, rest)) = script.split_first_chunk() else { break };
        script = rest;
        site.step(*step, &mut script);
    }
    for own in 0..2 {
        site.poll(own, MOST_OUTPUTS);
        resume(&site.devices[own].saved, site.settings.config(own), site.devices[own].now);
    }
}

impl Site {
    fn new(settings: Settings) -> Self {
        let (is_dated, is_3) =
            (settings.0[0] & Settings::DATED != 0, settings.has(Settings::GROUP_3));
        let Frozen { states, frames, messages, .. } = &*FROZEN[usize::from(is_3)];
        let mut devices = [0, 1].map(|own| {
            let saved = states[usize::from(is_dated)][own].clone();
            let (incoming, delivered, appended, manner, last) = Default::default();
            let endpoint = resume(&saved, settings.config(own), START);
            Device { endpoint, now: START, saved, appended, incoming, delivered, manner, last }
        });
        if !is_dated && !is_3 {
            let events = &vectors::VALUES["endpoint_packet_delivered.events"];
            devices[0].delivered.insert(message_in(events).unwrap().0);
        }
        Self { devices, settings, frames: frames.clone(), sent: messages.clone() }
    }

    fn step(&mut self, [action, a, b]: [u8; 3], script: &mut &[u8]) {
        let (own, count) = (usize::from(action & 1), usize::from(a));
        let Device { endpoint, now, saved, appended, incoming, manner, last, .. } =
            &mut self.devices[own];
        let mut take = |len: usize| script.split_off(..len.min(script.len())).unwrap();
        // The high half counts back from the last frame that was sent.
        let place = (count & 0x7f) % self.frames.len();
        let chosen = &self.frames[if a < 0x80 { place } else { self.frames.len() - 1 - place }];
        match (action >> 1) % (FORGED_SHARD + 1) {
            GENUINE => endpoint.handle_frame(chosen, *now),
            CHANGED => {
                let (mut frame, place) = (chosen.clone(), usize::from(b) % chosen.len());
                match take(1) {
                    [] | [0] => frame.truncate(place),
                    [mask, ..] => frame[place] ^= mask,
                }
                endpoint.handle_frame(&frame, *now);
            }
            ARBITRARY => {
                let frame = take(count);
                std::hint::black_box(Route::of(frame));
                endpoint.handle_frame(frame, *now);
            }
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
                let (pump, has) = ([user("pump")], |flag: u8| *manner & flag != 0);
                let mut delivery = match Duration::from_secs(u64::from(b).pow(2)) {
                    Duration::ZERO => Delivery::once(),
                    timeout => Delivery::confirmed(timeout),
                };
                if has(2) {
                    delivery = delivery.urgent();
                }
                if let Some(earlier) = last.filter(|_| has(4)) {
                    delivery = delivery.replacing(earlier);
                }
                if has(8) {
                    delivery = delivery.expires_after(Duration::from_secs(1 << (*manner >> 4)));
                }
                let to = if has(1) { To::Only(&pump) } else { To::Everyone };
                *last = endpoint.send(to, &plaintext, delivery, *now).ok();
                self.sent.extend(last.map(|id| ((USERS[own].into(), id.get()), plaintext)));
            }
            action @ (RESTART | SWITCH) => {
                self.settings.0[1] ^= u8::from(action == SWITCH) * (Settings::SENDS_3 << own);
                saved.truncate(saved.len() - count.min(*appended));
                (*endpoint, *appended) = (resume(saved, self.settings.config(own), *now), 0);
            }
            CONFIRM_CLOCK => endpoint.confirm_clock(*now),
            OFFER => {
                let timeout = Duration::from_secs(u64::from(b).pow(2));
                let _ = endpoint.offer(To::Everyone, count * count / 2, &[a], timeout, *now);
            }
            DECIDE => match endpoint.transfers().get(count).map(Transfer::id) {
                Some(id) if b == 0 => _ = endpoint.accept(id, *now),
                Some(id) => _ = endpoint.cancel_transfer(id, *now),
                None => {}
            },
            FORGED_SHARD => endpoint.handle_frame(&transfers::shard(a, take(b.into())), *now),
            _ => *manner = a,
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
                    let len = frame.len();
                    assert!(len <= self.settings.frame_len(), "a frame of {len} bytes");
                    self.frames.push(frame.clone());
                    self.devices[1 - own].incoming.push_back(frame);
                }
                Some(Output::Event(Event::Message(message))) => {
                    assert!(device.delivered.insert(check(&message)), "{message:?} came twice");
                }
                Some(Output::Event(Event::MaybeDelivered(message))) => {
                    device.delivered.insert(check(&message));
                }
                Some(Output::Event(Event::BlockWanted { id, offset, len, .. })) => {
                    let data = transfers::content(offset, len);
                    device.endpoint.supply(id, offset, &data, device.now).expect("it was wanted");
                }
                Some(Output::Event(Event::Block(block))) => {
                    let data = transfers::content(block.offset(), block.data().len());
                    assert!(block.data() == data, "{block:?} was never sent");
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
    let alone = |manner| [&sender(DELIVERY, manner, 0)[..], &send].concat();
    scripts.extend([
        [&alone(1)[..], &round.repeat(2), &sender(RESTART, 0, 0), &alone(0x8f), &round].concat(),
        [&alone(1)[..], &member(LOSE, 9, 0), &both(SWITCH, 0, 0), &send, &round.repeat(6)].concat(),
    ]);
    let [version_3, all] = [Settings::SENDS_3 * 3 + Settings::GROUP_3, u8::MAX];
    let choices = [[0, 0], [1, 0], [2, 0], [0x2b, 0], [2, Settings::SENDS_3 * 2]];
    let choices = choices.into_iter().chain([[0, version_3], [3, version_3], [2, all]]);
    let mut seeds = Vec::from_iter(
        choices.flat_map(|choice| scripts.iter().map(move |script| [&choice[..], script].concat())),
    );

    // Each vector of version 2 alone, and then all but the revocation, which would stop the rest.
    let frozen = 0..FROZEN[0].frames.len() as u8;
    let mut scripts =
        Vec::from_iter(frozen.clone().map(|n| [both(GENUINE, n, 0), round.clone()].concat()));
    let rest = frozen.filter(|n| Kind::of(&FROZEN[0].frames[usize::from(*n)]) != Ok(Kind::Piece));
    let all: Vec<_> = rest.flat_map(|n| member(GENUINE, n, 0)).collect();
    scripts.push([&all[..], &member(POLL, 0, 0), &member(RESTART, 0, 0), &all].concat());
    for choice in [[0, 0], [1, 0]] {
        seeds.extend(scripts.iter().map(|script| [&choice[..], script].concat()));
    }

    // Each vector of version 3, among the other frames of its script.
    seeds.extend(script::scripts().map(|(name, steps)| {
        let place =
            |step| FROZEN[1].names.iter().position(|it| *it == step || step == "*" && *it == name);
        let frames = steps.split(' ').filter_map(place).flat_map(|n| both(GENUINE, n as u8, 0));
        let padded = u8::from(steps.contains("padded")) * Settings::PADDED;
        let choice = [steps.contains("_dated").into(), version_3 + padded];
        choice.into_iter().chain(frames).chain(round.clone()).collect()
    }));

    // Two messages wait for the same readers, one in each version.
    let switched = [&send[..], &sender(SWITCH, 0, 0), &send, &sender(RESTART, 0, 0)].concat();
    seeds.push([&[2, Settings::GROUP_3][..], &switched, &round.repeat(6)].concat());

    // Each sample of a transfer, with forged shards once it is accepted. Then live ones, through a kill.
    seeds.extend(transfers::scripts().map(|steps| {
        let steps = steps.split(' ').filter_map(|step| match step {
            "accept" => Some([member(DECIDE, 0, 0), member(FORGED_SHARD, 9, 0)]),
            "decline" => Some([member(DECIDE, 0, 1), member(POLL, 0, 0)]),
            _ => {
                let place = FROZEN[1].names.iter().rposition(|name| *name == step)?;
                Some([member(GENUINE, place as u8, 0), member(POLL, 0, 0)])
            }
        });
        [0, version_3].into_iter().chain(steps.flatten().flatten()).collect()
    }));
    let offer = [sender(OFFER, 200, 200), sender(POLL, 0, 0), member(CARRY, 255, 0)].concat();
    let accept = [member(POLL, 0, 0), member(DECIDE, 0, 0)].concat();
    let exchange =
        [sender(CARRY, 255, 0), sender(WAKE, 0, 0), member(CARRY, 255, 0), member(POLL, 0, 0)]
            .concat();
    for upset in
        [member(LOSE, 2, 0), sender(RESTART, 0, 0), member(RESTART, 1, 0), sender(DECIDE, 0, 1)]
    {
        let script =
            [&offer[..], &accept, &exchange.repeat(4), &upset, &exchange.repeat(10)].concat();
        seeds.extend([0, 7].map(|choice| [&[choice, version_3], &script[..]].concat()));
    }
    seeds
}
