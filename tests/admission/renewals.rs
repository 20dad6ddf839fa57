//! Revoking a sender covers the credentials for its key that the reader has not seen.

use nicbe::net::Piece;
use nicbe::parcel::Parcel;
use nicbe::*;

use crate::support::site::{COMMAND, Site, closed, out, seal};
use crate::support::*;

/// The valve as a plain member, which has admitted the cloud's first credential and revoked it.
fn member_that_revoked_the_cloud(site: &Site) -> Member {
    let keys = [site.pump.public_key()];
    let secret = &site.valve_keys.secret;
    let mut member = key_derive(&site.world.params, closed(), secret, keys, &mut rng(1)).unwrap();
    member.key_update(KeyUpdate::AdmitSender(&site.credential)).unwrap();
    member.key_update(KeyUpdate::RevokeSender(site.credential.slot())).unwrap();
    member
}

/// A new credential for the cloud's key, and a command that carries it. Only the cloud has seen it.
fn renew(site: &mut Site, name: &str) -> (Credential, Parcel) {
    let credential = site.world.credential(name, &site.cloud_key, None);
    site.cloud.apply(&Piece::from(&credential)).unwrap();
    (credential, seal(&site.draft().signed_by_sender(&site.cloud_key).attaching_signer()))
}

#[test]
fn key_update_covers_an_unseen_renewal_under_any_name_and_after_any_restart() {
    for name in ["cloud", "alias"] {
        let mut site = Site::new();
        let (renewal, command) = renew(&mut site, name);
        let member = member_that_revoked_the_cloud(&site);

        let storage_key = StorageKey::new(&mut rng(2));
        let encrypted = member.to_encrypted_bytes(&storage_key, &mut rng(3)).unwrap();
        let mut group = Group::from_bytes(&member.group().to_bytes(), member.group().authority());
        let group = group.as_mut().unwrap();
        assert_eq!(out(group.key_update(KeyUpdate::AdmitSender(&renewal))), Standing::Revoked);
        let keys = [site.pump.public_key()];
        let secret = &site.valve_keys.secret;
        for mut member in [
            Member::from_secret_bytes(&member.to_secret_bytes()).unwrap(),
            Member::from_encrypted_bytes(&encrypted, &storage_key).unwrap(),
            Member::join(&site.world.params, group, secret, keys, &mut rng(4)).unwrap(),
            member,
        ] {
            assert_eq!(out(member.open_parcel(&command, context())), Standing::Revoked);
            assert_eq!(out(member.key_update(KeyUpdate::AdmitSender(&renewal))), Standing::Revoked);
        }
    }
}

#[test]
fn a_group_covers_an_unseen_renewal_by_itself() {
    let mut site = Site::new();
    let mut group = site.cloud.group().clone();
    let (renewal, _) = renew(&mut site, "cloud");
    group.key_update(KeyUpdate::RevokeSender(site.credential.slot())).unwrap();
    assert_eq!(out(group.key_update(KeyUpdate::AdmitSender(&renewal))), Standing::Revoked);
}

#[test]
fn the_key_stays_out_through_later_changes_and_its_slot_takes_a_new_key() {
    let mut site = Site::new();
    let (_, from_old_key) = renew(&mut site, "alias");
    let mut member = member_that_revoked_the_cloud(&site);
    let new_key = SenderKey::new(&mut rng(2));
    let successor = site.world.credential("cloud", &new_key, None);
    assert_eq!(successor.slot(), site.credential.slot());
    site.cloud.apply(&Piece::from(&successor)).unwrap();
    let from_new_key = seal(&site.draft().signed_by_sender(&new_key));

    member.key_update(KeyUpdate::AdmitSender(&successor)).unwrap();
    member.key_update(KeyUpdate::Join(&site.world.admit("meter").public)).unwrap();
    member.erase_past();
    assert_eq!(member.open_parcel(&from_new_key, context()).unwrap().plaintext(), COMMAND);
    assert_eq!(out(member.open_parcel(&from_old_key, context())), Standing::Revoked);
}

#[test]
fn the_authoritys_revocation_covers_a_renewal_that_a_node_has_not_seen() {
    for name in ["cloud", "alias"] {
        let mut site = Site::new();
        let (renewal, command) = renew(&mut site, name);
        assert_eq!(site.obey(&command), Ok(Standing::Sender));
        for piece in site.world.authority.revoke(site.pump.group(), &user("cloud")).unwrap() {
            site.pump.apply(&piece).unwrap();
        }
        site.pump.apply(&Piece::from(&renewal)).unwrap();
        site.restart_pump();
        assert_eq!(out(site.obey(&command)), Standing::Revoked);
    }
}
