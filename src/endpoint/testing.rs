//! What the parts' own tests start from: a small group whose devices' parts can be driven one by
//! one.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use super::driver::Driver;
use super::view::Keys;
use super::wire::{Content, LinkKey, Metadata, Receipt};
use super::{Config, Delivery, Endpoint, Event, Kit, Link, MessageId, Output, Time, To};
use crate::attacks::{Lab, rng, slot};
use crate::net::Piece;
use crate::{GroupId, Party, PublicKey, SecretKey, StorageKey, UserId};

/// The first of January 2030.
pub(super) const START: Time = Time::from_millis(1_893_456_000_000);
pub(super) const DAY: Duration = Duration::from_secs(86_400);

pub(super) fn broker() -> Config {
    Config::for_link(Link::broker(1200).unwrap())
}

pub(super) fn user(device: usize) -> UserId {
    UserId::new(format!("d{device}")).unwrap()
}

/// Of a plain message that is to be confirmed.
pub(super) fn metadata(id: u64) -> Metadata {
    Metadata {
        id: MessageId(id),
        wants_confirmation: true,
        content: Content::Application,
        deadline: None,
        receipt: Receipt::default(),
        salt: None,
        series: None,
    }
}

fn storage() -> StorageKey {
    StorageKey::from_secret_bytes(&[1; 32])
}

pub(super) struct Device {
    pub(super) endpoint: Endpoint,
    pub(super) saved: Vec<u8>,
    pub(super) events: Vec<Event>,
}

impl Device {
    pub(super) fn resume(saved: &[u8], now: Time, seed: u64) -> Self {
        let endpoint = Endpoint::resume(saved, broker(), &storage(), now, &mut rng(seed)).unwrap();
        Self { endpoint, saved: Vec::new(), events: Vec::new() }
    }

    pub(super) fn driver(&mut self) -> &mut Driver {
        &mut self.endpoint.driver
    }

    pub(super) fn keys(&mut self) -> Keys<'_> {
        let Driver { keyring, env, .. } = self.driver();
        keyring.keys(&env.view)
    }

    /// The key that it shares with another device.
    pub(super) fn link_key(&mut self, other: u16) -> LinkKey {
        let peer = self.driver().env.view.peer(Party::Member(slot(other + 1))).unwrap();
        self.keys().link_key(&peer).unwrap().clone()
    }

    /// Changes its view of the group, and tells none of its parts.
    pub(super) fn merge_quietly(&mut self, piece: &Piece) {
        let Driver { env, journal, .. } = self.driver();
        env.view.merge(piece, None, env.clock.now(), journal).unwrap();
    }

    /// Does all that is due, and gives the frames.
    pub(super) fn poll(&mut self, now: Time) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        while let Some(output) = self.endpoint.poll(now) {
            match output {
                Output::Save(bytes) => self.saved = bytes,
                Output::Append(bytes) => self.saved.extend(bytes),
                Output::Transmit { frame, .. } => frames.push(frame),
                Output::Event(event) => self.events.push(event),
            }
        }
        frames
    }

    /// Takes these frames, and gives those that it answers with.
    pub(super) fn hear(&mut self, frames: &[Vec<u8>], now: Time) -> Vec<Vec<u8>> {
        frames.iter().for_each(|frame| self.endpoint.handle_frame(frame, now));
        self.poll(now)
    }

    /// Sends a confirmed message, and gives its id and its frames, less any beacon.
    pub(super) fn send(
        &mut self,
        to: &[usize],
        plaintext: &[u8],
        now: Time,
    ) -> (MessageId, Vec<Vec<u8>>) {
        self.poll(now);
        let users: Vec<_> = to.iter().copied().map(user).collect();
        let id =
            self.endpoint.send(To::Only(&users), plaintext, Delivery::confirmed(DAY), now).unwrap();
        (id, self.poll(now))
    }

    pub(super) fn messages(&self) -> Vec<&[u8]> {
        let plaintexts = self.events.iter().filter_map(|event| match event {
            Event::Message(message) => Some(message.plaintext()),
            _ => None,
        });
        plaintexts.collect()
    }

    pub(super) fn confirmed(&self) -> usize {
        self.events.iter().filter(|event| matches!(event, Event::Confirmed { .. })).count()
    }
}

/// The authority's side of a closed group, with one slot to spare.
pub(super) struct Factory {
    pub(super) lab: Lab,
    pub(super) id: GroupId,
    members: Vec<PublicKey>,
}

impl Factory {
    /// An outside sender of an undated group. It announces itself when it first sends.
    pub(super) fn sender(&mut self) -> Device {
        let Self { lab, id, members } = self;
        let key = crate::SenderKey::new(&mut lab.rng);
        lab.authority.credential(id, user(99), key.public_key(), None).unwrap();
        let kit = Kit::for_sender(&lab.authority, &lab.params, id, &*members).unwrap().undated();
        let endpoint =
            Endpoint::sender(&kit, key, broker(), &storage(), START, &mut lab.rng).unwrap();
        Device { endpoint, saved: Vec::new(), events: Vec::new() }
    }

    pub(super) fn register(&mut self, device: usize) -> (PublicKey, SecretKey) {
        let (public, secret) = self.lab.register(&format!("d{device}"));
        let grant = self.lab.authority.grant(&self.id, public.certificate()).unwrap();
        (public.with_grant(&grant).unwrap(), secret)
    }
}

/// Devices that were provisioned together, and have saved their first state.
pub(super) fn group<const N: usize>(config: &Config, is_dated: bool) -> (Factory, [Device; N]) {
    let mut factory = Factory {
        lab: Lab::new(N as u16 + 1),
        id: GroupId::closed("plant").unwrap(),
        members: Vec::new(),
    };
    let keys: [_; N] = core::array::from_fn(|device| factory.register(device));
    factory.members = keys.iter().map(|(public, _)| public.clone()).collect();
    let devices = keys.map(|(public, secret)| {
        let Factory { lab, id, members } = &mut factory;
        let kit = Kit::for_member(&lab.authority, &lab.params, id, &public, &*members).unwrap();
        let kit = if is_dated { kit.dated(START) } else { kit.undated() };
        let endpoint =
            Endpoint::member(&kit, secret, config.clone(), &storage(), START, &mut lab.rng)
                .unwrap();
        let mut device = Device { endpoint, saved: Vec::new(), events: Vec::new() };
        device.poll(START);
        device
    });
    (factory, devices)
}
