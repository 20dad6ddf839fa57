//! The packets, and the channels in saved states, that releases before 0.2.0 stored.

use nicbe::migrate::StoredChannel;
use nicbe::parcel::Repair;
use nicbe::*;

use super::version_2::first_use::channels::read_packet;
use super::version_2::first_use::{self as v2, TEXT};
use super::{FILES, Table, object};
use crate::support::context;

/// Whether a refusal is of a replay, a closed channel or an opener that is out. A migration reads
/// those.
pub fn is_only_for_live_channels(case: &Table) -> bool {
    let is_channel = ["opening", "packet"].iter().any(|it| case["in_place_of"].starts_with(it));
    is_channel && ["Replayed", "ChannelClosed", "SignerOut"].contains(&case["error"].as_str())
}

/// The bytes of the one refusal in `file` that stands for `name` and gave `error`.
fn refusal(file: &str, name: &str, error: &str) -> Vec<u8> {
    let cases: Vec<Table> = serde_json::from_str(file).unwrap();
    let case = cases.iter().find(|case| case["in_place_of"] == name && case["error"] == error);
    hex::decode(&case.unwrap()["hex"]).unwrap()
}

fn of_version_3(name: &str) -> Vec<u8> {
    let objects: Table = serde_json::from_str(include_str!("v3/channels/objects.json")).unwrap();
    hex::decode(&objects[name]).unwrap()
}

fn ids(channels: Result<Vec<StoredChannel>>) -> Vec<[u8; 32]> {
    channels.unwrap().iter().map(|channel| *channel.id()).collect()
}

#[test]
fn a_member_loads_and_saves_without_its_channels() {
    for stored in [object("member"), v2::object("member")] {
        let channels = ids(StoredChannel::from_secret_bytes(&stored));
        assert_eq!(channels.len(), 2);
        let saved = Member::from_secret_bytes(&stored).unwrap().to_secret_bytes();
        assert!(ids(StoredChannel::from_secret_bytes(&saved)).is_empty());
        assert!(!saved.windows(32).any(|bytes| channels.iter().any(|id| id == bytes)));
    }
}

#[test]
fn every_form_of_a_saved_state_gives_the_same_channels() {
    let expected = ids(StoredChannel::from_secret_bytes(&v2::object("member")));
    assert_eq!(ids(StoredChannel::from_secret_bytes(&v2::object("node"))), expected);
    for name in ["encrypted_member", "encrypted_node"] {
        let channels = StoredChannel::from_encrypted_bytes(&v2::object(name), &v2::storage_key());
        assert_eq!(ids(channels), expected);
    }
    let other = StoredChannel::from_secret_bytes(&v2::object("group"));
    assert_eq!(other.unwrap_err(), Error::WrongKind { expected: Kind::Member, found: Kind::Group });
}

#[test]
fn a_state_that_needed_version_2_for_a_channel_alone_loads() {
    let stored = of_version_3("member_with_channel");
    let saved = Member::from_secret_bytes(&stored).unwrap().to_secret_bytes();
    assert_eq!((stored[0], saved[0]), (2, 1));
}

#[test]
fn a_packet_that_was_read_before_opens_and_so_does_a_closed_channel() {
    let channels = StoredChannel::from_secret_bytes(&object("member")).unwrap();
    let replay = refusal(FILES[2], "packet_unsigned", "Replayed");
    assert_eq!(read_packet(&channels, &replay).unwrap().plaintext(), TEXT);

    let pump = Member::from_secret_bytes(&object("member")).unwrap();
    let closed = refusal(FILES[2], "opening", "ChannelClosed");
    StoredChannel::from_opening(&pump, &closed, context(), &[], None).unwrap();
}

#[test]
fn a_revoked_opener_is_read_and_reported() {
    let file = include_str!("v2/refusals.json");
    let opening = refusal(file, "opening", "SignerOut");
    let channel =
        StoredChannel::from_opening(&v2::member("member"), &opening, context(), &[], None);
    assert_eq!(channel.unwrap().opener().standing(), Some(Standing::Revoked));

    let saved = StoredChannel::from_secret_bytes(&v2::object("member")).unwrap();
    let packet = refusal(file, "packet", "SignerOut");
    let channel = saved.iter().find(|channel| channel.open_packet(&packet).is_ok()).unwrap();
    assert_eq!(channel.opener().standing(), Some(Standing::Revoked));
}

#[test]
fn a_reader_that_was_behind_gives_its_hints_or_its_repair() {
    let reader = Member::from_secret_bytes(&of_version_3("reader")).unwrap();
    let hints = [net::Hint::from_bytes(&of_version_3("hint")).unwrap()];
    let repair = Repair::from_bytes(&of_version_3("repair")).unwrap();
    let head = StoredChannel::opening_head(&of_version_3("parcel_opening")).unwrap().unwrap();
    let helper = Member::from_secret_bytes(&of_version_3("member_with_channel")).unwrap();
    let opener = helper.unwrap_legacy_parcel(&head, context(), None).unwrap();
    assert_eq!(helper.repair_parcel(&opener, &repair.request()).as_ref(), Ok(&repair));

    for (form, audience) in [("sealed", Audience::Unverified), ("parcel", Audience::Verified)] {
        let opening = of_version_3(&format!("{form}_opening"));
        assert!(StoredChannel::from_opening(&reader, &opening, context(), &[], None).is_err());
        let channel =
            StoredChannel::from_opening(&reader, &opening, context(), &hints, Some(&repair));
        let packet = of_version_3(&format!("{form}_packet_1"));
        let (number, opened) = channel.unwrap().open_packet(&packet).unwrap();
        assert_eq!((number, opened.plaintext(), opened.audience()), (1, TEXT, audience));
    }
}
