//! Keys made on the device.

use crate::support::*;
use nicbe::device::{KeyRequest, PendingKey};
use nicbe::*;

fn request(world: &mut World, number: u16, name: &str) -> PendingKey {
    let params = world.params.sender_part();
    let authority = world.authority.key();
    let (request, pending) =
        device::request_key(&params, authority, slot(number), user(name), &mut world.rng).unwrap();
    assert_eq!((request.slot(), request.user()), (slot(number), &user(name)));
    assert_eq!(pending.request(), &request);
    pending
}

/// The authority's side: it starts from its saved state, and only bytes come and go.
fn certify(world: &mut World, pending: &PendingKey) -> Result<Certificate> {
    let saved = world.authority.to_secret_bytes();
    world.authority = Authority::from_secret_bytes(&saved)?;
    let request = KeyRequest::from_bytes(&pending.request().to_bytes())?;
    let key = world.authority.certify(&request, &mut world.rng).inspect_err(|_| {
        assert_eq!(world.authority.to_secret_bytes(), saved);
    })?;
    Certificate::from_bytes(&key.certificate().to_bytes())
}

fn enrol(world: &mut World, pending: &PendingKey) -> Keys {
    let (public, secret) = pending.finish(&certify(world, pending).unwrap()).unwrap();
    Keys { public, secret }
}

#[test]
fn a_device_key_works_beside_one_from_the_authority_and_rotates() {
    let mut world = World::new(3, 1);
    let pump = world.register("pump");
    let [first, second] = [(); 2].map(|()| request(&mut world, 3, "gate"));
    let gate = enrol(&mut world, &first);
    assert_eq!(world.authority.holder(slot(3)), Some(&user("gate")));
    let mut reader = world.member(&pump, [&gate]);
    let mut writer = world.member(&gate, [&pump]);

    let newer = enrol(&mut world, &second);
    assert_eq!(newer.public.certificate().serial().get(), 2);
    writer.rotate(&newer.secret).unwrap();
    reader.key_update(KeyUpdate::Replace(&newer.public)).unwrap();

    let everyone = writer.group().everyone().unwrap();
    let sealed = everyone.seal_signed(writer.secret_key(), b"on", context(), &mut rng(1)).unwrap();
    for member in [&reader, &writer] {
        let opened = member.open(&sealed, context()).unwrap();
        assert_eq!(opened.plaintext(), b"on");
        assert_eq!(opened.sender().signer().unwrap().certificate(), newer.public.certificate());
    }
}

#[test]
fn a_pending_key_survives_a_restart_and_agrees_with_the_authoritys_copy() {
    for capacity in [1, 3] {
        let mut world = World::new(capacity, 2);
        let pending = request(&mut world, capacity, "gate");
        let published = world.authority.certify(pending.request(), &mut world.rng).unwrap();

        let restored = PendingKey::from_secret_bytes(&pending.to_secret_bytes()).unwrap();
        assert_eq!(restored.request(), pending.request());
        let (public, secret) = restored.finish(published.certificate()).unwrap();
        assert_eq!(public.to_bytes(), published.to_bytes());
        assert!(world.member(&Keys { public, secret }, []).is_ready());
    }
}

#[test]
fn the_latest_request_may_be_repeated_and_a_superseded_one_may_not() {
    let mut world = World::new(2, 3);
    let [first, second] = [(); 2].map(|()| request(&mut world, 1, "gate"));
    let certificate = certify(&mut world, &first).unwrap();
    let saved = world.authority.to_secret_bytes();
    assert_eq!(certify(&mut world, &first).unwrap().to_bytes(), certificate.to_bytes());
    assert_eq!(world.authority.to_secret_bytes(), saved);

    let newer = certify(&mut world, &second).unwrap();
    assert_eq!(certify(&mut world, &first), Err(Error::StaleKey(slot(1))));
    assert_eq!(certify(&mut world, &second), Ok(newer));
}

#[test]
fn a_replay_does_not_win_back_a_released_slot() {
    let mut world = World::new(2, 4);
    let [gate, rival] = ["gate", "rival"].map(|name| request(&mut world, 1, name));
    certify(&mut world, &gate).unwrap();
    assert_eq!(certify(&mut world, &rival), Err(Error::SlotTaken(slot(1))));

    world.authority.release(slot(1)).unwrap();
    assert_eq!(certify(&mut world, &gate), Err(Error::StaleKey(slot(1))));
    assert_eq!(certify(&mut world, &rival).unwrap().serial().get(), 2);
    assert_eq!(certify(&mut world, &gate), Err(Error::SlotTaken(slot(1))));
}

#[test]
fn a_certificate_for_another_request_is_refused_and_does_not_cost_the_key() {
    let mut world = World::new(2, 5);
    let pending = request(&mut world, 1, "gate");
    for number in [1, 2] {
        let other = request(&mut world, number, "gate");
        let certificate = certify(&mut world, &other).unwrap();
        assert_eq!(pending.finish(&certificate).unwrap_err(), Error::KeyMismatch);
    }
    let keys = enrol(&mut world, &pending);
    assert!(world.member(&keys, []).is_ready());
}

#[test]
fn a_request_for_a_slot_past_the_capacity_is_not_made() {
    let World { params, authority, mut rng } = World::new(2, 6);
    let made = device::request_key(&params, authority.key(), slot(3), user("gate"), &mut rng);
    assert_eq!(made.unwrap_err(), Error::NoSuchSlot { slot: slot(3), capacity: params.capacity() });
}
