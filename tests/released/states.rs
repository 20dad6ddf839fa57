//! The member and the authority that `ca82c56` saved go on from where they were.

use std::collections::BTreeMap;

use nicbe::migrate::StoredChannel;
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use super::station::storage_key;
use crate::support::site::closed;
use crate::support::{context, rng, slot, user};

const TEXT: &[u8] = b"open 30%";

fn object(name: &str) -> Vec<u8> {
    let file = include_str!("../vectors/v2-recorded/states.json");
    hex::decode(&serde_json::from_str::<BTreeMap<String, String>>(file).unwrap()[name]).unwrap()
}

/// The member before and after it forgot a period.
fn members() -> [Member; 2] {
    let forgetful = Member::from_encrypted_bytes(&object("encrypted_member"), &storage_key());
    [Member::from_secret_bytes(&object("member")), forgetful].map(Result::unwrap)
}

fn open(member: &Member, parcel: &[u8]) -> Result<Vec<u8>> {
    let parcel = Parcel::from_bytes(parcel)?;
    let mut opener = member.unwrap_legacy_parcel(parcel.head(), context(), None)?;
    Ok(opener.open_all(&parcel)?.plaintext().to_vec())
}

#[test]
fn the_member_keeps_its_past_roster_and_what_it_forgot_stays_forgotten() {
    let [member, forgetful] = members();
    let sealed = Sealed::from_bytes(&object("sealed_to_past_roster")).unwrap();
    assert_eq!(member.open_from_any_signer(&sealed, context(), &[]).unwrap().plaintext(), TEXT);
    assert_eq!(open(&member, &object("parcel_forgotten")).unwrap(), TEXT);
    assert!(matches!(open(&forgetful, &object("parcel_forgotten")), Err(Error::Forgotten { .. })));
    assert_eq!(open(&forgetful, &object("parcel_current")).unwrap(), TEXT);
}

#[test]
fn the_packets_of_the_members_channel_open_from_its_old_state() {
    let encrypted =
        StoredChannel::from_encrypted_bytes(&object("encrypted_member"), &storage_key());
    for channels in [StoredChannel::from_secret_bytes(&object("member")), encrypted] {
        let [channel] = &channels.unwrap()[..] else { panic!("it had one channel") };
        for name in ["packet_read", "packet_late", "packet_next"] {
            assert_eq!(channel.open_packet(&object(name)).unwrap().1.plaintext(), TEXT);
        }
    }
}

#[test]
fn the_authority_issues_a_key_that_the_member_takes() {
    let mut authority = Authority::from_secret_bytes(&object("authority")).unwrap();
    let admitted: Vec<_> =
        authority.admitted(&closed()).map(|(_, user)| user.to_string()).collect();
    assert_eq!(admitted, ["pump", "valve", "cloud"]);

    let (public, _) = authority.key_regis_at(slot(2), user("valve"), &mut rng(1)).unwrap();
    assert_eq!(public.certificate().serial().get(), 2);
    let grant = authority.grant(&closed(), public.certificate()).unwrap();
    let public = public.with_grant(&grant).unwrap();
    let departed = PublicKey::from_bytes(&object("public_key_fan")).unwrap();
    assert!(authority.grant(&closed(), departed.certificate()).is_err());

    for mut member in members() {
        member.key_update(KeyUpdate::Replace(&public)).unwrap();
        let draft = Draft::to(member.group().everyone().unwrap()).dated(Period::MAX);
        let parcel = draft.seal(TEXT, context(), &mut rng(2)).unwrap();
        assert_eq!(open(&member, parcel.as_bytes()).unwrap(), TEXT);
    }
}

#[test]
fn the_authority_keeps_out_the_key_of_a_sender_that_it_had_and_now_revokes() {
    let mut authority = Authority::from_secret_bytes(&object("authority")).unwrap();
    let [member, _] = members();
    let key = member.group().senders().next().unwrap().key();
    let empty = Group::new(member.group().params(), authority.key(), closed(), []).unwrap();
    authority.revoke(&empty, &user("cloud")).unwrap();
    let mut authority = Authority::from_secret_bytes(&authority.to_secret_bytes()).unwrap();
    let again = authority.credential(&closed(), user("cloud"), key, None);
    assert!(matches!(again, Err(Error::SignerOut { standing: Standing::Revoked, .. })));
}
