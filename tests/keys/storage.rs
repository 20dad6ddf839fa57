//! State that is saved under a storage key.

use crate::support::site::{self, Site, out, seal};
use crate::support::*;
use nicbe::net::Node;
use nicbe::*;

/// The version, the kind, the salt and the key's check.
const KEY_CHECK_END: usize = 2 + 32 + 8;
/// After those come the kind inside, and then its length.
const LENGTH: std::ops::Range<usize> = KEY_CHECK_END + 1..KEY_CHECK_END + 5;

fn key(byte: u8) -> StorageKey {
    StorageKey::from_secret_bytes(&[byte; 32])
}

type Load = fn(&[u8], &StorageKey) -> Option<Error>;

/// A small member and a small node, each beside what loads it.
fn saved() -> [(Vec<u8>, Load); 2] {
    let mut world = World::new(1, 1);
    let pump = world.register("pump");
    let node = world.node(&pump);
    let as_member = node.member().to_encrypted_bytes(&key(1), &mut world.rng).unwrap();
    let as_node = node.to_encrypted_bytes(&key(1), &mut world.rng).unwrap();
    [
        (as_member, |bytes, key| Member::from_encrypted_bytes(bytes, key).err()),
        (as_node, |bytes, key| Node::from_encrypted_bytes(bytes, key).err()),
    ]
}

#[test]
fn a_node_and_its_member_come_back_whole() {
    let mut site = Site::new();
    let hour = Period::new(500_001).unwrap();
    let draft = site.draft().signed_by_sender(&site.cloud_key).dated(hour);
    let command = seal(&draft);
    let revocation = site.world.ban("valve");
    site.spread(&revocation);
    let next = site.world.register_at(slot(1), "pump");
    let next = site.world.granted(&site::closed(), &next);
    site.pump.rotate(&next.public, &next.secret).unwrap();
    site.pump.forget_before(hour, &mut rng(1)).unwrap();

    let bytes = site.pump.member().to_encrypted_bytes(&key(1), &mut rng(1)).unwrap();
    let member = Member::from_encrypted_bytes(&bytes, &key(1)).unwrap();
    assert!(member.to_secret_bytes() == site.pump.member().to_secret_bytes());
    assert_eq!(member.open_parcel(&command, context()).unwrap().plaintext(), site::COMMAND);

    let plain = site.pump.to_secret_bytes();
    let bytes = site.pump.to_encrypted_bytes(&key(1), &mut rng(1));
    site.pump = Node::from_encrypted_bytes(&bytes.unwrap(), &key(1)).unwrap();
    assert!(site.pump.to_secret_bytes() == plain);

    // Loading skips checks, and what arrives afterwards is checked as ever.
    let mut forged = site.world.ban("cloud").to_bytes();
    let revocation = net::Piece::from_bytes(&forged).unwrap();
    *forged.last_mut().unwrap() ^= 1;
    assert_eq!(site.refusal(&forged), Error::BadSignature(Kind::Piece));
    site.spread(&revocation);
    assert_eq!(out(site.obey(&command)), Standing::Revoked);
}

#[test]
fn states_of_format_version_1_come_back_as_they_were() {
    let objects: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/v1/objects.json")).unwrap();
    for name in ["node", "node_waiting"] {
        let plain = hex::decode(objects[name].as_str().unwrap()).unwrap();
        let node = Node::from_secret_bytes(&plain).unwrap();
        let bytes = node.to_encrypted_bytes(&key(1), &mut rng(1)).unwrap();
        let resumed = Node::from_encrypted_bytes(&bytes, &key(1)).unwrap();
        assert!(resumed.to_secret_bytes() == node.to_secret_bytes());
    }
}

#[test]
fn another_key_is_told_from_damage() {
    for (bytes, load) in saved() {
        assert_eq!(load(&bytes, &key(1)), None);
        assert_eq!(load(&bytes, &key(2)), Some(Error::WrongStorageKey));
    }
}

#[test]
fn every_changed_missing_or_added_byte_is_refused() {
    let damaged = |flaw| Some(Error::Damaged { kind: Kind::EncryptedState, flaw });
    for (bytes, load) in saved() {
        for at in 0..bytes.len() {
            for bit in [0x01, 0x80] {
                let mut changed = bytes.clone();
                changed[at] ^= bit;
                let error = load(&changed, &key(1));
                match at {
                    0..2 => assert!(error.is_some()),
                    2..KEY_CHECK_END => assert_eq!(error, Some(Error::WrongStorageKey)),
                    _ if LENGTH.contains(&at) && error == damaged(Flaw::Truncated) => {}
                    _ => assert_eq!(error, damaged(Flaw::Authentication), "byte {at}"),
                }
            }
            assert_eq!(load(&bytes[..at], &key(1)), damaged(Flaw::Truncated));
        }
        assert_eq!(load(&[&bytes[..], &[0]].concat(), &key(1)), damaged(Flaw::TrailingBytes));
    }
}

#[test]
fn a_state_of_another_kind_is_named() {
    let [(member, load_member), (node, load_node)] = saved();
    let wrong = |expected, found| Some(Error::WrongKind { expected, found });
    assert_eq!(load_member(&node, &key(1)), wrong(Kind::Member, Kind::Node));
    assert_eq!(load_node(&member, &key(1)), wrong(Kind::Node, Kind::Member));
    assert_eq!(Member::from_secret_bytes(&member).err(), wrong(Kind::Member, Kind::EncryptedState));
    let plain = Member::from_encrypted_bytes(&member, &key(1)).unwrap().to_secret_bytes();
    assert_eq!(load_member(&plain, &key(1)), wrong(Kind::EncryptedState, Kind::Member));
}

#[test]
fn no_two_saves_share_a_key_stream_even_if_the_generator_is_stuck() {
    let mut pump = Plant::pair().pump;
    let save = |pump: &Member, seed| pump.to_encrypted_bytes(&key(1), &mut rng(seed)).unwrap();
    let first = save(&pump, 1);
    let again = save(&pump, 2);
    pump.set_window(Window::MIN);
    for other in [again, save(&pump, 1), pump.to_secret_bytes().to_vec()] {
        assert!(!first.chunks_exact(16).any(|run| other.windows(16).any(|found| found == run)));
    }
}
