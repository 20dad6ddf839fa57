//! Which offers a reader takes, and what it does with a second one for the same transfer.

use super::*;
use crate::encoding::Hasher;
use crate::endpoint::random::Randomness;
use crate::endpoint::transfer::OwedReply;
use crate::error::Limit;

fn stuck_generator() -> Randomness {
    Randomness::new(Hasher::new("stuck"))
}

fn held(reader: &mut Device) -> usize {
    reader.driver().transfers.reader.saved().iter().count()
}

fn with_new_key(mut terms: Terms, byte: u8) -> Terms {
    terms.key.tag = KeyTag([byte; 4]);
    terms
}

/// The sender's vouching, which is the first of these frames.
fn vouching(frames: &[Vec<u8>]) -> Vouching {
    match Object::parse(&frames[0]) {
        Ok(Object::Control(Control { body: Body::Note(_, Note::Vouching(it)), .. })) => it,
        _ => panic!("it is no vouching"),
    }
}

#[test]
fn a_vouching_that_is_held_back_for_two_hours_counts_for_nothing() {
    for (delay, expected) in [(2 * HOUR - Duration::from_secs(1), 1), (2 * HOUR, 0)] {
        let (_, mut devices) = group::<2>(&broker(), false);
        let (_, frames) = doubted(&mut devices);
        devices[1].hear(&frames[..1], START + delay);
        assert_eq!(offers(&devices[1]), expected);
    }
}

#[test]
fn only_the_sender_that_was_asked_can_use_up_a_nonce() {
    let (_, mut devices) = group::<3>(&broker(), false);
    let (_, frames) = doubted(&mut devices);
    let [sender, reader, other] = &mut devices;
    let Driver { transfers, env, journal, .. } = reader.driver();
    let mut vouch = |device: &Device| {
        let party = device.endpoint.party().unwrap();
        transfers.reader.on_vouching(party, &vouching(&frames), env, journal)
    };
    assert_eq!(vouch(other), Err(Error::Replayed));
    assert_eq!(vouch(sender), Ok(()));
    assert_eq!(vouch(sender), Err(Error::Replayed));
}

#[test]
fn a_generator_that_repeats_gives_each_call_its_own_nonce() {
    let nonce_for = |counter| {
        let (_, [mut sender, mut reader]) = group(&broker(), false);
        reader.hear(&offer(&mut sender).1, START);
        let Terms { id, key, .. } = terms(&mut reader);
        let call = RollCall { id, key: key.tag, block: FIRST, challenge: Challenge(0) };
        let from = sender.endpoint.party().unwrap();
        let Driver { transfers, env, journal, .. } = reader.driver();
        transfers.reader.on_roll_call(OwedReply { from, counter, call, at: env.now() });
        let reply = transfers.reader.reply(env, journal, &mut stuck_generator().secret).unwrap();
        let Unsigned::Reply { status: ReaderStatus::Doubts(nonce), .. } = reply.object else {
            panic!("it has no doubt")
        };
        nonce
    };
    assert_eq!(nonce_for(Counter(1)), nonce_for(Counter(1)));
    assert_ne!(nonce_for(Counter(1)), nonce_for(Counter(2)));
}

#[test]
fn a_generator_that_repeats_still_changes_the_key() {
    let (_, [mut sender, _]) = group(&broker(), false);
    let (id, _) = offer(&mut sender);
    let [first, second] = [(); 2].map(|()| {
        let Driver { transfers, outbox, outbound, sequences, env, journal, .. } = sender.driver();
        let intake = &mut Intake::new(outbox, outbound, sequences, SlotSet::EMPTY);
        transfers.sender.offer(id, [0; 32], intake, env, journal, &mut stuck_generator()).unwrap();
        senders_key(&mut sender)
    });
    assert!(*first.secret != *second.secret);
}

#[test]
fn an_offer_cannot_be_accepted_until_its_sender_has_vouched_for_it() {
    let (_, mut devices) = group::<2>(&broker(), false);
    let (id, frames) = doubted(&mut devices);
    let reader = &mut devices[1];
    assert_eq!(reader.endpoint.accept(id, START), Err(Error::UnknownTransfer));
    reader.hear(&frames, START);
    assert_eq!(reader.endpoint.accept(id, START), Ok(()));
}

#[test]
fn an_offer_that_was_held_back_does_not_bring_back_an_old_key() {
    let (_, mut devices) = group::<2>(&broker(), false);
    offered(&mut devices);
    let [sender, reader] = &mut devices;
    let first = terms(reader);
    let [old, new] =
        [1, 2].map(|byte| send_notice(sender, &offer_of(with_new_key(first.clone(), byte))));
    reader.hear(&new, START);
    reader.hear(&old, START);
    assert_eq!(terms(reader).key.tag, KeyTag([2; 4]));
}

#[test]
fn a_second_offer_with_another_hash_ends_the_transfer() {
    let (_, mut devices) = group::<2>(&broker(), false);
    offered(&mut devices);
    let [sender, reader] = &mut devices;
    let changed = Terms { hash: [1; 32], ..terms(reader) };
    reader.hear(&send_notice(sender, &offer_of(changed)), START);
    let last = reader.events.last();
    assert!(matches!(last, Some(Event::TransferEnded { ending: Ending::WrongHash, .. })));
    assert_eq!(held(reader), 0);
}

#[test]
fn a_transfer_that_has_ended_is_not_taken_on_again() {
    let (_, mut devices) = group::<2>(&broker(), false);
    let (id, _) = offered(&mut devices);
    let [sender, reader] = &mut devices;
    let again = offer_of(with_new_key(terms(reader), 1));
    assert!(reader.endpoint.cancel_transfer(id, START));
    reader.hear(&send_notice(sender, &again), START);
    assert_eq!(held(reader), 0);
}

#[test]
fn a_reader_holds_four_offers_and_refuses_a_fifth() {
    let (_, [mut sender, mut reader, mut other]) = group(&broker(), false);
    let mut frames: Frames = (0..MAX_TRANSFERS).flat_map(|_| offer(&mut sender).1).collect();
    let mut now = START;
    while offers(&reader) < MAX_TRANSFERS {
        assert!(now < START + HOUR, "{} offers", offers(&reader));
        frames = sender.hear(&reader.hear(&frames, now), now);
        now = now + Duration::from_secs(1);
    }
    reader.hear(&offer(&mut other).1, now);
    assert_eq!(reader.endpoint.status().last_refusal, Some(Error::Limit(Limit::Transfers)));
    assert_eq!(held(&mut reader), MAX_TRANSFERS);
}

/// An append would leave the old key in storage.
#[test]
fn a_key_that_moves_on_or_is_replaced_has_the_whole_state_rewritten() {
    let (_, mut devices) = group::<2>(&broker().forget_after(DAY), true);
    offered(&mut devices);
    let [sender, reader] = &mut devices;
    for frame in send_notice(sender, &offer_of(with_new_key(terms(reader), 1))) {
        reader.endpoint.handle_frame(&frame, START);
    }
    assert!(matches!(reader.endpoint.poll(START), Some(Output::Save(_))));

    let Driver { transfers, outbox, outbound, sequences, env, journal, random, .. } =
        sender.driver();
    let id = transfers.sender.saved().iter().next().unwrap().id;
    let intake = &mut Intake::new(outbox, outbound, sequences, SlotSet::EMPTY);
    transfers.sender.offer(id, [0; 32], intake, env, journal, random).unwrap();
    assert!(matches!(sender.endpoint.poll(START), Some(Output::Save(_))));
}
