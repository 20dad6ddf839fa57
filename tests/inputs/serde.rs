//! serde carries the canonical bytes or text, and refuses what they refuse.

#![cfg(feature = "serde")]

use crate::support::*;
use nicbe::net::{Follower, Observer, Relay, Timestamp};
use nicbe::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde::de::value::{Error as ValueError, SeqDeserializer};
use serde_json::{Value, json};

/// `value` is `in_json` for people and `in_postcard` for machines, and comes back from both.
fn check<T: Serialize + DeserializeOwned>(
    value: &T,
    in_json: &Value,
    in_postcard: &impl Serialize,
) {
    let text = in_json.to_string();
    let binary = postcard::to_allocvec(in_postcard).unwrap();
    let copies: [T; 3] = [
        serde_json::from_str(&text).unwrap(),
        serde_json::from_reader(text.as_bytes()).unwrap(),
        postcard::from_bytes(&binary).unwrap(),
    ];
    for value in copies.iter().chain([value]) {
        assert_eq!(serde_json::to_value(value).unwrap(), *in_json);
        assert_eq!(postcard::to_allocvec(value).unwrap(), binary);
    }
}

macro_rules! check_objects {
    ($($value:expr),+) => {$({
        let value = &$value;
        let bytes = &value.to_bytes()[..];
        check(value, &json!(hex::encode(bytes)), &bytes);
    })+};
}

#[test]
fn objects_are_their_canonical_bytes() {
    let mut world = World::new(2, 1);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let node = world.node(&pump);
    let member = world.member(&pump, [&valve]);
    let World { params, authority, rng } = &mut world;
    let key = authority.key();
    let everyone = node.group().everyone().unwrap();
    check_objects!(*params, params.sender_part(), pump.public, *pump.public.certificate());
    check_objects!(everyone.address(), everyone.encrypt(rng).unwrap().0);
    check_objects!(device::request_key(params, key, slot(1), user("pump"), rng).unwrap().0);
    check_objects!(ceremony::start(params.capacity(), rng, |_| {}).0);

    let mut relay = Relay::new(params, key, plant()).unwrap();
    relay.apply(&node.join_piece()).unwrap();
    let sealed = everyone.seal(b"on", context(), rng).unwrap();
    let Err(Error::UnknownRoster(request)) = member.open(&sealed, context()) else {
        panic!("the roster is known");
    };
    check_objects!(sealed, request, relay.hints(&request).unwrap()[0]);
    check_objects!(node.join_piece(), node.summary(rng)[0]);
    let checkpoint = authority.checkpoint(node.group(), Timestamp::from_secs(1)).unwrap();
    check_objects!(checkpoint);

    let observer = Observer::new(params, key, plant()).unwrap();
    let follower = Follower::new(params, key, plant());
    let states = [relay.to_bytes(), observer.to_bytes(), follower.to_bytes()];
    assert_eq!(json!((relay, observer, follower)), json!(states.map(hex::encode)));
}

#[test]
fn objects_of_format_version_2_are_their_canonical_bytes() {
    let mut plant = Plant::pair();
    let alone = plant.world.member(&plant.keys[PUMP], []);
    let World { authority, rng, .. } = &mut plant.world;
    let key = &plant.keys[PUMP].public;
    let id = GroupId::closed("plant").unwrap();
    let sender = SenderKey::new(rng).public_key();
    let grant = authority.grant(&id, key.certificate()).unwrap();
    let credential = authority.credential(&id, user("cloud"), sender, None).unwrap();
    check_objects!(
        grant,
        key.with_grant(&grant).unwrap(),
        credential,
        net::Piece::from(&credential)
    );

    let parcel = parcel::seal(&plant.group.everyone().unwrap(), b"on", context(), rng).unwrap();
    let Err(Error::MissingKeys { request, .. }) = alone.open_parcel(&parcel, context()) else {
        panic!("the valve is known");
    };
    let opener = plant.valve.unwrap_parcel(parcel.head(), context(), None).unwrap();
    check_objects!(parcel, request, plant.valve.repair_parcel(&opener, &request).unwrap());
}

#[test]
fn names_are_their_text_and_numbers_are_numbers() {
    let world = World::new(1, 2);
    let group = world.group([]);
    macro_rules! check_all {
        ($form:ident: $($value:expr),+) => {
            $(check(&$value, &json!($value.$form()), &$value.$form());)+
        };
    }
    check_all!(to_string: user("Pump/7"), plant(), world.params.id(), world.authority.key());
    check_all!(to_string: group.key(), group.roster_id(), Fingerprint::from([1; 32]));
    check_all!(to_string: ceremony::Receipt::from([2; 32]));
    check_all!(to_string: GroupId::closed("plant").unwrap(), group.tag());
    check_all!(to_string: SenderKey::new(&mut rng(1)).public_key());
    check_all!(get: Period::MIN, Period::MAX);
    check_all!(get: Capacity::MAX, slot(7), Serial::MAX, Window::MIN, ceremony::Turn::MAX);
}

#[test]
fn hex_may_be_upper_case_or_padded_and_bytes_may_come_as_a_sequence() {
    let params = World::new(1, 3).params;
    let typed = format!(" {}\r\n", hex::encode_upper(params.to_bytes()));
    assert_eq!(serde_json::from_value::<Params>(json!(typed)).unwrap(), params);

    let sequence = SeqDeserializer::<_, ValueError>::new(params.to_bytes().into_iter());
    assert_eq!(serde::Deserialize::deserialize(sequence), Ok(params));
}

#[test]
fn what_the_crate_refuses_serde_refuses_with_the_same_words() {
    fn refusal<T: DeserializeOwned>(value: Value) -> String {
        serde_json::from_value::<T>(value).err().unwrap().to_string()
    }
    let mut bytes = World::new(1, 4).params.to_bytes();
    bytes[10] ^= 1;
    let text = hex::encode(&bytes);
    for (found, expected) in [
        (refusal::<Params>(json!(text)), Params::from_bytes(&bytes).err()),
        (refusal::<Sealed>(json!(text)), Sealed::from_bytes(&bytes).err()),
        (refusal::<Slot>(json!(0)), Slot::new(0).err()),
        (refusal::<Period>(json!(1 << 20)), Period::new(1 << 20).err()),
        (refusal::<UserId>(json!("")), UserId::new("").err()),
        (refusal::<AuthorityKey>(json!("00")), "00".parse::<AuthorityKey>().err()),
    ] {
        assert_eq!(found, expected.unwrap().to_string());
    }
    assert!(serde_json::from_value::<Params>(json!("not hex")).is_err());
    assert!(postcard::from_bytes::<Params>(&postcard::to_allocvec(&bytes).unwrap()).is_err());
}
