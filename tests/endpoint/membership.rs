//! Newcomers, senders, rotations, Leaves and revocations.

use nicbe::endpoint::{Endpoint, Kit, To};

use crate::*;

#[test]
fn a_newcomer_is_in_the_next_message_to_everyone() {
    let mut site = Site::new(3, Start::Kits, radio(), 0.2, 1);
    site.net.send(0, To::Everyone, &[1, 2], b"before", Some(HOUR)).unwrap();
    site.expect_confirmed();
    let newcomer = site.add_member("d3").unwrap();
    assert!(site.net.run_until(10 * MINUTE, |net| net.is_formed(4)));
    site.net.send(0, To::Everyone, &[1, 2, newcomer], b"after", Some(HOUR)).unwrap();
    site.expect_confirmed();
    assert!(!site.status(newcomer).is_announcing);
    assert_eq!(site.count(0, |event| matches!(event, Event::Membership(net::Event::Joined(_)))), 1);
}

#[test]
fn a_member_that_never_gives_its_share_holds_up_nobody() {
    let mut site = Site::new(2, Start::Kits, radio(), 0.0, 2);
    let silent = site.add_member("d2").unwrap();
    site.net.poll(silent);
    site.net.power_off(silent);
    site.net.run_for(MINUTE);
    site.net.send(0, To::Everyone, &[1], b"on", Some(MINUTE)).unwrap();
    site.expect_confirmed();
    assert_eq!(site.status(1).missing_shares, [user("d2")]);

    // Both members go on asking for its share, ever more slowly, and in the end about daily.
    site.net.run_for(5 * DAY);
    let frames = site.record(|site| site.net.run_for(10 * DAY));
    let requests = frames.iter().filter(|frame| is_share_request(frame)).count();
    assert!((14..=22).contains(&requests), "{requests}");
}

#[test]
fn every_share_arrives_on_a_link_that_loses_most_frames() {
    let mut site = Site::new(12, Start::Bare, radio(), 0.6, 1);
    assert!(site.net.run_until(DAY, |net| net.is_formed(12)), "{:#?}", site.statuses());
}

#[test]
fn queued_frames_and_resends_are_never_readable_by_a_key_that_is_out() {
    let config = wired().bytes_per_hour(2000);
    let mut site = Site::new(3, Start::Kits, config, 0.0, 3);
    // The message is sealed, and part of it waits for airtime, when the revocation comes.
    site.net.send(0, To::Everyone, &[1], &[5; 2000], Some(DAY)).unwrap();
    site.net.run_for(SECOND);
    assert!(site.status(0).queued_bytes > 0 && site.status(2).costly_checks == 1);
    site.net.sleep(2);
    let frames = site.record(|site| {
        site.revoke(2, 0).unwrap();
        site.expect_confirmed();
    });
    assert_eq!(site.count(0, is_unconfirmed), 1);

    // The thief takes no notice of pieces, and has the first channel's key.
    site.net.wake(2);
    site.inject(2, frames.iter().filter(|frame| !is_piece(frame)));
    assert_eq!(site.count(2, is_message), 0);
}

#[test]
fn a_revoked_member_or_sender_is_not_obeyed_even_on_its_open_channel_or_after_a_restart() {
    let mut site = Site::new(3, Start::Kits, radio(), 0.0, 4);
    let cloud = site.add_sender("cloud", None).unwrap();
    for from in [cloud, 2] {
        site.net.command(from, &[0, 1], b"good").unwrap();
        site.expect_confirmed();
    }
    site.net.link.reaches = Box::new(|_, to| to < 2);
    site.revoke(cloud, 0).unwrap();
    site.revoke(2, 0).unwrap();
    site.net.run_for(SECOND);
    site.net.restart(1).unwrap();
    for from in [cloud, 2] {
        site.net
            .send(from, To::Only(&[user("d0"), user("d1")]), &[], b"evil", Some(MINUTE))
            .unwrap();
        site.expect_confirmed();
    }
    assert!(matches!(
        site.status(1).last_refusal,
        Some(Error::SignerOut { standing: Standing::Revoked, .. })
    ));

    // An honest device that missed its own revocation is told when it next speaks.
    site.net.link.reaches = topology::all();
    site.net.run_for(2 * HOUR);
    let (endpoint, now) = site.net.endpoint(2);
    assert_eq!(endpoint.party(), None);
    assert!(matches!(endpoint.send_once(To::Everyone, b"", now), Err(Error::SignerOut { .. })));
}

#[test]
fn a_credential_stops_at_its_expiry_whatever_its_owners_clock_says() {
    let mut site = Site::new(2, Start::Kits, radio(), 0.0, 5);
    let cloud = site.add_sender("cloud", Some((START + HOUR).into())).unwrap();
    site.net.command(cloud, &[0], b"good").unwrap();
    site.net.run_for(HOUR);
    assert!(matches!(
        site.net.command(cloud, &[0], b"late"),
        Err(Error::SignerOut { standing: Standing::Expired, .. })
    ));
    let (from, to) = site.net.skew_clock(cloud, -600_000);
    site.net.endpoint(cloud).0.clock_was_set(from, to);
    site.net.send(cloud, To::Only(&[user("d0")]), &[], b"late", Some(MINUTE)).unwrap();
    site.expect_confirmed();
}

#[test]
fn a_message_follows_its_recipient_to_a_new_key_and_not_to_a_new_user() {
    let mut site = Site::new(3, Start::Kits, radio(), 1.0, 6);
    site.net.send(0, To::Everyone, &[1], b"on", Some(DAY)).unwrap();
    let Factory { authority, id, rng, .. } = &mut site.factory;
    let (public, secret) = authority.key_regis_at(support::slot(2), user("d1"), rng).unwrap();
    let public = public.with_grant(&authority.grant(id, public.certificate()).unwrap()).unwrap();
    authority.release(support::slot(3)).unwrap();
    site.factory.members.clear();
    let (endpoint, now) = site.net.endpoint(1);
    endpoint.rotate(&public, secret, now, &mut support::rng(1)).unwrap();
    site.net.power_off(2);
    let heir = site.add_member("heir").unwrap();

    site.net.link.loss = 0.2;
    site.expect_confirmed();
    assert_eq!((site.count(1, is_message), site.count(heir, is_message)), (1, 0));
    assert_eq!(site.count(0, is_unconfirmed), 1);
}

#[test]
fn a_leave_reaches_a_member_that_slept_through_it() {
    let mut site = Site::new(3, Start::Kits, radio(), 0.0, 7);
    site.net.sleep(1);
    let (leaver, now) = site.net.endpoint(2);
    leaver.leave(now).unwrap();
    site.net.run_for(5 * HOUR);
    site.net.wake(1);
    assert!(site.net.run_until(MINUTE, |net| net.is_formed(2)));
}

#[test]
fn a_kit_is_only_for_granted_keys_and_its_own_device() {
    let mut factory = Factory::new(Capacity::new(3).unwrap(), rng(8)).unwrap();
    let [(pump, _), (valve, valve_key)] =
        ["pump", "valve"].map(|name| factory.register(user(name)).unwrap());
    let (stranger, _) = factory.authority.key_regis(user("stranger"), &mut rng(1)).unwrap();
    let no_grant = Err(Error::NoGrant(user("stranger")));
    assert_eq!(factory.kit(Some(&stranger), &[]), no_grant);
    assert_eq!(factory.kit(Some(&pump), &[stranger]), no_grant);
    assert!(matches!(factory.kit(Some(&pump.sender_part()), &[]), Err(Error::MissingShare { .. })));
    let Factory { authority, params, .. } = &factory;
    assert_eq!(Kit::for_sender(authority, params, &support::plant(), []), Err(Error::OpenGroup));

    let storage = StorageKey::new(&mut rng(1));
    let rng = &mut rng(2);
    let [for_pump, for_sender] =
        [Some(&pump), None].map(|own| factory.kit(own, std::slice::from_ref(&valve)).unwrap());
    let copy = SecretKey::from_secret_bytes(&valve_key.to_secret_bytes()).unwrap();
    assert_eq!(
        Endpoint::member(&for_pump, valve_key, radio(), &storage, START, rng).err(),
        Some(Error::KeyMismatch)
    );
    assert_eq!(
        Endpoint::member(&for_sender, copy, radio(), &storage, START, rng).err(),
        Some(Error::WrongRole)
    );
    let key = SenderKey::new(rng);
    assert_eq!(
        Endpoint::sender(&for_sender, key, radio(), &storage, START, rng).err(),
        Some(Error::NoCredential)
    );
}

#[test]
fn a_message_is_not_delivered_again_under_its_senders_new_key() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 9);
    // The message arrives, and its confirmation does not.
    site.net.link.reaches = Box::new(|from, _| from == 0);
    site.net.command(0, &[1], b"on").unwrap();
    site.net.run_for(SECOND);
    let Factory { authority, id, rng, .. } = &mut site.factory;
    let (public, secret) = authority.key_regis_at(support::slot(1), user("d0"), rng).unwrap();
    let public = public.with_grant(&authority.grant(id, public.certificate()).unwrap()).unwrap();
    let (endpoint, now) = site.net.endpoint(0);
    endpoint.rotate(&public, secret, now, &mut support::rng(1)).unwrap();

    site.net.link.reaches = topology::all();
    site.net.run_for(10 * MINUTE);
    site.net.command(0, &[1], b"off").unwrap();
    site.expect_delivered(DAY);
    assert_eq!((site.count(1, is_message), site.count(0, is_unconfirmed)), (2, 1));
}
