//! Who can open a parcel, whatever has happened to the group, and what they are told.

use nicbe::net::{Follower, Timestamp};
use nicbe::parcel::{self, Draft, Parcel};
use nicbe::*;

use super::fixture::*;
use crate::support::*;

/// The same text to the same recipients, as a sealed message and as a parcel.
fn both(group: &Group, slots: &[u16]) -> (Sealed, Parcel) {
    (only(group, slots).seal(TEXT, context(), &mut rng(1)).unwrap(), seal(to(group, slots)))
}

#[track_caller]
fn only_the_parcel_opens(reader: &Member, (sealed, parcel): &(Sealed, Parcel)) {
    assert!(matches!(reader.open(sealed, context()), Err(Error::UnknownRoster(_))));
    open(reader, parcel).unwrap();
}

#[test]
fn every_subset_opens_for_its_members_and_for_no_other() {
    let mut plant = Plant::trio();
    let meter = plant.world.member(&plant.keys[METER], &plant.keys);
    let params = plant.world.params.sender_part();
    let keys = plant.keys.iter();
    let keys: Vec<_> = keys.map(|keys| keys.public.sender_part()).collect();
    let outside = Group::new(&params, plant.group.authority(), plant.group.id().clone(), &keys);
    let outside = outside.unwrap();
    for bits in 1..8 {
        let slots: Vec<_> = (1..=3).filter(|number| bits >> (number - 1) & 1 == 1).collect();
        let parcel = parcel::seal(&only(&outside, &slots), TEXT, context(), &mut rng(1)).unwrap();
        for reader in [&plant.pump, &plant.valve, &meter] {
            if !slots.contains(&reader.slot().get()) {
                assert_eq!(open(reader, &parcel).unwrap_err(), Error::NotARecipient);
                continue;
            }
            let contents = open(reader, &parcel).unwrap();
            let manifest = contents.manifest();
            assert!(manifest.recipients().iter().map(|to| to.slot().get()).eq(slots.clone()));
            assert_eq!((manifest.sender(), manifest.group_count()), (&Sender::Anonymous, 1));
        }
    }
}

#[test]
fn two_joins_cross() {
    let (_, [mut sender, mut reader, c, d]) = strangers();
    hear(&mut sender, &[&reader, &c]);
    let messages = [both(sender.group(), &[2]), both(sender.group(), &[1, 2, 3])];
    hear(&mut sender, &[&d]);
    hear(&mut reader, &[&sender, &d, &c]);
    assert_eq!(reader.group(), sender.group());
    messages.iter().for_each(|message| only_the_parcel_opens(reader.member(), message));
}

#[test]
fn a_member_that_is_not_addressed_never_sends_its_share() {
    let (_, [mut sender, mut reader, silent]) = strangers();
    hear(&mut sender, &[&reader, &silent]);
    hear(&mut reader, &[&sender]);
    reader.apply(&silent.join_piece()).unwrap();
    assert_eq!(reader.group(), sender.group());
    only_the_parcel_opens(reader.member(), &both(sender.group(), &[1, 2]));
}

#[test]
fn a_newcomer_reads_what_is_for_it_alone_while_another_member_sleeps() {
    let (_, [mut sender, sleeper, mut newcomer]) = strangers();
    hear(&mut sender, &[&sleeper, &newcomer]);
    let message = both(sender.group(), &[3]);
    only_the_parcel_opens(newcomer.member(), &message);
    hear(&mut newcomer, &[&sender]);
    newcomer.apply(&sleeper.join_piece()).unwrap();
    only_the_parcel_opens(newcomer.member(), &message);
}

#[test]
fn recipients_leave_and_rotate_between_sealing_and_opening() {
    let (mut world, [mut sender, mut reader, mut leaver, mut rotator, late]) = strangers();
    hear(&mut sender, &[&reader, &leaver, &rotator, &late]);
    hear(&mut reader, &[&sender, &leaver, &rotator]);
    hear(&mut leaver, &[&reader, &rotator]);
    hear(&mut rotator, &[&reader, &leaver]);
    let message = both(sender.group(), &[2, 3, 4]);

    reader.apply(&leaver.leave().unwrap()).unwrap();
    let next = world.register_at(slot(4), "node-4");
    rotator.rotate(&next.public, &next.secret).unwrap();
    hear(&mut reader, &[&rotator, &late]);
    assert_eq!(open(world.node(&next).member(), &message.1).unwrap_err(), Error::NotARecipient);
    for node in [reader, leaver, rotator] {
        let restarted = net::Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
        only_the_parcel_opens(node.member(), &message);
        only_the_parcel_opens(restarted.member(), &message);
    }
}

#[test]
fn the_reader_is_told_who_the_recipients_were_and_who_is_out() {
    let (mut world, [mut reader, mut leaver, revoked, mut rotator]) = strangers();
    hear(&mut reader, &[&leaver, &revoked, &rotator]);
    let parcel = seal(to(reader.group(), &[1, 2, 3, 4]));
    assert!(!open(reader.member(), &parcel).unwrap().manifest().has_recipient_out());

    let revocations = world.authority.revoke(reader.group(), &user("node-3")).unwrap();
    let next = world.register_at(slot(4), "node-4");
    rotator.rotate(&next.public, &next.secret).unwrap();
    for piece in revocations.iter().chain([&leaver.leave().unwrap(), &rotator.join_piece()]) {
        reader.apply(piece).unwrap();
    }
    let contents = open(reader.member(), &parcel).unwrap();
    let told = contents.manifest().recipients().iter();
    let told: Vec<_> =
        told.map(|to| (to.user().cloned(), to.serial().get(), to.standing())).collect();
    let expected = [
        ("node-1", Standing::Member),
        ("node-2", Standing::Superseded),
        ("node-3", Standing::Revoked),
        ("node-4", Standing::Superseded),
    ];
    assert_eq!(told, expected.map(|(name, standing)| (Some(user(name)), 1, standing)));
    assert!(contents.manifest().has_recipient_out());
}

#[test]
fn former_keys_serve_only_within_the_window() {
    let mut plant = Plant::trio();
    let parcel = seal(to(&plant.group, &[1, 3]));
    plant.pump.set_window(Window::new(1).unwrap());
    plant.pump.key_update(KeyUpdate::Leave(slot(3))).unwrap();
    open(&plant.pump, &parcel).unwrap();
    plant.pump.key_update(KeyUpdate::Leave(slot(2))).unwrap();
    assert_eq!(missing(&plant.pump, &parcel).0, (vec![3], vec![], None));
}

#[test]
fn a_signer_that_is_out_is_refused_unless_the_reader_asks_for_any_signer() {
    let mut plant = Plant::trio();
    let parcel = seal(to(&plant.group, &[1]).signed_by(&plant.keys[VALVE].secret));
    let sender = open(&plant.pump, &parcel).unwrap().manifest().sender().clone();
    assert_eq!((sender.user(), sender.standing()), (Some(&user("valve")), Some(Standing::Member)));

    plant.rotate_valve();
    let attached = seal(to(plant.pump.group(), &[1]).signed_by(&plant.keys[VALVE].secret));
    for parcel in [parcel, attached] {
        let refusal = open(&plant.pump, &parcel);
        assert!(matches!(refusal, Err(Error::SignerOut { standing: Standing::Superseded, .. })));
        let opener = plant.pump.unwrap_parcel_from_any_signer(parcel.head(), context(), None);
        let contents = opener.unwrap().open_all(&parcel).unwrap();
        assert_eq!(contents.manifest().sender().standing(), Some(Standing::Superseded));
    }
}

#[test]
fn a_certified_signer_from_outside_an_open_group_has_unknown_standing() {
    let plant = Plant::pair_and_outsider(1);
    let parcel = seal(to(&plant.group, &[1]).signed_by(&plant.outsiders[0].secret));
    let sender = open(&plant.pump, &parcel).unwrap().manifest().sender().clone();
    assert_eq!((sender.user(), sender.standing()), (Some(&user("meter")), Some(Standing::Unknown)));
}

#[test]
fn a_signed_and_dated_parcel_opens_after_forgetting_and_an_encrypted_save() {
    let mut plant = Plant::trio();
    let hour = Period::new(500_001).unwrap();
    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let parcel = seal(to(&plant.group, &[1, 2]).signed_by(&plant.keys[VALVE].secret).dated(hour));
    plant.pump.forget_before(Period::new(500_000).unwrap(), &mut rng(2)).unwrap();
    plant.restart_pump();

    let saved = plant.pump.to_encrypted_bytes(&key, &mut rng(3)).unwrap();
    for reader in [&Member::from_encrypted_bytes(&saved, &key).unwrap(), &plant.valve] {
        assert_eq!(open(reader, &parcel).unwrap().manifest().period(), Some(hour));
    }
}

#[test]
fn another_context_or_any_changed_byte_is_refused() {
    let plant = Plant::trio();
    let draft = to(&plant.group, &[1, 2]).signed_by(&plant.keys[VALVE].secret);
    let parcel = seal(draft.dated(Period::new(500_000).unwrap()));
    let elsewhere = plant.pump.open_parcel(&parcel, Context::new("logs"));
    assert_eq!(elsewhere.unwrap_err(), damaged(Flaw::Commitment));
    for place in 0..parcel.as_bytes().len() {
        let mut bytes = parcel.to_bytes();
        bytes[place] ^= 1 << (place % 8);
        let opened = Parcel::from_bytes(&bytes).and_then(|parcel| open(&plant.pump, &parcel));
        assert!(opened.is_err(), "byte {place}");
    }
}

#[test]
fn a_follower_cannot_address_a_parcel_and_an_observer_can() {
    let mut plant = Plant::trio();
    let now = Timestamp::from_secs(1);
    let later = Timestamp::from_secs(2);
    let authority = plant.group.authority();
    let id = plant.group.id().clone();
    let mut follower = Follower::new(&plant.world.params, authority, id);
    follower.accept(&plant.world.authority.checkpoint(&plant.group, later).unwrap(), now).unwrap();

    let draft = Draft::to(follower.everyone(now).unwrap());
    assert_eq!(draft.seal(TEXT, context(), &mut rng(1)), Err(Error::NoCertificates));
    assert_eq!(draft.stream(context(), &mut rng(1)).unwrap_err(), Error::NoCertificates);
    let parcel = seal(to(plant.observer().group(), &[1, 2]));
    open(&plant.pump, &parcel).unwrap();
}
