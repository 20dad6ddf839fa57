//! Each object of `tests/vectors/v2` at its first use, as the folder's README describes it.

use super::*;
use crate::TEXT;
use crate::params::Params;
use crate::parcels::closed::{Certificate, Name};
use crate::parcels::head::{Head, PARCEL, cut};
use crate::parcels::opening::Opened;
use crate::parcels::periods::{Own, cover, period_point};
use crate::parcels::wrap::keys_digest;
use crate::parcels::{encrypted, ledger, repair, sealing};
use crate::primitives::{Result, gt_bytes, require};
use crate::sealed::OPENING;
use crate::wire::{Reader, point_bytes};

/// What came out, by the names that `values.json` has for it.
type Facts = Vec<(&'static str, String)>;

fn facts_of(opened: &Opened) -> Facts {
    let Opened { head, serials, signer, unwrapped, bound, .. } = opened;
    let recipients = serials.iter().map(|(slot, serial)| format!("{slot}:{serial}"));
    let signer = signer.as_ref().map_or(&b"nobody"[..], |signer| &signer.user);
    vec![
        ("recipients", Vec::from_iter(recipients).join(" ")),
        ("signer", String::from_utf8_lossy(signer).into()),
        ("k", hex::encode(gt_bytes(unwrapped.k))),
        ("pad", hex::encode(unwrapped.pad)),
        ("content_key", hex::encode(bound.content_key)),
        ("root", hex::encode(head.root())),
        ("binding", hex::encode(bound.binding)),
        ("body_key", hex::encode(bound.derive("parcel body"))),
        ("export", hex::encode(bound.derive("parcel export"))),
    ]
}

fn read(device: &Device, name: &str, parcel: &[u8], repair: Option<&[u8]>) -> Result<Opened> {
    let (opened, plaintext) = device.open(PARCEL, parcel, CONTEXT, repair)?;
    assert!(plaintext == if name == "parcel_long" { long_text(65_544) } else { TEXT.into() });
    Ok(opened)
}

fn use_as_reader(mut device: Device, name: &str, bytes: &[u8]) -> Result<Facts> {
    match object(name)[1] {
        PARCEL => read(&device, name, bytes, None).map(|opened| facts_of(&opened)),
        OPENING => {
            let mut facts = facts_of(&device.accept(bytes, CONTEXT)?);
            let channel = &device.channels.last().unwrap().channel;
            facts.push(("channel_id", hex::encode(channel.id)));
            facts.push(("channel_key", hex::encode(channel.key)));
            Ok(facts)
        }
        _ => {
            if let Some(opening) = fact(name, "opening") {
                device.accept(&object(opening), CONTEXT).unwrap();
            }
            assert_eq!(device.open_packet(bytes)?, TEXT);
            Ok(vec![])
        }
    }
}

fn door_joins(certificate: Certificate) -> Result<Facts> {
    let mut view = DEVICES["member"].view.clone();
    view.join(view.name.admit(&certificate)?)?;
    assert_eq!(hex::encode(view.roster_id()), VALUES["roster_id_with_door"]);
    Ok(vec![])
}

/// Opens `parcel_dated` with a secret key, and nothing from a saved member.
fn open_with_key(bytes: &[u8]) -> Result<Facts> {
    let (_, own) = Own::load(bytes)?;
    let params = Params::load(&object("params")).unwrap();
    let id = [&own.cert.issuer.authority.as_bytes()[..], b"\x85plant"].concat();
    let name = Name::read(&mut Reader(&id), params.id, true).unwrap();
    let mut device = Device::new(
        View { params, name, holders: [].into(), bars: [].into(), revoked_keys: vec![] },
        own,
    )?;

    let (certificate, key) = Certificate::load_public_key(&object("public_key_valve")).unwrap();
    let valve = name.admit(&certificate).unwrap();
    device.add_share(&valve, key.shares[&1]).unwrap();
    device.view.join(valve).unwrap();
    device.view.join(name.load_credential(&object("credential")).unwrap()).unwrap();
    let opened = read(&device, "parcel_dated", &object("parcel_dated"), None)?;
    assert_eq!(hex::encode(gt_bytes(opened.unwrapped.k)), VALUES["parcel_dated.k"]);
    Ok(vec![])
}

/// The kinds that [`first_use`] knows. The rest are the states of an authority, node or relay.
pub const KINDS: [u8; 18] = [
    0x02, 0x03, 0x04, 0x06, 0x07, 0x0a, 0x0b, 0x0c, 0x0d, 0x20, 0x21, 0x30, 0x31, 0x38, 0x3b, 0x40,
    0x41, 0x42,
];

/// Uses `bytes` in place of the object `name`.
pub fn first_use(name: &str, bytes: &[u8]) -> Result<Facts> {
    let held = |view: &View| vec![("holders", holders(view))];
    let ungranted = || Certificate::load_public_key(&object("public_key_ungranted")).unwrap().0;
    match object(name)[1] {
        0x02 => door_joins(Certificate::load(bytes)?),
        0x03 if name == "public_key" => door_joins(Certificate::load_public_key(bytes)?.0),
        0x03 => Certificate::load_public_key(bytes).map(|_| vec![]),
        0x04 => open_with_key(bytes),
        0x06 => View::load(bytes).map(|view| held(&view)),
        0x07 => Device::load(bytes).map(|device| held(&device.view)),
        0x0a => door_joins(ungranted().with_grant(bytes)?),
        0x0b => {
            let mut view = DEVICES["member_waiting"].view.clone();
            let credential = view.name.load_credential(bytes)?;
            let fingerprint = ("fingerprint", hex::encode(credential.fingerprint));
            view.join(credential).map(|()| [held(&view), vec![fingerprint]].concat())
        }
        0x0c => {
            let key = load_sender_key(bytes)?.verifying_key();
            assert_eq!(hex::encode(key), VALUES["sender_public_key"]);
            Ok(vec![])
        }
        0x0d => {
            let plain = object(name.strip_prefix("encrypted_").unwrap());
            let state = encrypted::decrypt(&STORAGE_KEY, plain[1], bytes)?;
            assert_eq!(state[..34], plain[2..36], "both start with the setup");
            Ok(vec![("state_key", hex::encode(encrypted::state_key(&STORAGE_KEY, &bytes[2..34])))])
        }
        0x20 | 0x21 | 0x40 => {
            let readers = fact(name, "readers").unwrap().split(' ');
            let facts = readers.map(|reader| use_as_reader(DEVICES[reader].clone(), name, bytes));
            Ok(facts.collect::<Result<Vec<_>>>()?.concat())
        }
        0x30 => {
            let mut observer = OBSERVER.clone();
            observer.apply(bytes).map(|()| held(&observer.view))
        }
        0x31 => {
            let slots = OBSERVER.answer(bytes)?.into_iter().map(|(slot, _)| slot.to_string());
            Ok(vec![("answer", Vec::from_iter(slots).join(" "))])
        }
        0x38 => Observer::load(bytes).map(|observer| held(&observer.view)),
        0x3b => {
            let (mut reader, is_v2) = Reader::either_checksummed(bytes, 0x3b)?;
            let params = Params::read(&mut reader)?;
            let name = Name::read(&mut reader, params.id, is_v2)?;
            require(name.is_closed == is_v2, "lowest version").map(|()| vec![])
        }
        0x41 => {
            let parcel = fact(name, "parcel").unwrap();
            let opened = read(&DEVICES["member_waiting"], parcel, &object(parcel), Some(bytes))?;
            for (key, value) in &facts_of(&opened)[..2] {
                assert_eq!(fact(parcel, key), Some(&value[..]));
            }
            Ok(vec![])
        }
        0x42 => {
            let helper = &DEVICES["member"];
            let parcel = object("parcel_from_sender");
            let opened = read(helper, name, &parcel, None).unwrap();
            let repair = repair::answer(helper, &opened, bytes)?;
            read(&DEVICES["member_waiting"], name, &parcel, Some(&repair)).unwrap();
            Ok(vec![])
        }
        kind => panic!("kind {kind:02x} has no use here"),
    }
}

#[test]
fn every_object_gives_its_published_facts() {
    for name in KINDS.into_iter().flat_map(of_kind) {
        let facts = first_use(name, &object(name)).expect(name);
        let published = VALUES.keys().filter_map(|key| key.strip_prefix(name)?.strip_prefix('.'));
        for key in published.filter(|key| !["readers", "opening", "parcel", "F"].contains(key)) {
            let found = Vec::from_iter(facts.iter().filter(|(found, _)| *found == key));
            assert!(!found.is_empty(), "{name}.{key}");
            for (_, value) in found {
                assert_eq!(Some(&value[..]), fact(name, key), "{name}.{key}");
            }
        }
    }
}

#[test]
fn the_shared_intermediate_values_hold() {
    let device @ Device { view, .. } = &DEVICES["member"];
    let opened = read(device, "parcel_cut", &object("parcel_cut"), None).unwrap();
    let f = view.params.f();
    for (name, value) in [
        ("group_digest", view.name.digest.to_vec()),
        ("roster_id", view.roster_id().into()),
        ("f_0", point_bytes(f[0])),
        ("f_1", point_bytes(f[1])),
        ("f_20", point_bytes(f[20])),
        ("parcel_dated.F", point_bytes(period_point(&view.params, 1_048_521))),
        ("keys_digest", keys_digest(&[1, 2].map(|slot| view.cert(slot).unwrap())).into()),
        ("leaf", opened.head.hashes[&(opened.place, opened.place + 1)].into()),
        ("dk", point_bytes(opened.unwrapped.dk)),
    ] {
        assert_eq!(hex::encode(value), VALUES[name], "{name}");
    }
    assert!(cover(0).eq([(0, 20)]) && cover(5).take(4).eq([(5, 0), (6, 1), (8, 3), (16, 4)]));
}

#[test]
fn heads_and_cut_copies_are_written_as_published() {
    for kind in [PARCEL, OPENING] {
        for bytes in of_kind(kind).into_iter().map(object) {
            let (head, body) = Head::load(&bytes, kind).unwrap();
            assert!([&head.bytes(), body].concat() == bytes);
        }
    }
    for (kind, name) in [(PARCEL, "parcel"), (OPENING, "opening")] {
        let [whole, copy] = ["several", "cut"].map(|form| object(&format!("{name}_{form}")));
        for bytes in [&whole, &copy] {
            assert_eq!(cut(bytes, kind, OBSERVER.view.name.tag()).as_ref(), Ok(&copy));
        }
    }
}

/// Ed25519 and the AEAD are deterministic, so the same inputs must give the published bytes.
#[test]
fn signed_objects_are_written_as_published() {
    let state = object("authority");
    let name = &OBSERVER.view.name;
    let mut reader = Reader::either_checksummed(&state, 0x05).unwrap().0;
    Params::read(&mut reader).unwrap();
    let authority = SigningKey::from_bytes(&reader.array().unwrap());

    let door = Certificate::load(&object("certificate")).unwrap();
    assert_eq!(name.grant(&authority, &door.cert), object("grant"));
    let laptop = OBSERVER.view.holders[&0x0802].key;
    let made = name.credential(&authority, 1, 1, b"cloud", cloud_key().verifying_key(), None);
    assert_eq!(made, object("credential"));
    let made = name.credential(&authority, 2, 2, b"laptop", laptop, Some(2000));
    assert_eq!(made, object("credential_expiring"));
    for (piece, version, change) in [
        ("piece_join_by_authority", 2, [&[1], &name.admit(&door).unwrap().bytes[..]].concat()),
        ("piece_revocation", 1, vec![3, 0, 2, 0, 0, 0, 1]),
        ("piece_sender_revocation", 2, vec![3, 8, 1, 0, 0, 0, 4]),
    ] {
        assert_eq!(ledger::piece(name, version, &change, &authority), object(piece), "{piece}");
    }
    let page = object("summary_senders");
    assert_eq!(OBSERVER.senders_page(&page[8..12]), page);

    let mut device = DEVICES["member"].clone();
    let head = read(&device, "", &object("parcel_from_sender"), None).unwrap().head;
    assert_eq!(repair::request(&head, &device, true), object("repair_request"));
    device.accept(&object("opening"), CONTEXT).unwrap();
    let channel = &device.channels.last().unwrap().channel;
    assert_eq!(sealing::packet(channel, 0, TEXT, Some(&cloud_key())), object("packet"));
}
