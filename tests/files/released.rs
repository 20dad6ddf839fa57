//! The folders that earlier releases wrote. The README in `vectors/files` has their story.

use std::collections::BTreeMap;
use std::fs;

use tempfile::TempDir;

use super::Desk;

const FORMAT_1: &str = include_str!("../vectors/files/b2fc580.json");
const FORMAT_2: &str = include_str!("../vectors/files/ca82c56.json");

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
