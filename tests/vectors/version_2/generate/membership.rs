//! Keys, pieces, summaries and saved states.

use nicbe::net::*;
use nicbe::*;

use super::story::*;
use super::{Vectors, forge};
use crate::support::*;
use crate::vectors::version_2::first_use::{NOW, closed_plant, storage_key};

const HOLDERS: &str = "pump valve meter cloud laptop";

pub fn add(vectors: &mut Vectors, story: &mut Story) {
    keys(vectors, story);
    pieces(vectors, story);
    states(vectors, story);
    open_group_states(vectors, story);
}

fn keys(v: &mut Vectors, story: &mut Story) {
    let Story { world, pump, door, .. } = story;
    let grant = world.authority.grant(&closed_plant(), door.public.certificate()).unwrap();
    v.add("params", world.params.to_bytes(), &[]);
    v.add("grant", grant.to_bytes(), &[]);
    v.add("certificate", door.public.certificate().to_bytes(), &[]);
    v.add("public_key", door.public.member_part(slot(1)).unwrap().to_bytes(), &[]);
    v.add("public_key_ungranted", story.ungranted_door.public.sender_part().to_bytes(), &[]);
    v.add("public_key_valve", story.valve.public.to_bytes(), &[]);
    v.add("secret_key", pump.secret.to_secret_bytes(), &[]);
    for (name, earliest) in [("secret_key_dated", EARLIEST), ("secret_key_dated_2027", 500_001)] {
        let mut key = SecretKey::from_secret_bytes(&pump.secret.to_secret_bytes()).unwrap();
        key.forget_before(&world.params, hour(earliest), &mut world.rng).unwrap();
        v.add(name, key.to_secret_bytes(), &[]);
    }
    v.add("sender_key", story.cloud.key.to_secret_bytes(), &[]);
    v.add("credential", story.cloud.credential.to_bytes(), &[("holders", "pump cloud")]);
    v.add("credential_expiring", story.laptop.credential.to_bytes(), &[("holders", "pump laptop")]);

    let mut group = story.observer.group().clone();
    v.value("params_id", world.params.id());
    v.value("authority_key", world.authority.key());
    v.value("sender_public_key", story.cloud.key.public_key());
    v.value("door.fingerprint", door.public.certificate().fingerprint());
    v.value("group_tag", group.tag());
    v.value("roster_id", group.roster_id());
    group.key_update(KeyUpdate::Join(&door.public)).unwrap();
    v.value("roster_id_with_door", group.roster_id());
}

/// A copy of the authority, for what the story's own must not remember.
pub fn spare_authority(story: &Story) -> Authority {
    Authority::from_secret_bytes(&story.world.authority.to_secret_bytes()).unwrap()
}

fn pieces(v: &mut Vectors, story: &Story) {
    let [door, mut valve] =
        [&story.door, &story.valve].map(|keys| node(&story.world, closed_plant(), keys));
    let join = door.join_piece().to_bytes();
    let with_door = [("holders", "pump valve meter door cloud laptop")];
    let enrolment = forge::announce(v, forge::change_of(&join), &forge::authority_key(story));
    v.add("piece_join", join, &with_door);
    v.add("piece_join_by_authority", enrolment, &with_door);
    v.add("piece_join_with_share", door.join_piece_for(slot(1)).unwrap().to_bytes(), &with_door);

    let revoke = |name| {
        spare_authority(story).revoke(story.observer.group(), &user(name)).unwrap()[0].to_bytes()
    };
    let without_valve = [("holders", "pump meter cloud laptop")];
    v.add("piece_leave", valve.leave().unwrap().to_bytes(), &without_valve);
    v.add("piece_revocation", revoke("valve"), &without_valve);
    v.add("piece_sender_revocation", revoke("cloud"), &[("holders", "pump valve meter laptop")]);
    let phone = Piece::from(&story.phone.credential).to_bytes();
    v.add("piece_credential", phone, &[("holders", "pump valve meter cloud laptop phone")]);

    let page = |observer: &Observer| observer.summary(&mut rng(1)).pop().unwrap().to_bytes();
    let mut behind = empty_observer(story);
    v.add("summary_no_senders", page(&behind), &[("answer", "1 2 3")]);
    behind.apply(&(&story.laptop.credential).into()).unwrap();
    v.add("summary_behind", page(&behind), &[("answer", "1 3")]);
    v.add("summary_senders", page(&story.observer), &[("answer", "")]);
}

pub fn empty_observer(story: &Story) -> Observer {
    Observer::new(&story.world.params, story.world.authority.key(), closed_plant()).unwrap()
}

fn states(v: &mut Vectors, story: &Story) {
    let (holders, key, rng) = ([("holders", HOLDERS)], storage_key(), &mut rng(4));
    let member = story.node.member();
    let mut forgetful = Member::from_secret_bytes(&member.to_secret_bytes()).unwrap();
    forgetful.forget_before(hour(EARLIEST), rng).unwrap();
    v.add("group", story.observer.group().to_bytes(), &holders);
    v.add("observer", story.observer.to_bytes(), &holders);
    v.add("relay", story.relay.to_bytes(), &holders);
    v.add("node", story.node.to_secret_bytes(), &holders);
    v.add("member", member.to_secret_bytes(), &holders);
    v.add("member_forgetful", forgetful.to_secret_bytes(), &holders);
    v.add("member_waiting", story.waiting().to_secret_bytes(), &[("holders", "pump")]);
    v.add("encrypted_node", story.node.to_encrypted_bytes(&key, rng).unwrap(), &[]);
    for (name, member) in [
        ("encrypted_member", member),
        ("encrypted_member_forgetful", &forgetful),
        ("encrypted_member_waiting", &story.waiting()),
    ] {
        v.add(name, member.to_encrypted_bytes(&key, rng).unwrap(), &[]);
    }

    // Two copies of the authority give one serial to two keys.
    let mut torn = empty_observer(story);
    for twin in [&story.cloud, &story.phone] {
        let key = twin.key.public_key();
        let twin = spare_authority(story).credential(&closed_plant(), user("cloud"), key, None);
        torn.apply(&(&twin.unwrap()).into()).unwrap();
    }
    v.add("observer_conflict", torn.to_bytes(), &[("holders", "")]);

    let mut authority = spare_authority(story);
    let checkpoint = authority.checkpoint(story.observer.group(), LATER).unwrap();
    let mut follower = Follower::new(&story.world.params, authority.key(), closed_plant());
    follower.accept(&checkpoint, NOW).unwrap();
    v.add("follower", follower.to_bytes(), &[]);

    let admitted = ("admitted", "pump valve meter gate door cloud laptop phone");
    v.add("authority", authority.to_secret_bytes(), &[admitted, ("next_credential", "5")]);
    authority.resume_from_backup().unwrap();
    authority.key_regis_at(slot(2), user("valve"), rng).unwrap();
    let facts = [admitted, ("next_credential", "1048581")];
    v.add("authority_resumed", authority.to_secret_bytes(), &facts);
}

/// States of the open group `plant` that need version 2 all the same.
fn open_group_states(v: &mut Vectors, story: &Story) {
    let [mut pump, valve, mut gate] =
        [&story.pump, &story.valve, &story.gate].map(|keys| node(&story.world, plant(), keys));
    let mut relay = Relay::new(&story.world.params, story.world.authority.key(), plant()).unwrap();
    relay.apply(&pump.join_piece()).unwrap();
    let joins = [&valve, &gate].map(|node| node.join_piece_for(slot(1)).unwrap());
    for piece in joins.into_iter().chain([gate.leave().unwrap()]) {
        pump.apply(&piece).unwrap();
        relay.apply(&piece).unwrap();
    }
    relay.learn_roster(&valve.summary(&mut rng(1))).unwrap();

    let holders = [("holders", "pump valve")];
    v.add("open_member", pump.member().to_secret_bytes(), &holders);
    v.add("open_node", pump.to_secret_bytes(), &holders);
    v.add("open_relay", relay.to_bytes(), &holders);
    let encrypted = pump.to_encrypted_bytes(&storage_key(), &mut rng(1)).unwrap();
    v.add("encrypted_open_node", encrypted, &[]);
}
