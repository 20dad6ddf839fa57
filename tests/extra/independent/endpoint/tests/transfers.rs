//! Makes the vectors in `tests/vectors/v3/transfers`, and reads a transfer from the crate's
//! endpoint.

use nicbe::endpoint::{Config, Ending, Event, To};

use super::link::{DAY, Link, MINUTE};
use super::*;
use crate::endpoint::channel::Channel;
use crate::endpoint::fields::pack;
use crate::endpoint::packet::Extension;
use crate::endpoint::transfer::{Id, Offer, REPLY_HEAD, Recipient, RollCall};
use crate::flip;
use crate::primitives::Result;
use crate::support::user;

fn content(range: std::ops::Range<usize>) -> Vec<u8> {
    range.map(|at| (at % 251) as u8).collect()
}

/// One block of 2 shards, for frames of 51 bytes.
fn small() -> Offer {
    let label = b"config".to_vec();
    let key = [0x11; 32];
    Offer { salt: *b"a salt 1", size: 24, block_len: 5696, shard_len: 45, label, key, seconds: 600 }
}

/// A block of 4 shards, and then one of 1.
fn large() -> Offer {
    let label = b"firmware".to_vec();
    let key = [0x22; 32];
    Offer { size: 4200, block_len: 4096, shard_len: 1040, label, key, ..small() }
}

fn channel() -> Channel {
    speaker("cloud").channel(terms(1030, &[PUMP, METER]), None)
}

fn id(offer: &Offer) -> Id {
    let cloud = speaker("cloud");
    offer.id(cloud.group(), &cloud.own)
}

fn notice_packet(number: u64, plaintext: Vec<u8>) -> Packet {
    let extension = Extension { is_notice: true, ..Extension::default() };
    Packet { extension, plaintext, ..message(FIRST_ID + number, None) }
}

fn notice(number: u64, plaintext: Vec<u8>) -> Vec<u8> {
    speaker("cloud").packet(&channel(), &notice_packet(number, plaintext))
}

fn sealed(offer: &Offer, b: u16) -> Vec<u8> {
    offer.seal(id(offer), b, &content(offer.range(b)), &speaker("cloud").key)
}

fn call(offer: &Offer, b: u16, counter: u64) -> RollCall {
    let id = id(offer);
    let key_tag = offer.key_tag();
    let called = [PUMP, METER].into();
    RollCall { from: CLOUD, counter, id, key_tag, b, challenge: *b"who?", called }
}

fn signed(call: &RollCall) -> Vec<u8> {
    speaker("cloud").signed(&call.bytes())
}

#[derive(Default)]
struct Vectors {
    objects: Table,
    values: Table,
    samples: Vec<Table>,
    refusals: Vec<Table>,
}

fn table<const N: usize>(fields: [(&str, &str); N]) -> Table {
    fields.map(|(field, text)| (field.into(), text.into())).into()
}

impl Vectors {
    fn add(&mut self, name: &str, frame: Vec<u8>) {
        assert!(self.objects.insert(name.into(), hex::encode(frame)).is_none());
    }

    /// The reader after these steps, and its answer to the last.
    fn play(&self, script: &str) -> (Recipient, Option<Vec<u8>>) {
        let mut steps = script.split(' ');
        let mut reader = Recipient::new(LISTENERS[steps.next().unwrap()].clone(), START);
        let mut answer = None;
        for step in steps {
            match (step, step.strip_prefix('+')) {
                ("accept", _) => reader.accept(),
                ("decline", _) => reader.decline(),
                (_, Some(millis)) => reader.wait(millis.parse().unwrap()),
                _ => {
                    let frame = self.objects.get(step).or(GROUP.get(step)).expect(step);
                    answer = reader.hear(&hex::decode(frame).unwrap()).expect(script);
                }
            }
        }
        (reader, answer)
    }

    fn sample(&mut self, why: &str, script: &str) {
        let (reader, answer) = self.play(script);
        assert!(reader.blocks.iter().all(|(&at, data)| *data == content(at..at + data.len())));
        let events = reader.events.join(", ");
        let answer = hex::encode(answer.expect(why));
        let fields = [("why", why), ("script", script), ("events", &events), ("answer", &answer)];
        self.samples.push(table(fields));
    }

    /// `check` is the one that must fail here, and `error` is the crate's name for it.
    fn refuse(&mut self, why: &str, script: &str, frame: &[u8], failure: Failure) {
        let (check, error) = failure;
        let outcome: Result<_> = self.play(script).0.hear(frame);
        assert_eq!(outcome, Err(check), "{why}");
        let hex = hex::encode(frame);
        self.refusals.push(table([
            ("why", why),
            ("script", script),
            ("error", error),
            ("hex", &hex),
        ]));
    }
}

const ACCEPTED: &str = "pump opening small.offer accept";

fn objects(v: &mut Vectors) {
    let rekeyed = Offer { key: [0x33; 32], ..small() };
    v.add("opening", speaker("cloud").opening(&channel(), &[PUMP, METER]));
    for (name, offer, number) in
        [("small", small(), 0), ("large", large(), 0), ("rekeyed", rekeyed, 1)]
    {
        v.add(&format!("{name}.offer"), notice(number, offer.notice()));
        v.add(&format!("{name}.call"), signed(&call(&offer, 0, 2000)));
        let indices: &[u8] = if name == "large" { &[1, 3, 4, 255] } else { &[0, 1, 200] };
        for (&index, left) in indices.iter().zip([7, 2, 1, 0]) {
            v.add(
                &format!("{name}.shard_{index}"),
                offer.shard(0, &sealed(&offer, 0), index, left),
            );
        }
        let facts = [("id", &id(&offer)[..]), ("key", &offer.key), ("notice", &offer.notice())];
        v.values.extend(facts.map(|(fact, bytes)| (format!("{name}.{fact}"), hex::encode(bytes))));
    }
    v.values.insert("small.sealed".into(), hex::encode(sealed(&small(), 0)));
    v.add("small.cancel", notice(2, [&[2][..], &id(&small())].concat()));
    v.add("large.call_for_last", signed(&call(&large(), 1, 1999)));
    v.add("large.call_past_the_end", signed(&call(&large(), 9, 2000)));
    v.add("large.last_shard", large().shard(1, &sealed(&large(), 1), 9, 0));

    let valve = speaker("valve");
    let own = valve.channel(terms(5, &[PUMP]), None);
    let cancel = notice_packet(0, [&[2][..], &id(&small())].concat());
    v.add("valve.opening", valve.opening(&own, &[PUMP]));
    v.add("valve.cancel", valve.packet(&own, &cancel));
    v.add("valve.call", valve.signed(&RollCall { from: VALVE, ..call(&small(), 0, 9) }.bytes()));
}

fn samples(v: &mut Vectors) {
    for (why, steps) in [
        ("an offer is confirmed", "small.offer"),
        ("it is unknown", "small.call"),
        ("it is undecided", "small.offer small.call"),
        ("it is declined", "small.offer decline small.call"),
        ("it is cancelled", "small.offer accept small.cancel small.call"),
        ("it is cancelled before its offer comes", "small.cancel small.offer small.call"),
        ("its time is nearly up", "small.offer accept +599999 small.call"),
        ("its time is up", "small.offer accept +600000 small.call"),
        ("another's cancel does nothing", "small.offer valve.opening valve.cancel small.call"),
        ("another's call learns nothing", "small.offer accept valve.call"),
        ("a shard counts once", "small.offer accept small.shard_1 small.shard_1 small.call"),
        ("its sources complete it", "small.offer accept small.shard_0 small.shard_1 small.call"),
        ("a coded shard serves", "small.offer accept small.shard_200 small.shard_0 small.call"),
        ("its key is old", "small.offer accept rekeyed.call"),
        (
            "a new key drops the shards",
            "small.offer accept small.shard_0 rekeyed.offer rekeyed.call",
        ),
        ("an older offer does nothing", "rekeyed.offer accept small.offer rekeyed.call"),
        (
            "a new key completes it",
            "small.offer accept rekeyed.offer rekeyed.shard_1 rekeyed.shard_200 rekeyed.call",
        ),
        ("a call moves it on", "large.offer accept large.shard_1 large.call_for_last"),
        ("a call wraps round", "large.offer accept large.shard_1 large.call_past_the_end"),
        (
            "it has the last block",
            "large.offer accept large.call_for_last large.last_shard large.call",
        ),
        (
            "it has both blocks",
            "large.offer accept large.shard_255 large.shard_3 large.shard_1 large.shard_4 \
             large.last_shard large.call",
        ),
    ] {
        v.sample(why, &format!("pump opening {steps}"));
    }
}

fn refused_notices(v: &mut Vectors) {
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
    add("a notice has form 3", [&[3], &good[1..]].concat(), ("form", "form"));
    add("an offer is cut short", good[..good.len() - 1].to_vec(), ("length", "Truncated"));
    add("an offer goes on", [&good[..], &[0]].concat(), ("length", "TrailingBytes"));
    add("a cancel goes on", vec![2; 10], ("length", "TrailingBytes"));
    let mut both = notice_packet(0, good);
    both.extension.is_piece = true;
    let frame = speaker("cloud").packet(&channel(), &both);
    v.refuse("a packet is a notice and a piece", "pump opening", &frame, ("flag", "flag"));
}

fn refused_shards(v: &mut Vectors) {
    let offer = small();
    let [cloud, meter] = ["cloud", "meter"].map(speaker);
    let real = sealed(&offer, 0);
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
    v.refuse("it is not accepted", "pump opening small.offer", &good, ignored);
    v.refuse("its key has changed", &format!("{half} rekeyed.offer"), &good, ignored);
    v.refuse("it is cancelled", &format!("{half} small.cancel"), &good, ignored);

    for (name, why, forged) in [
        ("changed", "another reader changes a block", flip(&real, 90)),
        ("by_reader", "another reader signs a block", offer.seal(own, 0, &data, &meter.key)),
        ("moved", "a block was signed for another place", offer.seal(own, 1, &data, &cloud.key)),
        ("foreign", "a block is another transfer's", offer.seal([0; 8], 0, &data, &cloud.key)),
    ] {
        v.add(&format!("small.forged_{name}"), offer.shard(0, &forged, 0, 1));
        let script = format!("{ACCEPTED} small.forged_{name}");
        let last = offer.shard(0, &forged, 1, 0);
        v.refuse(why, &script, &last, ("signature", "BadSignature"));
    }
}

fn refused_calls_and_replies(v: &mut Vectors) {
    let good = call(&small(), 0, 2000);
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
        ("a reply has state 4", reply([0, 4, 0]), ("form", "form")),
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

#[test]
fn the_vectors_are_those_that_the_specification_gives() {
    let mut v = Vectors::default();
    for add in [objects, samples, refused_notices, refused_shards, refused_calls_and_replies] {
        add(&mut v);
    }
    let files = [
        ("objects.json", serde_json::to_string_pretty(&v.objects)),
        ("values.json", serde_json::to_string_pretty(&v.values)),
        ("samples.json", serde_json::to_string_pretty(&v.samples)),
        ("refusals.json", serde_json::to_string_pretty(&v.refusals)),
    ];
    let wrong = files.into_iter().filter_map(|(file, json)| {
        let json = json.unwrap() + "\n";
        (stored(&format!("v3/transfers/{file}")) != json)
            .then(|| format!("{file} should be:\n{json}"))
    });
    let wrong = String::from_iter(wrong);
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn the_crate_sends_an_object_through_loss_and_learns_that_it_has_arrived() {
    for (sender, reader) in [("cloud", "valve"), ("pump_dated", "valve_dated")] {
        let config = Config::for_link(nicbe::endpoint::Link::broker(1200).unwrap());
        let mut link = Link::with(sender, reader, config);
        let image = content(0..40_000);
        let to = [user("valve")];
        let id = link.theirs.offer(To::Only(&to), image.len(), b"image", DAY, link.now).unwrap();
        let mut ours = Recipient::new(link.ours.clone(), START);
        let mut shards = 0;
        while !link.theirs.transfers().is_empty() {
            assert!(link.now.as_millis() < START + HOUR / 2, "it has stalled");
            while let Some(Event::BlockWanted { offset, len, .. }) = link.events.pop() {
                link.theirs.supply(id, offset, &image[offset..][..len], link.now).unwrap();
            }
            let Some(frame) = link.next_frame(link.now + MINUTE / 60) else { continue };
            shards += usize::from(frame.len() == 1200);
            let is_lost = frame.len() == 1200 && shards % 3 == 0;
            if !is_lost && let Some(answer) = ours.hear(&frame).unwrap() {
                link.send(&answer);
            }
            if ours.events.len() == 1 && frame[0] != 7 && shards == 0 {
                ours.accept();
            }
        }
        link.skip(MINUTE);
        assert!(matches!(
            link.events[..],
            [.., Event::TransferEnded { ending: Ending::Complete, .. }]
        ));
        assert!(ours.blocks.into_values().flatten().eq(image));
        assert!(ours.events[0].starts_with(&format!("offered {id}:")));
    }
}
