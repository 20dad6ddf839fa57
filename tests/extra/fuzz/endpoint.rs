//! A member and a sender, on a link that the input controls. These must hold:
//!
//! - A message is delivered only if it was sent, and only once.
//! - No message is delivered after the one that replaces it.
//! - No frame is over the frame length.
//! - An idle endpoint wakes later than now.
//! - The saved state always resumes.
//! - A block is one that was offered.
//!
//! The first two bytes are the [`Settings`]. Each step after them is three bytes: what to do and to
//! whom, and two arguments.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::LazyLock;
use std::time::Duration;

use nicbe::endpoint::{Config, Delivery, Endpoint, Event, Link, Message, MessageId};
use nicbe::endpoint::{Output, Route, Time, To, Transfer};

use nicbe::{Party, Slot};

use crate::script::{self, START};
use crate::support::vectors::transfers;
use crate::support::{rng, user};
use crate::vectors::{self, TEXT, storage_key};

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
const RECONFIGURE: u8 = 11;
const DELIVERY: u8 = 12;
const OFFER: u8 = 13;
const DECIDE: u8 = 14;

/// A message's signer and id.
type Name = (String, u64);

/// What the two endpoints start from.
struct Start {
    /// The saved states of the member and the sender, undated and then dated.
    states: [[Vec<u8>; 2]; 2],
    /// The messages that may be delivered without the input having sent them.
    messages: BTreeSet<(Name, Vec<u8>)>,
}

/// The frames of the vectors, with their names.
static FRAMES: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    script::OBJECTS.iter().map(|(name, hex)| (name.as_str(), script::object(hex))).collect()
});

/// The first start of the group that [`FRAMES`] are from.
static FRESH: LazyLock<Start> = LazyLock::new(|| {
    let config = || Config::for_link(Link::broker(Config::MIN_FRAME_LEN).unwrap());
    let state = |name| match script::start(name, config()).poll(START) {
        Some(Output::Save(bytes)) => bytes,
        _ => panic!("{name} does not start with a save"),
    };
    Start {
        states: [["pump", "cloud"].map(state), ["pump_dated", "cloud_dated"].map(state)],
        messages: script::VALUES.values().filter_map(|events| message_in(events)).collect(),
    }
});

/// States that format version 2 saved, in another group. One message waits in the undated sender's.
static MIGRATED: LazyLock<Start> = LazyLock::new(|| {
    let state = |name| vectors::object(&format!("endpoint_{name}"));
    let waiting = (("cloud".into(), 3_957_958_745_522_178), TEXT.repeat(3));
    Start {
        states: [["member", "sender"].map(state), ["member_dated", "sender_dated"].map(state)],
        messages: [waiting].into(),
    }
});

/// The message in a vector's `events`, if they start with one.
fn message_in(events: &str) -> Option<(Name, Vec<u8>)> {
    let event = events.strip_prefix("message ")?;
    let [user, id, len] = event.split(':').collect::<Vec<_>>()[..] else { panic!("{event}") };
    let plaintext = TEXT.repeat(len.parse::<usize>().unwrap() / TEXT.len());
    Some(((user.into(), id.parse().unwrap()), plaintext))
}

/// The input's first two bytes.
#[derive(Clone, Copy)]
struct Settings {
    /// From the lowest bit up: dated, the frame length (2 bits), whether bytes are rationed, the
    /// ration (2 bits) and the round trip (2 bits).
    choice: u8,
    flags: u8,
}

impl Settings {
    const MIGRATED: u8 = 1;
    const RADIO: u8 = 2;
    const MESH: u8 = 4;
    const PADDED: u8 = 8;
    const SLEEPS: u8 = 16;
    const SIGNATURES: u8 = 32;
    /// The sender is dated if the member is not, and the reverse.
    const MIXED: u8 = 64;
    /// The member is a back end, and the sender its device. With `PADDED`, frames are numbered too.
    const CLASS_A: u8 = 128;
    /// The flags that a device can change at a restart, without the other changing too.
    const LOCAL: u8 = Self::RADIO | Self::MESH | Self::SLEEPS | Self::SIGNATURES;

    fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn is_dated(self) -> bool {
        self.choice & 1 != 0
    }

    fn frame_len(self) -> usize {
        [2879, 51, 52, 222][usize::from(self.choice >> 1 & 3)]
    }

    fn link(self, own: usize) -> Link {
        let millis = Duration::from_millis;
        let link = if self.has(Self::RADIO) {
            Link::radio(millis(30), millis(1), self.frame_len()).unwrap().duty_cycle(0.01).unwrap()
        } else {
            Link::broker(self.frame_len()).unwrap()
        };
        let link = if self.has(Self::MESH) { link.hops(3) } else { link };
        let link = if self.has(Self::PADDED) { link.padded() } else { link };
        let link =
            if self.has(Self::CLASS_A) && self.has(Self::PADDED) { link.numbered() } else { link };
        match (self.has(Self::CLASS_A), own) {
            (false, _) => link,
            (true, 0) => link.back_end(),
            (true, _) => link.class_a(),
        }
    }

    fn config(self, own: usize) -> Config {
        let choice = self.choice;
        let mut config = Config::for_link(self.link(own));
        if choice & 8 != 0 {
            config = config.bytes_per_hour([0, 1, 3600, u32::MAX][usize::from(choice >> 4 & 3)]);
            config = config.downlinks_per_day(choice >> 3);
        }
        if self.has(Self::SLEEPS) {
            config = config.sleeps();
        }
        if self.has(Self::SIGNATURES) {
            config = config.require_signatures();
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
    /// The flags that pick the recipients and the [`Delivery`] of its next message.
    manner: u8,
    /// The id of its last message.
    last: Option<MessageId>,
}

struct Site {
    devices: [Device; 2],
    settings: Settings,
    frames: Vec<Vec<u8>>,
    sent: BTreeSet<(Name, Vec<u8>)>,
    /// The message that each replaces.
    replaces: BTreeMap<Name, Name>,
}

fn resume(saved: &[u8], config: Config, now: Time) -> Endpoint {
    Endpoint::resume(saved, config, &storage_key(), now, &mut rng(0))
        .expect("the saved state does not resume")
}

/// `now`, moved by `a` · 2^`b` milliseconds. The top bit of `b` moves it back.
fn stepped(now: Time, a: u8, b: u8) -> Time {
    let time = now.as_millis();
    let span = u64::from(a) << ((b & 0x7f) % 40);
    Time::from_millis(if b < 0x80 { time + span } else { time.saturating_sub(span) })
}

pub fn run(input: &[u8]) {
    let Some((&[choice, flags], mut script)) = input.split_first_chunk() else { return };
    let mut site = Site::new(Settings { choice, flags });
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
        let start = if settings.has(Settings::MIGRATED) { &MIGRATED } else { &FRESH };
        let member = &start.states[usize::from(settings.is_dated())][0];
        let sender =
            &start.states[usize::from(settings.is_dated() != settings.has(Settings::MIXED))][1];
        let devices = [(0, member.clone()), (1, sender.clone())].map(|(own, saved)| Device {
            endpoint: resume(&saved, settings.config(own), START),
            now: START,
            saved,
            appended: 0,
            incoming: VecDeque::new(),
            delivered: BTreeSet::new(),
            manner: 0,
            last: None,
        });
        let frames = FRAMES.iter().map(|(_, frame)| frame.clone()).collect();
        Self { devices, settings, frames, sent: start.messages.clone(), replaces: BTreeMap::new() }
    }

    fn step(&mut self, step: [u8; 3], script: &mut &[u8]) {
        let [action, a, b] = step;
        let own = usize::from(action & 1);
        let count = usize::from(a);
        let Device { endpoint, now, saved, appended, incoming, manner, last, .. } =
            &mut self.devices[own];
        let mut take = |len: usize| script.split_off(..len.min(script.len())).unwrap();
        // From 0x80 on, `a` counts back from the last frame that was sent.
        let place = (count & 0x7f) % self.frames.len();
        let chosen = &self.frames[if a < 0x80 { place } else { self.frames.len() - 1 - place }];
        let is_back_end = own == 0 && self.settings.has(Settings::CLASS_A);
        let hear = |endpoint: &mut Endpoint, frame: &[u8], now| match is_back_end {
            true => endpoint.handle_uplink(Party::Sender(Slot::MIN), frame, now),
            false => endpoint.handle_frame(frame, now),
        };
        match (action >> 1) % (DECIDE + 1) {
            GENUINE => hear(endpoint, chosen, *now),
            CHANGED => {
                let mut frame = chosen.clone();
                let place = usize::from(b) % chosen.len();
                match take(1) {
                    [] | [0] => frame.truncate(place),
                    [mask, ..] => frame[place] ^= mask,
                }
                hear(endpoint, &frame, *now);
            }
            ARBITRARY => {
                let frame = take(count);
                std::hint::black_box(Route::of(frame));
                hear(endpoint, frame, *now);
            }
            CARRY => {
                let frames = incoming.drain(..count.min(incoming.len()));
                frames.for_each(|frame| hear(endpoint, &frame, *now));
            }
            LOSE => drop(incoming.drain(..count.min(incoming.len()))),
            POLL => self.poll(own, if a == 0 { MOST_OUTPUTS } else { count }),
            WAKE => {
                *now = endpoint.next_wake();
                self.poll(own, MOST_OUTPUTS);
            }
            STEP_CLOCK => *now = stepped(*now, a, b),
            SEND => {
                let plaintext = vec![self.sent.len() as u8; count * count / 8];
                let pump = [user("pump")];
                let has = |flag: u8| *manner & flag != 0;
                let mut delivery = match Duration::from_secs(u64::from(b).pow(2)) {
                    Duration::ZERO => Delivery::once(),
                    timeout => Delivery::confirmed(timeout),
                };
                if has(2) {
                    delivery = delivery.urgent();
                }
                let earlier = last.filter(|_| has(4));
                if let Some(earlier) = earlier {
                    delivery = delivery.replacing(earlier);
                }
                if has(8) {
                    delivery = delivery.expires_after(Duration::from_secs(1 << (*manner >> 4)));
                }
                let to = if has(1) { To::Only(&pump) } else { To::Everyone };
                *last = endpoint.send(to, &plaintext, delivery, *now).ok();
                let Some(id) = *last else { return };
                let name = |id: MessageId| (USERS[own].to_string(), id.get());
                self.sent.insert((name(id), plaintext));
                // A restart that loses a write may give an id out again.
                match earlier.filter(|earlier| *earlier < id) {
                    Some(earlier) => self.replaces.insert(name(id), name(earlier)),
                    None => self.replaces.remove(&name(id)),
                };
            }
            action @ (RESTART | RECONFIGURE) => {
                if action == RECONFIGURE {
                    self.settings.flags ^= b & Settings::LOCAL;
                }
                saved.truncate(saved.len() - count.min(*appended));
                *endpoint = resume(saved, self.settings.config(own), *now);
                *appended = 0;
            }
            CONFIRM_CLOCK if a == 0 => endpoint.confirm_clock(*now),
            CONFIRM_CLOCK => {
                let from = std::mem::replace(now, stepped(*now, a, b));
                endpoint.clock_was_set(from, *now);
            }
            OFFER => {
                let timeout = Duration::from_secs(u64::from(b).pow(2));
                let _ = endpoint.offer(To::Everyone, count * count / 2, &[a], timeout, *now);
            }
            DECIDE => match endpoint.transfers().get(count).map(Transfer::id) {
                Some(id) if b == 0 => _ = endpoint.accept(id, *now),
                Some(id) => _ = endpoint.cancel_transfer(id, *now),
                None => {}
            },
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
                    let name = check(&message);
                    let is_replaced = |later| self.replaces.get(later) == Some(&name);
                    assert!(!device.delivered.iter().any(is_replaced), "{message:?} was replaced");
                    assert!(device.delivered.insert(name), "{message:?} came twice");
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
        [
            &alone(1)[..],
            &member(LOSE, 9, 0),
            &both(RECONFIGURE, 0, Settings::SIGNATURES),
            &send,
            &round.repeat(6),
        ]
        .concat(),
    ]);
    // The member hears an opening, and then a replacement before the packet that it replaces.
    let late = [member(CARRY, 1, 0), member(GENUINE, 0x80, 0), member(POLL, 0, 0)].concat();
    scripts.push([&alone(1)[..], &alone(5), &late, &round.repeat(2)].concat());
    // A step of 25 days is taken back, and one of 37 days ends the member's channel.
    let leap = [sender(STEP_CLOCK, 1, 31), sender(POLL, 0, 0), sender(RESTART, 0, 0)].concat();
    scripts
        .push([&send[..], &leap, &sender(CONFIRM_CLOCK, 1, 0x80 + 31), &round.repeat(3)].concat());
    let old = member(STEP_CLOCK, 3, 30);
    scripts.push([&send[..], &round, &old, &send, &round.repeat(4)].concat());
    let all = Settings::LOCAL | Settings::PADDED;
    let choices = [
        [0, 0],
        [1, 0],
        [2, 0],
        [3, 0],
        [0x2b, 0],
        [2, all],
        [2, Settings::MIGRATED],
        [1, Settings::MIGRATED],
        [0, Settings::MIXED],
        [1, Settings::MIXED],
        [2, Settings::CLASS_A],
        [0x2b, Settings::CLASS_A | Settings::PADDED],
    ];
    let mut seeds = Vec::new();
    for choice in choices {
        seeds.extend(scripts.iter().map(|script| [&choice[..], script].concat()));
    }

    // The message that waits in a migrated state, through a restart of each side.
    seeds.push(
        [&[0, Settings::MIGRATED][..], &round.repeat(4), &both(RESTART, 0, 0), &round.repeat(4)]
            .concat(),
    );

    assert!(FRAMES.len() <= 0x80, "a step cannot name every frame");
    // Each frame of the vectors, among the other frames of its script.
    seeds.extend(script::scripts().map(|(name, steps)| {
        let place =
            |step| FRAMES.iter().position(|(it, _)| *it == step || step == "*" && *it == name);
        let frames = steps.split(' ').filter_map(place).flat_map(|n| both(GENUINE, n as u8, 0));
        let padded = u8::from(steps.contains("padded")) * Settings::PADDED;
        let choice = [steps.contains("_dated").into(), padded];
        choice.into_iter().chain(frames).chain(round.clone()).collect()
    }));

    // Live transfers, each upset in one way.
    let offer = [sender(OFFER, 200, 200), sender(POLL, 0, 0), member(CARRY, 255, 0)].concat();
    let accept = [member(POLL, 0, 0), member(DECIDE, 0, 0)].concat();
    let exchange =
        [sender(CARRY, 255, 0), sender(WAKE, 0, 0), member(CARRY, 255, 0), member(POLL, 0, 0)]
            .concat();
    for upset in
        [member(LOSE, 2, 0), sender(RESTART, 0, 0), member(RESTART, 1, 0), sender(DECIDE, 0, 1)]
    {
        let script = [
            &offer[..],
            &exchange.repeat(3),
            &accept,
            &exchange.repeat(3),
            &upset,
            &exchange.repeat(8),
        ]
        .concat();
        seeds.extend([0, 7].map(|choice| [&[choice, 0], &script[..]].concat()));
    }
    seeds
}
