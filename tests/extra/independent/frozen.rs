//! The group of `tests/vectors/v1`, its stored packets, and the intermediate values that are
//! published for its header.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::channel::Channel;
use crate::group::Group;
use crate::keys::{Cert, PublicKey, SecretKey};
use crate::params::Params;
use crate::parcels::device::Device;
use crate::primitives::gt_bytes;
use crate::session::Session;
use crate::wire::{Reader, point_bytes};
use crate::{CONTEXT, TEXT, flip};

pub type Table = BTreeMap<String, String>;

static OBJECTS: LazyLock<Table> =
    LazyLock::new(|| table(include_str!("../../vectors/v1/objects.json")));
static VALUES: LazyLock<Table> =
    LazyLock::new(|| table(include_str!("../../vectors/v1/values.json")));
static PARAMS: LazyLock<Params> =
    LazyLock::new(|| Params::load(&object("params_member_1")).unwrap());

fn table(json: &str) -> Table {
    serde_json::from_str(json).unwrap()
}

pub fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

pub fn pump_key() -> SecretKey {
    SecretKey::load(&object("secret_key")).unwrap()
}

/// The pump and the valve, read from the start of the pump's stored state.
pub fn group() -> Group<'static> {
    let member = object("member");
    let params = object("params_member_1");
    let mut reader = Reader::checksummed(&member, 0x07).unwrap();
    reader.take(Reader::checksummed(&params, 0x01).unwrap().0.len()).unwrap();
    let mut group = Group::new(&PARAMS, reader.take(32).unwrap(), reader.id().unwrap()).unwrap();
    assert_eq!(reader.array(), Ok([0, 0, 0, 2]), "the count of members");
    let [pump, valve, _own] = [(); 3].map(|()| Cert::read(&mut reader, group.issuer).unwrap());
    // The pump's diagonal and seed come before the share that it holds.
    reader.take(96 + 32).unwrap();
    assert_eq!(reader.u8(), Ok(1), "the valve's share is held");
    group.join(PublicKey { cert: valve, shares: [(1, reader.g2().unwrap())].into() }).unwrap();
    group.join(PublicKey { cert: pump, shares: BTreeMap::new() }).unwrap();
    group
}

#[test]
fn the_published_intermediate_values_lead_to_the_frozen_session_key() {
    let group = group();
    let pump = group.derive(&pump_key()).unwrap();
    let sent = [&object("address")[2..], &object("header")].concat();
    let session = Session::decrypt(&pump, &mut Reader(&sent)).unwrap();
    assert_eq!(hex::encode(session.key()), VALUES["session_key"]);

    let values = [
        ("u", point_bytes(PARAMS.u)),
        ("h_1", point_bytes(PARAMS.h[&1])),
        ("k", gt_bytes(session.k)),
    ];
    let values = Table::from(values.map(|(name, bytes)| (name.into(), hex::encode(bytes))));
    assert_eq!(table(include_str!("../../vectors/v1-more/values.json")), values);
}

#[test]
fn a_stored_packet_opens_with_its_opening_or_with_a_saved_member() {
    let group = group();
    let pump = group.derive(&pump_key()).unwrap();
    let channel = Channel::accept(&pump, &object("opening"), CONTEXT.as_bytes()).unwrap();
    assert_eq!(hex::encode(channel.id), VALUES["channel_id"]);
    let packet = object("packet_after_opening");
    assert_eq!(channel.open(&packet).unwrap().1, TEXT);
    assert!(channel.open(&flip(&packet, 1)).is_err());

    let saved = Device::load(&object("member")).unwrap();
    for (name, check) in [("packet_unsigned", "tag"), ("packet_signed", "signature")] {
        assert_eq!(saved.open_packet(&object(name)).unwrap(), TEXT);
        assert_eq!(saved.open_packet(&flip(&object(name), 1)), Err(check));
    }
}
