//! Makes the vectors in `tests/vectors/v4/transfers`, and reads a transfer from the crate's
//! endpoint.

mod refusals;

use nicbe::endpoint::{Config, Ending, Event, To};
use sha2::{Digest, Sha256};

use super::link::{DAY, Link, MINUTE};
use super::*;
use crate::endpoint::channel::Channel;
use crate::endpoint::packet::Extension;
use crate::endpoint::transfer::{Id, NONCE, Offer, Recipient, RollCall, vouching};
use crate::primitives::Result;
use crate::support::user;

/// The steps after which the application has been offered each of these.
const SMALL: &str = "small.offer small.first_call small.vouching";
const LARGE: &str = "large.offer large.first_call large.vouching";
const ACCEPTED: &str = "pump opening small.offer small.first_call small.vouching accept";
const DATED: &str = "pump_dated dated.opening dated.offer small.first_call small.vouching accept";

fn content(range: std::ops::Range<usize>) -> Vec<u8> {
    range.map(|at| (at % 251) as u8).collect()
}

/// One block of 2 shards, for frames of 51 bytes.
fn small() -> Offer {
    Offer {
        salt: *b"a salt 1",
        size: 24,
        block_len: 5696,
        shard_len: 45,
        label: b"config".to_vec(),
        hash: Sha256::digest(content(0..24)).into(),
        key_tag: *b"tag1",
        period: None,
        key: [0x11; 32],
        seconds: 600,
    }
}

fn dated() -> Offer {
    Offer { period: Some(PERIOD), seconds: 86_400, ..small() }
}

fn other_hash() -> Offer {
    Offer { hash: [0x44; 32], ..small() }
}

/// A block of 4 shards, and then one of 1.
fn large() -> Offer {
    Offer {
        size: 4200,
        block_len: 4096,
        shard_len: 1040,
        label: b"firmware".to_vec(),
        hash: Sha256::digest(content(0..4200)).into(),
        key: [0x22; 32],
        seconds: 86_400,
        ..small()
    }
}

fn channel() -> Channel {
    speaker("cloud").channel(terms(1030, &[PUMP, METER]), None)
}

fn from_cloud(note: &[u8]) -> Vec<u8> {
    speaker("cloud").with_mac(PUMP, note)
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

fn packed(offer: &Offer, b: u16) -> Vec<u8> {
    offer.pack(id(offer), b, &content(offer.range(b)), &speaker("cloud").key)
}

fn call(offer: &Offer, b: u16, counter: u64) -> RollCall {
    let id = id(offer);
    let key_tag = offer.key_tag;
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
                ("spoil", _) => reader.is_spoiled = true,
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
        assert!(reader.stored.iter().all(|(&at, &byte)| [byte] == *content(at..at + 1)));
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

fn objects(v: &mut Vectors) {
    let cloud = speaker("cloud");
    let rekeyed = Offer { key_tag: *b"tag2", key: [0x33; 32], ..small() };
    let again = Offer { salt: *b"a salt 2", ..large() };
    v.add("opening", cloud.opening(&channel(), &[PUMP, METER]));
    // Each has the number of its notice, and of its first call. Counters rise in the order of use.
    for (name, offer, number, counter) in [
        ("small", small(), 0, 1900),
        ("large", large(), 0, 1900),
        ("rekeyed", rekeyed, 1, 1900),
        ("again", again, 3, 1950),
    ] {
        v.add(&format!("{name}.offer"), notice(number, offer.notice()));
        v.add(&format!("{name}.first_call"), from_cloud(&call(&offer, 0, counter).note(PUMP)));
        v.add(&format!("{name}.call"), signed(&call(&offer, 0, 2000)));
        v.add(
            &format!("{name}.vouching"),
            from_cloud(&vouching(CLOUD, PUMP, NONCE, &[id(&offer)])),
        );
        let indices: &[u8] = match name {
            "large" => &[1, 3, 4, 255],
            "again" => &[],
            _ => &[0, 1, 200],
        };
        for (&index, left) in indices.iter().zip([7, 2, 1, 0]) {
            let shard = offer.shard(0, &packed(&offer, 0), index, left);
            v.add(&format!("{name}.shard_{index}"), shard);
        }
        if offer.blocks() > 1 {
            v.add(&format!("{name}.last_shard"), offer.shard(1, &packed(&offer, 1), 9, 0));
        }
        let facts = [("id", &id(&offer)[..]), ("key", &offer.key), ("notice", &offer.notice())];
        v.values.extend(facts.map(|(fact, bytes)| (format!("{name}.{fact}"), hex::encode(bytes))));
    }
    v.values.insert("link_key".into(), hex::encode(cloud.link_key(PUMP)));
    v.values.insert("small.packed".into(), hex::encode(packed(&small(), 0)));
    v.add("small.cancel", notice(2, [&[2][..], &id(&small())].concat()));
    v.add("small.other_hash", notice(1, other_hash().notice()));
    v.add("small.second_call", from_cloud(&call(&small(), 0, 1901).note(PUMP)));
    v.add("no.vouching", from_cloud(&vouching(CLOUD, PUMP, NONCE, &[])));
    v.add("large.call_for_last", signed(&call(&large(), 1, 1999)));
    v.add("large.call_past_the_end", signed(&call(&large(), 9, 2000)));

    let hourly = cloud.channel(terms(1031, &[PUMP, METER]), Some(PERIOD));
    let packet = Packet { period: PERIOD, ..notice_packet(0, dated().notice()) };
    v.add("dated.opening", cloud.opening(&hourly, &[PUMP, METER]));
    v.add("dated.offer", cloud.packet(&hourly, &packet));
    for (name, hour, index) in [("shard_0", 0, 0), ("next_hour", 1, 1), ("third_hour", 3, 1)] {
        let offer = dated().moved_on(Some(PERIOD + hour));
        v.add(&format!("dated.{name}"), offer.shard(0, &packed(&offer, 0), index, 0));
    }

    let valve = speaker("valve");
    let own = valve.channel(terms(5, &[PUMP]), None);
    let cancel = notice_packet(0, [&[2][..], &id(&small())].concat());
    v.values.insert("valve.link_key".into(), hex::encode(valve.link_key(PUMP)));
    v.add("valve.opening", valve.opening(&own, &[PUMP]));
    v.add("valve.cancel", valve.packet(&own, &cancel));
    v.add("valve.call", valve.signed(&RollCall { from: VALVE, ..call(&small(), 0, 9) }.bytes()));
}

fn samples(v: &mut Vectors) {
    let whole = "small.shard_0 small.shard_1";
    let spoiled = format!("{SMALL} accept spoil {whole} small.second_call small.vouching");
    let first_block = "large.shard_255 large.shard_3 large.shard_1 large.shard_4";
    let again = format!("{LARGE} accept {first_block} again.offer again.first_call again.vouching");
    for (why, steps) in [
        ("an offer is confirmed", "small.offer"),
        ("it is unknown", "small.call"),
        ("it must be vouched for", "small.offer small.call"),
        ("so a call of one is told", "small.offer small.first_call"),
        ("it is undecided", &format!("{SMALL} small.call")),
        ("it is not vouched for", "small.offer small.first_call no.vouching small.call"),
        ("it is declined", &format!("{SMALL} decline small.call")),
        ("it is cancelled", &format!("{SMALL} accept small.cancel small.call")),
        ("it is cancelled while it is hidden", "small.offer small.cancel small.call"),
        ("it is cancelled before its offer comes", "small.cancel small.offer small.call"),
        ("its time is nearly up", &format!("{SMALL} accept +599999 small.call")),
        ("its time is up", &format!("{SMALL} accept +600000 small.call")),
        (
            "another's cancel does nothing",
            &format!("{SMALL} valve.opening valve.cancel small.call"),
        ),
        ("another's call learns nothing", &format!("{SMALL} accept valve.call")),
        ("a shard counts once", &format!("{SMALL} accept small.shard_1 small.shard_1 small.call")),
        ("its sources complete it", &format!("{SMALL} accept {whole} small.call")),
        (
            "a coded shard serves",
            &format!("{SMALL} accept small.shard_200 small.shard_0 small.call"),
        ),
        ("a wrong hash has it offered again", &format!("{spoiled} accept small.call")),
        ("a second ends it", &format!("{spoiled} accept {whole} small.call")),
        ("it is offered with another hash", &format!("{SMALL} small.other_hash small.call")),
        ("its key is old", &format!("{SMALL} accept rekeyed.call")),
        (
            "shards add up across keys",
            &format!("{SMALL} accept small.shard_0 rekeyed.offer rekeyed.shard_200 rekeyed.call"),
        ),
        (
            "an older offer does nothing",
            "rekeyed.offer rekeyed.first_call rekeyed.vouching accept small.offer rekeyed.call",
        ),
        ("a call moves it on", &format!("{LARGE} accept large.shard_1 large.call_for_last")),
        ("a call wraps round", &format!("{LARGE} accept large.shard_1 large.call_past_the_end")),
        (
            "it has the last block",
            &format!("{LARGE} accept large.call_for_last large.last_shard large.call"),
        ),
        (
            "it has both blocks",
            &format!("{LARGE} accept {first_block} large.last_shard large.call"),
        ),
        ("another transfer of the object goes on from it", &format!("{again} accept again.call")),
        ("and completes it", &format!("{again} accept again.last_shard again.call")),
    ] {
        v.sample(why, &format!("pump opening {steps}"));
    }
    for (why, steps) in [
        ("a shard of the next hour serves", "dated.next_hour dated.shard_0"),
        ("a shard of the last hour serves", "+3600000 dated.next_hour dated.shard_0"),
        ("a part outlasts its hour", "dated.shard_0 +3600000 +3600000 +3600000 dated.third_hour"),
    ] {
        v.sample(why, &format!("{DATED} {steps} small.call"));
    }
}

#[test]
fn the_vectors_are_those_that_the_specification_gives() {
    let mut v = Vectors::default();
    let refused =
        [refusals::notices, refusals::shards, refusals::calls_and_replies, refusals::vouchings];
    for add in [objects, samples].into_iter().chain(refused) {
        add(&mut v);
    }
    let files = [
        ("objects.json", serde_json::to_string_pretty(&v.objects)),
        ("values.json", serde_json::to_string_pretty(&v.values)),
        ("samples.json", serde_json::to_string_pretty(&v.samples)),
        ("refusals.json", serde_json::to_string_pretty(&v.refusals)),
    ];
    for (file, json) in files {
        let file = format!("v4/transfers/{file}");
        let json = json.unwrap() + "\n";
        if std::env::var_os("NICBE_WRITE_VECTORS").is_some() {
            std::fs::write(format!("{FOLDER}/{file}"), &json).unwrap();
        }
        assert!(stored(&file) == json, "{file} differs; NICBE_WRITE_VECTORS=1 rewrites it");
    }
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
        let mut time = START;
        while !link.theirs.transfers().is_empty() {
            assert!(link.now.as_millis() < START + 4 * HOUR, "it has stalled");
            // In a dated group, the key moves on in the middle of a block.
            if shards == 7 && time < START + HOUR {
                link.now = link.now + 60 * MINUTE;
            }
            ours.wait(link.now.as_millis() - time);
            time = link.now.as_millis();
            while let Some(Event::BlockWanted { offset, len, .. }) = link.events.pop() {
                link.theirs.supply(id, offset, &image[offset..][..len], link.now).unwrap();
            }
            let Some(frame) = link.next_frame(link.now + MINUTE / 60) else { continue };
            shards += usize::from(frame.len() == 1200);
            let is_lost = frame.len() == 1200 && shards % 3 == 0;
            if !is_lost && let Some(answer) = ours.hear(&frame).unwrap() {
                link.send(&answer);
            }
            if frame[0] == 0x1d {
                ours.accept();
            }
        }
        link.skip(MINUTE);
        assert!(matches!(
            link.events[..],
            [.., Event::TransferEnded { ending: Ending::Complete, .. }]
        ));
        assert!(ours.stored.into_values().eq(image));
        assert!(ours.events[0].starts_with(&format!("offered {id}:")));
    }
}
