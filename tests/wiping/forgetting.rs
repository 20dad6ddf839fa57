//! What a member has forgotten is neither on the heap, live or freed, nor in what it saves.

use std::time::Duration;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce};
use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time, To};
use nicbe::net::Node;
use nicbe::parcel::Draft;
use nicbe::rand_core::Rng;
use nicbe::zeroize::Zeroizing;
use nicbe::*;

use super::PLAINTEXT;
use super::detector::{Secrets, assert_wiped, leaks, point_and_seed};
use crate::support::{World, context, hash, rng};

pub const STORAGE_KEY: &[u8; 32] = b"0f1e2d3c4b5a69788796a5b4c3d2e1f0";
/// The keys from here on are five nodes, of heights 0 to 4.
pub const FIRST: u64 = Period::MAX.get() - 30;

pub fn expand<const N: usize>(secret: &[u8], info: [u8; 32]) -> [u8; N] {
    let mut output = [0; N];
    hkdf::Hkdf::<sha2::Sha256>::new(None, secret).expand(&info, &mut output).unwrap();
    output
}

fn cipher_key(encrypted: &[u8]) -> [u8; 32] {
    expand(STORAGE_KEY, hash("storage key", &[&encrypted[2..34]]))
}

/// An encrypted state and each entry of its journal, decrypted in place by the specification.
pub fn decrypted(encrypted: &[u8]) -> Zeroizing<Vec<u8>> {
    let cipher = ChaCha20Poly1305::new(&cipher_key(encrypted).into());
    let mut bytes = Zeroizing::new(encrypted.to_vec());
    let mut rest = &mut bytes[..];
    let mut number = 0u32;
    while !rest.is_empty() {
        let head = rest.split_off_mut(..if number == 0 { 47 } else { 8 }).unwrap();
        let len = |bytes: Option<&[u8; 4]>| u32::from_be_bytes(*bytes.unwrap()) as usize;
        let len = if number == 0 { len(head.last_chunk()) + 16 } else { len(head.first_chunk()) };
        let (text, tag) = rest.split_off_mut(..len).unwrap().split_last_chunk_mut::<16>().unwrap();
        let mut nonce = Nonce::default();
        nonce[8..].copy_from_slice(&number.to_be_bytes());
        cipher.decrypt_inout_detached(&nonce, head, text.into(), (&*tag).into()).unwrap();
        if number > 0 {
            // An entry ends in a mark, its parity and any padding.
            let padding = rest[5..].iter().take_while(|byte| **byte == 0xff).count();
            rest = &mut rest[5 + padding..];
        }
        number += 1;
    }
    bytes
}

/// Adds the points of each node of `key` that starts before `earliest`, but for the a1 and the last
/// terms that a node's last child keeps.
fn add_nodes(secrets: &mut Secrets, key: &SecretKey, earliest: u64) {
    let saved = key.to_secret_bytes();
    // The nodes follow the certificate, a flag for their form and the period. A certificate with no
    // grant is of version 1 by itself, and gains a flag here.
    let certificate = key.certificate().to_bytes();
    let mut rest = &saved[certificate.len() + usize::from(certificate[0] == 1) + 1 + 3..];
    let mut first = key.earliest_period().unwrap().get();
    while first < earliest {
        let height = first.trailing_zeros() as usize;
        let kept_terms = (first + (1 << height)).saturating_sub(earliest).checked_ilog2();
        for (place, len) in [96, 48].into_iter().chain([96].repeat(height)).enumerate() {
            let point = rest.split_off(..len).unwrap();
            if kept_terms.is_none_or(|kept| place != 1 && place < 2 + height - kept as usize) {
                secrets.add_point(point);
            }
        }
        first += 1 << height;
    }
}

/// Adds SK_i.
fn add_diagonal(secrets: &mut Secrets, key: &SecretKey) {
    let saved = key.to_secret_bytes();
    secrets.add_point(point_and_seed(&saved).0);
}

fn open(node: &Node, hours: u64) {
    let draft = Draft::to(node.group().everyone().unwrap()).dated(Period::new(hours).unwrap());
    node.member()
        .open_parcel(&draft.seal(b"on", context(), &mut rng(1)).unwrap(), context())
        .unwrap();
}

/// A node that has used both of its keys, and has dropped every other copy of them.
fn rotated_node(world: &mut World, secrets: &mut Secrets) -> Node {
    let [first, second] = [(); 2].map(|()| world.register_at(Slot::MIN, "pump"));
    [&first, &second].into_iter().for_each(|keys| add_diagonal(secrets, &keys.secret));
    let mut node = world.node(&first);
    open(&node, 1);
    node.rotate(&second.public, &second.secret).unwrap();
    open(&node, 1);
    node
}

/// The secrets in the node's plain state, and in its encrypted state once that is decrypted.
fn in_saved_states(node: &Node, secrets: &Secrets) -> [Vec<&'static str>; 2] {
    let key = StorageKey::from_secret_bytes(STORAGE_KEY);
    let encrypted = node.to_encrypted_bytes(&key, &mut rng(1)).unwrap();
    [node.to_secret_bytes(), decrypted(&encrypted)].map(|state| secrets.found_in(&state))
}

#[test]
fn the_search_finds_the_keys_of_a_node_that_has_not_forgotten_them() {
    let in_saved = |node: Node, secrets: &Secrets| {
        assert_eq!(in_saved_states(&node, secrets), [["compressed point"]; 2]);
        node
    };
    let found = leaks(|world, secrets| in_saved(rotated_node(world, secrets), secrets));
    assert_eq!(found, ["point in memory"]);

    let found = leaks(|world, secrets| {
        let pump = world.register("pump");
        let mut node = world.node(&pump);
        node.forget_before(Period::new(FIRST).unwrap(), &mut world.rng).unwrap();
        add_nodes(secrets, node.member().secret_key(), FIRST + 2);
        in_saved(node, secrets)
    });
    assert_eq!(found, ["compressed point", "point in memory"]);
}

#[test]
fn no_diagonal_or_erased_node_is_left_in_memory_or_in_saved_state() {
    assert_wiped(|world, secrets| {
        let mut node = rotated_node(world, secrets);
        node.forget_before(Period::new(FIRST).unwrap(), &mut world.rng).unwrap();
        for earliest in [FIRST + 1, FIRST + 2, FIRST + 4, FIRST + 20] {
            open(&node, earliest - 1);
            node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
            add_nodes(secrets, node.member().secret_key(), earliest);
            node.forget_before(Period::new(earliest).unwrap(), &mut world.rng).unwrap();
            assert_eq!(in_saved_states(&node, secrets), [[""; 0]; 2]);
        }
        node
    });
}

#[test]
fn period_keys_and_storage_keys_leave_nothing_when_dropped() {
    assert_wiped(|world, secrets| {
        let mut pump = world.register("pump");
        secrets.add_key(&pump.secret.to_secret_bytes());
        pump.secret
            .forget_before(&world.params, Period::new(FIRST).unwrap(), &mut world.rng)
            .unwrap();
        add_nodes(secrets, &pump.secret, Period::MAX.get());

        let key = Box::new(StorageKey::from_secret_bytes(STORAGE_KEY));
        let mut encrypted = world.node(&pump).to_encrypted_bytes(&key, &mut world.rng).unwrap();
        secrets.add("storage key", STORAGE_KEY);
        secrets.add("state's key", &cipher_key(&encrypted));
        open(&Node::from_encrypted_bytes(&encrypted, &key).unwrap(), Period::MAX.get());
        Member::from_encrypted_bytes(&encrypted, &key).unwrap_err();
        *encrypted.last_mut().unwrap() ^= 1;
        Node::from_encrypted_bytes(&encrypted, &key).unwrap_err();
    });
}

/// Lets the endpoints talk, and keeps the second's state in `saved`. Gives how many messages
/// arrived.
fn exchange(endpoints: &mut [Endpoint; 2], now: Time, saved: &mut Vec<u8>) -> usize {
    let mut delivered = 0;
    for own in [0, 1].repeat(4) {
        while let Some(output) = endpoints[own].poll(now) {
            match output {
                Output::Transmit { frame, .. } => endpoints[1 - own].handle_frame(&frame, now),
                Output::Save(bytes) if own == 1 => *saved = bytes,
                Output::Append(bytes) if own == 1 => saved.extend(bytes),
                Output::Event(Event::Message(_)) => delivered += 1,
                _ => {}
            }
        }
    }
    delivered
}

#[test]
fn an_endpoint_leaves_no_forgotten_key_or_delivered_message() {
    assert_wiped(|world, secrets| {
        let at = |hour: u64| Time::from_millis(hour * 3_600_000);
        let config = Config::for_link(Link::broker(51).unwrap()).forget_after(Duration::ZERO);
        let id = GroupId::closed("plant").unwrap();
        let storage = StorageKey::from_secret_bytes(STORAGE_KEY);
        let keys = ["pump", "valve"].map(|name| world.register(name));
        let World { params, authority, rng } = world;
        let publics = keys.each_ref().map(|keys| keys.public.clone());
        for public in &publics {
            authority.grant(&id, public.certificate()).unwrap();
        }
        let mut endpoints = keys.map(|keys| {
            add_diagonal(secrets, &keys.secret);
            let kit = Kit::for_member(authority, params, &id, &keys.public, &publics).unwrap();
            let kit = kit.dated(at(FIRST));
            let config = config.clone();
            Endpoint::member(&kit, keys.secret, config, &storage, at(FIRST), rng).unwrap()
        });

        secrets.add("plaintext", PLAINTEXT);
        let mut saved = Vec::new();
        let hours = [FIRST, FIRST + 1, FIRST + 2, FIRST + 20];
        for (now, next) in hours.into_iter().zip(&hours[1..]).map(|(now, next)| (at(now), *next)) {
            let timeout = Duration::from_secs(60);
            endpoints[0].send_confirmed(To::Everyone, PLAINTEXT, timeout, now).unwrap();
            assert_eq!(exchange(&mut endpoints, now, &mut saved), 1);
            endpoints[1] = Endpoint::resume(&saved, config.clone(), &storage, now, rng).unwrap();
            for endpoint in &endpoints {
                add_nodes(secrets, endpoint.as_member().unwrap().secret_key(), next);
            }
            // Of a step of several hours, an endpoint forgets only one until the step is confirmed.
            for endpoint in &mut endpoints {
                endpoint.confirm_clock(at(next));
            }
            exchange(&mut endpoints, at(next), &mut saved);
            for endpoint in &endpoints {
                assert_eq!(endpoint.as_member().unwrap().earliest_period(), Period::new(next).ok());
            }
        }
        endpoints
    });
}

/// Adds the content key and the body's key of an unsigned, undated stream to all of `group`, which
/// drew from `rng(7)`. Its head's commitment shows that they are right.
fn add_parcel_keys(secrets: &mut Secrets, group: &Group, head: &[u8]) {
    let fingerprints = group.members().map(Certificate::fingerprint).collect::<Vec<_>>();
    let keys = hash("parcel keys", &[fingerprints[0].as_bytes(), fingerprints[1].as_bytes()]);
    let issuer = [*group.params().id().as_bytes(), *group.authority().as_bytes()].concat();
    let digest = hash("group", &[&issuer, b"\x05plant"]);
    let serials: [&[u8]; 2] = [&[0, 1, 0, 0, 0, 1], &[0, 2, 0, 0, 0, 1]];
    let leaf = hash("parcel audience", &[&digest, &keys[..4], &[0], serials[0], serials[1]]);
    let root = hash("parcel root", &[&[0, 1], &leaf]);
    let binding = hash("parcel binding", &[&head[1..2], &root, b"commands", &[0], &[0]]);

    let mut draw = [0; 32];
    rng(7).fill_bytes(&mut draw);
    let seed = hash("parcel stream", &[&draw, &hash("parcel key", &[&binding]), &keys]);
    let key = expand::<32>(&[], seed);
    let commitment = expand::<32>(&key, hash("parcel commitment", &[&binding]));
    assert!(head.windows(32).any(|bytes| bytes == commitment));
    secrets.add("content key", &key);
    secrets.add("body's key", &expand::<32>(&key, hash("parcel body", &[&binding])));
}

#[test]
fn content_keys_last_only_as_long_as_an_opener() {
    let send_and_repair = |world: &mut World, secrets: &mut Secrets| {
        let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
        let member = world.member(&pump, [&valve]);
        let alone = world.member(&valve, []);
        let draft = Draft::to(member.group().everyone().unwrap());
        let (head, mut sealer) = draft.stream(context(), &mut rng(7)).unwrap();
        let mut body = vec![];
        sealer.seal_chunk(b"on", &mut body).unwrap();
        add_parcel_keys(secrets, member.group(), head.as_bytes());

        let Err(Error::MissingKeys { request, .. }) = alone.unwrap_parcel(&head, context(), None)
        else {
            panic!("the pump is known");
        };
        let opener = member.unwrap_parcel(&head, context(), None).unwrap();
        let repair = member.repair_parcel(&opener, &request).unwrap();
        let mut repaired = alone.unwrap_parcel(&head, context(), Some(&repair)).unwrap();
        assert_eq!(repaired.open_chunk(&body).unwrap(), b"on");
        (opener, [member, alone])
    };
    assert_eq!(leaks(send_and_repair), ["body's key", "content key"]);
    assert_wiped(|world, secrets| send_and_repair(world, secrets).1);
}
