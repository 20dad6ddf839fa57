//! Regions, first starts, moving over, and damage.

use nicbe::endpoint::To;

use super::*;

fn pair() -> Site {
    Site::new(2, Start::Kits, wired(), 0.0, 1)
}

fn needed<T>(outcome: Outcome<T>) -> usize {
    match outcome {
        Err(FlashError::RegionTooSmall { needed, .. }) => needed,
        _ => panic!("the region was not found too small"),
    }
}

fn works<const WORD: usize, const PAGE: usize>() {
    let mut site = pair();
    let board = Board::<WORD, PAGE>::fit(&mut site, 1);
    for turn in 0..3 {
        site.net.command(0, &[1], &[turn; 700]).unwrap();
        site.net.command(1, &[0], &[turn; 2100]).unwrap();
        site.net.restart(1).unwrap();
        site.expect_confirmed();
    }
    let plaintexts =
        reader::plaintexts(&board.load(), WORD, PAGE, &site.net.devices[1].storage_key);
    assert_eq!(plaintexts[0][..2], [4, 0], "a member's state of format 4");
}

#[test]
fn it_works_in_words_of_1_to_32_and_pages_of_256_to_128_kib() {
    works::<1, 4096>();
    works::<2, 1024>();
    works::<4, 256>();
    works::<8, 2048>();
    works::<12, 3072>();
    works::<16, 8192>();
    works::<32, { 128 * 1024 }>();
}

#[test]
fn a_region_is_whole_pages_of_flash_that_it_can_use_and_nothing_outside_is_touched() {
    let is_refused = |error| matches!(error, Some(FlashError::Refused(Error::OutOfRange(_))));
    let flash = || Flash::<4, 4096>::new(40, 1);
    for (start, end) in [(1, 4096), (0, 4097), (8192, 4096), (0, 41 * 4096)] {
        assert!(is_refused(FlashStore::new(flash(), start..end).err()), "{start} to {end}");
    }
    assert!(is_refused(FlashStore::new(Flash::<64, 4096>::new(40, 1), 0..4096).err()));
    assert!(is_refused(FlashStore::new(Flash::<4, 128>::new(40, 1), 0..128).err()));

    let mut site = pair();
    let mut store = FlashStore::new(flash(), 4096..39 * 4096).unwrap();
    let (endpoint, now) = site.net.endpoint(0);
    store.poll(endpoint, now).unwrap();
    let flash = store.into_flash();
    assert_eq!(flash.erase_counts(), [&[0][..], &[1; 38], &[0]].concat());
    let outside = [&flash.contents()[..4096], &flash.contents()[39 * 4096..]];
    assert!(outside.concat().iter().all(|byte| *byte == 0xff));
}

#[test]
fn a_region_that_is_too_small_is_refused_before_anything_is_written_with_the_size_that_would_do() {
    let mut site = pair();
    let size = Chip::<4, 4096>::region_needed(site.factory.params.capacity()).unwrap();
    let (endpoint, now) = site.net.endpoint(0);
    for pages in [0, 1, size / 4096 - 1] {
        let mut small = chip(Flash::<4, 4096>::new(pages, 1));
        assert_eq!(needed(small.poll(endpoint, now)), size);
        assert!(small.flash().changes.is_empty());
    }
    assert!(Chip::<4, 4096>::region_needed(Capacity::new(32).unwrap()).unwrap() <= 256 * 1024);
}

/// Devices in the field were given exactly these.
#[test]
fn the_smallest_region_is_what_format_3_needed() {
    for (capacity, pages) in [(8, 36), (16, 44), (32, 58), (64, 88), (128, 148)] {
        let needed = Chip::<4, 4096>::region_needed(Capacity::new(capacity).unwrap());
        assert_eq!(needed, Ok(pages * 4096));
    }
}

#[test]
fn the_longest_names_and_32_senders_in_the_worst_hour_are_within_the_allowance() {
    let name = |number: usize| user(&format!("{number:064}"));
    let mut factory = Factory::new(Capacity::new(5).unwrap(), rng(1)).unwrap();
    let now = Time::from_millis(3_600_000);
    let mut keys: Vec<_> = (0..5).map(|number| factory.register(name(number)).unwrap()).collect();
    for number in 5..37 {
        factory.register_sender(name(number), Some(START.into())).unwrap();
    }
    let (own, secret) = keys.swap_remove(0);
    factory.dated = Some(now);
    let kit = factory.kit(Some(&own), &factory.members).unwrap();
    let config = wired().forget_after(Duration::ZERO);
    let key = StorageKey::new(&mut rng(1));
    let mut endpoint = Endpoint::member(&kit, secret, config, &key, now, &mut rng(1)).unwrap();
    for number in 1..5 {
        for piece in factory.revoke(&name(number)).unwrap() {
            endpoint.apply(&piece, now).unwrap();
        }
    }
    let pages = Chip::<4, 256>::region_needed(factory.params.capacity()).unwrap() / 256;
    let mut chip = chip(Flash::<4, 256>::new(pages, 1));
    drain(&mut chip, &mut endpoint, now);
    let lasting = &reader::plaintexts(chip.flash().flash.contents(), 4, 256, &key)[0];
    assert!((38_000..40_000 + 5 * 1330).contains(&lasting.len()), "{}", lasting.len());
}

#[test]
fn no_message_in_either_direction_can_outgrow_the_region() {
    let mut site = pair();
    let board = Board::<4, 4096>::fit(&mut site, 1);
    let room = board.chip.borrow().message_room(site.factory.params.capacity());
    let full = Err(Error::Limit(Limit::MessageRoom));
    let too_long = Err(Error::Limit(Limit::MessageLength));
    site.net.restart(1).unwrap();
    assert_eq!(site.net.command(1, &[0], &vec![1; room - 127]), too_long);
    site.net.command(1, &[0], &vec![1; room - 128]).unwrap();
    assert_eq!(site.net.command(1, &[0], b""), full);
    site.net.command(0, &[1], &vec![2; room]).unwrap();
    site.expect_confirmed();

    // The board would panic if it could not save.
    let long = site.net.send(0, To::Everyone, &[1], &[3; 60_000], Some(HOUR)).unwrap();
    let frames = site.record(|site| site.net.run_for(2 * HOUR));
    assert!(frames.concat().len() < 70_000, "it is asked for again");
    assert_eq!(site.count(0, |it| matches!(it, Event::Unconfirmed { id, .. } if *id == long)), 1);
    assert_eq!(site.net.endpoint(1).0.status().last_refusal, too_long.err());
    site.net.command(0, &[1], &vec![4; room]).unwrap();
    site.expect("it still reads", HOUR, |net| {
        net.devices[1].events.iter().filter(|it| is_message(it)).count() == 2
    });
}

#[test]
fn a_state_that_is_too_large_to_move_over_waits_until_its_messages_are_cancelled() {
    let mut site = pair();
    let board = Board::<4, 4096>::fit(&mut site, 1);
    let before = board.load();
    let mut chip = board.chip.borrow_mut();
    let (endpoint, now) = site.net.endpoint(0);
    let mut send = || endpoint.send_confirmed(To::Everyone, &[7; 60_000], HOUR, now).unwrap();
    let ids = [send(), send()];
    for _ in 0..2 {
        assert!(needed(chip.poll(endpoint, now)) > 2 * 120_000);
    }
    assert!(chip.flash().flash.contents() == before);
    assert!(ids.into_iter().all(|id| endpoint.cancel(id, now)));
    assert_eq!(drain(&mut chip, endpoint, now).len(), 2);
}

#[test]
fn a_first_save_is_whole_or_absent_whatever_the_flash_held() {
    let mut site = pair();
    let pages = Chip::<32, 2048>::region_needed(site.factory.params.capacity()).unwrap() / 2048;
    let mut used = Flash::<32, 2048>::new(pages, 1);
    used.write(0, &b"some other firmware's old data. ".repeat(pages * 64)).unwrap();
    let mut outcomes = Vec::new();
    let erased = pages * 64;
    for (after_words, tear) in
        (erased - 70..erased + 600).step_by(3).zip(Tear::WITH_WEAK.repeat(999))
    {
        let mut flash = used.clone();
        flash.cut_power(Cut { after_words, tear });
        let (endpoint, now) = site.net.endpoint(0);
        let mut first = chip(flash);
        let is_saved = first.poll(endpoint, now).is_ok();
        first.flash().flash.power_on();
        let is_there = resume(&site, 0, &mut first).unwrap().is_some();
        assert!(is_there || !is_saved);
        outcomes.push(is_there);

        let (endpoint, now) = site.net.endpoint(0);
        drain(&mut first, endpoint, now);
        assert!(resume(&site, 0, &mut first).unwrap().is_some());
    }
    assert!(outcomes.is_sorted() && outcomes.contains(&false) && outcomes.contains(&true));
}

#[test]
fn a_state_that_version_2_saved_moves_over_with_its_messages() {
    let file: serde_json::Value =
        serde_json::from_str(include_str!("../../vectors/v2/endpoint/objects.json")).unwrap();
    let saved = hex::decode(file["endpoint_member"].as_str().unwrap()).unwrap();
    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let now = Time::from_millis(1_048_501 * 3_600_000);
    let mut old = Endpoint::resume(&saved, wired(), &key, now, &mut rng(1)).unwrap();
    let mut chip = chip(Flash::<4, 4096>::new(48, 1));
    drain(&mut chip, &mut old, now);
    let new = chip.resume(wired(), &key, now, &mut rng(1)).unwrap().unwrap();
    assert!(new.group() == old.group() && !old.status().unconfirmed.is_empty());
    assert_eq!(new.status().unconfirmed, old.status().unconfirmed);
}

#[test]
fn a_journal_goes_on_only_for_the_endpoint_that_wrote_it_and_where_it_last_wrote() {
    let mut site = pair();
    let board = Board::<4, 4096>::fit(&mut site, 1);
    let mut chip = board.chip.borrow_mut();
    let (endpoint, now) = site.net.endpoint(1);
    endpoint.send_confirmed(To::Everyone, b"saved elsewhere", HOUR, now).unwrap();
    assert!(matches!(endpoint.poll(now), Some(Output::Save(_))));
    drain(&mut chip, endpoint, now);
    assert_eq!(resume(&site, 1, &mut chip).unwrap().unwrap().status().unconfirmed.len(), 1);

    let (other, now) = site.net.endpoint(0);
    drain(&mut chip, other, now);
    assert_eq!(resume(&site, 1, &mut chip).err(), Some(Error::WrongStorageKey.into()));
    assert!(resume(&site, 0, &mut chip).unwrap().is_some());
}

#[test]
fn two_copies_of_one_flash_go_on_under_different_nonces() {
    let mut site = pair();
    let flash = Board::<4, 4096>::fit(&mut site, 1).flash();
    let device = &site.net.devices[1];
    let now = site.net.now();
    let [one, other] = [1, 2].map(|seed| {
        let mut chip = chip(flash.clone());
        let resumed = chip.resume(device.config.clone(), &device.storage_key, now, &mut rng(seed));
        let mut endpoint = resumed.unwrap().unwrap();
        endpoint.confirm_clock(now);
        drain(&mut chip, &mut endpoint, now);
        // The claim comes first.
        let Change::Write(_, entry) = &chip.flash().changes[1] else { panic!("it erased") };
        entry[4..12].to_vec()
    });
    assert_ne!(one, other);
}

#[test]
fn damage_to_any_byte_is_refused_or_loses_nothing() {
    let mut site = pair();
    let board = Board::<4, 512>::fit(&mut site, 1);
    for turn in 0..4 {
        site.net.command(0, &[1], &[turn; 150]).unwrap();
        site.expect_confirmed();
    }
    let flash = board.flash();
    let now = site.net.now();
    let state_in = |bytes: &[u8]| {
        let mut chip = chip(Flash::<4, 512>::holding(bytes, bytes.len() / 512));
        let resumed = resume(&site, 1, &mut chip).inspect_err(|error| {
            assert!(matches!(error, FlashError::Refused(_)) && chip.flash().changes.is_empty());
        });
        Some(saved_form(resumed.ok()?.expect("damage is taken for an empty region"), now))
    };
    let good = state_in(flash.contents()).unwrap();
    let mut refused = 0;
    let used = flash.contents().chunks(512).rposition(|page| page[8] != 0xff).unwrap() + 2;
    // Every byte of the journal's last pages, the heads of the rest, and a sample of their bodies.
    let is_tried = |at: &usize| {
        *at >= (used - 3) * 512 || at % 512 < 40 && at.is_multiple_of(3) || at.is_multiple_of(29)
    };
    for at in (0..used * 512).filter(is_tried) {
        let mut bytes = flash.contents().to_vec();
        bytes[at] ^= 1 << (at % 8);
        let state = state_in(&bytes);
        refused += usize::from(state.is_none());
        assert!(state.is_none_or(|state| state == good), "byte {at}");
    }
    assert!(refused > 700, "{refused}");
}
