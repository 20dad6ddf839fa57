//! What is left in the flash, and how it wears.

use super::*;

#[test]
fn a_scan_of_the_whole_flash_with_its_key_finds_nothing_of_a_forgotten_period() {
    let config = wired().forget_after(10 * MINUTE);
    let mut site = Site::new(2, Start::Dated, config, 0.0, 1);
    let board = Board::<4, 4096>::fit(&mut site, 1);
    let mut lasting_files = Vec::new();
    // The 120th hour starts a subtree of 256 periods, whose key is in the lasting file.
    tiers::check_forgetting(&mut site, 124, |site| {
        let flash = board.load();
        lasting_files.extend(reader::files(&flash, 4, 4096).into_keys().next());
        reader::plaintexts(&flash, 4, 4096, &site.net.devices[1].storage_key).concat()
    });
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

/// The years to 10,000 erases of the worst page in the smallest region, and the most bytes that
/// are written in an hour.
fn wear<const WORD: usize, const PAGE: usize>(capacity: u16, hours: u32) -> (f64, u64) {
    let needed = Chip::<WORD, PAGE>::region_needed(Capacity::new(capacity).unwrap()).unwrap();
    let mut store = FlashStore::new(Flash::<WORD, PAGE>::new(needed / PAGE, 1), 0..needed as u32);
    let store = store.as_mut().unwrap();
    let bytes = tiers::hourly_bytes(capacity, hours, |it, now| store.poll(it, now).unwrap());
    // The first save erases each page once.
    let most = store.flash().erase_counts().iter().max().unwrap() - 1;
    let years = 10_000.0 / f64::from(most) * f64::from(3 + hours) / (24.0 * 365.25);
    (years, bytes.into_iter().max().unwrap())
}

/// `NICBE_CAPACITY=32 NICBE_HOURS=720` gives the manual's figures.
#[test]
fn small_pages_last_ten_years_and_sectors_of_128_kb_over_three() {
    let capacity = setting("NICBE_CAPACITY", 3) as u16;
    let hours = setting("NICBE_HOURS", 48) as u32;
    let (small, bytes) = wear::<4, 4096>(capacity, hours);
    let (large, _) = wear::<32, { 128 * 1024 }>(capacity, hours);
    println!("{small:.1} and {large:.1} years, and at most {bytes} bytes in an hour");
    assert!(small > 10.0 && large > 3.2 && (bytes < 40_000 || hours > 100));
}
