//! A revoked key stays out, under every name and in either role.

use nicbe::endpoint::Kit;
use nicbe::net::{Event, Observer, Piece};
use nicbe::parcel::Parcel;
use nicbe::rand_core::Rng;
use nicbe::*;

use crate::support::site::{Site, closed, out, seal};
use crate::support::*;

/// Revokes by the authority's records alone, as they are after a restart.
pub fn ban(world: &mut World, name: &str) -> Vec<Piece> {
    *world = world.restored();
    let view = world.closed_observer();
    let pieces = world.authority.revoke(view.group(), &user(name)).unwrap();
    *world = world.restored();
    pieces
}

/// Whether the authority refuses `key` a credential. It is left as it was.
pub fn is_banned(world: &World, key: SenderPublicKey) -> bool {
    match world.restored().authority.credential(&closed(), user("newcomer"), key, None) {
        Ok(_) => false,
        refusal => out(refusal) == Standing::Revoked,
    }
}

/// A member's signing key, which follows its name in the certificate.
pub fn signing_key(keys: &Keys) -> SenderPublicKey {
    let bytes = keys.public.certificate().to_bytes();
    let name = keys.user().as_bytes();
    let at = bytes.windows(name.len()).position(|window| window == name).unwrap() + name.len();
    <[u8; 32]>::try_from(&bytes[at..at + 32]).unwrap().try_into().unwrap()
}

/// A command that carries `credential`, so that a reader need not have heard of it.
fn command(site: &Site, credential: &Credential, key: &SenderKey) -> Parcel {
    let World { params, authority, .. } = &site.world;
    let mut group =
        Group::new(params, authority.key(), closed(), [site.pump.public_key()]).unwrap();
    group.key_update(KeyUpdate::AdmitSender(credential)).unwrap();
    seal(&parcel::Draft::to(group.everyone().unwrap()).signed_by_sender(key).attaching_signer())
}

#[test]
fn a_revoked_key_gets_no_credential_under_any_name() {
    let mut site = Site::new();
    let key = site.cloud_key.public_key();
    ban(&mut site.world, "cloud");
    // The slot's next sender does not make the authority forget.
    for has_heir in [false, true] {
        if has_heir {
            let heir = site.world.credential("heir", &SenderKey::new(&mut rng(1)), None);
            assert_eq!(heir.slot(), site.credential.slot());
        }
        let mut authority = site.world.restored().authority;
        let before = authority.to_secret_bytes();
        for name in ["cloud", "heir", "stranger"] {
            let refusal = authority.credential(&closed(), user(name), key, None);
            assert_eq!(out(refusal), Standing::Revoked);
        }
        assert!(authority.to_secret_bytes() == before);
    }
    site.world.credential("cloud", &SenderKey::new(&mut rng(2)), None);
    let office = GroupId::closed("office").unwrap();
    site.world.authority.credential(&office, user("cloud"), key, None).unwrap();
}

#[test]
fn a_second_name_goes_out_with_the_first_whenever_its_credential_arrives() {
    for place in 0..4 {
        let mut site = Site::new();
        let alias = site.world.credential("alias", &site.cloud_key, None);
        let commands = [site.command(), command(&site, &alias, &site.cloud_key)];
        assert_eq!(site.obey(&commands[1]), Ok(Standing::Sender));

        let mut pieces = ban(&mut site.world, "cloud");
        assert_eq!(pieces.len(), 2);
        // In the last round it never spreads, and is only attached.
        if place < 3 {
            pieces.insert(place, Piece::from(&alias));
        }
        for piece in &pieces {
            site.spread(piece);
            site.restart_pump();
        }
        for command in &commands {
            assert_eq!(out(site.obey(command)), Standing::Revoked);
        }
        assert_eq!(site.cloud.group().senders().count(), 0);
        assert_eq!(site.world.authority.admitted(&closed()).count(), 2);
        // A program that revokes each name in turn goes on working.
        assert!(pieces.contains(&ban(&mut site.world, "alias")[0]));
    }
}

#[test]
fn a_name_that_has_moved_on_from_the_key_keeps_its_new_one() {
    let mut site = Site::new();
    let shared = site.world.credential("alias", &site.cloud_key, None);
    let renewed = site.world.credential("alias", &site.cloud_key, None);
    site.spread(&Piece::from(&shared));
    let key = SenderKey::new(&mut rng(1));
    let own = site.world.credential("alias", &key, None);
    let [first, second] = [&shared, &renewed].map(|old| command(&site, old, &site.cloud_key));

    // The new credential has not spread, so only a revocation can put the old ones out.
    for piece in ban(&mut site.world, "cloud") {
        site.spread(&piece);
    }
    assert_eq!([out(site.obey(&first)), out(site.obey(&second))], [Standing::Revoked; 2]);
    assert_eq!(site.obey(&command(&site, &own, &key)), Ok(Standing::Sender));
    assert!(!is_banned(&site.world, key.public_key()));
    assert!(site.world.authority.admitted(&closed()).any(|(_, name)| *name == user("alias")));
}

#[test]
fn every_key_that_a_revoked_name_has_had_stays_out() {
    let mut site = Site::new();
    let next = SenderKey::new(&mut rng(1));
    site.world.credential("cloud", &next, None);
    assert!(!is_banned(&site.world, site.cloud_key.public_key()));
    ban(&mut site.world, "cloud");
    assert!(is_banned(&site.world, site.cloud_key.public_key()));
    assert!(is_banned(&site.world, next.public_key()));
}

#[test]
fn a_key_that_is_both_a_member_and_a_sender_goes_out_as_both() {
    for name in ["valve", "alias"] {
        let mut site = Site::new();
        let key = signing_key(&site.valve_keys);
        let alias = site.world.authority.credential(&closed(), user("alias"), key, None).unwrap();
        site.spread(&Piece::from(&alias));
        let events: Vec<_> =
            ban(&mut site.world, name).iter().flat_map(|piece| site.spread(piece)).collect();
        assert!(matches!(events[..], [Event::Revoked(_), Event::SenderRevoked { .. }]));
        assert!(site.pump.group().senders().eq([&site.credential]));
        let World { authority, params, .. } = &site.world;
        let kit = Kit::for_sender(authority, params, &closed(), [&site.valve_keys.public]);
        assert_eq!(kit, Err(Error::Revoked(site.valve_keys.slot())));
    }
}

#[test]
fn a_revoked_key_does_not_come_back_in_the_other_role() {
    let mut site = Site::new();
    ban(&mut site.world, "valve");
    assert!(is_banned(&site.world, signing_key(&site.valve_keys)));

    let meter = site.world.register("meter");
    site.world.authority.credential(&closed(), user("alias"), signing_key(&meter), None).unwrap();
    ban(&mut site.world, "alias");
    let refusal = site.world.authority.grant(&closed(), meter.public.certificate());
    assert_eq!(refusal, Err(Error::Revoked(meter.slot())));
}

#[test]
fn a_revocation_follows_a_key_to_a_name_that_only_the_group_knows() {
    let mut site = Site::new();
    let mut backup = site.world.restored();
    let lost = site.world.credential("alias", &site.cloud_key, None);
    site.spread(&Piece::from(&lost));
    backup.authority.resume_from_backup().unwrap();
    for piece in backup.authority.revoke(site.cloud.group(), &user("cloud")).unwrap() {
        site.spread(&piece);
    }
    assert_eq!(site.pump.group().senders().count(), 0);
}

#[test]
fn key_update_revokes_a_senders_key_under_all_its_names() {
    let mut site = Site::new();
    let alias = site.world.credential("alias", &site.cloud_key, None);
    let other = site.world.credential("other", &SenderKey::new(&mut rng(1)), None);
    let valve = &site.valve_keys.secret;
    let keys = [site.pump.public_key()];
    let mut member = key_derive(&site.world.params, closed(), valve, keys, &mut rng(1)).unwrap();
    let mut group = member.group().clone();
    let admissions = [&site.credential, &alias, &other].map(KeyUpdate::AdmitSender);
    for update in admissions.into_iter().chain([KeyUpdate::RevokeSender(site.credential.slot())]) {
        member.key_update(update).unwrap();
        group.key_update(update).unwrap();
    }
    assert!(member.group().senders().eq([&other]) && group.senders().eq([&other]));
    assert_eq!(out(member.key_update(KeyUpdate::AdmitSender(&alias))), Standing::Revoked);
}

#[test]
fn a_saved_history_with_a_slot_past_the_capacity_does_not_stop_a_revocation() {
    let mut site = Site::new();
    let key = signing_key(&site.valve_keys);
    site.world.authority.credential(&closed(), user("alias"), key, None).unwrap();
    let entry = [&b"\x05valve"[..], &hash("signing key", &[key.as_bytes()])].concat();
    let bytes = edited(&site.world.authority.to_secret_bytes(), |bytes| {
        // The slot and the serial come before the name.
        let at = bytes.windows(entry.len()).position(|window| window == entry).unwrap();
        bytes[at - 5] = 9;
    });
    site.world.authority = Authority::from_secret_bytes(&bytes).unwrap();
    assert_eq!(ban(&mut site.world, "alias").len(), 1);
}

#[test]
fn renewing_a_credential_does_not_grow_the_authority() {
    let mut site = Site::new();
    let len = site.world.authority.to_secret_bytes().len();
    (0..3).for_each(|_| drop(site.world.credential("cloud", &site.cloud_key, None)));
    assert_eq!(site.world.authority.to_secret_bytes().len(), len);
}

pub fn shuffle<T>(items: &mut [T], rng: &mut ChaCha20Rng) {
    for last in 1..items.len() {
        items.swap(last, rng.next_u32() as usize % (last + 1));
    }
}

/// Whether a party that has only `view` would take `credential`.
fn takes(view: &Observer, credential: &Credential) -> bool {
    view.group().clone().key_update(KeyUpdate::AdmitSender(credential)).is_ok()
}

#[test]
fn in_any_history_the_revocations_alone_keep_out_every_credential_of_a_revoked_key() {
    let params = World::new(1, 1).params;
    for seed in 0..20 {
        let mut world = World::with_params(&params, seed);
        let rng = &mut rng(seed);
        let mut backup = world.restored();
        let keys = [(); 8].map(|()| SenderKey::new(rng).public_key());
        let mut issued = Vec::new();
        let mut log = Vec::new();
        let mut view = world.closed_observer();
        let mut stolen = Vec::new();
        for _ in 0..24 {
            let name = (rng.next_u32() % 4).to_string();
            if !rng.next_u32().is_multiple_of(6) {
                let key = keys[rng.next_u32() as usize % keys.len()];
                issued.extend(world.authority.credential(&closed(), user(&name), key, None));
            } else if world.authority.admitted(&closed()).any(|(_, held)| *held == user(&name)) {
                stolen
                    .extend(issued.iter().rfind(|it| *it.user() == user(&name)).map(|it| it.key()));
                log.extend(ban(&mut world, &name));
            }
        }
        shuffle(&mut log, rng);
        log.iter().for_each(|piece| drop(view.apply(piece).unwrap()));
        assert!(stolen.iter().all(|key| is_banned(&world, *key)), "seed {seed}");
        for credential in &issued {
            assert_eq!(
                takes(&view, credential),
                !is_banned(&world, credential.key()),
                "seed {seed}"
            );
        }

        // A copy from before it all comes to the same, from one piece at a time.
        log.extend(issued.iter().map(Piece::from));
        shuffle(&mut log, rng);
        for piece in &log {
            backup.authority.catch_up(&closed(), [], [piece]).unwrap();
            backup = backup.restored();
        }
        let admitted = backup.authority.admitted(&closed());
        assert!(admitted.eq(world.authority.admitted(&closed())), "seed {seed}");
        assert_eq!(keys.map(|key| is_banned(&backup, key)), keys.map(|key| is_banned(&world, key)));
    }
}
