//! Any bytes, given to the decoder that they name. What decodes must be canonical and safe to use.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::str::FromStr;

use nicbe::ceremony::{self, Receipt, Transcript, Turn};
use nicbe::device::{KeyRequest, PendingKey};
use nicbe::endpoint::Kit;
use nicbe::net::{Checkpoint, Follower, Hint, HintRequest, Node, Observer, Piece, Relay, Summary};
use nicbe::parcel::{Parcel, Repair, RepairRequest};
use nicbe::registry::Invitation;
use nicbe::*;
use sha2::{Digest, Sha256};

use crate::history::HISTORY;
use crate::support::{plant, rng, slot};
use crate::{exercise, exercise_closed, registry, stored_channels, vectors};

pub fn run(input: &[u8]) {
    if let Ok(text) = str::from_utf8(input) {
        parse_all(text);
    }
    if let Ok(header) = Header::from_bytes(input) {
        assert_eq!(header.to_bytes(), input);
        exercise::header(header);
    }
    if let Err(Error::Damaged { flaw: Flaw::Checksum, .. }) = decode(input) {
        let outcome = decode(&with_checksum_repaired(input));
        assert!(!matches!(outcome, Err(Error::Damaged { flaw: Flaw::Checksum, .. })));
    }
}

fn with_checksum_repaired(bytes: &[u8]) -> Vec<u8> {
    let body = &bytes[..bytes.len() - 16];
    let mut hash = Sha256::new();
    for field in [b"nicbe/1", &b"checksum"[..], body] {
        hash.update((field.len() as u64).to_be_bytes());
        hash.update(field);
    }
    [body, &hash.finalize()[..16]].concat()
}

fn decode(bytes: &[u8]) -> Result<()> {
    macro_rules! check {
        ($decoded:expr, $encode:ident, $exercise:path) => {{
            let value = $decoded.inspect_err(|error| drop(error.to_string()))?;
            assert_eq!(value.$encode()[..], *bytes, "{value:?} has two encodings");
            drop(format!("{value:?}"));
            $exercise(value);
        }};
    }
    macro_rules! public {
        ($type:ty, $exercise:path) => {
            check!(<$type>::from_bytes(bytes), to_bytes, $exercise)
        };
    }
    macro_rules! secret {
        ($type:ty, $exercise:path) => {
            check!(<$type>::from_secret_bytes(bytes), to_secret_bytes, $exercise)
        };
    }
    // A state that has channels loads without them, so it is the one input that is saved shorter.
    macro_rules! saved {
        ($type:ty, $exercise:path) => {{
            stored_channels::state(bytes);
            let saved = <$type>::from_secret_bytes(bytes)?.to_secret_bytes();
            if saved.len() < bytes.len() {
                return decode(&saved)
                    .inspect_err(|error| panic!("it does not load again: {error}"));
            }
            secret!($type, $exercise)
        }};
    }
    match Kind::of(bytes)? {
        Kind::Params => public!(Params, exercise::params),
        Kind::Certificate => public!(Certificate, exercise::certificate),
        Kind::PublicKey => public!(PublicKey, exercise::public_key),
        Kind::SecretKey => secret!(SecretKey, exercise::secret_key),
        Kind::Authority => secret!(Authority, exercise::authority),
        Kind::Group => check!(pinned(bytes, Group::from_bytes), to_bytes, exercise::group),
        Kind::Member => saved!(Member, exercise::member),
        Kind::Address => public!(Address, exercise::address),
        Kind::Sealed => public!(Sealed, exercise::sealed),
        Kind::KeyRequest => public!(KeyRequest, exercise::key_request),
        Kind::PendingKey => secret!(PendingKey, exercise::pending_key),
        Kind::Transcript => public!(Transcript, exercise::transcript),
        Kind::Piece => public!(Piece, exercise::piece),
        Kind::Summary => public!(Summary, exercise::summary),
        Kind::HintRequest => public!(HintRequest, exercise::hint_request),
        Kind::Hint => public!(Hint, exercise::hint),
        Kind::Checkpoint => public!(Checkpoint, exercise::checkpoint),
        Kind::Observer => {
            check!(pinned(bytes, Observer::from_bytes_pinned), to_bytes, exercise::observer)
        }
        Kind::Node => saved!(Node, exercise::node),
        Kind::Relay => check!(pinned(bytes, Relay::from_bytes_pinned), to_bytes, exercise::relay),
        Kind::Follower => {
            check!(pinned(bytes, Follower::from_bytes_pinned), to_bytes, exercise::follower)
        }
        Kind::Grant => public!(Grant, exercise_closed::grant),
        Kind::Credential => public!(Credential, exercise_closed::credential),
        Kind::SenderKey => secret!(SenderKey, exercise_closed::sender_key),
        Kind::Parcel => public!(Parcel, exercise_closed::parcel),
        Kind::Repair => public!(Repair, exercise_closed::repair),
        Kind::RepairRequest => public!(RepairRequest, exercise_closed::repair_request),
        Kind::EncryptedState => exercise_closed::encrypted_state(bytes),
        Kind::Kit => public!(Kit, exercise_closed::kit),
        Kind::Directory => registry::directory(bytes),
        Kind::Invitation => public!(Invitation, registry::invitation),
        Kind::Opening => stored_channels::opening(bytes),
        Kind::Packet => stored_channels::packet(bytes),
        // These kinds have no `from_bytes`. An endpoint must refuse them as frames.
        Kind::Control | Kind::Endpoint | Kind::Registry => exercise_closed::frame(bytes),
        kind => panic!("{kind:?} is not fuzzed"),
    }
    Ok(())
}

/// Loads an object of either authority that the seeds are from.
fn pinned<T>(bytes: &[u8], load: fn(&[u8], AuthorityKey) -> Result<T>) -> Result<T> {
    load(bytes, HISTORY.world.authority.key())
        .or_else(|_| load(bytes, exercise_closed::group().authority()))
}

fn parse_all(text: &str) {
    macro_rules! each {
        ($($type:ty),+) => { $(parse::<$type>(text);)+ };
    }
    each!(UserId, GroupId, Capacity, Slot, Serial, Window, Turn, Period, GroupTag, SenderPublicKey);
    each!(AuthorityKey, ParamsId, Fingerprint, RosterId, GroupKey, Receipt);
}

fn parse<T: FromStr<Err = Error> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(format!(" {value}\n").to_uppercase().parse(), Ok(value));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let history = &*HISTORY;
    let params = &history.world.params;
    let authority = &history.world.authority;
    let group = history.observer.group();
    let key = &history.keys[4];
    let (first, _) = ceremony::start(Capacity::new(2).unwrap(), &mut rng(1), |_| {});
    let verified = first.verify(&mut rng(2), |_| {}).unwrap();

    let mut seeds = vec![
        params.to_bytes(),
        params.sender_part().to_bytes(),
        params.member_part(slot(1)).unwrap().to_bytes(),
        globe_setup(Capacity::MIN, &mut rng(3)).to_bytes(),
        key.public.certificate().to_bytes(),
        key.public.to_bytes(),
        key.public.member_part(slot(2)).unwrap().to_bytes(),
        key.secret.to_secret_bytes().to_vec(),
        authority.to_secret_bytes().to_vec(),
        group.to_bytes(),
        history.member(0).to_secret_bytes().to_vec(),
        history.member(2).to_secret_bytes().to_vec(),
        history.header.0.to_bytes(),
        history.header.1.to_bytes().to_vec(),
        history.request.to_bytes(),
        history.pending.to_secret_bytes().to_vec(),
        verified.contribute(&mut rng(4), |_| {}).unwrap().0.to_bytes(),
        history.checkpoint.to_bytes(),
        history.observer.to_bytes(),
        Observer::new(params, authority.key(), plant()).unwrap().to_bytes(),
        history.relay.to_bytes(),
        Relay::new(params, authority.key(), plant()).unwrap().to_bytes(),
        history.follower.to_bytes(),
        Follower::new(params, authority.key(), plant()).to_bytes(),
    ];
    seeds.extend(history.nodes.iter().map(|node| node.to_secret_bytes().to_vec()));
    seeds.extend(history.pieces.iter().chain(&history.news).map(Piece::to_bytes));
    seeds.extend(history.summaries.iter().map(Summary::to_bytes));
    seeds.extend(history.messages[6..9].iter().map(|sent| sent.bytes.clone()));
    let (request, hints) = history.hints(&history.messages[4]).unwrap();
    seeds.extend(hints.iter().map(Hint::to_bytes).chain([request.to_bytes()]));
    let revoked_keys = include_str!("../../vectors/v4/revoked-keys/objects.json");
    let revoked_keys: BTreeMap<String, String> = serde_json::from_str(revoked_keys).unwrap();
    let archive = include_str!("../../vectors/v4/archive/objects.json");
    let archive: BTreeMap<String, String> = serde_json::from_str(archive).unwrap();
    for text in vectors::OBJECTS.values().chain(revoked_keys.values()).chain(archive.values()) {
        let bytes = hex::decode(text).unwrap();
        match Kind::of(&bytes) {
            // The longest seed sets the length of every input.
            _ if bytes.len() > 16 << 10 => {}
            Ok(Kind::EncryptedState) => {
                seeds.extend(exercise_closed::toggle_encryption(exercise_closed::without_journal(
                    &bytes,
                )));
            }
            _ => seeds.push(bytes),
        }
    }
    seeds.extend(stored_channels::seeds());
    seeds.extend(registry::seeds());
    let texts = [authority.key().to_string(), group.key().to_string(), "Pümp%2f.7 ".into()];
    seeds.extend(
        texts.into_iter().chain(["12".into(), "Plant%closed".into()]).map(String::into_bytes),
    );
    seeds
}
