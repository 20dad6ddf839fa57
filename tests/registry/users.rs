//! Enrolling, replacing and revoking are one call each, and a slip changes nothing.

use nicbe::net::{Observer, Timestamp};
use nicbe::registry::{Dating, Invitation};

use super::*;
use crate::support::plant;

#[test]
fn a_registry_needs_a_closed_group_and_the_whole_parameters() {
    let params = globe_setup(Capacity::new(2).unwrap(), &mut rng(1));
    assert_eq!(Registry::new(&params, plant(), &mut rng(2)).unwrap_err(), Error::OpenGroup);
    // The second has every share, but a directory that held it could not be read.
    let single = globe_setup(Capacity::MIN, &mut rng(1));
    for part in [params.sender_part(), single.member_part(Slot::MIN).unwrap()] {
        let error = Registry::new(&part, closed(), &mut rng(2)).unwrap_err();
        assert!(matches!(error, Error::MissingShare { kind: Kind::Params, .. }));
    }
    let registry = Registry::new(&params, closed(), &mut rng(2)).unwrap();
    assert_eq!(registry.directory().dating(), Dating::Dated);
}

#[test]
fn a_name_is_not_given_out_twice() {
    let mut office = Office::new(3, 1);
    office.enrol("alice");
    office.admit_sender("cloud");
    let key = SenderKey::new(&mut rng(9)).public_key();
    for name in ["alice", "cloud"].map(user) {
        let taken = Error::NameTaken(name.clone());
        assert_eq!(office.refusal(|registry, rng| registry.enrol(&name, rng)), taken);
        assert_eq!(office.refusal(|registry, _| registry.admit_sender(&name, key)), taken);
    }
    for name in ["Alice", "cloud "].map(user) {
        let error = office.refusal(|registry, rng| registry.enrol(&name, rng));
        assert!(matches!(error, Error::SimilarUser { .. }), "{error}");
    }
}

#[test]
fn revoking_frees_the_slot_and_the_name() {
    let mut office = Office::new(2, 2);
    office.enrol("alice");
    let bob = office.enrol("bob");
    let full = office.refusal(|registry, rng| registry.enrol(&user("carol"), rng));
    assert!(matches!(full, Error::Full(_)));

    office.revoke("bob");
    assert_eq!(
        office.registry.directory().kit(&user("bob")).unwrap_err(),
        Error::UserRevoked(user("bob"))
    );
    assert_eq!(office.enrol("carol").certificate().slot(), bob.certificate().slot());
    office.revoke("alice");
    office.enrol("bob");
    assert_eq!(office.users(), ["bob", "carol"]);
    assert_eq!(names(&office.group()), ["bob", "carol"]);
}

#[test]
fn a_mistyped_name_is_neither_revoked_nor_replaced() {
    let mut office = Office::new(3, 3);
    office.enrol("alice");
    office.enrol("bob");
    office.admit_sender("cloud");
    office.revoke("bob");
    let unknown = Error::UnknownUser(user("alic"));
    assert_eq!(office.refusal(|registry, _| registry.revoke(&user("alic"))), unknown);
    assert_eq!(office.refusal(|registry, rng| registry.replace(&user("alic"), rng)), unknown);
    assert_eq!(office.registry.directory().kit(&user("alic")).unwrap_err(), unknown);
    let similar = office.refusal(|registry, _| registry.revoke(&user("ALICE")));
    assert!(matches!(similar, Error::SimilarUser { .. }));
    let revoked = Error::UserRevoked(user("bob"));
    assert_eq!(office.refusal(|registry, _| registry.revoke(&user("bob"))), revoked);
    assert_eq!(office.refusal(|registry, rng| registry.replace(&user("bob"), rng)), revoked);
    let sender = office.refusal(|registry, rng| registry.replace(&user("cloud"), rng));
    assert_eq!(sender, Error::WrongRole);
    let revocations = office.registry.directory().revocations(&user("alice"));
    assert_eq!(revocations.unwrap_err(), Error::NotRevoked(user("alice")));
}

#[test]
fn a_replaced_key_is_out_before_its_successor_is_heard_of() {
    let mut office = Office::new(3, 4);
    let mut alice = office.member("alice");
    let mut thief = office.member("meter");
    let key = office.replace("meter");
    assert_eq!(key.certificate().slot(), thief.slot());

    let directory = office.registry.directory();
    let mut observer = Observer::new(directory.params(), directory.authority(), closed()).unwrap();
    let [revocation] = &directory.revocations(&user("meter")).unwrap()[..] else { panic!() };
    assert_eq!(revocation.serial(), thief.secret_key().certificate().serial());
    assert!(matches!(observer.apply(revocation).unwrap()[..], [net::Event::Barred { .. }]));

    office.update(&mut alice);
    let command = share(&thief);
    assert!(matches!(open(&alice, &command), Err(Error::SignerOut { .. })));
    office.update(&mut thief);
    assert!(open(&thief, &share(&alice)).is_err());
    let meter = office.kit("meter").start_member(&key, &mut office.rng).unwrap();
    assert_eq!(open(&meter, &share(&alice)), Ok(()));
}

#[test]
fn a_stored_parcel_opens_after_its_author_has_gone_but_never_unsigned() {
    let mut office = Office::new(3, 4);
    let mut alice = office.member("alice");
    let bob = office.member("bob");
    let signed = share(&bob);
    office.revoke("bob");
    office.update(&mut alice);
    let open_stored = |parcel: &Parcel| {
        alice.unwrap_stored_parcel(parcel.head(), context(), None)?.open_all(parcel)
    };
    let contents = open_stored(&signed).unwrap();
    assert_eq!(contents.plaintext(), TEXT);
    assert_eq!(contents.manifest().sender().standing(), Some(Standing::Revoked));

    let draft = Draft::to(alice.group().everyone().unwrap());
    let unsigned = draft.seal(TEXT, context(), &mut rng(2)).unwrap();
    assert_eq!(open_stored(&unsigned).unwrap_err(), Error::Unsigned);
    assert_eq!(open_from_any_signer(&alice, &unsigned), Ok(()));
}

#[test]
fn a_backup_that_takes_its_replacement_key_opens_old_and_new_documents() {
    let mut office = Office::new(2, 4);
    let mut backup = office.member("bob");
    let mut alice = office.member("alice");
    let old = share(&alice);
    let key = office.replace("bob");
    office.update(&mut alice);

    backup.rotate(&key).unwrap();
    office.update(&mut backup);
    assert_eq!([open(&backup, &old), open(&backup, &share(&alice))], [Ok(()), Ok(())]);
    assert_eq!(open(&alice, &share(&backup)), Ok(()));
}

#[test]
fn a_sender_is_renewed_with_its_own_key_and_stays_out_once_revoked() {
    let mut office = Office::new(2, 5);
    let key = office.admit_sender("cloud").public_key();
    let expires = Timestamp::from_secs(1000);
    office.registry.admit_sender_until(&user("cloud"), key, expires).unwrap();
    assert!(office.group().senders().map(Credential::expires).eq([Some(expires)]));

    office.registry.admit_sender(&user("alias"), key).unwrap();
    office.revoke("cloud");
    assert_eq!(office.users(), [""; 0]);
    assert_eq!(office.registry.directory().revocations(&user("cloud")).unwrap().len(), 2);
    assert!(is_revoked(&office.refusal(|registry, _| registry.admit_sender(&user("cloud"), key))));
    office.admit_sender("cloud");
    assert_eq!(names(&office.group()), ["cloud"]);
}

#[test]
fn devices_that_are_invited_together_make_their_own_keys() {
    let mut office = Office::new(4, 6);
    let requests = ["gate", "door", "lift"].map(|name| {
        let invitation = office.registry.invite(&user(name)).unwrap();
        assert_eq!(office.registry.invite(&user(name)).unwrap(), invitation);
        // Each command of a tool is a process of its own.
        let files = office.save();
        office.registry = Registry::load(&files.secret, &files.directory, &storage()).unwrap();
        let invitation = Invitation::from_bytes(&invitation.to_bytes()).unwrap();
        invitation.request_key(&mut office.rng).unwrap()
    });
    let mut alice = office.member("alice");
    for (request, pending) in requests.iter().rev() {
        let name = request.user();
        let mistaken =
            office.refusal(|registry, rng| registry.enrol_request(&user("bob"), request, rng));
        assert_eq!(mistaken, Error::KeyMismatch);
        office.registry.enrol_request(name, request, &mut office.rng).unwrap();
        let directory = office.save().directory;
        office.registry.enrol_request(name, request, &mut office.rng).unwrap();
        assert_eq!(office.save().directory, directory);

        let kit = office.registry.directory().kit(name).unwrap();
        let device = kit.start_member(&kit.finish_key(pending).unwrap(), &mut office.rng).unwrap();
        office.update(&mut alice);
        assert_eq!(open(&device, &share(&alice)), Ok(()));
    }
    assert_eq!(office.kit("alice").finish_key(&requests[0].1).unwrap_err(), Error::KeyMismatch);
}

#[test]
fn an_invitation_that_is_never_answered_costs_no_slot() {
    let mut office = Office::new(1, 7);
    let invitation = office.registry.invite(&user("gate")).unwrap();
    let alice = office.enrol("alice");
    let (request, _) = invitation.request_key(&mut office.rng).unwrap();
    let late = office.refusal(|registry, rng| registry.enrol_request(&user("gate"), &request, rng));
    assert_eq!(late, Error::SlotTaken(alice.certificate().slot()));
}

#[test]
fn a_request_replaces_a_key_only_when_that_is_asked_for() {
    let mut office = Office::new(2, 8);
    let gate = user("gate");
    let request_key = |office: &mut Office| {
        office.registry.invite(&gate).unwrap().request_key(&mut office.rng).unwrap()
    };
    let (first, _) = request_key(&mut office);
    office.registry.enrol_request(&gate, &first, &mut office.rng).unwrap();
    let (second, pending) = request_key(&mut office);
    let taken = office.refusal(|registry, rng| registry.enrol_request(&gate, &second, rng));
    assert_eq!(taken, Error::NameTaken(gate.clone()));

    office.registry.replace_request(&gate, &second, &mut office.rng).unwrap();
    office.kit("gate").finish_key(&pending).unwrap();
    // The replay fails after the revocation has been made, which must then be undone.
    let replay = office.refusal(|registry, rng| registry.replace_request(&gate, &first, rng));
    assert_eq!(replay, Error::StaleKey(first.slot()));
}
