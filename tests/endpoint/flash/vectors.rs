//! The images of flash in `tests/vectors/v3/saved`, `v4/saved` and `v4/stores`.

use super::*;
use crate::saved::{FORMATS, NOW, cases, config, facts, key, object, store_cases, store_object};

fn load<const WORD: usize, const PAGE: usize>(image: &[u8]) -> Result<String, String> {
    let flash = Flash::<WORD, PAGE>::holding(image, 128 * 1024 / PAGE);
    let resumed = chip(flash).resume(config(), &key(), NOW, &mut rng(1));
    resumed.map(|it| it.map_or("nothing".into(), facts)).map_err(|error| format!("{error:?}"))
}

#[test]
fn each_image_gives_its_facts_or_its_error() {
    for case in FORMATS.into_iter().flat_map(cases).chain(store_cases()) {
        match &case.name[..] {
            "member_flash" => frozen::check(&case, load::<4, 1024>(&case.bytes)),
            "sender_flash" => frozen::check(&case, load::<32, 2048>(&case.bytes)),
            _ => {}
        }
    }
}

#[test]
fn the_second_reader_finds_each_tier_in_its_file() {
    FORMATS.into_iter().for_each(check_tiers);
    let [old, new] = [object(3, "member_flash"), store_object("member_flash")];
    assert!(
        reader::plaintexts(&old, 4, 1024, &key())[0]
            == reader::plaintexts(&new, 4, 1024, &key())[0]
    );
}

fn check_tiers(format: u8) {
    let [lasting, hourly] =
        &reader::plaintexts(&object(format, "member_flash"), 4, 1024, &key())[..]
    else {
        panic!("there are two files");
    };
    // The earliest period, and from it the keys of heights 0, 1 and 4, but not that of height 8.
    let earliest = &1_048_301u32.to_be_bytes()[1..];
    let keys = 3 * 288 + 5 * 96;
    assert!(lasting.starts_with(&[format, 0]) && hourly.starts_with(earliest));
    assert!(
        hourly[3 + keys..]
            .starts_with(&[&[1], earliest, &NOW.as_millis().to_be_bytes()[..4]].concat())
    );

    let sender = reader::plaintexts(&object(format, "sender_flash"), 32, 2048, &key());
    assert!(
        sender[0].starts_with(&[format, 1]) && sender[1][..4] == NOW.as_millis().to_be_bytes()[..4]
    );
}
