//! The library's store for files, on a real disk. These need the `file` feature.

mod damage;
mod kills;
mod others;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod power;
mod vectors;
mod writes;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::rc::Rc;

use embedded_storage::nor_flash::NorFlashErrorKind;
use nicbe::endpoint::{Endpoint, FileError, FileStore, Output, Time, To};
use support::ChaCha20Rng;
use tempfile::TempDir;

use crate::*;

/// A folder's files, less its lock.
type Files = BTreeMap<String, Vec<u8>>;

fn files_in(folder: &Path) -> Files {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let files = entries.map(|it| (it.file_name().into_string().unwrap(), it.path()));
    files
        .filter(|(name, _)| name != "lock")
        .map(|(name, it)| (name, fs::read(it).unwrap()))
        .collect()
}

fn folder_of(files: &Files) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

fn refusal<T>(outcome: Result<T, FileError>) -> Error {
    match outcome {
        Err(FileError::Refused(error)) => error,
        Err(error) => panic!("{error}"),
        Ok(_) => panic!("it is not refused"),
    }
}

/// A device's storage, which the test can reach too.
#[derive(Clone)]
struct Disk {
    store: Rc<RefCell<Option<FileStore>>>,
    folder: Rc<TempDir>,
}

impl Disk {
    fn new(files: &Files) -> Self {
        let folder = folder_of(files);
        let store = Some(FileStore::open(&folder).unwrap());
        Self { store: Rc::new(store.into()), folder: folder.into() }
    }

    /// Moves a running device to a new folder.
    fn fit(site: &mut Site, device: usize) -> Self {
        let disk = Self::new(&Files::new());
        site.net.devices[device].store = Box::new(disk.clone());
        site.net.poll(device);
        disk
    }

    fn files(&self) -> Files {
        files_in(self.folder.path())
    }
}

impl Store for Disk {
    fn save(&mut self, _: &[u8], _: Option<Cut>) {
        panic!("the store makes its own writes");
    }

    fn append(&mut self, _: &[u8], _: Option<Cut>) {
        panic!("the store makes its own writes");
    }

    fn load(&self) -> Vec<u8> {
        self.files().into_values().flatten().collect()
    }

    fn duplicate(&self) -> Box<dyn Store> {
        Box::new(Self::new(&self.files()))
    }

    fn resume(
        &mut self,
        config: Config,
        key: &StorageKey,
        now: Time,
        rng: &mut ChaCha20Rng,
    ) -> Result<Endpoint> {
        self.store.take();
        let mut store = FileStore::open(&*self.folder).unwrap();
        let endpoint = store.resume(config, key, now, rng).unwrap().unwrap();
        self.store.replace(Some(store));
        Ok(endpoint)
    }

    fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, NorFlashErrorKind> {
        Ok(self.store.borrow_mut().as_mut().unwrap().poll(endpoint, now).unwrap())
    }
}

fn pair() -> Site {
    Site::new(2, Start::Kits, wired(), 0.0, 1)
}

/// Resumes device 1 from `store`.
fn resume(site: &Site, store: &mut FileStore) -> Result<Option<Endpoint>, FileError> {
    let device = &site.net.devices[1];
    store.resume(device.config.clone(), &device.storage_key, site.net.now(), &mut rng(1))
}

/// Device 1's state in `store`, in a form that can be compared.
fn state_in(site: &Site, store: &mut FileStore) -> Result<Vec<u8>, FileError> {
    let endpoint = resume(site, store)?.expect("a state is taken for an empty folder");
    Ok(saved_form(endpoint, site.net.now()))
}

#[test]
fn restarts_on_a_lossy_link_break_no_promise_and_leave_two_files() {
    let mut site = Site::new(2, Start::Dated, broker(200), 0.1, 1);
    let disks = [0, 1].map(|device| Disk::fit(&mut site, device));
    for turn in 0..24u8 {
        site.net.command(0, &[1], &[turn; 3000]).unwrap();
        site.net.run_for(u32::from(turn) * SECOND / 4);
        site.net.restart(usize::from(turn % 2)).unwrap();
        site.expect_confirmed();
        site.net.run_for(10 * MINUTE);
    }
    for disk in disks {
        assert!(disk.files().keys().eq(["lasting", "state"]));
    }
}

#[test]
fn a_start_writes_no_snapshot_and_a_journal_does_not_grow_for_ever() {
    let mut site = pair();
    let disk = Disk::fit(&mut site, 1);
    let first = disk.files()["state"].clone();

    for turn in 0..40u8 {
        site.net.restart(1).unwrap();
        site.net.command(0, &[1], &[turn; 2500]).unwrap();
        site.expect_confirmed();
        let state = &disk.files()["state"];
        assert!(turn > 3 || state[24..].starts_with(&first[24..]));
        // Its snapshot can have a message in it.
        let whole = disk.files()["lasting"].len() + 4000;
        assert!(state.len() < 5 * whole, "{}", state.len());
    }
}

#[test]
fn a_file_of_saves_and_appends_of_any_format_moves_over_and_leaves_no_copy() {
    use saved::{FORMATS, NOW, config, facts, key, object};

    for format in FORMATS {
        let old = object(format, "member");
        let folder = folder_of(&[("state".into(), old.clone())].into());
        let mut store = FileStore::open(&folder).unwrap();
        let mut endpoint = store.resume(config(), &key(), NOW, &mut rng(1)).unwrap().unwrap();
        store.poll(&mut endpoint, NOW).unwrap();
        let files = files_in(folder.path());
        assert!(files.keys().eq(["lasting", "state"]) && files["state"].starts_with(b"nicbe/4s"));
        let moved = store.resume(config(), &key(), NOW, &mut rng(1)).unwrap().unwrap();
        assert_eq!(facts(moved), facts(saved::resume(&old).unwrap()));
    }
}

#[test]
fn an_endpoint_gives_nothing_while_it_cannot_be_saved_and_then_goes_on() {
    let mut site = pair();
    let folder = tempfile::tempdir().unwrap();
    let mut store = FileStore::open(&folder).unwrap();
    assert!(resume(&site, &mut store).unwrap().is_none());
    let obstacle = folder.path().join("state.new");
    fs::create_dir(&obstacle).unwrap();
    let (endpoint, now) = site.net.endpoint(1);
    endpoint.send_confirmed(To::Everyone, b"open", HOUR, now).unwrap();
    for _ in 0..2 {
        let error = store.poll(endpoint, now).unwrap_err();
        assert!(matches!(&error, FileError::Io { path, .. } if *path == obstacle), "{error}");
    }
    fs::remove_dir(obstacle).unwrap();
    while store.poll(endpoint, now).unwrap().is_some() {}
    assert_eq!(resume(&site, &mut store).unwrap().unwrap().status().unconfirmed.len(), 1);
}

#[test]
fn a_state_that_has_not_been_resumed_is_never_replaced() {
    let mut site = pair();
    let files = Disk::fit(&mut site, 1).files();
    let folder = folder_of(&files);
    let mut store = FileStore::open(&folder).unwrap();
    let (other, now) = site.net.endpoint(0);
    assert!(matches!(store.poll(other, now), Err(FileError::Occupied { .. })));
    // A program that takes every failure for an empty folder.
    let wrong_key = StorageKey::new(&mut rng(9));
    assert_eq!(
        refusal(store.resume(wired(), &wrong_key, now, &mut rng(1))),
        Error::WrongStorageKey
    );
    assert!(matches!(store.poll(other, now), Err(FileError::Occupied { .. })));
    assert!(files_in(folder.path()) == files);

    let mut resumed = resume(&site, &mut store).unwrap().unwrap();
    store.poll(&mut resumed, now).unwrap();
}
