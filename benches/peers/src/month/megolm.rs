//! Sender keys: Megolm, by vodozemac, with its keys sent over Olm or under a key that the fleet
//! shares.
//!
//! Messages are raw bytes, without Matrix's JSON, Base64, addresses or signatures on published
//! keys.

use std::mem;

use vodozemac::megolm::{self, GroupSession, InboundGroupSession, MegolmMessage, SessionKey};
use vodozemac::olm::{self, Account, OlmMessage, Session};

use super::compact::Packets;
use crate::PAYLOAD;
use crate::fleet::sheet::Steps;

fn new_session() -> GroupSession {
    GroupSession::new(megolm::SessionConfig::version_1())
}

fn import(key: &[u8]) -> InboundGroupSession {
    InboundGroupSession::new(
        &SessionKey::from_bytes(key).unwrap(),
        megolm::SessionConfig::version_1(),
    )
}

/// The message's type, and then the message.
fn encrypt(session: &mut Session, plaintext: &[u8]) -> Vec<u8> {
    let (kind, message) = session.encrypt(plaintext).unwrap().to_parts();
    [&[kind.try_into().unwrap()], &message[..]].concat()
}

fn decode(bytes: &[u8]) -> OlmMessage {
    OlmMessage::from_parts(bytes[0].into(), &bytes[1..]).unwrap()
}

pub fn run(steps: &mut Steps) {
    let mut outbound = new_session();
    let key = outbound.session_key().to_bytes();
    let id = outbound.session_id();
    let mut inbound = import(&key);
    steps.message(
        "report",
        || outbound.encrypt(PAYLOAD).to_bytes(),
        |bytes| inbound.decrypt(&MegolmMessage::from_bytes(bytes).unwrap()).unwrap().plaintext,
    );

    let packets = Packets::new(&[2; 32]);
    let mut counters = 0..;
    steps.repeat("key_in_packet", |step| {
        let bytes = step.send(|| {
            packets.seal(counters.next().unwrap(), &new_session().session_key().to_bytes())
        });
        step.receive(|| import(&packets.open(&bytes)));
    });

    let (mut one, mut other) = first_contact(steps, &key);
    // The two take turns, as they do when both replace their keys, so each message turns Olm's
    // ratchet.
    steps.repeat("key_over_olm", |step| {
        mem::swap(&mut one, &mut other);
        let bytes = step.send(|| encrypt(&mut one, &key));
        assert_eq!(
            step.receive(|| import(&other.decrypt(&decode(&bytes)).unwrap())).session_id(),
            id
        );
    });
    steps.message(
        "message_over_olm",
        || encrypt(&mut one, PAYLOAD),
        |bytes| other.decrypt(&decode(bytes)).unwrap(),
    );
}

/// One device starts an Olm session with another by sending `key`. Gives the starter's end first.
fn first_contact(steps: &mut Steps, key: &[u8]) -> (Session, Session) {
    let starter = Account::new();
    let mut other = Account::new();
    let config = olm::SessionConfig::version_1;
    // A fallback key serves every starter, where one-time keys would be needed for each.
    other.generate_fallback_key();
    let fallback = other.fallback_key().into_values().next().unwrap();
    let published =
        [*other.curve25519_key().as_bytes(), *other.ed25519_key().as_bytes(), *fallback.as_bytes()];
    steps.step("public_key").size(published.as_flattened().len());

    let mut ends = None;
    steps.repeat("first_key_over_olm", |step| {
        let (outbound, bytes) = step.make(|| {
            let mut session = starter
                .create_outbound_session(config(), other.curve25519_key(), fallback)
                .unwrap();
            let bytes = encrypt(&mut session, key);
            (session, bytes)
        });
        step.size(bytes.len());
        let (inbound, _) = step.receive(|| {
            let OlmMessage::PreKey(message) = decode(&bytes) else {
                panic!("a first message has a pre-key")
            };
            let created =
                other.create_inbound_session(config(), starter.curve25519_key(), &message).unwrap();
            (created.session, import(&created.plaintext))
        });
        ends = Some((outbound, inbound));
    });
    ends.unwrap()
}
