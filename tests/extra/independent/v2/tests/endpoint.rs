//! The crate's endpoint is the pump, on a link with small frames. This side plays the valve.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Output, Time, To};
use nicbe::{Group, GroupId, SenderKey, StorageKey};

use super::*;
use crate::flip;
use crate::sealed::OPENING;
use crate::support::{World, rng, user};
use crate::v2::closed::Certificate;
use crate::v2::control::{Control, view_tag};
use crate::v2::frames::{Segment, fragment, reassemble, segments};
use crate::v2::ledger;
use crate::v2::periods::Own;
use crate::v2::sealing::{Draft, packet};

const CONTEXT: &[u8] = b"nicbe endpoint";
const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);

struct Link {
    pump: Endpoint,
    events: Vec<Event>,
    now: Time,
    valve: Device,
    /// What the valve's kit says.
    kit: Observer,
}

impl Link {
    /// The group also has a revoked member and a sender.
    fn new() -> Self {
        let (mut world, id) = (World::new(3, 1), GroupId::closed("plant").unwrap());
        let [pump, valve, fan] = ["pump", "valve", "fan"].map(|name| world.register(name));
        let World { params, authority, .. } = &mut world;
        let grants = [&pump, &valve, &fan].map(|k| authority.grant(&id, k.public.certificate()));
        let cloud = SenderKey::new(&mut rng(2)).public_key();
        authority.credential(&id, user("cloud"), cloud, None).unwrap();
        let empty = Group::new(params, authority.key(), id.clone(), []).unwrap();
        authority.revoke(&empty, fan.user()).unwrap();
        let members = [pump.public.clone(), valve.public.clone()];
        let kit = |own| Kit::for_member(authority, params, &id, own, &members).unwrap();

        let observer = ledger::Kit::load(&kit(&valve.public).to_bytes()).unwrap().observer;
        let (certificate, own) = Own::load(&valve.secret.to_secret_bytes()).unwrap();
        let granted = certificate.with_grant(&grants[1].as_ref().unwrap().to_bytes()).unwrap();
        let mut valve = Device::new(observer.view.clone(), own).unwrap();
        valve.view.join(valve.view.name.admit(&granted).unwrap()).unwrap();
        let share = Certificate::load_public_key(&pump.public.to_bytes()).unwrap().1.shares[&2];
        valve.add_share(&observer.view.holders[&1], share).unwrap();
        assert_eq!(holders(&valve.view), "pump valve cloud");

        let (now, config) = (Time::from_millis(1_893_456_000_000), Config::new(51).unwrap());
        let storage = StorageKey::from_secret_bytes(&STORAGE_KEY);
        let pump =
            Endpoint::member(&kit(&pump.public), pump.secret, config, &storage, now, &mut rng(3));
        Self { pump: pump.unwrap(), events: Vec::new(), now, valve, kit: observer }
    }

    /// The pump's frames over this span.
    fn listen(&mut self, span: Duration) -> Vec<Vec<u8>> {
        let (end, mut frames) = (self.now + span, Vec::new());
        while self.now < end {
            match self.pump.poll(self.now) {
                Some(Output::Transmit { frame, .. }) => frames.push(frame),
                Some(Output::Event(event)) => self.events.push(event),
                Some(_) => {}
                None => self.now = self.pump.next_wake().min(end),
            }
        }
        frames
    }

    fn objects<'a>(&self, frames: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<Vec<u8>> {
        reassemble(&self.valve.view.name.digest, frames).unwrap()
    }

    /// The objects of one kind that the pump sends over this span.
    fn hear(&mut self, kind: u8, span: Duration) -> Vec<Vec<u8>> {
        let frames = self.listen(span);
        self.objects(&frames).into_iter().filter(|object| object[1] == kind).collect()
    }

    /// Sends a long object as if two of every three fragments were lost.
    fn send(&mut self, object: &[u8]) {
        let k = (object.len() + 1).div_ceil(45) as u8;
        if k == 1 {
            return self.pump.handle_frame(object, self.now);
        }
        for index in (0..k).map(|n| 3 * n + 1) {
            let frame = fragment(&self.valve.view.name.digest, object, k, index);
            self.pump.handle_frame(&frame, self.now);
        }
    }
}

#[test]
fn a_message_is_read_through_loss_and_confirmed() {
    let (mut link, text) = (Link::new(), long_text(2100));
    link.pump.send_confirmed(To::Everyone, &text, DAY, link.now).unwrap();
    let mut frames = link.listen(Duration::from_secs(1));
    let objects = link.objects(&frames);
    let opening = objects.iter().find(|object| object[1] == OPENING).unwrap();
    let (opened, plaintext) = link.valve.open(OPENING, opening, CONTEXT, None).unwrap();
    assert_eq!((plaintext[0], plaintext.len()), (1, 9));
    let channel = opened.bound.channel(CONTEXT, &plaintext[..1]).unwrap();

    let (mut id, mut message) = (0, Vec::new());
    for (place, packet) in (0..).zip(objects.iter().filter(|object| object[1] == 0x21)) {
        let (number, payload) = channel.open(packet).unwrap();
        let segment = Segment::read(&payload).unwrap();
        assert_eq!((number, segment.index), ((1 << 20) + u32::from(place), place));
        assert!(segment.is_to_be_confirmed);
        message.extend(segment.data);
        id = segment.id;
    }
    assert!(message == text);

    // Spare fragments make up for the loss of each object's first source.
    frames.retain(|frame| frame[0] < 0x80 || frame[1] != 0);
    assert!(link.objects(&frames) == objects);

    // With a fragment too few of the opening, the answer to a note completes it.
    let first = fragment(&link.valve.view.name.digest, opening, 2, 0);
    frames.retain(|frame| frame[3..6] == first[3..6]);
    frames.truncate(usize::from(frames[0][0] - 0x80) - 1);
    assert!(link.objects(&frames).is_empty());
    link.send(&link.valve.note(4, 1, &[&channel.id[..4], &1u64.to_be_bytes(), &[1]].concat()));
    frames.extend(link.listen(MINUTE));
    assert!(link.objects(&frames).contains(opening));

    let asked = Control::Note { form: 2, note: id.to_be_bytes().into() };
    let controls = link.hear(0x51, 60 * MINUTE);
    let question = controls.iter().find(|c| link.valve.read_control(c).as_ref() == Ok(&asked));
    assert_eq!(link.valve.read_control(&flip(question.unwrap(), 9)), Err("mac"));

    let delivered = link.valve.note(1, 1, &id.to_be_bytes());
    for (note, is_good) in [(&flip(&delivered, 1), false), (&delivered, true)] {
        link.send(note);
        link.listen(MINUTE);
        assert_eq!(link.events.iter().any(|e| matches!(e, Event::Confirmed { .. })), is_good);
    }
}

#[test]
fn the_endpoint_delivers_and_confirms_our_message() {
    let (mut link, text) = (Link::new(), long_text(2100));
    let valve = link.valve.clone();
    let key = Some(&valve.own[0].signing);
    let draft =
        Draft { audiences: vec![(&valve.view, &[1])], key, attaches_signer: false, period: None };
    let (opening, bound) =
        draft.seal(OPENING, CONTEXT, &[&[1][..], &5u64.to_be_bytes()].concat(), 1);
    let channel = bound.channel(CONTEXT, &[1]).unwrap();
    link.send(&opening);
    for (number, segment) in (2 << 20..).zip(segments(77, &text)) {
        link.send(&packet(&channel, number, &segment, key));
    }

    let controls = link.hear(0x51, MINUTE);
    let delivered = Ok(Control::Note { form: 1, note: 77u64.to_be_bytes().into() });
    assert!(controls.iter().any(|control| valve.read_control(control) == delivered));
    let is_ours = |event: &Event| matches!(event, Event::Message(m) if m.plaintext() == text);
    assert!(link.events.iter().any(is_ours));
}

#[test]
fn each_side_verifies_the_others_beacon() {
    let mut link = Link::new();
    let beacon = link.hear(0x51, DAY).remove(0);
    let Ok(Control::Beacon { view, .. }) = link.valve.read_control(&beacon) else {
        panic!("it is not a good beacon")
    };
    assert_eq!(view, view_tag(&link.valve.view));
    assert_eq!(link.valve.read_control(&flip(&beacon, 1)), Err("signature"));

    // A page that knows of no sender must draw the cloud's credential.
    let page = [&[2, 0x31], link.valve.view.name.tag(), &[0, 0], b"salt", &[0, 1, 1, 0]].concat();
    let [(_, credential)] = &link.kit.answer(&page).unwrap()[..] else { panic!("one is due") };
    let beacon = link.valve.beacon(1, [0; 4], &[page]);
    for (beacon, is_good) in [(&flip(&beacon, 1), false), (&beacon, true)] {
        link.send(beacon);
        assert_eq!(link.hear(0x30, MINUTE).contains(credential), is_good);
    }
}
