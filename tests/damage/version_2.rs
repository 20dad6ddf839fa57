//! Every kind and form of version 2 goes through the [sweep](super::sweep). The samples are its
//! vectors.

use nicbe::endpoint::Kit;
use nicbe::net::*;
use nicbe::parcel::{Draft, Parcel, Repair, RepairRequest};
use nicbe::*;

use super::sweep::*;
use crate::support::*;
use crate::vectors::version_2::first_use::endpoint::{start, whole_frames};
use crate::vectors::version_2::first_use::{authority_key, first_use, member, object, observer};

/// No damaged copy of these vectors gets through its first use.
fn refused_in_use<T: Object>(load: fn(&[u8]) -> Result<T>, names: &[&str]) {
    for name in names {
        refused_by(&load(&object(name)).unwrap(), |copy| first_use(name, &copy.save()));
    }
}

fn never_loads<T: Object>(load: impl Fn(&[u8]) -> Result<T>, name: &str) {
    refused_at_load(&load(&object(name)).unwrap());
}

fn pinned<T>(load: fn(&[u8], AuthorityKey) -> Result<T>) -> impl Fn(&[u8]) -> Result<T> {
    move |bytes| load(bytes, authority_key())
}

#[test]
fn keys_states_and_membership() {
    for (_, kind) in coded_kinds(2) {
        match kind {
            Kind::Certificate => never_loads(Certificate::from_bytes, "certificate"),
            Kind::PublicKey => never_loads(PublicKey::from_bytes, "public_key"),
            Kind::SecretKey => never_loads(SecretKey::from_secret_bytes, "secret_key_dated"),
            Kind::SenderKey => never_loads(SenderKey::from_secret_bytes, "sender_key"),
            Kind::Authority => never_loads(Authority::from_secret_bytes, "authority"),
            Kind::Group => refused_at_load(observer().group()),
            Kind::Member => never_loads(Member::from_secret_bytes, "member_waiting"),
            Kind::Observer => never_loads(pinned(Observer::from_bytes_pinned), "observer_conflict"),
            Kind::Node => never_loads(Node::from_secret_bytes, "open_node"),
            Kind::Relay => never_loads(pinned(Relay::from_bytes_pinned), "open_relay"),
            Kind::Follower => never_loads(pinned(Follower::from_bytes_pinned), "follower"),
            Kind::Kit => {
                for name in ["kit_member", "kit_member_dated", "kit_sender"] {
                    never_loads(Kit::from_bytes, name);
                }
            }
            Kind::Grant => refused_in_use(Grant::from_bytes, &["grant"]),
            Kind::Credential => refused_in_use(Credential::from_bytes, &["credential_expiring"]),
            Kind::Piece => check_pieces(),
            Kind::Summary => check_summary(),
            Kind::EncryptedState => check_encrypted_state(),
            // These take longer, and have tests of their own.
            Kind::Parcel | Kind::Opening | Kind::Repair | Kind::RepairRequest => {}
            // `tests/endpoint` sweeps frames in `strangers.rs`, and the saved state in `saving.rs`.
            Kind::Control | Kind::Endpoint => {}
            _ => panic!("the {kind} has no sample here"),
        }
    }
}

#[test]
fn each_layout_of_recipients() {
    refused_in_use(Parcel::from_bytes, &["parcel", "parcel_inexact", "parcel_list"]);
}

#[test]
fn attached_signers() {
    let names = ["parcel_attached_certificate", "parcel_attached_credential"];
    refused_in_use(Parcel::from_bytes, &names);
}

#[test]
fn a_cut_parcel_with_a_named_signer() {
    refused_in_use(Parcel::from_bytes, &["parcel_cut"]);
}

/// A reader with SK has no use for C3, and must notice a change to it all the same.
#[test]
fn a_dated_parcel_with_and_without_period_keys() {
    let parcel = Parcel::from_bytes(&object("parcel_earliest")).unwrap();
    for reader in ["member", "member_forgetful"].map(member) {
        refused_by(&parcel, |copy| {
            reader.unwrap_legacy_parcel(copy.head(), context(), None)?.open_all(copy)
        });
    }
}

/// A reader tests no other group's part, so a change need only stop the group that it touches.
#[test]
fn a_parcel_to_two_groups() {
    let Plant { world, keys, group, pump, .. } = Plant::pair();
    let yard = GroupId::new("yard").unwrap();
    let valve = key_derive(&world.params, yard, &keys[VALVE].secret, [], &mut rng(1)).unwrap();
    let draft = Draft::to(group.everyone().unwrap()).and_to(valve.group().everyone().unwrap());
    refused_by(&draft.seal(b"on", context(), &mut rng(1)).unwrap(), |copy| {
        let outcomes = [&pump, &valve].map(|reader| reader.open_parcel(copy, context()));
        assert!(outcomes.iter().flatten().all(|contents| contents.plaintext() == b"on"));
        outcomes.into_iter().collect::<Result<Vec<_>>>()
    });
}

#[test]
fn repairs_and_their_request() {
    refused_in_use(Repair::from_bytes, &["repair_with_outlier", "repair_dated"]);
    refused_in_use(RepairRequest::from_bytes, &["repair_request"]);
}

/// The checksum stops every plain change, so the fields behind it are reached only this way.
#[test]
fn an_authority_whose_checksum_is_mended_loads_as_written_or_not_at_all() {
    let bytes = object("authority_resumed");
    let mut loaded = 0;
    for (body, damage) in damaged_copies(&bytes[..bytes.len() - CHECKSUM_LEN]) {
        let copy = edited(&bytes, |old| *old = body);
        if let Ok(authority) = Authority::from_secret_bytes(&copy) {
            assert!(*authority.to_secret_bytes() == copy, "{damage}");
            loaded += 1;
        }
    }
    assert!(loaded > 0);
}

/// The authority's signatures cover every field of a sender's kit, behind its checksum too.
#[test]
fn a_senders_kit_whose_checksum_is_mended_starts_no_endpoint() {
    let bytes = object("kit_sender");
    let key = object("endpoint_sender_key");
    let mut loaded = 0;
    for (body, damage) in damaged_copies(&bytes[..bytes.len() - CHECKSUM_LEN]) {
        let copy = edited(&bytes, |old| *old = body);
        if let Ok(kit) = Kit::from_bytes(&copy) {
            assert!(kit.to_bytes() == copy, "{damage}");
            assert!(start(&kit, &key, whole_frames()).is_err(), "{damage}");
            loaded += 1;
        }
    }
    assert!(loaded > 0);
    assert_eq!(first_use("kit_sender", &bytes).err(), None);
}

fn check_pieces() {
    let names = ["piece_join", "piece_leave", "piece_sender_revocation", "piece_credential"];
    refused_in_use(Piece::from_bytes, &names);

    // A bad share does not undo its Join, but it is never stored.
    let mut node = Node::from_secret_bytes(&object("node")).unwrap();
    node.apply(&Piece::from_bytes(&object("piece_join")).unwrap()).unwrap();
    let piece = Piece::from_bytes(&object("piece_join_with_share")).unwrap();
    sweep(&piece, |copy, damage| {
        assert_eq!(node.apply(copy).unwrap_or_default(), [], "{damage}");
        assert!(!node.member().is_ready(), "{damage}");
    });
    node.apply(&piece).unwrap();
    assert!(node.member().is_ready());
}

/// A summary is not signed. At worst it draws pieces that are true and not needed.
fn check_summary() {
    let mut observer = observer();
    sweep(&Summary::from_bytes(&object("summary_senders")).unwrap(), |copy, damage| {
        for piece in observer.answer(copy).unwrap_or_default() {
            assert_eq!(observer.apply(&piece), Ok(Vec::new()), "{damage}");
        }
    });
}

fn check_encrypted_state() {
    let name = "encrypted_member_waiting";
    let bytes = object("encrypted_member_waiting");
    let key = crate::vectors::version_2::first_use::storage_key();
    for (copy, damage) in damaged_copies(&bytes) {
        assert!(Member::from_encrypted_bytes(&copy, &key).is_err(), "{damage}");
    }
    assert_eq!(first_use(name, &bytes).err(), None);
}
