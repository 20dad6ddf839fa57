//! Kits, saved states and frames that an endpoint must refuse.

use super::Vectors;
use super::devices::request;
use super::endpoints::Site;
use super::forge::{flip_from_end, put};
use crate::vectors::version_2::steps::find;

const FLAG: &str = r#"Field("flag")"#;
const COUNT: &str = r#"Field("count")"#;

pub fn add(vectors: &mut Vectors, site: &Site) {
    kits(vectors, site);
    states(vectors, site);
    controls(vectors, site);
    messages(vectors);
}

fn kits(v: &mut Vectors, site: &Site) {
    // The id is followed by the time, the own key, the founder flag and the count of pieces.
    let (name, sender) = ("kit_sender", v.get("kit_sender"));
    let id = find(&sender, b"\x85plant");
    v.spoil(name, "an open group", FLAG, |b| b[id] = 5);
    v.spoil(name, "a founder with no key", FLAG, |b| b[id + 8] = 1);
    v.spoil(name, "more than 2n + 32 pieces", COUNT, |b| b[id + 12] = 41);
    v.spoil(name, "a Join is forged", "BadSignature(Piece)", |b| flip_from_end(b, 64));
    v.refuse(name, "it is a member's", "WrongRole", v.get("kit_member"));
    v.refuse(name, "no credential", "NoCredential", site.kit_without_credential.to_bytes());

    let name = "kit_member";
    let member = v.get(name);
    let parameters = &member[..find(&member, b"\x85plant")];
    v.spoil("kit_sender", "a member's parameters", r#"Field("part")"#, |b| {
        put(b, 0, id, parameters)
    });
    v.refuse(name, "it is a sender's", "WrongRole", sender);
    v.refuse(name, "it is another member's", "KeyMismatch", site.valve_kit.to_bytes());
}

fn states(v: &mut Vectors, site: &Site) {
    let name = "endpoint_member";
    let journal: usize = v.values["endpoint_member.snapshot_len"].parse().unwrap();
    let len = u32::from_be_bytes(v.get(name)[journal..][..4].try_into().unwrap());
    let first = journal..journal + 8 + len as usize;
    v.spoil(name, "the snapshot is cut short", "Truncated", |b| b.truncate(journal - 1));
    v.spoil(name, "the snapshot is changed", "Authentication", |b| b[journal - 17] ^= 1);
    v.spoil(name, "an entry's length is past the end", "Authentication", |b| b[journal] = 1);
    v.spoil(name, "the last entry is changed", "Authentication", |b| flip_from_end(b, 1));
    v.spoil(name, "an entry is left out", "Authentication", |b| drop(b.drain(first.clone())));
    v.spoil(name, "an entry is repeated", "Authentication", |b| b.extend_from_within(first));
    let other = [&v.get("endpoint_member_snapshot")[..], &v.get(name)[journal..]].concat();
    v.refuse(name, "another snapshot's journal", "Authentication", other);
    v.refuse(name, "it holds a member alone", "WrongKind", &site.encrypted_member);
}

fn controls(v: &mut Vectors, site: &Site) {
    let Site { pump, valve, cloud, fan, .. } = site;
    let (name, signature) = ("endpoint_beacon", "BadSignature(Control)");
    v.spoil(name, "the view is changed", signature, |b| b[14] ^= 1);
    v.spoil(name, "serial 0", r#"Field("Serial")"#, |b| b[5] = 0);
    v.spoil(name, "five pages", COUNT, |b| b[19] = 5);
    v.spoil(name, "a trailing byte", "TrailingBytes", |b| b.push(0));
    v.spoil("endpoint_beacon_with_summary", "its pages are taken out", signature, |b| {
        let len = b.len() - 64 - 19;
        put(b, 19, len, &[0]);
    });

    let name = "endpoint_note_3";
    v.spoil(name, "the MAC is changed", "Authentication", |b| flip_from_end(b, 1));
    v.spoil(name, "form 07", r#"Field("form")"#, |b| b[4] = 7);
    v.refuse(name, "a counter in the journal", "Replayed", valve.note(pump, 3, &[&request(5)]));
    v.refuse(name, "a request from a sender", "WrongRole", cloud.note(pump, 3, &[&request(6)]));
    v.refuse(name, "its writer is revoked", "SignerOut", fan.note(pump, 3, &[&request(6)]));

    let name = "endpoint_note_1";
    v.spoil(name, "it claims another writer", "Authentication", |b| b[3] = 2);
    v.refuse(name, "form 02 to a sender", "WrongRole", pump.note(cloud, 2, &[&[0; 8]]));
    v.spoil("endpoint_note_2", "it is sent back to its writer", "Authentication", |b| {
        *b = pump.note(cloud, 2, &[&[0; 8]]);
        (b[2], b[5]) = (b[5], b[2]);
    });
}

fn messages(v: &mut Vectors) {
    let name = "endpoint_packet";
    v.spoil(name, "the payload is changed", "BadSignature(Packet)", |b| b[10] ^= 1);
    v.refuse(name, "an id in the journal", "Replayed", v.get("endpoint_packet_delivered"));
    v.refuse("endpoint_opening_dated", "it is not dated", "Undated", v.get("endpoint_opening"));

    let (name, error) = ("endpoint_fragment_3", "NotAnObject");
    v.spoil(name, "k is 1", error, |b| b[0] = 0x81);
    v.spoil(name, "k is 65", error, |b| b[0] = 0xc1);
    v.spoil(name, "m is 0", error, |b| b.truncate(6));
    v.spoil(name, "m·(k − 1) is past 2,879", error, |b| b.resize(6 + 1440, 0));
    v.spoil(name, "the object has another name", error, |b| b[20] ^= 1);
    v.spoil(name, "the padding is changed", error, |b| flip_from_end(b, 1));
}
