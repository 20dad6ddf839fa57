//! The stores. Only processor time counts, so no wait for a disk or for flash does.

use std::fs;
use std::path::PathBuf;

use nicbe::endpoint::{Endpoint, FileStore, FlashStore, Time};
use nicbe_testkit::sim::{Flash, HOUR};

use crate::endpoint::config;
use crate::plant::{Plant, storage, user};
use crate::sheet::{Job, Sheet};
use crate::support::fixture::rng;
use crate::support::results::in_target;

const PAGE: usize = 4096;

/// A member's endpoint that was `saved` at `now` moves into each store.
pub fn measure(sheet: &mut Sheet, plant: &Plant, saved: &[u8], now: Time) {
    let resume = || Endpoint::resume(saved, config(), &storage(), now, &mut rng()).unwrap();
    flash(sheet, plant, &resume, now);
    files(sheet, &resume, now);
    registry_files(sheet, plant);
    fs::remove_dir_all(folder()).unwrap();
}

fn flash(sheet: &mut Sheet, plant: &Plant, resume: &dyn Fn() -> Endpoint, mut now: Time) {
    type Store = FlashStore<Flash<4, PAGE>>;
    let len = Store::region_needed(plant.params().capacity()).unwrap();
    let blank = || Store::new(Flash::new(len / PAGE, 1), 0..len as u32).unwrap();
    let drain = |store: &mut Store, endpoint: &mut Endpoint, now| {
        while store.poll(endpoint, now).unwrap().is_some() {}
    };
    sheet.rounds("FlashStore::poll, the first save", Job::Linear, |watch| {
        let mut store = blank();
        let mut endpoint = resume();
        watch.time(|| drain(&mut store, &mut endpoint, now));
    });

    let mut store = blank();
    let mut endpoint = resume();
    drain(&mut store, &mut endpoint, now);
    sheet.call("FlashStore::poll, an idle day", || {
        idle_day(&mut endpoint, &mut now, |endpoint, now| drain(&mut store, endpoint, now));
    });
    sheet.call("FlashStore::resume", || {
        store.resume(config(), &storage(), now, &mut rng()).unwrap().unwrap()
    });
}

fn files(sheet: &mut Sheet, resume: &dyn Fn() -> Endpoint, mut now: Time) {
    let drain = |store: &mut FileStore, endpoint: &mut Endpoint, now| {
        while store.poll(endpoint, now).unwrap().is_some() {}
    };
    sheet.rounds("FileStore::poll, the first save", Job::Linear, |watch| {
        let mut store = empty_folder();
        let mut endpoint = resume();
        watch.time(|| drain(&mut store, &mut endpoint, now));
    });

    let mut store = empty_folder();
    let mut endpoint = resume();
    drain(&mut store, &mut endpoint, now);
    sheet.call("FileStore::poll, an idle day", || {
        idle_day(&mut endpoint, &mut now, |endpoint, now| drain(&mut store, endpoint, now));
    });
    sheet.call("FileStore::resume", || {
        store.resume(config(), &storage(), now, &mut rng()).unwrap().unwrap()
    });
}

fn registry_files(sheet: &mut Sheet, plant: &Plant) {
    let rng = &mut rng();
    let key = storage();
    let mut registry = plant.registry();
    let mut store = empty_folder();
    store.save_registry(&registry, &key, rng).unwrap();
    sheet.rounds("FileStore::save_registry, after one change", Job::Linear, |watch| {
        registry.admit_sender(&user("cloud"), Plant::sender_key().public_key()).unwrap();
        watch.time(|| store.save_registry(&registry, &key, rng).unwrap());
    });
    sheet.table_call("FileStore::load_registry", || store.load_registry(&key).unwrap().unwrap());
}

fn idle_day(endpoint: &mut Endpoint, now: &mut Time, mut drain: impl FnMut(&mut Endpoint, Time)) {
    let end = *now + 24 * HOUR;
    while *now < end {
        *now = endpoint.next_wake();
        drain(endpoint, *now);
    }
}

fn folder() -> PathBuf {
    in_target("tmp").join(format!("calls-{}", std::process::id()))
}

fn empty_folder() -> FileStore {
    if folder().exists() {
        fs::remove_dir_all(folder()).unwrap();
    }
    FileStore::open(folder()).unwrap()
}
