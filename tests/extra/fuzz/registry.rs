//! Directories, invitations, registries' secrets and later kits, for the `decode` target. The other
//! parties come from `tests/vectors/v4/registry`.

use std::sync::LazyLock;

use ed25519_dalek::{Signer as _, SigningKey};
use nicbe::registry::Invitation;
use nicbe::*;

use crate::exercise_closed::toggle_encryption;
use crate::support::vectors::registry::{OBJECTS, authority_key, object, pump_key, storage_key};
use crate::support::{hash, rng, user};

static DIRECTORY: LazyLock<Vec<u8>> = LazyLock::new(|| object("directory"));
static BACKUP: LazyLock<Vec<u8>> = LazyLock::new(|| object("registry_backup"));
static AUTHORITY: LazyLock<SigningKey> =
    LazyLock::new(|| SigningKey::from_bytes(&object("authority_seed").try_into().unwrap()));

/// The pump's saved state from when it was the only member, so that the vectors' kits have news.
static PUMP: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let second_head = blocks(&DIRECTORY)[1].end + SIGNATURE_LEN;
    let early = Directory::from_bytes(&DIRECTORY[..second_head], authority_key()).unwrap();
    let pump = early.kit(&user("pump")).unwrap().start_member(&pump_key(), &mut rng(1)).unwrap();
    pump.to_encrypted_bytes(&storage_key(), &mut rng(2)).unwrap()
});

const SIGNATURE_LEN: usize = 64;
/// The vectors' group id.
const GROUP_ID: &[u8] = b"\x85plant";

/// The length of the vectors' preamble, which ends in the group id and the dating.
static PREAMBLE_LEN: LazyLock<usize> = LazyLock::new(|| {
    DIRECTORY.windows(GROUP_ID.len()).position(|id| id == GROUP_ID).unwrap() + GROUP_ID.len() + 1
});

/// Where the bodies of a directory's whole blocks are.
fn blocks(bytes: &[u8]) -> Vec<std::ops::Range<usize>> {
    let mut bodies = Vec::new();
    let mut at = *PREAMBLE_LEN;
    while let Some(len) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let body = at + 8..at + 8 + u32::from_be_bytes(*len) as usize;
        at = body.end + SIGNATURE_LEN;
        bodies.extend((at <= bytes.len()).then_some(body));
    }
    bodies
}

/// Mends each block's second length and signature, so that a mutation reaches the entries.
fn signed_again(bytes: &[u8]) -> Option<Vec<u8>> {
    let preamble = bytes.get(..*PREAMBLE_LEN)?;
    let issuer = [*pump_key().certificate().params_id().as_bytes(), *authority_key().as_bytes()];
    let group = hash("group", &[&issuer.concat(), GROUP_ID]);
    let mut digest = hash("directory", &[preamble]);
    let mut signed = bytes.to_vec();
    for body in blocks(bytes) {
        let end = body.end + SIGNATURE_LEN;
        signed[body.start - 4..body.start].copy_from_slice(&(!(body.len() as u32)).to_be_bytes());
        digest = hash("directory block", &[&digest, &bytes[body.clone()]]);
        let dated = &preamble[preamble.len() - 1..];
        let head = hash("directory head", &[&group, dated, &(end as u64).to_be_bytes(), &digest]);
        signed[body.end..end].copy_from_slice(&AUTHORITY.sign(&head).to_bytes());
    }
    Some(signed)
}

pub fn directory(bytes: &[u8]) {
    if Directory::from_bytes(bytes, authority_key()).is_ok() {
        let is_genuine = object("directory_restored").starts_with(bytes);
        assert!(is_genuine, "the registry never signed it");
    }
    let Some(bytes) = signed_again(bytes) else { return };
    if let Ok(directory) = Directory::from_bytes(&bytes, authority_key()) {
        assert_eq!(directory.to_bytes(), bytes, "{directory:?} has two encodings");
        _ = directory.group();
        for user in directory.users() {
            let kit = directory.kit(user).unwrap();
            assert_eq!(Kit::from_bytes(&kit.to_bytes()), Ok(kit));
            _ = directory.revocations(user);
        }
    }
    if let Ok(registry) = Registry::restore(&BACKUP, &bytes, &storage_key()) {
        assert_saves(&registry);
    }
}

fn assert_saves(registry: &Registry) {
    let secret = registry.to_encrypted_bytes(&storage_key(), &mut rng(1)).unwrap();
    Registry::load(&secret, &registry.directory().to_bytes(), &storage_key()).unwrap();
}

pub fn invitation(invitation: Invitation) {
    let (request, _) = invitation.request_key(&mut rng(1)).unwrap();
    assert_eq!(request.user(), invitation.user());
}

/// A later kit seats only keys that the registry admitted, and changes nothing if it is refused.
pub fn later_kit(kit: &Kit) {
    _ = kit.start_member(&pump_key(), &mut rng(1));
    let mut pump = Member::from_encrypted_bytes(&PUMP, &storage_key()).unwrap();
    let before = pump.to_secret_bytes();
    if kit.update_member(&mut pump).is_err() {
        return assert!(pump.to_secret_bytes() == before);
    }
    Member::from_secret_bytes(&pump.to_secret_bytes()).unwrap();
    let admitted = ["pump", "valve", "meter", "old", "cloud"].map(user);
    assert!(pump.group().members().all(|key| admitted.contains(key.user())));
    assert!(pump.group().senders().all(|key| admitted.contains(key.user())));
}

/// Its decoder trusts what it reads, so what loads is only saved again.
pub fn encrypted_state(bytes: &[u8]) {
    _ = Authority::from_encrypted_bytes(bytes, &storage_key()).map(|it| it.to_secret_bytes());
    if let Ok(registry) = Registry::load(bytes, &DIRECTORY, &storage_key()) {
        assert_saves(&registry);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    assert_eq!(signed_again(&DIRECTORY).as_ref(), Some(&*DIRECTORY));
    let objects = OBJECTS.keys().filter(|name| *name != "authority_seed").map(|name| object(name));
    let in_the_clear = |bytes: Vec<u8>| match Kind::of(&bytes) {
        Ok(Kind::EncryptedState) => toggle_encryption(&bytes).unwrap(),
        _ => bytes,
    };
    objects.map(in_the_clear).collect()
}
