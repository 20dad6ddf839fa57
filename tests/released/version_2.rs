//! The kits and saved endpoints in `vectors/v2/endpoint` open whole. Nothing reads the frames that
//! they were frozen with, so today's endpoints speak to each other in their place.

use std::time::Duration;

use nicbe::endpoint::{Endpoint, Event, Kit, Output, Time, To};
use nicbe::{SecretKey, SenderKey};

use crate::support::vectors::saved::Decrypted;
use crate::support::vectors::version_2::endpoint::{START, resume, whole_frames};
use crate::support::vectors::version_2::{TEXT, object, storage_key};
use crate::support::{rng, user};

/// The vectors' endpoints took their first id from the time a second after `START`.
const FIRST_ID: u64 = 3_957_958_745_522_176;
/// A state has reserved this many ids each time that it has started.
const RESERVED: u64 = 1 << 20;
const LATER: Time = Time::from_millis(START.as_millis() + 1000);
const G2_LEN: usize = 192;
/// A role starts with its form, the capacity, the salt and u.
const SETUP_END: usize = 1 + 2 + 32 + G2_LEN;
const UNDATED_PUMPS: [&str; 3] =
    ["endpoint_member", "endpoint_member_interrupted", "endpoint_member_snapshot"];

fn endpoint(name: &str) -> Endpoint {
    if !name.starts_with("kit") {
        return resume(&object(name)).unwrap();
    }
    let kit = Kit::from_bytes(&object(name)).unwrap();
    let storage = &storage_key();
    let started = if name.contains("sender") {
        let key = SenderKey::from_secret_bytes(&object("endpoint_sender_key")).unwrap();
        Endpoint::sender(&kit, key, whole_frames(), storage, LATER, &mut rng(1))
    } else {
        let key = SecretKey::from_secret_bytes(&object("endpoint_secret_key")).unwrap();
        Endpoint::member(&kit, key, whole_frames(), storage, LATER, &mut rng(1))
    };
    started.unwrap()
}

/// Runs the two for a minute, and gives their messages and confirmations. The cloud hears the pump
/// only if `is_two_way`.
fn run(cloud: &mut Endpoint, pump: &mut Endpoint, is_two_way: bool) -> Vec<String> {
    let mut told = Vec::new();
    let mut note = |event| match event {
        Event::Message(it) => {
            let text = String::from_utf8_lossy(it.plaintext());
            told.push(format!("{} {}: {text}", it.user(), it.id()));
        }
        Event::Confirmed { id, user, .. } => {
            told.push(format!("{user} confirms {id}"));
        }
        _ => {}
    };
    for now in (0..600).map(|tenths| LATER + Duration::from_millis(100 * tenths)) {
        while let Some(output) = cloud.poll(now) {
            match output {
                Output::Transmit { frame, .. } => pump.handle_frame(&frame, now),
                Output::Event(event) => note(event),
                _ => {}
            }
        }
        while let Some(output) = pump.poll(now) {
            match output {
                Output::Transmit { frame, .. } if is_two_way => cloud.handle_frame(&frame, now),
                Output::Event(event) => note(event),
                _ => {}
            }
        }
    }
    told
}

/// The snapshot that today's endpoint saves in place of this state.
fn migrated(name: &str) -> Vec<u8> {
    let Some(Output::Save(saved)) = endpoint(name).poll(START) else { panic!("it does not save") };
    Decrypted::new(&saved).snapshot
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}

/// What follows a role's generators, of which a writer saves those that it has at hand.
fn past_generators(role: &[u8]) -> &[u8] {
    let mut rest = &role[SETUP_END..];
    for _ in 0..4 {
        rest = &rest[1 + usize::from(rest[0]) * G2_LEN..];
    }
    &rest[4 + usize::from(rest[3]) * G2_LEN..]
}

#[test]
fn the_clouds_waiting_message_reaches_each_saved_pump_and_is_confirmed() {
    for name in UNDATED_PUMPS {
        let told = run(&mut endpoint("endpoint_sender"), &mut endpoint(name), true);
        let id = FIRST_ID + 2;
        let message = format!("cloud {id}: {}", "open 30%".repeat(3));
        assert_eq!(told, [message, format!("pump confirms {id}")], "{name}");
    }
}

#[test]
fn each_pump_reads_with_its_key_and_delivers_only_the_ids_that_it_had_not() {
    for (pump, cloud, delivered) in [
        ("kit_member", "kit_sender", 0),
        ("endpoint_member", "kit_sender", 1),
        ("endpoint_member_interrupted", "kit_sender", 2),
        ("endpoint_member_snapshot", "kit_sender", 2),
        ("kit_member_dated", "endpoint_sender_dated", 0),
        ("endpoint_member_dated", "endpoint_sender_dated", 0),
    ] {
        let mut cloud = endpoint(cloud);
        let ids =
            [(); 3].map(|()| cloud.send_once(To::Only(&[user("pump")]), TEXT, LATER).unwrap());
        // A cloud that starts afresh uses the ids that it used then.
        assert!(delivered == 0 || ids[0].get() == FIRST_ID);
        let expected =
            Vec::from_iter(ids[delivered..].iter().map(|id| format!("cloud {id}: open 30%")));
        assert_eq!(run(&mut cloud, &mut endpoint(pump), false), expected, "{pump}");
    }
}

/// The role has the party's secret keys, the roster, the shares and the fan's revocation.
#[test]
fn each_state_keeps_every_byte_of_its_role_and_uses_no_id_again() {
    let others = ["endpoint_member_dated", "endpoint_sender", "endpoint_sender_dated"];
    for name in UNDATED_PUMPS.into_iter().chain(others) {
        let old = Decrypted::new(&object(name)).snapshot;
        // Two flags come between the role and the time.
        let role = &old[..find(&old, &START.as_millis().to_be_bytes()).unwrap() - 2];
        let new = migrated(name);
        let is_kept = new[1..].starts_with(&role[..SETUP_END])
            && past_generators(&new[1..]).starts_with(past_generators(role));
        assert!(is_kept, "{name}");

        let mut saved = endpoint(name);
        for kit in ["kit_member", "kit_member_dated", "kit_sender"] {
            assert!(endpoint(kit).group().to_bytes() == saved.group().to_bytes(), "{name}, {kit}");
        }
        let id = saved.send_once(To::Everyone, TEXT, LATER).unwrap();
        assert!(id.get() >= FIRST_ID + RESERVED, "{name}");
    }
}

/// No vector has the valve's key, so these are looked for as `docs/spec/saved-state.md` lays them
/// out.
#[test]
fn each_pump_keeps_its_message_for_the_valve_and_the_valves_used_counters() {
    let metadata = [&(FIRST_ID + 1).to_be_bytes()[..], &[1], &[0; 12]].concat();
    let outgoing = [&metadata[..], &[0, TEXT.len() as u8], TEXT].concat();
    let (slot, serial, highest, unused) = (2u16, 1u32, 5u64, 0u64);
    let valve = [&slot.to_be_bytes()[..], &serial.to_be_bytes()].concat();
    let peer = [&valve[..], &highest.to_be_bytes(), &unused.to_be_bytes()].concat();
    for name in UNDATED_PUMPS {
        let snapshot = migrated(name);
        assert!(find(&snapshot, &outgoing).is_some(), "{name} has lost its message");
        assert!(find(&snapshot, &peer).is_some(), "{name} has lost the valve's counters");
    }
}
