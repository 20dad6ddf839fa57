//! No damaged copy of a stored opening or packet is read.

use nicbe::Member;
use nicbe::migrate::StoredChannel;

use super::sweep::damaged_copies;
use crate::support::context;
use crate::vectors::version_2::first_use::channels::read_packet;
use crate::vectors::{self, version_2::first_use as v2};

/// Sweeps an opening and a packet of its channel.
fn sweep_channel(reader: &Member, opening: &[u8], packet: &[u8]) {
    let open = |bytes: &[u8]| StoredChannel::from_opening(reader, bytes, context(), &[], None);
    for (copy, damage) in damaged_copies(opening) {
        assert!(open(&copy).is_err(), "an opening with {damage}");
    }
    sweep_packet(&[open(opening).unwrap()], packet);
}

fn sweep_packet(channels: &[StoredChannel], packet: &[u8]) {
    read_packet(channels, packet).unwrap();
    for (copy, damage) in damaged_copies(packet) {
        assert!(read_packet(channels, &copy).is_err(), "a packet with {damage}");
    }
}

#[test]
fn an_opening_in_the_form_of_a_sealed_message_and_its_packet() {
    let [state, opening, packet] =
        ["member", "opening", "packet_after_opening"].map(vectors::object);
    sweep_channel(&Member::from_secret_bytes(&state).unwrap(), &opening, &packet);
}

#[test]
fn an_opening_in_the_form_of_a_parcel_and_its_packet() {
    sweep_channel(&v2::member("member"), &v2::object("opening"), &v2::object("packet"));
}

#[test]
fn signed_and_unsigned_packets_of_saved_channels() {
    let channels = StoredChannel::from_secret_bytes(&vectors::object("member")).unwrap();
    for name in ["packet_signed", "packet_unsigned"] {
        sweep_packet(&channels, &vectors::object(name));
    }
}
