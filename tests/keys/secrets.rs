//! Secrets do not print or copy, and every public type can cross threads.

use std::fmt::Debug;

use crate::support::*;
use nicbe::device::PendingKey;
use nicbe::net::Node;
use nicbe::*;

const PLAINTEXT: &[u8] = b"combination:8316-2947";

/// The diagonal and the signing key, which come last before the checksum.
fn key_secrets(saved: &[u8]) -> Vec<u8> {
    saved[saved.len() - 144..][..128].to_vec()
}

/// Whether any six bytes in a row of `secret` show in `text`: in hex or decimal, or as they are.
fn shows(text: &str, secret: &[u8]) -> bool {
    let text: String = text.to_lowercase().replace("0x", "").split_whitespace().collect();
    secret.windows(6).any(|run| {
        let list = |item: fn(&u8) -> String| run.iter().map(item).collect::<Vec<_>>().join(",");
        let raw = String::from_utf8_lossy(run).into_owned();
        [hex::encode(run), list(u8::to_string), list(|byte| format!("{byte:x}")), raw]
            .iter()
            .any(|form| text.contains(form))
    })
}

fn renderings(value: &dyn Debug) -> [String; 4] {
    [format!("{value:?}"), format!("{value:#?}"), format!("{value:x?}"), format!("{value:#X?}")]
}

#[test]
fn the_search_finds_a_secret_that_does_print() {
    let secret = key_secrets(&World::new(1, 1).register("pump").secret.to_secret_bytes());
    assert!(renderings(&secret).iter().all(|text| shows(text, &secret)));
    assert!(shows(&hex::encode_upper(&secret[40..50]), &secret));
    assert!(shows(&String::from_utf8_lossy(PLAINTEXT), PLAINTEXT));
}

#[test]
fn debug_output_and_errors_hold_no_secret() {
    let mut world = World::new(2, 2);
    let [old, pump] = [(); 2].map(|()| world.register_at(slot(1), "pump"));
    let mut member = world.member(&old, []);
    let node = world.node(&pump);
    member.rotate(&pump.secret).unwrap();
    let World { params, authority, rng } = &mut world;
    let (_, pending) =
        device::request_key(params, authority.key(), slot(2), user("gate"), rng).unwrap();

    let everyone = node.group().everyone().unwrap();
    let (_, session_key) = everyone.encrypt(rng).unwrap();
    let sealed = everyone.seal_signed(&pump.secret, PLAINTEXT, context(), rng).unwrap();
    let opened = member.open(&sealed, context()).unwrap();

    let saved = member.to_secret_bytes();
    // A saved authority is the sender's parameters, without their checksum, and then its key.
    let authority_at = params.sender_part().to_bytes().len() - 16;
    let secrets = [
        key_secrets(&old.secret.to_secret_bytes()),
        key_secrets(&pump.secret.to_secret_bytes()),
        key_secrets(&pending.to_secret_bytes()),
        authority.to_secret_bytes()[authority_at..][..32].to_vec(),
        session_key.expose_secret().to_vec(),
        PLAINTEXT.to_vec(),
    ];
    let signing_key = ed25519_dalek::SigningKey::try_from(&secrets[3][..]).unwrap();
    assert_eq!(signing_key.verifying_key().as_bytes(), authority.key().as_bytes());

    let key_bytes = pump.secret.to_secret_bytes();
    let errors = [
        SecretKey::from_secret_bytes(&key_bytes[..key_bytes.len() - 1]).unwrap_err(),
        PublicKey::from_bytes(&key_bytes).unwrap_err(),
        Member::from_secret_bytes(&saved[1..]).unwrap_err(),
        Header::from_bytes(&secrets[1]).unwrap_err(),
        hex::encode(&secrets[1]).parse::<AuthorityKey>().unwrap_err(),
        UserId::new(&secrets[1]).unwrap_err(),
        pending.finish(pump.public.certificate()).unwrap_err(),
        member.rotate(&old.secret).unwrap_err(),
        member.open(&sealed, Context::default()).unwrap_err(),
    ];
    let keys: [&dyn Debug; 6] = [&pump.secret, &member, &node, authority, &pending, &session_key];
    let others: [&dyn Debug; 2] = [&opened, &errors];
    let debug = keys.into_iter().chain(others).flat_map(renderings);
    for text in debug.chain(errors.iter().map(Error::to_string)) {
        assert!(!secrets.iter().any(|secret| shows(&text, secret)), "{text}");
    }
}

/// Nothing that depends on these secrets is printed, so none of their encodings can be.
#[test]
fn period_storage_and_content_keys_print_the_same_whatever_they_are() {
    let [first, second] = [(1, PLAINTEXT), (2, &b""[..])].map(|(seed, plaintext)| {
        let Plant { mut pump, group, .. } = Plant::pair();
        let rng = &mut rng(seed);
        pump.forget_before(Period::MAX, rng).unwrap();
        let draft = parcel::Draft::to(group.everyone().unwrap()).dated(Period::MAX);
        let parcel = draft.seal(plaintext, context(), rng).unwrap();
        let mut opener = pump.unwrap_parcel(parcel.head(), context(), None).unwrap();
        let contents = opener.open_all(&parcel).unwrap();
        let (_, sealer) = draft.stream(context(), rng).unwrap();
        let storage_key = StorageKey::from_secret_bytes(&[seed as u8; 32]);
        renderings(&(&pump, pump.secret_key(), opener, contents, sealer, storage_key))
    });
    assert_eq!(first, second);
}

#[test]
fn a_sender_key_prints_only_its_public_half() {
    let key = SenderKey::new(&mut rng(1));
    let group = Plant::pair().group;
    let saved = key.to_secret_bytes();
    let seed = &saved[2..][..32];
    let public = ed25519_dalek::SigningKey::try_from(seed).unwrap().verifying_key();
    assert_eq!(public.as_bytes(), key.public_key().as_bytes());
    let draft = parcel::Draft::to(group.everyone().unwrap()).signed_by_sender(&key);
    for text in renderings(&(&key, draft, SenderKey::from_secret_bytes(&saved[..40]))) {
        assert!(!shows(&text, seed), "{text}");
    }
}

/// This holds for any encoding of the secret, not only those that the search knows.
#[test]
fn a_session_key_and_an_opened_message_print_the_same_whatever_they_hold() {
    let mut world = World::new(1, 3);
    let pump = world.register("pump");
    let member = world.member(&pump, []);
    let everyone = member.group().everyone().unwrap();
    let [first, second] = [PLAINTEXT, b""].map(|plaintext| {
        let sealed = everyone.seal(plaintext, context(), &mut world.rng).unwrap();
        let (_, key) = everyone.encrypt(&mut world.rng).unwrap();
        renderings(&(key, member.open(&sealed, context()).unwrap()))
    });
    assert_eq!(first, second);
}

/// Whether a type has a bound. The inherent constant wins if it does, and the trait's if not.
macro_rules! implements {
    ($type:ty: $($bound:tt)+) => {{
        #[allow(dead_code, reason = "only one of the two constants is used")]
        trait Lacks {
            const HAS: bool = false;
        }
        struct Probe<T>(std::marker::PhantomData<T>);
        impl<T> Lacks for Probe<T> {}
        #[allow(dead_code, reason = "only one of the two constants is used")]
        impl<T: $($bound)+> Probe<T> {
            const HAS: bool = true;
        }
        Probe::<$type>::HAS
    }};
}

/// The names of the types for which `implements!` gives `$answer`.
macro_rules! those {
    ($answer:literal for $bound:path: $($type:ty),+) => {
        [$((stringify!($type), implements!($type: $bound))),+]
            .into_iter()
            .filter_map(|(name, has)| (has == $answer).then_some(name))
            .collect::<Vec<_>>()
    };
}

/// `Params` is there to show that the probe can say yes.
macro_rules! secrets_that_are {
    ($bound:path) => {
        those!(true for $bound:
            Params, SecretKey, SessionKey, Authority, Member, Opened, PendingKey, Node,
            migrate::StoredChannel, SenderKey, StorageKey, parcel::Sealer, parcel::Opener, parcel::Contents)
    };
}

#[test]
fn secrets_cannot_be_cloned_or_serialized() {
    // `Copy` needs `Clone`.
    assert_eq!(secrets_that_are!(Clone), ["Params"]);
    #[cfg(feature = "serde")]
    assert_eq!(secrets_that_are!(serde::Serialize), ["Params"]);
}

#[cfg(feature = "serde")]
#[test]
fn a_state_that_names_its_authority_cannot_be_deserialized() {
    let unpinned = those!(true for serde::de::DeserializeOwned:
        Params, Group, net::Observer, net::Relay, net::Follower);
    assert_eq!(unpinned, ["Params"]);
}

trait Shareable {}

impl<T: Send + Sync + Debug> Shareable for T {}

#[test]
fn every_public_type_is_send_sync_and_debug() {
    let lacking = those!(false for Shareable:
        std::cell::Cell<u8>,
        Address, Audience, Authority, AuthorityKey, Capacity, Certificate, Context, Error,
        Fingerprint, Flaw, Group, GroupId, GroupKey, Header, KeyUpdate, Kind, Member, Opened,
        Params, ParamsId, Progress, PublicKey, Recipients, RosterId, Sealed, SecretKey, Sender,
        Serial, SessionKey, Signer, Slot, UserId, Window,
        Credential, Grant, GroupTag, Limit, Party, Period, SenderKey, SenderPublicKey, SlotList, Standing,
        StorageKey, migrate::StoredChannel,
        parcel::Contents, parcel::Draft, parcel::Head, parcel::Manifest, parcel::Opener,
        parcel::Parcel, parcel::Recipient, parcel::Repair, parcel::RepairRequest, parcel::Sealer,
        ceremony::Receipt, ceremony::Transcript, ceremony::Turn, ceremony::Verified,
        device::KeyRequest, PendingKey,
        net::Checkpoint, net::Event, net::Follower, net::Hint, net::HintRequest, Node,
        net::Observer, net::Piece, net::Relay, net::Summary, net::Timestamp);
    assert_eq!(lacking, ["std::cell::Cell<u8>"]);
    #[cfg(feature = "std")]
    assert!(those!(false for Shareable: SystemRng).is_empty());
}

#[test]
fn an_error_boxes_like_any_other_and_says_what_to_do() {
    let boxed: Box<dyn core::error::Error + Send + Sync> = Slot::new(0).unwrap_err().into();
    assert_eq!(boxed.to_string(), "value out of range; give a slot from 1 to 1024");
    assert!(matches!(boxed.downcast_ref(), Some(Error::OutOfRange(_))));
}
