//! What one who has a transfer's key or a recording can do, and what becomes of that key.

mod offers;

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::block::BlockName;
use crate::encoding::Kind;
use crate::endpoint::driver::Driver;
use crate::endpoint::outbox::{Intake, NewMessage};
use crate::endpoint::testing::{DAY, Device, START, broker, group, user};
use crate::endpoint::timing::{HOUR, NONCE_LIFE};
use crate::endpoint::wire::*;
use crate::endpoint::{Ending, Event, Output, Time, To, Transfer, TransferId};
use crate::error::{Error, Flaw};
use crate::names::SlotSet;

/// In frames of 1,200 bytes, a block has 13 shards.
const BLOCK: usize = 15_456;
const FIRST: BlockIndex = BlockIndex(0);

type Frames = Vec<Vec<u8>>;

/// All that a reader knows of its first transfer.
#[derive(Clone)]
struct Terms {
    id: TransferId,
    description: Description,
    hash: ObjectHash,
    key: TransferKey,
}

fn terms(reader: &mut Device) -> Terms {
    let it = reader.driver().transfers.reader.saved().iter().next().unwrap().clone();
    Terms { id: it.id, description: it.description, hash: it.hash.unwrap(), key: it.key.unwrap() }
}

fn senders_key(sender: &mut Device) -> TransferKey {
    sender.driver().transfers.sender.saved().iter().next().unwrap().terms.clone().unwrap().key
}

fn offers(device: &Device) -> usize {
    device.events.iter().filter(|event| matches!(event, Event::Offered(_))).count()
}

fn blocks(device: &Device) -> Vec<(usize, u8)> {
    let blocks = device.events.iter().filter_map(|event| match event {
        Event::Block(block) => Some((block.offset(), block.data()[0])),
        _ => None,
    });
    blocks.collect()
}

/// Offers three blocks of zeros, and gives the frames of the offer.
fn offer(sender: &mut Device) -> (TransferId, Frames) {
    let id = sender.endpoint.offer(To::Everyone, 3 * BLOCK, b"image", DAY, START).unwrap();
    let mut frames = sender.poll(START);
    while let Some(Event::BlockWanted { id, offset, len }) = sender.events.pop() {
        sender.endpoint.supply(id, offset, &vec![0; len], START).unwrap();
        frames.extend(sender.poll(START));
    }
    (id, frames)
}

/// Gives the readers these frames, and the sender their answers. Gives what it sends then.
fn exchange(devices: &mut [Device], frames: &[Vec<u8>]) -> Frames {
    let [sender, readers @ ..] = devices else { panic!("there is no sender") };
    let answers: Frames =
        readers.iter_mut().flat_map(|reader| reader.hear(frames, START)).collect();
    sender.hear(&answers, START)
}

/// Device 0 makes an offer to the others. Gives its vouching for each, and then its next call, none
/// of which they have heard.
fn doubted(devices: &mut [Device]) -> (TransferId, Frames) {
    let (id, offer) = offer(&mut devices[0]);
    let call = exchange(devices, &offer);
    (id, exchange(devices, &call))
}

/// The others accept device 0's offer. Gives its call, which they have yet to hear.
fn offered(devices: &mut [Device]) -> (TransferId, Frames) {
    let (id, mut vouchings) = doubted(devices);
    let call = vouchings.split_off(devices.len() - 1);
    for reader in &mut devices[1..] {
        reader.hear(&vouchings, START);
        reader.endpoint.accept(id, START).unwrap();
        reader.poll(START);
    }
    (id, call)
}

/// The shards of a packed block, under the key's MAC for `block`.
fn shards(terms: &Terms, block: BlockIndex, packed: &[u8]) -> Frames {
    let part = |index| erasure::fragment(packed, terms.description.layout.shard_len(), index);
    (0..13).map(|index| Shard::write(&terms.key, block, index, 0, &part(index))).collect()
}

fn packed_by(signer: &mut Device, terms: &Terms, index: BlockIndex, byte: u8) -> Vec<u8> {
    let name = BlockName { id: terms.id, hash: terms.hash, index };
    name.pack(&vec![byte; BLOCK], terms.description.layout, signer.keys().signing_key()).to_vec()
}

/// Sends device 1 a notice that the sender's own transfers know nothing of.
fn send_notice(sender: &mut Device, notice: &Notice) -> Frames {
    let Driver { outbox, outbound, sequences, env, journal, random, .. } = sender.driver();
    let known_as = sequences.next_id();
    let mut intake = Intake::new(outbox, outbound, sequences, SlotSet::EMPTY);
    let plaintext = notice.to_plaintext();
    let notice = NewMessage::notice(crate::attacks::slot(2).into(), &plaintext, DAY);
    intake.send_notice(known_as, &notice, env, journal, random).unwrap();
    sender.poll(START)
}

fn offer_of(Terms { description, hash, key, .. }: Terms) -> Notice {
    Notice::Offer(Offer { description, hash, key, seconds: 9 })
}

#[test]
fn a_vouching_counts_only_for_a_nonce_that_is_still_open() {
    type Upset = fn(&mut [Device; 2]) -> Time;
    let upsets: [(Upset, usize); 4] = [
        (|_| START + (NONCE_LIFE - Duration::from_secs(1)), 1),
        (|_| START + NONCE_LIFE, 0),
        (
            |[_, reader]| {
                *reader = Device::resume(&reader.saved, START, 1);
                START
            },
            0,
        ),
        (
            |[sender, reader]| {
                reader.hear(&offer(sender).1, START);
                START
            },
            0,
        ),
    ];
    for (upset, expected) in upsets {
        let (_, mut devices) = group::<2>(&broker(), false);
        let (_, frames) = doubted(&mut devices);
        let now = upset(&mut devices);
        let reader = &mut devices[1];
        // The call draws a new nonce if the last has gone.
        reader.hear(&frames[1..], now);
        assert_eq!((offers(reader), reader.endpoint.transfers().len()), (0, 0));
        reader.hear(&frames[..1], now);
        assert_eq!(offers(reader), expected);
    }
}

#[test]
fn a_vouching_that_is_held_back_while_another_transfer_ends_counts_for_nothing() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (first, _) = offered(&mut devices);
    // The last device is the second sender, and has one reader that answers.
    devices.swap(0, 2);
    let (_, frames) = doubted(&mut devices);
    let reader = &mut devices[1];
    assert!(reader.endpoint.cancel_transfer(first, START));
    reader.hear(&frames, START);
    assert_eq!((offers(reader), reader.endpoint.transfers().len()), (1, 0));
}

#[test]
fn offers_that_nobody_vouches_for_do_not_keep_a_true_one_out() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (_, frames) = offer(&mut devices[2]);
    devices[1].hear(&frames, START);
    let mut terms = terms(&mut devices[1]);
    for salt in 0..3 {
        terms.description.salt = [salt; 8];
        let frames = send_notice(&mut devices[2], &offer_of(terms.clone()));
        devices[1].hear(&frames, START);
    }
    assert_eq!(devices[1].driver().transfers.reader.saved().iter().count(), MAX_TRANSFERS);
    offered(&mut devices);
}

#[test]
fn an_offer_that_waits_for_hours_brings_no_key_of_those_hours() {
    let (_, [mut sender, mut reader]) = group(&broker(), true);
    offer(&mut sender);
    let shard = Shard::write(&senders_key(&mut sender), FIRST, 0, 0, b"part");
    let mut frames = Vec::new();
    for hours in 1..=5 {
        frames = sender.poll(START + hours * HOUR);
        reader.poll(START + hours * HOUR);
    }
    for second in 0..30 {
        let now = START + 5 * HOUR + Duration::from_secs(second);
        frames = sender.hear(&reader.hear(&frames, now), now);
    }
    let key = terms(&mut reader).key;
    assert_eq!(key.period, reader.driver().env.clock.last_believed_period());
    assert!(Shard::parse(&shard).unwrap().open(&key, FIRST).is_none());
    assert!(*key.secret == *senders_key(&mut sender).secret);
}

#[test]
fn a_reader_takes_shards_of_the_hours_beside_its_own_and_of_no_others() {
    for (hour, expected) in [(0, 0), (1, 1), (2, 1), (3, 1), (4, 0)] {
        let (_, mut devices) = group::<2>(&broker().forget_after(DAY), true);
        offered(&mut devices);
        let [sender, reader] = &mut devices;
        let mut terms = terms(reader);
        let period = crate::Period::containing((START + hour * HOUR).into()).unwrap();
        terms.key = terms.key.at(Some(period)).unwrap();
        reader.hear(&shards(&terms, FIRST, &packed_by(sender, &terms, FIRST, 1)), START + 2 * HOUR);
        assert_eq!(blocks(reader).len(), expected, "hour {hour}");
    }
}

#[test]
fn another_reader_can_spoil_one_try_at_a_block_and_forge_none() {
    let (_, mut devices) = group::<3>(&broker(), false);
    offered(&mut devices);
    let [sender, reader, forger] = &mut devices;
    let terms = terms(forger);
    let real = packed_by(sender, &terms, FIRST, 1);
    let mut forgeries = vec![
        packed_by(forger, &terms, FIRST, 2),
        packed_by(sender, &terms, BlockIndex(1), 3),
        packed_by(sender, &Terms { id: TransferId(1), ..terms.clone() }, FIRST, 4),
        packed_by(sender, &Terms { hash: [0; 32], ..terms.clone() }, FIRST, 5),
    ];
    // The second of these is in the padding, which the signature is masked by too.
    for at in [9, BLOCK] {
        forgeries.push(real.clone());
        forgeries.last_mut().unwrap()[at] ^= 1;
    }
    let refused = reader.endpoint.status().refused;
    for (forgery, count) in forgeries.iter().zip(1..) {
        reader.hear(&shards(&terms, FIRST, forgery), START);
        let status = reader.endpoint.status();
        assert_eq!(status.last_refusal, Some(Error::BadSignature(Kind::Packet)));
        assert_eq!(status.refused, refused + count);
    }
    reader.hear(&shards(&terms, FIRST, &real), START);
    assert_eq!(blocks(reader), [(0, 1)]);
}

#[test]
fn shards_of_another_block_displace_nothing_and_changed_data_repeats_no_keystream() {
    let (_, mut devices) = group::<2>(&broker(), false);
    offered(&mut devices);
    let [sender, reader] = &mut devices;
    let terms = terms(reader);
    let last = BlockIndex(2);
    let real = shards(&terms, FIRST, &packed_by(sender, &terms, FIRST, 1));
    reader.hear(&real[..12], START);
    reader.hear(&shards(&terms, last, &packed_by(sender, &terms, last, 2)), START);
    reader.hear(&real[12..], START);
    assert_eq!(blocks(reader), [(0, 1)]);

    let is_unrelated = |[one, other]: [Vec<u8>; 2]| {
        one.iter().zip(&other).filter(|(a, b)| *a ^ *b == 1).count() < one.len() / 50
    };
    assert!(is_unrelated([0, 1].map(|byte| packed_by(sender, &terms, FIRST, byte))));
    assert!(is_unrelated([0, 1].map(|byte| Shard::write(&terms.key, FIRST, 0, 0, &[byte; 999]))));
}

#[test]
fn saved_shards_survive_a_restart_unless_a_message_needs_their_room() {
    for (room, expected) in [(20_000, 1), (9_000, 0)] {
        let (_, mut devices) = group::<2>(&broker().bytes_per_hour(1 << 20), false);
        offered(&mut devices);
        let [sender, reader] = &mut devices;
        let terms = terms(reader);
        let real = shards(&terms, FIRST, &packed_by(sender, &terms, FIRST, 1));
        reader.hear(&real[..7], START);
        for frame in sender.send(&[1], &[7; 1000], START).1 {
            reader.endpoint.handle_frame(&frame, START);
        }
        reader.driver().env.message_room = room;
        reader.poll(START);
        assert_eq!(reader.messages().len(), 1);

        let mut reader = Device::resume(&reader.saved, START, 1);
        reader.hear(&real[7..], START);
        assert_eq!(blocks(&reader).len(), expected);
    }
}

#[test]
fn a_reply_counts_once_and_only_from_its_reader_for_the_latest_challenge() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (id, frames) = offered(&mut devices);
    let [sender, reader, forger] = &mut devices;
    let Ok(Object::Control(control)) = Object::parse(&frames[0]) else { panic!("no call") };
    let Body::RollCall(call, _) = control.body else { panic!("no call") };
    let from = reader.endpoint.party().unwrap();
    let reply = |writer: &mut Device, call: RollCall, status| {
        Reply::write(&writer.link_key(0), from, control.from, &call, status)
    };
    let complete = ReaderStatus::Ended(Ending::Complete);
    let wants =
        |block, shards, held| ReaderStatus::Wants(Want { block: BlockIndex(block), shards }, held);
    let (bad_mac, bad_block) =
        (Kind::Control.damaged(Flaw::Authentication), Kind::Control.damaged(Flaw::Field("block")));
    for (frame, error) in [
        (reply(forger, call, complete), &bad_mac),
        (reply(reader, RollCall { challenge: Challenge(0), ..call }, complete), &bad_mac),
        (reply(reader, RollCall { id: TransferId(0), ..call }, complete), &bad_mac),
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
    forger.endpoint.cancel_transfer(id, START);
    sender.hear(&forger.hear(&frames, START), START);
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
    for notice in [Notice::Cancel(id), offer_of(terms(forger))] {
        reader.hear(&send_notice(forger, &notice), START);
    }
    let held = reader.driver().transfers.reader.saved().iter();
    let held: Vec<_> = held.map(|it| (it.user.clone(), it.id == id)).collect();
    assert_eq!(held, [(user(0), true), (user(2), false)]);
}

#[test]
fn the_key_changes_when_even_a_reader_that_has_declined_is_revoked() {
    let (mut factory, mut devices) = group::<3>(&broker(), false);
    let (id, call) = offered(&mut devices);
    let [sender, reader, thief] = &mut devices;
    let old = terms(thief).key.tag;
    thief.endpoint.cancel_transfer(id, START);
    sender.hear(&thief.hear(&call, START), START);
    assert_eq!(sender.endpoint.transfers().len(), 1);

    for piece in factory.lab.authority.revoke(sender.endpoint.group(), &user(2)).unwrap() {
        sender.endpoint.apply(&piece, START).unwrap();
    }
    reader.hear(&sender.poll(START), START);
    assert!(senders_key(sender).tag != old && senders_key(sender).tag == terms(reader).key.tag);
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
        let is_it = |frame: &&Vec<u8>| matches!(Object::parse(frame), Ok(Object::Shard(shard)) if shard.open(&old, FIRST).is_some());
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
    assert!(senders_key(sender).tag == terms(&mut reader).key.tag);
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
    for (frame_len, cut) in
        (50..3000).flat_map(|len| [Layout::new, Layout::short].map(|cut| (len, cut)))
    {
        let layout = cut(Transfer::MAX_LEN, frame_len).unwrap();
        let last = BlockIndex(layout.blocks() - 1);
        assert!(layout.blocks() <= 4096 && layout.range(last).end == Transfer::MAX_LEN);
        assert!(layout.shard_len() + 6 <= frame_len);
    }
}
