//! One of the crate's endpoints, on a link to one of this implementation's parties.

use std::time::Duration;

use nicbe::endpoint::{Config, Delivery, Endpoint, Event, Kit, Output, Route, Time, To};
use nicbe::{Party, SecretKey, SenderKey, StorageKey};

use super::*;
use crate::endpoint::control::{Body, Note};
use crate::endpoint::fields::{EVERYONE, addressee_at};
use crate::endpoint::fragments::Fragment;
use crate::endpoint::listener::Heard;
use crate::endpoint::packet::Receipt;
use crate::support::{rng, user};

pub const FRAME_LEN: usize = 51;
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const DAY: Duration = Duration::from_secs(86_400);

pub fn small_frames() -> nicbe::endpoint::Link {
    nicbe::endpoint::Link::broker(FRAME_LEN).unwrap()
}

pub struct Link {
    pub theirs: Endpoint,
    pub ours: Listener,
    pub events: Vec<Event>,
    pub now: Time,
    config: Config,
    saved: Vec<u8>,
}

fn storage_key() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

impl Link {
    pub fn new(theirs: &str, ours: &str) -> Self {
        Self::with(theirs, ours, Config::for_link(small_frames()))
    }

    pub fn with(theirs: &str, ours: &str, config: Config) -> Self {
        let kit = Kit::from_bytes(&kit(theirs)).unwrap();
        let key = key(theirs);
        let storage = storage_key();
        let now = Time::from_millis(START);
        let rng = &mut rng(3);
        let theirs = match SenderKey::from_secret_bytes(&key) {
            Ok(key) => Endpoint::sender(&kit, key, config.clone(), &storage, now, rng),
            Err(_) => {
                let key = SecretKey::from_secret_bytes(&key).unwrap();
                Endpoint::member(&kit, key, config.clone(), &storage, now, rng)
            }
        };
        let theirs = theirs.unwrap();
        let ours = LISTENERS[ours].clone();
        Self { theirs, ours, events: Vec::new(), now, config, saved: Vec::new() }
    }

    pub fn restart(&mut self) {
        let config = self.config.clone();
        self.theirs =
            Endpoint::resume(&self.saved, config, &storage_key(), self.now, &mut rng(4)).unwrap();
    }

    /// Has the endpoint send a message, and gives its id.
    pub fn start(&mut self, to: &[&str], plaintext: &[u8], delivery: Delivery) -> u64 {
        let to = Vec::from_iter(to.iter().map(|name| user(name)));
        self.theirs.send(To::Only(&to), plaintext, delivery, self.now).unwrap().get()
    }

    /// The endpoint's next frame, unless `end` comes first.
    pub fn next_frame(&mut self, end: Time) -> Option<Vec<u8>> {
        loop {
            match self.theirs.poll(self.now) {
                Some(Output::Transmit { frame, .. }) => return Some(frame),
                Some(Output::Event(event)) => self.events.push(event),
                Some(Output::Save(bytes)) => self.saved = bytes,
                Some(Output::Append(bytes)) => self.saved.extend(bytes),
                None if self.now >= end => return None,
                None => self.now = self.theirs.next_wake().min(end),
            }
            self.ours.set_time(self.now.as_millis());
        }
    }

    /// Lets time pass, and loses every frame.
    pub fn skip(&mut self, span: Duration) {
        let end = self.now + span;
        while self.next_frame(end).is_some() {}
    }

    /// Reads the endpoint's frames until `pick` takes one. A frame may be refused only because it
    /// is for another party, is a replay, or is on a channel that this side lacks.
    #[track_caller]
    pub fn wait_for<T>(&mut self, mut pick: impl FnMut(Heard) -> Option<T>) -> T {
        let end = self.now + 120 * MINUTE;
        let mut heard = Vec::new();
        while let Some(frame) = self.next_frame(end) {
            assert!(frame.len() <= FRAME_LEN);
            let bare = &frame[..frame.len() - usize::from(self.ours.is_padded)];
            assert_eq!(Route::of(bare).map(numbered), Some(route(bare)), "{}", hex::encode(bare));
            match self.ours.hear(&frame) {
                Ok(Heard::Part) | Err("recipient" | "replay" | "channel") => {}
                Ok(it) => match pick(it.clone()) {
                    Some(picked) => return picked,
                    None => heard.push(it),
                },
                Err(check) => panic!("{} fails on its {check}", hex::encode(frame)),
            }
        }
        panic!("it never came, among {heard:?}")
    }

    #[track_caller]
    pub fn wait_for_message(&mut self) -> (Packet, Receipt) {
        self.wait_for(|heard| match heard {
            Heard::Message { packet, receipt, .. } => Some((packet, receipt)),
            _ => None,
        })
    }

    #[track_caller]
    pub fn wait_for_note(&mut self) -> Body {
        self.wait_for(|heard| match heard {
            Heard::Note(Note { body, .. }) => Some(body),
            _ => None,
        })
    }

    /// Sends a long object as if every other fragment were lost.
    pub fn send(&mut self, object: &[u8]) {
        let k = (object.len() + 1).div_ceil(FRAME_LEN - 7) as u8;
        let group = self.ours.speaker.group();
        let fragment = |n| Fragment::of(group, object, EVERYONE, k, 2 * n + 1).bytes();
        let frames = if k == 1 { vec![object.to_vec()] } else { (0..k).map(fragment).collect() };
        for mut frame in frames {
            if self.ours.is_padded {
                frame.push(0x80);
                frame.resize(FRAME_LEN, 0);
            }
            self.theirs.handle_frame(&frame, self.now);
        }
    }

    /// Whether the endpoint reports, within a second, that this user has confirmed this message.
    pub fn is_confirmed(&mut self, message: u64, by: &str) -> bool {
        self.skip(SECOND);
        self.events.iter().any(|event| {
            matches!(event, Event::Confirmed { id, user: it, .. } if (id.get(), it) == (message, &user(by)))
        })
    }

    pub fn delivered(&self) -> Vec<(u64, &[u8])> {
        let messages = self.events.iter().filter_map(|event| match event {
            Event::Message(message) => Some((message.id().get(), message.plaintext())),
            _ => None,
        });
        messages.collect()
    }
}

/// Whom a forwarder passes a frame to: nobody, everyone, or one party.
type Forwarding = Option<Option<u16>>;

fn numbered(route: Route) -> Forwarding {
    match route {
        Route::Everyone => Some(None),
        Route::To(Party::Member(slot)) => Some(Some(slot.get())),
        Route::To(Party::Sender(slot)) => Some(Some(SENDERS + slot.get())),
        _ => None,
    }
}

/// The table at the top of the specification.
fn route(frame: &[u8]) -> Forwarding {
    let bits = |at: usize| u64::from(u16::from_be_bytes([frame[at], frame[at + 1]]));
    let to = match frame[0] {
        1 | 2 | 4 | 0x12 => None,
        5 | 0x18 => Some(EVERYONE),
        6 => Some(bits(1)),
        0x10..=0x3f => Some(bits(2) % 2048),
        0x40..=0x7f => {
            let address = crate::endpoint::packet::Sealed::load(frame).unwrap().address;
            Some(address.checked_sub(1024).unwrap_or(EVERYONE))
        }
        _ => Some(Fragment::load(frame).unwrap()).filter(|it| !it.is_near).map(|it| it.to),
    };
    to.map(|to| addressee_at(to).unwrap())
}
