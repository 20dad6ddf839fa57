//! The authority's records of closed groups.

use nicbe::net::{Event, Piece};
use nicbe::*;

use crate::support::site::{Site, closed, out};
use crate::support::*;

fn admitted(world: &World, id: &GroupId) -> Vec<String> {
    world.authority.admitted(id).map(|(party, user)| format!("{party}: {user}")).collect()
}

#[test]
fn one_authority_runs_many_groups_with_overlapping_members() {
    let mut world = World::new(3, 1);
    let [east, west] = ["east", "west"].map(|name| GroupId::closed(name).unwrap());
    let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));
    let [mut in_east, mut in_west] = [(&east, &pump), (&west, &meter)].map(|(id, own)| {
        let [own, valve] = [own, &valve].map(|keys| world.granted(id, keys));
        let mut node = world.node_in(id, &own).unwrap();
        node.apply(&world.node_in(id, &valve).unwrap().join_piece()).unwrap();
        node
    });
    let key = SenderKey::new(&mut world.rng).public_key();
    world.authority.credential(&west, user("cloud"), key, None).unwrap();

    let mut world = world.restored();
    let all_west = ["member 2: valve", "member 3: meter", "sender 1: cloud"];
    assert_eq!(admitted(&world, &east), ["member 1: pump", "member 2: valve"]);
    assert_eq!(admitted(&world, &west), all_west);
    assert_eq!(admitted(&world, &GroupId::new("east").unwrap()), [""; 0]);

    let revocation = world.authority.revoke(in_east.group(), valve.user()).unwrap().remove(0);
    assert!(matches!(in_east.apply(&revocation).unwrap()[..], [Event::Revoked(_)]));
    assert_eq!(in_west.apply(&revocation), Err(Error::WrongGroup));
    assert_eq!(admitted(&world, &east), ["member 1: pump"]);
    assert_eq!(admitted(&world, &west), all_west);
    assert!(world.authority.grant(&west, valve.public.certificate()).is_ok());

    world.authority.revoke(in_west.group(), &user("cloud")).unwrap();
    assert_eq!(admitted(&world, &west), all_west[..2]);
}

#[test]
fn revoking_finds_a_slots_earlier_holder_and_spares_it_for_its_heir() {
    let mut site = Site::new();
    let slot = site.valve_keys.slot();
    site.world.authority.release(slot).unwrap();
    site.world.register_at(slot, "heir");
    let empty = site.world.closed_observer();
    let refusal = site.world.authority.revoke(empty.group(), &user("heir"));
    assert_eq!(refusal, Err(Error::UnknownUser(user("heir"))));

    let revocation = site.world.ban("valve");
    assert!(matches!(site.spread(&revocation)[..], [Event::Revoked(_)]));
}

#[test]
fn a_group_has_32_senders_and_a_revoked_ones_slot_is_used_again() {
    let mut site = Site::new();
    let key = SenderKey::new(&mut rng(1));
    let old_view = site.cloud.group().clone();
    let old = site.command();
    for number in 1..Party::MAX_SENDERS {
        let credential = site.world.credential(&format!("sender-{number}"), &key, None);
        site.spread(&Piece::from(&credential));
    }
    let before = site.world.authority.to_secret_bytes();
    let one_more = site.world.authority.credential(&closed(), user("heir"), key.public_key(), None);
    assert_eq!(one_more, Err(Error::Limit(Limit::Senders)));
    assert!(site.world.authority.to_secret_bytes() == before);
    assert_eq!(site.world.credential("sender-31", &key, None).slot(), slot(32));

    let mut past_the_last = site.credential.to_bytes();
    past_the_last[7] = 33;
    assert!(matches!(Credential::from_bytes(&past_the_last), Err(Error::Damaged { .. })));

    // The heir's credential puts the cloud out even where the revocation is lost.
    site.world.ban("cloud");
    let heir = site.world.credential("heir", &key, None);
    site.spread(&Piece::from(&heir));
    site.restart_pump();
    assert_eq!(out(site.obey(&old)), Standing::Superseded);
    assert_eq!(site.pump.group().senders().count(), 32);
    let again = site.world.authority.revoke(&old_view, &user("cloud"));
    assert_eq!(again, Err(Error::UnknownUser(user("cloud"))));
}

#[test]
fn the_senders_of_a_full_group_fit_one_summary_page_at_the_highest_serials() {
    let mut world = World::new(1, 2);
    (0..4000).for_each(|_| world.authority.resume_from_backup().unwrap());
    let key = SenderKey::new(&mut rng(1));
    let mut observer = world.closed_observer();
    for number in 0..Party::MAX_SENDERS {
        observer.apply(&Piece::from(&world.credential(&number.to_string(), &key, None))).unwrap();
    }
    let page = observer.summary(&mut rng(1)).pop().unwrap().to_bytes();
    assert!(page.len() <= 222);
    assert_eq!(observer.answer(&net::Summary::from_bytes(&page).unwrap()), Ok(vec![]));
}

#[test]
fn an_authority_resumed_from_a_backup_outranks_the_credentials_that_it_lost() {
    for revokes in [true, false] {
        let mut site = Site::new();
        let mut backup = site.world.restored();
        for _ in 0..3 {
            let lost = site.world.credential("cloud", &site.cloud_key, None);
            site.spread(&Piece::from(&lost));
        }
        let command = site.command();
        let mut act = |world: &mut World| {
            let key = SenderKey::new(&mut rng(1));
            let news = if revokes {
                world.ban("cloud")
            } else {
                (&world.credential("cloud", &key, None)).into()
            };
            site.spread(&news);
            site.obey(&command)
        };
        assert_eq!(act(&mut backup.restored()), Ok(Standing::Sender));
        backup.authority.resume_from_backup().unwrap();
        let expected = if revokes { Standing::Revoked } else { Standing::Superseded };
        assert_eq!(out(act(&mut backup.restored())), expected);
    }
}

#[test]
fn a_resumed_authority_revokes_a_sender_that_only_the_group_knows() {
    let mut site = Site::new();
    let mut backup = site.world.restored();
    let lost = site.world.credential("console", &SenderKey::new(&mut rng(1)), None);
    site.spread(&Piece::from(&lost));
    backup.authority.resume_from_backup().unwrap();
    let pieces = backup.authority.revoke(site.cloud.group(), &user("console")).unwrap();
    site.spread(&pieces[0]);
    assert!(site.pump.group().senders().eq([&site.credential]));
}

#[test]
fn revoking_under_the_open_form_of_a_closed_groups_name_is_refused() {
    let mut world = World::new(2, 41);
    let pump = world.admit("pump");
    let open = GroupId::new(closed().as_bytes()).unwrap();
    let view = |id, keys| Group::new(&world.params, world.authority.key(), id, keys).unwrap();
    let mistaken = view(open.clone(), None);
    let seated = view(open, Some(&pump.public));
    let meant = view(closed(), None);
    let before = world.authority.to_secret_bytes();
    assert_eq!(world.authority.revoke(&mistaken, pump.user()).unwrap_err(), Error::OpenGroup);
    assert_eq!(world.authority.to_secret_bytes(), before);

    // The open group may exist too. Either of these shows that it is the one that is meant.
    assert_eq!(world.restored().authority.revoke(&seated, pump.user()).unwrap().len(), 1);
    world.authority.revoke(&meant, pump.user()).unwrap();
    assert_eq!(world.authority.revoke(&mistaken, pump.user()).unwrap().len(), 1);
}

#[test]
fn revoking_in_a_closed_group_whose_name_is_mistyped_is_refused() {
    let mut world = World::new(2, 40);
    world.admit("pump");
    let view = |id| Group::new(&world.params, world.authority.key(), id, []).unwrap();
    let mistyped = view(GroupId::closed("plnt").unwrap());
    let meant = view(closed());
    let before = world.authority.to_secret_bytes();
    let error = world.authority.revoke(&mistyped, &user("pump")).unwrap_err();
    assert_eq!(error, Error::NeverAdmitted(user("pump")));
    assert_eq!(world.authority.to_secret_bytes(), before);

    // The same holds once the other group exists, and has other members.
    let valve = world.register("valve");
    world.granted(mistyped.id(), &valve);
    assert_eq!(world.authority.revoke(&mistyped, &user("pump")).unwrap_err(), error);
    let pieces = world.authority.revoke(&meant, &user("pump")).unwrap();
    assert_eq!(world.authority.revoke(&meant, &user("pump")).unwrap(), pieces);
}
