//! A reader ends up with the object that is on offer today, and is sent no part of it twice.

use sha2::{Digest, Sha256};

use super::*;

fn offers(site: &Site, reader: usize) -> Vec<&Transfer> {
    let events = site.net.devices[reader].events.iter();
    events
        .filter_map(|event| if let Event::Offered(it) = event { Some(it) } else { None })
        .collect()
}

fn is_offered(site: &Site, reader: usize, id: TransferId) -> bool {
    offers(site, reader).iter().any(|offer| offer.id() == id)
}

#[test]
fn a_recorded_transfer_is_not_offered_to_a_reader_that_missed_it() {
    for later_transfers in [1, 9] {
        let mut site = site(4, Start::Kits, 0.0, 1);
        site.net.command(0, &[1, 2], b"this opens a channel").unwrap();
        site.expect_confirmed();
        site.net.sleep(2);
        let mut old = None;
        let recorded = site.record(|site| {
            let id = *old.insert(site.offer(&[1, 2], 1));
            site.expect_ending(id, 1, Ending::Complete);
            site.net.run_for(MINUTE);
        });
        let old = old.unwrap();
        if later_transfers == 1 {
            site.withhold(|site| site.cancel(0, old));
            site.net.power_off(0);
            site.net.skip(MONTH + DAY);
            site.net.restart(0).unwrap();
        } else {
            site.cancel(0, old);
        }
        site.net.wake(2);
        for number in 0..later_transfers {
            let id = site.net.offer(0, &[2], &image(100 + number), MONTH).unwrap();
            site.expect_ending(id, 2, Ending::Complete);
        }
        let newest = site.net.devices[2].image.clone();

        site.inject(2, &recorded);
        site.net.run_for(HOUR);
        assert!(!is_offered(&site, 2, old) && site.transfers(2).is_empty());
        assert!(site.net.devices[2].image == newest);
    }
}

#[test]
fn a_transfer_that_is_played_back_after_90_days_is_not_offered() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.sleep(2);
    let mut old = None;
    let recorded = site.record(|site| {
        let id = *old.insert(site.net.offer(0, &[1, 2], &image(BLOCK), DAY).unwrap());
        site.expect_ending(id, 1, Ending::Complete);
    });
    site.net.run_for(2 * DAY);
    site.net.wake(2);
    let new = site.offer(&[2], 2);
    site.expect_ending(new, 2, Ending::Complete);
    (0..4).for_each(|device| site.net.power_off(device));
    site.net.skip(90 * DAY);
    site.net.restart(2).unwrap();
    site.inject(2, &recorded);
    site.net.run_for(HOUR);
    assert!(!is_offered(&site, 2, old.unwrap()) && site.transfers(2).is_empty());
    assert!(site.net.devices[2].image[..] == image(2 * BLOCK)[..]);
}

#[test]
fn an_unanswered_offer_is_not_repeated_once_its_sender_has_withdrawn_it() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.devices[1].accepts_offers = false;
    let id = site.offer(&[1], 1);
    site.expect("it is offered", HOUR, |net| !net.devices[1].events.is_empty());
    site.withhold(|site| site.cancel(0, id));
    site.net.power_off(0);
    site.net.restart(1).unwrap();
    site.net.run_for(HOUR);
    assert_eq!(offers(&site, 1).len(), 1);
}

#[test]
fn an_object_that_changes_at_its_sender_is_never_complete() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    // The ledger would object to the changed blocks, which the sender has signed.
    site.net.panics_on_fault = false;
    let id = site.net.offer(0, &[1], &image(100_000), MONTH).unwrap();
    site.expect_blocks(id, 1, 2);
    site.net.devices[0].objects.insert(id, vec![7; 100_000].into());
    site.net.restart(0).unwrap();
    site.net.run_for(DAY);
    let endings =
        site.net.devices.iter().flat_map(|it| &it.events).filter_map(|event| match event {
            Event::TransferEnded { ending, .. } => Some(*ending),
            _ => None,
        });
    assert_eq!(Vec::from_iter(endings), [Ending::WrongHash; 2]);
    let hashes = Vec::from_iter(offers(&site, 1).iter().map(|offer| offer.hash()));
    assert_eq!(hashes, [Some(Sha256::digest(image(100_000)).into()); 2]);
}

#[test]
fn a_reader_whose_storage_spoils_a_block_is_sent_the_object_once_more() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = site.offer(&[1], 9);
    site.expect_blocks(id, 1, 2);
    site.net.devices[1].image[5] ^= 1;
    site.expect_complete();
    assert!(site.net.devices[1].image[..] == image(9 * BLOCK)[..]);
    assert!(site.net.now() < START + 5 * MINUTE, "it was made to rest");
}

#[test]
fn a_captured_reader_gives_away_nothing_from_a_forgotten_hour() {
    let mut site = site(4, Start::Dated, 0.0, 1);
    let mut early = None;
    let recorded = site.record(|site| {
        site.net.devices[2].accepts_offers = false;
        let id = site.offer(&[1, 2], 2);
        site.expect_ending(id, 1, Ending::Complete);
        site.net.power_off(0);
        let (endpoint, now) = site.net.endpoint(2);
        endpoint.accept(id, now).unwrap();
        site.net.poll(2);
        early = Some(site.net.back_up(2));
    });
    site.net.run_for(5 * DAY);
    assert_eq!(site.transfers(2).len(), 1);
    let late = site.net.back_up(2);

    // The thief sets the clock back to the hour of the recording.
    let mut blocks_read_with = |copy| {
        site.net.power_off(2);
        site.net.skew_clock(2, -(site.net.now().since(START).as_millis() as i64));
        site.net.restore(copy).unwrap();
        let before = site.count(2, is_block);
        site.inject(2, recorded.iter().filter(|frame| is_shard(frame)));
        site.count(2, is_block) - before
    };
    assert_eq!([&late, early.as_ref().unwrap()].map(&mut blocks_read_with), [0, 2]);
}

/// An image of 100 kB is on its way to device 1, which has 80% of it.
fn stopped_at_80_percent(site: &mut Site, timeout: Duration) -> TransferId {
    let id = site.net.offer(0, &[1], &image(100_000), timeout).unwrap();
    site.expect("most of it arrives", DAY, |net| has(net, id, 1) >= 80_000);
    id
}

/// Offers that image again, and gives the bytes and the time that it then takes.
fn offer_again(site: &mut Site) -> (u64, Duration) {
    let bytes = site.net.bytes();
    let start = site.net.now();
    let id = site.net.offer(0, &[1], &image(100_000), MONTH).unwrap();
    let is_done =
        |net: &Network| net.ledger().objects().endings(id, 1) == [Some(Ending::Complete); 2];
    site.expect("it arrives", MONTH, is_done);
    assert!(site.net.devices[1].image[..] == image(100_000)[..]);
    let cost = (site.net.bytes() - bytes, site.net.now().since(start));
    println!("{cost:?}");
    cost
}

#[test]
fn an_object_that_is_offered_again_goes_on_from_what_the_reader_has() {
    let stops: [fn(&mut Site, TransferId); 4] = [
        |site, id| site.cancel(0, id),
        |site, id| site.cancel(1, id),
        |site, _| site.rotate(0),
        |site, _| {
            site.net.sleep(1);
            site.net.run_for(DAY);
            site.net.restart(1).unwrap();
            site.net.wake(1);
            // Shorter frames make other blocks.
            site.net.devices[0].config = broker(100);
            site.net.restart(0).unwrap();
        },
    ];
    for stop in stops {
        let mut site = site(4, Start::Kits, 0.0, 1);
        let id = stopped_at_80_percent(&mut site, DAY);
        stop(&mut site, id);
        site.net.run_for(HOUR);
        assert!(offer_again(&mut site).0 < 50_000);
        assert!((70_000..=5 * BLOCK).contains(&offers(&site, 1)[1].kept()));
    }
}

#[test]
fn a_sender_that_was_restored_from_a_backup_need_not_wait_out_its_old_offer() {
    let plan = Scenario { frame_len: 184, ..Scenario::new(4, 1) }.plan().unwrap();
    let mut site = plan.build().unwrap();
    let backup = site.net.back_up(0);
    stopped_at_80_percent(&mut site, 5 * DAY);
    // A backup does not know of the airtime that was spent since, so that must have run out.
    site.net.power_off(0);
    site.net.run_for(HOUR);
    site.net.restore(&backup).unwrap();
    let (bytes, time) = offer_again(&mut site);
    assert!(bytes < 50_000 && time < DAY, "{bytes} bytes in {time:?}");
}

#[test]
fn a_restored_sender_need_not_wait_to_send_another_object_either() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let backup = site.net.back_up(0);
    let old = stopped_at_80_percent(&mut site, MONTH);
    site.net.restore(&backup).unwrap();
    let new = site.offer(&[1], 2);
    site.expect_ending(new, 1, Ending::Complete);
    assert_eq!(site.net.ledger().objects().endings(old, 1)[1], Some(Ending::Cancelled));
}

#[test]
fn an_application_that_has_erased_what_was_kept_still_gets_the_object() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = stopped_at_80_percent(&mut site, MONTH);
    site.cancel(0, id);
    site.net.run_for(HOUR);
    site.net.devices[1].image.clear();
    offer_again(&mut site);
}

#[test]
fn nothing_is_kept_for_another_object_of_the_same_length() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = stopped_at_80_percent(&mut site, MONTH);
    site.cancel(0, id);
    site.net.run_for(HOUR);
    let id = site.net.offer(0, &[1], &vec![7; 100_000].into(), MONTH).unwrap();
    site.expect_ending(id, 1, Ending::Complete);
    // Blocks of the first object would give a wrong hash, and so a third offer.
    assert_eq!(Vec::from_iter(offers(&site, 1).iter().map(|offer| offer.kept())), [0, 0]);
}
