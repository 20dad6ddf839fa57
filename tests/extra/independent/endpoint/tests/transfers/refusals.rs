//! The frames to refuse.

use super::*;
use crate::endpoint::fields::pack;
use crate::endpoint::transfer::REPLY_HEAD;
use crate::flip;

pub fn notices(v: &mut Vectors) {
    let mut add =
        |why, plaintext, check| v.refuse(why, "pump opening", &notice(0, plaintext), check);
    for (why, offer) in [
        ("an object is empty", Offer { size: 0, ..small() }),
        ("an object is over 16 MiB", Offer { size: (1 << 24) + 1, ..small() }),
        ("a block is too short", Offer { block_len: 4064, ..small() }),
        ("a block is not whole words", Offer { block_len: 4100, ..small() }),
        ("a block has 129 shards", Offer { block_len: 5728, ..small() }),
        ("a block's shards are over 16 KiB", Offer { block_len: 16_000, ..large() }),
        ("a shard is empty", Offer { shard_len: 0, ..small() }),
        ("a shard is too long", Offer { shard_len: 2049, ..small() }),
    ] {
        add(why, offer.notice(), ("layout", "layout"));
    }
    let good = small().notice();
    add(
        "a label is too long",
        Offer { label: vec![1; 97], ..small() }.notice(),
        ("label", "label"),
    );
    add("a notice has form 4", [&[4], &good[1..]].concat(), ("form", "form"));
    let unhashed = [&[1][..], &small().manifest(), &small().key, &[0, 0, 2, 88]].concat();
    add("an offer is of form 1", unhashed, ("form", "UnsupportedVersion"));
    add("an undated reader is offered a dated key", dated().notice(), ("dated", "DatingMismatch"));
    add("an offer is cut short", good[..good.len() - 1].to_vec(), ("length", "Truncated"));
    add("an offer goes on", [&good[..], &[0]].concat(), ("length", "TrailingBytes"));
    add("a cancel goes on", vec![2; 10], ("length", "TrailingBytes"));
    let mut both = notice_packet(0, good);
    both.extension.is_piece = true;
    let frame = speaker("cloud").packet(&channel(), &both);
    v.refuse("a packet is a notice and a piece", "pump opening", &frame, ("flag", "flag"));
}

pub fn shards(v: &mut Vectors) {
    let offer = small();
    let [cloud, meter] = ["cloud", "meter"].map(speaker);
    let real = packed(&offer, 0);
    let data = content(0..24);
    let own = id(&offer);
    let good = offer.shard(0, &real, 1, 0);
    let ignored = ("ignored", "");
    let half = format!("{ACCEPTED} small.shard_0");
    for (why, frame, check) in [
        ("a shard's index is changed", flip(&good, 50), ignored),
        ("a shard's mac is changed", flip(&good, 49), ignored),
        ("a shard's part is changed", flip(&good, 9), ignored),
        ("a shard is of another block", offer.frame(1, 1, 0, &real[45..]), ignored),
        ("a shard has another length", offer.frame(0, 1, 0, &real[44..]), ignored),
        ("a shard has no part", offer.frame(0, 1, 0, &[]), ("length", "Truncated")),
        ("a shard is too long", offer.frame(0, 1, 0, &[0; 2049]), ("length", "length")),
    ] {
        v.refuse(why, &half, &frame, check);
    }
    v.refuse("it is not accepted", &format!("pump opening {SMALL}"), &good, ignored);
    for (why, hour, steps) in [
        ("a shard is of a forgotten hour", 0, "+3600000 +3600000"),
        ("a shard is two hours ahead", 2, "+0"),
    ] {
        let script = format!("{DATED} dated.shard_0 {steps}");
        let frame = dated().moved_on(Some(PERIOD + hour)).shard(0, &real, 1, 0);
        v.refuse(why, &script, &frame, ignored);
    }
    v.refuse("its key has changed", &format!("{half} rekeyed.offer"), &good, ignored);
    v.refuse("it is cancelled", &format!("{half} small.cancel"), &good, ignored);

    for (name, why, forged) in [
        ("changed", "another reader changes a block", flip(&real, 90)),
        ("by_reader", "another reader signs a block", offer.pack(own, 0, &data, &meter.key)),
        ("moved", "a block was signed for another place", offer.pack(own, 1, &data, &cloud.key)),
        ("other_hash", "a block is another object's", other_hash().pack(own, 0, &data, &cloud.key)),
        ("foreign", "a block is another transfer's", offer.pack([0; 8], 0, &data, &cloud.key)),
    ] {
        v.add(&format!("small.forged_{name}"), offer.shard(0, &forged, 0, 1));
        let script = format!("{ACCEPTED} small.forged_{name}");
        let last = offer.shard(0, &forged, 1, 0);
        v.refuse(why, &script, &last, ("signature", "BadSignature"));
    }
}

pub fn calls_and_replies(v: &mut Vectors) {
    let good = call(&small(), 0, 2000);
    let note = from_cloud(&good.note(PUMP));
    for (why, frame, check) in [
        ("a call is changed", flip(&signed(&good), 68), ("signature", "BadSignature")),
        (
            "a reader signs a call",
            speaker("meter").signed(&good.bytes()),
            ("signature", "BadSignature"),
        ),
        (
            "a call is for others",
            signed(&RollCall { called: [METER].into(), ..good.clone() }),
            ("recipient", ""),
        ),
        ("a call of one is changed", flip(&note, 9), ("mac", "Authentication")),
        ("a call of one is cut short", note[..note.len() - 1].to_vec(), ("length", "Truncated")),
        (
            "a call of one comes again",
            from_cloud(&call(&small(), 0, 1900).note(PUMP)),
            ("replay", "Replayed"),
        ),
        ("a call goes on", [signed(&good), vec![0]].concat(), ("length", "TrailingBytes")),
    ] {
        v.refuse(why, ACCEPTED, &frame, check);
    }
    v.refuse(
        "a call comes again",
        &format!("{ACCEPTED} small.call"),
        &signed(&good),
        ("replay", "Replayed"),
    );

    let reply = |row| good.reply(&speaker("pump"), row);
    let with_head = |fields| [pack(REPLY_HEAD, fields), vec![0; 8]].concat();
    for (why, frame, check) in [
        ("a reply answers no call", reply([0, 3, 0]), ("mac", "Authentication")),
        ("a reply has status 9", reply([0, 9, 0]), ("form", "form")),
        (
            "a reply of status 8 has no nonce",
            reply([0, 8, 0])[..16].to_vec(),
            ("length", "Truncated"),
        ),
        ("a reply that lacks nothing has a count", reply([0, 3, 1]), ("form", "form")),
        ("a reply lacks 129 shards", reply([129, 0, 0]), ("form", "form")),
        ("a reply has a spare bit set", with_head([0x16, 1, 0, 1024, 1, 0, 0]), ("form", "form")),
        ("a reply is to everyone", with_head([0x16, 0, 0, 2047, 1, 0, 0]), ("place", "party")),
        ("a reply is cut short", reply([1, 0, 0])[..15].to_vec(), ("length", "Truncated")),
        ("a reply goes on", [reply([1, 0, 0]), vec![0]].concat(), ("length", "TrailingBytes")),
    ] {
        v.refuse(why, "cloud", &frame, check);
    }
}

pub fn vouchings(v: &mut Vectors) {
    let own = id(&small());
    let bytes = |nonce, ids: &[Id]| vouching(CLOUD, PUMP, nonce, ids);
    let good = from_cloud(&bytes(NONCE, &[own]));
    let doubted = "pump opening small.offer small.first_call";
    let stale = ("replay", "Replayed");
    let forged = ("mac", "Authentication");
    for (why, frame, check) in [
        ("a vouching has another nonce", from_cloud(&bytes(*b"old one!", &[own])), stale),
        ("a vouching's id is changed", flip(&good, 9), forged),
        ("a reader vouches", speaker("meter").with_mac(PUMP, &bytes(NONCE, &[own])), forged),
        (
            "another party answers the nonce",
            speaker("valve").with_mac(PUMP, &vouching(VALVE, PUMP, NONCE, &[own])),
            stale,
        ),
        ("a vouching names five", from_cloud(&bytes(NONCE, &[own; 5])), ("count", "count")),
        ("a vouching is cut short", good[..good.len() - 1].to_vec(), ("length", "Truncated")),
        ("a vouching goes on", [&good[..], &[0]].concat(), ("length", "TrailingBytes")),
    ] {
        v.refuse(why, doubted, &frame, check);
    }
    for (why, script) in [
        ("no nonce is open", "pump opening small.offer".into()),
        ("a vouching comes again", format!("{doubted} small.vouching")),
        (
            "a vouching is two hours late",
            "pump opening large.offer large.first_call +7200000".into(),
        ),
        ("a new offer has closed the nonce", format!("{doubted} again.offer")),
    ] {
        v.refuse(why, &script, &good, stale);
    }
    let pump = speaker("pump");
    let frame = pump.with_mac(CLOUD, &vouching(PUMP, CLOUD, NONCE, &[own]));
    v.refuse("an outside sender is vouched to", "cloud", &frame, ("role", "WrongRole"));
    let frame = pump.with_mac(CLOUD, &RollCall { from: PUMP, ..call(&small(), 0, 9) }.note(CLOUD));
    v.refuse("an outside sender is called", "cloud", &frame, ("role", "WrongRole"));
}
