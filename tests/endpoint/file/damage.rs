//! What a power cut can leave in a folder, and damage that none can.

use super::*;

/// Device 1's files after each of three commands.
fn story() -> (Site, Vec<Files>) {
    let mut site = pair();
    let disk = Disk::fit(&mut site, 1);
    let stages = (0..3).map(|turn| {
        site.net.command(0, &[1], &[turn; 40]).unwrap();
        site.expect_confirmed();
        disk.files()
    });
    let stages = stages.collect();
    (site, stages)
}

#[test]
fn a_change_to_any_byte_or_a_lost_end_or_file_is_refused_or_loses_nothing() {
    let (site, stages) = story();
    let files = &stages[2];
    let folder = folder_of(files);
    let mut store = FileStore::open(&folder).unwrap();
    let good = state_in(&site, &mut store).unwrap();
    for (name, step) in [("state", 3), ("lasting", 29)] {
        let path = folder.path().join(name);
        let bytes = &files[name];
        for at in (0..bytes.len()).step_by(step) {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            let mut zeroed = bytes.clone();
            zeroed[at..].fill(0);
            for damaged in [&flipped, &zeroed, &bytes[..at]].into_iter().filter(|it| it != bytes) {
                fs::write(&path, damaged).unwrap();
                match state_in(&site, &mut store) {
                    // The durable length is damaged, and every entry is good.
                    Ok(state) => assert!(state == good && (8..24).contains(&at), "{name} {at}"),
                    refused => drop(refusal(refused)),
                }
            }
        }
        fs::write(&path, [bytes, &[1][..]].concat()).unwrap();
        assert_eq!(resume(&site, &mut store).is_ok(), name == "state");
        fs::remove_file(&path).unwrap();
        assert!(matches!(refusal(resume(&site, &mut store)), Error::Damaged { .. }));
        fs::write(&path, bytes).unwrap();
    }
    let other = StorageKey::new(&mut rng(9));
    assert_eq!(refusal(store.resume(wired(), &other, START, &mut rng(1))), Error::WrongStorageKey);
    assert!(files_in(folder.path()) == *files);
}

#[test]
fn an_append_that_lost_power_is_dropped_whatever_it_left_and_is_not_built_on() {
    let (site, stages) = story();
    let old = &stages[1]["state"];
    let new = &stages[2]["state"][old.len()..];
    let entry = &new[..28 + u32::from_be_bytes(*new.first_chunk().unwrap()) as usize];
    let before = folder_of(&stages[1]);
    let good = state_in(&site, &mut FileStore::open(&before).unwrap()).unwrap();
    let len = entry.len();
    let holed = [&[0; 20], &entry[20..]].concat();
    for tail in [&entry[..1], &entry[..12], &entry[..len - 1], &vec![0; len], &holed] {
        let mut files = stages[1].clone();
        files.get_mut("state").unwrap().extend(tail);
        let folder = folder_of(&files);
        let mut store = FileStore::open(&folder).unwrap();
        assert!(state_in(&site, &mut store).unwrap() == good);
        let mut endpoint = resume(&site, &mut store).unwrap().unwrap();
        store.poll(&mut endpoint, site.net.now()).unwrap();
        assert_ne!(files_in(folder.path())["state"][26..58], old[26..58], "it has a new salt");
    }
}

#[test]
fn a_snapshot_that_lost_power_is_whole_or_absent_and_leaves_no_other_file() {
    let mut site = pair();
    let disk = Disk::fit(&mut site, 1);
    let old = disk.files();
    site.revoke(0, 1).unwrap();
    site.net.poll(1);
    let new = disk.files();
    assert!(old["lasting"] != new["lasting"]);

    let state = ("state.new", &new["state"][..]);
    let lasting = ("lasting.new", &new["lasting"][..]);
    let nothing = Files::new();
    for before in [&old, &nothing] {
        for (written, expected) in [
            (&[("state.new", &state.1[..50])][..], before),
            (&[state], before),
            (&[state, ("lasting.new", &lasting.1[..50])], before),
            (&[state, lasting], before),
            (&[("state", state.1), lasting], &new),
        ] {
            let mut files = before.clone();
            files.extend(written.iter().map(|(name, bytes)| (name.to_string(), bytes.to_vec())));
            let folder = folder_of(&files);
            let resumed = resume(&site, &mut FileStore::open(&folder).unwrap()).unwrap();
            assert_eq!(resumed.is_none(), expected.is_empty());
            assert!(files_in(folder.path()) == *expected);
        }
    }

    // Files of two moments do not go together.
    let mixed =
        [("state", &old), ("lasting", &new)].map(|(it, from)| (it.into(), from[it].clone()));
    let folder = folder_of(&mixed.into());
    refusal(resume(&site, &mut FileStore::open(&folder).unwrap()));
}
