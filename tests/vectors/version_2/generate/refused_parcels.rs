//! Parcels, repairs and channels that must be refused.

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use ed25519_dalek::Signer;
use nicbe::channel::Channel;
use nicbe::parcel::Draft;
use nicbe::*;

use super::Vectors;
use super::forge::{self, edit_head, flip_from_end, put, varint};
use super::membership::spare_authority;
use super::story::*;
use crate::support::*;
use crate::vectors::version_2::first_use::{NOW, TEXT, closed_plant};

// Places in an undated head with one part, from its flags.
const TAG: usize = 33;
const FORM: usize = 37;
const BASE: usize = 38;
const LEN: usize = 39;
/// After one byte of slots.
const KEYS_TAG: usize = 41;
const SIGNATORY: usize = 45;
/// In a head with several parts, where T is.
const TOTAL: usize = 33;

const RECIPIENTS: &str = r#"Field("recipients")"#;
const AUTHOR: &str = r#"Field("author")"#;
const COUNT: &str = r#"Field("count")"#;
const ORDER: &str = r#"Field("order")"#;

pub fn add(vectors: &mut Vectors, story: &Story) {
    heads(vectors);
    slots(vectors);
    trees(vectors);
    signers(vectors, story);
    audiences_and_dates(vectors, story);
    bodies(vectors);
    repairs(vectors);
    channels(vectors, story);
}

/// Puts `new` in place of the `len` bytes at `start` of the head.
fn head(v: &mut Vectors, name: &str, why: &str, error: &str, at: (usize, usize, &[u8])) {
    let (start, len, new) = at;
    v.refuse(name, why, error, edit_head(&v.get(name), |head| put(head, start, len, new)));
}

/// Changes the byte that is this far from the end of the head.
fn flip(v: &mut Vectors, name: &str, why: &str, error: &str, distance: usize) {
    v.refuse(name, why, error, edit_head(&v.get(name), |head| flip_from_end(head, distance)));
}

fn heads(v: &mut Vectors) {
    let name = "parcel";
    v.spoil(name, "version 1 has no parcels", "NotAnObject", |b| b[0] = 1);
    v.spoil(name, "version 3", "UnsupportedVersion", |b| b[0] = 3);
    v.spoil(name, "the length is one too many", r#"Field("length")"#, |b| b[2] += 1);
    v.spoil(name, "the length is one too few", r#"Field("length")"#, |b| b[2] -= 1);
    v.spoil(name, "the length has a needless byte", "varint", |b| put(b, 3, 1, &[0x81, 0]));
    v.spoil(name, "the head passes 4 MiB", "TooLong", |b| put(b, 2, 2, &varint(4 << 20)));
    head(v, name, "an unknown flag", r#"Field("flag")"#, (0, 1, &[8]));
    head(v, name, "another commitment", "Commitment", (1, 4, &[0; 4]));
    head(v, name, "another group's tag", "WrongGroup", (TAG, 4, &[0; 4]));
    head(v, name, "another keys_tag", "NotARecipient", (KEYS_TAG, 4, &[0; 4]));
    let identity = [&[0xc0][..], &[0; 47]].concat();
    head(v, name, "C1 is the identity", "Point", (SIGNATORY, 48, &identity));
    head(v, name, "C2 is the identity", "Point", (SIGNATORY + 48, 48, &identity));
    let negated = edit_head(&v.get(name), |head| head[SIGNATORY] ^= 0x20);
    v.refuse(name, "C1 is negated", "Commitment", negated);
    flip(v, name, "the padded key is changed", "Commitment", 1);
}

fn slots(v: &mut Vectors) {
    for (why, error, start, len, new) in [
        ("layout 3", RECIPIENTS, FORM, 1, &[3][..]),
        ("a form with bit 5", AUTHOR, FORM, 1, &[0x20]),
        ("a named signer in an unsigned parcel", AUTHOR, FORM, 1, &[8]),
        ("inexact, though the serials are exact", RECIPIENTS, FORM, 1, &[4]),
        ("base 0", r#"Field("Serial")"#, BASE, 1, &[0]),
        ("base 2^32", r#"Field("Serial")"#, BASE, 1, &varint(1 << 32)),
        ("a base above the reader's serials", "NotARecipient", BASE, 1, &[3]),
        ("no recipient", RECIPIENTS, LEN, 2, &[0]),
        ("257 bytes of slots", RECIPIENTS, LEN, 1, &varint(257)),
        ("a bitmap that ends in 00", RECIPIENTS, LEN, 2, &[2, 1, 0]),
        ("a slot past the capacity", RECIPIENTS, LEN, 2, &[1, 0x41]),
        ("two bits a slot, though every offset is 0", RECIPIENTS, FORM, 1, &[1]),
        ("no offset is 0", RECIPIENTS, FORM, 4, &[1, 1, 1, 2]),
        ("a list, though the bitmap is shorter", RECIPIENTS, FORM, 4, &[2, 2, 2, 0, 4]),
    ] {
        head(v, "parcel", why, error, (start, len, new));
    }
    for (why, new) in [
        ("two bits a slot, though the list is shorter", &[1, 1, 5, 0, 0, 1, 0, 2][..]),
        ("a list that descends", &[2, 1, 4, 0, 69, 0, 36]),
        ("a list that repeats a slot", &[2, 1, 4, 0, 68, 0, 69]),
        ("offset 3 in a list", &[2, 1, 4, 0, 36, 0, 71]),
        ("slot 0 in a list", &[2, 1, 4, 0, 0, 0, 69]),
        ("slot 1,025 in a list", &[2, 1, 4, 0, 36, 0x10, 5]),
        ("a list of odd length", &[2, 1, 5, 0, 36, 0, 69, 0]),
    ] {
        head(v, "parcel_list", why, RECIPIENTS, (FORM, 7, new));
    }
    head(v, "parcel_inexact", "exact, though a serial is not", "MissingKeys", (FORM, 1, &[1]));
}

fn trees(v: &mut Vectors) {
    for (why, error, start, new) in [
        ("several, with T = 1", COUNT, TOTAL, &[1][..]),
        ("T = 4,097", COUNT, TOTAL, &varint(4097)),
        ("another T with as many gaps", "Commitment", TOTAL, &[6]),
        ("m = 0", COUNT, TOTAL + 1, &[0]),
        ("m > T", COUNT, TOTAL + 1, &[6]),
        ("a place that is T", ORDER, TOTAL + 2, &[5]),
        ("another place with as many gaps", "Commitment", TOTAL + 2, &[3]),
    ] {
        head(v, "parcel_cut", why, error, (start, 1, new));
    }
    flip(v, "parcel_cut", "a gap's hash is changed", "Commitment", 1);

    // The five items are equally long.
    let item = |head: &[u8]| (head.len() - TOTAL - 2) / 5;
    let several = v.get("parcel_several");
    let mut refuse = |why, error, edit: &dyn Fn(&mut Vec<u8>, usize)| {
        let bytes = edit_head(&several, |head| {
            let len = item(head);
            edit(head, len);
        });
        v.refuse("parcel_several", why, error, bytes);
    };
    refuse("another group's leaf is changed", "Commitment", &|h, _| flip_from_end(h, 1));
    refuse("the reader's leaf is changed", "Commitment", &|h, n| flip_from_end(h, 2 * n + 1));
    refuse("two items change places", "Commitment", &|h, n| h[TOTAL + 2..][..2 * n].rotate_left(n));
    refuse("five parts name the reader", COUNT, &|h, n| {
        let own = h[TOTAL + 2 + 2 * n..][..n].repeat(5);
        put(h, TOTAL + 2, 5 * n, &own);
    });
    refuse("two parts have one place", ORDER, &|h, n| {
        let own = [&[2], &h[TOTAL + 2 + 2 * n..][..n]].concat();
        put(h, TOTAL + 1, 1 + 5 * n, &[&[2][..], &own, &own, &[0; 64]].concat());
    });
}

fn signers(v: &mut Vectors, story: &Story) {
    let name = "parcel_signed";
    head(v, name, "signed, with no signatory", AUTHOR, (FORM, 1, &[0]));
    head(v, name, "both named and attached", AUTHOR, (FORM, 1, &[24]));
    head(v, name, "sender slot 33", r#"Field("party")"#, (SIGNATORY, 2, &[8, 33]));
    head(v, name, "it names another member", "Commitment", (SIGNATORY, 6, &[0, 3, 0, 0, 0, 5]));
    head(v, name, "it names an unknown key", "MissingKeys", (SIGNATORY + 5, 1, &[9]));
    let stripped = edit_head(&v.get(name), |head| {
        (head[0], head[FORM]) = (0, 0);
        put(head, SIGNATORY, 6, &[]);
    });
    v.refuse(name, "its signature is stripped", "Commitment", &stripped[..stripped.len() - 64]);

    // An attachment ends in a grant or a credential's signature, and a wrap has 128 bytes.
    let name = "parcel_attached_certificate";
    flip(v, name, "the grant is forged", "BadSignature(Grant)", 128 + 64);
    head(v, name, "an attachment of 513 bytes", AUTHOR, (SIGNATORY, 2, &varint(513)));
    head(v, name, "an attachment of form 02", r#"Field("flag")"#, (SIGNATORY + 2, 1, &[2]));
    let resized = |change: isize| {
        edit_head(&v.get(name), |head| {
            let (len, wrap) = (head.len() - SIGNATORY - 2 - 128, head.split_off(head.len() - 128));
            put(head, SIGNATORY, 2, &varint(len.saturating_add_signed(change)));
            head.resize(head.len().saturating_add_signed(change), 0);
            head.extend(wrap);
        })
    };
    let (ungranted, extended) = (resized(-64), resized(1));
    v.refuse(name, "the certificate has no grant", "Truncated", ungranted);
    v.refuse(name, "the attachment has a byte left over", "TrailingBytes", extended);
    let name = "parcel_attached_credential";
    flip(v, name, "the credential is forged", "BadSignature(Credential)", 128 + 64);

    let mut stale = story.before.clone();
    let key = story.phone.key.public_key();
    let expired = spare_authority(story).credential(&closed_plant(), user("phone"), key, Some(NOW));
    stale.key_update(KeyUpdate::AdmitSender(&expired.unwrap())).unwrap();
    let to = || Draft::to(stale.only([user("pump")]).unwrap());
    let (thief, phone) = (&story.thief.key, &story.phone.key);
    for (why, standing, draft) in [
        ("its signer has left", "Superseded", to().signed_by(&story.gate.secret)),
        ("its signer is a revoked member", "Revoked", to().signed_by(&story.fan.secret)),
        ("its signer is a revoked sender", "Revoked", to().signed_by_sender(thief)),
        ("a revoked sender, attached", "Revoked", to().signed_by_sender(thief).attaching_signer()),
        ("it expires at this second", "Expired", to().signed_by_sender(phone).attaching_signer()),
    ] {
        v.refuse("parcel_signed", why, &format!("standing: {standing}"), seal(draft, 1).as_bytes());
    }
}

fn audiences_and_dates(v: &mut Vectors, story: &Story) {
    let to = || story.to(&["pump"]);
    let other = to().seal(TEXT, Context::new("telemetry"), &mut rng(1)).unwrap();
    v.refuse("parcel", "another context", "Commitment", other.as_bytes());
    v.refuse(
        "parcel",
        "it is for the valve",
        "NotARecipient",
        seal(story.to(&["valve"]), 1).as_bytes(),
    );
    let mut ahead = story.observer.group().clone();
    ahead.key_update(KeyUpdate::Join(&story.door.public)).unwrap();
    let parcel = seal(Draft::to(ahead.everyone().unwrap()), 1);
    v.refuse("parcel", "the reader lacks a recipient's key", "MissingKeys", parcel.as_bytes());

    let name = "parcel_earliest";
    v.refuse(name, "undated, for a reader that forgets", "Undated", seal(to(), 1).as_bytes());
    let parcel = seal(to().dated(hour(EARLIEST - 1)), 1);
    v.refuse(name, "the last period that is forgotten", "Forgotten", parcel.as_bytes());
    head(v, name, "period 2^20", r#"Field("Period")"#, (1, 3, &[0x10, 0, 0]));
    head(v, name, "another period", "Commitment", (1, 3, &[0x0f, 0xff, 0xff]));
    let (c3, identity) = (SIGNATORY + 3 + 96, [&[0xc0][..], &[0; 95]].concat());
    head(v, name, "C3 is the identity", "Point", (c3, 96, &identity));
    let negated = edit_head(&v.get(name), |head| head[c3] ^= 0x20);
    v.refuse(name, "C3 is negated", "Commitment", negated);
    let undated = edit_head(&v.get(name), |head| {
        put(head, c3, 96, &[]);
        put(head, 0, 4, &[0]);
    });
    v.refuse("parcel", "its date is stripped", "Commitment", undated);
}

/// The signed object with another chunk for its body, which only its sender could sign.
fn with_chunk(v: &Vectors, name: &str, text: &[u8], last: u8, is_signed_again: bool) -> Vec<u8> {
    let value = |step| hex::decode(&v.values[&format!("{name}.{step}")]).unwrap();
    let bytes = v.get(name);
    let head = &bytes[..4 + usize::from(bytes[2] & 0x7f) + (usize::from(bytes[3]) << 7)];
    let (mut nonce, mut chunk) = ([0; 12], text.to_vec());
    nonce[11] = last;
    let cipher = ChaCha20Poly1305::new_from_slice(&value("body_key")).unwrap();
    let tag = cipher.encrypt_inout_detached(&nonce.into(), &[], (&mut chunk[..]).into());
    chunk.extend(tag.unwrap());
    let signed = hash("parcel signature", &[&value("binding"), &head[5..37], &nonce, &chunk]);
    let signature = forge::signing_key(&v.get("sender_key")[2..]).sign(&signed).to_bytes();
    let signature = if is_signed_again { &signature } else { &bytes[bytes.len() - 64..] };
    [head, &chunk, signature].concat()
}

fn bodies(v: &mut Vectors) {
    let name = "parcel";
    v.spoil(name, "the tag is changed", "Authentication", |b| flip_from_end(b, 1));
    v.spoil(name, "the ciphertext is changed", "Authentication", |b| flip_from_end(b, 17));
    v.spoil(name, "a byte is cut off", "Authentication", |b| b.truncate(b.len() - 1));
    v.spoil(name, "a byte is added", "Authentication", |b| b.push(0));
    v.spoil(name, "a body of 15 bytes", "Truncated", |b| b.truncate(b.len() - 9));
    let (name, forged) = ("parcel_cut", "BadSignature(Parcel)");
    assert_eq!(with_chunk(v, name, TEXT, 1, true), v.get(name), "the control");
    v.spoil(name, "the signature is changed", forged, |b| flip_from_end(b, 64));
    v.spoil(name, "a signed body of 79 bytes", "Truncated", |b| b.truncate(b.len() - 9));
    let rewritten = with_chunk(v, name, b"open 99%", 1, false);
    v.refuse(name, "a recipient has written another chunk", forged, rewritten);
    v.refuse(name, "a short chunk not marked last", forged, with_chunk(v, name, TEXT, 0, true));
    let why = "it ends after a full chunk";
    v.spoil("parcel_long", why, "Truncated", |b| b.truncate(b.len() - 8 - 80));
}

fn repairs(v: &mut Vectors) {
    // The request ends with its flag at 12, and `dated` follows it.
    let (name, wrong) = ("repair", "WrongRepair");
    v.spoil(name, "another group", wrong, |b| b[2] ^= 1);
    v.spoil(name, "another parcel", wrong, |b| b[6] ^= 1);
    v.spoil(name, "another slot", wrong, |b| b[11] = 2);
    v.spoil(name, "it lacks the signer that it claims", "Truncated", |b| b[12] = 1);
    v.spoil(name, "the padded key is changed", "Commitment", |b| flip_from_end(b, 2));
    v.spoil(name, "C1 is not a point", "Point", |b| b[14] &= 0x7f);
    v.spoil(name, "a trailing byte", "TrailingBytes", |b| b.push(0));
    let c3 = v.get("repair_dated")[110..206].to_vec();
    v.spoil(name, "dated, for an undated parcel", wrong, |b| {
        b[13] = 1;
        put(b, 110, 0, &c3);
    });
    v.spoil("repair_dated", "undated, for a dated parcel", wrong, |b| {
        b[13] = 0;
        put(b, 110, 96, &[]);
    });
    for (why, error, outliers) in [
        ("the outlier is left out", RECIPIENTS, &[0][..]),
        ("the outlier has another serial that fits", "Commitment", &[1, 0, 3, 0, 0, 0, 8]),
        ("the outlier has a serial that does not fit", RECIPIENTS, &[1, 0, 3, 0, 0, 0, 6]),
        ("an outlier that is no recipient", wrong, &[2, 0, 3, 0, 0, 0, 5, 0, 4, 0, 0, 0, 5]),
        ("an outlier that the offsets give", wrong, &[2, 0, 2, 0, 0, 0, 1, 0, 3, 0, 0, 0, 5]),
        ("an outlier twice", ORDER, &[2, 0, 3, 0, 0, 0, 5, 0, 3, 0, 0, 0, 5]),
        ("1,025 outliers", COUNT, &varint(1025)),
    ] {
        v.spoil("repair_with_outlier", why, error, |b| put(b, 142, 7, outliers));
    }
    let forged = "BadSignature(Credential)";
    v.spoil("repair_with_signer", "the signer is forged", forged, |b| flip_from_end(b, 64));

    let name = "repair_request";
    v.spoil(name, "another group", "WrongGroup", |b| b[2] ^= 1);
    v.spoil(name, "another parcel", wrong, |b| b[6] ^= 1);
    v.spoil(name, "a member that is no recipient", "NotARecipient", |b| b[11] = 3);
    v.spoil(name, "a flag of 2", r#"Field("flag")"#, |b| b[12] = 2);
}

fn channels(v: &mut Vectors, story: &Story) {
    let (name, mode) = ("opening", r#"Field("mode")"#);
    assert_eq!(with_chunk(v, name, &[1], 1, true), v.get(name), "the control");
    v.refuse(name, "mode 02", mode, with_chunk(v, name, &[2], 1, true));
    v.refuse(name, "no mode", mode, with_chunk(v, name, &[], 1, true));
    let mut parcel = story.to(&["pump"]).seal(&[0], context(), &mut rng(1)).unwrap().to_bytes();
    parcel[1] = 0x20;
    v.refuse(name, "a parcel with an opening's kind", "Commitment", parcel);
    let mut opening = v.get(name);
    opening[1] = 0x40;
    v.refuse("parcel", "an opening with a parcel's kind", "Commitment", opening);
    let stale = Draft::to(story.before.everyone().unwrap()).signed_by_sender(&story.thief.key);
    let stale = Channel::from_draft(&stale, context(), &mut rng(1)).unwrap();
    v.refuse(name, "its signer is revoked", "SignerOut", stale.opening().as_bytes());

    let [_, closed, revoked] = &story.packets;
    v.refuse("packet", "its saved channel is closed", "UnknownChannel", closed.as_bytes());
    v.refuse("packet", "its channel's opener is revoked", "SignerOut", revoked.as_bytes());
    let why = "its undated channel went when the reader forgot";
    v.refuse("packet_saved_channel", why, "UnknownChannel", revoked.as_bytes());
    v.spoil("packet", "a packet in version 2", "UnsupportedVersion", |b| b[0] = 2);
}
