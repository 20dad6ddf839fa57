//! A stored parcel opens however many members have come and gone since.

use nicbe::net::Node;
use nicbe::parcel::Parcel;
use nicbe::*;

use super::fixture::*;
use crate::support::*;

/// The member after a restart from each of its saved forms.
fn restarted(member: &Member) -> [Member; 2] {
    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let encrypted = member.to_encrypted_bytes(&key, &mut rng(1)).unwrap();
    let loaded = [
        Member::from_secret_bytes(&member.to_secret_bytes()).unwrap(),
        Member::from_encrypted_bytes(&encrypted, &key).unwrap(),
    ];
    assert!(loaded.iter().all(|loaded| loaded.to_secret_bytes() == member.to_secret_bytes()));
    loaded
}

/// Has `count` visitors join slot 3 and leave it.
fn pass_through(world: &mut World, member: &mut Member, count: usize) {
    for _ in 0..count {
        let visitor = world.register_at(slot(3), "meter");
        member.key_update(KeyUpdate::Join(&visitor.public)).unwrap();
        member.key_update(KeyUpdate::Leave(slot(3))).unwrap();
    }
}

/// A parcel that the valve signed for itself and the pump. The valve has left since.
fn parcel_from_a_leaver() -> (World, Member, Parcel) {
    let Plant { world, mut pump, valve, .. } = Plant::pair_and_outsider(1);
    let parcel = seal(to(valve.group(), &[1, 2]).signed_by(valve.secret_key()));
    pump.key_update(KeyUpdate::Leave(slot(2))).unwrap();
    (world, pump, parcel)
}

fn open_from_any_signer(reader: &Member, parcel: &Parcel) -> Result<parcel::Contents> {
    reader.unwrap_parcel_from_any_signer(parcel.head(), context(), None)?.open_all(parcel)
}

#[test]
fn a_parcel_opens_long_after_its_other_recipient_and_signer_left() {
    let (mut world, mut pump, parcel) = parcel_from_a_leaver();
    pass_through(&mut world, &mut pump, 33);
    for reader in restarted(&pump).iter().chain([&pump]) {
        assert!(matches!(open(reader, &parcel), Err(Error::SignerOut { .. })));
        let contents = open_from_any_signer(reader, &parcel).unwrap();
        assert_eq!(contents.plaintext(), TEXT);
        assert_eq!(contents.manifest().sender().user(), Some(&user("valve")));
        assert_eq!(contents.manifest().recipients()[1].user(), Some(&user("valve")));
    }
}

#[test]
fn a_parcel_opens_after_many_rotations_until_the_past_is_erased() {
    let mut plant = Plant::pair();
    let parcel = seal(to(&plant.group, &[1, 2]));
    for _ in 0..34 {
        plant.rotate_valve();
    }
    for reader in restarted(&plant.valve) {
        open(&reader, &parcel).unwrap();
    }
    plant.valve.erase_past();
    assert_eq!(open(&plant.valve, &parcel).unwrap_err(), Error::NotARecipient);
}

#[test]
fn erasing_its_own_past_keeps_the_keys_of_others() {
    let (_, mut pump, parcel) = parcel_from_a_leaver();
    pump.erase_past();
    for reader in restarted(&pump) {
        open_from_any_signer(&reader, &parcel).unwrap();
    }
}

/// Two nodes, and a parcel for both. The visitor left before the reader heard of it.
fn visitor_that_was_missed() -> (Node, Node, Parcel) {
    let (_, [mut reader, mut visitor]) = strangers();
    hear(&mut visitor, &[&reader]);
    let parcel = seal(to(visitor.group(), &[1, 2]));
    visitor.leave().unwrap();
    for page in reader.summary(&mut rng(1)) {
        for piece in visitor.answer(&page).unwrap() {
            reader.apply(&piece).unwrap();
        }
    }
    (reader, visitor, parcel)
}

#[test]
fn a_join_that_comes_after_its_leave_opens_the_parcel_and_seats_nobody() {
    let (mut reader, visitor, parcel) = visitor_that_was_missed();
    let join = visitor.join_piece_for(slot(1)).unwrap();

    assert_eq!(reader.apply(&join).unwrap(), []);
    let reader = Node::from_secret_bytes(&reader.to_secret_bytes()).unwrap();
    assert_eq!(reader.group().members().count(), 1);
    assert!(open(reader.member(), &parcel).unwrap().manifest().has_recipient_out());
}

#[test]
fn a_key_that_catching_up_cannot_bring_is_not_worth_waiting_for() {
    let (reader, _, parcel) = visitor_that_was_missed();
    assert_eq!(missing(reader.member(), &parcel).0, (vec![2], vec![], None));
    let error = open(reader.member(), &parcel).unwrap_err();
    assert_eq!(error.remedy(), Remedy::FixCall);
    assert!(error.to_string().contains("fresh kit"), "{error}");
}

#[test]
fn eleven_slots_with_thirteen_holders_each_are_named_exactly() {
    let mut world = World::new(12, 1);
    let keys: Vec<_> =
        (1..=12).map(|number| world.register_at(slot(number), &format!("node-{number}"))).collect();
    let mut reader = world.member(&keys[0], &keys);
    let mut parcels = vec![seal(parcel::Draft::to(reader.group().everyone().unwrap()))];
    for _ in 2..=13 {
        for number in 2..=12 {
            let next = world.register_at(slot(number), &format!("node-{number}")).public;
            reader.key_update(KeyUpdate::Replace(&next)).unwrap();
        }
        parcels.push(seal(parcel::Draft::to(reader.group().everyone().unwrap())));
    }
    for (serial, parcel) in (1..).zip(&parcels) {
        let contents = open(&reader, parcel).unwrap();
        assert!(contents.manifest().recipients()[1..].iter().all(|to| to.serial().get() == serial));
    }
}

#[test]
fn a_window_below_the_default_gives_up_older_keys() {
    let (mut world, mut pump, parcel) = parcel_from_a_leaver();
    pump.set_window(Window::new(2).unwrap());
    pass_through(&mut world, &mut pump, 1);
    open_from_any_signer(&pump, &parcel).unwrap();
    pass_through(&mut world, &mut pump, 2);
    let full = pump.to_secret_bytes().len();
    pass_through(&mut world, &mut pump, 2);
    assert_eq!(pump.to_secret_bytes().len(), full);
    assert_eq!(open_from_any_signer(&pump, &parcel).unwrap_err().remedy(), Remedy::FixCall);
}

#[test]
fn a_sealed_message_from_a_signer_that_is_out_is_not_worth_waiting_for() {
    let (reader, visitor, _) = visitor_that_was_missed();
    let key = visitor.member().secret_key();
    let seal = |group: &Group| {
        group.everyone().unwrap().seal_signed(key, TEXT, context(), &mut rng(1)).unwrap()
    };
    // The same two keys, as they were while both were seated.
    let (_, [mut earlier, seated]) = strangers();
    hear(&mut earlier, &[&seated]);
    let under_unknown_roster = seal(earlier.group());
    let waiting = reader.member().open_from_any_signer(&under_unknown_roster, context(), &[]);
    assert!(matches!(waiting, Err(Error::UnknownRoster(_))));
    let error = reader.member().open(&under_unknown_roster, context()).unwrap_err();
    assert!(matches!(error, Error::SignerOut { .. }), "{error:?}");
}
