//! Power cuts. A kill loses nothing that has been written, so only these show a missing sync.
//!
//! This binary has its own `fsync` and `fdatasync`. While a thread watches a folder, they note what
//! would be on the disk, and what a cut just before them could have left. A file has the bytes of
//! its last sync, or all of them. Each change of name since the folder's last sync is there or not.

use std::collections::BTreeSet;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::*;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> Option<extern "C" fn(c_int) -> c_int>;
}

const RTLD_NEXT: *mut c_void = usize::MAX as *mut c_void;

#[unsafe(no_mangle)]
extern "C" fn fsync(file: c_int) -> c_int {
    sync(file, c"fsync")
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    sync(file, c"fdatasync")
}

fn sync(file: c_int, name: &CStr) -> c_int {
    WATCHED.with_borrow_mut(|watched| match watched {
        Some(platter) => {
            platter.on_sync(&fs::read_link(format!("/proc/self/fd/{file}")).unwrap());
            0
        }
        // SAFETY: the name ends in a zero, and the C library's function has this signature.
        None => unsafe { dlsym(RTLD_NEXT, name.as_ptr()) }.unwrap()(file),
    })
}

thread_local! {
    static WATCHED: RefCell<Option<Platter>> = const { RefCell::new(None) };
}

type Inode = u64;
type Names = BTreeMap<String, Inode>;

/// What has been synced of one folder.
#[derive(Default)]
struct Platter {
    folder: PathBuf,
    names: Names,
    /// Each file is kept open, so that no other gets its number.
    contents: BTreeMap<Inode, (fs::File, Vec<u8>)>,
    /// What a cut could have left, at each sync so far.
    cuts: BTreeSet<Files>,
}

impl Platter {
    fn live_names(&self) -> Names {
        let entries = fs::read_dir(&self.folder).unwrap().map(Result::unwrap);
        let names = entries.map(|it| (it.file_name(), it.metadata().unwrap().ino()));
        names.map(|(name, inode)| (name.into_string().unwrap(), inode)).collect()
    }

    fn on_sync(&mut self, path: &Path) {
        if path == self.folder {
            self.cuts.append(&mut self.remains());
            self.names = self.live_names();
        } else if path.starts_with(&self.folder) {
            self.cuts.append(&mut self.remains());
            let file = fs::File::open(path).unwrap();
            self.contents.insert(file.metadata().unwrap().ino(), (file, fs::read(path).unwrap()));
        }
    }

    /// Every folder that a cut could leave now.
    fn remains(&self) -> BTreeSet<Files> {
        let live = self.live_names();
        let mut listings = vec![self.names.clone()];
        for (name, inode) in live.iter().filter(|(name, it)| self.names.get(*name) != Some(it)) {
            for mut names in listings.clone() {
                names.retain(|_, other| other != inode);
                names.insert(name.clone(), *inode);
                listings.push(names);
            }
        }
        listings.push(live.clone());

        let bytes = |inode: &Inode, is_written_back: bool| match live
            .iter()
            .find(|(_, it)| is_written_back && *it == inode)
        {
            Some((name, _)) => fs::read(self.folder.join(name)).unwrap(),
            None => self.contents.get(inode).map_or(Vec::new(), |(_, synced)| synced.clone()),
        };
        let remains = listings.iter().flat_map(|names| {
            let names = names.iter().filter(|(name, _)| *name != "lock");
            [false, true]
                .map(|all| names.clone().map(|it| (it.0.clone(), bytes(it.1, all))).collect())
        });
        remains.collect()
    }
}

/// A store in a new folder, whose syncs are watched.
struct Watched {
    store: FileStore,
    folder: TempDir,
}

impl Watched {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().canonicalize().unwrap();
        WATCHED.set(Some(Platter { folder: path, ..Platter::default() }));
        Self { store: FileStore::open(&folder).unwrap(), folder }
    }

    /// Makes a `call`. A cut in the middle of it must leave something that loads, and a cut after
    /// it must lose nothing.
    fn check<T>(
        &mut self,
        load: impl Fn(&mut FileStore) -> Option<Vec<u8>>,
        call: impl FnOnce(&mut FileStore) -> T,
    ) -> T {
        let load = |files: &Files| {
            let folder = folder_of(files);
            load(&mut FileStore::open(&folder).unwrap())
        };
        let was_saved = load(&files_in(self.folder.path())).is_some();
        let outcome = call(&mut self.store);
        let (during, after) = WATCHED.with_borrow_mut(|platter| {
            let platter = platter.as_mut().unwrap();
            (std::mem::take(&mut platter.cuts), platter.remains())
        });
        for files in during {
            assert!(load(&files).is_some() || !was_saved, "{:?}", files.keys());
        }
        let saved = load(&files_in(self.folder.path()));
        for files in after {
            assert!(saved.is_some() && load(&files) == saved, "{:?}", files.keys());
        }
        outcome
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        WATCHED.take();
    }
}

#[test]
fn whatever_an_endpoint_has_given_is_on_the_disk() {
    let mut site = Site::new(3, Start::Kits, wired(), 0.0, 1);
    let revocation = site.factory.revoke(&user("d2")).unwrap().remove(0);
    let key = StorageKey::from_secret_bytes(site.net.devices[1].storage_key.expose_secret());
    let (endpoint, now) = site.net.endpoint(1);
    let load = |store: &mut FileStore| {
        Some(saved_form(store.resume(wired(), &key, now, &mut rng(1)).unwrap()?, now))
    };
    let mut watched = Watched::new();
    // These are a first save, appends, and a snapshot with a new lasting file.
    for turn in 0..3 {
        match turn {
            1 => _ = endpoint.send_confirmed(To::Everyone, b"open", HOUR, now).unwrap(),
            2 => endpoint.apply(&revocation, now).unwrap(),
            _ => {}
        }
        while watched.check(load, |store| store.poll(endpoint, now).unwrap()).is_some() {}
    }
}

#[test]
fn a_registry_is_on_the_disk_once_it_is_saved() {
    let rng = &mut rng(1);
    let key = saved::key();
    let params = globe_setup(Capacity::new(2).unwrap(), rng);
    let mut registry = Registry::new(&params, GroupId::closed("plant").unwrap(), rng).unwrap();
    let load = |it: &mut FileStore| Some(it.load_registry(&key).unwrap()?.directory().to_bytes());
    let mut watched = Watched::new();
    for name in ["pump", "valve"] {
        registry.enrol(&user(name), rng).unwrap();
        watched.check(load, |store| store.save_registry(&registry, &key, rng).unwrap());
    }
}

#[test]
fn a_file_of_ones_own_is_on_the_disk_once_it_is_written() {
    let load = |store: &mut FileStore| {
        let bytes = store.read("kit").unwrap()?.to_vec();
        assert_eq!(bytes.len(), 3, "it is neither the old file nor the new one");
        Some(bytes)
    };
    let mut watched = Watched::new();
    for bytes in [b"old", b"new"] {
        watched.check(load, |store| store.write("kit", bytes).unwrap());
    }
}
