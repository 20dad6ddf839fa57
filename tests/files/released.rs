//! The folders that earlier releases wrote. The README in `vectors/files` has their story.

use std::collections::BTreeMap;
use std::fs;

use tempfile::TempDir;

use super::{Desk, tree};

const FORMAT_1: &str = include_str!("../vectors/files/b2fc580.json");
const FORMAT_2: &str = include_str!("../vectors/files/ca82c56.json");
const FORMAT_3: &str = include_str!("../vectors/files/a06cd1b.json");

const USERS: [&str; 6] = ["alice", "bob", "carol", "dave", "erin", "frank"];
/// What `a06cd1b` stored, and everyone for whom that release opened it.
const READERS: [(&str, &[&str]); 7] = [
    ("first.sealed", &["alice", "bob"]),
    ("first.parcel", &["alice", "bob"]),
    ("second.sealed", &["alice"]),
    ("second.parcel", &["alice", "erin"]),
    ("third.sealed", &["alice", "dave"]),
    ("third.parcel", &["alice", "dave"]),
    ("dated.parcel", &["alice", "carol", "dave"]),
];

fn restored(folder: &str) -> Desk {
    let desk = Desk(TempDir::new().unwrap());
    for (name, contents) in serde_json::from_str::<BTreeMap<&str, &str>>(folder).unwrap() {
        let path = desk.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, hex::decode(contents).unwrap()).unwrap();
    }
    desk
}

#[test]
fn an_old_folder_opens_its_messages_and_carries_on() {
    for folder in [FORMAT_1, FORMAT_2] {
        let desk = restored(folder);
        desk.run("open dir bob sealed opened");
        assert_eq!(desk.read("opened"), desk.read("input"));
        desk.run("register dir dave --slot 2; join dir dave; pack dir input new");
        desk.opens("bob", "sealed");
        for name in ["alice", "carol", "dave"] {
            desk.unpacks(name, "new");
        }
    }
}

#[test]
fn a_legacy_parcel_opens_only_with_the_flag() {
    let desk = restored(FORMAT_2);
    for parcel in ["parcel", "dated"] {
        desk.fails(&format!("unpack dir alice {parcel} unpacked"), "--legacy");
        desk.run(&format!("unpack dir alice {parcel} unpacked --legacy"));
        assert_eq!(desk.read("unpacked"), desk.read("input"));
    }
}

#[track_caller]
fn each_opens_for_its_readers_alone(desk: &Desk) {
    for (file, readers) in READERS {
        for name in USERS {
            if readers.contains(&name) {
                desk.opens(name, file);
            } else {
                desk.fails(&format!("open dir {name} {file} out"), "files: ");
            }
        }
    }
}

#[test]
fn an_old_folder_is_read_and_sealed_to_as_it_stands() {
    let desk = restored(FORMAT_3);
    let before = tree(&desk.path("dir"));
    each_opens_for_its_readers_alone(&desk);
    desk.in_each_text_form(&["dir/public/history", "dir/public/authority"], || {
        assert!(desk.run("seal dir input late --from alice").ends_with("to 3 of 3 members\n"));
        desk.opens("dave", "late");
    });
    assert!(tree(&desk.path("dir")).keys().eq(before.keys()));

    fs::write(desk.path("dir/public/history"), "register alice 1\nderive alice\n").unwrap();
    desk.fails("seal dir input out", "ends early");
    desk.fails("leave dir alice", "ends early");
}

#[test]
fn the_first_change_keeps_every_document_slot_and_forgotten_hour() {
    let desk = restored(FORMAT_3);
    desk.fails("leave dir bob", "bob is not a member");
    assert!(desk.run("leave dir dave").contains("upgrades the folder"));
    assert!(
        !desk.path("dir/authority/state").exists() && !desk.path("dir/public/history").exists()
    );
    assert!(desk.run("pack dir input new --hour 500001").ends_with("to 2 of 2 members\n"));
    desk.unpacks("carol", "new");
    desk.fails("unpack dir dave new out", "not a recipient");

    // Bob's slot had gone to dave, erin had left, and frank had yet to join.
    desk.fails("join dir bob", "slot went to another");
    desk.fails("register dir gina --slot 5", "taken by frank");
    desk.run("register dir gina --slot 4; derive dir frank gina dave; pack dir input undated");
    for name in ["alice", "dave", "frank", "gina"] {
        desk.unpacks(name, "undated");
    }
    desk.fails("unpack dir carol undated out", "undated");
    each_opens_for_its_readers_alone(&desk);
}

#[test]
fn only_the_authority_upgrades_and_a_killed_upgrade_has_not_happened() {
    let desk = restored(FORMAT_3);
    let authority = desk.read("dir/authority/state");
    let history = desk.read("dir/public/history");
    fs::remove_file(desk.path("dir/authority/state")).unwrap();
    desk.fails("leave dir dave", "where the authority is");
    let put_back = || {
        fs::write(desk.path("dir/authority/state"), &authority).unwrap();
        fs::write(desk.path("dir/public/history"), &history).unwrap();
    };
    put_back();

    // Killed before its last rename.
    desk.run("join dir frank");
    put_back();
    fs::remove_file(desk.path("dir/public/directory")).unwrap();
    desk.run("pack dir input between");
    desk.fails("forget dir frank --before 1", "finish the upgrade");
    desk.fails("unpack dir frank between out", "never been a member");

    // Killed just after it.
    desk.run("leave dir dave; forget dir frank --before 2");
    put_back();
    desk.run("pack dir input after; join dir erin");
    assert!(
        !desk.path("dir/authority/state").exists() && !desk.path("dir/public/history").exists()
    );
    desk.unpacks("dave", "between");
    desk.unpacks("alice", "after");
    desk.fails("unpack dir dave after out", "not a recipient");
}

#[test]
fn either_old_file_opens_the_past_and_both_forget() {
    for lost in [None, Some("key"), Some("state")] {
        let desk = restored(FORMAT_3);
        if let Some(lost) = lost {
            fs::remove_file(desk.path(&format!("dir/members/alice/{lost}"))).unwrap();
        }
        desk.opens("alice", "third.sealed");
        desk.run("forget dir alice --before 500001");
        desk.fails("open dir alice third.sealed out", "undated");
        desk.unpacks("alice", "dated.parcel");
        desk.run("join dir erin; forget dir alice --before 500002");
        desk.fails("unpack dir alice dated.parcel out", "from hour 500002 on");
    }
}

#[test]
fn names_that_are_spelt_alike_do_not_stop_a_leave() {
    for leaver in ["alice", "a%20lice"] {
        let desk = restored(FORMAT_3);
        let history = String::from_utf8(desk.read("dir/public/history")).unwrap();
        let history = history.replace("register frank 5", "register a%20lice 5\njoin a%20lice");
        fs::write(desk.path("dir/public/history"), history).unwrap();
        assert!(desk.run(&format!("leave dir {leaver}")).contains("is spelt like alice"));
        let members = if leaver == "alice" { "2 of 2" } else { "3 of 3" };
        assert!(desk.run("pack dir input new").contains(members));
    }
}
