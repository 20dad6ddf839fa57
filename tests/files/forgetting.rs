//! `pack --hour` and `forget`.

use std::fs;

use nicbe::{Period, SecretKey};

use super::{Desk, tree};

const KEYS: [&str; 2] = ["dir/members/alice/key-1-1", "dir/members/alice/key-1-2"];

/// A desk with the parcels `undated`, `old` (hour 500000) and `new` (hour 500001).
/// Alice has left and returned since, and so has two keys.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.run("pack dir input undated; pack dir input old --hour 500000");
    desk.run("pack dir input new --to alice,bob --hour 500001; leave dir alice; join dir alice");
    desk
}

#[track_caller]
fn opens_only_the_new(desk: &Desk) {
    desk.unpacks("alice", "new");
    desk.fails("unpack dir alice old out", "only those from hour 500001 on");
    desk.fails("unpack dir alice undated out", "undated");
    desk.fails("open dir alice early out", "undated");
}

#[track_caller]
fn both_files_start_at(desk: &Desk, hour: u64) {
    for file in KEYS {
        let key = SecretKey::from_secret_bytes(&desk.read(file)).unwrap();
        assert_eq!(key.earliest_period(), Period::new(hour).ok());
    }
}

#[test]
fn forgetting_replaces_both_of_a_members_files_and_no_other() {
    let desk = desk();
    desk.unpacks("alice", "old");
    let before = tree(desk.0.path());
    desk.run("forget dir ALICE --before 500001");

    let mut changed = tree(desk.0.path());
    changed.retain(|path, bytes| before.get(path) != Some(bytes));
    assert_eq!(Vec::from_iter(changed.into_keys()), KEYS.map(|file| desk.path(file)));
    both_files_start_at(&desk, 500_001);
    opens_only_the_new(&desk);
    desk.unpacks("bob", "old");
    desk.opens("bob", "early");
}

#[test]
fn forgetting_never_goes_back_and_catches_a_restored_file_up() {
    let desk = desk();
    let backups = KEYS.map(|file| (file, desk.read(file)));
    desk.run("forget dir alice --before 500001");
    for (file, backup) in backups {
        fs::write(desk.path(file), backup).unwrap();
        let printed = desk.run("forget dir alice --before 3");
        assert_eq!(printed, "alice opens only parcels dated from hour 500001 on\n");
        both_files_start_at(&desk, 500_001);
    }
}

#[test]
fn a_step_of_years_must_be_meant() {
    let desk = desk();
    desk.run("forget dir alice --before 500001");
    desk.fails("forget dir alice --before 600001", "--any-step");
    both_files_start_at(&desk, 500_001);
    desk.run("forget dir alice --before 600001 --any-step");
    both_files_start_at(&desk, 600_001);
}

#[test]
fn a_member_that_forgets_still_joins_leaves_and_follows() {
    let desk = desk();
    desk.run("forget dir alice --before 500001; register dir dave");
    desk.run("leave dir alice; leave dir bob; join dir dave; join dir alice");
    desk.run("forget dir dave --before 500001");
    desk.run("pack dir input stale --hour 500000; pack dir input late --hour 900000");
    for name in ["alice", "dave"] {
        desk.unpacks(name, "late");
        desk.fails(&format!("unpack dir {name} stale out"), "forgotten");
    }
    desk.unpacks("carol", "stale");
}

#[test]
fn a_mistake_is_named_and_forgets_nothing() {
    let desk = desk();
    for (line, cause) in [
        ("forget dir alice", "usage: files forget"),
        ("forget dir alice --before soon", "hours since 1970"),
        ("forget dir alice --before 1048576", "past the last period"),
        ("forget dir dave --before 1", "dave has no key here"),
        ("forget nowhere alice --before 1", "run setup first"),
    ] {
        desk.fails(line, cause);
    }
    for file in KEYS {
        let good = desk.read(file);
        fs::write(desk.path(file), &good[..good.len() - 4]).unwrap();
        desk.fails("forget dir alice --before 500001", "damaged");
        fs::write(desk.path(file), good).unwrap();
    }
}
