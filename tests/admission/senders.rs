//! Outside senders: their credentials, replacement and expiry.

use nicbe::net::{Event, Piece, Timestamp};
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use crate::support::site::{COMMAND, Site, closed, out, refused, seal};
use crate::support::*;

/// A command from a sender that only the cloud's view has heard of, with and without its
/// credential.
fn from_newcomer(site: &mut Site, name: &str, expires: Option<u64>) -> (Credential, [Parcel; 2]) {
    let key = SenderKey::new(&mut site.world.rng);
    let credential = site.world.credential(name, &key, expires);
    site.cloud.apply(&Piece::from(&credential)).unwrap();
    let draft = site.draft().signed_by_sender(&key);
    (credential, [seal(&draft), seal(&draft.attaching_signer())])
}

#[test]
fn a_reader_that_lacks_a_credential_needs_it_attached_or_spread() {
    let mut site = Site::new();
    let (credential, [named, attached]) = from_newcomer(&mut site, "console", None);
    let Err(Error::MissingKeys { signer, .. }) = site.obey(&named) else { panic!() };
    assert_eq!(signer, Some(Party::Sender(credential.slot())));
    assert_eq!(site.obey(&attached), Ok(Standing::Sender));

    let piece = Piece::from(&Credential::from_bytes(&credential.to_bytes()).unwrap());
    assert_eq!((Some(piece.party()), piece.user()), (signer, Some(&user("console"))));
    assert_eq!(site.spread(&piece), [Event::SenderAdmitted(credential)]);
    assert_eq!(site.obey(&named), Ok(Standing::Sender));
    assert_eq!(site.spread(&piece), []);
}

#[test]
fn a_revocation_that_overtakes_its_credential_still_holds() {
    let mut site = Site::new();
    let (credential, parcels) = from_newcomer(&mut site, "console", None);
    let revocation = site.world.ban("console");
    assert!(matches!(
        site.spread(&revocation)[..],
        [Event::SenderRevoked { credential: None, .. }]
    ));
    assert_eq!(refused(&site.spread(&Piece::from(&credential))).2, Standing::Revoked);
    for parcel in &parcels {
        assert_eq!(out(site.obey(parcel)), Standing::Revoked);
    }
}

#[test]
fn a_new_credential_supersedes_the_senders_old_key() {
    let mut site = Site::new();
    let old = site.command();
    let (credential, [new, _]) = from_newcomer(&mut site, "cloud", None);
    let no_credential =
        site.draft().signed_by_sender(&site.cloud_key).seal(b"", context(), &mut rng(1));
    assert_eq!(no_credential, Err(Error::NoCredential));

    site.spread(&Piece::from(&credential));
    assert_eq!(
        (site.obey(&new), out(site.obey(&old))),
        (Ok(Standing::Sender), Standing::Superseded)
    );
    assert_eq!(site.read_anyway(&old).standing(), Some(Standing::Superseded));
    assert_eq!(refused(&site.spread(&Piece::from(&site.credential))).2, Standing::Superseded);
}

#[test]
fn two_credentials_with_one_serial_put_each_other_out() {
    let mut site = Site::new();
    let mut lost = site.world.restored();
    let (_, [_, attached]) = from_newcomer(&mut site, "console", None);
    let twin = lost.credential("twin", &SenderKey::new(&mut rng(1)), None);
    site.pump.apply(&Piece::from(&twin)).unwrap();
    assert_eq!(out(site.obey(&attached)), Standing::Superseded);
}

#[test]
fn forged_and_foreign_credentials_change_nothing_by_any_route() {
    let mut site = Site::new();
    let thief = SenderKey::new(&mut rng(1));
    let tag = site.pump.group().tag();
    let (genuine, [_, attached]) = from_newcomer(&mut site, "console", Some(9));
    let edit = |bytes: &[u8], old: &[u8], new: &[u8]| {
        let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
        [&bytes[..at], new, &bytes[at + old.len()..]].concat()
    };
    let bad = Error::BadSignature(Kind::Credential);
    let mut forgeries = Vec::new();
    for (old, new) in [
        (&genuine.key().as_bytes()[..], &thief.public_key().as_bytes()[..]),
        (b"console", b"manager"),
        (&9u64.to_be_bytes(), &u64::MAX.to_be_bytes()),
    ] {
        forgeries.push((edit(&genuine.to_bytes(), old, new), bad.clone()));
        let parcel = Parcel::from_bytes(&edit(attached.as_bytes(), old, new)).unwrap();
        assert_eq!(site.obey(&parcel), Err(bad.clone()));
    }
    let office = GroupId::closed("office").unwrap();
    for foreign in [
        site.world.authority.credential(&office, user("thief"), thief.public_key(), None).unwrap(),
        World::with_params(&site.world.params, 2).credential("thief", &thief, None),
    ] {
        let bytes = foreign.to_bytes();
        forgeries.push((edit(&bytes, &bytes[2..6], tag.as_bytes()), bad.clone()));
        forgeries.push((bytes, Error::WrongGroup));
    }

    let mut group = site.pump.group().clone();
    for (bytes, error) in forgeries {
        let credential = Credential::from_bytes(&bytes).unwrap();
        assert_eq!(site.refusal(&Piece::from(&credential).to_bytes()), error);
        assert_eq!(group.key_update(KeyUpdate::AdmitSender(&credential)), Err(error));
    }
    assert_eq!(group.to_bytes(), site.pump.group().to_bytes());
}

#[test]
fn only_the_authority_revokes_a_sender_and_only_in_the_group_that_it_names() {
    let mut site = Site::new();
    let mut rogue = World::with_params(&site.world.params, 2);
    rogue.credential("cloud", &site.cloud_key, None);
    let mut revocation = rogue.ban("cloud").to_bytes();
    revocation[2..6].copy_from_slice(site.pump.group().tag().as_bytes());
    assert_eq!(site.refusal(&revocation), Error::BadSignature(Kind::Piece));

    // The same slot among members is another place.
    let mut revocation = site.world.ban("cloud").to_bytes();
    revocation[7] ^= 0x08;
    revocation[0] = 1;
    assert_eq!(Piece::from_bytes(&revocation).unwrap().party(), Party::Member(slot(1)));
    assert_eq!(site.refusal(&revocation), Error::BadSignature(Kind::Piece));
}

#[test]
fn an_open_group_has_no_senders() {
    let mut site = Site::new();
    let key = site.cloud_key.public_key();
    assert_eq!(
        site.world.authority.credential(&plant(), user("cloud"), key, None),
        Err(Error::OpenGroup)
    );
    let mut open =
        net::Observer::new(&site.world.params, site.world.authority.key(), plant()).unwrap();
    let mut bytes = site.credential.to_bytes();
    bytes[2..6].copy_from_slice(open.group().tag().as_bytes());
    let relabelled = Credential::from_bytes(&bytes).unwrap();
    assert_eq!(open.apply(&Piece::from(&relabelled)), Err(Error::OpenGroup));
    assert_eq!(
        open.group().clone().key_update(KeyUpdate::AdmitSender(&relabelled)),
        Err(Error::OpenGroup)
    );
}

#[test]
fn key_update_admits_and_revokes_a_sender_for_good() {
    let site = Site::new();
    let command = site.command();
    let valve = &site.valve_keys.secret;
    let keys = [site.pump.public_key()];
    let mut member = key_derive(&site.world.params, closed(), valve, keys, &mut rng(1)).unwrap();
    let admit = KeyUpdate::AdmitSender(&site.credential);
    let slot = site.credential.slot();
    assert_eq!(member.key_update(KeyUpdate::RevokeSender(slot)), Err(Error::SlotVacant(slot)));
    member.key_update(admit).unwrap();
    assert_eq!(member.open_parcel(&command, context()).unwrap().plaintext(), COMMAND);

    member.key_update(KeyUpdate::RevokeSender(slot)).unwrap();
    let mut member = Member::from_secret_bytes(&member.to_secret_bytes()).unwrap();
    assert_eq!(out(member.open_parcel(&command, context())), Standing::Revoked);
    assert_eq!(out(member.key_update(admit)), Standing::Revoked);
}

#[test]
fn a_credential_that_expires_is_judged_by_the_time_that_the_reader_is_told() {
    let mut site = Site::new();
    let (credential, parcels) = from_newcomer(&mut site, "console", Some(1000));
    site.spread(&Piece::from(&credential));
    for parcel in &parcels {
        // A restart loses the time, since a stale one would let an expired credential in.
        site.restart_pump();
        assert_eq!(site.obey(parcel), Err(Error::TimeNeeded));
        assert_eq!(site.read_anyway(parcel).standing(), Some(Standing::Unknown));
        assert_eq!(site.obey(&site.command()), Ok(Standing::Sender));

        site.pump.set_time(Timestamp::from_secs(1000));
        assert_eq!(out(site.obey(parcel)), Standing::Expired);
        assert_eq!(site.read_anyway(parcel).standing(), Some(Standing::Expired));
        site.pump.set_time(Timestamp::from_secs(999));
        assert_eq!(site.obey(parcel), Ok(Standing::Sender));
    }
}

#[test]
fn one_key_and_one_signature_serve_groups_that_revoke_it_separately() {
    let mut site = Site::new();
    let office = GroupId::closed("office").unwrap();
    let keys = site.world.granted(&office, &site.valve_keys);
    let mut clerk = site.world.node_in(&office, &keys).unwrap();
    let key = site.cloud_key.public_key();
    let credential = site.world.authority.credential(&office, user("cloud"), key, None).unwrap();
    clerk.apply(&Piece::from(&credential)).unwrap();

    let draft: Draft<'_> = site.draft().and_to(clerk.group().everyone().unwrap());
    let unsigned = seal(&draft);
    let parcel = seal(&draft.signed_by_sender(&site.cloud_key));
    assert_eq!(parcel.as_bytes().len() - unsigned.as_bytes().len(), 64 + 2 * 6);
    assert_eq!(site.obey(&parcel), Ok(Standing::Sender));

    let revocation = site.world.ban("cloud");
    site.spread(&revocation);
    assert_eq!(clerk.apply(&revocation), Err(Error::WrongGroup));
    assert_eq!(out(site.obey(&parcel)), Standing::Revoked);
    assert_eq!(clerk.member().open_parcel(&parcel, context()).unwrap().plaintext(), COMMAND);
}

#[test]
fn a_clock_that_has_lost_the_time_does_not_revive_a_credential() {
    let mut site = Site::new();
    let (credential, parcels) = from_newcomer(&mut site, "console", Some(1_900_000_000));
    site.spread(&Piece::from(&credential));
    site.pump.set_time(Timestamp::from_secs(1_899_999_999));
    assert_eq!(site.obey(&parcels[0]), Ok(Standing::Sender));
    // 1970 and 2000.
    for seconds in [5, 946_684_805] {
        site.pump.set_time(Timestamp::from_secs(seconds));
        assert_eq!(site.obey(&parcels[0]), Err(Error::TimeNeeded));
    }
}
