//! The migration that reads stored packets, for the `decode` target. Whatever it accepts must be
//! one of the vectors in `v1` or `v2`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nicbe::migrate::StoredChannel;
use nicbe::{Kind, Member};

use crate::support::context;
use crate::vectors::{self, TEXT};

static FORMAT_1: LazyLock<BTreeMap<String, String>> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../vectors/v1/objects.json")).unwrap());

/// The saved members that the vectors' openings are for. Each also has open channels.
static STATES: LazyLock<[Vec<u8>; 2]> =
    LazyLock::new(|| [hex::decode(&FORMAT_1["member"]).unwrap(), vectors::object("member")]);
static READERS: LazyLock<[Member; 2]> =
    LazyLock::new(|| STATES.each_ref().map(|state| Member::from_secret_bytes(state).unwrap()));
static OPENINGS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| of_kind(Kind::Opening));
static PACKETS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| of_kind(Kind::Packet));

/// Every channel that those members have, or can get from an opening.
static CHANNELS: LazyLock<Vec<StoredChannel>> = LazyLock::new(|| {
    let saved = STATES.iter().flat_map(|state| StoredChannel::from_secret_bytes(state).unwrap());
    saved.chain(OPENINGS.iter().flat_map(|opening| opened_by(opening))).collect()
});

fn of_kind(kind: Kind) -> Vec<Vec<u8>> {
    let all = FORMAT_1.values().chain(vectors::OBJECTS.values());
    all.map(|hex| hex::decode(hex).unwrap()).filter(|bytes| Kind::of(bytes) == Ok(kind)).collect()
}

fn opened_by(opening: &[u8]) -> impl Iterator<Item = StoredChannel> {
    let read = |member| StoredChannel::from_opening(member, opening, context(), &[], None).ok();
    READERS.iter().filter_map(read)
}

/// Whether `channel` opens `packet`, which must then be a genuine one.
fn opens(channel: &StoredChannel, packet: &[u8]) -> bool {
    let Ok((_, opened)) = channel.open_packet(packet) else { return false };
    assert!(PACKETS.iter().any(|genuine| genuine == packet), "it was never sealed");
    assert_eq!(opened.plaintext(), TEXT);
    true
}

pub fn opening(bytes: &[u8]) {
    for channel in opened_by(bytes) {
        assert!(CHANNELS.iter().any(|genuine| genuine.id() == channel.id()), "it was never sealed");
    }
}

pub fn packet(bytes: &[u8]) {
    for channel in &*CHANNELS {
        opens(channel, bytes);
    }
}

/// Takes a saved member or node.
pub fn state(bytes: &[u8]) {
    for channel in StoredChannel::from_secret_bytes(bytes).unwrap_or_default() {
        for packet in &*PACKETS {
            opens(&channel, packet);
        }
    }
}

/// Format 1's objects. The `decode` target has format 2's already.
pub fn seeds() -> Vec<Vec<u8>> {
    let packets = ["packet_after_opening", "packet_signed", "packet_unsigned"];
    let object = |name: &str| hex::decode(&FORMAT_1[name]).unwrap();
    for name in packets {
        assert!(CHANNELS.iter().any(|channel| opens(channel, &object(name))), "{name}");
    }
    ["member", "node", "opening"].into_iter().chain(packets).map(object).collect()
}
