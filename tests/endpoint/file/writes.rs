//! How much is written, and what is left.

use super::*;
use crate::tiers::Blocks;

/// A second reader, from `docs/spec/stores.md`. It gives the plaintext of each file, and fails
/// unless that accounts for every byte in the folder.
pub fn plaintexts(files: &Files, key: &StorageKey) -> [Vec<u8>; 2] {
    assert!(files.keys().eq(["lasting", "state"]));
    let (head, hourly) = files["state"].split_at(24);
    let len = hourly.len() as u64;
    assert_eq!(head, [*b"nicbe/4s", len.to_be_bytes(), (!len).to_be_bytes()].as_flattened());
    let lasting = Blocks::new(&files["lasting"], 1, key, None);
    let hourly = Blocks::new(hourly, 1, key, Some(&lasting));
    [lasting, hourly].map(|mut file| {
        std::iter::from_fn(|| (!file.rest.is_empty()).then(|| file.read())).flatten().collect()
    })
}

#[test]
fn a_scan_of_the_whole_folder_with_its_key_finds_nothing_of_a_forgotten_period() {
    let mut site = Site::new(2, Start::Dated, wired().forget_after(10 * MINUTE), 0.0, 1);
    // The 120th hour starts a subtree of 256 periods, whose key is in the lasting file.
    site.net.skip(117 * HOUR);
    for device in [0, 1] {
        let (endpoint, now) = site.net.endpoint(device);
        endpoint.confirm_clock(now);
    }
    let disk = Disk::fit(&mut site, 1);
    let first = disk.files();
    tiers::check_forgetting(&mut site, 6, |site| {
        plaintexts(&disk.files(), &site.net.devices[1].storage_key).concat()
    });
    assert!(disk.files()["lasting"] != first["lasting"]);
}

#[test]
fn a_late_endpoint_has_erased_its_old_key_when_the_store_has_nothing_more_to_give() {
    use saved::{NOW, config, key, object};

    let folder = folder_of(&[("state".into(), object(4, "member"))].into());
    let mut store = FileStore::open(&folder).unwrap();
    let now = NOW + 20 * HOUR;
    let mut endpoint = store.resume(config(), &key(), now, &mut rng(1)).unwrap().unwrap();
    endpoint.confirm_clock(now);
    while store.poll(&mut endpoint, now).unwrap().is_some() {}
    // The hourly file starts with the first period that the key opens.
    let earliest = Period::containing(now.into()).unwrap().get() - 1;
    assert_eq!(plaintexts(&files_in(folder.path()), &key())[1][..3], earliest.to_be_bytes()[5..]);
}

/// `NICBE_CAPACITY=300` tries a larger group.
#[test]
fn an_hour_takes_under_40_kb_whatever_the_capacity() {
    let [small, large] = [3, setting("NICBE_CAPACITY", 16) as u16].map(|capacity| {
        let folder = tempfile::tempdir().unwrap();
        let mut store = FileStore::open(&folder).unwrap();
        tiers::hourly_bytes(capacity, 8, |endpoint, now| store.poll(endpoint, now).unwrap())
    });
    println!("bytes in each hour: {small:?} and {large:?}");
    assert!(small.iter().zip(&large).all(|(small, large)| *large < 40_000.min(small + 1000)));
}
