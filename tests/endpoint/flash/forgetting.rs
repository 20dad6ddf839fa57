//! What is left in the flash, and how it wears.

use super::*;
use crate::support::hash;

/// The x of each point of a member's period keys, with the first period that it opens.
fn period_keys(endpoint: &Endpoint) -> Vec<(u64, Vec<u8>)> {
    let key = endpoint.as_member().unwrap().secret_key();
    let saved = key.to_secret_bytes();
    let mut first = key.earliest_period().unwrap().get();
    let mut points = Vec::new();
    // The nodes follow the certificate, a flag and the period.
    let mut rest = &saved[key.certificate().to_bytes().len() + 4..];
    while first <= Period::MAX.get() {
        let height = first.trailing_zeros() as usize;
        for len in [96, 48].into_iter().chain([96].repeat(height)) {
            points.push((first, rest.split_off(..len).unwrap()[1..48].to_vec()));
        }
        first += 1 << height;
    }
    points
}

/// What may be the id and key of a channel in `period`, which are saved on each side of it.
fn chains(plaintext: &[u8], period: u64) -> impl Iterator<Item = (&[u8], &[u8])> {
    let is_it = move |it: &&[u8]| it[32] == 1 && it[33..36] == period.to_be_bytes()[5..];
    plaintext.windows(68).filter(is_it).map(|it| (&it[..32], &it[36..]))
}

fn has(plaintext: &[u8], secret: &[u8]) -> bool {
    plaintext.windows(secret.len()).any(|bytes| bytes == secret)
}

#[test]
fn a_scan_of_the_whole_flash_with_its_key_finds_nothing_of_a_forgotten_period() {
    let config = wired().forget_after(10 * MINUTE);
    let mut site = Site::new(2, Start::Dated, config, 0.0, 1);
    let board = Board::<4, 4096>::fit(&mut site, 1);
    let scan = |site: &Site| {
        let key = &site.net.devices[1].storage_key;
        reader::plaintexts(board.flash().contents(), 4, 4096, key).concat()
    };
    let mut forgotten = Vec::<Vec<u8>>::new();
    let mut lasting_files = Vec::new();
    site.net.run_for(20 * MINUTE);
    // The 120th hour starts a subtree of 256 periods, whose key is in the lasting file.
    for hour in 0..124 {
        let text = format!("what was said in hour {hour}.").into_bytes();
        for (from, to) in [(0, 1), (1, 0)] {
            site.net.command(from, &[to], &text).unwrap();
            site.expect_confirmed();
        }
        let endpoint = site.net.devices[1].endpoint().unwrap();
        let period = endpoint.as_member().unwrap().earliest_period().unwrap().get();
        let before = scan(&site);
        let mut keys = period_keys(endpoint);
        keys.retain(|(first, _)| *first == period);
        // A node's last child keeps a1 and all the terms but the first. They go in a later hour.
        if keys.len() > 2 {
            keys = vec![keys[0].clone(), keys[2].clone()];
        }
        let mut secrets: Vec<_> = keys.into_iter().map(|(_, point)| point).chain([text]).collect();
        assert!(secrets.iter().all(|secret| has(&before, secret)), "the scan is blind");

        site.net.run_for(HOUR);
        let after = scan(&site);
        let moves_on =
            |(id, key): &(&[u8], &[u8])| has(&after, &hash("channel ratchet", &[id, key]));
        let channel_keys: Vec<_> = chains(&before, period).filter(moves_on).collect();
        assert!(channel_keys.len() >= 2, "the scan is blind to channels");
        secrets.extend(channel_keys.into_iter().map(|(_, key)| key.to_vec()));
        assert!(!secrets.iter().any(|secret| has(&after, secret)), "hour {hour} is still there");
        forgotten.extend(secrets);
        lasting_files.extend(reader::files(board.flash().contents(), 4, 4096).into_keys().next());
    }
    let last = scan(&site);
    assert!(!forgotten.iter().any(|secret| has(&last, secret)));
    lasting_files.dedup();
    assert!((2..=3).contains(&lasting_files.len()), "{lasting_files:?}");

    // The pages take turns, but for the lasting file's.
    let flash = board.flash();
    let pages = flash.erase_counts().len() as u32;
    let most = flash.erase_counts().iter().max();
    assert!(board.erases() < 4 * 124 && 2 * most.unwrap() * pages < 3 * board.erases());
}

#[test]
fn a_start_writes_no_snapshot_and_a_journal_does_not_grow_for_ever() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 2);
    let board = Board::<8, 2048>::fit(&mut site, 1);
    let erases = board.erases();
    let lasting = reader::files(&board.load(), 8, 2048).pop_first();
    for number in 0..200u8 {
        site.net.restart(1).unwrap();
        site.net.command(1, &[0], &[number]).unwrap();
        site.expect_confirmed();
        assert!(number > 5 || board.erases() == erases);
        let mut files = reader::files(&board.load(), 8, 2048);
        assert!(files.pop_last().unwrap().1.len() < 12 * 1024);
        // Its first parcel decodes points, which a snapshot then keeps.
        assert!(number > 5 || files.pop_first() == lasting);
    }
    assert!(board.erases() > erases);
}
