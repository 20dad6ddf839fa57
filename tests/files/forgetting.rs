//! `pack --hour` and `forget`.

use std::fs;

use nicbe::{Member, Period, SecretKey};

use super::{Desk, tree};

const KEY: &str = "dir/members/alice/key";
const STATE: &str = "dir/members/alice/state";

/// A desk with the parcels `undated`, `old` (hour 500000) and `new` (hour 500001).
fn desk() -> Desk {
    let desk = Desk::new();
    desk.run("pack dir input undated; pack dir input old --hour 500000");
    desk.run("pack dir input new --to alice,bob --hour 500001");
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
    let key = SecretKey::from_secret_bytes(&desk.read(KEY)).unwrap();
    let state = Member::from_secret_bytes(&desk.read(STATE)).unwrap();
    assert_eq!(
        [key.earliest_period(), state.secret_key().earliest_period()],
        [Period::new(hour).ok(); 2]
    );
}

#[test]
fn forgetting_replaces_both_of_a_members_files_and_no_other() {
    let desk = desk();
    desk.unpacks("alice", "old");
    let before = tree(desk.0.path());
    desk.run("forget dir ALICE --before 500001");

    let mut changed = tree(desk.0.path());
    changed.retain(|path, bytes| before.get(path) != Some(bytes));
    assert_eq!(Vec::from_iter(changed.into_keys()), [desk.path(KEY), desk.path(STATE)]);
    both_files_start_at(&desk, 500_001);
    opens_only_the_new(&desk);
    desk.unpacks("bob", "old");
    desk.opens("bob", "early");
}

#[test]
fn a_lost_state_is_recovered_without_the_forgotten_hours() {
    let desk = desk();
    desk.run("forget dir alice --before 500001");
    fs::remove_file(desk.path(STATE)).unwrap();
    opens_only_the_new(&desk);

    desk.run("forget dir alice --before 500002");
    desk.fails("unpack dir alice new out", "from hour 500002 on");
}

#[test]
fn a_member_whose_key_is_lost_forgets_in_its_state() {
    let desk = desk();
    fs::remove_file(desk.path(KEY)).unwrap();
    desk.run("forget dir alice --before 500001");
    opens_only_the_new(&desk);

    fs::remove_file(desk.path(STATE)).unwrap();
    desk.fails("forget dir alice --before 500002", "no key or state here");
}

#[test]
fn forgetting_never_goes_back_and_catches_a_restored_file_up() {
    let desk = desk();
    let backups = [KEY, STATE].map(|file| (file, desk.read(file)));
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
    desk.run(
        "register dir dave; forget dir dave --before 500001; forget dir alice --before 500001",
    );
    desk.run("leave dir alice; leave dir bob; join dir dave; join dir alice");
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
        ("forget dir dave --before 1", "dave is not registered"),
        ("forget nowhere alice --before 1", "run setup first"),
    ] {
        desk.fails(line, cause);
    }
    for file in [KEY, STATE] {
        let good = desk.read(file);
        fs::write(desk.path(file), &good[..good.len() - 4]).unwrap();
        desk.fails("forget dir alice --before 500001", "damaged");
        fs::write(desk.path(file), good).unwrap();
    }
}
