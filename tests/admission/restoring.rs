//! Bringing an authority that was restored from a backup up to date.

use nicbe::endpoint::{Config, Endpoint, Kit, Link, Time};
use nicbe::net::{Event, Piece};
use nicbe::*;

use super::revoked_keys::{ban, is_banned, shuffle, signing_key};
use crate::support::site::{Site, closed};
use crate::support::*;

/// Revokes the valve, and gives its slot to a device called `name`.
fn replace_valve(site: &mut Site, name: &str) -> (Piece, Keys) {
    let revocation = site.world.ban("valve");
    let slot = site.valve_keys.slot();
    site.world.authority.release(slot).unwrap();
    let keys = site.world.register_at(slot, name);
    let keys = site.world.granted(&closed(), &keys);
    site.spread(&revocation);
    let join = site.world.node_in(&closed(), &keys).unwrap().join_piece();
    site.spread(&join);
    (revocation, keys)
}

#[test]
fn a_replacement_outlives_the_restore_and_the_device_that_it_replaced_stays_out() {
    for (name, resumes_first) in [("valve", false), ("valve", true), ("spare", false)] {
        let mut site = Site::new();
        let mut world = site.world.restored();
        let (revocation, replacement) = replace_valve(&mut site, name);
        let meter = site.world.admit("meter");

        if resumes_first {
            world.authority.resume_from_backup().unwrap();
        }
        let certificates = site.pump.group().members().chain([meter.public.certificate()]);
        assert_eq!(world.authority.catch_up(&closed(), certificates, [&revocation]), Ok(vec![]));
        if !resumes_first {
            world.authority.resume_from_backup().unwrap();
        }
        let mut world = world.restored();
        assert!(world.authority.admitted(&closed()).eq(site.world.authority.admitted(&closed())));
        let old = site.valve_keys.public.certificate();
        assert_eq!(world.authority.grant(&closed(), old), Err(Error::Revoked(old.slot())));

        // The newcomer spreads whatever is in its kit, so that must evict nobody.
        let fan = world.admit("fan");
        assert_eq!(fan.slot(), slot(4));
        let members = [site.pump.public_key(), &replacement.public, &meter.public];
        let kit = Kit::for_member(&world.authority, &world.params, &closed(), &fan.public, members);
        let config = Config::for_link(Link::broker(200).unwrap());
        let storage = StorageKey::new(&mut world.rng);
        let now = Time::from_millis(0);
        let fan = Endpoint::member(
            &kit.unwrap().undated(),
            fan.secret,
            config,
            &storage,
            now,
            &mut rng(1),
        );
        let seated = fan.unwrap().group().member(replacement.slot()).cloned();
        assert_eq!(seated.as_ref(), Some(replacement.public.certificate()));

        assert!(matches!(site.spread(&world.ban(name))[..], [Event::Revoked(_)]));
    }
}

#[test]
fn the_order_of_the_evidence_does_not_matter_nor_does_a_repeat() {
    let mut site = Site::new();
    let backup = site.world.restored();
    let (revocation, first) = replace_valve(&mut site, "spare");
    let mut log = vec![revocation, site.world.ban("spare"), site.world.ban("cloud")];
    site.world.authority.release(first.slot()).unwrap();
    let second = site.world.admit("heir");
    log.push(Piece::from(&site.world.credential("console", &SenderKey::new(&mut rng(1)), None)));
    for keys in [&first, &second] {
        log.push(site.world.node_in(&closed(), keys).unwrap().join_piece());
    }
    log.extend(log.clone());

    for seed in 0..8 {
        let mut world = backup.restored();
        shuffle(&mut log, &mut rng(seed));
        for piece in &log {
            assert_eq!(world.authority.catch_up(&closed(), [], [piece]), Ok(vec![]));
            world = world.restored();
        }
        assert!(world.authority.to_secret_bytes() == site.world.authority.to_secret_bytes());
        assert!(is_banned(&world, signing_key(&first)));
    }
}

#[test]
fn a_key_made_after_a_learnt_revocation_outranks_it() {
    let mut site = Site::new();
    let mut world = site.world.restored();
    // The lost copy had itself been restored, so its serials are past this one's margin.
    (0..2).for_each(|_| site.world.authority.resume_from_backup().unwrap());
    let revocations = [site.world.ban("valve"), site.world.ban("cloud")];
    world.authority.catch_up(&closed(), [], &revocations).unwrap();
    assert!(
        world.register_at(slot(2), "valve").public.certificate().serial() > revocations[0].serial()
    );
    let credential = world.credential("cloud", &SenderKey::new(&mut rng(1)), None);
    assert!(credential.serial() > revocations[1].serial());
}

#[test]
fn the_request_of_a_key_that_was_revoked_since_the_backup_gets_it_no_new_serial() {
    let mut site = Site::new();
    let mut world = site.world.restored();
    let params = &world.params;
    let authority = world.authority.key();
    let (request, _) =
        device::request_key(params, authority, slot(3), user("meter"), &mut rng(1)).unwrap();
    let key = site.world.authority.certify(&request, &mut rng(2)).unwrap();
    site.world.authority.grant(&closed(), key.certificate()).unwrap();
    let revocation = site.world.ban("meter");

    world.authority.catch_up(&closed(), [key.certificate()], [&revocation]).unwrap();
    world.authority.resume_from_backup().unwrap();
    let again = world.authority.certify(&request, &mut rng(3)).unwrap();
    assert_eq!(again.certificate(), key.certificate());
    assert_eq!(world.authority.grant(&closed(), again.certificate()), Err(Error::Revoked(slot(3))));
}

#[test]
fn a_credential_that_comes_to_light_for_a_revoked_key_is_revoked() {
    let mut site = Site::new();
    let mut world = site.world.restored();
    let lost = Piece::from(&site.world.credential("alias", &site.cloud_key, None));
    world.authority.resume_from_backup().unwrap();
    site.spread(&ban(&mut world, "cloud")[0]);
    assert!(matches!(site.spread(&lost)[..], [Event::SenderAdmitted(_)]));

    let further = world.authority.catch_up(&closed(), [], [&lost]).unwrap();
    assert!(matches!(site.spread(&further[0])[..], [Event::SenderRevoked { .. }]));
    assert_eq!(site.pump.group().senders().count(), 0);
    assert_eq!(world.authority.catch_up(&closed(), [], [&lost]), Ok(vec![]));
}

#[test]
fn an_open_groups_evidence_restores_its_slots_and_revocations() {
    let mut lost = World::new(2, 1);
    let mut world = lost.restored();
    let pump = lost.register("pump");
    let group = lost.group([&pump]);
    let revocations = lost.authority.revoke(&group, pump.user()).unwrap();
    world.authority.catch_up(&plant(), group.members(), &revocations).unwrap();
    assert!(world.authority.to_secret_bytes() == lost.authority.to_secret_bytes());
}

#[test]
fn forged_or_foreign_evidence_is_refused_with_all_that_came_with_it() {
    let mut site = Site::new();
    let mut authority = site.world.restored().authority;
    let before = authority.to_secret_bytes();
    let good = site.world.ban("valve");
    let meter = site.world.admit("meter");
    let mut rogue = World::with_params(&site.world.params, 2);
    let stranger = rogue.admit("pump");
    let foreign = rogue.ban("pump");
    let mut forged = foreign.to_bytes();
    forged[2..6].copy_from_slice(site.pump.group().tag().as_bytes());
    let forged = Piece::from_bytes(&forged).unwrap();

    for (keys, piece, error) in [
        (&stranger, &good, Error::ForeignAuthority),
        (&meter, &foreign, Error::WrongGroup),
        (&meter, &forged, Error::BadSignature(Kind::Piece)),
    ] {
        let certificates = [meter.public.certificate(), keys.public.certificate()];
        assert_eq!(authority.catch_up(&closed(), certificates, [&good, piece]), Err(error));
        assert!(authority.to_secret_bytes() == before);
    }
}

#[test]
fn a_certificate_is_no_grant() {
    let mut site = Site::new();
    let mut authority = site.world.restored().authority;
    let office = GroupId::closed("office").unwrap();
    let [bare, clerk] = ["bare", "clerk"].map(|name| site.world.register(name));
    let clerk = site.world.granted(&office, &clerk);
    authority
        .catch_up(&closed(), [&bare, &clerk].map(|keys| keys.public.certificate()), [])
        .unwrap();
    assert_eq!(authority.holder(clerk.slot()), Some(clerk.user()));
    assert!(authority.admitted(&closed()).eq(site.world.authority.admitted(&closed())));
}
