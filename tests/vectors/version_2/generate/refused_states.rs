//! Saved states that must be refused. Each has a good checksum.

use nicbe::*;

use super::Vectors;
use super::forge::{self, flip_from_end, put, put_last};
use super::story::*;
use crate::support::*;
use crate::vectors::version_2::steps::find;

const VERSION: &str = r#"Field("version")"#;
const ORDER: &str = r#"Field("order")"#;
const PARTY: &str = r#"Field("party")"#;
const FLAG: &str = r#"Field("flag")"#;
/// The closed id, with its length byte.
const ID: &[u8] = b"\x85plant";
/// The bars of the gate, the fan and the thief.
const BARS: &[u8] = &[0, 4, 0, 0, 0, 1, 0, 0, 5, 0, 0, 0, 1, 1, 8, 3, 0, 0, 0, 4, 1];

pub fn add(vectors: &mut Vectors, story: &Story) {
    groups(vectors, story);
    members(vectors, story);
    authorities(vectors, story);
    encrypted(vectors, story);
}

fn groups(v: &mut Vectors, story: &Story) {
    let name = "follower";
    let id = find(&v.get(name), ID);
    v.spoil(name, "a closed id in version 1", "Field(\"id length\")", |b| b[0] = 1);
    v.spoil(name, "a closed id of no bytes", "Field(\"id length\")", |b| put(b, id, 6, &[0x80]));
    v.spoil(name, "an open id in version 2", VERSION, |b| {
        b.truncate(id);
        b.extend(b"\x05plant\0");
    });

    let name = "group";
    let open = forge::edit(&story.world.group([]).to_bytes(), |b| {
        b[0] = 2;
        b.extend([0; 8]);
    });
    v.refuse(name, "an open group in version 2", VERSION, open);
    let [cloud, laptop] = ["credential", "credential_expiring"].map(|it| v.get(it)[2..].to_vec());
    let (senders, bars) = (find(&v.get(name), &cloud), find(&v.get(name), BARS));
    v.spoil(name, "a member's grant is forged", "BadSignature(Grant)", |b| {
        b[senders - 4 - 64] ^= 1
    });
    v.spoil(name, "a credential is forged", "BadSignature(Credential)", |b| b[bars - 4 - 64] ^= 1);
    v.spoil(name, "the credentials descend", ORDER, |b| {
        b[senders..][..cloud.len() + laptop.len()].rotate_left(cloud.len());
    });
    v.spoil(name, "the bars descend", ORDER, |b| b[bars..].rotate_left(7));
    v.spoil(name, "a bar on an occupied slot", PARTY, |b| b[bars + 1] = 3);
    v.spoil(name, "a bar past the capacity", PARTY, |b| b[bars + 8] = 7);

    let name = "observer";
    let bars = find(&v.get(name), BARS);
    v.spoil(name, "a bar says less than its evidence", PARTY, |b| b[bars + 13] = 0);
    v.spoil(name, "a sender's evidence is another signature", "Field(\"signature\")", |b| {
        let signature = bars + find(&b[bars..], &cloud[cloud.len() - 64..]);
        b[signature] ^= 1;
    });
    v.spoil("observer_conflict", "a conflict of one credential", "Field(\"conflict\")", |b| {
        // The two are the last evidence but for 31 unseen places.
        let (len, end) = (1 + cloud.len() - 4, b.len() - 31);
        b.copy_within(end - len..end, end - 2 * len);
    });
    // It ends with one told roster, of one member.
    let name = "open_relay";
    v.spoil(name, "version 2 with no told roster", VERSION, |b| put_last(b, 10, &[0; 4]));
    v.spoil(name, "a told roster that was passed", "Field(\"rosters\")", |b| {
        put_last(b, 6, &[0; 4]);
    });
}

fn members(v: &mut Vectors, story: &Story) {
    // It ends with the gate as a former key, that key's share, no channel and no earliest period.
    let name = "open_member";
    let cert = story.gate.public.certificate().to_bytes().len() - 2 - 64 - 97;
    let former = 1 + cert + 1 + 96;
    let end = v.get(name).len() - CHECKSUM_LEN - 5;
    v.spoil(name, "version 2 for its bars alone", VERSION, |b| {
        put(b, end - former - 1, former + 1, &[0])
    });
    v.spoil(name, "a former key's share is negated", "BadShare", |b| b[end - 96] ^= 0x20);
    v.spoil(name, "a former key of form 00", FLAG, |b| b[end - former] = 0);

    let (name, period) = ("member_forgetful", r#"Field("Period")"#);
    v.spoil(name, "period keys and no earliest period", period, |b| put_last(b, 4, &[0]));
    v.spoil(name, "an earliest period before its keys'", period, |b| flip_from_end(b, 1));

    // The thief is a former key, and then the opener of a channel that has seen one run.
    let (name, thief) = ("member", story.thief.credential.to_bytes()[2..].to_vec());
    let bytes = v.get(name);
    let after_former = find(&bytes, &thief) + thief.len();
    let after_opener = after_former + find(&bytes[after_former..], &thief) + thief.len();
    let share = v.get("public_key")[..].rchunks(CHECKSUM_LEN + 96).next().unwrap()[..96].to_vec();
    v.spoil(name, "a former sender with a share", FLAG, |b| {
        put(b, after_former, 1, &[&[1], &share[..]].concat());
    });
    v.spoil(name, "a sender opened a channel with no parcel", FLAG, |b| b[after_opener + 18] = 0);
}

fn authorities(v: &mut Vectors, story: &Story) {
    let name = "authority";
    let fresh = Authority::new(&story.world.params, &mut rng(1)).to_secret_bytes();
    let padded = forge::edit(&fresh, |b| {
        b[0] = 2;
        // Each of six empty records gains two serials, and empty admissions follow.
        b.extend([0; 6 * 8 + 12]);
    });
    v.refuse(name, "version 2 with nothing that needs it", VERSION, padded);
    // The pump's record ends with its id, `since`, `released`, `latest` and `highest`.
    let latest = find(&v.get(name), b"\x04pump") + 5 + 5;
    v.spoil(name, "latest is below the count", "Field(\"Serial\")", |b| b[latest + 3] = 1);
    v.spoil(name, "highest is below latest", "Field(\"Serial\")", |b| b[latest + 7] = 1);
    let second_grant = [&v.get("grant")[2..34], &[0, 1, 0, 0, 0, 2]].concat();
    let serial = find(&v.get(name), &second_grant) + 37;
    v.spoil(name, "two grants for one serial", ORDER, |b| b[serial] = 1);
}

fn encrypted(v: &mut Vectors, story: &Story) {
    // The salt is at 2, the check at 34, the kind at 42 and the length at 43.
    let name = "encrypted_member_waiting";
    let other_key = StorageKey::from_secret_bytes(&[8; 32]);
    let other = story.waiting().to_encrypted_bytes(&other_key, &mut rng(1)).unwrap();
    v.refuse(name, "another storage key", "WrongStorageKey", other);
    v.spoil(name, "the check is changed", "WrongStorageKey", |b| b[34] ^= 1);
    v.spoil(name, "the kind inside is changed", "Authentication", |b| b[42] = 0x39);
    v.spoil(name, "the length is too great", "Truncated", |b| b[43] = 1);
    v.spoil(name, "the tag is changed", "Authentication", |b| flip_from_end(b, 1));
    v.spoil(name, "a trailing byte", "TrailingBytes", |b| b.push(0));
    v.refuse("encrypted_node", "it holds a member", "WrongKind", v.get(name));
}
