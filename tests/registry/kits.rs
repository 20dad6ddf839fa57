//! A kit starts a member or a sender's view, and a later one from anywhere brings it up to date.

use super::*;
use crate::support::{CHECKSUM_LEN, edited};

#[test]
fn a_copy_of_the_directory_makes_the_same_kits_and_each_shows_whose_it_is() {
    let mut office = Office::new(3, 1);
    office.enrol("alice");
    office.enrol("bob");
    office.admit_sender("cloud");
    office.replace("bob");
    let authority = office.registry.directory().authority();
    let copy = Directory::from_bytes(&office.save().directory, authority).unwrap();
    for name in ["alice", "bob", "cloud"] {
        let kit = copy.kit(&user(name)).unwrap();
        assert_eq!(kit, office.kit(name));
        assert_eq!(kit.user(), Some(&user(name)));
        assert_eq!(kit.start_group().unwrap().to_bytes(), office.group().to_bytes());
    }
}

#[test]
fn a_kit_starts_only_its_own_user() {
    let mut office = Office::new(3, 2);
    let alice = office.enrol("alice");
    let mut bob = office.member("bob");
    office.admit_sender("cloud");
    for (name, error) in [("bob", Error::KeyMismatch), ("cloud", Error::WrongRole)] {
        assert_eq!(office.kit(name).start_member(&alice, &mut rng(1)).unwrap_err(), error);
    }
    assert_eq!(office.kit("alice").update_member(&mut bob), Err(Error::KeyMismatch));
    assert_eq!(office.kit("cloud").update_member(&mut bob), Err(Error::WrongRole));
}

#[test]
fn a_later_kit_brings_a_member_and_a_view_up_to_date_and_an_older_one_undoes_nothing() {
    let mut office = Office::new(3, 3);
    let mut alice = office.member("alice");
    office.enrol("bob");
    office.admit_sender("old cloud");
    let cloud = office.admit_sender("cloud");
    let old_kit = office.kit("alice");
    let mut view = office.kit("cloud").start_group().unwrap();
    office.update(&mut alice);

    office.revoke("bob");
    office.revoke("old cloud");
    office.enrol("carol");
    office.enrol("dave");
    office.revoke("dave");
    for kit in [office.kit("alice"), old_kit] {
        kit.update_member(&mut alice).unwrap();
        kit.update_group(&mut view).unwrap();
        alice = Member::from_secret_bytes(&alice.to_secret_bytes()).unwrap();
        assert_eq!(names(&view), ["alice", "carol", "cloud"]);
        assert_eq!(alice.group().to_bytes(), view.to_bytes());
        assert!(alice.is_ready());
    }
    let draft = Draft::to(view.everyone().unwrap()).signed_by_sender(&cloud);
    assert_eq!(open(&alice, &draft.seal(TEXT, context(), &mut rng(1)).unwrap()), Ok(()));
}

#[test]
fn a_kit_does_not_undo_what_the_party_did_by_itself() {
    let mut office = Office::new(3, 4);
    let bob = office.enrol("bob");
    let cloud = office.admit_sender("cloud");
    let mut view = office.group();
    view.key_update(KeyUpdate::Leave(bob.certificate().slot())).unwrap();
    view.key_update(KeyUpdate::RevokeSender(Slot::MIN)).unwrap();
    office.registry.admit_sender(&user("cloud"), cloud.public_key()).unwrap();
    office.kit("bob").update_group(&mut view).unwrap();
    assert_eq!(names(&view), [""; 0]);
}

#[test]
fn a_later_kit_is_checked_against_the_authority_that_is_already_trusted() {
    let mut office = Office::new(3, 5);
    let mut alice = office.member("alice");
    let mut view = office.group();
    let mut impostor = Office::new(3, 6);
    impostor.enrol("alice");
    impostor.enrol("mallory");
    impostor.admit_sender("cloud");
    let kit = impostor.kit("alice");
    assert_eq!(kit.update_member(&mut alice), Err(Error::ForeignAuthority));
    assert_eq!(kit.update_group(&mut view), Err(Error::ForeignAuthority));

    // A kit with the true authority's key and the true group's tag written into it.
    let forged = edited(&impostor.kit("cloud").to_bytes(), |bytes| {
        let at = bytes.windows(32).position(|key| key == kit.authority().as_bytes()).unwrap();
        bytes[at..at + 32].copy_from_slice(view.authority().as_bytes());
        let tag = impostor.group().tag();
        while let Some(at) = bytes.windows(4).position(|found| found == tag.as_bytes()) {
            bytes[at..at + 4].copy_from_slice(view.tag().as_bytes());
        }
    });
    let forged = Kit::from_bytes(&forged).unwrap();
    let bad_signature = Err(Error::BadSignature(Kind::Certificate));
    assert_eq!(forged.update_member(&mut alice), bad_signature);
    assert_eq!(forged.update_group(&mut view), bad_signature);
    assert_eq!(names(alice.group()), ["alice"]);
}

#[test]
fn a_kit_with_one_bad_share_changes_nothing() {
    let mut office = Office::new(4, 7);
    let mut alice = office.member("alice");
    office.enrol("bob");
    let carol = office.enrol("carol");
    let share_of = |name, column| {
        let part = office.kit(name).public_key().unwrap().member_part(column).unwrap().to_bytes();
        part[part.len() - CHECKSUM_LEN - 96..][..96].to_vec()
    };
    let good = share_of("carol", alice.slot());
    let bad = share_of("bob", alice.slot());
    let kit = edited(&office.kit("alice").to_bytes(), |bytes| {
        let at = bytes.windows(96).position(|share| share == good).unwrap();
        bytes[at..at + 96].copy_from_slice(&bad);
    });
    let before = alice.to_secret_bytes();
    let error = Error::BadShare { slot: carol.certificate().slot(), column: alice.slot() };
    assert_eq!(Kit::from_bytes(&kit).unwrap().update_member(&mut alice), Err(error));
    assert_eq!(alice.to_secret_bytes(), before);
}

#[test]
fn a_fresh_kit_opens_a_parcel_whose_other_recipients_came_and_went_unseen() {
    let mut office = Office::new(3, 8);
    let mut alice = office.member("alice");
    let parcels: Vec<_> = (0..8)
        .map(|number| {
            let name = format!("guest {number}");
            let parcel = share(&office.member(&name));
            office.revoke(&name);
            parcel
        })
        .collect();
    let cloud = office.admit_sender("cloud");
    let view = office.group();
    let draft = Draft::to(view.everyone().unwrap()).signed_by_sender(&cloud);
    let from_cloud = draft.seal(TEXT, context(), &mut rng(1)).unwrap();
    office.revoke("cloud");

    office.kit("alice").without_departed_keys().update_member(&mut alice).unwrap();
    assert!(open_from_any_signer(&alice, &parcels[0]).is_err());
    office.update(&mut alice);
    let afresh = office.kit("alice").start_member(alice.secret_key(), &mut rng(1)).unwrap();
    for parcel in parcels.iter().chain([&from_cloud]) {
        for reader in [&alice, &afresh] {
            assert_eq!(open_from_any_signer(reader, parcel), Ok(()));
            assert!(matches!(open(reader, parcel), Err(Error::SignerOut { .. })));
        }
    }
}

#[test]
fn a_member_that_rotates_opens_what_went_to_either_key() {
    let mut office = Office::new(3, 9);
    let old_key = office.enrol("alice");
    let mut running = office.kit("alice").start_member(&old_key, &mut rng(1)).unwrap();
    let mut bob = office.member("bob");
    let before = share(&bob);
    let new_key = office.replace("alice");
    office.update(&mut bob);
    let after = share(&bob);

    office.update(&mut running);
    let restarted = office.kit("alice").start_member(&old_key, &mut rng(1)).unwrap();
    for mut alice in [running, restarted] {
        alice.rotate(&new_key).unwrap();
        let alice = Member::from_secret_bytes(&alice.to_secret_bytes()).unwrap();
        assert_eq!(open(&alice, &before), Ok(()));
        assert_eq!(open(&alice, &after), Ok(()));
    }
}

#[test]
fn a_member_for_documents_forgets_nothing_in_a_dated_group() {
    let mut office = Office::new(2, 10);
    let key = office.enrol("alice");
    let kit = office.kit("alice").dated(crate::support::sim::START);
    let mut alice = kit.start_member(&key, &mut rng(1)).unwrap();
    kit.update_member(&mut alice).unwrap();
    assert_eq!(alice.earliest_period(), None);
    assert_eq!(open(&alice, &share(&alice)), Ok(()));
}

#[test]
fn a_revoked_key_has_a_kit_that_opens_its_past_and_nothing_later() {
    let mut office = Office::new(3, 1);
    let alice = office.enrol("alice");
    let bob = office.enrol("bob");
    office.enrol("carol");
    let seal = |office: &mut Office| {
        let group = office.group();
        let draft = Draft::to(group.everyone().unwrap()).signed_by(&alice);
        draft.seal(TEXT, context(), &mut office.rng).unwrap()
    };
    let before = seal(&mut office);
    office.revoke("bob");
    office.revoke("carol");
    for heir in [None, Some("dave"), Some("bob")] {
        if let Some(heir) = heir {
            office.enrol(heir);
        }
        let kit = office.registry.directory().kit_of_key(bob.certificate()).unwrap();
        let kit = Kit::from_bytes(&kit.to_bytes()).unwrap();
        let member = kit.start_member(&bob, &mut office.rng).unwrap();
        assert!(!member.is_ready());
        assert_eq!(member.group().to_bytes(), office.group().to_bytes());
        assert_eq!(member.open_parcel(&before, context()).unwrap().plaintext(), TEXT);
        let error = member.open_parcel(&seal(&mut office), context()).unwrap_err();
        assert_eq!(error, Error::NotARecipient);
    }
    let directory = office.registry.directory();
    assert_eq!(directory.kit_of_key(alice.certificate()).unwrap(), office.kit("alice"));

    let stranger = Office::new(3, 2).enrol("alice");
    let error = directory.kit_of_key(stranger.certificate()).unwrap_err();
    assert_eq!(error, Error::ForeignAuthority);
    let behind = directory.clone();
    office.revoke("dave");
    let erin = office.enrol("erin");
    assert_eq!(behind.kit_of_key(erin.certificate()).unwrap_err(), Error::NoGrant(user("erin")));
}
