//! What one who has a transfer's key can do, and what becomes of that key.

use alloc::vec;

use super::*;
use crate::endpoint::testing::{DAY, Device, START, broker, group, user};
use crate::endpoint::wire::{BlockIndex, Object, RollCall, Want, erasure};
use crate::endpoint::{Output, Time, driver::Driver};

/// In frames of 1,200 bytes, a block has 13 shards.
const BLOCK: usize = 15_456;
const FIRST: BlockIndex = BlockIndex(0);

fn terms(device: &mut Device) -> TransferTerms {
    let saved = &device.driver().transfers.saved;
    let incoming = saved.all_incoming().iter().map(|it| &it.terms);
    saved.all_outgoing().iter().map(|it| &it.terms).chain(incoming).next().unwrap().clone()
}

fn blocks(device: &Device) -> Vec<(usize, u8)> {
    let blocks = device.events.iter().filter_map(|event| match event {
        Event::Block(block) => Some((block.offset(), block.data()[0])),
        _ => None,
    });
    blocks.collect()
}

/// Device 0 offers three blocks to the others, who accept. Gives its call, which they have yet to
/// hear.
fn offered(devices: &mut [Device]) -> (TransferId, Vec<Vec<u8>>) {
    let [sender, readers @ ..] = devices else { panic!("there is no sender") };
    let id = sender.endpoint.offer(To::Everyone, 3 * BLOCK, b"image", DAY, START).unwrap();
    let (offer, mut confirmations) = (sender.poll(START), Vec::new());
    for reader in readers {
        confirmations.extend(reader.hear(&offer, START));
        reader.endpoint.accept(id, START).unwrap();
        reader.poll(START);
    }
    (id, sender.hear(&confirmations, START))
}

/// The shards of a sealed block, under the key's MAC for `block`.
fn shards(terms: &TransferTerms, block: BlockIndex, sealed: &[u8]) -> Vec<Vec<u8>> {
    let data = |index| erasure::fragment(sealed, terms.layout().shard_len(), index);
    (0..13).map(|index| Shard::write(&terms.key, block, index, 0, &data(index))).collect()
}

fn sealed_by(signer: &mut Device, terms: &TransferTerms, block: BlockIndex, byte: u8) -> Vec<u8> {
    terms.seal(block, &vec![byte; BLOCK], signer.keys().signing_key())
}

#[test]
fn another_reader_can_spoil_one_try_at_a_block_and_forge_none() {
    let (_, mut devices) = group::<3>(&broker(), false);
    offered(&mut devices);
    let [sender, reader, forger] = &mut devices;
    let terms = terms(forger);
    let real = sealed_by(sender, &terms, FIRST, 1);
    let (mut changed, other) = (real.clone(), TransferTerms { id: TransferId(1), ..terms.clone() });
    changed[9] ^= 1;
    let forgeries = [
        changed,
        sealed_by(forger, &terms, FIRST, 2),
        sealed_by(sender, &terms, BlockIndex(1), 3),
        sealed_by(sender, &other, FIRST, 4),
    ];
    for (forgery, count) in forgeries.iter().zip(1..) {
        reader.hear(&shards(&terms, FIRST, forgery), START);
        let status = reader.endpoint.status();
        assert_eq!(status.last_refusal, Some(Error::BadSignature(Kind::Packet)));
        assert_eq!(status.refused, count);
    }
    reader.hear(&shards(&terms, FIRST, &real), START);
    assert_eq!(blocks(reader), [(0, 1)]);
}

#[test]
fn shards_of_another_block_displace_nothing_and_changed_data_repeats_no_keystream() {
    let (_, mut devices) = group::<2>(&broker(), false);
    offered(&mut devices);
    let [sender, reader] = &mut devices;
    let (terms, last) = (terms(sender), BlockIndex(2));
    let real = shards(&terms, FIRST, &sealed_by(sender, &terms, FIRST, 1));
    reader.hear(&real[..12], START);
    reader.hear(&shards(&terms, last, &sealed_by(sender, &terms, last, 2)), START);
    reader.hear(&real[12..], START);
    assert_eq!(blocks(reader), [(0, 1)]);

    let [one, other] = [0, 1].map(|byte| sealed_by(sender, &terms, FIRST, byte));
    assert!(one.iter().zip(&other).filter(|(a, b)| *a ^ *b == 1).count() < BLOCK / 100);
}

#[test]
fn a_reply_counts_once_and_only_from_its_reader_for_the_latest_challenge() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (id, frames) = offered(&mut devices);
    let [sender, reader, forger] = &mut devices;
    let Ok(Object::Control(control)) = Object::parse(&frames[0]) else { panic!("no call") };
    let crate::endpoint::wire::Body::RollCall(call, _) = control.body else { panic!("no call") };
    let from = reader.endpoint.party().unwrap();
    let reply = |writer: &mut Device, call: RollCall, status| {
        Reply::write(&writer.link_key(0), from, control.from, &call, status)
    };
    let wants =
        |block, shards, held| ReaderStatus::Wants(Want { block: BlockIndex(block), shards }, held);
    let (bad_mac, bad_block) =
        (Kind::Control.damaged(Flaw::Authentication), Kind::Control.damaged(Flaw::Field("block")));
    for (frame, error) in [
        (reply(forger, call, ReaderStatus::Complete), &bad_mac),
        (
            reply(reader, RollCall { challenge: Challenge(0), ..call }, ReaderStatus::Complete),
            &bad_mac,
        ),
        (reply(reader, RollCall { id: TransferId(0), ..call }, ReaderStatus::Complete), &bad_mac),
        (reply(reader, call, wants(3, 1, 0)), &bad_block),
        (reply(reader, call, wants(0, 14, 0)), &bad_block),
        (reply(reader, call, wants(0, 1, 3)), &bad_block),
    ] {
        let before = sender.endpoint.status().refused;
        sender.hear(&[frame], START);
        let status = sender.endpoint.status();
        assert_eq!((status.refused, status.last_refusal.as_ref()), (before + 1, Some(error)));
    }
    assert!(sender.events.is_empty());

    sender
        .hear(&[reply(reader, call, wants(0, 13, 0)), reply(reader, call, wants(0, 1, 0))], START);
    assert_eq!(sender.endpoint.status().last_refusal, Some(Error::Replayed));
    let later = START + Duration::from_secs(2);
    sender.poll(later);
    assert!(sender.endpoint.supply(id, 0, &vec![0; BLOCK - 1], later).is_err());
    sender.endpoint.supply(id, 0, &vec![0; BLOCK], later).unwrap();
    assert_eq!(sender.poll(later).iter().filter(|frame| frame.len() == 1200).count(), 13);
}

#[test]
fn only_the_sender_cancels_for_a_reader_and_an_offer_passed_on_is_another_transfer() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (id, _) = offered(&mut devices);
    let [_, reader, forger] = &mut devices;
    let (TransferTerms { description, key, .. }, to) =
        (terms(forger), reader.endpoint.party().unwrap());
    for notice in [Notice::Cancel(id), Notice::Offer(description, key, 9)] {
        let Driver { outbox, outbound, sequences, env, journal, random, .. } = forger.driver();
        let mut intake = Intake::new(outbox, outbound, sequences, SlotSet::EMPTY);
        let plaintext = notice.to_plaintext();
        let notice = NewMessage::notice(to.slot().into(), &plaintext, DAY);
        intake.send_notice(intake.next_id(), &notice, env, journal, random).unwrap();
        reader.hear(&forger.poll(START), START);
    }
    let held = reader.endpoint.transfers();
    let held: Vec<_> = held.iter().map(|it| (it.user().clone(), it.id() == id)).collect();
    assert_eq!(held, [(user(0), true), (user(2), false)]);
}

#[test]
fn the_key_changes_when_even_a_reader_that_has_declined_is_revoked() {
    let (mut factory, mut devices) = group::<3>(&broker(), false);
    let (id, call) = offered(&mut devices);
    let [sender, reader, thief] = &mut devices;
    let old = terms(thief).key.tag();
    thief.endpoint.cancel_transfer(id, START);
    sender.hear(&thief.hear(&call, START), START);
    assert_eq!(sender.endpoint.transfers().len(), 1);

    for piece in factory.lab.authority.revoke(sender.endpoint.group(), &user(2)).unwrap() {
        sender.endpoint.apply(&piece, START).unwrap();
    }
    reader.hear(&sender.poll(START), START);
    assert!(terms(sender).key.tag() != old && terms(sender).key.tag() == terms(reader).key.tag());
}

#[test]
fn a_shard_that_waits_for_airtime_does_not_leave_after_a_revocation() {
    let (mut factory, mut devices) = group::<3>(&broker().bytes_per_hour(9000), false);
    let (id, call) = offered(&mut devices);
    let [sender, reader, thief] = &mut devices;
    sender.hear(&[reader.hear(&call, START), thief.hear(&call, START)].concat(), START);
    sender.endpoint.supply(id, 0, &vec![0; BLOCK], START).unwrap();
    let old = terms(thief).key;
    let under_old_key = |frames: Vec<Vec<u8>>| {
        let is_it = |frame: &&Vec<u8>| matches!(Object::parse(frame), Ok(Object::Shard(shard)) if shard.is_of(&old, FIRST));
        frames.iter().filter(is_it).count()
    };
    assert!((1..13).contains(&under_old_key(sender.poll(START))));
    assert!(sender.endpoint.status().queued_bytes >= 1200);
    for piece in factory.lab.authority.revoke(sender.endpoint.group(), &user(2)).unwrap() {
        sender.endpoint.apply(&piece, START).unwrap();
    }
    assert_eq!(under_old_key(sender.poll(START + DAY / 2)), 0);
}

#[test]
fn a_reader_that_has_lost_the_offer_is_sent_it_again() {
    let (_, mut devices) = group::<2>(&broker(), false);
    let backup = devices[1].saved.clone();
    let (_, mut frames) = offered(&mut devices);
    let (sender, mut reader) = (&mut devices[0], Device::resume(&backup, START, 1));
    for second in 0..30 {
        let now = START + Duration::from_secs(second);
        frames = sender.hear(&reader.hear(&frames, now), now);
    }
    assert!(terms(sender).key.tag() == terms(&mut reader).key.tag());
}

#[test]
fn an_ending_has_the_whole_state_rewritten_without_the_key() {
    let (_, mut devices) = group::<2>(&broker(), false);
    let (id, _) = offered(&mut devices);
    let is_saved = |device: &mut Device, now: Time| {
        matches!(device.endpoint.poll(now), Some(Output::Save(_)))
            && device.endpoint.transfers().is_empty()
    };
    assert!(devices[0].endpoint.cancel_transfer(id, START) && is_saved(&mut devices[0], START));
    assert!(is_saved(&mut devices[1], START + DAY + Duration::from_secs(1)));
}

#[test]
fn every_frame_length_has_a_layout_that_a_reader_takes() {
    for frame_len in 50..3000 {
        let layout = Layout::new(Transfer::MAX_LEN, frame_len).unwrap();
        let last = BlockIndex(layout.blocks() - 1);
        assert!(layout.blocks() <= 4096 && layout.range(last).end == Transfer::MAX_LEN);
        assert!(layout.shard_len() + 6 <= frame_len);
    }
}
