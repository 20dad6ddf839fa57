//! Following a group from the authority's word alone.

use nicbe::net::{Checkpoint, Follower, Timestamp};
use nicbe::{Error, Group, GroupId, Kind};

use super::party::{Nodes, flip};
use crate::support::{World, context, plant, slot};

const NOW: Timestamp = Timestamp::from_secs(100);
const EXPIRY: Timestamp = Timestamp::from_secs(200);

fn follower(world: &World) -> Follower {
    Follower::new(&world.params.sender_part(), world.authority.key(), plant())
}

fn sign(world: &mut World, group: &Group) -> Checkpoint {
    Checkpoint::from_bytes(&world.authority.checkpoint(group, EXPIRY).unwrap().to_bytes()).unwrap()
}

fn restored(follower: &Follower) -> Follower {
    let copy = Follower::from_bytes_pinned(&follower.to_bytes(), follower.authority()).unwrap();
    assert_eq!(copy.checkpoint(), follower.checkpoint());
    copy
}

#[test]
fn a_follower_seals_to_any_subset_from_one_checkpoint() {
    let mut world = World::new(3, 1);
    let (relay, [pump, valve]) = world.mesh(["pump", "valve"]);
    let mut sensor = restored(&follower(&world));
    assert_eq!(sensor.everyone(NOW).unwrap_err(), Error::CheckpointExpired);
    sensor.accept(&sign(&mut world, relay.group()), NOW).unwrap();

    let sensor = restored(&sensor);
    assert_eq!(sensor.roster_id(), Some(pump.group().roster_id()));
    let recipients = sensor.everyone(NOW).unwrap().except_slots([slot(2)]).unwrap();
    let sealed = recipients.seal(b"dry", context(), &mut world.rng).unwrap();
    assert_eq!(pump.member().open(&sealed, context()).unwrap().plaintext(), b"dry");
    assert_eq!(valve.member().open(&sealed, context()).unwrap_err(), Error::NotARecipient);
}

#[test]
fn an_older_checkpoint_is_refused_even_after_a_restart() {
    let mut world = World::new(2, 2);
    let keys = ["pump", "valve"].map(|name| world.register(name));
    let both = world.group(&keys);
    let one = world.group(&keys[..1]);
    let older = sign(&mut world, &both);
    let same_number = sign(&mut world.backup(20), &both);
    let newer = sign(&mut world, &one);

    let mut sensor = follower(&world);
    for checkpoint in [&older, &newer, &newer] {
        sensor.accept(checkpoint, NOW).unwrap();
        sensor = restored(&sensor);
    }
    assert_eq!(sensor.accept(&older, NOW), Err(Error::StaleCheckpoint));
    assert_eq!(sensor.accept(&same_number, NOW), Err(Error::StaleCheckpoint));
    assert_eq!(sensor.roster_id(), Some(one.roster_id()));
}

#[test]
fn a_view_from_before_a_revocation_is_never_signed_even_after_a_restart() {
    let mut world = World::new(2, 9);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let stale = world.group([&pump, &valve]);
    let later = Timestamp::from_secs(9);
    world.authority.revoke(&stale, valve.user()).unwrap();
    let saved = world.authority.to_secret_bytes();
    world.authority = nicbe::Authority::from_secret_bytes(&saved).unwrap();
    assert_eq!(world.authority.checkpoint(&stale, later), Err(Error::Revoked(valve.slot())));
    assert!(world.authority.to_secret_bytes() == saved);

    // A later key is not revoked, nor is this one in another group.
    let back = world.register_at(valve.slot(), "valve");
    let mill = nicbe::GroupId::new("mill").unwrap();
    let mill = nicbe::Group::new(&world.params, stale.authority(), mill, [&valve.public]);
    for group in [world.group([&pump]), world.group([&pump, &back]), mill.unwrap()] {
        assert!(world.authority.checkpoint(&group, later).is_ok());
    }
}

#[test]
fn a_checkpoint_is_good_until_the_second_it_expires() {
    let mut world = World::new(2, 3);
    let keys = world.register("pump");
    let group = world.group([&keys]);
    let mut sensor = follower(&world);
    let checkpoint = sign(&mut world, &group);
    assert_eq!(sensor.accept(&checkpoint, EXPIRY), Err(Error::CheckpointExpired));
    assert_eq!(sensor.checkpoint(), None);

    let last = Timestamp::from_secs(checkpoint.expires().as_secs() - 1);
    sensor.accept(&checkpoint, last).unwrap();
    assert!(sensor.everyone(last).is_ok());
    assert_eq!(sensor.everyone(EXPIRY).unwrap_err(), Error::CheckpointExpired);
}

#[test]
fn forged_and_foreign_checkpoints_are_refused() {
    let mut world = World::new(2, 4);
    let keys = world.register("pump");
    let group = world.group([&keys]);
    let mut sensor = follower(&world);
    let bytes = sign(&mut world, &group).to_bytes();
    let mut offer = |bytes: &[u8]| sensor.accept(&Checkpoint::from_bytes(bytes)?, NOW);
    for place in 0..bytes.len() {
        assert!(offer(&flip(&bytes, place)).is_err(), "byte {place}");
    }

    let id = GroupId::new("office").unwrap();
    let office = Group::new(&world.params, world.authority.key(), id, [&keys.public]).unwrap();
    let mut rogue = World::with_params(&world.params, 40);
    assert_eq!(rogue.authority.checkpoint(&group, EXPIRY), Err(Error::ForeignAuthority));
    let rogues = rogue.group([]);
    for foreign in [sign(&mut world, &office), sign(&mut rogue, &rogues)] {
        let mut foreign = foreign.to_bytes();
        assert_eq!(offer(&foreign), Err(Error::WrongGroup));
        foreign[2..6].copy_from_slice(&bytes[2..6]);
        assert_eq!(offer(&foreign), Err(Error::BadSignature(Kind::Checkpoint)));
    }
    assert_eq!(sensor.checkpoint(), None);
}

#[test]
fn a_follower_whose_clock_has_lost_the_time_seals_to_nobody() {
    let mut world = World::new(2, 7);
    let keys = [world.register("pump")];
    let group = world.group(&keys);
    let today = Timestamp::from_secs(1_900_000_000);
    let checkpoint = world.authority.checkpoint(&group, Timestamp::from_secs(1_900_000_100));
    let mut sensor = follower(&world);
    sensor.accept(&checkpoint.unwrap(), today).unwrap();
    assert!(sensor.everyone(today).is_ok());
    assert_eq!(sensor.everyone(Timestamp::from_secs(5)).unwrap_err(), Error::TimeNeeded);
}
