//! Keys, grants, credentials, pieces and summaries that must be refused.

use nicbe::*;

use super::Vectors;
use super::forge::{self, FORM, announce, change_of, flip_from_end, put};
use super::membership::spare_authority;
use super::story::*;
use crate::support::*;
use crate::vectors::version_2::first_use::closed_plant;

const VERSION: &str = r#"Field("version")"#;
const FORGED_GRANT: &str = "BadSignature(Grant)";
const FORGED_CREDENTIAL: &str = "BadSignature(Credential)";
const FORGED_PIECE: &str = "BadSignature(Piece)";

pub fn add(vectors: &mut Vectors, story: &Story) {
    grants(vectors, story);
    secret_keys(vectors);
    credentials(vectors, story);
    pieces(vectors, story);
    summaries(vectors);
}

fn yard() -> GroupId {
    GroupId::closed("yard").unwrap()
}

fn grants(v: &mut Vectors, story: &Story) {
    let (mut authority, door) = (spare_authority(story), story.door.public.certificate());
    let valve = authority.grant(&closed_plant(), story.valve.public.certificate()).unwrap();
    let elsewhere = authority.grant(&yard(), door).unwrap();
    let name = "grant";
    v.refuse(name, "it is for another key", "ForeignGrant", valve.to_bytes());
    v.refuse(name, "it is for another group", "NoGrant", elsewhere.to_bytes());
    let digest = v.get(name)[2..34].to_vec();
    let moved = forge::edit(&elsewhere.to_bytes(), |b| put(b, 2, 32, &digest));
    v.refuse(name, "another group's, with this group's digest", FORGED_GRANT, moved);
    v.spoil(name, "its signature is changed", FORGED_GRANT, |b| flip_from_end(b, 64));
    v.spoil(name, "version 1 has no grants", "NotAnObject", |b| b[0] = 1);

    let (name, ungranted) = ("certificate", story.ungranted_door.public.certificate().to_bytes());
    v.refuse(name, "it has no grant", "NoGrant", &ungranted);
    v.refuse(name, "version 2 with no grant", VERSION, [&[2], &ungranted[1..], &[0]].concat());
    v.spoil(name, "version 1 with a grant", "TrailingBytes", |b| b[0] = 1);
    v.spoil(name, "its grant is changed", FORGED_GRANT, |b| flip_from_end(b, 64));
    for (why, keys) in [("its key has left", &story.gate), ("its key is revoked", &story.fan)] {
        v.refuse(name, why, "StaleKey", keys.public.certificate().to_bytes());
    }
    v.spoil("public_key_ungranted", "version 2 with no grant", VERSION, |b| {
        b[0] = 2;
        b.insert(b.len() - 2, 0);
    });
}

fn secret_keys(v: &mut Vectors) {
    // The form of the secrets comes before SK and the seed, and after the grant.
    let form = v.get("secret_key").len() - CHECKSUM_LEN - 32 - 96 - 1;
    let name = "secret_key";
    v.spoil(name, "secrets of form 02", r#"Field("flag")"#, |b| b[form] = 2);
    v.spoil(name, "version 2 with no grant or period keys", VERSION, |b| {
        put(b, form - 97, 97, &[0])
    });

    let (name, a0) = ("secret_key_dated", form + 4);
    v.spoil(name, "period 2^20", r#"Field("Period")"#, |b| put(b, form + 1, 3, &[0x10, 0, 0]));
    v.spoil(name, "another period with a cover of that shape", "KeyMismatch", |b| {
        // The period before has one node, of height 2, in place of the first two.
        let b_20 = b[a0 + 2 * 144..][..96].to_vec();
        put(b, a0 + 144, 144, &b_20);
        b[form + 3] -= 1;
    });
    v.spoil(name, "the first a0 is negated", "KeyMismatch", |b| b[a0] ^= 0x20);
    v.spoil(name, "the first a1 is negated", "KeyMismatch", |b| b[a0 + 96] ^= 0x20);
    let identity = [&[0xc0][..], &[0; 47]].concat();
    v.spoil(name, "an a1 is the identity", "Point", |b| put(b, a0 + 96, 48, &identity));
    v.spoil(name, "a b_j is missing", "Truncated", |b| b.truncate(b.len() - 96));
    // `parcel_dated` is for a period of the last node whose last bit is set.
    v.spoil(name, "a b_j that is used is no point", "Point", |b| {
        let b_20 = b.len() - 32 - 96;
        b[b_20] &= 0x7f;
    });
    v.spoil("sender_key", "a seed of 31 bytes", "Truncated", |b| b.truncate(b.len() - 1));
}

fn credentials(v: &mut Vectors, story: &Story) {
    let (name, key) = ("credential", story.cloud.key.public_key());
    let elsewhere = spare_authority(story).credential(&yard(), user("cloud"), key, None).unwrap();
    let tag = v.get(name)[2..6].to_vec();
    v.refuse(name, "it is for another group", "WrongGroup", elsewhere.to_bytes());
    let moved = forge::edit(&elsewhere.to_bytes(), |b| put(b, 2, 4, &tag));
    v.refuse(name, "another group's, with this group's tag", FORGED_CREDENTIAL, moved);
    v.spoil(name, "sender slot 0", r#"Field("Slot")"#, |b| b[7] = 0);
    v.spoil(name, "sender slot 33", r#"Field("Slot")"#, |b| b[7] = 33);
    v.spoil(name, "serial 0", r#"Field("Serial")"#, |b| b[11] = 0);
    v.spoil(name, "another serial", FORGED_CREDENTIAL, |b| b[11] = 9);
    v.spoil(name, "a key of small order", "Point", |b| put(b, 18, 32, &[0; 32]));
    v.spoil("credential_expiring", "its expiry is stripped", FORGED_CREDENTIAL, |b| {
        let flag = b.len() - 64 - 9;
        put(b, flag, 9, &[0]);
    });
}

fn pieces(v: &mut Vectors, story: &Story) {
    let (name, authority) = ("piece_join", forge::authority_key(story));
    let signing_key = |keys: &Keys| {
        let bytes = keys.secret.to_secret_bytes();
        forge::signing_key(&bytes[bytes.len() - CHECKSUM_LEN - 32..])
    };
    let (door, valve) = (signing_key(&story.door), signing_key(&story.valve));
    let join = change_of(&v.get(name)).to_vec();
    assert_eq!(announce(v, &join, &door), v.get(name), "the control");
    let ungranted = &join[..join.len() - 64];
    let mut in_version_1 = announce(v, ungranted, &door);
    in_version_1[0] = 1;
    v.refuse(name, "a Join in version 1, with no grant", "NoGrant", in_version_1);
    let elsewhere = spare_authority(story).grant(&yard(), story.door.public.certificate());
    let elsewhere = [ungranted, &elsewhere.unwrap().to_bytes()[66..]].concat();
    v.refuse(name, "its grant is for another group", FORGED_GRANT, announce(v, &elsewhere, &door));
    v.refuse(name, "another member signed it", FORGED_PIECE, announce(v, &join, &valve));
    let open = node(&story.world, plant(), &story.door).join_piece();
    v.refuse(name, "it is for the open group of that name", "WrongGroup", open.to_bytes());
    v.spoil(name, "form 06", r#"Field("form")"#, |b| b[FORM] = 6);

    let leave = announce(v, change_of(&v.get("piece_leave")), &authority);
    v.refuse("piece_leave", "the authority signed it", FORGED_PIECE, leave);
    let name = "piece_join_with_share";
    let both = v.get(name);
    let alone = [&both[..FORM], &[0, 0, 6, 0, 0, 0, 1], &both[both.len() - 98..]].concat();
    v.refuse(name, "a share alone in version 2", VERSION, alone);
    v.spoil("piece_revocation", "a member's revocation in version 2", VERSION, |b| b[0] = 2);

    let name = "piece_sender_revocation";
    v.spoil(name, "a sender's revocation in version 1", r#"Field("Slot")"#, |b| b[0] = 1);
    v.spoil(name, "sender slot 33", r#"Field("party")"#, |b| b[FORM + 2] = 33);
    v.spoil(name, "another sender", FORGED_PIECE, |b| b[FORM + 2] = 2);
    let revocation = announce(v, change_of(&v.get(name)), &valve);
    v.refuse(name, "a member signed it", FORGED_PIECE, revocation);

    let name = "piece_credential";
    v.spoil(name, "a credential in version 1", r#"Field("form")"#, |b| b[0] = 1);
    let as_change = announce(v, change_of(&v.get(name)), &authority);
    v.refuse(name, "it is signed as an announcement", FORGED_CREDENTIAL, as_change);
}

fn summaries(v: &mut Vectors) {
    // The part is at 6, the first slot at 12 and the count at 14.
    let (name, part, count) = ("summary_behind", r#"Field("part")"#, r#"Field("count")"#);
    v.spoil(name, "a member's part", part, |b| b[7] = 1);
    v.spoil(name, "it starts at slot 2", part, |b| b[13] = 2);
    v.spoil(name, "it ends with an unseen entry", count, |b| {
        b[14] += 1;
        b.push(0);
    });
    v.spoil(name, "33 entries", count, |b| {
        b[14] = 33;
        put(b, 15, 0, &[0; 31]);
    });
    v.spoil(name, "it wants a share", r#"Field("entry")"#, |b| b[16] += 1);
    v.spoil("summary_no_senders", "no entry", count, |b| put(b, 14, 2, &[0]));
}
