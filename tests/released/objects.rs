//! The parcels, kits and saved parties of `a06cd1b`. The README in `vectors/v3/released` lists
//! them.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::LazyLock;

use nicbe::endpoint::{Config, Endpoint, Kit, Link, Time, To};
use nicbe::migrate::StoredChannel;
use nicbe::net::{Follower, Node, Observer, Relay, Timestamp};
use nicbe::parcel::{Draft, Head, Parcel, Reader};
use nicbe::*;

use super::station::{pattern, storage_key};
use crate::support::site::closed;
use crate::support::{context, rng, user};

const TEXT: &[u8] = b"open 30%";
const MEMBERS: [&str; 3] = ["pump", "valve", "lamp"];

static OBJECTS: LazyLock<BTreeMap<String, String>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../vectors/v3/released/objects.json")).unwrap()
});

fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

fn member(name: &str) -> Member {
    Member::from_secret_bytes(&object(name)).unwrap()
}

fn node(name: &str) -> Node {
    Node::from_secret_bytes(&object(name)).unwrap()
}

fn authority() -> Authority {
    Authority::from_secret_bytes(&object("authority")).unwrap()
}

fn open(member: &Member, name: &str) -> Result<Vec<u8>> {
    Ok(member.open_parcel(&Parcel::from_bytes(&object(name))?, context())?.plaintext().to_vec())
}

/// Opens a parcel that may be unsigned, which the plain call refuses in a closed group.
fn read(member: &Member, parcel: &[u8]) -> Result<Vec<u8>> {
    let parcel = Parcel::from_bytes(parcel)?;
    let mut opener = member.unwrap_parcel_from_any_signer(parcel.head(), context(), None)?;
    Ok(opener.open_all(&parcel)?.plaintext().to_vec())
}

fn users(group: &Group) -> Vec<String> {
    group.members().map(|member| member.user().to_string()).collect()
}

#[test]
fn parcels_open_whoever_has_held_their_slots_since() {
    let saved_again = Member::from_secret_bytes(&member("member").to_secret_bytes()).unwrap();
    let members = [member("member"), member("member_with_channels"), saved_again];
    let nodes = [node("node"), node("node_with_channels")];
    for member in members.iter().chain(nodes.iter().map(Node::member)) {
        for holder in ["fan", "meter", "gate", "door", "lamp"] {
            assert_eq!(open(member, &format!("parcel_with_{holder}")).unwrap(), TEXT);
        }
        assert_eq!(read(member, &object("parcel_unsigned")).unwrap(), TEXT);
        for name in ["parcel_from_member", "parcel_forgotten", "parcel_dated"] {
            assert_eq!(open(member, name).unwrap(), TEXT);
        }
        let sealed = Sealed::from_bytes(&object("sealed_with_fan")).unwrap();
        assert_eq!(member.open_from_any_signer(&sealed, context(), &[]).unwrap().plaintext(), TEXT);
    }
    assert_eq!(open(&member("member_after_fan"), "parcel_with_fan").unwrap(), TEXT);
}

#[test]
fn parcels_open_once_their_keys_have_left_the_window() {
    let mut authority = authority();
    let mut member = member("member");
    // The parcels name serials only modulo 3, so these keys are candidates too.
    for seed in 0..40 {
        let lamp = authority.key_regis_at(Slot::new(3).unwrap(), user("lamp"), &mut rng(seed));
        let lamp = lamp.unwrap().0;
        let grant = authority.grant(&closed(), lamp.certificate()).unwrap();
        member.key_update(KeyUpdate::Replace(&lamp.with_grant(&grant).unwrap())).unwrap();
    }
    let member = Member::from_secret_bytes(&member.to_secret_bytes()).unwrap();
    let parcels = OBJECTS.keys().filter(|name| name.starts_with("parcel_"));
    assert_eq!(parcels.clone().count(), 10);
    for name in parcels {
        assert_eq!(read(&member, &object(name)).unwrap(), TEXT, "{name}");
    }
}

#[test]
fn a_parcel_whose_signer_has_left_opens_only_when_any_signer_will_do() {
    let member = member("member");
    assert!(matches!(open(&member, "parcel_signed_by_fan"), Err(Error::SignerOut { .. })));
    assert_eq!(read(&member, &object("parcel_signed_by_fan")).unwrap(), TEXT);
}

#[test]
fn the_stream_is_read_whole() {
    let stream = object("stream");
    let mut input = &stream[..];
    let head = Head::read_from(&mut input).unwrap();
    let opener = member("member").unwrap_parcel(&head, context(), None).unwrap();
    let mut plaintext = Vec::new();
    Reader::new(opener, input).unwrap().read_to_end(&mut plaintext).unwrap();
    assert!(plaintext == pattern(65_544));
}

#[test]
fn packets_open_from_their_opening_and_from_a_state_that_had_their_channel() {
    for form in ["plain", "signed", "parcel", "parcel_signed"] {
        let opening = object(&format!("channel_{form}_opening"));
        let opened = StoredChannel::from_opening(&member("member"), &opening, context(), &[], None);
        let mut channels = vec![opened.unwrap()];
        let id = *channels[0].id();
        for state in ["member_with_channels", "node_with_channels"] {
            let mut saved = StoredChannel::from_secret_bytes(&object(state)).unwrap().into_iter();
            channels.push(saved.find(|channel| *channel.id() == id).unwrap());
        }
        for channel in channels {
            for (place, name) in (0..).zip(["late", "read", "next"]) {
                let packet = object(&format!("channel_{form}_packet_{name}"));
                let (number, opened) = channel.open_packet(&packet).unwrap();
                assert_eq!((number, opened.plaintext()), (place, TEXT));
                assert_eq!(opened.sender().user().is_some(), form.ends_with("signed"));
            }
        }
    }
}

#[test]
fn what_was_forgotten_stays_forgotten() {
    let member = Member::from_encrypted_bytes(&object("encrypted_member"), &storage_key()).unwrap();
    let node = Node::from_encrypted_bytes(&object("encrypted_node"), &storage_key()).unwrap();
    for member in [&member, node.member()] {
        assert!(matches!(open(member, "parcel_forgotten"), Err(Error::Forgotten { .. })));
        assert_eq!(open(member, "parcel_dated").unwrap(), TEXT);
    }
}

#[test]
fn each_party_seals_to_the_group_and_obeys_the_authority() {
    let mut authority = authority();
    let mut node = node("node");
    let mut observer = Observer::from_bytes_pinned(&object("observer"), authority.key()).unwrap();
    let mut relay = Relay::from_bytes_pinned(&object("relay"), authority.key()).unwrap();
    let follower = Follower::from_bytes_pinned(&object("follower"), authority.key()).unwrap();

    let everyone = follower.everyone(Timestamp::from_secs(1000)).unwrap();
    let sealed = everyone.seal(TEXT, context(), &mut rng(1)).unwrap();
    assert_eq!(
        node.member().open_from_any_signer(&sealed, context(), &[]).unwrap().plaintext(),
        TEXT
    );
    for group in [node.group(), observer.group(), relay.group()] {
        assert_eq!(users(group), MEMBERS);
        let draft = Draft::to(group.everyone().unwrap());
        let parcel = draft.seal(TEXT, context(), &mut rng(1)).unwrap();
        assert_eq!(read(node.member(), parcel.as_bytes()).unwrap(), TEXT);
    }

    for piece in authority.revoke(observer.group(), &user("lamp")).unwrap() {
        node.apply(&piece).unwrap();
        observer.apply(&piece).unwrap();
        relay.apply(&piece).unwrap();
    }
    for group in [node.group(), observer.group(), relay.group()] {
        assert_eq!(users(group), MEMBERS[..2]);
    }
    let revoked = PublicKey::from_bytes(&object("public_key_meter")).unwrap();
    assert!(authority.grant(&closed(), revoked.certificate()).is_err());
}

#[test]
fn each_kit_starts_an_endpoint() {
    let now = Time::from_millis(1_048_302 * 3_600_000 + 600_000);
    let config = || Config::for_link(Link::broker(200).unwrap());
    for (suffix, is_dated) in [("", false), ("_dated", true)] {
        let kit = |role| Kit::from_bytes(&object(&format!("kit_{role}{suffix}"))).unwrap();
        let key = SecretKey::from_secret_bytes(&object("secret_key")).unwrap();
        let member =
            Endpoint::member(&kit("member"), key, config(), &storage_key(), now, &mut rng(1));
        let key = SenderKey::from_secret_bytes(&object("sender_key")).unwrap();
        let sender =
            Endpoint::sender(&kit("sender"), key, config(), &storage_key(), now, &mut rng(1));
        for mut endpoint in [member.unwrap(), sender.unwrap()] {
            assert_eq!(users(endpoint.group()), MEMBERS);
            endpoint.send_once(To::Everyone, TEXT, now).unwrap();
            while endpoint.poll(now).is_some() {}
            if let Some(member) = endpoint.as_member() {
                assert_eq!(member.earliest_period().is_some(), is_dated);
            }
        }
    }
}
