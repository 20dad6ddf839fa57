//! A clock that is years ahead does not make a key forget the present.

use nicbe::net::{Node, Timestamp};
use nicbe::parcel::Draft;
use nicbe::*;

use crate::support::*;

/// An hour in 2027.
const NOW: u64 = 500_001;
const LONGEST_STEP: u64 = 400 * 24;
const FAR: u64 = NOW + 20 * 8766;

fn period(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

/// The hours that a refused step was from and to.
#[track_caller]
fn refused_step(result: Result<()>) -> [u64; 2] {
    match result {
        Err(Error::LongStep { from, to, .. }) => [from.get(), to.get()],
        other => panic!("expected a long step to be refused, got {other:?}"),
    }
}

#[test]
fn a_member_refuses_a_long_step_after_a_restart_and_still_reads() {
    let mut plant = Plant::pair();
    plant.pump.forget_before(period(NOW), &mut rng(1)).unwrap();
    plant.restart_pump();
    let before = plant.pump.to_secret_bytes();
    for hours in [NOW + LONGEST_STEP + 1, FAR, FAR] {
        // The same wrong clock sets the time, so that is no excuse for the step.
        plant.pump.set_time(Timestamp::from_secs(hours * 3600));
        let result = plant.pump.forget_before(period(hours), &mut rng(2));
        assert_eq!(refused_step(result), [NOW, hours]);
    }
    assert!(plant.pump.to_secret_bytes() == before);
    let draft = Draft::to(plant.group.everyone().unwrap()).dated(period(NOW));
    let draft = draft.signed_by(&plant.keys[VALVE].secret);
    let parcel = draft.seal(b"on", context(), &mut rng(3)).unwrap();
    assert_eq!(plant.pump.open_parcel(&parcel, context()).unwrap().plaintext(), b"on");

    plant.pump.forget_before(period(NOW + LONGEST_STEP), &mut rng(4)).unwrap();
    plant.pump.forget_before_any_step(period(FAR), &mut rng(5)).unwrap();
    assert_eq!(plant.pump.earliest_period(), Some(period(FAR)));
}

#[test]
fn a_first_call_is_measured_from_the_time_that_the_member_was_told() {
    let mut pump = Plant::pair().pump;
    pump.set_time(Timestamp::from_secs(NOW * 3600));
    assert_eq!(refused_step(pump.forget_before(period(FAR), &mut rng(1))), [NOW, FAR]);
    assert_eq!(pump.earliest_period(), None);
    pump.forget_before(period(NOW), &mut rng(1)).unwrap();
}

#[test]
fn a_node_and_a_secret_key_refuse_a_long_step_too() {
    let mut world = World::new(2, 1);
    let mut keys = world.register("pump");
    let mut node = world.node(&keys);
    node.forget_before(period(NOW), &mut rng(1)).unwrap();
    let mut node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
    assert_eq!(refused_step(node.forget_before(period(FAR), &mut rng(2))), [NOW, FAR]);
    node.forget_before_any_step(period(FAR), &mut rng(2)).unwrap();
    assert_eq!(node.member().earliest_period(), Some(period(FAR)));

    let key = &mut keys.secret;
    key.forget_before(&world.params, period(NOW), &mut rng(3)).unwrap();
    assert_eq!(
        refused_step(key.forget_before(&world.params, period(FAR), &mut rng(4))),
        [NOW, FAR]
    );
    key.forget_before_any_step(&world.params, period(FAR), &mut rng(4)).unwrap();
    assert_eq!(key.earliest_period(), Some(period(FAR)));
}

#[test]
fn a_state_that_an_earlier_release_saved_is_measured_from_its_earliest_period() {
    let objects: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/v2/objects.json")).unwrap();
    let bytes = hex::decode(objects["member_forgetful"].as_str().unwrap()).unwrap();
    let mut member = Member::from_secret_bytes(&bytes).unwrap();
    // Measured from this time, the step would be over a century.
    member.set_time(Timestamp::from_secs(0));
    let next = period(member.earliest_period().unwrap().get() + 1);
    assert_eq!(member.forget_before(next, &mut rng(1)), Ok(()));
    assert_eq!(member.earliest_period(), Some(next));
}
