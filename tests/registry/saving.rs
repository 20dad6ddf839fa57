//! The directory is saved by appending, and loads only beside the secret that was saved with it.

use nicbe::registry::Dating;

use super::*;

fn load(secret: &[u8], directory: &[u8]) -> Result<Registry> {
    Registry::load(secret, directory, &storage())
}

/// The files after each of several changes, the first with no users.
fn history(seed: u64) -> (Office, Vec<Files>) {
    let mut office = Office::new(2, seed);
    let mut saves = vec![office.save()];
    let changes: [fn(&mut Office); 4] = [
        |office| drop(office.enrol("alice")),
        |office| drop(office.admit_sender("cloud")),
        |office| drop(office.replace("alice")),
        |office| office.revoke("cloud"),
    ];
    for change in changes {
        change(&mut office);
        saves.push(office.save());
    }
    (office, saves)
}

#[test]
fn any_earlier_copy_is_brought_up_to_date_by_appending() {
    let (office, saves) = history(1);
    let latest = office.save().directory;
    let directory = office.registry.directory();
    for mut file in saves.into_iter().map(|files| files.directory).chain([Vec::new()]) {
        assert_eq!(directory.bytes_after(file.len() as u64 + 1), Err(Error::DirectoryMismatch));
        file.extend(directory.bytes_after(file.len() as u64).unwrap());
        assert_eq!(file, latest);
    }
}

#[test]
fn a_secret_loads_only_with_the_directory_that_it_was_saved_with() {
    let (_, saves) = history(2);
    for (secret_at, Files { secret, .. }) in saves.iter().enumerate() {
        for (directory_at, Files { directory, .. }) in saves.iter().enumerate() {
            let loaded = load(secret, directory).map(|registry| registry.directory().to_bytes());
            match secret_at == directory_at {
                true => assert_eq!(loaded.as_ref(), Ok(directory)),
                false => assert_eq!(loaded, Err(Error::DirectoryMismatch)),
            }
        }
    }
    let torn = &saves[2].directory[..saves[1].directory.len() + 20];
    assert_eq!(load(&saves[1].secret, torn).unwrap_err(), Error::DirectoryMismatch);
    let (_, foreign) = history(3);
    assert_eq!(load(&saves[1].secret, &foreign[1].directory).unwrap_err(), Error::ForeignAuthority);
}

#[test]
fn two_directories_of_one_length_are_told_apart() {
    let files = Office::new(2, 4).save();
    let [one, other] = ["ann", "bob"].map(|name| {
        let registry = load(&files.secret, &files.directory).unwrap();
        let mut office = Office { registry, rng: rng(1) };
        office.enrol(name);
        office.save()
    });
    assert_eq!(one.directory.len(), other.directory.len());
    assert_eq!(load(&one.secret, &other.directory).unwrap_err(), Error::DirectoryMismatch);
}

#[test]
fn a_directory_reads_only_up_to_a_signed_head() {
    let (office, saves) = history(5);
    let bytes = office.save().directory;
    let authority = office.registry.directory().authority();
    let reads = |len: &usize| Directory::from_bytes(&bytes[..*len], authority).is_ok();
    // Every length around each head, and a sample of those between.
    let heads: Vec<_> = saves.iter().map(|files| files.directory.len()).collect();
    let is_tried =
        |len: &usize| len.is_multiple_of(97) || heads.iter().any(|head| head.abs_diff(*len) < 10);
    assert_eq!((0..=bytes.len()).filter(is_tried).filter(reads).collect::<Vec<_>>(), heads);

    // Leaving out a block in the middle would hide the replacement.
    let spliced = [&bytes[..heads[2]], &bytes[heads[3]..]].concat();
    let error = Directory::from_bytes(&spliced, authority).unwrap_err();
    assert_eq!(error, Error::BadSignature(Kind::Directory));
}

#[test]
fn the_dating_is_recorded_once_and_signed() {
    let params = globe_setup(Capacity::new(2).unwrap(), &mut rng(1));
    let [dated, undated] = [Dating::Dated, Dating::Undated].map(|dating| {
        let registry = Registry::with_dating(&params, closed(), dating, &mut rng(2)).unwrap();
        let mut office = Office { registry, rng: rng(3) };
        office.enrol("alice");
        let files = office.save();
        let restored = Office::restored(&files.secret, &files.directory, 4);
        assert_eq!(restored.registry.directory().dating(), dating);
        let kit = restored.kit("alice");
        assert_eq!(kit == kit.clone().undated(), dating == Dating::Undated);
        assert_eq!(kit.dating(), dating);
        assert_eq!(kit.dated(crate::support::sim::START).dating(), Dating::Dated);
        office
    });
    let authority = dated.registry.directory().authority();
    let mut bytes = dated.save().directory;
    let flag = bytes.iter().zip(undated.save().directory).position(|(one, other)| *one != other);
    bytes[flag.unwrap()] = 0;
    let error = Directory::from_bytes(&bytes, authority).unwrap_err();
    assert_eq!(error, Error::BadSignature(Kind::Directory));
}

#[test]
fn an_authority_is_saved_encrypted() {
    let mut world = crate::support::World::new(2, 6);
    world.admit("alice");
    let clear = world.authority.to_secret_bytes();
    let saved = world.authority.to_encrypted_bytes(&storage(), &mut world.rng).unwrap();
    assert!(clear.chunks_exact(16).all(|part| saved.windows(16).all(|found| found != part)));
    let loaded = Authority::from_encrypted_bytes(&saved, &storage()).unwrap();
    assert_eq!(loaded.to_secret_bytes(), clear);

    let other_key = StorageKey::new(&mut world.rng);
    let error = Authority::from_encrypted_bytes(&saved, &other_key).unwrap_err();
    assert_eq!(error, Error::WrongStorageKey);
    let files = Office::new(2, 7).save();
    let error = Registry::load(&files.secret, &files.directory, &other_key).unwrap_err();
    assert_eq!(error, Error::WrongStorageKey);
    let error = Authority::from_encrypted_bytes(&files.secret, &storage()).unwrap_err();
    assert_eq!(error, Error::WrongKind { expected: Kind::Authority, found: Kind::Registry });
}
