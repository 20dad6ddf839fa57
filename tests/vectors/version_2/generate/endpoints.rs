//! The kits, saved states and frames of a second group, which runs on endpoints.

use nicbe::endpoint::{Config, Kit};
use nicbe::*;

use super::devices::{Device, Writer, id_bytes, request};
use super::story::{granted, outsider};
use super::{Vectors, refused_endpoints};
use crate::support::*;
use crate::vectors::version_2::first_use::endpoint::{START, resume, whole_frames};
use crate::vectors::version_2::first_use::{closed_plant, storage_key};

/// What the refusals are made from, beside the vectors.
pub struct Site {
    pub pump: Writer,
    pub valve: Writer,
    pub cloud: Writer,
    pub fan: Writer,
    pub valve_kit: Kit,
    pub kit_without_credential: Kit,
    pub encrypted_member: Vec<u8>,
}

/// Adds an object with its script, in which `*` is the object itself.
fn add_step(v: &mut Vectors, name: &str, bytes: &[u8], script: &str, events: &str) {
    v.add(name, bytes, &[("script", &script.replace('*', name)), ("events", events)]);
}

/// Adds a kit or a saved state.
fn add_start(
    v: &mut Vectors,
    name: &str,
    bytes: &[u8],
    script: &str,
    events: &str,
    waits_for: &str,
) {
    add_step(v, name, bytes, script, events);
    v.value(&format!("{name}.holders"), "pump valve cloud");
    v.value(&format!("{name}.unconfirmed"), waits_for);
}

/// Adds a frame that draws an answer of this sort, or none.
fn add_question(v: &mut Vectors, name: &str, bytes: &[u8], state: &str, answer: &str) {
    add_step(v, name, bytes, &format!("{state} *"), "");
    v.value(&format!("{name}.answer"), answer);
}

pub fn add(v: &mut Vectors) {
    let (mut world, id) = (World::new(4, 3), closed_plant());
    let [pump, valve, fan] = ["pump", "valve", "fan"].map(|name| {
        let keys = world.register(name);
        granted(&mut world, &keys)
    });
    let members = [&pump.public, &valve.public];
    let kit = |world: &World, own: Option<&Keys>| match own {
        Some(own) => Kit::for_member(&world.authority, &world.params, &id, &own.public, members),
        None => Kit::for_sender(&world.authority, &world.params, &id, members),
    };
    let kit_without_credential = kit(&world, None).unwrap();
    let cloud = outsider(&mut world, "cloud", None);
    let valve_kit = kit(&world, Some(&valve)).unwrap();
    let group = Group::new(&world.params, world.authority.key(), id.clone(), []).unwrap();
    world.authority.revoke(&group, &user("fan")).unwrap();
    let kits = [Some(&pump), None].map(|own| kit(&world, own).unwrap());

    let grant = world.authority.grant(&id, pump.public.certificate()).unwrap().to_bytes();
    let digest = &grant[2..34];
    let valve_device =
        Device::new(&valve_kit, &valve.secret.to_secret_bytes(), Config::new(400).unwrap());
    let member = world.member(&pump, [&pump]);
    let encrypted_member = member.to_encrypted_bytes(&storage_key(), &mut rng(1)).unwrap();
    let keys = [pump.secret.to_secret_bytes().to_vec(), cloud.key.to_secret_bytes().to_vec()];
    let [pump, valve, fan] = [&pump, &valve, &fan].map(|keys| Writer::member(digest, keys));
    let cloud = Writer::sender(digest, &cloud);
    let site =
        Site { pump, valve, cloud, fan, valve_kit, kit_without_credential, encrypted_member };
    v.value("endpoint.group_digest", hex::encode(digest));
    v.value("endpoint.link_key", hex::encode(site.pump.link_key(&site.cloud)));

    add_step(v, "endpoint_secret_key", &keys[0], "kit_member *", "");
    add_step(v, "endpoint_sender_key", &keys[1], "kit_sender *", "");
    let revocation = world.authority.revoke(&group, &user("cloud")).unwrap()[0].to_bytes();
    add_step(v, "endpoint_revocation", &revocation, "endpoint_member *", "membership");

    let devices = [0, 1].map(|n| Device::new(&kits[n], &keys[n], whole_frames()));
    let [mut pump, mut cloud] = devices;
    exchange(v, &site, &kits, &mut pump, &mut cloud);
    fragments_and_beacons(v, pump, cloud, valve_device);
    dated(v, kits, &keys);
    refused_endpoints::add(v, &site);
}

/// The pump's journal gets its records in the order 02, 03, 04, 05, 06, 05, 01, and then 03 again.
fn exchange(v: &mut Vectors, site: &Site, kits: &[Kit; 2], pump: &mut Device, cloud: &mut Device) {
    let snapshot = pump.saved.clone();
    let first = cloud.send("pump", 1, true);
    let (opening, packet) = (cloud.next("opening"), cloud.next("packet"));
    assert!(!pump.hear(&opening) && pump.hear(&packet) && !pump.poll_until_message());
    cloud.hear(&site.pump.note(&site.cloud, 1, &[&id_bytes(first)]));
    let script = "kit_member endpoint_secret_key endpoint_opening endpoint_packet_delivered";
    let events = format!("message cloud:{first}:8");
    add_start(v, "kit_member", &kits[0].to_bytes(), script, &events, "");
    add_start(v, "kit_sender", &kits[1].to_bytes(), "* endpoint_sender_key", "", "");
    add_step(v, "endpoint_opening", &opening, script, &events);
    add_step(v, "endpoint_packet_delivered", &packet, script, &events);

    let finished = pump.send("valve", 1, true);
    pump.hear(&site.valve.note(&site.pump, 1, &[&id_bytes(finished)]));
    let waiting = pump.send("valve", 1, true);
    pump.hear(&site.valve.note(&site.pump, 3, &[&request(5)]));
    let member = pump.saved.clone();
    let interrupted = cloud.send("pump", 2, false);
    assert!(pump.hear(&cloud.next("packet")));
    assert!(pump.saved.starts_with(&snapshot), "a snapshot has replaced the journal");
    v.value("endpoint_member.snapshot_len", pump.snapshot_len);

    let lost = cloud.send("pump", 3, true);
    let arrives = format!("message cloud:{lost}:24");
    add_step(v, "endpoint_packet", &cloud.next("packet"), "endpoint_member *", &arrives);
    v.value("endpoint_packet.answer", "note_1");
    let long = format!("message cloud:{}:2056", cloud.send("pump", 257, false));
    for name in ["endpoint_segment_0", "endpoint_segment_1"] {
        let script = "endpoint_member endpoint_segment_1 endpoint_segment_0";
        add_step(v, name, &cloud.next("packet"), script, &long);
    }

    let script = "* endpoint_packet endpoint_note_1_from_valve";
    let confirmed = format!("confirmed valve:{waiting}");
    let events = format!("{confirmed}, {arrives}");
    add_start(v, "endpoint_member", &member, script, &events, "valve");
    let events = format!("maybe_delivered cloud:{interrupted}:16, {events}");
    add_start(v, "endpoint_member_interrupted", &pump.saved, script, &events, "valve");
    let compacted = Device::running(resume(&pump.saved).unwrap());
    let snapshot = &compacted.saved[..compacted.snapshot_len];
    add_start(v, "endpoint_member_snapshot", snapshot, script, &events, "valve");
    let note = site.valve.note(&site.pump, 1, &[&id_bytes(waiting)]);
    add_step(v, "endpoint_note_1_from_valve", &note, "endpoint_member *", &confirmed);

    let confirmed = format!("confirmed pump:{lost}");
    add_start(v, "endpoint_sender", &cloud.saved, "* endpoint_note_1", &confirmed, "pump");
    let note = site.pump.note(&site.cloud, 1, &[&id_bytes(lost)]);
    add_step(v, "endpoint_note_1", &note, "endpoint_sender *", &confirmed);
    let note = site.cloud.note(&site.pump, 2, &[&id_bytes(first)]);
    add_question(v, "endpoint_note_2", &note, "endpoint_member", "note_1");
    let note = site.valve.note(&site.pump, 3, &[&request(6)]);
    add_question(v, "endpoint_note_3", &note, "endpoint_member", "piece");
    // A sender does not save its channels, so once resumed it takes these and has no answer.
    for form in [4, 5] {
        let note = site.pump.note(&site.cloud, form, &[&packet[2..6], &request(7)]);
        add_question(v, &format!("endpoint_note_{form}"), &note, "endpoint_sender", "");
    }
    let note = site.pump.note(&site.cloud, 6, &[&id_bytes(lost), &[0, 0, 0, 1], &request(8)]);
    add_question(v, "endpoint_note_6", &note, "endpoint_sender", "packet");
}

/// The valve has short frames, and has not heard that the fan is revoked.
fn fragments_and_beacons(v: &mut Vectors, mut pump: Device, mut cloud: Device, mut valve: Device) {
    let events = format!("message valve:{}:800", valve.send("pump", 100, false));
    let script = |indices: [u8; 3]| {
        let fragments = indices.map(|index| format!("endpoint_fragment_{index}")).join(" ");
        format!("endpoint_member endpoint_opening_from_valve {fragments}")
    };
    add_step(v, "endpoint_opening_from_valve", &valve.next("opening"), &script([0, 1, 2]), &events);
    for (index, used) in [[0, 1, 2], [3, 1, 2], [0, 3, 2], [0, 1, 3]].into_iter().enumerate() {
        let fragment = valve.next("fragment");
        assert_eq!(fragment[..2], [0x83, index as u8]);
        add_step(v, &format!("endpoint_fragment_{index}"), &fragment, &script(used), &events);
    }

    let state = "endpoint_member";
    add_question(v, "endpoint_beacon_same_view", &cloud.next("beacon"), state, "");
    add_question(v, "endpoint_beacon", &valve.next("beacon"), state, "beacon_with_summary");
    valve.hear(&pump.next("beacon"));
    let beacon = valve.next("beacon_with_summary");
    add_question(v, "endpoint_beacon_with_summary", &beacon, state, "piece");
}

fn dated(v: &mut Vectors, kits: [Kit; 2], keys: &[Vec<u8>; 2]) {
    let kits = kits.map(|kit| kit.dated(START));
    let [pump, mut cloud] = [0, 1].map(|n| Device::new(&kits[n], &keys[n], whole_frames()));
    let events = format!("message cloud:{}:32", cloud.send("pump", 4, false));
    let frames = "endpoint_opening_dated endpoint_packet_dated";
    let script = format!("* endpoint_secret_key {frames}");
    add_start(v, "kit_member_dated", &kits[0].to_bytes(), &script, &events, "");
    let script = format!("endpoint_member_dated {frames}");
    add_start(v, "endpoint_member_dated", &pump.saved, &script, &events, "");
    add_start(v, "endpoint_sender_dated", &cloud.saved, "*", "", "");
    add_step(v, "endpoint_opening_dated", &cloud.next("opening"), &script, &events);
    add_step(v, "endpoint_packet_dated", &cloud.next("packet"), &script, &events);
}
