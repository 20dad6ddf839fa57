//! Messages that membership changes have overtaken.

use super::*;

/// One message under each of `changes + 1` rosters, oldest first. The pump is in them all.
fn backlog(plant: &mut Plant, changes: usize) -> Vec<Sealed> {
    let mut messages = vec![plant.seal(TEXT)];
    for _ in 0..changes {
        let keys = plant.world.register_at(plant.valve.slot(), "valve");
        plant.pump.key_update(KeyUpdate::Replace(&keys.public)).unwrap();
        messages.push(plant.seal(TEXT));
    }
    messages
}

fn forgotten(member: &Member, messages: &[Sealed]) -> Vec<bool> {
    let is_forgotten = |sealed| match open(member, sealed) {
        Ok(_) => false,
        Err(Error::UnknownRoster(_)) => true,
        Err(error) => panic!("{error}"),
    };
    messages.iter().map(is_forgotten).collect()
}

#[test]
fn a_message_opens_after_later_changes_and_a_restart() {
    let mut plant = Plant::pair_and_outsider(1);
    let meter = plant.outsiders[0].public.clone();
    let to_everyone = plant.seal(TEXT);
    plant.update(KeyUpdate::Join(&meter));
    let recipients = plant.pump.group().except([&user("valve")]).unwrap();
    let to_some = recipients.seal(TEXT, context(), &mut rng(1)).unwrap();
    plant.update(KeyUpdate::Leave(plant.valve.slot()));

    // Decrypt must leave the valve out as the sender did, though its slot is vacant by now.
    let pump = restarted(&plant.pump);
    for sealed in [&to_everyone, &to_some] {
        assert_eq!(open(&pump, sealed).unwrap().audience(), Audience::Verified);
    }
    let leaver = restarted(&plant.valve);
    assert!(open(&leaver, &to_everyone).is_ok());
    for sealed in [to_some, plant.seal(TEXT)] {
        assert_eq!(open(&leaver, &sealed).unwrap_err(), Error::NotARecipient);
    }
}

#[test]
fn a_message_that_overtook_a_join_opens_once_the_join_arrives() {
    let mut plant = Plant::pair_and_outsider(2);
    plant.pump.key_update(KeyUpdate::Join(&plant.outsiders[0].public)).unwrap();
    let sealed = plant.seal(TEXT);
    assert!(is_roster_unknown(&plant.valve, &sealed));
    plant.valve.key_update(KeyUpdate::Join(&plant.outsiders[0].public)).unwrap();
    assert!(open(&plant.valve, &sealed).is_ok());
}

#[test]
fn the_window_keeps_exactly_the_newest_rosters() {
    let mut plant = Plant::pair_and_outsider(3);
    assert_eq!(plant.pump.window().get(), 32);
    plant.pump.set_window(Window::new(2).unwrap());
    let messages = backlog(&mut plant, 3);
    let mut pump = restarted(&plant.pump);
    assert_eq!(pump.window().get(), 2);
    assert_eq!(forgotten(&pump, &messages), [true, false, false, false]);

    pump.set_window(Window::new(1).unwrap());
    assert_eq!(forgotten(&pump, &messages), [true, true, false, false]);
    pump.set_window(Window::MAX);
    assert_eq!(forgotten(&pump, &messages), [true, true, false, false]);
    pump.set_window(Window::MIN);
    assert_eq!(forgotten(&pump, &messages), [true, true, true, false]);
}

#[test]
fn erasing_forgets_the_past_and_keeps_the_window() {
    let mut plant = Plant::pair_and_outsider(4);
    let mut messages = backlog(&mut plant, 1);
    plant.pump.erase_past();
    assert_eq!(plant.pump.window(), Window::default());
    messages.extend(backlog(&mut plant, 1));
    assert_eq!(forgotten(&plant.pump, &messages), [true, false, false, false]);
}

#[test]
fn a_rotated_key_opens_old_messages_until_it_is_erased() {
    let mut plant = Plant::pair_and_outsider(5);
    let mut old = vec![plant.seal(TEXT)];
    let mut old_keys = vec![plant.valve.secret_key().to_secret_bytes()];
    old_keys.push(plant.rotate_valve().secret.to_secret_bytes());
    old.push(plant.seal(TEXT));
    plant.rotate_valve();
    let new = plant.seal(TEXT);

    // A secret key ends with the 96-byte diagonal, the 32-byte signing key and a checksum.
    let secrets = old_keys.iter().flat_map(|key| key[key.len() - 144..][..128].chunks(32));
    let held = |member: &Member| {
        let state = member.to_secret_bytes();
        secrets.clone().filter(|secret| state.windows(32).any(|found| found == *secret)).count()
    };
    let mut valve = restarted(&plant.valve);
    assert_eq!((held(&valve), forgotten(&valve, &old)), (8, vec![false; 2]));

    valve.erase_past();
    let valve = restarted(&valve);
    assert_eq!((held(&valve), forgotten(&valve, &old)), (0, vec![true; 2]));
    assert!(open(&valve, &new).is_ok());
}

#[test]
fn a_leaver_comes_back_with_a_new_key_and_cannot_read_what_it_missed() {
    let mut plant = Plant::pair_and_outsider(6);
    let before = plant.seal(TEXT);
    plant.update(KeyUpdate::Leave(plant.valve.slot()));
    let missed = plant.seal(TEXT);

    let keys = plant.world.register_at(plant.valve.slot(), "valve");
    plant.valve.rotate(&keys.secret).unwrap();
    plant.pump.key_update(KeyUpdate::Join(&keys.public)).unwrap();
    let after = plant.seal(TEXT);
    assert_eq!(forgotten(&plant.valve, &[before, missed, after]), [false, true, false]);
}

#[test]
fn after_a_reassignment_each_owner_reads_only_its_own_time() {
    let mut plant = Plant::pair_and_outsider(7);
    let before = plant.seal(TEXT);
    let unaware = restarted(&plant.valve);
    plant.world.authority.release(plant.valve.slot()).unwrap();
    let gate = plant.world.register("gate");
    plant.update(KeyUpdate::Replace(&gate.public));
    let after = plant.seal(TEXT);

    assert!(!plant.valve.is_ready());
    assert!(open(&plant.valve, &before).is_ok());
    assert_eq!(open(&plant.valve, &after).unwrap_err(), Error::NotARecipient);
    assert!(is_roster_unknown(&unaware, &after));

    let params = &plant.world.params;
    let group = plant.pump.group();
    let gate =
        Member::join(params, group, &gate.secret, [&plant.keys[PUMP].public], &mut rng(1)).unwrap();
    assert_eq!(forgotten(&gate, &[before, after]), [true, false]);
}
