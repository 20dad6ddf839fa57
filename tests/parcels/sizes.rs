//! The sizes that `docs/parcels.md` states.

use nicbe::parcel::Draft;
use nicbe::*;

use super::fixture::*;
use crate::support::*;

fn overhead(draft: Draft<'_>) -> usize {
    seal(draft).as_bytes().len() - TEXT.len()
}

/// Recipients are written as a list, or as bits up to the highest slot if that is shorter. With
/// slot 100 among them, 13 are enough to reach the longest form, so no subset of 80 members takes
/// more.
#[test]
fn overhead_at_capacity_100() {
    let mut world = World::new(100, 1);
    let slots: Vec<u16> = (86..=100).rev().collect();
    let mut register = |number: &u16| world.register_at(slot(*number), &format!("node-{number}"));
    let keys: Vec<_> = slots.iter().map(&mut register).collect();
    let mut group = world.group(&keys);
    let by_count = |group: &Group| -> Vec<_> {
        (1..=slots.len()).map(|count| overhead(to(group, &slots[..count]))).collect()
    };
    let expected = |most: usize| -> Vec<_> {
        (1..=slots.len()).map(|count| most.min(192 + 2 * count)).collect()
    };
    assert_eq!(by_count(&group), expected(205));
    assert_eq!(overhead(to(&group, &slots).signed_by(&keys[0].secret)), 205 + 70);
    assert_eq!(overhead(to(&group, &slots).dated(Period::new(500_000).unwrap())), 205 + 99);

    for skipped in [0, 1] {
        let next = later_key(&mut world, 99, "node-99", skipped);
        group.key_update(KeyUpdate::Replace(&next.public)).unwrap();
        let most = *by_count(&group).iter().max().unwrap();
        // Serial 2 takes two bits a slot. Serial 4 is 3 above the rest, so it takes one bit a slot,
        // then a byte, and one bit for each of the 15 recipients.
        assert_eq!(most, [217, 205 + 1 + 2][skipped]);
    }
}

#[test]
fn a_repair_takes_143_bytes_whatever_the_serials_and_more_for_a_date() {
    let mut plant = Plant::trio();
    let bare = plant.world.member(&plant.keys[VALVE], []);
    let repair_len = |helper: &Member, draft: Draft<'_>| {
        let parcel = seal(draft);
        let request = missing(&bare, &parcel).1;
        assert_eq!(request.to_bytes().len(), 13);
        repair(helper, &parcel, &request).unwrap().to_bytes().len()
    };
    let draft = to(&plant.group, &[1, 2, 3]);
    assert_eq!(repair_len(&plant.pump, draft.clone()), 143);
    assert_eq!(repair_len(&plant.pump, draft.dated(Period::new(500_000).unwrap())), 143 + 96);

    for _ in 2..=4 {
        let next = plant.world.register_at(slot(3), "meter");
        plant.pump.key_update(KeyUpdate::Replace(&next.public)).unwrap();
        assert_eq!(repair_len(&plant.pump, to(plant.pump.group(), &[1, 2, 3])), 143);
    }
}

#[test]
fn a_further_group_adds_its_part_and_a_cut_copy_one_hash_for_each_doubling() {
    let mut world = World::new(2, 1);
    let pump = world.register("pump");
    let group = |number| {
        let id = GroupId::new(format!("site-{number}")).unwrap();
        Group::new(&world.params, world.authority.key(), id, [&pump.public]).unwrap()
    };
    let groups: Vec<_> = (0..16).map(group).collect();
    let alone = seal(to(&groups[0], &[1])).as_bytes().len();
    for (count, doublings) in [(2, 1), (4, 2), (16, 4)] {
        let others = groups[1..count].iter().map(|group| only(group, &[1]));
        let whole = seal(others.fold(to(&groups[0], &[1]), Draft::and_to));
        assert_eq!(whole.as_bytes().len(), alone + 34 + 172 * (count - 1));
        let cut = whole.cut(groups[1].tag()).unwrap();
        assert_eq!(cut.as_bytes().len(), alone + 3 + 32 * doublings);
    }
}
