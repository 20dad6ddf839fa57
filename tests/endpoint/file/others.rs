//! A registry, a member, and the application's own files.

use super::*;

fn key() -> StorageKey {
    saved::key()
}

/// A registry's files after one enrolment and after three, and the registry then.
fn two_saves() -> (Files, Files, Registry) {
    let folder = tempfile::tempdir().unwrap();
    let mut store = FileStore::open(&folder).unwrap();
    assert!(store.load_registry(&key()).unwrap().is_none());
    let rng = &mut rng(1);
    let params = globe_setup(Capacity::new(4).unwrap(), rng);
    let mut registry = Registry::new(&params, GroupId::closed("plant").unwrap(), rng).unwrap();
    let [old, new] = [&["pump"][..], &["valve", "meter"]].map(|names| {
        names.iter().for_each(|name| drop(registry.enrol(&user(name), rng).unwrap()));
        store.save_registry(&registry, &key(), rng).unwrap();
        files_in(folder.path())
    });
    assert!(new.keys().eq(["directory", "registry"]));
    assert!(new["directory"] == registry.directory().to_bytes());
    (old, new, registry)
}

fn edited(files: &Files, edits: &[(&str, &[u8])]) -> TempDir {
    let mut files = files.clone();
    files.extend(edits.iter().map(|(name, bytes)| (name.to_string(), bytes.to_vec())));
    folder_of(&files)
}

#[test]
fn a_registrys_save_that_lost_power_is_finished_or_undone() {
    let (old, new, _) = two_saves();
    let directory = &new["directory"];
    let start = old["directory"].len();
    let mut zeroed = directory.clone();
    zeroed[start..].fill(0);
    let first_block =
        start + 72 + u32::from_be_bytes(directory[start..][..4].try_into().unwrap()) as usize;
    let ends = [start, start + 3, start + 100, first_block, directory.len() - 1];
    let torn = ends.map(|end| &directory[..end]).into_iter().chain([&zeroed[..]]);
    let nothing = Files::new();
    let cases = torn.map(|it| (&old, it, &old));
    for (before, written, expected) in
        cases.chain([(&old, &directory[..], &new), (&nothing, &directory[..], &new)])
    {
        let folder = edited(before, &[("registry.new", &new["registry"]), ("directory", written)]);
        let registry = FileStore::open(&folder).unwrap().load_registry(&key()).unwrap().unwrap();
        assert!(registry.directory().to_bytes() == expected["directory"]);
        assert!(files_in(folder.path()) == *expected);
    }
}

#[test]
fn a_registry_is_never_saved_over_another_authoritys() {
    let (_, files, registry) = two_saves();
    let rng = &mut rng(2);
    let directory = registry.directory();
    let other = Registry::new(directory.params(), directory.id().clone(), rng).unwrap();
    for lost in ["nothing", "registry", "directory"] {
        let mut files = files.clone();
        files.remove(lost);
        let folder = folder_of(&files);
        let mut store = FileStore::open(&folder).unwrap();
        for key in [key(), StorageKey::new(rng)] {
            let refusal = store.save_registry(&other, &key, rng).unwrap_err();
            assert!(matches!(refusal, FileError::Occupied { .. }), "{refusal}");
        }
        assert!(files_in(folder.path()) == files);
        store.save_registry(&registry, &key(), rng).unwrap();
        assert!(store.load_registry(&key()).unwrap().is_some());
    }
}

#[test]
fn a_registrys_file_that_is_lost_or_from_a_backup_is_an_error_until_it_is_restored() {
    let (old, new, _) = two_saves();
    for name in ["registry", "directory"] {
        let folder = edited(&new, &[(name, &old[name])]);
        let before = files_in(folder.path());
        let mut store = FileStore::open(&folder).unwrap();
        assert_eq!(refusal(store.load_registry(&key())), Error::DirectoryMismatch);
        assert!(files_in(folder.path()) == before);

        let [secret, directory] =
            ["registry", "directory"].map(|it| store.read(it).unwrap().unwrap());
        let restored = Registry::restore(&secret, &directory, &key()).unwrap();
        store.save_registry(&restored, &key(), &mut rng(2)).unwrap();
        assert!(store.load_registry(&key()).unwrap().is_some());

        fs::remove_file(folder.path().join(name)).unwrap();
        assert!(matches!(refusal(store.load_registry(&key())), Error::Damaged { .. }));
    }
}

#[test]
fn another_directory_of_the_same_length_is_replaced_and_not_added_to() {
    let (old, new, registry) = two_saves();
    let mut other = old["directory"].clone();
    other.iter_mut().for_each(|byte| *byte ^= 1);
    let folder = edited(&old, &[("directory", &other)]);
    FileStore::open(&folder).unwrap().save_registry(&registry, &key(), &mut rng(2)).unwrap();
    assert!(files_in(folder.path())["directory"] == new["directory"]);
}

#[test]
fn a_member_is_kept_encrypted_and_what_a_killed_save_left_is_deleted() {
    let folder = folder_of(&[(".staged".into(), b"an old key".to_vec())].into());
    let mut store = FileStore::open(&folder).unwrap();
    assert!(store.load_member(&key()).unwrap().is_none() && files_in(folder.path()).is_empty());
    let site = pair();
    let member = site.net.devices[0].endpoint().unwrap().as_member().unwrap();
    store.save_member(member, &key(), &mut rng(1)).unwrap();
    let loaded = store.load_member(&key()).unwrap().unwrap();
    assert!(loaded.to_secret_bytes() == member.to_secret_bytes());
    assert_eq!(refusal(store.load_member(&StorageKey::new(&mut rng(1)))), Error::WrongStorageKey);
}

#[test]
fn own_files_stay_inside_the_folder_and_off_the_stores() {
    let root = tempfile::tempdir().unwrap();
    let mut store = FileStore::open(root.path().join("a/b")).unwrap();
    store.write("keys/pump", b"one").unwrap();
    store.write("keys/pump", b"two").unwrap();
    assert_eq!(store.read("keys/pump").unwrap().unwrap()[..], *b"two");
    (0..2).for_each(|_| store.remove("keys/pump").unwrap());
    assert!(store.read("keys/pump").unwrap().is_none());

    let outside = root.path().join("outside");
    for name in ["", "..", "../x", "keys/../../x", outside.to_str().unwrap(), "State", "lock/x"] {
        assert!(matches!(refusal(store.write(name, b"")), Error::OutOfRange(_)), "{name}");
        assert!(matches!(refusal(store.remove(name)), Error::OutOfRange(_)), "{name}");
    }
    assert!(matches!(store.write("keys", b""), Err(FileError::Io { .. })));
    assert!(!store.folder().join(".staged").exists());
}

#[cfg(unix)]
#[test]
fn only_the_owner_can_read_a_secret_and_a_link_is_not_replaced() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let root = tempfile::tempdir().unwrap();
    let mut store = FileStore::open(root.path().join("pump")).unwrap();
    let mut site = pair();
    let (endpoint, now) = site.net.endpoint(1);
    store.poll(endpoint, now).unwrap();
    store.write("keys/pump", b"secret").unwrap();
    for name in ["", "state", "lasting", "keys", "keys/pump"] {
        let mode = store.folder().join(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }
    // The old bytes would stay where it leads.
    symlink("keys/pump", store.folder().join("link")).unwrap();
    assert!(matches!(store.write("link", b""), Err(FileError::Io { .. })));
    assert_eq!(store.read("link").unwrap().unwrap()[..], *b"secret");
}
