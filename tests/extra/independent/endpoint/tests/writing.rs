//! This side sends messages. The crate's endpoint reads them, and answers.

use nicbe::endpoint::{Config, Delivery, Link as Description};

use super::link::*;
use super::*;
use crate::endpoint::channel::Channel;
use crate::endpoint::control::{Body, GroupQuestion, Question};
use crate::endpoint::fields::first;
use crate::endpoint::listener::Heard;
use crate::endpoint::packet::{Extension, Receipt, Segment};

impl Link {
    pub fn open(&mut self, readers: &[u16]) -> Channel {
        let mut terms = terms(5, readers);
        terms.is_signed |= self.ours.speaker.own.party == CLOUD;
        let channel = self.ours.speaker.channel(terms, self.ours.period());
        self.send(&self.ours.speaker.opening(&channel, readers));
        channel
    }

    pub fn say(&mut self, channel: &Channel, packet: &Packet) -> Receipt {
        let frame = self.ours.speaker.packet(channel, packet);
        let receipt = packet.receipt(channel, &frame);
        self.ours.peer(PUMP).waiting.push((packet.id, receipt));
        self.send(&frame);
        receipt
    }

    /// Gives the ids, and the flag `more`.
    #[track_caller]
    fn wait_for_confirmation(&mut self) -> (Vec<u64>, bool) {
        self.wait_for(|heard| match heard {
            Heard::Confirmation { from: PUMP, ids, has_more, has_same_view: true } => {
                Some((ids, has_more))
            }
            _ => None,
        })
    }

    pub fn ask(&mut self, counter: u64, question: Question) {
        self.send(&self.ours.speaker.note(PUMP, counter, Body::Question(question)));
    }
}

#[test]
fn each_message_is_delivered_and_confirmed_as_the_hours_pass() {
    for (theirs, ours) in [("pump", "valve"), ("pump", "cloud"), ("pump_dated", "valve_dated")] {
        for readers in [&[PUMP][..], &[PUMP, METER]] {
            let mut link = Link::new(theirs, ours);
            let channel = link.open(readers);
            let mut sent = Vec::new();
            for (id, hours) in (FIRST_ID..).zip([0, 1, 9]) {
                link.skip(hours * 60 * MINUTE);
                link.say(&channel, &message(id, link.ours.period()));
                assert_eq!(link.wait_for_confirmation(), (vec![id], false));
                sent.push((id, TEXT));
            }
            assert_eq!(link.delivered(), sent);
        }
    }
}

#[test]
fn a_sleeper_is_told_that_a_message_waits() {
    let mut link = Link::new("pump", "valve");
    let valve = speaker("valve");
    let channel = valve.channel(Terms { sleeps: true, ..terms(5, &[PUMP]) }, None);
    link.send(&valve.opening(&channel, &[PUMP]));
    link.skip(60 * MINUTE);
    let id = link.start(&["valve"], TEXT, Delivery::confirmed(DAY));
    link.skip(60 * MINUTE);
    link.say(&channel, &message(FIRST_ID, None));
    assert_eq!(link.wait_for_confirmation(), (vec![FIRST_ID], true));
    assert_eq!(link.wait_for_message().0.id, id);
}

#[test]
fn a_question_draws_form_1_then_the_confirmation_and_form_4_for_another_receipt() {
    let mut link = Link::new("pump", "cloud");
    let id = FIRST_ID;
    let name = *b"segments";
    let channel = link.open(&[PUMP]);
    let segment = |index| {
        let segment = Some(Segment { name, index, count: 3 });
        Packet { extension: Extension { segment, ..Extension::default() }, ..message(id, None) }
    };
    link.say(&channel, &segment(1));
    let question =
        Question { id, channel: first(&channel.id), receipt: first(&name), period: None };
    link.ask(6, question);
    let Body::Missing { id: asked, first, missing, channel: None, .. } = link.wait_for_note()
    else {
        panic!("it is not form 1")
    };
    assert_eq!((asked, first, missing & 0b111), (id, 0, 0b101));

    for index in [2, 0] {
        link.say(&channel, &segment(index));
    }
    assert_eq!(link.wait_for_confirmation().0, [id]);
    assert_eq!(link.delivered(), [(id, &TEXT.repeat(3)[..])]);

    link.skip(MINUTE);
    link.ours.peer(PUMP).waiting.push((id, name));
    link.ask(7, question);
    assert_eq!(link.wait_for_confirmation().0, [id]);
    link.ask(8, Question { receipt: [9; 4], ..question });
    let used = Body::Used { id: Some((id, Some(name))), highest_id: id, highest_counter: 8 };
    assert_eq!(link.wait_for_note(), used);
}

#[test]
fn a_packet_with_no_channel_or_too_short_a_tag_draws_form_3() {
    let plain = Config::for_link(small_frames());
    for (config, wants_signatures) in [(plain.clone(), false), (plain.require_signatures(), true)] {
        let mut link = Link::with("pump", "valve", config);
        let channel = speaker("valve").channel(terms(5, &[PUMP]), None);
        if wants_signatures {
            link.open(&[PUMP]);
        }
        link.say(&channel, &Packet { is_to_be_confirmed: false, ..message(FIRST_ID, None) });
        let Body::Opening { address, is_signed, .. } = link.wait_for_note() else {
            panic!("it is not form 3")
        };
        assert_eq!((address.into(), is_signed), (channel.address(), wants_signatures));
    }
}

#[test]
fn a_question_from_another_time_draws_form_5() {
    let mut link = Link::new("pump_dated", "valve_dated");
    link.ask(1, Question { id: FIRST_ID, period: Some(PERIOD + 5), ..Question::default() });
    assert_eq!(link.wait_for_note(), Body::Period(PERIOD));
}

#[test]
fn a_signed_question_is_answered_in_the_order_of_its_ranks() {
    let mut delays = [(); 3].map(|()| Vec::new());
    let config = Config::for_link(Description::lora(7, FRAME_LEN).unwrap());
    let mut link = Link::with("pump", "cloud", config);
    let channel = link.open(&[PUMP, VALVE, METER]);
    let receipt = link.say(&channel, &message(FIRST_ID, None));
    for counter in 6..24 {
        link.skip(10 * MINUTE);
        link.ours.peer(PUMP).waiting = vec![(FIRST_ID, receipt)];
        let channel = first(&channel.id);
        let receipt = first(&receipt);
        let question = Question { id: FIRST_ID, channel, receipt, period: None };
        let asked =
            GroupQuestion { from: CLOUD, counter, question, late: [PUMP, VALVE, METER].into() };
        link.send(&link.ours.speaker.signed(&asked.bytes()));
        let asked_at = link.now;
        link.wait_for_confirmation();
        delays[asked.rank(PUMP)].push(link.now.since(asked_at));
    }
    assert!(delays.iter().all(|delays| !delays.is_empty()));
    assert!(delays.is_sorted_by(|a, b| a.iter().max() < b.iter().min()), "{delays:?}");
}
