//! The rules that channels rest on. Each attacker has the keys that its test names, and first
//! shows that it can make a packet that is taken when it keeps the rule.

mod restoring;

use alloc::vec;
use alloc::vec::Vec;

use super::chain::Chain;
use super::saved_outbound::OutboundChannel;
use super::{ChannelWriter, openings};
use crate::attacks::slot;
use crate::encoding;
use crate::endpoint::driver::Driver;
use crate::endpoint::link::{Due, Lane};
use crate::endpoint::testing::{DAY, Device, START, broker, group, metadata, user};
use crate::endpoint::timing::{CHANNEL_LIFE, HOUR};
use crate::endpoint::types::{Delivery, MessageId, Time, To};
use crate::endpoint::wire::{
    ChannelTerms, Confirmation, Content, Counter, Delivered, LinkKey, Object, PacketHead, Position,
    Receipt, Segment, Shortfall,
};
use crate::{Error, Flaw, Kind, Party, Period};

const FORGED: Error = Error::Damaged { kind: Kind::Packet, flaw: Flaw::Authentication };

/// The latest channel that a device sends on.
fn channel(sender: &mut Device) -> OutboundChannel {
    let own = sender.driver().outbound.saved().iter().last().unwrap();
    OutboundChannel { chain: own.chain.clone(), ..*own }
}

fn opening(sender: &mut Device, channel: &OutboundChannel, late: Option<crate::Slot>) -> Vec<u8> {
    let Driver { keyring, env, .. } = sender.driver();
    openings::write(channel, late, env, &keyring.keys(&env.view)).unwrap()
}

/// A packet with a short tag, in the name of device 0. Its head is for `id`, and its tag for
/// `whole_id`.
fn forge(
    any: &mut Device,
    terms: &ChannelTerms,
    chain: &Chain,
    key: Option<&LinkKey>,
    id: u64,
    whole_id: u64,
) -> Vec<Vec<u8>> {
    let segment = Segment {
        awaited: None,
        metadata: metadata(id),
        position: Position::WHOLE,
        data: b"forged".to_vec().into(),
    };
    let group = any.driver().env.view.digest();
    let head = PacketHead::new(
        group,
        Party::Member(slot(1)),
        terms.address(),
        chain.period,
        terms.anchor,
        &segment,
    );
    vec![encoding::bare(
        &chain.packet_keys(key).seal(head, MessageId(whole_id), &segment.data, None).0,
    )]
}

fn refusal(device: &Device) -> Option<Error> {
    device.endpoint.status().last_refusal
}

fn hour(hours: u32) -> Time {
    START + hours * HOUR
}

fn period(hours: u32) -> Option<Period> {
    Period::containing(hour(hours).into()).ok()
}

#[test]
fn a_packet_adds_14_bytes_for_one_reader_and_70_for_more_and_a_confirmation_takes_12() {
    for is_dated in [false, true] {
        let (_, [mut sender, mut reader, _]) = group(&broker(), is_dated);
        for (to, added) in [(&[1][..], 14), (&[1, 2], 70)] {
            let frames = sender.send(to, b"twelve bytes", START).1;
            assert_eq!((frames.len(), frames[1].len()), (2, 12 + added));
            assert_eq!(reader.hear(&frames, START).concat().len(), 12);
        }
    }
}

#[test]
fn another_reader_cannot_choose_a_short_tag_and_no_opening_gives_one_to_two_readers() {
    let (_, [mut sender, mut reader, _]) = group(&broker(), false);
    let (MessageId(id), frames) = sender.send(&[1, 2], b"real", START);
    reader.hear(&frames, START);
    let mut shared = channel(&mut sender);
    let key = reader.link_key(0);
    for key in [None, Some(&key)] {
        reader.hear(&forge(&mut sender, &shared.terms, &shared.chain, key, id + 1, id + 1), START);
    }
    assert_eq!(reader.messages(), [b"real"]);

    shared.terms.is_signed = false;
    reader.hear(&[opening(&mut sender, &shared, None)], START);
    assert_eq!(refusal(&reader), Some(Kind::Opening.damaged(Flaw::Field("recipients"))));
}

#[test]
fn whoever_reads_the_opening_cannot_write_without_the_link_key() {
    let (_, [mut sender, mut reader, mut other]) = group(&broker(), false);
    let (MessageId(id), frames) = sender.send(&[1], b"real", START);
    reader.hear(&frames, START);
    let OutboundChannel { terms, chain, .. } = channel(&mut sender);
    for key in [None, Some(&other.link_key(1))] {
        reader.hear(&forge(&mut other, &terms, &chain, key, id + 1, id + 1), START);
        assert_eq!((reader.messages().len(), refusal(&reader)), (1, Some(FORGED)));
    }
    // The reader's own keys do forge to it.
    let key = reader.link_key(0);
    reader.hear(&forge(&mut other, &terms, &chain, Some(&key), id + 1, id + 1), START);
    assert_eq!(reader.messages(), [&b"real"[..], b"forged"]);
}

#[test]
fn a_reader_that_requires_signatures_takes_no_short_tag_and_gets_a_signed_channel() {
    let (_, [mut sender, mut reader]) = group(&broker().require_signatures(), false);
    let mut frames = sender.send(&[1], b"real", START).1;
    frames = reader.hear(&frames, START);
    assert!(reader.messages().is_empty());
    for second in 1..20 {
        let now = START + second * HOUR / 3600;
        frames = reader.hear(&sender.hear(&frames, now), now);
    }
    assert!(channel(&mut sender).terms.is_signed);
    assert_eq!((reader.messages(), sender.confirmed()), (vec![&b"real"[..]], 1));
}

#[test]
fn a_copy_of_a_reader_cannot_command_it_as_an_outside_sender() {
    let (mut factory, [mut reader]) = group(&broker(), false);
    let mut sender = factory.sender();
    let (id, frames) = sender.send(&[0], b"real", START);
    reader.hear(&frames, START);
    let mut short = channel(&mut sender);
    assert!(short.terms.is_signed && reader.messages() == [b"real"]);

    // A sender of release 0.1 opens a channel with short tags, which the reader's keys can make.
    short.terms.is_signed = false;
    let own = sender.driver().env.view.own().unwrap();
    let group = reader.driver().env.view.digest();
    short.chain.id = short.terms.id(group, own.fingerprint());
    reader.hear(&[opening(&mut sender, &short, None)], START);
    let segment = Segment {
        awaited: None,
        metadata: metadata(id.0 + 1),
        position: Position::WHOLE,
        data: b"forged".to_vec().into(),
    };
    let head = PacketHead::new(group, own.party(), short.terms.address(), None, id, &segment);
    let keys = short.chain.packet_keys(Some(reader.keys().link_key(&own).unwrap()));
    let packet = keys.seal(head, segment.metadata.id, &segment.data, None).0;
    reader.hear(&[encoding::bare(&packet)], START);
    assert_eq!(reader.messages(), [b"real"]);
    assert_eq!(refusal(&reader), Some(Kind::Packet.damaged(Flaw::Field("signature"))));
}

#[test]
fn a_bad_tag_changes_nothing_and_closes_no_channel_however_often_it_comes() {
    for to in [&[1][..], &[1, 2]] {
        let (_, [mut sender, mut reader, _]) = group(&broker(), false);
        let frames = sender.send(to, b"real", START).1;
        reader.hear(&frames[..1], START);
        let saved = reader.saved.clone();
        for (place, bit) in (0..frames[1].len()).flat_map(|place| [(place, 1), (place, 0x20)]) {
            let mut changed = frames[1].clone();
            changed[place] ^= bit;
            assert!(reader.hear(&[changed], START).is_empty(), "byte {place}");
        }
        assert!(reader.saved == saved && reader.events.is_empty());
        // Signatures are rationed, and short tags are not.
        let is_rationed = refusal(&reader) == Some(Error::Limit(crate::Limit::Signatures));
        assert_eq!(is_rationed, to.len() > 1);
        reader.hear(&frames[1..], if is_rationed { START + HOUR / 3600 } else { START });
        assert_eq!(reader.messages(), [b"real"]);
    }
}

#[test]
fn the_tag_covers_the_whole_id_so_an_old_packet_does_not_come_round_again() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    let (MessageId(id), frames) = sender.send(&[1], b"real", START);
    reader.hear(&frames, START);
    let OutboundChannel { terms, chain, .. } = channel(&mut sender);
    let key = reader.link_key(0);
    let packet = forge(&mut sender, &terms, &chain, Some(&key), id + 1, id + 1 - (1 << 14));
    reader.hear(&packet, START);
    assert_eq!((reader.messages().len(), refusal(&reader)), (1, Some(FORGED)));
}

#[test]
fn ids_that_are_far_apart_on_one_channel_still_arrive() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    for skip in [0, 5000, 0, 1 << 20, 0] {
        let Driver { sequences, journal, .. } = sender.driver();
        sequences.move_past(MessageId(sequences.next_id().0 + skip), Counter(0), journal);
        let frames = sender.send(&[1], b"", START).1;
        assert_eq!(frames.last().unwrap().len(), if skip == 0 { 14 } else { 23 });
        sender.hear(&reader.hear(&frames, START), START);
    }
    assert_eq!(sender.confirmed(), 5);
}

#[test]
fn a_confirmation_vouches_only_for_the_packet_that_was_delivered() {
    let (_, [mut sender, mut reader]) = group(&broker(), false);
    let (id, frames) = sender.send(&[1], b"real", START);
    let key = reader.link_key(0);
    let view = reader.driver().env.view.hash();
    let [from, to] = [2, 1].map(|number| Party::Member(slot(number)));
    let write = |id, receipt| {
        Confirmation::write(&key, from, to, view, false, &[Delivered { id, receipt }])
    };
    let tag = Receipt(*frames[1].last_chunk().unwrap());
    sender.hear(&[write(id, Receipt([0; 8])), write(MessageId(id.0 + (1 << 14)), tag)], START);
    assert_eq!(sender.confirmed(), 0);
    // It follows from what was on the air and the link key, so it tells a thief nothing of the
    // plaintext.
    assert_eq!(reader.hear(&frames, START), [write(id, tag)]);
    sender.hear(&[write(id, tag)], START);
    assert_eq!(sender.confirmed(), 1);
}

#[test]
fn nothing_is_sealed_once_a_slot_has_another_key_or_the_channel_is_old() {
    let (mut factory, [mut sender, _, _]) = group(&broker(), false);
    sender.send(&[1], b"", START);
    let kept = channel(&mut sender).terms.number;
    sender.send(&[1, 2], b"", START);
    let shared = channel(&mut sender).terms.number;
    factory.lab.authority.release(slot(3)).unwrap();
    let heir = factory.register(7).0;
    let enrolment =
        factory.lab.authority.enrolment(sender.endpoint.group().scope(), &heir).unwrap();

    sender.merge_quietly(&enrolment.join);
    let driver = sender.driver();
    assert_eq!(driver.env.view.group().member(slot(3)).unwrap().user(), &user(7));
    assert!(driver.outbound.readers(shared, &driver.env).is_none());
    assert!(driver.outbound.readers(kept, &driver.env).is_some());
    driver.advance_time(START + CHANNEL_LIFE);
    assert!(driver.outbound.readers(kept, &driver.env).is_none());
}

#[test]
fn a_sender_keeps_eight_channels_for_each_reader_and_not_in_all() {
    let (_, [mut sender, mut reader, _, _, _, _]) = group(&broker(), false);
    let frames = sender.send(&[1], b"", START).1;
    reader.hear(&frames, START);
    let others = |subset: usize| (2..6).filter(move |device| subset >> (device - 2) & 1 == 1);
    (1..16).for_each(|subset| drop(sender.send(&others(subset).collect::<Vec<_>>(), b"", START)));
    assert_eq!(sender.send(&[1], b"", START).1.len(), 1);
    for subset in 1..=8 {
        let frames = sender.send(&others(subset).chain([1]).collect::<Vec<_>>(), b"", START).1;
        reader.hear(&frames, START);
    }
    reader.hear(&sender.send(&[1], b"again", START).1, START);
    assert_eq!(reader.messages().last().unwrap(), b"again");
}

#[test]
fn a_packet_from_the_future_moves_no_clock_and_erases_nothing() {
    let (_, [mut sender, mut reader]) = group(&broker(), true);
    let present = sender.send(&[1], b"present", START).1;
    reader.hear(&present[..1], START);
    let [next, far] =
        [(1, b"next"), (9, b"far!")].map(|(hours, text)| sender.send(&[1], text, hour(hours)).1);
    for frames in [&far, &next, &present] {
        reader.hear(&frames[frames.len() - 1..], START);
    }
    assert_eq!(reader.messages(), [&b"next"[..], b"present"]);
    let driver = reader.driver();
    assert_eq!(driver.env.clock.trusted(), START);
    assert_eq!(driver.inbound.saved().of(Party::Member(slot(1)))[0].chain.period, period(0));
}

/// The thief has each side's storage and its key, and every frame. It tries each chain key that it
/// finds, and sets a captured reader's clock back to each hour.
#[test]
fn forgetting_costs_no_bytes_and_a_captured_reader_or_sender_gives_up_no_forgotten_hour() {
    let (_, [mut sender, mut reader]) = group(&broker(), true);
    let (mut recorded, mut keys) = (Vec::new(), Vec::new());
    for hours in 0..12 {
        let (id, frames) = sender.send(&[1], b"report", hour(hours));
        assert_eq!(frames.len(), if hours == 0 { 2 } else { 1 });
        // The reader misses every packet, so that only the lack of a key can stop it from being
        // delivered.
        reader.hear(&frames[..frames.len() - 1], hour(hours));
        sender.endpoint.cancel(id, hour(hours));
        keys.push(*channel(&mut sender).chain.at(period(hours)).unwrap().key);
        recorded.push((id, frames));
    }
    sender.poll(hour(11));
    let key = sender.link_key(1);
    let mut thieves = [&sender, &reader].map(|device| Device::resume(&device.saved, hour(11), 1));
    let from_reader =
        thieves[1].driver().inbound.saved().of(Party::Member(slot(1)))[0].chain.clone();
    for stolen in [channel(&mut thieves[0]).chain, from_reader] {
        assert_eq!(keys.iter().position(|key| *key == *stolen.key), Some(10));
        for (hours, (id, frames)) in (0..).zip(&recorded) {
            let Ok(Object::Packet(packet)) = Object::parse(frames.last().unwrap()) else {
                panic!("no packet")
            };
            let chain = stolen
                .at(period(hours))
                .unwrap_or(Chain { period: period(hours), ..stolen.clone() });
            assert_eq!(chain.packet_keys(Some(&key)).open(&packet, *id, None).is_ok(), hours >= 10);
        }
    }
    for (hours, (_, frames)) in (0..).zip(&recorded) {
        let mut thief = Device::resume(&reader.saved, hour(hours), 1);
        thief.hear(&[&recorded[0].1[..], frames].concat(), hour(hours));
        assert_eq!(thief.messages().len(), usize::from(hours >= 10), "hour {hours}");
    }
}

#[test]
fn a_late_reader_gets_an_opening_of_its_own_with_the_present_key_only() {
    let (_, [mut sender, mut reader, mut other]) = group(&broker(), true);
    let missed = sender.send(&[1, 2], b"missed", START).1;
    sender.poll(hour(1));
    let shared = channel(&mut sender);
    let late = opening(&mut sender, &shared, Some(slot(2)));
    let present = sender.send(&[1, 2], b"present", hour(1)).1;
    let frames = [vec![late], missed[1..].to_vec(), present].concat();
    reader.hear(&frames, hour(1));
    other.hear(&frames, hour(1));
    assert_eq!((reader.messages(), other.messages().len()), (vec![&b"present"[..]], 0));
}

#[test]
fn channels_that_are_opened_after_different_restarts_all_go_on_being_read() {
    let (_, [mut sender, mut reader, _, _, _]) = group(&broker(), false);
    for other in [2, 3, 4, 2] {
        sender = Device::resume(&sender.saved, START, other as u64);
        let frames = sender.send(&[1, other], b"", START).1;
        reader.hear(&frames, START);
    }
    assert_eq!(reader.messages().len(), 4);
}

#[test]
fn only_the_first_opening_holds_packets_up_and_it_is_as_urgent_as_they_are() {
    let (_, [mut sender, _, _]) = group(&broker(), false);
    let Driver { outbound, keyring, sequences, random, env, journal, .. } = sender.driver();
    let mut writer =
        ChannelWriter::new(outbound, keyring.keys(&env.view), sequences, &mut random.secret);
    let readers = [slot(2), slot(3)].into_iter().collect();
    let due = Due { lane: Lane::Bulk, at: env.now(), job: () };
    let number = writer.open(readers, due.map(|()| MessageId(1)), env, journal).unwrap();
    assert!(writer.wait_for(number, Due { lane: Lane::Urgent, ..due }));
    assert!(outbound.jobs().map(|due| due.lane).eq([Lane::Urgent]));
    sender.poll(START);

    let Driver { outbound, env, journal, .. } = sender.driver();
    outbound.on_request(due.map(|()| number), slot(2), Shortfall(0), env, journal);
    assert!(outbound.jobs().count() == 1 && !outbound.is_opening(number));
}

#[test]
fn a_senders_last_piece_uses_up_no_id_of_the_key_that_replaces_it() {
    let (mut factory, [mut sender, mut reader]) = group(&broker(), false);
    factory.lab.authority.release(slot(1)).unwrap();
    let (heir, scope) = (factory.register(7).0, sender.endpoint.group().scope());
    let join = factory.lab.authority.enrolment(scope, &heir).unwrap().join.to_bytes();
    sender.driver().send(To::Everyone, Content::Piece, &join, Delivery::confirmed(DAY)).unwrap();
    reader.hear(&sender.poll(START), START);
    assert_eq!(reader.endpoint.group().member(slot(1)).unwrap().user(), &user(7));
    assert_eq!(reader.driver().inbox.anchors(Party::Member(slot(1))), [None; 2]);
}
