//! What a reader says that it lacks, and the repair that another recipient gives it.

use nicbe::parcel::Repair;
use nicbe::*;

use super::fixture::*;
use crate::support::*;

#[test]
fn missing_keys_and_shares_are_named_and_a_repair_or_catching_up_opens_it() {
    let (_, [mut helper, mut reader, unheard, shareless, bystander]) = strangers();
    hear(&mut helper, &[&reader, &unheard, &shareless, &bystander]);
    hear(&mut reader, &[&helper]);
    reader.apply(&shareless.join_piece()).unwrap();
    let parcel = seal(to(helper.group(), &[1, 2, 3, 4]));

    let (lacking, request) = missing(reader.member(), &parcel);
    assert_eq!((lacking, request.slot()), ((vec![3], vec![4], None), slot(2)));
    let message = open(reader.member(), &parcel).unwrap_err().to_string();
    assert!(message.starts_with("missing the keys of slots 3 and the shares of slots 4;"));

    let repair = repair(helper.member(), &parcel, &request).unwrap();
    let contents = open_repaired(reader.member(), &parcel, &repair).unwrap();
    let told = contents.manifest().recipients();
    assert!(told.iter().map(|to| to.slot().get()).eq(1..=4));
    assert_eq!((told[2].user(), told[2].standing()), (None, Standing::Unknown));
    assert_eq!((told[3].user(), told[3].standing()), (Some(&user("node-4")), Standing::Member));

    hear(&mut reader, &[&unheard]);
    assert_eq!(missing(reader.member(), &parcel).0, (vec![], vec![4], None));
    hear(&mut reader, &[&shareless]);
    open(reader.member(), &parcel).unwrap();
}

#[test]
fn a_reader_that_was_repaired_repairs_the_next() {
    let (_, [mut first, mut second, third]) = strangers();
    hear(&mut first, &[&second, &third]);
    let parcel = seal(to(first.group(), &[1, 2, 3]));
    let mended = repair(first.member(), &parcel, &missing(second.member(), &parcel).1).unwrap();
    let opener = second.member().unwrap_parcel(parcel.head(), context(), Some(&mended)).unwrap();

    let request = missing(third.member(), &parcel).1;
    let too_early = second.member().repair_parcel(&opener, &request);
    assert_eq!(too_early, Err(Error::SlotVacant(slot(3))));
    second.apply(&third.join_piece()).unwrap();
    let repair = second.member().repair_parcel(&opener, &request).unwrap();
    open_repaired(third.member(), &parcel, &repair).unwrap();
}

#[test]
fn an_unknown_signer_is_named_and_comes_with_the_repair_or_attached() {
    let (_, [mut helper, mut reader, mut signer]) = strangers();
    hear(&mut helper, &[&reader, &signer]);
    hear(&mut signer, &[&helper, &reader]);
    hear(&mut reader, &[&helper]);
    let draft = to(signer.group(), &[1, 2]).signed_by(signer.member().secret_key());
    let parcel = seal(draft.clone());

    let (lacking, request) = missing(reader.member(), &parcel);
    assert_eq!(lacking, (vec![], vec![], Some(Party::Member(slot(3)))));
    let repair = repair(helper.member(), &parcel, &request).unwrap();
    let repaired = open_repaired(reader.member(), &parcel, &repair);
    for contents in [repaired, open(reader.member(), &seal(draft.attaching_signer()))] {
        let sender = contents.unwrap().manifest().sender().clone();
        assert_eq!(sender.user(), Some(&user("node-3")));
        assert_eq!(sender.standing(), Some(Standing::Unknown));
    }

    reader.apply(&signer.leave().unwrap()).unwrap();
    let refusal = open_repaired(reader.member(), &parcel, &repair);
    assert!(matches!(refusal, Err(Error::SignerOut { .. })));
}

#[test]
fn an_unknown_outside_sender_comes_with_the_repair() {
    let key = SenderKey::new(&mut rng(1));
    let mut site = Closed::new(&mut World::new(2, 1), "plant", &key);
    site.admit_sender(PUMP);
    let parcel = seal(to(&site.group, &[1, 2]).signed_by_sender(&key));

    let (lacking, request) = missing(&site.members[VALVE], &parcel);
    assert_eq!(lacking, (vec![], vec![], Some(Party::Sender(site.credential.slot()))));
    let repair = repair(&site.members[PUMP], &parcel, &request).unwrap();
    let contents = open_repaired(&site.members[VALVE], &parcel, &repair).unwrap();
    assert_eq!(contents.manifest().sender().user(), Some(&user("cloud")));
}

#[test]
fn serials_any_distance_apart_open_directly_and_by_repair() {
    let mut world = World::new(3, 1);
    let [pump, first] = ["pump", "valve"].map(|name| world.register(name));
    let mut reader = world.member(&pump, [&first]);
    let mut parcels = vec![(seal(to(reader.group(), &[1, 2])), world.member(&first, [&pump]))];
    for _ in 2..=8 {
        let next = world.register_at(slot(2), "valve");
        reader.key_update(KeyUpdate::Replace(&next.public)).unwrap();
        parcels.push((seal(to(reader.group(), &[1, 2])), world.member(&next, [&pump])));
    }

    // The reader holds all eight keys, so the tag must choose among those that are 3 apart.
    let bare = world.member(&pump, []);
    for (serial, (parcel, valve)) in (1..).zip(&parcels) {
        let repair = repair(valve, parcel, &missing(&bare, parcel).1).unwrap();
        for contents in [open(&reader, parcel), open_repaired(&bare, parcel, &repair)] {
            let contents = contents.unwrap();
            let serials = contents.manifest().recipients().iter().map(|to| to.serial().get());
            assert!(serials.eq([1, serial]));
        }
    }
}

#[test]
fn a_key_that_is_3_behind_is_not_taken_for_the_recipient() {
    let mut plant = Plant::trio();
    let fourth = later_key(&mut plant.world, 2, "valve", 2);
    plant.valve.rotate(&fourth.secret).unwrap();
    let parcel = seal(to(plant.valve.group(), &[1, 2]));

    let (lacking, request) = missing(&plant.pump, &parcel);
    assert_eq!(lacking, (vec![2], vec![], None));
    let repair = repair(&plant.valve, &parcel, &request).unwrap();
    let contents = open_repaired(&plant.pump, &parcel, &repair).unwrap();
    let valve = &contents.manifest().recipients()[1];
    assert_eq!((valve.serial().get(), valve.user()), (4, None));
}

#[test]
fn no_repair_is_made_for_a_key_that_has_left_rotated_or_been_revoked() {
    let (mut world, [mut helper, mut leaver, mut rotator, revoked]) = strangers();
    hear(&mut helper, &[&leaver, &rotator, &revoked]);
    let parcel = seal(to(helper.group(), &[1, 2, 3, 4]));
    let requests = [&leaver, &rotator, &revoked].map(|node| missing(node.member(), &parcel).1);
    assert!(requests.iter().all(|request| repair(helper.member(), &parcel, request).is_ok()));

    let next = world.register_at(slot(3), "node-3");
    rotator.rotate(&next.public, &next.secret).unwrap();
    let revocations = world.authority.revoke(helper.group(), &user("node-4")).unwrap();
    for piece in revocations.iter().chain([&leaver.leave().unwrap(), &rotator.join_piece()]) {
        helper.apply(piece).unwrap();
    }
    for request in requests {
        let refusal = repair(helper.member(), &parcel, &request);
        assert_eq!(refusal, Err(Error::StaleKey(request.slot())));
    }
}

/// A pump, and two keys to which a restored authority gave the same slot and serial.
fn twins() -> (World, [Keys; 3]) {
    let mut world = World::new(2, 1);
    let pump = world.register("pump");
    let backup = world.authority.to_secret_bytes();
    let valve = world.register("valve");
    world.authority = Authority::from_secret_bytes(&backup).unwrap();
    let twin = world.register("twin");
    (world, [pump, valve, twin])
}

#[test]
fn no_repair_is_made_for_a_second_key_with_a_recipients_serial() {
    let (mut world, [pump, valve, twin]) = twins();
    let mut helper = world.member(&pump, [&valve]);
    let parcel = seal(to(helper.group(), &[1, 2]));
    helper.key_update(KeyUpdate::Leave(slot(2))).unwrap();
    helper.key_update(KeyUpdate::Join(&twin.public)).unwrap();
    let request = missing(&world.member(&twin, [&pump]), &parcel).1;
    assert_eq!(repair(&helper, &parcel, &request), Err(Error::StaleKey(slot(2))));
}

/// A repair gives the recipients' serials and not their keys, so this is a stated limit.
#[test]
fn a_reader_that_was_repaired_cannot_tell_two_keys_with_one_serial_apart() {
    let (mut world, [pump, valve, twin]) = twins();
    let valve = world.member(&valve, [&pump]);
    let misled = world.member(&pump, [&twin]);
    let parcel = seal(to(valve.group(), &[1, 2]));
    let mended = repair(&valve, &parcel, &missing(&misled, &parcel).1).unwrap();
    let opener = misled.unwrap_parcel(parcel.head(), context(), Some(&mended)).unwrap();
    let twin = world.member(&twin, []);
    let passed_on = misled.repair_parcel(&opener, &missing(&twin, &parcel).1);
    open_repaired(&twin, &parcel, &passed_on.unwrap()).unwrap();
}

#[test]
fn a_repair_serves_one_reader_of_one_parcel() {
    let (_, [mut helper, reader, other, excluded]) = strangers();
    hear(&mut helper, &[&reader, &other, &excluded]);
    let parcel = seal(to(helper.group(), &[1, 2, 3]));
    let wider = seal(to(helper.group(), &[1, 2, 4]));
    let request = missing(reader.member(), &parcel).1;
    assert_eq!(repair(helper.member(), &wider, &request), Err(Error::WrongRepair));

    let mended = repair(helper.member(), &parcel, &request).unwrap();
    let refusal =
        |node: &net::Node, parcel| open_repaired(node.member(), parcel, &mended).unwrap_err();
    assert_eq!(refusal(&reader, &wider), Error::WrongRepair);
    assert_eq!(refusal(&other, &parcel), Error::WrongRepair);
    assert_eq!(refusal(&excluded, &parcel), Error::NotARecipient);

    // A request is not signed. Its slot is in bytes 10 and 11, as it is in a repair.
    let for_slot = |mut bytes: Vec<u8>, number| {
        assert_eq!(std::mem::replace(&mut bytes[11], number), 2);
        bytes
    };
    let forged = parcel::RepairRequest::from_bytes(&for_slot(request.to_bytes(), 4)).unwrap();
    assert_eq!(repair(helper.member(), &parcel, &forged), Err(Error::NotARecipient));
    let relabelled = Repair::from_bytes(&for_slot(mended.to_bytes(), 3)).unwrap();
    let refusal = open_repaired(other.member(), &parcel, &relabelled).unwrap_err();
    assert_eq!(refusal, damaged(Flaw::Commitment));
}

#[test]
fn a_repair_with_any_changed_byte_is_refused() {
    let (_, [mut helper, reader]) = strangers();
    hear(&mut helper, &[&reader]);
    let parcel = seal(to(helper.group(), &[1, 2]).signed_by(helper.member().secret_key()));
    let request = missing(reader.member(), &parcel).1;
    let good = repair(helper.member(), &parcel, &request).unwrap().to_bytes();
    let open = |bytes: &[u8]| open_repaired(reader.member(), &parcel, &Repair::from_bytes(bytes)?);
    open(&good).unwrap();
    for place in 0..good.len() {
        let mut bytes = good.clone();
        bytes[place] ^= 1 << (place % 8);
        assert!(open(&bytes).is_err(), "byte {place}");
    }
}
