//! Parcels, repairs and channels.

use nicbe::channel::Channel;
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use super::Vectors;
use super::membership::spare_authority;
use super::story::*;
use crate::support::*;
use crate::vectors::version_2::first_use::{TEXT, long_text};

const PAIR: &[&str] = &["pump", "valve"];

pub fn add(vectors: &mut Vectors, story: &Story) {
    parcels(vectors, story);
    wide_parcels(vectors);
    several_groups(vectors, story);
    repairs(vectors, story);
    channels(vectors, story);
}

fn facts<'a>(readers: &'a str, to: &'a str, signer: &'a str) -> [(&'a str, &'a str); 3] {
    [("readers", readers), ("recipients", to), ("signer", signer)]
}

fn parcels(v: &mut Vectors, story: &Story) {
    let Story { valve, door, cloud, laptop, phone, before, .. } = story;
    let mut with_phone = story.observer.group().clone();
    with_phone.key_update(KeyUpdate::AdmitSender(&phone.credential)).unwrap();
    let from_phone = Draft::to(with_phone.only([user("pump")]).unwrap());
    let from_phone = from_phone.signed_by_sender(&phone.key).attaching_signer();
    let past = Draft::to(before.only(["pump", "gate"].map(user)).unwrap());
    let (alone, pair) = (|| story.to(&["pump"]), || story.to(PAIR));
    for (name, draft, recipients, signer) in [
        ("parcel", alone(), "1:2", "nobody"),
        ("parcel_two_bits", pair(), "1:2 2:1", "nobody"),
        ("parcel_inexact", story.to(&["pump", "valve", "meter"]), "1:2 2:1 3:5", "nobody"),
        ("parcel_past", past, "1:1 4:1", "nobody"),
        ("parcel_signed", alone().signed_by(&valve.secret), "1:2", "valve"),
        ("parcel_attached_certificate", alone().signed_by(&door.secret), "1:2", "door"),
        ("parcel_from_sender", pair().signed_by_sender(&cloud.key), "1:2 2:1", "cloud"),
        ("parcel_expiring_sender", alone().signed_by_sender(&laptop.key), "1:2", "laptop"),
        ("parcel_attached_credential", from_phone, "1:2", "phone"),
    ] {
        v.add(name, seal(draft, 1).as_bytes(), &facts("member", recipients, signer));
    }

    let dated = pair().signed_by_sender(&cloud.key).dated(hour(EARLIEST + 20));
    let both = "member_forgetful member";
    v.add("parcel_dated", seal(dated, 1).as_bytes(), &facts(both, "1:2 2:1", "cloud"));
    let earliest = seal(alone().dated(hour(EARLIEST)), 1);
    v.add("parcel_earliest", earliest.as_bytes(), &facts(both, "1:2", "nobody"));
    let long = alone().signed_by(&valve.secret).seal(&long_text(), context(), &mut rng(1));
    v.add("parcel_long", long.unwrap().as_bytes(), &facts("member", "1:2", "valve"));
}

/// At capacity 17, a list can be the shortest layout.
fn wide_parcels(v: &mut Vectors) {
    let mut world = World::new(17, 3);
    world.register_at(slot(17), "last");
    let keys = [(9, "middle"), (17, "last")].map(|(at, name)| world.register_at(slot(at), name));
    let member = world.member(&keys[1], &keys);
    v.add("wide_member", member.to_secret_bytes(), &[("holders", "middle last")]);
    let parcel = seal(Draft::to(member.group().everyone().unwrap()), 1);
    v.add("parcel_list", parcel.as_bytes(), &facts("wide_member", "9:1 17:2", "nobody"));
}

fn several_groups(v: &mut Vectors, story: &Story) {
    let (mut authority, key) = (spare_authority(story), &story.cloud.key);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| {
        let id = GroupId::closed(name).unwrap();
        let grant = authority.grant(&id, story.meter.public.certificate()).unwrap();
        let credential = authority.credential(&id, user("cloud"), key.public_key(), None).unwrap();
        let keys = [story.meter.public.with_grant(&grant).unwrap()];
        let mut group = Group::new(&story.world.params, authority.key(), id, &keys).unwrap();
        group.key_update(KeyUpdate::AdmitSender(&credential)).unwrap();
        group
    });
    let plant = story.observer.group();
    let [a, b, c, d] = [&a, &b, &c, &d].map(|group| group.everyone().unwrap());
    let own = plant.only(PAIR.iter().map(|name| user(name))).unwrap();
    let draft = Draft::to(a).and_to(b).and_to(own).and_to(c).and_to(d).signed_by_sender(key);

    let channel = Channel::from_draft(&draft, context(), &mut rng(1)).unwrap();
    let id = channel.id().to_string();
    let opening_facts = [("readers", "member"), ("signer", "cloud"), ("channel_id", &id)];
    v.add("opening_several", channel.opening().as_bytes(), &opening_facts);
    v.add("opening_cut", channel.opening().cut(plant.tag()).unwrap().as_bytes(), &opening_facts);

    let (parcel, facts) = (seal(draft, 1), facts("member", "1:2 2:1", "cloud"));
    v.add("parcel_several", parcel.as_bytes(), &facts);
    v.add("parcel_cut", parcel.cut(plant.tag()).unwrap().as_bytes(), &facts);
}

fn repairs(v: &mut Vectors, story: &Story) {
    let (helper, waiting) = (story.node.member(), story.waiting());
    for (name, repaired) in [
        ("repair", "parcel_two_bits"),
        ("repair_with_outlier", "parcel_inexact"),
        ("repair_with_signer", "parcel_from_sender"),
        ("repair_dated", "parcel_dated"),
    ] {
        let parcel = Parcel::from_bytes(&v.get(repaired)).unwrap();
        let Err(Error::MissingKeys { request, .. }) = waiting.open_parcel(&parcel, context())
        else {
            panic!("{repaired} needs no repair")
        };
        let opener = helper.unwrap_parcel(parcel.head(), context(), None).unwrap();
        let repair = helper.repair_parcel(&opener, &request, &mut rng(1)).unwrap();
        v.add(name, repair.to_bytes(), &[("parcel", repaired)]);
        if name == "repair_with_signer" {
            v.add("repair_request", request.to_bytes(), &[]);
        }
    }
}

fn channels(v: &mut Vectors, story: &Story) {
    let signed = story.to(PAIR).signed_by_sender(&story.cloud.key);
    let signed = Channel::from_draft_signing_packets(&signed, context(), &mut rng(1));
    let dated = story.to(&["pump"]).dated(hour(EARLIEST + 1));
    let dated = Channel::from_draft(&dated, context(), &mut rng(1));
    let both = "member_forgetful member";
    for (suffix, channel, readers, signer) in
        [("", signed, "member", "cloud"), ("_dated", dated, both, "nobody")]
    {
        let (mut channel, name) = (channel.unwrap(), format!("opening{suffix}"));
        let id = channel.id().to_string();
        let facts = [("readers", readers), ("signer", signer), ("channel_id", &id)];
        v.add(&name, channel.opening().as_bytes(), &facts);
        let facts = [("readers", readers), ("opening", &name)];
        v.add(&format!("packet{suffix}"), channel.seal(TEXT).unwrap().as_bytes(), &facts);
    }
    v.add("packet_saved_channel", story.packets[0].as_bytes(), &[("readers", both)]);
}
