//! A member forgets past periods and goes on as before. `src/attacks/capture.rs` has the thief.

use crate::support::*;
use nicbe::net::{Node, Timestamp};
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

/// An hour in 2027.
const NOW: u64 = 500_001;
const YEAR: u64 = 8766;

fn period(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

fn dated(group: &Group, hours: u64) -> Parcel {
    let draft = Draft::to(group.everyone().unwrap()).dated(period(hours));
    Parcel::from_bytes(draft.seal(b"on", context(), &mut rng(hours)).unwrap().as_bytes()).unwrap()
}

fn forget(member: &mut Member, hours: u64) {
    member.forget_before(period(hours), &mut rng(hours)).unwrap();
}

fn open(member: &Member, parcel: &Parcel) -> Result<()> {
    let contents = member.open_parcel(parcel, context())?;
    assert_eq!(
        (contents.plaintext(), contents.manifest().period()),
        (&b"on"[..], parcel.head().period())
    );
    Ok(())
}

/// The earliest period left, by the error for a forgotten one.
#[track_caller]
fn forgotten<T: std::fmt::Debug>(result: Result<T>) -> u64 {
    match result {
        Err(Error::Forgotten { earliest, .. }) => earliest.get(),
        other => panic!("expected a forgotten period, got {other:?}"),
    }
}

#[test]
fn a_member_opens_what_it_has_not_forgotten_in_any_order_and_can_skip_years() {
    let mut plant = Plant::trio();
    let last = Period::MAX.get();
    let hours =
        [last, NOW + 1, 0, NOW + 30 * YEAR, NOW, 1 << 19, NOW - 1, (1 << 19) - 1, last - 1, 1];
    let parcels = hours.map(|hours| dated(&plant.group, hours));
    for earliest in [0, 1, NOW, NOW + 1, 1 << 19, NOW + 30 * YEAR, last] {
        plant.pump.forget_before_any_step(period(earliest), &mut rng(earliest)).unwrap();
        plant.restart_pump();
        assert_eq!(plant.pump.earliest_period(), Some(period(earliest)));
        for (hours, parcel) in hours.iter().zip(&parcels) {
            match open(&plant.pump, parcel) {
                opened if *hours >= earliest => {
                    assert_eq!(opened, Ok(()), "{hours} from {earliest}")
                }
                refused => assert_eq!(forgotten(refused), earliest),
            }
        }
    }
    // The valve shares the group, has forgotten nothing, and has seen no change.
    assert!(parcels.iter().all(|parcel| open(&plant.valve, parcel).is_ok()));
    assert_eq!((plant.pump.group(), plant.valve.earliest_period()), (plant.valve.group(), None));
}

#[test]
fn forgotten_undated_and_out_of_range_each_have_their_own_error() {
    let mut plant = Plant::pair();
    forget(&mut plant.pump, NOW);
    let refusal = open(&plant.pump, &dated(&plant.group, NOW - 1));
    assert!(refusal.as_ref().unwrap_err().to_string().contains("500001"));
    assert_eq!(forgotten(refusal), NOW);

    let everyone = plant.group.everyone().unwrap();
    let rng = &mut rng(1);
    for error in [
        open(&plant.pump, &parcel::seal(&everyone, b"on", context(), rng).unwrap()).err(),
        plant.pump.open(&everyone.seal(b"on", context(), rng).unwrap(), context()).err(),
        plant.pump.decrypt(&everyone.address(), &everyone.encrypt(rng).unwrap().0).err(),
    ] {
        assert_eq!(error, Some(Error::Undated));
    }

    let last_second = (3600 << 20) - 1;
    assert_eq!(Period::containing(Timestamp::from_secs(last_second)), Ok(Period::MAX));
    assert_eq!(
        Period::containing(Timestamp::from_secs(last_second + 1)),
        Err(Error::PeriodOutOfRange(1 << 20))
    );
    assert_eq!(Period::new(1 << 32), Err(Error::PeriodOutOfRange(1 << 32)));
}

#[test]
fn neither_a_messages_period_nor_the_clock_moves_the_reader_and_nothing_moves_it_back() {
    let mut plant = Plant::pair();
    forget(&mut plant.pump, NOW);
    let before = plant.pump.to_secret_bytes();
    plant.pump.set_time(Timestamp::from_secs(u64::MAX));
    assert_eq!(open(&plant.pump, &dated(&plant.group, Period::MAX.get())), Ok(()));
    forget(&mut plant.pump, NOW - YEAR);
    assert!(plant.pump.to_secret_bytes() == before);
    assert_eq!(open(&plant.pump, &dated(&plant.group, NOW)), Ok(()));
}

#[test]
fn a_member_that_forgets_follows_changes_signs_leaves_and_joins() {
    let mut plant = Plant::pair_and_outsider(1);
    forget(&mut plant.pump, NOW);
    let overtaken = dated(&plant.group, NOW);
    let meter = plant.outsiders.remove(0);
    plant.update(KeyUpdate::Join(&meter.public));
    let valve = plant.rotate_valve();
    plant.update(KeyUpdate::Leave(meter.slot()));
    plant.restart_pump();
    for parcel in [&overtaken, &dated(plant.valve.group(), NOW + 1)] {
        assert_eq!(open(&plant.pump, parcel), Ok(()));
    }

    let everyone = plant.pump.group().everyone().unwrap();
    let signed = everyone.seal_signed(plant.pump.secret_key(), b"on", context(), &mut rng(1));
    let opened = plant.valve.open(&signed.unwrap(), context()).unwrap();
    assert_eq!(opened.sender().standing(), Some(Standing::Member));

    plant.update(KeyUpdate::Leave(plant.pump.slot()));
    let key = SecretKey::from_secret_bytes(&plant.pump.secret_key().to_secret_bytes()).unwrap();
    let again =
        Member::join(&plant.world.params, plant.valve.group(), &key, [&valve.public], &mut rng(1))
            .unwrap();
    assert_eq!(open(&again, &dated(again.group(), NOW)), Ok(()));
    assert_eq!(
        (again.earliest_period(), forgotten(open(&again, &dated(again.group(), 1)))),
        (Some(period(NOW)), NOW)
    );
}

#[test]
fn a_node_forgets_in_its_past_keys_and_in_the_key_that_it_rotates_to() {
    let mut world = World::new(2, 2);
    let [first, valve] = ["pump", "valve"].map(|name| world.register(name));
    let mut node = world.node(&first);
    let valve = world.node(&valve);
    node.forget_before(period(NOW), &mut world.rng).unwrap();
    node.apply(&valve.join_piece_for(first.slot()).unwrap()).unwrap();
    let to_first = [NOW, NOW + 1].map(|hours| dated(node.group(), hours));

    let second = world.register_at(first.slot(), "pump");
    node.rotate(&second.public, &second.secret).unwrap();
    let mut node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
    // The new key is whole until the next call, and the node refuses what that key could open.
    assert_eq!(node.member().secret_key().earliest_period(), None);
    assert_eq!(forgotten(open(node.member(), &dated(node.group(), NOW - 1))), NOW);
    let undated = node.group().everyone().unwrap();
    let sealed = undated.seal(b"on", context(), &mut world.rng).unwrap();
    assert_eq!(node.member().open(&sealed, context()).unwrap_err(), Error::Undated);
    assert_eq!(open(node.member(), &to_first[0]), Ok(()));

    node.forget_before(period(NOW + 1), &mut world.rng).unwrap();
    let node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
    assert_eq!(node.member().secret_key().earliest_period(), Some(period(NOW + 1)));
    assert_eq!(forgotten(open(node.member(), &to_first[0])), NOW + 1);
    for parcel in [&to_first[1], &dated(node.group(), NOW + 1)] {
        assert_eq!(open(node.member(), parcel), Ok(()));
    }
}

#[test]
fn a_secret_key_forgets_only_under_its_own_parameters() {
    let mut plant = Plant::pair();
    let mut next = plant.world.register_at(plant.pump.slot(), "pump").secret;
    let foreign = next.forget_before(&World::new(2, 9).params, period(NOW), &mut rng(1));
    assert_eq!((foreign, next.earliest_period()), (Err(Error::ForeignParams), None));

    next.forget_before(&plant.world.params.sender_part(), period(NOW), &mut rng(1)).unwrap();
    plant.pump.rotate(&next).unwrap();
    plant.restart_pump();
    assert_eq!(plant.pump.earliest_period(), Some(period(NOW)));
    assert_eq!(open(&plant.pump, &dated(plant.pump.group(), NOW)), Ok(()));
}

#[test]
fn a_repair_is_dated_as_its_parcel_and_is_not_made_or_read_once_that_is_forgotten() {
    let mut plant = Plant::trio();
    let parcel = dated(&plant.group, NOW);
    let mut alone = plant.world.member(&plant.keys[METER], []);
    forget(&mut alone, NOW);
    let Err(Error::MissingKeys { request, .. }) = open(&alone, &parcel) else { panic!() };
    let opener = plant.pump.unwrap_parcel(parcel.head(), context(), None).unwrap();
    let repair = plant.pump.repair_parcel(&opener, &request).unwrap();
    let mut repaired = alone.unwrap_parcel(parcel.head(), context(), Some(&repair)).unwrap();
    assert_eq!(repaired.open_all(&parcel).unwrap().plaintext(), b"on");

    for member in [&mut alone, &mut plant.pump] {
        forget(member, NOW + 1);
    }
    assert_eq!(forgotten(alone.unwrap_parcel(parcel.head(), context(), Some(&repair))), NOW + 1);
    assert_eq!(forgotten(plant.pump.repair_parcel(&opener, &request)), NOW + 1);
}

#[test]
fn a_changed_date_or_third_point_is_refused_even_by_a_member_that_does_not_pair_it() {
    let mut plant = Plant::pair();
    forget(&mut plant.pump, NOW - 1);
    let parcel = dated(&plant.group, NOW);
    let other = dated(&plant.group, NOW + 1);
    // A head ends with C3 and the padded key.
    let c3_at = parcel.head().as_bytes().len() - 32 - 96;
    let date_at =
        parcel.as_bytes().windows(3).position(|at| at == &NOW.to_be_bytes()[5..]).unwrap();
    let identity = [&[0xc0][..], &[0; 95]].concat();
    for (at, new, flaw) in [
        (date_at, &(NOW + 1).to_be_bytes()[5..], Flaw::Commitment),
        (c3_at, &other.as_bytes()[c3_at..][..96], Flaw::Commitment),
        (c3_at, &identity, Flaw::Point),
    ] {
        let mut bytes = parcel.to_bytes();
        bytes[at..][..new.len()].copy_from_slice(new);
        for member in [&plant.pump, &plant.valve] {
            let refusal = open(member, &Parcel::from_bytes(&bytes).unwrap());
            assert_eq!(refusal, Err(Error::Damaged { kind: Kind::Parcel, flaw }));
        }
    }
}

#[test]
fn saved_period_keys_must_be_the_members_own_and_agree_with_its_earliest_period() {
    let mut plant = Plant::pair();
    for member in [&mut plant.pump, &mut plant.valve] {
        forget(member, Period::MAX.get());
    }
    // The last period's key is one node, a0 and a1, before the signing seed.
    let [own, other] = [&plant.pump, &plant.valve].map(|member| {
        let key = member.secret_key().to_secret_bytes();
        key[key.len() - CHECKSUM_LEN - 32 - 144..][..144].to_vec()
    });
    let saved = plant.pump.to_secret_bytes();
    let at = saved.windows(144).position(|node| node == own).unwrap();
    let swapped = edited(&saved, |bytes| bytes[at..][..144].copy_from_slice(&other));
    assert_eq!(Member::from_secret_bytes(&swapped).unwrap_err(), Error::KeyMismatch);
    let earlier = edited(&saved, |bytes| *bytes.last_mut().unwrap() -= 1);
    let refusal = Error::Damaged { kind: Kind::Member, flaw: Flaw::Field("Period") };
    assert_eq!(Member::from_secret_bytes(&earlier).unwrap_err(), refusal);
}

#[test]
fn states_and_keys_of_format_version_1_start_to_forget() {
    let objects: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/v1/objects.json")).unwrap();
    let object = |name: &str| hex::decode(objects[name].as_str().unwrap()).unwrap();
    let mut member = Member::from_secret_bytes(&object("member")).unwrap();
    let mut node = Node::from_secret_bytes(&object("node")).unwrap();
    let mut key = SecretKey::from_secret_bytes(&object("secret_key")).unwrap();
    let params = Params::from_bytes(&object("params_whole")).unwrap();

    forget(&mut member, NOW);
    node.forget_before(period(NOW), &mut rng(1)).unwrap();
    key.forget_before(&params, period(NOW), &mut rng(1)).unwrap();
    let member = Member::from_secret_bytes(&member.to_secret_bytes()).unwrap();
    let node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
    let alone = key_derive(&params, plant(), &key, [], &mut rng(1)).unwrap();
    for member in [&member, node.member(), &alone] {
        assert_eq!(open(member, &dated(member.group(), NOW + YEAR)), Ok(()));
        assert_eq!(forgotten(open(member, &dated(member.group(), NOW - 1))), NOW);
    }
}

#[test]
fn a_date_takes_99_bytes_and_period_keys_22_kb_at_most() {
    let mut plant = Plant::pair();
    let undated = parcel::seal(&plant.group.everyone().unwrap(), b"on", context(), &mut rng(1));
    assert_eq!(dated(&plant.group, NOW).as_bytes().len() - undated.unwrap().as_bytes().len(), 99);

    // From period 1 on there is a subtree of every height, which no other cover exceeds.
    let before = plant.pump.secret_key().to_secret_bytes().len();
    forget(&mut plant.pump, 1);
    let added = plant.pump.secret_key().to_secret_bytes().len() - before;
    assert!((21_000..=22_000 - 96).contains(&added), "{added}");
}
