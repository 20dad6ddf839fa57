//! Restoring is one call, and is safe whichever of the two files is behind.

use super::*;

/// Alice and Bob, and then the changes that a backup misses. Gives the files before and after
/// those, and Alice, who has seen them all.
fn lost(seed: u64) -> (Office, Files, Files, Member) {
    let mut office = Office::new(6, seed);
    let mut alice = office.member("alice");
    office.enrol("bob");
    office.enrol("meter");
    office.admit_sender("old cloud");
    let early = office.save();
    office.enrol("carol");
    office.revoke("bob");
    office.replace("meter");
    office.revoke("old cloud");
    office.admit_sender("cloud");
    office.update(&mut alice);
    let late = office.save();
    (office, early, late, alice)
}

fn missing(office: &Office) -> Vec<String> {
    office.registry.missing_keys().map(UserId::to_string).collect()
}

#[test]
fn an_old_secret_learns_everything_from_the_directory() {
    let (before, early, late, mut alice) = lost(1);
    let mut office = Office::restored(&early.secret, &late.directory, 2);
    assert_eq!(office.users(), ["alice", "carol", "cloud", "meter"]);
    assert_eq!(office.kit("alice"), before.kit("alice"));
    assert_eq!(missing(&office), [""; 0]);
    let taken = office.refusal(|registry, rng| registry.enrol(&user("carol"), rng));
    assert_eq!(taken, Error::NameTaken(user("carol")));

    // Bob's slot is free too.
    for name in ["dave", "erin", "frank"] {
        office.enrol(name);
    }
    office.revoke("meter");
    office.revoke("cloud");
    office.update(&mut alice);
    assert_eq!(names(alice.group()), ["alice", "carol", "dave", "erin", "frank"]);
    let files = office.save();
    assert!(files.directory.starts_with(&late.directory));
    Registry::load(&files.secret, &files.directory, &storage()).unwrap();
}

#[test]
fn an_old_directory_learns_the_revocations_and_senders_from_the_secret() {
    let (before, early, late, _) = lost(3);
    let mut office = Office::restored(&late.secret, &early.directory, 4);
    assert_eq!(office.users(), ["alice", "cloud"]);
    assert_eq!(missing(&office), ["meter", "carol"]);

    office.registry.catch_up(&before.kit("carol"), &mut office.rng).unwrap();
    office.replace("meter");
    assert_eq!(office.users(), ["alice", "carol", "cloud", "meter"]);
    assert_eq!(missing(&office), [""; 0]);
}

#[test]
fn when_both_are_behind_nothing_is_undone_and_no_serial_is_used_twice() {
    let (_, early, _, mut alice) = lost(5);
    let mut office = Office::restored(&early.secret, &early.directory, 6);
    office.enrol("dave");
    office.update(&mut alice);
    assert_eq!(names(alice.group()), ["alice", "carol", "cloud", "dave", "meter"]);

    // The revocation covers a replacement that this registry has never heard of.
    office.revoke("meter");
    // Carol's slot goes last, to a key that supersedes hers and is not in conflict with it.
    for name in ["erin", "frank", "grace"] {
        office.enrol(name);
    }
    office.update(&mut alice);
    assert_eq!(names(alice.group()), ["alice", "cloud", "dave", "erin", "frank", "grace"]);
    assert!(alice.is_ready());
}

#[test]
fn kits_that_the_lost_registry_made_fill_the_gap() {
    let (before, early, _, _) = lost(7);
    let mut office = Office::restored(&early.secret, &early.directory, 8);
    office.registry.catch_up(&before.kit("cloud"), &mut office.rng).unwrap();
    assert_eq!(office.users(), ["alice", "cloud"]);
    assert_eq!(missing(&office), ["meter", "carol"]);
    for name in ["meter", "carol", "carol"] {
        office.registry.catch_up(&before.kit(name), &mut office.rng).unwrap();
    }
    assert_eq!(office.group().roster_id(), before.group().roster_id());

    let mut foreign = Office::new(6, 9);
    foreign.enrol("mallory");
    let error = office.refusal(|registry, rng| registry.catch_up(&foreign.kit("mallory"), rng));
    assert_eq!(error, Error::ForeignAuthority);
}

#[test]
fn a_second_restore_from_one_backup_skips_what_the_first_may_have_used() {
    let backup = Office::new(1, 10).save();
    let mut first = Office::restored(&backup.secret, &backup.directory, 11);
    let copy = first.save().directory;
    let lost = first.enrol("alice");
    let next = Office::restored(&backup.secret, &copy, 12).enrol("bob");
    assert!(next.certificate().serial() > lost.certificate().serial());
}

#[test]
fn a_torn_last_write_is_dropped_but_damage_hides_nothing() {
    let mut office = Office::new(2, 13);
    office.enrol("alice");
    let saved = office.save();
    office.revoke("alice");
    let whole = office.save().directory;
    for len in [1, 4, 8, 30, whole.len() - saved.directory.len() - 1] {
        let torn = &whole[..saved.directory.len() + len];
        assert_eq!(Office::restored(&saved.secret, torn, 14).users(), ["alice"]);
    }
    for at in saved.directory.len()..whole.len() {
        let mut damaged = whole.clone();
        damaged[at] ^= 1;
        assert!(Registry::restore(&saved.secret, &damaged, &storage()).is_err(), "byte {at}");
    }
}
