//! As [`crate::exercise`], for closed groups, parcels and endpoints. The other parties come from
//! `tests/vectors/v2`.

use std::sync::LazyLock;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use hkdf::Hkdf;
use nicbe::endpoint::{Kit, To};
use nicbe::net::{Node, Piece};
use nicbe::parcel::{Head, Parcel, Repair, RepairRequest};
use nicbe::*;
use sha2::Sha256;

use crate::support::{context, hash, rng, user};
use crate::vectors::endpoint::{START, resume, start, whole_frames};
use crate::vectors::{NOW, OBJECTS, STORAGE_KEY, TEXT, closed_plant, object, storage_key};

static PUMP: LazyLock<Member> = LazyLock::new(|| crate::vectors::member("member"));
static DOOR: LazyLock<PublicKey> =
    LazyLock::new(|| PublicKey::from_bytes(&object("public_key_ungranted")).unwrap());
pub static PIECES: LazyLock<Vec<Piece>> = LazyLock::new(|| {
    let names = ["piece_join_with_share", "piece_credential", "piece_sender_revocation"];
    names.map(|name| Piece::from_bytes(&object(name)).unwrap()).into()
});

/// What comes before an encrypted state's ciphertext.
const ENCRYPTED_HEAD_LEN: usize = 47;

pub fn group() -> &'static Group {
    PUMP.group()
}

fn sent(name: &str) -> Parcel {
    Parcel::from_bytes(&object(name)).unwrap()
}

pub fn grant(grant: Grant) {
    if DOOR.with_grant(&grant).is_ok() {
        assert_eq!(grant.to_bytes(), object("grant"));
    }
}

pub fn credential(credential: Credential) {
    let piece = Piece::from(&credential);
    assert_eq!(Piece::from_bytes(&piece.to_bytes()), Ok(piece));
    if group().clone().key_update(KeyUpdate::AdmitSender(&credential)).is_ok() {
        let genuine = hex::encode(&credential.to_bytes()[6..]);
        assert!(OBJECTS.values().any(|object| object.contains(&genuine)), "it was never issued");
    }
}

pub fn sender_key(key: SenderKey) {
    assert_eq!(SenderPublicKey::try_from(*key.public_key().as_bytes()), Ok(key.public_key()));
}

/// The `parcels` target opens them. Here the head stands alone, and is cut for each of its groups.
pub fn parcel(parcel: Parcel) {
    let head = parcel.head();
    assert_eq!(Head::len_of(parcel.as_bytes().first_chunk().unwrap()), Ok(head.as_bytes().len()));
    assert_eq!(Head::from_bytes(head.as_bytes()).unwrap().as_bytes(), head.as_bytes());
    for tag in head.groups().take(8) {
        let cut = parcel.cut(tag).unwrap();
        assert!(cut.head().groups().all(|kept| kept == tag));
        assert_eq!(Parcel::from_bytes(cut.as_bytes()).unwrap().cut(tag), Ok(cut));
    }
}

pub fn repair(repair: Repair) {
    _ = PUMP.unwrap_legacy_parcel(sent("parcel_inexact").head(), context(), Some(&repair));
}

pub fn repair_request(request: RepairRequest) {
    static OPENER: LazyLock<parcel::Opener> = LazyLock::new(|| {
        PUMP.unwrap_legacy_parcel(sent("parcel_from_sender").head(), context(), None).unwrap()
    });
    _ = PUMP.repair_parcel(&OPENER, &request);
}

pub fn secret_key(key: &mut SecretKey) {
    // Only period keys have points that loading leaves untested.
    if let Some(Ok(next)) = key.earliest_period().map(|first| Period::new(first.get() + 4)) {
        _ = key.forget_before(group().params(), next, &mut rng(0));
        SecretKey::from_secret_bytes(&key.to_secret_bytes()).unwrap();
    }
}

pub fn authority(authority: &mut Authority) {
    let key = SenderKey::new(&mut rng(0)).public_key();
    _ = authority.grant(&closed_plant(), DOOR.certificate());
    _ = authority.credential(&closed_plant(), user("phone"), key, None);
    _ = authority.revoke(group(), &user("cloud"));
    _ = authority.revoke(group(), &user("valve"));
    _ = authority.catch_up(&closed_plant(), group().members(), []);
    _ = authority.admitted(&closed_plant()).count();
    _ = authority.resume_from_backup();
}

pub fn member(member: &mut Member) {
    member.set_time(NOW);
    for name in ["parcel_past", "parcel_dated"] {
        let parcel = sent(name);
        let opener = member.unwrap_legacy_parcel(parcel.head(), context(), None);
        if let Ok(contents) = opener.and_then(|mut opener| opener.open_all(&parcel)) {
            assert_eq!(contents.plaintext(), TEXT);
        }
    }
    _ = member.key_update(KeyUpdate::RevokeSender(Slot::MIN));

    let saved = member.to_encrypted_bytes(&storage_key(), &mut rng(0)).unwrap();
    let loaded = Member::from_encrypted_bytes(&saved, &storage_key()).unwrap();
    assert!(loaded.to_secret_bytes() == member.to_secret_bytes());
}

pub fn kit(kit: Kit) {
    crate::registry::later_kit(&kit);
    for key in ["endpoint_secret_key", "endpoint_sender_key"] {
        let Ok(mut endpoint) = start(&kit, &object(key), whole_frames()) else { continue };
        _ = endpoint.send_once(To::Everyone, TEXT, START);
        while let Some(output) = endpoint.poll(START) {
            if let endpoint::Output::Save(saved) = output {
                resume(&saved).unwrap();
            }
        }
    }
}

/// The `endpoint` target gives frames in sequence. Here one arrives alone.
pub fn frame(bytes: &[u8]) {
    let mut endpoint = resume(&object("endpoint_member")).unwrap();
    endpoint.handle_frame(bytes, START);
    while endpoint.poll(START).is_some() {}
}

pub fn without_journal(saved: &[u8]) -> &[u8] {
    let len = u32::from_be_bytes(*saved[..ENCRYPTED_HEAD_LEN].last_chunk().unwrap());
    &saved[..ENCRYPTED_HEAD_LEN + len as usize + 16]
}

/// Encrypts the state inside `bytes`, or decrypts it, and mends the length and the tag.
pub fn toggle_encryption(bytes: &[u8]) -> Option<Vec<u8>> {
    let (head, state) = bytes.split_at_checked(ENCRYPTED_HEAD_LEN)?;
    let mut head = head.to_vec();
    let mut state = state[..state.len().checked_sub(16)?].to_vec();
    head[ENCRYPTED_HEAD_LEN - 4..].copy_from_slice(&(state.len() as u32).to_be_bytes());
    let info = hash("storage key", &[&head[2..34]]);
    let mut key = [0; 32];
    Hkdf::<Sha256>::new(None, &STORAGE_KEY).expand(&info, &mut key).unwrap();
    let cipher = ChaCha20Poly1305::new(&key.into());
    let tag = cipher.encrypt_inout_detached(&[0; 12].into(), &head, (&mut state[..]).into());
    Some([&head[..], &state, &tag.unwrap()].concat())
}

/// The seeds have their state in the clear, and it is encrypted here, so that a mutation gets past
/// the tag to the decoder. That decoder trusts its points, so what it loads is only saved again.
pub fn encrypted_state(bytes: &[u8]) {
    for bytes in [bytes].into_iter().chain(toggle_encryption(bytes).as_deref()) {
        _ = Member::from_encrypted_bytes(bytes, &storage_key()).map(|it| it.to_secret_bytes());
        _ = Node::from_encrypted_bytes(bytes, &storage_key()).map(|it| it.to_secret_bytes());
        _ = resume(bytes);
        crate::registry::encrypted_state(bytes);
    }
}
